//! The one routine of all norms: statistics over some axes, then a shift and a scale.
//!
//! Each cell of a [`Sweep`] is read once for each statistic and once for the output. Unless it is
//! very large, only the first of those reads goes to memory. Where statistics are those of a few
//! rows, the kernel takes them itself.

use windrow_core::{
    Cpu, DataType, Error, Matrix, MatrixMut, Partition, PerAxis, Scheduler, Shape, TensorInfo,
    TensorView, TensorViewMut, WeightStore, Window, Workspace,
};
use windrow_kernels::{Activate, Activation, Coefficients, Fold, Measure, Real, Rescale, Stores};

use crate::operator::{Infos, Machine, Operands, Routine, expect};
use crate::reduction::sweep::{Grain, Sweep};
use crate::reduction::tile::{self, Spread};
use crate::transfer::{self, matrix};

/// What values are divided by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Divisor {
    /// `√(variance + ε)`, after the mean is taken off.
    Deviation,
    /// The same, with the mean and the variance that are the third and fourth weights.
    StoredDeviation,
    /// `√(mean(x²) + ε)`.
    RootMeanSquare,
    /// `√max(Σ x², ε)`.
    Length,
}

/// Any of the norms, in common terms.
#[derive(Clone, Copy, Debug)]
pub(super) struct Form {
    pub(super) divisor: Divisor,
    pub(super) epsilon: f32,
    /// The axes whose values share their statistics.
    pub(super) reduced: PerAxis<bool>,
    /// The neighbouring channels that share them too.
    pub(super) group: usize,
    /// Whether the weights belong to the channels, and not to the last axes.
    pub(super) per_channel: bool,
    pub(super) activation: Activation,
}

impl Form {
    pub(super) fn new(divisor: Divisor, epsilon: f32, reduced: PerAxis<bool>) -> Self {
        let activation = Activation::Identity;
        Self { divisor, epsilon, reduced, group: 1, per_channel: false, activation }
    }

    fn measure(&self) -> Measure {
        match self.divisor {
            Divisor::Deviation | Divisor::StoredDeviation => Measure::Deviation(self.epsilon),
            Divisor::RootMeanSquare => Measure::RootMeanSquare(self.epsilon),
            Divisor::Length => Measure::Length(self.epsilon),
        }
    }

    /// Checks the parameters and the weights, and describes the output.
    pub(super) fn infer<'a>(
        &self,
        input: TensorInfo<'a>,
        weights: Infos<'_, '_>,
    ) -> Result<TensorInfo<'a>, Error> {
        expect::not_negative("epsilon", self.epsilon)?;
        self.activation.check()?;
        if let Some(gain) = weights.get(0) {
            if self.per_channel {
                expect::shape("the gain", &gain, &input.shape()[1..2])?;
            } else {
                expect::rank_within("the gain", &gain, 0, input.rank())?;
                let both = expect::broadcast("the gain", gain.shape(), input.shape())?;
                expect::shape("the input", &input, &both)?;
            }
            let mut others =
                ["the bias", "the mean", "the variance"].into_iter().zip(weights.iter().skip(1));
            others.try_for_each(|(argument, info)| expect::shape(argument, &info, gain.shape()))?;
        }
        Ok(input.ordered_like(&input))
    }
}

/// What tells the form of a norm from its input.
pub(super) trait Normalization: std::fmt::Debug + Send + Sync + 'static {
    fn form(&self, input: &TensorInfo<'_>) -> Result<Form, Error>;
}

/// Makes an operator of a [`Normalization`].
macro_rules! normalization {
    ($operator:ident, $schema:expr) => {
        const _: () = {
            use windrow_core::Cpu;
            use $crate::normalization::normalizer::Normalizer;
            use $crate::operator::{Configure, Definition, Infos, Operands, Routine, Schema};

            impl Definition for $operator {
                const SCHEMA: Schema = $schema;

                fn infer<'a>(
                    &self,
                    inputs: Infos<'_, 'a>,
                    weights: Infos<'_, 'a>,
                    _: usize,
                ) -> Result<TensorInfo<'a>, Error> {
                    self.form(&inputs.at(0)?)?.infer(inputs.at(0)?, weights)
                }
            }

            impl Configure for $operator {
                fn routine(&self, cpu: Cpu, all: Operands<'_>) -> Result<Box<dyn Routine>, Error> {
                    Ok(Box::new(Normalizer::new(cpu, Box::new(self.clone()), all)))
                }
            }
        };
    };
}
pub(super) use normalization;

