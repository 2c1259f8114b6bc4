//! Sixteen lanes on AVX-512, and dot products on VNNI.

use core::arch::x86_64::*;
use core::mem::transmute;

use super::math::{NEAR_EXP2, polynomial};
use super::{
    Avx2, Backend, Bytes, Codes, Dot, Floats, Quad, Simd, Translated, Words, backend, intrinsics,
    operators,
};
use crate::Isa;

#[derive(Clone, Copy)]
pub(crate) struct Avx512(());
#[derive(Clone, Copy)]
pub(crate) struct Avx512Vnni(());
#[derive(Clone, Copy)]
pub(crate) struct F32x16(__m512);
#[derive(Clone, Copy)]
pub(crate) struct I32x16(__m512i);

backend!(Avx512, Avx512, "avx2,fma,f16c,avx512f,avx512bw,avx512dq,avx512vl");
backend!(Avx512Vnni, Avx512, "avx2,fma,f16c,avx512f,avx512bw,avx512dq,avx512vl,avx512vnni");

operators!(F32x16: Add::add = _mm512_add_ps, Sub::sub = _mm512_sub_ps);
operators!(F32x16: Mul::mul = _mm512_mul_ps, Div::div = _mm512_div_ps);
operators!(I32x16: Add::add = _mm512_add_epi32, Sub::sub = _mm512_sub_epi32);
operators!(I32x16: Mul::mul = _mm512_mullo_epi32, BitAnd::bitand = _mm512_and_si512);
operators!(I32x16: BitOr::bitor = _mm512_or_si512, BitXor::bitxor = _mm512_xor_si512);
operators!(I32x16 by _mm512_set1_epi32: Shl::shl = _mm512_sllv_epi32, Shr::shr = _mm512_srlv_epi32);

/// Selects the lanes that a slice of `len` values has.
#[inline(always)]
fn first_lanes(len: usize) -> __mmask16 {
    ((1u32 << len.min(16)) - 1) as __mmask16
}

impl Simd for Avx512 {
    const LANES: usize = 16;
    const REGISTERS: usize = 32;
    const HAS_MASKS: bool = true;
    const HAS_TABLES: bool = true;
    const HAS_FINE_ROOTS: bool = true;
    type F32 = F32x16;
    type I32 = I32x16;

    #[inline(always)]
    unsafe fn stream_bytes(self, bytes: &[u8], target: *mut u8) {
        // SAFETY: the caller promises the room, and the alignment that is not tested here.
        unsafe {
            if bytes.len().is_multiple_of(64) && target.addr().is_multiple_of(64) {
                for (index, line) in bytes.chunks_exact(64).enumerate() {
                    _mm512_stream_si512(target.add(64 * index).cast(), self.load_i32(line).0);
                }
            } else {
                self.base::<Avx2>().stream_bytes(bytes, target);
            }
        }
    }

    #[inline(always)]
    fn end_streams(self) {
        self.base::<Avx2>().end_streams();
    }

    #[inline(always)]
    fn interleave<const SIZE: usize>(self, left: Bytes, right: Bytes) -> [Bytes; 2] {
        self.base::<Avx2>().interleave::<SIZE>(left, right)
    }

