//! The loops that measure the machine. If they miscount, every share of a limit is wrong.

use anyhow::{Result, ensure};
use windrow_core::Scheduler;
use windrow_kernels::peak::{PeakF32, PeakInt8, PeakRead};

use crate::case::{Arithmetic, Fixture, Mode, Work};
use crate::dataset::{around, point, vary};
use crate::env::Env;
use crate::memory::{BEYOND_CACHE, Guarded};
use crate::registry::{Registry, Subject};

#[derive(Debug, Default)]
struct Params {
    rounds: u32,
    bytes: usize,
}

pub(crate) fn register(registry: &mut Registry) {
    registry.kernels(
        PeakF32::VARIANTS,
        |kernel, params, _| {
            Ok(Loop::new(Arithmetic::F32, params, move |rounds| kernel.run(rounds)))
        },
        describe_loop,
    );
    registry.kernels(
        PeakInt8::VARIANTS,
        |kernel, params, _| {
            Ok(Loop::new(Arithmetic::Int8, params, move |rounds| kernel.run(rounds)))
        },
        describe_loop,
    );
    registry.kernels(PeakRead::VARIANTS, Read::set_up, |cases| {
        cases.precommit("length", vary!(bytes in around(64).into_iter().chain([0, 8192])));
        cases.benchmark(Mode::Precommit, "speed", point!(bytes = BEYOND_CACHE));
    });
}

fn describe_loop<K: Copy + Send + Sync + 'static>(cases: &mut Subject<'_, K, Params, Loop>) {
    cases.precommit("count", vary!(rounds in [0, 7]));
    cases.benchmark(Mode::Precommit, "speed", point!(rounds = 100_000));
}

struct Loop {
    kernel: Box<dyn Fn(u32) -> u64>,
    arithmetic: Arithmetic,
    rounds: u32,
    operations: u64,
}

impl Loop {
    fn new(arithmetic: Arithmetic, params: &Params, kernel: impl Fn(u32) -> u64 + 'static) -> Self {
        Self { kernel: Box::new(kernel), arithmetic, rounds: params.rounds, operations: 0 }
    }
}

impl Fixture for Loop {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        self.operations = (self.kernel)(self.rounds);
        Ok(())
    }

    fn check(&mut self, _: &mut Env) -> Result<()> {
        let (each, Self { rounds, operations, .. }) = ((self.kernel)(1), &*self);
        ensure!(
            each > 0 && *operations == each * u64::from(*rounds),
            "one round counts {each} operations, and {rounds} count {operations}"
        );
        Ok(())
    }

    fn work(&self) -> Work {
        Work { operations: self.operations, arithmetic: self.arithmetic, bytes: 0 }
    }
}

struct Read {
    kernel: PeakRead,
    bytes: Guarded<u8>,
    sum: i32,
}

impl Read {
    fn set_up(kernel: PeakRead, params: &Params, env: &mut Env) -> Result<Self> {
        let mut bytes = env.stale(params.bytes)?;
        env.random.fill(&mut bytes);
        Ok(Self { kernel, bytes, sum: 0 })
    }
}

impl Fixture for Read {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        self.sum = self.kernel.run(&self.bytes);
        Ok(())
    }

    fn check(&mut self, _: &mut Env) -> Result<()> {
        let words = self.bytes[..self.bytes.len() / 64 * 64].as_chunks().0;
        let expected =
            words.iter().map(|&word| i32::from_le_bytes(word)).fold(0, i32::wrapping_add);
        let sums = [self.sum, self.kernel.run_ahead(&self.bytes)];
        ensure!(sums == [expected; 2], "found the sums {sums:?}, expected {expected}");
        Ok(())
    }

    fn work(&self) -> Work {
        Work::new(Arithmetic::F32, 0, self.bytes.len())
    }
}
