//! Vectors that are two of a back end's.
//!
//! An exponential is one long chain of dependent instructions, and a processor cannot see far enough
//! ahead to overlap those of several vectors. Here two chains take turns, which halves the time.

use core::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Shl, Shr, Sub};

use super::{Backend, Bytes, Floats, MAX_LANES, Simd, Translated, Words};
use crate::Isa;

#[derive(Clone, Copy)]
pub(crate) struct Twice<S>(S);

/// The first lanes and the last, of vectors of `LANES` each.
#[derive(Clone, Copy)]
pub(crate) struct Pair<V, const LANES: usize>(V, V);

macro_rules! operators {
    ($($operator:ident::$method:ident),*; by count: $($shift:ident::$by:ident),*) => {
        $(impl<V: $operator<Output = V>, const LANES: usize> $operator for Pair<V, LANES> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0), self.1.$method(other.1))
            }
        })*
        $(impl<V: $shift<usize, Output = V>, const LANES: usize> $shift<usize> for Pair<V, LANES> {
            type Output = Self;

            #[inline(always)]
            fn $by(self, count: usize) -> Self {
                Self(self.0.$by(count), self.1.$by(count))
            }
        })*
    };
}

operators!(
    Add::add, Sub::sub, Mul::mul, Div::div, BitAnd::bitand, BitOr::bitor, BitXor::bitxor;
    by count: Shl::shl, Shr::shr
);

/// Methods that work on each half. Arguments before a `;` are pairs, and the others are shared.
macro_rules! each_half {
    ($(fn $name:ident($($pair:ident: $kind:ty),* $(; $shared:ident: $type:ty)?) -> $result:ty;)*) => {$(
        #[inline(always)]
        fn $name(self $(, $pair: $kind)* $(, $shared: $type)?) -> $result {
            Pair(self.0.$name($($pair.0,)* $($shared)?), self.1.$name($($pair.1,)* $($shared)?))
        }
    )*};
}

/// Methods that store each half, with so many elements for a lane.
macro_rules! stores {
    ($(fn $name:ident($element:ty; $each:literal);)*) => {$(
        #[inline(always)]
        fn $name(self, target: &mut [$element]) {
            self.1.$name(&mut target[$each * LANES..]);
            self.0.$name(target);
        }
    )*};
}

impl<V: Floats<Bits: Words<Floats = V>>, const LANES: usize> Floats for Pair<V, LANES> {
    type Bits = Pair<V::Bits, LANES>;

    each_half! {
        fn mul_add(factor: Self, addend: Self) -> Self;
        fn min(other: Self) -> Self;
        fn max(other: Self) -> Self;
        fn round() -> Self::Bits;
        fn truncate() -> Self::Bits;
        fn sqrt() -> Self;
        fn rough_inverse_sqrt() -> Self;
        fn less(other: Self) -> Self::Bits;
        fn equal(other: Self) -> Self::Bits;
        fn to_bits() -> Self::Bits;
        fn swap_pairs() -> Self;
    }

    stores! {
        fn store(f32; 1);
        fn store_f16(u8; 2);
    }

    #[inline(always)]
    fn unzip(self, other: Self) -> [Self; 2] {
        let (first, last) = (self.0.unzip(self.1), other.0.unzip(other.1));
        [Self(first[0], last[0]), Self(first[1], last[1])]
    }

    #[inline(always)]
    fn shuffle(self, lanes: Self::Bits) -> Self {
        let half = |lanes: V::Bits| {
            // The bit that tells the halves apart becomes a mask, and is taken out of the number.
            let is_last = (lanes << (31 - LANES.ilog2() as usize)).shr_signed(31);
            let own = lanes << (32 - LANES.ilog2() as usize) >> (32 - LANES.ilog2() as usize);
            is_last.choose(self.1.shuffle(own), self.0.shuffle(own))
        };
        Self(half(lanes.0), half(lanes.1))
    }

    #[inline(always)]
    fn sum(self) -> f32 {
        (self.0 + self.1).sum()
    }

