//! The last step of every normalisation: values are shifted and scaled by their statistics.

mod dense;

use crate::check::{Error, at_least, multiple_of, same_shape};
use crate::outlet::{Outlet, Room};
use crate::response::{Response, along_rows, locally};
use crate::simd::{Floats, MAX_LANES, Simd};
use crate::span::{AHEAD, Span, cover};
use crate::variant::family;
use crate::{Fold, Matrix, MatrixMut, Real, Stores};

/// The most values that are expected to have stayed in the cache since they were measured.
const CACHED: usize = 32 << 10;

/// What a row is divided by, each with its ε.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Measure {
    /// `√(variance + ε)`, after the mean is taken off.
    Deviation(f32),
    /// `√(mean(x²) + ε)`.
    RootMeanSquare(f32),
    /// `√max(Σ x², ε)`.
    Length(f32),
}

impl Measure {
    /// What is under the root, given the sum of so many `squares`.
    #[inline(always)]
    pub fn radicand(self, squares: f32, count: f32) -> f32 {
        match self {
            Self::Deviation(epsilon) | Self::RootMeanSquare(epsilon) => squares / count + epsilon,
            Self::Length(epsilon) if squares < epsilon => epsilon,
            Self::Length(_) => squares,
        }
    }
}

/// A factor and an offset for each element of a matrix. Rows or columns may share theirs.
#[derive(Clone, Copy, Debug)]
pub struct Coefficients<'a> {
    factors: &'a [f32],
    offsets: &'a [f32],
    row_step: usize,
    by_column: bool,
}

impl<'a> Coefficients<'a> {
    /// Each row's start `row_step` after those of the row before. A row has one of each, or if
    /// `by_column`, one for each column.
    pub fn new(factors: &'a [f32], offsets: &'a [f32], row_step: usize, by_column: bool) -> Self {
        Self { factors, offsets, row_step, by_column }
    }

    fn check<T>(&self, argument: &'static str, matrix: Matrix<'_, T>) -> Result<(), Error> {
        let last_row = matrix.rows().saturating_sub(1).saturating_mul(self.row_step);
        let needed = last_row.saturating_add(if self.by_column { matrix.columns() } else { 1 });
        at_least(argument, self.factors.len().min(self.offsets.len()), needed)
    }

    #[inline(always)]
    fn skip_rows(self, rows: usize) -> Self {
        let start = rows * self.row_step;
        Self { factors: &self.factors[start..], offsets: &self.offsets[start..], ..self }
    }

    #[inline(always)]
    fn of_row<S: Simd, const BY_COLUMN: bool>(
        self,
        simd: S,
        row: usize,
        columns: usize,
    ) -> impl Fn(Span<S>) -> [S::F32; 2] {
        let (start, len) = (row * self.row_step, if BY_COLUMN { columns } else { 1 });
        let (factors, offsets) = (&self.factors[start..][..len], &self.offsets[start..][..len]);
        let shared = [simd.splat(factors[0]), simd.splat(offsets[0])];
        #[inline(always)]
        move |span| if BY_COLUMN { [span.load(factors), span.load(offsets)] } else { shared }
    }
}

family! {
    /// Shifts and scales values by their statistics.
    pub struct Rescale: Wide = "rescale_f32";

    /// Writes `(x − mean) × scale × gain + bias`. The `statistics` hold the scales and the means,
    /// and the `weights` the gains and the biases.
    pub fn run<T>(
        input: Matrix<'_, T>,
        statistics: Coefficients<'_>,
        weights: Coefficients<'_>,
        output: MatrixMut<'_, T>,
        stores: Stores,
    ) -> Result<(), Error> = rescale;

    /// The same by the statistics of each `group` of rows, which it takes while those are in a cache.
    pub fn measured<T>(
        input: Matrix<'_, T>,
        measure: Measure,
        group: usize,
        weights: Coefficients<'_>,
        output: MatrixMut<'_, T>,
        stores: Stores,
    ) -> Result<(), Error> = measured;

    /// Writes each value of `input` by the `response` of its window in `around`.
    pub fn locally<T>(
        input: Matrix<'_, T>,
        around: Matrix<'_, T>,
        response: Response,
        output: MatrixMut<'_, T>,
        stores: Stores,
    ) -> Result<(), Error> = locally;

    /// The same for a window of one row, centred on each value, with zeros past the input's ends.
    /// The `scratch` has room for two rows with those zeros, and [`Response::SPARE`] values more.
    pub fn along_rows<T>(
        input: Matrix<'_, T>,
        response: Response,
        scratch: &mut [f32],
        output: MatrixMut<'_, T>,
        stores: Stores,
    ) -> Result<(), Error> = along_rows;
}

#[inline(always)]
fn rescale<S: Simd, T: Real>(
    simd: S,
    input: Matrix<'_, T>,
    statistics: Coefficients<'_>,
    weights: Coefficients<'_>,
    mut output: MatrixMut<'_, T>,
    stores: Stores,
) -> Result<(), Error> {
    if !has_work(input, &output)? {
        return Ok(());
    }
    statistics.check("the number of statistics", input)?;
    weights.check("the number of weights", input)?;
    let terms = [statistics, weights];
    if let Some((values, mut results)) =
        dense::join::<S, T>(input, terms, output.reborrow(), stores)
    {
        dense::rescale(simd, (values, input.columns()), terms, results.row(0), stores);
        stores.end(simd);
        return Ok(());
    }
    let mut room = Room::new();
    let mut outlet = Outlet::new(simd, output, stores, &mut room);
    match (statistics.by_column, weights.by_column) {
        (false, false) => rows::<S, T, false, false>(simd, input, terms, &mut outlet),
        (false, true) => rows::<S, T, false, true>(simd, input, terms, &mut outlet),
        (true, false) => rows::<S, T, true, false>(simd, input, terms, &mut outlet),
        (true, true) => rows::<S, T, true, true>(simd, input, terms, &mut outlet),
    }
    outlet.finish();
    Ok(())
}

