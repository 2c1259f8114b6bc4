//! Shares numbered cells out among threads.
//!
//! Threads claim runs of cells from a counter, because cores differ in speed and some come late.
//! Early runs are long, which keeps memory streaming, and late ones short, so that all threads end
//! together. Each cell is claimed once whatever the scheduler does, and that is what makes it safe
//! to hand parts of an output out as exclusive views.
//!
//! The cells may be cut into *homes*, each with its counter. A thread starts in its own and then
//! helps in the others, so it mostly gets the same part of one tensor after another, which is the
//! part that its cache holds.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use windrow_kernels::check;

use crate::{Error, MatrixMut, Scheduler};

/// With more threads, several share a home.
pub(crate) const MOST_HOMES: usize = 16;

/// On a cache line of its own, so that a claim does not evict what the threads only read.
#[derive(Default)]
#[repr(align(128))]
struct Counter(AtomicUsize);

/// Where one of so many `homes` starts, or the last one ends.
fn start_of(home: usize, homes: usize, cells: usize) -> usize {
    cells / homes * home + (cells % homes).min(home)
}

/// The cell that is as far from the end of its home as `cell` is from the start. No two share one.
pub(crate) fn mirrored(cell: usize, homes: usize, cells: usize) -> usize {
    let start = |home| start_of(home, homes, cells);
    let home = (0..homes).find(|home| cell < start(home + 1));
    home.map_or(cell, |home| start(home) + (start(home + 1) - 1 - cell))
}

/// Calls `job` on runs that cover `0..cells` exactly once, with a row of `scratch` that is the
/// thread's own. `longest` limits the run that starts at a cell. The first error ends the work.
pub(crate) fn share<T: Send + Sync, const HOMES: usize>(
    scheduler: &dyn Scheduler,
    cells: usize,
    longest: impl Fn(usize) -> usize + Sync,
    scratch: MatrixMut<'_, T>,
    job: impl Fn(Range<usize>, &mut [T]) -> Result<(), Error> + Sync,
) -> Result<(), Error> {
    check::at_least("the number of scratch rows", scratch.rows(), 1)?;
    let threads = scheduler.threads().min(cells).clamp(1, scratch.rows());
    let (seats, failure, homes) = (Counter::default(), OnceLock::new(), threads.min(HOMES));
    let claimed: [Counter; HOMES] = std::array::from_fn(|_| Counter::default());
    let shares = (2 * threads.div_ceil(homes) - 1).max(threads.min(2));
    let start = |home: usize| start_of(home, homes, cells);
    let claim = |home: usize| {
        let (first, end) = (start(home), start(home + 1));
        let run = |done: usize| {
            let first = first + done;
            first..first + (end - first).div_ceil(shares).min(longest(first))
        };
        let next =
            |done| (first + done < end && failure.get().is_none()).then(|| run(done).end - first);
        claimed[home].0.fetch_update(Relaxed, Relaxed, next).ok().map(run)
    };

    let work = || {
        // The count stops at the last seat, so that no number of calls can wrap it round.
        let next = |seat| (seat < threads).then_some(seat + 1);
        let Ok(seat) = seats.0.fetch_update(Relaxed, Relaxed, next) else { return };
        // SAFETY: the counter gives this seat, and so this row, to one call only.
        let mut scratch = unsafe { scratch.shared_part(seat..seat + 1, 0..scratch.columns()) };
        for home in (seat..seat + homes).map(|home| home % homes) {
            while let Some(run) = claim(home) {
                if let Err(error) = job(run, scratch.row(0)) {
                    failure.get_or_init(|| error);
                }
            }
        }
    };
    if threads == 1 {
        work()
    } else {
        scheduler.broadcast(threads, &work)
    }
    failure.into_inner().map_or(Ok(()), Err)
}

/// Sends more threads than it was asked for.
#[cfg(test)]
pub(crate) struct Crowd;

#[cfg(test)]
impl Scheduler for Crowd {
    fn threads(&self) -> usize {
        3
    }

    fn broadcast(&self, threads: usize, job: &(dyn Fn() + Sync)) {
        std::thread::scope(|scope| (0..threads + 2).for_each(|_| drop(scope.spawn(job))));
    }
}
