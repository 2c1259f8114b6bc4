//! int8 activations with a scale per 32, times the GGUF block formats.
//!
//! A group of activations is, for each 32 depths, one *record* per row. A panel is its interleaved
//! blocks, in order of depth.

use super::products::{add_products, channel_sets, for_each_strip, vectors};
use super::{PANEL, Tile, word};
use crate::blocks::{BlockFormat, Fields, LARGEST_BLOCK, PART, Part, Visitor};
use crate::prefetch;
use crate::simd::math::abs;
use crate::simd::{Codes, Dot, F32, Floats, I32, Simd, Words};
use crate::{Matrix, Weights};

/// 32 codes, and then these words.
pub(super) const RECORD: usize = PART + 16;
/// The `f32` scale.
pub(super) const SCALE: usize = 8;
/// The sum of the rounded values as an `f32`, which a block's minimum is multiplied by.
pub(super) const SUM: usize = 9;
/// Minus the sum of the codes, which cancels an offset in the weights' codes, shifted by [`RAISED`].
const NEGATED_SUM: usize = 10;
/// The same for the first 16.
const NEGATED_HALF_SUM: usize = 11;
/// Q4_0's offset is 2³, so that format needs no shift of its own.
const RAISED: usize = 3;

/// Packs each row as `TERMS` rows, each holding what those before it rounded away.
pub(super) fn pack_group<S: Simd, const TERMS: usize>(
    simd: S,
    rows: Matrix<'_, f32>,
    packed: &mut [u8],
) {
    let (records, height) = (packed.as_chunks_mut::<RECORD>().0, TERMS * rows.rows());
    simd.enter(
        #[inline(always)]
        move || {
            for_each_term::<TERMS>(
                rows,
                #[inline(always)]
                |part, row, values| quantize(simd, values, &mut records[part * height + row]),
            );
        },
    );
}

/// Gives `job` the numbers of each part and packed row, and the values that are left for those.
#[inline(always)]
pub(super) fn for_each_term<const TERMS: usize>(
    rows: Matrix<'_, f32>,
    mut job: impl FnMut(usize, usize, &mut [f32; PART]),
) {
    for row in 0..rows.rows() {
        for (part, values) in rows.row(row).chunks(PART).enumerate() {
            let mut rest = [0.0; PART];
            match values.first_chunk() {
                Some(whole) => rest = *whole,
                None => rest[..values.len()].copy_from_slice(values),
            }
            for term in 0..TERMS {
                job(part, row * TERMS + term, &mut rest);
            }
        }
    }
}

/// Writes the record of `values`, and leaves in them what it does not hold.
#[inline(always)]
pub(super) fn quantize<S: Simd>(simd: S, values: &mut [f32; PART], record: &mut [u8; RECORD]) {
    // Compared as integers, NaN is the largest value, and so reaches the output through the scale.
    let mut largest = simd.splat_i32(0);
    for values in values.chunks_exact(S::LANES) {
        largest = largest.max(abs(simd, simd.load(values)).to_bits());
    }
    let largest = f32::from_bits(largest.largest() as u32);
    let scale = largest / 127.0;
    let inverse = if scale.is_normal() { 127.0 / largest } else { 0.0 };

    let mut sums = [simd.splat_i32(0); 2];
    for (vector, values) in values.chunks_exact_mut(S::LANES).enumerate() {
        let start = vector * S::LANES;
        let codes = (simd.load(values) * simd.splat(inverse)).round();
        codes.store_i8(&mut record[start..]);
        sums[start / 16] = sums[start / 16] + codes;
        codes.to_f32().mul_add(simd.splat(-scale), simd.load(values)).store(values);
    }
    let (words, half_sum) = (record.as_chunks_mut().0, sums[0].sum());
    let sum = half_sum + sums[1].sum();
    words[SCALE] = scale.to_le_bytes();
    words[SUM] = (sum as f32 * scale).to_le_bytes();
    words[NEGATED_SUM] = (-sum << RAISED).to_le_bytes();
    words[NEGATED_HALF_SUM] = (-half_sum << RAISED).to_le_bytes();
}

