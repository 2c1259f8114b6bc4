//! Every operator on tensors, with its parameters.

use crate::kernels::status::WINDROW_INVALID_ARGUMENT;
use serde_json::Value;
use windrow::core::DataType;
use windrow::nn::{Activation, Operator, Sliding};
use windrow::nn::{
    convolution::*, detection::*, elementwise::*, image::*, matrix::*, movement::*,
    normalization::*, pooling::*, recurrent::*, reduction::*, signal::*,
};

use super::{Fields, FromJson, Misfit};
use crate::library::error::Error;

macro_rules! operators {
    ($($type:ident::$new:ident $required:tt $optional:tt)*) => {
        records! { OPERATORS: $($type::$new $required $optional)* }

        pub(crate) fn operator(name: &str, options: &Value) -> Result<Box<dyn Operator>, Error> {
            match name {
                $(stringify!($type) => Ok(Box::new($type::read(options)?)),)*
                "Split" => Ok(Box::new(split(options)?)),
                _ => {
                    let names = [$(stringify!($type),)* "Split"].join(", ");
                    let message = format_args!("there is no operator \"{name:.60}\", only: {names}");
                    Err(Error::new(WINDROW_INVALID_ARGUMENT, message))
                }
            }
        }
    };
}

operators! {
    Convolution::new([sliding]) { groups, activation, method }
    Deconvolution::new([sliding]) { output_padding, groups, activation, method }

    MatMul::default() { alpha, beta, transposed, activation }
    FullyConnected::default() { activation }
    DynamicFullyConnected::new(activation) {}
    Int4FullyConnected::new(activation) {}
    HalfFullyConnected::new(data_type) {}
    ScaledAttention::default() { scale, causality, soft_cap }
    ExactMatMul::new() {}
    Determinant::new() {}

    Activate::new(activation) {}
    Unary::new(op) {}
    Binary::new(op) { activation }
    Compare::new(comparison) {}
    Classify::new(class) {}
    Select::new() {}
    Cast::new(to) {}
    Quantize::new(to) {}
    Dequantize::new() {}

    BatchNorm::new(epsilon) { activation }
    InstanceNorm::new(epsilon) {}
    GroupNorm::new(groups, epsilon) { activation }
    LayerNorm::new(axis, epsilon) {}
    RmsNorm::new(axis, epsilon) {}
    L2Norm::new(axis, epsilon) {}
    MeanVarianceNorm::new([axes], epsilon) {}
    LocalResponseNorm::new(size) { neighbours, alpha, beta, bias }
    Softmax::new(axis) { beta, logarithm }

    Pool::new(pooling, [taps], [sliding]) { ceil_mode }
    MaxUnpool::new([size]) {}

    Reduce::new(reduction, [axes]) { keep_axes }
    ArgReduce::new(extreme, axis) { keep_axis, last }
    TopK::new(extreme, axis, k) {}
    Accumulate::new(reduction, axis) { exclusive, reverse }
    NonZero::new() {}
    Unique::new(sorted) {}

    Rnn::new(direction) { activations, clip }
    Gru::new(direction) { activations, clip, linear_before_reset }
    Lstm::new(direction) { activations, clip, cell_clip, coupled }
    QuantizedLstm::new(lstm) {}

    BoxTransform::new(coding) { image }
    NonMaxSuppression::new(most, overlap) { threshold, centred }
    DetectionPostProcess::new(most, threshold, overlap) { coding, most_per_class }
    GenerateProposals::new(stride) { coding, considered, least_size, overlap, most }
    PriorBoxes::new(grid, image, [sizes]) { larger_sizes, aspect_ratios, steps, offset, clip, variances }
    RoiAlign::new(size, scale) { samples, aligned }
    RoiPool::new(size, scale) {}

    Resize::new((extents), interpolation) {
        aspect, coordinates, antialias, exclude_outside, regions, outside
    }
    CropAndResize::new(size) { interpolation, outside }
    GridSample::new(interpolation) { outside, align_corners }

    Fft::new((axes)) { inverse, one_sided }
    Noise::new(distribution, [shape]) {}

    Concatenate::new(axis) {}
    Stack::new(axis) {}
    Unstack::new(axis) {}
    StridedSlice::new([spans]) {}
    Gather::new(axis) {}
    GatherElements::new(axis) {}
    GatherNd::new(batch_axes) {}
    ScatterElements::new(axis, merge) {}
    ScatterNd::new(merge) {}
    Pad::new([padding], mode) {}
    Tile::new([repeats]) {}
    Permute::new([order]) {}
    Reverse::new([axes]) {}
    Broadcast::new([shape]) {}
    Reshape::new([shape]) { allow_zero }
    Range::new(data_type, start, end, step) {}
    Fill::new(data_type, [shape], value) {}
    ChannelShuffle::new(groups) {}
    SpaceToDepth::new(block, order) {}
    DepthToSpace::new(block, order) {}
    Reorg::new(stride) {}
    SpaceToBatch::new([block], [padding]) {}
    BatchToSpace::new([block], [crops]) {}
}

/// It has two constructors in place of public fields.
fn split(options: &Value) -> Result<Split, Misfit> {
    let fields = Fields::new(options, &["axis", "sizes", "parts"])?;
    let axis = fields.required("axis")?;
    match (fields.optional::<Vec<_>>("sizes")?, fields.optional("parts")?) {
        (Some(sizes), None) => Ok(Split::new(axis, &sizes)),
        (None, Some(parts)) => Ok(Split::evenly(axis, parts)),
        _ => Err(Misfit::new("must have either \"sizes\" or \"parts\"")),
    }
}

