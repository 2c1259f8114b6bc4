//! Moves elements between planes of one type, whatever their strides.

use core::slice;

use super::{Plane, PlaneMut, Stores, blocks};
use crate::prefetch;
use crate::simd::{SQUARE_BYTES, Simd};

/// From this many bytes on, a row is worth a call of `memcpy`.
const LONG_ROW: usize = 1024;

/// The planes must have one shape and one size of element. Streamed stores are not yet ended.
#[inline(always)]
pub(super) fn move_bits<S: Simd>(simd: S, source: Plane<'_>, target: PlaneMut<'_>, stores: Stores) {
    simd.enter(
        #[inline(always)]
        move || {
            let size = source.encoding.scalar.size();
            assert!(source.shape == target.0.shape && size == target.0.encoding.scalar.size());
            match (source.strides[1], target.0.strides[1], size) {
                _ if source.shape.contains(&0) => {}
                (1, 1, _) => copy_rows(simd, source, target, stores),
                (_, _, 1) => rearrange::<S, 1>(simd, source, target),
                (_, _, 2) => rearrange::<S, 2>(simd, source, target),
                (_, _, 4) => rearrange::<S, 4>(simd, source, target),
                _ => rearrange::<S, 8>(simd, source, target),
            }
        },
    );
}

/// Calls `$body` with `$chunk` as the largest power of two, up to 32, that `$len` holds.
macro_rules! with_chunk {
    ($len:expr, $chunk:ident => $body:expr) => {
        with_chunk!($len, $chunk => $body, 32 16 8 4 2 1)
    };
    ($len:expr, $chunk:ident => $body:expr, $($size:literal)*) => {
        match $len {
            $($size.. => {
                const $chunk: usize = $size;
                $body
            })*
            0 => {}
        }
    };
}

#[inline(always)]
fn copy_rows<S: Simd>(simd: S, source: Plane<'_>, target: PlaneMut<'_>, stores: Stores) {
    let len = source.shape[1] * source.encoding.scalar.size();
    if len < LONG_ROW {
        return with_chunk!(len, CHUNK => write_rows::<CHUNK>(source, target, len, |row, at| {
            // SAFETY: the chunk lies in the row, which is a slice.
            unsafe { row.add(at).cast::<[u8; CHUNK]>().read() }
        }));
    }
    for row in 0..source.shape[0] {
        // SAFETY: both rows are slices of `len` bytes, and the target's is borrowed exclusively.
        let (from, to) = unsafe {
            let to = slice::from_raw_parts_mut(target.0.address(row, 0), len);
            (slice::from_raw_parts(source.address(row, 0), len), to)
        };
        match stores {
            Stores::Cached => to.copy_from_slice(from),
            Stores::Streamed => stream(simd, from, to),
        }
    }
}

#[inline(always)]
fn stream<S: Simd>(simd: S, source: &[u8], target: &mut [u8]) {
    // SAFETY: a line is nothing but bytes.
    let (head, lines, tail) = unsafe { target.align_to_mut::<Line>() };
    let (first, rest) = source.split_at(head.len());
    let (middle, last) = rest.split_at(size_of_val(lines));
    head.copy_from_slice(first);
    for (line, bytes) in lines.iter_mut().zip(middle.chunks_exact(size_of::<Line>())) {
        prefetch::ahead(bytes.as_ptr());
        // SAFETY: the line is aligned, and is as long as the bytes.
        unsafe { simd.stream_bytes(bytes, line.0.as_mut_ptr()) };
    }
    tail.copy_from_slice(last);
}

#[repr(C, align(64))]
struct Line([u8; 64]);

/// Writes rows of `len ≥ CHUNK` bytes, given the chunk at each offset from the source's row. The
/// last chunk overlaps the one before it, so there is no tail.
#[inline(always)]
fn write_rows<const CHUNK: usize>(
    source: Plane<'_>,
    target: PlaneMut<'_>,
    len: usize,
    chunk: impl Fn(*const u8, usize) -> [u8; CHUNK],
) {
    for row in 0..source.shape[0] {
        let (from, to) = (source.address(row, 0), target.0.address(row, 0));
        // SAFETY: the chunk lies in the row, which is a slice of `len` bytes.
        let write = |at: usize| unsafe { to.add(at).cast::<[u8; CHUNK]>().write(chunk(from, at)) };
        write(0);
        let mut at = CHUNK;
        while CHUNK == 32 && at + CHUNK < len {
            write(at);
            at += CHUNK;
        }
        write(len - CHUNK);
    }
}

