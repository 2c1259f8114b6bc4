//! Finds the [`Run`](super::engine::Run) of each turn of some rows of bytes, once for all columns.
//!
//! The findings are a byte for each whole turn of each tap, in a *band* for each tall strip. The rows
//! after those share the last band.

use core::slice;

use super::engine::{Engine, Format};
use super::sweep::{UNROLL, in_tall_strips};
use super::{Gemm, GemmRows};

const TURN_BYTES: usize = 4 * UNROLL;
/// The most rows that can follow the tall strips.
const REST: usize = Gemm::M_STEP + 2;

pub(super) fn size(rows: usize, depth: usize) -> usize {
    rows.div_ceil(Gemm::M_STEP).saturating_mul(depth / TURN_BYTES)
}

#[inline(always)]
fn band_len(rows: &GemmRows<'_>) -> usize {
    rows.taps.len() * (rows.tap_len / TURN_BYTES)
}

/// The findings for the strip that starts at row `top`, from a `turn` on. There may be none.
#[inline(always)]
pub(super) fn of_strip<'a>(rows: &GemmRows<'a>, top: usize, turn: usize) -> &'a [u8] {
    let band = top.min(in_tall_strips(rows.count())) / Gemm::M_STEP;
    rows.runs.get(band * band_len(rows) + turn..).unwrap_or_default()
}

pub(super) fn take<E: Engine<F>, F: Format>(engine: E, rows: &GemmRows<'_>, findings: &mut [u8]) {
    let (tall, len) = (in_tall_strips(rows.count()), band_len(rows));
    engine.enter(
        #[inline(always)]
        move || {
            for top in (0..tall).step_by(Gemm::M_STEP) {
                let band = &mut findings[top / Gemm::M_STEP * len..][..len];
                fill_band::<E, F, { Gemm::M_STEP }>(engine, rows, top, band);
            }
            if tall < rows.count() {
                let band = &mut findings[tall / Gemm::M_STEP * len..][..len];
                fill_band::<E, F, REST>(engine, rows, tall, band);
            }
        },
    );
}

#[inline(always)]
fn fill_band<E: Engine<F>, F: Format, const ROWS: usize>(
    engine: E,
    rows: &GemmRows<'_>,
    top: usize,
    band: &mut [u8],
) {
    let numbers = core::array::from_fn::<_, ROWS, _>(|row| (top + row).min(rows.count() - 1));
    let (starts, turns) = (rows.starts(numbers, F::FORMAT), rows.tap_len / TURN_BYTES);
    for (index, tap) in rows.taps.iter().enumerate() {
        for (turn, code) in band[index * turns..][..turns].iter_mut().enumerate() {
            let mut bytes = [&[][..]; ROWS];
            for row in 0..ROWS {
                let start = starts[row].wrapping_add(tap + turn * TURN_BYTES);
                // SAFETY: the turn lies in a tap of a row, whose elements are a byte or more.
                bytes[row] = unsafe { slice::from_raw_parts(start, TURN_BYTES) };
            }
            *code = engine.longest_run(bytes) as u8;
        }
    }
}
