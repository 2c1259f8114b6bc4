//! The common depthwise convolutions, on an input that is read where it lies.
//!
//! A few neighbouring pixels of the output are summed together, so that each vector of the input is
//! loaded once for all its taps. Channels go in blocks, so that a line of the input is still in the
//! nearest cache when the next line of the output reads it again.

use core::mem::MaybeUninit;
use core::ops::Range;
use core::slice;

use super::tile::Strip;
use super::writer::Writer;
use super::{Codes, GemmEpilogue, NEAREST_CACHE, Requantized};
use crate::check::{Error, at_least, at_most, exactly};
use crate::simd::{Floats, MAX_LANES, Simd, Words, unroll};
use crate::variant::family;
use crate::{Matrix, MatrixMut};

/// With a line of seven taps, their sums fill the registers of AVX2.
const PIXELS: usize = 7;
const MOST_LINES: usize = 9;
/// The bytes of a pixel in a block of channels are a multiple of this.
const BLOCK_STEP: usize = 256;

static ZEROS: [f32; Lines::CHANNELS[1]] = [0.0; _];

/// Which pixels meet which taps. Pixels are the rows of a matrix, and each line has `width` of them.
#[derive(Clone, Copy, Debug)]
pub struct Lines<'a> {
    firsts: &'a [usize],
    width: usize,
    taps: usize,
    stride: usize,
    offset: isize,
}

impl<'a> Lines<'a> {
    /// Stands for a line that is all padding.
    pub const PADDING: usize = usize::MAX;
    /// The fewest and the most channels.
    pub const CHANNELS: [usize; 2] = [MAX_LANES, 2048];

    /// Whether there is a loop for a kernel of so many `lines`, with so many `taps` in each.
    pub fn suits(lines: usize, taps: usize, stride: usize) -> bool {
        (1..=MOST_LINES).contains(&lines) && matches!((taps, stride), (3 | 5, 1 | 2) | (7, 1))
    }

    /// `firsts` has, for each line of the output, the first pixel of each line that it reads. Tap
    /// `t` of its pixel `x` reads their pixel `x × stride + t + offset`, or zero if there is none.
    pub fn new(
        firsts: &'a [usize],
        width: usize,
        [taps, stride]: [usize; 2],
        offset: isize,
    ) -> Self {
        Self { firsts, width, taps, stride, offset }
    }
}

family! {
    /// A depthwise convolution. The weights have a row for each tap, line by line.
    pub struct Slide: Simd = "slide_f32";

    /// Computes all pixels of `output`.
    pub fn floats(
        input: Matrix<'_, f32>,
        lines: Lines<'_>,
        weights: Matrix<'_, f32>,
        epilogue: GemmEpilogue<'_, f32>,
        output: MatrixMut<'_, f32>,
    ) -> Result<(), Error> = floats;

    /// The same with whole weights of at most 255, for which the `sums` are exact. They are only
    /// scratch if there are `codes` for them to become.
    pub fn bytes(
        input: Codes<'_>,
        lines: Lines<'_>,
        weights: Matrix<'_, f32>,
        sums: MatrixMut<'_, i32>,
        codes: Option<Requantized<'_>>,
    ) -> Result<(), Error> = bytes;
}

#[inline(always)]
fn floats<S: Simd>(
    simd: S,
    input: Matrix<'_, f32>,
    lines: Lines<'_>,
    weights: Matrix<'_, f32>,
    epilogue: GemmEpilogue<'_, f32>,
    mut output: MatrixMut<'_, f32>,
) -> Result<(), Error> {
    let shape = [output.rows(), output.columns()];
    epilogue.check(shape[0], shape[1])?;
    let (bias, writer) = (epilogue.bias.unwrap_or(&ZEROS), epilogue.writer(&mut output));
    Job { input, padding: 0.0, lines, weights, bias, writer }.run(simd, Real, shape)
}

#[inline(always)]
fn bytes<S: Simd>(
    simd: S,
    Codes { bytes: input, meaning }: Codes<'_>,
    lines: Lines<'_>,
    weights: Matrix<'_, f32>,
    mut sums: MatrixMut<'_, i32>,
    codes: Option<Requantized<'_>>,
) -> Result<(), Error> {
    let (shape, epilogue) = ([sums.rows(), sums.columns()], GemmEpilogue::NONE);
    codes.as_ref().map_or(Ok(()), |codes| codes.check(shape[0], shape[1]))?;
    let writer = epilogue.writer(&mut sums).coding(codes.as_ref());
    // Codes are multiplied as they are, so each sum starts from what cancels their zero point.
    let (mut starts, signed) = ([MaybeUninit::uninit(); Lines::CHANNELS[1]], meaning.flip != 0);
    let zero_point =
        if signed { f32::from(meaning.zero_point as i8) } else { meaning.zero_point.into() };
    at_most("the number of channels", weights.columns(), starts.len())?;
    let bias = starts[..weights.columns()].write_copy_of_slice(&ZEROS[..weights.columns()]);
    for tap in 0..weights.rows() {
        bias.iter_mut().zip(weights.row(tap)).for_each(|(sum, weight)| *sum -= zero_point * weight);
    }
    let job = Job { input, padding: zero_point, lines, weights, bias, writer };
    if signed { job.run(simd, Signed, shape) } else { job.run(simd, Unsigned, shape) }
}

