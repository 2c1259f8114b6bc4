//! Pooling along one axis or two. Large windows are best pooled one axis at a time. Only
//! [`planes`] have padding.

mod planes;
mod poolers;
mod rolling;

use core::ops::Range;
use core::{ptr, slice};

pub use planes::PoolAxis;

use self::planes::{max_planes, sum_planes};
use self::poolers::{Four, OfBytes, OfCodes, OfFloats, Pooler};
use crate::check::{Error, at_least, at_most, multiple_of};
use crate::plane::Fours;
use crate::prefetch::LINE;
use crate::simd::{MAX_LANES, Portable, Simd};
use crate::span::can_stream;
use crate::variant::family;
use crate::{Encoding, Isa, Matrix, MatrixMut, Real, Stores, prefetch};

/// How a window moves along rows that are made of cells, such as pixels with their channels.
///
/// Tap `t` of output cell `o` reads input cell `o × stride + t × dilation`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Taps {
    count: usize,
    stride: usize,
    dilation: usize,
    cell: usize,
    /// The same three numbers for the rows.
    down: [usize; 3],
    /// The first address that is fetched meanwhile, and the number of bytes.
    next: [usize; 2],
    stores: Stores,
}

impl Taps {
    /// So many taps, on cells of `cell` values.
    pub fn new(count: usize, stride: usize, dilation: usize, cell: usize) -> Self {
        Self { count, stride, dilation, cell, down: [1; 3], next: [0; 2], stores: Stores::Cached }
    }

    /// Moves the window down the rows too, in the same way.
    #[must_use]
    pub fn and_down(self, count: usize, stride: usize, dilation: usize) -> Self {
        Self { down: [count, stride, dilation], ..self }
    }

    /// Fetches these `bytes` of what follows `done` in memory, evenly while it works.
    #[must_use]
    pub fn fetching_after<T>(self, done: Matrix<'_, T>, bytes: Range<usize>) -> Self {
        let Some(last) = done.rows().checked_sub(1) else { return self };
        let (end, room) = (done.row(last).as_ptr_range().end, done.lead(last, usize::MAX));
        let bytes = bytes.start..bytes.end.min(room * size_of::<T>());
        Self { next: [end.addr().wrapping_add(bytes.start), bytes.len()], ..self }
    }

    /// Says how results reach memory. Only whole vectors of floats are ever streamed.
    #[must_use]
    pub fn storing(self, stores: Stores) -> Self {
        Self { stores, ..self }
    }

    fn check<T>(self, input: Matrix<'_, T>, output: &MatrixMut<'_, T>) -> Result<(), Error> {
        at_least("the number of taps", self.count.min(self.down[0]), 1)?;
        at_least("the size of a cell", self.cell, 1)?;
        multiple_of("the width of the output", output.columns(), self.cell)?;
        let cells = reach([self.count, self.stride, self.dilation], output.columns() / self.cell);
        at_least("the width of the input", input.columns(), cells.saturating_mul(self.cell))?;
        at_least("the height of the input", input.rows(), reach(self.down, output.rows()))
    }
}

/// The places that the windows of so many `outputs` cover.
fn reach([count, stride, dilation]: [usize; 3], outputs: usize) -> usize {
    let span = (count - 1).saturating_mul(dilation).saturating_add(1);
    outputs.checked_sub(1).map_or(0, |last| last.saturating_mul(stride).saturating_add(span))
}

family! {
    /// Slides a window over a matrix, for as many cells and rows as the output has.
    pub struct Pool: Simd = "pool_f32";

    /// Writes each window's sum, times `scale`.
    pub fn sum<T>(taps: Taps, input: Matrix<'_, T>, scale: f32, output: MatrixMut<'_, T>)
        -> Result<(), Error> = sum;

    /// Writes each window's greatest value, or NaN if it holds one.
    pub fn max<T>(taps: Taps, input: Matrix<'_, T>, output: MatrixMut<'_, T>)
        -> Result<(), Error> = max;

    /// [`max`](Self::max) for a plane in each row. The `axes` go down and along it.
    pub fn max_planes<T>(
        axes: [PoolAxis; 2],
        input: Matrix<'_, T>,
        output: MatrixMut<'_, T>,
        stores: Stores,
    ) -> Result<(), Error> = max_planes;

    /// [`sum`](Self::sum) in the same way, with `scales` for each row and each column of a plane.
    pub fn sum_planes<T>(
        axes: [PoolAxis; 2],
        input: Matrix<'_, T>,
        scales: [&[f32]; 2],
        output: MatrixMut<'_, T>,
        stores: Stores,
    ) -> Result<(), Error> = sum_planes;

    /// Writes each window's greatest byte. They are compared as `i8` if `signed`.
    pub fn max_bytes(taps: Taps, input: Matrix<'_, u8>, signed: bool, output: MatrixMut<'_, u8>)
        -> Result<(), Error> = max_bytes;

    /// Writes the code of `scale` times the sum of each window's values.
    ///
    /// A window has at most [`MOST_CODES`](Self::MOST_CODES) taps, and a cell
    /// [`LEAST_CELL`](Self::LEAST_CELL) bytes or more. The `encodings` are the input's and the output's.
    pub fn sum_codes(
        taps: Taps,
        input: Matrix<'_, u8>,
        encodings: [Encoding; 2],
        scale: f32,
        output: MatrixMut<'_, u8>,
    ) -> Result<(), Error> = sum_codes;
}

