//! A choice between two tensors, element by element.

use windrow_core::{
    Cpu, DataType, Element, Error, Quantization, TensorInfo, TensorView, TensorViewMut,
};

use super::operands::{NUMBERS_AND_BOOL, broadcast, schema};
use super::slices;
use crate::number::{bits_of, with_bits};
use crate::operator::{
    BackEnds, Definition, Infos, Machine, Operands, Routine, Schema, Slot, expect, types,
};
use crate::transfer::same_meaning;
use crate::transfer::shared::{Cell, Cells};

/// Takes each value from one of two tensors, as a condition says. All three are broadcast.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Select;

impl Select {
    /// It has no parameters.
    pub fn new() -> Self {
        Self
    }
}

const CONDITION: &str = "the condition";
const IF_TRUE: &str = "the values for true";
const IF_FALSE: &str = "the values for false";

impl Definition for Select {
    const SCHEMA: Schema = schema(
        "Select",
        "Takes each value from one of two tensors, as a condition says.",
        [
            &[
                Slot::new(CONDITION, "any", types::BOOL),
                Slot::new(IF_TRUE, "any", NUMBERS_AND_BOOL),
                Slot::new(IF_FALSE, "any", NUMBERS_AND_BOOL),
            ],
            &[Slot::new("the output", "all three, broadcast", NUMBERS_AND_BOOL)],
        ],
        BackEnds::Portable,
    );

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let (condition, yes, no) = (inputs.at(0)?, inputs.at(1)?, inputs.at(2)?);
        expect::same_kind(IF_FALSE, &no, &yes)?;
        broadcast(&yes, &[(IF_TRUE, &yes), (IF_FALSE, &no), (CONDITION, &condition)])
    }
}

/// The type of the values' bits, if they can be chosen as those and need no converting to `f32`.
fn bits([yes, no, output]: [&TensorInfo<'_>; 3]) -> Option<DataType> {
    (same_meaning(yes, output) && same_meaning(no, output)).then(|| bits_of(output.data_type()))
}

fn cells(bits: Option<DataType>) -> Cells {
    match bits {
        Some(bits) => Cells::Sliced { buffers: 4, size: bits.size() },
        None => Cells::Staged { buffers: 4, size: size_of::<f32>() },
    }
}

impl Routine for Select {
    fn workspace_size(
        &self,
        _: Cpu,
        operands: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let (Operands { inputs, .. }, output) = (operands, operands.outputs.at(0)?);
        cells(bits([&inputs.at(1)?, &inputs.at(2)?, &output]))
            .workspace_size(output.elements(), threads)
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (cpu, mut output) = (machine.cpu, outputs[0].reborrow());
        let mut sources = [inputs[0], inputs[1], inputs[2]];
        let bits = bits([&inputs[1], &inputs[2], &output]);
        if let Some(bits) = bits {
            output = output.reinterpret(bits, Quantization::None)?;
            for source in &mut sources[1..] {
                *source = source.reinterpret(bits, Quantization::None)?;
            }
        }
        cells(bits).zip(machine, sources, output, &|cell| match bits {
            Some(bits) => with_bits!(bits, T => select::<T>(cpu, cell)),
            None => select::<f32>(cpu, cell),
        })
    }
}

fn select<T: Element>(
    cpu: Cpu,
    Cell { sources: [condition, yes, no], target, mut scratch, .. }: Cell<'_, 3>,
) -> Result<(), Error> {
    let condition = slices::read::<u8>(cpu, condition, &mut scratch)?;
    let (yes, no) = (slices::read(cpu, yes, &mut scratch)?, slices::read(cpu, no, &mut scratch)?);
    slices::write::<T>(cpu, target, &mut scratch, &|results| {
        let choices = condition.iter().zip(yes.iter().zip(no));
        for (result, (&holds, (&yes, &no))) in results.iter_mut().zip(choices) {
            *result = std::hint::select_unpredictable(holds != 0, yes, no);
        }
    })
}
