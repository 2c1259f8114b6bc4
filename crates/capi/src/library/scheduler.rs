//! The caller's threads.

use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Mutex, PoisonError};
use std::thread;

use crate::kernels::arguments::given;
use windrow::core::Scheduler;
use windrow::runtime::{self, ThreadPool};

use crate::library::error::Error;

/// Lends threads to an operator for the length of one call.
///
/// The job shares the work out itself, so it does not matter how many threads turn up, or when. A
/// scheduler that is busy may run the job on the calling thread alone.
#[repr(C)]
pub struct windrow_scheduler {
    /// The most threads that one job can get, the calling one included.
    pub threads: usize,
    /// Calls `job(data)` on up to `threads` threads, and returns when all those calls have. It is
    /// called from each thread that runs an operator.
    pub broadcast: Option<
        unsafe extern "C" fn(
            user: *mut c_void,
            threads: usize,
            job: unsafe extern "C" fn(data: *mut c_void),
            data: *mut c_void,
        ),
    >,
    pub user: *mut c_void,
}

type Broadcast =
    unsafe extern "C" fn(*mut c_void, usize, unsafe extern "C" fn(*mut c_void), *mut c_void);

pub(crate) struct ForeignScheduler {
    threads: usize,
    broadcast: Broadcast,
    user: *mut c_void,
}

// SAFETY: the header says that any thread may call `broadcast`.
unsafe impl Send for ForeignScheduler {}
// SAFETY: as above.
unsafe impl Sync for ForeignScheduler {}

impl ForeignScheduler {
    /// # Safety
    /// The scheduler must do as the header says, for as long as the result lives.
    pub(crate) unsafe fn new(scheduler: &windrow_scheduler) -> Result<Self, Error> {
        let windrow_scheduler { threads, broadcast, user } = *scheduler;
        let broadcast = given("broadcast", broadcast)?;
        if !(1..=ThreadPool::MAX_THREADS).contains(&threads) {
            return Err(runtime::Error::ThreadCount(threads).into());
        }
        Ok(Self { threads, broadcast, user })
    }
}

/// A job on its way through C, whose frames a panic must not cross.
struct Errand<'a> {
    job: &'a (dyn Fn() + Sync),
    /// Nothing until a call has ended, and a panic if any ended in one.
    outcome: Mutex<Option<thread::Result<()>>>,
}

unsafe extern "C" fn run_errand(data: *mut c_void) {
    // SAFETY: `broadcast` passes its errand, which lives until all calls have returned.
    let errand = unsafe { &*data.cast::<Errand<'_>>() };
    let result = catch_unwind(AssertUnwindSafe(errand.job));
    let mut outcome = errand.outcome.lock().unwrap_or_else(PoisonError::into_inner);
    if !matches!(*outcome, Some(Err(_))) {
        *outcome = Some(result);
    }
}

impl Scheduler for ForeignScheduler {
    fn threads(&self) -> usize {
        self.threads
    }

    fn broadcast(&self, threads: usize, job: &(dyn Fn() + Sync)) {
        let (errand, threads) =
            (Errand { job, outcome: Mutex::new(None) }, threads.min(self.threads));
        if threads > 1 {
            let data = (&raw const errand).cast_mut().cast();
            // SAFETY: the caller of `new` vouched for it, and the errand may be shared by threads.
            unsafe { (self.broadcast)(self.user, threads, run_errand, data) };
        }
        match errand.outcome.into_inner().unwrap_or_else(PoisonError::into_inner) {
            None => job(),
            Some(outcome) => outcome.unwrap_or_else(|payload| resume_unwind(payload)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use crate::kernels::status::WINDROW_INTERNAL_ERROR;

    use super::*;
    use crate::library::error::guard;

    /// Makes as many calls as `user` says.
    unsafe extern "C" fn repeat(
        user: *mut c_void,
        _: usize,
        job: unsafe extern "C" fn(*mut c_void),
        data: *mut c_void,
    ) {
        // SAFETY: the job gets its own data.
        (0..user.addr()).for_each(|_| unsafe { job(data) });
    }

    fn calling(times: usize) -> ForeignScheduler {
        ForeignScheduler {
            threads: 2,
            broadcast: repeat,
            user: std::ptr::without_provenance_mut(times),
        }
    }

    #[test]
    fn a_panic_in_a_job_passes_round_the_callers_frames() {
        let calls = AtomicUsize::new(0);
        let status = guard(None, || {
            calling(2).broadcast(2, &|| assert_ne!(calls.fetch_add(1, Relaxed), 0));
            Ok(())
        });
        assert_eq!((status, calls.into_inner()), (WINDROW_INTERNAL_ERROR, 2));
    }

    #[test]
    fn a_job_that_nobody_took_is_still_done() {
        let calls = AtomicUsize::new(0);
        calling(0).broadcast(2, &|| _ = calls.fetch_add(1, Relaxed));
        assert_eq!(calls.into_inner(), 1);
    }
}
