//! Pooling and unpooling.

use anyhow::{Context, Result};
use proptest::collection::vec;
use proptest::prelude::{Strategy, any};
use proptest::sample::select;
use windrow_core::{Cpu, DataType};
use windrow_nn::pooling::{MaxUnpool, Pool, Pooling};
use windrow_nn::{Operator, Signature, Sliding};

use crate::bounded::Bounded;
use crate::case::{Fixture, Mode};
use crate::cases::recorded::Recorded;
use crate::cases::refusal::refuses;
use crate::dataset::{Dataset, point, vary};
use crate::env::Env;
use crate::reference::pooling::{pool, pooled_shape};
use crate::reference::statistics::real;
use crate::registry::Registry;
use crate::tensors::Strides::{Nchw, Nhwc};
use crate::tensors::{Array, Kind, Stored, Strides, Trial, describe};

const POOLINGS: [Pooling; 4] =
    [Pooling::Max, Pooling::Average, Pooling::AverageWithPadding, Pooling::L2];

#[derive(Debug)]
struct Params {
    pooling: Pooling,
    kind: Kind,
    strides: [Strides; 2],
    shape: Vec<usize>,
    /// Like the lists below, it has an entry for each spatial axis, or one for all.
    taps: Vec<usize>,
    stride: Vec<usize>,
    dilation: Vec<usize>,
    padding: Vec<[usize; 2]>,
    ceil_mode: bool,
    indices: bool,
    /// Whether a quantised output has a scale of its own.
    rescaled: bool,
    /// A value that some elements have.
    special: Option<f64>,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            pooling: Pooling::Max,
            kind: Kind::F32,
            strides: [Nchw; 2],
            shape: vec![2, 37, 9, 70],
            taps: vec![3],
            stride: vec![2],
            dilation: vec![1],
            padding: vec![[1, 1]],
            ceil_mode: false,
            indices: false,
            rescaled: false,
            special: None,
        }
    }
}

impl Params {
    fn operator(&self) -> Pool {
        let (axes, of) = (0..self.shape.len() - 2, |list: &[usize], axis| list[axis % list.len()]);
        let sliding = axes.clone().map(|axis| {
            let [before, after] = self.padding[axis % self.padding.len()];
            Sliding::new(of(&self.stride, axis))
                .dilated(of(&self.dilation, axis))
                .padded(before, after)
        });
        let taps = Vec::from_iter(axes.map(|axis| of(&self.taps, axis)));
        let mut pool = Pool::new(self.pooling, &taps, &Vec::from_iter(sliding));
        pool.ceil_mode = self.ceil_mode;
        pool
    }

    fn any() -> impl Strategy<Value = Self> {
        let axes = (0..3usize).prop_flat_map(|rank| {
            let axis = (
                1..[70usize, 20, 7][rank],
                1..5usize,
                1..4usize,
                1..3usize,
                [0..3usize, 0..3usize],
            );
            vec(axis, rank + 1)
        });
        let operands =
            (select(&Kind::REAL), [Strides::any(), Strides::any()], 1..3usize, 1..80usize);
        let all = (select(&POOLINGS), operands, axes, any::<[bool; 3]>());
        let all = all.prop_map(|(pooling, (kind, strides, batch, channels), axes, flags)| Self {
            pooling,
            kind,
            strides,
            shape: [batch, channels].into_iter().chain(axes.iter().map(|axis| axis.0)).collect(),
            taps: axes.iter().map(|axis| axis.1).collect(),
            stride: axes.iter().map(|axis| axis.2).collect(),
            dilation: axes.iter().map(|axis| axis.3).collect(),
            padding: axes.iter().map(|axis| axis.4).collect(),
            ceil_mode: flags[0],
            indices: flags[1] && pooling == Pooling::Max,
            rescaled: flags[2],
            special: None,
        });
        all.prop_filter("a window fits", |it| pooled_shape(&it.operator(), &it.shape).is_some())
    }

    /// Gives a quantised tensor the scale that they all have, unless they are `rescaled`.
    fn scaled(&self, tensor: Stored) -> Stored {
        if self.kind.is_quantized() && !self.rescaled { tensor.quantized(0.05, 7) } else { tensor }
    }
}

