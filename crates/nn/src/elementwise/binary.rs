//! Arithmetic, logic and bitwise operations on two tensors.

use windrow_core::{Cpu, DataType, Error, TensorInfo, TensorView, TensorViewMut, TypeSet};
use windrow_kernels::{self as kernels, Activation, Calculate, Function, Operation, Stores};

use super::activate::activate;
use super::operands::{NUMBERS_AND_BOOL, broadcast, is_real, schema};
use super::slices;
use super::unary::calculate;
use crate::number::{Number, with_integer};
use crate::operator::{
    BackEnds, Definition, Infos, Machine, Operands, Routine, Schema, Slot, expect, types,
};
use crate::transfer::table::Mapping;
use crate::transfer::{self, shared::Cell, shared::Cells};

/// A function of two values, `a` and `b`. Integers wrap, and dividing one by zero gives zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BinaryOp {
    /// `a + b`.
    Add,
    /// `a − b`.
    Sub,
    /// `a × b`.
    Mul,
    /// `a ÷ b`, which integers round towards zero.
    Div,
    /// `a` to the power `b`, which may be of any type. Integers round towards zero.
    Pow,
    /// The smaller, or NaN if either is.
    Min,
    /// The larger, or NaN if either is.
    Max,
    /// The remainder that has the sign of `b`, as Python's `%` does.
    Mod,
    /// The remainder that has the sign of `a`, as Rust's `%` and C's `fmod` do.
    Rem,
    /// `(a − b)²`.
    SquaredDifference,
    /// The parametric ReLU: `a × b` where `a` is below zero, and otherwise `a`.
    Prelu,
    /// Both, of `bool` or of each bit of integers.
    And,
    /// Either or both, of the same.
    Or,
    /// Just one, of the same.
    Xor,
    /// Shifts an integer up by `b` bits. A negative `b` shifts all bits out.
    ShiftLeft,
    /// The same downwards. A signed integer keeps its sign.
    ShiftRight,
}

impl BinaryOp {
    fn types(self) -> TypeSet {
        match self {
            Self::And | Self::Or | Self::Xor => types::INTEGERS.and(types::BOOL),
            Self::ShiftLeft | Self::ShiftRight => types::INTEGERS,
            _ => types::NUMBERS,
        }
    }

    fn in_vectors(self) -> Option<Operation> {
        Some(match self {
            Self::Add => Operation::Add,
            Self::Sub => Operation::Sub,
            Self::Mul => Operation::Mul,
            Self::Div => Operation::Div,
            Self::Min => Operation::Min,
            Self::Max => Operation::Max,
            Self::SquaredDifference => Operation::SquaredDifference,
            Self::Prelu => Operation::Prelu,
            _ => return None,
        })
    }

