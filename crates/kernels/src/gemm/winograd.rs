//! The transforms of Winograd's convolution, on vectors of channels.
//!
//! Along one axis, `points` inputs and a kernel of `taps` give `points − taps + 1` outputs for
//! `points` multiplications. Both are evaluated as polynomials at that many places, multiplied there
//! (summed over channels, that is a matrix product), and the outputs are interpolated.
//!
//! One point leaves an axis as it is, and four are 0, ±1 and ∞. For floats, six are 0, ±⅝, ±1½ and ∞,
//! which round several times less than the usual ±1 and ±2.
//!
//! Integers are exact, because the kernel is scaled by the common denominator and the outputs are
//! divided by it. Sums that wrap can be divided by an odd number, but each factor of two costs a bit.
//! So their six points are 0, ±1, 2, −½ and ∞, whose denominator is 30 and which keep codes in `i16`.

use core::slice;

use super::{GemmEpilogue, GemmSum, writer::add};
use crate::check::{Error, at_least, at_most, exactly};
use crate::simd::{Floats, MAX_LANES, Simd, Words, unroll};
use crate::variant::family;
use crate::{Matrix, MatrixMut};

const NEAR: f32 = 0.625;
const FAR: f32 = 1.5;
/// Times 15, it wraps to one.
const INVERSE_OF_15: i32 = -0x1111_1111;

/// How one axis of an output is cut into Winograd's tiles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WinogradAxis {
    points: usize,
    taps: usize,
    is_exact: bool,
}

impl WinogradAxis {
    /// Channels are transformed in whole groups of this many, for which rows need room.
    pub const CHANNEL_STEP: usize = MAX_LANES;

    /// Takes 4 or 6 `points` for at least 2 and fewer `taps`, or 1 for 1.
    pub fn new(points: usize, taps: usize) -> Option<Self> {
        let known = matches!((points, taps), (1, 1) | (4, 2..=3) | (6, 2..=5));
        known.then_some(Self { points, taps, is_exact: false })
    }

    /// The inputs of a tile, and its multiplications.
    pub fn points(&self) -> usize {
        self.points
    }

    /// The outputs of a tile.
    pub fn outputs(&self) -> usize {
        self.points - self.taps + 1
    }

    /// Like [`new`](Self::new), for exact sums of integers. They take 2 or 3 `taps` at four points, and
    /// 3 at six.
    pub fn exact(points: usize, taps: usize) -> Option<Self> {
        let axis = Self::new(points, taps).filter(|_| points < 6 || taps == 3)?;
        Some(Self { is_exact: true, ..axis })
    }

    /// The most by which the transformed kernel exceeds its greatest tap.
    pub fn growth(&self) -> f32 {
        let sum = |point| (0..self.taps).map(|tap| self.weight(point, tap).abs()).sum();
        (0..self.points).map(sum).fold(0.0, f32::max)
    }

    /// How much of a `tap` goes into a `point` of the transformed kernel. For four points, and for an
    /// exact axis, it is scaled to an integer; the output's transform undoes that.
    pub fn weight(&self, point: usize, tap: usize) -> f32 {
        const EXACT: [[i8; 3]; 6] =
            [[15, 0, 0], [-5, -5, -5], [5, -5, 5], [1, 2, 4], [-4, 2, -1], [0, 0, 15]];
        if self.is_exact && self.points == 6 {
            return EXACT.get(point).and_then(|taps| taps.get(tap)).map_or(0.0, |&it| it.into());
        }
        let (near, far) = (f64::from(NEAR), f64::from(FAR));
        let gap = near * near - far * far;
        let (place, factor) = match (self.points, point) {
            (4, 3) => return if tap + 1 == self.taps { 2.0 } else { 0.0 },
            (1, _) | (6, 5) => return if tap + 1 == self.taps { 1.0 } else { 0.0 },
            (4, 0) => (0.0, 2.0),
            (4, _) => (1.0, 1.0),
            (_, 0) => (0.0, 1.0 / (near * near * far * far)),
            (_, 1 | 2) => (near, 0.5 / (near * near * gap)),
            _ => (far, -0.5 / (far * far * gap)),
        };
        let place = if point % 2 == 1 { place } else { -place };
        (0..tap).fold(factor, |product, _| product * place) as f32
    }
}

