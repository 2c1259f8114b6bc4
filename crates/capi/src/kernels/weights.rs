//! Weights as they are stored, before packing.

use core::ffi::c_void;

use windrow_kernels::{Quantize, WeightFormat, Weights};

use super::arguments::{decode, give_size, given, optional_slice, slice, slice_mut};
use super::cpu::{self, windrow_cpu};
use super::status::{Refusal, guard, windrow_error, windrow_status};

/// How a row of weights is stored: a `WINDROW_FORMAT_*`.
pub type windrow_format = u32;
pub const WINDROW_FORMAT_F32: windrow_format = 1;
pub const WINDROW_FORMAT_F16: windrow_format = 2;
pub const WINDROW_FORMAT_BF16: windrow_format = 3;
/// Two's-complement nibbles, low nibble first, with a scale for each channel.
pub const WINDROW_FORMAT_INT4_CHANNEL: windrow_format = 4;
/// Signed bytes, with a scale for each channel.
pub const WINDROW_FORMAT_INT8_CHANNEL: windrow_format = 5;
/// This and the following are GGUF's blocks, byte for byte.
pub const WINDROW_FORMAT_Q4_0: windrow_format = 6;
pub const WINDROW_FORMAT_Q4_1: windrow_format = 7;
pub const WINDROW_FORMAT_Q5_0: windrow_format = 8;
pub const WINDROW_FORMAT_Q5_1: windrow_format = 9;
pub const WINDROW_FORMAT_Q8_0: windrow_format = 10;
pub const WINDROW_FORMAT_Q2_K: windrow_format = 11;
pub const WINDROW_FORMAT_Q3_K: windrow_format = 12;
pub const WINDROW_FORMAT_Q4_K: windrow_format = 13;
pub const WINDROW_FORMAT_Q5_K: windrow_format = 14;
pub const WINDROW_FORMAT_Q6_K: windrow_format = 15;
pub const WINDROW_FORMAT_IQ4_NL: windrow_format = 16;
pub const WINDROW_FORMAT_IQ4_XS: windrow_format = 17;

/// cbindgen:ignore
const FORMATS: &[(windrow_format, WeightFormat)] = &[
    (WINDROW_FORMAT_F32, WeightFormat::F32),
    (WINDROW_FORMAT_F16, WeightFormat::F16),
    (WINDROW_FORMAT_BF16, WeightFormat::BF16),
    (WINDROW_FORMAT_INT4_CHANNEL, WeightFormat::Int4Channel),
    (WINDROW_FORMAT_INT8_CHANNEL, WeightFormat::Int8Channel),
    (WINDROW_FORMAT_Q4_0, WeightFormat::Q4_0),
    (WINDROW_FORMAT_Q4_1, WeightFormat::Q4_1),
    (WINDROW_FORMAT_Q5_0, WeightFormat::Q5_0),
    (WINDROW_FORMAT_Q5_1, WeightFormat::Q5_1),
    (WINDROW_FORMAT_Q8_0, WeightFormat::Q8_0),
    (WINDROW_FORMAT_Q2_K, WeightFormat::Q2_K),
    (WINDROW_FORMAT_Q3_K, WeightFormat::Q3_K),
    (WINDROW_FORMAT_Q4_K, WeightFormat::Q4_K),
    (WINDROW_FORMAT_Q5_K, WeightFormat::Q5_K),
    (WINDROW_FORMAT_Q6_K, WeightFormat::Q6_K),
    (WINDROW_FORMAT_IQ4_NL, WeightFormat::IQ4_NL),
    (WINDROW_FORMAT_IQ4_XS, WeightFormat::IQ4_XS),
];

pub fn weight_format(code: windrow_format) -> Result<WeightFormat, Refusal> {
    decode("format", FORMATS, code)
}

/// A matrix of `channels` outputs (N) by `depth` inputs (K), with its bias.
#[repr(C)]
pub struct windrow_weights {
    pub format: windrow_format,
    /// Whether it is stored K×N, with a row for each depth. Block formats cannot be.
    pub transposed: bool,
    pub channels: usize,
    pub depth: usize,
    pub data: *const c_void,
    pub size: usize,
    /// The bytes from one stored row to the next, or 0 if there are no gaps.
    pub row_size: usize,
    /// One for each channel in the per-channel formats, and otherwise NULL.
    pub scales: *const f32,
    /// One for each channel, or NULL.
    pub bias: *const f32,
}

impl windrow_weights {
    pub unsafe fn borrow(&self) -> Result<Weights<'_>, Refusal> {
        let (format, channels) = (weight_format(self.format)?, self.channels);
        // SAFETY: the caller vouches for the arrays.
        let (data, scales, bias) = unsafe {
            (
                slice("the weights' data", self.data.cast(), self.size)?,
                optional_slice("the weights' scales", self.scales, channels)?,
                optional_slice("the weights' bias", self.bias, channels)?,
            )
        };
        let describe = if self.transposed { Weights::transposed } else { Weights::new };
        let mut weights = describe(format, channels, self.depth, data)?;
        if self.row_size != 0 {
            weights = weights.with_stride(self.row_size)?;
        }
        if format.is_per_channel() || scales.is_some() {
            weights = weights.with_scales(given("the weights' scales", scales)?)?;
        }
        Ok(bias.map_or(Ok(weights), |bias| weights.with_bias(bias))?)
    }
}

/// The bytes that hold a row of `len` weights.
#[unsafe(no_mangle)]
pub extern "C" fn windrow_row_size(
    format: windrow_format,
    len: usize,
    size: Option<&mut usize>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || give_size("size", size, weight_format(format)?.row_bytes(len)))
}

/// Writes `len` weights as one row of `Q4_0`, `Q8_0` or a per-channel format.
///
/// Each weight's squared error counts as much as its `importance`, which must be positive. `scale`
/// gets the channel's scale in a per-channel format, and otherwise 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_quantize_row(
    cpu: windrow_cpu,
    format: windrow_format,
    values: *const f32,
    importance: *const f32,
    len: usize,
    row: *mut c_void,
    row_size: usize,
    scale: Option<&mut f32>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the processor and the arrays.
    guard(error, || unsafe {
        let (values, scale) = (slice("values", values, len)?, given("scale", scale)?);
        let importance = slice("importance", importance, len)?;
        let row = slice_mut("row", row.cast(), row_size)?;
        let kernel = Quantize::select(cpu::assume(cpu));
        *scale = kernel.run(weight_format(format)?, values, importance, row)?;
        Ok(())
    })
}

/// Writes the real weights of one channel. `len` must be their depth.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_dequantize_row(
    weights: Option<&windrow_weights>,
    channel: usize,
    values: *mut f32,
    len: usize,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the arrays.
    guard(error, || unsafe {
        let weights = given("weights", weights)?.borrow()?;
        Ok(weights.dequantize(channel, slice_mut("values", values, len)?)?)
    })
}

#[cfg(test)]
#[test]
fn every_format_has_a_code() {
    assert!(FORMATS.iter().map(|row| &row.1).eq(WeightFormat::ALL));
}