impl Pool {
    /// The most bytes that can be summed in 16 bits.
    pub const MOST_CODES: usize = 256;
    /// The bytes in the widest vector.
    pub const LEAST_CELL: usize = 4 * MAX_LANES;
}

/// Whether vectors are narrower than a cache line, so that [`Four`] of them pay.
const fn is_narrow<S: Simd>() -> bool {
    S::LANES < MAX_LANES && !matches!(S::ISA, Isa::Portable)
}

/// Pools with the first of the poolers that fits, from the widest, if it pays, to one of a single lane.
macro_rules! widest_of {
    ($taps:ident, $input:ident, $output:ident: if $pays:expr => $first:expr; $($pooler:expr),*) => {{
        $taps.check($input, &$output)?;
        _ = $pays && slide($first, $taps, $input, &mut $output)
            $(|| slide($pooler, $taps, $input, &mut $output))*;
        Ok(())
    }};
}

#[inline(always)]
fn sum<S: Simd, T: Real>(
    simd: S,
    taps: Taps,
    input: Matrix<'_, T>,
    scale: f32,
    output: MatrixMut<'_, T>,
) -> Result<(), Error> {
    floats::<S, T, false>(simd, taps, input, scale, output)
}

#[inline(always)]
fn max<S: Simd, T: Real>(
    simd: S,
    taps: Taps,
    input: Matrix<'_, T>,
    output: MatrixMut<'_, T>,
) -> Result<(), Error> {
    floats::<S, T, true>(simd, taps, input, 1.0, output)
}

#[inline(always)]
fn floats<S: Simd, T: Real, const GREATEST: bool>(
    simd: S,
    taps: Taps,
    input: Matrix<'_, T>,
    scale: f32,
    mut output: MatrixMut<'_, T>,
) -> Result<(), Error> {
    let rolls = rolling::suits(taps, 4 * S::LANES);
    let run = if taps.stride == 1 { output.columns().max(S::LANES) } else { taps.cell };
    let is_streamed = taps.stores == Stores::Streamed && run.is_multiple_of(S::LANES);
    if is_streamed && (0..output.rows()).all(|row| can_stream::<S, _>(output.row(row))) {
        taps.check(input, &output)?;
        let pooler = OfFloats::<_, GREATEST, true>(simd, scale);
        if rolls {
            rolling::slide(Four(pooler), taps, input, &mut output);
        } else if const { is_narrow::<S>() } && run.is_multiple_of(4 * S::LANES) {
            unrolled::<_, _, 1>(Four(pooler), taps, run, input, &mut output);
        } else {
            unrolled::<_, _, 1>(pooler, taps, run, input, &mut output);
        }
        simd.end_streams();
        return Ok(());
    }
    let pooler = OfFloats::<_, GREATEST>(simd, scale);
    if rolls {
        taps.check(input, &output)?;
        rolling::slide(Four(pooler), taps, input, &mut output);
        return Ok(());
    }
    widest_of!(taps, input, output: if const { is_narrow::<S>() } => Four(pooler); pooler,
        OfFloats::<_, GREATEST>(Portable::<4>, scale), OfFloats::<_, GREATEST>(Portable::<1>, scale))
}

#[inline(always)]
fn max_bytes<S: Simd>(
    _: S,
    taps: Taps,
    input: Matrix<'_, u8>,
    signed: bool,
    mut output: MatrixMut<'_, u8>,
) -> Result<(), Error> {
    let flip = if signed { 0x80 } else { 0 };
    widest_of!(taps, input, output: if S::LANES == MAX_LANES && taps.cell >= 64 => OfBytes::<64>(flip);
        OfBytes::<32>(flip), OfBytes::<16>(flip), OfBytes::<1>(flip))
}

#[inline(always)]
fn sum_codes<S: Simd>(
    simd: S,
    taps: Taps,
    input: Matrix<'_, u8>,
    [from, to]: [Encoding; 2],
    scale: f32,
    mut output: MatrixMut<'_, u8>,
) -> Result<(), Error> {
    let count = taps.count.saturating_mul(taps.down[0]);
    taps.check(input, &output)?;
    at_most("the number of taps", count, Pool::MOST_CODES)?;
    at_least("the size of a cell", taps.cell, Pool::LEAST_CELL)?;
    if !(from.is_byte() && to.is_byte()) {
        return Err(Error::unmet("the encodings", "be those of bytes"));
    }
    let fours = [Fours::new(simd, from), Fours::new(simd, to)];
    let factor = (f64::from(from.scale) / f64::from(to.scale) * f64::from(scale)) as f32;
    let pooler = OfCodes { simd, fours, zeros: count as f32 * fours[0].zero_point as f32, factor };
    unrolled::<_, _, 1>(pooler, taps, taps.cell, input, &mut output);
    Ok(())
}

