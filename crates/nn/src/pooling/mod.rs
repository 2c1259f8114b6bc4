//! Pooling in one, two and three dimensions, and its inverse.

mod ahead;
mod bytes;
mod indices;
mod passes;
mod pool;
pub(crate) mod tiles;
mod unpool;

pub use pool::Pooling;

crate::operator::operators!(pool::Pool, unpool::MaxUnpool);