family! {
    /// Takes images to and from Winograd's points.
    ///
    /// An image is `size` lines and pixels of channels. Its *planes* are a matrix with a row for each
    /// point, which holds each tile's channels in turn, padded to a multiple of
    /// [`WinogradAxis::CHANNEL_STEP`].
    pub struct Winograd: Simd = "winograd_f32";

    /// Transforms whole `tiles` of `image`, which has no gaps, and a step of channels to spare at its
    /// end. The planes get `f32`, or on [exact](WinogradAxis::exact) axes `i16`, for which the image
    /// has integers that lie within 255 of each other and of zero.
    pub fn from_input(
        axes: [WinogradAxis; 2],
        tiles: [usize; 2],
        channels: usize,
        image: &[f32],
        planes: MatrixMut<'_, u8>,
    ) -> Result<(), Error> = from_input;

    /// Transforms the planes of products into an image that is `width` pixels wide, a row for each.
    pub fn to_floats(
        axes: [WinogradAxis; 2],
        planes: Matrix<'_, f32>,
        width: usize,
        epilogue: GemmEpilogue<'_, f32>,
        image: MatrixMut<'_, f32>,
    ) -> Result<(), Error> = to_output;

    /// The same for exact axes. The products may have wrapped, but the results must fit 30 bits.
    pub fn to_integers(
        axes: [WinogradAxis; 2],
        planes: Matrix<'_, i32>,
        width: usize,
        epilogue: GemmEpilogue<'_, i32>,
        image: MatrixMut<'_, i32>,
    ) -> Result<(), Error> = to_output;
}

/// Calls `$function::<…, lines, pixels>` for the numbers of points that go together.
macro_rules! for_points {
    ($axes:expr, $simd:ident, $function:ident::<$($type:ty),*>$arguments:tt) => {
        for_points!(@ $axes, $simd, $function, [$($type),*], $arguments, (1, 4), (4, 1), (4, 4), (1, 6), (6, 1), (6, 6))
    };
    (@ $axes:expr, $simd:ident, $function:ident, $types:tt, $arguments:tt, $(($lines:literal, $pixels:literal)),*) => {
        match $axes.map(|axis| axis.points) {
            $([$lines, $pixels] => Ok($simd.enter(
                #[inline(always)]
                || for_points!(@call $function, $types, $lines, $pixels, $arguments),
            )),)*
            _ => Err(Error::unmet("the points", "be as many along both axes")),
        }
    };
    (@call $function:ident, [$($type:ty),*], $lines:literal, $pixels:literal, $arguments:tt) => {
        // SAFETY: the caller has checked the sizes of the image and the planes.
        unsafe { $function::<$($type,)* $lines, $pixels>$arguments }
    };
}

/// Repeats a block for each point below a limit. As a loop it would keep its vectors in memory.
macro_rules! each {
    ($point:ident < $limit:expr => $body:block) => {
        unroll!($point in [0, 1, 2, 3, 4, 5] { if $point < $limit $body })
    };
}

fn check_type(axes: [WinogradAxis; 2], is_integer: bool) -> Result<(), Error> {
    match axes.iter().all(|axis| axis.is_exact == is_integer) {
        true => Ok(()),
        false => {
            Err(Error::unmet("the axes", "both be exact for integers, and neither for floats"))
        }
    }
}

fn padded(channels: usize) -> usize {
    channels.div_ceil(MAX_LANES).saturating_mul(MAX_LANES)
}

fn product<const LEN: usize>(factors: [usize; LEN]) -> usize {
    factors.into_iter().fold(1, usize::saturating_mul)
}

