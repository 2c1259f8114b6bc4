//! What the bytes of each GGUF block format mean.
//!
//! A block is first *arranged*: its bits are put in the order in which they are used, scales first
//! and then the codes of each 32 weights, because a processor only fetches ahead of a plain stream.
//! Then the same block of several channels is *interleaved* field by field, where a field is a
//! 16-bit scale or any other four bytes. A vector load thus yields one field of consecutive
//! channels, one per lane. Nothing is widened: packed weights are as small as stored ones.
//!
//! An arranged block that is interleaved with no others is itself. So one description serves both
//! the matmul and the decoding of a single row.

use core::ops::Range;

use crate::WeightFormat;
use crate::simd::{Codes, Simd, Words, unroll};

/// The depth that the integer kernels take at a time. Longer blocks are cut into such parts.
pub(crate) const PART: usize = 32;
pub(crate) const LARGEST_BLOCK: usize = WeightFormat::Q6_K.block_bytes();

/// One block of `width` interleaved channels, seen from the channel in the first lane.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a, S> {
    pub(crate) simd: S,
    pub(crate) bytes: &'a [u8],
    pub(crate) width: usize,
    pub(crate) channel: usize,
}

impl<S: Simd> Fields<'_, S> {
    #[inline(always)]
    pub(crate) fn word(self, offset: usize) -> S::I32 {
        self.simd.load_i32(&self.bytes[offset * self.width + 4 * self.channel..])
    }

    #[inline(always)]
    pub(crate) fn short(self, offset: usize) -> S::I32 {
        self.simd.load_u16(&self.bytes[offset * self.width + 2 * self.channel..])
    }

    #[inline(always)]
    pub(crate) fn f16(self, offset: usize) -> S::F32 {
        self.simd.load_f16(&self.bytes[offset * self.width + 2 * self.channel..])
    }

    #[inline(always)]
    fn int(self, value: i32) -> S::I32 {
        self.simd.splat_i32(value)
    }

    /// `count` bits from bit `start` on, of the little-endian string of words at `offset`.
    #[inline(always)]
    fn bits(self, offset: usize, start: usize, count: usize) -> S::I32 {
        self.word(offset + start / 32 * 4) >> (start % 32) & self.int((1 << count) - 1)
    }

    /// 32 codes of `bits` each, from `bits` words: the first word's lowest bits of each byte, then
    /// the next word's, and so on round the words and up the bytes.
    #[inline(always)]
    fn codes(self, offset: usize, bits: usize) -> [S::I32; 8] {
        let mask = self.int(((1 << bits) - 1) * 0x0101_0101);
        let mut codes = [mask; 8];
        unroll!(quad in [0, 1, 2, 3, 4, 5, 6, 7] {
            codes[quad] = self.word(offset + quad % bits * 4) >> (quad / bits * bits) & mask;
        });
        codes
    }

    /// The low nibbles of 16 bytes, and then their high nibbles.
    #[inline(always)]
    pub(crate) fn nibbles(self, offset: usize) -> [S::I32; 8] {
        self.codes(offset, 4)
    }

    /// Codes whose `high` bits come first, and whose `low` bits follow.
    #[inline(always)]
    fn split_codes(self, offset: usize, high: usize, low: usize) -> [S::I32; 8] {
        let (upper, mut codes) = (self.codes(offset, high), self.codes(offset + 4 * high, low));
        unroll!(quad in [0, 1, 2, 3, 4, 5, 6, 7] { codes[quad] = codes[quad] | upper[quad] << low; });
        codes
    }

    /// Three quads in the low bits of three words, whose top bits make a fourth.
    #[inline(always)]
    pub(crate) fn sixes(self, offset: usize) -> [S::I32; 4] {
        let mut codes = [self.int(0); 4];
        unroll!(quad in [0, 1, 2] {
            let word = self.word(offset + 4 * quad);
            codes[quad] = word & self.int(0x3f3f_3f3f);
            codes[3] = codes[3] | (word ^ codes[quad]) >> (6 - 2 * quad);
        });
        codes
    }

    /// 32 whole bytes.
    #[inline(always)]
    pub(crate) fn bytes(self, offset: usize) -> [S::I32; 8] {
        let mut codes = [self.int(0); 8];
        unroll!(quad in [0, 1, 2, 3, 4, 5, 6, 7] { codes[quad] = self.word(offset + 4 * quad); });
        codes
    }

    /// The entries of the IQ4 table that the nibbles of 16 bytes select.
    #[inline(always)]
    fn table_entries(self, offset: usize) -> [S::I32; 8] {
        const TABLE: [i8; 16] =
            [-127, -104, -83, -65, -49, -35, -22, -10, 1, 13, 25, 38, 53, 69, 89, 113];
        let mut codes = self.nibbles(offset);
        unroll!(quad in [0, 1, 2, 3, 4, 5, 6, 7] { codes[quad] = codes[quad].look_up(&TABLE); });
        codes
    }

    /// A part of Q4_K or Q5_K, whose 6-bit scales and minimums share twelve bytes.
    #[inline(always)]
    fn with_k_scales(self, part: usize, codes: [S::I32; 8]) -> Part<S> {
        let byte = part % 4 * 8;
        let (scale, min) = if part < 4 {
            (self.bits(4, byte, 6), self.bits(8, byte, 6))
        } else {
            (
                self.bits(12, byte, 4) | self.bits(4, byte + 6, 2) << 4,
                self.bits(12, byte + 4, 4) | self.bits(8, byte + 6, 2) << 4,
            )
        };
        let min = (self.int(0) - min).to_f32() * self.f16(2);
        Part::with_min(codes, scale.to_f32() * self.f16(0), min)
    }
}

