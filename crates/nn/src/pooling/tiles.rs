//! Cuts images into tiles, with what their windows read.
//!
//! A tile is some *planes*, whose pixels are *cells* of adjacent values. With the channels first,
//! each channel is a plane and a cell is one value. With the channels last there is one plane, and
//! a cell has all channels.

use std::ops::Range;

use windrow_core::{
    Cpu, Element, Error, Matrix, Partition, Shape, TensorInfo, TensorView, TensorViewMut, Window,
    Workspace,
};
use windrow_kernels::{Activate, Activation, Response, Stores};

use crate::sliding::{Sliding, three};
use crate::transfer::{self, matrix};

/// The bytes of the input that a tile should read.
const TILE: usize = 256 << 10;
/// The most values in a row of it, and in a cell.
const ROW: usize = 64 << 10;
const CELL: usize = 2048;

/// The shape of images with all of N, C, D, H and W.
pub(crate) fn solid(shape: &[usize]) -> Shape {
    let [d, h, w] = three(&shape[2..], 1);
    [shape[0], shape[1], d, h, w].into()
}

pub(super) fn volume(sizes: impl IntoIterator<Item = usize>) -> usize {
    sizes.into_iter().fold(1, usize::saturating_mul)
}

/// Along D, H and W.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Windows {
    pub(crate) taps: [usize; 3],
    pub(crate) sliding: [Sliding; 3],
}

impl Windows {
    /// The positions that so many neighbouring `outputs` cover, with any padding.
    fn reach(&self, axis: usize, outputs: usize) -> usize {
        let starts = outputs.saturating_sub(1).saturating_mul(self.sliding[axis].stride);
        starts.saturating_add(self.sliding[axis].span(self.taps[axis]))
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tiles {
    pub(super) windows: Windows,
    /// Of the input, along D, H and W.
    pub(super) sizes: [usize; 3],
    pub(super) channels_last: bool,
    output: Shape,
    steps: [usize; 5],
}

impl Tiles {
    /// For pooling of `T`. Both `input` and `output` have five axes.
    pub(crate) fn new<T>(windows: Windows, input: &TensorInfo<'_>, output: &Shape) -> Self {
        let (channels, sizes) = (input.shape()[1], three(&input.shape()[2..], 1));
        let values = TILE / size_of::<T>();
        let channels_last = channels > 1
            && input.memory_order()[2..].iter().all(|&axis| {
                axis == 1
                    || input.shape()[axis] == 1
                    || input.strides()[axis].abs() > input.strides()[1].abs()
            });
        let channels = channels
            .clamp(1, if channels_last { CELL } else { (values / volume(sizes).max(1)).max(1) });
        // Whole rows can be read where they are, so a row is cut only if it is very long.
        let [_, down, along] = windows.sliding.map(|sliding| sliding.stride);
        let columns = match volume([channels, along, output[4]]) {
            row if row <= ROW => output[4].max(1),
            _ => (values / channels / along).max(1),
        };
        let row = volume([channels, windows.reach(2, columns), windows.taps[0], down]);
        // Neighbouring tiles read the same rows, which should be a small part of either.
        let rows = (values / row).max(windows.reach(1, 1) / down);
        let rows = output[3].div_ceil((output[3] / rows.max(1)).max(1)).max(1);
        let steps = [1, channels, 1, rows, columns];
        Self { windows, sizes, channels_last, output: *output, steps }
    }

    /// Gives each thread room to read and pool a tile, and for so many `buffers` of its outputs.
    pub(super) fn partition<T>(&self, buffers: usize) -> Result<Partition, Error> {
        let ([_, channels, _, rows, columns], Self { windows, sizes, .. }) = (self.steps, self);
        let inside = |axis: usize, outputs| windows.reach(axis, outputs).min(sizes[axis]);
        let slice = volume([channels, inside(1, rows), inside(2, columns)]);
        let lengths = [
            (slice.saturating_mul(windows.taps[0].min(sizes[0])), 1),
            (slice, 1),
            (volume([channels, rows.max(inside(1, rows)), columns.max(inside(2, columns))]), 1),
            (volume(self.steps), buffers),
            (rows.saturating_add(columns), 1),
        ];
        self.with_scratch::<T>(&lengths)
    }

    /// Gives each thread room for a [padded](Tile::padded) tile instead.
    pub(crate) fn padded_partition(&self, buffers: usize) -> Result<Partition, Error> {
        let [_, channels, _, rows, columns] = self.steps;
        let rows = self.windows.reach(1, rows).min(self.sizes[1]);
        let padded = volume([channels, rows, self.windows.reach(2, columns)]);
        self.with_scratch::<f32>(&[
            (padded.saturating_add(Response::SPARE), 1),
            (volume(self.steps), buffers),
        ])
    }

    fn with_scratch<T>(&self, lengths: &[(usize, usize)]) -> Result<Partition, Error> {
        let size = |&(len, count)| Workspace::size_for::<T>(len).saturating_mul(count);
        let scratch = lengths.iter().map(size).fold(0, usize::saturating_add);
        Ok(Partition::new(Window::over(&self.output, &self.steps)?).with_scratch(scratch))
    }

    /// The fewest channels in a tile.
    pub(super) fn fewest_channels(&self) -> usize {
        self.output[1].saturating_sub(1) % self.steps[1] + 1
    }

    pub(crate) fn taps(&self) -> [usize; 3] {
        self.windows.taps
    }

    pub(crate) fn at<'a>(&'a self, window: &'a Window) -> Tile<'a> {
        let Windows { taps, sliding } = self.windows;
        let [rows, columns] = [1, 2].map(|axis| {
            let outputs = window.range(2 + axis);
            let first = outputs.start * sliding[axis].stride;
            let inside =
                |at: usize| at.saturating_sub(sliding[axis].padding[0]).min(self.sizes[axis]);
            inside(first)..inside(first + self.windows.reach(axis, outputs.len()))
        });
        let slices = sliding[0].taps_inside(window.range(2).start, taps[0], self.sizes[0]);
        Tile { tiles: self, window, slices, rows, columns, stores: Stores::Cached }
    }
}

pub(crate) struct Tile<'a> {
    pub(super) tiles: &'a Tiles,
    /// Its place in the output. It has one index of N and of D.
    pub(super) window: &'a Window,
    /// The taps along D that lie inside the input.
    pub(super) slices: Range<usize>,
    /// What it reads of the input.
    pub(super) rows: Range<usize>,
    pub(super) columns: Range<usize>,
    /// For its results, if it [writes whole rows](Self::writes_whole_rows).
    pub(super) stores: Stores,
}

impl Tile<'_> {
    /// The first axes of an arranged tensor that count its planes.
    pub(super) fn plane_axes(&self) -> usize {
        if self.tiles.channels_last { 1 } else { 2 }
    }