    intrinsics! {
        fn splat(self, value: f32) -> F32x16 { F32x16(_mm512_set1_ps(value)) }
        fn splat_i32(self, value: i32) -> I32x16 { I32x16(_mm512_set1_epi32(value)) }
        fn load(self, values: &[f32]) -> F32x16 { F32x16(_mm512_loadu_ps(values[..16].as_ptr())) }
        fn load_every_other(self, values: &[f32]) -> F32x16 {
            let lanes = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 17, 19, 21, 23, 25, 27, 29, 31);
            F32x16(_mm512_permutex2var_ps(self.load(&values[..31]).0, lanes, self.load(&values[15..]).0))
        }
        fn load_i32(self, bytes: &[u8]) -> I32x16 {
            I32x16(_mm512_loadu_si512(bytes[..64].as_ptr().cast()))
        }
        fn load_u8(self, bytes: &[u8]) -> I32x16 {
            I32x16(_mm512_cvtepu8_epi32(_mm_loadu_si128(bytes[..16].as_ptr().cast())))
        }
        fn load_i8(self, bytes: &[u8]) -> I32x16 {
            I32x16(_mm512_cvtepi8_epi32(_mm_loadu_si128(bytes[..16].as_ptr().cast())))
        }
        fn load_i16(self, bytes: &[u8]) -> I32x16 {
            I32x16(_mm512_cvtepi16_epi32(_mm256_loadu_si256(bytes[..32].as_ptr().cast())))
        }
        fn load_u16(self, bytes: &[u8]) -> I32x16 {
            I32x16(_mm512_cvtepu16_epi32(_mm256_loadu_si256(bytes[..32].as_ptr().cast())))
        }
        fn load_f16(self, bytes: &[u8]) -> F32x16 {
            // The plain intrinsic suppresses exceptions, in a form that cannot read from memory.
            let halves = _mm256_loadu_si256(bytes[..32].as_ptr().cast());
            F32x16(_mm512_cvt_roundph_ps::<_MM_FROUND_CUR_DIRECTION>(halves))
        }
        fn load_partial(self, values: &[f32], padding: f32) -> F32x16 {
            let lanes = first_lanes(values.len());
            F32x16(_mm512_mask_loadu_ps(_mm512_set1_ps(padding), lanes, values.as_ptr()))
        }
        fn store_partial(self, vector: F32x16, values: &mut [f32]) {
            _mm512_mask_storeu_ps(values.as_mut_ptr(), first_lanes(values.len()), vector.0)
        }
        fn load_some_bytes(self, bytes: &[u8]) -> Bytes {
            transmute::<__m128i, Bytes>(_mm_maskz_loadu_epi8(first_lanes(bytes.len()), bytes.as_ptr().cast()))
        }
        fn store_some_bytes(self, bytes: &[u8], target: &mut [u8]) {
            if target.len() == bytes.len() {
                return target.copy_from_slice(bytes);
            }
            let (mut padded, lanes) = ([0; 64], u64::MAX.unbounded_shr(64 - target.len().min(64) as u32));
            padded[..bytes.len()].copy_from_slice(bytes);
            _mm512_mask_storeu_epi8(target.as_mut_ptr().cast(), lanes, self.load_i32(&padded).0)
        }
        /// Finds the pair of entries that each byte is in, among 64 at a time.
        fn translate(self, table: &[u8; 256], bytes: Translated) -> Translated {
            let words = _mm512_cvtepu8_epi16(transmute::<Translated, __m256i>(bytes));
            let (mut pairs, places) = ([words; 2], _mm512_srli_epi16::<1>(words));
            for (pairs, half) in pairs.iter_mut().zip(table.as_chunks::<128>().0) {
                *pairs = _mm512_permutex2var_epi16(self.load_i32(half).0, places, self.load_i32(&half[64..]).0);
            }
            let is_high = _mm512_test_epi16_mask(words, _mm512_set1_epi16(128));
            let is_odd = _mm512_test_epi16_mask(words, _mm512_set1_epi16(1));
            let pair = _mm512_mask_blend_epi16(is_high, pairs[0], pairs[1]);
            transmute::<__m256i, Translated>(_mm512_cvtepi16_epi8(_mm512_mask_srli_epi16::<8>(pair, is_odd, pair)))
        }
        fn entries(self, table: &[f32; 32], places: I32x16) -> F32x16 {
            F32x16(_mm512_permutex2var_ps(self.load(table).0, places.0, self.load(&table[16..]).0))
        }
        fn fraction(self, x: F32x16) -> F32x16 { F32x16(_mm512_reduce_ps::<_MM_FROUND_NO_EXC>(x.0)) }
        fn scale(self, value: F32x16, x: F32x16) -> F32x16 {
            let is_normal = _mm512_cmp_ps_mask::<_CMP_NLT_UQ>(x.0, _mm512_set1_ps(-126.5));
            F32x16(_mm512_maskz_scalef_ps(is_normal, value.0, (x - self.fraction(x)).0))
        }
        /// Scaling cannot wrap, so it needs no limits. The sum loses any subnormal power.
        fn one_plus_exp2(self, x: F32x16) -> F32x16 {
            let rest = self.fraction(x);
            F32x16(_mm512_scalef_ps(polynomial(self, rest, &NEAR_EXP2).0, (x - rest).0)) + self.splat(1.0)
        }
    }
}

