//! What becomes of integer sums: real numbers, or codes again.

use core::marker::PhantomData;
use core::slice;

use super::GemmEpilogue;
use super::operands::as_words;
use super::tile::{MAX_WIDTH, Strip};
use super::writer::Grid;
use crate::check::{Error, at_most, exactly, same_shape};
use crate::simd::{Coding, Floats, Simd, Words};
use crate::span::cover;
use crate::variant::family;
use crate::{Matrix, MatrixMut};

/// Integer sums that stand for `sum × scale + bias`, with a scale and a bias for each column.
#[derive(Clone, Copy, Debug)]
pub struct ScaledSums<'a> {
    sums: Matrix<'a, i32>,
    scales: &'a [f32],
    bias: &'a [f32],
    addend: Option<Matrix<'a, f32>>,
}

impl<'a> ScaledSums<'a> {
    /// Gives `sums` their meaning.
    pub fn new(sums: Matrix<'a, i32>, scales: &'a [f32], bias: &'a [f32]) -> Result<Self, Error> {
        exactly("the number of scales", scales.len(), sums.columns())?;
        exactly("the length of the bias", bias.len(), sums.columns())?;
        Ok(Self { sums, scales, bias, addend: None })
    }

    /// Adds a matrix of their shape, such as a residual.
    pub fn plus(self, addend: Matrix<'a, f32>) -> Result<Self, Error> {
        exactly("the height of the addend", addend.rows(), self.sums.rows())?;
        exactly("the width of the addend", addend.columns(), self.sums.columns())?;
        Ok(Self { addend: Some(addend), ..self })
    }
}

/// Bytes that get the codes of integer sums: `round(sum × scale + bias) + zero_point`, within a
/// range. There is a scale and a bias for each column, and ties round to even.
#[derive(Debug)]
pub struct Requantized<'a> {
    pub(super) coder: Coder,
    shape: [usize; 2],
    borrow: PhantomData<&'a mut [u8]>,
}

impl<'a> Requantized<'a> {
    /// The scales and the bias are finite. `range` is a part of that of `u8` or of `i8`.
    pub fn new(
        output: MatrixMut<'a, u8>,
        [scales, bias]: [&'a [f32]; 2],
        zero_point: i16,
        range: [i16; 2],
    ) -> Result<Self, Error> {
        exactly("the number of scales", scales.len(), output.columns())?;
        exactly("the length of the bias", bias.len(), output.columns())?;
        at_most("the span of the range", range[1].wrapping_sub(range[0]) as usize, 255)?;
        if !(-128..256).contains(&zero_point) || range[0] < -128 || range[1] > 255 {
            return Err(Error::unmet("the zero point and the range", "be codes of a byte"));
        }
        let coder = Coder {
            scales: scales.as_ptr(),
            bias: bias.as_ptr(),
            residual: None,
            coding: Coding::new(zero_point, range),
            output: Grid::of(output.raw()),
        };
        Ok(Self { coder, shape: [output.rows(), output.columns()], borrow: PhantomData })
    }

    /// Adds the values of `residual` before rounding.
    pub fn plus(mut self, residual: Codes<'a>, scale: f32) -> Result<Self, Error> {
        self.check(residual.bytes.rows(), residual.bytes.columns())?;
        let (bytes, meaning) = (Grid::of(residual.bytes.raw()), residual.meaning);
        self.coder.residual = Some(Residual { bytes, meaning, scale });
        Ok(self)
    }

    pub(super) fn check(&self, rows: usize, columns: usize) -> Result<(), Error> {
        exactly("the height of the codes", self.shape[0], rows)?;
        exactly("the width of the codes", self.shape[1], columns)
    }
}

/// A matrix of `u8` or `i8` that stand for themselves less a zero point.
#[derive(Clone, Copy, Debug)]
pub struct Codes<'a> {
    pub(super) bytes: Matrix<'a, u8>,
    pub(super) meaning: Meaning,
}

