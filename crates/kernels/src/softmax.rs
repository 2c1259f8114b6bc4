//! Softmax over one row, or over each row or column of a matrix.

use core::f32::consts::LOG2_E;

use crate::check::{Error, at_least, same_shape};
use crate::outlet::{Outlet, Room};
use crate::simd::math::{exp, falling_exp2_each, ln};
use crate::simd::{Floats, MAX_LANES, Simd};
use crate::span::{SIDE_BY_SIDE, Spans, can_stream, cover, cover_by};
use crate::variant::family;
use crate::{Fold, Matrix, MatrixMut, Real, Stores};

family! {
    /// Turns scores into probabilities. A score of −∞ gives exactly zero.
    pub struct Softmax: Wide = "softmax_f32";

    /// Replaces `values` with their softmax.
    pub fn run(values: &mut [f32]) -> () = softmax;

    /// Writes the softmax of each row of `beta × scores`, or its logarithm. `beta` is positive.
    /// The weights rest in `scratch`, which has room for as many as there are scores.
    pub fn rows<T>(
        scores: Matrix<'_, T>,
        beta: f32,
        logarithm: bool,
        scratch: &mut [f32],
        output: MatrixMut<'_, T>,
        stores: Stores,
    ) -> Result<(), Error> = rows;

    /// The same for each column.
    pub fn columns<T>(
        scores: Matrix<'_, T>,
        beta: f32,
        logarithm: bool,
        scratch: &mut [f32],
        output: MatrixMut<'_, T>,
        stores: Stores,
    ) -> Result<(), Error> = columns;
}

/// Summing so many vectors at a time keeps the error small on a row as long as a vocabulary.
const BATCH: usize = 64;

/// The greatest of the `scores` is in one of the lanes. It may pass over NaN, whose weight spoils
/// the total anyway.
#[inline(always)]
fn peaks<S: Simd, T: Real>(simd: S, scores: &[T]) -> S::F32 {
    let mut peaks = simd.splat(f32::NEG_INFINITY);
    cover_by!(SIDE_BY_SIDE, simd, scores.len(), |spans| {
        for vector in spans.load(scores) {
            peaks = spans.0.first_seen(peaks.max(vector), peaks);
        }
    });
    peaks
}

#[inline(always)]
fn softmax<S: Simd>(simd: S, values: &mut [f32]) {
    let peak = simd.splat(peaks(simd, values).largest());
    let mut total = 0.0;
    for batch in values.chunks_mut(BATCH * S::LANES) {
        let mut sums = simd.splat(0.0);
        for chunk in batch.chunks_mut(S::LANES) {
            let weights = exp(simd, simd.load_partial(chunk, f32::NEG_INFINITY) - peak);
            simd.store_partial(weights, chunk);
            sums = sums + weights;
        }
        total += f64::from(sums.sum());
    }
    let (scale, len) = (simd.splat((1.0 / total) as f32), values.len());
    cover(
        simd,
        0,
        len,
        #[inline(always)]
        |span| {
            span.update(
                values,
                #[inline(always)]
                |x| x * scale,
            )
        },
    );
}

/// What is asked for, and the two passes that differ with it.
#[derive(Clone, Copy)]
struct Form<S> {
    simd: S,
    beta: f32,
    logarithm: bool,
    stores: Stores,
}

impl<S: Simd> Form<S> {
    /// The weights of `scores` below their `peaks`, and results that lack only their correction.
    #[inline(always)]
    fn weigh<const N: usize>(self, scores: [S::F32; N], peaks: [S::F32; N]) -> [[S::F32; N]; 2] {
        let (mut exponents, mut distances) = (scores, scores);
        for at in 0..N {
            exponents[at] = (scores[at] - peaks[at]) * self.simd.splat(self.beta * LOG2_E);
            distances[at] = (scores[at] - peaks[at]) * self.simd.splat(self.beta);
        }
        let weights = falling_exp2_each(self.simd, exponents);
        [weights, if self.logarithm { distances } else { weights }]
    }

