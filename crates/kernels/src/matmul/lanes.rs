//! Q4_0 and Q6_K on AVX2, whose products are summed in lanes of 16 bits.
//!
//! The codes are multiplied as they are stored, too high by half of their range. Such sums overflow,
//! but each lane starts from what cancels the excess, and so wraps back to a total that fits. That
//! takes all codes that share a scale to one vector, which is widened once.

use super::block::{LANE_OFFSETS, RECORD, SCALE, for_each_part};
use super::products::for_each_strip;
use super::{PANEL, word};
use crate::blocks::{BlockFormat, Fields, Part};
use crate::simd::{Avx2, Backend, Codes, Dot, Floats, Simd, Words, unroll};

const LANES: usize = Avx2::LANES;

type Record = [u8; RECORD];

pub(super) const fn suits<F: BlockFormat>() -> bool {
    matches!((F::CODES, F::HALVES), (Codes::Centred(4), false) | (Codes::Centred(6), true))
}

pub(super) fn multiply<F: BlockFormat>(
    simd: Avx2,
    records: &[Record],
    panel: &[u8],
    sums: &mut [[f32; PANEL]],
) {
    macro_rules! sweep {
        ($vectors:literal, $sums:expr) => {
            simd.enter(
                #[inline(always)]
                move || sweep::<F, $vectors>(simd, records, panel, $sums),
            )
        };
    }
    // Two vectors share each broadcast, but their codes must wait in memory. Enough rows repay that.
    match sums.len() {
        1 => sweep!(1, &mut sums[..1]),
        ..=8 if !F::HALVES => sweep!(1, sums),
        _ => sweep!(2, sums),
    }
}

#[inline(always)]
fn sweep<F: BlockFormat, const VECTORS: usize>(
    simd: Avx2,
    records: &[Record],
    panel: &[u8],
    sums: &mut [[f32; PANEL]],
) {
    sums.fill([0.0; PANEL]);
    for_each_part::<F>(
        (records, sums.len()),
        panel,
        #[inline(always)]
        |bytes, part, records| {
            for set in 0..PANEL / (VECTORS * LANES) {
                let first = Fields { simd, bytes, width: PANEL, channel: set * VECTORS * LANES };
                let mut parts = [F::unpack(first, part); VECTORS];
                for vector in 1..VECTORS {
                    let channel = first.channel + vector * LANES;
                    parts[vector] = F::unpack(Fields { channel, ..first }, part);
                }
                for_each_strip!(
                    Avx2,
                    records,
                    sums,
                    add_part::<F, _, VECTORS>(simd, &parts, first.channel, records, sums)
                );
            }
        },
    );
}

/// Adds 32 depths to the sums of `ROWS` rows, from a `channel` on.
#[inline(always)]
fn add_part<F: BlockFormat, const ROWS: usize, const VECTORS: usize>(
    simd: Avx2,
    parts: &[Part<Avx2>; VECTORS],
    channel: usize,
    records: &[Record; ROWS],
    sums: &mut [[f32; PANEL]; ROWS],
) {
    macro_rules! splat {
        ($row:expr, $word:expr) => {
            simd.splat_i32(i32::from_le_bytes(word(&records[$row], $word)))
        };
    }
    unroll!(half in [0, 1] {
        if half == 0 || F::HALVES {
            let (quads, offset) = if F::HALVES { (4 * half..4 * half + 4, half) } else { (0..8, 2) };
            let mut lanes = [[simd.splat_i32(0); VECTORS]; ROWS];
            unroll!(quad in [0, 1, 2, 3, 4, 5, 6, 7] {
                for row in 0..if quads.contains(&quad) { ROWS } else { 0 } {
                    if quad == quads.start {
                        lanes[row] = [splat!(row, LANE_OFFSETS + offset); VECTORS];
                    }
                    let activations = splat!(row, quad);
                    for vector in 0..VECTORS {
                        let pairs = parts[vector].codes[quad].byte_pairs(activations);
                        lanes[row][vector] = lanes[row][vector].add_shorts(pairs);
                    }
                }
            });
            for row in 0..ROWS {
                let scale = splat!(row, SCALE).as_f32_bits();
                for vector in 0..VECTORS {
                    let place = &mut sums[row][channel + vector * LANES..];
                    let products = simd.splat_i32(0).add_halves(lanes[row][vector]).to_f32();
                    let scales = scale * parts[vector].scales[half];
                    products.mul_add(scales, simd.load(place)).store(place);
                }
            }
        }
    });
}
