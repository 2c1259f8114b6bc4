//! The operands and the expected results of both directions.

use anyhow::{Result, ensure};
use proptest::collection::vec;
use proptest::prelude::{Just, Strategy, any};
use proptest::sample::select;
use windrow_core::{Cpu, Shape};
use windrow_nn::convolution::{Convolution, Deconvolution, Method};
use windrow_nn::{Activation, Operator, Signature, Sliding};

use crate::cases::operators::products::{ACTIVATIONS, Finish, Types};
use crate::env::Env;
use crate::reference::product::{Adding, convolve};
use crate::tensors::{Array, Planned, Stored, Strides, Trial};

#[derive(Clone, Debug)]
pub(super) struct Params {
    pub(super) types: Types,
    pub(super) method: Option<Method>,
    pub(super) batch: usize,
    pub(super) groups: usize,
    /// Of a group's input and output.
    pub(super) channels: [usize; 2],
    /// Of the input. Like the lists below, it has an entry for each axis, or one for all.
    pub(super) size: Vec<usize>,
    /// The size of the input when the plan is made, if it is another.
    pub(super) configured_for: Vec<usize>,
    pub(super) taps: Vec<usize>,
    pub(super) stride: Vec<usize>,
    pub(super) dilation: Vec<usize>,
    /// Half of the taps, if there is none.
    pub(super) padding: Vec<[usize; 2]>,
    pub(super) output_padding: Vec<usize>,
    /// Of the input, the weights, and the output and the residual.
    pub(super) strides: [Strides; 3],
    pub(super) bias: bool,
    pub(super) residual: bool,
    pub(super) activation: Activation,
    /// The mean code of a quantised input that has been through a ReLU. Others have zero here.
    pub(super) rectified: u8,
    /// How often a network has this layer.
    pub(super) times: usize,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            types: Types::F32,
            method: None,
            batch: 1,
            groups: 1,
            channels: [5, 19],
            size: vec![7, 9],
            configured_for: vec![],
            taps: vec![3],
            stride: vec![1],
            dilation: vec![1],
            padding: vec![],
            output_padding: vec![0],
            strides: [Strides::Nhwc, Strides::Nchw, Strides::Nhwc],
            bias: true,
            residual: false,
            activation: Activation::Identity,
            rectified: 0,
            times: 1,
        }
    }
}

/// One layout for the input, the residual and the output.
pub(super) fn layout(strides: Strides) -> [Strides; 3] {
    [strides, Strides::Nchw, strides]
}

impl Params {
    fn each<T: Copy>(&self, values: &[T]) -> Vec<T> {
        values.iter().copied().cycle().take(self.size.len()).collect()
    }

    pub(super) fn sliding(&self) -> Vec<Sliding> {
        let [taps, stride, dilation] =
            [&self.taps, &self.stride, &self.dilation].map(|it| self.each(it));
        let along = |axis: usize| {
            let half = [(taps[axis] - 1) / 2; 2];
            let [before, after] = self.each(&self.padding).get(axis).copied().unwrap_or(half);
            Sliding::new(stride[axis]).dilated(dilation[axis]).padded(before, after)
        };
        (0..self.size.len()).map(along).collect()
    }

    /// The spatial sizes of the output, if the kernel fits.
    fn output_size(&self, transposed: bool) -> Option<Vec<usize>> {
        let (taps, extra) = (self.each(&self.taps), self.each(&self.output_padding));
        let along = |(axis, it): (usize, Sliding)| {
            let (size, padding) = (self.size[axis], it.padding[0] + it.padding[1]);
            let reach = (taps[axis] - 1) * it.dilation + 1;
            match transposed {
                false => Some((size + padding).checked_sub(reach)? / it.stride + 1),
                true if size == 0 => Some(0),
                true => ((size - 1) * it.stride + reach + extra[axis]).checked_sub(padding),
            }
        };
        self.sliding().into_iter().enumerate().map(along).collect()
    }

    pub(super) fn operator(&self, transposed: bool) -> Box<dyn Operator> {
        let activation =
            if self.types == Types::Sums { Activation::Identity } else { self.activation };
        if transposed {
            let operator =
                Deconvolution::new(&self.sliding()).grouped(self.groups).activated(activation);
            let mut operator = operator.with_output_padding(&self.each(&self.output_padding));
            operator.method = self.method;
            Box::new(operator)
        } else {
            let mut operator =
                Convolution::new(&self.sliding()).grouped(self.groups).activated(activation);
            operator.method = self.method;
            Box::new(operator)
        }
    }

