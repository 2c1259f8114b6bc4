//! Tests of values, which give `bool`.

use windrow_core::{
    Cpu, DataType, Element, Error, Quantization, TensorInfo, TensorView, TensorViewMut, TypeSet,
};

use super::operands::{NUMBERS_AND_BOOL, broadcast, is_real, schema};
use super::slices;
use crate::number::with_integer;
use crate::operator::{
    BackEnds, Definition, Infos, Machine, Operands, Routine, Schema, Slot, expect, types,
};
use crate::transfer::same_meaning;
use crate::transfer::shared::{Cell, Cells};

/// A relation of two values. Only `NotEqual` holds if either is NaN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    /// Bit `2a + b` says whether it holds for two `bool`.
    fn truth_table(self) -> u8 {
        match self {
            Self::Equal => 0b1001,
            Self::NotEqual => 0b0110,
            Self::Less => 0b0010,
            Self::LessOrEqual => 0b1011,
            Self::Greater => 0b0100,
            Self::GreaterOrEqual => 0b1101,
        }
    }

    fn on<T: Element + PartialOrd>(self, cpu: Cpu, cell: Cell<'_, 2>) -> Result<(), Error> {
        self.by_key(cpu, cell, |value: T| (value, true))
    }

    /// Floats of 16 bits are compared as signs and magnitudes, of which NaN has the greatest.
    fn on_halves(self, cpu: Cpu, cell: Cell<'_, 2>, infinity: i16) -> Result<(), Error> {
        self.by_key(cpu, cell, move |bits: i16| {
            let (magnitude, sign) = (bits & i16::MAX, bits >> 15);
            ((magnitude ^ sign).wrapping_sub(sign), magnitude <= infinity)
        })
    }

    /// `key` gives what stands for a value in the comparison, and whether it is in order at all.
    fn by_key<T: Element + PartialOrd>(
        self,
        cpu: Cpu,
        mut cell: Cell<'_, 2>,
        key: impl Fn(T) -> (T, bool) + Copy,
    ) -> Result<(), Error> {
        if let Self::Greater | Self::GreaterOrEqual = self {
            cell.sources.reverse();
        }
        let flip = self == Self::NotEqual;
        macro_rules! holds {
            ($relation:tt, $flip:expr) => {
                slices::zip(cpu, cell, move |a: T, b: T| {
                    let (a, b) = (key(a), key(b));
                    u8::from(((a.0 $relation b.0) & a.1 & b.1) != $flip)
                })
            };
        }
        match self {
            Self::Equal | Self::NotEqual => holds!(==, flip),
            Self::Less | Self::Greater => holds!(<, false),
            _ => holds!(<=, false),
        }
    }
}

/// Compares two tensors, which are broadcast by NumPy's rule.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Compare {
    /// What the left must be to the right.
    pub comparison: Comparison,
}

impl Compare {
    /// Says where `comparison` holds.
    pub fn new(comparison: Comparison) -> Self {
        Self { comparison }
    }
}

/// The type that two tensors are compared in. Codes of one meaning are in the order of their values.
fn common_type(left: &TensorInfo<'_>, right: &TensorInfo<'_>) -> DataType {
    if is_real(left) && !same_meaning(left, right) { DataType::F32 } else { left.data_type() }
}

fn cells(left: &TensorInfo<'_>, right: &TensorInfo<'_>) -> Cells {
    let (buffers, size) = (3, common_type(left, right).size());
    if same_meaning(left, right) {
        Cells::Sliced { buffers, size }
    } else {
        Cells::Staged { buffers, size }
    }
}

