//! How a tensor is walked when some of its axes are reduced, and the others kept.
//!
//! The axes are put in memory order, and neighbours are merged wherever all operands allow it. What
//! is left is cut into *cells*, each with some of the kept indices and all of the reduced ones, so
//! that it can be computed alone. A cell is cut into *tiles* that fit a cache. The last two axes of
//! a tile are matrices for the kernels, which work along rows or across them. No cut depends on the
//! number of threads, and so no result does.

use std::ops::Range;

use windrow_core::{
    Error, Partition, PerAxis, Shape, SingleThreaded, TensorInfo, TensorView, TensorViewMut, Window,
};

use crate::operator::Machine;
use crate::rows::VALUES_PER_TASK;

/// The most values that a second pass finds in the second-level cache.
pub(super) const CACHED: usize = 64 << 10;
/// The most totals that a tile adds to. They should stay in the first-level cache.
const TOTALS_PER_TILE: usize = 4096;
/// Rows that are shorter than this waste most of a vector, and are better transposed.
const SHORT: usize = 8;
/// The fewest columns in a tile of whole lines: two cache lines.
const NARROWEST_STRIP: usize = 32;

/// What a sweep must keep together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Grain {
    /// Nothing.
    Any,
    /// Groups of so many channels lie in one cell, and the channels stay an axis of their own.
    Groups(usize),
    /// The one reduced axis is whole in each tile, as its rows or its columns.
    Lines,
    /// The same, always as rows.
    Rows,
}

/// One of the merged axes.
#[derive(Clone, Copy, Debug, Default)]
struct Merged {
    /// Its place among the axes in memory order.
    members: [usize; 2],
    size: usize,
    reduced: bool,
    group: usize,
    tile: usize,
}

impl Merged {
    const UNIT: Self = Self { members: [0; 2], size: 1, reduced: false, group: 1, tile: 1 };

    fn members(&self) -> Range<usize> {
        self.members[0]..self.members[1]
    }

