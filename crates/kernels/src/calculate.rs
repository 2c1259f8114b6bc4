//! Arithmetic and elementary functions, element by element.

use crate::plane::{Apply, OnCodes, Once, hand, sweep};
use crate::simd::math::{abs, erf, ln, precise_exp, round_to_even, with_sign_of};
use crate::simd::{Floats, Simd, Words};
use crate::variant::family;
use crate::{Activation, Error, Plane, PlaneMut, Stores};

/// A function of one value. All keep NaN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Function {
    /// `−x`.
    Neg,
    /// −1, 0 or 1.
    Sign,
    /// `x³`.
    Cube,
    /// `1 ÷ x`.
    Reciprocal,
    /// `1 ÷ √x`.
    Rsqrt,
    /// `eˣ`, within three roundings.
    Exp,
    /// The natural logarithm, within six roundings.
    Log,
    /// The error function, within 10⁻⁶ of its size.
    Erf,
    /// Rounds down.
    Floor,
    /// Rounds up.
    Ceil,
    /// Rounds to the nearest, ties to even.
    Round,
    /// Rounds towards zero.
    Trunc,
}

/// A function of two values `a` and `b`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// `a + b`.
    Add,
    /// `a − b`.
    Sub,
    /// `a × b`.
    Mul,
    /// `a ÷ b`.
    Div,
    /// The smaller, or NaN if either is.
    Min,
    /// The larger, or NaN if either is.
    Max,
    /// `(a − b)²`.
    SquaredDifference,
    /// `a × b` where `a` is below zero, and otherwise `a`.
    Prelu,
}

family! {
    /// Computes in `f32` on planes of one shape, and of any strides and encodings.
    pub struct Calculate: Wide = "calculate_f32";

    /// Gives `output` the `function` of `input`.
    pub fn unary(
        function: Function,
        input: Plane<'_>,
        output: PlaneMut<'_>,
        stores: Stores,
    ) -> Result<(), Error> = unary;

    /// Gives `output` the `activation` of the results of `operation`.
    pub fn binary(
        operation: Operation,
        activation: Activation,
        inputs: [Plane<'_>; 2],
        output: PlaneMut<'_>,
        stores: Stores,
    ) -> Result<(), Error> = binary;
}

impl Calculate {
    /// [`binary`](Self::binary), whose output is its first input.
    pub fn update(
        &self,
        operation: Operation,
        activation: Activation,
        values: PlaneMut<'_>,
        other: Plane<'_>,
    ) -> Result<(), Error> {
        let (input, output) = values.in_place();
        self.binary(operation, activation, [input, other], output, Stores::Cached)
    }
}

#[inline(always)]
fn unary<S: Simd>(
    simd: S,
    function: Function,
    input: Plane<'_>,
    output: PlaneMut<'_>,
    stores: Stores,
) -> Result<(), Error> {
    sweep(
        simd,
        [input],
        output,
        stores,
        #[inline(always)]
        |rows| {
            let (zero, one) = (simd.splat(0.0), simd.splat(1.0));
            match function {
                Function::Neg => hand!(rows, |x| x * simd.splat(-1.0)),
                Function::Sign => {
                    hand!(rows, |x| zero.less(abs(simd, x)).choose(with_sign_of(simd, one, x), x))
                }
                Function::Cube => hand!(rows, |x| x * x * x),
                Function::Reciprocal => hand!(rows, |x| one / x),
                Function::Rsqrt => hand!(rows, |x| one / x.sqrt()),
                Function::Exp => hand!(rows, |x| precise_exp(simd, x)),
                Function::Log => hand!(rows, |x| ln(simd, x)),
                Function::Erf => hand!(rows, |x| erf(simd, x)),
                Function::Floor => hand!(rows, |x| floor(simd, x)),
                Function::Ceil => {
                    hand!(rows, |x| floor(simd, x * simd.splat(-1.0)) * simd.splat(-1.0))
                }
                Function::Round => hand!(rows, |x| round_to_even(simd, x)),
                Function::Trunc => {
                    hand!(rows, |x| with_sign_of(simd, floor(simd, abs(simd, x)), x))
                }
            }
        },
    )
}

#[inline(always)]
fn floor<S: Simd>(simd: S, x: S::F32) -> S::F32 {
    let nearest = round_to_even(simd, x);
    x.less(nearest).choose(nearest - simd.splat(1.0), nearest)
}

#[inline(always)]
fn binary<S: Simd>(
    simd: S,
    operation: Operation,
    activation: Activation,
    inputs: [Plane<'_>; 2],
    output: PlaneMut<'_>,
    stores: Stores,
) -> Result<(), Error> {
    let bounds = activation.bounds();
    if let Some(codes) = bounds.and_then(|bounds| OnCodes::new(bounds, &inputs, &output)) {
        let ([left, right, both], negate) = (codes.factors, operation == Operation::Sub);
        let (left, right) = (simd.splat(left), simd.splat(if negate { -right } else { right }));
        macro_rules! run {
            (|$a:ident, $b:ident| $steps:expr) => {
                return codes.run(
                    simd,
                    inputs,
                    output,
                    stores,
                    #[inline(always)]
                    |$a, $b| $steps,
                )
            };
        }
        match operation {
            Operation::Add | Operation::Sub => run!(|a, b| a.mul_add(left, b * right)),
            Operation::Mul => run!(|a, b| a * b * simd.splat(both)),
            Operation::Min => run!(|a, b| (a * left).min(b * right)),
            Operation::Max => run!(|a, b| (a * left).max(b * right)),
            _ => {}
        }
    }
    sweep(
        simd,
        inputs,
        output,
        stores,
        #[inline(always)]
        |rows| match bounds {
            Some((min, max)) => {
                let (min, max) = (simd.splat(min), simd.splat(max));
                operation.choose(simd, Limited::<S, _> { user: rows, min, max });
            }
            // One loop serves all other pairs. Its branches cost little beside such an activation.
            None => {
                hand!(rows, |a, b| activation.apply(simd, operation.choose(simd, Once([a, b]))))
            }
        },
    )
}

impl Operation {
    #[inline(always)]
    fn choose<S: Simd, A: Apply<S, 2>>(self, simd: S, user: A) -> A::Output {
        match self {
            Self::Add => hand!(user, |a, b| a + b),
            Self::Sub => hand!(user, |a, b| a - b),
            Self::Mul => hand!(user, |a, b| a * b),
            Self::Div => hand!(user, |a, b| a / b),
            Self::Min => hand!(user, |a, b| b.equal(b).choose(a.min(b), b)),
            Self::Max => hand!(user, |a, b| b.equal(b).choose(a.max(b), b)),
            Self::SquaredDifference => hand!(user, |a, b| (a - b) * (a - b)),
            Self::Prelu => hand!(user, |a, b| a.less(simd.splat(0.0)).choose(a * b, a)),
        }
    }
}

/// Limits the results of the function that it is handed.
struct Limited<S: Simd, A> {
    user: A,
    min: S::F32,
    max: S::F32,
}

impl<S: Simd, A: Apply<S, 2>> Apply<S, 2> for Limited<S, A> {
    type Output = A::Output;

    #[inline(always)]
    fn apply(self, function: impl Fn([S::F32; 2]) -> S::F32) -> A::Output {
        let Self { user, min, max } = self;
        hand!(user, |a, b| function([a, b]).max(min).min(max))
    }
}
