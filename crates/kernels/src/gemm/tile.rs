//! An epilogue, applied to a whole tile of sums while they are in registers.

use core::ops::Range;
use core::slice;

use super::requantize::Coder;
use super::writer::{Writer, add};
use crate::prefetch;
use crate::simd::{Floats, MAX_LANES, Simd, Words};

pub(super) const MAX_VECTORS: usize = 4;
pub(super) const MAX_WIDTH: usize = MAX_VECTORS * MAX_LANES;

/// The first `ROWS` of a range that is not empty. Any past the last stand for it again.
#[inline(always)]
pub(super) fn row_numbers<const ROWS: usize>(rows: Range<usize>) -> [usize; ROWS] {
    let mut numbers = [0; ROWS];
    for index in 0..ROWS {
        numbers[index] = (rows.start + index).min(rows.end - 1);
    }
    numbers
}

/// Does something to each vector of the `$sums` of a strip, which are those of some `$columns`.
macro_rules! each {
    ($sums:ident, $columns:ident, |$row:pat, $place:pat, $sum:ident| $body:expr) => {
        // Going up, the last row is written after those that stand for it.
        for row in (0..ROWS).rev() {
            for vector in 0..VECTORS {
                let skipped = vector * S::LANES;
                let len = if vector + 1 < VECTORS { S::LANES } else { $columns.1 - skipped };
                let ($row, $place) = (row, ($columns.0 + skipped, len));
                let $sum = &mut $sums[row][vector];
                $body;
            }
        }
    };
}

/// `ROWS` rows of the output. The sums of those that stand for the last are dropped.
pub(super) struct Strip<'a, const ROWS: usize> {
    writer: &'a Writer<'a>,
    pub(super) numbers: [usize; ROWS],
    /// Where they start: as bytes if sums become those, or else as words.
    targets: [*mut u8; ROWS],
}

impl<'a, const ROWS: usize> Strip<'a, ROWS> {
    /// The first rows of a range that is not empty.
    #[inline(always)]
    pub(super) fn new(writer: &'a Writer<'a>, rows: Range<usize>) -> Self {
        let mut strip =
            Self { writer, numbers: row_numbers(rows), targets: [core::ptr::null_mut(); ROWS] };
        for index in 0..ROWS {
            let row = strip.numbers[index];
            strip.targets[index] = match &writer.coder {
                Some(coder) => coder.output.at(row, 0),
                None => writer.output.at(row, 0).cast(),
            };
        }
        strip
    }

    /// All rows from `top` on, of sums that do not become bytes.
    #[inline(always)]
    pub(super) fn whole(writer: &'a Writer<'a>, top: usize) -> Self {
        let (mut numbers, mut targets) = ([top; ROWS], [writer.output.at(top, 0).cast(); ROWS]);
        for index in 1..ROWS {
            numbers[index] += index;
            targets[index] = writer.output.below(targets[index - 1]);
        }
        Self { writer, numbers, targets }
    }

    /// Keeps the compiler from preparing, for each strip, every step that an epilogue might take.
    #[inline(always)]
    pub(super) fn in_memory(&self) -> &Self {
        core::hint::black_box(self)
    }

    /// Asks for the words that finishing so many columns from `left` on will touch.
    #[inline(always)]
    pub(super) fn prefetch(&self, left: usize, width: usize) {
        if self.writer.coder.is_none() {
            for target in self.targets {
                prefetch::soon(target.wrapping_add(4 * left), 4 * width);
            }
        }
        if let Some(addend) = self.writer.addend {
            for row in self.numbers {
                prefetch::soon(addend.at(row, left), 4 * width);
            }
        }
    }