    /// Small ones with any parameters, types and strides. A method is forced where it suits.
    pub(super) fn any(transposed: bool) -> impl Strategy<Value = Self> {
        let axes = (1..=3usize, any::<bool>()).prop_flat_map(|(rank, even)| {
            let step = if even { 1..2usize } else { 1..4usize };
            let axis = (
                1..[40usize, 14, 6][rank - 1],
                1..[6usize, 6, 4][rank - 1],
                step.clone(),
                step,
                [0..4usize, 0..4usize],
                0..3usize,
            );
            (vec(axis, rank), Just(even))
        });
        let channels = (
            1..3usize,
            select(&[1, 1, 2, 3, 18][..]),
            select(&[1, 1, 2, 3, 8, 17][..]),
            select(&[1, 1, 2, 7, 16, 35][..]),
        );
        let methods = select(
            &[
                None,
                Some(Method::Gemm),
                Some(Method::Direct),
                Some(Method::Winograd),
                Some(Method::Fft),
            ][..],
        );
        let rest = (
            select(&Types::ALL),
            methods,
            [(); 3].map(|()| Strides::any()),
            any::<[bool; 2]>(),
            select(&ACTIVATIONS),
            select(&[0, 0, 10, 25, 60][..]),
        );
        let all = (axes, channels, rest).prop_map(|((axes, even), channels, rest)| {
            let (batch, groups, inputs, outputs) = channels;
            let (types, method, strides, [bias, residual], activation, rectified) = rest;
            let taps: Vec<usize> = axes.iter().map(|axis| axis.1).collect();
            let most = taps.iter().copied().max().unwrap_or(1);
            let suits = |method: &Method| match method {
                Method::Winograd => {
                    even && taps.len() < 3 && most > 1 && (most <= 3 || !types.has_codes())
                }
                Method::Fft => even && taps.len() < 3 && most > 1 && types != Types::Sums,
                _ => types != Types::Sums,
            };
            Self {
                types,
                method: method.filter(suits),
                batch,
                groups,
                channels: [inputs, outputs],
                size: axes.iter().map(|axis| axis.0).collect(),
                stride: axes.iter().map(|axis| axis.2).collect(),
                dilation: axes.iter().map(|axis| axis.3).collect(),
                padding: axes.iter().map(|axis| axis.4).collect(),
                output_padding: axes.iter().map(|axis| axis.5).collect(),
                taps,
                strides,
                bias,
                residual,
                activation,
                rectified,
                ..Self::default()
            }
        });
        all.prop_filter("the kernel fits", move |params| params.output_size(transposed).is_some())
    }
}

pub(super) fn set_up<const TRANSPOSED: bool>(
    cpu: Cpu,
    params: &Params,
    env: &mut Env,
) -> Result<Trial> {
    let &Params { types, batch, groups, channels: [inputs, outputs], strides, .. } = params;
    let image = |channels, size: &[usize]| [&[batch, groups * channels], size].concat();
    let shape = image(outputs, &params.output_size(TRANSPOSED).unwrap_or_default());
    let (taps, sliding) = (params.each(&params.taps), params.sliding());
    let channels = if TRANSPOSED { [groups * inputs, outputs] } else { [groups * outputs, inputs] };
    let (kernel, depth) =
        ([&channels[..], &taps].concat(), inputs * taps.iter().product::<usize>());

    let input = types.input(env, &image(inputs, &params.size), strides[0])?;
    let is_rectified = params.rectified > 0 && types.has_codes();
    let mut read = vec![if is_rectified { input.rectified(env, params.rectified) } else { input }];
    let mut packed =
        vec![types.weights(env, (&kernel, strides[1]), Some(TRANSPOSED.into()), depth)?];
    let (has_bias, has_residual) = (params.bias, params.residual && types != Types::Sums);
    if has_residual {
        read.push(types.residual(env, &shape, strides[2])?);
    }
    if has_bias {
        packed.push(types.bias(env, groups * outputs, strides[1])?);
    }
    let written = vec![types.output(env, &shape, strides[2])?];

    let operator = params.operator(TRANSPOSED);
    let mut finish = Finish::new(types, [&read[0], &packed[0]], params.activation);
    let [from, with, to] =
        [&read, &packed, &written].map(|all| Vec::from_iter(all.iter().map(Stored::info)));
    let plan = match &params.configured_for[..] {
        [] => Planned::new(cpu, &*operator, Signature::new(&from, &to).with_weights(&with), env)?,
        size => {
            let input = [from[0].with_shape(Shape::try_from(&image(inputs, size)[..])?)];
            let output = [operator.output(&input, &with, 0)?];
            Planned::new(cpu, &*operator, Signature::new(&input, &output).with_weights(&with), env)?
        }
    };
    let inferred = *operator.output(&from, &with, 0)?.shape();
    ensure!(*inferred == shape, "the output is inferred as {inferred:?}");
    finish.adding = match plan.method() {
        Some("gemm") if !TRANSPOSED || params.method == Some(Method::Gemm) => finish.adding,
        Some("winograd") if !TRANSPOSED && types.has_codes() => Adding::Exactly,
        Some("direct") if !TRANSPOSED || params.method == Some(Method::Direct) => Adding::InFloats,
        _ if plan.method() == Some("fft") || params.method == Some(Method::Fft) => Adding::Spectra,
        // Each phase of a transposed one chooses for itself.
        _ if types.has_codes() => Adding::InFloats,
        _ => Adding::Transformed(taps.iter().filter(|&&taps| taps > 1).count().max(1)),
    };

    let pixels: usize = if TRANSPOSED { &params.size[..] } else { &shape[2..] }.iter().product();
    let operations = 2 * batch * pixels * groups * outputs * depth;
    let trial = Trial::of_plan(plan, [read, packed, written], env, move |sources| {
        let weights = 1 + usize::from(has_residual);
        let sums =
            convolve([&sources[0], &sources[weights]], &shape, (&sliding, groups), TRANSPOSED);
        let pixels: usize = shape[2..].iter().product();
        let values = sums.values.iter().enumerate().map(|(at, &sum)| {
            let channel = at / pixels % shape[1];
            let bias = if has_bias { sources[weights + 1].values[channel] } else { 0.0 };
            finish.apply(sum, channel, bias, if has_residual { sources[1].values[at] } else { 0.0 })
        });
        Ok(vec![Array::new(&shape, values.collect::<Result<_>>()?)])
    })?;
    Ok(trial.costing(types.arithmetic(), operations))
}
