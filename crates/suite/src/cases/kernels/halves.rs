//! Kernels that take `f16` must give what they give in `f32`, rounded once.

use anyhow::{Context, Result, ensure};
use windrow_core::f16;
use windrow_kernels::{
    Coefficients, Error, Fold, Matrix, MatrixMut, Measure, Pool, PoolAxis, Reduce, Rescale,
    Response, Softmax, Stores, Taps,
};

use crate::env::Env;

/// Rows and columns: less than a vector, ragged, whole, and enough to be joined and cut in parts.
const SHAPES: [[usize; 2]; 6] = [[4, 2], [6, 37], [2, 160], [300, 24], [130, 32], [70, 301]];

type Call<'a, T> = &'a dyn Fn(Matrix<'_, T>, MatrixMut<'_, T>, Stores) -> Result<(), Error>;

/// Compiles a call from one matrix to another of its shape for both types, and compares them.
macro_rules! compare {
    ($env:ident, |$input:pat_param, $output:pat_param, $stores:pat_param| $call:expr) => {
        compare($env, &|$input, $output, $stores| $call, &|$input, $output, $stores| $call)
            .context(stringify!($call))
    };
}

fn compare(env: &mut Env, single: Call<'_, f32>, half: Call<'_, u16>) -> Result<()> {
    for [rows, columns] in SHAPES {
        let halves =
            Vec::from_iter(env.uniform(rows * columns, 4.0).into_iter().map(f16::from_f32));
        let values = Vec::from_iter(halves.iter().map(|it| it.to_f32()));
        let mut expected = vec![0.0; values.len()];
        let target = MatrixMut::new(&mut expected, rows, columns)?;
        single(Matrix::new(&values, rows, columns)?, target, Stores::Cached)?;
        let expected = Vec::from_iter(expected.into_iter().map(|it| f16::from_f32(it).to_bits()));
        let bits = env.buffer(bytemuck::cast_slice::<_, u16>(&halves))?;
        for stores in [Stores::Cached, Stores::Streamed] {
            let mut results = env.buffer(&vec![0; bits.len()])?;
            let target = MatrixMut::new(&mut results, rows, columns)?;
            half(Matrix::new(&bits, rows, columns)?, target, stores)?;
            ensure!(*results == *expected, "{rows}×{columns} differs when {stores:?}");
        }
    }
    Ok(())
}

pub(super) fn rescaling(kernel: Rescale, env: &mut Env) -> Result<()> {
    let (factors, offsets) = (env.uniform(301, 2.0), env.uniform(301, 2.0));
    let [by_column, by_row, shared] = [(0, true), (1, false), (0, false)]
        .map(|(step, by_column)| Coefficients::new(&factors, &offsets, step, by_column));
    for (statistics, weights) in [(by_column, by_column), (by_column, shared), (by_row, by_column)]
    {
        compare!(env, |from, to, stores| kernel.run(from, statistics, weights, to, stores))?;
    }
    let (measure, response) = (Measure::Deviation(1e-3), Response::new([1, 3], 0.1, 1.0, -0.75));
    compare!(env, |from, to, stores| kernel.measured(from, measure, 2, by_row, to, stores))?;
    compare!(env, |from, to, stores| kernel.along_rows(
        from,
        response,
        &mut [0.0; 606],
        to,
        stores
    ))?;
    let response = Response::new([3, 1], 0.1, 1.0, -0.5).starting_above(1);
    compare!(env, |from, to, stores| kernel.locally(from, from, response, to, stores))
}

pub(super) fn softmax(kernel: Softmax, env: &mut Env) -> Result<()> {
    let scratch = || vec![0.0; 70 * 301];
    for log in [false, true] {
        compare!(env, |from, to, stores| kernel.rows(from, 0.7, log, &mut scratch(), to, stores))?;
        compare!(env, |from, to, stores| kernel.columns(
            from,
            0.7,
            log,
            &mut scratch(),
            to,
            stores
        ))?;
    }
    Ok(())
}

pub(super) fn pooling(kernel: Pool, env: &mut Env) -> Result<()> {
    compare!(env, |from, mut to, stores| {
        let taps = Taps::new(1, 1, 1, 1).and_down(2, 1, 1).storing(stores);
        kernel.sum(taps, from, 0.5, to.part(0..from.rows() - 1, 0..from.columns()))
    })?;
    compare!(env, |from, mut to, stores| {
        let halved = to.part(0..from.rows(), 0..from.columns() / 2);
        kernel.max(Taps::new(2, 2, 1, 1).storing(stores), from, halved)
    })?;
    let axes = |width| [[1; 2], [width; 2]].map(|sizes| PoolAxis::new(3, 1, 1, sizes).padded(1));
    compare!(env, |from, to, _| kernel.max_planes(axes(from.columns()), from, to))?;
    compare!(env, |from, to, _| {
        kernel.sum_planes(axes(from.columns()), from, [&[0.5], &vec![0.3; from.columns()]], to)
    })
}

/// Totals are `f32` either way, and have the same bits.
pub(super) fn reduction(kernel: Reduce, env: &mut Env) -> Result<()> {
    for [rows, columns] in SHAPES {
        let halves =
            Vec::from_iter(env.uniform(rows * columns, 4.0).into_iter().map(f16::from_f32));
        let values = Vec::from_iter(halves.iter().map(|it| it.to_f32()));
        let bits = env.buffer(bytemuck::cast_slice::<_, u16>(&halves))?;
        macro_rules! totals {
            ($values:expr) => {{
                let values = Matrix::new($values, rows, columns)?;
                let [mut along, mut across, mut means, mut squares] =
                    [rows, columns, columns, columns].map(|len| vec![0.0; len]);
                kernel.rows(Fold::Sum, values, &[], &mut along)?;
                kernel.columns(Fold::Max, values, &[], &mut across)?;
                kernel.moments(values, &mut means, &mut squares)?;
                [along, across, means, squares, kernel.overall_moments(values)?.to_vec()]
            }};
        }
        ensure!(totals!(&values) == totals!(&bits), "the totals of {rows}×{columns} differ");
    }
    Ok(())
}
