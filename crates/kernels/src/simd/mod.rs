//! The small vector vocabulary in which every kernel is written once.
//!
//! A back end is a zero-sized proof that the processor has its instructions. Vectors can only be
//! made through one, so they are proofs too, and all that is done with them is safe code.
//!
//! Everything here and in the generic kernels is `#[inline(always)]`: an instruction is only
//! available to code that has been inlined into [`Backend::enter`].

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
pub(crate) mod math;
#[cfg(target_arch = "aarch64")]
pub(crate) mod neon;
pub(crate) mod pieces;
mod portable;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(crate) mod twice;

use core::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Shl, Shr, Sub};

pub(crate) use portable::Portable;
#[cfg(target_arch = "x86_64")]
pub(crate) use {
    avx2::Avx2,
    avx512::{Avx512, Avx512Vnni},
};

use crate::Isa;

/// The most lanes that any back end has.
pub(crate) const MAX_LANES: usize = 16;

/// The side of the squares in which elements of any size are transposed.
pub(crate) const SQUARE_BYTES: usize = 16;
type Bytes = [u8; SQUARE_BYTES];

/// The bytes that are looked up in a table at once.
pub(crate) const TRANSLATED_BYTES: usize = 32;
type Translated = [u8; TRANSLATED_BYTES];

/// Takes a value to the lowest byte of `round(value) + zero_point`, within a range of codes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Coding {
    /// The range less the zero point.
    limits: [f32; 2],
    zero_point: i32,
    /// What takes the least value to zero, in both halves of a word. And its code, in each byte.
    #[cfg(target_arch = "x86_64")]
    shifts: [i32; 2],
}

impl Coding {
    /// The `range` has at most 256 codes.
    pub(crate) fn new(zero_point: i16, range: [i16; 2]) -> Self {
        Self {
            limits: range.map(|code| f32::from(code) - f32::from(zero_point)),
            zero_point: zero_point.into(),
            #[cfg(target_arch = "x86_64")]
            shifts: [
                i32::from(zero_point.wrapping_sub(range[0]) as u16).wrapping_mul(0x1_0001),
                i32::from_ne_bytes([range[0] as u8; 4]),
            ],
        }
    }
}

pub(crate) trait Backend: Copy {
    const ISA: Isa;
    /// The vectors that come with this instruction set.
    type Simd: Simd;

    /// # Safety
    /// The processor must have [`Self::ISA`].
    unsafe fn assume() -> Self;

    /// A back end that this one builds on.
    #[inline(always)]
    fn base<B: Backend>(self) -> B {
        const { assert!(Self::ISA.includes(B::ISA)) };
        // SAFETY: `self` proves its instruction set, which includes that of `B`.
        unsafe { B::assume() }
    }

    #[inline(always)]
    fn simd(self) -> Self::Simd {
        self.base()
    }

    /// Calls `body` in a function of its own that is compiled for this instruction set.
    fn enter<R>(self, body: impl FnOnce() -> R) -> R;
}

/// Vectors of 32-bit lanes. Loads and stores use the start of their slice, and panic if it is short.
pub(crate) trait Simd: Backend {
    const LANES: usize;
    const REGISTERS: usize;
    /// Whether partial loads and stores are about as fast as whole ones.
    const HAS_MASKS: bool = false;
    /// Whether [`entries`](Self::entries) is one instruction.
    const HAS_TABLES: bool = false;
    /// Whether [`Floats::rough_inverse_sqrt`] is within 2⁻¹⁴.
    const HAS_FINE_ROOTS: bool = false;
    type F32: Floats<Bits = Self::I32>;
    type I32: Words<Floats = Self::F32>;

    fn splat(self, value: f32) -> Self::F32;
    fn splat_i32(self, value: i32) -> Self::I32;
    fn load(self, values: &[f32]) -> Self::F32;
    fn load_i32(self, bytes: &[u8]) -> Self::I32;
    fn load_u8(self, bytes: &[u8]) -> Self::I32;
    fn load_i8(self, bytes: &[u8]) -> Self::I32;
    fn load_i16(self, bytes: &[u8]) -> Self::I32;
    fn load_u16(self, bytes: &[u8]) -> Self::I32;
    fn load_f16(self, bytes: &[u8]) -> Self::F32;

    /// `x` less the nearest whole number. Below −127 it may be any number from −½ to ½.
    #[inline(always)]
    fn fraction(self, x: Self::F32) -> Self::F32 {
        let (x, shifter) = (x.max(self.splat(-127.0)), self.splat(math::SHIFTER));
        x - (x + shifter - shifter)
    }

    /// `value × 2ⁿ`, where `n` is the whole number nearest to `x`, up to 128. Zero if it is below −126.
    #[inline(always)]
    fn scale(self, value: Self::F32, x: Self::F32) -> Self::F32 {
        let shifted = x.max(self.splat(-127.0)) + self.splat(math::SHIFTER);
        value * (shifted.to_bits() << 23).as_f32_bits()
    }

