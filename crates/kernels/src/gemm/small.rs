//! Exact products of bytes on AVX2, which are fastest where the rows are small.
//!
//! AVX2 multiplies bytes into lanes of 16 bits, two to a lane, which two large values overflow. But
//! a lane is safe whatever the weights are, as long as the values that it has met sum to 255 at most.
//! After a ReLU most values are near zero, and a lane can usually take the eight of a whole turn. A
//! survey of the rows finds the turns that must be cut into shorter runs, or widened to 16 bits.

use core::arch::x86_64::*;

use super::engine::{Engine, Run, Sums, U8};
use crate::simd::{Avx2, F32, Floats, I32, Simd, Words, unroll};

type Vector = I32<Avx2>;

impl Engine<U8> for Avx2 {
    const STEP_BYTES: usize = 4;
    const SURVEYS: bool = true;

    #[inline(always)]
    fn step<const ROWS: usize, const VECTORS: usize>(
        self,
        sums: &mut Sums<Self, ROWS, VECTORS>,
        rows: [&[u8]; ROWS],
        columns: &[u8],
    ) {
        self.add_widened::<ROWS, VECTORS, 1>(sums, rows, columns, 0);
    }

    #[inline(always)]
    fn longest_run<const ROWS: usize>(self, rows: [&[u8]; ROWS]) -> Run {
        // SAFETY: `self` proves the instructions, and the slices have been cut to size.
        let overflows = unsafe {
            // The bits of the lanes' sums, over runs of one, two and four steps.
            let mut bits = [_mm256_setzero_si256(); 3];
            for [upper, lower] in rows.as_chunks().0 {
                let bytes =
                    _mm256_loadu2_m128i(upper[..16].as_ptr().cast(), lower[..16].as_ptr().cast());
                let one = _mm256_maddubs_epi16(bytes, _mm256_set1_epi8(1));
                let two = _mm256_add_epi16(one, _mm256_shuffle_epi32::<0b10_11_00_01>(one));
                let four = _mm256_add_epi16(two, _mm256_shuffle_epi32::<0b01_00_11_10>(two));
                for (bits, sums) in bits.iter_mut().zip([one, two, four]) {
                    *bits = _mm256_or_si256(*bits, sums);
                }
            }
            let high = _mm256_set1_epi16(!0xff);
            3 - _mm256_testz_si256(bits[0], high)
                - _mm256_testz_si256(bits[1], high)
                - _mm256_testz_si256(bits[2], high)
        };
        Run::from_code(overflows as u8)
    }

    #[inline(always)]
    fn turn<const ROWS: usize, const VECTORS: usize>(
        self,
        sums: &mut Sums<Self, ROWS, VECTORS>,
        rows: [&[u8]; ROWS],
        columns: &[u8],
        run: Run,
    ) {
        // Tests in the order of likelihood are predicted better than one jump through a table.
        if run == Run::Four {
            self.add_runs::<ROWS, VECTORS, 4, false>(sums, rows, columns, 0);
        } else if run == Run::Two {
            unroll!(first in [0, 2] { self.add_runs::<ROWS, VECTORS, 2, false>(sums, rows, columns, first) });
        } else if run == Run::One {
            self.add_runs::<ROWS, VECTORS, 4, true>(sums, rows, columns, 0);
        } else {
            unroll!(first in [0, 2] { self.add_widened::<ROWS, VECTORS, 2>(sums, rows, columns, first) });
        }
    }
}

impl Avx2 {
    /// Adds `STEPS` from the `first` on, summing them in 16 bits unless each stands `ALONE`.
    #[inline(always)]
    fn add_runs<const ROWS: usize, const VECTORS: usize, const STEPS: usize, const ALONE: bool>(
        self,
        sums: &mut Sums<Self, ROWS, VECTORS>,
        rows: [&[u8]; ROWS],
        columns: &[u8],
        first: usize,
    ) {
        let weights = self.weights::<VECTORS, STEPS>(columns, first);
        // Two rows take turns, which hides the latency and just fills the registers.
        unroll!(top in [0, 2, 4] {
            if top < ROWS {
                let mut lanes = [[self.splat_i32(0); VECTORS]; 2];
                for step in 0..STEPS {
                    for row in 0..2 {
                        let quad = self.quad(rows[top + row], first + step);
                        for (lane, &weights) in lanes[row].iter_mut().zip(&weights[step]) {
                            *lane = match ALONE {
                                true => lane.add_halves(quad.byte_pairs(weights)),
                                false => lane.add_shorts(quad.byte_pairs(weights)),
                            };
                        }
                    }
                }
                for row in 0..2 {
                    for (sum, &lane) in sums[top + row].iter_mut().zip(&lanes[row]) {
                        rest(sum, if ALONE { sum.to_bits() + lane } else { sum.to_bits().add_halves(lane) });
                    }
                }
            }
        });
    }

    /// Adds `STEPS` from the `first` on, with the even and the odd bytes widened to 16 bits.
    #[inline(always)]
    fn add_widened<const ROWS: usize, const VECTORS: usize, const STEPS: usize>(
        self,
        sums: &mut Sums<Self, ROWS, VECTORS>,
        rows: [&[u8]; ROWS],
        columns: &[u8],
        first: usize,
    ) {
        let bytes = self.weights::<VECTORS, STEPS>(columns, first);
        let mut weights = [bytes; 2];
        for step in 0..STEPS {
            for vector in 0..VECTORS {
                [weights[0][step][vector], weights[1][step][vector]] =
                    bytes[step][vector].even_and_odd_i8();
            }
        }
        unroll!(row in [0, 1, 2, 3, 4, 5] {
            if row < ROWS {
                let mut totals = sums[row];
                for step in 0..STEPS {
                    let halves = self.quad(rows[row], first + step).even_and_odd_u8();
                    for half in 0..2 {
                        for vector in 0..VECTORS {
                            let (total, weights) = (totals[vector].to_bits(), weights[half][step][vector]);
                            totals[vector] = self.add_pairs(total, halves[half], weights).as_f32_bits();
                        }
                    }
                }
                (0..VECTORS).for_each(|vector| rest(&mut sums[row][vector], totals[vector].to_bits()));
            }
        });
    }

    #[inline(always)]
    fn quad(self, row: &[u8], step: usize) -> Vector {
        self.splat_i32(i32::from_ne_bytes(row.as_chunks().0[step]))
    }

    #[inline(always)]
    fn weights<const VECTORS: usize, const STEPS: usize>(
        self,
        columns: &[u8],
        first: usize,
    ) -> [[Vector; VECTORS]; STEPS] {
        let mut weights = [[self.splat_i32(0); VECTORS]; STEPS];
        for step in 0..STEPS {
            for vector in 0..VECTORS {
                weights[step][vector] =
                    self.load_i32(&columns[64 * (first + step) + 32 * vector..]);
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
