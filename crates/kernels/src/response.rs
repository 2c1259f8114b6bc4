//! Local response normalisation, in one pass.

use core::mem;

use crate::check::{Error, at_least, exactly, same_shape};
use crate::outlet::{Outlet, Room};
use crate::simd::math::{exp, inverse_three_quarters_each, ln};
use crate::simd::{Floats, MAX_LANES, Simd};
use crate::span::{SIDE_BY_SIDE, Spans, cover_by};
use crate::{Matrix, MatrixMut, Real, Stores};

/// Takes `x` to `x × (factor × Σ y² + offset)^exponent`, for the values `y` in a window.
///
/// The window of the first `x` is at the top left of a matrix, and it moves as `x` does.
#[derive(Clone, Copy, Debug)]
pub struct Response {
    terms: [f32; 3],
    taps: [usize; 2],
    above: usize,
    apart: usize,
}

impl Response {
    /// The values by which rows in a scratch may be moved apart, to be aligned.
    pub const SPARE: usize = 2 * MAX_LANES;

    /// For a window of so many rows and columns. The factor and the offset are not negative.
    pub fn new(taps: [usize; 2], factor: f32, offset: f32, exponent: f32) -> Self {
        Self { terms: [factor, offset, exponent], taps, above: 0, apart: 1 }
    }

    /// Starts the window so many `rows` above the matrix. Those that it lacks count as zeros.
    #[must_use]
    pub fn starting_above(self, rows: usize) -> Self {
        Self { above: rows, ..self }
    }

    /// Spreads the window's columns so far `apart`.
    #[must_use]
    pub fn spread(self, apart: usize) -> Self {
        Self { apart, ..self }
    }

    /// The columns that the windows of so many `values` cover.
    #[inline(always)]
    fn width(self, values: usize) -> usize {
        values.saturating_add(self.taps[1].saturating_sub(1).saturating_mul(self.apart))
    }

