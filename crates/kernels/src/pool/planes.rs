//! Pools planes of single values, with their padding.
//!
//! The rows of each window are pooled into a *line*, and that along its length. A line has margins,
//! and a blank one stands for rows of padding, so the edges need no loops of their own.

use core::mem::{self, MaybeUninit};
use core::slice;

use super::{OfFloats, Pooler, reach};
use crate::check::{Error, exactly};
use crate::outlet::{Outlet, Room};
use crate::simd::{MAX_LANES, Simd};
use crate::span::cover_by;
use crate::{Matrix, MatrixMut, Real, Stores, prefetch};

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
    stores: Stores,
) -> Result<(), Error> {
    planes::<S, T, true>(simd, axes, input, [&[]; 2], output, stores)
}

#[inline(always)]
pub(super) fn sum_planes<S: Simd, T: Real>(
    simd: S,
    axes: [PoolAxis; 2],
    input: Matrix<'_, T>,
    scales: [&[f32]; 2],
    output: MatrixMut<'_, T>,
    stores: Stores,
) -> Result<(), Error> {
    exactly("the number of scales of the rows", scales[0].len(), axes[0].outputs)?;
    exactly("the number of scales of the columns", scales[1].len(), axes[1].outputs)?;
    planes::<S, T, false>(simd, axes, input, scales, output, stores)
}

#[inline(always)]
fn planes<S: Simd, T: Real, const GREATEST: bool>(
    simd: S,
    axes @ [down, along]: [PoolAxis; 2],
    input: Matrix<'_, T>,
    scales: [&[f32]; 2],
    output: MatrixMut<'_, T>,
    stores: Stores,
) -> Result<(), Error> {
    if !PoolAxis::suit(axes) {
        return Err(Error::unmet("the axes", "be of a form that there is a loop for"));
    }
    let areas = [[down.inputs, along.inputs], [down.outputs, along.outputs]];
    let [read, written] = areas.map(|[rows, columns]| rows.saturating_mul(columns));
    exactly("the width of the input", input.columns(), read)?;
    exactly("the width of the output", output.columns(), written)?;
    exactly("the height of the output", output.rows(), input.rows())?;
    let job = Job::<S, T, GREATEST> { simd, axes, input, scales, stores };
    match (down.count, along.count, along.stride, along.dilation) {
        _ if written == 0 || input.rows() == 0 => {}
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
    stores: Stores,
}

impl<S: Simd, T: Real, const GREATEST: bool> Job<'_, S, T, GREATEST> {
    /// Windows move `STEP` along the rows. They are squares of that `SIDE`, unless it is zero.
    #[inline(always)]
    fn run<const SIDE: usize, const STEP: usize>(self, output: MatrixMut<'_, T>) {
        // Planes without gaps go together, as one matrix of all their rows.
        let (mut output, Self { axes: [down, along], input, .. }) = (output.flattened(), self);
        let planes = input.rows() / output.rows();
        for part in 0..output.rows() {
            let input = input.part(part * planes..(part + 1) * planes, 0..input.columns());
            let rows = MatrixMut::new(output.row(part), planes * down.outputs, along.outputs);
            let rows = rows.expect("the width of the output has been checked");
            self.simd.enter(
                #[inline(always)]
                move || {
                    let square = [
                        PoolAxis { count: SIDE, ..down },
                        PoolAxis { count: SIDE, dilation: 1, ..along },
                    ];
                    let axes = if SIDE > 0 { square } else { [down, along] };
                    Self { axes, input, ..self }.slide::<STEP>(rows);
                },
            );
        }
    }

    #[inline(always)]
    fn slide<const STEP: usize>(self, output: MatrixMut<'_, T>) {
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
        let mut room = Room::new();
        let mut outlet = Outlet::new(self.simd, output, self.stores, &mut room);

        for plane in 0..self.input.rows() {
            let values = self.input.row(plane).as_ptr();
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
                if turn > 0 {
                    // SAFETY: the padding is in the line's margin.
                    unsafe { self.pool_line::<STEP>(previous.sub(along.padding), outlet.next()) };
                }
                mem::swap(&mut line, &mut previous);
            }
        }
        outlet.finish();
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
        let simd = self.simd;
        cover_by!(2, simd, line.len(), |spans| {
            let bytes = STEP * spans.count() * S::LANES * size_of::<T>();
            prefetch::soon(next.wrapping_add(STEP * spans.0.start()), bytes);
            let mut totals = spans.splat(0.0);
            for (tap, row) in rows.iter().enumerate() {
                // SAFETY: the caller vouches for the row's length.
                let values = spans.load(unsafe { slice::from_raw_parts(*row, line.len()) });
                totals = if tap == 0 { values } else { self.combine(totals, values) };
            }
            spans.store(self.scaled(totals, spans.splat(scale)), line)
        });
    }

    /// # Safety
    /// The `line` must have all windows of the `results`, which are a row, and [`SPARE`] values more.
    #[inline(always)]
    unsafe fn pool_line<const STEP: usize>(
        self,
        line: *const f32,
        (results, streamed): (&mut [T], bool),
    ) {
        let (Self { simd, axes: [_, along], scales, .. }, reach) =
            (self, STEP * (S::LANES - 1) + 1);
        let pooler = OfFloats::<S, GREATEST>(simd, 1.0);
        let scales = if GREATEST { &[] } else { &scales[1][..results.len()] };
        cover_by!(2, simd, results.len(), |spans| {
            if self.stores == Stores::Cached {
                spans.prefetch(results, T::AHEAD);
            }
            let [mut totals, mut values] = [spans.splat(0.0); 2];
            for tap in 0..along.count {
                for at in 0..spans.count() {
                    let start = spans.0.start() + at * S::LANES;
                    let first = line.wrapping_add(STEP * start + tap * along.dilation);
                    // SAFETY: the vector starts at a tap of a window.
                    values[at] =
                        pooler.load::<STEP>(unsafe { slice::from_raw_parts(first, reach) });
                }
                totals = if tap == 0 { values } else { self.combine(totals, values) };
            }
            let totals = if GREATEST { totals } else { self.scaled(totals, spans.load(scales)) };
            spans.write(totals, results, streamed)
        });
    }

    #[inline(always)]
    fn combine<const N: usize>(self, mut a: [S::F32; N], b: [S::F32; N]) -> [S::F32; N] {
        for at in 0..N {
            a[at] = Pooler::<f32>::combine(OfFloats::<S, GREATEST>(self.simd, 1.0), a[at], b[at]);
        }
        a
    }

    #[inline(always)]
    fn scaled<const N: usize>(self, mut totals: [S::F32; N], scales: [S::F32; N]) -> [S::F32; N] {
        for at in 0..N {
            totals[at] = if GREATEST { totals[at] } else { totals[at] * scales[at] };
        }
        totals
    }
}