    #[inline(always)]
    fn largest(self) -> f32 {
        self.0.max(self.1).largest()
    }
}

impl<V: Words, const LANES: usize> Words for Pair<V, LANES> {
    type Floats = Pair<V::Floats, LANES>;

    each_half! {
        fn shr_signed(; count: usize) -> Self;
        fn max(other: Self) -> Self;
        fn choose(yes: Self::Floats, no: Self::Floats) -> Self::Floats;
        fn look_up(; table: &[i8; 16]) -> Self;
        fn to_f32() -> Self::Floats;
        fn as_f32_bits() -> Self::Floats;
    }

    stores! {
        fn store_i16(u8; 2);
        fn store_u8(u8; 1);
        fn store_i8(u8; 1);
    }

    #[inline(always)]
    fn sum(self) -> i32 {
        (self.0 + self.1).sum()
    }

    #[inline(always)]
    fn largest(self) -> i32 {
        self.0.max(self.1).largest()
    }
}

macro_rules! twice {
    ($backend:ty) => {
        twice!($backend, { <$backend as Simd>::LANES });
    };
    ($backend:ty, $lanes:tt) => {
        impl Backend for Twice<$backend> {
            const ISA: Isa = <$backend>::ISA;
            type Simd = Self;

            #[inline(always)]
            unsafe fn assume() -> Self {
                // SAFETY: it is the same instruction set, for which the caller vouches.
                Self(unsafe { <$backend>::assume() })
            }

            #[inline(always)]
            fn enter<R>(self, body: impl FnOnce() -> R) -> R {
                self.0.enter(body)
            }
        }

        impl Simd for Twice<$backend> {
            const LANES: usize = 2 * $lanes;
            const REGISTERS: usize = <$backend>::REGISTERS / 2;
            type F32 = Pair<<$backend as Simd>::F32, $lanes>;
            type I32 = Pair<<$backend as Simd>::I32, $lanes>;

            twice! { @loads $lanes:
                load(f32; 1) -> F32, load_f16(u8; 2) -> F32, load_i32(u8; 4) -> I32,
                load_u8(u8; 1) -> I32, load_i8(u8; 1) -> I32, load_i16(u8; 2) -> I32,
                load_u16(u8; 2) -> I32
            }

            twice! { @same
                fn arrange_table(table: &[u8; 256]) -> [u8; 256];
                fn translate(arranged: &[u8; 256], bytes: Translated) -> Translated;
                fn end_streams() -> ();
            }

            #[inline(always)]
            fn splat(self, value: f32) -> Self::F32 {
                const { assert!(Self::LANES <= MAX_LANES) };
                Pair(self.0.splat(value), self.0.splat(value))
            }

            #[inline(always)]
            fn splat_i32(self, value: i32) -> Self::I32 {
                Pair(self.0.splat_i32(value), self.0.splat_i32(value))
            }

            #[inline(always)]
            unsafe fn stream_bytes(self, bytes: &[u8], target: *mut u8) {
                // SAFETY: the caller makes the same promises.
                unsafe { self.0.stream_bytes(bytes, target) }
            }

            #[inline(always)]
            fn interleave<const SIZE: usize>(self, left: Bytes, right: Bytes) -> [Bytes; 2] {
                self.0.interleave::<SIZE>(left, right)
            }
        }
    };
    (@loads $lanes:tt: $($name:ident($element:ty; $each:literal) -> $vector:ident),*) => {$(
        #[inline(always)]
        fn $name(self, source: &[$element]) -> Self::$vector {
            Pair(self.0.$name(source), self.0.$name(&source[$each * $lanes..]))
        }
    )*};
    (@same $(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        #[inline(always)]
        fn $name(self $(, $argument: $type)*) -> $result {
            self.0.$name($($argument),*)
        }
    )*};
}

#[cfg(target_arch = "x86_64")]
twice!(super::Avx2);
#[cfg(target_arch = "aarch64")]
twice!(super::neon::Neon);
