//! Normalisations and softmax, which share one fixture.

use anyhow::Result;
use proptest::collection::vec;
use proptest::prelude::{Strategy, any};
use proptest::sample::select;
use windrow_core::Cpu;
use windrow_nn::normalization::*;
use windrow_nn::{Activation, Operator, Signature};

use super::reduction::any_size;
use crate::bounded::Bounded;
use crate::case::Mode;
use crate::cases::refusal::refuses;
use crate::dataset::{Dataset, point, vary};
use crate::env::Env;
use crate::reference::activation::activate;
use crate::reference::statistics::{
    inverse_power, local_response, per_line, real, softmax, standardize, unit_length,
};
use crate::registry::Registry;
use crate::tensors::Strides::{Nchw, Nhwc};
use crate::tensors::{Array, Kind, Stored, Strides, Trial, describe};

const EPSILON: f32 = 1e-3;

#[derive(Debug)]
struct Params {
    /// Of the input and the output.
    kinds: [Kind; 2],
    strides: [Strides; 2],
    /// At least two axes.
    shape: Vec<usize>,
    /// Counted round and round. It also picks the neighbours of a local response.
    axis: usize,
    /// The most groups, or the size of a local window.
    count: usize,
    /// How many of the gain and the bias there are.
    weights: usize,
    /// Whether there is an activation, or softmax is a logarithm.
    variant: bool,
    /// What the values lie around.
    centre: f64,
    /// A value that some elements have.
    special: Option<f64>,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            kinds: [Kind::F32; 2],
            strides: [Nchw; 2],
            shape: vec![2, 12, 5, 19],
            axis: 3,
            count: 3,
            weights: 2,
            variant: false,
            centre: 0.0,
            special: None,
        }
    }
}

type Reference = Box<dyn Fn(&Array) -> Array<Bounded>>;

/// An operator, and what it makes of its input before the gain and the bias.
struct Case {
    operator: Box<dyn Operator>,
    /// The shape of the weights as they broadcast to the input, if there can be any.
    weights: Option<Vec<usize>>,
    /// Whether they are given as one axis.
    per_channel: bool,
    /// The mean and the variance, if they are stored.
    stored: Vec<Stored>,
    activation: Activation,
    reference: Reference,
}

impl Case {
    fn new(
        operator: impl Operator + 'static,
        reference: impl Fn(&Array) -> Array<Bounded> + 'static,
    ) -> Self {
        let (operator, reference) = (Box::new(operator), Box::new(reference));
        Self {
            operator,
            weights: None,
            per_channel: false,
            stored: vec![],
            activation: Activation::Identity,
            reference,
        }
    }

    fn standardizing(operator: impl Operator + 'static, axes: Vec<usize>, centred: bool) -> Self {
        Self::new(operator, move |input| {
            per_line(input, &axes, |it| standardize(it, centred, EPSILON))
        })
    }
}

impl Params {
    fn axis(&self) -> usize {
        self.axis % self.shape.len()
    }

    fn axes_from(&self, first: usize) -> Vec<usize> {
        (first..self.shape.len()).collect()
    }

    fn per_channel(&self) -> Option<Vec<usize>> {
        Some((1..self.shape.len()).map(|axis| if axis == 1 { self.shape[1] } else { 1 }).collect())
    }

    fn trailing(&self) -> Option<Vec<usize>> {
        Some(self.shape[self.axis()..].to_vec())
    }

    fn activation(&self) -> Activation {
        if self.variant { Activation::Silu } else { Activation::Identity }
    }
}

fn batch_norm(params: &Params, env: &mut Env) -> Result<Case> {
    let (mut operator, channels) = (BatchNorm::new(EPSILON), [params.shape[1]]);
    operator.activation = params.activation();
    let mean = Stored::random(env, Kind::F32, &channels, Strides::Wild, 1.0)?;
    let variance = Array::from_fn(&channels, |_| 0.3 + env.random.f64());
    let stored = vec![mean, Stored::of(env, Kind::F16, &variance, Nchw)?];
    let [mean, variance] = [0, 1].map(|at| stored[at].array().values);
    let case = Case::new(operator, move |input| {
        Array::from_fn(&input.shape, |index| {
            let scale = inverse_power(real(variance[index[1]] + f64::from(EPSILON)), -0.5);
            (real(input[index]) + Bounded::exact(-mean[index[1]])) * scale
        })
    });
    Ok(Case {
        weights: params.per_channel(),
        per_channel: true,
        stored,
        activation: operator.activation,
        ..case
    })
}