#[inline(always)]
fn rearrange<S: Simd, const SIZE: usize>(simd: S, source: Plane<'_>, target: PlaneMut<'_>) {
    let ([rows, columns], side) = (source.shape, SQUARE_BYTES / SIZE);
    match (source.strides, target.0.strides[1]) {
        ([_, 0], 1) => fill_rows::<SIZE>(source, target),
        ([1, _], 1) if rows >= side && columns >= side => {
            transpose::<S, SIZE>(simd, source, target)
        }
        _ if columns < rows.min(8) => one_by_one::<SIZE>(source.transposed(), target.transposed()),
        _ => one_by_one::<SIZE>(source, target),
    }
}

/// Repeats the one element of each row of `source`.
#[inline(always)]
fn fill_rows<const SIZE: usize>(source: Plane<'_>, target: PlaneMut<'_>) {
    let len = source.shape[1] * SIZE;
    with_chunk!(len, CHUNK => write_rows::<CHUNK>(source, target, len, |row, _| {
        // SAFETY: the row starts with an element.
        let element = unsafe { row.cast::<[u8; SIZE]>().read() };
        let mut chunk = [0; CHUNK];
        chunk.as_chunks_mut().0.fill(element);
        chunk
    }));
}

#[inline(always)]
fn one_by_one<const SIZE: usize>(source: Plane<'_>, target: PlaneMut<'_>) {
    let ([_, from_step], [_, to_step]) = (source.steps(), target.0.steps());
    // Where rows interleave, the lines that one brings in are still there for the next.
    for [rows, columns] in blocks(source.shape, [16, 256]) {
        for row in rows {
            let mut from = source.address(row, columns.start);
            let mut to = target.0.address(row, columns.start);
            for _ in columns.clone() {
                // SAFETY: both are the addresses of elements.
                unsafe { to.cast::<[u8; SIZE]>().write(from.cast::<[u8; SIZE]>().read()) };
                (from, to) = (from.wrapping_offset(from_step), to.wrapping_offset(to_step));
            }
        }
    }
}

/// The source's columns and the target's rows are slices, and neither is shorter than a square.
#[inline(always)]
fn transpose<S: Simd, const SIZE: usize>(simd: S, source: Plane<'_>, target: PlaneMut<'_>) {
    let ([height, width], side) = (source.shape, SQUARE_BYTES / SIZE);
    let ([_, from_step], [to_step, _]) = (source.steps(), target.0.steps());
    // A block has whole cache lines of both. Lines that lie far apart may evict each other, so those
    // are used up one after another.
    let by_rows = to_step.abs() > from_step.abs();
    let all = || blocks(source.shape, [size_of::<Line>() / SIZE; 2]);
    let mut coming = all().skip(2);
    for [rows, columns] in all() {
        // There are more streams than a processor can follow.
        if let Some([rows, columns]) = coming.next() {
            columns
                .clone()
                .for_each(|column| prefetch::later(source.address(rows.start, column), 1));
            rows.for_each(|row| prefetch::later(target.0.address(row, columns.start), 1));
        }
        let [tall, wide] = [&rows, &columns].map(|it| it.len().div_ceil(side));
        for outer in 0..if by_rows { tall } else { wide } {
            for inner in 0..if by_rows { wide } else { tall } {
                let [down, along] = if by_rows { [outer, inner] } else { [inner, outer] };
                // Squares at the edges overlap the others.
                let row = (rows.start + down * side).min(height - side);
                let column = (columns.start + along * side).min(width - side);
                let (from, to) = (source.address(row, column), target.0.address(row, column));
                let mut square = [[0; SQUARE_BYTES]; SQUARE_BYTES];
                for line in 0..side {
                    // SAFETY: the square lies in the source.
                    square[line] = unsafe { *from.offset(line as isize * from_step).cast() };
                }
                for _ in 0..side.ilog2() {
                    let before = square;
                    for line in 0..side / 2 {
                        [square[2 * line], square[2 * line + 1]] =
                            simd.interleave::<SIZE>(before[line], before[line + side / 2]);
                    }
                }
                for line in 0..side {
                    // SAFETY: the square lies in the target.
                    unsafe { *to.offset(line as isize * to_step).cast() = square[line] };
                }
            }
        }
    }
}
