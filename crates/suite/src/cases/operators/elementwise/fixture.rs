//! One fixture for all element-wise operators.

use anyhow::Result;
use half::f16;
use windrow_core::Cpu;
use windrow_nn::elementwise::*;
use windrow_nn::{Activation, Operator};

use crate::bounded::Bounded;
use crate::env::Env;
use crate::reference::activation::activate;
use crate::reference::elementwise::{as_f32, binary, cast, classify, compare, unary};
use crate::tensors::{Array, Kind, Stored, Strides, Trial};

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Op {
    Activate(Activation),
    Unary(UnaryOp),
    Binary(BinaryOp),
    Compare(Comparison),
    Classify(Class),
    #[default]
    Select,
    Cast,
    Quantize,
    Dequantize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Values {
    /// Evenly spread, and small enough for every function to have a result.
    #[default]
    Spread,
    /// Of all magnitudes.
    Wide,
    /// Zeros, ties, infinities, NaN and their like.
    Edges,
    /// Every finite `f16` in turn.
    Halves,
    /// The second operand is this throughout.
    Right(i8),
}

#[derive(Debug, Default)]
pub(super) struct Params {
    pub(super) op: Op,
    /// What follows a binary operation.
    pub(super) fused: Option<Activation>,
    pub(super) kind: Kind,
    /// Those of the second operand and of the output, where they are not `kind`.
    pub(super) right: Option<Kind>,
    pub(super) to: Option<Kind>,
    pub(super) shape: Vec<usize>,
    /// Each bit is an axis, from the last, along which the second operand repeats.
    pub(super) repeats: usize,
    /// Whether the first operand repeats along the others.
    pub(super) outer: bool,
    /// Those of the first operand, and of all others.
    pub(super) strides: [Strides; 2],
    pub(super) values: Values,
    /// Whether all codes have one scale and zero point.
    pub(super) alike: bool,
    /// The axis along which the scales of the codes vary.
    pub(super) channels: Option<usize>,
}

const EDGES: [f64; 16] = [
    0.0,
    0.5,
    1.0,
    1.5,
    2.0,
    2.5,
    3.0,
    0.499_999_97,
    88.5,
    103.0,
    8_388_607.5,
    1e-40,
    1e-20,
    3e9,
    f64::INFINITY,
    f64::NAN,
];

impl Params {
    /// Integers are large enough for the narrow ones to wrap.
    fn size(&self) -> f32 {
        if self.plain().is_some_and(|it| !it.is_float()) { 100.0 } else { 4.0 }
    }

    fn plain(&self) -> Option<windrow_core::DataType> {
        (!Kind::REAL.contains(&self.kind)).then_some(self.kind.data_type())
    }

    /// The shape with 1 in the axes of `repeats`. Those in front are left out.
    fn reduced(&self, repeats: usize) -> Vec<usize> {
        let repeated = |axis: usize| repeats >> (self.shape.len() - 1 - axis) & 1 == 1;
        let axes = (0..self.shape.len()).skip_while(|&axis| repeated(axis));
        axes.map(|axis| if repeated(axis) { 1 } else { self.shape[axis] }).collect()
    }

    fn scaled(&self, stored: Stored, env: &mut Env) -> Stored {
        let (scale, zero_point) = stored.info().quantization().of_channel(0);
        match self.channels {
            _ if !stored.info().is_quantized() => stored,
            Some(axis) => {
                let scales =
                    env.uniform(self.shape[axis], 1.0).into_iter().map(|it| scale * it.exp2());
                let zeros = (0..self.shape[axis]).map(|_| zero_point + env.random.i32(-9..9));
                stored.per_channel(axis, scales.collect(), zeros.collect())
            }
            None if self.alike => stored.quantized(1.0 / 32.0, 100),
            None => stored,
        }
    }

    fn input(&self, env: &mut Env, kind: Kind, shape: &[usize], place: usize) -> Result<Stored> {
        let mut stored = Stored::random(env, kind, shape, self.strides[place], self.size())?;
        let random = &mut env.random;
        let signed = |size: f64, negative: bool| if negative { -size } else { size };
        // References compute in `f64`, which cannot hold the greatest integers of 64 bits.
        let most =
            if matches!(kind, Kind::I64 | Kind::U64) { 2f64.powi(53) } else { f64::INFINITY };
        let edges = EDGES.map(|edge| edge.clamp(0.0, most));
        match self.values {
            Values::Wide => stored
                .fill((0..).map(|_| signed((random.f64() * 40.0 - 30.0).exp2(), random.bool()))),
            Values::Edges => stored
                .fill((0..).map(|_| signed(edges[random.usize(..edges.len())], random.bool()))),
            Values::Halves => {
                let all = (0..=u16::MAX).map(f16::from_bits).filter(|half| half.is_finite());
                stored.fill(all.map(f64::from).cycle());
            }
            Values::Right(value) if place == 1 => stored.fill(std::iter::repeat(value.into())),
            _ => {}
        }
        Ok(self.scaled(stored, env))
    }
}

/// The result for one value of each operand.
type Each = Box<dyn Fn(&[f64]) -> Result<Bounded>>;

pub(super) fn set_up(cpu: Cpu, params: &Params, env: &mut Env) -> Result<Trial> {
    let &Params { op, kind, ref shape, repeats, .. } = params;
    let (plain, to) = (params.plain(), params.to.unwrap_or(kind));
    let activation = params.fused.unwrap_or(Activation::Identity);
    let seen = move |x: f64| if plain.is_some() { x } else { as_f32(x) };
    let read = move |x: f64| Bounded::exact(x).widened((seen(x) - x).abs().max(0.0));
    let (operator, each): (Box<dyn Operator>, Each) = match op {
        Op::Activate(it) => {
            (Box::new(Activate::new(it)), Box::new(move |x| activate(it, read(x[0]))))
        }
        Op::Unary(op) => (Box::new(Unary::new(op)), Box::new(move |x| unary(op, x[0], plain))),
        Op::Binary(op) => (
            Box::new(Binary::new(op).activated(activation)),
            Box::new(move |x| activate(activation, binary(op, x[0], x[1], plain)?)),
        ),
        Op::Compare(it) => (
            Box::new(Compare::new(it)),
            Box::new(move |x| compare(it, seen(x[0]), seen(x[1])).map(Bounded::exact)),
        ),
        Op::Classify(it) => {
            (Box::new(Classify::new(it)), Box::new(move |x| classify(it, x[0]).map(Bounded::exact)))
        }
        Op::Select => (
            Box::new(Select::new()),
            Box::new(move |x| Ok(read(if x[0] != 0.0 { x[1] } else { x[2] }))),
        ),
        Op::Cast => (
            Box::new(Cast::new(to.data_type())),
            Box::new(move |x| Ok(cast(x[0], kind.data_type(), to.data_type()))),
        ),
        Op::Quantize => {
            (Box::new(Quantize::new(to.data_type())), Box::new(move |x| Ok(read(x[0]))))
        }
        Op::Dequantize => (Box::new(Dequantize::new()), Box::new(move |x| Ok(read(x[0])))),
    };

    let mut inputs = Vec::new();
    if let Op::Select = op {
        inputs.push(Stored::random(env, Kind::Bool, shape, params.strides[1], 1.0)?);
    }
    let paired = matches!(op, Op::Binary(_) | Op::Compare(_) | Op::Select);
    inputs.push(params.input(
        env,
        kind,
        &params.reduced(if paired && params.outer { !repeats } else { 0 }),
        0,
    )?);
    if paired {
        inputs.push(params.input(
            env,
            params.right.unwrap_or(kind),
            &params.reduced(repeats),
            1,
        )?);
    }
    let to = if let Op::Compare(_) | Op::Classify(_) = op { Kind::Bool } else { to };
    let output = Stored::stale(env, to, shape, params.strides[1], 5.0)?;
    let (outputs, shape) = (vec![params.scaled(output, env)], shape.clone());
    Trial::new(cpu, &*operator, [inputs, vec![], outputs], env, move |sources| {
        let at = |index: Vec<usize>| {
            each(&sources.iter().map(|it| *it.broadcast(&index)).collect::<Vec<_>>())
        };
        Ok(vec![Array::new(&shape, Array::indices(&shape).map(at).collect::<Result<_>>()?)])
    })
}