    /// Adds up the squares in the windows of the `spans`, which have so many rows and columns.
    ///
    /// # Safety
    /// The `window` must have those rows, and the [`width`](Self::width) of the spans' row.
    #[inline(always)]
    unsafe fn sums<S: Simd, const N: usize>(
        self,
        spans: Spans<S, N>,
        (window, are_squared): (Matrix<'_, impl Real>, bool),
        [rows, columns]: [usize; 2],
        mut sums: [S::F32; N],
    ) -> [S::F32; N] {
        for row in 0..rows {
            for column in 0..columns {
                // SAFETY: the window is wider than the row by the last tap's offset.
                let y = unsafe { spans.load_unchecked(window.row(row), column * self.apart) };
                for at in 0..N {
                    sums[at] = match (are_squared, row + column) {
                        (true, 0) => y[at],
                        (true, _) => y[at] + sums[at],
                        (false, _) => y[at].mul_add(y[at], sums[at]),
                    };
                }
            }
        }
        sums
    }

    /// The results for `values` whose windows have these `sums` of squares.
    #[inline(always)]
    fn apply<S: Simd, const N: usize>(
        self,
        simd: S,
        mut values: [S::F32; N],
        sums: [S::F32; N],
    ) -> [S::F32; N] {
        let ([factor, offset, exponent], mut powers) = (self.terms, sums);
        for base in &mut powers {
            *base = base.mul_add(simd.splat(factor), simd.splat(offset));
        }
        // ONNX's defaults need no logarithm.
        if exponent == -0.75 && offset >= f32::MIN_POSITIVE {
            powers = inverse_three_quarters_each(simd, powers);
        } else {
            for base in &mut powers {
                *base = exp(simd, ln(simd, *base) * simd.splat(exponent));
            }
        }
        for at in 0..N {
            values[at] = values[at] * powers[at];
        }
        values
    }
}

#[inline(always)]
pub(crate) fn locally<S: Simd, T: Real>(
    simd: S,
    input: Matrix<'_, T>,
    around: Matrix<'_, T>,
    response @ Response { taps, above, .. }: Response,
    output: MatrixMut<'_, T>,
    stores: Stores,
) -> Result<(), Error> {
    let (len, width) = (input.columns(), response.width(input.columns()));
    same_shape(&input, &output)?;
    at_least("the width of the windows", around.columns(), width)?;
    // What comes after this input is fetched, and the rows that its windows reach.
    let wanted = (input.rows() + taps[0].min(around.rows()) / 2) * len + T::AHEAD;
    let mut room = Room::new();
    let mut outlet = Outlet::new(simd, output, stores, &mut room);
    for row in 0..input.rows() {
        let inside = |row: usize| row.saturating_sub(above).min(around.rows());
        let window = around.part(inside(row)..inside(row.saturating_add(taps[0])), 0..width);
        let values = (input.row(row), input.lead(row, wanted));
        write_row(simd, values, (window, false), response, outlet.next());
    }
    outlet.finish();
    Ok(())
}

#[inline(always)]
pub(crate) fn along_rows<S: Simd, T: Real>(
    simd: S,
    input: Matrix<'_, T>,
    response: Response,
    scratch: &mut [f32],
    output: MatrixMut<'_, T>,
    stores: Stores,
) -> Result<(), Error> {
    let (len, width) = (input.columns(), response.width(input.columns()));
    same_shape(&input, &output)?;
    exactly("the height of the window", response.taps[0], 1)?;
    let size = width.saturating_mul(2).saturating_add(Response::SPARE);
    at_least("the size of the scratch", scratch.len(), size)?;
    let before = response.taps[1].saturating_sub(1) / 2 * response.apart;
    // No store straddles two cache lines, if the scratch starts with one.
    let lines = &mut scratch[before.next_multiple_of(MAX_LANES) - before..size];
    lines.fill(0.0);
    let (mut line, mut previous) = lines.split_at_mut(width.next_multiple_of(MAX_LANES));
    let mut room = Room::new();
    let mut outlet = Outlet::new(simd, output, stores, &mut room);
    // A row is squared a turn before it is read, so that its stores have arrived.
    for turn in 0..input.rows() + 1 {
        if turn < input.rows() {
            let (values, squared) = (input.row(turn), &mut line[before..][..len]);
            cover_by!(SIDE_BY_SIDE, simd, len, |spans| {
                let mut squares = spans.load(values);
                for x in &mut squares {
                    *x = *x * *x;
                }
                spans.store(squares, squared)
            });
        }
        if let Some(row) = turn.checked_sub(1) {
            let values = (input.row(row), input.lead(row, len + 2 * T::AHEAD));
            write_row(simd, values, (Matrix::from_row(previous), true), response, outlet.next());
        }
        mem::swap(&mut line, &mut previous);
    }
    outlet.finish();
    Ok(())
}

/// Fetches what lies `ahead` of the `input` meanwhile. What is `around` it may be squared already.
#[inline(always)]
fn write_row<S: Simd, T: Real>(
    simd: S,
    (input, ahead): (&[T], usize),
    around @ (window, _): (Matrix<'_, impl Real>, bool),
    response @ Response { taps, .. }: Response,
    (output, streamed): (&mut [T], bool),
) {
    assert!(window.columns() >= response.width(input.len()));
    macro_rules! over {
        ($rows:expr, $columns:expr) => {
            cover_by!(SIDE_BY_SIDE, simd, input.len(), |spans| {
                spans.prefetch(input, ahead);
                let zeros = [simd.splat(0.0); _];
                // SAFETY: the width has been asserted, and the rows are the window's.
                let sums = unsafe { response.sums(spans, around, [$rows, $columns], zeros) };
                spans.write(response.apply(simd, spans.load(input), sums), output, streamed)
            })
        };
    }
    // Loops of a few turns cost more than what they add up.
    match (window.rows(), taps[1]) {
        (1, 3) => over!(1, 3),
        (1, 5) => over!(1, 5),
        (3, 1) => over!(3, 1),
        (5, 1) => over!(5, 1),
        (rows, columns) => over!(rows, columns),
    }
}