    pub(crate) fn of_reals(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Pow => a.powf(b),
            Self::Min | Self::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Mod => match a % b {
                0.0 => 0f64.copysign(b),
                rest if (rest < 0.0) != (b < 0.0) => rest + b,
                rest => rest,
            },
            Self::Rem => a % b,
            Self::SquaredDifference => (a - b) * (a - b),
            Self::Prelu if a < 0.0 => a * b,
            Self::Prelu => a,
            Self::And | Self::Or | Self::Xor | Self::ShiftLeft | Self::ShiftRight => f64::NAN,
        }
    }

    /// The low bits are right for any narrower type.
    #[inline(always)]
    pub(crate) fn of_integers(self, a: i128, b: i128) -> i128 {
        let shift = || if (0..64).contains(&b) { b } else { 64 };
        match self {
            Self::Add => a.wrapping_add(b),
            Self::Sub => a.wrapping_sub(b),
            Self::Mul => a.wrapping_mul(b),
            Self::Div => a.checked_div(b).unwrap_or(0),
            Self::Pow => power(a, b),
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Mod => match a.checked_rem(b).unwrap_or(0) {
                rest if rest != 0 && (rest < 0) != (b < 0) => rest + b,
                rest => rest,
            },
            Self::Rem => a.checked_rem(b).unwrap_or(0),
            Self::SquaredDifference => (a - b).wrapping_mul(a - b),
            Self::Prelu if a < 0 => a.wrapping_mul(b),
            Self::Prelu => a,
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::ShiftLeft => a << shift(),
            Self::ShiftRight => a >> shift(),
        }
    }

    fn on_integers<T: Number>(self, cpu: Cpu, cell: Cell<'_, 2>) -> Result<(), Error> {
        // The cheap ones each get a loop, in which the compiler sees that narrow lanes will do.
        macro_rules! loops {
            ($($op:ident),*) => {
                match self {
                    $(Self::$op => slices::zip(cpu, cell, |a: T, b: T| {
                        T::from_integer(Self::$op.of_integers(a.to_integer(), b.to_integer()))
                    }),)*
                    _ => slices::zip(cpu, cell, |a: T, b: T| {
                        T::from_integer(self.of_any_integers(a.to_integer(), b.to_integer()))
                    }),
                }
            };
        }
        if self == Self::Pow && cell.sources[1].type_set() != cell.sources[0].type_set() {
            return slices::zip(cpu, cell, |a: T, b: f64| match b.fract() {
                0.0 => T::from_integer(power(a.to_integer(), b as i128)),
                _ => T::from_real(a.to_real().powf(b)),
            });
        }
        loops!(Add, Sub, Mul, Min, Max, And, Or, Xor)
    }

    #[inline(never)]
    fn of_any_integers(self, a: i128, b: i128) -> i128 {
        self.of_integers(a, b)
    }

    fn on_bools(self, cpu: Cpu, cell: Cell<'_, 2>) -> Result<(), Error> {
        // The three differ only in how many true operands they ask for.
        let (least, most) = match self {
            Self::And => (2, 2),
            Self::Or => (1, 2),
            _ => (1, 1),
        };
        slices::zip(cpu, cell, move |a: u8, b: u8| {
            let count = a.min(1) + b.min(1);
            u8::from(count >= least) & u8::from(count <= most)
        })
    }
}

fn power(base: i128, exponent: i128) -> i128 {
    if exponent < 0 && base.abs() != 1 {
        return 0;
    }
    let (mut result, mut square, mut rest) = (1u64, base as u64, exponent.unsigned_abs());
    while rest > 0 {
        result = if rest % 2 == 1 { result.wrapping_mul(square) } else { result };
        (square, rest) = (square.wrapping_mul(square), rest / 2);
    }
    result.into()
}

/// Applies a [`BinaryOp`] to two tensors, which are broadcast by NumPy's rule.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Binary {
    /// The function.
    pub op: BinaryOp,
    /// What is applied to its results. Plain integers, `bool` and `f64` take only the identity.
    pub activation: Activation,
}

impl Binary {
    /// Applies `op`.
    pub fn new(op: BinaryOp) -> Self {
        Self { op, activation: Activation::Identity }
    }

    /// The same, followed by `activation`.
    #[must_use]
    pub fn activated(self, activation: Activation) -> Self {
        Self { activation, ..self }
    }

    fn cells(self, left: &TensorInfo<'_>) -> Cells {
        match (is_real(left), self.op.in_vectors()) {
            (true, Some(_)) => Cells::Direct,
            (true, None) => Cells::Staged { buffers: 4, size: size_of::<f64>() },
            _ if self.op == BinaryOp::Pow => Cells::Staged { buffers: 3, size: size_of::<f64>() },
            _ => Cells::Sliced { buffers: 3, size: left.data_type().size() },
        }
    }

