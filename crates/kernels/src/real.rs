//! The types that kernels compute on in `f32`, widening them as they load.

use core::slice;

use crate::half::{f16_to_f32, f32_to_f16};
use crate::simd::{Floats, MAX_LANES, Simd, every_other};

/// `f32`, or `u16` for the bits of an `f16`. Arithmetic is in `f32`, and results are rounded once.
#[allow(private_bounds, reason = "it is sealed")]
pub trait Real: Lanes {}

impl Real for f32 {}
impl Real for u16 {}

pub(crate) trait Lanes: Copy + Default + 'static {
    /// Which of a generic kernel's compiled forms is for this type.
    const FORM: usize;
    /// How many values ahead of its use a row is fetched.
    const AHEAD: usize = 2048 / size_of::<Self>();

    fn widen(self) -> f32;
    fn narrow(value: f32) -> Self;
    /// Loads as many lanes as there are values, and fills the others with `padding`.
    fn load<S: Simd>(simd: S, values: &[Self], padding: f32) -> S::F32;
    /// Stores as many lanes as there is room for.
    fn store<S: Simd>(simd: S, vector: S::F32, values: &mut [Self]);

    /// Loads values 0, 2, 4 and so on. The slice may end with the last of them.
    #[inline(always)]
    fn load_every_other<S: Simd>(simd: S, values: &[Self]) -> S::F32 {
        Self::load(simd, &every_other::<S, _>(values), 0.0)
    }
}

impl Lanes for f32 {
    const FORM: usize = 0;

    #[inline(always)]
    fn widen(self) -> f32 {
        self
    }

    #[inline(always)]
    fn narrow(value: f32) -> f32 {
        value
    }

    #[inline(always)]
    fn load<S: Simd>(simd: S, values: &[f32], padding: f32) -> S::F32 {
        simd.load_partial(values, padding)
    }

    #[inline(always)]
    fn store<S: Simd>(simd: S, vector: S::F32, values: &mut [f32]) {
        simd.store_partial(vector, values);
    }

    #[inline(always)]
    fn load_every_other<S: Simd>(simd: S, values: &[f32]) -> S::F32 {
        simd.load_every_other(values)
    }
}

impl Lanes for u16 {
    const FORM: usize = 1;

    #[inline(always)]
    fn widen(self) -> f32 {
        f16_to_f32(self)
    }

    #[inline(always)]
    fn narrow(value: f32) -> u16 {
        f32_to_f16(value)
    }

    #[inline(always)]
    fn load<S: Simd>(simd: S, values: &[u16], padding: f32) -> S::F32 {
        if let Some(whole) = values.get(..S::LANES) {
            return simd.load_f16(bytes_of(whole));
        }
        let mut lanes = [Self::narrow(padding); MAX_LANES];
        lanes[..values.len()].copy_from_slice(values);
        simd.load_f16(bytes_of(&lanes))
    }

    #[inline(always)]
    fn store<S: Simd>(_: S, vector: S::F32, values: &mut [u16]) {
        let mut bytes = [0; 2 * MAX_LANES];
        vector.store_f16(&mut bytes);
        let len = values.len().min(S::LANES);
        // SAFETY: both have room for `len` halves, and any bits are one.
        unsafe {
            values.as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(bytes.as_ptr(), 2 * len)
        }
    }
}

#[inline(always)]
pub(crate) fn bytes_of<T: Real>(values: &[T]) -> &[u8] {
    // SAFETY: neither type has padding.
    unsafe { slice::from_raw_parts(values.as_ptr().cast(), size_of_val(values)) }
}