/// Copies the bits of a stored block in another order.
pub(crate) struct Arranger<'a> {
    stored: &'a [u8],
    unwritten: &'a mut [u8],
}

impl Arranger<'_> {
    #[inline(always)]
    fn push(&mut self, bytes: &[u8]) {
        let (next, rest) = core::mem::take(&mut self.unwritten).split_at_mut(bytes.len());
        next.copy_from_slice(bytes);
        self.unwritten = rest;
    }

    #[inline(always)]
    fn bytes(&mut self, range: Range<usize>) {
        self.push(&self.stored[range]);
    }

    /// Takes `BITS` bits from bit `start` on of each of 32 bytes, for [`Fields::codes`].
    #[inline(always)]
    fn plane<const BITS: usize>(&mut self, offset: usize, start: usize) {
        let mask = ((1 << BITS) - 1) * 0x0101_0101;
        let mut words = [0; BITS];
        for (quad, &word) in self.stored[offset..][..PART].as_chunks().0.iter().enumerate() {
            words[quad % BITS] |=
                (u32::from_le_bytes(word) >> start & mask) << (quad / BITS * BITS);
        }
        self.push(words.map(u32::to_le_bytes).as_flattened());
    }

    /// Joins two `high` bits and four `low` ones of each of 32 bytes, for [`Fields::sixes`]. Each
    /// has an offset and a first bit.
    #[inline(always)]
    fn sixes(&mut self, high: [usize; 2], low: [usize; 2]) {
        let field = |[offset, start]: [usize; 2], quad: usize, mask: u32| {
            u32::from_le_bytes(self.stored[offset..][..PART].as_chunks().0[quad]) >> start & mask
        };
        let code = |quad| field(high, quad, 0x0303_0303) << 4 | field(low, quad, 0x0f0f_0f0f);
        let words = [0, 1, 2, 4, 5, 6]
            .map(|quad| code(quad) | code(quad | 3) << (6 - quad % 4 * 2) & 0xc0c0_c0c0);
        self.push(words.map(u32::to_le_bytes).as_flattened());
    }

    /// Q5_0 or Q5_1, whose word at `offset` has the fifth bit of weight `i` in bit `i`.
    #[inline(always)]
    fn with_fifth_bits(&mut self, offset: usize) {
        self.bytes(0..offset);
        let stored = u32::from_le_bytes(core::array::from_fn(|byte| self.stored[offset + byte]));
        self.push(&[0, 1, 2, 3].map(|byte| {
            let spaced = stored >> byte & 0x1111_1111;
            let pairs = (spaced | spaced >> 3) & 0x0303_0303;
            let fours = (pairs | pairs >> 6) & 0x000f_000f;
            (fours | fours >> 12) as u8
        }));
        self.bytes(offset + 4..offset + 20);
    }
}