pub(super) struct PackPanel<'a> {
    pub(super) weights: Weights<'a>,
    pub(super) panel: &'a mut [u8],
}

impl Visitor for PackPanel<'_> {
    fn visit<F: BlockFormat>(self) {
        for_each_stored(&self.weights, F::BYTES, self.panel, |stored, packed, channel| {
            F::interleave(stored, packed, PANEL, channel);
        });
    }
}

/// Gives `job` pieces of a `size` from each channel, with the place for that piece of all channels.
#[inline(always)]
pub(super) fn for_each_stored(
    weights: &Weights<'_>,
    size: usize,
    panel: &mut [u8],
    job: impl Fn(&[u8], &mut [u8], usize),
) {
    let (mut rows, absent): ([&[u8]; PANEL], _) = ([&[]; PANEL], [0; LARGEST_BLOCK]);
    (0..weights.channels()).for_each(|channel| rows[channel] = weights.row(channel));
    for (piece, packed) in panel.chunks_exact_mut(size * PANEL).enumerate() {
        for channel in 0..PANEL {
            // The rows are too many streams for the processor to follow by itself.
            prefetch::range(rows[channel], piece * size + 256, size);
            let stored = rows[channel].get(piece * size..(piece + 1) * size);
            job(stored.unwrap_or(&absent[..size]), packed, channel);
        }
    }
}

pub(super) fn multiply<D: Dot, F: BlockFormat>(
    dot: D,
    rows: usize,
    group: &[u8],
    panel: &[u8],
    tile: &mut Tile,
) {
    let (records, sums) = (group.as_chunks().0, &mut tile.0[..rows]);
    // Decoding gets code of its own, in which the weights go straight from memory to their one use.
    if rows == 1 {
        dot.enter(
            #[inline(always)]
            move || sweep::<D, F>(dot, records, panel, &mut sums[..1]),
        );
    } else {
        dot.enter(
            #[inline(always)]
            move || sweep::<D, F>(dot, records, panel, sums),
        );
    }
}

/// Multiplies rows that were packed as two terms.
pub(super) fn multiply_in_two<D: Dot, F: BlockFormat>(
    dot: D,
    rows: usize,
    group: &[u8],
    panel: &[u8],
    tile: &mut Tile,
) {
    multiply::<D, F>(dot, 2 * rows, group, panel, tile);
    add_terms(rows, tile);
}

/// Replaces each two rows of a tile with their sum.
pub(super) fn add_terms(rows: usize, tile: &mut Tile) {
    for row in 0..rows {
        let (coarse, fine) = (tile.0[2 * row], tile.0[2 * row + 1]);
        tile.0[row] = core::array::from_fn(|channel| coarse[channel] + fine[channel]);
    }
}

#[inline(always)]
fn sweep<D: Dot, F: BlockFormat>(
    dot: D,
    records: &[[u8; RECORD]],
    panel: &[u8],
    sums: &mut [[f32; PANEL]],
) {
    let simd = dot.simd();
    sums.fill([0.0; PANEL]);
    for_each_part::<F>(
        (records, sums.len()),
        panel,
        #[inline(always)]
        |bytes, part, records| {
            for channels in channel_sets::<D>() {
                let first = Fields { simd, bytes, width: PANEL, channel: channels[0] };
                let second = Fields { channel: channels[1], ..first };
                let parts = [F::unpack(first, part), F::unpack(second, part)];
                for_each_strip!(
                    D,
                    records,
                    sums,
                    add_part::<D, F, _>(dot, &parts, channels, records, sums)
                );
            }
        },
    );
}

/// Gives `job` each block of a panel with the number of a part, and that part's records of all rows.
#[inline(always)]
pub(super) fn for_each_part<F: BlockFormat>(
    (records, rows): (&[[u8; RECORD]], usize),
    panel: &[u8],
    mut job: impl FnMut(&[u8], usize, &[[u8; RECORD]]),
) {
    let (blocks, share) = (panel.chunks_exact(F::BYTES * PANEL), F::BYTES * PANEL / F::PARTS);
    for (bytes, records) in blocks.zip(records.chunks_exact(rows * F::PARTS)) {
        for part in 0..F::PARTS {
            prefetch::stream(bytes, part * share, share);
            job(bytes, part, &records[part * rows..][..rows]);
        }
    }
}

