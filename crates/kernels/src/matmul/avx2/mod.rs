//! Q4_0 and Q6_K on AVX2, whose products are summed in lanes of 16 bits.
//!
//! The codes are multiplied as they are stored, too high by half of their range. Such sums overflow,
//! but each lane starts from what cancels the excess, and so wraps back to a total that fits. That
//! takes all codes that share a scale to one vector, which is widened once.
//!
//! The depth decides what the lanes hold: [`channels`], as in the other kernels, or [`spans`].

mod channels;
mod spans;

use super::block::{self, SCALE};
use super::variants::{on, variant};
use super::{Functions, GROUP, Layout, LhsFormat, Matmul, PANEL, RowOrder, Tile, epilogue};
use crate::blocks::{BlockFormat, Q4_0, Q6_K};
use crate::simd::{Avx2, Backend, I32, Simd};
use crate::{Error, Matrix, Variant, WeightFormat, Weights};
use spans::InSpans;

const LANES: usize = Avx2::LANES;

/// The words after a record's scale are the starts of sums: for each half of six-bit codes, and then
/// for all 32 of four bits. Each has two lanes, of which one has the first two codes of each quad.
const STARTS: usize = SCALE + 1;

/// The first of those words that a format uses.
const fn first_start<F: BlockFormat>() -> usize {
    if F::HALVES { STARTS } else { STARTS + 2 }
}

macro_rules! own {
    ($lhs:ident = $from:literal, $rhs:ident = $by:literal, $rows:literal) => {
        variant!(@ $lhs, $rhs, ($from, "p_", $by, "p_", $rows, "x32_avx2"), Avx2, $rows,
            pack_group::<{ GROUP / $rows }>, multiply::<$rhs, { GROUP / $rows }>,
            row_order: RowOrder::WithStarts, pack_panel: pack_panel::<$rhs>)
    };
}

pub(super) static VARIANTS: &[Variant<Matmul>] = &[
    own!(Int8Block = "qsi8d32", Q4_0 = "q4_0", 32),
    own!(Int8Block = "qsi8d32", Q6_K = "q6_k", 32),
    own!(Int16Block = "qsi16d32", Q6_K = "q6_k", 16),
];

fn pack_group<const TERMS: usize>(simd: Avx2, rows: Matrix<'_, f32>, packed: &mut [u8]) {
    if spans::suit(packed.len() / (TERMS * rows.rows() * block::RECORD)) {
        spans::pack_group::<TERMS>(simd, rows, packed);
    } else {
        channels::pack_group::<TERMS>(simd, rows, packed);
    }
}

/// The parts of a panel's depth.
fn parts_in<F: InSpans>(panel: &[u8]) -> usize {
    panel.len() / (PANEL * F::BYTES) * F::PARTS
}

fn pack_panel<F: InSpans>(weights: &Weights<'_>, panel: &mut [u8]) -> Result<(), Error> {
    if !spans::suit(parts_in::<F>(panel)) {
        return super::pack_panel(weights, panel);
    }
    spans::pack_panel::<F>(weights, panel);
    Ok(())
}

fn multiply<F: InSpans, const TERMS: usize>(
    simd: Avx2,
    rows: usize,
    group: &[u8],
    panel: &[u8],
    tile: &mut Tile,
) {
    let sums = &mut tile.0[..TERMS * rows];
    if spans::suit(parts_in::<F>(panel)) {
        spans::multiply::<F>(simd, group, panel, sums);
    } else {
        channels::multiply::<F>(simd, group.as_chunks().0, panel, sums);
    }
    if TERMS == 2 {
        block::add_terms(rows, tile);
    }
}

/// The words at [`STARTS`], from the sums of each half's codes in lanes of 16 bits.
#[inline(always)]
fn starts([first, second]: [I32<Avx2>; 2]) -> [I32<Avx2>; 3] {
    [first.scale_shorts(-32), second.scale_shorts(-32), first.add_shorts(second).scale_shorts(-8)]
}

/// The sum of each two neighbouring `codes`.
#[inline(always)]
fn pair_sums(simd: Avx2, codes: &[u8]) -> I32<Avx2> {
    simd.splat_i32(0x0101_0101).byte_pairs(simd.load_i32(codes))
}
