//! Pools planes of single values, with their padding.
//!
//! The rows of each window are pooled into a *line*, and that along its length. A line has margins,
//! and a blank one stands for rows of padding, so the edges need no loops of their own.

use core::mem::{self, MaybeUninit};
use core::slice;

use super::{OfFloats, Pooler, reach};
use crate::check::{Error, exactly};
use crate::simd::{MAX_LANES, Simd};
use crate::span::cover;
use crate::{Matrix, MatrixMut, Real, prefetch};

/// The most values in a line, with its margins.
const LINE: usize = 2048;
/// What a vector may read after the last window.
const SPARE: usize = 2 * MAX_LANES;
/// The most rows in a window.
const MOST_ROWS: usize = 16;

/// How a window moves along one axis of a plane.
///
/// Tap `t` of output `o` reads input `o × stride + t × dilation − padding`, if there is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PoolAxis {
    count: usize,
    stride: usize,
    dilation: usize,
    padding: usize,
    inputs: usize,
    outputs: usize,
}

impl PoolAxis {
    /// So many taps, from the first to the second of the `sizes`.
    pub fn new(count: usize, stride: usize, dilation: usize, sizes: [usize; 2]) -> Self {
        Self { count, stride, dilation, padding: 0, inputs: sizes[0], outputs: sizes[1] }
    }

    /// Starts so many places before the input.
    #[must_use]
    pub fn padded(self, padding: usize) -> Self {
        Self { padding, ..self }
    }

    /// Whether planes can be pooled so: with 16 taps down them at most, and a stride of 1 or 2 along
    /// rows of up to some 2,000 values.
    #[inline]
    pub fn suit([down, along]: [Self; 2]) -> bool {
        (1..=MOST_ROWS).contains(&down.count)
            && along.count > 0
            && matches!(along.stride, 1 | 2)
            && down.len() < usize::MAX
            && along.len() <= LINE - MAX_LANES - SPARE
    }

    /// The places of the input, the padding before it, and all that the windows cover.
    #[inline]
    fn len(self) -> usize {
        let covered = reach([self.count, self.stride, self.dilation], self.outputs);
        covered.max(self.padding.saturating_add(self.inputs))
    }
}

#[inline(always)]
pub(super) fn max_planes<S: Simd, T: Real>(
    simd: S,
    axes: [PoolAxis; 2],
    input: Matrix<'_, T>,
    output: MatrixMut<'_, T>,
) -> Result<(), Error> {
    planes::<S, T, true>(simd, axes, input, [&[]; 2], output)
}

#[inline(always)]
pub(super) fn sum_planes<S: Simd, T: Real>(
    simd: S,
    axes: [PoolAxis; 2],
    input: Matrix<'_, T>,
    scales: [&[f32]; 2],
    output: MatrixMut<'_, T>,
) -> Result<(), Error> {
    exactly("the number of scales of the rows", scales[0].len(), axes[0].outputs)?;
    exactly("the number of scales of the columns", scales[1].len(), axes[1].outputs)?;
    planes::<S, T, false>(simd, axes, input, scales, output)
}

#[inline(always)]
fn planes<S: Simd, T: Real, const GREATEST: bool>(
    simd: S,
    axes @ [down, along]: [PoolAxis; 2],
    input: Matrix<'_, T>,
    scales: [&[f32]; 2],
    output: MatrixMut<'_, T>,
) -> Result<(), Error> {
    if !PoolAxis::suit(axes) {
        return Err(Error::unmet("the axes", "be of a form that there is a loop for"));
    }
    let areas = [[down.inputs, along.inputs], [down.outputs, along.outputs]];
    let [read, written] = areas.map(|[rows, columns]| rows.saturating_mul(columns));
    exactly("the width of the input", input.columns(), read)?;
    exactly("the width of the output", output.columns(), written)?;
    exactly("the height of the output", output.rows(), input.rows())?;
    let job = Job::<S, T, GREATEST> { simd, axes, input, scales };
    match (down.count, along.count, along.stride, along.dilation) {
        _ if written == 0 => {}
        (2, 2, 2, 1) => job.run::<2, 2>(output),
        (3, 3, 1, 1) => job.run::<3, 1>(output),
        (3, 3, 2, 1) => job.run::<3, 2>(output),
        (.., 1, _) => job.run::<0, 1>(output),
        _ => job.run::<0, 2>(output),
    }
    Ok(())
}

/// Operands that have been checked.
#[derive(Clone, Copy)]
struct Job<'a, S, T, const GREATEST: bool> {
    simd: S,
    axes: [PoolAxis; 2],
    input: Matrix<'a, T>,
    scales: [&'a [f32]; 2],
}

