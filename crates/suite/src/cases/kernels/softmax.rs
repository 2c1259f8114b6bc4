//! Softmax over one row.

use anyhow::Result;
use windrow_core::Scheduler;
use windrow_kernels::Softmax;

use crate::bounded::expect_close;
use crate::case::{Fixture, Mode, Work};
use crate::dataset::{around_vectors, point, vary};
use crate::env::Env;
use crate::memory::Guarded;
use crate::reference::activation::softmax;
use crate::registry::Registry;

#[derive(Debug, Default)]
struct Params {
    len: usize,
    /// The scores lie within `centre ± spread`.
    centre: f32,
    spread: f32,
    /// Whether every third score is −∞.
    masked: bool,
}

pub(crate) fn register(registry: &mut Registry) {
    registry.kernels(Softmax::VARIANTS, Scores::set_up, |cases| {
        let lengths = vary!(len in around_vectors().chain([0, 1025, 5000]));
        cases.precommit("length", lengths * point!(spread = 5.0) * vary!(masked in [false, true]));
        let ranges = vary!(centre in [-1e4, 0.0, 1e4]) * vary!(spread in [0.0, 50.0, 1e30]);
        cases.precommit("range", point!(len = 77) * ranges);
        cases.check("halves", super::halves::softmax);
        cases.benchmark(Mode::Precommit, "speed", point!(len = 128_256, spread = 10.0));
    });
}

struct Scores {
    kernel: Softmax,
    scores: Vec<f32>,
    values: Guarded<f32>,
}

impl Scores {
    fn set_up(kernel: Softmax, params: &Params, env: &mut Env) -> Result<Self> {
        let mut scores = env.uniform(params.len, params.spread);
        scores.iter_mut().for_each(|score| *score += params.centre);
        if params.masked {
            scores.iter_mut().skip(1).step_by(3).for_each(|score| *score = f32::NEG_INFINITY);
        }
        Ok(Self { kernel, values: env.buffer(&scores)?, scores })
    }
}

impl Fixture for Scores {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        self.kernel.run(&mut self.values);
        Ok(())
    }

    fn check(&mut self, _: &mut Env) -> Result<()> {
        expect_close(&self.values, &softmax(&self.scores), self.scores.len())
    }

    fn work(&self) -> Work {
        // An exponential is about 14 operations, and the peak, sum and scaling are four.
        Work::streaming(self.scores.len(), 18)
    }
}
