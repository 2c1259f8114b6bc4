//! Hands out the rows of an output in order, and sees that they are stored as was asked.
//!
//! Only whole cache lines are worth streaming, and most rows neither start nor end with one. Rows
//! without gaps are therefore gathered in a stage, whose lines lie as those of the output do.

use core::mem::{self, MaybeUninit};
use core::slice;

use crate::prefetch::LINE;
use crate::real::bytes_of;
use crate::simd::Simd;
use crate::span::can_stream;
use crate::{Isa, MatrixMut, Real, Stores};

/// The bytes that are gathered before they are sent. A few leave while the next are computed.
const BATCH: usize = 1024;
/// The bytes in the longest row that is gathered. It should stay in the first-level cache.
const LONGEST: usize = 16 << 10;

/// Memory for a stage. It costs nothing unless it is used.
#[repr(align(64))]
pub(crate) struct Room([MaybeUninit<u8>; LONGEST + 2 * LINE]);

impl Room {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self([const { MaybeUninit::uninit() }; _])
    }

    #[inline(always)]
    fn zeroed<T: Real>(&mut self, len: usize) -> &mut [T] {
        let bytes = &mut self.0[..len * size_of::<T>()];
        bytes.fill(MaybeUninit::new(0));
        // SAFETY: the bytes are aligned and have been written, and zeros are a value of each `Real`.
        unsafe { slice::from_raw_parts_mut(bytes.as_mut_ptr().cast(), len) }
    }
}

pub(crate) struct Outlet<'a, S, T> {
    simd: S,
    stores: Stores,
    /// Rows that are free, in the output or in the stage: the first, and how many and how far apart.
    next: *mut T,
    left: usize,
    stride: usize,
    width: usize,
    is_streamed: bool,
    stage: Option<Stage<'a, T>>,
}

struct Stage<'a, T> {
    /// A pointer, because the outlet's own into the same memory must stay valid.
    values: *mut [T],
    /// The rows in a batch.
    rows: usize,
    /// The first value that has not been sent, and the place of it and of all that follow.
    start: usize,
    target: &'a mut [T],
}

impl<'a, S: Simd, T: Real> Outlet<'a, S, T> {
    #[inline(always)]
    pub(crate) fn new(
        simd: S,
        mut output: MatrixMut<'a, T>,
        stores: Stores,
        room: &'a mut Room,
    ) -> Self {
        let ((first, stride), left, width) = (output.raw(), output.rows(), output.columns());
        let streams = stores == Stores::Streamed && left > 0 && width > 0;
        // If two rows are aligned, so are all.
        let is_streamed =
            streams && (0..left.min(2)).all(|row| can_stream::<S, _>(output.row(row)));
        let (next, stride) = (first.as_ptr(), if width == 0 { 0 } else { stride });
        let mut outlet = Self { simd, stores, next, left, stride, width, is_streamed, stage: None };

        // On other processors, a stream is a plain store.
        let gathers = streams && !is_streamed && S::ISA.includes(Isa::Avx2);
        if gathers
            && width <= LONGEST / size_of::<T>()
            && let Some(all) = output.joined(left)
        {
            let rows = (BATCH / size_of::<T>() / width).max(1);
            let values: *mut [T] = room.zeroed(rows * width + 2 * LINE / size_of::<T>());
            let start = first.addr().get() % LINE / size_of::<T>();
            outlet.stage = Some(Stage { values, rows, start, target: all.into_row() });
            (outlet.next, outlet.left) = (values.cast::<T>().wrapping_add(start), rows);
        }
        outlet
    }

    /// Where the next row is to be written in full, and whether it should be streamed there.
    #[inline(always)]
    pub(crate) fn next(&mut self) -> (&mut [T], bool) {
        if self.left == 0 {
            let stage = self.stage.as_mut().expect("the output has a row left");
            (self.next, self.left) = (stage.make_room(self.simd, self.next), stage.rows);
        }
        // SAFETY: a row is left there, in memory that is borrowed exclusively.
        let row = unsafe { slice::from_raw_parts_mut(self.next, self.width) };
        (self.next, self.left) = (self.next.wrapping_add(self.stride), self.left - 1);
        (row, self.is_streamed)
    }

    /// Sends the rest, and makes all visible.
    #[inline(always)]
    pub(crate) fn finish(mut self) {
        if let Some(stage) = &mut self.stage {
            stage.send(self.simd, stage.index_of(self.next));
        }
        self.stores.end(self.simd);
    }
}

impl<T: Real> Stage<'_, T> {
    #[inline(always)]
    fn index_of(&self, place: *mut T) -> usize {
        (place.addr() - self.values.addr()) / size_of::<T>()
    }

    /// Sends the whole lines before `end`, and moves the rest to the front. Returns its end there.
    #[inline(always)]
    fn make_room<S: Simd>(&mut self, simd: S, end: *mut T) -> *mut T {
        let (end, line) = (self.index_of(end), LINE / size_of::<T>());
        let whole = end - end % line;
        self.send(simd, whole);
        // SAFETY: the room is borrowed exclusively, and no row of it is lent now.
        unsafe { &mut *self.values }.copy_within(whole..whole + line, 0);
        self.values.cast::<T>().wrapping_add(end - whole)
    }

    #[inline(always)]
    fn send<S: Simd>(&mut self, simd: S, end: usize) {
        // SAFETY: as above.
        let values = &unsafe { &*self.values }[mem::take(&mut self.start)..end];
        let target = self.target.split_off_mut(..values.len()).expect("the output has those rows");
        simd.enter(
            #[inline(always)]
            || stream_lines(simd, values, target),
        );
    }
}

/// Streams the lines that lie in the `target` as a whole, and stores what is before and after them.
#[inline(always)]
fn stream_lines<S: Simd, T: Real>(simd: S, values: &[T], target: &mut [T]) {
    let before = (target.as_ptr().addr().wrapping_neg() % LINE / size_of::<T>()).min(target.len());
    let after = (target.len() - before) % (LINE / size_of::<T>());
    let lines = before..target.len() - after;
    for edge in [0..lines.start, lines.end..target.len()] {
        if !edge.is_empty() {
            target[edge.clone()].copy_from_slice(&values[edge]);
        }
    }
    if !lines.is_empty() {
        let (bytes, target) = (bytes_of(&values[lines.clone()]), &mut target[lines]);
        // SAFETY: the bytes are as many as those of the target's lines, which are aligned.
        unsafe { simd.stream_bytes(bytes, target.as_mut_ptr().cast()) }
    }
}
