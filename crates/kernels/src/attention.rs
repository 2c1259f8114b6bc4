//! Causal attention over an `f16` or int8 cache, tile by tile with an online softmax.
//!
//! The cache of one key-value head is a run of tiles of 64 positions. A tile holds its keys
//! transposed and then its values, so that both products read whole vectors and need no horizontal
//! sums. In int8, the keys' scales and the values' follow. Each query head of each token is a *row*;
//! a block of rows visits each tile together.
//!
//! Tiles start at fixed positions, and a position that a row cannot see adds exactly zero to it. So
//! a row's bits do not depend on which other rows go with it.

use core::f32::consts::LOG2_E;
use core::ops::Range;

use crate::check::{Error, at_least, at_most, exactly, multiple_of, same_shape};
use crate::half::F16_MAX;
use crate::prefetch;
use crate::simd::math::falling_exp2;
use crate::simd::{Floats, MAX_LANES, Simd, Words};
use crate::variant::family;
use crate::{Matrix, MatrixMut};

const TILE: usize = 64;
/// The rows that visit a tile together, while it is in the first-level cache.
const BLOCK: usize = 48;
/// The rows whose sums are in registers together.
const STRIP: usize = 6;

/// How keys and values are stored. Sizes past `f16`'s saturate in either.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum KvFormat {
    /// Two bytes each.
    #[default]
    F16,
    /// One byte each, with an `f32` scale for each key and each value of a head.
    Int8,
}

impl KvFormat {
    /// The bytes of one number.
    #[inline(always)]
    const fn size(self) -> usize {
        match self {
            Self::F16 => 2,
            Self::Int8 => 1,
        }
    }
}

/// The cache of one key-value head, in tiles that may lie anywhere.
pub trait KvTiles {
    /// The tile that holds the positions from `index × Attention::TILE` on, or nothing.
    fn tile(&self, index: usize) -> &[u8];
}

impl<T: AsRef<[u8]>> KvTiles for &[T] {
    fn tile(&self, index: usize) -> &[u8] {
        self.get(index).map_or(&[], T::as_ref)
    }
}

/// Which positions each token sees: its own, and those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CausalMask {
    first_position: usize,
    window: usize,
}

impl CausalMask {
    /// For consecutive tokens, the first of which stands at `first_position`.
    pub const fn starting_at(first_position: usize) -> Self {
        Self { first_position, window: usize::MAX }
    }

    /// Lets each token see only the last `window` positions, its own included.
    #[must_use]
    pub const fn sliding(self, window: usize) -> Self {
        Self { window, ..self }
    }

    /// The same mask for the tokens from `token` on.
    #[must_use]
    pub const fn skipping(self, token: usize) -> Self {
        Self { first_position: self.first_position.saturating_add(token), ..self }
    }

    /// The positions that at least one of `tokens` sees.
    #[inline(always)]
    pub fn visible(self, tokens: Range<usize>) -> Range<usize> {
        let end_of = |token| self.skipping(token).first_position;
        end_of(tokens.start.saturating_add(1)).saturating_sub(self.window)..end_of(tokens.end)
    }
}

family! {
    /// Attention of a group of query heads on the key-value head that they share.
    pub struct Attention: Simd = "attention_f32";

    /// Writes one position's key and value into `slot` of a tile.
    pub fn store(format: KvFormat, key: &[f32], value: &[f32], slot: usize, tile: &mut [u8]) -> Result<(), Error> = store;

    /// Computes `softmax(scale × queries · keys) · values`.
    ///
    /// `queries` and `output` have a row per token, with heads of `head_size` side by side. Every
    /// position that `mask` shows must have been stored. `scratch` may hold anything.
    pub fn run(
        queries: Matrix<'_, f32>,
        head_size: usize,
        scale: f32,
        mask: CausalMask,
        format: KvFormat,
        cache: &dyn KvTiles,
        output: MatrixMut<'_, f32>,
        scratch: &mut [f32],
    ) -> Result<(), Error> = attend;
}

