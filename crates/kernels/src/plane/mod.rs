//! Two axes of a tensor, with any strides and any type of element.

mod bits;
mod codes;
mod convert;
mod stage;
mod steps;
mod sweep;
mod tables;

use core::marker::PhantomData;
use core::ops::Range;
use core::ptr::NonNull;

pub(crate) use codes::{Fours, OnCodes};
pub use convert::Transfer;
pub(crate) use sweep::{Apply, Once, hand, sweep};

use crate::MatrixMut;
use crate::check::{Error, exactly};
use crate::simd::Simd;

/// What an element is stored as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "they are named as the types are")]
pub enum Scalar {
    F32,
    F16,
    Bf16,
    U8,
    I8,
    U16,
    I16,
    /// It can be read as a number, but not written as one.
    I32,
    /// Four bytes that can only be moved.
    Bits32,
    /// Eight bytes that can only be moved.
    Bits64,
}

impl Scalar {
    #[inline(always)]
    pub(crate) const fn size(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::F16 | Self::Bf16 | Self::U16 | Self::I16 => 2,
            Self::F32 | Self::I32 | Self::Bits32 => 4,
            Self::Bits64 => 8,
        }
    }

    #[inline(always)]
    const fn is_opaque(self) -> bool {
        matches!(self, Self::Bits32 | Self::Bits64)
    }
}

/// How bytes stand for a number. An integer means `scale × (code − zero_point)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Encoding {
    pub(crate) scalar: Scalar,
    pub(crate) scale: f32,
    pub(crate) zero_point: i32,
}

impl Encoding {
    const F32: Self = Self::plain(Scalar::F32);
    const F16: Self = Self::plain(Scalar::F16);
    const BF16: Self = Self::plain(Scalar::Bf16);

    #[inline(always)]
    const fn plain(scalar: Scalar) -> Self {
        Self::new(scalar, 1.0, 0)
    }

    /// Floats ignore the scale and the zero point.
    #[inline]
    pub const fn new(scalar: Scalar, scale: f32, zero_point: i32) -> Self {
        match scalar {
            Scalar::F32 | Scalar::F16 | Scalar::Bf16 => Self { scalar, scale: 1.0, zero_point: 0 },
            _ => Self { scalar, scale, zero_point },
        }
    }
}

/// How results reach memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stores {
    /// Through the caches, where their next reader finds them.
    Cached,
    /// Past the caches where possible, which saves reading what is about to be overwritten.
    Streamed,
}

impl Stores {
    /// What suits an output of so many `bytes` in all.
    pub fn for_output(bytes: usize) -> Self {
        // Beyond this, its start has left the last cache of most processors when its end is written.
        if bytes >= 24 << 20 { Self::Streamed } else { Self::Cached }
    }

    /// Makes what a kernel has stored visible, as it must before it returns.
    #[inline(always)]
    pub(crate) fn end(self, simd: impl Simd) {
        if self == Self::Streamed {
            simd.end_streams();
        }
    }
}

/// Rows and columns that are read.
#[derive(Clone, Copy, Debug)]
pub struct Plane<'a> {
    first: NonNull<u8>,
    pub(crate) encoding: Encoding,
    shape: [usize; 2],
    /// In elements.
    strides: [isize; 2],
    borrow: PhantomData<&'a [u8]>,
}

/// Rows and columns that are written.
#[derive(Debug)]
pub struct PlaneMut<'a>(Plane<'a>, PhantomData<&'a mut [u8]>);

/// Ranges of rows and of columns.
type Block = [Range<usize>; 2];

impl Plane<'_> {
    /// The plane of `shape` rows and columns that lie `strides` elements apart.
    ///
    /// # Safety
    /// All elements must be aligned, lie in one allocation, and be readable while the plane lives.
    #[inline]
    pub unsafe fn from_raw(
        first: NonNull<u8>,
        encoding: Encoding,
        shape: [usize; 2],
        strides: [isize; 2],
    ) -> Self {
        // Along a single index any stride is right, and these are what the fast loops look for.
        let row_stride = if shape[0] == 1 { shape[1] as isize } else { strides[0] };
        let strides = [row_stride, if shape[1] == 1 { 1 } else { strides[1] }];
        Self { first, encoding, shape, strides, borrow: PhantomData }
    }
}

