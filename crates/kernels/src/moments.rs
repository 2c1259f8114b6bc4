//! Means and sums of squared distances from them, in one pass.
//!
//! Both loops are Welford's update for several values at once, which are measured from the mean of
//! those before. So no difference of two large sums is taken.

use crate::band::{Band, in_bands};
use crate::check::{Error, at_least, exactly};
use crate::simd::{Floats, Simd};
use crate::span::cover;
use crate::{Matrix, Real};

/// Short rows without gaps are joined into rows of up to so many values, and measured as those.
const JOINED: usize = 256;
/// Fewer of those are not worth the merging of their columns.
const FEWEST_JOINED: usize = 16;

#[inline(always)]
pub(crate) fn of_columns<S: Simd, T: Real>(
    simd: S,
    values: Matrix<'_, T>,
    means: &mut [f32],
    squares: &mut [f32],
) -> Result<(), Error> {
    at_least("the number of rows", values.rows(), 1)?;
    exactly("the number of means", means.len(), values.columns())?;
    exactly("the number of squares", squares.len(), values.columns())?;
    let count = JOINED.checked_div(means.len()).unwrap_or(0);
    let done = match values.joined(count).filter(|it| count > 1 && it.rows() >= FEWEST_JOINED) {
        Some(long) => of_joined(simd, long, means, squares),
        None => start(values, means, squares),
    };
    in_bands!(values, done, means.len(), |band| add_band(simd, band, means, squares));
    Ok(())
}

/// Writes the moments of the first row. Returns the number of rows that they cover.
#[inline(always)]
fn start<T: Real>(values: Matrix<'_, T>, means: &mut [f32], squares: &mut [f32]) -> usize {
    means.iter_mut().zip(values.row(0)).for_each(|(mean, first)| *mean = first.widen());
    squares.fill(0.0);
    1
}

/// The same for all the short rows that make up the `long` ones.
#[inline(always)]
fn of_joined<S: Simd, T: Real>(
    simd: S,
    long: Matrix<'_, T>,
    means: &mut [f32],
    squares: &mut [f32],
) -> usize {
    let (len, mut room) = (means.len(), [[0.0; JOINED]; 2]);
    let [own_means, own_squares] = room.each_mut().map(|it| &mut it[..long.columns()]);
    let done = start(long, own_means, own_squares);
    in_bands!(long, done, long.columns(), |band| add_band(simd, band, own_means, own_squares));

    means.fill(0.0);
    squares.fill(0.0);
    let sets = own_means.chunks_exact(len).zip(own_squares.chunks_exact(len));
    for (before, (other_means, others)) in sets.enumerate() {
        let share = (1.0 + before as f32).recip();
        let weight = (before * long.rows()) as f32 * share;
        for column in 0..len {
            let distance = other_means[column] - means[column];
            means[column] += distance * share;
            squares[column] += others[column] + distance * weight * distance;
        }
    }
    long.rows() * (long.columns() / len)
}

#[inline(always)]
fn add_band<S: Simd, T: Real, const ROWS: usize>(
    simd: S,
    band: Band<'_, T, ROWS>,
    means: &mut [f32],
    squares: &mut [f32],
) {
    let (share, len) = (simd.splat(((band.first + ROWS) as f32).recip()), means.len());
    let squares = &mut squares[..len];
    cover(
        simd,
        0,
        len,
        #[inline(always)]
        |span| {
            let (mean, before) = (span.load(means), span.load(squares));
            let mut sum = band.load(span, 0) - mean;
            let mut added = sum * sum;
            for row in 1..ROWS {
                let distance = band.load(span, row) - mean;
                (sum, added) = (sum + distance, distance.mul_add(distance, added));
            }
            let shift = sum * share;
            span.store(span.first_seen(mean + shift, mean), means);
            span.store(span.first_seen(before + (added - shift * sum), before), squares);
        },
    );
}

#[inline(always)]
pub(crate) fn of_all<S: Simd, T: Real>(simd: S, values: Matrix<'_, T>) -> Result<[f32; 2], Error> {
    /// A stretch that is much longer than all before it could lie far from their mean.
    const GROWTH: usize = 4;
    at_least("the number of values", values.rows().min(values.columns()), 1)?;
    let (mut count, mut mean, mut squares) = (0, values.row(0)[0].widen(), 0.0);
    let stride = values.raw().1;
    for row in 0..values.rows() {
        let ahead = values.lead(row, if stride > values.columns() { stride } else { T::AHEAD });
        let mut rest = values.row(row);
        while !rest.is_empty() {
            let stretch;
            (stretch, rest) = rest.split_at(rest.len().min(S::LANES.max(GROWTH * count)));
            let [sum, added] = distances(simd, stretch, mean, ahead);
            count += stretch.len();
            let shift = sum / count as f32;
            (mean, squares) = (mean + shift, squares + (added - shift * sum));
        }
    }
    Ok([mean, squares])
}

/// The sum of the distances of the `values` from a `centre`, and that of their squares.
#[inline(always)]
fn distances<S: Simd, T: Real>(simd: S, values: &[T], centre: f32, ahead: usize) -> [f32; 2] {
    // Two sums of squares take turns, because a multiplication is slow to wait for.
    let (mut sums, mut squares) = (simd.splat(0.0), [simd.splat(0.0); 2]);
    cover(
        simd,
        0,
        values.len(),
        #[inline(always)]
        |span| {
            span.prefetch(values, ahead);
            let distance = span.first_seen(span.load(values) - simd.splat(centre), simd.splat(0.0));
            (sums, squares) =
                (sums + distance, [squares[1], distance.mul_add(distance, squares[0])]);
        },
    );
    [sums.sum(), (squares[0] + squares[1]).sum()]
}
