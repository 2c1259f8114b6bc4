//! Borrowed row-major matrices with any row stride.

use core::marker::PhantomData;
use core::ops::Range;
use core::ptr::NonNull;

use crate::check::{Error, at_least};

#[derive(Clone, Copy, Debug)]
struct Region<T> {
    start: NonNull<T>,
    rows: usize,
    columns: usize,
    stride: usize,
    /// The address at which the memory ends that it is a part of. Only hints depend on it.
    end: usize,
}

impl<T> Region<T> {
    fn new(data: NonNull<[T]>, rows: usize, columns: usize, stride: usize) -> Result<Self, Error> {
        at_least("the row stride", stride, columns)?;
        let empty = rows == 0 || columns == 0;
        let extent =
            if empty { 0 } else { (rows - 1).saturating_mul(stride).saturating_add(columns) };
        at_least("the length of the matrix's data", data.len(), extent)?;
        Ok(Self { rows, columns, stride, ..Self::from_row(data) })
    }

    fn from_row(row: NonNull<[T]>) -> Self {
        let end = row.addr().get() + row.len() * size_of::<T>();
        Self { start: row.cast(), rows: 1, columns: row.len(), stride: row.len(), end }
    }

    #[inline]
    #[track_caller]
    fn part(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        assert!(rows.start <= rows.end && rows.end <= self.rows, "rows out of range");
        assert!(
            columns.start <= columns.end && columns.end <= self.columns,
            "columns out of range"
        );
        let empty = rows.is_empty() || columns.is_empty();
        let offset = if empty { 0 } else { rows.start * self.stride + columns.start };
        // SAFETY: the offset is zero or that of an element, and `new` saw that all are in bounds.
        let start = unsafe { self.start.add(offset) };
        Self { start, rows: rows.len(), columns: columns.len(), ..*self }
    }

    #[inline]
    #[track_caller]
    fn row(&self, index: usize) -> NonNull<[T]> {
        assert!(index < self.rows, "row out of range");
        let stride = if self.columns == 0 { 0 } else { self.stride };
        // SAFETY: as in `part`.
        let start = unsafe { self.start.add(index * stride) };
        NonNull::slice_from_raw_parts(start, self.columns)
    }
}

/// A matrix that is read. It borrows its elements only, not the gaps between its rows.
#[derive(Clone, Copy, Debug)]
pub struct Matrix<'a, T> {
    region: Region<T>,
    borrow: PhantomData<&'a [T]>,
}

/// A matrix that is written. Parts that lie side by side can go to different threads.
#[derive(Debug)]
pub struct MatrixMut<'a, T> {
    region: Region<T>,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: a `Matrix` gives the access that `&[T]` gives.
unsafe impl<T: Sync> Send for Matrix<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Matrix<'_, T> {}
// SAFETY: a `MatrixMut` gives the access that `&mut [T]` gives.
unsafe impl<T: Send> Send for MatrixMut<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for MatrixMut<'_, T> {}

macro_rules! common_methods {
    ($matrix:ident, $slice:ty) => {
        impl<'a, T> $matrix<'a, T> {
            fn over(region: Region<T>) -> Self {
                Self { region, borrow: PhantomData }
            }

            /// A matrix whose rows follow each other without gaps.
            pub fn new(data: $slice, rows: usize, columns: usize) -> Result<Self, Error> {
                Self::with_stride(data, rows, columns, columns)
            }

            /// A matrix whose rows start `stride` elements apart.
            pub fn with_stride(
                data: $slice,
                rows: usize,
                columns: usize,
                stride: usize,
            ) -> Result<Self, Error> {
                Region::new(data.into(), rows, columns, stride).map(Self::over)
            }

            /// A matrix over memory that is not one slice, such as a part of a tensor.
            ///
            /// # Safety
            /// `stride` must be at least `columns`. `start` must be aligned, and for `'a` the rows
            /// must lie in one allocation and allow what a slice of them would.
            pub unsafe fn from_raw(
                start: NonNull<T>,
                rows: usize,
                columns: usize,
                stride: usize,
            ) -> Self {
                let extent = rows.saturating_sub(1).wrapping_mul(stride).wrapping_add(columns);
                let end = start.as_ptr().wrapping_add(extent).addr();
                Self::over(Region { start, rows, columns, stride, end })
            }

            /// A matrix of one row.
            pub fn from_row(row: $slice) -> Self {
                Self::over(Region::from_row(row.into()))
            }

            /// The first element, and the stride.
            pub(crate) fn raw(&self) -> (NonNull<T>, usize) {
                (self.region.start, self.region.stride)
            }

            /// Makes one row of each `count`, unless they have gaps. Those left over are dropped.
            #[inline]
            pub(crate) fn joined(self, count: usize) -> Option<Self> {
                let Region { rows, columns, stride, .. } = self.region;
                let len = columns.checked_mul(count).filter(|_| stride == columns)?;
                let rows = rows.checked_div(count)?;
                Some(Self::over(Region { rows, columns: len, stride: len, ..self.region }))
            }

            /// The number of rows.
            pub fn rows(&self) -> usize {
                self.region.rows
            }

            /// The number of columns.
            pub fn columns(&self) -> usize {
                self.region.columns
            }
        }
    };
}