#[inline(always)]
fn measured<S: Simd, T: Real>(
    simd: S,
    input: Matrix<'_, T>,
    measure: Measure,
    group: usize,
    weights: Coefficients<'_>,
    output: MatrixMut<'_, T>,
    stores: Stores,
) -> Result<(), Error> {
    if !has_work(input, &output)? {
        return Ok(());
    }
    weights.check("the number of weights", input)?;
    at_least("the size of a group", group, 1)?;
    multiple_of("the number of rows", input.rows(), group)?;
    // Short rows go through each pass together, so that one's latency hides another's.
    let (len, count) = (input.columns(), (group * input.columns()) as f32);
    let (together, step) =
        if group > 1 { (group, 0) } else { ((4 * AHEAD / len).clamp(1, S::LANES), 1) };
    let mut room = Room::new();
    let mut outlet = Outlet::new(simd, output, stores, &mut room);
    for first in (0..input.rows()).step_by(together) {
        let input = input.part(first..input.rows().min(first + together), 0..len);
        let (mut means, mut scales) = ([0.0; MAX_LANES], [0.0; MAX_LANES]);
        if let Measure::Deviation(_) = measure {
            fold_groups(simd, Fold::Sum, input, &[0.0; _], step, &mut means);
            (simd.load(&means) / simd.splat(count)).store(&mut means);
        }
        fold_groups(simd, Fold::Squares, input, &means, step, &mut scales);
        for squares in &mut scales[..1 + (input.rows() - 1) * step] {
            *squares = measure.radicand(*squares, count);
        }
        (simd.splat(1.0) / simd.load(&scales).sqrt()).store(&mut scales);
        let statistics = Coefficients::new(&scales, &means, step, false);
        let terms = [statistics, weights.skip_rows(first)];
        match weights.by_column {
            true => rows::<S, T, false, true>(simd, input, terms, &mut outlet),
            false => rows::<S, T, false, false>(simd, input, terms, &mut outlet),
        }
    }
    outlet.finish();
    Ok(())
}

/// Adds each row to its own total with a `step` of one, and all to the first with a `step` of zero.
#[inline(always)]
fn fold_groups<S: Simd, T: Real>(
    simd: S,
    fold: Fold,
    values: Matrix<'_, T>,
    centres: &[f32; MAX_LANES],
    step: usize,
    totals: &mut [f32; MAX_LANES],
) {
    if step > 0 {
        return fold.rows(simd, values, centres, &mut totals[..values.rows()]);
    }
    for row in 0..values.rows() {
        totals[0] += fold.row(simd, (values, row), centres[0], 0.0);
    }
}

/// Checks that both have one shape, and says whether that has any values.
fn has_work<T: Real>(input: Matrix<'_, T>, output: &MatrixMut<'_, T>) -> Result<bool, Error> {
    same_shape(&input, output)?;
    Ok(input.rows() > 0 && input.columns() > 0)
}

/// The statistics have brought a few `values` into the cache, so those after them are fetched.
#[inline(always)]
fn fetched_ahead<T: Real>(values: usize) -> usize {
    if values <= CACHED { values.max(T::AHEAD) } else { 4 * T::AHEAD }
}

#[inline(always)]
fn rescaled<S: Simd>(x: S::F32, [scale, mean, gain, bias]: [S::F32; 4]) -> S::F32 {
    ((x - mean) * scale).mul_add(gain, bias)
}

#[inline(always)]
fn rows<S: Simd, T: Real, const STATISTICS_BY_COLUMN: bool, const WEIGHTS_BY_COLUMN: bool>(
    simd: S,
    input: Matrix<'_, T>,
    [statistics, weights]: [Coefficients<'_>; 2],
    outlet: &mut Outlet<'_, S, T>,
) {
    // After rows that lie apart come those in their gaps.
    let len = input.columns();
    let is_apart = input.raw().1 > len && !STATISTICS_BY_COLUMN;
    let wanted = if is_apart { len.max(T::AHEAD) } else { fetched_ahead::<T>(input.rows() * len) };
    for row in 0..input.rows() {
        let ahead = input.lead(row, wanted);
        let (output, streamed) = outlet.next();
        let (input, output) = (&input.row(row)[..len], &mut output[..len]);
        let statistics = statistics.of_row::<S, STATISTICS_BY_COLUMN>(simd, row, len);
        let weights = weights.of_row::<S, WEIGHTS_BY_COLUMN>(simd, row, len);
        cover(
            simd,
            0,
            len,
            #[inline(always)]
            |span| {
                span.prefetch(input, ahead);
                let ([scale, mean], [gain, bias]) = (statistics(span), weights(span));
                let result = rescaled::<S>(span.load(input), [scale, mean, gain, bias]);
                span.write(result, output, streamed)
            },
        );
    }
}