    fn cell(&self) -> usize {
        if self.reduced { usize::MAX } else { self.tile.next_multiple_of(self.group) }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sweep {
    memory_order: PerAxis<usize>,
    /// At least two.
    axes: PerAxis<Merged>,
}

/// The work on one cell, given its window and its part of each output.
pub(crate) type Job<'a, const OUTPUTS: usize> =
    dyn Fn(&Window, [TensorViewMut<'_>; OUTPUTS], Machine<'_>) -> Result<(), Error> + Sync + 'a;

impl Sweep {
    /// Sweeps `input` with `others`, which have its rank, and a size of one where they repeat.
    pub(crate) fn new(
        input: &TensorInfo<'_>,
        others: &[TensorInfo<'_>],
        reduced: &PerAxis<bool>,
        grain: Grain,
    ) -> Result<Self, Error> {
        let mut memory_order = input.memory_order();
        let (mut axes, shape) = (PerAxis::<Merged>::default(), input.shape());
        // Axes of one index go first, and belong to no merged axis.
        let long = PerAxis::collect(memory_order.iter().copied().filter(|&it| shape[it] != 1))?;
        let units = (0..input.rank()).filter(|&axis| shape[axis] == 1);
        memory_order = PerAxis::collect(units.chain(long.iter().copied()))?;

        let group = |axis| if let (Grain::Groups(size), 1) = (grain, axis) { size } else { 1 };
        for place in input.rank() - long.len()..input.rank() {
            let axis = memory_order[place];
            let joins = |outer: usize| {
                let follow = |info: &TensorInfo<'_>| follows(info, outer, axis);
                let alike = reduced[outer] == reduced[axis] && group(outer) * group(axis) == 1;
                alike && follow(input) && others.iter().all(follow)
            };
            match axes.last_mut() {
                Some(last) if joins(memory_order[place - 1]) => {
                    (last.members[1], last.size) = (place + 1, last.size * shape[axis]);
                }
                _ => axes.push(Merged {
                    members: [place, place + 1],
                    size: shape[axis],
                    reduced: reduced[axis],
                    group: group(axis).max(1),
                    tile: 1,
                })?,
            }
        }
        if matches!(grain, Grain::Lines | Grain::Rows) && axes.iter().all(|axis| !axis.reduced) {
            axes.insert(0, Merged { reduced: true, ..Merged::UNIT })?;
        }
        while axes.len() < 2 {
            axes.insert(0, Merged::UNIT)?;
        }
        cut(&mut axes, grain);
        turn(&mut axes, grain);
        Ok(Self { memory_order, axes })
    }

    /// The same with more rows in a tile, if there are tiles to spare. Describing one to the kernels
    /// takes a quarter as long as reading it, so this suits those that keep their own work in a cache.
    pub(crate) fn lengthened(mut self) -> Self {
        const FEWEST_TILES: usize = 128;
        let tiles = self.axes.map(|_, axis| axis.size).elements() / self.tile_size();
        // Where a tile has all rows already, it gets more columns.
        let last = self.axes.len() - 1;
        let has_all = self.axes[last - 1].tile >= self.axes[last - 1].size;
        let axis = if has_all && !self.along_rows() { last } else { last - 1 };
        let axis = &mut self.axes[axis];
        axis.tile = (axis.tile * (tiles / FEWEST_TILES).clamp(1, 8)).min(axis.size.max(1));
        self
    }

    /// The same with one total to a cell, if each has long rows that lie apart, as a channel of a
    /// batch does. Then a cache may hold the cell between its passes.
    pub(crate) fn narrowed(mut self) -> Self {
        const LONG: usize = 512;
        if let [.., outer, kept, last] = &mut self.axes[..]
            && (outer.reduced, kept.reduced, last.reduced, kept.group) == (true, false, true, 1)
            && last.tile >= LONG
            && outer.size * last.size > CACHED
        {
            (outer.tile, kept.tile) = ((outer.tile * kept.tile).min(outer.size), 1);
            std::mem::swap(outer, kept);
        }
        self
    }

    /// Whether a tile is many short rows with a total for each column. Some kernels join such rows.
    pub(super) fn has_short_rows(&self) -> bool {
        const LONGEST: usize = 64;
        let [.., rows, last] = self.axes[..] else { return false };
        let are_many = rows.tile * last.tile >= VALUES_PER_TASK / 4;
        rows.reduced
            && !last.reduced
            && last.size <= LONGEST
            && are_many
            && self.totals_per_cell() == last.size
    }

    /// The same in memory order, if it then [has short rows](Self::has_short_rows).
    pub(crate) fn unturned(mut self) -> Option<Self> {
        self.axes.sort_unstable_by_key(|axis| axis.members);
        self.has_short_rows().then_some(self)
    }

    /// The number of neighbouring rows of a tile that make up each total, if any do.
    pub(crate) fn rows_per_total(&self) -> Option<usize> {
        let [.., rows, last] = self.axes[..] else { return None };
        let is_whole =
            last.reduced && last.tile == last.size && rows.tile.is_multiple_of(rows.group);
        (is_whole && self.values_per_total() == rows.group * last.size).then_some(rows.group)
    }

    /// The order of an operand's axes, and the shape that they are merged into.
    fn arrangement(&self, shape: &[usize]) -> Result<(PerAxis<usize>, Shape), Error> {
        let members = |axis: Merged| &self.memory_order[axis.members()];
        let merged = self.axes.iter().flat_map(|&axis| members(axis));
        let units = &self.memory_order[..self.memory_order.len() - merged.clone().count()];
        let order = PerAxis::collect(units.iter().chain(merged).copied())?;
        Ok((order, self.axes.map(|_, axis| members(axis).iter().map(|&it| shape[it]).product())))
    }

    /// An operand with the sweep's axes.
    pub(crate) fn arrange<'a>(&self, view: TensorView<'a>) -> Result<TensorView<'a>, Error> {
        let (order, shape) = self.arrangement(view.shape())?;
        view.permute(&order)?.reshape(&shape)
    }

    fn arrange_mut<'a>(&self, view: TensorViewMut<'a>) -> Result<TensorViewMut<'a>, Error> {
        let (order, shape) = self.arrangement(view.shape())?;
        view.permute(&order)?.reshape(&shape)
    }

