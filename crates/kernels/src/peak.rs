//! Loops that run at the machine's limits, for benchmarks to measure kernels against.

use core::hint::black_box;

use crate::prefetch;
use crate::simd::{Codes, Dot, Floats, Simd, Words};
use crate::variant::family;

/// Independent sums: enough to hide the latency of two pipes, and few enough for 16 registers.
const CHAINS: usize = 12;

family! {
    /// Nothing but `f32` multiply-adds.
    pub struct PeakF32: Simd = "peak_f32";

    /// Runs for `rounds`, and returns the number of operations done: two per multiply-add.
    pub fn run(rounds: u32) -> u64 = multiply_floats;
}

family! {
    /// Nothing but exact int8 multiply-adds, at their fastest: with 4-bit weights.
    pub struct PeakInt8: Dot = "peak_int8";

    /// Runs for `rounds`, and returns the number of operations done: two per multiply-add.
    pub fn run(rounds: u32) -> u64 = multiply_integers;
}

family! {
    /// Nothing but reading memory.
    pub struct PeakRead: Simd = "peak_read";

    /// Returns the wrapping sum of the little-endian words in all whole 64-byte lines of `bytes`.
    pub fn run(bytes: &[u8]) -> i32 = read;

    /// The same, asking for each line early. That helps some processors and hinders others.
    pub fn run_ahead(bytes: &[u8]) -> i32 = read_ahead;
}

#[inline(always)]
fn multiply_floats<S: Simd>(simd: S, rounds: u32) -> u64 {
    let half = black_box(simd.splat(0.5));
    let mut sums = black_box([half; CHAINS]);
    for _ in 0..rounds {
        for chain in 0..CHAINS {
            sums[chain] = sums[chain].mul_add(half, half);
        }
    }
    black_box(sums);
    u64::from(rounds) * (2 * CHAINS * S::LANES) as u64
}

#[inline(always)]
fn multiply_integers<D: Dot>(dot: D, rounds: u32) -> u64 {
    const CODES: Codes = Codes::Unsigned(4);
    let run = D::run_len(CODES);
    let mut sums = black_box([dot.simd().splat_i32(1); CHAINS]);
    let quads = black_box([[1; 4]; 8]);
    for _ in 0..rounds {
        // Each sum is its own weights, so that nothing can be computed once and reused.
        for chain in 0..CHAINS {
            sums[chain] =
                dot.add_products(CODES, sums[chain], &[sums[chain]; 8][..run], &quads[..run]);
        }
    }
    black_box(sums);
    u64::from(rounds) * (2 * CHAINS * 4 * run * <D::Simd as Simd>::LANES) as u64
}

#[inline(always)]
fn read<S: Simd>(simd: S, bytes: &[u8]) -> i32 {
    sum_lines(simd, bytes, 0)
}

#[inline(always)]
fn read_ahead<S: Simd>(simd: S, bytes: &[u8]) -> i32 {
    sum_lines(simd, bytes, 64)
}

#[inline(always)]
fn sum_lines<S: Simd>(simd: S, bytes: &[u8], fetched: usize) -> i32 {
    let mut sums = simd.splat_i32(0);
    for line in bytes.as_chunks::<64>().0 {
        prefetch::range(line, 2048, fetched);
        for vector in line.chunks_exact(4 * S::LANES) {
            sums = sums + simd.load_i32(vector);
        }
    }
    sums.sum()
}
