//! The functions of `windrow.h`: operators, ONNX models and text generation.

pub mod allocator;
pub mod context;
/// cbindgen:ignore
mod error;
/// cbindgen:ignore
mod json;
pub mod linear;
pub mod operator;
pub mod scheduler;
pub mod session;
pub mod tensor;
pub mod text;

use std::ffi::{CStr, c_char};

use crate::kernels::status::Refusal;

/// The library's version, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn windrow_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// # Safety
/// `text` must be null, or end with a zero and stay unchanged during `'a`.
unsafe fn string<'a>(argument: &'static str, text: *const c_char) -> Result<&'a str, Refusal> {
    if text.is_null() {
        return Err(Refusal::Null(argument));
    }
    // SAFETY: the caller vouches for it.
    unsafe { CStr::from_ptr(text) }.to_str().or(Err(Refusal::unmet(argument, "be UTF-8")))
}

fn into_handle<T>(value: T) -> *mut T {
    Box::into_raw(Box::new(value))
}

fn free<T>(handle: Option<Box<T>>) {
    error::guard(None, || {
        drop(handle);
        Ok(())
    });
}
