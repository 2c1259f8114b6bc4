//! The JSON log.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use windrow_core::Cpu;
use windrow_runtime::files::read_text;

use crate::benchmark::{Limits, MEMORY_GB_S, Rating, Readings, SECONDS, Statistic};
use crate::case::Work;
use crate::memory::Policy;

/// Raised when a field changes its meaning. Fields can be added without that.
const VERSION: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Results {
    version: u32,
    pub(crate) task: Task,
    pub(crate) architecture: String,
    pub(crate) instruction_sets: Vec<String>,
    pub(crate) seed: u64,
    pub(crate) buffer_policy: String,
    /// For one thread, and for the pool.
    pub(crate) limits: Vec<Limits>,
    pub(crate) cases: Vec<Record>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Task {
    #[default]
    Validate,
    Benchmark,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Record {
    id: usize,
    pub(crate) name: String,
    pub(crate) status: Status,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub(crate) message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) threads: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) work: Option<Work>,
    #[serde(default, skip_serializing_if = "Readings::is_empty")]
    pub(crate) readings: Readings,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Status {
    Passed,
    Failed,
    FailedAsExpected,
    #[default]
    Skipped,
}

impl Record {
    pub(crate) fn new(id: usize, name: &str) -> Self {
        Self { id, name: name.to_owned(), ..Self::default() }
    }
}

/// A case that was benchmarked.
pub(crate) struct Timing<'a> {
    pub(crate) record: &'a Record,
    pub(crate) threads: usize,
    pub(crate) work: Work,
    pub(crate) seconds: Statistic,
    pub(crate) rating: Rating,
}

impl Results {
    pub(crate) fn new(task: Task, cpu: Cpu, seed: u64, policy: Policy) -> Self {
        Self {
            version: VERSION,
            task,
            architecture: std::env::consts::ARCH.to_owned(),
            instruction_sets: cpu.isas().map(|isa| isa.to_string()).collect(),
            seed,
            buffer_policy: policy.name().to_owned(),
            limits: Vec::new(),
            cases: Vec::new(),
        }
    }

    /// Reads the log of a benchmark.
    pub(crate) fn read_timings(path: &Path) -> Result<Self> {
        let results =
            read_text(path).map_err(Into::into).and_then(|text| Self::parse_timings(&text));
        results.with_context(|| format!("cannot read {}", path.display()))
    }

    fn parse_timings(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        const WANTED: &str = "it is not a log from `benchmark --log-format json`";
        let Versioned { version } = serde_json::from_str(text).context(WANTED)?;
        ensure!(version == VERSION, "it has version {version}, but only {VERSION} is known");
        let results: Self = serde_json::from_str(text).context(WANTED)?;
        ensure!(results.timings().next().is_some(), "{WANTED}: it holds no timings");
        let rates = results
            .limits
            .iter()
            .flat_map(|it| [it.f32_gop_s, it.int8_gop_s, it.full_int8_gop_s, it.memory_gb_s]);
        let times = results.timings().map(|timing| timing.seconds.median);
        let positive = rates.chain(times).all(|figure| figure > 0.0);
        ensure!(positive, "it holds a time or a limit that is not positive");
        Ok(results)
    }

    pub(crate) fn succeeded(&self) -> bool {
        self.cases.iter().all(|record| record.status != Status::Failed)
    }

    pub(crate) fn timings(&self) -> impl Iterator<Item = Timing<'_>> {
        self.cases.iter().filter_map(|record| {
            let (threads, work, &seconds) =
                (record.threads?, record.work?, record.readings.get(SECONDS)?);
            let limits = self.limits.iter().find(|limits| limits.threads == threads)?;
            let memory_gb_s =
                record.readings.get(MEMORY_GB_S).map_or(limits.memory_gb_s, |it| it.median);
            let limits = Limits { memory_gb_s, ..*limits };
            Some(Timing {
                record,
                threads,
                work,
                seconds,
                rating: limits.rate(work, seconds.median),
            })
        })
    }

    pub(crate) fn machine(&self) -> String {
        format!("{} ({})", self.architecture, self.instruction_sets.join(", "))
    }
}
