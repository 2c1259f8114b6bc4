//! Activation functions on their own.

use windrow_core::{Cpu, Error, TensorInfo, TensorView, TensorViewMut};
use windrow_kernels::{self as kernels, Activation};

use super::operands::schema;
use crate::operator::{
    BackEnds, Definition, Infos, Machine, Operands, Routine, Schema, Slot, types,
};
use crate::transfer::shared::{Cell, Cells};
use crate::transfer::table::{Cost, Mapping};

/// Applies an [`Activation`] to each value.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Activate {
    /// The function.
    pub activation: Activation,
}

impl Activate {
    /// Applies `activation`.
    pub fn new(activation: Activation) -> Self {
        Self { activation }
    }
}

impl Definition for Activate {
    const SCHEMA: Schema = schema(
        "Activate",
        "Applies an activation function to each value.",
        [
            &[Slot::new("the input", "any", types::REAL)],
            &[Slot::new("the output", "the input's", types::REAL)],
        ],
        BackEnds::Vectors,
    );

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        self.activation.check()?;
        let input = inputs.at(0)?;
        Ok(input.ordered_like(&input))
    }
}

impl Activate {
    fn mapping(self) -> Mapping {
        Mapping { cells: Cells::Direct, cost: cost(self.activation) }
    }
}

pub(super) fn cost(activation: Activation) -> Cost {
    use Activation::*;
    match activation {
        Sigmoid | Tanh | Softplus | Silu | Gelu | GeluTanh | Mish => Cost::Series,
        Elu { .. } | Selu { .. } | Celu { .. } | Swish { .. } => Cost::Series,
        _ => Cost::Low,
    }
}

impl Routine for Activate {
    fn workspace_size(
        &self,
        cpu: Cpu,
        Operands { inputs, outputs, .. }: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        self.mapping().workspace_size(cpu, [&inputs.at(0)?, &outputs.at(0)?], threads)
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let kernel = kernels::Activate::select(machine.cpu);
        self.mapping().run(machine, inputs[0], outputs[0].reborrow(), &|cell| {
            activate(kernel, self.activation, cell)
        })
    }

    fn can_update(&self) -> bool {
        true
    }

    fn update(
        &self,
        values: TensorViewMut<'_>,
        _: &[TensorView<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let kernel = kernels::Activate::select(machine.cpu);
        Cells::Direct.zip(machine, [], values, &|mut cell| {
            cell.target.zip_planes([], &|[], values| kernel.update(self.activation, values))
        })
    }
}

pub(super) fn activate(
    kernel: kernels::Activate,
    activation: Activation,
    Cell { sources: [source], mut target, stores, .. }: Cell<'_, 1>,
) -> Result<(), Error> {
    target.zip_planes([&source], &|[from], to| kernel.map(activation, from, to, stores))
}
