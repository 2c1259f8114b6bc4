//! Rescales rows that have no gaps, and share their coefficients, as one long row.
//!
//! So vectors are whole and aligned however many columns there are, and a short row costs no more
//! than its values.

use super::{Coefficients, fetched_ahead, rescaled};
use crate::prefetch::LINE;
use crate::simd::{MAX_LANES, Simd};
use crate::span::{Span, Spans, are_streamable, cover};
use crate::{Matrix, MatrixMut, Real, Stores};

/// Fewer values are not worth the preparing of their coefficients.
const FEWEST: usize = 2048;
/// A stream is cut into so many, which go side by side. On Zen 5, memory takes those faster than one.
const PARTS: usize = 4;

/// Each matrix as one row, if the `terms` allow it and that is faster.
#[inline(always)]
pub(super) fn join<'a, S: Simd, T: Real>(
    input: Matrix<'a, T>,
    terms: [Coefficients<'_>; 2],
    output: MatrixMut<'a, T>,
    stores: Stores,
) -> Option<(Matrix<'a, T>, MatrixMut<'a, T>)> {
    let (rows, columns) = (input.rows(), input.columns());
    let repeat = terms[0].by_column && terms.iter().all(|it| it.row_step == 0);
    let gains = rows * columns >= FEWEST && (stores == Stores::Streamed || columns < 4 * S::LANES);
    input.joined(rows).zip(output.joined(rows)).filter(|_| repeat && gains)
}

/// Takes what [`join`] made of rows with so many `columns`.
#[inline(always)]
pub(super) fn rescale<S: Simd, T: Real>(
    simd: S,
    (input, columns): (Matrix<'_, T>, usize),
    [statistics, weights]: [Coefficients<'_>; 2],
    output: &mut [T],
    stores: Stores,
) {
    let all = [statistics.factors, statistics.offsets, weights.factors, weights.offsets];
    match weights.by_column {
        true => Repeating::<S, 4>::new(simd, all, columns).rescale(input, output, stores),
        false => Repeating::<S, 2>::new(simd, all, columns).rescale(input, output, stores),
    }
}

/// The scales, means, gains and biases of every row. The first `KINDS` differ among the columns.
struct Repeating<'a, S: Simd, const KINDS: usize> {
    simd: S,
    columns: usize,
    /// Each has so many `columns`.
    rows: [&'a [f32]; KINDS],
    /// A vector's worth before the start of a row, and as many after it.
    seams: [[f32; 2 * MAX_LANES]; KINDS],
    shared: [S::F32; 4],
}

impl<'a, S: Simd, const KINDS: usize> Repeating<'a, S, KINDS> {
    #[inline(always)]
    fn new(simd: S, all: [&'a [f32]; 4], columns: usize) -> Self {
        let rows: [_; KINDS] = core::array::from_fn(|kind| &all[kind][..columns]);
        let seams = rows.map(|row| {
            let mut repeated = row.iter().cycle().skip(columns - S::LANES % columns);
            core::array::from_fn(|_| repeated.next().copied().unwrap_or_default())
        });
        let mut shared = [simd.splat(0.0); 4];
        for kind in KINDS..4 {
            shared[kind] = simd.splat(all[kind][0]);
        }
        Self { simd, columns, rows, seams, shared }
    }

    /// Those of the vector that starts at `column`, which moves on to the next vector's.
    #[inline(always)]
    fn next(&self, column: &mut usize, step: usize) -> [S::F32; 4] {
        let (mut terms, end) = (self.shared, *column + S::LANES);
        if end <= self.columns {
            let span = Span::whole(self.simd, *column);
            for kind in 0..KINDS {
                // SAFETY: the span ends within the columns.
                [terms[kind]] = unsafe { Spans(span).load_unchecked(self.rows[kind], 0) };
            }
            *column = end;
        } else {
            for kind in 0..KINDS {
                terms[kind] =
                    self.simd.load(&self.seams[kind][(end - self.columns).min(S::LANES)..]);
            }
            *column = (*column + step).checked_sub(self.columns).unwrap_or(*column + step);
        }
        terms
    }

    #[inline(always)]
    fn rescale<T: Real>(&self, input: Matrix<'_, T>, output: &mut [T], stores: Stores) {
        let (len, streamed) =
            (input.columns(), stores == Stores::Streamed && are_streamable::<S, T>());
        let (input, ahead) = (input.row(0), input.lead(0, fetched_ahead::<T>(len)));
        // Each part starts on a cache line, in the same column.
        let head = output.as_ptr().align_offset(LINE).min(len);
        let rows = (LINE / size_of::<T>()).div_ceil(1 << self.columns.trailing_zeros());
        let parted =
            if streamed { len - (len - head) % (PARTS * rows * self.columns) } else { head };
        if parted > head {
            let (values, results) = (&input[head..parted], &mut output[head..parted]);
            self.in_parts::<T, PARTS>((values, ahead / PARTS), head, results, true);
        }
        let (first, tail) = (head % S::LANES, len - (len - parted) % S::LANES);
        for range in [0..first, first..head, parted..tail, tail..len] {
            let (values, start) = (&input[range.clone()], range.start);
            if !values.is_empty() {
                let streamed = streamed && range == (parted..tail);
                self.in_parts::<T, 1>((values, ahead), start, &mut output[range], streamed);
            }
        }
    }

    /// Takes whole vectors, or less than one, which come after `skipped` values.
    #[inline(always)]
    fn in_parts<T: Real, const PARTS: usize>(
        &self,
        (input, ahead): (&[T], usize),
        skipped: usize,
        output: &mut [T],
        streamed: bool,
    ) {
        let len = input.len() / PARTS;
        let mut parts = input.chunks_exact(len).zip(output.chunks_exact_mut(len));
        let mut parts = [(); PARTS].map(|()| parts.next().unwrap_or_default());
        let (mut column, step) = (skipped % self.columns, S::LANES % self.columns);
        cover(
            self.simd,
            0,
            len,
            #[inline(always)]
            |span| {
                let terms = self.next(&mut column, step);
                for (input, output) in &mut parts {
                    span.prefetch(input, ahead);
                    let result = rescaled::<S>(span.load(&input[..len]), terms);
                    span.write(result, &mut output[..len], streamed);
                }
            },
        );
    }
}
