//! Products with constant weights.

use windrow_core::{
    Cpu, Error, MAX_RANK, Scheduler, TensorInfo, TensorView, TensorViewMut, WeightStore,
};
use windrow_kernels::Activation;

use super::batch::Batch;
use crate::convolution::Method;
use crate::operator::{
    BackEnds, Configure, Definition, Infos, Machine, Operands, Routine, Schema, Slot, expect, types,
};
use crate::product::{
    BIAS_TYPES, Channels, Extent, Filter, Finish, Layer, Numbers, OUTPUT_TYPES, Source,
    WEIGHT_TYPES,
};

/// Computes `activation(input × weightsᵀ + bias + residual)`, with weights that are packed once.
///
/// Weights that are stored as `[K, N]` are given as a view with its axes exchanged.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FullyConnected {
    /// What is applied last.
    pub activation: Activation,
}

impl Default for FullyConnected {
    fn default() -> Self {
        Self::new(Activation::Identity)
    }
}

impl FullyConnected {
    /// Applies `activation` to the result.
    pub fn new(activation: Activation) -> Self {
        Self { activation }
    }
}

impl Definition for FullyConnected {
    const SCHEMA: Schema = Schema {
        name: "FullyConnected",
        summary: "Multiplies by packed weights, adds a bias and a residual, and applies an activation.",
        inputs: &[
            Slot::new("the input", "[…, K]", types::REAL),
            Slot::new("the residual", "the output's", types::REAL).optional(),
        ],
        weights: &[
            Slot::new("the weights", "[N, K]", WEIGHT_TYPES).per_channel(),
            Slot::new("the bias", "[N]", BIAS_TYPES).optional().per_channel(),
        ],
        outputs: &[Slot::new("the output", "[…, N]", OUTPUT_TYPES)],
        fastest_on: "row-major tensors",
        back_ends: BackEnds::VectorsAndInt8,
    };

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        weights: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let (input, matrix) = (inputs.at(0)?, weights.at(0)?);
        self.activation.check()?;
        expect::rank_within("the input", &input, 1, MAX_RANK)?;
        expect::rank("the weights", &matrix, 2)?;
        expect::size("the input", &input, input.rank() - 1, matrix.shape()[1])?;
        if matrix.quantization().channel_axis() == Some(1) {
            return Err(Error::unmet(
                "the weights",
                "have their scales along the output's channels",
            ));
        }
        let mut shape = *input.shape();
        shape[input.rank() - 1] = matrix.shape()[0];
        weights
            .get(1)
            .map_or(Ok(()), |bias| expect::shape("the bias", &bias, &matrix.shape()[..1]))?;
        inputs
            .get(1)
            .map_or(Ok(()), |residual| expect::shape("the residual", &residual, &shape))?;
        Ok(input.with_shape(shape))
    }

    fn check_output(
        &self,
        argument: &'static str,
        found: &TensorInfo<'_>,
        inferred: &TensorInfo<'_>,
    ) -> Result<(), Error> {
        expect::shape(argument, found, inferred.shape())
    }

    fn check_together(&self, operands: Operands<'_>) -> Result<(), Error> {
        Numbers::check_layer(operands, self.activation)
    }
}

fn extent(output: &TensorInfo<'_>) -> Extent {
    let columns = output.shape()[output.rank() - 1];
    Extent([1, 1, 1, output.elements() / columns.max(1), 1, columns])
}

impl Configure for FullyConnected {
    fn routine(&self, cpu: Cpu, operands: Operands<'_>) -> Result<Box<dyn Routine>, Error> {
        self.routine_on(cpu, operands, Numbers::of_layer(operands)?)
    }
}

impl FullyConnected {
    pub(super) fn routine_on(
        &self,
        cpu: Cpu,
        operands: Operands<'_>,
        numbers: Numbers,
    ) -> Result<Box<dyn Routine>, Error> {
        let (weights, output) =
            (*operands.weights.at(0)?.shape(), extent(&operands.outputs.at(0)?));
        let filter = Filter::pointwise(1, weights[1], weights[0]);
        let layer = Layer::new(cpu, filter, numbers, output, Some(Method::Gemm))?;
        Ok(Box::new(Connected {
            cpu,
            layer,
            channels: Channels::default(),
            activation: self.activation,
        }))
    }
}

#[derive(Debug)]
struct Connected {
    cpu: Cpu,
    layer: Layer,
    channels: Channels<'static>,
    activation: Activation,
}

impl Routine for Connected {
    fn prepare(
        &mut self,
        weights: &[TensorView<'_>],
        store: &dyn WeightStore,
        scheduler: &dyn Scheduler,
    ) -> Result<(), Error> {
        let Filter { inputs, outputs, .. } = *self.layer.filter();
        let source = Source::new(weights[0], |all| all.reshape(&[1, outputs, 1, 1, 1, inputs]))?;
        self.channels = Channels::keep(self.cpu, &weights[0], weights.get(1))?;
        self.layer.prepare((&weights[0], "all"), source, store, scheduler)
    }

    fn workspace_size(
        &self,
        _: Cpu,
        operands: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        Ok(self.layer.workspace_size(extent(&operands.outputs.at(0)?), threads))
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        mut machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (mut input, mut residual) = (inputs[0], inputs.get(1).copied());
        let mut output = outputs[0].reborrow();
        if let [columns] = output.shape()[..] {
            input = input.reshape(&[1, input.elements()])?;
            residual = residual.map(|it| it.reshape(&[1, columns])).transpose()?;
            output = output.reshape(&[1, columns])?;
        }
        let (finish, shared) =
            (Finish::new(&self.channels, self.activation), &[1; MAX_RANK][..output.rank() - 2]);
        Batch { input, residual, output }.multiply(shared, 0, &mut |tensors, _| {
            self.layer.run(finish, tensors, machine.reborrow())
        })
    }
}