impl Attention {
    /// The positions in a tile.
    pub const TILE: usize = TILE;

    /// The bytes in a tile. Saturates at `usize::MAX`.
    pub const fn tile_size(format: KvFormat, head_size: usize) -> usize {
        let scales = if matches!(format, KvFormat::Int8) { 2 * size_of::<f32>() } else { 0 };
        let numbers = head_size.saturating_add(padded(head_size));
        numbers.saturating_mul(format.size()).saturating_add(scales).saturating_mul(TILE)
    }

    /// The length of the scratch that `run` needs. Saturates at `usize::MAX`.
    pub const fn scratch_len(head_size: usize) -> usize {
        padded(head_size).saturating_mul(2 * BLOCK).saturating_add(BLOCK * MAX_LANES + STRIP * TILE)
    }
}

/// Values are padded to whole vectors.
const fn padded(head_size: usize) -> usize {
    head_size.div_ceil(MAX_LANES).saturating_mul(MAX_LANES)
}

#[inline(always)]
fn store<S: Simd>(
    simd: S,
    format: KvFormat,
    key: &[f32],
    value: &[f32],
    slot: usize,
    tile: &mut [u8],
) -> Result<(), Error> {
    let head_size = key.len();
    exactly("the length of the value", value.len(), head_size)?;
    at_most("the slot", slot, TILE - 1)?;
    at_least("the size of the tile", tile.len(), Attention::tile_size(format, head_size))?;
    match format {
        KvFormat::F16 => store_as::<S, 2>(simd, [key, value], slot, tile),
        KvFormat::Int8 => store_as::<S, 1>(simd, [key, value], slot, tile),
    }
    Ok(())
}

/// `SIZE` is the bytes of one number.
#[inline(always)]
fn store_as<S: Simd, const SIZE: usize>(
    simd: S,
    [key, value]: [&[f32]; 2],
    slot: usize,
    tile: &mut [u8],
) {
    let width = padded(key.len());
    let (keys, rest) = tile.split_at_mut(SIZE * TILE * key.len());
    let (values, scales) = rest.split_at_mut(SIZE * TILE * width);
    let (mut key_scale, mut value_scale) = (1.0, 1.0);
    if SIZE == 1 {
        (key_scale, value_scale) = (scale_of(simd, key), scale_of(simd, value));
        let scales = scales.as_chunks_mut().0;
        (scales[slot], scales[TILE + slot]) = (key_scale.to_le_bytes(), value_scale.to_le_bytes());
    }

    for (chunk, keys) in key.chunks(S::LANES).zip(keys.chunks_mut(SIZE * TILE * S::LANES)) {
        let mut numbers = [0; 2 * MAX_LANES];
        encode::<S, SIZE>(simd, chunk, key_scale, &mut numbers);
        for (number, positions) in
            numbers.chunks_exact(SIZE).zip(keys.chunks_exact_mut(SIZE * TILE))
        {
            positions[SIZE * slot..][..SIZE].copy_from_slice(number);
        }
    }
    let values = &mut values[SIZE * slot * width..];
    for start in (0..width).step_by(S::LANES) {
        let chunk = value.get(start..).unwrap_or(&[]);
        encode::<S, SIZE>(simd, chunk, value_scale, &mut values[SIZE * start..]);
    }
}

/// What one step of int8 stands for. It is never zero.
#[inline(always)]
fn scale_of<S: Simd>(simd: S, numbers: &[f32]) -> f32 {
    let mut peaks = simd.splat(1e-30);
    for chunk in numbers.chunks(S::LANES) {
        let chunk = saturated(simd, chunk);
        peaks = peaks.max(chunk).max(simd.splat(0.0) - chunk);
    }
    peaks.largest() / 127.0
}

/// Stores one vector, for which `numbers` may be short.
#[inline(always)]
fn encode<S: Simd, const SIZE: usize>(simd: S, numbers: &[f32], scale: f32, bytes: &mut [u8]) {
    let numbers = saturated(simd, numbers);
    if SIZE == 1 {
        (numbers / simd.splat(scale)).round().store_i8(bytes)
    } else {
        numbers.store_f16(bytes)
    }
}