impl Floats for F32x16 {
    type Bits = I32x16;

    intrinsics! {
        fn mul_add(self, factor: Self, addend: Self) -> Self {
            Self(_mm512_fmadd_ps(self.0, factor.0, addend.0))
        }
        fn min(self, other: Self) -> Self { Self(_mm512_min_ps(other.0, self.0)) }
        fn max(self, other: Self) -> Self { Self(_mm512_max_ps(other.0, self.0)) }
        fn round(self) -> I32x16 { I32x16(_mm512_cvtps_epi32(self.0)) }
        fn truncate(self) -> I32x16 { I32x16(_mm512_cvttps_epi32(self.0)) }
        fn sqrt(self) -> Self { Self(_mm512_sqrt_ps(self.0)) }
        fn rough_inverse_sqrt(self) -> Self { Self(_mm512_rsqrt14_ps(self.0)) }
        fn less(self, other: Self) -> I32x16 {
            I32x16(_mm512_movm_epi32(_mm512_cmp_ps_mask::<_CMP_LT_OQ>(self.0, other.0)))
        }
        fn equal(self, other: Self) -> I32x16 {
            I32x16(_mm512_movm_epi32(_mm512_cmp_ps_mask::<_CMP_EQ_OQ>(self.0, other.0)))
        }
        fn to_bits(self) -> I32x16 { I32x16(_mm512_castps_si512(self.0)) }
        fn swap_pairs(self) -> Self { Self(_mm512_permute_ps::<0b10_11_00_01>(self.0)) }
        fn unzip(self, other: Self) -> [Self; 2] {
            let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
            let odd = _mm512_or_si512(even, _mm512_set1_epi32(1));
            [Self(_mm512_permutex2var_ps(self.0, even, other.0)), Self(_mm512_permutex2var_ps(self.0, odd, other.0))]
        }
        fn shuffle(self, lanes: I32x16) -> Self { Self(_mm512_permutexvar_ps(lanes.0, self.0)) }
        fn sum(self) -> f32 { _mm512_reduce_add_ps(self.0) }
        fn largest(self) -> f32 { _mm512_reduce_max_ps(self.0) }
        fn store(self, values: &mut [f32]) { _mm512_storeu_ps(values[..16].as_mut_ptr(), self.0) }
        fn store_f16(self, bytes: &mut [u8]) {
            let halves = _mm512_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(self.0);
            _mm256_storeu_si256(bytes[..32].as_mut_ptr().cast(), halves)
        }
    }
}

impl Words for I32x16 {
    type Floats = F32x16;

    #[inline(always)]
    fn store_u8(self, bytes: &mut [u8]) {
        self.store_i8(bytes);
    }

