//! Max, average and L2 pooling.

use windrow_core::{
    Cpu, DataType, Element, Error, Matrix, MatrixMut, Partition, PerAxis, Task, TensorInfo,
    TensorView, TensorViewMut, TypeSet, Workspace, f16,
};
use windrow_kernels::{self as kernels, Activate, Activation, PoolAxis, Real, Stores, check};

use super::indices;
use super::passes::Pooler;
use super::tiles::{Tile, Tiles, Windows, solid};
use crate::operator::{
    BackEnds, Definition, Infos, Machine, Operands, Routine, Schema, Slot, expect, types,
};
use crate::reduction::{Reduction, indices_like};
use crate::sliding::{Sliding, per_axis, three};
use crate::transfer::{self, matrix};

pub(super) const POOLED: TypeSet = types::REAL.and(TypeSet::plain(&[DataType::U8, DataType::I8]));

/// What is made of the values in a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pooling {
    /// The greatest, or NaN if there is one. Of a window that is all padding, it is −∞.
    Max,
    /// The mean of those inside the input, or zero if there are none.
    Average,
    /// The mean, with the padding counted as zeros.
    AverageWithPadding,
    /// `√(Σ x²)`.
    L2,
}

/// Pools windows of each channel. A window as large as the image makes it a global pool.
///
/// Max pooling can also give indices: those of each window's first greatest value, counted through
/// the whole input in row-major order, as in ONNX. A window that is all padding gives −1.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Pool {
    /// The function.
    pub pooling: Pooling,
    /// The size of the window along each spatial axis.
    pub taps: PerAxis<usize>,
    /// How it moves along each.
    pub sliding: PerAxis<Sliding>,
    /// Whether a last window may reach past the padding, if it starts before the input ends.
    pub ceil_mode: bool,
}

impl Pool {
    /// Pools along one, two or three axes.
    pub fn new(pooling: Pooling, taps: &[usize], sliding: &[Sliding]) -> Self {
        Self { pooling, taps: per_axis(taps), sliding: per_axis(sliding), ceil_mode: false }
    }

    fn output_size(&self, axis: usize, input: usize) -> Result<usize, Error> {
        let (sliding @ Sliding { stride, padding: [before, after], .. }, taps) =
            (self.sliding[axis], self.taps[axis]);
        if !self.ceil_mode {
            return sliding.output_size(input, taps);
        }
        sliding.check(taps)?;
        let size = sliding.output_size(input.saturating_add(stride - 1), taps)?;
        let is_outside = (size - 1) * stride >= input + before;
        let overhangs = (size - 1) * stride + sliding.span(taps) > input + before + after;
        Ok(size - usize::from(is_outside && overhangs))
    }

    /// The same work as a reduction over some axes, if the one window is the whole image.
    fn as_reduction(&self, input: &TensorInfo<'_>) -> Option<(Reduction, PerAxis<bool>)> {
        let is_plain = |sliding: &Sliding| sliding.padding == [0; 2] && sliding.dilation == 1;
        let is_whole = *self.taps == input.shape()[2..] && self.sliding.iter().all(is_plain);
        let reduction = match self.pooling {
            Pooling::Max => Reduction::Max,
            Pooling::Average | Pooling::AverageWithPadding => Reduction::Mean,
            Pooling::L2 => Reduction::L2,
        };
        is_whole.then(|| (reduction, input.shape().map(|axis, _| axis > 1)))
    }

    /// The tiles of operands with five axes, their partition, and whether they stay bytes.
    fn plan(
        &self,
        input: &TensorInfo<'_>,
        output: &TensorInfo<'_>,
        with_indices: bool,
    ) -> Result<(Tiles, Partition, bool), Error> {
        let (taps, sliding) = (three(&self.taps, 1), three(&self.sliding, Sliding::new(1)));
        let input = input.reshape(&solid(input.shape()))?;
        let (windows, shape) = (Windows { taps, sliding }, solid(output.shape()));
        let tiles = Tiles::new::<u8>(windows, &input, &shape);
        if !with_indices && self.suits_bytes(&tiles, &input, output) {
            return Ok((tiles, tiles.partition::<u8>(1)?, true));
        }
        // An index is as large as two values.
        let tiles = Tiles::new::<f32>(windows, &input, &shape);
        Ok((tiles, tiles.partition::<f32>(if with_indices { 3 } else { 1 })?, false))
    }

