//! The normal distribution's tail in short polynomials, for back ends that look up in registers.
//!
//! That has half the latency of an exponential, which is what bounds a GELU.

use core::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use super::{Floats, Simd};

const PIECES: usize = 32;
/// The pieces in a unit. The last one starts where the tail is 3 × 10⁻⁹, and is all zeros.
const PER_UNIT: f64 = 5.25;
const DEGREE: usize = 4;

/// For each power, its coefficient in the Taylor series around the middle of each piece.
const SERIES: [[f32; PIECES]; DEGREE + 1] = {
    let mut series = [[0.0; PIECES]; DEGREE + 1];
    let (mut tail, mut density, mut piece) = (0.5, FRAC_2_SQRT_PI * FRAC_1_SQRT_2 / 2.0, 0);
    while piece < PIECES - 1 {
        // The density φ has φ′ = −xφ, which gives its terms. Their sums lead to the next piece.
        let (x, step) = (piece as f64 / PER_UNIT, 1.0 / PER_UNIT);
        let (mut before, mut term, mut power) = (0.0, density, 1);
        series[0][piece] = tail as f32;
        while power < 20 {
            let integral = -term * step / power as f64;
            if power <= DEGREE {
                series[power][piece] = integral as f32;
            }
            (before, term) = (term, -(x * term + step * before) * step / power as f64);
            (tail, density, power) = (tail + integral, density + term, power + 1);
        }
        piece += 1;
    }
    series
};

/// Within 10⁻⁷, for `x` that is not negative.
#[inline(always)]
pub(super) fn normal_tail<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    let (per_unit, shifter) = (simd.splat(PER_UNIT as f32), simd.splat((3 << 22) as f32));
    let x = x.min(simd.splat(((PIECES - 1) as f64 / PER_UNIT) as f32));
    // Adding the shifter rounds, and leaves the number of the piece in the low bits.
    let piece = x.mul_add(per_unit, shifter);
    let offset = x.mul_add(per_unit, shifter - piece);
    let mut sum = simd.entries(&SERIES[DEGREE], piece.to_bits());
    for coefficients in SERIES[..DEGREE].iter().rev() {
        sum = sum.mul_add(offset, simd.entries(coefficients, piece.to_bits()));
    }
    sum
}
