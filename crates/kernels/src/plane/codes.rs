//! Loops that go from 8-bit codes to codes without a stage of `f32` between them.

use super::bits::move_bits;
use super::stage::Needs;
use super::steps::Rows;
use super::{Encoding, Plane, PlaneMut, Scalar, Stores};
use crate::Error;
use crate::simd::{Floats, Simd, Words, unroll};

impl Encoding {
    #[inline(always)]
    pub(crate) fn is_byte(self) -> bool {
        self.scalar.size() == 1
    }

    /// What a byte is flipped with to make it unsigned, and the zero point after that.
    #[inline(always)]
    fn unsigned(self) -> (u8, i32) {
        let flip = if self.scalar == Scalar::I8 { 128 } else { 0 };
        (flip, self.zero_point.wrapping_add(flip.into()))
    }
}

/// Gives `body` rows of at least `width` elements, each in its own encoding.
#[inline(always)]
pub(super) fn on_rows<S: Simd, const N: usize>(
    simd: S,
    width: usize,
    inputs: [Plane<'_>; N],
    output: PlaneMut<'_>,
    stores: Stores,
    body: impl Fn(Rows<'_, S, N>),
) {
    let copy =
        |source: Plane<'_>, target: PlaneMut<'_>, stores| move_bits(simd, source, target, stores);
    Needs { width, inputs: [None; N], output: None }
        .meet(simd, inputs, output, stores, &copy, body);
}

/// Gives bytes another zero point, as codes of `SIZE` bytes.
#[inline(always)]
pub(super) fn shift<S: Simd, const SIZE: usize>(
    simd: S,
    source: Plane<'_>,
    target: PlaneMut<'_>,
    stores: Stores,
) {
    // The compiler makes vectors of 16-bit lanes from this.
    const WIDTH: usize = 16;
    let (from, to) = (source.encoding, target.0.encoding);
    on_rows(
        simd,
        WIDTH,
        [source],
        target,
        stores,
        #[inline(always)]
        |rows| {
            let (flip, old) = from.unsigned();
            let (old, new) = (old as i16, to.zero_point as i16);
            let least = if to.scalar == Scalar::I8 { -128 } else { 0 };
            rows.in_steps(
                WIDTH,
                ([1], SIZE),
                #[inline(always)]
                |[codes], bytes| {
                    let mut shifted = [[0; SIZE]; WIDTH];
                    for lane in 0..WIDTH {
                        let code =
                            i16::from(codes[lane] ^ flip).wrapping_sub(old).saturating_add(new);
                        let code = if SIZE == 1 { code.max(least).min(least + 255) } else { code };
                        shifted[lane].copy_from_slice(&code.to_le_bytes()[..SIZE]);
                    }
                    bytes.copy_from_slice(shifted.as_flattened());
                },
            );
        },
    );
}

/// A function of two planes of bytes into a third, in which all scales fold into a few factors.
#[derive(Clone, Copy)]
pub(crate) struct OnCodes {
    /// A step of the left input, of the right, and of their product, in steps of the output.
    pub(crate) factors: [f32; 3],
    /// In steps of the output too.
    bounds: [f32; 2],
}

impl OnCodes {
    /// `None` unless the planes hold bytes, with scales that are of comparable sizes.
    #[inline(always)]
    pub(crate) fn new(
        (min, max): (f32, f32),
        inputs: &[Plane<'_>; 2],
        output: &PlaneMut<'_>,
    ) -> Option<Self> {
        let encodings = [inputs[0].encoding, inputs[1].encoding, output.0.encoding];
        if !encodings.iter().all(|it| it.is_byte() && (0..256).contains(&it.unsigned().1)) {
            return None;
        }
        let [a, b, step] = encodings.map(|encoding| f64::from(encoding.scale));
        let factors = [a, b, a * b].map(|factor| (factor / step) as f32);
        let zero = encodings[2].unsigned().1 as f32;
        let bounds = [min, max].map(|bound| (bound / step as f32).max(-zero).min(255.0 - zero));
        factors.iter().all(|&factor| factor < 1e30).then_some(Self { factors, bounds })
    }

    /// `function` takes the codes less their zero points, and gives steps of the output.
    #[inline(always)]
    pub(crate) fn run<S: Simd>(
        self,
        simd: S,
        inputs: [Plane<'_>; 2],
        output: PlaneMut<'_>,
        stores: Stores,
        function: impl Fn(S::F32, S::F32) -> S::F32,
    ) -> Result<(), Error> {
        output.check_shapes(&inputs)?;
        let encodings = [inputs[0].encoding, inputs[1].encoding, output.0.encoding];
        on_rows(
            simd,
            4 * S::LANES,
            inputs,
            output,
            stores,
            #[inline(always)]
            |rows| {
                let [a, b, result] = encodings.map(
                    #[inline(always)]
                    |it| Fours::new(simd, it),
                );
                let limits = [simd.splat(self.bounds[0]), simd.splat(self.bounds[1])];
                rows.in_steps(
                    4 * S::LANES,
                    ([1, 1], 1),
                    #[inline(always)]
                    |[left, right], bytes| {
                        let (mut steps, others) = (a.load(left), b.load(right));
                        for place in 0..4 {
                            steps[place] = function(steps[place], others[place]);
                        }
                        result.store(steps, limits, bytes);
                    },
                );
            },
        );
        stores.end(simd);
        Ok(())
    }
}

/// Vectors with four codes in each lane. Taking them apart by shifts needs no move across lanes.
#[derive(Clone, Copy)]
pub(crate) struct Fours<S> {
    simd: S,
    flips: i32,
    /// Of the unsigned codes.
    pub(crate) zero_point: i32,
}

impl<S: Simd> Fours<S> {
    /// For an encoding of bytes, whose zero point is one of them.
    #[inline(always)]
    pub(crate) fn new(simd: S, encoding: Encoding) -> Self {
        let (flip, zero_point) = encoding.unsigned();
        Self { simd, flips: i32::from_ne_bytes([flip; 4]), zero_point }
    }

    #[inline(always)]
    pub(crate) fn load_unsigned(self, bytes: &[u8]) -> S::I32 {
        self.simd.load_i32(bytes) ^ self.simd.splat_i32(self.flips)
    }

    /// The first code of each lane, the second and so on, less the zero point.
    #[inline(always)]
    fn load(self, bytes: &[u8]) -> [S::F32; 4] {
        // In these floats, the lowest byte and the one above it count ones. That spares conversions.
        const BASES: [f32; 2] = [8_388_608.0, 32_768.0];
        let (simd, codes) = (self.simd, self.load_unsigned(bytes));
        let (halves, mut values) = ([codes, codes >> 16], [simd.splat(0.0); 4]);
        unroll!(place in [0, 1, 2, 3] {
            let (base, mask) = (BASES[place % 2], simd.splat_i32(255 << (place % 2 * 8)));
            let sum = (halves[place / 2] & mask | simd.splat(base).to_bits()).as_f32_bits();
            values[place] = sum - simd.splat(base + self.zero_point as f32);
        });
        values
    }

    /// The inverse of that, within `limits` that the codes can hold.
    #[inline(always)]
    pub(crate) fn store(self, steps: [S::F32; 4], limits: [S::F32; 2], bytes: &mut [u8]) {
        // Each field ends up in 0…255, so the borrows between them cancel.
        let mut codes = self.simd.splat_i32(self.zero_point.wrapping_mul(0x0101_0101));
        unroll!(place in [0, 1, 2, 3] {
            codes = codes + (steps[place].max(limits[0]).min(limits[1]).round() << (8 * place));
        });
        let codes = codes ^ self.simd.splat_i32(self.flips);
        Encoding::F32.encode(self.simd, codes.as_f32_bits(), bytes);
    }
}
