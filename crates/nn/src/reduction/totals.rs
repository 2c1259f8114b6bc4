//! Folds one cell of a sweep into its totals.

use std::ops::Range;

use windrow_core::{
    Cpu, Error, Matrix, Partition, Shape, TensorView, TensorViewMut, Window, Workspace,
};
use windrow_kernels::Fold;

use super::number::{Folder, Total};
use super::sweep::Sweep;
use super::tile::{self, Spread};
use crate::operator::Machine;
use crate::transfer::matrix;

/// A cell's tiles are folded in at most so many batches, which threads can share.
const MOST_BATCHES: usize = 64;
/// A batch should be worth the merging of its totals.
const FEWEST_TILES: usize = 2;

fn batches(tiles: usize) -> usize {
    tiles.div_ceil(FEWEST_TILES).min(MOST_BATCHES)
}

/// Takes the numbers of some tiles to their results.
type BatchJob<'a, T> =
    &'a (dyn Fn(Range<usize>, &mut [T], Workspace<'_>) -> Result<(), Error> + Sync);

/// What each batch of a cell's tiles writes, and the bytes that it works in.
#[derive(Clone, Copy)]
pub(super) struct Batching {
    pub(super) results: usize,
    pub(super) scratch: usize,
}

impl Batching {
    fn partition(self, batches: usize) -> Result<Partition, Error> {
        // A norm goes on to write the cell, from its start.
        Ok(Partition::new(Window::over(&[batches], &[1])?).with_scratch(self.scratch).backwards())
    }

    /// Shares so many `tiles` out among threads, and returns a row of results for each batch.
    pub(super) fn run<'a, T: Total>(
        self,
        Machine { scheduler, mut workspace, .. }: Machine<'a>,
        tiles: usize,
        job: BatchJob<'_, T>,
    ) -> Result<Matrix<'a, T>, Error> {
        let batches = batches(tiles);
        let partial = workspace.take::<T>(batches * self.results)?;
        let output = TensorViewMut::dense(partial, [batches, self.results])?;
        self.partition(batches)?.run(scheduler, workspace, [output], &|task| {
            let ([mut output], batch) = (task.outputs, task.window.range(0));
            let results = output.as_slice_mut().expect("a row of a dense matrix is a slice");
            job(batch.start * tiles / batches..batch.end * tiles / batches, results, task.scratch)
        })?;
        Ok(Matrix::new(partial, batches, self.results)?)
    }
}

impl Sweep {
    /// The workspace that `batching` needs on the largest cell.
    pub(super) fn batching_size<T>(
        &self,
        batching: Batching,
        threads: usize,
    ) -> Result<usize, Error> {
        let batches = batches(self.tiles(&self.cell_shape())?.cell_count());
        let partial = Workspace::size_for::<T>(batches * batching.results);
        Ok(partial + batching.partition(batches)?.workspace_size(threads))
    }

    fn folding<T>(&self, results: usize) -> Batching {
        Batching { results, scratch: Workspace::size_for::<T>(self.tile_size()) }
    }

    /// The workspace that [`fold`](Self::fold) needs.
    pub(crate) fn fold_size<T>(&self, threads: usize) -> Result<usize, Error> {
        self.batching_size::<T>(self.folding::<T>(self.totals_per_cell()), threads)
    }

    /// Writes the totals of `cell` in row-major order. There are as many `centres`, or none.
    pub(crate) fn fold<T: Total>(
        &self,
        machine: Machine<'_>,
        fold: Fold,
        cell: TensorView<'_>,
        centres: &[T],
        totals: &mut [T],
    ) -> Result<(), Error> {
        let tiles = self.tiles(cell.shape())?;
        let (cpu, count) = (machine.cpu, tiles.cell_count());
        let fold_tiles = |numbers: Range<usize>, totals: &mut [T], mut scratch: Workspace<'_>| {
            let staging = scratch.take(self.tile_size())?;
            totals.fill(T::identity(fold));
            numbers.filter_map(|number| tiles.run(number, 1)).try_for_each(|tile| {
                let (part, rows, place) =
                    (cell.part(&tile)?, cell.rank() - 1, (cell.shape(), &tile));
                if let Some((folder, values)) = T::FOLD_HALVES.zip(matrix::halves(part, rows)) {
                    return self.fold_tile((cpu, folder), fold, place, values, centres, totals);
                }
                let values = matrix::read(cpu, part, rows, staging)?;
                self.fold_tile((cpu, T::fold), fold, place, values, centres, totals)
            })
        };
        if batches(count) <= 1 {
            return fold_tiles(0..count, totals, machine.workspace);
        }
        let partial = self.folding::<T>(totals.len()).run(machine, count, &fold_tiles)?;
        totals.fill(T::identity(fold));
        T::fold(cpu, fold.merger(), false, partial, &[], totals)
    }

    /// Folds the `values` of one tile of a cell into the cell's totals.
    pub(super) fn fold_tile<V, T: Total>(
        &self,
        (cpu, folder): (Cpu, Folder<V, T>),
        fold: Fold,
        (cell, tile): (&Shape, &Window),
        values: Matrix<'_, V>,
        centres: &[T],
        totals: &mut [T],
    ) -> Result<(), Error> {
        let (spread, along_rows) = (Spread::new(&self.totals_shape(cell)), self.along_rows());
        let tall = self.is_reduced(cell.len() - 2) != along_rows;
        tile::blocks(tile, tall).try_for_each(|(index, rows)| {
            let first = spread.offset(&index);
            let own = first..first + if along_rows { rows.len() } else { values.columns() };
            let centres = centres.get(own.clone()).unwrap_or_default();
            let block = values.part(rows, 0..values.columns());
            folder(cpu, fold, along_rows, block, centres, &mut totals[own])
        })
    }
}
