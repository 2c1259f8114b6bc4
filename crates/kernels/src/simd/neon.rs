//! Four lanes on Neon, and the extensions that work on the same registers.

use core::arch::aarch64::*;
use core::arch::asm;
use core::mem::transmute;

use super::{
    Backend, Bytes, Codes, Dot, Floats, Halves, Quad, Simd, Translated, Words, backend, intrinsics,
    operators,
};
use crate::Isa;

macro_rules! backends {
    ($($type:ident = $features:literal),* $(,)?) => {$(
        #[derive(Clone, Copy)]
        pub(crate) struct $type(());
        backend!($type, Neon, $features);
    )*};
}

// The compiler is never told of SVE or SME: they appear in whole loops of assembly only.
backends! {
    Neon = "neon",
    Fp16 = "neon,fp16",
    Dotprod = "neon,dotprod",
    Bf16 = "neon,bf16",
    I8mm = "neon,dotprod,i8mm",
    Sve = "neon",
    Sve2 = "neon",
    Sme2 = "neon",
}

#[derive(Clone, Copy)]
pub(crate) struct F32x4(float32x4_t);
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct I32x4(int32x4_t);

/// A vector in memory.
#[repr(C, align(16))]
pub(crate) struct Splat(pub(crate) [f32; 4]);

operators!(F32x4: Add::add = vaddq_f32, Sub::sub = vsubq_f32);
operators!(F32x4: Mul::mul = vmulq_f32, Div::div = vdivq_f32);
operators!(I32x4: Add::add = vaddq_s32, Sub::sub = vsubq_s32, Mul::mul = vmulq_s32);
operators!(I32x4: BitAnd::bitand = vandq_s32, BitOr::bitor = vorrq_s32, BitXor::bitxor = veorq_s32);
operators!(I32x4 by vdupq_n_s32: Shl::shl = vshlq_s32, Shr::shr = shift_zeros_in);

#[inline]
#[target_feature(enable = "neon")]
fn shift_zeros_in(words: int32x4_t, counts: int32x4_t) -> int32x4_t {
    vreinterpretq_s32_u32(vshlq_u32(vreinterpretq_u32_s32(words), vnegq_s32(counts)))
}

impl Simd for Neon {
    const LANES: usize = 4;
    const REGISTERS: usize = 32;
    type F32 = F32x4;
    type I32 = I32x4;

    #[inline(always)]
    fn load_f16(self, bytes: &[u8]) -> F32x4 {
        self.load_low(bytes).widen_f16()
    }

    intrinsics! {
        fn translate(self, arranged: &[u8; 256], bytes: Translated) -> Translated {
            let mut indices = transmute::<Translated, [uint8x16_t; 2]>(bytes);
            let mut found = [vdupq_n_u8(0); 2];
            for quarter in arranged.as_chunks::<64>().0 {
                let entries = vld1q_u8_x4(quarter.as_ptr());
                for half in 0..2 {
                    // An index beyond the quarter finds zero.
                    found[half] = vorrq_u8(found[half], vqtbl4q_u8(entries, indices[half]));
                    indices[half] = vsubq_u8(indices[half], vdupq_n_u8(64));
                }
            }
            transmute::<[uint8x16_t; 2], Translated>(found)
        }
        fn interleave<const SIZE: usize>(self, left: Bytes, right: Bytes) -> [Bytes; 2] {
            macro_rules! zip {
                ($vector:ty, $low:ident, $high:ident) => {{
                    let [left, right] = transmute::<[Bytes; 2], [$vector; 2]>([left, right]);
                    transmute::<[$vector; 2], [Bytes; 2]>([$low(left, right), $high(left, right)])
                }};
            }
            match SIZE {
                1 => zip!(uint8x16_t, vzip1q_u8, vzip2q_u8),
                2 => zip!(uint16x8_t, vzip1q_u16, vzip2q_u16),
                4 => zip!(uint32x4_t, vzip1q_u32, vzip2q_u32),
                _ => zip!(uint64x2_t, vzip1q_u64, vzip2q_u64),
            }
        }
        fn splat(self, value: f32) -> F32x4 { F32x4(vdupq_n_f32(value)) }
        fn splat_i32(self, value: i32) -> I32x4 { I32x4(vdupq_n_s32(value)) }
        fn load(self, values: &[f32]) -> F32x4 { F32x4(vld1q_f32(values[..4].as_ptr())) }
        fn load_i32(self, bytes: &[u8]) -> I32x4 {
            I32x4(bytes[..16].as_ptr().cast::<int32x4_t>().read_unaligned())
        }
        fn load_u8(self, bytes: &[u8]) -> I32x4 {
            let four = vreinterpret_u8_u32(vdup_n_u32(bytes[..4].as_ptr().cast::<u32>().read_unaligned()));
            I32x4(vreinterpretq_s32_u32(vmovl_u16(vget_low_u16(vmovl_u8(four)))))
        }
        fn load_i8(self, bytes: &[u8]) -> I32x4 {
            let four = vreinterpret_s8_u32(vdup_n_u32(bytes[..4].as_ptr().cast::<u32>().read_unaligned()));
            I32x4(vmovl_s16(vget_low_s16(vmovl_s8(four))))
        }
        fn load_i16(self, bytes: &[u8]) -> I32x4 {
            I32x4(vmovl_s16(bytes[..8].as_ptr().cast::<int16x4_t>().read_unaligned()))
        }
        fn load_u16(self, bytes: &[u8]) -> I32x4 {
            let shorts = bytes[..8].as_ptr().cast::<uint16x4_t>().read_unaligned();
            I32x4(vreinterpretq_s32_u32(vmovl_u16(shorts)))
        }
    }
}

