//! Pooling, reduction and rescaling of matrices. The operators' cases cover their other methods.

use anyhow::{Context, Result, ensure};
use windrow_core::Scheduler;
use windrow_kernels::{
    Coefficients, Error, Fold, Matrix, MatrixMut, Pool, PoolAxis, Reduce, Rescale, Response,
    Stores, Taps,
};
use windrow_nn::reduction::Reduction;

use super::halves;
use crate::bounded::{Bounded, expect_close};
use crate::case::{Fixture, Mode, Work};
use crate::cases::refusal::refuses;
use crate::dataset::{Dataset, around_vectors, point, vary};
use crate::env::Env;
use crate::memory::Operand;
use crate::reference::reduction::reduce;
use crate::registry::Registry;

const TAPS: usize = 3;

#[derive(Debug, Default)]
struct Params {
    rows: usize,
    /// Of the output of pooling, and otherwise of the input.
    columns: usize,
    /// Whether it takes the greatest value, and not a sum.
    greatest: bool,
    /// Whether columns have a total or a coefficient each. For pooling, whether the stride is two.
    across: bool,
}

impl Params {
    fn reduction(&self) -> Reduction {
        if self.greatest { Reduction::Max } else { Reduction::Sum }
    }
}

fn sizes() -> Dataset<Params> {
    vary!(rows in [1, 6]) * vary!(columns in around_vectors()) * vary!(across in [false, true])
}

pub(crate) fn register(registry: &mut Registry) {
    let (both, cached) =
        (|| vary!(greatest in [false, true]), || point!(rows = 32, columns = 1024));
    registry.kernels(Pool::VARIANTS, pooling, |cases| {
        cases.precommit("length", sizes() * both());
        cases.check("refusals", |kernel, _| {
            let (taps, input) = (Taps::new(2, 1, 1, 1), Matrix::from_row(&[0.0; 4]));
            refuses(kernel.max(taps, input, MatrixMut::from_row(&mut [0.0; 4])), "the input")
        });
        cases.check("planes", planes_at_their_limits);
        cases.check("halves", halves::pooling);
        cases.check("streamed", |kernel, env| {
            let (input, taps) = (env.random_matrix(2, 34, 3, 5.0)?, Taps::new(TAPS, 1, 1, 1));
            let mut results = Vec::new();
            for stores in [Stores::Cached, Stores::Streamed] {
                let mut output = env.output(2, 32, 16)?;
                kernel.sum(taps.storing(stores), input.view(), 0.5, output.view_mut())?;
                results.push(output.values()?);
            }
            ensure!(results[0] == results[1], "streaming has changed the sums");
            Ok(())
        });
        cases.benchmark(Mode::Precommit, "speed", cached() * both());
    });
    registry.kernels(Reduce::VARIANTS, reduction, |cases| {
        cases.precommit("length", sizes() * both());
        cases.check("refusals", |kernel, _| {
            refuses(kernel.rows(Fold::Sum, Matrix::from_row(&[0.0]), &[], &mut [0.0; 2]), "totals")
        });
        cases.check("rows_alone", rows_alone);
        cases.check("moments", overall_moments);
        cases.check("column_moments", column_moments);
        cases.check("halves", halves::reduction);
        cases.benchmark(Mode::Precommit, "speed", cached() * vary!(across in [false, true]));
    });
    registry.kernels(Rescale::VARIANTS, rescaling, |cases| {
        cases.precommit("length", sizes());
        cases.check("dense", rescaling_without_gaps);
        cases.check("halves", halves::rescaling);
        cases.check("refusals", |kernel, _| {
            let (few, input) =
                (Coefficients::new(&[0.0], &[0.0], 0, true), Matrix::from_row(&[0.0; 2]));
            refuses(
                kernel.run(input, few, few, MatrixMut::from_row(&mut [0.0; 2]), Stores::Cached),
                "statistics",
            )?;
            for (taps, argument) in [([1, 3], "scratch"), ([2, 1], "the window")] {
                let (response, output) = (Response::new(taps, 1.0, 1.0, -0.75), &mut [0.0; 2]);
                let (scratch, output) = (&mut [0.0; 7], MatrixMut::from_row(output));
                refuses(
                    kernel.along_rows(input, response, scratch, output, Stores::Cached),
                    argument,
                )?;
            }
            Ok(())
        });
        cases.benchmark(Mode::Precommit, "speed", cached());
    });
}

