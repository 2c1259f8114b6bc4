//! Functions of `f32` vectors, applied to planes of any strides and encodings.

use super::convert::check_numbers;
use super::stage::Needs;
use super::steps::Rows;
use super::{Encoding, Plane, PlaneMut, Scalar, Stores};
use crate::simd::Simd;
use crate::{Error, Isa};

/// Something to do with a function of `N` vectors. A choice among functions hands the chosen one to
/// this, so that a loop is compiled for each and none holds a branch.
pub(crate) trait Apply<S: Simd, const N: usize> {
    type Output;

    fn apply(self, function: impl Fn([S::F32; N]) -> S::F32) -> Self::Output;
}

/// Applies the function to these vectors.
pub(crate) struct Once<S: Simd, const N: usize>(pub(crate) [S::F32; N]);

impl<S: Simd, const N: usize> Apply<S, N> for Once<S, N> {
    type Output = S::F32;

    #[inline(always)]
    fn apply(self, function: impl Fn([S::F32; N]) -> S::F32) -> S::F32 {
        function(self.0)
    }
}

/// Hands `$user` a function of the vectors that are named.
macro_rules! hand {
    ($user:ident, |$($vector:ident),*| $body:expr) => {
        $user.apply(#[inline(always)] |[$($vector),*]| $body)
    };
}
pub(crate) use hand;

/// Whether a type gets loops of its own, for functions of `N` values. Others go through `f32` stages.
const fn has_loops<S: Simd, const N: usize>(scalar: Scalar) -> bool {
    let is_tuned = !matches!(S::ISA, Isa::Portable);
    // The functions of one value are too many to compile a third time.
    is_tuned && (matches!(scalar, Scalar::F16) || (matches!(scalar, Scalar::Bf16) && N > 1))
}

/// Computes `output` from `inputs` of any strides and encodings. `choose` picks the function.
#[inline(always)]
pub(crate) fn sweep<S: Simd, const N: usize>(
    simd: S,
    inputs: [Plane<'_>; N],
    output: PlaneMut<'_>,
    stores: Stores,
    choose: impl Fn(Rows<'_, S, N>),
) -> Result<(), Error> {
    output.check_shapes(&inputs)?;
    check_numbers(&inputs, &output)?;
    let own = output.0.encoding;
    let is_direct = has_loops::<S, N>(own.scalar) && inputs.iter().all(|it| it.encoding == own);
    let encoding = Some(if is_direct { own } else { Encoding::F32 });
    let needs = Needs { width: S::LANES, inputs: [encoding; N], output: encoding };
    needs.meet_by_converting(simd, inputs, output, stores, choose);
    Ok(())
}

impl<S: Simd, const N: usize> Apply<S, N> for Rows<'_, S, N> {
    type Output = ();

    #[inline(always)]
    fn apply(self, function: impl Fn([S::F32; N]) -> S::F32) {
        let scalar = self.output.0.encoding.scalar;
        if const { has_loops::<S, N>(Scalar::F16) } && scalar == Scalar::F16 {
            self.compute([Encoding::F16; N], Encoding::F16, function);
        } else if const { has_loops::<S, N>(Scalar::Bf16) } && scalar == Scalar::Bf16 {
            self.compute([Encoding::BF16; N], Encoding::BF16, function);
        } else {
            self.compute([Encoding::F32; N], Encoding::F32, function);
        }
    }
}

impl<S: Simd, const N: usize> Rows<'_, S, N> {
    /// The scalars of the encodings, of the inputs and of the output, should be constants.
    #[inline(always)]
    pub(super) fn compute(
        self,
        from: [Encoding; N],
        to: Encoding,
        function: impl Fn([S::F32; N]) -> S::F32,
    ) {
        let (simd, mut sizes) = (self.simd, [0; N]);
        for index in 0..N {
            sizes[index] = from[index].scalar.size();
        }
        self.in_steps(
            S::LANES,
            (sizes, to.scalar.size()),
            #[inline(always)]
            |inputs, output| {
                let mut vectors = [simd.splat(0.0); N];
                for index in 0..N {
                    vectors[index] = from[index].decode(simd, inputs[index]);
                }
                to.encode(simd, function(vectors), output);
            },
        );
    }
}