#[inline(always)]
fn from_input<S: Simd>(
    simd: S,
    axes: [WinogradAxis; 2],
    tiles: [usize; 2],
    channels: usize,
    image: &[f32],
    mut planes: MatrixMut<'_, u8>,
) -> Result<(), Error> {
    let shorts = axes[0].is_exact;
    check_type(axes, shorts)?;
    let [lines, pixels] = [0, 1]
        .map(|at| tiles[at].saturating_mul(axes[at].outputs()).saturating_add(axes[at].taps - 1));
    let len = product([lines, pixels, channels]).saturating_add(MAX_LANES);
    let plane = product([tiles[0], tiles[1], padded(channels), if shorts { 2 } else { 4 }]);
    at_least("the length of the image", image.len(), len)?;
    exactly("the number of planes", planes.rows(), axes[0].points * axes[1].points)?;
    at_least("the size of a plane", planes.columns(), plane)?;
    let planes = &mut planes;
    macro_rules! evaluate_for {
        ($sum:ty) => {
            for_points!(
                axes,
                simd,
                evaluate_tiles::<S, $sum>(simd, axes, tiles, channels, image, planes)
            )
        };
    }
    if shorts { evaluate_for!(i32) } else { evaluate_for!(f32) }
}

#[inline(always)]
unsafe fn evaluate_tiles<S: Simd, T: GemmSum, const LINES: usize, const PIXELS: usize>(
    simd: S,
    axes: [WinogradAxis; 2],
    tiles: [usize; 2],
    channels: usize,
    image: &[f32],
    planes: &mut MatrixMut<'_, u8>,
) {
    let line_stride = (tiles[1] * axes[1].outputs() + axes[1].taps - 1) * channels;
    let ((planes, plane_stride), size) = (planes.raw(), if T::FLOAT { 4 } else { 2 });
    for (tile, (down, across)) in grid(tiles).enumerate() {
        let corner = down * axes[0].outputs() * line_stride + across * axes[1].outputs() * channels;
        for channel in (0..channels).step_by(S::LANES) {
            let mut columns = [[simd.splat(0.0); LINES]; PIXELS];
            each!(pixel < PIXELS => {
                for line in 0..LINES {
                    let offset = corner + line * line_stride + pixel * channels + channel;
                    // SAFETY: the pixel is in the image, which has a vector to spare at its end.
                    columns[pixel][line] =
                        simd.load(unsafe { image.get_unchecked(offset..offset + S::LANES) });
                }
                evaluate(simd, T::FLOAT, &mut columns[pixel]);
            });
            let mut target =
                planes.as_ptr().wrapping_add((tile * padded(channels) + channel) * size);
            each!(line < LINES => {
                let mut points = [simd.splat(0.0); PIXELS];
                for pixel in 0..PIXELS {
                    points[pixel] = columns[pixel][line];
                }
                evaluate(simd, T::FLOAT, &mut points);
                for point in points {
                    // SAFETY: a plane has room for whole vectors of each tile's channels.
                    unsafe {
                        if T::FLOAT {
                            target.cast::<S::F32>().write_unaligned(point);
                        } else {
                            point
                                .round()
                                .store_i16(slice::from_raw_parts_mut(target, 2 * S::LANES));
                        }
                    }
                    target = target.wrapping_add(plane_stride);
                }
            });
        }
    }
}

#[inline(always)]
fn grid([lines, pixels]: [usize; 2]) -> impl Iterator<Item = (usize, usize)> {
    (0..lines).flat_map(move |line| (0..pixels).map(move |pixel| (line, pixel)))
}

