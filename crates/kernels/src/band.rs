//! A few rows that are read side by side, so that what a column gathers is stored once for all.

use crate::simd::Simd;
use crate::span::Span;
use crate::{Matrix, Real, prefetch};

#[derive(Clone, Copy)]
pub(crate) struct Band<'a, T, const ROWS: usize> {
    /// The number of its first row.
    pub(crate) first: usize,
    rows: [&'a [T]; ROWS],
    /// What is fetched with its first value, and how far that moves with each column and row.
    next: *const T,
    steps: [usize; 2],
}

impl<'a, T: Real, const ROWS: usize> Band<'a, T, ROWS> {
    /// The rows from `first` on, which have `len` columns.
    #[inline(always)]
    pub(crate) fn new<S: Simd>(values: Matrix<'a, T>, first: usize, len: usize) -> Self {
        let (mut rows, stride) = ([&[][..]; ROWS], values.raw().1);
        for (index, row) in rows.iter_mut().enumerate() {
            *row = &values.row(first + index)[..len];
        }
        // Memory is fastest when it is fetched in its own order, which rows without gaps allow.
        let steps = if stride == len { [ROWS, S::LANES] } else { [1, stride] };
        let wanted =
            ROWS.max(2 * T::AHEAD / len.max(1)).wrapping_mul(stride).wrapping_add(2 * T::AHEAD);
        let ahead = values.lead(first + ROWS - 1, wanted);
        Self { first, rows, next: rows[0].as_ptr().wrapping_add(ahead), steps }
    }

    #[inline(always)]
    pub(crate) fn load<S: Simd>(&self, span: Span<S>, row: usize) -> S::F32 {
        let offset = (span.start() * self.steps[0]).wrapping_add(row.wrapping_mul(self.steps[1]));
        prefetch::from_memory(self.next.wrapping_add(offset));
        span.load(self.rows[row])
    }
}

/// Runs `$body` on bands that cover the rows from `$first` on, with the vectors `S` in scope.
///
/// Taller bands would store less, but four rows side by side get up to a tenth less from memory.
macro_rules! in_bands {
    ($values:ident, $first:expr, $len:expr, |$band:ident| $body:expr) => {{
        let mut first = $first;
        while first + 2 <= $values.rows() {
            let $band = Band::<_, 2>::new::<S>($values, first, $len);
            $body;
            first += 2;
        }
        for first in first..$values.rows() {
            let $band = Band::<_, 1>::new::<S>($values, first, $len);
            $body;
        }
    }};
}
pub(crate) use in_bands;
