//! Shares work on single elements out among threads, in cells that follow the order of memory.

use windrow_core::{
    Error, Partition, Quantization, Shape, TensorInfo, TensorView, TensorViewMut, Window, Workspace,
};
use windrow_kernels::{Stores, Transfer};

use super::copy_with;
use super::table::Mapping;
use crate::operator::Machine;
use crate::rows::{VALUES_PER_TASK, cache_sized_steps};

/// The same part of each operand.
pub(crate) struct Cell<'a, const N: usize> {
    pub(crate) sources: [TensorView<'a>; N],
    pub(crate) target: TensorViewMut<'a>,
    pub(crate) scratch: Workspace<'a>,
    /// What suits the whole target.
    pub(crate) stores: Stores,
}

pub(crate) type Job<'a, const N: usize> = &'a (dyn Fn(Cell<'_, N>) -> Result<(), Error> + Sync);

/// How a job needs its work cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cells {
    /// It takes no scratch, so any size will do.
    Direct,
    /// It takes up to `buffers` of a cell's length, with elements of up to `size` bytes.
    Staged { buffers: usize, size: usize },
    /// The same, but it converts nothing, and so takes no buffer for an operand that is a slice.
    Sliced { buffers: usize, size: usize },
}

/// The bytes in one buffer of a staged cell.
const STAGE_BYTES: usize = 32 << 10;

impl Cells {
    /// The bytes that a run on a target of so many `elements` takes from its workspace.
    pub(crate) fn workspace_size(self, elements: usize, threads: usize) -> Result<usize, Error> {
        let seats = if elements <= self.values(elements) { 1 } else { threads };
        Ok(self.partition(Window::over(&[seats], &[1])?, elements).workspace_size(seats))
    }

    /// The most elements in a cell.
    fn values(self, elements: usize) -> usize {
        match self {
            Self::Direct => (elements / 32).clamp(VALUES_PER_TASK, 1 << 19).next_power_of_two(),
            Self::Staged { size, .. } | Self::Sliced { size, .. } => STAGE_BYTES / size,
        }
    }

    fn partition(self, window: Window, elements: usize) -> Partition {
        Partition::new(window).with_scratch(match self {
            Self::Direct => 0,
            Self::Staged { buffers, size } | Self::Sliced { buffers, size } => {
                buffers * Workspace::size_for::<u8>(elements.min(self.values(elements)) * size)
            }
        })
    }

    /// Calls `job` on cells that cover `target`, to whose shape the `sources` are broadcast.
    pub(crate) fn zip<const N: usize>(
        self,
        machine: Machine<'_>,
        mut sources: [TensorView<'_>; N],
        mut target: TensorViewMut<'_>,
        job: Job<'_, N>,
    ) -> Result<(), Error> {
        for source in sources.iter_mut().filter(|source| source.shape() != target.shape()) {
            *source = source.broadcast(target.shape())?;
        }
        let (elements, stores) = (target.elements(), super::stores_for(&target));
        if elements == 0 {
            return Ok(());
        } else if self != Self::Direct || elements > self.values(elements) {
            (sources, target) = in_memory_order(sources, target)?;
        }
        let are_slices =
            sources.iter().all(|it| **it.strides() == [1]) && **target.strides() == [1];
        let cells =
            if are_slices && matches!(self, Self::Sliced { .. }) { Self::Direct } else { self };
        let values = cells.values(elements);
        if elements <= values {
            return job(Cell { sources, target, scratch: machine.workspace, stores });
        }
        let window = Window::over(target.shape(), &steps(&sources, target.shape(), values))?;
        cells.partition(window, elements).run(
            machine.scheduler,
            machine.workspace,
            [target],
            &|task| {
                let ([target], mut parts) = (task.outputs, sources);
                for part in &mut parts {
                    *part = part.part(&task.window)?;
                }
                job(Cell { sources: parts, target, scratch: task.scratch, stores })
            },
        )
    }
}

/// [`copy`](super::copy) on all threads. `source` is broadcast, and no workspace is taken.
pub(crate) fn copy(
    machine: Machine<'_>,
    source: TensorView<'_>,
    target: TensorViewMut<'_>,
) -> Result<(), Error> {
    let kernel = Transfer::select(machine.cpu);
    let job: Job<'_, 1> =
        &|mut cell| copy_with(kernel, &cell.sources[0], &mut cell.target, cell.stores);
    // Codes that keep their scale are shifted sooner than they are looked up.
    if source.quantization().of_channel(0).0 == target.quantization().of_channel(0).0 {
        return Cells::Direct.zip(machine, [source], target, job);
    }
    Mapping::CHEAP.run(machine, source, target, job)
}

/// Gives all of `target` the one value of `scalar`, which is converted only once.
pub(crate) fn fill(
    machine: Machine<'_>,
    scalar: TensorView<'_>,
    target: TensorViewMut<'_>,
) -> Result<(), Error> {
    #[repr(align(8))]
    struct Slot([u8; 8]);

    let mut slot = Slot([0; 8]);
    let mut value = TensorViewMut::from_bytes(&mut slot.0, target.with_shape([]))?;
    super::copy(machine.cpu, scalar.reshape(&[])?, value.reborrow())?;
    copy(machine, value.as_view(), target)
}

/// A scalar that converts to the zero of any type.
pub(crate) fn zero() -> Result<TensorView<'static>, Error> {
    TensorView::dense(&[0f32], [])
}

/// Orders the axes as `target` has them in memory, and merges those that are one run in all.
fn in_memory_order<'a, 'b, const N: usize>(
    mut sources: [TensorView<'a>; N],
    target: TensorViewMut<'b>,
) -> Result<([TensorView<'a>; N], TensorViewMut<'b>), Error> {
    let order = target.memory_order();
    let target = target.permute(&order)?;
    for source in &mut sources {
        *source = source.permute(&order)?;
    }
    let all = || sources.iter().map(|source| &**source).chain([&*target]);
    if all().any(|info| matches!(info.quantization(), Quantization::PerChannel { .. })) {
        return Ok((sources, target));
    }
    let (mut merged, mut outer) = (Shape::default(), 0);
    for (axis, &size) in target.shape().iter().enumerate().filter(|(_, size)| **size > 1) {
        let follows = |info: &TensorInfo<'_>| {
            info.strides()[axis].checked_mul(size as isize) == Some(info.strides()[outer])
        };
        match merged.last_mut() {
            Some(last) if all().all(follows) => *last *= size,
            _ => merged.push(size)?,
        }
        outer = axis;
    }
    for source in &mut sources {
        *source = source.reshape(&merged)?;
    }
    Ok((sources, target.reshape(&merged)?))
}

/// Cuts `shape` into cells of at most `values`, that use whole cache lines of every operand.
fn steps(sources: &[TensorView<'_>], shape: &Shape, values: usize) -> Shape {
    /// The indices that a cell takes at least of the axis along which a source is a slice.
    const ACROSS: usize = 64;
    let last = shape.len() - 1;
    let crosses = |axis: &usize| {
        sources.iter().any(|it| it.strides()[*axis] == 1 && it.strides()[last].abs() > 1)
    };
    let Some(axis) = (0..last).find(crosses) else { return cache_sized_steps(shape, values) };
    let (mut bands, width) = (*shape, shape[axis].min(ACROSS));
    bands[axis] = shape[axis].div_ceil(width);
    let mut steps = cache_sized_steps(&bands, values / width);
    steps[axis] *= width;
    steps
}
