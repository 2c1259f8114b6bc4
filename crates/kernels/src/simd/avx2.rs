//! Eight lanes on AVX2, and dot products from its 16-bit multiply-adds.

use core::arch::x86_64::*;
use core::mem::transmute;

use super::{
    Backend, Bytes, Codes, Coding, Dot, Floats, Quad, Simd, Translated, Words, backend, intrinsics,
    operators,
};
use crate::Isa;

#[derive(Clone, Copy)]
pub(crate) struct Avx2(());
#[derive(Clone, Copy)]
pub(crate) struct F32x8(__m256);
#[derive(Clone, Copy)]
pub(crate) struct I32x8(__m256i);

backend!(Avx2, Avx2, "avx2,fma,f16c");

operators!(F32x8: Add::add = _mm256_add_ps, Sub::sub = _mm256_sub_ps);
operators!(F32x8: Mul::mul = _mm256_mul_ps, Div::div = _mm256_div_ps);
operators!(I32x8: Add::add = _mm256_add_epi32, Sub::sub = _mm256_sub_epi32);
operators!(I32x8: Mul::mul = _mm256_mullo_epi32, BitAnd::bitand = _mm256_and_si256);
operators!(I32x8: BitOr::bitor = _mm256_or_si256, BitXor::bitxor = _mm256_xor_si256);
operators!(I32x8 by _mm256_set1_epi32: Shl::shl = _mm256_sllv_epi32, Shr::shr = _mm256_srlv_epi32);

/// Combines all lanes of an `F32x8` with `$combine`, leaving the result in each.
macro_rules! across_lanes {
    ($vector:expr, $combine:expr) => {{
        let all: F32x8 = $vector;
        let fours = $combine(all, F32x8(_mm256_permute2f128_ps::<1>(all.0, all.0)));
        let twos = $combine(fours, F32x8(_mm256_permute_ps::<0b01_00_11_10>(fours.0)));
        _mm256_cvtss_f32($combine(twos, twos.swap_pairs()).0)
    }};
}

#[inline(always)]
fn add_as_words(left: F32x8, right: F32x8) -> F32x8 {
    (left.to_bits() + right.to_bits()).as_f32_bits()
}

#[inline(always)]
fn max_as_words(left: F32x8, right: F32x8) -> F32x8 {
    left.to_bits().max(right.to_bits()).as_f32_bits()
}

impl Simd for Avx2 {
    const LANES: usize = 8;
    const REGISTERS: usize = 16;
    type F32 = F32x8;
    type I32 = I32x8;

    #[inline(always)]
    unsafe fn stream_bytes(self, bytes: &[u8], target: *mut u8) {
        // SAFETY: the caller promises the room, and the alignment that is not tested here.
        unsafe {
            if bytes.len().is_multiple_of(32) && target.addr().is_multiple_of(32) {
                for (index, piece) in bytes.chunks_exact(32).enumerate() {
                    _mm256_stream_si256(target.add(32 * index).cast(), self.load_i32(piece).0);
                }
            } else {
                for (index, &piece) in bytes.as_chunks().0.iter().enumerate() {
                    let piece = transmute::<Bytes, __m128i>(piece);
                    _mm_stream_si128(target.add(16 * index).cast(), piece);
                }
            }
        }
    }

    /// A shuffle looks in one row of 16 entries, and gives zero for a negative index. So a byte can
    /// gather from all rows up to its own, if each holds only its difference from the one before.
    #[inline(always)]
    fn arrange_table(self, table: &[u8; 256]) -> [u8; 256] {
        let mut arranged = *table;
        for half in [0, 128] {
            for at in half + 16..half + 128 {
                arranged[at] ^= table[at - 16];
            }
        }
        arranged
    }

