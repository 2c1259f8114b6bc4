//! Copies between tensors of which one or both have a scale for each channel.

use windrow_core::{DataType, Error, Quantization, TensorView, TensorViewMut};
use windrow_kernels::{Stores, Transfer};

use super::{converts_in_vectors, copy_with};

/// With fewer values of a channel in a row, a call for each channel takes longer than they do.
const LONG: usize = 256;
/// The channels whose zero points become floats together.
const BATCH: usize = 1024;

/// The channels are the indices of an `axis`.
pub(super) fn copy(
    kernel: Transfer,
    source: &TensorView<'_>,
    target: &mut TensorViewMut<'_>,
    axis: usize,
    stores: Stores,
) -> Result<(), Error> {
    let (from, to) = (source.data_type(), target.data_type());
    let (codes, floats) = if from.is_float() { (target.info(), from) } else { (source.info(), to) };
    let is_narrow = codes.data_type().size() <= 2 && converts_in_vectors(source, target);
    let needs_no_stage = floats == DataType::F32 && codes.data_type().size() == 1;
    let is_short = target.strides()[axis].unsigned_abs() < LONG;
    let suits = floats.is_float() && is_narrow && (needs_no_stage || is_short);
    let (Quantization::PerChannel { scales, zero_points, .. }, true) =
        (codes.quantization(), suits)
    else {
        return (0..source.shape()[axis]).try_for_each(|channel| {
            let mut target = target.reborrow().select(axis, channel)?;
            copy_with(kernel, &source.select(axis, channel)?, &mut target, stores)
        });
    };

    let source = source.reinterpret(from, Quantization::None)?;
    let mut target = target.reborrow().reinterpret(to, Quantization::None)?;
    let method = if from.is_float() { Transfer::quantize } else { Transfer::dequantize };
    (0..).step_by(BATCH).zip(scales.chunks(BATCH)).try_for_each(|(first, scales)| {
        let (channels, mut zeros) = (first..first + scales.len(), [0.0; BATCH]);
        let zero_points = zero_points.get(channels.clone()).unwrap_or_default();
        zeros.iter_mut().zip(zero_points).for_each(|(zero, &point)| *zero = point as f32);
        let source = source.narrow(axis, channels.clone())?;
        let own = source.shape().map(|at, size| if at == axis { size } else { 1 });
        let spread = |terms| TensorView::dense(terms, own)?.broadcast(source.shape());
        let terms = [&source, &spread(scales)?, &spread(&zeros[..scales.len()])?];
        let mut target = target.reborrow().narrow(axis, channels)?;
        target.zip_planes(terms, &|sources, target| method(&kernel, sources, target, stores))
    })
}