fn instance_norm(params: &Params, _: &mut Env) -> Result<Case> {
    let case = Case::standardizing(InstanceNorm::new(EPSILON), params.axes_from(2), true);
    Ok(Case { weights: params.per_channel(), per_channel: true, ..case })
}

fn group_norm(params: &Params, _: &mut Env) -> Result<Case> {
    let groups = (1..=params.count).rfind(|&it| params.shape[1].is_multiple_of(it)).unwrap_or(1);
    let mut operator = GroupNorm::new(groups, EPSILON);
    operator.activation = params.activation();
    let case = Case::new(operator, move |input| {
        let shape = [input.shape[0] * groups, input.shape[1..].iter().product::<usize>() / groups];
        let grouped = Array::new(&shape, input.values.clone());
        Array::new(
            &input.shape,
            per_line(&grouped, &[1], |it| standardize(it, true, EPSILON)).values,
        )
    });
    Ok(Case {
        weights: params.per_channel(),
        per_channel: true,
        activation: operator.activation,
        ..case
    })
}

fn layer_norm(params: &Params, _: &mut Env) -> Result<Case> {
    let (operator, axes) =
        (LayerNorm::new(params.axis(), EPSILON), params.axes_from(params.axis()));
    Ok(Case { weights: params.trailing(), ..Case::standardizing(operator, axes, true) })
}

fn rms_norm(params: &Params, _: &mut Env) -> Result<Case> {
    let (operator, axes) = (RmsNorm::new(params.axis(), EPSILON), params.axes_from(params.axis()));
    Ok(Case { weights: params.trailing(), ..Case::standardizing(operator, axes, false) })
}

fn mean_variance_norm(params: &Params, _: &mut Env) -> Result<Case> {
    let axes: Vec<_> = (0..params.shape.len()).filter(|&axis| axis != params.axis()).collect();
    let case = Case::standardizing(MeanVarianceNorm::new(&axes, EPSILON), axes, true);
    Ok(Case { weights: Some(params.shape[params.shape.len() - 1..].to_vec()), ..case })
}

fn l2_norm(params: &Params, _: &mut Env) -> Result<Case> {
    let axis = params.axis();
    let reference = move |input: &Array| per_line(input, &[axis], |it| unit_length(it, 0.1));
    Ok(Case::new(L2Norm::new(axis, 0.1), reference))
}

fn local_response_norm(params: &Params, _: &mut Env) -> Result<Case> {
    let (mut it, rank) = (LocalResponseNorm::new(params.count), params.shape.len());
    let (neighbours, axes) = match (params.axis % 3).min(rank - 2) {
        0 => (Neighbours::Channels, vec![1]),
        1 => (Neighbours::Line, vec![rank - 1]),
        _ => (Neighbours::Square, vec![rank - 2, rank - 1]),
    };
    (it.neighbours, it.alpha, it.bias) = (neighbours, 0.6, 0.5);
    // The default exponent has a formula of its own.
    it.beta = if params.variant { 0.4 } else { it.beta };
    Ok(Case::new(it, move |input| {
        local_response(input, &axes, it.size, [it.alpha, it.beta, it.bias])
    }))
}

fn probabilities(params: &Params, _: &mut Env) -> Result<Case> {
    let (mut it, coded) = (Softmax::new(params.axis()), params.kinds[0].is_quantized());
    (it.logarithm, it.beta) = (params.variant, params.count as f32 / 3.0);
    let reference = move |line: &[f64]| softmax(line, it.beta, it.logarithm, coded);
    Ok(Case::new(it, move |input| per_line(input, &[it.axis], reference)))
}

fn layouts() -> Dataset<Params> {
    vary!(strides in [[Nchw; 2], [Nhwc; 2]])
}

fn images() -> Dataset<Params> {
    point!(shape = vec![64, 256, 56, 56]) * layouts()
}

