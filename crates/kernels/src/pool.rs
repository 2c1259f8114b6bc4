//! Pooling along one axis, without padding. A window of several axes is pooled one axis at a time.

use crate::check::{Error, at_least, at_most, exactly, multiple_of};
use crate::plane::Fours;
use crate::simd::{Floats, MAX_LANES, Portable, Simd, Words};
use crate::span::{Span, can_stream};
use crate::variant::family;
use crate::{Encoding, Fold, Matrix, MatrixMut, Stores, prefetch};

/// How a window moves along rows that are made of cells, such as pixels with their channels.
///
/// Tap `t` of output cell `o` reads input cell `o × stride + t × dilation`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Taps {
    count: usize,
    stride: usize,
    dilation: usize,
    cell: usize,
    /// The address that is fetched when the input's first is read.
    next: Option<usize>,
    stores: Stores,
}

impl Taps {
    /// So many taps, on cells of `cell` values.
    pub fn new(count: usize, stride: usize, dilation: usize, cell: usize) -> Self {
        Self { count, stride, dilation, cell, next: None, stores: Stores::Cached }
    }

    /// For an input that is in the cache: fetches as many bytes from the end of `done` on instead.
    #[must_use]
    pub fn fetching_after<T>(self, done: &[T]) -> Self {
        Self { next: Some(done.as_ptr_range().end.addr()), ..self }
    }

    /// Says how results reach memory. Only rows of `f32` at a stride of one are ever streamed.
    #[must_use]
    pub fn storing(self, stores: Stores) -> Self {
        Self { stores, ..self }
    }

    fn check<T>(self, input: Matrix<'_, T>, output: &MatrixMut<'_, T>) -> Result<(), Error> {
        exactly("the height of the output", output.rows(), input.rows())?;
        self.check_width(input.columns(), output.columns())
    }

    fn check_width(self, input: usize, output: usize) -> Result<(), Error> {
        at_least("the number of taps", self.count, 1)?;
        at_least("the size of a cell", self.cell, 1)?;
        multiple_of("the width of the output", output, self.cell)?;
        let Some(last) = (output / self.cell).checked_sub(1) else { return Ok(()) };
        let span = (self.count - 1).saturating_mul(self.dilation).saturating_add(1);
        let cells = last.saturating_mul(self.stride).saturating_add(span);
        at_least("the width of the input", input, cells.saturating_mul(self.cell))
    }
}

family! {
    /// Slides a window along each row of a matrix, for as many cells as the output has.
    pub struct Pool: Simd = "pool_f32";

    /// Writes each window's sum, times `scale`.
    pub fn sum(taps: Taps, input: Matrix<'_, f32>, scale: f32, output: MatrixMut<'_, f32>)
        -> Result<(), Error> = sum;

    /// Writes each window's greatest value, or NaN if it holds one.
    pub fn max(taps: Taps, input: Matrix<'_, f32>, output: MatrixMut<'_, f32>)
        -> Result<(), Error> = max;

    /// Writes each window's greatest byte. They are compared as `i8` if `signed`.
    pub fn max_bytes(taps: Taps, input: Matrix<'_, u8>, signed: bool, output: MatrixMut<'_, u8>)
        -> Result<(), Error> = max_bytes;

    /// Writes the code of `scale` times the sum of each window's values, for one row of output.
    ///
    /// A window has all `rows`, and at most [`MOST_CODES`](Self::MOST_CODES) taps in all. A cell has
    /// [`LEAST_CELL`](Self::LEAST_CELL) bytes or more. The `encodings` are the input's and the output's.
    pub fn sum_codes(
        taps: Taps,
        rows: Matrix<'_, u8>,
        encodings: [Encoding; 2],
        scale: f32,
        output: &mut [u8],
    ) -> Result<(), Error> = sum_codes;
}

impl Pool {
    /// The most bytes that can be summed in 16 bits.
    pub const MOST_CODES: usize = 256;
    /// The bytes in the widest vector.
    pub const LEAST_CELL: usize = 4 * MAX_LANES;
}

/// Vectors of some width, and how a window's are combined.
trait Pooler<T>: Copy {
    const WIDTH: usize;
    type Vector: Copy;