/// How elements `T` become the lanes of a vector.
trait Decode<T>: Copy {
    const FLOAT: bool;

    fn decode<S: Simd>(self, simd: S, elements: &[T]) -> S::F32;
}

macro_rules! decoders {
    ($($name:ident($type:ty) = |$simd:ident, $elements:ident| $vector:expr;)*) => {$(
        #[derive(Clone, Copy)]
        struct $name;

        impl Decode<$type> for $name {
            const FLOAT: bool = size_of::<$type>() > 1;

            #[inline(always)]
            fn decode<S: Simd>(self, $simd: S, $elements: &[$type]) -> S::F32 {
                $vector
            }
        }
    )*};
}

decoders! {
    Real(f32) = |simd, values| simd.load(values);
    Unsigned(u8) = |simd, bytes| simd.load_u8(bytes).to_f32();
    Signed(u8) = |simd, bytes| simd.load_i8(bytes).to_f32();
}

/// The pixels that some outputs read of one line.
#[derive(Clone, Copy)]
struct Line<T> {
    /// Where the first is, or would be.
    first: *const T,
    /// A bit for each that lies in the input.
    inside: u32,
}

#[derive(Clone, Copy)]
struct Job<'a, T> {
    input: Matrix<'a, T>,
    /// What stands for a pixel outside the input.
    padding: f32,
    lines: Lines<'a>,
    weights: Matrix<'a, f32>,
    bias: &'a [f32],
    writer: Writer<'a>,
}

