//! Elementary functions of one value.

use std::f64::consts::FRAC_2_SQRT_PI;

use windrow_core::{Cpu, DataType, Error, TensorInfo, TensorView, TensorViewMut, TypeSet};
use windrow_kernels::{self as kernels, Activation, Calculate, Function};

use super::activate::{activate, cost};
use super::operands::{NUMBERS_AND_BOOL, is_real, schema};
use super::slices;
use crate::number::{Number, with_integer};
use crate::operator::{
    BackEnds, Definition, Infos, Machine, Operands, Routine, Schema, Slot, expect, types,
};
use crate::transfer::shared::{Cell, Cells};
use crate::transfer::table::{Cost, Mapping};

/// A function of one value. All but `Not` take floats and quantised types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnaryOp {
    /// `−x`. It also takes integers, which wrap.
    Neg,
    /// `|x|`. It also takes integers, which wrap.
    Abs,
    /// −1, 0 or 1. It also takes integers.
    Sign,
    /// The opposite of a `bool`, or of each bit of an integer.
    Not,
    /// `1 ÷ x`.
    Reciprocal,
    /// `√x`.
    Sqrt,
    /// `1 ÷ √x`.
    Rsqrt,
    /// `eˣ`.
    Exp,
    /// The natural logarithm.
    Log,
    /// `eˣ − 1`, which keeps its digits near zero.
    ExpMinusOne,
    /// `ln(1 + x)`, likewise.
    LogOnePlus,
    /// The error function.
    Erf,
    /// Rounds down.
    Floor,
    /// Rounds up.
    Ceil,
    /// Rounds to the nearest, ties to even.
    Round,
    /// Rounds towards zero.
    Trunc,
    /// The sine.
    Sin,
    /// The cosine.
    Cos,
    /// The tangent.
    Tan,
    /// The inverse sine.
    Asin,
    /// The inverse cosine.
    Acos,
    /// The inverse tangent.
    Atan,
    /// The hyperbolic sine.
    Sinh,
    /// The hyperbolic cosine.
    Cosh,
    /// The hyperbolic tangent.
    Tanh,
    /// The inverse hyperbolic sine.
    Asinh,
    /// The inverse hyperbolic cosine.
    Acosh,
    /// The inverse hyperbolic tangent.
    Atanh,
}

/// The kernel that has a function.
enum Vectors {
    Calculate(Function),
    Activate(Activation),
}

impl UnaryOp {
    fn types(self) -> TypeSet {
        match self {
            Self::Neg | Self::Abs | Self::Sign => types::NUMBERS,
            Self::Not => types::INTEGERS.and(types::BOOL),
            _ => types::REAL.and(TypeSet::plain(&[DataType::F64])),
        }
    }

    fn vectors(self, input: &TensorInfo<'_>) -> Option<Vectors> {
        let vectors = match self {
            _ if !is_real(input) => return None,
            Self::Neg => Vectors::Calculate(Function::Neg),
            Self::Abs => Vectors::Activate(Activation::Abs),
            Self::Sign => Vectors::Calculate(Function::Sign),
            Self::Reciprocal => Vectors::Calculate(Function::Reciprocal),
            Self::Sqrt => Vectors::Activate(Activation::Sqrt),
            Self::Rsqrt => Vectors::Calculate(Function::Rsqrt),
            Self::Exp => Vectors::Calculate(Function::Exp),
            Self::Log => Vectors::Calculate(Function::Log),
            Self::Erf => Vectors::Calculate(Function::Erf),
            Self::Floor => Vectors::Calculate(Function::Floor),
            Self::Ceil => Vectors::Calculate(Function::Ceil),
            Self::Round => Vectors::Calculate(Function::Round),
            Self::Trunc => Vectors::Calculate(Function::Trunc),
            Self::Tanh => Vectors::Activate(Activation::Tanh),
            _ => return None,
        };
        Some(vectors)
    }

