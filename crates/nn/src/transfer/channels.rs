//! Copies between tensors of which one or both have a scale for each channel.

use windrow_core::{Error, Quantization, TensorView, TensorViewMut};
use windrow_kernels::{Stores, Transfer};

use super::{converts_in_vectors, copy_with};

/// With fewer values of a channel in a row, a call for each channel takes longer than they do.
const LONG: usize = 256;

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
    let suits = floats.is_float() && is_narrow && target.strides()[axis].unsigned_abs() < LONG;
    let (Quantization::PerChannel { scales, zero_points, .. }, true) =
        (codes.quantization(), suits)
    else {
        return (0..source.shape()[axis]).try_for_each(|channel| {
            let mut target = target.reborrow().select(axis, channel)?;
            copy_with(kernel, &source.select(axis, channel)?, &mut target, stores)
        });
    };

    let own = source.shape().map(|at, size| if at == axis { size } else { 1 });
    let zero_points = match zero_points {
        [] => super::shared::zero(),
        all => TensorView::dense(all, own),
    };
    let scales = TensorView::dense(scales, own)?.broadcast(source.shape())?;
    let zero_points = zero_points?.broadcast(source.shape())?;
    let source = source.reinterpret(from, Quantization::None)?;
    let mut target = target.reborrow().reinterpret(to, Quantization::None)?;
    let method = if from.is_float() { Transfer::quantize } else { Transfer::dequantize };
    target.zip_planes([&source, &scales, &zero_points], &|sources, target| {
        method(&kernel, sources, target, stores)
    })
}
