//! Shares tensors out among threads.

use crate::claims::{MOST_HOMES, mirrored, share};
use crate::{Error, MatrixMut, Scheduler, TensorViewMut, Window, Workspace};

/// One cell of a [`Partition`], and all that a thread needs to compute it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Task<'a, const OUTPUTS: usize> {
    /// The indices of the whole that it covers.
    pub window: Window,
    /// That part of each output.
    pub outputs: [TensorViewMut<'a>; OUTPUTS],
    /// The thread's own scratch.
    pub scratch: Workspace<'a>,
}

/// Computes the cells of a window on many threads. A thread mostly gets consecutive cells.
///
/// The window spans the first axes of the outputs, and need not cover them.
#[derive(Clone, Copy, Debug)]
pub struct Partition {
    window: Window,
    scratch_size: usize,
    is_backwards: bool,
}

impl Partition {
    /// One task for each cell of `window`.
    pub fn new(window: Window) -> Self {
        Self { window, scratch_size: 0, is_backwards: false }
    }

    /// Gives each thread `bytes` of scratch.
    #[must_use]
    pub fn with_scratch(self, bytes: usize) -> Self {
        // Threads must not share a pair of cache lines.
        Self { scratch_size: bytes.div_ceil(128).saturating_mul(128), ..self }
    }

    /// Has each thread take its cells last to first. It ends where it starts a forward pass over
    /// the same data, which then finds those cells in the caches.
    #[must_use]
    pub fn backwards(self) -> Self {
        Self { is_backwards: true, ..self }
    }

    /// The bytes that a run on `threads` takes from its workspace. Saturates at `usize::MAX`.
    pub fn workspace_size(&self, threads: usize) -> usize {
        match self.scratch_size {
            0 => 0,
            size => Workspace::size_for::<u8>(size.saturating_mul(self.seats(threads))),
        }
    }

    /// Calls `job` once for each cell. The first error ends the work.
    pub fn run<const OUTPUTS: usize>(
        &self,
        scheduler: &dyn Scheduler,
        mut workspace: Workspace<'_>,
        outputs: [TensorViewMut<'_>; OUTPUTS],
        job: &(dyn Fn(Task<'_, OUTPUTS>) -> Result<(), Error> + Sync),
    ) -> Result<(), Error> {
        let Self { window, scratch_size, is_backwards } = self;
        let seats = self.seats(scheduler.threads());
        let scratch = match scratch_size {
            0 => &mut [],
            size => workspace.take(size.saturating_mul(seats))?,
        };
        for output in &outputs {
            output.as_view().part(window)?;
        }
        let scratch = MatrixMut::new(scratch, seats, *scratch_size)?;
        let (count, homes) = (window.cell_count(), seats.min(MOST_HOMES));
        let turned = |cell| if *is_backwards { mirrored(cell, homes, count) } else { cell };
        share::<_, MOST_HOMES>(
            scheduler,
            count,
            |_| usize::MAX,
            scratch,
            |cells, scratch| {
                cells.filter_map(|cell| window.run(turned(cell), 1)).try_for_each(|window| {
                    let outputs = outputs.each_ref().map(|output| {
                        // SAFETY: only the cell is used. It is claimed once, and no two are turned
                        // into one. The outputs are ours until this call returns.
                        let whole = unsafe { output.alias() };
                        whole.part(&window).expect("the whole window lies in the output")
                    });
                    job(Task { window, outputs, scratch: Workspace::new(scratch) })
                })
            },
        )
    }

    fn seats(&self, threads: usize) -> usize {
        threads.min(self.window.cell_count()).max(1)
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZero;
    use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

    use super::*;
    use crate::claims::Crowd;
    use crate::{Axis, SingleThreaded};

    #[test]
    fn backwards_each_cell_is_still_written_once() {
        for cells in 0..20 {
            let partition = Partition::new(Window::over(&[cells], &[1]).unwrap()).backwards();
            let visit = |scheduler: &dyn Scheduler| {
                let (mut turns, turn) = (vec![0; cells], AtomicI32::new(1));
                let output = TensorViewMut::dense(&mut turns, [cells]).unwrap();
                let result = partition.run(scheduler, Workspace::new(&mut []), [output], &|task| {
                    let [mut output] = task.outputs;
                    output.as_slice_mut::<i32>().unwrap()[0] += turn.fetch_add(1, Relaxed);
                    Ok(())
                });
                result.map(|()| turns).unwrap()
            };
            let last_to_first = Vec::from_iter((1..=cells as i32).rev());
            assert_eq!(visit(&SingleThreaded), last_to_first);
            let mut turns = visit(&Crowd);
            turns.sort_by(|a, b| b.cmp(a));
            assert_eq!(turns, last_to_first);
        }
    }

    #[test]
    fn a_sub_window_is_written_once_and_the_rest_is_left() {
        let mut data = vec![0; 9 * 11 * 2];
        let axis = |range, step| Axis::new(range, NonZero::new(step).unwrap());
        let partition = Partition::new(Window::new([axis(2..9, 3), axis(1..10, 2)]))
            .with_scratch(Workspace::size_for::<i32>(1));
        let mut workspace = vec![0; partition.workspace_size(Crowd.threads())];
        let output = TensorViewMut::dense(&mut data, [9, 11, 2]).unwrap();
        let result =
            partition.run(&Crowd, Workspace::new(&mut workspace), [output], &|mut task| {
                let mark = &mut task.scratch.take::<i32>(1)?[0];
                *mark = 1 + task.window.range(0).start as i32;
                std::thread::yield_now();
                for index in Window::over(task.outputs[0].shape(), &[1, 1])?.indices() {
                    let mut lane = task.outputs[0].lane_mut::<i32>(&index)?;
                    lane.set(1, lane.get(1) + *mark);
                }
                Ok(())
            });
        assert_eq!(result, Ok(()));
        for (at, pair) in data.chunks(2).enumerate() {
            let (row, column) = (at as i32 / 11, at % 11);
            let inside = row >= 2 && (1..10).contains(&column);
            assert_eq!(pair, [0, if inside { 3 + (row - 2) / 3 * 3 } else { 0 }]);
        }
    }
}
