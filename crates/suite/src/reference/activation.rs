//! Activation functions and softmax.

use std::f64::consts::{PI, SQRT_2};

use anyhow::{Result, bail};
use windrow_kernels::Activation;

use crate::bounded::{Bounded, ROUNDING};

/// Those that a matmul inlines, and one that it calls.
pub(crate) const ACTIVATIONS: [Activation; 5] = [
    Activation::Identity,
    Activation::Silu,
    Activation::Gelu,
    Activation::GeluTanh,
    Activation::Tanh,
];

pub(crate) const EVERY_ACTIVATION: [Activation; 24] = [
    Activation::Identity,
    Activation::Relu,
    Activation::Clip { min: -0.5, max: 2.0 },
    Activation::LeakyRelu { slope: 0.1 },
    Activation::ThresholdedRelu { threshold: 0.7 },
    Activation::Sigmoid,
    Activation::HardSigmoid { slope: 0.2, offset: 0.4 },
    Activation::Tanh,
    Activation::Elu { alpha: 1.5 },
    Activation::Selu { alpha: 1.67, gamma: 1.05 },
    Activation::Celu { alpha: 2.5 },
    Activation::Softplus,
    Activation::Softsign,
    Activation::Silu,
    Activation::Gelu,
    Activation::GeluTanh,
    Activation::HardSwish,
    Activation::Mish,
    Activation::Abs,
    Activation::Square,
    Activation::Sqrt,
    Activation::Linear { scale: -1.5, offset: 0.25 },
    Activation::Swish { alpha: 1.702 },
    Activation::Shrink { threshold: 0.6, bias: 0.25 },
];

/// Each of [`EVERY_ACTIVATION`], named without its parameters.
pub(crate) fn named_activations() -> [(String, Activation); 24] {
    EVERY_ACTIVATION.map(|activation| {
        let name = format!("{activation:?}").to_lowercase();
        (name.chars().take_while(char::is_ascii_alphabetic).collect(), activation)
    })
}

/// The roundings that the kernels' exponential is worth: it is documented as within 3 × 10⁻⁷.
pub(super) const EXP_ROUNDINGS: f64 = 3e-7 / ROUNDING;