impl Floats for F32x4 {
    type Bits = I32x4;

    intrinsics! {
        fn mul_add(self, factor: Self, addend: Self) -> Self {
            Self(vfmaq_f32(addend.0, self.0, factor.0))
        }
        fn min(self, other: Self) -> Self { Self(vminq_f32(self.0, other.0)) }
        fn max(self, other: Self) -> Self { Self(vmaxq_f32(self.0, other.0)) }
        fn round(self) -> I32x4 { I32x4(vcvtnq_s32_f32(self.0)) }
        fn truncate(self) -> I32x4 { I32x4(vcvtq_s32_f32(self.0)) }
        fn sqrt(self) -> Self { Self(vsqrtq_f32(self.0)) }
        fn rough_inverse_sqrt(self) -> Self {
            let root = vrsqrteq_f32(self.0);
            Self(vmulq_f32(root, vrsqrtsq_f32(vmulq_f32(self.0, root), root)))
        }
        fn less(self, other: Self) -> I32x4 { I32x4(vreinterpretq_s32_u32(vcltq_f32(self.0, other.0))) }
        fn equal(self, other: Self) -> I32x4 { I32x4(vreinterpretq_s32_u32(vceqq_f32(self.0, other.0))) }
        fn to_bits(self) -> I32x4 { I32x4(vreinterpretq_s32_f32(self.0)) }
        fn swap_pairs(self) -> Self { Self(vrev64q_f32(self.0)) }
        fn unzip(self, other: Self) -> [Self; 2] {
            [Self(vuzp1q_f32(self.0, other.0)), Self(vuzp2q_f32(self.0, other.0))]
        }
        fn shuffle(self, lanes: I32x4) -> Self {
            let bytes = vreinterpretq_u8_s32(vmlaq_n_s32(vdupq_n_s32(0x0302_0100), lanes.0, 0x0404_0404));
            Self(vreinterpretq_f32_u8(vqtbl1q_u8(vreinterpretq_u8_f32(self.0), bytes)))
        }
        fn sum(self) -> f32 { vaddvq_f32(self.0) }
        fn largest(self) -> f32 { vmaxvq_f32(self.0) }
        fn store(self, values: &mut [f32]) { vst1q_f32(values[..4].as_mut_ptr(), self.0) }
        fn store_f16(self, bytes: &mut [u8]) {
            let halves: uint8x8_t;
            asm!("fcvtn {:v}.4h, {:v}.4s", lateout(vreg) halves, in(vreg) self.0,
                options(pure, nomem, nostack));
            vst1_u8(bytes[..8].as_mut_ptr(), halves)
        }
    }
}