    /// Whether the kernels' rows are reduced, and not their columns.
    pub(crate) fn along_rows(&self) -> bool {
        self.axes[self.axes.len() - 1].reduced
    }

    pub(crate) fn is_reduced(&self, axis: usize) -> bool {
        self.axes[axis].reduced
    }

    /// The axis of the channels and the size of their groups, if that is more than one.
    pub(crate) fn groups(&self) -> Option<(usize, usize)> {
        self.axes.iter().map(|axis| axis.group).enumerate().find(|&(_, group)| group > 1)
    }

    /// The number of values that go into each total.
    pub(crate) fn values_per_total(&self) -> usize {
        self.axes.iter().map(|axis| if axis.reduced { axis.size } else { axis.group }).product()
    }

    /// The most values in a tile.
    pub(crate) fn tile_size(&self) -> usize {
        self.axes.map(|_, axis| axis.tile).elements()
    }

    /// The shape of the largest cell.
    pub(crate) fn cell_shape(&self) -> Shape {
        self.axes.map(|_, axis| axis.cell().min(axis.size))
    }

    /// The shape of the totals of a part of the input.
    pub(crate) fn totals_shape(&self, part: &Shape) -> Shape {
        part.map(|axis, size| if self.is_reduced(axis) { 1 } else { size })
    }

    /// The most totals in a cell.
    pub(crate) fn totals_per_cell(&self) -> usize {
        self.totals_shape(&self.cell_shape()).elements()
    }

    /// Whether a cell is cut into tiles along reduced axes only.
    pub(super) fn tiles_have_all_totals(&self) -> bool {
        self.axes.iter().all(|axis| axis.reduced || axis.cell().min(axis.size) <= axis.tile)
    }

    /// Cuts a part of the input into tiles.
    pub(crate) fn tiles(&self, part: &Shape) -> Result<Window, Error> {
        Window::over(part, &self.axes.map(|_, axis| axis.tile))
    }

    /// The part of an arranged operand that goes with a cell's `window`.
    pub(crate) fn cell<'a>(
        &self,
        operand: TensorView<'a>,
        window: &Window,
    ) -> Result<TensorView<'a>, Error> {
        let cut = |&axis: &usize| !self.is_reduced(axis) && operand.shape()[axis] > 1;
        let mut axes = (0..self.axes.len()).filter(cut);
        axes.try_fold(operand, |view, axis| view.narrow(axis, window.range(axis)))
    }

    fn cells(&self, output: &Shape) -> Result<Window, Error> {
        Window::over(output, &self.axes.map(|_, axis| axis.cell()))
    }

    /// The workspace for [`run`](Self::run), given that of one cell on so many threads.
    pub(crate) fn workspace_size(
        &self,
        threads: usize,
        per_cell: &dyn Fn(usize) -> Result<usize, Error>,
    ) -> Result<usize, Error> {
        let cells = self.cells(&self.totals_shape(&self.axes.map(|_, axis| axis.size)))?;
        let size = |outer, inner| {
            per_cell(inner).map(|it| Partition::new(cells).with_scratch(it).workspace_size(outer))
        };
        Ok(size(threads, 1)?.max(size(1, threads)?))
    }

    /// Calls `job` on each cell. The threads share the cells, or if those are few and large, each
    /// job in turn gets them all.
    pub(crate) fn run<const OUTPUTS: usize>(
        &self,
        Machine { cpu, scheduler, workspace }: Machine<'_>,
        per_cell: &dyn Fn(usize) -> Result<usize, Error>,
        outputs: [TensorViewMut<'_>; OUTPUTS],
        job: &Job<'_, OUTPUTS>,
    ) -> Result<(), Error> {
        let outputs = outputs.map(|output| self.arrange_mut(output));
        if let Some(error) = outputs.iter().find_map(|output| output.as_ref().err()) {
            return Err(*error);
        }
        let outputs = outputs.map(|output| output.expect("none is an error"));
        let cells = self.cells(outputs[0].shape())?;
        let tiles = self.tiles(&self.cell_shape())?.cell_count();
        let many = cells.cell_count() >= tiles.min(4 * scheduler.threads());
        let (outer, inner) = if many {
            (scheduler, &SingleThreaded as _)
        } else {
            (&SingleThreaded as _, scheduler)
        };
        let partition = Partition::new(cells).with_scratch(per_cell(inner.threads())?);
        partition.run(outer, workspace, outputs, &|task| {
            let machine = Machine { cpu, scheduler: inner, workspace: task.scratch };
            job(&task.window, task.outputs, machine)
        })
    }
}