    fn of_reals(
        &self,
        (cpu, stores): (Cpu, Stores),
        (input, mut tile): (TensorView<'_>, Tile<'_>),
        Task { outputs: [output], mut scratch, .. }: Task<'_, 1>,
    ) -> Result<(), Error> {
        let (planes, mut output) = (tile.plane_form(), tile.arrange_mut(output)?);
        let [read, written] =
            if planes.is_some() { [tile.plane_axes(); 2] } else { tile.pooled_axes() };
        let streams = (planes.is_some() || tile.writes_whole_rows()) && self.pooling != Pooling::L2;
        if input.data_type() == DataType::F16 && self.suits_halves(&tile, planes.is_some()) {
            let own = if streams { stores } else { Stores::Cached };
            let (source, target) = ((tile.region(input)?, read), (&mut output, written));
            let (form, least) = ((&mut tile, planes, own), f16::NEG_INFINITY.to_bits());
            if let Some(done) = matrix::with_halves(source, target, |region, results| {
                self.slide(cpu, form, (region, least), results, scratch.reborrow())
            }) {
                return done;
            }
        }
        let staging = scratch.take(output.elements())?;
        let region = match self.pooling {
            Pooling::L2 => tile.squares(cpu, (input, read), &mut scratch)?,
            _ => tile.read(cpu, (input, read), &mut scratch)?,
        };
        let fill = |mut results: MatrixMut<'_, f32>, stores| {
            let form = (&mut tile, planes, stores);
            self.slide(cpu, form, (region, f32::NEG_INFINITY), results.reborrow(), scratch)?;
            if self.pooling == Pooling::L2 {
                Activate::select(cpu).run_rows(Activation::Sqrt, results);
            }
            Ok(())
        };
        if streams {
            return matrix::write_by((cpu, stores), output, written, staging, fill);
        }
        matrix::write_with((cpu, stores), output, written, staging, |results| {
            fill(results, Stores::Cached)
        })
    }

    /// Whether the kernels would get whole vectors of `f16`, and round each result only once.
    fn suits_halves(&self, tile: &Tile<'_>, is_planar: bool) -> bool {
        let run = if is_planar { tile.window.range(4).len() } else { tile.cell() };
        let rounds_once = is_planar || self.pooling == Pooling::Max || tile.suits_whole_windows();
        self.pooling != Pooling::L2 && rounds_once && run >= matrix::FEWEST_HALVES
    }

    /// Pools the `region` of a tile. No value is less than the `least`.
    fn slide<T: Real + Element>(
        &self,
        cpu: Cpu,
        (tile, planes, stores): (&mut Tile<'_>, Option<[PoolAxis; 2]>, Stores),
        (region, least): (Matrix<'_, T>, T),
        target: MatrixMut<'_, T>,
        mut scratch: Workspace<'_>,
    ) -> Result<(), Error> {
        tile.stores = stores;
        let kernel = kernels::Pool::select(cpu);
        let count = |axis, output| match self.pooling {
            Pooling::Max | Pooling::L2 => 1,
            _ => self.count(tile.tiles, axis, output),
        };
        let greatest: Pooler<'_, T> = &|taps, from, _, to| kernel.max(taps, from, to);
        let sum: Pooler<'_, T> = &|taps, from, scale, to| kernel.sum(taps, from, scale, to);
        match (self.pooling, planes) {
            (Pooling::Max, Some(axes)) => Ok(kernel.max_planes(axes, region, target, stores)?),
            (_, Some(axes)) => Ok(kernel.sum_planes(
                axes,
                region,
                tile.scales(&count, &mut scratch)?,
                target,
                stores,
            )?),
            (Pooling::Max, None) => tile.pool((greatest, least), region, &count, target, scratch),
            (_, None) => tile.pool((sum, T::zeroed()), region, &count, target, scratch),
        }
    }

    /// The taps of an `output` along one of D, H and W that count for its mean.
    pub(super) fn count(&self, tiles: &Tiles, axis: usize, output: usize) -> usize {
        let (mut sliding, mut size) = (tiles.windows.sliding[axis], tiles.sizes[axis]);
        if self.pooling == Pooling::AverageWithPadding {
            size += sliding.padding[0] + sliding.padding[1];
            sliding = sliding.padded(0, 0);
        }
        sliding.taps_inside(output, tiles.windows.taps[axis], size).len()
    }
}

impl Definition for Pool {
    const SCHEMA: Schema = Schema {
        name: "Pool",
        summary: "Max, average or L2 pooling. Plain integers and indices are for max pooling only.",
        inputs: &[Slot::new("the input", "[N, C, 1 to 3 of space]", POOLED)],
        weights: &[],
        outputs: &[
            Slot::new("the output", "[N, C, space]", POOLED),
            Slot::new("the indices", "the output's", types::INDICES).optional(),
        ],
        fastest_on: "NHWC",
        back_ends: BackEnds::Vectors,
    };

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        index: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let (input, dimensions) = (inputs.at(0)?, self.taps.len());
        expect::spatial(&input, dimensions)?;
        check::exactly("the number of axes to slide along", self.sliding.len(), dimensions)?;
        if self.pooling != Pooling::Max {
            check::at_most("the number of outputs", index + 1, 1)?;
            expect::types("the input", &input, types::REAL)?;
        }
        let mut shape = *input.shape();
        for axis in 0..dimensions {
            shape[2 + axis] = self.output_size(axis, shape[2 + axis])?;
        }
        Ok(match index {
            0 => input.with_shape(shape).ordered_like(&input),
            _ => indices_like(&input, shape),
        })
    }

    fn check_together(&self, Operands { inputs, outputs, .. }: Operands<'_>) -> Result<(), Error> {
        let places = inputs.at(0)?.elements();
        outputs.get(1).map_or(Ok(()), |indices| expect::indexes(&indices, places))
    }
}

