//! An epilogue, applied one vector at a time.

use core::marker::PhantomData;
use core::ptr::NonNull;
use core::slice;

use super::operands::Addend;
use super::requantize::Coder;
use super::{GemmEpilogue, GemmSum, Requantized};
use crate::MatrixMut;
use crate::simd::{Floats, Simd, Words};

/// Rows of 32-bit words, or of bytes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Grid<T = f32> {
    start: *mut T,
    stride: usize,
}

impl<T> Grid<T> {
    /// The rows of a matrix of any type of the same size.
    #[inline(always)]
    pub(super) fn of<U>((start, stride): (NonNull<U>, usize)) -> Self {
        const { assert!(size_of::<T>() == size_of::<U>()) };
        Self { start: start.as_ptr().cast(), stride }
    }

    #[inline(always)]
    pub(super) fn at(self, row: usize, column: usize) -> *mut T {
        self.start.wrapping_add(row * self.stride + column)
    }

    /// The same place in the next row.
    #[inline(always)]
    pub(super) fn below(self, place: *mut u8) -> *mut u8 {
        place.wrapping_add(self.stride.wrapping_mul(size_of::<T>()))
    }
}

/// Takes sums that have their bias to the output. Integers travel as the bits of floats.
#[derive(Clone, Copy)]
pub(super) struct Writer<'a> {
    pub(super) float: bool,
    pub(super) scale: Option<f32>,
    pub(super) addend: Option<Grid>,
    pub(super) clamp: Option<(f32, f32)>,
    pub(super) output: Grid,
    /// Where integer sums go instead. Only a whole tile's epilogue heeds it.
    pub(super) coder: Option<&'a Coder>,
    borrow: PhantomData<&'a mut f32>,
}

impl<'a, T: GemmSum> GemmEpilogue<'a, T> {
    #[inline(always)]
    pub(super) fn writer<'b>(&'b self, output: &'b mut MatrixMut<'_, T>) -> Writer<'b> {
        let output = Grid::of(output.raw());
        let addend = match self.addend {
            Addend::None => None,
            Addend::Matrix(matrix) => Some(Grid::of(matrix.raw())),
            Addend::Output => Some(output),
        };
        let (scale, clamp) = (self.scale, self.clamp);
        Writer { float: T::FLOAT, scale, addend, clamp, output, coder: None, borrow: PhantomData }
    }

    #[inline(always)]
    pub(super) fn bias_words(&self) -> Option<&'a [f32]> {
        // SAFETY: a sum is `f32` or `i32`, and any bits are a valid `f32`.
        self.bias.map(|bias| unsafe { slice::from_raw_parts(bias.as_ptr().cast(), bias.len()) })
    }

    /// The bias of `len` columns from `left` on.
    #[inline(always)]
    pub(super) fn bias_of<S: Simd>(&self, simd: S, left: usize, len: usize) -> S::F32 {
        match self.bias_words() {
            Some(bias) => simd.load_partial(&bias[left..][..len], 0.0),
            None => simd.splat(0.0),
        }
    }
}

impl<'a> Writer<'a> {
    #[inline(always)]
    pub(super) fn coding(self, codes: Option<&'a Requantized<'_>>) -> Self {
        Self { coder: codes.map(|codes| &codes.coder), ..self }
    }

    /// Whether a clamp is all that it may have to apply.
    #[inline(always)]
    pub(super) fn only_clamps(&self) -> bool {
        self.scale.is_none() && self.addend.is_none() && self.coder.is_none()
    }

    /// Its clamp alone, where the compiler can see that.
    #[inline(always)]
    pub(super) fn clamping(self) -> Self {
        Self { scale: None, addend: None, coder: None, ..self }
    }

    /// What is to be written for `sum`.
    ///
    /// # Safety
    /// The `len` columns from `column` on must lie in a row of the addend.
    #[inline(always)]
    pub(super) unsafe fn total<S: Simd>(
        &self,
        simd: S,
        mut sum: S::F32,
        row: usize,
        column: usize,
        len: usize,
    ) -> S::F32 {
        if let Some(scale) = self.scale {
            sum = sum * simd.splat(scale);
        }
        if let Some(addend) = self.addend {
            // SAFETY: the caller vouches for the place.
            let addend = unsafe { slice::from_raw_parts(addend.at(row, column), len) };
            sum = add::<S>(self.float, sum, simd.load_partial(addend, 0.0));
        }
        match self.clamp {
            Some((min, max)) => sum.max(simd.splat(min)).min(simd.splat(max)),
            None => sum,
        }
    }

    /// # Safety
    /// The `len` columns from `column` on must lie in a row of the output, and of the addend.
    #[inline(always)]
    pub(super) unsafe fn write<S: Simd>(
        &mut self,
        simd: S,
        sum: S::F32,
        row: usize,
        column: usize,
        len: usize,
    ) {
        // SAFETY: the caller vouches for the place.
        unsafe {
            let total = self.total(simd, sum, row, column, len);
            simd.store_partial(total, slice::from_raw_parts_mut(self.output.at(row, column), len));
        }
    }
}

#[inline(always)]
pub(super) fn add<S: Simd>(float: bool, left: S::F32, right: S::F32) -> S::F32 {
    if float { left + right } else { (left.to_bits() + right.to_bits()).as_f32_bits() }
}
