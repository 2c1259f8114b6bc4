//! Checked Rust values from C's pointers and codes.
//!
//! # Safety
//! Each `unsafe` function here needs what the headers ask of every caller: a pointer that is not
//! null is valid for its size during `'a`, and what is written is not otherwise in use.

use core::ptr::NonNull;

use windrow_kernels::{Matrix, MatrixMut, check};

use super::status::Refusal;

/// What a pointer refers to, unless it is null.
pub fn given<T>(argument: &'static str, pointer: Option<T>) -> Result<T, Refusal> {
    pointer.ok_or(Refusal::Null(argument))
}

/// What `code` stands for in `table`.
pub fn decode<T: Copy>(
    argument: &'static str,
    table: &[(u32, T)],
    code: u32,
) -> Result<T, Refusal> {
    let row = table.iter().find(|row| row.0 == code);
    row.map(|row| row.1).ok_or(Refusal::unmet(argument, "be one of its constants"))
}

/// Hands out a size, which kernels saturate where it overflows.
pub fn give_size(
    argument: &'static str,
    target: Option<&mut usize>,
    size: usize,
) -> Result<(), Refusal> {
    let target = given(argument, target)?;
    check::at_most(argument, size, isize::MAX as usize)?;
    *target = size;
    Ok(())
}

fn start<T>(argument: &'static str, data: *const T, len: usize) -> Result<NonNull<T>, Refusal> {
    if len == 0 {
        return Ok(NonNull::dangling());
    }
    let start = given(argument, NonNull::new(data.cast_mut()))?;
    if !start.is_aligned() {
        return Err(Refusal::unmet(argument, "be aligned for its type"));
    } else if len.saturating_mul(size_of::<T>()) > isize::MAX as usize {
        return Err(Refusal::unmet(argument, "have a size that does not overflow"));
    }
    Ok(start)
}

pub unsafe fn slice<'a, T>(
    argument: &'static str,
    data: *const T,
    len: usize,
) -> Result<&'a [T], Refusal> {
    // SAFETY: `start` has checked the address and the size, and the caller vouches for the rest.
    Ok(unsafe { NonNull::slice_from_raw_parts(start(argument, data, len)?, len).as_ref() })
}

pub unsafe fn slice_mut<'a, T>(
    argument: &'static str,
    data: *mut T,
    len: usize,
) -> Result<&'a mut [T], Refusal> {
    // SAFETY: as above.
    Ok(unsafe { NonNull::slice_from_raw_parts(start(argument, data, len)?, len).as_mut() })
}

/// A slice that may be left out.
pub unsafe fn optional_slice<'a, T>(
    argument: &'static str,
    data: *const T,
    len: usize,
) -> Result<Option<&'a [T]>, Refusal> {
    // SAFETY: the caller vouches for it.
    (!data.is_null()).then(|| unsafe { slice(argument, data, len) }).transpose()
}

fn matrix_start<T>(
    argument: &'static str,
    data: *const T,
    [rows, columns, stride]: [usize; 3],
) -> Result<NonNull<T>, Refusal> {
    if stride < columns {
        return Err(Refusal::unmet(argument, "have a stride of at least its width"));
    }
    let len = match rows.min(columns) {
        0 => 0,
        _ => (rows - 1).saturating_mul(stride).saturating_add(columns),
    };
    start(argument, data, len)
}

/// The form is rows, columns and stride. The gaps between rows are not borrowed.
pub unsafe fn matrix<'a, T>(
    argument: &'static str,
    data: *const T,
    form @ [rows, columns, stride]: [usize; 3],
) -> Result<Matrix<'a, T>, Refusal> {
    // SAFETY: the stride and the address are checked, and the caller vouches for the rows.
    Ok(unsafe { Matrix::from_raw(matrix_start(argument, data, form)?, rows, columns, stride) })
}

/// The same to be written. Other threads may write the gaps meanwhile.
pub unsafe fn matrix_mut<'a, T>(
    argument: &'static str,
    data: *mut T,
    form @ [rows, columns, stride]: [usize; 3],
) -> Result<MatrixMut<'a, T>, Refusal> {
    // SAFETY: as above.
    Ok(unsafe { MatrixMut::from_raw(matrix_start(argument, data, form)?, rows, columns, stride) })
}
