//! Pools 3×3 windows that move by one cell.
//!
//! Each column of a window belongs to the next two as well. So it is pooled once and kept in
//! registers, which leaves a third of the loads and half of the arithmetic.

use core::slice;

use super::{Fetcher, Pooler, Taps};
use crate::prefetch::{self, LINE};
use crate::{Matrix, MatrixMut};

/// So many cells are pooled in all their channels before the next, while they are in a cache.
const STRETCH: usize = 32;

/// Whether the `taps` are such, on cells that are whole vectors of this `width`.
#[inline(always)]
pub(super) fn suits(taps: Taps, width: usize) -> bool {
    (taps.down[0], taps.count, taps.stride, taps.dilation) == (3, 3, 1, 1)
        && taps.cell.is_multiple_of(width)
}

/// The operands have been checked, and the `taps` [suit](suits) the pooler's width.
#[inline(always)]
pub(super) fn slide<T, P: Pooler<T>>(
    pooler: P,
    taps @ Taps { cell, .. }: Taps,
    input: Matrix<'_, T>,
    output: &mut MatrixMut<'_, T>,
) {
    let cells = output.columns() / cell;
    let [_, down, below] = taps.down.map(|rows| rows.wrapping_mul(input.raw().1));
    let (steps, bytes) = (output.rows() * cells * (cell / P::WIDTH), P::WIDTH * size_of::<T>());
    let mut fetcher = Fetcher::new(taps, &input, steps, bytes.div_ceil(LINE));
    for row in 0..output.rows() {
        let (top, output) = (input.raw().0.as_ptr().wrapping_add(row * down), output.row(row));
        macro_rules! column {
            ($at:expr) => {{
                let rows = [0, 1, 2].map(|line| top.wrapping_add(line * below + $at));
                // SAFETY: `check` has seen that the last tap of the last cell lies in the input.
                let [a, b, c] = rows.map(|from| unsafe { slice::from_raw_parts(from, P::WIDTH) });
                let upper = pooler.combine(pooler.load::<1>(a), pooler.load::<1>(b));
                pooler.combine(upper, pooler.load::<1>(c))
            }};
        }
        for first in (0..cells).step_by(STRETCH) {
            for channel in (0..cell).step_by(P::WIDTH) {
                let mut at = first * cell + channel;
                let mut previous = column!(at + cell);
                let mut pair = pooler.combine(column!(at), previous);
                for _ in first..cells.min(first + STRETCH) {
                    fetcher.step();
                    if !P::IS_STREAMED {
                        for offset in (0..bytes).step_by(LINE) {
                            prefetch::ahead(output[at..].as_ptr().wrapping_byte_add(offset).cast());
                        }
                    }
                    let next = column!(at + 2 * cell);
                    pooler.store(pooler.combine(pair, next), &mut output[at..at + P::WIDTH]);
                    (pair, previous) = (pooler.combine(previous, next), next);
                    at += cell;
                }
            }
        }
    }
}
