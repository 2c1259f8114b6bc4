//! The types in which reductions compute.
//!
//! `f32` has vector kernels. The others are there to be exact, and go one value at a time.

use std::cmp::Ordering;
use std::ops::{Add, Div, Mul};

use windrow_core::{Cpu, Element, Error, Matrix};
use windrow_kernels::{Fold, Real, Reduce};

/// Evaluates `$body` with `$total` as the [`Total`] that holds the values of a tensor.
macro_rules! with_total {
    ($info:expr, $total:ident => $body:expr) => {{
        use windrow_core::DataType::{Bf16, F16, F32, F64, U64};
        let (data_type, is_quantized) = ($info.data_type(), $info.is_quantized());
        match data_type {
            _ if is_quantized || matches!(data_type, F32 | F16 | Bf16) => {
                type $total = f32;
                $body
            }
            F64 => {
                type $total = f64;
                $body
            }
            U64 => {
                type $total = u64;
                $body
            }
            _ => {
                type $total = i64;
                $body
            }
        }
    }};
}
pub(crate) use with_total;

/// Folds values `V` into totals `T`, as [`Total::fold`] does.
pub(crate) type Folder<V, T> =
    fn(Cpu, Fold, bool, Matrix<'_, V>, &[T], &mut [T]) -> Result<(), Error>;

/// Arithmetic that wraps if it is on integers.
pub(crate) trait Total: Element + PartialOrd {
    /// What folds the bits of `f16` into this type, if anything does.
    const FOLD_HALVES: Option<Folder<u16, Self>> = None;

    /// Integers drop the fraction and saturate, and take NaN as zero.
    fn from_f64(value: f64) -> Self;
    fn to_f64(self) -> f64;
    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    fn magnitude(self) -> Self;
    /// Integers round towards zero, and the mean of none is zero.
    fn mean(self, count: usize) -> Self;

    fn is_nan(self) -> bool {
        self.partial_cmp(&self).is_none()
    }

    /// NaN is greater than any number.
    fn order(self, other: Self) -> Ordering {
        self.partial_cmp(&other).unwrap_or_else(|| self.is_nan().cmp(&other.is_nan()))
    }

    fn identity(fold: Fold) -> Self {
        Self::from_f64(fold.identity().into())
    }

    /// Folds each row, or else each column, into its total. Only `f32` has centred squares.
    fn fold(
        _: Cpu,
        fold: Fold,
        along_rows: bool,
        values: Matrix<'_, Self>,
        centres: &[Self],
        totals: &mut [Self],
    ) -> Result<(), Error> {
        for row in 0..values.rows() {
            for (column, &x) in values.row(row).iter().enumerate() {
                let (line, index) = if along_rows { (row, column) } else { (column, row) };
                totals[line] = step(fold, totals[line], x, || centres[line], index);
            }
        }
        Ok(())
    }
}

#[inline(always)]
fn step<T: Total>(fold: Fold, total: T, x: T, centre: impl Fn() -> T, index: usize) -> T {
    let term = match fold {
        Fold::Magnitudes => x.magnitude(),
        Fold::Squares => x.times(x),
        Fold::Exponentials => T::from_f64((x.to_f64() - centre().to_f64()).exp()),
        Fold::FirstMatch | Fold::LastMatch if x == centre() || x.is_nan() => {
            T::from_f64(index as f64 + 1.0)
        }
        Fold::FirstMatch | Fold::LastMatch => return total,
        _ => x,
    };
    match fold.merger() {
        Fold::Product => total.times(term),
        Fold::Min if term < total || term.is_nan() => term,
        Fold::Max if term > total || term.is_nan() => term,
        Fold::Min | Fold::Max => total,
        _ => total.plus(term),
    }
}

macro_rules! total {
    ($type:ty: $plus:expr, $times:expr, $magnitude:expr, $mean:expr; $($rest:tt)*) => {
        impl Total for $type {
            fn from_f64(value: f64) -> Self { value as Self }
            fn to_f64(self) -> f64 { self as f64 }
            fn plus(self, other: Self) -> Self { $plus(self, other) }
            fn times(self, other: Self) -> Self { $times(self, other) }
            fn magnitude(self) -> Self { $magnitude(self) }
            fn mean(self, count: usize) -> Self { $mean(self, count as Self) }
            $($rest)*
        }
    };
}

total!(i64: i64::wrapping_add, i64::wrapping_mul, i64::wrapping_abs, |sum, n: i64| sum / n.max(1););
total!(u64: u64::wrapping_add, u64::wrapping_mul, u64::from, |sum, n: u64| sum / n.max(1););
total!(f64: Add::add, Mul::mul, f64::abs, Div::div;);
total!(f32: Add::add, Mul::mul, f32::abs, Div::div;
    const FOLD_HALVES: Option<Folder<u16, f32>> = Some(fold_reals);

    fn fold(
        cpu: Cpu,
        fold: Fold,
        along_rows: bool,
        values: Matrix<'_, f32>,
        centres: &[f32],
        totals: &mut [f32],
    ) -> Result<(), Error> {
        fold_reals(cpu, fold, along_rows, values, centres, totals)
    }
);

pub(super) fn fold_reals<V: Real>(
    cpu: Cpu,
    fold: Fold,
    along_rows: bool,
    values: Matrix<'_, V>,
    centres: &[f32],
    totals: &mut [f32],
) -> Result<(), Error> {
    let method = if along_rows { Reduce::rows } else { Reduce::columns };
    Ok(method(&Reduce::select(cpu), fold, values, centres, totals)?)
}