impl<'a> Codes<'a> {
    /// The bytes, and the bits of the zero point, are those of `i8` if they are `signed`.
    pub fn new(bytes: Matrix<'a, u8>, signed: bool, zero_point: u8) -> Self {
        let flip = if signed { 0x80 } else { 0 };
        Self { bytes, meaning: Meaning { flip, zero_point } }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Meaning {
    /// The bits that make a code unsigned.
    pub(super) flip: u8,
    pub(super) zero_point: u8,
}

impl Meaning {
    #[inline(always)]
    pub(super) fn load<S: Simd>(self, simd: S, bytes: &[u8]) -> S::F32 {
        // The last place of this number is 1, so a byte in its lowest bits adds itself.
        const BASE: f32 = (1 << 23) as f32;
        let bits =
            simd.load_u8(bytes) ^ simd.splat_i32(BASE.to_bits() as i32 | i32::from(self.flip));
        bits.as_f32_bits() - simd.splat(BASE + f32::from(self.zero_point ^ self.flip))
    }
}

/// A [`Requantized`] as the loops see it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Coder {
    scales: *const f32,
    bias: *const f32,
    pub(super) residual: Option<Residual>,
    pub(super) coding: Coding,
    pub(super) output: Grid<u8>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Residual {
    bytes: Grid<u8>,
    meaning: Meaning,
    scale: f32,
}

impl Residual {
    /// # Safety
    /// The `len` columns from `column` on must lie in a row of the codes.
    #[inline(always)]
    pub(super) unsafe fn add_to<S: Simd>(
        &self,
        simd: S,
        value: S::F32,
        row: usize,
        column: usize,
        len: usize,
    ) -> S::F32 {
        // SAFETY: the caller vouches for the place.
        let bytes =
            simd.load_some_bytes(unsafe { slice::from_raw_parts(self.bytes.at(row, column), len) });
        self.meaning.load(simd, &bytes).mul_add(simd.splat(self.scale), value)
    }
}

impl Coder {
    /// What `sums` stand for.
    ///
    /// # Safety
    /// The `len` columns from `column` on must be among those of the codes.
    #[inline(always)]
    pub(super) unsafe fn value<S: Simd>(
        &self,
        simd: S,
        sums: S::F32,
        column: usize,
        len: usize,
    ) -> S::F32 {
        // SAFETY: the caller vouches for the place.
        let (scales, bias) = unsafe {
            (
                slice::from_raw_parts(self.scales.add(column), len),
                slice::from_raw_parts(self.bias.add(column), len),
            )
        };
        sums.mul_add(simd.load_partial(scales, 0.0), simd.load_partial(bias, 0.0))
    }

    /// # Safety
    /// The `len` columns from `column` on must lie in a row of the codes.
    #[inline(always)]
    pub(super) unsafe fn write<S: Simd>(
        &self,
        simd: S,
        sums: S::F32,
        row: usize,
        column: usize,
        len: usize,
    ) {
        let mut bytes = [0; MAX_WIDTH];
        // SAFETY: the caller vouches for the place.
        unsafe {
            let mut value = self.value(simd, sums.to_bits().to_f32(), column, len);
            if let Some(residual) = &self.residual {
                value = residual.add_to(simd, value, row, column, len);
            }
            simd.store_codes([value; 4], self.coding, &mut bytes);
            self.output.at(row, column).copy_from_nonoverlapping(bytes.as_ptr(), len);
        }
    }
}

family! {
    /// The output stages of an integer product, for sums that are already in memory.
    pub struct Requantize: Simd = "requantize_i32";

    /// Writes the values as they are.
    pub fn to_floats(values: ScaledSums<'_>, output: MatrixMut<'_, f32>) -> Result<(), Error> = to_floats;

    /// Writes their codes.
    pub fn to_bytes(sums: Matrix<'_, i32>, output: Requantized<'_>) -> Result<(), Error> = to_bytes;
}

#[inline(always)]
fn to_floats<S: Simd>(
    simd: S,
    ScaledSums { sums, scales, bias, addend }: ScaledSums<'_>,
    mut output: MatrixMut<'_, f32>,
) -> Result<(), Error> {
    let columns = sums.columns();
    same_shape(&sums, &output)?;
    let (scales, bias) = (&scales[..columns], &bias[..columns]);
    for row in 0..sums.rows() {
        let (sums, output) = (as_words(sums.row(row)), output.row(row));
        let addend = addend.map(|addend| addend.row(row));
        cover(
            simd,
            0,
            columns,
            #[inline(always)]
            |span| {
                let value =
                    span.load(sums).to_bits().to_f32().mul_add(span.load(scales), span.load(bias));
                let value =
                    if let Some(addend) = addend { value + span.load(addend) } else { value };
                span.store(value, output);
            },
        );
    }
    Ok(())
}

#[inline(always)]
fn to_bytes<S: Simd>(simd: S, sums: Matrix<'_, i32>, output: Requantized<'_>) -> Result<(), Error> {
    const ROWS: usize = 4;
    let (rows, columns, width) = (sums.rows(), sums.columns(), 2 * S::LANES);
    output.check(rows, columns)?;
    let (epilogue, mut nowhere) = (GemmEpilogue::<i32>::NONE, MatrixMut::from_row(&mut []));
    let writer = epilogue.writer(&mut nowhere).coding(Some(&output));
    for top in (0..rows).step_by(ROWS) {
        let strip = Strip::<ROWS>::new(&writer, top..rows);
        for left in (0..columns).step_by(width) {
            let (mut tile, is_whole) = ([[simd.splat(0.0); 2]; ROWS], left + width <= columns);
            for (vectors, row) in tile.iter_mut().zip(strip.numbers) {
                let words = &as_words(sums.row(row))[left..];
                for (index, vector) in vectors.iter_mut().enumerate() {
                    *vector = simd.load_partial(words.get(index * S::LANES..).unwrap_or(&[]), 0.0);
                }
            }
            // SAFETY: the codes have the shape of the sums, and are the writer's only operand.
            unsafe {
                match is_whole {
                    true => strip.finish(simd, false, (left, width), tile),
                    false => strip.finish_part(simd, (0, left..columns), tile),
                }
            }
        }
    }
    Ok(())
}