/// No pixel is whole vectors.
fn odd_channels() -> Dataset<Params> {
    let shapes = [vec![64, 3, 512, 512], vec![680, 24, 56, 56], vec![64, 1000, 28, 28]];
    vary!(shape in shapes) * point!(strides = [Nhwc; 2])
}

/// No plane is whole cache lines.
fn small_planes() -> Dataset<Params> {
    point!(shape = vec![256, 1024, 14, 14], strides = [Nchw; 2])
}

/// As many bytes in `f16`, by twice as long a first axis.
fn halves() -> Dataset<Params> {
    Dataset::values("twice", [Kind::F16], |params: &mut Params, kind| {
        (params.kinds, params.shape[0]) = ([kind; 2], 2 * params.shape[0]);
    })
}

fn tokens() -> Dataset<Params> {
    vary!(shape in [vec![65_536, 768], vec![12_288, 4096]]) * point!(axis = 1)
}

pub(crate) fn register(registry: &mut Registry) {
    macro_rules! operators {
        ($($name:literal => $describe:ident, $large:expr $(, $label:literal: $odd:expr)*;)*) => {$(
            let described = |cpu, params: &Params, env: &mut Env| set_up(cpu, params, $describe(params, env)?, env);
            registry.operator($name, described, |cases| {
                cases.precommit("axis", layouts() * vary!(axis in 0..4) * vary!(variant in [false, true]));
                let shapes = [vec![2, 0, 3], vec![0, 2], vec![1, 1], vec![2, 6, 70, 90], vec![3, 5000]];
                cases.precommit("shape", layouts() * vary!(shape in shapes) * vary!(axis in [1, 3]));
                cases.precommit("offset", layouts() * point!(centre = 300.0));
                let uncached = point!(shape = vec![1, 12, 80, 80], strides = [Nhwc; 2], axis = 1);
                cases.precommit("offset", uncached * point!(centre = 300.0));
                let long_rows = vary!(shape in [vec![1, 2, 260, 261], vec![7, 3, 75, 81], vec![13, 3, 75, 81]]);
                cases.precommit("offset", long_rows * point!(axis = 1, centre = 300.0));
                // A group of three channels is more than the usual tile.
                cases.precommit("offset", point!(shape = vec![1, 6, 75, 80], axis = 1, centre = 300.0));
                let few_channels = vary!(shape in [vec![2, 3, 70, 83], vec![2, 24, 15, 17]]);
                let last = point!(strides = [Nhwc; 2], axis = 1, centre = 300.0);
                cases.precommit("offset", few_channels * last * vary!(weights in [0, 2]));
                let staged = vary!(kinds in [[Kind::F16; 2], [Kind::Qu8, Kind::Bf16]]);
                let wide = vary!(shape in [vec![2, 18, 17, 23], vec![1, 16, 5, 130]]) * layouts() * vary!(axis in [1, 3]);
                cases.precommit("types", staged * wide * vary!(variant in [false, true]));
                cases.precommit("nan", layouts() * point!(special = Some(f64::NAN)));
                cases.random(|_| random());
                cases.benchmark(Mode::Nightly, "large", $large);
                cases.benchmark(Mode::Nightly, "halves", ($large) * halves());
                $(cases.benchmark(Mode::Nightly, $label, $odd);)*
            });
        )*};
    }
    operators! {
        "batch_norm" => batch_norm, images(), "channels": odd_channels(), "ragged": small_planes();
        "instance_norm" => instance_norm, images(), "channels": odd_channels(), "ragged": small_planes();
        "group_norm" => group_norm, images() * point!(count = 32);
        "layer_norm" => layer_norm, tokens();
        "rms_norm" => rms_norm, tokens();
        "mean_variance_norm" => mean_variance_norm,
            (images() * point!(axis = 1) + point!(shape = vec![65_536, 768], axis = 0)) * point!(weights = 0),
            "channels": odd_channels() * point!(axis = 1, weights = 0);
        "l2_norm" => l2_norm, tokens();
        "local_response_norm" => local_response_norm, images() * point!(count = 5);
        "softmax" => probabilities,
            tokens() * vary!(variant in [false, true]) + point!(shape = vec![393_216, 128], axis = 1)
                + point!(shape = vec![8, 21, 512, 512], axis = 1),
            "ragged": vary!(shape in [vec![262_144, 197], vec![49_152, 1000]]) * point!(axis = 1);
    }
    let masked =
        |cpu, params: &Params, env: &mut Env| set_up(cpu, params, probabilities(params, env)?, env);
    registry.operator("masked_softmax", masked, |cases| {
        let mask = point!(special = Some(f64::NEG_INFINITY)) * vary!(variant in [false, true]);
        cases.precommit("axis", mask * vary!(axis in [1, 3]));
    });
    registry.check("normalization/refusals", |_| refusals());
}