impl Words for I32x4 {
    type Floats = F32x4;

    #[inline(always)]
    fn store_u8(self, bytes: &mut [u8]) {
        self.store_i8(bytes);
    }

    intrinsics! {
        fn shr_signed(self, count: usize) -> Self { Self(vshlq_s32(self.0, vdupq_n_s32(-(count as i32)))) }
        fn max(self, other: Self) -> Self { Self(vmaxq_s32(self.0, other.0)) }
        fn choose(self, yes: F32x4, no: F32x4) -> F32x4 {
            F32x4(vbslq_f32(vreinterpretq_u32_s32(self.0), yes.0, no.0))
        }
        fn look_up(self, table: &[i8; 16]) -> Self {
            let entries = vqtbl1q_s8(vld1q_s8(table.as_ptr()), vreinterpretq_u8_s32(self.0));
            Self(vreinterpretq_s32_s8(entries))
        }
        fn to_f32(self) -> F32x4 { F32x4(vcvtq_f32_s32(self.0)) }
        fn as_f32_bits(self) -> F32x4 { F32x4(vreinterpretq_f32_s32(self.0)) }
        fn sum(self) -> i32 { vaddvq_s32(self.0) }
        fn largest(self) -> i32 { vmaxvq_s32(self.0) }
        fn store_i16(self, bytes: &mut [u8]) {
            vst1_u8(bytes[..8].as_mut_ptr(), vreinterpret_u8_s16(vmovn_s32(self.0)))
        }
        fn store_i8(self, bytes: &mut [u8]) {
            let shorts = vreinterpret_s8_s16(vmovn_s32(self.0));
            let word = vget_lane_u32::<0>(vreinterpret_u32_s8(vuzp1_s8(shorts, shorts)));
            bytes[..4].copy_from_slice(&word.to_le_bytes())
        }
    }
}

impl I32x4 {
    intrinsics! {
        pub(crate) fn store(self, bytes: &mut [u8]) {
            vst1q_s8(bytes[..16].as_mut_ptr().cast(), vreinterpretq_s8_s32(self.0))
        }
        /// The lanes of both vectors in turn.
        pub(crate) fn zip(self, other: Self) -> [Self; 2] {
            [Self(vzip1q_s32(self.0, other.0)), Self(vzip2q_s32(self.0, other.0))]
        }
        /// The low halves of both vectors, and their high halves. Doing it twice undoes it.
        pub(crate) fn zip_halves(self, other: Self) -> [Self; 2] {
            let (left, right) = (vreinterpretq_s64_s32(self.0), vreinterpretq_s64_s32(other.0));
            let (low, high) = (vzip1q_s64(left, right), vzip2q_s64(left, right));
            [Self(vreinterpretq_s32_s64(low)), Self(vreinterpretq_s32_s64(high))]
        }
        /// The four `f16` in the low half.
        pub(crate) fn widen_f16(self) -> F32x4 {
            let floats;
            asm!("fcvtl {:v}.4s, {:v}.4h", lateout(vreg) floats, in(vreg) self.0,
                options(pure, nomem, nostack));
            F32x4(floats)
        }
        pub(crate) fn with_high_half_of(self, other: Self) -> Self {
            Self(vcombine_s32(vget_low_s32(self.0), vget_high_s32(other.0)))
        }
        /// The same vector, computed by this point among the instructions of `accumulators!`.
        pub(crate) fn pinned(self) -> Self {
            let mut words = self.0;
            asm!("/* {:v} */", inout(vreg) words, options(nomem, nostack, preserves_flags));
            Self(words)
        }
    }
}

