//! The processor, the threads and the memory that a model runs on.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;
use std::{fmt, io, thread};

use windrow_core::{Cpu, MatrixMut, Scheduler, Tiling};
use windrow_kernels::check;
use windrow_kernels::peak::PeakRead;

use crate::piece::Piece;
use crate::{Allocator, Buffer, DefaultAllocator, ThreadPool, detect_cpu};

/// Why a context could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// `WINDROW_ISA` names no instruction set.
    #[error("{0}")]
    UnknownIsa(String),
    /// So many threads were asked for.
    #[error("the number of threads is {0}, but must be from 1 to {max}", max = ThreadPool::MAX_THREADS)]
    ThreadCount(usize),
    /// The system refused a thread.
    #[error("cannot start a thread: {0}")]
    Spawn(io::Error),
}

/// Instruction sets, a scheduler and an allocator. Clones share them; separate contexts share nothing.
#[derive(Clone)]
pub struct Context {
    cpu: Cpu,
    scheduler: Arc<dyn Scheduler>,
    allocator: Arc<dyn Allocator>,
}

impl Context {
    /// A pool with a thread for each core that affinity and cgroup limits leave to this process.
    pub fn new() -> Result<Self, Error> {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        Self::with_threads(cores.min(ThreadPool::MAX_THREADS))
    }

    /// A pool of `threads`, the calling one included.
    pub fn with_threads(threads: usize) -> Result<Self, Error> {
        Ok(Self::from_parts(detect_cpu()?, Arc::new(ThreadPool::new(threads)?)))
    }

    /// The caller's own choice of instruction sets and scheduler.
    pub fn from_parts(cpu: Cpu, scheduler: Arc<dyn Scheduler>) -> Self {
        Self { cpu, scheduler, allocator: Arc::new(DefaultAllocator) }
    }

    /// The same, with the caller's own allocator.
    #[must_use]
    pub fn with_allocator(self, allocator: Arc<dyn Allocator>) -> Self {
        Self { allocator, ..self }
    }

    /// The instruction sets that kernels may use.
    pub fn cpu(&self) -> Cpu {
        self.cpu
    }

    /// Where the threads come from.
    pub fn scheduler(&self) -> &dyn Scheduler {
        &*self.scheduler
    }

    /// Where the memory comes from.
    pub fn allocator(&self) -> &dyn Allocator {
        &*self.allocator
    }

    /// A block from the allocator, if it is what the allocator promises.
    pub(crate) fn allocate(&self, size: usize) -> Result<Piece, windrow_core::Error> {
        let block = Piece::new(self.allocator.allocate(size)?, |bytes| &mut ***bytes);
        check::exactly("the size of the allocator's block", block.len(), size)?;
        if size > 0 {
            check::multiple_of("the address of the allocator's block", block.as_ptr().addr(), 8)?;
        }
        Ok(block)
    }

    /// Measures how many bytes a second the threads can read from memory, which bounds decoding.
    ///
    /// It reads 1 GiB several times with and without prefetching, and gives the better median.
    pub fn measure_bandwidth(&self) -> Result<f64, windrow_core::Error> {
        const SIZE: usize = 1 << 30;
        let (mut memory, kernel) = (Buffer::new(SIZE)?, PeakRead::select(self.cpu));
        let mut seconds_for = |job: &(dyn Fn(&mut [u8]) + Sync)| {
            let (start, all) = (Instant::now(), MatrixMut::from_row(&mut memory));
            let pass = Tiling::new(1, 1 << 20).run(self.scheduler(), all, |mut tile| {
                job(tile.output.row(0));
                Ok(())
            });
            pass.map(|()| start.elapsed().as_secs_f64())
        };
        seconds_for(&|bytes| bytes.fill(1))?;
        let mut best = f64::INFINITY;
        for read in [PeakRead::run, PeakRead::run_ahead] {
            let passes = (0..5).map(|_| seconds_for(&|bytes| _ = black_box(read(&kernel, bytes))));
            let mut seconds = passes.collect::<Result<Vec<_>, _>>()?;
            seconds.sort_by(f64::total_cmp);
            best = best.min(seconds[seconds.len() / 2]);
        }
        Ok(SIZE as f64 / best)
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let threads = self.scheduler.threads();
        formatter
            .debug_struct("Context")
            .field("cpu", &self.cpu)
            .field("threads", &threads)
            .finish()
    }
}
