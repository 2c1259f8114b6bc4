//! Kernels that change one row in place.

use windrow_kernels::{Activate, LayerNorm, RmsNorm, Rope, RopePairs, Softmax};

use super::activation::windrow_activation;
use super::arguments::{decode, slice, slice_mut};
use super::cpu::{self, windrow_cpu};
use super::status::{guard, windrow_error, windrow_status};

/// Applies `activation` to each value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_activate(
    cpu: windrow_cpu,
    activation: windrow_activation,
    values: *mut f32,
    len: usize,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the processor and the array.
    guard(error, || unsafe {
        let values = slice_mut("values", values, len)?;
        Activate::select(cpu::assume(cpu)).run(activation.decode()?, values);
        Ok(())
    })
}

/// Turns scores into probabilities.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_softmax(
    cpu: windrow_cpu,
    values: *mut f32,
    len: usize,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the processor and the array.
    guard(error, || unsafe {
        Softmax::select(cpu::assume(cpu)).run(slice_mut("values", values, len)?);
        Ok(())
    })
}

/// Replaces each `x` with `x ÷ √(mean(x²) + epsilon) × gain`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_rms_norm(
    cpu: windrow_cpu,
    values: *mut f32,
    gain: *const f32,
    len: usize,
    epsilon: f32,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the processor and the arrays.
    guard(error, || unsafe {
        let (values, gain) = (slice_mut("values", values, len)?, slice("gain", gain, len)?);
        Ok(RmsNorm::select(cpu::assume(cpu)).run(values, gain, epsilon)?)
    })
}

/// Replaces each `x` with `(x − mean) ÷ √(variance + epsilon) × gain + bias`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_layer_norm(
    cpu: windrow_cpu,
    values: *mut f32,
    gain: *const f32,
    bias: *const f32,
    len: usize,
    epsilon: f32,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the processor and the arrays.
    guard(error, || unsafe {
        let (gain, bias) = (slice("gain", gain, len)?, slice("bias", bias, len)?);
        let values = slice_mut("values", values, len)?;
        Ok(LayerNorm::select(cpu::assume(cpu)).run(values, gain, bias, epsilon)?)
    })
}

/// Neighbours turn together, as in GGUF's Llama.
pub const WINDROW_PAIRS_ADJACENT: u32 = 1;
/// Values half the rotated width apart turn together, as in Hugging Face's models.
pub const WINDROW_PAIRS_HALVES: u32 = 2;

/// Rotates the first `width` values of each head of `head_len` among the `len` in `heads`.
///
/// Each value becomes `itself × cosine + its partner × sine`. So both places of a pair hold the
/// cosine of its angle; the first holds minus the sine, and the second the sine.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_rope(
    cpu: windrow_cpu,
    pairs: u32,
    heads: *mut f32,
    len: usize,
    head_len: usize,
    cosines: *const f32,
    sines: *const f32,
    width: usize,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    let ways =
        [(WINDROW_PAIRS_ADJACENT, RopePairs::Adjacent), (WINDROW_PAIRS_HALVES, RopePairs::Halves)];
    // SAFETY: the caller vouches for the processor and the arrays.
    guard(error, || unsafe {
        let (pairs, heads) = (decode("pairs", &ways, pairs)?, slice_mut("heads", heads, len)?);
        let (cos, sin) = (slice("cosines", cosines, width)?, slice("sines", sines, width)?);
        Ok(Rope::select(cpu::assume(cpu)).run(pairs, heads, head_len, cos, sin)?)
    })
}
