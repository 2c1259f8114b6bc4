//! Activation functions.

use crate::plane::{Apply, Once, hand, sweep};
use crate::simd::math::{FAR_TAIL, abs, exp, exp_minus_one, gated, ln_one_plus, normal_tail, tanh};
use crate::simd::pieces::{ROUGH_TAIL, TAIL};
use crate::simd::{Floats, Simd, Words};
use crate::variant::family;
use crate::{Error, MatrixMut, Plane, PlaneMut, Scalar, Stores};

/// A function that is applied to each value. All but `ThresholdedRelu` and `Shrink` keep NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the formulas explain the fields")]
pub enum Activation {
    /// The value itself.
    Identity,
    /// `max(x, 0)`.
    Relu,
    /// `min(max(x, min), max)`. ReLU6 is `0…6`.
    Clip { min: f32, max: f32 },
    /// `slope × x` below zero, and otherwise `x`.
    LeakyRelu { slope: f32 },
    /// `x` above the threshold, and otherwise zero.
    ThresholdedRelu { threshold: f32 },
    /// `1 ÷ (1 + e⁻ˣ)`.
    Sigmoid,
    /// `slope × x + offset`, limited to `0…1`.
    HardSigmoid { slope: f32, offset: f32 },
    /// The hyperbolic tangent.
    Tanh,
    /// `alpha × (eˣ − 1)` below zero, and otherwise `x`.
    Elu { alpha: f32 },
    /// `gamma` times `Elu`.
    Selu { alpha: f32, gamma: f32 },
    /// `alpha × (exp(x ÷ alpha) − 1)` below zero, and otherwise `x`.
    Celu { alpha: f32 },
    /// `ln(1 + eˣ)`.
    Softplus,
    /// `x ÷ (1 + |x|)`.
    Softsign,
    /// `x × sigmoid(x)`.
    Silu,
    /// `x × Φ(x)`, where Φ is the normal distribution function.
    Gelu,
    /// The approximation of GELU by `tanh` that GPT-2 was trained with.
    GeluTanh,
    /// `x × clip(x ÷ 6 + ½, 0, 1)`.
    HardSwish,
    /// `x × tanh(softplus(x))`.
    Mish,
    /// `|x|`.
    Abs,
    /// `x²`.
    Square,
    /// `√x`.
    Sqrt,
    /// `scale × x + offset`.
    Linear { scale: f32, offset: f32 },
    /// `x × sigmoid(alpha × x)`.
    Swish { alpha: f32 },
    /// `x + bias` below `−threshold`, `x − bias` above `threshold`, and otherwise zero.
    Shrink { threshold: f32, bias: f32 },
}

impl Activation {
    /// The least and the greatest result, if all that it does is to limit values to them.
    pub fn bounds(self) -> Option<(f32, f32)> {
        match self {
            Self::Identity => Some((f32::NEG_INFINITY, f32::INFINITY)),
            Self::Relu => Some((0.0, f32::INFINITY)),
            Self::Clip { min, max } => Some((min, max)),
            _ => None,
        }
    }

    /// Refuses parameters that mean nothing.
    pub fn check(self) -> Result<(), Error> {
        const FINITE: &str = "have finite parameters";
        let (holds, requirement) = match self {
            Self::Clip { min, max } => (min <= max, "have a minimum at most its maximum"),
            Self::Celu { alpha } => (alpha.is_normal() && alpha > 0.0, "have a positive alpha"),
            Self::LeakyRelu { slope: only }
            | Self::ThresholdedRelu { threshold: only }
            | Self::Swish { alpha: only }
            | Self::Elu { alpha: only } => (only.is_finite(), FINITE),
            Self::HardSigmoid { slope: first, offset: second }
            | Self::Selu { alpha: first, gamma: second }
            | Self::Shrink { threshold: first, bias: second }
            | Self::Linear { scale: first, offset: second } => {
                (first.is_finite() && second.is_finite(), FINITE)
            }
            _ => return Ok(()),
        };
        holds.then_some(()).ok_or(Error::unmet("the activation", requirement))
    }

    /// For epilogues. Only what transformers use is inlined, and the others cost a call.
    #[inline(always)]
    pub(crate) fn apply<S: Simd>(self, simd: S, x: S::F32) -> S::F32 {
        match self {
            Self::Identity => x,
            Self::Silu => gated(simd, x, x),
            Self::Gelu => gelu(simd, x),
            Self::GeluTanh => gelu_tanh(simd, x),
            _ => {
                core::hint::cold_path();
                simd.enter(
                    #[inline(always)]
                    move || self.choose(simd, Once([x])),
                )
            }
        }
    }