/// 32 weights of each lane's channel. Each is `code × scale + min`.
#[derive(Clone, Copy)]
pub(crate) struct Part<S: Simd> {
    /// Four codes to a lane.
    pub(crate) codes: [S::I32; 8],
    /// For the first 16 weights and for the rest.
    pub(crate) scales: [S::F32; 2],
    /// Likewise. Only [`Codes::Unsigned`] have them.
    pub(crate) mins: [S::F32; 2],
}

impl<S: Simd> Part<S> {
    #[inline(always)]
    fn new(codes: [S::I32; 8], scale: S::F32) -> Self {
        Self::with_min(codes, scale, scale)
    }

    #[inline(always)]
    fn with_min(codes: [S::I32; 8], scale: S::F32, min: S::F32) -> Self {
        Self { codes, scales: [scale; 2], mins: [min; 2] }
    }
}

pub(crate) trait BlockFormat {
    const FORMAT: WeightFormat;
    const CODES: Codes;
    /// The number of 16-bit fields with which an arranged block starts.
    const SHORTS: usize;
    /// Whether the two halves of a part have scales of their own.
    const HALVES: bool;
    const BYTES: usize = Self::FORMAT.block_bytes();
    const PARTS: usize = Self::FORMAT.block_len() / PART;

    #[inline(always)]
    fn arrange(block: &mut Arranger<'_>) {
        block.bytes(0..Self::BYTES);
    }