impl<S: Simd, T: Real, const GREATEST: bool> Job<'_, S, T, GREATEST> {
    /// Windows move `STEP` along the rows. They are squares of that `SIDE`, unless it is zero.
    #[inline(always)]
    fn run<const SIDE: usize, const STEP: usize>(mut self, output: MatrixMut<'_, T>) {
        self.simd.enter(
            #[inline(always)]
            move || {
                if SIDE > 0 {
                    let [down, along] = &mut self.axes;
                    (down.count, along.count, along.dilation) = (SIDE, SIDE, 1);
                }
                self.slide::<STEP>(output);
            },
        );
    }

    #[inline(always)]
    fn slide<const STEP: usize>(self, mut output: MatrixMut<'_, T>) {
        #[repr(align(64))]
        struct Lines([MaybeUninit<f32>; 3 * LINE]);

        let ([down, along], mut lines) = (self.axes, Lines([MaybeUninit::uninit(); _]));
        // A margin of whole vectors keeps stores aligned.
        let margin = along.padding.next_multiple_of(MAX_LANES);
        let len = (margin - along.padding + along.len()).next_multiple_of(MAX_LANES) + SPARE;
        let lines = &mut lines.0[..3 * len];
        let nothing = if GREATEST { f32::NEG_INFINITY } else { 0.0 };
        lines[len..].fill(MaybeUninit::new(nothing));
        let (first, width) = (lines.as_mut_ptr().cast::<f32>(), along.inputs);
        let blank = first.cast::<T>();
        // SAFETY: the first line has room for a row of `f32`, and no `T` is larger.
        (0..width).for_each(|column| unsafe { blank.add(column).write(T::narrow(nothing)) });
        let [mut line, mut previous] = [1, 2].map(|index| first.wrapping_add(index * len + margin));
        let rows = &mut [blank.cast_const(); MOST_ROWS][..down.count];

        for plane in 0..self.input.rows() {
            let (values, results) =
                (self.input.row(plane).as_ptr(), output.row(plane).as_mut_ptr());
            // A line is read a turn after it is written, when its stores have arrived.
            for turn in 0..down.outputs + 1 {
                if turn < down.outputs {
                    let top = (turn * down.stride).wrapping_sub(down.padding);
                    for (tap, row) in rows.iter_mut().enumerate() {
                        let at = top.wrapping_add(tap * down.dilation);
                        *row =
                            if at < down.inputs { values.wrapping_add(at * width) } else { blank };
                    }
                    let bottom = top.wrapping_add((down.count - 1) * down.dilation);
                    let next =
                        values.wrapping_add(bottom.wrapping_mul(width).wrapping_add(2 * T::AHEAD));
                    let scale = if GREATEST { 1.0 } else { self.scales[0][turn] };
                    // SAFETY: each row is one of the plane's or the blank line, and `line` is another.
                    unsafe {
                        self.pool_rows::<STEP>(
                            rows,
                            next,
                            scale,
                            slice::from_raw_parts_mut(line, width),
                        )
                    };
                }
                if let Some(row) = turn.checked_sub(1) {
                    // SAFETY: the padding is in the line's margin, and the row is one of the plane's.
                    unsafe {
                        let results = slice::from_raw_parts_mut(
                            results.add(row * along.outputs),
                            along.outputs,
                        );
                        self.pool_line::<STEP>(previous.sub(along.padding), results);
                    }
                }
                mem::swap(&mut line, &mut previous);
            }
        }
    }

    /// Fetches `STEP` rows from `next` on meanwhile. Memory is fastest if that goes in order.
    ///
    /// # Safety
    /// Each of the `rows` must be as long as the `line`.
    #[inline(always)]
    unsafe fn pool_rows<const STEP: usize>(
        self,
        rows: &[*const T],
        next: *const T,
        scale: f32,
        line: &mut [f32],
    ) {
        let (simd, pooler) = (self.simd, OfFloats::<S, GREATEST>(self.simd, 1.0));
        cover(
            simd,
            0,
            line.len(),
            #[inline(always)]
            |span| {
                prefetch::soon(
                    next.wrapping_add(STEP * span.start()),
                    STEP * S::LANES * size_of::<T>(),
                );
                let mut total = simd.splat(0.0);
                for (tap, row) in rows.iter().enumerate() {
                    // SAFETY: the caller vouches for the row's length.
                    let value = span.load(unsafe { slice::from_raw_parts(*row, line.len()) });
                    total =
                        if tap == 0 { value } else { Pooler::<f32>::combine(pooler, total, value) };
                }
                let total = if GREATEST { total } else { total * simd.splat(scale) };
                span.store(total, line);
            },
        );
    }

    /// # Safety
    /// The `line` must have all windows of the `results`, which are a row, and [`SPARE`] values more.
    #[inline(always)]
    unsafe fn pool_line<const STEP: usize>(self, line: *const f32, results: &mut [T]) {
        let (Self { simd, axes: [_, along], scales, .. }, reach) =
            (self, STEP * (S::LANES - 1) + 1);
        let pooler = OfFloats::<S, GREATEST>(simd, 1.0);
        let scales = if GREATEST { &[] } else { &scales[1][..results.len()] };
        cover(
            simd,
            0,
            results.len(),
            #[inline(always)]
            |span| {
                prefetch::soon(results.as_ptr().wrapping_add(span.start() + T::AHEAD), 1);
                let mut total = simd.splat(0.0);
                for tap in 0..along.count {
                    let first = line.wrapping_add(STEP * span.start() + tap * along.dilation);
                    // SAFETY: the vector starts at a tap of a window.
                    let value = pooler.load::<STEP>(unsafe { slice::from_raw_parts(first, reach) });
                    total =
                        if tap == 0 { value } else { Pooler::<f32>::combine(pooler, total, value) };
                }
                span.store(if GREATEST { total } else { total * span.load(scales) }, results);
            },
        );
    }
}