pub(crate) fn register(registry: &mut Registry) {
    use Pooling::*;
    let layouts = || vary!(strides in [[Nchw; 2], [Nhwc; 2]]);
    registry.operator("pool", set_up, |cases| {
        let all = || vary!(pooling in POOLINGS) * layouts();
        let windows = || {
            point!(taps = vec![2], padding = vec![[0, 0]])
                + vary!(stride in [vec![1], vec![2]])
                + point!(taps = vec![5], stride = vec![3], ceil_mode = true)
        };
        cases.precommit("window", all() * windows());
        cases.precommit(
            "bytes",
            vary!(kind in [Kind::Qu8, Kind::Qi8, Kind::I8]) * layouts() * windows(),
        );
        let means =
            vary!(pooling in [Average, AverageWithPadding]) * vary!(kind in [Kind::Qu8, Kind::Qi8]);
        let edges = point!(dilation = vec![2], rescaled = true) + point!(padding = vec![[4, 5]]);
        let wide = point!(shape = vec![2, 70, 6, 9], strides = [Nhwc; 2]);
        cases.precommit("means", means * wide * (windows() + edges));
        let full =
            point!(pooling = Average, kind = Kind::Qu8, strides = [Nhwc; 2], taps = vec![16]);
        cases.precommit("means", full * point!(shape = vec![1, 64, 17, 150], special = Some(99.0)));
        let global = point!(shape = vec![2, 70, 7, 7], taps = vec![7], padding = vec![[0, 0]]);
        let shapes =
            [vec![1, 3, 150, 200], vec![1, 9, 9000], vec![1, 2100, 2, 3], vec![1, 3, 5, 6, 7]];
        let outside =
            point!(padding = vec![[4, 5]]) * vary!(shape in [vec![1, 9, 2, 2], vec![1, 2, 0, 3]]);
        cases.precommit(
            "shape",
            all() * (global + vary!(shape in shapes) + outside + point!(shape = vec![0, 2, 3])),
        );
        // Planes that are large enough for whole windows to be read at once.
        let large = vary!(shape in [vec![1, 16, 21, 27], vec![1, 37, 14, 17], vec![1, 128, 4, 37]])
            * point!(strides = [Nhwc; 2]);
        let uneven = point!(taps = vec![2, 4], dilation = vec![3, 2], padding = vec![[5, 4]]);
        let kinds = vary!(pooling in [Max, Average])
            + point!(kind = Kind::Qi8)
            + point!(special = Some(f64::NAN));
        cases.precommit("plane", large * kinds * (windows() + uneven));
        // Rows of less than a vector, and windows that are too tall to be pooled in one call.
        let narrow = vary!(shape in [vec![1, 3, 20, 5], vec![1, 3, 20, 17]]);
        let tall =
            vary!(taps in [vec![16, 2], vec![17, 2]]) * vary!(stride in [vec![1], vec![3, 2]]);
        cases.precommit("rows", vary!(pooling in POOLINGS) * narrow * (windows() + tall));
        let halves =
            point!(kind = Kind::F16) * vary!(shape in [vec![1, 37, 14, 37], vec![1, 16, 3, 4, 33]]);
        cases.precommit("halves", all() * halves * (windows() + point!(padding = vec![[4, 5]])));
        cases.precommit("nan", all() * point!(special = Some(f64::NAN)));
        let values =
            point!(kind = Kind::Qu8) + vary!(special in [f64::NAN, f64::NEG_INFINITY].map(Some));
        cases.precommit("indices", point!(indices = true) * layouts() * values);
        cases.random(|_| Params::any());
        cases.check("pytorch", against_pytorch);

        let large = || {
            let halving = point!(taps = vec![2], padding = vec![[0, 0]]);
            let images = point!(shape = vec![96, 64, 112, 112]) * layouts();
            vary!(pooling in [Max, Average])
                * images
                * (halving + vary!(stride in [vec![2], vec![1]]))
        };
        let global = || {
            let images = point!(pooling = Average, shape = vec![768, 2048, 7, 7]);
            images * point!(taps = vec![7], padding = vec![[0, 0]]) * layouts()
        };
        cases.benchmark(Mode::Nightly, "large", large());
        cases.benchmark(Mode::Nightly, "global", global());
        let bytes = point!(kind = Kind::Qu8, shape = vec![384, 64, 112, 112], strides = [Nhwc; 2]);
        cases.benchmark(Mode::Nightly, "bytes", bytes * vary!(pooling in [Max, Average]));
        let halves = Dataset::values("twice", [Kind::F16], |params: &mut Params, kind| {
            (params.kind, params.shape[0]) = (kind, 2 * params.shape[0]);
        });
        cases.benchmark(Mode::Nightly, "halves", (large() + global()) * halves);
    });
    registry.operator("max_unpool", set_up_unpool, |cases| {
        cases.precommit("layout", layouts() * vary!(kind in [Kind::F32, Kind::Qu8]));
        cases.random(|_| Params::any());
    });
    registry.check("pooling/refusals", refusals);
}

fn set_up(cpu: Cpu, params: &Params, env: &mut Env) -> Result<Trial> {
    let (&Params { kind, strides, .. }, operator) = (params, params.operator());
    let shape = pooled_shape(&operator, &params.shape).context("no window fits")?;
    let size = if kind == Kind::I8 { 127.0 } else { 6.0 };
    let input = params.scaled(Stored::random(env, kind, &params.shape, strides[0], size)?);
    let mut outputs = vec![params.scaled(Stored::stale(env, kind, &shape, strides[1], size)?)];
    if params.indices {
        outputs.push(Stored::stale(env, Kind::I64, &shape, strides[1], 1.0)?);
    }
    let operands = [vec![input.sprinkled(env, params.special)], vec![], outputs];
    Trial::new(cpu, &operator, operands, env, move |it| Ok(pool(&operator, &it[0], &shape)?.into()))
}

