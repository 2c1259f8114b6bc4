//! Convolution.

use anyhow::{Result, ensure};
use windrow_core::{Cpu, DataType, TensorInfo};
use windrow_nn::convolution::{Convolution, Method};
use windrow_nn::{Activation, Operator, Signature, Sliding};

use super::fixture::{Params, layout, set_up};
use super::{networks, pytorch};
use crate::case::Mode;
use crate::cases::operators::products::{ACTIVATIONS, Types};
use crate::cases::refusal::refuses;
use crate::dataset::{point, vary};
use crate::env::Env;
use crate::registry::Registry;
use crate::tensors::{Strides, describe};

pub(super) fn register(registry: &mut Registry) {
    use Method::*;
    registry.operator("convolution", set_up::<false>, |cases| {
        let methods = || vary!(method in { "gemm" => Some(Gemm), "direct" => Some(Direct), "winograd" => Some(Winograd), "fft" => Some(Fft) });
        let both = || vary!(types in [Types::F32, Types::U8]);
        let layouts = || vary!(strides in { "nhwc" => layout(Strides::Nhwc), "nchw" => layout(Strides::Nchw) });
        let reals = Types::ALL.into_iter().filter(|&types| types != Types::Sums);
        cases.precommit("types", methods() * vary!(types in reals) * point!(residual = true));
        cases.precommit("sums", point!(types = Types::Sums) * vary!(method in [None, Some(Gemm), Some(Winograd)]) * layouts());
        let fused = vary!(activation in ACTIVATIONS) * vary!(residual in [false, true]);
        cases.precommit("fused", methods() * both() * fused * point!(channels = [3, 70], size = vec![3, 5]));

        let pointwise = point!(taps = vec![1], batch = 2, channels = [16, 70]) * vary!(stride in [vec![1], vec![2]]);
        cases.precommit("pointwise", both() * layouts() * pointwise * vary!(residual in [false, true]));
        let many = point!(method = Some(Gemm), groups = 2, channels = [5, 601], size = vec![3, 4]);
        cases.precommit("blocks", many * layouts() * vary!(residual in [false, true]));
        let layers = vary!(taps in [vec![1], vec![3]]) * point!(channels = [84, 70], method = Some(Gemm));
        cases.precommit("rectified", vary!(types in [Types::U8, Types::I8]) * layers * vary!(rectified in [10, 40]));
        let groups = vary!(groups in [24, 70, 300, 9, 6]).zip(vary!(channels in [[1, 1], [1, 2], [1, 3], [4, 4], [40, 33]]));
        cases.precommit("groups", both() * groups * point!(size = vec![5, 4]) * vary!(stride in [vec![1], vec![2]]));
        let taps = [[2, 2], [3, 3], [4, 5], [5, 2], [1, 3], [4, 1]].map(Vec::from);
        let images = vary!(size in [vec![5, 5], vec![26, 31]]).zip(vary!(batch in [3, 1]));
        cases.precommit("winograd", point!(method = Some(Winograd)) * vary!(taps in taps) * images * point!(residual = true));
        let taps = vary!(taps in [[3, 3], [1, 3]].map(Vec::from)) * vary!(types in [Types::U8, Types::I8, Types::Asymmetric, Types::Sums]);
        cases.precommit("winograd", point!(method = Some(Winograd), channels = [48, 33], size = vec![16, 15]) * taps);
        let taps = vary!(taps in [[9, 9], [1, 40], [12, 1], [2, 17]].map(Vec::from));
        let layers = point!(groups = 2, channels = [3, 18], size = vec![23, 90], residual = true);
        cases.precommit("fft", point!(method = Some(Fft)) * taps * layers);
        let depthwise = || point!(method = Some(Direct), channels = [1, 1], residual = true, batch = 2);
        let forms = vary!(taps in [vec![3], vec![2, 5]]) * vary!(stride in [vec![1], vec![2]]);
        let types = vary!(types in [Types::F32, Types::F16, Types::I8, Types::Asymmetric, Types::Dequantized]);
        cases.precommit("depthwise", depthwise() * point!(groups = 21) * types * layouts() * forms);
        let solid = point!(groups = 16, size = vec![3, 4, 9], dilation = vec![2, 2, 1], padding = vec![[2, 1]]);
        let long = point!(groups = 48, size = vec![3000], taps = vec![7]) + point!(groups = 2064, size = vec![2, 3]);
        cases.precommit("depthwise", depthwise() * both() * (solid + long));
        let far = point!(dilation = vec![9], padding = vec![[9, 9]], size = vec![12, 11]);
        let deep = point!(channels = [700, 9], size = vec![2, 3]);
        let wide = point!(channels = [40, 3], size = vec![2, 1500]);
        let solid = point!(size = vec![4, 5, 6], taps = vec![2, 3, 3], stride = vec![1, 2, 1]);
        let outside = point!(taps = vec![1], padding = vec![[0, 2]]) + point!(padding = vec![[7, 0]]);
        cases.precommit("shape", both() * (far + deep + wide + solid + outside + point!(size = vec![50])));
        let empty = point!(batch = 0) + vary!(channels in [[0, 4], [4, 0]]) + point!(size = vec![0, 3], padding = vec![[2, 2]]);
        cases.precommit("empty", both() * vary!(method in [Some(Gemm), Some(Direct)]) * empty);
        let others = vary!(configured_for in [vec![3, 3], vec![200, 300]]) * point!(batch = 2);
        cases.precommit("reshaped", both() * others * point!(channels = [32, 32]));
        cases.random(|_| Params::any(false));
        cases.check("pytorch", pytorch::check::<false>);
        cases.check("choices", choices);
        cases.check("refusals", refusals);

        let relu = || point!(activation = Activation::Relu);
        cases.benchmark(Mode::Precommit, "speed", both() * methods() * point!(channels = [64, 64], size = vec![28, 28]));
        cases.benchmark(Mode::Nightly, "resnet50", both() * networks::resnet50() * relu());
        cases.benchmark(Mode::Nightly, "mobilenet_v2", both() * networks::mobilenet_v2() * relu());
        cases.benchmark(Mode::Nightly, "others", both() * networks::others() * relu());
    });
}