    fn of_real(self, x: f64) -> f64 {
        match self {
            Self::Neg => -x,
            Self::Abs => x.abs(),
            Self::Sign if x == 0.0 => x,
            Self::Sign => x.signum(),
            Self::Not => (x == 0.0).into(),
            Self::Reciprocal => x.recip(),
            Self::Sqrt => x.sqrt(),
            Self::Rsqrt => x.sqrt().recip(),
            Self::Exp => x.exp(),
            Self::Log => x.ln(),
            Self::ExpMinusOne => x.exp_m1(),
            Self::LogOnePlus => x.ln_1p(),
            Self::Erf => erf(x),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil(),
            Self::Round => x.round_ties_even(),
            Self::Trunc => x.trunc(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Asin => x.asin(),
            Self::Acos => x.acos(),
            Self::Atan => x.atan(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Tanh => x.tanh(),
            Self::Asinh => x.asinh(),
            Self::Acosh => x.acosh(),
            Self::Atanh => x.atanh(),
        }
    }

    fn on_integers<T: Number>(self, cpu: Cpu, cell: Cell<'_, 1>) -> Result<(), Error> {
        slices::map(cpu, cell, move |x: T| {
            let x = x.to_integer();
            T::from_integer(match self {
                Self::Neg => -x,
                Self::Abs => x.abs(),
                Self::Sign => x.signum(),
                _ => !x,
            })
        })
    }
}

/// By the series whose terms all have one sign, so that nothing cancels.
fn erf(x: f64) -> f64 {
    if x.abs() > 6.0 {
        return x.signum();
    }
    let (mut term, mut sum, mut odd) = (x, x, 1.0);
    while term.abs() > sum.abs() * f64::EPSILON {
        odd += 2.0;
        term *= 2.0 * x * x / odd;
        sum += term;
    }
    (FRAC_2_SQRT_PI * (-x * x).exp() * sum).clamp(-1.0, 1.0)
}

/// Applies a [`UnaryOp`] to each value.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Unary {
    /// The function.
    pub op: UnaryOp,
}

impl Unary {
    /// Applies `op`.
    pub fn new(op: UnaryOp) -> Self {
        Self { op }
    }

    fn mapping(self, input: &TensorInfo<'_>) -> Mapping {
        use Function::{Erf, Exp, Log};
        let staged = |size| Cells::Staged { buffers: 2, size };
        let (cells, cost) = match self.op.vectors(input) {
            Some(Vectors::Activate(activation)) => (Cells::Direct, cost(activation)),
            Some(Vectors::Calculate(Exp | Log | Erf)) => (Cells::Direct, Cost::Series),
            Some(Vectors::Calculate(_)) => (Cells::Direct, Cost::Low),
            None if is_real(input) => (staged(size_of::<f64>()), Cost::Call),
            None => (staged(input.data_type().size()), Cost::Low),
        };
        Mapping { cells, cost }
    }
}

impl Definition for Unary {
    const SCHEMA: Schema = schema(
        "Unary",
        "Negates, rounds, inverts or applies an elementary function to each value.",
        [
            &[Slot::new("the input", "any", NUMBERS_AND_BOOL)],
            &[Slot::new("the output", "the input's", NUMBERS_AND_BOOL)],
        ],
        BackEnds::Vectors,
    );

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let input = inputs.at(0)?;
        expect::types("the input", &input, self.op.types())?;
        Ok(input.ordered_like(&input))
    }
}

impl Routine for Unary {
    fn workspace_size(
        &self,
        cpu: Cpu,
        Operands { inputs, outputs, .. }: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let input = inputs.at(0)?;
        self.mapping(&input).workspace_size(cpu, [&input, &outputs.at(0)?], threads)
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (cpu, input, output) = (machine.cpu, inputs[0], outputs[0].reborrow());
        let (mapping, data_type) = (self.mapping(&input), input.data_type());
        match self.op.vectors(&input) {
            Some(Vectors::Calculate(function)) => {
                let kernel = Calculate::select(cpu);
                mapping.run(machine, input, output, &|cell| calculate(kernel, function, cell))
            }
            Some(Vectors::Activate(activation)) => {
                let kernel = kernels::Activate::select(cpu);
                mapping.run(machine, input, output, &|cell| activate(kernel, activation, cell))
            }
            None => mapping.run(machine, input, output, &|cell| match data_type {
                DataType::Bool => slices::map(cpu, cell, |x: u8| u8::from(x == 0)),
                _ if data_type.is_float() || input.is_quantized() => {
                    slices::map(cpu, cell, |x| self.op.of_real(x))
                }
                _ => with_integer!(data_type, T => self.op.on_integers::<T>(cpu, cell)),
            }),
        }
    }
}

pub(super) fn calculate(
    kernel: Calculate,
    function: Function,
    Cell { sources: [source], mut target, stores, .. }: Cell<'_, 1>,
) -> Result<(), Error> {
    target.zip_planes([&source], &|[from], to| kernel.unary(function, from, to, stores))
}
