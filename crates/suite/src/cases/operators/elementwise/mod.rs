//! Operators that work on each element by itself.

mod checks;
mod fixture;

use std::fmt::Debug;

use proptest::collection::vec;
use proptest::prelude::{BoxedStrategy, Strategy, any};
use proptest::sample::select;
use windrow_nn::Activation;
use windrow_nn::elementwise::{BinaryOp, Class, Comparison, UnaryOp};

use crate::case::Mode;
use crate::dataset::{Dataset, point, vary};
use crate::memory::BEYOND_CACHE;
use crate::reference::activation::EVERY_ACTIVATION;
use crate::registry::Registry;
use crate::tensors::Kind::{self, *};
use crate::tensors::Strides::{self, *};
use fixture::{Op, Params, Values, set_up};

const ON_FLOATS: [UnaryOp; 27] = {
    use UnaryOp::*;
    [
        Neg,
        Abs,
        Sign,
        Reciprocal,
        Sqrt,
        Rsqrt,
        Exp,
        Log,
        Erf,
        Floor,
        Ceil,
        Round,
        Trunc,
        Sin,
        Cos,
        Tan,
        Asin,
        Acos,
        Atan,
        Sinh,
        Cosh,
        Tanh,
        Asinh,
        Acosh,
        Atanh,
        ExpMinusOne,
        LogOnePlus,
    ]
};
const ARITHMETIC: [BinaryOp; 11] = {
    use BinaryOp::*;
    [Add, Sub, Mul, Div, Pow, Min, Max, Mod, Rem, SquaredDifference, Prelu]
};
const LOGIC: [BinaryOp; 3] = [BinaryOp::And, BinaryOp::Or, BinaryOp::Xor];
const SHIFTS: [BinaryOp; 2] = [BinaryOp::ShiftLeft, BinaryOp::ShiftRight];
const COMPARISONS: [Comparison; 6] = {
    use Comparison::*;
    [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual]
};

pub(crate) fn register(registry: &mut Registry) {
    activate(registry);
    unary(registry);
    binary(registry);
    tests(registry);
    conversions(registry);
    registry.check("elementwise/refusals", |_| checks::refusals());
    registry.check("elementwise/exact", |_| checks::exact());
}

/// Operators that are named after their functions, without the parameters.
fn ops<T: Debug>(op: fn(T) -> Op, functions: impl IntoIterator<Item = T>) -> Dataset<Params> {
    let named = functions.into_iter().map(|function| {
        let name = format!("{function:?}").to_lowercase();
        (name.chars().take_while(char::is_ascii_alphabetic).collect(), op(function))
    });
    Dataset::named("op", named, |params, op| params.op = op)
}

/// One operator that has no function to be named after.
fn only(name: &str, op: Op) -> Dataset<Params> {
    Dataset::named("op", [(name.to_owned(), op)], |params, op| params.op = op)
}

fn row() -> Dataset<Params> {
    point!(shape = vec![301])
}

/// Nothing, one value, and enough for several threads and for a table.
fn shapes() -> Dataset<Params> {
    vary!(shape in [vec![], vec![2, 0, 3]])
        + point!(shape = vec![1, 70, 3, 83]) * vary!(strides in [[Nchw, Nchw], [Nhwc, Nchw]])
}

/// Enough elements of 16 bits for a table of all results, and a change of layout.
fn tabled(kinds: &[Kind]) -> Dataset<Params> {
    vary!(kind in kinds.to_vec()) * point!(shape = vec![1, 65, 61, 67], strides = [Nhwc, Nchw])
}

/// Many pixels of few channels, which are joined into long rows, with and without a remainder.
fn short_rows() -> Dataset<Params> {
    vary!(shape in [vec![1, 3, 97, 101], vec![2, 64, 32, 32], vec![1, 35, 41, 43]])
}

/// Images in each of the `kinds` that take half of what is beyond the caches.
fn large(kinds: &[Kind]) -> Dataset<Params> {
    let images = |kind: &Kind| vec![(BEYOND_CACHE / 2 / kind.data_type().size()) >> 18, 64, 64, 64];
    vary!(kind in kinds.to_vec()).zip(vary!(shape in kinds.iter().map(images)))
}

/// Images that stay in the caches.
fn small(kinds: &[Kind]) -> Dataset<Params> {
    vary!(kind in kinds.to_vec()) * point!(shape = vec![1, 64, 28, 28])
}

const TIMED: [Kind; 3] = [F32, F16, Qu8];

