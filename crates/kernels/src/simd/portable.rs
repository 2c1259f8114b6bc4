//! Vectors as plain arrays, which the compiler maps to whatever the target always has.

use core::array::from_fn;
use core::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Shl, Shr, Sub};

use super::math::{inverse_sqrt, square_root};
use super::{Backend, Codes, Dot, Floats, Quad, Simd, Words};
use crate::Isa;
use crate::half::{f16_to_f32, f32_to_f16};

#[derive(Clone, Copy)]
pub(crate) struct Portable<const N: usize>;

#[derive(Clone, Copy)]
pub(crate) struct Lanes<T, const N: usize>(pub(crate) [T; N]);

impl<T: Copy, const N: usize> Lanes<T, N> {
    #[inline(always)]
    fn map<U>(self, function: impl Fn(T) -> U) -> Lanes<U, N> {
        Lanes(from_fn(|lane| function(self.0[lane])))
    }

    #[inline(always)]
    fn zip(self, other: Self, function: impl Fn(T, T) -> T) -> Self {
        Self(from_fn(|lane| function(self.0[lane], other.0[lane])))
    }

    #[inline(always)]
    fn read<const SIZE: usize>(bytes: &[u8], decode: impl Fn([u8; SIZE]) -> T) -> Self {
        let fields = &bytes.as_chunks().0[..N];
        Self(from_fn(|lane| decode(fields[lane])))
    }

    #[inline(always)]
    fn write<const SIZE: usize>(self, bytes: &mut [u8], encode: impl Fn(T) -> [u8; SIZE]) {
        bytes.as_chunks_mut().0[..N].copy_from_slice(&self.map(encode).0);
    }
}

macro_rules! operators {
    ($lane:ty: $($operator:ident::$method:ident = $scalar:ident),*) => {$(
        impl<const N: usize> $operator for Lanes<$lane, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, <$lane>::$scalar)
            }
        }
    )*};
}

operators!(f32: Add::add = add, Sub::sub = sub, Mul::mul = mul, Div::div = div);
operators!(i32: Add::add = wrapping_add, Sub::sub = wrapping_sub, Mul::mul = wrapping_mul);
operators!(i32: BitAnd::bitand = bitand, BitOr::bitor = bitor, BitXor::bitxor = bitxor);

