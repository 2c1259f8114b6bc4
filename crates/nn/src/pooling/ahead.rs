//! Spreads the fetching of the next tile over the work on this one, so that memory is never idle.

use std::ops::Range;

use windrow_core::Matrix;
use windrow_kernels::Taps;

/// Some of the memory that follows what a tile reads.
pub(super) struct Ahead<'a, T> {
    region: Matrix<'a, T>,
    bytes: Range<usize>,
}

impl<'a, T: Copy> Ahead<'a, T> {
    /// So many `values` after the `region`.
    pub(super) fn new(region: Matrix<'a, T>, values: usize) -> Self {
        Self { region, bytes: 0..values * size_of::<T>() }
    }

    /// Takes off the first share, for a `part` of `all` the work that is left.
    pub(super) fn take(&mut self, part: usize, all: usize) -> Self {
        let start = self.bytes.start;
        self.bytes.start += self.bytes.len().saturating_mul(part) / all.max(1);
        Self { region: self.region, bytes: start..self.bytes.start }
    }

    pub(super) fn fetched_by(self, taps: Taps) -> Taps {
        taps.fetching_after(self.region, self.bytes)
    }
}
