//! Hands cases to `libtest-mimic`, and keeps a record of each.

use std::io::{Write as _, stdout};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use anyhow::{Context as _, Result, anyhow, bail};
use libtest_mimic::{Arguments, Completion, Trial};
use windrow_core::{Cpu, Scheduler, SingleThreaded};
use windrow_runtime::{Context, ThreadPool};

use crate::benchmark::{self, InstrumentKind, Instruments, Limits, Memory};
use crate::case::{Body, Case, Expectation};
use crate::env::Env;
use crate::memory::Policy;
use crate::report::{Record, Results, Status, Task};

#[derive(Default)]
pub(crate) struct Options {
    pub(crate) task: Task,
    pub(crate) seed: u64,
    pub(crate) iterations: Option<u32>,
    pub(crate) threads: Option<usize>,
    pub(crate) stop_on_error: bool,
    pub(crate) instruments: Vec<InstrumentKind>,
}

/// Runs numbered cases. `arguments` say how progress is shown.
pub(crate) fn run(
    cases: Vec<(usize, Case)>,
    options: Options,
    arguments: Arguments,
) -> Result<Results> {
    let runner = Arc::new(Mutex::new(Runner::new(options)?));
    let trials = cases.into_iter().map(|(id, case)| {
        let runner = Arc::clone(&runner);
        Trial::ignorable_test(case.name.clone(), move || {
            // The dots of terse output end no line, and would be held back a thousand at a time.
            stdout().flush()?;
            let (status, message) = runner.lock()?.run(id, &case);
            match status {
                Status::Passed => Ok(Completion::Completed),
                Status::Skipped | Status::FailedAsExpected => Ok(Completion::ignored_with(message)),
                Status::Failed => Err(message.into()),
            }
        })
    });
    // One case at a time: each has the whole pool, and a crash has one case to blame.
    let arguments = Arguments { test_threads: Some(1), ..arguments };
    let _ = libtest_mimic::run(&arguments, trials.collect());
    let mut runner = runner.lock().map_err(|_| anyhow!("the runner panicked"))?;
    runner.measure_limits();
    Ok(runner.results.clone())
}

struct Runner {
    options: Options,
    cpu: Cpu,
    policy: Policy,
    instruments: Instruments,
    pool: Arc<dyn Scheduler>,
    /// Only a benchmark has it.
    memory: Option<Memory>,
    results: Results,
}

impl Runner {
    fn new(options: Options) -> Result<Self> {
        let policy = Policy::from_environment()?;
        // Counters follow only the threads that start after them, so they come before the pool.
        let clock = (options.task == Task::Benchmark).then_some(InstrumentKind::WallClock);
        let instruments = Instruments::open(options.instruments.iter().copied().chain(clock));
        let threads = match options.threads {
            Some(threads) => threads,
            None => Context::new()?.scheduler().threads(),
        };
        let pool = Arc::new(ThreadPool::new(threads)?);

        let cpu = windrow_runtime::detect_cpu()?;
        let results = Results::new(options.task, cpu, options.seed, policy);
        let memory = clock.map(|_| Memory::new(cpu)).transpose()?;
        let mut runner = Self { options, cpu, policy, instruments, pool, memory, results };
        runner.measure_limits();
        Ok(runner)
    }

    /// Keeps the best of all calls, since a busy moment would flatter every case.
    fn measure_limits(&mut self) {
        let Some(memory) = &self.memory else { return };
        let mut limits = vec![Limits::measure(self.cpu, memory, &SingleThreaded)];
        if self.pool.threads() > 1 {
            limits.push(Limits::measure(self.cpu, memory, &*self.pool));
        }
        limits.iter_mut().zip(&self.results.limits).for_each(|(new, old)| new.raise_to(old));
        self.results.limits = limits;
    }

    fn run(&mut self, id: usize, case: &Case) -> (Status, String) {
        let mut record = Record::new(id, &case.name);
        (record.status, record.message) = match &case.expectation {
            Expectation::Skip(reason) => (Status::Skipped, reason.clone()),
            _ if self.options.stop_on_error && !self.results.succeeded() => {
                (Status::Skipped, "an earlier case failed".to_owned())
            }
            Expectation::Fail(reason) if self.options.task == Task::Benchmark => {
                (Status::Skipped, format!("expected to fail: {reason}"))
            }
            Expectation::Fail(reason) => match self.attempt(case, &mut record) {
                Ok(()) => (Status::Failed, format!("passed, but is expected to fail: {reason}")),
                Err(_) => (Status::FailedAsExpected, format!("expected to fail: {reason}")),
            },
            Expectation::Pass => match self.attempt(case, &mut record) {
                Ok(()) => (Status::Passed, String::new()),
                Err(error) if crate::device::lacks(&error) => {
                    (Status::Skipped, error.root_cause().to_string())
                }
                Err(error) => (Status::Failed, format!("{error:#}")),
            },
        };
        let verdict = (record.status, record.message.clone());
        self.results.cases.push(record);
        verdict
    }

