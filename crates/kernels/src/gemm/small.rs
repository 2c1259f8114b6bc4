//! Exact products of bytes on AVX2, which are fastest where the rows are small.
//!
//! AVX2 multiplies bytes into lanes of 16 bits, two to a lane, which two large values overflow. But
//! a lane is safe whatever the weights are, as long as the values that it has met sum to 255 at most.
//! After a ReLU most values are near zero, and a lane can usually take the eight of a whole turn. A
//! survey of the rows finds the turns that must be cut into shorter runs, or widened to 16 bits.
//!
//! Rows that lie around a centre are small once that is taken off, but signed. The instruction wants
//! one unsigned factor, so then the weights are raised by 128, and each sign has half the room.

use core::arch::x86_64::*;

use super::engine::{Engine, Sums, U8};
use super::findings::{Centred, Run, Turn};
use crate::simd::{Avx2, F32, Floats, I32, Simd, Words, unroll};

type Vector = I32<Avx2>;

macro_rules! engine {
    ($format:ty, centred: $centred:literal) => {
        impl Engine<$format> for Avx2 {
            const STEP_BYTES: usize = 4;
            const SURVEYS: bool = true;

            /// Only plain rows end with single steps.
            #[inline(always)]
            fn step<const ROWS: usize, const VECTORS: usize>(
                self,
                sums: &mut Sums<Self, ROWS, VECTORS>,
                rows: [&[u8]; ROWS],
                columns: &[u8],
            ) {
                Tile::<_, _, false> { simd: self, sums, rows, columns }.add_widened::<1>(0, 0);
            }

            #[inline(always)]
            fn turn<const ROWS: usize, const VECTORS: usize>(
                self,
                sums: &mut Sums<Self, ROWS, VECTORS>,
                rows: [&[u8]; ROWS],
                columns: &[u8],
                turn: Turn,
            ) {
                Tile::<_, _, $centred> { simd: self, sums, rows, columns }.add_turn(turn);
            }
        }
    };
}

engine!(U8, centred: false);
engine!(Centred, centred: true);

/// What one turn of all these `rows` allows, once the `centre` is taken off.
#[inline(always)]
pub(super) fn longest_run<const ROWS: usize>(_: Avx2, rows: [&[u8]; ROWS], centre: u8) -> Run {
    // SAFETY: the first argument proves the instructions, and the slices have been cut to size.
    unsafe {
        // The bits of the lanes' sums, over runs of one, two and four steps.
        let (mut bits, middle) = ([_mm256_setzero_si256(); 3], _mm256_set1_epi8(centre as i8));
        for [upper, lower] in rows.as_chunks().0 {
            let all = _mm256_loadu2_m128i(upper[..16].as_ptr().cast(), lower[..16].as_ptr().cast());
            let sides = [_mm256_subs_epu8(all, middle), _mm256_subs_epu8(middle, all)];
            for &side in &sides[..if centre == 0 { 1 } else { 2 }] {
                let one = _mm256_maddubs_epi16(side, _mm256_set1_epi8(1));
                let two = _mm256_add_epi16(one, _mm256_shuffle_epi32::<0b10_11_00_01>(one));
                let four = _mm256_add_epi16(two, _mm256_shuffle_epi32::<0b01_00_11_10>(two));
                for (bits, sums) in bits.iter_mut().zip([one, two, four]) {
                    *bits = _mm256_or_si256(*bits, sums);
                }
            }
        }
        let too_high = _mm256_set1_epi16(if centre == 0 { !255 } else { !127 });
        let mut fitting = 0;
        for bits in bits {
            fitting += _mm256_testz_si256(bits, too_high) as u8;
        }
        Run::from_code(3 - fitting)
    }
}

/// The operands of a turn.
struct Tile<'a, const ROWS: usize, const VECTORS: usize, const CENTRED: bool> {
    simd: Avx2,
    sums: &'a mut Sums<Avx2, ROWS, VECTORS>,
    rows: [&'a [u8]; ROWS],
    columns: &'a [u8],
}

