//! Shallow and uneven depths, with a channel in each lane.

use super::{LANES, STARTS, first_start, pair_sums, starts};
use crate::Matrix;
use crate::blocks::{BlockFormat, Fields, Q6_K};
use crate::matmul::block::{self, RECORD, SCALE, for_each_part};
use crate::matmul::products::for_each_strip;
use crate::matmul::{PANEL, word};
use crate::simd::{Avx2, Backend, Dot, F32, Floats, I32, Simd, Words, unroll};

/// So many sums take turns, which hides their latency and leaves registers for the codes.
const CHAINS: usize = 4;

type Record = [u8; RECORD];

pub(super) fn pack_group<const TERMS: usize>(simd: Avx2, rows: Matrix<'_, f32>, packed: &mut [u8]) {
    block::pack_group::<_, TERMS>(simd, rows, packed);
    simd.enter(
        #[inline(always)]
        move || {
            for record in packed.as_chunks_mut::<RECORD>().0 {
                let starts = starts(pair_sums(simd, record).sum_shorts_of_halves());
                for (word, start) in record.as_chunks_mut().0[STARTS..].iter_mut().zip(starts) {
                    *word = start.first().to_le_bytes();
                }
            }
        },
    );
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
    // Two vectors share each broadcast, but their codes must wait in memory. Many rows of Q4_0 repay that.
    match sums.len() {
        1 => sweep!(1, &mut sums[..1]),
        9.. if !F::HALVES => sweep!(2, sums),
        _ => sweep!(1, sums),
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
                let mut parts = [Part::unpack::<F>(first, part); VECTORS];
                for vector in 1..VECTORS {
                    let channel = first.channel + vector * LANES;
                    parts[vector] = Part::unpack::<F>(Fields { channel, ..first }, part);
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

/// 32 weights of each lane's channel.
#[derive(Clone, Copy)]
struct Part {
    codes: [I32<Avx2>; 8],
    scale: F32<Avx2>,
    /// The integer that each half's products are multiplied by as they are widened, twice to a lane.
    factors: [I32<Avx2>; 2],
}

impl Part {
    #[inline(always)]
    fn unpack<F: BlockFormat>(block: Fields<'_, Avx2>, part: usize) -> Self {
        let codes = F::unpack(block, part).codes;
        let mut factors = [block.simd.splat_i32(0x1_0001); 2];
        for half in 0..if F::HALVES { 2 } else { 0 } {
            let (word, byte) = Q6_K::factor(block, part, half);
            factors[half] = word.byte_as_shorts(byte);
        }
        Self { codes, scale: block.f16(0), factors }
    }
}

/// Adds 32 depths to the sums of `ROWS` rows, from a `channel` on.
#[inline(always)]
fn add_part<F: BlockFormat, const ROWS: usize, const VECTORS: usize>(
    simd: Avx2,
    parts: &[Part; VECTORS],
    channel: usize,
    records: &[Record; ROWS],
    sums: &mut [[f32; PANEL]; ROWS],
) {
    macro_rules! splat {
        ($row:expr, $word:expr) => {
            simd.splat_i32(i32::from_le_bytes(word(&records[$row], $word)))
        };
    }
    let (halves, offsets) = (1 + usize::from(F::HALVES), first_start::<F>());
    let (quads, together) = (8 / halves, ROWS.min(CHAINS / halves));
    unroll!(top in [0, 1, 2, 3] {
        if top < ROWS && top.is_multiple_of(together) {
            let mut lanes = [[[simd.splat_i32(0); 2]; VECTORS]; ROWS];
            unroll!(step in [0, 1, 2, 3, 4, 5, 6, 7] {
                let (half, quad) = (step % halves, step % halves * quads + step / halves);
                for row in top..top + together {
                    let (offset, activations) = (splat!(row, offsets + half), splat!(row, quad));
                    for vector in 0..VECTORS {
                        let lane = &mut lanes[row][vector][half];
                        let before = if step < halves { offset } else { *lane };
                        *lane = before.add_shorts(parts[vector].codes[quad].byte_pairs(activations));
                    }
                }
            });
            for row in top..top + together {
                let scale = splat!(row, SCALE).as_f32_bits();
                for vector in 0..VECTORS {
                    let (Part { scale: own, factors, .. }, [first, second]) = (parts[vector], lanes[row][vector]);
                    let mut products = first.short_pairs(factors[0]);
                    if F::HALVES {
                        products = products + second.short_pairs(factors[1]);
                    }
                    let place = &mut sums[row][channel + vector * LANES..];
                    products.to_f32().mul_add(scale * own, simd.load(place)).store(place);
                }
            }
        }
    });
}