type Call = Box<dyn Fn(Matrix<'_, f32>, MatrixMut<'_, f32>) -> Result<(), Error>>;

/// A call from one matrix to another.
struct Mapping {
    input: Operand,
    output: Operand,
    call: Call,
    expected: Vec<Bounded>,
}

impl Mapping {
    /// `expected` gives an element of the output from its place and the rows of the input.
    fn new(
        env: &mut Env,
        [from, to]: [[usize; 2]; 2],
        call: Call,
        expected: impl Fn([usize; 2], &[&[f64]]) -> Result<Bounded>,
    ) -> Result<Self> {
        let (input, output) =
            (env.random_matrix(from[0], from[1], 3, 5.0)?, env.output(to[0], to[1], 2)?);
        let values: Vec<f64> = input.values()?.into_iter().map(f64::from).collect();
        let rows: Vec<_> = values.chunks(from[1]).collect();
        let expected = (0..to[0] * to[1]).map(|at| expected([at / to[1], at % to[1]], &rows));
        Ok(Self { input, output, call, expected: expected.collect::<Result<_>>()? })
    }
}

fn pooling(kernel: Pool, params: &Params, env: &mut Env) -> Result<Mapping> {
    let (&Params { rows, columns, greatest, .. }, stride) =
        (params, 1 + usize::from(params.across));
    let taps = Taps::new(TAPS, stride, 1, 1);
    let call: Call = match greatest {
        true => Box::new(move |from, to| kernel.max(taps, from, to)),
        false => Box::new(move |from, to| kernel.sum(taps, from, 1.0, to)),
    };
    let shapes = [[rows, (columns - 1) * stride + TAPS], [rows, columns]];
    Mapping::new(env, shapes, call, |[row, column], input| {
        reduce(params.reduction(), &input[row][column * stride..][..TAPS], false)
    })
}

/// The operator's cases cover the usual planes. These have the longest rows and the most taps.
fn planes_at_their_limits(kernel: Pool, env: &mut Env) -> Result<()> {
    let axes = |taps, width, stride| {
        let along = PoolAxis::new(TAPS, stride, 1, [width, width / stride]).padded(1);
        [PoolAxis::new(taps, 1, 1, [2, 1]).padded(taps - 2), along]
    };
    let longest = (1..).take_while(|&width| PoolAxis::suit(axes(16, width, 2))).count();
    ensure!(longest > 1920, "the rows of a usual photo are refused");
    let (input, mut output) =
        (env.random_matrix(1, 2 * longest, 0, 5.0)?, env.output(1, longest / 2, 0)?);
    kernel.max_planes(axes(16, longest, 2), input.view(), output.view_mut(), Stores::Cached)?;
    let values = input.values()?;
    let greatest = |at: usize| {
        let window = (2 * at).saturating_sub(1)..2 * at + 2;
        values.chunks(longest).flat_map(|row| &row[window.clone()]).fold(f32::MIN, |a, &b| a.max(b))
    };
    output.expect_bits(&Vec::from_iter((0..longest / 2).map(greatest)))?;

    for wrong in [axes(17, longest, 2), axes(16, longest + 1, 2), axes(16, longest, 3)] {
        refuses(
            kernel.max_planes(wrong, input.view(), output.view_mut(), Stores::Cached),
            "the axes",
        )?;
    }
    refuses(
        kernel.max_planes(axes(3, 8, 2), input.view(), output.view_mut(), Stores::Cached),
        "the input",
    )?;
    let (axes, scales) = (axes(3, longest, 2), [&[1.0][..]; 2]);
    refuses(
        kernel.sum_planes(axes, input.view(), scales, output.view_mut(), Stores::Cached),
        "scales",
    )
}

