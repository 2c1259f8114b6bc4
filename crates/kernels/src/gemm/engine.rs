//! One step of a tile along the depth, for each format and instruction set.

use super::GemmFormat;
use super::findings::Turn;
use super::sweep::{UNROLL, panel_width};
use crate::simd::{Backend, F32 as Vector, Floats, I32, Portable, Simd, Words, unroll};

pub(super) trait Format {
    const FORMAT: GemmFormat;
    /// Whether the sums of each row start from a number that its survey has found.
    const HAS_ORIGINS: bool = false;
}

macro_rules! formats {
    ($($format:ident),*) => {$(
        pub(super) struct $format;

        impl Format for $format {
            const FORMAT: GemmFormat = GemmFormat::$format;
        }
    )*};
}

formats!(F32, I16, U8, I8);

/// `ROWS` by `VECTORS` vectors of sums. Integers travel as the bits of floats.
pub(super) type Sums<E, const ROWS: usize, const VECTORS: usize> = [[Vector<E>; VECTORS]; ROWS];

pub(super) trait Engine<F>: Backend {
    /// The bytes of one row, and of one column, in a step.
    const STEP_BYTES: usize;
    /// Whether its turns are faster for knowing what a survey has found.
    const SURVEYS: bool = false;

    /// Adds the products of one step of `rows` and of the packed `columns`. `ROWS` is even.
    fn step<const ROWS: usize, const VECTORS: usize>(
        self,
        sums: &mut Sums<Self, ROWS, VECTORS>,
        rows: [&[u8]; ROWS],
        columns: &[u8],
    );

    /// Takes a turn of [`UNROLL`] steps.
    #[inline(always)]
    fn turn<const ROWS: usize, const VECTORS: usize>(
        self,
        sums: &mut Sums<Self, ROWS, VECTORS>,
        rows: [&[u8]; ROWS],
        columns: &[u8],
        _turn: Turn,
    ) {
        const { assert!(UNROLL == 4) };
        unroll!(step in [0, 1, 2, 3] {
            let (mut bytes, offset) = (rows, step * Self::STEP_BYTES);
            for row in 0..ROWS {
                bytes[row] = &rows[row][offset..];
            }
            self.step(sums, bytes, &columns[offset * panel_width::<Self::Simd>()..]);
        });
    }

    /// Turns rows of sums into the order that `step` keeps them in, and back.
    #[inline(always)]
    fn reorder<const ROWS: usize, const VECTORS: usize>(_: &mut Sums<Self, ROWS, VECTORS>) {}
}