/// Defines methods that work on each of the 16 bytes.
macro_rules! bytewise {
    ($($(#[$doc:meta])* $name:ident$(<$count:ident>)?($($argument:ident: $type:ty)?) = |$bytes:ident| $body:expr;)*) => {
        impl I32x4 {
            intrinsics! {$(
                $(#[$doc])*
                pub(crate) fn $name$(<const $count: i32>)?(self $(, $argument: $type)?) -> Self {
                    let $bytes = vreinterpretq_u8_s32(self.0);
                    Self(vreinterpretq_s32_u8($body))
                }
            )*}
        }
    };
}

bytewise! {
    shl_bytes<N>() = |bytes| vshlq_n_u8::<N>(bytes);
    shr_bytes<N>() = |bytes| vshrq_n_u8::<N>(bytes);
    mask_bytes(mask: u8) = |bytes| vandq_u8(bytes, vdupq_n_u8(mask));
    sub_bytes(amount: u8) = |bytes| vsubq_u8(bytes, vdupq_n_u8(amount));
    /// Keeps the top `N` bits, and puts the top bits of `other` below them.
    insert_below<N>(other: Self) = |bytes| vsriq_n_u8::<N>(bytes, vreinterpretq_u8_s32(other.0));
    /// Keeps the bottom `N` bits, and puts the bottom bits of `other` above them.
    insert_above<N>(other: Self) = |bytes| vsliq_n_u8::<N>(bytes, vreinterpretq_u8_s32(other.0));
}

impl Neon {
    intrinsics! {
        /// Eight bytes, and zeros above them.
        pub(crate) fn load_low(self, bytes: &[u8]) -> I32x4 {
            I32x4(vreinterpretq_s32_u8(vcombine_u8(vld1_u8(bytes[..8].as_ptr()), vdup_n_u8(0))))
        }
        /// Adds to `sum` the four `i16` in the low half of `shorts`, times `factor`.
        pub(crate) fn add_short_products(self, sum: I32x4, shorts: I32x4, factor: i16) -> I32x4 {
            I32x4(vmlal_n_s16(sum.0, vget_low_s16(vreinterpretq_s16_s32(shorts.0)), factor))
        }
        /// Eight bytes, in both halves.
        pub(crate) fn load_twice(self, bytes: &[u8]) -> I32x4 {
            let half = vld1_u8(bytes[..8].as_ptr());
            I32x4(vreinterpretq_s32_u8(vcombine_u8(half, half)))
        }
        /// Loads a constant anew at each call. That leaves the vector pipes free, which copying it
        /// from a register would not.
        pub(crate) fn reload(self, constant: &Splat) -> I32x4 {
            I32x4(core::ptr::from_ref(constant).cast::<int32x4_t>().read_volatile())
        }
    }
}

impl Sve {
    intrinsics! {
        /// The 32-bit lanes in a scalable vector.
        pub(crate) fn lanes(self) -> usize {
            let lanes;
            asm!(".arch_extension sve", "cntw {}", out(reg) lanes,
                options(nomem, nostack, preserves_flags));
            lanes
        }
    }
}

/// Defines methods that each add to `sum` with one instruction. Few have a stable intrinsic.
///
/// They are not marked pure, so the compiler keeps them in the order in which they are written.
/// Left to itself it would start more work at once than there are registers for.
macro_rules! accumulators {
    ($($(#[$doc:meta])* $backend:ident::$name:ident$(<$lane:ident>)? =
        $feature:literal, $class:ident, $instruction:literal;)*) => {$(
        impl $backend {
            $(#[$doc])*
            #[inline(always)]
            pub(crate) fn $name$(<const $lane: usize>)?(self, sum: I32x4, left: I32x4, right: I32x4) -> I32x4 {
                #[inline]
                #[target_feature(enable = $feature)]
                fn with_feature$(<const $lane: usize>)?(mut sum: I32x4, left: I32x4, right: I32x4) -> I32x4 {
                    // SAFETY: the instruction touches these registers only.
                    unsafe {
                        asm!($instruction, inout(vreg) sum.0, in(vreg) left.0, in($class) right.0,
                            $(const $lane,)? options(nomem, nostack));
                    }
                    sum
                }
                // SAFETY: `self` proves the feature.
                unsafe { with_feature$(::<$lane>)?(sum, left, right) }
            }
        }
    )*};
}

accumulators! {
    /// Multiplies four `f32` by one lane of `right`.
    Neon::fmla<LANE> = "neon", vreg, "fmla {:v}.4s, {:v}.4s, {:v}.s[{}]";
    /// Multiplies the four bytes in each lane of `left` by those in one lane of `right`.
    Dotprod::sdot<LANE> = "neon,dotprod", vreg, "sdot {:v}.4s, {:v}.16b, {:v}.4b[{}]";
    /// Multiplies two rows of eight bytes by two columns. The sums are row by row.
    I8mm::smmla = "neon,i8mm", vreg, "smmla {:v}.4s, {:v}.16b, {:v}.16b";
    /// The same for rows and columns of four `bf16`, and `f32` sums.
    Bf16::bfmmla = "neon,bf16", vreg, "bfmmla {:v}.4s, {:v}.8h, {:v}.8h";
    /// Multiplies eight `f16` by the first of `right`.
    Fp16::fmla = "neon,fp16", vreg_low16, "fmla {:v}.8h, {:v}.8h, {:v}.h[0]";
}

impl Halves for Fp16 {
    const WIDTH: usize = 8;
    type Vector = I32x4;
    type Factor = u16;

    #[inline(always)]
    fn load_halves(self, bytes: &[u8]) -> I32x4 {
        self.simd().load_i32(bytes)
    }

    intrinsics! {
        fn add_product(self, sum: I32x4, halves: I32x4, factor: u16) -> I32x4 {
            let zero = vdupq_n_u16(0);
            self.fmla(sum, halves, I32x4(vreinterpretq_s32_u16(vsetq_lane_u16::<0>(factor, zero))))
        }
    }

    #[inline(always)]
    fn to_factors(self, halves: &[u16], factors: &mut [u16]) {
        factors[..halves.len()].copy_from_slice(halves);
    }

    #[inline(always)]
    fn add_to(self, sum: I32x4, totals: &mut [f32]) {
        for (half, totals) in [sum, sum.zip_halves(sum)[1]].into_iter().zip(totals.chunks_mut(4)) {
            (half.widen_f16() + self.simd().load(totals)).store(totals);
        }
    }
}

impl Dot for Neon {
    const ROWS: usize = 1;
    /// The activations take eight registers too.
    const VECTORS: usize = 1;

    #[inline(always)]
    fn run_len(_: Codes) -> usize {
        8
    }

    intrinsics! {
        fn add_products(self, codes: Codes, sum: I32x4, weights: &[I32x4], quads: &[Quad]) -> I32x4 {
            // As many products as can be summed in 16 bits.
            let run = match codes {
                Codes::Unsigned(bits) | Codes::Centred(bits) => 256 >> bits,
                Codes::Signed => 2,
            };
            let (mut low, mut high) = (vdupq_n_s16(0), vdupq_n_s16(0));
            let (mut low_sums, mut high_sums) = (vdupq_n_s32(0), vdupq_n_s32(0));
            for index in 0..weights.len() {
                let weight = vreinterpretq_s8_s32(weights[index].0);
                let quad = vreinterpretq_s8_s32(vdupq_n_s32(i32::from_le_bytes(quads[index])));
                low = vmlal_s8(low, vget_low_s8(weight), vget_low_s8(quad));
                high = vmlal_high_s8(high, weight, quad);
                if (index + 1) % run == 0 || index + 1 == weights.len() {
                    (low_sums, high_sums) = (vpadalq_s16(low_sums, low), vpadalq_s16(high_sums, high));
                    (low, high) = (vdupq_n_s16(0), vdupq_n_s16(0));
                }
            }
            sum + I32x4(vpaddq_s32(low_sums, high_sums))
        }
    }
}

impl Dot for Dotprod {
    const ROWS: usize = 2;
    const VECTORS: usize = 1;

    /// One load brings four quads.
    #[inline(always)]
    fn run_len(_: Codes) -> usize {
        4
    }

    #[inline(always)]
    fn add_products(self, _: Codes, sum: I32x4, weights: &[I32x4], quads: &[Quad]) -> I32x4 {
        let quads = self.simd().load_i32(quads.as_flattened());
        let sum = self.sdot::<1>(self.sdot::<0>(sum, weights[0], quads), weights[1], quads);
        self.sdot::<3>(self.sdot::<2>(sum, weights[2], quads), weights[3], quads)
    }
}
