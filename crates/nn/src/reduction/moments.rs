//! Means and variances of a cell that is too large for a cache, from one read of it.
//!
//! Each tile is measured while it is in the cache. Tiles are then merged by the rule of Chan, Golub
//! and LeVeque, which never takes the difference of two large sums.

use windrow_core::{Cpu, Error, Matrix, Shape, TensorView, Window, Workspace};
use windrow_kernels::{Fold, Real, Reduce};

use super::number::fold_reals;
use super::sweep::{CACHED, Sweep};
use super::totals::Batching;
use crate::operator::Machine;
use crate::transfer::matrix;

impl Sweep {
    /// Whether [`moments`](Self::moments) is worth it, and each tile has a part of every total.
    pub(crate) fn suits_moments(&self) -> bool {
        (self.cell_shape().elements() > CACHED || self.has_short_rows())
            && self.tiles_have_all_totals()
    }

    /// Whether it reads each value of a tile only once, so that a tile need not fit a cache.
    pub(crate) fn streams_moments(&self) -> bool {
        self.suits_moments() && (!self.along_rows() || self.totals_per_cell() == 1)
    }

    /// A batch writes its number of values, and then so many `means` and as many squares.
    fn merging(&self, means: usize) -> Batching {
        let [staging, own] = [self.tile_size(), 2 * means].map(Workspace::size_for::<f32>);
        Batching { results: 1 + 2 * means, scratch: staging + own }
    }

    /// The workspace that [`moments`](Self::moments) needs.
    pub(crate) fn moments_size(&self, threads: usize) -> Result<usize, Error> {
        self.batching_size::<f32>(self.merging(self.totals_per_cell()), threads)
    }

    /// Writes the `means` of `cell`, and the sums of the `squares` of the distances from them.
    pub(crate) fn moments(
        &self,
        machine: Machine<'_>,
        cell: TensorView<'_>,
        [means, squares]: [&mut [f32]; 2],
    ) -> Result<(), Error> {
        let tiles = self.tiles(cell.shape())?;
        let (cpu, count, len) = (machine.cpu, tiles.cell_count(), means.len());
        let partial = self.merging(len).run(machine, count, &|numbers, row, mut scratch| {
            let (staging, own) = (scratch.take(self.tile_size())?, scratch.take::<f32>(2 * len)?);
            let (weight, all) = row.split_at_mut(1);
            let mut merged = Moments::new(all.split_at_mut(len).into());
            for tile in numbers.filter_map(|number| tiles.run(number, 1)) {
                let (part, rows, place) =
                    (cell.part(&tile)?, cell.rank() - 1, (cell.shape(), &tile));
                let mut own = Moments::new(own.split_at_mut(len).into());
                own.count = (part.elements() / len) as f32;
                match matrix::halves(part, rows) {
                    Some(values) => self.measure_tile(cpu, place, values, &mut own),
                    None => {
                        let values = matrix::read::<f32>(cpu, part, rows, staging)?;
                        self.measure_tile(cpu, place, values, &mut own)
                    }
                }?;
                merged.add(own.count, (own.means, own.squares));
            }
            weight[0] = merged.count;
            Ok(())
        })?;
        let mut merged = Moments::new([means, squares]);
        for row in (0..partial.rows()).map(|batch| partial.row(batch)) {
            merged.add(row[0], row[1..].split_at(len));
        }
        Ok(())
    }

    /// Writes the moments of one tile of a cell, whose count is known.
    fn measure_tile<T: Real>(
        &self,
        cpu: Cpu,
        place: (&Shape, &Window),
        values: Matrix<'_, T>,
        Moments { count, means, squares }: &mut Moments<'_>,
    ) -> Result<(), Error> {
        if !self.along_rows() && values.columns() == means.len() {
            Reduce::select(cpu).moments(values, means, squares)?;
        } else if means.len() == 1 {
            [means[0], squares[0]] = Reduce::select(cpu).overall_moments(values)?;
        } else {
            self.fold_tile((cpu, fold_reals), Fold::Sum, place, values, &[], means)?;
            means.iter_mut().for_each(|sum| *sum /= *count);
            self.fold_tile((cpu, fold_reals), Fold::Squares, place, values, means, squares)?;
        }
        Ok(())
    }
}

/// Several sets of `count` values each.
struct Moments<'a> {
    count: f32,
    means: &'a mut [f32],
    squares: &'a mut [f32],
}

impl<'a> Moments<'a> {
    /// Of no values.
    fn new([means, squares]: [&'a mut [f32]; 2]) -> Self {
        means.fill(0.0);
        squares.fill(0.0);
        Self { count: 0.0, means, squares }
    }

    fn add(&mut self, count: f32, (means, squares): (&[f32], &[f32])) {
        let share = count / (self.count + count);
        let (own, weight) = (self.means.iter_mut().zip(&mut *self.squares), self.count * share);
        for ((mean, sum), (other, others)) in own.zip(means.iter().zip(squares)) {
            let distance = other - *mean;
            *mean += distance * share;
            *sum += others + distance * weight * distance;
        }
        self.count += count;
    }
}
