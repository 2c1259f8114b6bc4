//! Looks over rows of bytes once, for all the columns that they will meet.

use core::slice;

use super::findings::{Findings, TURN_BYTES, band_len};
use super::small::longest_run;
use super::sweep::in_tall_strips;
use super::tile::row_numbers;
use super::{Gemm, GemmFormat, GemmRows};
use crate::Matrix;
use crate::simd::{Avx2, Backend};

/// The most rows that can follow the tall strips.
const REST: usize = Gemm::M_STEP + 2;

/// Only rows that are one tap of whole turns are centred.
fn can_centre(taps: usize, tap_len: usize) -> bool {
    taps == 1 && tap_len > 0 && tap_len.is_multiple_of(TURN_BYTES)
}

/// The runs, and any centred copy with its origins.
pub(super) fn size(rows: usize, taps: usize, tap_len: usize) -> usize {
    let runs =
        rows.div_ceil(Gemm::M_STEP).saturating_mul(taps).saturating_mul(tap_len / TURN_BYTES);
    let copied = if can_centre(taps, tap_len) { rows } else { 0 };
    runs.saturating_add(copied.saturating_mul(tap_len.saturating_add(4)))
}

/// `rows` are `u8`, and `space` has that size.
pub(super) fn take<'a>(
    simd: Avx2,
    mut rows: GemmRows<'a>,
    zero_point: u8,
    space: &'a mut [u8],
) -> GemmRows<'a> {
    let (count, len) = (rows.count(), rows.tap_len);
    let (runs, rest) = space.split_at_mut(count.div_ceil(Gemm::M_STEP) * band_len(&rows));
    simd.enter(
        #[inline(always)]
        move || {
            if zero_point <= Gemm::SMALL_ZERO_POINT || !can_centre(rows.taps.len(), len) {
                find_runs(simd, &rows, 0, runs);
                rows.findings = Findings { runs, ..Findings::NONE };
                return rows;
            }
            find_runs(simd, &rows, zero_point, runs);
            let (copy, origins) = rest.split_at_mut(count * len);
            let origins = &mut origins.as_chunks_mut().0[..count];
            for (row, (copy, origin)) in copy.chunks_exact_mut(len).zip(&mut *origins).enumerate() {
                let [start] = rows.starts([row], GemmFormat::U8);
                // SAFETY: this is the row's one tap.
                let codes = unsafe { slice::from_raw_parts(start.add(rows.taps[0]), len) };
                *origin = centre(codes, zero_point, copy).wrapping_mul(-128).to_ne_bytes();
            }
            let mut centred =
                GemmRows::of(Matrix::new(copy, count, len).expect("it has that size"));
            centred.findings = Findings { runs, centre: zero_point, origins };
            centred
        },
    )
}

/// Writes the codes less their zero point, with wrapping, and returns the sum of the true differences.
#[inline(always)]
fn centre(codes: &[u8], zero_point: u8, differences: &mut [u8]) -> i32 {
    for (difference, code) in differences.iter_mut().zip(codes) {
        *difference = code.wrapping_sub(zero_point);
    }
    let sum = codes.iter().fold(0i32, |sum, &code| sum.wrapping_add(code.into()));
    sum.wrapping_sub((codes.len() as i32).wrapping_mul(zero_point.into()))
}

#[inline(always)]
fn find_runs(simd: Avx2, rows: &GemmRows<'_>, centre: u8, runs: &mut [u8]) {
    let (tall, len) = (in_tall_strips(rows.count()), band_len(rows));
    for top in (0..tall).step_by(Gemm::M_STEP) {
        let band = &mut runs[top / Gemm::M_STEP * len..][..len];
        fill_band::<{ Gemm::M_STEP }>(simd, rows, (top, centre), band);
    }
    if tall < rows.count() {
        fill_band::<REST>(
            simd,
            rows,
            (tall, centre),
            &mut runs[tall / Gemm::M_STEP * len..][..len],
        );
    }
}

#[inline(always)]
fn fill_band<const ROWS: usize>(
    simd: Avx2,
    rows: &GemmRows<'_>,
    (top, centre): (usize, u8),
    band: &mut [u8],
) {
    let numbers = row_numbers::<ROWS>(top..rows.count());
    let (starts, turns) = (rows.starts(numbers, GemmFormat::U8), rows.tap_len / TURN_BYTES);
    for (index, tap) in rows.taps.iter().enumerate() {
        for (turn, code) in band[index * turns..][..turns].iter_mut().enumerate() {
            let mut bytes = [&[][..]; ROWS];
            for row in 0..ROWS {
                let start = starts[row].wrapping_add(tap + turn * TURN_BYTES);
                // SAFETY: the turn lies in a tap of a row.
                bytes[row] = unsafe { slice::from_raw_parts(start, TURN_BYTES) };
            }
            *code = longest_run(simd, bytes, centre) as u8;
        }
    }
}
