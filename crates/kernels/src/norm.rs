//! RMS and layer normalisation of one row.

use crate::check::{Error, exactly};
use crate::simd::math::inverse_sqrt;
use crate::simd::{Floats, Simd};
use crate::span::{Span, cover};
use crate::variant::family;

family! {
    /// Scales a row to a root mean square of one.
    pub struct RmsNorm: Simd = "rms_norm_f32";

    /// Replaces each `x` with `x ÷ √(mean(x²) + epsilon) × gain`.
    pub fn run(values: &mut [f32], gain: &[f32], epsilon: f32) -> Result<(), Error> = rms_norm;
}

family! {
    /// Shifts and scales a row to a mean of zero and a variance of one.
    pub struct LayerNorm: Simd = "layer_norm_f32";

    /// Replaces each `x` with `(x − mean) ÷ √(variance + epsilon) × gain + bias`.
    pub fn run(values: &mut [f32], gain: &[f32], bias: &[f32], epsilon: f32) -> Result<(), Error>
        = layer_norm;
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

/// Changes each value, while the row that follows in memory is fetched.
#[inline(always)]
fn update<S: Simd>(simd: S, values: &mut [f32], change: impl Fn(Span<S>, S::F32) -> S::F32) {
    let len = values.len();
    cover(
        simd,
        0,
        len,
        #[inline(always)]
        |span| {
            span.prefetch(values, len);
            span.update(
                values,
                #[inline(always)]
                |x| change(span, x),
            );
        },
    );
}

#[inline(always)]
fn rms_norm<S: Simd>(simd: S, values: &mut [f32], gain: &[f32], epsilon: f32) -> Result<(), Error> {
    exactly("the length of the gain", gain.len(), values.len())?;
    let scale = simd.splat(inverse_sqrt(moment(simd, values, 0.0, true) + epsilon));
    update(
        simd,
        values,
        #[inline(always)]
        |span, x| x * scale * span.load(gain),
    );
    Ok(())
}

#[inline(always)]
fn layer_norm<S: Simd>(
    simd: S,
    values: &mut [f32],
    gain: &[f32],
    bias: &[f32],
    epsilon: f32,
) -> Result<(), Error> {
    exactly("the length of the gain", gain.len(), values.len())?;
    exactly("the length of the bias", bias.len(), values.len())?;
    let mean = moment(simd, values, 0.0, false);
    let scale = simd.splat(inverse_sqrt(moment(simd, values, mean, true) + epsilon));
    update(
        simd,
        values,
        #[inline(always)]
        |span, x| ((x - simd.splat(mean)) * scale).mul_add(span.load(gain), span.load(bias)),
    );
    Ok(())
}