    /// Those that count the rows of all its planes.
    pub(crate) fn row_axes(&self) -> usize {
        self.plane_axes() + 2
    }

    /// The values in a cell.
    pub(crate) fn cell(&self) -> usize {
        if self.tiles.channels_last { self.window.range(1).len() } else { 1 }
    }

    pub(crate) fn planes(&self) -> usize {
        self.window.range(1).len() / self.cell()
    }

    /// The padding that its first windows cover along H or W.
    pub(super) fn padding_before(&self, axis: usize) -> usize {
        let sliding = self.tiles.windows.sliding[axis];
        sliding.padding[0].saturating_sub(self.window.range(2 + axis).start * sliding.stride)
    }

    pub(crate) fn rows_above(&self) -> usize {
        self.padding_before(1)
    }

    /// A part of an image with its axes in the order of planes, pixels and cells.
    pub(crate) fn arrange<'a>(&self, part: TensorView<'a>) -> Result<TensorView<'a>, Error> {
        if self.tiles.channels_last { part.move_axis(1, 4) } else { Ok(part) }
    }

    pub(crate) fn arrange_mut<'a>(
        &self,
        part: TensorViewMut<'a>,
    ) -> Result<TensorViewMut<'a>, Error> {
        if self.tiles.channels_last { part.move_axis(1, 4) } else { Ok(part) }
    }

    pub(crate) fn region<'a>(&self, input: TensorView<'a>) -> Result<TensorView<'a>, Error> {
        let (sliding, slice) = (self.tiles.windows.sliding[0], self.window.range(2).start);
        let slices = match self.slices.clone().last() {
            Some(last) => sliding.source(slice, self.slices.start)..sliding.source(slice, last) + 1,
            None => 0..0,
        };
        let planes = input.narrow(0, self.window.range(0))?.narrow(1, self.window.range(1))?;
        let slices = planes.slice(2, slices, sliding.dilation as isize)?;
        self.arrange(slices.narrow(3, self.rows.clone())?.narrow(4, self.columns.clone())?)
    }

    /// What the tile reads of `input`, with so many `axes` for the rows.
    pub(super) fn read<'a, T: Element>(
        &self,
        cpu: Cpu,
        (input, axes): (TensorView<'a>, usize),
        scratch: &mut Workspace<'a>,
    ) -> Result<Matrix<'a, T>, Error> {
        let region = self.region(input)?;
        matrix::read(cpu, region, axes, scratch.take(region.elements())?)
    }

    /// Whether its windows meet no padding along the rows.
    pub(crate) fn is_unpadded(&self) -> bool {
        self.tiles.windows.reach(2, self.window.range(4).len()) == self.columns.len()
    }

    /// What it reads, with a row for each row of a plane, and zeros for the padding along it.
    pub(crate) fn padded<'a>(
        &self,
        cpu: Cpu,
        input: TensorView<'a>,
        scratch: &mut Workspace<'a>,
    ) -> Result<Matrix<'a, f32>, Error> {
        let (region, axis, cell) = (self.region(input)?, self.row_axes(), self.cell());
        let (mut shape, before) = (*region.shape(), self.padding_before(2));
        shape[axis] = self.tiles.windows.reach(2, self.window.range(4).len());
        let (values, width) = (scratch.take::<f32>(shape.elements())?, shape[axis] * cell);
        if self.is_unpadded() {
            return matrix::read(cpu, region, axis, values);
        }
        let inside = before..before + self.columns.len();
        transfer::copy(
            cpu,
            region,
            TensorViewMut::dense(values, shape)?.narrow(axis, inside.clone())?,
        )?;
        for row in values.chunks_exact_mut(width) {
            row[..inside.start * cell].fill(0.0);
            row[inside.end * cell..].fill(0.0);
        }
        Ok(Matrix::new(values, values.len() / width, width)?)
    }

    /// The squares of what it [reads](Self::read).
    pub(super) fn squares<'a>(
        &self,
        cpu: Cpu,
        (input, axes): (TensorView<'_>, usize),
        scratch: &mut Workspace<'a>,
    ) -> Result<Matrix<'a, f32>, Error> {
        let region = self.region(input)?;
        let values = scratch.take::<f32>(region.elements())?;
        transfer::copy(cpu, region, TensorViewMut::dense(values, *region.shape())?)?;
        Activate::select(cpu).run(Activation::Square, values);
        matrix::read(cpu, TensorView::dense(values, *region.shape())?, axes, &mut [])
    }
}
