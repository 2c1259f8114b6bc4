//! The normal distribution's tail in short polynomials, for back ends that look up in registers.
//!
//! That has half the latency of an exponential, which is what bounds a GELU.

use core::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use super::{Floats, Simd, Words};

const PIECES: usize = 32;
/// The pieces in a unit. The last one starts where the tail is 3 × 10⁻⁹, and is all zeros.
const PER_UNIT: f64 = 5.25;
const END: f32 = ((PIECES - 1) as f64 / PER_UNIT) as f32;
const DEGREE: usize = 4;

/// For each power, its coefficient around the middle of each piece.
pub(crate) struct Tail<const TERMS: usize>([[f32; PIECES]; TERMS]);

/// Taylor series, which are within 10⁻⁷.
pub(crate) const TAIL: Tail<{ DEGREE + 1 }> = {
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
    Tail(series)
};

/// Within 4 × 10⁻⁷, with a power less: for offsets `t` up to ±½, `t⁴` is nearly `t² ÷ 4 − 1/128`.
pub(crate) const ROUGH_TAIL: Tail<DEGREE> = {
    let ([mut constant, linear, mut square, cube, fourth], mut piece) = (TAIL.0, 0);
    while piece < PIECES {
        constant[piece] -= fourth[piece] / 128.0;
        square[piece] += fourth[piece] / 4.0;
        piece += 1;
    }
    Tail([constant, linear, square, cube])
};

impl<const TERMS: usize> Tail<TERMS> {
    /// For `x` that is not negative.
    #[inline(always)]
    pub(super) fn beyond<S: Simd>(&self, simd: S, x: S::F32) -> S::F32 {
        self.at(simd, x.min(simd.splat(END)), PER_UNIT as f32)
    }

    /// `x × Φ(x)`, as `max(x, 0) − |x| × tail(|x|)`.
    #[inline(always)]
    pub(crate) fn gelu<S: Simd>(&self, simd: S, x: S::F32) -> S::F32 {
        let negative = (x.to_bits() | simd.splat_i32(i32::MIN)).as_f32_bits().max(simd.splat(-END));
        negative.mul_add(self.at(simd, negative, -PER_UNIT as f32), x.max(simd.splat(0.0)))
    }

    /// The value after `x × scale` pieces.
    #[inline(always)]
    fn at<S: Simd>(&self, simd: S, x: S::F32, scale: f32) -> S::F32 {
        let (scale, shifter) = (simd.splat(scale), simd.splat((3 << 22) as f32));
        // Adding the shifter rounds, and leaves the number of the piece in the low bits.
        let piece = x.mul_add(scale, shifter);
        let offset = x.mul_add(scale, shifter - piece);
        let mut sum = simd.entries(&self.0[TERMS - 1], piece.to_bits());
        for coefficients in self.0[..TERMS - 1].iter().rev() {
            sum = sum.mul_add(offset, simd.entries(coefficients, piece.to_bits()));
        }
        sum
    }
}
