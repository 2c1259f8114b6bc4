//! What can be measured while a case runs.

use std::collections::BTreeMap;
use std::time::Instant;

use anyhow::Result;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use super::limits::Gauge;

/// The name of the wall clock's reading.
pub(crate) const SECONDS: &str = "seconds";

pub(super) trait Instrument: Send {
    fn start(&mut self) -> Result<()>;

    /// Named values for one of the `runs` that were made since the start.
    fn stop(&mut self, runs: u32) -> Result<Vec<(&'static str, f64)>>;
}

/// They start in this order and stop in the opposite one, so the last sees none of the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub(crate) enum InstrumentKind {
    /// The most resident memory of the process
    PeakMemory,
    /// Cycles, instructions, cache misses and branch misses
    Pmu,
    /// The time between two events, by the clock of the OpenCL device
    OpenclTimer,
    /// Elapsed time
    WallClock,
}

impl InstrumentKind {
    fn open(self) -> Result<Box<dyn Instrument>> {
        Ok(match self {
            Self::OpenclTimer => Box::new(EventTimer(crate::device::shared()?.event()?)),
            Self::WallClock => Box::new(WallClock(Instant::now())),
            #[cfg(target_os = "linux")]
            Self::Pmu => Box::new(super::linux::Pmu::open()?),
            #[cfg(target_os = "linux")]
            Self::PeakMemory => Box::new(super::linux::PeakMemory::open()?),
            #[cfg(not(target_os = "linux"))]
            Self::Pmu | Self::PeakMemory => {
                anyhow::bail!("PMU counters and peak memory need Linux")
            }
        })
    }
}

struct WallClock(Instant);

impl Instrument for WallClock {
    fn start(&mut self) -> Result<()> {
        self.0 = Instant::now();
        Ok(())
    }

    fn stop(&mut self, runs: u32) -> Result<Vec<(&'static str, f64)>> {
        let seconds = self.0.elapsed().as_secs_f64();
        Ok(vec![(SECONDS, seconds / f64::from(runs))])
    }
}

struct EventTimer(windrow_opencl::Event);

impl Instrument for EventTimer {
    fn start(&mut self) -> Result<()> {
        self.0 = crate::device::shared()?.event()?;
        Ok(self.0.wait()?)
    }

    fn stop(&mut self, runs: u32) -> Result<Vec<(&'static str, f64)>> {
        let seconds = crate::device::shared()?.event()?.since(&self.0)?.as_secs_f64();
        Ok(vec![("opencl_seconds", seconds / f64::from(runs))])
    }
}

pub(crate) struct Instruments(Vec<Box<dyn Instrument>>);

pub(crate) type Readings = BTreeMap<String, Statistic>;

impl Instruments {
    /// One that this machine lacks is left out, with a warning.
    pub(crate) fn open(kinds: impl Iterator<Item = InstrumentKind>) -> Self {
        let open = |kind: InstrumentKind| {
            kind.open().inspect_err(|error| eprintln!("warning: {error:#}")).ok()
        };
        Self(std::collections::BTreeSet::from_iter(kinds).into_iter().filter_map(open).collect())
    }

    /// Takes so many samples, each of `batch` calls of `run` with the sample's index. A `gauge`
    /// goes around all instruments.
    pub(crate) fn sample(
        &mut self,
        mut gauge: Option<Gauge<'_>>,
        samples: u32,
        batch: u32,
        mut run: impl FnMut(u32) -> Result<()>,
    ) -> Result<Readings> {
        let mut series = BTreeMap::<_, Vec<f64>>::new();
        let first = gauge.iter_mut().map(|gauge| gauge as &mut dyn Instrument);
        let mut all: Vec<_> = first.chain(self.0.iter_mut().map(|it| &mut **it as _)).collect();
        for sample in 0..samples {
            all.iter_mut().try_for_each(|instrument| instrument.start())?;
            (0..batch).try_for_each(|_| run(sample))?;
            for instrument in all.iter_mut().rev() {
                for (name, value) in instrument.stop(batch)? {
                    series.entry(name).or_default().push(value);
                }
            }
        }
        Ok(series
            .into_iter()
            .map(|(name, values)| (name.to_owned(), Statistic::of(values)))
            .collect())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Statistic {
    pub(crate) median: f64,
    /// The distance between the quartiles. Unlike a deviation, it shrugs off a few interruptions.
    pub(crate) spread: f64,
    pub(crate) samples: usize,
}

impl Statistic {
    fn of(mut values: Vec<f64>) -> Self {
        values.sort_by(f64::total_cmp);
        let quantile = |share: f64| {
            let place = share * (values.len() - 1) as f64;
            let (below, above) = (values[place.floor() as usize], values[place.ceil() as usize]);
            below + (above - below) * place.fract()
        };
        Self {
            median: quantile(0.5),
            spread: quantile(0.75) - quantile(0.25),
            samples: values.len(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interruption_moves_neither_the_median_nor_the_spread() {
        let statistic = Statistic::of(vec![4.0, 900.0, 2.0, 1.0, 3.0]);
        assert_eq!(statistic, Statistic { median: 3.0, spread: 2.0, samples: 5 });
        assert_eq!(Statistic::of(vec![1.0, 2.0]).median, 1.5);
    }
}
