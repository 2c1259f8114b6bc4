//! The common depthwise convolutions, on an input that is read where it lies.
//!
//! A few neighbouring pixels of the output are summed together, so that each vector of the input is
//! loaded once for all its taps. A table points at the pixels that they read, or at a pixel of
//! padding, and serves all channels.

use core::mem::MaybeUninit;
use core::slice;

use super::tile::Strip;
use super::writer::Writer;
use super::{Codes, GemmEpilogue, Requantized};
use crate::check::{Error, at_least, at_most, exactly};
use crate::simd::{Floats, MAX_LANES, Simd, Words, unroll};
use crate::variant::family;
use crate::{Matrix, MatrixMut};

/// With a line of seven taps, their sums fill the registers of AVX2.
const PIXELS: usize = 7;
const MOST_LINES: usize = 9;
/// The most pixels that they read of a line.
const SPAN: usize = 2 * (PIXELS - 1) + 5;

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
    Job { input, padding: &ZEROS, lines, weights, bias, writer }.run(simd, Real, shape)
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
    let padding = &[meaning.zero_point; Lines::CHANNELS[1]];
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
    let job = Job { input, padding, lines, weights, bias, writer };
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
    pixels: [*const T; SPAN],
    /// All ones, unless the line is padding, which does not move on with the outputs.
    moves: usize,
}

struct Job<'a, T> {
    input: Matrix<'a, T>,
    padding: &'a [T],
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
                let (Lines { firsts, width, offset, .. }, writer) = (self.lines, self.writer);
                let (columns, stride) = (self.input.columns(), self.input.raw().1);
                let span = (PIXELS - 1) * STRIDE + TAPS;
                let mut table =
                    [Line { pixels: [self.padding.as_ptr(); SPAN], moves: 0 }; MOST_LINES];
                let table = &mut table[..each];
                for (line, firsts) in firsts.chunks_exact(each).enumerate() {
                    // Between the edges of a line, the table only shifts.
                    let (mut was_inside, mut shift) = (false, 0);
                    for x in (0..pixels).step_by(PIXELS) {
                        let start = (x * STRIDE).wrapping_add_signed(offset);
                        let is_inside = start < width && span <= width - start;
                        if is_inside && was_inside {
                            shift += PIXELS * STRIDE * stride;
                        } else {
                            self.point(table, firsts, start, span);
                            (was_inside, shift) = (is_inside, 0);
                        }
                        let strip =
                            Strip::<PIXELS>::new(&writer, line * pixels + x..(line + 1) * pixels);
                        let strip = strip.in_memory();
                        for next in (0..columns).step_by(S::LANES) {
                            // The last vector overlaps the one before it.
                            let left = next.min(columns - S::LANES);
                            // SAFETY: the table has pixels of the input and the padding, and the
                            // vector is among the columns of all operands.
                            unsafe {
                                let mut sums = self.add_up::<S, D, TAPS, STRIDE>(
                                    simd,
                                    decoder,
                                    (table, shift),
                                    left,
                                );
                                if let Some(coder) =
                                    writer.coder.filter(|_| !D::FLOAT && left == next)
                                {
                                    strip.encode(simd, coder, (left, S::LANES), sums);
                                    continue;
                                }
                                for [sum] in sums.iter_mut().filter(|_| !D::FLOAT) {
                                    *sum = sum.round().as_f32_bits();
                                }
                                match left == next {
                                    true => strip.finish(simd, D::FLOAT, (left, S::LANES), sums),
                                    false => {
                                        strip.finish_part(simd, (next - left, next..columns), sums)
                                    }
                                }
                            }
                        }
                    }
                }
            },
        );
    }

    /// Points each line of the `table` at `span` pixels, from `start` after its first.
    #[inline(always)]
    fn point(&self, table: &mut [Line<T>], firsts: &[usize], start: usize, span: usize) {
        let (input, stride) = self.input.raw();
        for (line, &first) in table.iter_mut().zip(firsts) {
            line.moves = if first == Lines::PADDING { 0 } else { usize::MAX };
            let mut pixel =
                input.as_ptr().wrapping_add(first.wrapping_add(start).wrapping_mul(stride));
            for index in 0..span {
                let is_inside = start.wrapping_add(index) < self.lines.width & line.moves;
                line.pixels[index] = if is_inside { pixel } else { self.padding.as_ptr() };
                pixel = pixel.wrapping_add(stride);
            }
        }
    }

    #[inline(always)]
    unsafe fn add_up<S: Simd, D: Decode<T>, const TAPS: usize, const STRIDE: usize>(
        &self,
        simd: S,
        decoder: D,
        (table, shift): (&[Line<T>], usize),
        left: usize,
    ) -> [[S::F32; 1]; PIXELS] {
        let first = simd.load(&self.bias[left..]);
        let (mut sums, (weights, stride)) = ([[first]; PIXELS], self.weights.raw());
        let mut next = weights.as_ptr().wrapping_add(left);
        for line in table {
            let at = left + (shift & line.moves);
            let mut weights = [simd.splat(0.0); TAPS];
            for weight in &mut weights {
                // SAFETY: the caller vouches for the vector, in each row of the weights.
                *weight = simd.load(unsafe { slice::from_raw_parts(next, S::LANES) });
                next = next.wrapping_add(stride);
            }
            unroll!(index in [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16] {
                if index < (PIXELS - 1) * STRIDE + TAPS {
                    // SAFETY: the caller vouches for the vector, in each pixel of the table.
                    let elements = unsafe { slice::from_raw_parts(line.pixels[index].add(at), S::LANES) };
                    let value = decoder.decode(simd, elements);
                    for (pixel, [sum]) in sums.iter_mut().enumerate() {
                        if let Some(&weight) = weights.get(index.wrapping_sub(pixel * STRIDE)) {
                            *sum = value.mul_add(weight, *sum);
                        }
                    }
                }
            });
        }
        sums
    }
}
