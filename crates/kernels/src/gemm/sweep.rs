//! The loops around an engine's step.
//!
//! The packed columns are read once, from start to end. A *chunk* of them stays in the nearest cache
//! while all rows pass over it in strips, and the next chunk is fetched meanwhile. A chunk is several
//! shallow panels, or a part of a deep one. Between the parts, the sums rest in the output.

use core::hint::black_box;
use core::ops::Range;
use core::slice;

use super::engine::{Engine, Format, Sums};
use super::findings::{Run, Turn, Turns};
use super::tile::{MAX_WIDTH, Strip};
use super::writer::Writer;
use super::{Gemm, GemmFormat, GemmRows, NEAREST_CACHE};
use crate::prefetch;
use crate::simd::{F32, Floats, Simd, Words};

/// The most steps in a chunk, of all its panels.
const CHUNK_STEPS: usize = 320;
/// The most panels that share one.
const MAX_PANELS: usize = 16;
/// The steps in one turn of the inner loop.
pub(super) const UNROLL: usize = 4;

/// Three quarters of the registers hold sums.
pub(super) const fn panel_width<S: Simd>() -> usize {
    S::REGISTERS / 8 * S::LANES
}

/// The bytes of a panel in one step.
const fn panel_step<E: Engine<F>, F>() -> usize {
    panel_width::<E::Simd>() * E::STEP_BYTES
}

/// Operands that fit each other and the engine.
pub(super) struct Job<'a> {
    pub(super) lhs: GemmRows<'a>,
    pub(super) steps_per_tap: usize,
    pub(super) rhs: &'a [u8],
    pub(super) bias: Option<&'a [f32]>,
    pub(super) writer: Writer<'a>,
    pub(super) rows: usize,
    pub(super) columns: usize,
}

/// One chunk, and what is to be done with its sums.
#[derive(Clone)]
struct Chunk<'a> {
    taps: &'a [usize],
    /// Of each tap.
    steps: Range<usize>,
    /// The whole turns of the chunks that came before it along the depth.
    turns_before: usize,
    packed: &'a [u8],
    /// How far ahead of itself it fetches: by its own length, or to the end of the packed columns.
    ahead: usize,
    /// Whole panels, or less than one.
    columns: Range<usize>,
    /// For whole panels.
    bias: &'a [f32],
    writer: Writer<'a>,
}

/// # Safety
/// The job's operands must have the sizes that its output and the engine call for.
pub(super) unsafe fn multiply<E: Engine<F>, F: Format>(engine: E, job: &Job<'_>) {
    static ZEROS: [f32; MAX_PANELS * MAX_WIDTH] = [0.0; _];
    let (width, steps, taps) = (panel_width::<E::Simd>(), job.steps_per_tap, job.lhs.taps);
    // Long taps are cut into equal chunks, and short ones share a chunk.
    let cuts = steps.div_ceil(CHUNK_STEPS).max(1);
    let chunk_steps = steps.div_ceil(cuts).next_multiple_of(UNROLL);
    let taps_together = (CHUNK_STEPS / steps.max(1)).max(1);
    let chunks = cuts * taps.len().div_ceil(taps_together);
    let fitting = NEAREST_CACHE / (steps.max(1) * width * E::STEP_BYTES);
    let panels_together = (taps_together.min(fitting) / taps.len()).clamp(1, MAX_PANELS);

    let (mut rest, mut left, mut padded) = (job.rhs, 0, [0.0; MAX_WIDTH]);
    while left < job.columns {
        let panels = ((job.columns - left) / width).clamp(1, panels_together);
        let columns = left..job.columns.min(left + panels * width);
        let bias = match job.bias.map(|all| &all[columns.clone()]) {
            Some(bias) if bias.len() < width => {
                padded[..bias.len()].copy_from_slice(bias);
                &padded
            }
            bias => bias.unwrap_or(&ZEROS),
        };
        let pieces =
            taps.chunks(taps_together).flat_map(|taps| (0..cuts).map(move |cut| (taps, cut)));
        let mut turns_before = 0;
        for (index, (taps, cut)) in pieces.enumerate() {
            let steps = steps.min(cut * chunk_steps)..steps.min((cut + 1) * chunk_steps);
            let packed;
            (packed, rest) =
                rest.split_at(panels * taps.len() * steps.len() * width * E::STEP_BYTES);
            let (bias, mut writer) = (if index == 0 { bias } else { &ZEROS }, job.writer);
            writer.addend = if index == 0 { writer.addend } else { Some(writer.output) };
            writer.clamp = writer.clamp.filter(|_| index + 1 == chunks);
            writer.coder = writer.coder.filter(|_| index + 1 == chunks);
            let (columns, ahead) = (columns.clone(), packed.len().min(rest.len()));
            let chunk = Chunk { taps, steps, turns_before, packed, ahead, columns, bias, writer };
            turns_before += taps.len() * (chunk.steps.len() / UNROLL);
            let vectors = chunk.columns.len().min(width).div_ceil(<E::Simd as Simd>::LANES);
            // SAFETY: the chunk lies in the operands, for which the caller vouches.
            unsafe {
                match (vectors, <E::Simd as Simd>::REGISTERS) {
                    (4, 32) => sweep::<E, F, 4>(engine, job, &chunk),
                    (3, 32) => sweep::<E, F, 3>(engine, job, &chunk),
                    (2, _) => sweep::<E, F, 2>(engine, job, &chunk),
                    _ => sweep::<E, F, 1>(engine, job, &chunk),
                }
            }
        }
        left = columns.end;
    }
}