pub(crate) fn activate(activation: Activation, input: Bounded) -> Result<Bounded> {
    use Activation::*;
    let x = input.value;
    // A value of a function that is no steeper than `slope`, and takes so many `roundings`.
    let smooth = |value: f64, slope: f64, roundings: f64| {
        Bounded { value, error: slope.abs() * input.error }.rounded(roundings)
    };
    let line = |slope: f32, offset: f32| input * Bounded::exact(slope) + Bounded::exact(offset);
    // Rounding an exponent costs more the larger it is, until the power has vanished.
    let power = EXP_ROUNDINGS + 2.0 * (-x).clamp(0.0, 100.0);
    // A power below the normal numbers may be taken as zero.
    let vanished = f64::from(f32::MIN_POSITIVE) * x.abs().clamp(1.0, 100.0);
    let softplus = x.max(0.0) + (-x.abs()).exp().ln_1p();
    let elu = |alpha: f32, gamma: f32, width: f32| {
        let [alpha, gamma, width] = [alpha, gamma, width].map(f64::from);
        let value = if x < 0.0 { alpha * (x / width).exp_m1() } else { x };
        smooth(gamma * value, gamma * (alpha / width).abs().max(1.0), 8.0)
    };
    // None of these is steeper than 1.13. Each gate is in 0…1, and as good as one exponential and
    // three roundings. Past 20 every gate has settled, so that error stops growing with `x`.
    let gated = |gate: f64| {
        smooth(x * gate, 1.13, 2.0).widened((EXP_ROUNDINGS + 3.0) * ROUNDING * x.abs().min(20.0))
    };
    // An input that is rounded may land on a threshold, but an exact one stays where it is.
    let may_cross = |excess: f64| input.error > 0.0 && excess.abs() <= input.error;
    Ok(match activation {
        Identity => input,
        Relu => input.clamped(0.0, f64::INFINITY),
        Clip { min, max } => input.clamped(min.into(), max.into()),
        LeakyRelu { slope } => {
            let slope = f64::from(slope);
            smooth(if x < 0.0 { slope * x } else { x }, slope.abs().max(1.0), 1.0)
        }
        ThresholdedRelu { threshold } => match x - f64::from(threshold) {
            excess if may_cross(excess) => input.widened(x.abs()),
            excess if excess > 0.0 => input,
            _ => Bounded::exact(0.0),
        },
        Sigmoid => smooth(1.0 / (1.0 + (-x).exp()), 0.25, power + 3.0),
        HardSigmoid { slope, offset } => line(slope, offset).clamped(0.0, 1.0),
        Tanh => smooth(x.tanh(), 1.0, 6.0),
        Elu { alpha } => elu(alpha, 1.0, 1.0),
        Selu { alpha, gamma } => elu(alpha, gamma, 1.0),
        Celu { alpha } => elu(alpha, 1.0, alpha),
        Softplus => smooth(softplus, 1.0, power + 6.0).widened(vanished),
        Softsign => smooth(x / (1.0 + x.abs()), 1.0, 2.0),
        Silu => gated(1.0 / (1.0 + (-x).exp())),
        Gelu => gated(0.5 * libm::erfc(-x / SQRT_2)),
        GeluTanh => gated(0.5 + 0.5 * ((2.0 / PI).sqrt() * (x + 0.044715 * x.powi(3))).tanh()),
        HardSwish => {
            let sixth = Bounded::exact(1.0 / 6.0).rounded(1.0);
            input * (input * sixth + Bounded::exact(0.5)).clamped(0.0, 1.0)
        }
        Mish => smooth(x * softplus.tanh(), 1.1, power + 6.0).widened(vanished),
        Abs => Bounded { value: x.abs(), ..input },
        Square => input * input,
        Sqrt => {
            let error = (x + input.error).sqrt() - (x - input.error).max(0.0).sqrt();
            Bounded { value: x.sqrt(), error }.rounded(1.0)
        }
        Linear { scale, offset } => line(scale, offset),
        Swish { alpha } => gated(1.0 / (1.0 + (-f64::from(alpha) * x).exp())),
        Shrink { threshold, bias } => match x.abs() - f64::from(threshold) {
            excess if may_cross(excess) => input.widened(x.abs()),
            excess if excess > 0.0 => input + Bounded::exact(-x.signum() * f64::from(bias)),
            _ => Bounded::exact(0.0),
        },
        _ => bail!("there is no reference for {activation:?}"),
    })
}

pub(crate) fn softmax(scores: &[f32]) -> Vec<Bounded> {
    let peak = scores.iter().fold(f64::NEG_INFINITY, |peak, &score| peak.max(score.into()));
    let distances = scores.iter().map(|&score| peak - f64::from(score));
    let total: f64 = distances.clone().map(|distance| (-distance).exp()).sum();
    // A rounding of the exponent grows with its size. The sum is allowed the error of adding 64
    // values in a row: a long row must be summed in batches.
    let shared = 2.0 * EXP_ROUNDINGS + scores.len().min(64) as f64 + 4.0;
    let probability = |distance: f64| match distance {
        f64::INFINITY => Bounded::exact(0.0),
        _ => Bounded::exact((-distance).exp() / total).rounded(3.0 * distance + shared),
    };
    distances.map(probability).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_input_that_rounds_to_a_threshold_may_be_on_either_side() {
        let shrink = Activation::Shrink { threshold: 0.5, bias: 0.25 };
        let admits = |input, found| activate(shrink, input).unwrap().admits(found);
        let above = Bounded::exact(0.625);
        assert!(admits(above.widened(0.125), 0.0));
        assert!(!admits(above.widened(0.0625), 0.0));
        assert!(!admits(Bounded::exact(0.5), 0.25));
    }
}