fn random() -> impl Strategy<Value = Params> {
    let operands = ([(); 2].map(|()| select(&Kind::REAL)), [Strides::any(), Strides::any()]);
    let form = (vec(any_size(1), 2..6), 0..60usize, 1..6usize, 0..3usize, any::<bool>());
    (operands, form).prop_map(|((kinds, strides), (shape, axis, count, weights, variant))| Params {
        kinds,
        strides,
        shape,
        axis,
        count,
        weights,
        variant,
        ..Params::default()
    })
}

fn set_up(cpu: Cpu, params: &Params, case: Case, env: &mut Env) -> Result<Trial> {
    let &Params { kinds, strides, ref shape, centre, .. } = params;
    let Case { operator, weights: broadcast, per_channel, stored, activation, reference } = case;
    let mut input = Stored::stale(env, kinds[0], shape, strides[0], 4.0)?;
    input.fill((0..).map(|_| centre + 8.0 * env.random.f64() - 4.0));
    let output = Stored::stale(env, kinds[1], shape, strides[1], 3.0)?;

    let count =
        broadcast.as_ref().map_or(0, |_| if stored.is_empty() { params.weights } else { 2 });
    let broadcast = broadcast.unwrap_or_default();
    let own = if per_channel { &shape[1..2] } else { &broadcast[..] };
    let weights = (0..count).map(|_| Stored::random(env, kinds[1], own, strides[1], 1.5));
    let weights = weights.chain(stored.into_iter().map(Ok)).collect::<Result<_>>()?;
    let operands = [vec![input.sprinkled(env, params.special)], weights, vec![output]];
    Trial::new(cpu, &*operator, operands, env, move |sources| {
        let mut results = reference(&sources[0]);
        let weights = Vec::from_iter(
            sources[1..=count].iter().map(|it| Array::new(&broadcast, it.values.clone())),
        );
        for (index, result) in Array::indices(&results.shape).zip(&mut results.values) {
            let mut terms = weights.iter().map(|weights| real(*weights.broadcast(&index)));
            let scaled = terms.next().map_or(*result, |gain| *result * gain);
            *result = activate(activation, terms.next().map_or(scaled, |bias| scaled + bias))?;
        }
        Ok(vec![results])
    })
}

fn refusals() -> Result<()> {
    let (images, four) = (describe(&[2, 4, 3]), describe(&[4]));
    let validate = |operator: &dyn Operator, weights: &[_]| {
        operator.validate(Signature::new(&[images], &[images]).with_weights(weights))
    };
    validate(&BatchNorm::new(0.0), &[four; 4])?;
    refuses(validate(&BatchNorm::new(0.0), &[four; 2]), "the number of weights")?;
    refuses(validate(&BatchNorm::new(0.0), &[four, four, four, images]), "the variance")?;
    refuses(validate(&InstanceNorm::new(-1.0), &[]), "epsilon")?;
    refuses(validate(&InstanceNorm::new(0.0), &[describe(&[3])]), "the gain")?;
    refuses(validate(&GroupNorm::new(0, 0.0), &[]), "groups")?;
    refuses(validate(&GroupNorm::new(3, 0.0), &[]), "the input")?;
    refuses(validate(&LayerNorm::new(3, 0.0), &[]), "the axis")?;
    refuses(validate(&LayerNorm::new(2, 0.0), &[four]), "the gain")?;
    refuses(validate(&RmsNorm::new(1, f32::NAN), &[]), "epsilon")?;
    refuses(validate(&MeanVarianceNorm::new(&[1, 1], 0.0), &[]), "the axes")?;
    refuses(validate(&LocalResponseNorm::new(0), &[]), "the size")?;
    let mut cold = Softmax::new(1);
    cold.beta = 0.0;
    refuses(validate(&cold, &[]), "beta")
}
