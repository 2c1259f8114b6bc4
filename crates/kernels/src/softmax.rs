//! Softmax over one row, or over each row or column of a matrix.

use core::f32::consts::LOG2_E;

use crate::check::{Error, at_least, same_shape};
use crate::prefetch;
use crate::simd::math::{exp, falling_exp2_each, ln};
use crate::simd::{Floats, Simd};
use crate::span::{Span, can_stream, cover};
use crate::variant::family;
use crate::{Isa, Matrix, MatrixMut, Real, Stores};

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
/// So many vectors are weighed at once, because one waits mostly for its own results.
const SIDE_BY_SIDE: usize = 8;

/// It may pass over NaN, whose weight spoils the total anyway.
#[inline(always)]
fn peak<S: Simd, T: Real>(simd: S, scores: &[T]) -> f32 {
    let last = &scores[scores.len().saturating_sub(S::LANES)..];
    let mut peaks = T::load(simd, last, f32::NEG_INFINITY);
    for vector in scores.chunks_exact(S::LANES) {
        peaks = peaks.max(T::load(simd, vector, 0.0));
    }
    peaks.largest()
}

#[inline(always)]
fn softmax<S: Simd>(simd: S, values: &mut [f32]) {
    let peak = simd.splat(peak(simd, values));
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
    /// The weights, and results that lack only their correction.
    #[inline(always)]
    fn weigh<const N: usize>(self, mut distances: [S::F32; N]) -> [[S::F32; N]; 2] {
        let mut exponents = distances;
        for at in 0..N {
            exponents[at] = distances[at] * self.simd.splat(self.beta * LOG2_E);
            distances[at] = distances[at] * self.simd.splat(self.beta);
        }
        let weights = falling_exp2_each(self.simd, exponents);
        [weights, if self.logarithm { distances } else { weights }]
    }

    #[inline(always)]
    fn correction(self, total: S::F32) -> S::F32 {
        if self.logarithm { ln(self.simd, total) } else { self.simd.splat(1.0) / total }
    }

    #[inline(always)]
    fn finish<T: Real>(
        self,
        lacking: &[f32],
        correction: impl Fn(Span<S>) -> S::F32,
        output: &mut [T],
    ) {
        let (len, lacking) = (output.len(), &lacking[..output.len()]);
        let streamed = self.stores == Stores::Streamed && can_stream::<S, _>(output);
        cover(
            self.simd,
            0,
            len,
            #[inline(always)]
            |span| {
                let (x, correction) = (span.load(lacking), correction(span));
                let result = if self.logarithm { x - correction } else { x * correction };
                span.write(result, output, streamed)
            },
        );
    }

    /// Weighs a row, and returns the sum of its weights.
    ///
    /// This is the one slow pass, so it fetches the scores that come next, which lie `ahead`.
    #[inline(always)]
    fn weigh_row<T: Real>(
        self,
        (scores, ahead): (&[T], usize),
        peak: f32,
        output: &mut [f32],
    ) -> f32 {
        let (simd, len) = (self.simd, scores.len());
        let mut total = 0.0;
        for mut from in (0..len).step_by(BATCH * S::LANES) {
            let end = len.min(from + BATCH * S::LANES);
            let (scores, output, mut sums) = (&scores[..end], &mut output[..end], simd.splat(0.0));
            // The other back ends take two vectors as one, and have no registers for more.
            while const { matches!(S::ISA, Isa::Avx512) } && from + SIDE_BY_SIDE * S::LANES <= end {
                let len = SIDE_BY_SIDE * S::LANES;
                let (scores, output) = (&scores[from..][..len], &mut output[from..][..len]);
                prefetch::soon(scores.as_ptr().wrapping_add(ahead), size_of_val(scores));
                let mut distances = [simd.splat(peak); SIDE_BY_SIDE];
                for at in 0..SIDE_BY_SIDE {
                    distances[at] = Span::whole(simd, at * S::LANES).load(scores) - distances[at];
                }
                let [weights, results] = self.weigh(distances);
                for at in 0..SIDE_BY_SIDE {
                    Span::whole(simd, at * S::LANES).store(results[at], output);
                    sums = sums + weights[at];
                }
                from += len;
            }
            cover(
                simd,
                from,
                end,
                #[inline(always)]
                |span| {
                    span.prefetch(scores, ahead);
                    let [[weights], [result]] = self.weigh([span.load(scores) - simd.splat(peak)]);
                    span.store(result, output);
                    sums = span.first_seen(sums + weights, sums);
                },
            );
            total += f64::from(sums.sum());
        }
        total as f32
    }

    #[inline(always)]
    fn rows<T: Real>(
        self,
        scores: Matrix<'_, T>,
        scratch: &mut [f32],
        mut output: MatrixMut<'_, T>,
    ) {
        // Short rows go through each pass together, so that one's latency hides another's.
        const MOST: usize = 16;
        let (simd, len) = (self.simd, scores.columns());
        let together = (4 * T::AHEAD / len.max(1)).clamp(1, MOST);
        let (ahead, mut numbers) = ((together * len).max(T::AHEAD), [0.0; MOST]);
        for first in (0..scores.rows()).step_by(together) {
            let rows = first..scores.rows().min(first + together);
            for (row, number) in rows.clone().zip(&mut numbers) {
                *number = peak(simd, scores.row(row));
            }
            for (row, number) in rows.clone().zip(&mut numbers) {
                *number = self.weigh_row(
                    (scores.row(row), scores.lead(row, ahead)),
                    *number,
                    &mut scratch[(row - first) * len..],
                );
            }
            for (row, &total) in rows.zip(&numbers) {
                let correction = self.correction(simd.splat(total));
                self.finish(
                    &scratch[(row - first) * len..],
                    #[inline(always)]
                    |_| correction,
                    output.row(row),
                );
            }
        }
    }

    #[inline(always)]
    fn columns<T: Real>(
        self,
        scores: Matrix<'_, T>,
        scratch: &mut [f32],
        mut output: MatrixMut<'_, T>,
    ) {
        const STRIP: usize = 512;
        let (simd, rows) = (self.simd, 0..scores.rows());
        for first in (0..scores.columns()).step_by(STRIP) {
            let len = STRIP.min(scores.columns() - first);
            let scores = scores.part(rows.clone(), first..first + len);
            let mut output = output.part(rows.clone(), first..first + len);
            let peaks = &mut [f32::NEG_INFINITY; STRIP][..len];
            let totals = &mut [0.0; STRIP][..len];
            // Rows that lie a power of two apart evict each other, so they are read only once.
            for row in rows.clone() {
                let (scores, copy) = (scores.row(row), &mut scratch[row * len..][..len]);
                cover(
                    simd,
                    0,
                    len,
                    #[inline(always)]
                    |span| {
                        let x = span.load(scores);
                        span.store(x, copy);
                        span.store(span.load(peaks).max(x), peaks)
                    },
                );
            }
            for row in rows.clone() {
                let ahead = scores.lead(row, len);
                let (scores, output) = (scores.row(row), &mut scratch[row * len..][..len]);
                cover(
                    simd,
                    0,
                    len,
                    #[inline(always)]
                    |span| {
                        span.prefetch(scores, ahead);
                        let x = span.load(output);
                        let [[weights], [result]] = self.weigh([x - span.load(peaks)]);
                        span.store(span.first_seen(result, x), output);
                        span.update(
                            totals,
                            #[inline(always)]
                            |total| total + weights,
                        );
                    },
                );
            }
            for totals in totals.chunks_mut(S::LANES) {
                simd.store_partial(self.correction(simd.load_partial(totals, 1.0)), totals);
            }
            for row in rows.clone() {
                self.finish(
                    &scratch[row * len..],
                    #[inline(always)]
                    |span| span.load(totals),
                    output.row(row),
                );
            }
        }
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
            stores.end(simd);
            Ok(())
        }
    )*};
}

methods!(rows, columns);