    /// The one exponent of a power that needs no activation after it.
    fn sole_exponent(self, cpu: Cpu, inputs: &[TensorView<'_>]) -> Result<Option<f64>, Error> {
        let plain = self.op == BinaryOp::Pow && self.activation == Activation::Identity;
        if !(plain && is_real(&inputs[0]) && inputs[1].elements() == 1) {
            return Ok(None);
        }
        Ok(Some(transfer::read(cpu, inputs[1], &mut [0.0])?[0]))
    }

    fn on_reals(self, cpu: Cpu, mut cell: Cell<'_, 2>) -> Result<(), Error> {
        match self.op.in_vectors() {
            Some(operation) => {
                let (kernel, stores) = (Calculate::select(cpu), cell.stores);
                cell.target.zip_planes(cell.sources.each_ref(), &|inputs, output| {
                    kernel.binary(operation, self.activation, inputs, output, stores)
                })
            }
            None if self.activation == Activation::Identity => {
                slices::zip(cpu, cell, |a, b| self.op.of_reals(a, b))
            }
            None => {
                let Cell { sources, target, mut scratch, stores } = cell;
                let values = scratch.take::<f32>(target.elements())?;
                let mut results = TensorViewMut::dense(values, *target.shape())?;
                let first = Cell {
                    sources,
                    target: results.reborrow(),
                    scratch: scratch.reborrow(),
                    stores: Stores::Cached,
                };
                Self::new(self.op).on_reals(cpu, first)?;
                let second = Cell { sources: [results.as_view()], target, scratch, stores };
                activate(kernels::Activate::select(cpu), self.activation, second)
            }
        }
    }
}

impl Definition for Binary {
    const SCHEMA: Schema = schema(
        "Binary",
        "Arithmetic, parametric ReLU, logic and bitwise operations, with a fused activation.",
        [
            &[
                Slot::new("the left input", "any", NUMBERS_AND_BOOL),
                Slot::new("the right input", "any", NUMBERS_AND_BOOL),
            ],
            &[Slot::new("the output", "both, broadcast", NUMBERS_AND_BOOL)],
        ],
        BackEnds::Vectors,
    );

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let (left, right) = (inputs.at(0)?, inputs.at(1)?);
        expect::types("the left input", &left, self.op.types())?;
        match self.op {
            BinaryOp::Pow => expect::types("the right input", &right, types::NUMBERS)?,
            _ => expect::same_kind("the right input", &right, &left)?,
        }
        self.activation.check()?;
        if self.activation != Activation::Identity && !is_real(&left) {
            return Err(Error::unmet(
                "the activation",
                "be the identity on integers, bool and f64",
            ));
        }
        broadcast(&left, &[("the left input", &left), ("the right input", &right)])
    }
}

impl Routine for Binary {
    fn workspace_size(
        &self,
        _: Cpu,
        operands: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let elements = operands.outputs.at(0)?.elements();
        self.cells(&operands.inputs.at(0)?).workspace_size(elements, threads)
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (cpu, left, output) = (machine.cpu, inputs[0], outputs[0].reborrow());
        // Networks spell squares and cubes as powers.
        match self.sole_exponent(cpu, inputs)? {
            Some(2.0) => Mapping::CHEAP.run(machine, left, output, &|cell| {
                activate(kernels::Activate::select(cpu), Activation::Square, cell)
            }),
            Some(3.0) => Mapping::CHEAP.run(machine, left, output, &|cell| {
                calculate(Calculate::select(cpu), Function::Cube, cell)
            }),
            _ => self.cells(&left).zip(machine, [left, inputs[1]], output, &|cell| match left
                .data_type()
            {
                _ if is_real(&left) => self.on_reals(cpu, cell),
                DataType::F64 => slices::zip(cpu, cell, |a, b| self.op.of_reals(a, b)),
                DataType::Bool => self.op.on_bools(cpu, cell),
                data_type => with_integer!(data_type, T => self.op.on_integers::<T>(cpu, cell)),
            }),
        }
    }

    fn can_update(&self) -> bool {
        self.op.in_vectors().is_some()
    }

    fn update(
        &self,
        values: TensorViewMut<'_>,
        others: &[TensorView<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let operation = self.op.in_vectors().ok_or(Error::unmet("the operator", "run in place"))?;
        let kernel = Calculate::select(machine.cpu);
        Cells::Direct.zip(machine, [others[0]], values, &|mut cell| {
            let sources = cell.sources.each_ref();
            cell.target.zip_planes(sources, &|[other], values| {
                kernel.update(operation, self.activation, values, other)
            })
        })
    }
}
