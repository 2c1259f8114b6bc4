//! Packs the right operand. A panel is, for each step along the depth, that step of each column.

use super::Gemm;
use crate::{Matrix, prefetch};

/// Packs a K×N matrix, given as the bytes of its rows.
pub(super) fn by_depth(rhs: Matrix<'_, u8>, element: usize, kernel: &Gemm, packed: &mut [u8]) {
    match (element, kernel.k_step()) {
        (4, _) => interleave::<4, 1>(rhs, kernel.n_step, packed),
        (2, 1) => interleave::<2, 1>(rhs, kernel.n_step, packed),
        (2, _) => interleave::<2, 2>(rhs, kernel.n_step, packed),
        (_, 4) => interleave::<1, 4>(rhs, kernel.n_step, packed),
        _ => interleave::<1, 8>(rhs, kernel.n_step, packed),
    }
}

/// Packs an N×K matrix, given as the bytes of its rows.
pub(super) fn by_column(rhs: Matrix<'_, u8>, kernel: &Gemm, packed: &mut [u8]) {
    match kernel.step_bytes {
        2 => transpose::<2>(rhs, kernel.n_step, packed),
        4 => transpose::<4>(rhs, kernel.n_step, packed),
        _ => transpose::<8>(rhs, kernel.n_step, packed),
    }
}

/// Every panel is a multiple of this many columns.
const BLOCK: usize = 8;
/// The rows of a few panels lie too far apart for the processor to fetch them ahead by itself.
const ROWS_AHEAD: usize = 8;

fn interleave<const SIZE: usize, const DEPTHS: usize>(
    rhs: Matrix<'_, u8>,
    width: usize,
    packed: &mut [u8],
) {
    let packed: &mut [[[u8; SIZE]; DEPTHS]] = packed.as_chunks_mut().0.as_chunks_mut().0;
    let (steps, columns) = (rhs.rows().div_ceil(DEPTHS), rhs.columns() / SIZE);
    for step in 0..steps {
        let rows: [&[[u8; SIZE]]; DEPTHS] = core::array::from_fn(|depth| {
            let row = step * DEPTHS + depth;
            if row + ROWS_AHEAD < rhs.rows() {
                prefetch::range(rhs.row(row + ROWS_AHEAD), 0, rhs.columns());
            }
            if row < rhs.rows() { rhs.row(row).as_chunks().0 } else { &[] }
        });
        for (panel, left) in (0..columns).step_by(width).enumerate() {
            let line = &mut packed[(panel * steps + step) * width..][..width];
            let whole = rows[DEPTHS - 1].len().saturating_sub(left).min(width);
            if whole > 0 {
                // With slices of one length, the compiler makes shuffles of this.
                let rows = rows.map(|row| &row[left..][..whole]);
                for (column, depths) in line[..whole].iter_mut().enumerate() {
                    *depths = core::array::from_fn(|depth| rows[depth][column]);
                }
            }
            for (column, depths) in (left + whole..).zip(&mut line[whole..]) {
                *depths = rows.map(|row| row.get(column).copied().unwrap_or([0; SIZE]));
            }
        }
    }
}

fn transpose<const STEP: usize>(rhs: Matrix<'_, u8>, width: usize, packed: &mut [u8]) {
    let (whole, steps) = (rhs.columns() / STEP, rhs.columns().div_ceil(STEP));
    let blocks: &mut [[[u8; STEP]; BLOCK]] = packed.as_chunks_mut().0.as_chunks_mut().0;
    let across = width / BLOCK;
    for first in (0..rhs.rows().next_multiple_of(width)).step_by(BLOCK) {
        // Columns past the last repeat it, so that the loop below needs no test.
        let columns: [&[u8]; BLOCK] =
            core::array::from_fn(|column| rhs.row((first + column).min(rhs.rows() - 1)));
        let words = columns.map(|column| &column.as_chunks::<STEP>().0[..whole]);
        let start = first / width * steps * across + first % width / BLOCK;
        for step in 0..whole {
            blocks[start + step * across] = core::array::from_fn(|column| words[column][step]);
        }
        if whole < steps {
            blocks[start + whole * across] = columns.map(|column| padded(&column[whole * STEP..]));
        }
    }
}

fn padded<const LEN: usize>(bytes: &[u8]) -> [u8; LEN] {
    core::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0))
}