    /// `1 + 2ˣ`, the divisor of a sigmoid.
    #[inline(always)]
    fn one_plus_exp2(self, x: Self::F32) -> Self::F32 {
        self.splat(1.0) + math::exp2(self, x)
    }

    /// Loads values 0, 2, 4 and so on. The slice may end with the last of them.
    #[inline(always)]
    fn load_every_other(self, values: &[f32]) -> Self::F32 {
        self.load(&every_other::<Self, _>(values))
    }

    /// Loads as many lanes as there are values, and fills the others with `padding`.
    #[inline(always)]
    fn load_partial(self, values: &[f32], padding: f32) -> Self::F32 {
        if values.len() >= Self::LANES {
            return self.load(values);
        }
        let mut lanes = [padding; MAX_LANES];
        lanes[..values.len()].copy_from_slice(values);
        self.load(&lanes)
    }

    /// Stores as many lanes as there is room for.
    #[inline(always)]
    fn store_partial(self, vector: Self::F32, values: &mut [f32]) {
        if values.len() >= Self::LANES {
            return vector.store(values);
        }
        let mut lanes = [0.0; MAX_LANES];
        vector.store(&mut lanes);
        values.copy_from_slice(&lanes[..values.len()]);
    }

    /// Up to a square's side of `bytes`, followed by zeros.
    #[inline(always)]
    fn load_some_bytes(self, bytes: &[u8]) -> Bytes {
        let mut padded = [0; SQUARE_BYTES];
        padded[..bytes.len()].copy_from_slice(bytes);
        padded
    }

    /// Fills `target` from the start of `bytes`, which are at most those of one vector.
    #[inline(always)]
    fn store_some_bytes(self, bytes: &[u8], target: &mut [u8]) {
        target.copy_from_slice(&bytes[..target.len()]);
    }

    /// The entries of `table` that the low five bits of each lane name.
    #[inline(always)]
    fn entries(self, table: &[f32; 32], places: Self::I32) -> Self::F32 {
        let mut lanes = [0.0; MAX_LANES];
        places.as_f32_bits().store(&mut lanes);
        self.load(&lanes.map(|lane| table[lane.to_bits() as usize % 32]))
    }

    /// Stores the lowest byte of each lane of four vectors.
    #[inline(always)]
    fn store_low_bytes(self, vectors: [Self::I32; 4], bytes: &mut [u8]) {
        for index in 0..4 {
            (vectors[index] & self.splat_i32(0xff)).store_u8(&mut bytes[index * Self::LANES..]);
        }
    }

    /// Stores the codes of four vectors, which have no NaN.
    #[inline(always)]
    fn store_codes(self, values: [Self::F32; 4], coding: Coding, bytes: &mut [u8]) {
        let (mut codes, [least, most]) = ([self.splat_i32(coding.zero_point); 4], coding.limits);
        for (code, value) in codes.iter_mut().zip(values) {
            *code = *code + value.max(self.splat(least)).min(self.splat(most)).round();
        }
        self.store_low_bytes(codes, bytes);
    }

    /// Stores past the caches, if the processor can.
    ///
    /// Nothing may touch those bytes again, and the kernel may not return, before `end_streams`.
    ///
    /// # Safety
    /// `target` must have room for the bytes. Both it and their number are multiples of 16.
    #[inline(always)]
    unsafe fn stream_bytes(self, bytes: &[u8], target: *mut u8) {
        // SAFETY: the caller says so.
        unsafe { target.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) }
    }

    /// Brings a table into the form that [`translate`](Self::translate) takes.
    #[inline(always)]
    fn arrange_table(self, table: &[u8; 256]) -> [u8; 256] {
        *table
    }

    /// Replaces each byte with its entry.
    #[inline(always)]
    fn translate(self, arranged: &[u8; 256], bytes: Translated) -> Translated {
        bytes.map(|byte| arranged[usize::from(byte)])
    }

    /// Waits until all that was streamed has arrived.
    #[inline(always)]
    fn end_streams(self) {}

    /// The elements of both, `SIZE` bytes each, in turn.
    #[inline(always)]
    fn interleave<const SIZE: usize>(self, left: Bytes, right: Bytes) -> [Bytes; 2] {
        let mut both = [[0; SQUARE_BYTES]; 2];
        for (at, element) in both.as_flattened_mut().chunks_exact_mut(SIZE).enumerate() {
            element.copy_from_slice(&[&left, &right][at % 2][at / 2 * SIZE..][..SIZE]);
        }
        both
    }
}

