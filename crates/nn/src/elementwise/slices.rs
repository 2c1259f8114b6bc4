//! Loops in plain Rust over the values of a cell, for what no vector kernel covers.
//!
//! Each is compiled with its function, so the simple ones become vector loops all the same.

use windrow_core::{
    Cpu, DataType, Element, Error, Quantization, TensorView, TensorViewMut, Workspace,
};

use crate::transfer::{self, shared::Cell};

/// The values of `source` as `T`, in row-major order.
pub(super) fn read<'a, T: Element>(
    cpu: Cpu,
    mut source: TensorView<'a>,
    scratch: &mut Workspace<'a>,
) -> Result<&'a [T], Error> {
    if source.data_type() == DataType::Bool {
        source = source.reinterpret(DataType::U8, Quantization::None)?;
    }
    match source.as_slice().filter(|_| !source.is_quantized()) {
        Some(values) => Ok(values),
        None => transfer::read(cpu, source, scratch.take(source.elements())?),
    }
}

/// Has `fill` write the values of `target` as `T`, in row-major order.
pub(super) fn write<T: Element>(
    cpu: Cpu,
    mut target: TensorViewMut<'_>,
    scratch: &mut Workspace<'_>,
    fill: &dyn Fn(&mut [T]),
) -> Result<(), Error> {
    if target.data_type() == DataType::Bool {
        target = target.reinterpret(DataType::U8, Quantization::None)?;
    }
    let is_ready = !target.is_quantized() && target.as_slice_mut::<T>().is_some();
    let scratch = if is_ready { &mut [] } else { scratch.take(target.elements())? };
    transfer::write(cpu, target, scratch, |values| {
        fill(values);
        Ok(())
    })
}

/// Takes two buffers.
pub(super) fn map<T: Element, Out: Element>(
    cpu: Cpu,
    Cell { sources: [source], target, mut scratch, .. }: Cell<'_, 1>,
    function: impl Fn(T) -> Out,
) -> Result<(), Error> {
    let values = read(cpu, source, &mut scratch)?;
    write(cpu, target, &mut scratch, &|results| {
        results.iter_mut().zip(values).for_each(|(result, &x)| *result = function(x));
    })
}

/// Takes three buffers.
#[inline]
pub(super) fn zip<Left: Element, Right: Element, Out: Element>(
    cpu: Cpu,
    cell: Cell<'_, 2>,
    function: impl Fn(Left, Right) -> Out,
) -> Result<(), Error> {
    with_slices(cpu, cell, &|left, right, results| {
        for (result, (&a, &b)) in results.iter_mut().zip(left.iter().zip(right)) {
            *result = function(a, b);
        }
    })
}

/// The part of [`zip`] that is compiled only once for its types.
#[inline(never)]
fn with_slices<Left: Element, Right: Element, Out: Element>(
    cpu: Cpu,
    Cell { sources: [left, right], target, mut scratch, .. }: Cell<'_, 2>,
    body: &Body<'_, Left, Right, Out>,
) -> Result<(), Error> {
    let (left, right) = (read(cpu, left, &mut scratch)?, read(cpu, right, &mut scratch)?);
    write(cpu, target, &mut scratch, &|results| body(left, right, results))
}

type Body<'a, Left, Right, Out> = dyn Fn(&[Left], &[Right], &mut [Out]) + 'a;