impl Definition for Compare {
    const SCHEMA: Schema = schema(
        "Compare",
        "Says where one tensor is equal to, less than or greater than another.",
        [
            &[
                Slot::new("the left input", "any", NUMBERS_AND_BOOL),
                Slot::new("the right input", "any", NUMBERS_AND_BOOL),
            ],
            &[Slot::new("the output", "both, broadcast", types::BOOL)],
        ],
        BackEnds::Portable,
    );

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let (left, right) = (inputs.at(0)?, inputs.at(1)?);
        expect::same_kind("the right input", &right, &left)?;
        let named = [("the left input", &left), ("the right input", &right)];
        broadcast(&left.with_data_type(DataType::Bool), &named)
    }
}

impl Routine for Compare {
    fn workspace_size(
        &self,
        _: Cpu,
        operands: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let cells = cells(&operands.inputs.at(0)?, &operands.inputs.at(1)?);
        cells.workspace_size(operands.outputs.at(0)?.elements(), threads)
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (cpu, mut sources) = (machine.cpu, [inputs[0], inputs[1]]);
        let (common, comparison) = (common_type(&inputs[0], &inputs[1]), self.comparison);
        let bits = if common.is_float() && common.size() == 2 { DataType::I16 } else { common };
        if !bits.is_float() {
            for source in &mut sources {
                *source = source.reinterpret(bits, Quantization::None)?;
            }
        }
        cells(&inputs[0], &inputs[1]).zip(machine, sources, outputs[0].reborrow(), &|cell| {
            match common {
                DataType::F32 => comparison.on::<f32>(cpu, cell),
                DataType::F16 => comparison.on_halves(cpu, cell, 0x7c00),
                DataType::Bf16 => comparison.on_halves(cpu, cell, 0x7f80),
                DataType::F64 => comparison.on::<f64>(cpu, cell),
                DataType::Bool => slices::zip(cpu, cell, |a: u8, b: u8| {
                    comparison.truth_table() >> (2 * a.min(1) + b.min(1)) & 1
                }),
                _ => with_integer!(common, T => comparison.on::<T>(cpu, cell)),
            }
        })
    }
}

/// A kind of floating-point value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Class {
    /// Not a number.
    Nan,
    /// Either infinity.
    Infinite,
    /// +∞.
    PositiveInfinity,
    /// −∞.
    NegativeInfinity,
    /// Neither NaN nor infinite.
    Finite,
}

impl Class {
    #[inline]
    fn has(self, x: f64) -> bool {
        match self {
            Self::Nan => x.is_nan(),
            Self::Infinite => x.is_infinite(),
            Self::PositiveInfinity => x == f64::INFINITY,
            Self::NegativeInfinity => x == f64::NEG_INFINITY,
            Self::Finite => x.is_finite(),
        }
    }
}

/// Says which values are of a [`Class`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Classify {
    /// What to look for.
    pub class: Class,
}

impl Classify {
    const CELLS: Cells = Cells::Staged { buffers: 2, size: size_of::<f64>() };

    /// Looks for `class`.
    pub fn new(class: Class) -> Self {
        Self { class }
    }
}

impl Definition for Classify {
    const SCHEMA: Schema = schema(
        "Classify",
        "Says which values are NaN, infinite or finite.",
        [
            &[Slot::new("the input", "any", types::FLOATS.and(TypeSet::plain(&[DataType::F64])))],
            &[Slot::new("the output", "the input's", types::BOOL)],
        ],
        BackEnds::Portable,
    );

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let input = inputs.at(0)?;
        Ok(input.with_data_type(DataType::Bool).ordered_like(&input))
    }
}

impl Routine for Classify {
    fn workspace_size(
        &self,
        _: Cpu,
        operands: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        Self::CELLS.workspace_size(operands.outputs.at(0)?.elements(), threads)
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (cpu, class) = (machine.cpu, self.class);
        let (input, output) = (inputs[0], outputs[0].reborrow());
        Self::CELLS.zip(machine, [input], output, &|cell| match input.data_type() {
            DataType::F64 => slices::map(cpu, cell, move |x| u8::from(class.has(x))),
            _ => slices::map(cpu, cell, move |x: f32| u8::from(class.has(x.into()))),
        })
    }
}