/// Values 0, 2, 4 and so on, for each lane of `S`.
#[inline(always)]
pub(crate) fn every_other<S: Simd, T: Copy + Default>(values: &[T]) -> [T; MAX_LANES] {
    let (values, mut lanes) = (&values[..2 * S::LANES - 1], [T::default(); MAX_LANES]);
    for lane in 0..S::LANES {
        lanes[lane] = values[2 * lane];
    }
    lanes
}

/// The bound of families whose loops are long chains, and which get `Twice` the narrow vectors.
pub(crate) use Simd as Wide;

pub(crate) trait Floats:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    type Bits;

    /// `self × factor + addend`, fused where the processor can.
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    /// The smaller of each pair. A NaN in `self` stays.
    fn min(self, other: Self) -> Self;
    /// The larger of each pair. A NaN in `self` stays.
    fn max(self, other: Self) -> Self;
    /// Rounds to the nearest integer, ties to even. Meaningful below 2²².
    fn round(self) -> Self::Bits;
    /// Rounds towards zero. Meaningful below 2³¹, and saturates downwards.
    fn truncate(self) -> Self::Bits;
    fn sqrt(self) -> Self;
    /// 1 ÷ √x within 2⁻¹¹ of it, for a normal and positive `x`.
    fn rough_inverse_sqrt(self) -> Self;
    /// All ones in the lanes where it holds. It never holds for NaN.
    fn less(self, other: Self) -> Self::Bits;
    /// As for [`less`](Self::less).
    fn equal(self, other: Self) -> Self::Bits;
    fn to_bits(self) -> Self::Bits;
    /// Exchanges lanes 0 and 1, 2 and 3, and so on.
    fn swap_pairs(self) -> Self;
    /// The even lanes of both, and their odd lanes. Those of `self` come first.
    fn unzip(self, other: Self) -> [Self; 2];
    /// Gives each lane the one that its entry of `lanes` names, which must exist.
    fn shuffle(self, lanes: Self::Bits) -> Self;
    fn sum(self) -> f32;
    fn largest(self) -> f32;
    fn store(self, values: &mut [f32]);
    fn store_f16(self, bytes: &mut [u8]);
}

/// Wrapping 32-bit integers. `>>` shifts zeros in.
pub(crate) trait Words:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + BitXor<Output = Self>
    + Shl<usize, Output = Self>
    + Shr<usize, Output = Self>
{
    type Floats;

    fn shr_signed(self, count: usize) -> Self;
    fn max(self, other: Self) -> Self;
    /// `yes` in the lanes that are all ones, and `no` in those that are zero.
    fn choose(self, yes: Self::Floats, no: Self::Floats) -> Self::Floats;
    /// Replaces each byte, which must be below 16, with its entry in `table`.
    fn look_up(self, table: &[i8; 16]) -> Self;
    fn to_f32(self) -> Self::Floats;
    fn as_f32_bits(self) -> Self::Floats;
    fn sum(self) -> i32;
    fn largest(self) -> i32;
    /// Stores two bytes per lane. The lanes must be in the range of `i16`.
    fn store_i16(self, bytes: &mut [u8]);
    /// Stores one byte per lane. The lanes must be in 0…255.
    fn store_u8(self, bytes: &mut [u8]);
    /// Stores one byte per lane. The lanes must be in −128…127.
    fn store_i8(self, bytes: &mut [u8]);
}

/// What the four bytes in a lane of weights mean.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Codes {
    /// Unsigned numbers of so many bits, at most six.
    Unsigned(usize),
    /// Unsigned numbers of so many bits, at most six, less half of their range.
    Centred(usize),
    /// Signed bytes.
    Signed,
}

/// Four consecutive int8 activations, each in −127…127.
pub(crate) type Quad = [u8; 4];

/// Exact int8 dot products, four deep in every lane.
pub(crate) trait Dot: Backend {
    /// Rows that are worked on together, to hide the latency of the instruction.
    const ROWS: usize;
    /// Vectors of channels that are worked on together. Their codes take eight registers each.
    const VECTORS: usize = <Self::Simd as Simd>::REGISTERS / 16;

    /// How many quads one call of [`add_products`](Self::add_products) takes at most.
    #[inline(always)]
    fn run_len(_codes: Codes) -> usize {
        1
    }

    /// `Some(n)` if `add_products` sees every weight 2ⁿ too high, which the caller must cancel.
    #[inline(always)]
    fn excess(codes: Codes) -> Option<usize> {
        if let Codes::Centred(bits) = codes { Some(bits - 1) } else { None }
    }

    /// Adds to each lane of `sum` the products of its weights with the quads.
    fn add_products(
        self,
        codes: Codes,
        sum: I32<Self>,
        weights: &[I32<Self>],
        quads: &[Quad],
    ) -> I32<Self>;

