//! Copies between planes of any strides and encodings.

use super::bits::move_bits;
use super::codes::{shift, translate};
use super::stage::Needs;
use super::steps::Rows;
use super::{Apply, Encoding, Plane, PlaneMut, Scalar, Stores, hand, sweep};
use crate::Error;
use crate::simd::math::round_to_even;
use crate::simd::{Floats, MAX_LANES, Simd, Words};
use crate::variant::family;

family! {
    /// Copies, fills, transposes and converts.
    pub struct Transfer: Simd = "transfer";

    /// Gives `target` the values of `source`, which has its shape.
    ///
    /// Bits are kept if the encodings are equal. Otherwise values go through `f32`. Codes are
    /// divided by their scale, rounded to the nearest even and saturated; NaN becomes the zero point.
    pub fn run(source: Plane<'_>, target: PlaneMut<'_>, stores: Stores) -> Result<(), Error> = run;

    /// Quantises as [`run`](Self::run) does, where the three `sources` are values and the scale and
    /// zero point of each. The `target` has plain integers.
    pub fn quantize(sources: [Plane<'_>; 3], target: PlaneMut<'_>, stores: Stores) -> Result<(), Error> = quantize;

    /// The inverse, from plain integers.
    pub fn dequantize(sources: [Plane<'_>; 3], target: PlaneMut<'_>, stores: Stores) -> Result<(), Error> = dequantize;

    /// Gives `target` the entry in `table` of each byte of `source`, whatever the bytes stand for.
    pub fn translate(
        table: &[u8; 256],
        source: Plane<'_>,
        target: PlaneMut<'_>,
        stores: Stores,
    ) -> Result<(), Error> = translate;
}

#[inline(always)]
fn run<S: Simd>(
    simd: S,
    source: Plane<'_>,
    target: PlaneMut<'_>,
    stores: Stores,
) -> Result<(), Error> {
    target.check_shapes(&[source])?;
    if source.encoding != target.0.encoding {
        check_numbers(&[source], &target)?;
    }
    transfer(simd, source, target, stores);
    end(simd, stores);
    Ok(())
}

macro_rules! with_terms {
    ($(fn $name:ident($simd:ident, $x:ident, $scale:ident, $zero:ident) $body:block)*) => {$(
        #[inline(always)]
        fn $name<S: Simd>(
            $simd: S,
            sources: [Plane<'_>; 3],
            target: PlaneMut<'_>,
            stores: Stores,
        ) -> Result<(), Error> {
            sweep($simd, sources, target, stores, #[inline(always)] |rows| hand!(rows, |$x, $scale, $zero| $body))
        }
    )*};
}

with_terms! {
    fn quantize(simd, x, scale, zero) {
        x.equal(x).choose(round_to_even(simd, x / scale) + zero, zero)
    }
    fn dequantize(simd, code, scale, zero) { (code - zero) * scale }
}

#[inline(always)]
pub(super) fn end<S: Simd>(simd: S, stores: Stores) {
    if stores == Stores::Streamed {
        simd.end_streams();
    }
}

/// Refuses what cannot be converted to and from `f32`.
#[inline(always)]
pub(super) fn check_numbers(inputs: &[Plane<'_>], output: &PlaneMut<'_>) -> Result<(), Error> {
    let opaque =
        |plane: &Plane<'_>| matches!(plane.encoding.scalar, Scalar::Bits32 | Scalar::Bits64);
    if inputs.iter().any(opaque) {
        return Err(Error::unmet("an input", "hold numbers"));
    } else if opaque(&output.0) || output.0.encoding.scalar == Scalar::I32 {
        return Err(Error::unmet("the output", "hold floats, or integers of at most 16 bits"));
    }
    Ok(())
}

#[inline(never)]
pub(super) fn transfer<S: Simd>(simd: S, source: Plane<'_>, target: PlaneMut<'_>, stores: Stores) {
    let (from, to) = (source.encoding, target.0.encoding);
    let shifts = from.is_byte() && from.scale == to.scale;
    match to.scalar {
        _ if from == to => move_bits(simd, source, target, stores),
        Scalar::U8 | Scalar::I8 if shifts => shift::<S, 1>(simd, source, target, stores),
        Scalar::I16 if shifts => shift::<S, 2>(simd, source, target, stores),
        _ => {
            let inputs = (to != Encoding::F32).then_some(Encoding::F32);
            Needs { width: S::LANES, inputs, output: None }.meet(
                simd,
                [source],
                target,
                stores,
                &|source, target, stores| transfer(simd, source, target, stores),
                #[inline(always)]
                |rows| convert(rows),
            );
        }
    }
}

/// One side is `f32`.
#[inline(always)]
fn convert<S: Simd>(rows: Rows<'_, S, 1>) {
    use Scalar::*;
    let (from, to) = (rows.inputs[0].encoding, rows.output.0.encoding);
    macro_rules! pairs {
        ($($from:ident $to:ident),*) => {
            match (from.scalar, to.scalar) {
                $(($from, $to) => rows.compute(
                    [Encoding { scalar: $from, ..from }, Encoding { scalar: $to, ..to }],
                    #[inline(always)] |[x]| x,
                ),)*
                _ => unreachable!("the planes were checked to hold numbers"),
            }
        };
    }
    pairs!(
        F16 F32, Bf16 F32, U8 F32, I8 F32, U16 F32, I16 F32, I32 F32,
        F32 F16, F32 Bf16, F32 U8, F32 I8, F32 U16, F32 I16
    );
}

impl Encoding {
    #[inline(always)]
    pub(super) fn decode<S: Simd>(self, simd: S, bytes: &[u8]) -> S::F32 {
        let codes = match self.scalar {
            Scalar::F32 | Scalar::Bits32 | Scalar::Bits64 => {
                return simd.load_i32(bytes).as_f32_bits();
            }
            Scalar::F16 => return simd.load_f16(bytes),
            Scalar::Bf16 => return (simd.load_u16(bytes) << 16).as_f32_bits(),
            Scalar::U8 => simd.load_u8(bytes),
            Scalar::I8 => simd.load_i8(bytes),
            Scalar::U16 => simd.load_u16(bytes),
            Scalar::I16 => simd.load_i16(bytes),
            Scalar::I32 => simd.load_i32(bytes),
        };
        (codes - simd.splat_i32(self.zero_point)).to_f32() * simd.splat(self.scale)
    }

    #[inline(always)]
    pub(super) fn encode<S: Simd>(self, simd: S, values: S::F32, bytes: &mut [u8]) {
        match self.scalar {
            Scalar::F32 | Scalar::I32 | Scalar::Bits32 | Scalar::Bits64 => {
                let mut lanes = [0.0; MAX_LANES];
                values.store(&mut lanes);
                for lane in 0..S::LANES {
                    bytes[4 * lane..][..4].copy_from_slice(&lanes[lane].to_ne_bytes());
                }
            }
            Scalar::F16 => values.store_f16(bytes),
            Scalar::Bf16 => {
                let bits = values.to_bits();
                let rounded = bits + simd.splat_i32(0x7fff) + (bits >> 16 & simd.splat_i32(1));
                let quiet = (bits | simd.splat_i32(1 << 22)).as_f32_bits();
                let chosen = values.equal(values).choose(rounded.as_f32_bits(), quiet);
                chosen.to_bits().shr_signed(16).store_i16(bytes);
            }
            Scalar::U8 => self.codes(simd, values, 0.0, 255.0).store_u8(bytes),
            Scalar::I8 => self.codes(simd, values, -128.0, 127.0).store_i8(bytes),
            Scalar::I16 => self.codes(simd, values, -32768.0, 32767.0).store_i16(bytes),
            Scalar::U16 => {
                (self.codes(simd, values, 0.0, 65535.0) << 16).shr_signed(16).store_i16(bytes);
            }
        }
    }

    #[inline(always)]
    fn codes<S: Simd>(self, simd: S, values: S::F32, least: f32, greatest: f32) -> S::I32 {
        let (steps, zero) = (values / simd.splat(self.scale), self.zero_point as f32);
        let steps = steps.max(simd.splat(least - zero)).min(simd.splat(greatest - zero));
        (steps.round() & values.equal(values)) + simd.splat_i32(self.zero_point)
    }
}
