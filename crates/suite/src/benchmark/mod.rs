//! Times a fixture, and the machine that it runs on.

mod instruments;
mod limits;
#[cfg(target_os = "linux")]
mod linux;

use std::time::{Duration, Instant};

use anyhow::Result;

pub(crate) use instruments::{InstrumentKind, Instruments, Readings, SECONDS, Statistic};
pub(crate) use limits::{Gauge, Limits, MEMORY_GB_S, Memory, Rating};

/// Long enough to fill the caches, wake the pool and settle the clock.
const WARM_UP: Duration = Duration::from_millis(30);
/// Short runs are timed in batches, so that reading an instrument costs next to nothing.
const SAMPLE: Duration = Duration::from_millis(2);
/// About how long a case is timed, unless the number of samples is given.
const BUDGET: Duration = Duration::from_millis(100);
const FEWEST_SAMPLES: u32 = 5;

/// What one call of `run` costs, once it is warm.
pub(crate) fn measure(
    instruments: &mut Instruments,
    gauge: Option<Gauge<'_>>,
    samples: Option<u32>,
    mut run: impl FnMut() -> Result<()>,
) -> Result<Readings> {
    let (start, mut runs) = (Instant::now(), 0);
    while runs == 0 || start.elapsed() < WARM_UP {
        run()?;
        runs += 1;
    }
    let one_run = start.elapsed() / runs;
    let batch = (SAMPLE.div_duration_f64(one_run) as u32).clamp(1, runs);
    let affordable = BUDGET.div_duration_f64(one_run * batch) as u32;
    let samples = samples.unwrap_or(affordable.max(FEWEST_SAMPLES));
    instruments.sample(gauge, samples, batch, |_| run())
}
