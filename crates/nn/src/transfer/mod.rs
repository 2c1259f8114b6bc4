//! Copies between tensors of any types and strides. Only those in [`shared`] use other threads.
//!
//! This is how an operator supports every type and layout with one inner loop: it works in place on
//! what suits its kernel, and has the rest brought to and from its scratch, a cache-sized piece at
//! a time.

mod channels;
pub(crate) mod exact;
pub(crate) mod matrix;
pub(crate) mod shared;
pub(crate) mod table;

use windrow_core::{Cpu, DataType, Element, Error, TensorInfo, TensorView, TensorViewMut};
use windrow_kernels::{Stores, Transfer};

use crate::operator::expect;
use exact::Narrowing;

/// Gives `target` the values of `source`, which has its shape.
///
/// Bits are kept if the type and the quantisation are the same. Otherwise values go through `f32`,
/// unless it cannot carry them. Integers are rounded to the nearest even and saturate, and NaN
/// becomes the zero point.
#[inline]
pub(crate) fn copy(
    cpu: Cpu,
    source: TensorView<'_>,
    mut target: TensorViewMut<'_>,
) -> Result<(), Error> {
    copy_with(Transfer::select(cpu), &source, &mut target, Stores::Cached)
}

/// [`copy`], with a choice of `stores`.
pub(crate) fn copy_with(
    kernel: Transfer,
    source: &TensorView<'_>,
    target: &mut TensorViewMut<'_>,
    stores: Stores,
) -> Result<(), Error> {
    if source.shape() != target.shape() {
        return expect::shape("the target of a copy", target, source.shape());
    }
    if !same_meaning(source, target) {
        let axis = source.quantization().channel_axis().or(target.quantization().channel_axis());
        if let Some(axis) = axis {
            return channels::copy(kernel, source, target, axis, stores);
        } else if !converts_in_vectors(source, target) {
            return exact::convert(*source, target.reborrow(), Narrowing::Nearest);
        }
    }
    target.zip_planes([source], &|[source], target| kernel.run(source, target, stores))
}

/// What suits the results that make up `output`.
pub(crate) fn stores_for(output: &TensorInfo<'_>) -> Stores {
    Stores::for_output(output.elements() * output.data_type().size())
}

/// Whether the same bits stand for the same values in both.
pub(crate) fn same_meaning(left: &TensorInfo<'_>, right: &TensorInfo<'_>) -> bool {
    left.data_type() == right.data_type() && left.quantization() == right.quantization()
}

/// Whether each element is a byte, and all have one meaning.
pub(crate) fn is_bytes(info: &TensorInfo<'_>) -> bool {
    info.data_type().size() == 1 && info.quantization().channel_axis().is_none()
}

/// Whether both are `f32` or both `f16`, without gaps and in one order, so that their tiles need no
/// stage.
pub(crate) fn are_dense_floats(input: &TensorInfo<'_>, output: &TensorInfo<'_>) -> bool {
    let (dense, data_type) = (input.ordered_like(input), input.data_type());
    let is_alike =
        |it: &TensorInfo<'_>| it.data_type() == data_type && it.strides() == dense.strides();
    matches!(data_type, DataType::F32 | DataType::F16) && is_alike(input) && is_alike(output)
}

fn converts_in_vectors(source: &TensorInfo<'_>, target: &TensorInfo<'_>) -> bool {
    use DataType::*;
    let narrow = |data_type| matches!(data_type, F32 | F16 | Bf16 | U8 | I8 | U16 | I16);
    match (source.data_type(), target.data_type()) {
        // Subtracting a zero point could overflow.
        (I32, F32) => source.quantization().of_channel(0).1 == 0,
        (from, to) => narrow(from) && narrow(to),
    }
}

/// The values of `source` in row-major order: where they are if they can be, or else in `scratch`.
pub(crate) fn read<'a, T: Element>(
    cpu: Cpu,
    source: TensorView<'a>,
    scratch: &'a mut [T],
) -> Result<&'a [T], Error> {
    if let Some(values) = source.as_slice().filter(|_| !source.is_quantized()) {
        return Ok(values);
    }
    copy(
        cpu,
        source,
        TensorViewMut::new(scratch, TensorInfo::new(T::DATA_TYPE, *source.shape()))?,
    )?;
    Ok(&scratch[..source.elements()])
}

/// A copy of the values of `source` in row-major order, for `prepare` to keep.
pub(crate) fn to_vec<T: Element>(cpu: Cpu, source: TensorView<'_>) -> Result<Vec<T>, Error> {
    let (mut values, len) = (Vec::new(), source.elements());
    let too_large = |_| Error::OutOfMemory(len.saturating_mul(size_of::<T>()));
    values.try_reserve_exact(len).map_err(too_large)?;
    values.resize(len, T::zeroed());
    copy(cpu, source, TensorViewMut::dense(&mut values, *source.shape())?)?;
    Ok(values)
}

/// Has `fill` write the values of `target` in row-major order: in place, or by way of `scratch`.
pub(crate) fn write<T: Element>(
    cpu: Cpu,
    mut target: TensorViewMut<'_>,
    scratch: &mut [T],
    fill: impl FnOnce(&mut [T]) -> Result<(), Error>,
) -> Result<(), Error> {
    let (plain, shape) = (!target.is_quantized(), *target.shape());
    if let Some(values) = target.as_slice_mut().filter(|_| plain) {
        return fill(values);
    }
    windrow_kernels::check::at_least("the size of the scratch", scratch.len(), shape.elements())?;
    fill(&mut scratch[..shape.elements()])?;
    copy(cpu, TensorView::dense(scratch, shape)?, target)
}