    #[inline(always)]
    fn correction(self, total: S::F32) -> S::F32 {
        if self.logarithm { ln(self.simd, total) } else { self.simd.splat(1.0) / total }
    }

    #[inline(always)]
    fn corrected<const N: usize>(self, mut x: [S::F32; N], by: [S::F32; N]) -> [S::F32; N] {
        for at in 0..N {
            x[at] = if self.logarithm { x[at] - by[at] } else { x[at] * by[at] };
        }
        x
    }

    /// Weighs a row of one batch at most. The lanes of the result add up to the sum of its weights.
    ///
    /// This is the one slow pass, so it fetches the scores that come next, which lie `ahead`.
    #[inline(always)]
    fn weigh_row<T: Real>(
        self,
        (scores, ahead): (&[T], usize),
        peak: f32,
        output: &mut [f32],
    ) -> S::F32 {
        let (simd, mut sums) = (self.simd, self.simd.splat(0.0));
        let output = &mut output[..scores.len()];
        cover_by!(SIDE_BY_SIDE, simd, scores.len(), |spans| {
            spans.prefetch(scores, ahead);
            let [weights, results] = self.weigh(spans.load(scores), spans.splat(peak));
            spans.store(results, output);
            for weights in weights {
                sums = spans.0.first_seen(sums + weights, sums);
            }
        });
        sums
    }

    /// The same for a row of any length.
    #[inline(always)]
    fn weigh_batches<T: Real>(
        self,
        (scores, ahead): (&[T], usize),
        peak: f32,
        output: &mut [f32],
    ) -> S::F32 {
        let mut total = 0.0;
        for (scores, output) in
            scores.chunks(BATCH * S::LANES).zip(output.chunks_mut(BATCH * S::LANES))
        {
            total += f64::from(self.weigh_row((scores, ahead), peak, output).sum());
        }
        self.simd.splat(total as f32 / S::LANES as f32)
    }

    #[inline(always)]
    fn rows<T: Real>(self, scores: Matrix<'_, T>, scratch: &mut [f32], output: MatrixMut<'_, T>) {
        // Short rows go through each pass together, so that one's latency hides another's.
        let (simd, len) = (self.simd, scores.columns());
        let together = (4 * T::AHEAD / len.max(1)).clamp(1, S::LANES);
        let wanted = (together * len).max(T::AHEAD);
        let mut room = Room::new();
        let mut outlet = Outlet::new(simd, output, self.stores, &mut room);
        let (mut vectors, mut numbers) = ([simd.splat(1.0); MAX_LANES], [0.0; MAX_LANES]);
        for first in (0..scores.rows()).step_by(together) {
            let count = together.min(scores.rows() - first);
            let scores = scores.part(first..first + count, 0..len);
            let ahead = scores.lead(count - 1, wanted);
            for row in 0..count {
                vectors[row] = peaks(simd, scores.row(row));
            }
            Fold::Max.merge_each::<S>(&vectors).store(&mut numbers);
            for row in 0..count {
                let (scores, lacking) =
                    ((scores.row(row), ahead), &mut scratch[row * len..][..len]);
                vectors[row] = match len <= BATCH * S::LANES {
                    true => self.weigh_row(scores, numbers[row], lacking),
                    false => self.weigh_batches(scores, numbers[row], lacking),
                };
            }
            self.correction(Fold::Sum.merge_each::<S>(&vectors)).store(&mut numbers);
            for row in 0..count {
                let (lacking, correction) =
                    (&scratch[row * len..][..len], simd.splat(numbers[row]));
                let (output, streamed) = outlet.next();
                cover_by!(SIDE_BY_SIDE, simd, len, |spans| {
                    let results = self.corrected(spans.load(lacking), [correction; _]);
                    spans.write(results, output, streamed)
                });
            }
        }
        outlet.finish();
    }