impl<const ROWS: usize, const VECTORS: usize, const CENTRED: bool>
    Tile<'_, ROWS, VECTORS, CENTRED>
{
    #[inline(always)]
    fn add_turn(&mut self, Turn { run, centre }: Turn) {
        if run == Run::Four {
            return self.add_runs::<4, false>(0);
        }
        core::hint::cold_path();
        if run == Run::Two {
            unroll!(first in [0, 2] { self.add_runs::<2, false>(first) });
        } else if run == Run::One {
            self.add_runs::<4, true>(0);
        } else {
            unroll!(first in [0, 2] { self.add_widened::<2>(first, centre) });
        }
    }

    /// Adds `STEPS` from the `first` on, summing them in 16 bits unless each stands `ALONE`.
    #[inline(always)]
    fn add_runs<const STEPS: usize, const ALONE: bool>(&mut self, first: usize) {
        let weights = self.weights::<STEPS>(first);
        // Two rows take turns, which hides the latency and just fills the registers.
        unroll!(top in [0, 2, 4] {
            if top < ROWS {
                let mut lanes = [[self.simd.splat_i32(0); VECTORS]; 2];
                for step in 0..STEPS {
                    for row in 0..2 {
                        let quad = self.quad(top + row, first + step);
                        for (lane, &weights) in lanes[row].iter_mut().zip(&weights[step]) {
                            let pairs =
                                if CENTRED { weights.byte_pairs(quad) } else { quad.byte_pairs(weights) };
                            *lane = if ALONE { lane.add_halves(pairs) } else { lane.add_shorts(pairs) };
                        }
                    }
                }
                for row in 0..2 {
                    for (sum, &lane) in self.sums[top + row].iter_mut().zip(&lanes[row]) {
                        let before = sum.to_bits();
                        rest(sum, if ALONE { before + lane } else { before.add_halves(lane) });
                    }
                }
            }
        });
    }

    /// Adds `STEPS` from the `first` on, with the even and the odd bytes widened to 16 bits.
    #[inline(always)]
    fn add_widened<const STEPS: usize>(&mut self, first: usize, centre: u8) {
        let bytes = self.weights::<STEPS>(first);
        let mut weights = [bytes; 2];
        for step in 0..STEPS {
            for (vector, bytes) in bytes[step].into_iter().enumerate() {
                [weights[0][step][vector], weights[1][step][vector]] =
                    if CENTRED { bytes.even_and_odd_u8() } else { bytes.even_and_odd_i8() };
            }
        }
        unroll!(row in [0, 1, 2, 3, 4, 5] {
            if row < ROWS {
                let mut totals = self.sums[row];
                for step in 0..STEPS {
                    let quad = self.quad(row, first + step);
                    let halves =
                        if CENTRED { quad.even_and_odd_around(centre) } else { quad.even_and_odd_u8() };
                    for half in 0..2 {
                        for (total, &weights) in totals.iter_mut().zip(&weights[half][step]) {
                            let sum = self.simd.add_pairs(total.to_bits(), halves[half], weights);
                            *total = sum.as_f32_bits();
                        }
                    }
                }
                for vector in 0..VECTORS {
                    rest(&mut self.sums[row][vector], totals[vector].to_bits());
                }
            }
        });
    }

    #[inline(always)]
    fn quad(&self, row: usize, step: usize) -> Vector {
        self.simd.splat_i32(i32::from_ne_bytes(self.rows[row].as_chunks().0[step]))
    }

    #[inline(always)]
    fn weights<const STEPS: usize>(&self, first: usize) -> [[Vector; VECTORS]; STEPS] {
        let raise = self.simd.splat_i32(i32::from_ne_bytes([if CENTRED { 128 } else { 0 }; 4]));
        let mut weights = [[raise; VECTORS]; STEPS];
        for step in 0..STEPS {
            for vector in 0..VECTORS {
                let bytes = &self.columns[64 * (first + step) + 32 * vector..];
                weights[step][vector] = self.simd.load_i32(bytes) ^ raise;
            }
        }
        weights
    }
}

/// Stores a sum to memory. It is touched once a turn, and the weights need the registers.
#[inline(always)]
fn rest(sum: &mut F32<Avx2>, total: Vector) {
    // SAFETY: the pointer is that of a reference.
    unsafe { core::ptr::from_mut(sum).write_volatile(total.as_f32_bits()) };
}