/// Implements an engine whose lanes are columns: each row's bytes meet each vector of them.
macro_rules! broadcasting_engine {
    ($(#[$attribute:meta])* impl$(<$generic:ident: $bound:ident>)? $format:ident for $backend:ty, $bytes:literal,
        |$engine:ident| { row: |$row:ident| $factor:expr, columns: |$columns:ident| $load:expr,
        add: |$sum:ident, $left:ident, $right:ident| $add:expr $(,)? }) => {
        $(#[$attribute])*
        impl$(<$generic: $bound>)? Engine<$format> for $backend {
            const STEP_BYTES: usize = $bytes;

            #[inline(always)]
            fn step<const ROWS: usize, const VECTORS: usize>(
                self,
                sums: &mut Sums<Self, ROWS, VECTORS>,
                rows: [&[u8]; ROWS],
                columns: &[u8],
            ) {
                let $engine = self;
                let mut vectors = [self.simd().splat_i32(0); VECTORS];
                for vector in 0..VECTORS {
                    let $columns = &columns[vector * <Self::Simd as Simd>::LANES * $bytes..];
                    vectors[vector] = $load;
                }
                for row in 0..ROWS {
                    let $row: [u8; $bytes] = rows[row].as_chunks().0[0];
                    let $left = $factor;
                    for vector in 0..VECTORS {
                        let ($sum, $right) = (sums[row][vector].to_bits(), vectors[vector]);
                        let sum: I32<Self> = $add;
                        sums[row][vector] = sum.as_f32_bits();
                    }
                }
            }
        }
    };
    // Most engines take a word of each row and column.
    ($(#[$attribute:meta])* impl $format:ident for $backend:ty, |$engine:ident, $sum:ident, $left:ident, $right:ident| $add:expr) => {
        broadcasting_engine!($(#[$attribute])* impl $format for $backend, 4, |$engine| {
            row: |bytes| $engine.simd().splat_i32(i32::from_ne_bytes(bytes)),
            columns: |bytes| $engine.simd().load_i32(bytes),
            add: |$sum, $left, $right| $add,
        });
    };
}

broadcasting_engine!(impl<S: Simd> F32 for S, 4, |engine| {
    row: |bytes| engine.simd().splat(f32::from_ne_bytes(bytes)),
    columns: |bytes| engine.simd().load_i32(bytes),
    add: |sum, row, columns| row.mul_add(columns.as_f32_bits(), sum.as_f32_bits()).to_bits(),
});

broadcasting_engine!(impl I16 for Portable<4>, 2, |simd| {
    row: |bytes| simd.splat_i32(i16::from_ne_bytes(bytes).into()),
    columns: |bytes| simd.load_i16(bytes),
    add: |sum, row, columns| sum + row * columns,
});
broadcasting_engine!(impl U8 for Portable<4>, |_simd, sum, row, columns| {
    (0..4).fold(sum, |sum, byte| sum + (row << (8 * byte) >> 24) * signed_byte(columns, byte))
});
broadcasting_engine!(impl I8 for Portable<4>, |_simd, sum, row, columns| {
    (0..4).fold(sum, |sum, byte| sum + signed_byte(row, byte) * signed_byte(columns, byte))
});

/// One byte of each lane, counted from the top.
#[inline(always)]
fn signed_byte<W: Words>(words: W, byte: usize) -> W {
    (words << (8 * byte)).shr_signed(24)
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use super::*;
    use crate::simd::{Avx2, Avx512, Avx512Vnni};

    broadcasting_engine!(impl I16 for Avx2, |engine, sum, row, columns| engine.add_pairs(sum, row, columns));
    broadcasting_engine!(impl I16 for Avx512, |engine, sum, row, columns| engine.add_pairs(sum, row, columns));
    broadcasting_engine!(impl I16 for Avx512Vnni, |engine, sum, row, columns| engine.add_pairs(sum, row, columns));
    broadcasting_engine!(impl U8 for Avx512Vnni, |engine, sum, row, columns| engine.add_quads(sum, row, columns));
}

#[cfg(target_arch = "aarch64")]
mod arm {
    use super::*;
    use crate::simd::neon::{Dotprod, I8mm, Neon};

    broadcasting_engine!(impl I16 for Neon, 2, |neon| {
        row: |bytes| i16::from_ne_bytes(bytes),
        columns: |bytes| neon.load_low(bytes),
        add: |sum, row, columns| neon.add_short_products(sum, columns, row),
    });
    broadcasting_engine!(impl I8 for Dotprod, |engine, sum, row, columns| engine.sdot::<0>(sum, columns, row));

    /// The instruction takes two rows and two columns. So a pair of rows keeps the first two columns
    /// of each vector in its upper row's sums, and the other two in its lower row's.
    impl Engine<I8> for I8mm {
        const STEP_BYTES: usize = 8;

        #[inline(always)]
        fn step<const ROWS: usize, const VECTORS: usize>(
            self,
            sums: &mut Sums<Self, ROWS, VECTORS>,
            rows: [&[u8]; ROWS],
            columns: &[u8],
        ) {
            let neon = self.simd();
            let mut pairs = [neon.splat_i32(0); ROWS];
            for pair in 0..ROWS / 2 {
                pairs[pair] =
                    neon.load_low(rows[2 * pair]).zip_halves(neon.load_low(rows[2 * pair + 1]))[0];
            }
            for index in 0..2 * VECTORS {
                let columns = neon.load_i32(&columns[16 * index..]);
                for pair in 0..ROWS / 2 {
                    let sum = &mut sums[2 * pair + index % 2][index / 2];
                    *sum = self.smmla(sum.to_bits(), pairs[pair], columns).as_f32_bits();
                }
            }
        }

        #[inline(always)]
        fn reorder<const ROWS: usize, const VECTORS: usize>(sums: &mut Sums<Self, ROWS, VECTORS>) {
            for [upper, lower] in sums.as_chunks_mut().0 {
                for vector in 0..VECTORS {
                    let [first, second] =
                        upper[vector].to_bits().zip_halves(lower[vector].to_bits());
                    (upper[vector], lower[vector]) = (first.as_f32_bits(), second.as_f32_bits());
                }
            }
        }
    }
}
