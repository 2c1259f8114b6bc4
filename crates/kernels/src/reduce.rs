//! Folds the rows or the columns of a matrix into one number each.

use crate::band::{Band, in_bands};
use crate::check::{Error, at_most, exactly};
use crate::moments::{of_all, of_columns};
use crate::prefetch::LINE;
use crate::simd::math::{abs, exp};
use crate::simd::{Floats, MAX_LANES, Simd, Words, unroll};
use crate::span::{Span, cover};
use crate::variant::family;
use crate::{Matrix, Real};

/// So many vectors are folded in turn, so that none waits for its own result.
const CHAINS: usize = 4;

/// How values `x` are folded into a total, given a centre `c`. NaN spreads to the total.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fold {
    /// Adds `x`.
    Sum,
    /// Adds `|x|`.
    Magnitudes,
    /// Adds `(x − c)²`.
    Squares,
    /// Adds `exp(x − c)`.
    Exponentials,
    /// Multiplies by `x`.
    Product,
    /// Keeps the least `x`.
    Min,
    /// Keeps the greatest `x`.
    Max,
    /// Keeps the least position, counted from one, at which `x` is `c` or NaN.
    FirstMatch,
    /// Keeps the greatest such position.
    LastMatch,
}

family! {
    /// Folds more values into running totals, so that a tensor can be reduced piece by piece.
    ///
    /// There is one of `centres` for each total, or none if all are zero.
    pub struct Reduce: Wide = "reduce_f32";

    /// Folds each row into its total.
    pub fn rows<T>(fold: Fold, values: Matrix<'_, T>, centres: &[f32], totals: &mut [f32])
        -> Result<(), Error> = rows;

    /// Folds each column into its total.
    pub fn columns<T>(fold: Fold, values: Matrix<'_, T>, centres: &[f32], totals: &mut [f32])
        -> Result<(), Error> = columns;

    /// Writes each column's mean, and the sum of its squared distances from that, in one pass.
    pub fn moments<T>(values: Matrix<'_, T>, means: &mut [f32], squares: &mut [f32])
        -> Result<(), Error> = of_columns;

    /// Returns those two numbers for all values together.
    pub fn overall_moments<T>(values: Matrix<'_, T>) -> Result<[f32; 2], Error> = of_all;
}

/// Compiles `$body` once for each fold, so that no loop has to ask which it is.
macro_rules! specialized {
    ($fold:ident, $body:expr) => {
        specialized!($fold, $body, Sum Magnitudes Squares Exponentials Product Min Max FirstMatch LastMatch)
    };
    ($fold:ident, $body:expr, $($variant:ident)*) => {
        match $fold {
            $(Fold::$variant => {
                let $fold = Fold::$variant;
                $body
            })*
        }
    };
}

impl Fold {
    /// The total of no values.
    #[inline(always)]
    pub fn identity(self) -> f32 {
        match self.merger() {
            Self::Product => 1.0,
            Self::Min => f32::INFINITY,
            Self::Max => f32::NEG_INFINITY,
            _ => 0.0,
        }
    }

    /// The fold that makes one total of several.
    #[inline(always)]
    pub fn merger(self) -> Self {
        match self {
            Self::Sum | Self::Magnitudes | Self::Squares | Self::Exponentials => Self::Sum,
            Self::Product => Self::Product,
            Self::Min | Self::FirstMatch => Self::Min,
            Self::Max | Self::LastMatch => Self::Max,
        }
    }

    #[inline(always)]
    fn step<S: Simd>(self, simd: S, total: S::F32, [x, centre, index]: [S::F32; 3]) -> S::F32 {
        let term = match self {
            Self::Squares => return (x - centre).mul_add(x - centre, total),
            Self::Magnitudes => abs(simd, x),
            Self::Exponentials => exp(simd, x - centre),
            Self::FirstMatch | Self::LastMatch => {
                let if_a_number = x.equal(centre).choose(index, simd.splat(self.identity()));
                x.equal(x).choose(if_a_number, index)
            }
            _ => x,
        };
        self.merge::<S>(total, term)
    }

    #[inline(always)]
    pub(crate) fn merge<S: Simd>(self, a: S::F32, b: S::F32) -> S::F32 {
        // `min` and `max` keep a NaN on their left only, and no bit that is added undoes a NaN.
        match self.merger() {
            Self::Product => a * b,
            Self::Min => (a.min(b).to_bits() | b.min(a).to_bits()).as_f32_bits(),
            Self::Max => (a.max(b).to_bits() | b.max(a).to_bits()).as_f32_bits(),
            _ => a + b,
        }
    }

    /// Merges the lanes of each of as many `vectors` as there are lanes, into the lane of its number.
    ///
    /// That is under half the work of merging each alone, and no result depends on the other vectors.
    #[inline(always)]
    pub(crate) fn merge_each<S: Simd>(self, vectors: &[S::F32; MAX_LANES]) -> S::F32 {
        let mut vectors = *vectors;
        unroll!(level in [1, 2, 3, 4] {
            for pair in 0..S::LANES >> level {
                let [even, odd] = vectors[2 * pair].unzip(vectors[2 * pair + 1]);
                vectors[pair] = self.merge::<S>(even, odd);
            }
        });
        vectors[0]
    }

    /// Folds each row of the `values` into its total. There are as many `centres`, or none.
    #[inline(always)]
    pub(crate) fn rows<S: Simd, T: Real>(
        self,
        simd: S,
        values: Matrix<'_, T>,
        centres: &[f32],
        totals: &mut [f32],
    ) {
        if values.columns() >= CHAINS * S::LANES {
            for (row, total) in totals.iter_mut().enumerate() {
                let centre = centres.get(row).copied().unwrap_or(0.0);
                *total = self.row(simd, (values, row), centre, *total);
            }
            return;
        }
        // Merging the lanes is much of the work on a short row, so rows share it.
        let (mut vectors, mut own) = ([simd.splat(self.identity()); MAX_LANES], [0.0; MAX_LANES]);
        for (group, totals) in totals.chunks_mut(S::LANES).enumerate() {
            let rows = group * S::LANES..group * S::LANES + totals.len();
            if let Some(centres) = centres.get(rows.clone()) {
                simd.load_partial(centres, 0.0).store(&mut own);
            }
            let values = values.part(rows, 0..values.columns());
            // Rows side by side share a loop, but many get less from memory, which limits `f32`.
            match size_of::<T>() {
                4 => self.short_rows::<S, T, 2>(simd, values, &own, &mut vectors),
                _ => self.short_rows::<S, T, 4>(simd, values, &own, &mut vectors),
            }
            let more = self.merge_each::<S>(&vectors);
            simd.store_partial(self.merge::<S>(simd.load_partial(totals, 0.0), more), totals);
        }
    }

    /// Folds each row into one of the `vectors`, `N` at a time. The last stands for any that lack.
    #[inline(always)]
    fn short_rows<S: Simd, T: Real, const N: usize>(
        self,
        simd: S,
        values: Matrix<'_, T>,
        centres: &[f32; MAX_LANES],
        vectors: &mut [S::F32; MAX_LANES],
    ) {
        let last = values.rows() - 1;
        let ahead = values.lead(last, 4 * T::AHEAD);
        let sets = vectors.as_chunks_mut::<N>().0.iter_mut().zip(centres.as_chunks::<N>().0);
        for (first, (vectors, centres)) in (0..values.rows()).step_by(N).zip(sets) {
            let (mut rows, mut chains) = ([&[][..]; N], [simd.splat(self.identity()); N]);
            for (index, row) in rows.iter_mut().enumerate() {
                *row = values.row(last.min(first + index));
            }
            cover(
                simd,
                0,
                values.columns(),
                #[inline(always)]
                |span| {
                    for at in 0..N {
                        span.prefetch(rows[at], ahead);
                        let terms =
                            [span.load(rows[at]), simd.splat(centres[at]), span.positions()];
                        chains[at] =
                            span.first_seen(self.step(simd, chains[at], terms), chains[at]);
                    }
                },
            );
            *vectors = chains;
        }
    }

    /// Folds one row of the `values` into `total`.
    #[inline(always)]
    pub(crate) fn row<S: Simd, T: Real>(
        self,
        simd: S,
        (values, row): (Matrix<'_, T>, usize),
        centre: f32,
        total: f32,
    ) -> f32 {
        let (ahead, row) = (values.lead(row, 4 * T::AHEAD), values.row(row));
        let (centre, mut chains) = (simd.splat(centre), [simd.splat(self.identity()); CHAINS]);
        let mut start = 0;
        for block in row.chunks_exact(CHAINS * S::LANES) {
            for chain in 0..CHAINS {
                let span = Span::whole(simd, start);
                if (chain * S::LANES * size_of::<T>()).is_multiple_of(LINE) {
                    span.prefetch(row, ahead);
                }
                let x = T::load(simd, &block[chain * S::LANES..], 0.0);
                chains[chain] = self.step(simd, chains[chain], [x, centre, span.positions()]);
                start += S::LANES;
            }
        }
        let [a, b, c, d] = chains;
        let mut lanes = self.merge::<S>(self.merge::<S>(a, b), self.merge::<S>(c, d));
        cover(
            simd,
            start,
            row.len(),
            #[inline(always)]
            |span| {
                span.prefetch(row, ahead);
                let next = self.step(simd, lanes, [span.load(row), centre, span.positions()]);
                lanes = span.first_seen(next, lanes);
            },
        );
        self.across_lanes(simd, lanes, total)
    }

    #[inline(always)]
    fn across_lanes<S: Simd>(self, simd: S, lanes: S::F32, total: f32) -> f32 {
        match self.merger() {
            Self::Product => {
                let mut factors = [1.0; MAX_LANES];
                lanes.store(&mut factors);
                total * factors[..S::LANES].iter().product::<f32>()
            }
            Self::Min | Self::Max => {
                let sign = if self.merger() == Self::Min { -1.0 } else { 1.0 };
                let lanes = self.merge::<S>(lanes, simd.splat(total)) * simd.splat(sign);
                let zero_or_nan = lanes.equal(lanes).choose(simd.splat(0.0), lanes).sum();
                sign * lanes.largest() - zero_or_nan
            }
            _ => total + lanes.sum(),
        }
    }

    /// Folds each column into its total.
    #[inline(always)]
    pub(crate) fn columns<S: Simd, T: Real>(
        self,
        simd: S,
        values: Matrix<'_, T>,
        centres: &[f32],
        totals: &mut [f32],
    ) {
        in_bands!(values, 0, totals.len(), |band| self.band(simd, band, centres, totals));
    }

    #[inline(always)]
    fn band<S: Simd, T: Real, const ROWS: usize>(
        self,
        simd: S,
        band: Band<'_, T, ROWS>,
        centres: &[f32],
        totals: &mut [f32],
    ) {
        cover(
            simd,
            0,
            totals.len(),
            #[inline(always)]
            |span| {
                let centre = if centres.is_empty() { simd.splat(0.0) } else { span.load(centres) };
                let (old, mut new) = (span.load(totals), simd.splat(self.identity()));
                for row in 0..ROWS {
                    let index = simd.splat((band.first + row + 1) as i32 as f32);
                    new = self.step(simd, new, [band.load(span, row), centre, index]);
                }
                span.store(span.first_seen(self.merge::<S>(old, new), old), totals);
            },
        );
    }

    /// Checks the operands for so many `lines` of `len` values.
    fn check(self, [lines, len]: [usize; 2], centres: &[f32], totals: &[f32]) -> Result<(), Error> {
        if matches!(self, Self::FirstMatch | Self::LastMatch) {
            at_most("the number of values to search", len, 1 << f32::MANTISSA_DIGITS)?;
        }
        if !centres.is_empty() {
            exactly("the number of centres", centres.len(), lines)?;
        }
        exactly("the number of totals", totals.len(), lines)
    }
}

#[inline(always)]
fn rows<S: Simd, T: Real>(
    simd: S,
    fold: Fold,
    values: Matrix<'_, T>,
    centres: &[f32],
    totals: &mut [f32],
) -> Result<(), Error> {
    fold.check([values.rows(), values.columns()], centres, totals)?;
    specialized!(fold, fold.rows(simd, values, centres, totals));
    Ok(())
}

#[inline(always)]
fn columns<S: Simd, T: Real>(
    simd: S,
    fold: Fold,
    values: Matrix<'_, T>,
    centres: &[f32],
    totals: &mut [f32],
) -> Result<(), Error> {
    fold.check([values.columns(), values.rows()], centres, totals)?;
    specialized!(fold, fold.columns(simd, values, centres, totals));
    Ok(())
}