fn reduction(kernel: Reduce, params: &Params, env: &mut Env) -> Result<Mapping> {
    let &Params { rows, columns, greatest, across } = params;
    let fold = if greatest { Fold::Max } else { Fold::Sum };
    let call: Call = Box::new(move |from, mut to| {
        to.row(0).fill(fold.identity());
        (if across { Reduce::columns } else { Reduce::rows })(&kernel, fold, from, &[], to.row(0))
    });
    let shapes = [[rows, columns], [1, if across { columns } else { rows }]];
    Mapping::new(env, shapes, call, |[_, line], input| match across {
        true => {
            reduce(params.reduction(), &Vec::from_iter(input.iter().map(|row| row[line])), false)
        }
        false => reduce(params.reduction(), input[line], false),
    })
}

/// Short rows are folded together, and must still get the bits that each gets alone.
fn rows_alone(kernel: Reduce, env: &mut Env) -> Result<()> {
    const ROWS: usize = 37;
    for (fold, columns) in
        [(Fold::Sum, 49), (Fold::Squares, 5), (Fold::Product, 14), (Fold::Min, 31)]
    {
        let (input, centres) = (env.random_matrix(ROWS, columns, 3, 2.0)?, env.uniform(ROWS, 1.0));
        let (mut together, mut alone) = ([0.5; ROWS], [0.5; ROWS]);
        kernel.rows(fold, input.view(), &centres, &mut together)?;
        for row in 0..ROWS {
            kernel.rows(
                fold,
                input.band(row..row + 1),
                &centres[row..=row],
                &mut alone[row..=row],
            )?;
        }
        ensure!(together == alone, "{fold:?} of {columns} values depends on the other rows");
    }
    Ok(())
}

/// Rows with gaps, far from zero, whose first values are far from the rest or are not.
fn overall_moments(kernel: Reduce, env: &mut Env) -> Result<()> {
    for (rows, columns, odd) in [(1, 1, 0), (3, 5, 0), (2, 37, 1), (5, 3000, 0), (5, 3000, 20)] {
        let (mut values, mut input) =
            (env.uniform(rows * columns, 1.0), env.output(rows, columns, 3)?);
        values[odd..].iter_mut().for_each(|value| *value += 300.0);
        input.fill(&values);
        let found = kernel.overall_moments(input.view())?;
        expect_moments(found, values.iter()).with_context(|| format!("{rows}×{columns}"))?;
    }
    refuses(kernel.overall_moments(Matrix::<f32>::from_row(&[])), "number of values")
}

/// Short rows without gaps are joined, and some are left over.
fn column_moments(kernel: Reduce, env: &mut Env) -> Result<()> {
    for (rows, columns) in [(1, 5), (4100, 1), (1400, 3), (171, 24), (33, 128), (33, 129)] {
        for gap in [0, 1] {
            let mut values = env.uniform(rows * columns, 1.0);
            // Neighbours that are joined lie far apart, and so do the columns.
            let centre = |at: usize| (300 + 9 * (at / columns % 2) + at % columns) as f32;
            values.iter_mut().enumerate().for_each(|(at, value)| *value += centre(at));
            let input = env.matrix(&values, columns, gap)?;
            let (mut means, mut squares) = (env.stale(columns)?, env.stale(columns)?);
            kernel.moments(input.view(), &mut means, &mut squares)?;
            for column in 0..columns {
                let own = values[column..].iter().step_by(columns);
                expect_moments([means[column], squares[column]], own)
                    .with_context(|| format!("column {column} of {rows}×{columns}, gap {gap}"))?;
            }
        }
    }
    Ok(kernel.moments(Matrix::<f32>::new(&[], 5000, 0)?, &mut [], &mut [])?)
}

