//! Sums, means, extremes and norms over any axes.

use windrow_core::{
    Cpu, DataType, Error, PerAxis, TensorInfo, TensorView, TensorViewMut, Workspace,
};
use windrow_kernels::Fold;

use super::number::{Total, with_total};
use super::reduced_shape;
use super::sweep::{Grain, Sweep};
use crate::operator::{
    BackEnds, Definition, Infos, Machine, Operands, Routine, Schema, Slot, expect, types,
};
use crate::transfer;

/// What is made of many values. NaN spreads to the result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reduction {
    /// `Σ x`.
    Sum,
    /// `Σ x ÷ n`. That of integers is rounded towards zero.
    Mean,
    /// `Π x`.
    Product,
    /// The least, or for `bool`, whether all are true.
    Min,
    /// The greatest, or for `bool`, whether any is true.
    Max,
    /// `Σ |x|`.
    L1,
    /// `√(Σ x²)`.
    L2,
    /// `Σ x²`.
    SumOfSquares,
    /// `ln Σ x`, of real numbers.
    LogSum,
    /// `ln Σ eˣ`, of real numbers. It does not overflow.
    LogSumExp,
}

/// Reduces some axes. Integers are summed in 64 bits, and saturate in a narrower output.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reduce {
    /// The function.
    pub reduction: Reduction,
    /// The axes. With none, each value is reduced on its own.
    pub axes: Vec<usize>,
    /// Whether the output keeps them, with a size of one.
    pub keep_axes: bool,
}

impl Reduce {
    /// Reduces `axes`, and keeps them.
    pub fn new(reduction: Reduction, axes: &[usize]) -> Self {
        Self { reduction, axes: axes.to_vec(), keep_axes: true }
    }

    fn marks(&self, input: &TensorInfo<'_>) -> Result<PerAxis<bool>, Error> {
        expect::axes(input, self.axes.iter().copied())
    }
}

impl Definition for Reduce {
    const SCHEMA: Schema = Schema {
        name: "Reduce",
        summary: "The sum, mean, product, least, greatest, norm or log-sum over some axes.",
        inputs: &[Slot::new("the input", "any", types::NUMBERS.and(types::BOOL))],
        weights: &[],
        outputs: &[Slot::new("the output", "the other axes", types::NUMBERS.and(types::BOOL))],
        fastest_on: "any layout without gaps",
        back_ends: BackEnds::Vectors,
    };

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let input = inputs.at(0)?;
        match self.reduction {
            Reduction::Min | Reduction::Max => {}
            Reduction::LogSum | Reduction::LogSumExp if input.data_type() != DataType::F64 => {
                expect::types("the input", &input, types::REAL)?;
            }
            _ => expect::types("the input", &input, types::NUMBERS)?,
        }
        let shape = reduced_shape(input.shape(), &self.marks(&input)?, self.keep_axes)?;
        Ok(input.with_shape(shape).ordered_like(&input))
    }
}

impl Routine for Reduce {
    fn workspace_size(
        &self,
        _: Cpu,
        operands: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let (input, output) = (operands.inputs.at(0)?, operands.outputs.at(0)?);
        Reduction::workspace_size(&input, &self.marks(&input)?, &output, threads)
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        self.reduction.run(inputs[0], &self.marks(&inputs[0])?, outputs[0].reborrow(), machine)
    }
}

fn sweep(
    input: &TensorInfo<'_>,
    output: TensorInfo<'_>,
    reduced: &PerAxis<bool>,
) -> Result<Sweep, Error> {
    let sweep = Sweep::new(input, &[output], reduced, Grain::Any)?;
    Ok(if transfer::are_dense_floats(input, input) { sweep.lengthened() } else { sweep })
}

fn cell_size<T>(sweep: &Sweep, threads: usize) -> Result<usize, Error> {
    Ok(2 * Workspace::size_for::<T>(sweep.totals_per_cell()) + sweep.fold_size::<T>(threads)?)
}

impl Reduction {
    pub(crate) fn workspace_size(
        input: &TensorInfo<'_>,
        reduced: &PerAxis<bool>,
        output: &TensorInfo<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let output = output.reshape(&reduced_shape(input.shape(), reduced, true)?)?;
        let sweep = sweep(input, output, reduced)?;
        with_total!(input, T => sweep.workspace_size(threads, &|it| cell_size::<T>(&sweep, it)))
    }

    pub(crate) fn run(
        self,
        input: TensorView<'_>,
        reduced: &PerAxis<bool>,
        output: TensorViewMut<'_>,
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let output = output.reshape(&reduced_shape(input.shape(), reduced, true)?)?;
        let sweep = sweep(&input, output.info(), reduced)?;
        let input = sweep.arrange(input)?;
        with_total!(input, T => sweep.run(
            machine,
            &|threads| cell_size::<T>(&sweep, threads),
            [output],
            &|window, [output], machine| {
                self.compute::<T>(&sweep, sweep.cell(input, window)?, output, machine)
            },
        ))
    }

    fn fold(self) -> Fold {
        match self {
            Self::Sum | Self::Mean | Self::LogSum => Fold::Sum,
            Self::Product => Fold::Product,
            Self::Min => Fold::Min,
            Self::Max => Fold::Max,
            Self::L1 => Fold::Magnitudes,
            Self::L2 | Self::SumOfSquares => Fold::Squares,
            Self::LogSumExp => Fold::Exponentials,
        }
    }

    fn compute<T: Total>(
        self,
        sweep: &Sweep,
        cell: TensorView<'_>,
        output: TensorViewMut<'_>,
        mut machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (cpu, len) = (machine.cpu, output.elements());
        let totals = machine.workspace.take::<T>(len)?;
        let peaks = machine.workspace.take::<T>(if self == Self::LogSumExp { len } else { 0 })?;
        if self == Self::LogSumExp {
            sweep.fold(machine.reborrow(), Fold::Max, cell, &[], peaks)?;
            // An infinite peak decides the result as it is, but less itself would be NaN.
            peaks
                .iter_mut()
                .filter(|it| it.to_f64().is_infinite())
                .for_each(|it| *it = T::zeroed());
        }
        sweep.fold(machine, self.fold(), cell, peaks, totals)?;

        let count = sweep.values_per_total();
        let mut change = |function: &dyn Fn(usize, T) -> T| {
            totals.iter_mut().enumerate().for_each(|(at, total)| *total = function(at, *total));
        };
        match self {
            Self::Mean => totals.iter_mut().for_each(|sum| *sum = sum.mean(count)),
            Self::L2 => change(&|_, sum| T::from_f64(sum.to_f64().sqrt())),
            Self::LogSum => change(&|_, sum| T::from_f64(sum.to_f64().ln())),
            Self::LogSumExp => change(&|at, sum| T::from_f64(sum.to_f64().ln()).plus(peaks[at])),
            // The least integer is not zero, and so would be true.
            Self::Max if count == 0 && output.data_type() == DataType::Bool => {
                change(&|_, _| T::zeroed());
            }
            _ => {}
        }
        transfer::copy(cpu, TensorView::dense(totals, *output.shape())?, output)
    }
}