    intrinsics! {
        fn shr_signed(self, count: usize) -> Self {
            Self(_mm512_srav_epi32(self.0, _mm512_set1_epi32(count as i32)))
        }
        fn max(self, other: Self) -> Self { Self(_mm512_max_epi32(self.0, other.0)) }
        fn choose(self, yes: F32x16, no: F32x16) -> F32x16 {
            F32x16(_mm512_mask_blend_ps(_mm512_movepi32_mask(self.0), no.0, yes.0))
        }
        fn look_up(self, table: &[i8; 16]) -> Self {
            let table = _mm512_broadcast_i32x4(_mm_loadu_si128(table.as_ptr().cast()));
            Self(_mm512_shuffle_epi8(table, self.0))
        }
        fn to_f32(self) -> F32x16 { F32x16(_mm512_cvtepi32_ps(self.0)) }
        fn as_f32_bits(self) -> F32x16 { F32x16(_mm512_castsi512_ps(self.0)) }
        fn sum(self) -> i32 { _mm512_reduce_add_epi32(self.0) }
        fn largest(self) -> i32 { _mm512_reduce_max_epi32(self.0) }
        fn store_i16(self, bytes: &mut [u8]) {
            _mm256_storeu_si256(bytes[..32].as_mut_ptr().cast(), _mm512_cvtepi32_epi16(self.0))
        }
        fn store_i8(self, bytes: &mut [u8]) {
            _mm_storeu_si128(bytes[..16].as_mut_ptr().cast(), _mm512_cvtepi32_epi8(self.0))
        }
    }
}

/// Defines methods that add products to each lane of `sum`.
///
/// They are assembly to keep their place. The compiler would split and reorder them, and run out of
/// registers.
macro_rules! accumulators {
    ($($(#[$doc:meta])* $backend:ident::$name:ident = $feature:literal, $code:literal $(, $spare:ident)?;)*) => {$(
        impl $backend {
            $(#[$doc])*
            #[inline(always)]
            pub(crate) fn $name(self, sum: I32x16, left: I32x16, right: I32x16) -> I32x16 {
                #[inline]
                #[target_feature(enable = $feature)]
                fn with_feature(mut sum: __m512i, left: __m512i, right: __m512i) -> __m512i {
                    // An output without a type gets no vector register.
                    $(let $spare: __m512i;)?
                    // SAFETY: the instructions touch these registers only.
                    unsafe {
                        core::arch::asm!($code, inout(zmm_reg) sum, in(zmm_reg) left,
                            in(zmm_reg) right, $(out(zmm_reg) $spare,)?
                            options(nomem, nostack, preserves_flags));
                    }
                    sum
                }
                // SAFETY: `self` proves the feature.
                I32x16(unsafe { with_feature(sum.0, left.0, right.0) })
            }
        }
    )*};
}

accumulators! {
    /// Multiplies the two `i16` in each lane of `left` by those in `right`.
    Avx512::add_pairs = "avx512bw", "vpmaddwd {3}, {1}, {2}\nvpaddd {0}, {0}, {3}", _pairs;
    /// The same.
    Avx512Vnni::add_pairs = "avx512vnni", "vpdpwssd {}, {}, {}";
    /// Multiplies the four `u8` in each lane of `left` by the four `i8` in `right`.
    Avx512Vnni::add_quads = "avx512vnni", "vpdpbusd {}, {}, {}";
}

impl Dot for Avx512Vnni {
    const ROWS: usize = 4;

    /// The instruction wants unsigned weights, so signed ones are raised by 128.
    #[inline(always)]
    fn excess(codes: Codes) -> Option<usize> {
        match codes {
            Codes::Unsigned(_) => None,
            Codes::Centred(bits) => Some(bits - 1),
            Codes::Signed => Some(7),
        }
    }

    intrinsics! {
        fn add_products(self, codes: Codes, sum: I32x16, weights: &[I32x16], quads: &[Quad]) -> I32x16 {
            let raise = _mm512_set1_epi8(if codes == Codes::Signed { i8::MIN } else { 0 });
            let quad = _mm512_set1_epi32(i32::from_le_bytes(quads[0]));
            I32x16(_mm512_dpbusd_epi32(sum.0, _mm512_xor_si512(weights[0].0, raise), quad))
        }
    }
}