common_methods!(Matrix, &'a [T]);
common_methods!(MatrixMut, &'a mut [T]);

impl<'a, T> Matrix<'a, T> {
    /// One row. Panics if there is no such row.
    #[inline]
    #[track_caller]
    pub fn row(&self, index: usize) -> &'a [T] {
        // SAFETY: the row's elements are borrowed for `'a`.
        unsafe { self.region.row(index).as_ref() }
    }

    /// A rectangle of this matrix. Panics if it reaches outside.
    #[inline]
    #[track_caller]
    pub fn part(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        Self::over(self.region.part(rows, columns))
    }

    /// Says that it is a part of memory that goes on to the address `end`, so that kernels may fetch
    /// ahead that far. A matrix that was made from a slice knows that already.
    #[doc(hidden)]
    #[must_use]
    pub fn followed_to(self, end: usize) -> Self {
        Self::over(Region { end, ..self.region })
    }

    /// How far ahead a loop over a `row` may fetch: the `wanted` elements, or as many as follow it.
    #[inline(always)]
    pub(crate) fn lead(&self, row: usize, wanted: usize) -> usize {
        let Region { start, columns, stride, end, .. } = self.region;
        let after = start.as_ptr().wrapping_add(row.wrapping_mul(stride).wrapping_add(columns));
        wanted.min(end.saturating_sub(after.addr()) / size_of::<T>().max(1))
    }
}

impl<'a, T> MatrixMut<'a, T> {
    /// One row. Panics if there is no such row.
    #[inline]
    #[track_caller]
    pub fn row(&mut self, index: usize) -> &mut [T] {
        // SAFETY: the row's elements are borrowed exclusively, and so is `self`.
        unsafe { self.region.row(index).as_mut() }
    }

    /// A rectangle of this matrix. Panics if it reaches outside.
    #[inline]
    #[track_caller]
    pub fn part(&mut self, rows: Range<usize>, columns: Range<usize>) -> MatrixMut<'_, T> {
        MatrixMut::over(self.region.part(rows, columns))
    }

    /// Like [`part`](Self::part), for threads that share the matrix.
    ///
    /// # Safety
    /// While the result lives, nothing else may read or write its elements.
    #[inline]
    #[track_caller]
    pub unsafe fn shared_part(
        &self,
        rows: Range<usize>,
        columns: Range<usize>,
    ) -> MatrixMut<'_, T> {
        MatrixMut::over(self.region.part(rows, columns))
    }

    /// Copies one row to another. Panics if either is missing.
    #[track_caller]
    pub fn copy_row(&mut self, source: usize, target: usize)
    where
        T: Copy,
    {
        let (source, target) = (self.region.row(source), self.region.row(target));
        // SAFETY: both are rows of the matrix, which is borrowed exclusively. They may be the same.
        unsafe { source.cast::<T>().copy_to(target.cast(), self.columns()) }
    }

    /// The first row, for as long as the matrix is borrowed. Panics if there is none.
    #[inline]
    pub(crate) fn into_row(self) -> &'a mut [T] {
        // SAFETY: the row's elements are borrowed exclusively for `'a`, and `self` is gone.
        unsafe { self.region.row(0).as_mut() }
    }

    /// The same elements as one row, unless they have gaps or there are none.
    #[inline]
    pub(crate) fn flattened(self) -> Self {
        let (region, rows) = (Region { ..self.region }, self.rows());
        self.joined(rows).unwrap_or(Self::over(region))
    }

    /// The rows before `row`, and the rest. Panics if there are fewer.
    #[inline]
    #[track_caller]
    pub(crate) fn split_rows(self, row: usize) -> (Self, Self) {
        let Region { rows, columns, .. } = self.region;
        let part = |rows| Self::over(self.region.part(rows, 0..columns));
        (part(0..row), part(row..rows))
    }

    /// The columns before `column`, and the rest. Panics if there are fewer.
    #[track_caller]
    pub fn split_columns(self, column: usize) -> (Self, Self) {
        let Region { rows, columns, .. } = self.region;
        let part = |columns| Self::over(self.region.part(0..rows, columns));
        (part(0..column), part(column..columns))
    }

    /// The same matrix, lent for a shorter time.
    pub fn reborrow(&mut self) -> MatrixMut<'_, T> {
        self.part(0..self.rows(), 0..self.columns())
    }

    /// The same matrix, to read.
    pub fn as_ref(&self) -> Matrix<'_, T> {
        Matrix::over(self.region.part(0..self.rows(), 0..self.columns()))
    }
}