impl Routine for Pool {
    fn workspace_size(
        &self,
        _: Cpu,
        Operands { inputs, outputs, .. }: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let (input, output) = (inputs.at(0)?, outputs.at(0)?);
        match self.as_reduction(&input).filter(|_| outputs.len() == 1) {
            Some((_, axes)) => Reduction::workspace_size(&input, &axes, &output, threads),
            None => Ok(self.plan(&input, &output, outputs.len() > 1)?.1.workspace_size(threads)),
        }
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        if let (Some((reduction, axes)), [output]) = (self.as_reduction(&inputs[0]), &mut *outputs)
        {
            return reduction.run(inputs[0], &axes, output.reborrow(), machine);
        }
        let Machine { cpu, scheduler, workspace } = machine;
        let (tiles, partition, are_bytes) =
            self.plan(&inputs[0], &outputs[0], outputs.len() > 1)?;
        let (input, shape) =
            (inputs[0].reshape(&solid(inputs[0].shape()))?, solid(outputs[0].shape()));
        if let [values, indices] = outputs {
            let both = [values.reborrow().reshape(&shape)?, indices.reborrow().reshape(&shape)?];
            return partition.run(scheduler, workspace, both, &|task| {
                let window = task.window;
                indices::locate(cpu, (input, tiles.at(&window)), task)
            });
        }
        let stores = transfer::stores_for(&outputs[0]);
        partition.run(scheduler, workspace, [outputs[0].reborrow().reshape(&shape)?], &|task| {
            let window = task.window;
            let source = (input, tiles.at(&window));
            if are_bytes {
                self.of_bytes(cpu, source, task)
            } else {
                self.of_reals((cpu, stores), source, task)
            }
        })
    }
}