/// An infinite value would spoil the rows that must not see it, since ∞ × 0 is NaN.
#[inline(always)]
fn saturated<S: Simd>(simd: S, values: &[f32]) -> S::F32 {
    simd.load_partial(values, 0.0).max(simd.splat(-F16_MAX)).min(simd.splat(F16_MAX))
}

#[inline(always)]
#[allow(clippy::too_many_arguments)]
fn attend<S: Simd>(
    simd: S,
    queries: Matrix<'_, f32>,
    head_size: usize,
    scale: f32,
    mask: CausalMask,
    format: KvFormat,
    cache: &dyn KvTiles,
    mut output: MatrixMut<'_, f32>,
    scratch: &mut [f32],
) -> Result<(), Error> {
    at_least("the head size", head_size, 1)?;
    at_least("the sliding window", mask.window, 1)?;
    multiple_of("the width of the queries", queries.columns(), head_size)?;
    same_shape(&queries, &output)?;
    at_least("the length of the scratch", scratch.len(), Attention::scratch_len(head_size))?;
    let tile_size = Attention::tile_size(format, head_size);
    for index in tiles_of(mask.visible(0..queries.rows())) {
        at_least("the size of a tile", cache.tile(index).len(), tile_size)?;
    }

    let (heads, width) = (queries.columns() / head_size, padded(head_size));
    let (scaled_queries, scratch) = scratch.split_at_mut(BLOCK * width);
    let (sums, scratch) = scratch.split_at_mut(BLOCK * width);
    let (totals, scores) = scratch.split_at_mut(BLOCK * MAX_LANES);
    let peaks = [0.0; BLOCK];
    let spans = [const { 0..0 }; BLOCK];
    let mut block =
        Block { head_size, queries: scaled_queries, spans, peaks, totals, sums, scores };

    let all_rows = queries.rows() * heads;
    for first in (0..all_rows).step_by(BLOCK) {
        let rows = first..all_rows.min(first + BLOCK);
        for (slot, row) in rows.clone().enumerate() {
            let (token, head) = (row / heads, row % heads);
            let query = &queries.row(token)[head * head_size..][..head_size];
            block.start_row(slot, query, scale, mask.visible(token..token + 1));
        }
        let tiles = tiles_of(block.spans[0].start..block.spans[rows.len() - 1].end);
        for index in tiles.clone() {
            let both = [cache.tile(index), cache.tile((index + 1).min(tiles.end - 1))];
            match format {
                KvFormat::F16 => block.visit::<S, 2>(simd, rows.len(), index * TILE, both),
                KvFormat::Int8 => block.visit::<S, 1>(simd, rows.len(), index * TILE, both),
            }
        }
        for (slot, row) in rows.enumerate() {
            let output = &mut output.row(row / heads)[row % heads * head_size..][..head_size];
            let inverse = 1.0 / simd.load(&block.totals[slot * MAX_LANES..]).sum();
            output
                .iter_mut()
                .zip(&block.sums[slot * width..])
                .for_each(|(output, sum)| *output = sum * inverse);
        }
    }
    Ok(())
}

fn tiles_of(positions: Range<usize>) -> Range<usize> {
    positions.start / TILE..positions.end.div_ceil(TILE)
}

/// The state of the online softmax for a block of rows. Scores are powers of two.
struct Block<'a> {
    head_size: usize,
    queries: &'a mut [f32],
    /// The positions that each row sees.
    spans: [Range<usize>; BLOCK],
    /// Each row's largest score so far.
    peaks: [f32; BLOCK],
    /// Each row's weights so far, relative to its peak and summed per lane.
    totals: &'a mut [f32],
    /// Each row's values so far, weighted likewise.
    sums: &'a mut [f32],
    scores: &'a mut [f32],
}

