//! How a call ends: with a code, and perhaps a message in the caller's memory.

use core::ffi::c_char;
use core::fmt::{self, Display, Write};

/// `WINDROW_OK`, or why a call failed. Later releases may add codes.
pub type windrow_status = i32;
pub const WINDROW_OK: windrow_status = 0;
/// A pointer that is needed is NULL.
pub const WINDROW_NULL_POINTER: windrow_status = 1;
/// A size, type, option or input is wrong.
pub const WINDROW_INVALID_ARGUMENT: windrow_status = 2;
/// A model is missing, cannot be read or downloaded, or is corrupt.
pub const WINDROW_BAD_MODEL: windrow_status = 3;
/// A model may be sound, but uses what is not implemented.
pub const WINDROW_UNSUPPORTED: windrow_status = 4;
/// Memory or a thread was refused.
pub const WINDROW_OUT_OF_RESOURCES: windrow_status = 5;
/// A fault in windrow: it panicked. Free the handles that the call could change.
pub const WINDROW_INTERNAL_ERROR: windrow_status = 6;

/// Where a call that fails says why. One that succeeds leaves it alone.
#[repr(C)]
pub struct windrow_error {
    /// UTF-8 that ends with a zero. A longer message is cut.
    pub message: [c_char; 1024],
}

/// An error that has a code.
pub trait Failure: Display {
    fn status(&self) -> windrow_status;
}

/// An argument that was refused.
#[derive(Debug)]
pub enum Refusal {
    Null(&'static str),
    Invalid(windrow_kernels::Error),
}

impl Refusal {
    pub fn unmet(argument: &'static str, requirement: &'static str) -> Self {
        windrow_kernels::Error::unmet(argument, requirement).into()
    }
}

impl From<windrow_kernels::Error> for Refusal {
    fn from(error: windrow_kernels::Error) -> Self {
        Self::Invalid(error)
    }
}

impl Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null(argument) => write!(formatter, "{argument} must not be NULL"),
            Self::Invalid(error) => error.fmt(formatter),
        }
    }
}

impl Failure for Refusal {
    fn status(&self) -> windrow_status {
        match self {
            Self::Null(_) => WINDROW_NULL_POINTER,
            Self::Invalid(_) => WINDROW_INVALID_ARGUMENT,
        }
    }
}

/// Runs the body of an exported function. Without `std` a panic aborts, and so does not cross either.
pub fn report<F: Failure>(
    error: Option<&mut windrow_error>,
    call: impl FnOnce() -> Result<(), F>,
) -> windrow_status {
    let result = cfg_select! {
        panic = "abort" => call(),
        _ => match std::panic::catch_unwind(core::panic::AssertUnwindSafe(call)) {
            Ok(result) => result,
            Err(payload) => {
                let formatted = payload.downcast_ref::<String>().map(|text| &**text);
                let reason = formatted.or(payload.downcast_ref().copied()).unwrap_or("no reason");
                let message = format_args!("windrow panicked: {reason}");
                return fail(error, WINDROW_INTERNAL_ERROR, &message);
            }
        },
    };
    result.map_or_else(|failure| fail(error, failure.status(), &failure), |()| WINDROW_OK)
}

/// [`report`] for the micro-kernels' functions.
pub(crate) fn guard(
    error: Option<&mut windrow_error>,
    call: impl FnOnce() -> Result<(), Refusal>,
) -> windrow_status {
    report(error, call)
}

#[cold]
fn fail(
    error: Option<&mut windrow_error>,
    status: windrow_status,
    message: &dyn Display,
) -> windrow_status {
    if let Some(error) = error {
        write_text(message, &mut error.message);
    }
    status
}

/// Writes as many whole characters of `text` as fit before a zero.
pub(crate) fn write_text<const N: usize>(text: &dyn Display, target: &mut [c_char; N]) {
    struct Rest<'a>(&'a mut [c_char]);

    impl Write for Rest<'_> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            let len = text.floor_char_boundary(self.0.len() - 1);
            let (written, rest) = core::mem::take(&mut self.0).split_at_mut(len);
            written.iter_mut().zip(text.bytes()).for_each(|(slot, byte)| *slot = byte as c_char);
            self.0 = rest;
            if len == text.len() { Ok(()) } else { Err(fmt::Error) }
        }
    }

    let mut rest = Rest(target);
    _ = write!(rest, "{text}");
    rest.0[0] = 0;
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &[c_char]) -> String {
        let bytes = text.iter().map(|&byte| byte as u8).take_while(|&byte| byte != 0);
        String::from_utf8(bytes.collect()).unwrap()
    }

    #[test]
    fn a_panic_becomes_a_status_with_its_message() {
        let mut error = windrow_error { message: [1; 1024] };
        let row = std::hint::black_box(7);
        assert_eq!(guard(Some(&mut error), || panic!("no row {row}")), WINDROW_INTERNAL_ERROR);
        assert_eq!(read(&error.message), "windrow panicked: no row 7");
        assert_eq!(guard(None, || panic!()), WINDROW_INTERNAL_ERROR);
    }

    #[test]
    fn a_long_text_is_cut_between_characters() {
        let (mut target, tail) = ([1; 5], std::hint::black_box("d"));
        write_text(&format_args!("abc×{tail}"), &mut target);
        assert_eq!(read(&target), "abc");
        write_text(&"ab×d", &mut target);
        assert_eq!(read(&target), "ab×");
    }
}
