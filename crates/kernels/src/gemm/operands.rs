//! The types of a product, its rows, and what happens to its sums.

use core::marker::PhantomData;
use core::ops::Range;
use core::ptr::NonNull;

use super::findings::Findings;
use crate::Matrix;
use crate::check::{Error, at_least, exactly};

/// The types that a [`Gemm`](super::Gemm) multiplies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GemmFormat {
    /// `f32` rows and columns, into `f32`.
    F32,
    /// `i16` rows and columns, into `i32`.
    I16,
    /// `u8` rows and `i8` columns, into `i32`.
    U8,
    /// `i8` rows and columns, into `i32`.
    I8,
}

impl GemmFormat {
    /// The bytes in an element of either operand.
    pub const fn element_size(self) -> usize {
        match self {
            Self::F32 => 4,
            Self::I16 => 2,
            Self::U8 | Self::I8 => 1,
        }
    }

    /// The format whose rows have the type of this one's columns.
    pub(super) fn of_columns(self) -> Self {
        if self == Self::U8 { Self::I8 } else { self }
    }
}

mod sealed {
    /// A number without padding, for which any bits are valid.
    pub trait Plain: Copy {}
}

/// A type of operand: `f32`, `i16`, `u8` or `i8`.
pub trait GemmElement: sealed::Plain {
    /// The format whose rows have this type.
    const FORMAT: GemmFormat;
}

/// A type of sum: `f32` or `i32`.
pub trait GemmSum: sealed::Plain {
    #[doc(hidden)]
    const FLOAT: bool;
}

macro_rules! implement {
    ($trait:ident::$constant:ident: $kind:ty { $($type:ty = $value:expr),* }) => {
        $(impl $trait for $type { const $constant: $kind = $value; })*
    };
    (Plain for $($type:ty),*) => { $(impl sealed::Plain for $type {})* };
}

implement!(Plain for f32, i32, i16, u8, i8);
implement!(GemmSum::FLOAT: bool { f32 = true, i32 = false });
implement!(GemmElement::FORMAT: GemmFormat {
    f32 = GemmFormat::F32, i16 = GemmFormat::I16, u8 = GemmFormat::U8, i8 = GemmFormat::I8
});

pub(super) fn as_bytes<T: sealed::Plain>(matrix: Matrix<'_, T>) -> Matrix<'_, u8> {
    let ((start, stride), size) = (matrix.raw(), size_of::<T>());
    let (columns, stride) = (matrix.columns().saturating_mul(size), stride.saturating_mul(size));
    // SAFETY: these are the same bytes, for the same time, and all of them are initialised.
    unsafe { Matrix::from_raw(start.cast(), matrix.rows(), columns, stride) }
}

/// Integers as the bits of floats, which is how vectors are loaded.
pub(super) fn as_words(sums: &[i32]) -> &[f32] {
    // SAFETY: both types have one size and alignment, and any bits are valid.
    unsafe { core::slice::from_raw_parts(sums.as_ptr().cast(), sums.len()) }
}

/// The left operand of a [`Gemm`](super::Gemm).
#[derive(Clone, Copy, Debug)]
pub struct GemmRows<'a> {
    pub(super) format: GemmFormat,
    /// Every tap of every row lies inside what is borrowed from here on.
    base: NonNull<u8>,
    starts: Starts<'a>,
    pub(super) taps: &'a [usize],
    pub(super) tap_len: usize,
    pub(super) findings: Findings<'a>,
    borrow: PhantomData<&'a [u8]>,
}

/// The first element of each row.
#[derive(Clone, Copy, Debug)]
enum Starts<'a> {
    Even { count: usize, stride: usize },
    Listed(&'a [usize]),
}

impl<'a> GemmRows<'a> {
    /// The rows of a matrix, each a single tap.
    pub fn of<T: GemmElement>(matrix: Matrix<'a, T>) -> Self {
        let (base, stride) = matrix.raw();
        let starts = Starts::Even { count: matrix.rows(), stride };
        let (base, tap_len) = (base.cast(), matrix.columns());
        Self {
            format: T::FORMAT,
            base,
            starts,
            taps: &[0],
            tap_len,
            findings: Findings::NONE,
            borrow: PhantomData,
        }
    }

    /// Row `r` is, for each `t` in turn, the `tap_len` values from `starts[r] + taps[t]` on.
    pub fn gathered<T: GemmElement>(
        values: &'a [T],
        starts: &'a [usize],
        taps: &'a [usize],
        tap_len: usize,
    ) -> Result<Self, Error> {
        // Four chains of comparisons overlap. One would take a twentieth of a shallow product.
        let last = |offsets: &[usize]| {
            let (fours, rest) = offsets.as_chunks::<4>();
            let greatest = fours
                .iter()
                .fold([0; 4], |so_far, four| core::array::from_fn(|at| four[at].max(so_far[at])));
            greatest.iter().chain(rest).copied().fold(0, usize::max)
        };
        let end = last(starts).saturating_add(last(taps)).saturating_add(tap_len);
        at_least("the number of values of the rows", values.len(), end)?;
        at_least("the number of taps", taps.len(), 1)?;
        let (base, starts) = (NonNull::from(values).cast(), Starts::Listed(starts));
        Ok(Self {
            format: T::FORMAT,
            base,
            starts,
            taps,
            tap_len,
            findings: Findings::NONE,
            borrow: PhantomData,
        })
    }

