//! How the values of a window are loaded, combined and stored, for each kind of element.

use crate::plane::Fours;
use crate::simd::{Simd, Words};
use crate::span::Span;
use crate::{Fold, Real};

/// Vectors of some width, and how a window's are combined.
pub(super) trait Pooler<T>: Copy {
    const WIDTH: usize;
    const IS_STREAMED: bool = false;
    type Vector: Copy;

    /// Reads values that are `STEP` apart.
    fn load<const STEP: usize>(self, values: &[T]) -> Self::Vector;
    fn combine(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn store(self, result: Self::Vector, values: &mut [T]);
}

/// Takes the greatest value, or else scales the sum.
#[derive(Clone, Copy)]
pub(super) struct OfFloats<S, const GREATEST: bool, const STREAMED: bool = false>(
    pub(super) S,
    pub(super) f32,
);

impl<S: Simd, T: Real, const GREATEST: bool, const STREAMED: bool> Pooler<T>
    for OfFloats<S, GREATEST, STREAMED>
{
    const WIDTH: usize = S::LANES;
    const IS_STREAMED: bool = STREAMED;
    type Vector = S::F32;

    #[inline(always)]
    fn load<const STEP: usize>(self, values: &[T]) -> S::F32 {
        if STEP == 1 {
            Span::whole(self.0, 0).load(values)
        } else {
            T::load_every_other(self.0, values)
        }
    }

    #[inline(always)]
    fn combine(self, a: S::F32, b: S::F32) -> S::F32 {
        if GREATEST { Fold::Max.merge::<S>(a, b) } else { a + b }
    }

    #[inline(always)]
    fn store(self, result: S::F32, values: &mut [T]) {
        let result = if GREATEST { result } else { result * self.0.splat(self.1) };
        Span::whole(self.0, 0).write(result, values, STREAMED);
    }
}

/// Takes the greatest byte, with these bits flipped. The compiler turns the arrays into vectors.
#[derive(Clone, Copy)]
pub(super) struct OfBytes<const N: usize>(pub(super) u8);

impl<const N: usize> Pooler<u8> for OfBytes<N> {
    const WIDTH: usize = N;
    type Vector = [u8; N];

    #[inline(always)]
    fn load<const STEP: usize>(self, values: &[u8]) -> [u8; N] {
        let (values, mut lanes) = (&values[..STEP * (N - 1) + 1], [0; N]);
        for lane in 0..N {
            lanes[lane] = values[STEP * lane] ^ self.0;
        }
        lanes
    }

    #[inline(always)]
    fn combine(self, mut a: [u8; N], b: [u8; N]) -> [u8; N] {
        for lane in 0..N {
            a[lane] = a[lane].max(b[lane]);
        }
        a
    }

    #[inline(always)]
    fn store(self, result: [u8; N], values: &mut [u8]) {
        values[..N].iter_mut().zip(result).for_each(|(value, lane)| *value = lane ^ self.0);
    }
}

/// Scales the sum of codes, and gives it its code.
#[derive(Clone, Copy)]
pub(super) struct OfCodes<S> {
    pub(super) simd: S,
    pub(super) fours: [Fours<S>; 2],
    /// The sum of the zero points.
    pub(super) zeros: f32,
    pub(super) factor: f32,
}

impl<S: Simd> Pooler<u8> for OfCodes<S> {
    const WIDTH: usize = 4 * S::LANES;
    /// Sums of whole words, and of their odd bytes in 16 bits each. The even ones are the difference.
    type Vector = [S::I32; 2];

    #[inline(always)]
    fn load<const STEP: usize>(self, values: &[u8]) -> [S::I32; 2] {
        const { assert!(STEP == 1) };
        let codes = self.fours[0].load_unsigned(values);
        [codes, codes >> 8 & self.simd.splat_i32(0xff_00ff)]
    }

    #[inline(always)]
    fn combine(self, a: [S::I32; 2], b: [S::I32; 2]) -> [S::I32; 2] {
        [a[0] + b[0], a[1] + b[1]]
    }

    #[inline(always)]
    fn store(self, [words, odd]: [S::I32; 2], values: &mut [u8]) {
        let (Self { simd, fours: [_, target], zeros, factor }, even) = (self, words - (odd << 8));
        let (sums, mut steps) = ([even << 16, odd << 16, even, odd], [simd.splat(factor); 4]);
        for place in 0..4 {
            steps[place] = ((sums[place] >> 16).to_f32() - simd.splat(zeros)) * steps[place];
        }
        let least = simd.splat(-(target.zero_point as f32));
        target.store(steps, [least, least + simd.splat(255.0)], values);
    }
}

/// Four vectors side by side, which share the work of finding a window's taps.
#[derive(Clone, Copy)]
pub(super) struct Four<P>(pub(super) P);

impl<T, P: Pooler<T>> Pooler<T> for Four<P> {
    const WIDTH: usize = 4 * P::WIDTH;
    const IS_STREAMED: bool = P::IS_STREAMED;
    type Vector = [P::Vector; 4];

    #[inline(always)]
    fn load<const STEP: usize>(self, values: &[T]) -> Self::Vector {
        let mut vectors = [self.0.load::<STEP>(values); 4];
        for index in 1..4 {
            vectors[index] = self.0.load::<STEP>(&values[index * STEP * P::WIDTH..]);
        }
        vectors
    }

    #[inline(always)]
    fn combine(self, mut a: Self::Vector, b: Self::Vector) -> Self::Vector {
        for index in 0..4 {
            a[index] = self.0.combine(a[index], b[index]);
        }
        a
    }

    #[inline(always)]
    fn store(self, results: Self::Vector, values: &mut [T]) {
        for index in 0..4 {
            self.0.store(results[index], &mut values[index * P::WIDTH..]);
        }
    }
}
