//! The elementary functions that `core` lacks.

use core::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, LOG2_E, SQRT_2};

use super::{Floats, Simd, Words};

/// Evaluates a polynomial, given its coefficients from the highest power down.
#[inline(always)]
pub(crate) fn polynomial<S: Simd>(simd: S, x: S::F32, coefficients: &[f32]) -> S::F32 {
    let mut sum = simd.splat(coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, simd.splat(coefficient));
    }
    sum
}

/// 2ˣ, within 3 × 10⁻⁷ of it. Exactly 1 at 0, exactly 0 below −126.5, and infinite from 128 on,
/// or on some back ends from 127.5.
#[inline(always)]
pub(crate) fn exp2<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    falling_exp2(simd, x.min(simd.splat(128.0)))
}

/// The same for `x` that cannot exceed 128, such as a distance below a peak.
#[inline(always)]
pub(crate) fn falling_exp2<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    falling_exp2_each(simd, [x])[0]
}

/// Takes each step for all before the next, so that the latency of one hides another's.
#[inline(always)]
pub(crate) fn falling_exp2_each<S: Simd, const N: usize>(simd: S, x: [S::F32; N]) -> [S::F32; N] {
    let (mut fractions, mut powers) = (x, [simd.splat(NEAR_EXP2[0]); N]);
    for at in 0..N {
        fractions[at] = simd.fraction(x[at]);
    }
    for &coefficient in &NEAR_EXP2[1..] {
        for at in 0..N {
            powers[at] = powers[at].mul_add(fractions[at], simd.splat(coefficient));
        }
    }
    for at in 0..N {
        powers[at] = simd.scale(powers[at], x[at]);
    }
    powers
}

/// The last place of this number is 1. Adding it rounds, and leaves an exponent in the low bits.
pub(super) const SHIFTER: f32 = ((3 << 22) + 127) as f32;

/// 2ˣ for −½…½: a minimax fit whose constant term is held at 1.
#[allow(clippy::approx_constant)]
pub(super) const NEAR_EXP2: [f32; 6] =
    [0.001_326_473, 0.009_671_513, 0.055_507_34, 0.240_222_4, 0.693_147, 1.0];

#[inline(always)]
pub(crate) fn exp<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    exp2(simd, x * simd.splat(LOG2_E))
}

/// ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
const LN_2: [f32; 2] = [355.0 / 512.0, (core::f64::consts::LN_2 - 355.0 / 512.0) as f32];

/// `n` and `f` such that eˣ = 2ⁿ (1 + f). Unlike that of [`exp`], the error does not grow with `x`.
#[inline(always)]
fn split_exp<S: Simd>(simd: S, x: S::F32) -> (S::I32, S::F32) {
    const TAYLOR: [f32; 6] = [1.0 / 5040.0, 1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5];
    let whole = (x * simd.splat(LOG2_E)).round();
    let rest = whole.to_f32().mul_add(simd.splat(-LN_2[0]), x);
    let rest = whole.to_f32().mul_add(simd.splat(-LN_2[1]), rest);
    (whole, polynomial(simd, rest, &TAYLOR).mul_add(rest * rest, rest))
}

/// 2ⁿ for `n` in −126…127.
#[inline(always)]
fn power_of_two<S: Simd>(simd: S, n: S::I32) -> S::F32 {
    ((n + simd.splat_i32(127)) << 23).as_f32_bits()
}

/// eˣ within three roundings, also where it is subnormal.
#[inline(always)]
pub(crate) fn precise_exp<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    let (whole, fraction) = split_exp(simd, x.max(simd.splat(-105.0)).min(simd.splat(89.0)));
    // The power may be beyond `f32`, but its two halves are not.
    let half = whole.shr_signed(1);
    let first = power_of_two(simd, half);
    fraction.mul_add(first, first) * power_of_two(simd, whole - half)
}

/// eˣ − 1 for `x` up to 88, within four roundings.
#[inline(always)]
pub(crate) fn exp_minus_one<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    let (whole, fraction) = split_exp(simd, x.max(simd.splat(-20.0)).min(simd.splat(88.0)));
    let power = power_of_two(simd, whole);
    fraction.mul_add(power, power - simd.splat(1.0))
}

/// Within six roundings.
#[inline(always)]
pub(crate) fn tanh<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    let rise = exp_minus_one(simd, abs(simd, x + x).min(simd.splat(20.0)));
    with_sign_of(simd, rise / (rise + simd.splat(2.0)), x)
}

/// ln(1 + x) is 2 artanh r, where r = x ÷ (2 + x). This is its series in r², without a factor of r.
const TWICE_ARTANH: [f32; 7] = [2.0 / 13.0, 2.0 / 11.0, 2.0 / 9.0, 2.0 / 7.0, 0.4, 2.0 / 3.0, 2.0];

/// ln(1 + x) for `x` in −½…1, within five roundings.
#[inline(always)]
pub(crate) fn ln_one_plus<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    let ratio = x / (x + simd.splat(2.0));
    // A subnormal square would be slow, and would add nothing.
    let size = abs(simd, ratio).max(simd.splat(1e-9));
    ratio * polynomial(simd, size * size, &TWICE_ARTANH)
}