    /// Takes the steps of `Writer::write`, each decided once. The sums are `float`s, or else integers.
    ///
    /// # Safety
    /// The rows, and so many `columns` from a first one on, must lie in each operand of the writer.
    /// The columns must end in the last vector.
    #[inline(always)]
    pub(super) unsafe fn finish<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        float: bool,
        columns: (usize, usize),
        mut sums: [[S::F32; VECTORS]; ROWS],
    ) {
        let Self { writer, numbers, targets } = self;
        // SAFETY: the caller vouches for every vector.
        unsafe {
            if let Some(scale) = writer.scale.filter(|_| float) {
                each!(sums, columns, |_, _, sum| *sum = *sum * simd.splat(scale));
            }
            if let Some(addend) = writer.addend {
                each!(sums, columns, |row, (column, len), sum| {
                    let addend = slice::from_raw_parts(addend.at(numbers[row], column), len);
                    *sum = add::<S>(float, *sum, simd.load_partial(addend, 0.0));
                });
            }
            if let (false, Some(coder)) = (float, &writer.coder) {
                each!(sums, columns, |_, _, sum| *sum = sum.to_bits().to_f32());
                return self.encode(simd, coder, columns, sums);
            }
            if let Some((min, max)) = writer.clamp.filter(|_| float) {
                each!(sums, columns, |_, _, sum| *sum = sum.max(simd.splat(min)));
                if max < f32::INFINITY {
                    each!(sums, columns, |_, _, sum| *sum = sum.min(simd.splat(max)));
                }
            }
            each!(sums, columns, |row, (column, len), sum| {
                let target = targets[row].cast::<f32>().add(column);
                simd.store_partial(*sum, slice::from_raw_parts_mut(target, len));
            });
        }
    }

    /// The last of those steps, for integer sums that are held as `f32`. `coder` is the writer's.
    ///
    /// # Safety
    /// As for [`finish`](Self::finish).
    #[inline(always)]
    pub(super) unsafe fn encode<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        coder: &Coder,
        columns: (usize, usize),
        mut sums: [[S::F32; VECTORS]; ROWS],
    ) {
        // SAFETY: the caller vouches for every vector.
        unsafe {
            each!(sums, columns, |_, (column, len), sum| {
                *sum = coder.value(simd, *sum, column, len);
            });
            if let Some(residual) = &coder.residual {
                each!(sums, columns, |row, (column, len), sum| {
                    *sum = residual.add_to(simd, *sum, self.numbers[row], column, len);
                });
            }
            let (mut bytes, width) = ([[0; MAX_WIDTH]; ROWS], VECTORS * S::LANES);
            let (sums, bytes) = (sums.as_flattened(), bytes.as_flattened_mut());
            for first in (0..sums.len()).step_by(4) {
                let mut values = [sums[first]; 4];
                for index in 1..4 {
                    values[index] = sums[(first + index).min(sums.len() - 1)];
                }
                simd.store_codes(values, coder.coding, &mut bytes[first * S::LANES..]);
            }
            for row in (0..ROWS).rev() {
                let target = slice::from_raw_parts_mut(self.targets[row].add(columns.0), columns.1);
                simd.store_some_bytes(&bytes[row * width..][..width], target);
            }
        }
    }

    /// [`finish`](Self::finish) for the lanes that are some `columns`, after the first `skipped`.
    ///
    /// # Safety
    /// The rows and those columns must lie in each operand of the writer.
    #[inline(always)]
    pub(super) unsafe fn finish_part<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        (skipped, columns): (usize, Range<usize>),
        sums: [[S::F32; VECTORS]; ROWS],
    ) {
        let mut spilled = [[0.0; MAX_WIDTH]; ROWS];
        for row in 0..ROWS {
            for vector in 0..VECTORS {
                sums[row][vector].store(&mut spilled[row][vector * S::LANES..]);
            }
        }
        let rows = self.numbers[0]..self.numbers[ROWS - 1] + 1;
        // SAFETY: the caller makes the same promise.
        unsafe { write_each(simd, *self.writer, [rows, columns], &spilled, skipped) }
    }
}

#[inline(never)]
unsafe fn write_each<S: Simd>(
    simd: S,
    mut writer: Writer<'_>,
    [rows, columns]: [Range<usize>; 2],
    sums: &[[f32; MAX_WIDTH]],
    skipped: usize,
) {
    simd.enter(
        #[inline(always)]
        move || {
            for (row, sums) in rows.zip(sums) {
                let sums = sums[skipped..][..columns.len()].chunks(S::LANES);
                for (column, sums) in columns.clone().step_by(S::LANES).zip(sums) {
                    let (sum, len) = (simd.load_partial(sums, 0.0), sums.len());
                    // SAFETY: the caller vouches for the rows and columns.
                    unsafe {
                        match writer.coder {
                            Some(coder) => coder.write(
                                simd,
                                writer.total(simd, sum, row, column, len),
                                row,
                                column,
                                len,
                            ),
                            None => writer.write(simd, sum, row, column, len),
                        }
                    }
                }
            }
        },
    );
}
