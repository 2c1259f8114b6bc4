//! Moves a slice before the operators that make it, so that they skip the rows which it drops.
//!
//! Classifiers read only a transformer's first token, and generators its last.

use windrow_nn::elementwise::{Activate, Binary, Unary};
use windrow_nn::matrix::{Causality, FullyConnected, Int4FullyConnected, ScaledAttention};
use windrow_nn::normalization::{LayerNorm, RmsNorm};

use super::layer::Layer;
use crate::ir::{Value, View};

pub(super) fn earlier<'a>(value: Value<'a>) -> Option<Value<'a>> {
    let (View::Slice { axis, range, step }, source) = value.viewed()? else { return None };
    let slice = |whole: Value<'a>, axis| whole.slice(axis, range.clone(), step).ok();
    match source.sole().filter(|_| value.elements() > 0)?.viewed() {
        Some((View::Permute(order), whole)) => slice(whole, order[axis])?.permute(&order).ok(),
        Some((View::Reshape(_), whole)) => {
            let same = (0..whole.rank()).find(|&at| place(whole, at) == place(source, axis))?;
            slice(whole, same)?.reshape(&value.shape()).ok()
        }
        Some(_) => None,
        None => {
            let mut layer = Layer::of(source)?;
            let (from_end, size) = (source.rank() - axis, source.shape()[axis]);
            for index in inputs_along(&layer, axis)? {
                let Some(input) = layer.inputs.get_mut(index) else { break };
                // An input that is broadcast along the axis stays as it is.
                let own = input.rank().checked_sub(from_end);
                if let Some(own) = own.filter(|&own| input.shape()[own] == size) {
                    *input = slice(*input, own)?;
                }
            }
            // A profile should name the model's operator, and not its slice.
            value.ir.origin.set(source.node()?.origin);
            layer.rebuild(value.form())
        }
    }
}

/// The size of an `axis`, and of all before it. A reshape that keeps both keeps the axis.
fn place(value: Value<'_>, axis: usize) -> [usize; 2] {
    [value.shape()[axis], value.shape()[..axis].iter().product()]
}

/// The inputs that share an `axis` of the output, if each index of it is computed on its own.
fn inputs_along(layer: &Layer<'_>, axis: usize) -> Option<[usize; 2]> {
    let rank = layer.output.rank();
    if let Some(attention) = layer.operator::<ScaledAttention>() {
        let queries_and_mask = [0, 3];
        return (axis == 2 && attention.causality == Causality::None).then_some(queries_and_mask);
    }
    let first_mixed = match (layer.operator::<LayerNorm>(), layer.operator::<RmsNorm>()) {
        (Some(&LayerNorm { axis, .. }), _) | (_, Some(&RmsNorm { axis, .. })) => {
            layer.weights.iter().fold(axis, |first, it| first.min(rank.saturating_sub(it.rank())))
        }
        _ if layer.is::<FullyConnected>() || layer.is::<Int4FullyConnected>() => rank - 1,
        _ if layer.is::<Activate>() || layer.is::<Unary>() || layer.is::<Binary>() => rank,
        _ => return None,
    };
    (axis < first_mixed).then_some([0, 1])
}
