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

    #[inline(always)]
    pub(crate) fn store<T: Real>(self, vector: S::F32, row: &mut [T]) {
        T::store(self.simd, vector, &mut row[self.start..][..self.len]);
    }

    /// As [`Spans::write`].
    #[inline(always)]
    pub(crate) fn write<T: Real>(self, vector: S::F32, row: &mut [T], streamed: bool) {
        Spans(self).write([vector], row, streamed);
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

/// The spans that keep the units busy with a long formula, and still fit the registers.
pub(crate) const SIDE_BY_SIDE: usize = 8;

/// `N` spans that follow each other, given by the first. If there are several, all are whole.
///
/// One vector of a long formula waits mostly for its own results. Where each step is taken for
/// several before the next, they hide each other's latency.
#[derive(Clone, Copy)]
pub(crate) struct Spans<S, const N: usize>(pub(crate) Span<S>);

/// Runs `$body` on [`Spans`] that cover `0..$len`: `$count` at a time, and the rest one by one.
macro_rules! cover_by {
    ($count:expr, $simd:expr, $len:expr, |$spans:ident| $body:expr) => {{
        let (mut from, len): (usize, usize) = (0, $len);
        // The other back ends have too few registers.
        while const { matches!(S::ISA, $crate::Isa::Avx512) }
            && len.checked_sub($count * S::LANES).is_some_and(|last| from <= last)
        {
            let first = $crate::span::Span::whole($simd, from);
            let $spans = $crate::span::Spans::<S, { $count }>(first);
            $body;
            from += $count * S::LANES;
        }
        $crate::span::cover(
            $simd,
            from,
            len,
            #[inline(always)]
            |span| {
                let $spans = $crate::span::Spans::<S, 1>(span);
                $body
            },
        );
    }};
}
pub(crate) use cover_by;

impl<S: Simd, const N: usize> Spans<S, N> {
    #[inline(always)]
    pub(crate) fn splat(self, value: f32) -> [S::F32; N] {
        [self.0.simd.splat(value); N]
    }

    #[inline(always)]
    pub(crate) fn count(self) -> usize {
        N
    }

    /// One of them, in their part of a row. So one check of the bounds serves all.
    #[inline(always)]
    fn at(self, index: usize) -> Span<S> {
        Span { start: index * S::LANES, ..self.0 }
    }

    #[inline(always)]
    pub(crate) fn load<T: Real>(self, row: &[T]) -> [S::F32; N] {
        self.load_part(&row[self.0.start..][..N * self.0.len])
    }

    /// # Safety
    /// The spans must lie in the part of `row` from `offset` on.
    #[inline(always)]
    pub(crate) unsafe fn load_unchecked<T: Real>(self, row: &[T], offset: usize) -> [S::F32; N] {
        let start = offset + self.0.start;
        // SAFETY: the caller says so.
        self.load_part(unsafe { row.get_unchecked(start..start + N * self.0.len) })
    }

    #[inline(always)]
    fn load_part<T: Real>(self, part: &[T]) -> [S::F32; N] {
        let mut vectors = self.splat(0.0);
        for index in 0..N {
            vectors[index] = self.at(index).load(part);
        }
        vectors
    }

    #[inline(always)]
    pub(crate) fn store<T: Real>(self, vectors: [S::F32; N], row: &mut [T]) {
        let part = &mut row[self.0.start..][..N * self.0.len];
        for index in 0..N {
            self.at(index).store(vectors[index], part);
        }
    }

    /// Stores, or goes past the caches in a row that [`can_stream`]. Then `end_streams` must follow.
    #[inline(always)]
    pub(crate) fn write<T: Real>(self, vectors: [S::F32; N], row: &mut [T], streamed: bool) {
        if !streamed {
            return self.store(vectors, row);
        }
        let (Span { simd, start, .. }, len) = (self.0, N * S::LANES);
        let target = row[start..][..len].as_mut_ptr();
        assert!((target.addr() | (len * size_of::<T>())).is_multiple_of(SQUARE_BYTES));
        let mut room = [[T::default(); MAX_LANES]; N];
        let values = &mut room.as_flattened_mut()[..len];
        Self(Span::whole(simd, 0)).store(vectors, values);
        // SAFETY: the bytes lie in the row, and they and their start are whole aligned pieces.
        unsafe { simd.stream_bytes(bytes_of(values), target.cast()) }
    }

    /// Asks for as much as they cover, `ahead` values further on in memory.
    #[inline(always)]
    pub(crate) fn prefetch<T>(self, row: &[T], ahead: usize) {
        for offset in (0..N * S::LANES).step_by(prefetch::LINE / size_of::<T>()) {
            self.0.prefetch(row, ahead + offset);
        }
    }
}
