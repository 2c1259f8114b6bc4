//! The caller's memory.

use std::ffi::c_void;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use crate::kernels::arguments::given;
use crate::kernels::status::Refusal;
use windrow::core::{Error, Storage, WeightStore};
use windrow::kernels::check;
use windrow::runtime::{Allocator, Context};

/// The source of packed weights, and of a model's tensors. Small records come from the heap.
///
/// Any thread may call its functions, until the last handle that was made with it is freed.
#[repr(C)]
pub struct windrow_allocator {
    /// Gives `size` bytes, never 0, at a multiple of 8, or NULL. A multiple of 64 is fastest.
    pub allocate: Option<unsafe extern "C" fn(user: *mut c_void, size: usize) -> *mut c_void>,
    pub release: Option<unsafe extern "C" fn(user: *mut c_void, block: *mut c_void, size: usize)>,
    pub user: *mut c_void,
}

#[derive(Clone, Copy)]
pub(crate) struct ForeignAllocator {
    allocate: unsafe extern "C" fn(*mut c_void, usize) -> *mut c_void,
    release: unsafe extern "C" fn(*mut c_void, *mut c_void, usize),
    user: *mut c_void,
}

// SAFETY: the header says that any thread may call the functions.
unsafe impl Send for ForeignAllocator {}
// SAFETY: as above.
unsafe impl Sync for ForeignAllocator {}

impl ForeignAllocator {
    /// # Safety
    /// The allocator must do as the header says, for as long as the result and its blocks live.
    pub(crate) unsafe fn new(allocator: &windrow_allocator) -> Result<Self, Refusal> {
        let windrow_allocator { allocate, release, user } = *allocator;
        Ok(Self {
            allocate: given("allocate", allocate)?,
            release: given("release", release)?,
            user,
        })
    }
}

impl Allocator for ForeignAllocator {
    fn allocate(&self, size: usize) -> Result<Storage, Error> {
        if size == 0 {
            return Ok(Box::new(Vec::new()));
        }
        // SAFETY: the caller of `new` vouched for it.
        let start = NonNull::new(unsafe { (self.allocate)(self.user, size) });
        let start = start.ok_or(Error::OutOfMemory(size))?;
        let block =
            Block { bytes: NonNull::slice_from_raw_parts(start.cast(), size), source: *self };
        check::multiple_of("the address of the allocator's block", start.addr().get(), 8)?;
        Ok(Box::new(block))
    }
}

struct Block {
    bytes: NonNull<[u8]>,
    source: ForeignAllocator,
}

// SAFETY: a block owns its bytes, as a `Box` would.
unsafe impl Send for Block {}
// SAFETY: as above.
unsafe impl Sync for Block {}

impl Deref for Block {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes are this block's until it is dropped.
        unsafe { self.bytes.as_ref() }
    }
}

impl DerefMut for Block {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as above, and the block is borrowed exclusively.
        unsafe { self.bytes.as_mut() }
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        let ForeignAllocator { release, user, .. } = self.source;
        // SAFETY: the block came from this allocator, and is not used again.
        unsafe { release(user, self.bytes.as_ptr().cast(), self.bytes.len()) }
    }
}

/// Gives each packed matrix a block of its own from a context's allocator.
pub(crate) struct Store<'a>(pub(crate) &'a Context);

impl WeightStore for Store<'_> {
    fn allocate(&self, size: usize) -> Result<Storage, Error> {
        self.0.allocator().allocate(size)
    }
}
