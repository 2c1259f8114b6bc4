//! Great depths, with a stretch of one channel in the lanes.
//!
//! Without a dot product, time goes by the number of instructions, and a third of them would
//! broadcast activations. Here a vector holds a quad from each of the eight parts of a *span*, so
//! activations are multiplied where they lie. The price is adding up the lanes at the end.

use core::hint::black_box;
use core::slice::Chunks;

use super::{LANES, STARTS, first_start, pair_sums, starts};
use crate::blocks::{BlockFormat, Fields, Q4_0, Q6_K};
use crate::matmul::block::{self, RECORD, SCALE};
use crate::matmul::{PANEL, word};
use crate::simd::{Avx2, Backend, F32, Floats, I32, Simd, Words, unroll};
use crate::{Matrix, Weights, prefetch};

/// The most rows whose sums stay in registers.
const STRIP: usize = 8;

/// The records of one row's span, word by word. A group has all its rows for each span.
type Records = [[u8; 4 * LANES]; RECORD / 4];

/// One channel's span, with its parts interleaved as channels are elsewhere. A panel has all its
/// channels for each span.
type Span<'a> = Fields<'a, Avx2>;

type Vector = I32<Avx2>;

/// Whether so many `parts` are whole spans, and enough of them to repay the adding up.
pub(super) fn suit(parts: usize) -> bool {
    parts.is_multiple_of(LANES) && parts >= 8 * LANES
}

pub(super) trait InSpans: BlockFormat {
    const SPAN_BYTES: usize = Self::BYTES * LANES / Self::PARTS;
    /// The quads in the order in which they are unpacked.
    const ORDER: [usize; 8];

    fn interleave_parts(stored: &[u8], packed: &mut [u8]);