    fn unpack<S: Simd>(block: Fields<'_, S>, part: usize) -> Part<S>;

    /// Writes a stored block as channel `channel` of `width` interleaved ones.
    #[inline(always)]
    fn interleave(stored: &[u8], packed: &mut [u8], width: usize, channel: usize) {
        let arranged = &mut [0; LARGEST_BLOCK][..Self::BYTES];
        Self::arrange(&mut Arranger { stored, unwritten: arranged });
        let mut copy = |offset: usize, size: usize| {
            packed[offset * width + size * channel..][..size]
                .copy_from_slice(&arranged[offset..][..size]);
        };
        (0..Self::SHORTS).for_each(|short| copy(2 * short, 2));
        (0..(Self::BYTES - 2 * Self::SHORTS) / 4)
            .for_each(|word| copy(2 * Self::SHORTS + 4 * word, 4));
    }
}

macro_rules! block_formats {
    ($($format:ident($codes:expr, shorts: $shorts:literal, per: $scaled:literal) {
        $(arrange |$arranger:ident| $arrange:expr;)?
        unpack |$block:ident, $part:pat_param| $unpack:expr;
    })*) => {
        $(
            #[allow(non_camel_case_types)]
            pub(crate) struct $format;

            impl BlockFormat for $format {
                const FORMAT: WeightFormat = WeightFormat::$format;
                const CODES: Codes = $codes;
                const SHORTS: usize = $shorts;
                const HALVES: bool = $scaled == PART / 2;

                $(
                    #[inline(always)]
                    fn arrange($arranger: &mut Arranger<'_>) {
                        $arrange
                    }
                )?

                #[inline(always)]
                fn unpack<S: Simd>($block: Fields<'_, S>, $part: usize) -> Part<S> {
                    $unpack
                }
            }
        )*

        /// Calls `visitor` with the type that describes `format`, if it is a block format.
        pub(crate) fn visit<V: Visitor>(format: WeightFormat, visitor: V) {
            match format {
                $(WeightFormat::$format => visitor.visit::<$format>(),)*
                _ => unreachable!("{format} is not a block format"),
            }
        }
    };
}

/// Work that is generic over the block format.
pub(crate) trait Visitor {
    fn visit<F: BlockFormat>(self);
}

impl Q6_K {
    /// A word, and which of its bytes is the `i8` by which one half of a part exceeds the block's scale.
    #[inline(always)]
    pub(crate) fn factor<S: Simd>(
        block: Fields<'_, S>,
        part: usize,
        half: usize,
    ) -> (S::I32, usize) {
        (block.word(2 + part / 2 * 4), part % 2 * 2 + half)
    }
}

block_formats! {
    Q4_0(Codes::Centred(4), shorts: 1, per: 32) {
        unpack |block, _| Part::new(block.nibbles(2), block.f16(0));
    }
    Q4_1(Codes::Unsigned(4), shorts: 2, per: 32) {
        unpack |block, _| Part::with_min(block.nibbles(4), block.f16(0), block.f16(2));
    }
    Q5_0(Codes::Centred(5), shorts: 1, per: 32) {
        arrange |block| block.with_fifth_bits(2);
        unpack |block, _| Part::new(block.split_codes(2, 1, 4), block.f16(0));
    }
    Q5_1(Codes::Unsigned(5), shorts: 2, per: 32) {
        arrange |block| block.with_fifth_bits(4);
        unpack |block, _| Part::with_min(block.split_codes(4, 1, 4), block.f16(0), block.f16(2));
    }
    Q8_0(Codes::Signed, shorts: 1, per: 32) {
        unpack |block, _| Part::new(block.bytes(2), block.f16(0));
    }
    Q2_K(Codes::Unsigned(2), shorts: 2, per: 16) {
        arrange |block| {
            block.bytes(80..84);
            block.bytes(0..16);
            (0..8).for_each(|part| block.plane::<2>(16 + part / 4 * 32, part % 4 * 2));
        };
        unpack |block, part| {
            let mut unpacked = Part::new(block.codes(20 + 8 * part, 2), block.f16(0));
            for half in 0..2 {
                let byte = (2 * part + half) * 8;
                let min = block.int(0) - block.bits(4, byte + 4, 4);
                unpacked.scales[half] = block.bits(4, byte, 4).to_f32() * block.f16(0);
                unpacked.mins[half] = min.to_f32() * block.f16(2);
            }
            unpacked
        };
    }
    Q3_K(Codes::Centred(3), shorts: 1, per: 16) {
        arrange |block| {
            block.bytes(108..110);
            block.bytes(96..108);
            for part in 0..8 {
                block.plane::<1>(0, part);
                block.plane::<2>(32 + part / 4 * 32, part % 4 * 2);
            }
        };
        unpack |block, part| {
            let mut unpacked = Part::new(block.split_codes(14 + 12 * part, 1, 2), block.f16(0));
            for half in 0..2 {
                let index = 2 * part + half;
                let low = block.bits(2, index % 8 * 8 + index / 8 * 4, 4);
                let high = block.bits(10, index % 4 * 8 + index / 4 * 2, 2);
                unpacked.scales[half] = ((low | high << 4) - block.int(32)).to_f32() * block.f16(0);
            }
            unpacked
        };
    }
    Q4_K(Codes::Unsigned(4), shorts: 2, per: 32) {
        arrange |block| {
            block.bytes(0..16);
            (0..8).for_each(|part| block.plane::<4>(16 + part / 2 * 32, part % 2 * 4));
        };
        unpack |block, part| block.with_k_scales(part, block.nibbles(16 + 16 * part));
    }
    Q5_K(Codes::Unsigned(5), shorts: 2, per: 32) {
        arrange |block| {
            block.bytes(0..16);
            for part in 0..8 {
                block.plane::<1>(16, part);
                block.plane::<4>(48 + part / 2 * 32, part % 2 * 4);
            }
        };
        unpack |block, part| block.with_k_scales(part, block.split_codes(16 + 20 * part, 1, 4));
    }
    Q6_K(Codes::Centred(6), shorts: 1, per: 16) {
        arrange |block| {
            block.bytes(208..210);
            block.bytes(192..208);
            for part in 0..8 {
                let high = [128 + part / 4 * 32, part % 4 * 2];
                block.sixes(high, [part / 4 * 64 + part % 2 * 32, part % 4 / 2 * 4]);
            }
        };
        unpack |block, part| {
            let ([a, b, c, d], [e, f, g, h]) = (block.sixes(18 + 24 * part), block.sixes(30 + 24 * part));
            let mut unpacked = Part::new([a, b, c, d, e, f, g, h], block.f16(0));
            for half in 0..2 {
                let (word, byte) = Self::factor(block, part, half);
                unpacked.scales[half] = (word << (24 - 8 * byte)).shr_signed(24).to_f32() * block.f16(0);
            }
            unpacked
        };
    }
    IQ4_NL(Codes::Signed, shorts: 1, per: 32) {
        unpack |block, _| Part::new(block.table_entries(2), block.f16(0));
    }
    IQ4_XS(Codes::Signed, shorts: 2, per: 32) {
        unpack |block, part| {
            let high = block.short(2) >> (2 * part) & block.int(3);
            let scale = (block.bits(4, 4 * part, 4) | high << 4) - block.int(32);
            Part::new(block.table_entries(8 + 16 * part), scale.to_f32() * block.f16(0))
        };
    }
}