/// Whether `outer` and `inner` can be one axis of this operand.
fn follows(info: &TensorInfo<'_>, outer: usize, inner: usize) -> bool {
    let (shape, strides) = (info.shape(), info.strides());
    match (shape[outer], shape[inner]) {
        (1, 1) => true,
        (1, _) | (_, 1) => false,
        (_, size) => strides[inner].checked_mul(size as isize) == Some(strides[outer]),
    }
}

/// Makes the tiles as long in the innermost axes as they can be.
fn cut(axes: &mut [Merged], grain: Grain) {
    let lines = matches!(grain, Grain::Lines | Grain::Rows);
    let (mut values, mut totals) = (VALUES_PER_TASK, TOTALS_PER_TILE);
    if let Some(line) = axes.iter().position(|axis| axis.reduced).filter(|_| lines) {
        let across = grain == Grain::Lines && line + 1 < axes.len();
        values = (values / axes[line].size.max(1)).max(if across { NARROWEST_STRIP } else { 1 });
    }
    // A group that a cache can hold is worth a tile of twice the size.
    if let [.., rows, last] = axes
        && last.reduced
        && (values..=2 * values).contains(&rows.group.saturating_mul(last.size))
        && rows.group > 1
    {
        values = rows.group * last.size;
    }
    for axis in axes.iter_mut().rev() {
        let size = axis.size.max(1);
        if lines && axis.reduced {
            axis.tile = size;
            continue;
        }
        let most = if axis.reduced { values } else { values.min(totals) };
        // Even tiles, which start on a cache line if they can.
        axis.tile = size.div_ceil(size.div_ceil(most));
        if axis.tile < size && most >= 64 {
            axis.tile = axis.tile.next_multiple_of(16).min(most / 16 * 16);
        }
        if axis.tile > axis.group {
            axis.tile -= axis.tile % axis.group;
        }
        values /= axis.tile;
        totals /= if axis.reduced { 1 } else { axis.tile };
    }
}

/// Reorders the axes where memory order does not suit the kernels. Tiles are then transposed.
fn turn(axes: &mut [Merged], grain: Grain) {
    let last = axes.len() - 1;
    let longest = (0..=last).max_by_key(|&axis| axes[axis].tile).unwrap_or(last);
    if axes[last].tile < SHORT && axes[longest].tile >= 4 * SHORT {
        axes[longest..].rotate_left(1);
    }
    match (grain, axes.iter().position(|axis| axis.reduced)) {
        (Grain::Lines, Some(line)) if line < last => axes[line..last].rotate_left(1),
        (Grain::Rows, Some(line)) => axes[line..].rotate_left(1),
        _ => {}
    }
}
