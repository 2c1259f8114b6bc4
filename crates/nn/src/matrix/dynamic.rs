//! A fully connected layer that quantises its input by that input's own range.

use windrow_core::{
    Cpu, DataType, Error, Scheduler, TensorInfo, TensorView, TensorViewMut, TypeSet, WeightStore,
    Workspace,
};
use windrow_kernels::Activation;

use super::FullyConnected;
use crate::operator::{
    BackEnds, Configure, Definition, Infos, Machine, Operands, Routine, Schema, Slot, types,
};
use crate::product::Numbers;
use crate::reduction::Reduction;
use crate::transfer::shared;

/// ONNX's `DynamicQuantizeLinear`, and then a [`FullyConnected`] on the codes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DynamicFullyConnected {
    /// What is applied last.
    pub activation: Activation,
}

impl DynamicFullyConnected {
    /// Applies `activation` to the result.
    pub fn new(activation: Activation) -> Self {
        Self { activation }
    }
}

fn codes(input: &TensorInfo<'_>, scale: f32, zero_point: i32) -> TensorInfo<'static> {
    TensorInfo::new(DataType::U8, *input.shape()).quantized(scale, zero_point)
}

/// Calls `job` on the operands of the layer behind the quantiser.
fn with_codes<R>(
    operands: Operands<'_>,
    job: impl FnOnce(Operands<'_>) -> Result<R, Error>,
) -> Result<R, Error> {
    let input = codes(&operands.inputs.at(0)?, 1.0, 0);
    let inputs = [input, operands.inputs.get(1).unwrap_or(input)];
    job(Operands { inputs: Infos::Described(&inputs[..operands.inputs.len()]), ..operands })
}

impl Definition for DynamicFullyConnected {
    const SCHEMA: Schema = Schema {
        name: "DynamicFullyConnected",
        summary: "Quantises the input to `u8` by its own range, and multiplies it by 8-bit weights.",
        inputs: &[
            Slot::new("the input", "[…, K]", types::FLOATS),
            Slot::new("the residual", "the output's", types::REAL).optional(),
        ],
        weights: &[
            Slot::new("the weights", "[N, K]", TypeSet::quantized(&[DataType::U8, DataType::I8]))
                .per_channel(),
            Slot::new("the bias", "[N]", types::FLOATS).optional(),
        ],
        outputs: &[Slot::new("the output", "[…, N]", types::REAL)],
        fastest_on: "row-major tensors",
        back_ends: BackEnds::VectorsAndInt8,
    };

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        weights: Infos<'_, 'a>,
        index: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        FullyConnected::new(self.activation).infer(inputs, weights, index)
    }
}

impl Configure for DynamicFullyConnected {
    fn routine(&self, cpu: Cpu, operands: Operands<'_>) -> Result<Box<dyn Routine>, Error> {
        let layer = with_codes(operands, |operands| {
            // A few outliers set the range, so most codes will be near the zero point.
            let numbers = Numbers::of_layer(operands)?.with_small_codes();
            FullyConnected::new(self.activation).routine_on(cpu, operands, numbers)
        })?;
        Ok(Box::new(Quantizing(layer)))
    }
}

#[derive(Debug)]
struct Quantizing(Box<dyn Routine>);

impl Routine for Quantizing {
    fn prepare(
        &mut self,
        weights: &[TensorView<'_>],
        store: &dyn WeightStore,
        scheduler: &dyn Scheduler,
    ) -> Result<(), Error> {
        self.0.prepare(weights, store, scheduler)
    }

    fn workspace_size(
        &self,
        cpu: Cpu,
        operands: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let (input, scalar) = (operands.inputs.at(0)?, TensorInfo::new(DataType::F32, []));
        let range =
            Reduction::workspace_size(&input, &input.shape().map(|_, _| true), &scalar, threads)?;
        let product = with_codes(operands, |it| self.0.workspace_size(cpu, it, threads))?;
        Ok(range.max(product.saturating_add(Workspace::size_for::<u8>(input.elements()))))
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        mut machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (input, mut range) = (inputs[0], [[0f32]; 2]);
        for (reduction, end) in [Reduction::Min, Reduction::Max].into_iter().zip(&mut range) {
            let axes = input.shape().map(|_, _| true);
            reduction.run(input, &axes, TensorViewMut::dense(end, [])?, machine.reborrow())?;
        }
        let (least, greatest) = (range[0][0].min(0.0), range[1][0].max(0.0));
        let scale = Some((greatest - least) / 255.0).filter(|it| it.is_normal()).unwrap_or(1.0);
        let zero_point = (-least / scale).round_ties_even().clamp(0.0, 255.0) as i32;
        let mut quantized = machine.workspace.take_tensor(codes(&input, scale, zero_point))?;
        shared::copy(machine.reborrow(), input, quantized.reborrow())?;
        let both = [quantized.as_view(), inputs[inputs.len() - 1]];
        self.0.run(&both[..inputs.len()], outputs, machine)
    }
}