    /// Weighs the `scores` of some columns in place, and adds to their `totals`.
    #[inline(always)]
    fn weigh_columns<const N: usize>(
        self,
        spans: Spans<S, N>,
        scores: &mut [f32],
        peaks: &[f32],
        totals: &mut [f32],
    ) {
        let (old, mut sums) = (spans.load(scores), spans.load(totals));
        let [weights, mut results] = self.weigh(old, spans.load(peaks));
        for at in 0..N {
            results[at] = spans.0.first_seen(results[at], old[at]);
            sums[at] = spans.0.first_seen(sums[at] + weights[at], sums[at]);
        }
        spans.store(results, scores);
        spans.store(sums, totals);
    }

    #[inline(always)]
    fn columns<T: Real>(
        self,
        scores: Matrix<'_, T>,
        scratch: &mut [f32],
        mut output: MatrixMut<'_, T>,
    ) {
        const STRIP: usize = 512;
        #[repr(align(64))]
        struct Strip([f32; STRIP]);

        let (simd, rows) = (self.simd, 0..scores.rows());
        for first in (0..scores.columns()).step_by(STRIP) {
            let len = STRIP.min(scores.columns() - first);
            let scores = scores.part(rows.clone(), first..first + len);
            let mut output = output.part(rows.clone(), first..first + len);
            let peaks = &mut Strip([f32::NEG_INFINITY; _]).0[..len];
            let totals = &mut Strip([0.0; _]).0[..len];
            // Rows that lie a power of two apart evict each other, so they are read only once.
            for row in rows.clone() {
                let (scores, copy) = (scores.row(row), &mut scratch[row * len..][..len]);
                cover_by!(SIDE_BY_SIDE, simd, len, |spans| {
                    let (values, mut greatest) = (spans.load(scores), spans.load(peaks));
                    for at in 0..values.len() {
                        greatest[at] = greatest[at].max(values[at]);
                    }
                    spans.store(values, copy);
                    spans.store(greatest, peaks)
                });
            }
            for row in rows.clone() {
                let ahead = scores.lead(row, len);
                let (scores, copy) = (scores.row(row), &mut scratch[row * len..][..len]);
                macro_rules! weigh {
                    ($count:expr) => {
                        cover_by!($count, simd, len, |spans| {
                            spans.prefetch(scores, ahead);
                            self.weigh_columns(spans, copy, peaks, totals)
                        })
                    };
                }
                // `f32` waits for memory, which gives most to hints that come evenly.
                if size_of::<T>() == 4 { weigh!(2) } else { weigh!(SIDE_BY_SIDE) }
            }
            for totals in totals.chunks_mut(S::LANES) {
                simd.store_partial(self.correction(simd.load_partial(totals, 1.0)), totals);
            }
            for row in rows.clone() {
                let (lacking, output) = (&scratch[row * len..][..len], output.row(row));
                let streamed = self.stores == Stores::Streamed && can_stream::<S, _>(output);
                cover_by!(SIDE_BY_SIDE, simd, len, |spans| {
                    let results = self.corrected(spans.load(lacking), spans.load(totals));
                    spans.write(results, output, streamed)
                });
            }
        }
        self.stores.end(simd);
    }
}

macro_rules! methods {
    ($($name:ident),*) => {$(
        #[inline(always)]
        fn $name<S: Simd, T: Real>(
            simd: S,
            scores: Matrix<'_, T>,
            beta: f32,
            logarithm: bool,
            scratch: &mut [f32],
            output: MatrixMut<'_, T>,
            stores: Stores,
        ) -> Result<(), Error> {
            at_least("the size of the scratch", scratch.len(), scores.rows().saturating_mul(scores.columns()))?;
            same_shape(&scores, &output)?;
            // Each arm is compiled for its constant.
            match logarithm {
                true => Form { simd, beta, logarithm: true, stores }.$name(scores, scratch, output),
                false => Form { simd, beta, logarithm: false, stores }.$name(scores, scratch, output),
            }
            Ok(())
        }
    )*};
}

methods!(rows, columns);