fn expect_moments<'a>(found: [f32; 2], values: impl Iterator<Item = &'a f32>) -> Result<()> {
    let (found, values) = (found.map(f64::from), Vec::from_iter(values.map(|&it| f64::from(it))));
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    ensure!(
        (found[0] - mean).abs() <= 1e-6 * mean && (found[1] - squares).abs() <= 1e-4 * squares,
        "found {found:?}, expected {mean} and {squares}"
    );
    Ok(())
}

/// Such rows are taken as one. They must get the bits of rows with gaps, wherever they start.
fn rescaling_without_gaps(kernel: Rescale, env: &mut Env) -> Result<()> {
    for columns in [1, 3, 4, 8, 15, 16, 17, 24, 32, 63, 100, 256, 1001] {
        let rows = 2100 / columns + 70;
        let (values, terms) = (env.uniform(rows * columns, 5.0), env.uniform(4 * columns, 2.0));
        let terms = terms.chunks(columns).map(|it| env.buffer(it)).collect::<Result<Vec<_>>>()?;
        let (dense, apart) = (env.matrix(&values, columns, 0)?, env.matrix(&values, columns, 1)?);
        let statistics = Coefficients::new(&terms[0], &terms[1], 0, true);
        for by_column in [false, true] {
            let weights = Coefficients::new(&terms[2], &terms[3], 0, by_column);
            let mut expected = env.output(rows, columns, 1)?;
            kernel.run(apart.view(), statistics, weights, expected.view_mut(), Stores::Cached)?;
            let expected = expected.values()?;
            for (stores, skipped) in
                [Stores::Cached, Stores::Streamed].into_iter().flat_map(|it| [(it, 0), (it, 5)])
            {
                let mut output = env.stale::<f32>(skipped + values.len())?;
                let target = MatrixMut::new(&mut output[skipped..], rows, columns)?;
                kernel.run(dense.view(), statistics, weights, target, stores)?;
                ensure!(
                    output[skipped..] == expected && output[..skipped].iter().all(|it| it.is_nan()),
                    "{columns} columns differ when {stores:?}, after {skipped} values"
                );
            }
        }
    }
    Ok(())
}

fn rescaling(kernel: Rescale, params: &Params, env: &mut Env) -> Result<Mapping> {
    let &Params { rows, columns, across, .. } = params;
    let stores = if rows > 1 { Stores::Streamed } else { Stores::Cached };
    // The statistics go one way, and the weights the other.
    let lengths =
        if across { [columns, columns, rows, rows] } else { [rows, rows, columns, columns] };
    let terms = lengths.map(|len| env.uniform(len, 2.0));
    let guarded = terms.iter().map(|values| env.buffer(values)).collect::<Result<Vec<_>>>()?;
    let call: Call = Box::new(move |from, to| {
        let pair = |first: usize, by_column: bool| {
            Coefficients::new(
                &guarded[first],
                &guarded[first + 1],
                usize::from(!by_column),
                by_column,
            )
        };
        kernel.run(from, pair(0, across), pair(2, !across), to, stores)
    });
    Mapping::new(env, [[rows, columns]; 2], call, |[row, column], input| {
        let [own, other] = if across { [column, row] } else { [row, column] };
        let (scale, mean, gain, bias) =
            (terms[0][own], terms[1][own], terms[2][other], terms[3][other]);
        let centred = Bounded::exact(input[row][column]) + Bounded::exact(-mean);
        Ok(centred * Bounded::exact(scale) * Bounded::exact(gain) + Bounded::exact(bias))
    })
}

impl Fixture for Mapping {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        Ok((self.call)(self.input.view(), self.output.view_mut())?)
    }

    fn check(&mut self, _: &mut Env) -> Result<()> {
        expect_close(&self.output.values()?, &self.expected, self.output.view().columns())
    }

    fn work(&self) -> Work {
        let input = self.input.view();
        Work::streaming(input.rows() * input.columns() + self.expected.len(), 1)
    }
}
