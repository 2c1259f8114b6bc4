//! The processor, the threads and the memory that everything runs on.

use std::sync::Arc;

use crate::kernels::arguments::given;
use crate::kernels::cpu::{self, windrow_cpu};
use crate::kernels::status::{windrow_error, windrow_status};
use windrow::runtime::{Context, detect_cpu};

use crate::library::allocator::{ForeignAllocator, windrow_allocator};
use crate::library::error::guard;
use crate::library::scheduler::{ForeignScheduler, windrow_scheduler};
use crate::library::{free, into_handle};

/// Instruction sets, a scheduler and an allocator. Two contexts share nothing.
pub struct windrow_context(pub(crate) Context);

/// The instruction sets of this processor, capped by the environment variable `WINDROW_ISA`.
#[unsafe(no_mangle)]
pub extern "C" fn windrow_cpu_detect(
    cpu: Option<&mut windrow_cpu>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        *given("cpu", cpu)? = cpu::bits(detect_cpu()?);
        Ok(())
    })
}

/// A context with a pool of `threads`, the calling one included. 0 is one for each core.
#[unsafe(no_mangle)]
pub extern "C" fn windrow_context_create(
    threads: usize,
    context: Option<&mut *mut windrow_context>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let handle = given("context", context)?;
        let context = if threads == 0 { Context::new() } else { Context::with_threads(threads) };
        *handle = into_handle(windrow_context(context?));
        Ok(())
    })
}

/// A context that starts no thread. The scheduler is copied, and its `user` must live until the
/// last handle that was made with the context is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_context_create_on(
    scheduler: Option<&windrow_scheduler>,
    context: Option<&mut *mut windrow_context>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let handle = given("context", context)?;
        // SAFETY: the caller vouches for its scheduler.
        let scheduler = Arc::new(unsafe { ForeignScheduler::new(given("scheduler", scheduler)?) }?);
        *handle = into_handle(windrow_context(Context::from_parts(detect_cpu()?, scheduler)));
        Ok(())
    })
}

/// Gives a copy of `allocator` to all that is made with the context from now on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_context_set_allocator(
    context: Option<&mut windrow_context>,
    allocator: Option<&windrow_allocator>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let windrow_context(context) = given("context", context)?;
        // SAFETY: the caller vouches for its allocator.
        let allocator = unsafe { ForeignAllocator::new(given("allocator", allocator)?) }?;
        *context = context.clone().with_allocator(Arc::new(allocator));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn windrow_context_free(context: Option<Box<windrow_context>>) {
    free(context);
}
