//! Softmax and its logarithm.

use windrow_core::{
    Cpu, Error, Matrix, MatrixMut, TensorInfo, TensorView, TensorViewMut, Window, Workspace,
};
use windrow_kernels::{self as kernels, Real, Stores};

use super::{ANY_INPUT, schema};
use crate::operator::{Definition, Infos, Machine, Operands, Routine, Schema, expect};
use crate::reduction::sweep::{Grain, Sweep};
use crate::reduction::tile;
use crate::transfer::{self, matrix};

/// Computes `exp(β x) ÷ Σ exp(β x)` along an axis. A score of −∞ gives exactly zero.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Softmax {
    /// The axis.
    pub axis: usize,
    /// A positive factor on the scores: the inverse of a temperature.
    pub beta: f32,
    /// Whether the output is the logarithm, which is then computed without underflow.
    pub logarithm: bool,
}

impl Softmax {
    /// Probabilities along `axis`.
    pub fn new(axis: usize) -> Self {
        Self { axis, beta: 1.0, logarithm: false }
    }

    /// Their logarithms.
    pub fn log(axis: usize) -> Self {
        Self { logarithm: true, ..Self::new(axis) }
    }

    fn sweep(&self, input: &TensorInfo<'_>, output: TensorInfo<'_>) -> Result<Sweep, Error> {
        let sweep = Sweep::new(input, &[output], &expect::axes(input, [self.axis])?, Grain::Lines)?;
        Ok(if transfer::are_dense_floats(input, &output) { sweep.lengthened() } else { sweep })
    }

    fn compute(
        &self,
        (along_rows, stores): (bool, Stores),
        (cell, window): (TensorView<'_>, &Window),
        output: TensorViewMut<'_>,
        Machine { cpu, mut workspace, .. }: Machine<'_>,
    ) -> Result<(), Error> {
        let (form, scratch) = ((cpu, along_rows, window), workspace.take(cell.elements())?);
        let operands = (cell, output, cell.rank() - 1);
        matrix::map_reals!((cpu, stores), operands, workspace, |scores, results, stores| {
            self.of_matrix(form, scores, scratch, results, stores)
        })
    }

    fn of_matrix<T: Real>(
        &self,
        (cpu, along_rows, window): (Cpu, bool, &Window),
        scores: Matrix<'_, T>,
        scratch: &mut [f32],
        mut results: MatrixMut<'_, T>,
        stores: Stores,
    ) -> Result<(), Error> {
        let (kernel, Self { beta, logarithm, .. }) = (kernels::Softmax::select(cpu), *self);
        if along_rows {
            return Ok(kernel.rows(scores, beta, logarithm, scratch, results, stores)?);
        }
        Ok(tile::blocks(window, true).try_for_each(|(_, rows)| {
            let block = scores.part(rows.clone(), 0..scores.columns());
            let results = results.part(rows, 0..scores.columns());
            kernel.columns(block, beta, logarithm, scratch, results, stores)
        })?)
    }
}

fn cell_size(sweep: &Sweep) -> Result<usize, Error> {
    Ok(Workspace::size_for::<f32>(sweep.tile_size()).saturating_mul(3))
}

impl Definition for Softmax {
    const SCHEMA: Schema =
        schema("Softmax", "Softmax along an axis, or its logarithm.", ANY_INPUT, &[]);

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let input = inputs.at(0)?;
        expect::axis(&input, self.axis)?;
        expect::positive("beta", self.beta)?;
        Ok(input.ordered_like(&input))
    }
}

impl Routine for Softmax {
    fn workspace_size(
        &self,
        _: Cpu,
        operands: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let sweep = self.sweep(&operands.inputs.at(0)?, operands.outputs.at(0)?)?;
        sweep.workspace_size(threads, &|_| cell_size(&sweep))
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let sweep = self.sweep(&inputs[0], outputs[0].info())?;
        let form = (sweep.along_rows(), transfer::stores_for(&outputs[0]));
        let (input, output) = (sweep.arrange(inputs[0])?, outputs[0].reborrow());
        sweep.run(machine, &|_| cell_size(&sweep), [output], &|window, [output], machine| {
            self.compute(form, (input.part(window)?, window), output, machine)
        })
    }
}