macro_rules! inlined {
    ($($method:item)*) => { $(#[inline(always)] $method)* };
}

impl<const N: usize> Shl<usize> for Lanes<i32, N> {
    type Output = Self;
    inlined! { fn shl(self, count: usize) -> Self { self.map(|lane| lane << count) } }
}

impl<const N: usize> Shr<usize> for Lanes<i32, N> {
    type Output = Self;
    inlined! { fn shr(self, count: usize) -> Self { self.map(|lane| (lane as u32 >> count) as i32) } }
}

impl<const N: usize> Backend for Portable<N> {
    const ISA: Isa = Isa::Portable;
    type Simd = Self;

    unsafe fn assume() -> Self {
        Self
    }

    #[inline(never)]
    fn enter<R>(self, body: impl FnOnce() -> R) -> R {
        body()
    }
}

impl<const N: usize> Simd for Portable<N> {
    const LANES: usize = N;
    const REGISTERS: usize = 16;
    type F32 = Lanes<f32, N>;
    type I32 = Lanes<i32, N>;

    inlined! {
        fn splat(self, value: f32) -> Self::F32 { Lanes([value; N]) }
        fn splat_i32(self, value: i32) -> Self::I32 { Lanes([value; N]) }
        fn load(self, values: &[f32]) -> Self::F32 {
            let values = &values[..N];
            Lanes(from_fn(|lane| values[lane]))
        }
        fn load_i32(self, bytes: &[u8]) -> Self::I32 { Lanes::read(bytes, i32::from_le_bytes) }
        fn load_u8(self, bytes: &[u8]) -> Self::I32 { Lanes::read(bytes, u8::from_le_bytes).map(i32::from) }
        fn load_i8(self, bytes: &[u8]) -> Self::I32 { Lanes::read(bytes, i8::from_le_bytes).map(i32::from) }
        fn load_i16(self, bytes: &[u8]) -> Self::I32 {
            Lanes::read(bytes, i16::from_le_bytes).map(i32::from)
        }
        fn load_u16(self, bytes: &[u8]) -> Self::I32 {
            Lanes::read(bytes, u16::from_le_bytes).map(i32::from)
        }
        fn load_f16(self, bytes: &[u8]) -> Self::F32 {
            Lanes::read(bytes, u16::from_le_bytes).map(f16_to_f32)
        }
    }
}

impl<const N: usize> Floats for Lanes<f32, N> {
    type Bits = Lanes<i32, N>;

    inlined! {
        fn mul_add(self, factor: Self, addend: Self) -> Self { self * factor + addend }
        fn min(self, other: Self) -> Self { self.zip(other, |a, b| if b < a { b } else { a }) }
        fn max(self, other: Self) -> Self { self.zip(other, |a, b| if b > a { b } else { a }) }
        fn round(self) -> Self::Bits {
            // The last place of this number is 1, so adding to it rounds.
            let shifter = Lanes([(3 << 22) as f32; N]);
            (self + shifter).to_bits() - shifter.to_bits()
        }
        fn truncate(self) -> Self::Bits { self.map(|lane| lane as i32) }
        fn sqrt(self) -> Self { self.map(square_root) }
        fn rough_inverse_sqrt(self) -> Self { self.map(inverse_sqrt) }
        fn less(self, other: Self) -> Self::Bits { Lanes(from_fn(|at| -i32::from(self.0[at] < other.0[at]))) }
        fn equal(self, other: Self) -> Self::Bits { Lanes(from_fn(|at| -i32::from(self.0[at] == other.0[at]))) }
        fn to_bits(self) -> Self::Bits { self.map(|lane| lane.to_bits() as i32) }
        fn swap_pairs(self) -> Self { Self(from_fn(|lane| self.0[lane ^ 1])) }
        fn unzip(self, other: Self) -> [Self; 2] {
            [0, 1].map(|first| Self(from_fn(|lane| [self.0, other.0].as_flattened()[first + 2 * lane])))
        }
        fn shuffle(self, lanes: Self::Bits) -> Self { lanes.map(|lane| self.0[lane as usize % N]) }
        fn sum(self) -> f32 { self.0.into_iter().sum() }
        fn largest(self) -> f32 { self.0.into_iter().fold(f32::NEG_INFINITY, f32::max) }
        fn store(self, values: &mut [f32]) { values[..N].copy_from_slice(&self.0) }
        fn store_f16(self, bytes: &mut [u8]) { self.map(f32_to_f16).write(bytes, u16::to_le_bytes) }
    }
}

impl<const N: usize> Words for Lanes<i32, N> {
    type Floats = Lanes<f32, N>;

    inlined! {
        fn shr_signed(self, count: usize) -> Self { self.map(|lane| lane >> count) }
        fn max(self, other: Self) -> Self { self.zip(other, Ord::max) }
        fn choose(self, yes: Self::Floats, no: Self::Floats) -> Self::Floats {
            Lanes(from_fn(|lane| if self.0[lane] < 0 { yes.0[lane] } else { no.0[lane] }))
        }
        fn look_up(self, table: &[i8; 16]) -> Self {
            let entry = |index: u8| table[usize::from(index & 15)] as u8;
            self.map(|lane| i32::from_le_bytes(lane.to_le_bytes().map(entry)))
        }
        fn to_f32(self) -> Self::Floats { self.map(|lane| lane as f32) }
        fn as_f32_bits(self) -> Self::Floats { self.map(|lane| f32::from_bits(lane as u32)) }
        fn sum(self) -> i32 { self.0.into_iter().fold(0, i32::wrapping_add) }
        fn largest(self) -> i32 { self.0.into_iter().fold(i32::MIN, Ord::max) }
        fn store_i16(self, bytes: &mut [u8]) { self.write(bytes, |lane| (lane as i16).to_le_bytes()) }
        fn store_u8(self, bytes: &mut [u8]) { self.store_i8(bytes) }
        fn store_i8(self, bytes: &mut [u8]) { self.write(bytes, |lane| [lane as u8]) }
    }
}

impl<const N: usize> Dot for Portable<N> {
    const ROWS: usize = 1;

    inlined! {
        fn add_products(
            self,
            _: Codes,
            mut sum: Lanes<i32, N>,
            weights: &[Lanes<i32, N>],
            quads: &[Quad],
        ) -> Lanes<i32, N> {
            for (byte, activation) in quads[0].into_iter().enumerate() {
                let weight = (weights[0] << (24 - 8 * byte)).shr_signed(24);
                sum = sum + weight * self.splat_i32(i32::from(activation as i8));
            }
            sum
        }
    }
}