    #[inline(always)]
    fn choose<S: Simd, A: Apply<S, 1>>(self, simd: S, user: A) -> A::Output {
        let (zero, one) = (simd.splat(0.0), simd.splat(1.0));
        match self {
            Self::Identity | Self::Relu | Self::Clip { .. } => {
                let (min, max) = self.bounds().unwrap_or_default();
                hand!(user, |x| x.max(simd.splat(min)).min(simd.splat(max)))
            }
            Self::LeakyRelu { slope } => {
                hand!(user, |x| x.less(zero).choose(x * simd.splat(slope), x))
            }
            Self::ThresholdedRelu { threshold } => {
                hand!(user, |x| simd.splat(threshold).less(x).choose(x, zero))
            }
            Self::Sigmoid => hand!(user, |x| gated(simd, one, x)),
            Self::HardSigmoid { slope, offset } => hand!(user, |x| ramp(simd, x, slope, offset)),
            Self::Tanh => hand!(user, |x| tanh(simd, x)),
            Self::Elu { alpha } | Self::Selu { alpha, .. } | Self::Celu { alpha } => {
                let (gamma, rate) = match self {
                    Self::Selu { gamma, .. } => (gamma, 1.0),
                    Self::Celu { .. } => (1.0, 1.0 / alpha),
                    _ => (1.0, 1.0),
                };
                hand!(user, |x| {
                    let below = exp_minus_one(simd, x * simd.splat(rate)) * simd.splat(alpha);
                    x.less(zero).choose(below, x) * simd.splat(gamma)
                })
            }
            Self::Softplus => {
                hand!(user, |x| x.max(zero) + ln_one_plus(simd, exp(simd, zero - abs(simd, x))))
            }
            Self::Softsign => hand!(user, |x| x / (one + abs(simd, x))),
            Self::Silu => hand!(user, |x| gated(simd, x, x)),
            Self::Gelu => hand!(user, |x| gelu(simd, x)),
            Self::GeluTanh => hand!(user, |x| gelu_tanh(simd, x)),
            Self::HardSwish => hand!(user, |x| x * ramp(simd, x, 1.0 / 6.0, 0.5)),
            Self::Mish => hand!(user, |x| {
                // The gate is ((1 + eˣ)² − 1) ÷ ((1 + eˣ)² + 1), and is 1 long before the cap.
                let (power, two) = (exp(simd, x.min(simd.splat(20.0))), simd.splat(2.0));
                let excess = power * (power + two);
                x * (excess / (excess + two))
            }),
            Self::Swish { alpha } => hand!(user, |x| gated(simd, x, x * simd.splat(alpha))),
            Self::Shrink { threshold, bias } => hand!(user, |x| {
                let above = simd.splat(threshold).less(x).choose(x - simd.splat(bias), zero);
                x.less(simd.splat(-threshold)).choose(x + simd.splat(bias), above)
            }),
            Self::Abs => hand!(user, |x| abs(simd, x)),
            Self::Square => hand!(user, |x| x * x),
            Self::Sqrt => hand!(user, |x| x.sqrt()),
            Self::Linear { scale, offset } => {
                hand!(user, |x| x.mul_add(simd.splat(scale), simd.splat(offset)))
            }
        }
    }
}

#[inline(always)]
fn ramp<S: Simd>(simd: S, x: S::F32, slope: f32, offset: f32) -> S::F32 {
    x.mul_add(simd.splat(slope), simd.splat(offset)).max(simd.splat(0.0)).min(simd.splat(1.0))
}

#[inline(always)]
fn gelu<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    if S::HAS_TABLES {
        return TAIL.gelu(simd, x);
    }
    let size = abs(simd, x).min(simd.splat(FAR_TAIL));
    x.max(simd.splat(0.0)) - size * normal_tail(simd, size)
}

#[inline(always)]
fn gelu_tanh<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    // (1 + tanh u) ÷ 2 is sigmoid(2u), and this is 2 √(2 ÷ π).
    const SLOPE: f32 = 1.595_769;
    let factor = (x * x).mul_add(simd.splat(0.044_715 * SLOPE), simd.splat(SLOPE));
    gated(simd, x, x * factor)
}

family! {
    /// Applies an [`Activation`] on its own. A matmul can apply one in its epilogue.
    pub struct Activate: Wide = "activate_f32";

    /// Replaces each value with its activation.
    pub fn run(activation: Activation, values: &mut [f32]) -> () = activate;

    /// The same for the rows of a matrix.
    pub fn run_rows(activation: Activation, values: MatrixMut<'_, f32>) -> () = activate_rows;

    /// Gives `output` the activations of `input`, which has its shape.
    pub fn map(
        activation: Activation,
        input: Plane<'_>,
        output: PlaneMut<'_>,
        stores: Stores,
    ) -> Result<(), Error> = map;
}

impl Activate {
    /// Replaces the values of a plane with their activations.
    pub fn update(&self, activation: Activation, values: PlaneMut<'_>) -> Result<(), Error> {
        let (input, output) = values.in_place();
        self.map(activation, input, output, Stores::Cached)
    }
}

#[inline(always)]
fn activate<S: Simd>(simd: S, activation: Activation, values: &mut [f32]) {
    activate_rows(simd, activation, MatrixMut::from_row(values));
}

#[inline(always)]
fn activate_rows<S: Simd>(simd: S, activation: Activation, values: MatrixMut<'_, f32>) {
    if activation != Activation::Identity {
        let (input, output) = PlaneMut::from_matrix(values).in_place();
        map(simd, activation, input, output, Stores::Cached).expect("both are one matrix of f32");
    }
}

#[inline(always)]
fn map<S: Simd>(
    simd: S,
    activation: Activation,
    input: Plane<'_>,
    output: PlaneMut<'_>,
    stores: Stores,
) -> Result<(), Error> {
    // Half the bytes leave half the time for each value, and need less precision.
    let is_half = output.scalar() == Scalar::F16;
    sweep(
        simd,
        [input],
        output,
        stores,
        #[inline(always)]
        |rows| match activation {
            Activation::Gelu if S::HAS_TABLES && is_half => {
                hand!(rows, |x| ROUGH_TAIL.gelu(simd, x))
            }
            _ => activation.choose(simd, rows),
        },
    )
}