#[derive(Debug)]
pub(super) struct Normalizer {
    cpu: Cpu,
    norm: Box<dyn Normalization>,
    /// That of each of the weights.
    shape: Shape,
    /// The gain, the bias, and if they are stored, the mean and the variance.
    weights: Vec<Vec<f32>>,
}

/// One run.
struct Pass<'a> {
    form: Form,
    sweep: Sweep,
    /// It has the same cells, but perhaps fewer tiles.
    writing: Sweep,
    stores: Stores,
    /// With the sweep's axes.
    weights: [Option<TensorView<'a>>; 4],
}

impl Normalizer {
    pub(super) fn new(cpu: Cpu, norm: Box<dyn Normalization>, operands: Operands<'_>) -> Self {
        let shape = operands.weights.get(0).map_or(Shape::default(), |gain| *gain.shape());
        Self { cpu, norm, shape, weights: vec![vec![1.0], vec![0.0]] }
    }

    /// A pass that lacks its weights, and their shape with the input's rank.
    fn plan(
        &self,
        input: &TensorInfo<'_>,
        output: TensorInfo<'_>,
    ) -> Result<(Pass<'static>, Shape), Error> {
        let form = self.norm.form(input)?;
        let first = if form.per_channel { 1 } else { input.rank() - self.shape.len() };
        let own = |axis: usize| self.shape.get(axis.checked_sub(first)?).copied();
        let shape = input.shape().map(|axis, _| own(axis).unwrap_or(1));
        let others = [output, TensorInfo::new(output.data_type(), shape)];
        let sweep = Sweep::new(input, &others, &form.reduced, Grain::Groups(form.group))?;
        let [sweep, writing] = self.passes(&form, sweep, [input, &output]);
        let stores = transfer::stores_for(&output);
        Ok((Pass { form, sweep, writing, stores, weights: [None; 4] }, shape))
    }

    /// The forms of a `sweep` that suit taking the statistics, and writing.
    fn passes(
        &self,
        form: &Form,
        sweep: Sweep,
        [input, output]: [&TensorInfo<'_>; 2],
    ) -> [Sweep; 2] {
        let is_stored = form.divisor == Divisor::StoredDeviation;
        let is_direct =
            form.activation == Activation::Identity && transfer::are_dense_floats(input, output);
        // Rows that the kernels join need not be transposed, however short they are.
        let rows_share_weights = form.per_channel || self.shape.elements() == 1;
        let joined = (is_direct && rows_share_weights).then(|| sweep.unturned()).flatten();
        let joined = joined
            .filter(|it| is_stored || (form.divisor == Divisor::Deviation && it.suits_moments()));
        let sweep = joined.unwrap_or(if is_stored { sweep } else { sweep.narrowed() });

        let long = if is_direct { sweep.lengthened() } else { sweep };
        let is_one_pass = is_stored || sweep.rows_per_total().is_some();
        let writes_long = is_one_pass || long.cell_shape() == sweep.cell_shape();
        let reads_long = is_one_pass || (writes_long && sweep.streams_moments());
        [reads_long, writes_long].map(|it| if it { long } else { sweep })
    }
}

impl Routine for Normalizer {
    fn prepare(
        &mut self,
        weights: &[TensorView<'_>],
        _: &dyn WeightStore,
        _: &dyn Scheduler,
    ) -> Result<(), Error> {
        if !weights.is_empty() {
            let all = weights.iter().map(|weights| transfer::to_vec(self.cpu, *weights));
            self.weights = all.collect::<Result<_, _>>()?;
            self.weights.resize(weights.len().max(2), vec![0.0; self.shape.elements()]);
        }
        Ok(())
    }

    fn workspace_size(
        &self,
        _: Cpu,
        operands: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let (pass, _) = self.plan(&operands.inputs.at(0)?, operands.outputs.at(0)?)?;
        pass.sweep.workspace_size(threads, &|threads| pass.cell_size(threads))
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (mut pass, shape) = self.plan(&inputs[0], outputs[0].info())?;
        let (sweep, input) = (pass.sweep, pass.sweep.arrange(inputs[0])?);
        for (view, values) in pass.weights.iter_mut().zip(&self.weights) {
            *view = Some(sweep.arrange(TensorView::dense(values, shape)?)?);
        }
        sweep.run(
            machine,
            &|threads| pass.cell_size(threads),
            [outputs[0].reborrow()],
            &|window, [output], machine| {
                pass.normalize(sweep.cell(input, window)?, window, output, machine)
            },
        )
    }
}

impl Pass<'_> {
    /// Each thread may stage the input, the output, the gain and the bias of a tile.
    fn tile_partition(&self, cell: &Shape) -> Result<Partition, Error> {
        let staging = 4 * Workspace::size_for::<f32>(self.writing.tile_size());
        Ok(Partition::new(self.writing.tiles(cell)?).with_scratch(staging))
    }

