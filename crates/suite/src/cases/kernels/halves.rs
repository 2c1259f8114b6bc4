//! Kernels that take `f16` must give what they give in `f32`, rounded once.

use anyhow::{Context, Result, ensure};
use bytemuck::Pod;
use windrow_core::f16;
use windrow_kernels::Stores::{Cached, Streamed};
use windrow_kernels::{
    Coefficients, Error, Fold, Matrix, MatrixMut, Measure, Pool, PoolAxis, Reduce, Rescale,
    Response, Softmax, Stores, Taps,
};

use crate::env::Env;
use crate::memory::Guarded;

/// Rows and columns: less than a vector, ragged, whole, enough to be joined and cut in parts, and
/// too long to be gathered for a stream.
const SHAPES: [[usize; 2]; 8] =
    [[4, 2], [6, 37], [2, 160], [300, 24], [130, 32], [70, 301], [4, 3200], [2, LONGEST]];
const LONGEST: usize = 8301;

type Call<'a, T> = &'a dyn Fn(Matrix<'_, T>, MatrixMut<'_, T>, Stores) -> Result<(), Error>;

/// Compiles a call from one matrix to another of its shape for both types, and compares them.
macro_rules! compare {
    ($env:ident, |$input:pat_param, $output:pat_param, $stores:pat_param| $call:expr) => {
        compare($env, &|$input, $output, $stores| $call, &|$input, $output, $stores| $call)
            .context(stringify!($call))
    };
}

/// The same random values in both types.
fn operands(env: &mut Env, len: usize) -> Result<(Guarded<f32>, Guarded<u16>)> {
    let halves = Vec::from_iter(env.uniform(len, 4.0).into_iter().map(f16::from_f32));
    let values = Vec::from_iter(halves.iter().map(|it| it.to_f32()));
    Ok((env.buffer(&values)?, env.buffer(bytemuck::cast_slice(&halves))?))
}

fn compare(env: &mut Env, single: Call<'_, f32>, half: Call<'_, u16>) -> Result<()> {
    for shape @ [rows, columns] in SHAPES {
        let (values, bits) = operands(env, rows * columns)?;
        let exact = results(env, single, &values, shape).context("f32")?;
        let rounded = exact.into_iter().map(|it| f16::from_f32(it).to_bits());
        let found = results(env, half, &bits, shape).context("f16")?;
        ensure!(rounded.eq(found), "{rows}×{columns} differs in f16");
    }
    Ok(())
}

/// They must not depend on how they are stored, nor on where in a cache line they start.
fn results<T: Pod + PartialEq>(
    env: &Env,
    call: Call<'_, T>,
    values: &[T],
    [rows, columns]: [usize; 2],
) -> Result<Vec<T>> {
    let (input, zero) = (Matrix::new(values, rows, columns)?, T::zeroed());
    let mut expected = vec![zero; values.len()];
    call(input, MatrixMut::new(&mut expected, rows, columns)?, Cached)?;
    for (stores, margin) in [(Cached, 0), (Streamed, 0), (Streamed, 3), (Streamed, 8)] {
        let mut all = env.buffer(&vec![zero; values.len() + 2 * margin])?;
        call(input, MatrixMut::new(&mut all[margin..], rows, columns)?, stores)?;
        let margin = vec![zero; margin];
        ensure!(
            *all == [&margin[..], &expected, &margin].concat(),
            "{rows}×{columns} differs when {stores:?}"
        );
    }
    Ok(expected)
}

pub(super) fn rescaling(kernel: Rescale, env: &mut Env) -> Result<()> {
    let (factors, offsets) = (env.uniform(LONGEST, 2.0), env.uniform(LONGEST, 2.0));
    let [by_column, by_row, shared] = [(0, true), (1, false), (0, false)]
        .map(|(step, by_column)| Coefficients::new(&factors, &offsets, step, by_column));
    for (statistics, weights) in [(by_column, by_column), (by_column, shared), (by_row, by_column)]
    {
        compare!(env, |from, to, stores| kernel.run(from, statistics, weights, to, stores))?;
    }
    let (measure, response) = (Measure::Deviation(1e-3), Response::new([1, 3], 0.1, 1.0, -0.75));
    compare!(env, |from, to, stores| kernel.measured(from, measure, 2, by_row, to, stores))?;
    compare!(env, |from, to, stores| {
        let scratch = &mut vec![f32::NAN; 2 * (from.columns() + 2) + Response::SPARE];
        kernel.along_rows(from, response, scratch, to, stores)
    })?;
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
    // Cells that keep their columns between windows, and that do not.
    for cell in [64, 128, 67] {
        compare!(env, |from, mut to, stores| {
            let taps = Taps::new(3, 1, 1, cell).and_down(3, 1, 1).storing(stores);
            let [rows, cells] = [from.rows(), from.columns() / cell].map(|it| it.saturating_sub(2));
            kernel.sum(taps, from, 0.5, to.part(0..rows, 0..cells * cell))
        })?;
    }
    // Planes of two rows. If the columns are odd, the planes have gaps.
    let axes = |width| [[2; 2], [width; 2]].map(|sizes| PoolAxis::new(3, 1, 1, sizes).padded(1));
    for greatest in [false, true] {
        compare!(env, |from, mut to, stores| {
            let (rows, width) = (0..from.rows(), 1600.min(from.columns() / 2));
            let (from, to) = (from.part(rows.clone(), 0..2 * width), to.part(rows, 0..2 * width));
            match greatest {
                true => kernel.max_planes(axes(width), from, to, stores),
                false => {
                    kernel.sum_planes(axes(width), from, [&[0.5; 2], &vec![0.3; width]], to, stores)
                }
            }
        })?;
    }
    Ok(())
}

/// Totals are `f32` either way, and have the same bits.
pub(super) fn reduction(kernel: Reduce, env: &mut Env) -> Result<()> {
    for [rows, columns] in SHAPES {
        let (values, bits) = operands(env, rows * columns)?;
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