fn set_up_unpool(cpu: Cpu, params: &Params, env: &mut Env) -> Result<Trial> {
    let &Params { kind, strides, ref shape, .. } = params;
    let pooled = pooled_shape(&params.operator(), shape).context("no window fits")?;
    let places = shape.iter().product::<usize>() as i64;
    let indices = Array::from_fn(&pooled, |_| env.random.i64(-1..places) as f64);
    let inputs = vec![
        params.scaled(Stored::random(env, kind, &pooled, strides[0], 6.0)?),
        Stored::of(env, Kind::I32, &indices, strides[0])?,
    ];
    let output = params.scaled(Stored::stale(env, kind, shape, strides[1], 6.0)?);
    let (operator, shape) = (MaxUnpool::new(&shape[2..]), shape.clone());
    Trial::new(cpu, &operator, [inputs, vec![], vec![output]], env, move |sources| {
        let mut output = Array::from_fn(&shape, |_| Bounded::exact(0.0));
        let pairs = sources[1].values.iter().zip(&sources[0].values).filter(|it| *it.0 >= 0.0);
        pairs.for_each(|(&index, &value)| output.values[index as usize] = real(value));
        Ok(vec![output])
    })
}

/// Against what `bench/reference/pooling_fixtures.py` recorded.
fn against_pytorch(cpu: Cpu, env: &mut Env) -> Result<()> {
    let recorded = Recorded::parse(include_bytes!("../../../../fixtures/pooling.safetensors"))?;
    let names = ["max", "average", "average_with_padding", "l2"];
    for (layer, strides) in [("line", Nchw), ("plain", Nhwc), ("ceiling", Nchw), ("solid", Nhwc)] {
        for (function, pooling) in names.into_iter().zip(POOLINGS) {
            let name = |part| format!("{layer}.{function}.{part}");
            let sizes =
                |part| recorded.array(&name(part)).map(|it| it.map(|size| size as usize).values);
            let input = recorded.array(&format!("{layer}.input"))?;
            let params = Params {
                pooling,
                shape: input.shape.clone(),
                taps: sizes("kernel_size")?,
                stride: sizes("stride")?,
                dilation: sizes("dilation")?,
                padding: sizes("padding")?.into_iter().map(|padding| [padding; 2]).collect(),
                ceil_mode: sizes("ceil_mode")? == [1],
                ..Params::default()
            };
            let (operator, shape) = (params.operator(), recorded.array(&name("output"))?.shape);
            let mut expected =
                vec![recorded.expected(&name("output"), &pool(&operator, &input, &shape)?[0])?];
            let mut outputs = vec![Stored::stale(env, Kind::F32, &shape, strides, 1.0)?];
            if pooling == Pooling::Max {
                expected.push(recorded.array(&name("indices"))?.map(Bounded::exact));
                outputs.push(Stored::stale(env, Kind::I32, &shape, strides, 1.0)?);
            }
            let operands = [vec![Stored::of(env, Kind::F32, &input, strides)?], vec![], outputs];
            let mut trial =
                Trial::new(cpu, &operator, operands, env, move |_| Ok(expected.clone()))?;
            trial.run(env.scheduler())?;
            trial.check(env).with_context(|| name("output"))?;
        }
    }
    Ok(())
}

fn refusals(env: &mut Env) -> Result<()> {
    let (input, output) = (describe(&[1, 2, 6]), describe(&[1, 2, 3]));
    let validate = |pooling, taps: &[usize], sliding, outputs: &[_]| {
        Pool::new(pooling, taps, &[sliding]).validate(Signature::new(&[input], outputs))
    };
    let (two, indices) = (Sliding::new(2), output.with_data_type(DataType::I64));
    validate(Pooling::Max, &[2], two, &[output, indices])?;
    refuses(validate(Pooling::L2, &[2], two, &[output, indices]), "the number of outputs")?;
    refuses(validate(Pooling::Max, &[2], Sliding::new(0), &[output]), "the stride")?;
    refuses(validate(Pooling::Max, &[0], two, &[output]), "the kernel")?;
    refuses(validate(Pooling::Max, &[7], two, &[output]), "the padded input")?;
    refuses(validate(Pooling::Max, &[2, 2], two, &[output]), "the input")?;
    refuses(validate(Pooling::Max, &[3], two, &[output]), "the output")?;

    let mut single =
        |kind, value| Stored::of(env, kind, &Array::new(&[1, 1, 1], vec![value]), Nchw);
    let (inputs, output) =
        (vec![single(Kind::F32, 1.0)?, single(Kind::I64, 1.0)?], single(Kind::F32, 0.0)?);
    let operands = [inputs, vec![], vec![output]];
    let mut trial =
        Trial::new(Cpu::PORTABLE, &MaxUnpool::new(&[1]), operands, env, |_| Ok(vec![]))?;
    refuses(trial.run(env.scheduler()), "the indices")
}