/// Draws from `ops`, in real types that are mixed half of the time.
fn random(ops: impl IntoIterator<Item = Op>) -> BoxedStrategy<Params> {
    let kinds = ([(); 3].map(|()| select(&Kind::REAL)), any::<[bool; 3]>());
    let layout = (vec(0..9usize, 0..5), 0..16usize, [Strides::any(), Strides::any()]);
    let draw = (select(Vec::from_iter(ops)), kinds, layout);
    draw.prop_map(|(op, (kinds, [mixed, outer, alike]), (shape, repeats, strides))| {
        let [kind, right, to] = kinds;
        let [right, to] = [right, to].map(|kind| mixed.then_some(kind));
        Params { op, kind, right, to, shape, repeats, outer, strides, alike, ..Params::default() }
    })
    .boxed()
}

fn activate(registry: &mut Registry) {
    use Activation::*;
    registry.operator("activate", set_up, |cases| {
        cases.precommit(
            "function",
            ops(Op::Activate, EVERY_ACTIVATION) * point!(kind = F16) * row(),
        );
        cases.precommit("shape", ops(Op::Activate, [Silu]) * vary!(kind in [F32, Qi8]) * shapes());
        let halves = point!(kind = F16, values = Values::Halves, shape = vec![1 << 16]);
        cases.precommit("function", ops(Op::Activate, [Silu, Gelu]) * halves);
        cases.precommit("table", ops(Op::Activate, [Gelu]) * tabled(&[F16, Bf16, Qi16]));
        cases.random(|_| random(EVERY_ACTIVATION.map(Op::Activate)));
        let common = ops(Op::Activate, [Relu, Silu, Gelu]);
        cases.benchmark(Mode::Precommit, "speed", common * (large(&TIMED) + small(&TIMED)));
    });
}

fn unary(registry: &mut Registry) {
    use UnaryOp::*;
    registry.operator("unary", set_up, |cases| {
        let values =
            vary!(values in [Values::Spread, Values::Wide, Values::Edges]) + point!(kind = F64);
        cases.precommit("floats", ops(Op::Unary, ON_FLOATS) * values * row());
        let exact = ops(Op::Unary, [Neg, Abs, Sign, Not]) * vary!(kind in [I8, U16, I64]);
        cases.precommit("integers", (exact + ops(Op::Unary, [Not]) * point!(kind = Bool)) * row());
        cases.precommit("shape", ops(Op::Unary, [Sin]) * vary!(kind in [F32, Qu8]) * shapes());
        cases.precommit("table", ops(Op::Unary, [Exp, Sin]) * tabled(&[F16]));
        cases.nightly(
            "accuracy",
            ops(Op::Unary, [Exp, Log, Erf])
                * vary!(values in [Values::Spread, Values::Wide])
                * point!(shape = vec![1 << 20]),
        );
        cases.random(|_| random(ON_FLOATS.map(Op::Unary)));
        cases.benchmark(Mode::Precommit, "speed", ops(Op::Unary, [Exp, Log]) * large(&[F32]));
    });
}

fn binary(registry: &mut Registry) {
    use BinaryOp::*;
    registry.operator("binary", set_up, |cases| {
        let reals = vary!(kind in [F32, F16, Qu8, F64]) + point!(values = Values::Edges);
        cases.precommit("reals", ops(Op::Binary, ARITHMETIC) * reals * row());
        let exact = || ops(Op::Binary, ARITHMETIC.into_iter().chain(LOGIC).chain(SHIFTS));
        cases.precommit("integers", exact() * vary!(kind in [I8, U32]) * row());
        cases.nightly("all_integers", exact() * vary!(kind in Kind::INTEGERS) * row());
        cases.precommit("bool", ops(Op::Binary, LOGIC) * point!(kind = Bool) * row());
        let exponents = vary!(values in [2, 3, -2].map(Values::Right)) * point!(repeats = 1);
        let mixed = point!(right = Some(I64)) + point!(kind = I32, right = Some(F32), values = Values::Right(3));
        cases.precommit("powers", ops(Op::Binary, [Pow]) * (exponents + mixed) * row());
        let fused = vary!(fused in { "clip" => Some(Activation::Clip { min: -1.0, max: 2.0 }), "silu" => Some(Activation::Silu) });
        cases.precommit("fused", ops(Op::Binary, [Add, Rem]) * fused * vary!(kind in [F32, Qi8]) * point!(shape = vec![9001]));
        let add = || ops(Op::Binary, [Add]);
        cases.precommit("shape", add() * vary!(kind in [F32, I32]) * point!(repeats = 0b1011) * shapes());
        let by_channel = point!(repeats = 0b1011, strides = [Nhwc; 2]) * vary!(kind in [F32, F16, Qu8]);
        cases.precommit("short_rows", add() * by_channel * short_rows());
        cases.random(|_| random(ARITHMETIC.map(Op::Binary)));

        let sizes = || large(&TIMED) + small(&TIMED);
        let by_channel = point!(repeats = 0b1011) * vary!(strides in [[Nchw; 2], [Nhwc; 2]]);
        let products = ops(Op::Binary, [Mul]) * by_channel;
        cases.benchmark(Mode::Precommit, "speed", (add() + products) * sizes());
        let others = add() * vary!(fused in { "silu" => Some(Activation::Silu) }) * large(&[F32])
            + add() * large(&[Bf16, U8, I32])
            + ops(Op::Binary, [Max]) * large(&[Qu8])
            + add() * point!(shape = vec![1, 3, 224, 224], repeats = 0b1011, strides = [Nhwc; 2])
            + add() * point!(shape = vec![64]);
        cases.benchmark(Mode::Precommit, "others", others);
    });
}