    /// The first four of those, or the last.
    fn codes(span: Span<'_>, half: usize) -> [Vector; 4];

    /// The integer that a half's products are multiplied by as they are widened, twice to a lane.
    fn factor(span: Span<'_>, half: usize) -> Vector;

    fn scale(span: Span<'_>) -> F32<Avx2>;
}

impl InSpans for Q4_0 {
    const ORDER: [usize; 8] = [0, 4, 1, 5, 2, 6, 3, 7];

    #[inline(always)]
    fn interleave_parts(stored: &[u8], packed: &mut [u8]) {
        let blocks = stored.as_chunks::<{ Self::BYTES }>().0;
        interleave::<4>(packed, |part| blocks[part].split_at(2));
    }

    #[inline(always)]
    fn codes(span: Span<'_>, half: usize) -> [Vector; 4] {
        let [first, second] = [span.word(2 + 8 * half), span.word(6 + 8 * half)];
        let mask = span.simd.splat_i32(0x0f0f_0f0f);
        [first & mask, first >> 4 & mask, second & mask, second >> 4 & mask]
    }

    #[inline(always)]
    fn factor(span: Span<'_>, _: usize) -> Vector {
        span.simd.splat_i32(0x1_0001)
    }

    #[inline(always)]
    fn scale(span: Span<'_>) -> F32<Avx2> {
        span.f16(0)
    }
}

/// Each part has its two factors and six words of codes. The block's scale follows them all.
impl InSpans for Q6_K {
    const ORDER: [usize; 8] = [0, 1, 2, 3, 4, 5, 6, 7];

    #[inline(always)]
    fn interleave_parts(stored: &[u8], packed: &mut [u8]) {
        let mut arranged = [0; Self::BYTES];
        Self::interleave(stored, &mut arranged, 1, 0);
        interleave::<6>(packed, |part| (&arranged[2 + 2 * part..], &arranged[18 + 24 * part..]));
        packed[Self::BYTES - 2..].copy_from_slice(&arranged[..2]);
    }

    #[inline(always)]
    fn codes(span: Span<'_>, half: usize) -> [Vector; 4] {
        span.sixes(2 + 12 * half)
    }

    #[inline(always)]
    fn factor(span: Span<'_>, half: usize) -> Vector {
        span.short(0).byte_as_shorts(half)
    }

    #[inline(always)]
    fn scale(span: Span<'_>) -> F32<Avx2> {
        span.simd.splat_f16(&span.bytes[Self::BYTES - 2..])
    }
}

/// Writes the 16-bit field and the `WORDS` with which the two slices of each part start.
#[inline(always)]
fn interleave<'a, const WORDS: usize>(
    packed: &mut [u8],
    part: impl Fn(usize) -> (&'a [u8], &'a [u8]),
) {
    let (shorts, words) = packed.split_at_mut(2 * LANES);
    unroll!(lane in [0, 1, 2, 3, 4, 5, 6, 7] {
        let (short, codes) = part(lane);
        shorts[2 * lane..][..2].copy_from_slice(&short[..2]);
        for index in 0..WORDS {
            words.as_chunks_mut().0[index * LANES + lane] = word(codes, index);
        }
    });
}

pub(super) fn pack_panel<F: InSpans>(weights: &Weights<'_>, panel: &mut [u8]) {
    block::for_each_stored(weights, F::SPAN_BYTES, panel, |stored, packed, channel| {
        F::interleave_parts(stored, &mut packed[channel * F::SPAN_BYTES..][..F::SPAN_BYTES]);
    });
}

pub(super) fn pack_group<const TERMS: usize>(simd: Avx2, rows: Matrix<'_, f32>, packed: &mut [u8]) {
    let spans: &mut [Records] = packed.as_chunks_mut().0.as_chunks_mut().0;
    simd.enter(
        #[inline(always)]
        move || {
            block::for_each_term::<TERMS>(
                rows,
                #[inline(always)]
                |part, row, values| {
                    let mut record = [0; RECORD];
                    block::quantize(simd, values, &mut record);
                    let records = &mut spans[part / LANES * TERMS * rows.rows() + row];
                    for (words, &word) in records[..STARTS].iter_mut().zip(record.as_chunks().0) {
                        words.as_chunks_mut::<4>().0[part % LANES] = word;
                    }
                },
            );
            for records in spans {
                let mut sums = [simd.splat_i32(0); 2];
                for quad in 0..8 {
                    sums[quad / 4] = sums[quad / 4].add_shorts(pair_sums(simd, &records[quad]));
                }
                for (words, start) in records[STARTS..].iter_mut().zip(starts(sums)) {
                    start.store_bytes(words);
                }
            }
        },
    );
}

pub(super) fn multiply<F: InSpans>(
    simd: Avx2,
    group: &[u8],
    panel: &[u8],
    totals: &mut [[f32; PANEL]],
) {
    macro_rules! for_heights {
        ($($rows:literal),*) => { [$(multiply_strip::<F, $rows>),*] };
    }
    let spans: &[Records] = group.as_chunks().0.as_chunks().0;
    // Each strip unpacks the codes again, so none should be much lower than the others.
    let (height, mut top) = (totals.len(), 0);
    for strips in (1..=height.div_ceil(STRIP)).rev() {
        let rows = (height - top).div_ceil(strips);
        let multiply = for_heights!(1, 2, 3, 4, 5, 6, 7, 8)[rows - 1];
        multiply(simd, spans[top..].chunks(height), panel, &mut totals[top..]);
        top += rows;
    }
}

/// Writes the `totals` of the first `ROWS` of each of the `spans`.
fn multiply_strip<F: InSpans, const ROWS: usize>(
    simd: Avx2,
    spans: Chunks<'_, Records>,
    panel: &[u8],
    totals: &mut [[f32; PANEL]],
) {
    simd.enter(
        #[inline(always)]
        move || {
            let mut sums = [[simd.splat(0.0); ROWS]; PANEL];
            for (rows, packed) in spans.zip(panel.chunks_exact(PANEL * F::SPAN_BYTES)) {
                let next = rows.as_ptr_range().end;
                let rows = rows.first_chunk().expect("the strip lies in the group");
                for (channel, bytes) in packed.chunks_exact(F::SPAN_BYTES).enumerate() {
                    prefetch::soon(bytes.as_ptr().wrapping_add(2048), F::SPAN_BYTES);
                    if ROWS > 2 {
                        let share = size_of::<[Records; ROWS]>() / PANEL;
                        prefetch::soon(next.wrapping_byte_add(channel * share), share);
                    }
                    // The compiler would load the rows before this loop, only to spill them.
                    let span = Span { simd, bytes, width: LANES, channel: 0 };
                    add_span::<F, ROWS>(span, black_box(rows), &mut sums[channel]);
                }
            }
            for (row, totals) in totals[..ROWS].iter_mut().enumerate() {
                for (totals, sums) in totals.chunks_exact_mut(LANES).zip(sums.chunks_exact(LANES)) {
                    simd.sum_each(core::array::from_fn(|channel| sums[channel][row])).store(totals);
                }
            }
        },
    );
}

#[inline(always)]
fn add_span<F: InSpans, const ROWS: usize>(
    span: Span<'_>,
    rows: &[Records; ROWS],
    sums: &mut [F32<Avx2>; ROWS],
) {
    let (simd, starts) = (span.simd, first_start::<F>());
    let [mut lanes, mut products] = [[simd.splat_i32(0); ROWS]; 2];
    unroll!(half in [0, 1] {
        let codes = F::codes(span, half);
        unroll!(step in [0, 1, 2, 3] {
            for (lane, row) in lanes.iter_mut().zip(rows) {
                let is_new = step == 0 && (F::HALVES || half == 0);
                let before = if is_new { simd.load_i32(&row[starts + half]) } else { *lane };
                let quads = simd.load_i32(&row[F::ORDER[4 * half + step]]);
                *lane = before.add_shorts(codes[step].byte_pairs(quads));
            }
        });
        if F::HALVES || half == 1 {
            let factor = F::factor(span, half);
            for row in 0..ROWS {
                let own = lanes[row].short_pairs(factor);
                products[row] = if half == 0 { own.pinned() } else { products[row] + own };
            }
        }
    });
    let own = F::scale(span);
    for row in 0..ROWS {
        let scale = simd.load_i32(&rows[row][SCALE]).as_f32_bits() * own;
        sums[row] = products[row].to_f32().mul_add(scale, sums[row]);
    }
}