    /// The same for several rows.
    #[inline(always)]
    fn add_strip<const ROWS: usize>(
        self,
        codes: Codes,
        sums: &mut [I32<Self>; ROWS],
        weights: &[I32<Self>],
        rows: [&[Quad]; ROWS],
    ) {
        for row in 0..ROWS {
            sums[row] = self.add_products(codes, sums[row], weights, rows[row]);
        }
    }
}

/// Sums of products of `f16`: in `f16` where the processor can, and otherwise in `f32`.
pub(crate) trait Halves: Backend {
    /// The lanes in a vector.
    const WIDTH: usize;
    type Vector: Copy;
    /// One number, in the form in which a vector is multiplied by it.
    type Factor: Copy + Default;

    fn load_halves(self, bytes: &[u8]) -> Self::Vector;
    /// `factors` must have room for whole vectors.
    fn to_factors(self, halves: &[u16], factors: &mut [Self::Factor]);
    fn add_product(
        self,
        sum: Self::Vector,
        halves: Self::Vector,
        factor: Self::Factor,
    ) -> Self::Vector;
    fn add_to(self, sum: Self::Vector, totals: &mut [f32]);
}

impl<S: Simd> Halves for S {
    const WIDTH: usize = S::LANES;
    type Vector = S::F32;
    type Factor = f32;

    #[inline(always)]
    fn load_halves(self, bytes: &[u8]) -> S::F32 {
        self.load_f16(bytes)
    }

    #[inline(always)]
    fn to_factors(self, halves: &[u16], factors: &mut [f32]) {
        for (halves, factors) in halves.chunks(S::LANES).zip(factors.chunks_exact_mut(S::LANES)) {
            let mut bytes = [[0; 2]; MAX_LANES];
            bytes.iter_mut().zip(halves).for_each(|(bytes, half)| *bytes = half.to_le_bytes());
            self.load_f16(bytes.as_flattened()).store(factors);
        }
    }

    #[inline(always)]
    fn add_product(self, sum: S::F32, halves: S::F32, factor: f32) -> S::F32 {
        halves.mul_add(self.splat(factor), sum)
    }

    #[inline(always)]
    fn add_to(self, sum: S::F32, totals: &mut [f32]) {
        (sum + self.load(totals)).store(totals);
    }
}

pub(crate) type I32<D> = <<D as Backend>::Simd as Simd>::I32;
pub(crate) type F32<D> = <<D as Backend>::Simd as Simd>::F32;

/// Repeats a block for each listed value: where registers are at stake, unrolling is not left to
/// the compiler's judgement.
macro_rules! unroll {
    ($index:ident in [$($value:literal),*] $body:block) => {
        $({
            let $index: usize = $value;
            $body
        })*
    };
}
pub(crate) use unroll;

/// Implements `Backend` for a type that holds no data.
macro_rules! backend {
    ($type:ident, $simd:ident, $features:literal) => {
        impl Backend for $type {
            const ISA: Isa = Isa::$type;
            type Simd = $simd;

            #[inline(always)]
            unsafe fn assume() -> Self {
                Self(())
            }

            #[inline(always)]
            fn enter<R>(self, body: impl FnOnce() -> R) -> R {
                #[target_feature(enable = $features)]
                #[inline(never)]
                fn with_features<R>(body: impl FnOnce() -> R) -> R {
                    body()
                }
                // SAFETY: `self` proves the features.
                unsafe { with_features(body) }
            }
        }
    };
}

/// Defines methods whose bodies are intrinsics.
///
/// A body may use the instructions that its `self` proves, and may touch memory only through a
/// slice that it has cut to the size of the access.
macro_rules! intrinsics {
    ($($(#[$doc:meta])* $(pub($scope:tt))? fn $name:ident $(<const $constant:ident: $type:ty>)?
        ($($arguments:tt)*) $(-> $result:ty)? $body:block)*) => {$(
        $(#[$doc])*
        #[inline(always)]
        $(pub($scope))? fn $name$(<const $constant: $type>)?($($arguments)*) $(-> $result)? {
            // SAFETY: `self` proves the instructions, and the slices have been cut to size.
            unsafe { $body }
        }
    )*};
}

/// Implements binary operators on a vector type, one intrinsic each.
macro_rules! operators {
    ($type:ident: $($operator:ident::$method:ident = $intrinsic:ident),*) => {$(
        impl core::ops::$operator for $type {
            type Output = Self;
            intrinsics! { fn $method(self, other: Self) -> Self { Self($intrinsic(self.0, other.0)) } }
        }
    )*};
    ($type:ident by $splat:ident: $($operator:ident::$method:ident = $intrinsic:ident),*) => {$(
        impl core::ops::$operator<usize> for $type {
            type Output = Self;
            intrinsics! {
                fn $method(self, count: usize) -> Self { Self($intrinsic(self.0, $splat(count as i32))) }
            }
        }
    )*};
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
use {backend, intrinsics, operators};