impl Block<'_> {
    #[inline(always)]
    fn start_row(&mut self, row: usize, query: &[f32], scale: f32, span: Range<usize>) {
        let width = padded(self.head_size);
        let scaled = self.queries[row * width..].iter_mut();
        scaled.zip(query).for_each(|(scaled, query)| *scaled = query * (scale * LOG2_E));
        self.spans[row] = span;
        self.peaks[row] = f32::MIN;
        self.totals[row * MAX_LANES..][..MAX_LANES].fill(0.0);
        self.sums[row * width..][..width].fill(0.0);
    }

    /// Takes in the tile whose first position is `origin`, and fetches the `next` meanwhile.
    #[inline(always)]
    fn visit<S: Simd, const SIZE: usize>(
        &mut self,
        simd: S,
        rows: usize,
        origin: usize,
        [tile, next]: [&[u8]; 2],
    ) {
        let width = padded(self.head_size);
        let (keys, rest) = tile.split_at(SIZE * TILE * self.head_size);
        let (values, scales) = rest.split_at(SIZE * TILE * width);
        let in_tile = |position: usize| position.saturating_sub(origin).min(TILE);
        for first in (0..rows).step_by(STRIP) {
            let height = STRIP.min(rows - first);
            let seen =
                in_tile(self.spans[first].start)..in_tile(self.spans[first + height - 1].end);
            if seen.is_empty() {
                continue;
            }
            let last = first + height == rows;
            let ahead =
                if last { next.as_ptr().addr().wrapping_sub(tile.as_ptr().addr()) } else { 0 };

            let left = &self.queries[first * width..];
            let scores =
                Product::<SIZE> { left, left_stride: width, right: keys, width: TILE, ahead };
            scores.compute::<S, false>(simd, height, self.scores);
            for row in 0..height {
                let span = &self.spans[first + row];
                let span = in_tile(span.start)..in_tile(span.end);
                if SIZE == 1 {
                    self.scale(simd, row, scales);
                }
                self.weigh(simd, first + row, row, span);
                if SIZE == 1 {
                    self.scale(simd, row, &scales[size_of::<f32>() * TILE..]);
                }
            }
            let (left, right) = (
                &self.scores[seen.start..],
                &values[SIZE * width * seen.start..SIZE * width * seen.end],
            );
            let weighted = Product::<SIZE> { left, left_stride: TILE, right, width, ahead };
            weighted.compute::<S, true>(simd, height, &mut self.sums[first * width..]);
        }
    }

    /// Multiplies one row's scores or weights by the scale of each position.
    #[inline(always)]
    fn scale<S: Simd>(&mut self, simd: S, score_row: usize, scales: &[u8]) {
        let scores = self.scores[score_row * TILE..][..TILE].chunks_exact_mut(S::LANES);
        for (scores, scales) in scores.zip(scales.chunks_exact(size_of::<f32>() * S::LANES)) {
            (simd.load(scores) * simd.load_i32(scales).as_f32_bits()).store(scores);
        }
    }

    /// Turns one row's scores into weights, and rescales its past if one is a new peak.
    #[inline(always)]
    fn weigh<S: Simd>(&mut self, simd: S, row: usize, score_row: usize, seen: Range<usize>) {
        let scores = &mut self.scores[score_row * TILE..][..TILE];
        if seen.len() < TILE {
            scores[..seen.start].fill(f32::NEG_INFINITY);
            scores[seen.end..].fill(f32::NEG_INFINITY);
        }
        let mut peaks = simd.splat(self.peaks[row]);
        for scores in scores.chunks_exact(S::LANES) {
            peaks = peaks.max(simd.load(scores));
        }
        let peak = peaks.largest();

        let totals = &mut self.totals[row * MAX_LANES..];
        let mut total = simd.load(totals);
        if peak > self.peaks[row] {
            let decay = falling_exp2(simd, simd.splat(self.peaks[row] - peak));
            let width = padded(self.head_size);
            for sums in self.sums[row * width..][..width].chunks_exact_mut(S::LANES) {
                (simd.load(sums) * decay).store(sums);
            }
            (total, self.peaks[row]) = (total * decay, peak);
        }
        for scores in scores.chunks_exact_mut(S::LANES) {
            let weights = falling_exp2(simd, simd.load(scores) - simd.splat(peak));
            weights.store(scores);
            total = total + weights;
        }
        total.store(totals);
    }
}

