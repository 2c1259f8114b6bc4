//! Stateless micro-kernels for machine learning.
//!
//! Nothing here allocates, starts a thread or detects any feature. The caller brings the memory,
//! the threads, and a [`Cpu`] token that says which instructions may be used. Each family of kernels
//! lists its [`Variant`]s, and `select` picks the fastest that the token allows.
//!
//! ```
//! use windrow_kernels::{Cpu, Epilogue, Matmul, Matrix, MatrixMut, WeightFormat, Weights};
//!
//! let matmul = Matmul::select(Cpu::PORTABLE, WeightFormat::Int8Channel);
//! let weights = Weights::new(WeightFormat::Int8Channel, 2, 3, &[1, 2, 3, 4, 5, 6])?
//!     .with_scales(&[1.0, 0.5])?;
//! let mut rhs = vec![0; matmul.packed_rhs_size(2, 3)];
//! matmul.pack_rhs(&weights, &mut rhs)?;
//!
//! let mut lhs = vec![0; matmul.packed_lhs_size(1, 3)];
//! matmul.pack_lhs(Matrix::from_row(&[1.0, 0.0, 1.0]), &mut lhs)?;
//! let mut output = [0.0; 2];
//! matmul.run(3, &lhs, &rhs, MatrixMut::from_row(&mut output), Epilogue::NONE)?;
//! assert!((output[0] - 4.0).abs() < 1e-5 && (output[1] - 5.0).abs() < 1e-5);
//! # Ok::<(), windrow_kernels::Error>(())
//! ```

#![no_std]
// Tiles are indexed by row and vector so that they stay in registers, and read as the maths does.
#![allow(clippy::needless_range_loop)]

mod activation;
mod attention;
mod band;
mod blocks;
mod calculate;
mod catalog;
pub mod check;
mod cpu;
mod format;
mod gates;
mod gemm;
mod half;
pub mod image;
mod matmul;
mod matrix;
mod moments;
mod norm;
mod online_softmax;
mod outlet;
pub mod peak;
mod plane;
mod pool;
mod prefetch;
mod quantize;
mod real;
mod reduce;
mod resample;
mod rescale;
mod response;
mod rope;
mod simd;
mod softmax;
mod span;
mod variant;
mod weights;

pub use activation::{Activate, Activation};
pub use attention::{Attention, CausalMask, KvFormat, KvTiles};
pub use calculate::{Calculate, Function, Operation};
pub use catalog::{CatalogEntry, catalog};
pub use check::Error;
pub use cpu::{Cpu, Isa};
pub use format::WeightFormat;
pub use gates::{Gate, Gates, LstmCell};
pub use gemm::{
    Codes, Depthwise, Gemm, GemmElement, GemmEpilogue, GemmFormat, GemmRows, GemmSum, Lines,
    Requantize, Requantized, ScaledSums, Slide, Winograd, WinogradAxis,
};
pub use matmul::{Combine, Epilogue, LhsFormat, Matmul, MatmulF16};
pub use matrix::{Matrix, MatrixMut};
pub use norm::{LayerNorm, RmsNorm};
pub use online_softmax::{OnlineSoftmax, ScoreMask, ScoreRules, SoftmaxRow};
pub use plane::{Encoding, Plane, PlaneMut, Scalar, Stores, Transfer};
pub use pool::{Pool, PoolAxis, Taps};
pub use quantize::Quantize;
pub use real::Real;
pub use reduce::{Fold, Reduce};
pub use resample::Resample;
pub use rescale::{Coefficients, Measure, Rescale};
pub use response::Response;
pub use rope::{Rope, RopePairs};
pub use softmax::Softmax;
pub use variant::Variant;
pub use weights::Weights;