/// The method that is chosen for kinds of layer on which one is far better than the others.
fn choices(cpu: Cpu, _: &mut Env) -> Result<()> {
    let layers = [
        ([64, 1, 3], 64, 1, "direct"),
        ([64, 64, 3], 1, 1, "winograd"),
        ([64, 64, 3], 1, 2, "gemm"),
        ([64, 64, 21], 1, 1, "fft"),
    ];
    for ([outputs, inputs, taps], groups, stride, expected) in layers {
        let operator = Convolution::new(&[Sliding::new(stride); 2]).grouped(groups);
        let (input, weights) =
            ([describe(&[1, 64, 56, 56])], [describe(&[outputs, inputs, taps, taps])]);
        let output = [operator.output(&input, &weights, 0)?];
        let method = operator
            .configure(cpu, Signature::new(&input, &output).with_weights(&weights))?
            .method();
        ensure!(method == Some(expected), "{method:?} was chosen, not {expected}");
    }
    Ok(())
}

fn refusals(cpu: Cpu, _: &mut Env) -> Result<()> {
    let (input, weights, output) =
        (describe(&[1, 4, 5, 5]), describe(&[6, 4, 3, 3]), describe(&[1, 6, 3, 3]));
    let validate =
        |operator: Convolution, inputs: &[TensorInfo<'_>], weights: &[TensorInfo<'_>], output| {
            operator.validate(Signature::new(inputs, &[output]).with_weights(weights))
        };
    let (along, plain) =
        (|sliding| Convolution::new(&[sliding; 2]), Convolution::new(&[Sliding::new(1); 2]));
    validate(plain, &[input], &[weights], output)?;
    for (operator, argument) in [
        (along(Sliding::new(0)), "the stride"),
        (along(Sliding::new(1).dilated(0)), "the dilation"),
        (along(Sliding::new(1).dilated(3)), "the padded input"),
        (along(Sliding::new(1).padded(usize::MAX, 1)), "the padding"),
        (along(Sliding::new(2)), "the output"),
        (Convolution::new(&[]), "spatial axes"),
        (Convolution::new(&[Sliding::new(1)]), "the input"),
        (plain.grouped(0), "groups"),
        (plain.grouped(3), "the input"),
        (plain.grouped(2), "the weights"),
        (plain.activated(Activation::Clip { min: 1.0, max: 0.0 }), "the activation"),
    ] {
        refuses(validate(operator, &[input], &[weights], output), argument)?;
    }
    let strided = along(Sliding::new(2)).by(Method::Winograd);
    refuses(validate(strided, &[input], &[weights], describe(&[1, 6, 2, 2])), "the method")?;
    refuses(validate(plain, &[input, input], &[weights], output), "the residual")?;
    refuses(validate(plain, &[input], &[weights, describe(&[4])], output), "the bias")?;
    let integers = |info: TensorInfo<'_>| info.with_data_type(DataType::I32);
    refuses(validate(plain, &[input], &[weights, integers(describe(&[6]))], output), "the bias")?;
    refuses(validate(plain, &[input], &[weights], integers(output)), "the output")?;
    refuses(validate(plain, &[integers(input)], &[weights], output), "the input")?;
    for scale in [0.0, -1.0, f32::NAN, f32::INFINITY] {
        let codes = weights.with_data_type(DataType::I8).quantized(scale, 0);
        refuses(validate(plain, &[input], &[codes], output), "the scale of the weights")?;
    }
    refuses(
        validate(plain, &[describe(&[1, 4, 1 << 31, 1 << 31])], &[weights], output),
        "the input",
    )?;

    // Sizes that only just fit must not overflow on the way to a workspace.
    let side = 1 << (usize::BITS / 2 - 4);
    let (inputs, outputs) =
        ([describe(&[1, 4, side, side])], [describe(&[1, 6, side - 2, side - 2])]);
    let plan = plain.configure(cpu, Signature::new(&inputs, &outputs).with_weights(&[weights]))?;
    ensure!(
        plan.workspace_size(&inputs, &outputs, 4)? < 64 << 20,
        "the workspace grows with the image"
    );
    Ok(())
}
