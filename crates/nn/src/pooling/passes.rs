//! Slides a window over a tile: one axis at a time, or at once if that is no more work.
//!
//! The kernel pools most planes of floats in one call. Otherwise, along each axis, the outputs whose
//! windows are whole take one call, and those that meet the padding take calls with fewer taps.

use std::ops::Range;

use windrow_core::{Element, Error, Matrix, MatrixMut, Workspace};
use windrow_kernels::{PoolAxis, Stores, Taps};

use super::ahead::Ahead;
use super::tiles::{Tile, Windows, volume};
use crate::sliding::Sliding;

/// Pools the rows of a matrix, and scales the result if it is a sum.
pub(super) type Pooler<'a, T> =
    &'a dyn Fn(Taps, Matrix<'_, T>, f32, MatrixMut<'_, T>) -> Result<(), windrow_kernels::Error>;

/// For one of D, H and W and an output along it, the taps that count for a mean.
type Count<'a> = &'a dyn Fn(usize, usize) -> usize;

impl Tile<'_> {
    /// Whether whole windows are read at once, which keeps memory busy all the time. That takes
    /// some calls for each plane, so it needs large ones, whose edges are whole vectors.
    pub(super) fn suits_whole_windows(&self) -> bool {
        let Windows { taps: [deep, down, along], sliding } = self.tiles.windows;
        let is_small = down.saturating_mul(along) <= volume([9, sliding[2].stride]);
        let plane = volume([self.rows.len(), self.columns.len(), self.cell()]);
        deep == 1 && is_small && self.cell() >= 16 && plane >= 8 << 10 && !self.slices.is_empty()
    }

    /// Its axes H and W, if it is made of planes that the kernel can pool in one call.
    pub(super) fn plane_form(&self) -> Option<[PoolAxis; 2]> {
        let Windows { taps, sliding } = self.tiles.windows;
        let axes = [(1, &self.rows), (2, &self.columns)].map(|(axis, inputs)| {
            let Sliding { stride, dilation, .. } = sliding[axis];
            let sizes = [inputs.len(), self.window.range(2 + axis).len()];
            PoolAxis::new(taps[axis], stride, dilation, sizes).padded(self.padding_before(axis))
        });
        let is_planar = !self.tiles.channels_last && self.slices.len() == 1 && taps[0] == 1;
        (is_planar && PoolAxis::suit(axes)).then_some(axes)
    }

    /// Whether its last pass writes whole rows or cells, which can be streamed.
    pub(super) fn writes_whole_rows(&self) -> bool {
        self.suits_whole_windows() || self.ends_along_h()
    }

    /// Whether W is pooled before H. With a stride or with slices, the other order leaves less to do.
    fn ends_along_h(&self) -> bool {
        let Windows { taps, sliding } = self.tiles.windows;
        sliding[1].stride == 1
            && taps[0] == 1
            && !self.slices.is_empty()
            && !self.suits_whole_windows()
    }

    /// The axes that count the rows of what [`pool`](Self::pool) reads, and of what it writes.
    pub(super) fn pooled_axes(&self) -> [usize; 2] {
        let [planes, rows] = [self.plane_axes(), self.row_axes()];
        if self.ends_along_h() { [rows, planes] } else { [planes, rows] }
    }

    /// One over what `count` gives for each of its rows, and for each of its columns.
    pub(super) fn scales<'a>(
        &self,
        count: Count<'_>,
        scratch: &mut Workspace<'a>,
    ) -> Result<[&'a [f32]; 2], Error> {
        let [height, width] = [3, 4].map(|axis| self.window.range(axis).len());
        let (rows, columns) = scratch.take::<f32>(height + width)?.split_at_mut(height);
        for (axis, scales) in [(1, &mut *rows), (2, &mut *columns)] {
            for Stretch { outputs, first, .. } in self.stretches(axis) {
                scales[outputs].fill((count(axis, first).max(1) as f32).recip());
            }
        }
        Ok([rows, columns])
    }

    /// Pools the windows of `region`. One with no tap inside gives `nothing`.
    pub(super) fn pool<T: Element>(
        &self,
        pooler: (Pooler<'_, T>, T),
        region: Matrix<'_, T>,
        count: Count<'_>,
        output: MatrixMut<'_, T>,
        mut scratch: Workspace<'_>,
    ) -> Result<(), Error> {
        if self.suits_whole_windows() {
            return self.at_once(pooler, region, count, output);
        }
        let (planes, cell, rows) = (self.planes(), self.cell(), self.window.range(3).len());
        let mut late = self.ahead(region);
        let early = late.take(1, 2);
        if self.ends_along_h() {
            let width = self.window.range(4).len() * cell;
            let lines = scratch.take(region.rows() * width)?;
            let first = MatrixMut::new(lines, region.rows(), width)?;
            self.along(2, (pooler, count), (region, cell, early, Stores::Cached), first)?;
            let lines = Matrix::new(lines, planes, self.rows.len() * width)?;
            return self.along(1, (pooler, count), (lines, width, late, self.stores), output);
        }
        let line = self.columns.len() * cell;
        let area = self.rows.len() * line;
        let region = if self.tiles.windows.taps[0] > 1 || self.slices.is_empty() {
            let flat = scratch.take(planes * area)?;
            self.along(
                0,
                (pooler, count),
                (region, area, late.take(0, 1), Stores::Cached),
                MatrixMut::new(flat, planes, area)?,
            )?;
            Matrix::new(flat, planes, area)?
        } else {
            region
        };
        let lines = scratch.take(planes * rows * line)?;
        self.along(
            1,
            (pooler, count),
            (region, line, early, Stores::Cached),
            MatrixMut::new(lines, planes, rows * line)?,
        )?;
        self.along(
            2,
            (pooler, count),
            (Matrix::new(lines, planes * rows, line)?, cell, late, self.stores),
            output,
        )
    }

    /// The same with both axes together, for a tile of one plane whose windows lie in one slice.
    pub(super) fn at_once<T: Copy>(
        &self,
        (pooler, nothing): (Pooler<'_, T>, T),
        region: Matrix<'_, T>,
        count: Count<'_>,
        mut output: MatrixMut<'_, T>,
    ) -> Result<(), Error> {
        let ([_, down, along], cell) = (self.tiles.windows.sliding, self.cell());
        let (height, line) = (self.rows.len() * self.slices.len(), self.columns.len() * cell);
        let input = Matrix::new(region.row(0), height, line)?;
        // Part of a cache line cannot be streamed, and the edges of a row are written on their own.
        let stores =
            if (cell * size_of::<T>()).is_multiple_of(64) { self.stores } else { Stores::Cached };
        let mut ahead = self.ahead(region);
        let mut left = self.window.range(3).len() * self.window.range(4).len();
        for rows in self.stretches(1) {
            for columns in self.stretches(2) {
                let pixels = rows.outputs.len() * columns.outputs.len();
                let share = ahead.take(pixels, left);
                left -= pixels;
                let own = columns.outputs.start * cell..columns.outputs.end * cell;
                let mut results = output.part(rows.outputs.clone(), own);
                if rows.taps * columns.taps * height == 0 {
                    (0..results.rows()).for_each(|row| results.row(row).fill(nothing));
                    continue;
                }
                let taps = Taps::new(columns.taps, along.stride, along.dilation, cell);
                let taps = taps.and_down(rows.taps, down.stride, down.dilation).storing(stores);
                let counted = (count(1, rows.first) * count(2, columns.first)).max(1) as f32;
                let rest = input.part(rows.start..height, columns.start * cell..line);
                pooler(share.fetched_by(taps), rest, counted.recip(), results)?;
            }
        }
        Ok(())
    }

    /// Pools one of D, H and W, along which the rows of `input` have so many values in a `step`.
    fn along<T: Element>(
        &self,
        axis: usize,
        ((pooler, nothing), count): ((Pooler<'_, T>, T), Count<'_>),
        (input, step, mut ahead, stores): (Matrix<'_, T>, usize, Ahead<'_, T>, Stores),
        mut output: MatrixMut<'_, T>,
    ) -> Result<(), Error> {
        let vectors = |outputs: &Range<usize>| (outputs.len() * step).div_ceil(16);
        let mut left = self.stretches(axis).map(|it| vectors(&it.outputs)).sum();
        for Stretch { outputs, taps, start, first } in self.stretches(axis).take_while(|_| step > 0)
        {
            let share = ahead.take(vectors(&outputs), left);
            left -= vectors(&outputs);
            let mut results =
                output.part(0..input.rows(), outputs.start * step..outputs.end * step);
            if taps == 0 {
                (0..input.rows()).for_each(|row| results.row(row).fill(nothing));
                continue;
            }
            // The region has only those slices that are taps.
            let Sliding { stride, dilation, .. } = self.tiles.windows.sliding[axis];
            let taps = Taps::new(taps, stride, if axis == 0 { 1 } else { dilation }, step);
            let taps = share.fetched_by(taps).storing(stores);
            let rest = input.part(0..input.rows(), start * step..input.columns());
            pooler(taps, rest, (count(axis, first).max(1) as f32).recip(), results)?;
        }
        Ok(())
    }

    /// What the next tile will read for the first time, if this one reads `region`.
    fn ahead<'a, T: Copy>(&self, region: Matrix<'a, T>) -> Ahead<'a, T> {
        let rows = self.window.range(3).len().saturating_mul(self.tiles.windows.sliding[1].stride);
        let values =
            volume([rows.min(self.rows.len()), self.columns.len(), self.window.range(1).len()]);
        Ahead::new(region, values)
    }

    /// Cuts its outputs along one of D, H and W.
    fn stretches(&self, axis: usize) -> impl Iterator<Item = Stretch> {
        let (sliding, taps) = (self.tiles.windows.sliding[axis], self.tiles.windows.taps[axis]);
        let (size, all) = (self.tiles.sizes[axis], self.window.range(2 + axis));
        let whole = (sliding.padding[0] + size).checked_sub(sliding.span(taps));
        let whole_end = whole.map_or(0, |last| last / sliding.stride + 1).min(all.end);
        let (origin, mut next) = ([0, self.rows.start, self.columns.start][axis], all.start);
        std::iter::from_fn(move || {
            let first = Some(next).filter(|&first| first < all.end)?;
            let inside = sliding.taps_inside(first, taps, size);
            next = if inside.len() == taps { whole_end } else { first + 1 };
            let reads = axis > 0 && !inside.is_empty();
            let start = if reads { sliding.source(first, inside.start) - origin } else { 0 };
            let outputs = first - all.start..next - all.start;
            Some(Stretch { outputs, taps: inside.len(), start, first })
        })
    }
}

/// Neighbouring outputs whose windows have equally many taps inside the input.
struct Stretch {
    /// In the tile.
    outputs: Range<usize>,
    taps: usize,
    /// Where the first tap lies in what the tile reads.
    start: usize,
    /// The first output, in the whole.
    first: usize,
}