    intrinsics! {
        fn translate(self, arranged: &[u8; 256], bytes: Translated) -> Translated {
            let bytes = transmute::<Translated, __m256i>(bytes);
            let mut index = _mm256_and_si256(bytes, _mm256_set1_epi8(127));
            let mut halves = [_mm256_setzero_si256(); 2];
            for row in 0..8 {
                for half in 0..2 {
                    let entries = arranged[128 * half + 16 * row..][..16].as_ptr();
                    let entries = _mm256_broadcastsi128_si256(_mm_loadu_si128(entries.cast()));
                    halves[half] = _mm256_xor_si256(halves[half], _mm256_shuffle_epi8(entries, index));
                }
                index = _mm256_sub_epi8(index, _mm256_set1_epi8(16));
            }
            transmute::<__m256i, Translated>(_mm256_blendv_epi8(halves[0], halves[1], bytes))
        }
        fn store_low_bytes(self, vectors: [I32x8; 4], bytes: &mut [u8]) {
            let ([a, b, c, d], low) = (vectors, self.splat_i32(0xff));
            let first = _mm256_packs_epi32((a & low).0, (b & low).0);
            let second = _mm256_packs_epi32((c & low).0, (d & low).0);
            I32x8(_mm256_packus_epi16(first, second)).store_packed(bytes)
        }
        /// Narrowing saturates, which takes care of the lower limit.
        fn store_codes(self, values: [F32x8; 4], coding: Coding, bytes: &mut [u8]) {
            let (most, mut shorts) = (self.splat(coding.limits[1]), [self.splat_i32(coding.shifts[0]).0; 2]);
            for (shorts, [first, second]) in shorts.iter_mut().zip(values.as_chunks().0) {
                let both = _mm256_packs_epi32(first.min(most).round().0, second.min(most).round().0);
                *shorts = _mm256_adds_epi16(*shorts, both);
            }
            let above_least = _mm256_packus_epi16(shorts[0], shorts[1]);
            I32x8(_mm256_add_epi8(above_least, self.splat_i32(coding.shifts[1]).0)).store_packed(bytes)
        }
        fn end_streams(self) { _mm_sfence() }
        fn interleave<const SIZE: usize>(self, left: Bytes, right: Bytes) -> [Bytes; 2] {
            let [left, right] = transmute::<[Bytes; 2], [__m128i; 2]>([left, right]);
            transmute::<[__m128i; 2], [Bytes; 2]>(match SIZE {
                1 => [_mm_unpacklo_epi8(left, right), _mm_unpackhi_epi8(left, right)],
                2 => [_mm_unpacklo_epi16(left, right), _mm_unpackhi_epi16(left, right)],
                4 => [_mm_unpacklo_epi32(left, right), _mm_unpackhi_epi32(left, right)],
                _ => [_mm_unpacklo_epi64(left, right), _mm_unpackhi_epi64(left, right)],
            })
        }
        fn splat(self, value: f32) -> F32x8 { F32x8(_mm256_set1_ps(value)) }
        fn splat_i32(self, value: i32) -> I32x8 { I32x8(_mm256_set1_epi32(value)) }
        fn load(self, values: &[f32]) -> F32x8 { F32x8(_mm256_loadu_ps(values[..8].as_ptr())) }
        fn load_every_other(self, values: &[f32]) -> F32x8 {
            let (low, high) = (self.load(&values[..15]).0, self.load(&values[7..]).0);
            let pairs = _mm256_castps_pd(_mm256_shuffle_ps::<0b11_01_10_00>(low, high));
            F32x8(_mm256_castpd_ps(_mm256_permute4x64_pd::<0b11_01_10_00>(pairs)))
        }
        fn load_i32(self, bytes: &[u8]) -> I32x8 {
            I32x8(_mm256_loadu_si256(bytes[..32].as_ptr().cast()))
        }
        fn load_u8(self, bytes: &[u8]) -> I32x8 {
            I32x8(_mm256_cvtepu8_epi32(_mm_loadl_epi64(bytes[..8].as_ptr().cast())))
        }
        fn load_i8(self, bytes: &[u8]) -> I32x8 {
            I32x8(_mm256_cvtepi8_epi32(_mm_loadl_epi64(bytes[..8].as_ptr().cast())))
        }
        fn load_i16(self, bytes: &[u8]) -> I32x8 {
            I32x8(_mm256_cvtepi16_epi32(_mm_loadu_si128(bytes[..16].as_ptr().cast())))
        }
        fn load_u16(self, bytes: &[u8]) -> I32x8 {
            I32x8(_mm256_cvtepu16_epi32(_mm_loadu_si128(bytes[..16].as_ptr().cast())))
        }
        fn load_f16(self, bytes: &[u8]) -> F32x8 {
            F32x8(_mm256_cvtph_ps(_mm_loadu_si128(bytes[..16].as_ptr().cast())))
        }
    }
}

impl Floats for F32x8 {
    type Bits = I32x8;