    fn attempt(&mut self, case: &Case, record: &mut Record) -> Result<()> {
        let Options { task, seed, iterations, .. } = self.options;
        let (policy, pool) = (self.policy, &self.pool);
        match (task, &case.body) {
            (Task::Validate, body) => {
                let validate = |round: u32| {
                    let seed = seed.wrapping_add(round.into());
                    enter(case, seed, policy, pool, |env| body.validate(env))
                };
                let rounds = iterations.unwrap_or(1);
                record.readings = self.instruments.sample(None, rounds, 1, validate)?;
            }
            (Task::Benchmark, Body::Fixture(set_up)) => enter(case, seed, policy, pool, |env| {
                let mut fixture = set_up(env)?;
                let used: &dyn Scheduler = if case.threaded { &**pool } else { &SingleThreaded };
                let memory = self.memory.as_ref().filter(|_| fixture.work().streams());
                let (gauge, run) =
                    (memory.map(|it| it.gauge(used)), || fixture.run(env.scheduler()));
                record.readings =
                    benchmark::measure(&mut self.instruments, gauge, iterations, run)?;
                (record.threads, record.work) = (Some(used.threads()), Some(fixture.work()));
                Ok(())
            })?,
            (Task::Benchmark, Body::Check(_)) => bail!("it has nothing to time"),
        }
        Ok(())
    }
}

/// Calls `body` so that an error, a panic or a crash tells how to repeat it.
fn enter(
    case: &Case,
    seed: u64,
    policy: Policy,
    pool: &Arc<dyn Scheduler>,
    body: impl FnOnce(&mut Env) -> Result<()>,
) -> Result<()> {
    #[cfg(unix)]
    crate::memory::crash::set_running(&case.name, seed);
    let mut env = Env::new(seed, &case.name, policy, Arc::clone(pool));
    let outcome = catch_unwind(AssertUnwindSafe(|| body(&mut env))).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        bail!("panicked: {}", text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("?"))
    });
    outcome.with_context(|| format!("with --seed {seed}"))
}

#[cfg(test)]
mod tests {
    use anyhow::ensure;

    use super::*;
    use crate::case::{Fixture, Work};
    use crate::dataset::{point, vary};
    use crate::registry::{Registry, Subject};

    #[derive(Clone, Copy, Debug, Default)]
    struct Params {
        wrong: bool,
        panics: bool,
        allocates: bool,
    }

    impl Fixture for Params {
        fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
            assert!(!self.panics, "on purpose");
            std::hint::black_box(vec![0; usize::from(self.allocates)]);
            Ok(())
        }

        fn check(&mut self, _: &mut Env) -> Result<()> {
            ensure!(!self.wrong, "wrong");
            Ok(())
        }

        fn work(&self) -> Work {
            Work::streaming(1, 1)
        }
    }

    /// The verdicts on the portable cases, and then on those that a plain processor cannot run.
    fn verdicts(
        options: Options,
        describe: fn(&mut Subject<'_, Cpu, Params, Params>),
    ) -> Vec<(Status, String)> {
        let mut registry = Registry::new(Cpu::PORTABLE);
        registry.operator("mock", |_, params, _| Ok(*params), describe);
        let mut runner = Runner::new(Options { threads: Some(1), ..options }).unwrap();
        registry.cases.iter().map(|case| runner.run(0, case)).collect()
    }

    #[test]
    fn a_mismatch_a_panic_and_an_allocation_fail_with_the_seed() {
        let verdicts = verdicts(Options { seed: 7, ..Options::default() }, |cases| {
            let faults = point!(wrong = true) + point!(panics = true) + point!(allocates = true);
            cases.precommit("fault", faults);
        });
        let causes = ["wrong", "panicked: on purpose", "`run` allocated 1 times"];
        assert_eq!(
            verdicts[..3],
            causes.map(|cause| (Status::Failed, format!("with --seed 7: {cause}")))
        );
    }

    #[test]
    fn only_what_ran_and_was_meant_to_pass_passes() {
        let verdicts = verdicts(Options::default(), |cases| {
            cases.precommit("plain", point!(wrong = false));
            cases
                .precommit("known", vary!(wrong in [true, false]))
                .expected_to_fail("a known fault");
            cases.precommit("off", point!(wrong = false)).disabled("too slow");
        });
        let statuses: Vec<_> = verdicts.iter().map(|verdict| verdict.0).collect();
        use Status::*;
        assert_eq!(statuses[..5], [Passed, FailedAsExpected, Failed, Skipped, Skipped]);
        assert_eq!(verdicts[3].1, "disabled: too slow");
        assert!(verdicts[4].1.starts_with("needs "));
    }

    #[test]
    fn stopping_on_an_error_skips_the_rest() {
        let verdicts = verdicts(Options { stop_on_error: true, ..Options::default() }, |cases| {
            cases.precommit("stop", point!(wrong = true) + point!(wrong = false));
        });
        assert_eq!([verdicts[0].0, verdicts[1].0], [Status::Failed, Status::Skipped]);
    }
}
