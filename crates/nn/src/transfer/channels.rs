//! Copies between tensors of which one or both have a scale for each channel.

use windrow_core::{DataType, Error, Quantization, TensorView, TensorViewMut};
use windrow_kernels::{Plane, PlaneMut, Stores, Transfer};

use super::copy_with;

/// With fewer values in a channel, a call for each takes longer than they do.
const LONG: usize = 256;

/// The channels are the indices of an `axis`.
pub(super) fn copy(
    kernel: Transfer,
    source: &TensorView<'_>,
    target: &mut TensorViewMut<'_>,
    axis: usize,
    stores: Stores,
) -> Result<(), Error> {
    use DataType::*;
    let channels = source.shape()[axis];
    let has_long_runs = target.strides()[axis].unsigned_abs() >= LONG;
    let (method, meaning) = match (source.data_type(), target.data_type()) {
        (F32 | F16 | Bf16, U8 | I8 | U16 | I16) => {
            (Transfer::quantize as Method, target.quantization())
        }
        (U8 | I8 | U16 | I16, F32 | F16 | Bf16) => {
            (Transfer::dequantize as Method, source.quantization())
        }
        _ => (Transfer::quantize as Method, Quantization::None),
    };
    let (Quantization::PerChannel { scales, zero_points, .. }, false) = (meaning, has_long_runs)
    else {
        return (0..channels).try_for_each(|channel| {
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
    let (source, data_type) =
        (source.reinterpret(source.data_type(), Quantization::None)?, target.data_type());
    let mut target = target.reborrow().reinterpret(data_type, Quantization::None)?;
    target
        .zip_planes([&source, &scales, &zero_points], &|from, to| method(&kernel, from, to, stores))
}

type Method =
    fn(&Transfer, [Plane<'_>; 3], PlaneMut<'_>, Stores) -> Result<(), windrow_kernels::Error>;