/// The natural logarithm, within six roundings.
#[inline(always)]
pub(crate) fn ln<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    let subnormal = x.less(simd.splat(f32::MIN_POSITIVE));
    let bits = subnormal.choose(x * simd.splat((1 << 24) as f32), x).to_bits();
    // This power of two leaves a factor between √½ and √2.
    let whole = (bits - simd.splat(FRAC_1_SQRT_2).to_bits()).shr_signed(23);
    let (factor, one) = ((bits - (whole << 23)).as_f32_bits(), simd.splat(1.0));
    let ratio = (factor - one) / (factor + one);
    let series = polynomial(simd, ratio * ratio, &TWICE_ARTANH[2..]);
    let whole = (whole - (subnormal & simd.splat_i32(24))).to_f32();
    let small = ratio.mul_add(series, whole * simd.splat(LN_2[1]));
    // The rest is finite for any bits, so a whole part that is not decides the result.
    let (zero, infinity) = (simd.splat(0.0), simd.splat(f32::INFINITY));
    let whole = x.less(infinity).choose(x.equal(zero).choose(zero - infinity, whole), x);
    (whole.to_bits() | x.less(zero)).as_f32_bits().mul_add(simd.splat(LN_2[0]), small)
}

/// The error function, within 10⁻⁶ of its size.
#[inline(always)]
pub(crate) fn erf<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    const TAYLOR: [f32; 6] = [-1.0 / 1320.0, 1.0 / 216.0, -1.0 / 42.0, 0.1, -1.0 / 3.0, 1.0];
    let size = abs(simd, x).min(simd.splat(5.0));
    let near = polynomial(simd, size * size, &TAYLOR) * (size * simd.splat(FRAC_2_SQRT_PI));
    let tail = normal_tail(simd, size * simd.splat(SQRT_2));
    let far = tail.mul_add(simd.splat(-2.0), simd.splat(1.0));
    with_sign_of(simd, size.less(simd.splat(0.5)).choose(near, far), x)
}

/// x^−¾ within six roundings, for `x` that is at least the least normal number.
#[inline(always)]
pub(crate) fn inverse_three_quarters_each<S: Simd, const N: usize>(
    simd: S,
    x: [S::F32; N],
) -> [S::F32; N] {
    let (mut halves, mut powers) = (x, x);
    for at in 0..N {
        halves[at] = x[at].rough_inverse_sqrt();
    }
    for at in 0..N {
        powers[at] = halves[at] * halves[at].rough_inverse_sqrt();
    }
    for at in 0..N {
        // With `x × quarter⁴ = 1 + excess`, the rest is the series of (1 + excess)^−¾.
        let (quarter, square) = (powers[at], powers[at] * powers[at]);
        let excess = (x[at] * square).mul_add(square, simd.splat(-1.0));
        let series: &[f32] =
            if S::HAS_FINE_ROOTS { &[-0.75, 1.0] } else { &[21.0 / 32.0, -0.75, 1.0] };
        let power = square * quarter * polynomial(simd, excess, series);
        powers[at] = x[at].less(simd.splat(f32::INFINITY)).choose(power, halves[at]);
    }
    powers
}

/// The nearest whole number, for any `x`.
#[inline(always)]
pub(crate) fn round_to_even<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    // The last place of this number is 1, so adding to it rounds. All beyond it are whole.
    let (size, shifter) = (abs(simd, x), simd.splat((1 << 23) as f32));
    size.less(shifter).choose(with_sign_of(simd, size + shifter - shifter, x), x)
}

/// `size` must have no sign of its own.
#[inline(always)]
pub(crate) fn with_sign_of<S: Simd>(simd: S, size: S::F32, x: S::F32) -> S::F32 {
    (size.to_bits() | x.to_bits() & simd.splat_i32(i32::MIN)).as_f32_bits()
}

/// `x × sigmoid(gate)`.
#[inline(always)]
pub(crate) fn gated<S: Simd>(simd: S, x: S::F32, gate: S::F32) -> S::F32 {
    x / simd.one_plus_exp2(gate * simd.splat(-LOG2_E))
}

/// The chance that a standard normal variable exceeds `x`, within 2 × 10⁻⁷ and that of [`exp2`]. `x`
/// must lie from 0 to [`FAR_TAIL`], where the result is exactly zero.
#[inline(always)]
pub(crate) fn normal_tail<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    /// A minimax fit of its logarithm, weighted by what an error there does to `max(x, 1)` times it.
    const FIT: [f32; 7] =
        [2.386_148e-5, -6.893_401e-4, 7.823_5e-3, -0.053_027_66, -0.459_041_54, -1.151_121_9, -1.0];
    match S::HAS_TABLES {
        true => super::pieces::TAIL.beyond(simd, x),
        false => falling_exp2(simd, polynomial(simd, x, &FIT)),
    }
}

pub(crate) const FAR_TAIL: f32 = 14.0;

#[inline(always)]
pub(crate) fn abs<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    (x.to_bits() & simd.splat_i32(i32::MAX)).as_f32_bits()
}

/// 1 ÷ √x for `x ≥ 0`.
#[inline(always)]
pub(crate) fn inverse_sqrt(x: f32) -> f32 {
    if x == 0.0 || x == f32::INFINITY { 1.0 / x } else { precise_inverse_sqrt(x.into()) as f32 }
}

#[inline(always)]
pub(crate) fn square_root(x: f32) -> f32 {
    match f64::from(x) {
        0.0 | f64::INFINITY => x,
        ..0.0 => f32::NAN,
        x => (x * precise_inverse_sqrt(x)) as f32,
    }
}

/// By Newton's method, for a positive and finite `x`.
#[inline(always)]
fn precise_inverse_sqrt(x: f64) -> f64 {
    // Halving and negating the exponent comes within 9%, and each step squares the error.
    let mut root = f64::from_bits((1534u64 << 52 | 1 << 51).wrapping_sub(x.to_bits() >> 1));
    for _ in 0..4 {
        root *= 1.5 - 0.5 * x * root * root;
    }
    root
}