    fn cell_size(&self, threads: usize) -> Result<usize, Error> {
        let sweep = &self.sweep;
        let statistics = 3 * Workspace::size_for::<f32>(sweep.totals_per_cell());
        let tiles = self.tile_partition(&sweep.cell_shape())?.workspace_size(threads);
        let staged = Workspace::size_for::<f32>(sweep.tile_size());
        let folds = sweep.fold_size::<f32>(threads)?.max(sweep.moments_size(threads)?);
        Ok(statistics + staged + tiles.max(folds))
    }

    fn weights_of(&self, index: usize, cell: &Window) -> Result<TensorView<'_>, Error> {
        let all = self.weights[index].ok_or(Error::unmet("the weights", "all be given"))?;
        self.sweep.cell(all, cell)
    }

    fn normalize(
        &self,
        cell: TensorView<'_>,
        window: &Window,
        output: TensorViewMut<'_>,
        mut machine: Machine<'_>,
    ) -> Result<(), Error> {
        let (cpu, is_stored) = (machine.cpu, self.form.divisor == Divisor::StoredDeviation);
        let weights = [self.weights_of(0, window)?, self.weights_of(1, window)?];
        if !is_stored && self.sweep.rows_per_total().is_some() {
            let tile = self.sweep.tiles(cell.shape())?;
            return self.rescale(cpu, (cell, &tile), (None, weights), output, machine.workspace);
        }
        let shape = self.sweep.totals_shape(cell.shape());
        let len = shape.elements();
        let (means, scales) = (machine.workspace.take(len)?, machine.workspace.take(len)?);
        // A cell of one tile is converted once, and not for each pass.
        let is_read =
            cell.data_type() == DataType::F32 || matrix::halves(cell, cell.rank() - 1).is_some();
        let cell = if cell.elements() <= self.sweep.tile_size() && !is_read {
            let staging = machine.workspace.take::<f32>(cell.elements())?;
            TensorView::dense(transfer::read(cpu, cell, staging)?, *cell.shape())?
        } else {
            cell
        };

        if is_stored {
            for (index, values) in [(2, &mut *means), (3, &mut *scales)] {
                let stored = self.weights_of(index, window)?;
                transfer::copy(cpu, stored, TensorViewMut::dense(values, shape)?)?;
            }
        } else {
            self.measure(cell, means, scales, machine.reborrow())?;
        }
        let count = if is_stored { 1.0 } else { self.sweep.values_per_total() as f32 };
        let measure = self.form.measure();
        scales.iter_mut().for_each(|sum| *sum = measure.radicand(*sum, count).sqrt().recip());

        let statistics = Terms { factors: scales, offsets: means, spread: Spread::new(&shape) };
        let partition = self.tile_partition(cell.shape())?;
        partition.run(machine.scheduler, machine.workspace, [output], &|task| {
            let [output] = task.outputs;
            self.rescale(
                cpu,
                (cell, &task.window),
                (Some(&statistics), weights),
                output,
                task.scratch,
            )
        })
    }

    /// Writes the means, and the sums of the squared distances from them.
    fn measure(
        &self,
        cell: TensorView<'_>,
        means: &mut [f32],
        squares: &mut [f32],
        mut machine: Machine<'_>,
    ) -> Result<(), Error> {
        let sweep = &self.sweep;
        if self.form.divisor != Divisor::Deviation {
            means.fill(0.0);
            sweep.fold(machine, Fold::Squares, cell, means, squares)?;
        } else if sweep.suits_moments() {
            self.measure_at_once(cell, means, squares, machine)?;
        } else {
            sweep.fold(machine.reborrow(), Fold::Sum, cell, &[], means)?;
            self.share_in_groups(cell, means);
            let count = sweep.values_per_total() as f32;
            means.iter_mut().for_each(|sum| *sum /= count);
            sweep.fold(machine, Fold::Squares, cell, means, squares)?;
        }
        self.share_in_groups(cell, squares);
        Ok(())
    }