    intrinsics! {
        fn mul_add(self, factor: Self, addend: Self) -> Self {
            Self(_mm256_fmadd_ps(self.0, factor.0, addend.0))
        }
        fn min(self, other: Self) -> Self { Self(_mm256_min_ps(other.0, self.0)) }
        fn max(self, other: Self) -> Self { Self(_mm256_max_ps(other.0, self.0)) }
        fn round(self) -> I32x8 { I32x8(_mm256_cvtps_epi32(self.0)) }
        fn truncate(self) -> I32x8 { I32x8(_mm256_cvttps_epi32(self.0)) }
        fn sqrt(self) -> Self { Self(_mm256_sqrt_ps(self.0)) }
        fn rough_inverse_sqrt(self) -> Self { Self(_mm256_rsqrt_ps(self.0)) }
        fn less(self, other: Self) -> I32x8 { Self(_mm256_cmp_ps::<_CMP_LT_OQ>(self.0, other.0)).to_bits() }
        fn equal(self, other: Self) -> I32x8 { Self(_mm256_cmp_ps::<_CMP_EQ_OQ>(self.0, other.0)).to_bits() }
        fn to_bits(self) -> I32x8 { I32x8(_mm256_castps_si256(self.0)) }
        fn swap_pairs(self) -> Self { Self(_mm256_permute_ps::<0b10_11_00_01>(self.0)) }
        fn unzip(self, other: Self) -> [Self; 2] {
            let low = _mm256_permute2f128_ps::<0x20>(self.0, other.0);
            let high = _mm256_permute2f128_ps::<0x31>(self.0, other.0);
            [Self(_mm256_shuffle_ps::<0b10_00_10_00>(low, high)), Self(_mm256_shuffle_ps::<0b11_01_11_01>(low, high))]
        }
        fn shuffle(self, lanes: I32x8) -> Self { Self(_mm256_permutevar8x32_ps(self.0, lanes.0)) }
        fn sum(self) -> f32 { across_lanes!(self, core::ops::Add::add) }
        fn largest(self) -> f32 { across_lanes!(self, Floats::max) }
        fn store(self, values: &mut [f32]) { _mm256_storeu_ps(values[..8].as_mut_ptr(), self.0) }
        fn store_f16(self, bytes: &mut [u8]) {
            let halves = _mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(self.0);
            _mm_storeu_si128(bytes[..16].as_mut_ptr().cast(), halves)
        }
    }
}

impl Words for I32x8 {
    type Floats = F32x8;

    intrinsics! {
        fn shr_signed(self, count: usize) -> Self {
            Self(_mm256_srav_epi32(self.0, _mm256_set1_epi32(count as i32)))
        }
        fn max(self, other: Self) -> Self { Self(_mm256_max_epi32(self.0, other.0)) }
        fn choose(self, yes: F32x8, no: F32x8) -> F32x8 {
            F32x8(_mm256_blendv_ps(no.0, yes.0, self.as_f32_bits().0))
        }
        fn look_up(self, table: &[i8; 16]) -> Self {
            let table = _mm256_broadcastsi128_si256(_mm_loadu_si128(table.as_ptr().cast()));
            Self(_mm256_shuffle_epi8(table, self.0))
        }
        fn to_f32(self) -> F32x8 { F32x8(_mm256_cvtepi32_ps(self.0)) }
        fn as_f32_bits(self) -> F32x8 { F32x8(_mm256_castsi256_ps(self.0)) }
        fn sum(self) -> i32 { across_lanes!(self.as_f32_bits(), add_as_words).to_bits() as i32 }
        fn largest(self) -> i32 { across_lanes!(self.as_f32_bits(), max_as_words).to_bits() as i32 }
        fn store_i16(self, bytes: &mut [u8]) {
            _mm_storeu_si128(bytes[..16].as_mut_ptr().cast(), self.narrow())
        }
        fn store_u8(self, bytes: &mut [u8]) {
            _mm_storel_epi64(bytes[..8].as_mut_ptr().cast(), _mm_packus_epi16(self.narrow(), self.narrow()))
        }
        fn store_i8(self, bytes: &mut [u8]) {
            _mm_storel_epi64(bytes[..8].as_mut_ptr().cast(), _mm_packs_epi16(self.narrow(), self.narrow()))
        }
    }
}

