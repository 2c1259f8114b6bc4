//! Operators that sum up some axes of a tensor, or search them.

mod accumulate;
mod moments;
pub(crate) mod number;
mod position;
mod reduce;
mod search;
pub(crate) mod sweep;
pub(crate) mod tile;
mod top;
mod totals;

use windrow_core::{DataType, Error, PerAxis, Shape, TensorInfo};

pub use position::Extreme;
pub use reduce::Reduction;

crate::operator::operators!(
    reduce::Reduce,
    position::ArgReduce,
    top::TopK,
    accumulate::Accumulate,
    search::NonZero,
    search::Unique
);

/// Describes indices of `shape`, in the layout of `input`.
pub(crate) fn indices_like(input: &TensorInfo<'_>, shape: Shape) -> TensorInfo<'static> {
    TensorInfo::new(DataType::I64, shape).ordered_like(input)
}

/// `shape` with a single index along the `reduced` axes, or unless they are `kept`, without them.
fn reduced_shape(shape: &Shape, reduced: &PerAxis<bool>, kept: bool) -> Result<Shape, Error> {
    let sizes = shape.iter().zip(reduced.iter());
    Shape::collect(sizes.filter_map(|(&size, &reduced)| match reduced {
        true => kept.then_some(1),
        false => Some(size),
    }))
}