fn tests(registry: &mut Registry) {
    registry.operator("compare", set_up, |cases| {
        let kinds = vary!(kind in [F32, F64]) * point!(values = Values::Edges)
            + vary!(kind in [I8, U64, Bool, Qu8]) * point!(alike = true);
        cases.precommit("types", ops(Op::Compare, COMPARISONS) * kinds * row());
        let less = || ops(Op::Compare, [Comparison::Less]);
        cases.precommit("shape", less() * shapes());
        cases.random(|_| random(COMPARISONS.map(Op::Compare)));
        cases.benchmark(Mode::Precommit, "speed", less() * large(&TIMED) * point!(alike = true));
    });
    registry.operator("classify", set_up, |cases| {
        use Class::*;
        let classes =
            ops(Op::Classify, [Nan, Infinite, PositiveInfinity, NegativeInfinity, Finite]);
        cases.precommit(
            "types",
            classes * vary!(kind in [F16, F64]) * point!(values = Values::Edges) * row(),
        );
        cases.precommit("shape", ops(Op::Classify, [Finite]) * shapes());
    });
    registry.operator("select", set_up, |cases| {
        cases.precommit("types", vary!(kind in [F16, I64, Bool, Qi8]) * row() + shapes());
        cases.random(|_| random([Op::Select]));
        cases.benchmark(Mode::Precommit, "speed", large(&TIMED) * point!(alike = true));
    });
}

fn conversions(registry: &mut Registry) {
    registry.operator("cast", set_up, |cases| {
        let cast = || only("cast", Op::Cast);
        let pairs = |kinds: Vec<Kind>| {
            vary!(to in kinds.iter().copied().map(Some))
                * vary!(kind in kinds)
                * point!(values = Values::Edges)
        };
        cases.precommit("types", cast() * pairs(vec![F32, F16, F64, U8, I32, I64, Bool]) * row());
        let all = [&Kind::FLOATS[..], &Kind::INTEGERS, &[F64, Bool]].concat();
        cases.nightly("all_types", cast() * pairs(all) * row());
        cases.precommit("shape", cast() * point!(kind = I8, to = Some(U8)) * shapes());
        cases.precommit(
            "truncation",
            cast() * vary!(kind in Kind::FLOATS) * point!(to = Some(I32)) * shapes(),
        );
        let timed = point!(kind = F32) * vary!(to in [F16, I32].map(Some))
            + vary!(kind in [F16, I64]) * point!(to = Some(F32));
        cases.benchmark(
            Mode::Precommit,
            "speed",
            cast() * timed * point!(shape = vec![192, 64, 64, 64]),
        );
    });
    let channels = || vary!(channels in [None, Some(1)]) * vary!(strides in [[Nchw; 2], [Nhwc; 2]]);
    let pixels = || point!(channels = Some(1), strides = [Nhwc; 2]) * short_rows();
    let images =
        || channels() * vary!(shape in [vec![2, 35, 16, 17], vec![1, 1100, 2, 3]]) + pixels();
    let timed = |shape: usize| channels() * point!(shape = vec![shape, 64, 64, 64]);
    registry.operator("quantize", set_up, |cases| {
        let to = |kind| only("quantize", Op::Quantize) * point!(to = Some(kind));
        cases.precommit("layout", to(Qu8) * vary!(kind in [F32, Qi8]) * images());
        let kinds = vary!(kind in [F32, F16, F64]) * point!(values = Values::Edges);
        let meanings = vary!(channels in [None, Some(0)]);
        cases.precommit("types", (to(Qi8) + to(Qi16)) * kinds * meanings * row());
        cases.benchmark(Mode::Precommit, "speed", to(Qu8) * timed(256));
    });
    registry.operator("dequantize", set_up, |cases| {
        let to = |kind| only("dequantize", Op::Dequantize) * point!(to = Some(kind));
        cases.precommit("layout", to(F32) * point!(kind = Qi8) * images());
        let kinds = vary!(kind in [Qu8, Qi16]) * vary!(channels in [None, Some(0)]);
        cases.precommit("types", (to(F32) + to(F16)) * kinds * row());
        cases.benchmark(Mode::Precommit, "speed", to(F32) * point!(kind = Qu8) * timed(256));
    });
}
