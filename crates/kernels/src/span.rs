//! Walks rows of any length in whole vectors.
//!
//! The last vector of a row overlaps the one before it, which costs far less than a partial load or
//! store. Only a row that is shorter than one vector needs those.

use crate::prefetch;
use crate::real::{Lanes, Real, bytes_of};
use crate::simd::{Floats, MAX_LANES, SQUARE_BYTES, Simd, Words};

pub(crate) const AHEAD: usize = <f32 as Lanes>::AHEAD;

const LANE_NUMBERS: [f32; MAX_LANES] =
    [0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.];

/// The place of one vector in a row.
#[derive(Clone, Copy)]
pub(crate) struct Span<S> {
    simd: S,
    start: usize,
    len: usize,
    /// The first lanes, which the span before has covered too.
    repeated: usize,
}

/// Whether a vector's values are bytes enough to be streamed.
#[inline(always)]
pub(crate) const fn are_streamable<S: Simd, T>() -> bool {
    size_of::<T>() * S::LANES >= SQUARE_BYTES
}

/// Whether `row` is aligned, and is one or more whole vectors.
#[inline(always)]
pub(crate) fn can_stream<S: Simd, T>(row: &[T]) -> bool {
    let is_whole = !row.is_empty() && row.len().is_multiple_of(S::LANES);
    is_whole && are_streamable::<S, T>() && row.as_ptr().addr().is_multiple_of(SQUARE_BYTES)
}

/// Calls `job` on spans that cover `from..len`.
#[inline(always)]
pub(crate) fn cover<S: Simd>(simd: S, from: usize, len: usize, mut job: impl FnMut(Span<S>)) {
    let Some(last) = len.checked_sub(S::LANES) else {
        return job(Span { simd, start: 0, len, repeated: from });
    };
    let mut start = from;
    while start <= last {
        job(Span::whole(simd, start));
        start += S::LANES;
    }
    if start < len {
        job(Span { repeated: start - last, ..Span::whole(simd, last) });
    }
}

impl<S: Simd> Span<S> {
    #[inline(always)]
    pub(crate) fn whole(simd: S, start: usize) -> Self {
        Self { simd, start, len: S::LANES, repeated: 0 }
    }

    #[inline(always)]
    pub(crate) fn start(self) -> usize {
        self.start
    }

    #[inline(always)]
    pub(crate) fn load<T: Real>(self, row: &[T]) -> S::F32 {
        T::load(self.simd, &row[self.start..][..self.len], 0.0)
    }

    /// # Safety
    /// The span must lie in the part of `row` from `offset` on.
    #[inline(always)]
    pub(crate) unsafe fn load_unchecked<T: Real>(self, row: &[T], offset: usize) -> S::F32 {
        let start = offset + self.start;
        // SAFETY: the caller says so.
        T::load(self.simd, unsafe { row.get_unchecked(start..start + self.len) }, 0.0)
    }

    #[inline(always)]
    pub(crate) fn store<T: Real>(self, vector: S::F32, row: &mut [T]) {
        T::store(self.simd, vector, &mut row[self.start..][..self.len]);
    }

    /// Stores past the caches, in a row that [`can_stream`]. `end_streams` must follow.
    #[inline(always)]
    pub(crate) fn stream<T: Real>(self, vector: S::F32, row: &mut [T]) {
        let (target, size) = (row[self.start..][..S::LANES].as_mut_ptr(), size_of::<T>());
        let is_aligned = row.as_ptr().addr().is_multiple_of(SQUARE_BYTES);
        assert!(is_aligned && ((self.start | S::LANES) * size).is_multiple_of(SQUARE_BYTES));
        let lanes = &mut [T::default(); MAX_LANES][..S::LANES];
        T::store(self.simd, vector, lanes);
        // SAFETY: the bytes lie in the row, and they and their start are whole aligned pieces.
        unsafe { self.simd.stream_bytes(bytes_of(lanes), target.cast()) }
    }

    /// [Streams](Self::stream) or stores.
    #[inline(always)]
    pub(crate) fn write<T: Real>(self, vector: S::F32, row: &mut [T], streamed: bool) {
        if streamed { self.stream(vector, row) } else { self.store(vector, row) }
    }

    /// Changes each value of `row` once, however the spans overlap.
    #[inline(always)]
    pub(crate) fn update(self, row: &mut [f32], change: impl FnOnce(S::F32) -> S::F32) {
        let old = self.load(row);
        self.store(self.first_seen(change(old), old), row);
    }

    /// `new` in the lanes that lie in the row and in no earlier span, and `old` in the others.
    #[inline(always)]
    pub(crate) fn first_seen(self, new: S::F32, old: S::F32) -> S::F32 {
        if self.len < S::LANES {
            self.lanes_below(self.len).choose(new, old)
        } else if self.repeated > 0 {
            self.lanes_below(self.repeated).choose(old, new)
        } else {
            new
        }
    }

    /// The position in the row of each lane, counted from one.
    #[inline(always)]
    pub(crate) fn positions(self) -> S::F32 {
        self.simd.load(&LANE_NUMBERS) + self.simd.splat((self.start + 1) as i32 as f32)
    }

    /// Asks for what lies `ahead` values further on in memory.
    #[inline(always)]
    pub(crate) fn prefetch<T>(self, row: &[T], ahead: usize) {
        prefetch::from_memory(row.as_ptr().wrapping_add(self.start + ahead));
    }

    #[inline(always)]
    fn lanes_below(self, count: usize) -> S::I32 {
        self.simd.load(&LANE_NUMBERS).less(self.simd.splat(count as i32 as f32))
    }
}
