//! Rewrites of a traced graph that keep its results, but for rounding.
//!
//! A pass is a list of rules. A rule looks at one value, and may offer a better one in its place.
//! Constants, dead nodes and duplicates need no pass, since [`Ir`] never keeps them. Layouts, views
//! and work in place are decided with the memory, in `program`.

mod activation;
mod attention;
mod dynamic;
mod fold;
mod layer;
mod norm;
mod pattern;
mod precision;
mod quantized;
mod simplify;
mod slice;

use crate::ir::{Id, Ir, Value};

/// A rewrite that an operator refuses is simply not made.
type Rule = for<'a> fn(Value<'a>) -> Option<Value<'a>>;

const PASSES: &[&[Rule]] = &[
    &[simplify::neutral, simplify::powers, activation::recognize, norm::over_axes, norm::in_groups],
    &[attention::recognize],
    &[fold::constant_factor, fold::padding, quantized::product],
    &[fold::batch_norm, fold::scale, fold::bias, fold::residual, fold::activation],
    &[quantized::output],
];

pub(crate) fn run<'a>(ir: &'a Ir<'a>) {
    // It compares nodes with what tracing makes, so it must come to them before all else does.
    sweep(ir, &[dynamic::recognize], Vec::from_iter(0..ir.len()));
    let in_order = |rules: &[Rule]| sweep(ir, rules, (0..ir.len()).rev().collect());
    PASSES.iter().for_each(|rules| _ = in_order(rules));
    // A slice passes a value with several uses only when it has come up all of them.
    while in_order(&[slice::earlier]) {}
    in_order(&[precision::narrow]);
}

/// Tries the `rules` on the values that are `pending`, from the last, and then at once on new ones.
/// Tells whether any applied.
fn sweep<'a>(ir: &'a Ir<'a>, rules: &[Rule], mut pending: Vec<usize>) -> bool {
    let mut has_changed = false;
    while let Some(id) = pending.pop() {
        let (old, len) = (Value { ir, id: Id(id) }, ir.len());
        let Some(node) = old.node().filter(|_| old.uses() > 0) else { continue };
        ir.origin.set(node.origin);
        let offer = |rule: &Rule| rule(old).filter(|&new| new != old && new.form() == old.form());
        if let Some(new) = rules.iter().find_map(offer) {
            ir.replace(old, new);
            pending.extend((len..ir.len()).rev());
            has_changed = true;
        }
    }
    has_changed
}