/// Turns consecutive inputs into their points.
#[inline(always)]
fn evaluate<S: Simd>(simd: S, float: bool, values: &mut [S::F32]) {
    macro_rules! times {
        ($factor:expr, $value:expr, $addend:expr) => {
            $value.mul_add(simd.splat($factor), $addend)
        };
    }
    match *values {
        [a, b, c, d] => values.copy_from_slice(&[a - c, c + b, c - b, d - b]),
        [a, b, c, d, e, f] if !float => {
            let (odd, even, two) = (d - b, e - c, simd.splat(2.0));
            values.copy_from_slice(&[
                times!(-3.0, odd, two * (a - c + even)),
                times!(-3.0, c + d, two * (even + odd)),
                times!(3.0, c - d, two * (even - odd)),
                times!(2.0, even, odd),
                times!(-2.0, odd, even),
                times!(-3.0, even, two * (f - d - odd)),
            ]);
        }
        [a, b, c, d, e, f] => {
            let (near, far) = (NEAR * NEAR, FAR * FAR);
            let (near_even, near_odd) = (times!(-far, c, e), times!(-far, b, d));
            let (far_even, far_odd) = (times!(-near, c, e), times!(-near, b, d));
            values.copy_from_slice(&[
                times!(near * far, a, times!(-near - far, c, e)),
                times!(NEAR, near_odd, near_even),
                times!(-NEAR, near_odd, near_even),
                times!(FAR, far_odd, far_even),
                times!(-FAR, far_odd, far_even),
                times!(near * far, b, times!(-near - far, d, f)),
            ]);
        }
        _ => {}
    }
}

/// Turns points into the first `outputs` of them.
#[inline(always)]
fn interpolate<S: Simd>(simd: S, float: bool, outputs: usize, values: &mut [S::F32]) {
    let Some(&infinity) = values.last().filter(|_| values.len() > 1) else { return };
    match *values {
        [zero, plus, minus, _] => {
            let even = add::<S>(float, plus, minus);
            let odd =
                if float { plus - minus } else { (plus.to_bits() - minus.to_bits()).as_f32_bits() };
            values[..3].copy_from_slice(&[add::<S>(float, zero, even), odd, even]);
        }
        [zero, plus, minus, two, half, _] if !float => {
            let (zero, two, half) = (zero.to_bits(), two.to_bits(), half.to_bits());
            let (even, odd) = (plus.to_bits() + minus.to_bits(), plus.to_bits() - minus.to_bits());
            values[0] = (zero + even + two + (half << 3)).as_f32_bits();
            values[1] = (odd + (two << 1) - (half << 2)).as_f32_bits();
            values[2] = (even + (two << 2) + (half << 1)).as_f32_bits();
            values[3] = (odd + (two << 3) - half).as_f32_bits();
        }
        [zero, near_plus, near_minus, far_plus, far_minus, _] => {
            let near = [near_plus + near_minus, near_plus - near_minus];
            let far = [far_plus + far_minus, far_plus - far_minus];
            values[0] = zero + near[0] + far[0];
            let (mut near_power, mut far_power) = (1.0, 1.0);
            for power in 1..5 {
                (near_power, far_power) = (near_power * NEAR, far_power * FAR);
                values[power] = near[power % 2]
                    .mul_add(simd.splat(near_power), far[power % 2] * simd.splat(far_power));
            }
        }
        _ => {}
    }
    for output in 1..values.len() - 1 {
        if output + 1 == outputs {
            values[output] = add::<S>(float, values[output], infinity);
        }
    }
}

#[inline(always)]
fn to_output<S: Simd, T: GemmSum>(
    simd: S,
    axes: [WinogradAxis; 2],
    planes: Matrix<'_, T>,
    width: usize,
    epilogue: GemmEpilogue<'_, T>,
    mut image: MatrixMut<'_, T>,
) -> Result<(), Error> {
    at_least("the width of the image", width, 1)?;
    at_most("the pixels after the last whole line", image.rows() % width, 0)?;
    let size = [image.rows() / width, width];
    let tiles = [0, 1].map(|at| size[at].div_ceil(axes[at].outputs()));
    exactly("the number of planes", planes.rows(), axes[0].points * axes[1].points)?;
    at_least(
        "the size of a plane",
        planes.columns(),
        product([tiles[0], tiles[1], padded(image.columns())]),
    )?;
    epilogue.check(image.rows(), image.columns())?;
    check_type(axes, !T::FLOAT)?;
    let image = &mut image;
    for_points!(axes, simd, interpolate_tiles::<S, T>(simd, axes, size, planes, &epilogue, image))
}