/// A few `f32` rows times a dense matrix of `width` columns, whose numbers have `SIZE` bytes.
#[derive(Clone, Copy)]
struct Product<'a, const SIZE: usize> {
    left: &'a [f32],
    left_stride: usize,
    right: &'a [u8],
    width: usize,
    /// The distance from each byte of `right` to one that is worth fetching.
    ahead: usize,
}

impl<const SIZE: usize> Product<'_, SIZE> {
    /// Writes the product to the dense rows of `output`, or with `ADD` adds it to them.
    #[inline(always)]
    fn compute<S: Simd, const ADD: bool>(self, simd: S, height: usize, output: &mut [f32]) {
        match height {
            1 => self.rows::<S, ADD, 1>(simd, output),
            2 => self.rows::<S, ADD, 2>(simd, output),
            3 => self.rows::<S, ADD, 3>(simd, output),
            4 => self.rows::<S, ADD, 4>(simd, output),
            5 => self.rows::<S, ADD, 5>(simd, output),
            _ => self.rows::<S, ADD, STRIP>(simd, output),
        }
    }

    #[inline(always)]
    fn rows<S: Simd, const ADD: bool, const ROWS: usize>(self, simd: S, output: &mut [f32]) {
        simd.enter(
            #[inline(always)]
            move || {
                let mut column = 0;
                while column < self.width {
                    column += match (self.width - column) / S::LANES {
                        4.. if 4 * ROWS + 5 <= S::REGISTERS => {
                            self.part::<S, ADD, ROWS, 4>(simd, column, output)
                        }
                        2.. => self.part::<S, ADD, ROWS, 2>(simd, column, output),
                        _ => self.part::<S, ADD, ROWS, 1>(simd, column, output),
                    };
                }
            },
        );
    }

    /// Computes `VECTORS` vectors of columns from `column` on, and returns how many columns that is.
    #[inline(always)]
    fn part<S: Simd, const ADD: bool, const ROWS: usize, const VECTORS: usize>(
        self,
        simd: S,
        column: usize,
        output: &mut [f32],
    ) -> usize {
        let depth = self.right.len() / (SIZE * self.width);
        let mut left = [self.left; ROWS];
        let mut sums = [[simd.splat(0.0); VECTORS]; ROWS];
        for row in 0..ROWS {
            left[row] = &self.left[row * self.left_stride..][..depth];
            for vector in 0..if ADD { VECTORS } else { 0 } {
                sums[row][vector] =
                    simd.load(&output[row * self.width + column + vector * S::LANES..]);
            }
        }
        for (step, right) in (0..depth).zip(self.right.chunks_exact(SIZE * self.width)) {
            let right = &right[SIZE * column..][..SIZE * VECTORS * S::LANES];
            prefetch::range(right, self.ahead, right.len());
            let mut factors = [simd.splat(0.0); VECTORS];
            for vector in 0..VECTORS {
                let right = &right[SIZE * vector * S::LANES..];
                factors[vector] =
                    if SIZE == 1 { simd.load_i8(right).to_f32() } else { simd.load_f16(right) };
            }
            for row in 0..ROWS {
                let left = simd.splat(left[row][step]);
                for vector in 0..VECTORS {
                    sums[row][vector] = left.mul_add(factors[vector], sums[row][vector]);
                }
            }
        }
        for row in 0..ROWS {
            for vector in 0..VECTORS {
                sums[row][vector]
                    .store(&mut output[row * self.width + column + vector * S::LANES..]);
            }
        }
        VECTORS * S::LANES
    }
}