/// How many of the rows go in strips of a whole tile's height.
#[inline(always)]
pub(super) fn in_tall_strips(rows: usize) -> usize {
    // A strip of one or two rows has too few sums to keep the pipes busy, so seven rows are 4 + 3.
    match rows % Gemm::M_STEP {
        0 | 5 => rows,
        rest @ (1 | 2) => rows.saturating_sub(rest + Gemm::M_STEP),
        rest => rows - rest,
    }
}

/// Takes all rows over a chunk whose columns need `VECTORS`.
#[inline(always)]
unsafe fn sweep<E: Engine<F>, F: Format, const VECTORS: usize>(
    engine: E,
    job: &Job<'_>,
    chunk: &Chunk<'_>,
) {
    const TALL: usize = Gemm::M_STEP;
    let tall = in_tall_strips(job.rows);
    // SAFETY: these are rows of the job, and the caller vouches for the rest.
    unsafe {
        if job.rows <= 2 {
            return strips::<E, F, 2, VECTORS, false>(engine, job, chunk, 0..job.rows);
        }
        let mut done = 0;
        if const { matches!(F::FORMAT, GemmFormat::F32) } && chunk.writer.only_clamps() {
            let fetching = tall.min(if chunk.ahead > 0 { UNROLL * TALL } else { 0 });
            done = fetching.max(tall - tall % TALL);
            strips::<E, F, TALL, VECTORS, false>(engine, job, chunk, 0..fetching);
            let mut next = fetching;
            if const { VECTORS == 1 } {
                // Six sums are too few to keep the pipes busy.
                next = done - (done - fetching) % (2 * TALL);
                strips::<E, F, { 2 * TALL }, 1, true>(engine, job, chunk, fetching..next);
            }
            strips::<E, F, TALL, VECTORS, true>(engine, job, chunk, next..done);
        }
        strips::<E, F, TALL, VECTORS, false>(engine, job, chunk, done..tall);
        if tall < job.rows {
            strips::<E, F, 4, VECTORS, false>(engine, job, chunk, tall..job.rows);
        }
    }
}

/// `PLAIN` strips are whole, only clamp their sums, and fetch no columns. With no other case to
/// prepare for, one starts sooner, which counts where the depth is small.
#[inline(always)]
unsafe fn strips<
    E: Engine<F>,
    F: Format,
    const ROWS: usize,
    const VECTORS: usize,
    const PLAIN: bool,
>(
    engine: E,
    job: &Job<'_>,
    chunk: &Chunk<'_>,
    rows: Range<usize>,
) {
    if rows.is_empty() {
        return;
    }
    engine.enter(
        #[inline(always)]
        move || {
            let (simd, width) = (engine.simd(), VECTORS * <E::Simd as Simd>::LANES);
            // Copies are known not to change when the output does.
            let (own_rows, own_chunk) = (job.lhs, chunk.clone());
            let (lhs, chunk) = if PLAIN { (&own_rows, &own_chunk) } else { (&job.lhs, chunk) };
            let (mut top, writer) =
                (rows.start, if PLAIN { chunk.writer.clamping() } else { chunk.writer });
            let (mut number, len) = (top / Gemm::M_STEP, chunk.columns.len().min(width));
            while top < rows.end {
                let strip = if PLAIN {
                    Strip::whole(&writer, top)
                } else {
                    Strip::new(&writer, top..rows.end)
                };
                let (strip, starts): (&Strip<'_, ROWS>, _) = match PLAIN {
                    true => (&strip, lhs.starts_from(top, F::FORMAT)),
                    false => (strip.in_memory(), lhs.starts(strip.numbers, F::FORMAT)),
                };
                let (mut turns, mut origins) = (Turns::UNKNOWN, [0; ROWS]);
                if E::SURVEYS {
                    turns = Turns::of_strip(&job.lhs, top, chunk.turns_before);
                }
                if F::HAS_ORIGINS && chunk.turns_before == 0 {
                    for (origin, row) in origins.iter_mut().zip(strip.numbers) {
                        *origin = i32::from_ne_bytes(job.lhs.findings.origins[row]);
                    }
                }
                let mut stream = Stream {
                    columns: chunk.packed.as_ptr(),
                    shares: shares(number, job.rows),
                    // A branch is cheaper than needless hints only if a step has several cache lines.
                    fetches: !PLAIN && (number < UNROLL || panel_step::<E, F>() <= prefetch::LINE),
                };
                let (mut left, mut bias) = (chunk.columns.start, chunk.bias.as_ptr());
                while left < chunk.columns.end {
                    strip.prefetch(left, width);
                    // SAFETY: the caller vouches for the rows, and the panel is one of the chunk's.
                    unsafe {
                        let first = slice::from_raw_parts(bias, width);
                        let sums = add_up::<E, F, ROWS, VECTORS>(
                            engine,
                            chunk,
                            (starts, turns, origins),
                            &mut stream,
                            first,
                        );
                        if <E::Simd as Simd>::HAS_MASKS || len == width {
                            strip.finish(simd, F::FORMAT == GemmFormat::F32, (left, len), sums);
                        } else {
                            strip.finish_part(simd, (0, left..left + len), sums);
                        }
                    }
                    (left, bias) = (left + width, bias.wrapping_add(width));
                }
                (top, number) = (top + ROWS, number + 1);
            }
        },
    );
}