/// Adds 32 depths to the sums of `ROWS` rows.
#[inline(always)]
fn add_part<D: Dot, F: BlockFormat, const ROWS: usize>(
    dot: D,
    parts: &[Part<D::Simd>; 2],
    channels: [usize; 2],
    records: &[[u8; RECORD]; ROWS],
    sums: &mut [[f32; PANEL]; ROWS],
) {
    let simd = dot.simd();
    let first = exact_products::<D, F, ROWS>(dot, parts, records, 0);
    let second =
        if F::HALVES { exact_products::<D, F, ROWS>(dot, parts, records, 1) } else { first };
    for row in 0..ROWS {
        let scale = simd.splat(f32::from_le_bytes(word(&records[row], SCALE)));
        for vector in 0..vectors::<D>() {
            let (part, place) = (&parts[vector], &mut sums[row][channels[vector]..]);
            let (has_mins, mut sum) = (matches!(F::CODES, Codes::Unsigned(_)), simd.load(place));
            if F::HALVES {
                let mut total = first[row][vector] * part.scales[0];
                total = second[row][vector].mul_add(part.scales[1], total);
                for half in 0..if has_mins { 2 } else { 0 } {
                    let codes =
                        simd.splat_i32(0) - negated_sum::<D, F>(dot, &records[row], half, 0);
                    total = codes.to_f32().mul_add(part.mins[half], total);
                }
                sum = total.mul_add(scale, sum);
            } else {
                // Only the last step waits for the products. A longer chain fills the processor's
                // queue, and holds up the next rows.
                if has_mins {
                    let values = simd.splat(f32::from_le_bytes(word(&records[row], SUM)));
                    sum = values.mul_add(part.mins[0], sum);
                }
                sum = first[row][vector].mul_add(scale * part.scales[0], sum);
            }
            sum.store(place);
        }
    }
}

/// The exact products of the codes that share a scale: one half, or all 32.
#[inline(always)]
fn exact_products<D: Dot, F: BlockFormat, const ROWS: usize>(
    dot: D,
    parts: &[Part<D::Simd>; 2],
    records: &[[u8; RECORD]; ROWS],
    half: usize,
) -> [[F32<D>; 2]; ROWS] {
    let simd = dot.simd();
    let mut sums = [[simd.splat_i32(0); 2]; ROWS];
    if let Some(excess) = D::excess(F::CODES) {
        for row in 0..ROWS {
            sums[row] = [negated_sum::<D, F>(dot, &records[row], half, excess); 2];
        }
    }
    let quads = if F::HALVES { 4 * half..4 * half + 4 } else { 0..8 };
    add_products(dot, F::CODES, quads, [&parts[0].codes, &parts[1].codes], records, &mut sums);
    let mut floats = [[simd.splat(0.0); 2]; ROWS];
    for row in 0..ROWS {
        floats[row] = [sums[row][0].to_f32(), sums[row][1].to_f32()];
    }
    floats
}

/// Minus the sum of the activations that share a scale of the weights, times 2 to the `power`.
#[inline(always)]
fn negated_sum<D: Dot, F: BlockFormat>(
    dot: D,
    record: &[u8; RECORD],
    half: usize,
    power: usize,
) -> I32<D> {
    let whole = dot.simd().splat_i32(i32::from_le_bytes(word(record, NEGATED_SUM)));
    let first = dot.simd().splat_i32(i32::from_le_bytes(word(record, NEGATED_HALF_SUM)));
    let sum = match (F::HALVES, half) {
        (false, _) => whole,
        (true, 0) => first,
        (true, _) => whole - first,
    };
    if power < RAISED { sum.shr_signed(RAISED - power) } else { sum << (power - RAISED) }
}
