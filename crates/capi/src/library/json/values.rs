//! Numbers, texts and lists.

use serde_json::Value;
use windrow::core::{MAX_RANK, PerAxis};

use super::{FromJson, Misfit};

macro_rules! scalars {
    ($($($type:ty),+: $kind:literal, $expected:expr, $read:expr;)*) => {$($(
        impl FromJson for $type {
            fn read(value: &Value) -> Result<Self, Misfit> {
                let read: fn(&Value) -> Option<Self> = $read;
                read(value).ok_or_else(|| Misfit::expected(value, $expected))
            }

            #[cfg(test)]
            fn kind() -> String {
                $kind.into()
            }
        }
    )+)*};
}

scalars! {
    bool: "bool", "true or false", Value::as_bool;
    String: "text", "a text", |value| value.as_str().map(Into::into);
    f32, f64: "number", "a number", |value| number(value).map(|number| number as Self);
    u32, u64, usize: "count", format_args!("a whole number from 0 to {}", Self::MAX),
        |value| value.as_number()?.as_u128()?.try_into().ok();
    isize: "integer", "a whole number", |value| value.as_i64()?.try_into().ok();
}

/// JSON has no way of its own to write what is not finite.
fn number(value: &Value) -> Option<f64> {
    match value.as_str() {
        Some("inf") => Some(f64::INFINITY),
        Some("-inf") => Some(f64::NEG_INFINITY),
        Some("nan") => Some(f64::NAN),
        _ => value.as_f64(),
    }
}

fn item<T: FromJson>((index, value): (usize, &Value)) -> Result<T, Misfit> {
    T::read(value).map_err(|misfit| misfit.within(format_args!("[{index}]")))
}

impl<T: FromJson> FromJson for Option<T> {
    fn read(value: &Value) -> Result<Self, Misfit> {
        (!value.is_null()).then(|| T::read(value)).transpose()
    }

    #[cfg(test)]
    fn kind() -> String {
        format!("{} or null", T::kind())
    }
}

impl<T: FromJson> FromJson for Vec<T> {
    fn read(value: &Value) -> Result<Self, Misfit> {
        let items = value.as_array().ok_or_else(|| Misfit::expected(value, "a list"))?;
        items.iter().enumerate().map(item).collect()
    }

    #[cfg(test)]
    fn kind() -> String {
        format!("[{}, …]", T::kind())
    }
}

impl<T: FromJson + Copy + Default> FromJson for PerAxis<T> {
    fn read(value: &Value) -> Result<Self, Misfit> {
        Self::collect(Vec::read(value)?)
            .map_err(|_| Misfit::expected(value, format_args!("a list of at most {MAX_RANK}")))
    }

    #[cfg(test)]
    fn kind() -> String {
        Vec::<T>::kind()
    }
}

impl<T: FromJson, const N: usize> FromJson for [T; N] {
    fn read(value: &Value) -> Result<Self, Misfit> {
        Vec::read(value)?
            .try_into()
            .map_err(|_| Misfit::expected(value, format_args!("a list of {N}")))
    }

    #[cfg(test)]
    fn kind() -> String {
        format!("[{N} × {}]", T::kind())
    }
}

impl<A: FromJson, B: FromJson> FromJson for (A, B) {
    fn read(value: &Value) -> Result<Self, Misfit> {
        match value.as_array().map(Vec::as_slice) {
            Some([first, second]) => Ok((item((0, first))?, item((1, second))?)),
            _ => Err(Misfit::expected(value, "a list of 2")),
        }
    }

    #[cfg(test)]
    fn kind() -> String {
        format!("[{}, {}]", A::kind(), B::kind())
    }
}
