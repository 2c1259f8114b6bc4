//! The functions of `windrow_kernels.h`, which need no allocator and no threads.

pub mod activation;
pub mod arguments;
pub mod attention;
pub mod cpu;
pub mod kernel;
pub mod matmul;
pub mod rows;
pub mod status;
pub mod weights;
