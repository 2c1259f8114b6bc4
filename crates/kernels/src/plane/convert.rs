//! Copies between planes of any strides and encodings.

use super::bits::move_bits;
use super::codes::shift;
use super::stage::Needs;
use super::steps::Rows;
use super::tables::{translate, translate_shorts};
use super::{Apply, Encoding, Plane, PlaneMut, Scalar, Stores, hand, sweep};
use crate::Error;
use crate::simd::{Floats, MAX_LANES, Simd, Words};
use crate::variant::family;

family! {
    /// Copies, fills, transposes and converts.
    pub struct Transfer: Wide = "transfer";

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

    /// Gives a `target` of plain `I32` the values of `source` as Rust's `as` does, from `f32`.
    pub fn truncate(source: Plane<'_>, target: PlaneMut<'_>, stores: Stores) -> Result<(), Error> = truncate;

    /// Gives `target` the entry in `table` of each byte of `source`, whatever the bytes stand for.
    pub fn translate(
        table: &[u8; 256],
        source: Plane<'_>,
        target: PlaneMut<'_>,
        stores: Stores,
    ) -> Result<(), Error> = translate;

    /// The same for elements of 16 bits.
    pub fn translate_shorts(
        table: &[u16; 1 << 16],
        source: Plane<'_>,
        target: PlaneMut<'_>,
        stores: Stores,
    ) -> Result<(), Error> = translate_shorts;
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
    stores.end(simd);
    Ok(())
}

/// Gives `body` the `sources` in these `encodings`, and `target` as it is.
#[inline(always)]
fn encoded<S: Simd, const N: usize>(
    simd: S,
    (sources, encodings): ([Plane<'_>; N], [Encoding; N]),
    target: PlaneMut<'_>,
    stores: Stores,
    body: impl Fn(Rows<'_, S, N>),
) -> Result<(), Error> {
    target.check_shapes(&sources)?;
    check_inputs(&sources)?;
    let needs = Needs { width: S::LANES, inputs: encodings.map(Some), output: None };
    needs.meet_by_converting(simd, sources, target, stores, body);
    Ok(())
}

impl<const N: usize> Needs<N> {
    /// [`meet`](Self::meet) for planes of numbers, as the whole work of a kernel.
    #[inline(always)]
    pub(super) fn meet_by_converting<S: Simd>(
        self,
        simd: S,
        inputs: [Plane<'_>; N],
        output: PlaneMut<'_>,
        stores: Stores,
        body: impl Fn(Rows<'_, S, N>),
    ) {
        let copy = |from: Plane<'_>, to: PlaneMut<'_>, stores| transfer(simd, from, to, stores);
        self.meet(simd, inputs, output, stores, &copy, body);
        stores.end(simd);
    }
}

#[inline(always)]
fn quantize<S: Simd>(
    simd: S,
    sources: [Plane<'_>; 3],
    target: PlaneMut<'_>,
    stores: Stores,
) -> Result<(), Error> {
    use Scalar::*;
    let to = target.0.encoding;
    if ![U8, I8, U16, I16].map(Encoding::plain).contains(&to) {
        return Err(Error::unmet("the target", "hold plain integers of at most 16 bits"));
    }
    encoded(
        simd,
        (sources, [Encoding::F32; 3]),
        target,
        stores,
        #[inline(always)]
        |rows| {
            // Adding this rounds whatever will not saturate, since its last place is 1.
            let shifter = simd.splat((3 << 22) as f32);
            macro_rules! make {
                ($scalar:ident) => {
                    rows.compute(
                        [Encoding::F32; 3],
                        Encoding::plain($scalar),
                        #[inline(always)]
                        |[x, scale, zero]| {
                            let steps = x / scale + shifter - shifter;
                            (steps.to_bits() & x.equal(x)).as_f32_bits() + zero
                        },
                    )
                };
            }
            match to.scalar {
                U8 => make!(U8),
                I8 => make!(I8),
                U16 => make!(U16),
                _ => make!(I16),
            }
        },
    )
}

#[inline(always)]
fn dequantize<S: Simd>(
    simd: S,
    sources: [Plane<'_>; 3],
    target: PlaneMut<'_>,
    stores: Stores,
) -> Result<(), Error> {
    const F32: Encoding = Encoding::F32;
    let codes = sources[0].encoding;
    if target.0.encoding != F32 || ![Scalar::U8, Scalar::I8].map(Encoding::plain).contains(&codes) {
        return sweep(
            simd,
            sources,
            target,
            stores,
            #[inline(always)]
            |rows| hand!(rows, |code, scale, zero| (code - zero) * scale),
        );
    }
    encoded(
        simd,
        (sources, [codes, F32, F32]),
        target,
        stores,
        #[inline(always)]
        |rows| {
            macro_rules! read {
                ($scalar:ident) => {
                    rows.compute(
                        [Encoding::plain(Scalar::$scalar), F32, F32],
                        F32,
                        #[inline(always)]
                        |[code, scale, zero]| (code - zero) * scale,
                    )
                };
            }
            if codes.scalar == Scalar::U8 { read!(U8) } else { read!(I8) }
        },
    )
}

#[inline(always)]
fn truncate<S: Simd>(
    simd: S,
    source: Plane<'_>,
    target: PlaneMut<'_>,
    stores: Stores,
) -> Result<(), Error> {
    const WORDS: Encoding = Encoding::plain(Scalar::I32);
    if target.0.encoding != WORDS {
        return Err(Error::unmet("the target", "hold plain i32"));
    }
    encoded(
        simd,
        ([source], [Encoding::F32]),
        target,
        stores,
        #[inline(always)]
        |rows| {
            let (beyond, most) = (simd.splat(i32::MAX as f32), simd.splat_i32(i32::MAX));
            rows.compute(
                [Encoding::F32],
                WORDS,
                #[inline(always)]
                |[x]| {
                    x.less(beyond)
                        .choose(x.truncate().as_f32_bits(), (most & x.equal(x)).as_f32_bits())
                },
            );
        },
    )
}

/// Refuses what cannot be converted to `f32`.
#[inline(always)]
fn check_inputs(inputs: &[Plane<'_>]) -> Result<(), Error> {
    let is_opaque = inputs.iter().any(|input| input.encoding.scalar.is_opaque());
    if is_opaque { Err(Error::unmet("an input", "hold numbers")) } else { Ok(()) }
}

/// The same, and an `output` that cannot be converted from it.
#[inline(always)]
pub(super) fn check_numbers(inputs: &[Plane<'_>], output: &PlaneMut<'_>) -> Result<(), Error> {
    check_inputs(inputs)?;
    if output.0.encoding.scalar.is_opaque() || output.0.encoding.scalar == Scalar::I32 {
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
            let inputs = [(to != Encoding::F32).then_some(Encoding::F32)];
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
                    [Encoding { scalar: $from, ..from }],
                    Encoding { scalar: $to, ..to },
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
