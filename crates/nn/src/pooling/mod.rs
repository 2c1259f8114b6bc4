//! Pooling in one, two and three dimensions, and its inverse.

mod bytes;
mod indices;
mod pool;
pub(crate) mod tiles;
mod unpool;

pub use pool::Pooling;

crate::operator::operators!(pool::Pool, unpool::MaxUnpool);