#[inline(always)]
unsafe fn interpolate_tiles<S: Simd, T: GemmSum, const LINES: usize, const PIXELS: usize>(
    simd: S,
    axes: [WinogradAxis; 2],
    size: [usize; 2],
    planes: Matrix<'_, T>,
    epilogue: &GemmEpilogue<'_, T>,
    image: &mut MatrixMut<'_, T>,
) {
    let (channels, outputs) = (image.columns(), axes.map(|axis| axis.outputs()));
    let ((planes, plane_stride), mut writer) = (planes.raw(), epilogue.writer(image));
    for (tile, (down, across)) in grid([0, 1].map(|at| size[at].div_ceil(outputs[at]))).enumerate()
    {
        let (top, left) = (down * outputs[0], across * outputs[1]);
        let inside = [outputs[0].min(size[0] - top), outputs[1].min(size[1] - left)];
        macro_rules! interpolate {
            ($outputs:expr, $inside:expr, $channel:expr, $len:expr) => {
                let (channel, len) = ($channel, $len);
                let first = planes.as_ptr().cast::<f32>().wrapping_add(tile * padded(channels) + channel);
                let bias = epilogue.bias_of(simd, channel, len);
                // SAFETY: a plane has whole vectors of each tile's channels, and the pixels that are
                // inside lie in the image, as these channels do.
                unsafe {
                    interpolate_tile::<S, T, LINES, PIXELS>(
                        simd,
                        (first, plane_stride),
                        [$outputs, $inside],
                        bias,
                        #[inline(always)]
                        |line, pixel, sum| {
                            writer.write(simd, sum, (top + line) * size[1] + left + pixel, channel, len)
                        },
                    )
                }
            };
        }
        // Whole vectors of whole tiles of a 3 × 3 kernel get code without branches.
        let usual = [LINES.saturating_sub(2); 2];
        let is_usual = LINES == PIXELS && outputs == usual && inside == usual;
        let whole = if is_usual { channels - channels % S::LANES } else { 0 };
        for channel in (0..whole).step_by(S::LANES) {
            interpolate!(usual, usual, channel, S::LANES);
        }
        for channel in (whole..channels).step_by(S::LANES) {
            interpolate!(outputs, inside, channel, S::LANES.min(channels - channel));
        }
    }
}

/// Gives `write` the line, the pixel and the sum of each of a tile's `outputs` that is `inside`.
///
/// # Safety
/// There must be a vector at `source` for each point, a `stride` after the last.
#[inline(always)]
unsafe fn interpolate_tile<S: Simd, T: GemmSum, const LINES: usize, const PIXELS: usize>(
    simd: S,
    (mut source, stride): (*const f32, usize),
    [outputs, inside]: [[usize; 2]; 2],
    bias: S::F32,
    mut write: impl FnMut(usize, usize, S::F32),
) {
    let along = |points| usize::from(LINES == points) + usize::from(PIXELS == points);
    let halvings = along(4) + if T::FLOAT { 0 } else { along(6) };
    let inverse = simd.splat_i32(INVERSE_OF_15.wrapping_pow(along(6) as u32));
    let mut columns = [[simd.splat(0.0); LINES]; PIXELS];
    each!(line < LINES => {
        let mut row = [simd.splat(0.0); PIXELS];
        for point in &mut row {
            // SAFETY: the caller vouches for it.
            *point = simd.load(unsafe { slice::from_raw_parts(source, S::LANES) });
            source = source.wrapping_add(stride);
        }
        interpolate(simd, T::FLOAT, outputs[1], &mut row);
        for pixel in 0..PIXELS {
            columns[pixel][line] = row[pixel];
        }
    });
    each!(pixel < inside[1].min(PIXELS.max(2) - 1) => {
        interpolate(simd, T::FLOAT, outputs[0], &mut columns[pixel]);
        for (line, &sum) in columns[pixel][..inside[0]].iter().enumerate() {
            let sum = match T::FLOAT {
                true => sum.mul_add(simd.splat(1.0 / (1 << halvings) as f32), bias),
                false => ((sum.to_bits() * inverse).shr_signed(halvings) + bias.to_bits()).as_f32_bits(),
            };
            write(line, pixel, sum);
        }
    });
}
