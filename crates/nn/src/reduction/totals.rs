//! Folds one cell of a sweep into its totals.

use std::ops::Range;

use windrow_core::{Cpu, Error, Matrix, Partition, TensorView, TensorViewMut, Window, Workspace};
use windrow_kernels::Fold;

use super::number::Total;
use super::sweep::Sweep;
use super::tile::{self, Spread};
use crate::operator::Machine;
use crate::transfer::matrix;

/// A cell's tiles are folded in at most so many batches, which threads can share.
const MOST_BATCHES: usize = 64;
/// A batch should be worth the merging of its totals.
const FEWEST_TILES: usize = 2;

pub(super) fn batches(tiles: usize) -> usize {
    tiles.div_ceil(FEWEST_TILES).min(MOST_BATCHES)
}

impl Sweep {
    fn batch_partition<T>(&self, batches: usize) -> Result<Partition, Error> {
        let staging = Workspace::size_for::<T>(self.tile_size());
        Ok(Partition::new(Window::over(&[batches], &[1])?).with_scratch(staging))
    }

    /// The workspace that [`fold`](Self::fold) needs.
    pub(crate) fn fold_size<T>(&self, threads: usize) -> Result<usize, Error> {
        let batches = batches(self.tiles(&self.cell_shape())?.cell_count());
        let partial = Workspace::size_for::<T>(batches * self.totals_per_cell());
        Ok(partial + self.batch_partition::<T>(batches)?.workspace_size(threads))
    }

    /// Writes the totals of `cell` in row-major order. There are as many `centres`, or none.
    pub(crate) fn fold<T: Total>(
        &self,
        Machine { cpu, scheduler, mut workspace }: Machine<'_>,
        fold: Fold,
        cell: TensorView<'_>,
        centres: &[T],
        totals: &mut [T],
    ) -> Result<(), Error> {
        let tiles = self.tiles(cell.shape())?;
        let (count, len) = (tiles.cell_count(), totals.len());
        let fold_tiles = |numbers: Range<usize>, totals: &mut [T], mut scratch: Workspace<'_>| {
            let staging = scratch.take(self.tile_size())?;
            totals.fill(T::identity(fold));
            numbers.filter_map(|number| tiles.run(number, 1)).try_for_each(|tile| {
                self.fold_tile(cpu, fold, (cell, &tile), staging, centres, totals)
            })
        };
        let batches = batches(count);
        if batches <= 1 {
            return fold_tiles(0..count, totals, workspace);
        }

        let partial = workspace.take::<T>(batches * len)?;
        let output = TensorViewMut::dense(partial, [batches, len])?;
        self.batch_partition::<T>(batches)?.run(scheduler, workspace, [output], &|task| {
            let ([mut output], batch) = (task.outputs, task.window.range(0));
            let totals = output.as_slice_mut().expect("a row of a dense matrix is a slice");
            let numbers = batch.start * count / batches..batch.end * count / batches;
            fold_tiles(numbers, totals, task.scratch)
        })?;
        totals.fill(T::identity(fold));
        T::fold(cpu, fold.merger(), false, Matrix::new(partial, batches, len)?, &[], totals)
    }

    /// Folds one tile of a cell into the cell's totals.
    pub(super) fn fold_tile<T: Total>(
        &self,
        cpu: Cpu,
        fold: Fold,
        (cell, tile): (TensorView<'_>, &Window),
        staging: &mut [T],
        centres: &[T],
        totals: &mut [T],
    ) -> Result<(), Error> {
        let values = matrix::read(cpu, cell.part(tile)?, cell.rank() - 1, staging)?;
        let (spread, along_rows) =
            (Spread::new(&self.totals_shape(cell.shape())), self.along_rows());
        let tall = self.is_reduced(cell.rank() - 2) != along_rows;
        tile::blocks(tile, tall).try_for_each(|(index, rows)| {
            let first = spread.offset(&index);
            let own = first..first + if along_rows { rows.len() } else { values.columns() };
            let centres = centres.get(own.clone()).unwrap_or_default();
            let block = values.part(rows, 0..values.columns());
            T::fold(cpu, fold, along_rows, block, centres, &mut totals[own])
        })
    }
}
