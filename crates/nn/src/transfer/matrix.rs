//! A tensor as a matrix: its first axes make the rows, and the others the columns.

use windrow_core::{
    Cpu, DataType, Element, Error, Matrix, MatrixMut, Quantization, TensorView, TensorViewMut,
    Workspace,
};
use windrow_kernels::{Stores, Transfer};

/// Less than a vector of `f16` is loaded by way of a copy, so shorter rows are converted together.
pub(crate) const FEWEST_HALVES: usize = 16;

fn flat(shape: &[usize], row_axes: usize) -> [usize; 2] {
    let (rows, columns) = shape.split_at(row_axes);
    [rows, columns].map(|sizes| sizes.iter().product())
}

/// Whether `target` is written where it is.
pub(crate) fn is_one<T: Element>(target: &TensorViewMut<'_>, row_axes: usize) -> bool {
    !target.is_quantized() && target.as_view().merged::<T>(row_axes).is_some()
}

/// The bits of `source`, if it is `f16` that kernels should read where it is.
pub(crate) fn halves(source: TensorView<'_>, row_axes: usize) -> Option<Matrix<'_, u16>> {
    let source = Some(source).filter(|it| it.data_type() == DataType::F16)?;
    let bits = source.reinterpret(DataType::U16, Quantization::None).ok()?;
    bits.merged(row_axes).filter(|it| it.columns() >= FEWEST_HALVES)
}

/// Has `job` compute `target` from `source` where they are, if both are such [`halves`].
pub(crate) fn with_halves<R>(
    (source, read): (TensorView<'_>, usize),
    (target, written): (&mut TensorViewMut<'_>, usize),
    job: impl FnOnce(Matrix<'_, u16>, MatrixMut<'_, u16>) -> R,
) -> Option<R> {
    let values = halves(source, read).filter(|_| target.data_type() == DataType::F16)?;
    let mut bits = target.reborrow().reinterpret(DataType::U16, Quantization::None).ok()?;
    Some(job(values, bits.merged_mut(written)?))
}

/// Has `job` compute `target` from a `source` of its shape in `f32`, by way of `scratch` if need be.
pub(crate) fn map_floats(
    (cpu, stores): (Cpu, Stores),
    (source, target, row_axes): (TensorView<'_>, TensorViewMut<'_>, usize),
    mut scratch: Workspace<'_>,
    job: impl FnOnce(Matrix<'_, f32>, MatrixMut<'_, f32>, Stores) -> Result<(), Error>,
) -> Result<(), Error> {
    let len = source.elements();
    let (values, staging) = (read(cpu, source, row_axes, scratch.take(len)?)?, scratch.take(len)?);
    write_by((cpu, stores), target, row_axes, staging, |results, stores| {
        job(values, results, stores)
    })
}

/// [`map_floats`] for a job that is compiled for [`halves`] too, and takes those where they are.
macro_rules! map_reals {
    ($how:expr, $operands:expr, $scratch:expr, |$values:ident, $results:ident, $stores:ident| $job:expr) => {{
        use $crate::transfer::matrix::{map_floats, with_halves};
        let (how @ (_, $stores), (source, mut target, rows)) = ($how, $operands);
        with_halves((source, rows), (&mut target, rows), |$values, $results| $job).unwrap_or_else(
            || map_floats(how, (source, target, rows), $scratch, |$values, $results, $stores| $job),
        )
    }};
}
pub(crate) use map_reals;

/// The values of `source`: where they are if they can be, or else in `scratch`.
pub(crate) fn read<'a, T: Element>(
    cpu: Cpu,
    source: TensorView<'a>,
    row_axes: usize,
    scratch: &'a mut [T],
) -> Result<Matrix<'a, T>, Error> {
    if let Some(matrix) = source.merged(row_axes).filter(|_| !source.is_quantized()) {
        return Ok(matrix);
    }
    let [rows, columns] = flat(source.shape(), row_axes);
    Ok(Matrix::new(super::read(cpu, source, scratch)?, rows, columns)?)
}

/// Has `fill` write the values of `target`: in place, or by way of `scratch`.
pub(crate) fn write<T: Element>(
    cpu: Cpu,
    mut target: TensorViewMut<'_>,
    row_axes: usize,
    scratch: &mut [T],
    fill: impl FnOnce(MatrixMut<'_, T>) -> Result<(), Error>,
) -> Result<(), Error> {
    if !target.is_quantized()
        && let Some(matrix) = target.merged_mut(row_axes)
    {
        return fill(matrix);
    }
    let [rows, columns] = flat(target.shape(), row_axes);
    super::write(cpu, target, scratch, |values| fill(MatrixMut::new(values, rows, columns)?))
}

/// The same for a `fill` that can stream: it is told how to store.
pub(crate) fn write_by(
    (cpu, stores): (Cpu, Stores),
    target: TensorViewMut<'_>,
    row_axes: usize,
    scratch: &mut [f32],
    fill: impl FnOnce(MatrixMut<'_, f32>, Stores) -> Result<(), Error>,
) -> Result<(), Error> {
    let [own, copied] = match is_one::<f32>(&target, row_axes) {
        true => [stores, Stores::Cached],
        false => [Stores::Cached, stores],
    };
    write_with((cpu, copied), target, row_axes, scratch, |results| fill(results, own))
}

/// [`write`] for a part of an output that `stores` suit. Streams always go by way of `scratch`.
pub(crate) fn write_with(
    (cpu, stores): (Cpu, Stores),
    mut target: TensorViewMut<'_>,
    row_axes: usize,
    scratch: &mut [f32],
    fill: impl FnOnce(MatrixMut<'_, f32>) -> Result<(), Error>,
) -> Result<(), Error> {
    if stores == Stores::Cached {
        return write(cpu, target, row_axes, scratch, fill);
    }
    let [rows, columns] = flat(target.shape(), row_axes);
    fill(MatrixMut::new(scratch, rows, columns)?)?;
    let staged = TensorView::dense(scratch, *target.shape())?;
    super::copy_with(Transfer::select(cpu), &staged, &mut target, stores)
}
