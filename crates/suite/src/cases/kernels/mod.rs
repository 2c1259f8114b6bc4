//! The micro-kernels, one family a file.

mod activate;
mod attention;
mod calculate;
mod dequantize;
mod gates;
mod gemm;
mod halves;
pub(super) mod matmul;
mod matmul_f16;
mod norm;
mod online_softmax;
mod peak;
pub(super) mod quantize;
mod requantize;
mod resample;
mod rope;
mod slide;
#[cfg(target_arch = "aarch64")]
mod sme_state;
mod softmax;
mod statistics;
mod transfer;
mod winograd;

use crate::registry::Registry;

pub(crate) fn register(registry: &mut Registry) {
    activate::register(registry);
    attention::register(registry);
    calculate::register(registry);
    dequantize::register(registry);
    gates::register(registry);
    gemm::register(registry);
    matmul::register(registry);
    matmul_f16::register(registry);
    norm::register(registry);
    online_softmax::register(registry);
    peak::register(registry);
    quantize::register(registry);
    requantize::register(registry);
    resample::register(registry);
    rope::register(registry);
    #[cfg(target_arch = "aarch64")]
    sme_state::register(registry);
    slide::register(registry);
    softmax::register(registry);
    statistics::register(registry);
    transfer::register(registry);
    winograd::register(registry);
}
