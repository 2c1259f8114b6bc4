//! Asks for memory before it is needed. The addresses need not be valid: a hint never faults.
//!
//! But one for a page that is not mapped walks the page tables each time, which in a virtual machine
//! takes as long as a miss. So loops stop asking where their operand's memory ends. Only
//! the streams of a matmul's weights, of pooling, of long rows that are widened, and of tensors beyond
//! the caches, go a few kilobytes further.

/// How far ahead of its use a weight is fetched into the second-level cache. A server's memory
/// answers in the time that one core takes to consume half of this.
pub(crate) const DISTANCE: usize = 8192;

pub(crate) const LINE: usize = 64;

/// Fetches `len` bytes, `offset` after the start of `data`, into the second-level cache.
#[inline(always)]
pub(crate) fn range<T>(data: &[T], offset: usize, len: usize) {
    later(data.as_ptr().wrapping_byte_add(offset), len);
}

/// Fetches `len` bytes from `start` on into the first-level cache.
#[inline(always)]
pub(crate) fn soon<T>(start: *const T, len: usize) {
    fetch::<1>(start.cast(), len);
}

/// The same, into the second-level cache.
#[inline(always)]
pub(crate) fn later<T>(start: *const T, len: usize) {
    fetch::<2>(start.cast(), len);
}

/// Fetches the line at `address` for a loop that is to keep up with memory.
#[inline(always)]
pub(crate) fn from_memory<T>(address: *const T) {
    // On Zen 5, hints for the second level get a third less from memory than those for the first.
    if cfg!(target_arch = "x86_64") { soon(address, 1) } else { later(address, 1) }
}

#[inline(always)]
fn fetch<const LEVEL: usize>(start: *const i8, len: usize) {
    for line in 0..len.div_ceil(LINE) {
        let address = start.wrapping_add(LINE * line);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 processor has the instruction, and it accesses nothing.
        unsafe {
            use core::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
            match LEVEL {
                1 => _mm_prefetch::<_MM_HINT_T0>(address),
                _ => _mm_prefetch::<_MM_HINT_T1>(address),
            }
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: every aarch64 processor has the instruction, and it accesses nothing.
        unsafe {
            core::arch::asm!("prfm pldl{}keep, [{}]", const LEVEL, in(reg) address.addr(),
                options(nomem, nostack, preserves_flags));
        }
        let _ = address;
    }
}

/// Keeps ahead of a stream that is about to use the `len` bytes at `offset` in `data`.
#[inline(always)]
pub(crate) fn stream(data: &[u8], offset: usize, len: usize) {
    // Zen decodes faster from the first-level cache, and Zen 5 is slowed by a hint for each level.
    match cfg!(target_arch = "x86_64") {
        true => soon(data.as_ptr().wrapping_add(offset + DISTANCE / 2), len),
        false => range(data, offset + DISTANCE, len),
    }
}

/// Keeps ahead of a loop that reads at `address`, and writes about as much as it reads.
#[inline(always)]
pub(crate) fn ahead(address: *const u8) {
    if cfg!(target_arch = "x86_64") {
        soon(address.wrapping_add(3072), LINE);
    }
}
