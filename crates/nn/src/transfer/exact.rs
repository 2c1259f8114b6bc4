//! The conversions that `f32` cannot carry, in plain loops.

use std::ops::Range;

use windrow_core::{DataType, Error, TensorView, TensorViewMut, Window};

use crate::number::{Number, with_number};

/// How a value becomes a plain integer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Narrowing {
    /// As a code does: it is rounded to the nearest even, and saturates.
    Nearest,
    /// As by Rust's `as`: a float is cut towards zero and saturates, and an integer wraps.
    Cast,
}

const BLOCK: usize = 64;

/// A part of the lane at an index.
type Span<'a> = (&'a [usize], Range<usize>);

/// The tensors have one shape, and one scale each.
pub(crate) fn convert(
    source: TensorView<'_>,
    target: TensorViewMut<'_>,
    narrowing: Narrowing,
) -> Result<(), Error> {
    let order = target.memory_order();
    let (source, mut target) = (source.permute(&order)?, target.permute(&order)?);
    let (from, to) = (source.data_type(), target.data_type());
    let [(from_scale, from_zero), (to_scale, to_zero)] =
        [source.quantization(), target.quantization()]
            .map(|quantization| quantization.of_channel(0))
            .map(|(scale, zero_point)| (f64::from(scale), f64::from(zero_point)));
    let whole = !from.is_float() && !source.is_quantized() && !target.is_quantized();
    let rounds = target.is_quantized() || narrowing == Narrowing::Nearest;
    let range = to.integer_range().filter(|_| rounds);

    let is_cast = !source.is_quantized() && range.is_none();
    if is_cast && cast_slices(&source, &mut target) {
        return Ok(());
    }

    let (mut integers, mut reals) = ([0; BLOCK], [0.0; BLOCK]);
    let (&len, outer) = source.shape().split_last().unwrap_or((&1, &[]));
    for index in Window::over(outer, &[1; windrow_core::MAX_RANK][..outer.len()])?.indices() {
        for start in (0..len).step_by(BLOCK) {
            let span: Span<'_> = (&index, start..len.min(start + BLOCK));
            let (integers, reals) = (&mut integers[..span.1.len()], &mut reals[..span.1.len()]);
            if whole {
                with_number!(from, T => read(&source, &span, integers, T::to_integer))?;
                if from == DataType::Bool || to == DataType::Bool {
                    integers.iter_mut().for_each(|x| *x = (*x != 0).into());
                } else if let Some((least, greatest)) = range {
                    integers.iter_mut().for_each(|x| *x = (*x).clamp(least, greatest));
                }
                with_number!(to, T => write(&mut target, &span, integers, T::from_integer))?;
                continue;
            }
            with_number!(from, T => read(&source, &span, reals, T::to_real))?;
            if source.is_quantized() {
                reals.iter_mut().for_each(|x| *x = (*x - from_zero) * from_scale);
            }
            if from == DataType::Bool || to == DataType::Bool {
                reals.iter_mut().for_each(|x| *x = (*x != 0.0).into());
            }
            if range.is_some() {
                let steps =
                    |x: f64| if x.is_nan() { 0.0 } else { (x / to_scale).round_ties_even() };
                reals.iter_mut().for_each(|x| *x = steps(*x) + to_zero);
            }
            with_number!(to, T => write(&mut target, &span, reals, T::from_real))?;
        }
    }
    Ok(())
}

/// Does the commonest casts without a stage, if both are slices, and says whether it has.
fn cast_slices(source: &TensorView<'_>, target: &mut TensorViewMut<'_>) -> bool {
    macro_rules! pairs {
        ($($from:ident: $($to:ident),*;)*) => {$(
            if let Some(values) = source.as_slice::<$from>() {
                $(if let Some(results) = target.as_slice_mut::<$to>() {
                    results.iter_mut().zip(values).for_each(|(result, &value)| *result = value as $to);
                    return true;
                })*
            }
        )*};
    }
    pairs! {
        f32: f64, i64;
        f64: f32;
        i32: i64;
        i64: f32, i32;
    }
    false
}

fn read<T: Number, Wide>(
    source: &TensorView<'_>,
    (index, range): &Span<'_>,
    values: &mut [Wide],
    widen: impl Fn(T) -> Wide,
) -> Result<(), Error> {
    let lane = source.lane(index)?;
    values.iter_mut().zip(range.clone()).for_each(|(value, at)| *value = widen(lane.get(at)));
    Ok(())
}

fn write<T: Number, Wide: Copy>(
    target: &mut TensorViewMut<'_>,
    (index, range): &Span<'_>,
    values: &[Wide],
    narrow: impl Fn(Wide) -> T,
) -> Result<(), Error> {
    let mut lane = target.lane_mut(index)?;
    values.iter().zip(range.clone()).for_each(|(&value, at)| lane.set(at, narrow(value)));
    Ok(())
}