impl Avx2 {
    intrinsics! {
        pub(crate) fn splat_f16(self, bytes: &[u8]) -> F32x8 {
            F32x8(_mm256_cvtph_ps(_mm_set1_epi16(i16::from_le_bytes([bytes[0], bytes[1]]))))
        }
        /// The sum of each vector's lanes.
        pub(crate) fn sum_each(self, vectors: [F32x8; 8]) -> F32x8 {
            let mut sums = transmute::<[F32x8; 8], [__m256; 8]>(vectors);
            // Blends can use any pipe. Horizontal additions take four operations each.
            for index in 0..4 {
                let (left, right) = (sums[2 * index], sums[2 * index + 1]);
                let others = _mm256_permute_ps::<0b10_11_00_01>(_mm256_blend_ps::<0x55>(left, right));
                sums[index] = _mm256_add_ps(_mm256_blend_ps::<0xaa>(left, right), others);
            }
            for index in 0..2 {
                let (left, right) = (sums[2 * index], sums[2 * index + 1]);
                let others = _mm256_shuffle_ps::<0b01_00_11_10>(left, right);
                sums[index] = _mm256_add_ps(_mm256_blend_ps::<0xcc>(left, right), others);
            }
            let crossed = _mm256_permute2f128_ps::<0x21>(sums[0], sums[1]);
            F32x8(_mm256_add_ps(crossed, _mm256_blend_ps::<0xf0>(sums[0], sums[1])))
        }
    }

    /// Adds to each lane of `sum` the products of its two `i16` in `left` and in `right`.
    ///
    /// It is assembly to keep its place. The compiler would do all multiplications of a tile first,
    /// for which there are no registers.
    #[inline(always)]
    pub(crate) fn add_pairs(self, sum: I32x8, left: I32x8, right: I32x8) -> I32x8 {
        #[inline]
        #[target_feature(enable = "avx2")]
        fn with_feature(mut sum: __m256i, left: __m256i, right: __m256i) -> __m256i {
            let _pairs: __m256i;
            // SAFETY: the instructions touch these registers only.
            unsafe {
                core::arch::asm!("vpmaddwd {pairs}, {}, {}", "vpaddd {sum}, {sum}, {pairs}",
                    in(ymm_reg) left, in(ymm_reg) right, pairs = out(ymm_reg) _pairs,
                    sum = inout(ymm_reg) sum, options(nomem, nostack, preserves_flags));
            }
            sum
        }
        // SAFETY: `self` proves the feature.
        I32x8(unsafe { with_feature(sum.0, left.0, right.0) })
    }
}

impl I32x8 {
    intrinsics! {
        fn narrow(self) -> __m128i {
            _mm_packs_epi32(_mm256_castsi256_si128(self.0), _mm256_extracti128_si256::<1>(self.0))
        }
        /// Stores bytes that were packed from four vectors, which mixes their halves.
        fn store_packed(self, bytes: &mut [u8]) {
            Self(_mm256_permutevar8x32_epi32(self.0, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7))).store_bytes(bytes)
        }
        /// Multiplies its `u8` by the `i8` of `signed`, and sums each two in 16 bits, which saturate.
        pub(crate) fn byte_pairs(self, signed: Self) -> Self { Self(_mm256_maddubs_epi16(self.0, signed.0)) }
        /// Multiplies `i16`, and sums each two.
        pub(crate) fn short_pairs(self, other: Self) -> Self { Self(_mm256_madd_epi16(self.0, other.0)) }
        /// One signed `byte` of each lane, as both of its `i16`.
        pub(crate) fn byte_as_shorts(self, byte: usize) -> Self {
            let firsts = _mm256_setr_epi32(0, 0x0404_0404, 0x0808_0808, 0x0c0c_0c0c, 0, 0x0404_0404, 0x0808_0808, 0x0c0c_0c0c);
            let repeated = _mm256_shuffle_epi8(self.0, _mm256_add_epi8(firsts, _mm256_set1_epi8(byte as i8)));
            Self(_mm256_srai_epi16::<8>(repeated))
        }
        pub(crate) fn store_bytes(self, bytes: &mut [u8]) { _mm256_storeu_si256(bytes[..32].as_mut_ptr().cast(), self.0) }
        pub(crate) fn first(self) -> i32 { _mm256_cvtsi256_si32(self.0) }
        /// Adds up the first four lanes and the last four, as pairs of `i16`, into the first lane.
        pub(crate) fn sum_shorts_of_halves(self) -> [Self; 2] {
            let twos = _mm256_add_epi16(self.0, _mm256_shuffle_epi32::<0b10_11_00_01>(self.0));
            let fours = _mm256_add_epi16(twos, _mm256_shuffle_epi32::<0b01_00_11_10>(twos));
            [Self(fours), Self(_mm256_permute2x128_si256::<1>(fours, fours))]
        }
        /// The same vector, computed by this point in the order of instructions.
        pub(crate) fn pinned(self) -> Self { Self(pinned(self.0)) }
        /// Multiplies in lanes of 16 bits, which wrap.
        pub(crate) fn scale_shorts(self, factor: i16) -> Self { Self(_mm256_mullo_epi16(self.0, _mm256_set1_epi16(factor))) }
        /// Adds in lanes of 16 bits. Like the next, it keeps its place in the order of instructions.
        pub(crate) fn add_shorts(self, other: Self) -> Self { Self(pinned(_mm256_add_epi16(self.0, other.0))) }
        /// Adds to each lane both of its `i16` in `shorts`.
        pub(crate) fn add_halves(self, shorts: Self) -> Self {
            Self(pinned((self + shorts.short_pairs(Self(_mm256_set1_epi16(1)))).0))
        }
        pub(crate) fn even_and_odd_u8(self) -> [Self; 2] {
            [Self(_mm256_and_si256(self.0, _mm256_set1_epi16(0xff))), Self(_mm256_srli_epi16::<8>(self.0))]
        }
        /// For `u8` from which `centre` has been taken, with wrapping: the true differences.
        pub(crate) fn even_and_odd_around(self, centre: u8) -> [Self; 2] {
            let [even, odd] = Self(_mm256_add_epi8(self.0, _mm256_set1_epi8(centre as i8))).even_and_odd_u8();
            let centre = _mm256_set1_epi16(centre.into());
            [Self(_mm256_sub_epi16(even.0, centre)), Self(_mm256_sub_epi16(odd.0, centre))]
        }
        pub(crate) fn even_and_odd_i8(self) -> [Self; 2] {
            let even = _mm256_slli_epi16::<8>(self.0);
            [Self(_mm256_srai_epi16::<8>(even)), Self(_mm256_srai_epi16::<8>(self.0))]
        }
    }
}

