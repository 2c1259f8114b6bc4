//! How fast this machine can be, and how close a case comes.

use std::hint::black_box;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use windrow_core::{Cpu, Scheduler};
use windrow_kernels::Gemm;
use windrow_kernels::peak::{PeakF32, PeakInt8, PeakRead};

use super::instruments::Instrument;
use crate::case::{Arithmetic, Work};
use crate::memory::{BEYOND_CACHE, Guarded, Policy};

/// A limit is the best of so many tries.
const TRIES: usize = 20;

/// The best rates of the fastest instruction set, on so many threads.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Limits {
    pub(crate) threads: usize,
    pub(crate) f32_gop_s: f64,
    pub(crate) int8_gop_s: f64,
    pub(crate) full_int8_gop_s: f64,
    pub(crate) memory_gb_s: f64,
}

/// Memory that no cache holds.
pub(crate) struct Memory(PeakRead, Guarded<u8>);

impl Memory {
    pub(crate) fn new(cpu: Cpu) -> Result<Self> {
        Ok(Self(PeakRead::select(cpu), Guarded::stale(BEYOND_CACHE, Policy::Unprotected)?))
    }

    /// The best rate of so many `tries` at reading it.
    fn gb_s(&self, scheduler: &dyn Scheduler, tries: usize) -> f64 {
        let pieces: Vec<_> = self.1.chunks(2 << 20).collect();
        let read_by = |method: fn(&PeakRead, &[u8]) -> i32| {
            best_rate(scheduler, tries, pieces.len(), |piece| {
                black_box(method(&self.0, pieces[piece]));
                pieces[piece].len() as u64
            })
        };
        read_by(PeakRead::run).max(read_by(PeakRead::run_ahead))
    }

    pub(crate) fn gauge<'a>(&'a self, scheduler: &'a dyn Scheduler) -> Gauge<'a> {
        Gauge { memory: self, scheduler, before: 0.0 }
    }
}

/// The name of a [`Gauge`]'s reading.
pub(crate) const MEMORY_GB_S: &str = "memory_gb_s";

/// Reads memory just before and after each sample, because its speed changes within a second.
pub(crate) struct Gauge<'a> {
    memory: &'a Memory,
    scheduler: &'a dyn Scheduler,
    before: f64,
}

impl Instrument for Gauge<'_> {
    fn start(&mut self) -> Result<()> {
        self.before = self.memory.gb_s(self.scheduler, 1);
        Ok(())
    }

    fn stop(&mut self, _: u32) -> Result<Vec<(&'static str, f64)>> {
        Ok(vec![(MEMORY_GB_S, self.before.max(self.memory.gb_s(self.scheduler, 1)))])
    }
}

impl Limits {
    pub(crate) fn measure(cpu: Cpu, memory: &Memory, scheduler: &dyn Scheduler) -> Self {
        let (floats, integers) = (PeakF32::select(cpu), PeakInt8::select(cpu));
        let bytes = Gemm::select_for_bytes(cpu);
        Self {
            threads: scheduler.threads(),
            f32_gop_s: peak_gop_s(scheduler, |rounds| floats.run(rounds)),
            int8_gop_s: peak_gop_s(scheduler, |rounds| integers.run(rounds)),
            full_int8_gop_s: peak_gop_s(scheduler, |rounds| bytes.peak(rounds)),
            memory_gb_s: memory.gb_s(scheduler, TRIES),
        }
    }

    pub(crate) fn raise_to(&mut self, other: &Self) {
        self.f32_gop_s = self.f32_gop_s.max(other.f32_gop_s);
        self.int8_gop_s = self.int8_gop_s.max(other.int8_gop_s);
        self.full_int8_gop_s = self.full_int8_gop_s.max(other.full_int8_gop_s);
        self.memory_gb_s = self.memory_gb_s.max(other.memory_gb_s);
    }

    fn gop_s(&self, arithmetic: Arithmetic) -> f64 {
        match arithmetic {
            Arithmetic::F32 => self.f32_gop_s,
            Arithmetic::Int8 => self.int8_gop_s,
            Arithmetic::FullInt8 => self.full_int8_gop_s,
        }
    }

    /// Rates `work` against the limit that it comes nearest to.
    pub(crate) fn rate(&self, work: Work, seconds: f64) -> Rating {
        let (gop_s, gb_s) =
            (work.operations as f64 / seconds / 1e9, work.bytes as f64 / seconds / 1e9);
        let (of_arithmetic, of_memory) =
            (gop_s / self.gop_s(work.arithmetic), gb_s / self.memory_gb_s);
        let (share, limit) = match work.arithmetic {
            _ if work.streams() && of_memory > of_arithmetic => (of_memory, "memory"),
            Arithmetic::F32 => (of_arithmetic, "f32"),
            Arithmetic::Int8 => (of_arithmetic, "int8"),
            Arithmetic::FullInt8 => (of_arithmetic, "full int8"),
        };
        Rating { gop_s, gb_s, share, limit }
    }
}

impl Work {
    /// Data that fits a cache is not held back by memory, and can be faster than it.
    pub(crate) fn streams(self) -> bool {
        self.bytes >= BEYOND_CACHE as u64
    }
}

pub(crate) struct Rating {
    pub(crate) gop_s: f64,
    pub(crate) gb_s: f64,
    pub(crate) share: f64,
    pub(crate) limit: &'static str,
}

/// The best rate of a loop, in tries that take about as long on a slow processor as on a fast one.
fn peak_gop_s(scheduler: &dyn Scheduler, run: impl Fn(u32) -> u64 + Sync) -> f64 {
    const TASK: Duration = Duration::from_micros(300);
    const PROBE: u32 = 1000;
    let probe = |_| {
        let start = Instant::now();
        black_box(run(PROBE));
        start.elapsed()
    };
    let shortest = (0..3).map(probe).fold(TASK, Duration::min);
    let rounds = (TASK.div_duration_f64(shortest) * f64::from(PROBE)) as u32;
    best_rate(scheduler, TRIES, 16 * scheduler.threads(), |_| run(rounds))
}

/// Billions a second, of what `task` says that it did. A limit is the best try, not a typical one.
fn best_rate(
    scheduler: &dyn Scheduler,
    tries: usize,
    tasks: usize,
    task: impl Fn(usize) -> u64 + Sync,
) -> f64 {
    let once = |_| {
        let (next, done, start) = (AtomicUsize::new(0), AtomicU64::new(0), Instant::now());
        scheduler.broadcast(scheduler.threads(), &|| {
            let claimed = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
            done.fetch_add(claimed.take_while(|&index| index < tasks).map(&task).sum(), Relaxed);
        });
        done.into_inner() as f64 / start.elapsed().as_secs_f64() / 1e9
    };
    (0..tries).map(once).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_data_beyond_the_cache_is_rated_against_memory() {
        let limits = Limits {
            threads: 1,
            f32_gop_s: 100.0,
            int8_gop_s: 400.0,
            full_int8_gop_s: 200.0,
            memory_gb_s: 10.0,
        };
        let rate = |arithmetic, operations, bytes, seconds| {
            let rating = limits.rate(Work { operations, arithmetic, bytes }, seconds);
            (rating.limit, rating.share)
        };
        assert_eq!(rate(Arithmetic::Int8, 10_000_000_000, 5_000_000_000, 1.0), ("memory", 0.5));
        assert_eq!(rate(Arithmetic::Int8, 300_000_000_000, 5_000_000_000, 1.0), ("int8", 0.75));
        assert_eq!(rate(Arithmetic::F32, 25, 50, 1e-9).0, "f32");
    }
}