    /// From one read: each group's mean, and each channel's squared distances from that.
    fn measure_at_once(
        &self,
        cell: TensorView<'_>,
        means: &mut [f32],
        squares: &mut [f32],
        mut machine: Machine<'_>,
    ) -> Result<(), Error> {
        let own = machine.workspace.take(means.len())?;
        self.sweep.moments(machine, cell, [own, squares])?;
        means.copy_from_slice(own);
        self.share_in_groups(cell, means);
        let group = self.sweep.groups().map_or(1, |(_, size)| size);
        let per_channel = (self.sweep.values_per_total() / group) as f32;
        for ((mean, sum), own) in means.iter_mut().zip(squares).zip(own) {
            *mean /= group as f32;
            *sum += per_channel * (*own - *mean).powi(2);
        }
        Ok(())
    }

    /// Gives each channel of a `cell` the sum of its group's `sums`.
    fn share_in_groups(&self, cell: TensorView<'_>, sums: &mut [f32]) {
        let Some((axis, group @ 2..)) = self.sweep.groups() else { return };
        let apart: usize = self.sweep.totals_shape(cell.shape())[axis + 1..].iter().product();
        for members in sums.chunks_exact_mut(group * apart) {
            for first in 0..apart {
                let sum: f32 = members[first..].iter().step_by(apart).sum();
                members[first..].iter_mut().step_by(apart).for_each(|member| *member = sum);
            }
        }
    }

    /// Writes one `tile` of a cell, by the `statistics`, or else by those of its rows.
    fn rescale(
        &self,
        cpu: Cpu,
        (cell, tile): (TensorView<'_>, &Window),
        (statistics, weights): (Option<&Terms<'_>>, [TensorView<'_>; 2]),
        output: TensorViewMut<'_>,
        mut scratch: Workspace<'_>,
    ) -> Result<(), Error> {
        let (rows, len) = (cell.rank() - 1, output.elements());
        let [gain, bias] = weights.map(|all| {
            let mut axes = (0..=rows).filter(|&axis| all.shape()[axis] > 1);
            axes.try_fold(all, |view, axis| view.narrow(axis, tile.range(axis)))
        });
        let weights = Terms {
            spread: Spread::new(gain?.shape()),
            factors: transfer::read(cpu, gain?, scratch.take(len)?)?,
            offsets: transfer::read(cpu, bias?, scratch.take(len)?)?,
        };
        let (operands, terms) = ((cell.part(tile)?, output, rows), (statistics, &weights));
        let (how, place) = ((cpu, self.stores), (cpu, tile));
        if self.form.activation == Activation::Identity {
            return matrix::map_reals!(how, operands, scratch, |values, results, stores| {
                self.rescale_blocks(place, terms, values, results, stores)
            });
        }
        // Results that have an activation to come are read again.
        matrix::map_floats(how, operands, scratch, |values, mut results, _| {
            self.rescale_blocks(place, terms, values, results.reborrow(), Stores::Cached)?;
            Activate::select(cpu).run_rows(self.form.activation, results);
            Ok(())
        })
    }

    fn rescale_blocks<T: Real>(
        &self,
        (cpu, tile): (Cpu, &Window),
        (statistics, weights): (Option<&Terms<'_>>, &Terms<'_>),
        values: Matrix<'_, T>,
        mut results: MatrixMut<'_, T>,
        stores: Stores,
    ) -> Result<(), Error> {
        let (kernel, origin) = (Rescale::select(cpu), tile::start(tile));
        let (measure, group) = (self.form.measure(), self.sweep.rows_per_total().unwrap_or(1));
        Ok(tile::blocks(tile, true).try_for_each(|(index, rows)| {
            let own = index.map(|axis, index| index - origin[axis]);
            let (weights, columns) = (weights.at(&own), 0..values.columns());
            let block = values.part(rows.clone(), columns.clone());
            let target = results.part(rows, columns);
            match statistics {
                Some(all) => kernel.run(block, all.at(&index), weights, target, stores),
                None => kernel.measured(block, measure, group, weights, target, stores),
            }
        })?)
    }
}

/// Factors and offsets that repeat along some axes.
struct Terms<'a> {
    factors: &'a [f32],
    offsets: &'a [f32],
    spread: Spread,
}

impl Terms<'_> {
    /// Those of the block that starts at `index`.
    fn at(&self, index: &[usize]) -> Coefficients<'_> {
        let (first, strides) = (self.spread.offset(index), self.spread.strides());
        let [row_step, column_step] = [2, 1].map(|back| strides[strides.len() - back]);
        Coefficients::new(&self.factors[first..], &self.offsets[first..], row_step, column_step > 0)
    }
}