impl Dot for Avx2 {
    const ROWS: usize = 4;

    /// As many as can be summed in 16 bits: each quad adds less than 2 × 2^bits × 128.
    #[inline(always)]
    fn run_len(codes: Codes) -> usize {
        match codes {
            Codes::Unsigned(bits) | Codes::Centred(bits) => 128 >> bits,
            Codes::Signed => 1,
        }
    }

    #[inline(always)]
    fn add_products(self, codes: Codes, sum: I32x8, weights: &[I32x8], quads: &[Quad]) -> I32x8 {
        let mut sums = [sum];
        self.add_strip(codes, &mut sums, weights, [quads]);
        sums[0]
    }

    intrinsics! {
        /// The rows take turns. One after another, each would be a chain of instructions that is
        /// longer than the processor can see ahead.
        fn add_strip<const ROWS: usize>(
            self,
            codes: Codes,
            sums: &mut [I32x8; ROWS],
            weights: &[I32x8],
            rows: [&[Quad]; ROWS],
        ) {
            let mut pairs = [_mm256_setzero_si256(); ROWS];
            for index in 0..weights.len() {
                let weight = weights[index].0;
                for row in 0..ROWS {
                    let quad = _mm256_set1_epi32(i32::from_le_bytes(rows[row][index]));
                    // Raising a signed weight by 128 would saturate. Its sign moves to the activation.
                    let products = if codes == Codes::Signed {
                        _mm256_maddubs_epi16(_mm256_abs_epi8(weight), _mm256_sign_epi8(quad, weight))
                    } else {
                        _mm256_maddubs_epi16(weight, quad)
                    };
                    pairs[row] = _mm256_add_epi16(pairs[row], products);
                    if ROWS > 1 {
                        pairs[row] = pinned(pairs[row]);
                    }
                }
            }
            for row in 0..ROWS {
                sums[row] = sums[row] + I32x8(_mm256_madd_epi16(pairs[row], _mm256_set1_epi16(1)));
                if ROWS > 1 {
                    sums[row].0 = pinned(sums[row].0);
                }
            }
        }
    }
}

/// The same vector, computed by this point among the others that are pinned.
#[inline]
#[target_feature(enable = "avx2")]
fn pinned(mut vector: __m256i) -> __m256i {
    // SAFETY: there is no instruction.
    unsafe {
        core::arch::asm!("/* {} */", inout(ymm_reg) vector, options(nomem, nostack, preserves_flags))
    };
    vector
}
