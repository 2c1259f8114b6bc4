//! Operators that can take over the work of those after them.

use std::sync::Arc;

use windrow_core::DataType;
use windrow_nn::Activation;
use windrow_nn::convolution::{Convolution, Deconvolution};
use windrow_nn::elementwise::Binary;
use windrow_nn::matrix::{DynamicFullyConnected, FullyConnected, Int4FullyConnected, MatMul};
use windrow_nn::normalization::{
    BatchNorm, GroupNorm, InstanceNorm, LayerNorm, MeanVarianceNorm, RmsNorm,
};

use crate::ir::{Form, Known, Op, Outputs, Value};

/// A node with one output, taken apart.
pub(super) struct Layer<'a> {
    pub(super) output: Value<'a>,
    operator: Arc<dyn Known>,
    pub(super) inputs: Vec<Value<'a>>,
    pub(super) weights: Vec<Value<'a>>,
}

/// How a layer's first weights scale its output. Its second are a bias.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Affine {
    /// They are a filter, whose first axis is this one of the output.
    Filter(usize),
    /// The output has its channels along this axis, and only the bias can change.
    Bias(usize),
    /// They are a gain for each index of this axis.
    Gain(usize),
}

impl<'a> Layer<'a> {
    pub(super) fn of(output: Value<'a>) -> Option<Self> {
        let node = output.node().filter(|node| node.outputs.len() == 1)?;
        let Op::Nn { operator, weights } = &node.op else { return None };
        let mut inputs = output.ir.operands(&node).into_vec();
        let weights = inputs.split_off(inputs.len() - weights);
        Some(Self { output, operator: Arc::clone(operator), inputs, weights })
    }

    pub(super) fn is<O: Known>(&self) -> bool {
        self.operator::<O>().is_some()
    }

    pub(super) fn operator<O: Known>(&self) -> Option<&O> {
        (&*self.operator as &dyn std::any::Any).downcast_ref()
    }

    /// The same operator on the operands as they are now, with an output of this `form`.
    pub(super) fn rebuild(self, form: Form) -> Option<Value<'a>> {
        let op = Op::Nn { operator: self.operator, weights: self.weights.len() };
        Some(
            self.output
                .ir
                .emit(op, &[self.inputs, self.weights].concat(), Outputs::Given(vec![form]))
                .ok()?[0],
        )
    }

    /// Gives it an activation, and returns the one that it had, unless it can have none.
    pub(super) fn activate(&mut self, activation: Activation) -> Option<Activation> {
        macro_rules! among {
            ($($operator:ty),*) => {$(
                if let Some(mut operator) = self.operator::<$operator>().cloned() {
                    let before = std::mem::replace(&mut operator.activation, activation);
                    self.operator = Arc::new(operator);
                    return Some(before);
                }
            )*};
        }
        among!(
            Convolution,
            Deconvolution,
            FullyConnected,
            DynamicFullyConnected,
            Int4FullyConnected,
            MatMul,
            Binary,
            BatchNorm,
            GroupNorm
        );
        None
    }

    /// The layer of `output`, if nothing else uses that and no activation has been applied to it.
    pub(super) fn bare(output: Value<'a>) -> Option<Self> {
        let mut layer = Self::of(output.sole().filter(|it| it.is_real())?)?;
        layer
            .activate(Activation::Identity)
            .is_none_or(|it| it == Activation::Identity)
            .then_some(layer)
    }

    /// Whether it multiplies by its first weights, and takes a residual.
    pub(super) fn is_product(&self) -> bool {
        self.is::<Convolution>()
            || self.is::<Deconvolution>()
            || self.is::<FullyConnected>()
            || self.is::<DynamicFullyConnected>()
    }

    /// Nothing, unless it has one input and weights that are constant.
    pub(super) fn affine(&self) -> Option<Affine> {
        let last =
            self.output.rank().checked_sub(1).filter(|_| {
                self.inputs.len() == 1 && self.weights.iter().all(|it| it.is_constant())
            })?;
        let has_floats = self.weights.first().is_some_and(|it| it.data_type().is_float());
        let by_weights = |axis| if has_floats { Affine::Filter(axis) } else { Affine::Bias(axis) };
        let has_row = self.weights.iter().all(|it| it.shape()[..] == self.output.shape()[last..]);
        Some(match () {
            () if self.is::<Convolution>() => by_weights(1),
            () if self.is::<Deconvolution>() => Affine::Bias(1),
            () if self.is::<FullyConnected>()
                || self.is::<DynamicFullyConnected>()
                || self.is::<Int4FullyConnected>() =>
            {
                by_weights(last)
            }
            () if self.is::<BatchNorm>() || self.is::<GroupNorm>() || self.is::<InstanceNorm>() => {
                Affine::Gain(1)
            }
            () if has_row
                && (self.is::<LayerNorm>()
                    || self.is::<RmsNorm>()
                    || self.is::<MeanVarianceNorm>()) =>
            {
                Affine::Gain(last)
            }
            () => return None,
        })
    }

    /// A `constant` that varies along `axis` of the output only, as a row of `f32`.
    pub(super) fn per_channel(&self, constant: Value<'a>, axis: usize) -> Option<Value<'a>> {
        let (missing, channels) =
            (self.output.rank().checked_sub(constant.rank())?, self.output.shape()[axis]);
        let fits = constant
            .shape()
            .iter()
            .enumerate()
            .all(|(at, &size)| size == 1 || at + missing == axis);
        (constant.is_constant() && fits)
            .then(|| constant.cast(DataType::F32).ok()?.flat().ok()?.broadcast(&[channels]).ok())?
    }
}
