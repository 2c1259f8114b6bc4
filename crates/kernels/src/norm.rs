//! RMS and layer normalisation of rows.

use crate::check::{Error, exactly, same_shape};
use crate::simd::math::inverse_sqrt;
use crate::simd::{Floats, Simd};
use crate::span::{Span, can_stream, cover};
use crate::variant::family;
use crate::{Matrix, MatrixMut, Stores};

family! {
    /// Scales a row to a root mean square of one.
    pub struct RmsNorm: Simd = "rms_norm_f32";

    /// Replaces each `x` with `x ÷ √(mean(x²) + epsilon) × gain`.
    pub fn run(values: &mut [f32], gain: &[f32], epsilon: f32) -> Result<(), Error> = rms_norm;

    /// Gives `output` the same bits for each row of `input`.
    pub fn map(
        input: Matrix<'_, f32>,
        gain: &[f32],
        epsilon: f32,
        output: MatrixMut<'_, f32>,
        stores: Stores,
    ) -> Result<(), Error> = map_by_rms;
}

family! {
    /// Shifts and scales a row to a mean of zero and a variance of one.
    pub struct LayerNorm: Simd = "layer_norm_f32";

    /// Replaces each `x` with `(x − mean) ÷ √(variance + epsilon) × gain + bias`.
    pub fn run(values: &mut [f32], gain: &[f32], bias: &[f32], epsilon: f32) -> Result<(), Error>
        = layer_norm;

    /// Gives `output` the same bits for each row of `input`.
    pub fn map(
        input: Matrix<'_, f32>,
        gain: &[f32],
        bias: &[f32],
        epsilon: f32,
        output: MatrixMut<'_, f32>,
        stores: Stores,
    ) -> Result<(), Error> = map_by_deviation;
}

/// The mean of `x − centre`, or of its square.
#[inline(always)]
fn moment<S: Simd>(simd: S, values: &[f32], centre: f32, squared: bool) -> f32 {
    // Several sums take turns, so that none waits for another.
    const SUMS: usize = 4;
    let (mut sums, blocks) = ([simd.splat(0.0); SUMS], values.chunks_exact(SUMS * S::LANES));
    macro_rules! add {
        ($sum:expr, $x:expr) => {{
            let offset = $x - simd.splat(centre);
            $sum = if squared { offset.mul_add(offset, $sum) } else { offset + $sum };
        }};
    }
    for (sum, chunk) in blocks.remainder().chunks(S::LANES).enumerate() {
        add!(sums[sum], simd.load_partial(chunk, centre));
    }
    for block in blocks {
        for sum in 0..SUMS {
            add!(sums[sum], simd.load(&block[sum * S::LANES..]));
        }
    }
    ((sums[0] + sums[1]) + (sums[2] + sums[3])).sum() / values.len() as f32
}

/// What becomes of the values of one row, given its vectors and their places.
trait Change<S: Simd>: Fn(Span<S>, S::F32) -> S::F32 {}

impl<S: Simd, F: Fn(Span<S>, S::F32) -> S::F32> Change<S> for F {}

#[inline(always)]
fn by_rms<'a, S: Simd>(
    simd: S,
    row: &[f32],
    gain: &'a [f32],
    epsilon: f32,
) -> Result<impl Change<S> + use<'a, S>, Error> {
    exactly("the length of the gain", gain.len(), row.len())?;
    let scale = simd.splat(inverse_sqrt(moment(simd, row, 0.0, true) + epsilon));
    Ok(
        #[inline(always)]
        move |span: Span<S>, x| x * scale * span.load(gain),
    )
}

#[inline(always)]
fn by_deviation<'a, S: Simd>(
    simd: S,
    row: &[f32],
    [gain, bias]: [&'a [f32]; 2],
    epsilon: f32,
) -> Result<impl Change<S> + use<'a, S>, Error> {
    exactly("the length of the gain", gain.len(), row.len())?;
    exactly("the length of the bias", bias.len(), row.len())?;
    let mean = moment(simd, row, 0.0, false);
    let scale = simd.splat(inverse_sqrt(moment(simd, row, mean, true) + epsilon));
    Ok(
        #[inline(always)]
        move |span: Span<S>, x: S::F32| {
            ((x - simd.splat(mean)) * scale).mul_add(span.load(gain), span.load(bias))
        },
    )
}

#[inline(always)]
fn update<S: Simd>(simd: S, values: &mut [f32], change: impl Change<S>) {
    cover(
        simd,
        0,
        values.len(),
        #[inline(always)]
        |span| {
            span.update(
                values,
                #[inline(always)]
                |x| change(span, x),
            );
        },
    );
}

/// Writes each row while the next is fetched.
#[inline(always)]
fn map<S: Simd, C: Change<S>>(
    simd: S,
    (input, mut output): (Matrix<'_, f32>, MatrixMut<'_, f32>),
    stores: Stores,
    change_of: impl Fn(&[f32]) -> Result<C, Error>,
) -> Result<(), Error> {
    same_shape(&input, &output)?;
    for row in 0..input.rows() {
        let ahead = input.lead(row, input.raw().1);
        let (input, output) = (input.row(row), output.row(row));
        // All rows have one length, so only the first can be refused, before any is streamed.
        let (change, streamed) =
            (change_of(input)?, stores == Stores::Streamed && can_stream::<S, _>(output));
        cover(
            simd,
            0,
            input.len(),
            #[inline(always)]
            |span| {
                span.prefetch(input, ahead);
                let result = change(span, span.load(input));
                span.write(result, output, streamed)
            },
        );
    }
    stores.end(simd);
    Ok(())
}

#[inline(always)]
fn rms_norm<S: Simd>(simd: S, values: &mut [f32], gain: &[f32], epsilon: f32) -> Result<(), Error> {
    let change = by_rms(simd, values, gain, epsilon)?;
    update(simd, values, change);
    Ok(())
}

#[inline(always)]
fn map_by_rms<S: Simd>(
    simd: S,
    input: Matrix<'_, f32>,
    gain: &[f32],
    epsilon: f32,
    output: MatrixMut<'_, f32>,
    stores: Stores,
) -> Result<(), Error> {
    map(
        simd,
        (input, output),
        stores,
        #[inline(always)]
        |row| by_rms(simd, row, gain, epsilon),
    )
}

#[inline(always)]
fn layer_norm<S: Simd>(
    simd: S,
    values: &mut [f32],
    gain: &[f32],
    bias: &[f32],
    epsilon: f32,
) -> Result<(), Error> {
    let change = by_deviation(simd, values, [gain, bias], epsilon)?;
    update(simd, values, change);
    Ok(())
}

#[inline(always)]
fn map_by_deviation<S: Simd>(
    simd: S,
    input: Matrix<'_, f32>,
    gain: &[f32],
    bias: &[f32],
    epsilon: f32,
    output: MatrixMut<'_, f32>,
    stores: Stores,
) -> Result<(), Error> {
    map(
        simd,
        (input, output),
        stores,
        #[inline(always)]
        |row| by_deviation(simd, row, [gain, bias], epsilon),
    )
}