/// A strip's place in the packed columns.
struct Stream {
    columns: *const u8,
    /// The steps that it fetches in every turn, of the chunk that comes next.
    shares: [usize; 2],
    /// The first strips leave the later ones nothing to fetch.
    fetches: bool,
}

/// The first strips fetch one step each, or two if the `rows` have too few strips for that. Naming
/// one step twice is cheaper than a second loop.
#[inline(always)]
fn shares(strip: usize, rows: usize) -> [usize; 2] {
    let own = strip.min(UNROLL - 1);
    [own, if rows > (UNROLL - 1) * Gemm::M_STEP { own } else { (own + UNROLL / 2) % UNROLL }]
}

#[inline(always)]
unsafe fn add_up<E: Engine<F>, F: Format, const ROWS: usize, const VECTORS: usize>(
    engine: E,
    chunk: &Chunk<'_>,
    (starts, mut turns, origins): ([*const u8; ROWS], Turns, [i32; ROWS]),
    stream: &mut Stream,
    bias: &[f32],
) -> Sums<E, ROWS, VECTORS> {
    let (simd, lanes, size) = (engine.simd(), <E::Simd as Simd>::LANES, F::FORMAT.element_size());
    let panel_step = panel_step::<E, F>();
    let mut sums = [[simd.splat(0.0); VECTORS]; ROWS];
    for vector in 0..VECTORS {
        let bias = simd.load(&bias[vector * lanes..]);
        for row in 0..ROWS {
            sums[row][vector] = (bias.to_bits() + simd.splat_i32(origins[row])).as_f32_bits();
        }
    }
    E::reorder(&mut sums);

    let mut columns = stream.columns;
    let ahead = stream.shares.map(|share| chunk.ahead + share * panel_step);
    for &tap in chunk.taps {
        let mut offset = tap * size + chunk.steps.start * E::STEP_BYTES;
        let end = tap * size + chunk.steps.end * E::STEP_BYTES;
        macro_rules! take {
            ($steps:expr, $method:ident $(, $run:expr)?) => {{
                let (mut bytes, len) = ([&[][..]; ROWS], $steps * E::STEP_BYTES);
                // SAFETY: the steps lie in a tap of each row, and in the chunk.
                unsafe {
                    for row in 0..ROWS {
                        bytes[row] = slice::from_raw_parts(starts[row].add(offset), len);
                    }
                    let packed = slice::from_raw_parts(columns, $steps * panel_step);
                    engine.$method(&mut sums, bytes, packed $(, $run)?);
                    (offset, columns) = (offset + len, columns.add(packed.len()));
                }
            }};
        }
        while offset + UNROLL * E::STEP_BYTES <= end {
            if stream.fetches {
                for ahead in ahead {
                    prefetch::later(columns.wrapping_add(ahead), panel_step);
                }
            }
            take!(UNROLL, turn, turns.next());
        }
        while offset < end {
            take!(1, step);
        }
    }
    stream.columns = columns;
    E::reorder(&mut sums);
    sums
}

/// Repeats a whole tile's step on operands in the nearest cache. The `rounds` are whole turns.
pub(super) fn peak<E: Engine<F>, F: Format>(engine: E, rounds: u32) {
    #[inline(always)]
    fn repeat<E: Engine<F>, F: Format, const VECTORS: usize>(engine: E, rounds: u32) {
        #[repr(align(64))]
        struct Zeros([u8; 4 * MAX_WIDTH * UNROLL]);
        // Unknown and different operands keep each product from being computed once.
        let zeros = black_box([const { Zeros([0; _]) }; 4]);
        let mut sums: [[F32<E>; VECTORS]; Gemm::M_STEP] = [[engine.simd().splat(0.0); _]; _];
        for turn in 0..rounds as usize / UNROLL {
            let bytes = &zeros[turn % 4].0;
            let rows = core::array::from_fn(|row| &bytes[8 * UNROLL * row..]);
            engine.turn(&mut sums, rows, bytes, Turn { run: Run::Four, centre: 0 });
        }
        black_box(sums);
    }
    engine.enter(
        #[inline(always)]
        || match <E::Simd as Simd>::REGISTERS {
            32 => repeat::<E, F, 4>(engine, rounds),
            _ => repeat::<E, F, 2>(engine, rounds),
        },
    );
}
