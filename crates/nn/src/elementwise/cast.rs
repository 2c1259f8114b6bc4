//! Changes of type.

use windrow_core::{DataType, Error, TensorInfo, TensorView, TensorViewMut, TypeSet};
use windrow_kernels::Transfer;

use super::operands::schema;
use crate::operator::{BackEnds, Definition, Infos, Machine, Routine, Schema, Slot, expect, types};
use crate::transfer::exact::{self, Narrowing};
use crate::transfer::shared::{self, Cell};
use crate::transfer::table::Mapping;

const PLAIN: TypeSet = TypeSet::plain(DataType::ALL);
const CODES: TypeSet = types::QUANTIZED.and(TypeSet::quantized(&[DataType::U16, DataType::I32]));
const FLOATS: TypeSet = types::FLOATS.and(TypeSet::plain(&[DataType::F64]));

/// Converts values to another plain type, as Rust's `as` does.
///
/// A float that becomes an integer is cut towards zero and saturates, and NaN gives zero. An integer
/// that becomes a narrower one wraps. Whatever is not zero is true.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Cast {
    /// The type of the output.
    pub to: DataType,
}

impl Cast {
    /// Converts `to` a type.
    pub fn new(to: DataType) -> Self {
        Self { to }
    }
}

impl Definition for Cast {
    const SCHEMA: Schema = schema(
        "Cast",
        "Converts values to another plain type.",
        [&[Slot::new("the input", "any", PLAIN)], &[Slot::new("the output", "the input's", PLAIN)]],
        BackEnds::Vectors,
    );

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let input = inputs.at(0)?;
        Ok(input.with_data_type(self.to).ordered_like(&input))
    }

    fn check_output(
        &self,
        argument: &'static str,
        found: &TensorInfo<'_>,
        inferred: &TensorInfo<'_>,
    ) -> Result<(), Error> {
        expect::shape(argument, found, inferred.shape())?;
        expect::types(argument, found, inferred.type_set())
    }
}

impl Routine for Cast {
    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (input, output) = (inputs[0], outputs[0].reborrow());
        // A copy differs only in how it makes integers.
        if self.to.is_float() || self.to == input.data_type() {
            return shared::copy(machine, input, output);
        }
        let (kernel, fits_f32) =
            (Transfer::select(machine.cpu), types::FLOATS.contains(input.type_set()));
        Mapping::CHEAP.run(
            machine,
            input,
            output,
            &|Cell { sources: [source], mut target, stores, .. }| {
                if !(fits_f32 && self.to == DataType::I32) {
                    return exact::convert(source, target, Narrowing::Cast);
                }
                target.zip_planes([&source], &|[from], to| kernel.truncate(from, to, stores))
            },
        )
    }
}

/// Turns real values into codes: divides by the scale, rounds to the nearest even, adds the zero
/// point and saturates. NaN gives the zero point.
///
/// The scales are those of the output's description. The inferred one has a scale of 1, which the
/// caller replaces.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Quantize {
    /// The type of the codes.
    pub to: DataType,
}

impl Quantize {
    /// Makes codes of the type `to`.
    pub fn new(to: DataType) -> Self {
        Self { to }
    }
}

impl Definition for Quantize {
    const SCHEMA: Schema = schema(
        "Quantize",
        "Turns floats, or codes of another scale, into the codes that the output describes.",
        [
            &[Slot::new(
                "the input",
                "any",
                FLOATS.and(CODES).and(TypeSet::plain(&[DataType::I32])),
            )
            .per_channel()],
            &[Slot::new("the output", "the input's", CODES).per_channel()],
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
        let output = input.with_data_type(self.to).quantized(1.0, 0).ordered_like(&input);
        expect::types("the output", &output, CODES).map(|()| output)
    }

    fn check_output(
        &self,
        argument: &'static str,
        found: &TensorInfo<'_>,
        inferred: &TensorInfo<'_>,
    ) -> Result<(), Error> {
        expect::shape(argument, found, inferred.shape())?;
        expect::types(argument, found, inferred.type_set())
    }
}

impl Routine for Quantize {
    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        shared::copy(machine, inputs[0], outputs[0].reborrow())
    }
}

/// Turns codes into the floats that they stand for.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Dequantize;

impl Dequantize {
    /// It has no parameters.
    pub fn new() -> Self {
        Self
    }
}

impl Definition for Dequantize {
    const SCHEMA: Schema = schema(
        "Dequantize",
        "Turns codes into the floats that they stand for.",
        [
            &[Slot::new("the input", "any", CODES).per_channel()],
            &[Slot::new("the output", "the input's", types::FLOATS)],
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
        Ok(input.with_data_type(DataType::F32).ordered_like(&input))
    }
}

impl Routine for Dequantize {
    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        shared::copy(machine, inputs[0], outputs[0].reborrow())
    }
}
