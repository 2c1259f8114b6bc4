//! Activation functions, and the epilogue of a matmul.

use windrow_kernels::{Activation, Combine, Epilogue};

use super::arguments::decode;
use super::status::Refusal;

pub const WINDROW_ACTIVATION_IDENTITY: u32 = 0;
pub const WINDROW_ACTIVATION_RELU: u32 = 1;
/// `min(max(x, a), b)`.
pub const WINDROW_ACTIVATION_CLIP: u32 = 2;
/// `a × x` below zero.
pub const WINDROW_ACTIVATION_LEAKY_RELU: u32 = 3;
/// `x` above `a`, and otherwise zero.
pub const WINDROW_ACTIVATION_THRESHOLDED_RELU: u32 = 4;
pub const WINDROW_ACTIVATION_SIGMOID: u32 = 5;
/// `a × x + b`, limited to 0…1.
pub const WINDROW_ACTIVATION_HARD_SIGMOID: u32 = 6;
pub const WINDROW_ACTIVATION_TANH: u32 = 7;
/// `a × (exp(x) − 1)` below zero.
pub const WINDROW_ACTIVATION_ELU: u32 = 8;
/// `b` times ELU.
pub const WINDROW_ACTIVATION_SELU: u32 = 9;
/// `a × (exp(x ÷ a) − 1)` below zero.
pub const WINDROW_ACTIVATION_CELU: u32 = 10;
pub const WINDROW_ACTIVATION_SOFTPLUS: u32 = 11;
pub const WINDROW_ACTIVATION_SOFTSIGN: u32 = 12;
pub const WINDROW_ACTIVATION_SILU: u32 = 13;
pub const WINDROW_ACTIVATION_GELU: u32 = 14;
pub const WINDROW_ACTIVATION_GELU_TANH: u32 = 15;
pub const WINDROW_ACTIVATION_HARD_SWISH: u32 = 16;
pub const WINDROW_ACTIVATION_MISH: u32 = 17;
pub const WINDROW_ACTIVATION_ABS: u32 = 18;
pub const WINDROW_ACTIVATION_SQUARE: u32 = 19;
pub const WINDROW_ACTIVATION_SQRT: u32 = 20;
/// `a × x + b`.
pub const WINDROW_ACTIVATION_LINEAR: u32 = 21;
/// `x × sigmoid(a × x)`.
pub const WINDROW_ACTIVATION_SWISH: u32 = 22;
/// `x + b` below `−a`, `x − b` above `a`, and otherwise zero.
pub const WINDROW_ACTIVATION_SHRINK: u32 = 23;

/// A function that is applied to each value.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct windrow_activation {
    /// A `WINDROW_ACTIVATION_*`, whose comment says what `a` and `b` are.
    pub kind: u32,
    pub a: f32,
    pub b: f32,
}

impl windrow_activation {
    pub(crate) fn decode(self) -> Result<Activation, Refusal> {
        let Self { kind, a, b } = self;
        let kinds = [
            (WINDROW_ACTIVATION_IDENTITY, Activation::Identity),
            (WINDROW_ACTIVATION_RELU, Activation::Relu),
            (WINDROW_ACTIVATION_CLIP, Activation::Clip { min: a, max: b }),
            (WINDROW_ACTIVATION_LEAKY_RELU, Activation::LeakyRelu { slope: a }),
            (WINDROW_ACTIVATION_THRESHOLDED_RELU, Activation::ThresholdedRelu { threshold: a }),
            (WINDROW_ACTIVATION_SIGMOID, Activation::Sigmoid),
            (WINDROW_ACTIVATION_HARD_SIGMOID, Activation::HardSigmoid { slope: a, offset: b }),
            (WINDROW_ACTIVATION_TANH, Activation::Tanh),
            (WINDROW_ACTIVATION_ELU, Activation::Elu { alpha: a }),
            (WINDROW_ACTIVATION_SELU, Activation::Selu { alpha: a, gamma: b }),
            (WINDROW_ACTIVATION_CELU, Activation::Celu { alpha: a }),
            (WINDROW_ACTIVATION_SOFTPLUS, Activation::Softplus),
            (WINDROW_ACTIVATION_SOFTSIGN, Activation::Softsign),
            (WINDROW_ACTIVATION_SILU, Activation::Silu),
            (WINDROW_ACTIVATION_GELU, Activation::Gelu),
            (WINDROW_ACTIVATION_GELU_TANH, Activation::GeluTanh),
            (WINDROW_ACTIVATION_HARD_SWISH, Activation::HardSwish),
            (WINDROW_ACTIVATION_MISH, Activation::Mish),
            (WINDROW_ACTIVATION_ABS, Activation::Abs),
            (WINDROW_ACTIVATION_SQUARE, Activation::Square),
            (WINDROW_ACTIVATION_SQRT, Activation::Sqrt),
            (WINDROW_ACTIVATION_LINEAR, Activation::Linear { scale: a, offset: b }),
            (WINDROW_ACTIVATION_SWISH, Activation::Swish { alpha: a }),
            (WINDROW_ACTIVATION_SHRINK, Activation::Shrink { threshold: a, bias: b }),
        ];
        let activation = decode("the kind of activation", &kinds, kind)?;
        Ok(activation.check().map(|()| activation)?)
    }
}

/// The result replaces the output, which is not read.
pub const WINDROW_COMBINE_REPLACE: u32 = 0;
pub const WINDROW_COMBINE_ADD: u32 = 1;
pub const WINDROW_COMBINE_MULTIPLY: u32 = 2;

/// The steps after the bias, in order. All zeros do nothing.
#[repr(C)]
pub struct windrow_epilogue {
    pub activation: windrow_activation,
    /// How the result meets what the output holds: a `WINDROW_COMBINE_*`.
    pub combine: u32,
    /// Whether what is written is limited to `min…max`.
    pub clamp: bool,
    pub min: f32,
    pub max: f32,
}

pub fn epilogue(given: Option<&windrow_epilogue>) -> Result<Epilogue, Refusal> {
    let Some(given) = given else { return Ok(Epilogue::NONE) };
    let ways = [
        (WINDROW_COMBINE_REPLACE, Combine::Replace),
        (WINDROW_COMBINE_ADD, Combine::Add),
        (WINDROW_COMBINE_MULTIPLY, Combine::Multiply),
    ];
    let combine = decode("combine", &ways, given.combine)?;
    let epilogue = Epilogue::NONE.activated(given.activation.decode()?).combined(combine);
    Ok(if given.clamp { epilogue.clamped(given.min, given.max) } else { epilogue })
}