    /// Reads values that are `STEP` apart.
    fn load<const STEP: usize>(self, values: &[T]) -> Self::Vector;
    fn combine(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn store(self, result: Self::Vector, values: &mut [T]);
}

/// Takes the greatest value, or else scales the sum.
#[derive(Clone, Copy)]
struct OfFloats<S, const GREATEST: bool, const STREAMED: bool = false>(S, f32);

impl<S: Simd, const GREATEST: bool, const STREAMED: bool> Pooler<f32>
    for OfFloats<S, GREATEST, STREAMED>
{
    const WIDTH: usize = S::LANES;
    type Vector = S::F32;

    #[inline(always)]
    fn load<const STEP: usize>(self, values: &[f32]) -> S::F32 {
        if STEP == 1 { self.0.load(values) } else { self.0.load_every_other(values) }
    }

    #[inline(always)]
    fn combine(self, a: S::F32, b: S::F32) -> S::F32 {
        if GREATEST { Fold::Max.merge::<S>(a, b) } else { a + b }
    }

    #[inline(always)]
    fn store(self, result: S::F32, values: &mut [f32]) {
        let result = if GREATEST { result } else { result * self.0.splat(self.1) };
        if STREAMED { Span::whole(self.0, 0).stream(result, values) } else { result.store(values) }
    }
}

/// Takes the greatest byte, with these bits flipped. The compiler turns the arrays into vectors.
#[derive(Clone, Copy)]
struct OfBytes<const N: usize>(u8);

impl<const N: usize> Pooler<u8> for OfBytes<N> {
    const WIDTH: usize = N;
    type Vector = [u8; N];

    #[inline(always)]
    fn load<const STEP: usize>(self, values: &[u8]) -> [u8; N] {
        let (values, mut lanes) = (&values[..STEP * (N - 1) + 1], [0; N]);
        for lane in 0..N {
            lanes[lane] = values[STEP * lane] ^ self.0;
        }
        lanes
    }

    #[inline(always)]
    fn combine(self, mut a: [u8; N], b: [u8; N]) -> [u8; N] {
        for lane in 0..N {
            a[lane] = a[lane].max(b[lane]);
        }
        a
    }

