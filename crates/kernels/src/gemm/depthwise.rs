//! Sums over taps in which each column keeps to itself.

use core::slice;

use super::tile::Strip;
use super::{GemmEpilogue, GemmFormat, GemmRows};
use crate::check::{Error, exactly};
use crate::simd::{Floats, Simd};
use crate::variant::family;
use crate::{Matrix, MatrixMut};

family! {
    /// The inner loop of a depthwise convolution.
    pub struct Depthwise: Simd = "depthwise_clamp_f32";

    /// Sets each row of `output` to the sum over taps of that tap of the row, times that row of
    /// `weights`, value by value.
    pub fn run(
        rows: GemmRows<'_>,
        weights: Matrix<'_, f32>,
        epilogue: GemmEpilogue<'_, f32>,
        output: MatrixMut<'_, f32>,
    ) -> Result<(), Error> = depthwise;
}

/// With two vectors each, these are enough sums to keep the pipes busy.
const ROWS: usize = 4;

#[inline(always)]
fn depthwise<S: Simd>(
    simd: S,
    rows: GemmRows<'_>,
    weights: Matrix<'_, f32>,
    epilogue: GemmEpilogue<'_, f32>,
    mut output: MatrixMut<'_, f32>,
) -> Result<(), Error> {
    let (height, width) = (output.rows(), output.columns());
    if rows.format != GemmFormat::F32 {
        return Err(Error::unmet("the rows", "be f32"));
    }
    exactly("the number of rows", rows.count(), height)?;
    exactly("the length of a tap", rows.tap_len, width)?;
    exactly("the height of the weights", weights.rows(), rows.taps.len())?;
    exactly("the width of the weights", weights.columns(), width)?;
    epilogue.check(height, width)?;

    let (writer, pair) = (epilogue.writer(&mut output), 2 * S::LANES);
    for top in (0..height).step_by(ROWS) {
        let strip = Strip::<ROWS>::new(&writer, top..height);
        let starts = rows.starts(strip.numbers, GemmFormat::F32);
        let taps = Taps { starts, offsets: rows.taps, weights, epilogue: &epilogue };
        // SAFETY: every tap of every row has `width` values, and so have the other operands.
        unsafe {
            for left in (0..width / pair).map(|index| index * pair) {
                strip.finish(simd, true, (left, pair), taps.add_up::<S, 2>(simd, left, S::LANES));
            }
            for left in (width - width % pair..width).step_by(S::LANES) {
                if left + S::LANES <= width {
                    let sums = taps.add_up::<S, 1>(simd, left, S::LANES);
                    strip.finish(simd, true, (left, S::LANES), sums);
                } else {
                    let sums = taps.add_up::<S, 1>(simd, left, width - left);
                    strip.finish_part(simd, (0, left..width), sums);
                }
            }
        }
    }
    Ok(())
}

struct Taps<'a> {
    starts: [*const u8; ROWS],
    offsets: &'a [usize],
    weights: Matrix<'a, f32>,
    epilogue: &'a GemmEpilogue<'a, f32>,
}

impl Taps<'_> {
    /// # Safety
    /// `VECTORS` runs of `len` columns from `left` on must lie in the rows and the weights.
    #[inline(always)]
    unsafe fn add_up<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        left: usize,
        len: usize,
    ) -> [[S::F32; VECTORS]; ROWS] {
        macro_rules! load {
            ($start:expr, $vector:expr) => {{
                let values =
                    // SAFETY: the caller vouches for these columns.
                    unsafe { slice::from_raw_parts($start.add(left + $vector * len), len) };
                simd.load_partial(values, 0.0)
            }};
        }
        let mut sums = [simd.splat(0.0); VECTORS];
        for vector in 0..VECTORS {
            sums[vector] = self.epilogue.bias_of(simd, left + vector * len, len);
        }
        let (mut sums, (weights, stride)) = ([sums; ROWS], self.weights.raw());
        for (index, &tap) in self.offsets.iter().enumerate() {
            for vector in 0..VECTORS {
                let weight = load!(weights.as_ptr().wrapping_add(index * stride), vector);
                for row in 0..ROWS {
                    let value = load!(self.starts[row].cast::<f32>().wrapping_add(tap), vector);
                    sums[row][vector] = value.mul_add(weight, sums[row][vector]);
                }
            }
        }
        sums
    }
}