/// Does the work and returns true, unless the pooler's vectors are too wide for it.
#[inline(always)]
fn slide<T, P: Pooler<T>>(
    pooler: P,
    taps: Taps,
    input: Matrix<'_, T>,
    output: &mut MatrixMut<'_, T>,
) -> bool {
    // A run is a stretch of outputs whose windows start evenly, one or two values apart.
    let every_other = taps.cell == 1 && taps.stride == 2;
    let run = if taps.stride == 1 || every_other { output.columns() } else { taps.cell };
    match every_other {
        _ if run < P::WIDTH => return false,
        false => unrolled::<T, P, 1>(pooler, taps, run, input, output),
        true => unrolled::<T, P, 2>(pooler, taps, run, input, output),
    }
    true
}

#[inline(always)]
fn unrolled<T, P: Pooler<T>, const STEP: usize>(
    pooler: P,
    taps: Taps,
    run: usize,
    input: Matrix<'_, T>,
    output: &mut MatrixMut<'_, T>,
) {
    macro_rules! with {
        ($lines:expr, $count:expr) => {
            runs::<T, P, STEP>(pooler, (Taps { count: $count, ..taps }, $lines), run, input, output)
        };
    }
    match (taps.down[0], taps.count) {
        (1, 2) => with!(1, 2),
        (1, 3) => with!(1, 3),
        (1, count) => with!(1, count),
        (2, 2) => with!(2, 2),
        (3, 3) => with!(3, 3),
        (lines, count) => with!(lines, count),
    }
}

/// Fetches what comes next in even steps.
struct Fetcher<T> {
    next: *const T,
    hints: usize,
    pace: usize,
}

impl<T> Fetcher<T> {
    /// For so many `steps` of so many `hints`. With nothing to fetch, they ask for the `input`.
    #[inline(always)]
    fn new(taps: Taps, input: &Matrix<'_, T>, steps: usize, hints: usize) -> Self {
        let ([first, bytes], own) = (taps.next, input.raw().0.as_ptr().cast_const());
        let next = if bytes > 0 { ptr::without_provenance(first) } else { own };
        Self { next, hints, pace: bytes.div_ceil((steps * hints).max(1)).min(LINE) }
    }

    #[inline(always)]
    fn step(&mut self) {
        for _ in 0..self.hints {
            prefetch::from_memory(self.next);
            self.next = self.next.wrapping_byte_add(self.pace);
        }
    }
}

/// The operands have been checked, a `run` has one vector or more, and a window so many `lines`.
#[inline(always)]
fn runs<T, P: Pooler<T>, const STEP: usize>(
    pooler: P,
    (taps, lines): (Taps, usize),
    run: usize,
    input: Matrix<'_, T>,
    output: &mut MatrixMut<'_, T>,
) {
    let (apart, last) = (taps.dilation.wrapping_mul(taps.cell), run - P::WIDTH);
    let (runs, reach) = (output.columns() / run, STEP * (P::WIDTH - 1) + 1);
    let [_, down, below] = taps.down.map(|rows| rows.wrapping_mul(input.raw().1));
    // A window asks for as many cache lines as it needs at a stride of two, and maybe some twice.
    let hints = lines.min(2) * taps.count.min(2) * (P::WIDTH * size_of::<T>()).div_ceil(LINE);
    let mut fetcher =
        Fetcher::new(taps, &input, output.rows() * runs * run.div_ceil(P::WIDTH), hints);
    for row in 0..output.rows() {
        let (top, output) = (input.raw().0.as_ptr().wrapping_add(row * down), output.row(row));
        for index in 0..runs {
            let mut start = 0;
            while start < run {
                // The last vector overlaps the one before it.
                let (at, first) = (start.min(last), index * taps.stride * run);
                fetcher.step();
                macro_rules! load { ($line:expr, $tap:expr) => {{
                    let from = top.wrapping_add($line * below + first + $tap * apart + STEP * at);
                    // SAFETY: `check` has seen that the last tap of the last cell lies in the input.
                    pooler.load::<STEP>(unsafe { slice::from_raw_parts(from, reach) })
                }}; }
                macro_rules! line {
                    ($line:expr) => {{
                        let mut result = load!($line, 0);
                        for tap in 1..taps.count {
                            result = pooler.combine(result, load!($line, tap));
                        }
                        result
                    }};
                }
                let mut result = line!(0);
                for line in 1..lines {
                    result = pooler.combine(result, line!(line));
                }
                if !P::IS_STREAMED {
                    prefetch::ahead(output.as_ptr().wrapping_add(index * run + at).cast());
                }
                // SAFETY: the vector lies in its run, and the runs make up the row.
                pooler.store(result, unsafe {
                    output.get_unchecked_mut(index * run + at..index * run + at + P::WIDTH)
                });
                start += P::WIDTH;
            }
        }
    }
}