    #[inline(always)]
    fn store(self, result: [u8; N], values: &mut [u8]) {
        values[..N].iter_mut().zip(result).for_each(|(value, lane)| *value = lane ^ self.0);
    }
}

/// Pools with the first of the poolers that fits, from the widest to one of a single lane.
macro_rules! widest_of {
    ($taps:ident, $input:ident, $output:ident: $($pooler:expr),*) => {{
        $taps.check($input, &$output)?;
        _ = $(slide($pooler, $taps, $input, &mut $output))||*;
        Ok(())
    }};
}

#[inline(always)]
fn sum<S: Simd>(
    simd: S,
    taps: Taps,
    input: Matrix<'_, f32>,
    scale: f32,
    output: MatrixMut<'_, f32>,
) -> Result<(), Error> {
    floats::<S, false>(simd, taps, input, scale, output)
}

#[inline(always)]
fn max<S: Simd>(
    simd: S,
    taps: Taps,
    input: Matrix<'_, f32>,
    output: MatrixMut<'_, f32>,
) -> Result<(), Error> {
    floats::<S, true>(simd, taps, input, 1.0, output)
}

#[inline(always)]
fn floats<S: Simd, const GREATEST: bool>(
    simd: S,
    taps: Taps,
    input: Matrix<'_, f32>,
    scale: f32,
    mut output: MatrixMut<'_, f32>,
) -> Result<(), Error> {
    let is_one_run = taps.stores == Stores::Streamed && taps.stride == 1;
    if is_one_run && (0..output.rows()).all(|row| can_stream::<S>(output.row(row))) {
        taps.check(input, &output)?;
        let (pooler, run) = (OfFloats::<_, GREATEST, true>(simd, scale), output.columns());
        unrolled::<_, _, 1>(pooler, taps, run.max(S::LANES), input, &mut output);
        simd.end_streams();
        return Ok(());
    }
    widest_of!(taps, input, output: OfFloats::<_, GREATEST>(simd, scale),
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
    widest_of!(taps, input, output: OfBytes::<32>(flip), OfBytes::<16>(flip), OfBytes::<1>(flip))
}

#[inline(always)]
fn sum_codes<S: Simd>(
    simd: S,
    taps: Taps,
    rows: Matrix<'_, u8>,
    [from, to]: [Encoding; 2],
    scale: f32,
    output: &mut [u8],
) -> Result<(), Error> {
    let (count, width) = (rows.rows().saturating_mul(taps.count), 4 * S::LANES);
    taps.check_width(if count == 0 { usize::MAX } else { rows.columns() }, output.len())?;
    at_most("the number of taps", count, Pool::MOST_CODES)?;
    at_least("the size of a cell", taps.cell, Pool::LEAST_CELL)?;
    if !(from.is_byte() && to.is_byte()) {
        return Err(Error::unmet("the encodings", "be those of bytes"));
    }
    let (source, target) = (Fours::new(simd, from), Fours::new(simd, to));
    let factor =
        simd.splat((f64::from(from.scale) / f64::from(to.scale) * f64::from(scale)) as f32);
    let zeros = simd.splat(count as f32 * source.zero_point as f32);
    let least = simd.splat(-(target.zero_point as f32));
    let (limits, ahead) = ([least, least + simd.splat(255.0)], rows.rows() * rows.raw().1);
    for (index, cell) in output.chunks_exact_mut(taps.cell).enumerate() {
        for start in (0..taps.cell).step_by(width) {
            // The last vector overlaps the one before it.
            let start = start.min(taps.cell - width);
            // Even and odd bytes are summed in halves of lanes.
            let ([mut even, mut odd], mask) = ([simd.splat_i32(0); 2], simd.splat_i32(0xff_00ff));
            for row in 0..rows.rows() {
                let bytes = &rows.row(row)[index * taps.stride * taps.cell + start..];
                for tap in 0..taps.count {
                    let from = tap * taps.dilation * taps.cell;
                    prefetch::range(bytes, from + ahead, 1);
                    // SAFETY: the last tap of the last cell has been checked to lie in the row.
                    let codes =
                        source.load_unsigned(unsafe { bytes.get_unchecked(from..from + width) });
                    (even, odd) = (even + (codes & mask), odd + (codes >> 8 & mask));
                }
            }
            let (sums, mut steps) = ([even << 16, odd << 16, even, odd], [factor; 4]);
            for place in 0..4 {
                steps[place] = ((sums[place] >> 16).to_f32() - zeros) * factor;
            }
            target.store(steps, limits, &mut cell[start..]);
        }
    }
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
    match taps.count {
        2 => runs::<T, P, STEP>(pooler, Taps { count: 2, ..taps }, run, input, output),
        3 => runs::<T, P, STEP>(pooler, Taps { count: 3, ..taps }, run, input, output),
        _ => runs::<T, P, STEP>(pooler, taps, run, input, output),
    }
}

/// The operands have been checked, and a `run` has one vector or more.
#[inline(always)]
fn runs<T, P: Pooler<T>, const STEP: usize>(
    pooler: P,
    taps: Taps,
    run: usize,
    input: Matrix<'_, T>,
    output: &mut MatrixMut<'_, T>,
) {
    let (apart, last) = (taps.dilation.wrapping_mul(taps.cell), run - P::WIDTH);
    let (runs, reach) = (output.columns() / run, STEP * (P::WIDTH - 1) + 1);
    let ahead = taps.next.map_or(2048, |next| next.wrapping_sub(input.raw().0.addr().get()));
    for row in 0..input.rows() {
        let (input, output) = (input.row(row), output.row(row));
        for index in 0..runs {
            let mut start = 0;
            while start < run {
                // The last vector overlaps the one before it.
                let (at, first) = (start.min(last), index * taps.stride * run);
                macro_rules! load { ($tap:expr) => {{
                    let from = first + $tap * apart + STEP * at;
                    // The other taps read what these do for later cells.
                    if $tap == 0 || (STEP == 1 && $tap < taps.stride) {
                        prefetch::later(input.as_ptr().wrapping_add(from).wrapping_byte_add(ahead), 1);
                    }
                    // SAFETY: `check` has seen that the last tap of the last cell lies in the row.
                    pooler.load::<STEP>(unsafe { input.get_unchecked(from..from + reach) })
                }}; }
                let mut result = load!(0);
                for tap in 1..taps.count {
                    result = pooler.combine(result, load!(tap));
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
