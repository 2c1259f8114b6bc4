//! Local response normalisation, in one pass.

use core::mem;

use crate::check::{Error, at_least, exactly, same_shape};
use crate::outlet::{Outlet, Room};
use crate::simd::math::{exp, inverse_three_quarters_each, ln};
use crate::simd::{Floats, MAX_LANES, Simd};
use crate::span::{SIDE_BY_SIDE, cover_by};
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

    /// ONNX's defaults need no logarithm.
    #[inline(always)]
    fn is_usual(self) -> bool {
        let [_, offset, exponent] = self.terms;
        exponent == -0.75 && offset >= f32::MIN_POSITIVE
    }
}

/// Runs `$body` with a [`Form`] for the `$response`. It is compiled anew for the listed windows.
macro_rules! specialized {
    ($simd:ident, $response:ident, [$([$rows:literal, $columns:literal]),*], |$form:ident| $body:expr) => {
        match ($response.is_usual(), $response.taps) {
            $((true, [$rows, $columns]) => {
                let $form = Form { $simd, response: Response { taps: [$rows, $columns], ..$response }, is_usual: true };
                $body
            })*
            (is_usual, _) => {
                let $form = Form { $simd, response: $response, is_usual };
                $body
            }
        }
    };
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
        let response = Response { taps: [window.rows(), taps[1]], ..response };
        specialized!(simd, response, [[1, 3], [1, 5], [3, 1], [5, 1]], |form| {
            form.write_row(values, (window, false), outlet.next())
        });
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
    let Some(last) = input.rows().checked_sub(1) else { return Ok(()) };
    let before = response.taps[1].saturating_sub(1) / 2 * response.apart;
    // No store straddles two cache lines, if the scratch starts with one.
    let lines = &mut scratch[before.next_multiple_of(MAX_LANES) - before..size];
    lines.fill(0.0);
    let (line, previous) = lines.split_at_mut(width.next_multiple_of(MAX_LANES));
    let [mut line, mut previous] = [line, previous].map(|it| &mut it[..width]);
    let (ahead, mut room) = (input.lead(last, len + 2 * T::AHEAD), Room::new());
    let mut outlet = Outlet::new(simd, output, stores, &mut room);
    // A row is squared a turn before it is read, so that its stores have arrived.
    square(simd, input.row(0), &mut previous[before..]);
    specialized!(simd, response, [[1, 3], [1, 5]], |form| {
        for row in 0..=last {
            if row < last {
                square(simd, input.row(row + 1), &mut line[before..]);
            }
            let squares = Matrix::from_row(&previous[..width]);
            form.write_row((input.row(row), ahead), (squares, true), outlet.next());
            mem::swap(&mut line, &mut previous);
        }
    });
    outlet.finish();
    Ok(())
}

#[inline(always)]
fn square<S: Simd>(simd: S, values: &[impl Real], squares: &mut [f32]) {
    let squares = &mut squares[..values.len()];
    cover_by!(SIDE_BY_SIDE, simd, values.len(), |spans| {
        let mut vectors = spans.load(values);
        for x in &mut vectors {
            *x = *x * *x;
        }
        spans.store(vectors, squares)
    });
}

/// A response, with what the compiler should know of it.
#[derive(Clone, Copy)]
struct Form<S> {
    simd: S,
    response: Response,
    is_usual: bool,
}

impl<S: Simd> Form<S> {
    /// Fetches what lies `ahead` of the `input` meanwhile. The `window` may be squared already.
    #[inline(always)]
    fn write_row<T: Real>(
        self,
        (input, ahead): (&[T], usize),
        (window, is_squared): (Matrix<'_, impl Real>, bool),
        (output, streamed): (&mut [T], bool),
    ) {
        let Self { simd, response: response @ Response { taps, apart, .. }, .. } = self;
        assert!(window.columns() >= response.width(input.len()));
        let output = &mut output[..input.len()];
        cover_by!(SIDE_BY_SIDE, simd, input.len(), |spans| {
            spans.prefetch(input, ahead);
            let mut sums = spans.splat(0.0);
            for row in 0..taps[0] {
                for column in 0..taps[1] {
                    // SAFETY: the window is wider than the input by the last tap's offset.
                    let y = unsafe { spans.load_unchecked(window.row(row), column * apart) };
                    for at in 0..spans.count() {
                        sums[at] = match (is_squared, row + column) {
                            (true, 0) => y[at],
                            (true, _) => y[at] + sums[at],
                            (false, _) => y[at].mul_add(y[at], sums[at]),
                        };
                    }
                }
            }
            let (mut results, values) = (self.powers(sums), spans.load(input));
            for at in 0..spans.count() {
                results[at] = results[at] * values[at];
            }
            spans.write(results, output, streamed)
        });
    }

    #[inline(always)]
    fn powers<const N: usize>(self, mut sums: [S::F32; N]) -> [S::F32; N] {
        let (simd, [factor, offset, exponent]) = (self.simd, self.response.terms);
        for sum in &mut sums {
            *sum = sum.mul_add(simd.splat(factor), simd.splat(offset));
        }
        if self.is_usual {
            return inverse_three_quarters_each(simd, sums);
        }
        for base in &mut sums {
            *base = exp(simd, ln(simd, *base) * simd.splat(exponent));
        }
        sums
    }
}