impl<T: Copy> Job<'_, T> {
    /// The writer's operands have `rows` and `columns`.
    #[inline(always)]
    fn run<S: Simd, D: Decode<T>>(
        &self,
        simd: S,
        decoder: D,
        [rows, columns]: [usize; 2],
    ) -> Result<(), Error> {
        let Lines { firsts, width, taps, stride, .. } = self.lines;
        let each = self.weights.rows() / taps.max(1);
        if !Lines::suits(each, taps, stride) || each * taps != self.weights.rows() {
            return Err(Error::unmet("the taps", "be of a form that there is a loop for"));
        }
        at_least("the number of channels", columns, Lines::CHANNELS[0])?;
        at_most("the number of channels", columns, Lines::CHANNELS[1])?;
        exactly("the width of the input", self.input.columns(), columns)?;
        exactly("the width of the weights", self.weights.columns(), columns)?;
        let (count, last) =
            (firsts.len() / each, firsts.iter().filter(|&&it| it != Lines::PADDING).max());
        exactly("the number of lines that are read", firsts.len(), count * each)?;
        let pixels = rows.checked_div(count).unwrap_or(0);
        exactly("the height of the output", rows, count * pixels)?;
        at_most(
            "the end of a line",
            last.map_or(0, |it| it.saturating_add(width)),
            self.input.rows(),
        )?;
        // SAFETY: the operands have just been checked against each other.
        unsafe {
            match (taps, stride) {
                (3, 1) => self.slide::<S, D, 3, 1>(simd, decoder, each, pixels),
                (3, _) => self.slide::<S, D, 3, 2>(simd, decoder, each, pixels),
                (5, 1) => self.slide::<S, D, 5, 1>(simd, decoder, each, pixels),
                (5, _) => self.slide::<S, D, 5, 2>(simd, decoder, each, pixels),
                _ => self.slide::<S, D, 7, 1>(simd, decoder, each, pixels),
            }
        }
        Ok(())
    }

    /// Computes lines of so many `pixels`, which `each` read so many lines.
    #[inline(always)]
    unsafe fn slide<S: Simd, D: Decode<T>, const TAPS: usize, const STRIDE: usize>(
        &self,
        simd: S,
        decoder: D,
        each: usize,
        pixels: usize,
    ) {
        simd.enter(
            #[inline(always)]
            move || {
                // A copy is known not to change when the output does.
                let (job, block) = (*self, self.block(each));
                let mut table = [Line { first: core::ptr::null(), inside: 0 }; MOST_LINES];
                let (table, columns) = (&mut table[..each], job.input.columns());
                for left in (0..columns).step_by(block) {
                    for (line, firsts) in job.lines.firsts.chunks_exact(each).enumerate() {
                        for x in (0..pixels).step_by(PIXELS) {
                            job.point(table, firsts, x * STRIDE, span(TAPS, STRIDE));
                            let rows = line * pixels + x..(line + 1) * pixels;
                            let part = [rows, left..columns.min(left + block)];
                            // SAFETY: the table is of the input, and the part is of the output.
                            unsafe {
                                job.compute::<S, D, TAPS, STRIDE>(simd, decoder, table, part)
                            };
                        }
                    }
                }
            },
        );
    }

    /// The channels in a block, if so many `lines` are read at once. All, if no block would fit.
    #[inline(always)]
    fn block(&self, lines: usize) -> usize {
        let pixels = self.lines.width.clamp(1, NEAREST_CACHE) * (lines + 1);
        match NEAREST_CACHE / BLOCK_STEP / pixels {
            0 => self.input.columns(),
            steps => steps * BLOCK_STEP / size_of::<T>(),
        }
    }

    /// Points each line of the `table` at `span` pixels, from `start` after the offset.
    #[inline(always)]
    fn point(&self, table: &mut [Line<T>], firsts: &[usize], start: usize, span: usize) {
        let ((input, stride), Lines { width, offset, .. }) = (self.input.raw(), self.lines);
        let start = offset.saturating_add_unsigned(start);
        let before = |end: isize| (1 << end.saturating_sub(start).clamp(0, span as isize)) - 1;
        let inside = before(width as isize) & !before(0);
        for (line, &first) in table.iter_mut().zip(firsts) {
            line.inside = if first == Lines::PADDING { 0 } else { inside };
            line.first =
                input.as_ptr().wrapping_add(first.wrapping_add_signed(start).wrapping_mul(stride));
        }
    }

    /// Computes some `columns` of the first [`PIXELS`] of some `rows`.
    #[inline(always)]
    unsafe fn compute<S: Simd, D: Decode<T>, const TAPS: usize, const STRIDE: usize>(
        &self,
        simd: S,
        decoder: D,
        table: &[Line<T>],
        [rows, columns]: [Range<usize>; 2],
    ) {
        let (writer, clamping) = (&self.writer, self.writer.clamping());
        let is_whole = rows.len() >= PIXELS && columns.len().is_multiple_of(S::LANES);
        let (top, is_plain) = (rows.start, D::FLOAT && is_whole && writer.only_clamps());
        let strip = if is_plain { None } else { Some(Strip::<PIXELS>::new(writer, rows)) };
        let strip = strip.as_ref().map(Strip::in_memory);
        for next in columns.clone().step_by(S::LANES) {
            // The last vector overlaps the one before it.
            let left = next.min(columns.end - S::LANES);
            let vector = (left, S::LANES);
            // SAFETY: the caller vouches for the table, and the vector is among the columns of all
            // operands.
            unsafe {
                let mut sums = self.add_up::<S, D, TAPS, STRIDE>(simd, decoder, table, left);
                let Some(strip) = strip else {
                    Strip::whole(&clamping, top).finish(simd, true, vector, sums);
                    continue;
                };
                if let Some(coder) = writer.coder.filter(|_| !D::FLOAT && left == next) {
                    strip.encode(simd, coder, vector, sums);
                    continue;
                }
                for [sum] in sums.iter_mut().filter(|_| !D::FLOAT) {
                    *sum = sum.round().as_f32_bits();
                }
                match left == next {
                    true => strip.finish(simd, D::FLOAT, vector, sums),
                    false => strip.finish_part(simd, (next - left, next..columns.end), sums),
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn add_up<S: Simd, D: Decode<T>, const TAPS: usize, const STRIDE: usize>(
        &self,
        simd: S,
        decoder: D,
        table: &[Line<T>],
        left: usize,
    ) -> [[S::F32; 1]; PIXELS] {
        // SAFETY: the caller vouches for the vector.
        let first = simd.load(unsafe { self.bias.get_unchecked(left..left + S::LANES) });
        let (mut sums, (weights, stride)) = ([[first]; PIXELS], self.weights.raw());
        let mut next = weights.as_ptr().wrapping_add(left);
        for &Line { first, inside } in table {
            let (mut weights, apart) = ([simd.splat(0.0); TAPS], self.input.raw().1);
            let mut pixel = first.wrapping_add(left).wrapping_sub(apart);
            for weight in &mut weights {
                // SAFETY: the caller vouches for the vector, in each row of the weights.
                *weight = simd.load(unsafe { slice::from_raw_parts(next, S::LANES) });
                next = next.wrapping_add(stride);
            }
            macro_rules! add_line { ($inside:expr) => {
                unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16] {
                    if index < span(TAPS, STRIDE) {
                        pixel = pixel.wrapping_add(apart);
                        let value = match $inside >> index & 1 {
                            0 => simd.splat(self.padding),
                            // SAFETY: the caller vouches for the vector, in each pixel inside.
                            _ => decoder.decode(simd, unsafe { slice::from_raw_parts(pixel, S::LANES) }),
                        };
                        for (output, [sum]) in sums.iter_mut().enumerate() {
                            if let Some(&weight) = weights.get(index.wrapping_sub(output * STRIDE)) {
                                *sum = value.mul_add(weight, *sum);
                            }
                        }
                    }
                })
            }; }
            // With the usual padding, only the pixels at either end need their test.
            let middle = const { (1 << (span(TAPS, STRIDE) - TAPS / 2)) - (1 << (TAPS / 2)) };
            if inside & middle == middle {
                add_line!(inside | middle);
            } else {
                add_line!(inside);
            }
        }
        sums
    }
}

/// The pixels that [`PIXELS`] outputs read of a line.
const fn span(taps: usize, stride: usize) -> usize {
    (PIXELS - 1) * stride + taps
}
