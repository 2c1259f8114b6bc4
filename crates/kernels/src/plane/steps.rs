//! The one loop over rows that all work on single elements shares.

use core::slice;

use super::{Plane, PlaneMut, Stores};
use crate::prefetch;
use crate::simd::{MAX_LANES, SQUARE_BYTES, Simd};

/// The most bytes of one operand in a step.
const STEP_BYTES: usize = 4 * MAX_LANES;
/// Shorter rows are not worth the hints that run past their end, in bytes.
const LONG_ROW: usize = 2048;

/// Planes whose rows are slices. An input may instead repeat one element along each row.
pub(crate) struct Rows<'a, S, const N: usize> {
    pub(super) simd: S,
    pub(super) inputs: [Plane<'a>; N],
    pub(super) output: PlaneMut<'a>,
    pub(super) stores: Stores,
}

impl<S: Simd, const N: usize> Rows<'_, S, N> {
    /// Has `body` compute `width` elements at a time. The `sizes` are those of an element of each
    /// input and of the output. Streamed stores are not yet ended.
    ///
    /// The last step of a row overlaps the one before it, so there is no tail.
    #[inline(always)]
    pub(super) fn in_steps(
        self,
        width: usize,
        (sizes, size): ([usize; N], usize),
        body: impl Fn([&[u8]; N], &mut [u8]),
    ) {
        let Self { simd, inputs, output: PlaneMut(output, _), stores } = self;
        let ([rows, columns], written) = (output.shape, size * width);
        assert!(columns >= width && output.steps()[1] == size as isize);
        for (input, size) in inputs.iter().zip(sizes) {
            let sliced = input.encoding.scalar.size() == size && input.strides[1] | 1 == 1;
            assert!(sliced && input.shape == output.shape);
        }
        let (far, last) = (stores == Stores::Streamed, columns - width);
        // What is widened is mostly on its way from memory to a stage.
        let fetches = far || (N == 1 && sizes[0] < size && sizes[0] * columns >= LONG_ROW);
        let whole = written.is_multiple_of(SQUARE_BYTES) && columns.is_multiple_of(width);
        let mut cursors = inputs.map(|input| Cursor {
            first: input.first.as_ptr(),
            mask: if input.strides[1] == 0 { 0 } else { usize::MAX },
        });
        let (row_steps, target_step) = (inputs.map(|input| input.steps()[0]), output.steps()[0]);
        let (mut target, mut repeated) = (output.first.as_ptr(), [[0; STEP_BYTES]; N]);
        for _ in 0..rows {
            let mut row = cursors;
            for (index, repeated) in repeated.iter_mut().enumerate() {
                if row[index].mask == 0 {
                    // SAFETY: the row starts with an element.
                    let element = unsafe { slice::from_raw_parts(row[index].first, sizes[index]) };
                    for slot in repeated[..sizes[index] * width].chunks_exact_mut(sizes[index]) {
                        slot.copy_from_slice(element);
                    }
                    row[index].first = repeated.as_ptr();
                }
                cursors[index].first = cursors[index].first.wrapping_offset(row_steps[index]);
            }
            let streamed = far && whole && target.addr().is_multiple_of(SQUARE_BYTES);
            // SAFETY: every step lies in its row, or is all of `repeated`. The steps that are
            // streamed are aligned, and do not overlap.
            unsafe {
                // The last step is computed first, in case the output is an input.
                let (mut tail, mut at) = ([0; STEP_BYTES], 0);
                body(step(&row, sizes, last, width), &mut tail[..written]);
                while at < last {
                    let mut result = [0; STEP_BYTES];
                    body(step(&row, sizes, at, width), &mut result[..written]);
                    if fetches {
                        (0..N).for_each(|index| prefetch::ahead(row[index].at(at * sizes[index])));
                    }
                    put(simd, &result[..written], target.add(at * size), streamed);
                    at += width;
                }
                put(simd, &tail[..written], target.add(last * size), streamed);
            }
            target = target.wrapping_offset(target_step);
        }
    }
}

/// A row of an input. One that repeats an element stays at its start, where it has a step of them.
#[derive(Clone, Copy)]
struct Cursor {
    first: *const u8,
    mask: usize,
}

impl Cursor {
    #[inline(always)]
    fn at(self, offset: usize) -> *const u8 {
        self.first.wrapping_add(offset & self.mask)
    }
}

/// # Safety
/// Each row must have `width` elements of its size from `at` on.
#[inline(always)]
unsafe fn step<const N: usize>(
    rows: &[Cursor; N],
    sizes: [usize; N],
    at: usize,
    width: usize,
) -> [&[u8]; N] {
    let mut bytes = [&[][..]; N];
    for index in 0..N {
        let size = sizes[index];
        // SAFETY: the caller says so.
        bytes[index] = unsafe { slice::from_raw_parts(rows[index].at(at * size), width * size) };
    }
    bytes
}

/// # Safety
/// There must be room for the bytes. If they are `streamed`, they must be whole aligned pieces.
#[inline(always)]
unsafe fn put<S: Simd>(simd: S, bytes: &[u8], target: *mut u8, streamed: bool) {
    // SAFETY: the caller says so.
    unsafe {
        if streamed {
            simd.stream_bytes(bytes, target);
        } else {
            target.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        }
    }
}