impl<'a> PlaneMut<'a> {
    /// See [`Plane::from_raw`].
    ///
    /// # Safety
    /// The elements must also be distinct and writable, and used by nothing else meanwhile.
    #[inline]
    pub unsafe fn from_raw(
        first: NonNull<u8>,
        encoding: Encoding,
        shape: [usize; 2],
        strides: [isize; 2],
    ) -> Self {
        // SAFETY: the caller promises more than that needs.
        Self(unsafe { Plane::from_raw(first, encoding, shape, strides) }, PhantomData)
    }

    #[inline(always)]
    pub(crate) fn from_matrix(matrix: MatrixMut<'a, f32>) -> Self {
        let ((first, stride), shape) = (matrix.raw(), [matrix.rows(), matrix.columns()]);
        // SAFETY: the plane is exactly the matrix.
        unsafe { Self::from_raw(first.cast(), Encoding::F32, shape, [stride as isize, 1]) }
    }

    /// The plane twice over, for a loop that reads each element before it writes it.
    ///
    /// That is sound because elements are only reached through pointers, or one access at a time.
    #[inline(always)]
    pub(crate) fn in_place(self) -> (Plane<'a>, Self) {
        (self.0, self)
    }

    #[inline(always)]
    pub(crate) fn scalar(&self) -> Scalar {
        self.0.encoding.scalar
    }

    #[inline(always)]
    fn part(&mut self, block: &Block) -> PlaneMut<'_> {
        PlaneMut(self.0.part(block), PhantomData)
    }

    #[inline(always)]
    fn transposed(self) -> Self {
        Self(self.0.transposed(), PhantomData)
    }

    /// Refuses `inputs` of another shape.
    #[inline(always)]
    fn check_shapes(&self, inputs: &[Plane<'_>]) -> Result<(), Error> {
        for input in inputs {
            exactly("the number of rows of an input", input.shape[0], self.0.shape[0])?;
            exactly("the number of columns of an input", input.shape[1], self.0.shape[1])?;
        }
        Ok(())
    }
}

impl Plane<'_> {
    /// Where an element is. It may be used only if the plane has such an element.
    #[inline(always)]
    fn address(&self, row: usize, column: usize) -> *mut u8 {
        let [row_step, column_step] = self.steps();
        self.first.as_ptr().wrapping_offset(row as isize * row_step + column as isize * column_step)
    }

    /// The strides in bytes.
    #[inline(always)]
    fn steps(&self) -> [isize; 2] {
        let size = self.encoding.scalar.size() as isize;
        [self.strides[0].wrapping_mul(size), self.strides[1].wrapping_mul(size)]
    }

    /// Panics if the block is empty or reaches outside.
    #[inline(always)]
    fn part(self, [rows, columns]: &Block) -> Self {
        assert!(rows.start < rows.end && rows.end <= self.shape[0]);
        assert!(columns.start < columns.end && columns.end <= self.shape[1]);
        let shape = [rows.len(), columns.len()];
        // SAFETY: these are some of the elements, so the first is not null.
        unsafe {
            let first = NonNull::new_unchecked(self.address(rows.start, columns.start));
            Self::from_raw(first, self.encoding, shape, self.strides)
        }
    }

    #[inline(always)]
    fn transposed(self) -> Self {
        let ([rows, columns], [row_stride, column_stride]) = (self.shape, self.strides);
        Self { shape: [columns, rows], strides: [column_stride, row_stride], ..self }
    }

    #[inline(always)]
    fn is_dense(&self) -> bool {
        self.strides == [self.shape[1] as isize, 1]
    }

    #[inline(always)]
    fn repeats_a_row(&self) -> bool {
        self.strides == [0, 1]
    }

    /// Whether it is its columns, and not its rows, that are slices.
    #[inline(always)]
    fn is_crosswise(&self) -> bool {
        self.strides[0] == 1 && !matches!(self.strides[1], 0 | 1)
    }
}

/// Covers `shape` with blocks of at most `size`, row by row.
#[inline(always)]
fn blocks(shape: [usize; 2], size: [usize; 2]) -> impl Iterator<Item = Block> {
    let mut next = [0, 0];
    core::iter::from_fn(move || {
        let [row, column] = next;
        let (bottom, right) = (shape[0].min(row + size[0]), shape[1].min(column + size[1]));
        next = if right < shape[1] { [row, right] } else { [bottom, 0] };
        (row < bottom && column < right).then_some([row..bottom, column..right])
    })
}