    /// What products leave out of each value: zero, unless a survey has taken it off.
    pub fn centre(&self) -> u8 {
        self.findings.centre
    }

    /// The addresses of some rows, to which their taps are added. `format` is their own.
    #[inline(always)]
    pub(super) fn starts<const N: usize>(
        &self,
        rows: [usize; N],
        format: GemmFormat,
    ) -> [*const u8; N] {
        let mut starts = [self.base.as_ptr().cast_const(); N];
        for (start, row) in starts.iter_mut().zip(rows) {
            let first = match self.starts {
                Starts::Even { stride, .. } => row * stride,
                Starts::Listed(starts) => starts[row],
            };
            *start = start.wrapping_add(first * format.element_size());
        }
        starts
    }

    /// The same for the rows from `top` on.
    #[inline(always)]
    pub(super) fn starts_from<const N: usize>(
        &self,
        top: usize,
        format: GemmFormat,
    ) -> [*const u8; N] {
        let (mut starts, size) = ([self.base.as_ptr().cast_const(); N], format.element_size());
        match self.starts {
            Starts::Even { stride, .. } => {
                starts[0] = starts[0].wrapping_add(top * stride * size);
                for row in 1..N {
                    starts[row] = starts[row - 1].wrapping_add(stride * size);
                }
            }
            Starts::Listed(listed) => {
                for (start, first) in starts.iter_mut().zip(&listed[top..][..N]) {
                    *start = start.wrapping_add(first * size);
                }
            }
        }
        starts
    }

    #[inline]
    pub(super) fn count(&self) -> usize {
        match self.starts {
            Starts::Even { count, .. } => count,
            Starts::Listed(starts) => starts.len(),
        }
    }
}

/// Makes the output `clamp(scale × (bias + product) + addend)`.
#[derive(Clone, Copy, Debug)]
pub struct GemmEpilogue<'a, T> {
    pub(super) bias: Option<&'a [T]>,
    pub(super) addend: Addend<'a, T>,
    pub(super) scale: Option<f32>,
    pub(super) clamp: Option<(f32, f32)>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Addend<'a, T> {
    None,
    Matrix(Matrix<'a, T>),
    Output,
}

impl<'a, T> GemmEpilogue<'a, T> {
    /// The product alone.
    pub const NONE: Self = Self { bias: None, addend: Addend::None, scale: None, clamp: None };

    /// Starts each column's sums from its `bias`.
    #[must_use]
    pub fn biased(self, bias: &'a [T]) -> Self {
        Self { bias: Some(bias), ..self }
    }

    /// Adds a matrix of the output's shape, such as a residual.
    #[must_use]
    pub fn plus(self, addend: Matrix<'a, T>) -> Self {
        Self { addend: Addend::Matrix(addend), ..self }
    }

    /// Adds what the output holds, instead.
    #[must_use]
    pub fn accumulated(self) -> Self {
        Self { addend: Addend::Output, ..self }
    }

    /// The same for some `rows` of the output. Panics if the addend lacks them.
    #[must_use]
    pub fn of_rows(self, rows: Range<usize>) -> Self {
        match &self.addend {
            Addend::Matrix(addend) => {
                let part = addend.part(rows, 0..addend.columns());
                self.plus(part)
            }
            _ => self,
        }
    }

    pub(super) fn check(&self, rows: usize, columns: usize) -> Result<(), Error> {
        exactly("the length of the bias", self.bias.map_or(columns, <[T]>::len), columns)?;
        if let Addend::Matrix(addend) = &self.addend {
            exactly("the height of the addend", addend.rows(), rows)?;
            exactly("the width of the addend", addend.columns(), columns)?;
        }
        let ordered = self.clamp.is_none_or(|(min, max)| min <= max);
        ordered.then_some(()).ok_or(Error::unmet("the clamp", "have a minimum at most its maximum"))
    }
}

impl GemmEpilogue<'_, f32> {
    /// Multiplies the product and its bias by `scale`.
    #[must_use]
    pub fn scaled(self, scale: f32) -> Self {
        Self { scale: (scale != 1.0).then_some(scale), ..self }
    }

    /// Limits what is written to `min…max`. NaN stays NaN.
    #[must_use]
    pub fn clamped(self, min: f32, max: f32) -> Self {
        Self {
            clamp: ((min, max) != (f32::NEG_INFINITY, f32::INFINITY)).then_some((min, max)),
            ..self
        }
    }
}