records! {
    RECORDS:
    BoxCoding::new(weights) { most_growth, inclusive }
    FftAxis::new(axis, length) {}
    Sliding::default() { stride, dilation, padding }
    Span::new(axis, start, end, step) {}
}

choices! {
    CHOICES:
    Activation {
        Identity, Relu, Clip { min, max }, LeakyRelu { slope }, ThresholdedRelu { threshold },
        Sigmoid, HardSigmoid { slope, offset }, Tanh, Elu { alpha }, Selu { alpha, gamma },
        Celu { alpha }, Softplus, Softsign, Silu, Gelu, GeluTanh, HardSwish, Mish, Abs, Square, Sqrt,
        Linear { scale, offset }, Swish { alpha }, Shrink { threshold, bias },
    }
    Aspect { Stretch, NotLarger, NotSmaller }
    BinaryOp {
        Add, Sub, Mul, Div, Pow, Min, Max, Mod, Rem, SquaredDifference, Prelu, And, Or, Xor,
        ShiftLeft, ShiftRight,
    }
    BlockOrder { ChannelsInside, ChannelsOutside }
    Causality { None, Past(usize), Trailing }
    Class { Nan, Infinite, PositiveInfinity, NegativeInfinity, Finite }
    Comparison { Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual }
    Coordinates {
        HalfPixel, HalfPixelSymmetric, PytorchHalfPixel, HalfPixelUnshifted, AlignCorners,
        Asymmetric, Region,
    }
    DataType { F32, F16, Bf16, F64, U8, I8, U16, I16, U32, I32, U64, I64, Bool }
    Direction { Forward, Reverse, Both }
    Distribution { Uniform, Normal }
    Extent { Same, Size(usize), Scale(f32) }
    Extreme { Min, Max }
    Interpolation { Nearest(Nearest), Linear, Cubic(f32), Area }
    Merge { Replace, Add, Mul, Min, Max }
    Method { Direct, Gemm, Winograd, Fft }
    Nearest { PreferFloor, PreferCeil, Floor, Ceil }
    Neighbours { Channels, Line, Square }
    Outside { Zeros, Border, Reflection }
    PadMode { Constant, Reflect, Symmetric, Edge, Wrap }
    Pooling { Max, Average, AverageWithPadding, L2 }
    Reduction { Sum, Mean, Product, Min, Max, L1, L2, SumOfSquares, LogSum, LogSumExp }
    UnaryOp {
        Neg, Abs, Sign, Not, Reciprocal, Sqrt, Rsqrt, Exp, Log, ExpMinusOne, LogOnePlus, Erf, Floor,
        Ceil, Round, Trunc, Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh, Asinh, Acosh, Atanh,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_operator_of_the_manual_has_a_name_here() {
        let manual = windrow::nn::manual();
        let names = Vec::from_iter(manual.lines().filter_map(|line| line.strip_prefix("### ")));
        assert_eq!(names.len(), OPERATORS.len() + 1);
        for name in names {
            let refusal = operator(name, &Value::Null).unwrap_err();
            assert_eq!(refusal.to_string(), "options is null, but must be an object");
        }
    }

    #[test]
    fn options_mean_what_the_constructors_do() {
        let same = |name, options, expected: &dyn Operator| {
            assert_eq!(format!("{:?}", operator(name, &options).unwrap()), format!("{expected:?}"));
        };
        let sliding = [Sliding::new(2).padded(1, 0), Sliding::new(1).dilated(3)];
        let clip = Activation::Clip { min: 0.0, max: f32::INFINITY };
        let options = json!({
            "sliding": [{"stride": 2, "padding": [1, 0]}, {"dilation": 3}],
            "activation": {"Clip": {"min": 0, "max": "inf"}},
            "method": "Gemm",
        });
        same("Convolution", options, &Convolution::new(&sliding).activated(clip).by(Method::Gemm));
        let options =
            json!({"extents": ["Same", {"Scale": 0.5}], "interpolation": {"Nearest": "Ceil"}});
        let (extents, nearest) = ([Extent::Same, Extent::Scale(0.5)], Nearest::Ceil);
        same("Resize", options, &Resize::new(extents, Interpolation::Nearest(nearest)));
        same("Split", json!({"axis": 1, "parts": 3}), &Split::evenly(1, 3));
        same("Split", json!({"axis": 1, "sizes": [2, 5]}), &Split::new(1, &[2, 5]));
    }

    #[test]
    fn a_refusal_names_its_place() {
        for (options, expected) in [
            (json!({}), "options must have \"sliding\""),
            (
                json!({"sliding": [{"stride": -1}]}),
                "options.sliding[0].stride is -1, but must be a",
            ),
            (json!({"sliding": [{"padding": [1]}]}), "options.sliding[0].padding is [1], but must"),
            (
                json!({"sliding": [], "group": 2}),
                "options has no field \"group\"; its fields are: sl",
            ),
            (
                json!({"sliding": [], "method": "gemm"}),
                "options.method is \"gemm\", but must be one",
            ),
            (json!({"sliding": [], "activation": "Elu"}), "options.activation.Elu is null, but"),
            (
                json!({"sliding": [], "activation": {"Relu": 6}}),
                "options.activation.Relu is 6, but",
            ),
        ] {
            let message = operator("Convolution", &options).unwrap_err().to_string();
            assert!(message.starts_with(expected), "{message}");
        }
    }
}
