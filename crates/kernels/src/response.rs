//! Local response normalisation, in one pass.

use core::mem;

use crate::check::{Error, at_least, exactly, same_shape};
use crate::simd::math::{exp, inverse_three_quarters, ln};
use crate::simd::{Floats, Simd};
use crate::span::{can_stream, cover};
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

    #[inline(always)]
    fn power<S: Simd>(self, simd: S, squares: S::F32) -> S::F32 {
        let [factor, offset, exponent] = self.terms;
        let base = squares.mul_add(simd.splat(factor), simd.splat(offset));
        // ONNX's defaults need no logarithm.
        match exponent == -0.75 && offset >= f32::MIN_POSITIVE {
            true => inverse_three_quarters(simd, base),
            false => exp(simd, ln(simd, base) * simd.splat(exponent)),
        }
    }
}

#[inline(always)]
pub(crate) fn locally<S: Simd, T: Real>(
    simd: S,
    input: Matrix<'_, T>,
    around: Matrix<'_, T>,
    response @ Response { taps, above, .. }: Response,
    mut output: MatrixMut<'_, T>,
    stores: Stores,
) -> Result<(), Error> {
    let (len, width) = (input.columns(), response.width(input.columns()));
    same_shape(&input, &output)?;
    at_least("the width of the windows", around.columns(), width)?;
    // What comes after this input is fetched, and the rows that its windows reach.
    let wanted = (input.rows() + taps[0].min(around.rows()) / 2) * len + T::AHEAD;
    for row in 0..input.rows() {
        let inside = |row: usize| row.saturating_sub(above).min(around.rows());
        let window = around.part(inside(row)..inside(row.saturating_add(taps[0])), 0..width);
        let values = (input.row(row), input.lead(row, wanted));
        write_row(simd, values, window, response, output.row(row), stores);
    }
    stores.end(simd);
    Ok(())
}

#[inline(always)]
pub(crate) fn along_rows<S: Simd, T: Real>(
    simd: S,
    input: Matrix<'_, T>,
    response: Response,
    scratch: &mut [f32],
    mut output: MatrixMut<'_, T>,
    stores: Stores,
) -> Result<(), Error> {
    let (len, width) = (input.columns(), response.width(input.columns()));
    same_shape(&input, &output)?;
    exactly("the height of the window", response.taps[0], 1)?;
    at_least("the size of the scratch", scratch.len(), width.saturating_mul(2))?;
    scratch[..2 * width].fill(0.0);
    let (mut line, mut previous) = scratch[..2 * width].split_at_mut(width);
    let before = response.taps[1].saturating_sub(1) / 2 * response.apart;
    // A row is copied a turn before it is read, so that its stores have arrived.
    for turn in 0..input.rows() + 1 {
        if turn < input.rows() {
            let (values, copy) = (input.row(turn), &mut line[before..][..len]);
            cover(
                simd,
                0,
                len,
                #[inline(always)]
                |span| span.store(span.load(values), copy),
            );
        }
        if let Some(row) = turn.checked_sub(1) {
            let values = (input.row(row), input.lead(row, len + 2 * T::AHEAD));
            write_row(simd, values, Matrix::from_row(previous), response, output.row(row), stores);
        }
        mem::swap(&mut line, &mut previous);
    }
    stores.end(simd);
    Ok(())
}

/// Fetches what lies `ahead` of the `input` meanwhile.
#[inline(always)]
fn write_row<S: Simd, T: Real>(
    simd: S,
    (input, ahead): (&[T], usize),
    window: Matrix<'_, impl Real>,
    response @ Response { taps, apart, .. }: Response,
    output: &mut [T],
    stores: Stores,
) {
    assert!(window.columns() >= response.width(input.len()));
    let streamed = stores == Stores::Streamed && can_stream::<S, _>(output);
    macro_rules! over {
        ($rows:expr, $columns:expr) => {
            cover(
                simd,
                0,
                input.len(),
                #[inline(always)]
                |span| {
                    span.prefetch(input, ahead);
                    let mut sums = [simd.splat(0.0); 2];
                    for row in 0..$rows {
                        for column in 0..$columns {
                            // SAFETY: the window is wider than the input by the last tap's offset.
                            let y = unsafe { span.load_unchecked(window.row(row), column * apart) };
                            sums = [sums[1], y.mul_add(y, sums[0])];
                        }
                    }
                    let result = span.load(input) * response.power(simd, sums[0] + sums[1]);
                    span.write(result, output, streamed)
                },
            )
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
