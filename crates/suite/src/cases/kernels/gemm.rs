//! Products of rows that lie anywhere, with packed columns or lane by lane.

use anyhow::{Result, ensure};
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use proptest::prelude::{Strategy, any};
use windrow_core::Scheduler;
use windrow_kernels::{
    Depthwise, Gemm, GemmElement, GemmEpilogue, GemmFormat, GemmRows, Matrix, MatrixMut,
};

use crate::bounded::{Bounded, ROUNDING};
use crate::case::{Arithmetic, Fixture, Mode, Work};
use crate::dataset::{around, around_vectors, point, vary};
use crate::env::Env;
use crate::memory::{Guarded, Operand};
use crate::registry::Registry;
use crate::tensors::{Kind, Stored, Strides};

#[derive(Clone, Copy, Debug)]
struct Params {
    m: usize,
    n: usize,
    /// The kernel's steps in a tap.
    steps: usize,
    taps: usize,
    transposed: bool,
    /// With a bias and an addend, and for floats a scale and a clamp.
    epilogue: bool,
    /// The mean of unsigned rows that are like those after a ReLU. With zero they are uniform.
    rectified: u8,
}

impl Default for Params {
    fn default() -> Self {
        Self { m: 7, n: 19, steps: 5, taps: 1, transposed: false, epilogue: false, rectified: 0 }
    }
}

const SCALE: f32 = -0.75;
const CLAMP: (f32, f32) = (-0.5, 1.5);

fn any_params<K>(_: K) -> impl Strategy<Value = Params> {
    (1..30usize, 1..140usize, 1..40usize, 1..12usize, any::<[bool; 2]>(), 0..60u8).prop_map(
        |(m, n, steps, taps, [transposed, epilogue], rectified)| Params {
            m,
            n,
            steps,
            taps,
            transposed,
            epilogue,
            rectified,
        },
    )
}

pub(crate) fn register(registry: &mut Registry) {
    let epilogues = || vary!(epilogue in [false, true]);
    registry.kernels(Gemm::VARIANTS, Product::of_panels, |cases| {
        let widths = || around(cases.target.n_step());
        let (tiles, grid) = (vary!(n in widths()), vary!(n in 1..=widths()[4]));
        cases.precommit("tile", vary!(m in (1..=8).chain([13, 47])) * tiles * epilogues());
        let depths = vary!(steps in [0, 1, 321, 700, 100]).zip(vary!(taps in [1, 9, 2, 3, 7]));
        cases.precommit("length", depths * vary!(transposed in [false, true]) * epilogues());
        if cases.target.format() == GemmFormat::U8 {
            let depths = vary!(steps in [23, 650, 70]).zip(vary!(taps in [1, 2, 9]));
            cases.precommit(
                "small",
                vary!(m in [2, 7, 14, 17]) * depths * vary!(rectified in [12, 30]),
            );
            cases.check("runs", runs_at_their_limits);
            cases.check("centred", centred_rows);
            let large = point!(m = 96, n = 256, steps = 256);
            cases.benchmark(Mode::Precommit, "speed", large * vary!(rectified in [10, 30]));
        }
        cases.nightly("grid", vary!(m in 1..=14) * grid * point!(epilogue = true));
        cases.random(any_params);
        cases.check("peak", |kernel, _| {
            let each = 2 * Gemm::M_STEP * kernel.n_step() * kernel.k_step();
            ensure!(kernel.peak(8) == 8 * each as u64, "eight rounds are not eight tiles' steps");
            Ok(())
        });
        cases.benchmark(
            Mode::Precommit,
            "speed",
            point!(m = 96, n = 256) * vary!(steps in [16, 256]),
        );
    });
    registry.kernels(Depthwise::VARIANTS, Product::of_lanes, |cases| {
        cases.precommit(
            "tile",
            vary!(m in [1, 4, 7]) * vary!(n in around_vectors()) * point!(taps = 9) * epilogues(),
        );
        cases.random(any_params);
        cases.benchmark(Mode::Precommit, "speed", point!(m = 56, n = 64) * vary!(taps in [9, 49]));
    });
}

/// Two values sum to just under and just over what a lane of 16 bits can take, with extreme weights.
fn runs_at_their_limits(kernel: Gemm, _: &mut Env) -> Result<()> {
    const DEPTH: usize = 16;
    let weights = [[-128i8; DEPTH], [127; DEPTH]];
    let mut packed = vec![0; kernel.packed_rhs_size(DEPTH, 2)];
    kernel.pack_rhs_transposed(Matrix::new(weights.as_flattened(), 2, DEPTH)?, &mut packed)?;
    let mut space = vec![0; kernel.survey_size(1, 1, DEPTH)];
    for (zero_point, far) in [(0, 255), (100, 227), (100, 255), (140, 13), (200, 0)] {
        for (first, second) in (0..DEPTH * DEPTH).map(|pair| (pair / DEPTH, pair % DEPTH)) {
            for near in [0, 1, 2, 4, -1, -2, -4].map(|it| u8::wrapping_add_signed(zero_point, it)) {
                let (mut row, mut sums) = ([zero_point; DEPTH], [0; 2]);
                (row[first], row[second]) = (near, far);
                let rows = GemmRows::of(Matrix::from_row(&row));
                let rows = kernel.survey(rows, zero_point, &mut space)?;
                kernel.run(rows, &packed, GemmEpilogue::NONE, MatrixMut::from_row(&mut sums))?;
                let total: i32 =
                    row.iter().map(|&it| i32::from(it) - i32::from(rows.centre())).sum();
                ensure!(sums == [-128 * total, 127 * total], "{row:?} gave {sums:?}");
            }
        }
    }
    Ok(())
}

/// Rows around a zero point, from close to it to anywhere, and deep enough for several chunks.
fn centred_rows(kernel: Gemm, env: &mut Env) -> Result<()> {
    for (m, n, depth, spread) in
        [(1, 5, 32, 9.0), (7, 19, 2608, 14.0), (17, 40, 96, 30.0), (12, 16, 48, 300.0)]
    {
        let zero_point = env.random.u8(60..200);
        let mut code = || {
            f64::from(zero_point)
                + spread * env.random.f64().ln() * env.random.choice([-1.0, 1.0]).unwrap_or(1.0)
        };
        let values = Vec::from_iter((0..m * depth).map(|_| code() as u8));
        let weights = Vec::from_iter((0..n * depth).map(|_| env.random.i8(..)));
        let (values, mut packed) =
            (env.buffer(&values)?, env.stale(kernel.packed_rhs_size(depth, n))?);
        kernel.pack_rhs_transposed(Matrix::new(&weights, n, depth)?, &mut packed)?;
        let (mut space, mut sums) = (env.stale(kernel.survey_size(m, 1, depth))?, vec![0; m * n]);
        let rows =
            kernel.survey(GemmRows::of(Matrix::new(&values, m, depth)?), zero_point, &mut space)?;
        kernel.run(rows, &packed, GemmEpilogue::NONE, MatrixMut::new(&mut sums, m, n)?)?;
        for (at, &found) in sums.iter().enumerate() {
            let pairs = values[at / n * depth..][..depth].iter().zip(&weights[at % n * depth..]);
            let product = |(&a, &w)| (i32::from(a) - i32::from(rows.centre())) * i32::from(w);
            let expected: i32 = pairs.map(product).sum();
            ensure!(found == expected, "sum {at} at depth {depth} is {found}, not {expected}");
        }
    }
    Ok(())
}

enum Kernel {
    /// With its packed columns, and room for a survey.
    Panels(Gemm, Guarded<u8>, Guarded<u8>),
    Lanes(Depthwise),
}

struct Product {
    kernel: Kernel,
    params: Params,
    values: Stored,
    starts: Guarded<usize>,
    taps: Guarded<usize>,
    tap_len: usize,
    /// K×N.
    weights: Stored,
    /// These and the output hold the bits of integers, for a kernel that has such sums.
    bias: Guarded<f32>,
    addend: Operand,
    output: Operand,
}

/// The types of rows and of columns, and sizes that reach the ends of the 8-bit ones.
fn kinds(format: GemmFormat) -> (Kind, Kind, f32) {
    match format {
        GemmFormat::I16 => (Kind::I16, Kind::I16, 2300.0),
        GemmFormat::U8 => (Kind::U8, Kind::I8, 300.0),
        GemmFormat::I8 => (Kind::I8, Kind::I8, 150.0),
        _ => (Kind::F32, Kind::F32, 1.0),
    }
}

fn pack<T: GemmElement + Pod>(
    kernel: Gemm,
    weights: &Stored,
    transposed: bool,
    packed: &mut [u8],
) -> Result<()> {
    let (values, [depth, n]) =
        (cast_slice::<_, T>(weights.bytes()), [0, 1].map(|it| weights.info().shape()[it]));
    if transposed {
        let columns: Vec<_> =
            (0..n * depth).map(|at| values[at % depth * n + at / depth]).collect();
        return Ok(kernel.pack_rhs_transposed(Matrix::new(&columns, n, depth)?, packed)?);
    }
    Ok(kernel.pack_rhs(Matrix::new(values, depth, n)?, packed)?)
}

impl Product {
    fn of_panels(kernel: Gemm, params: &Params, env: &mut Env) -> Result<Self> {
        let tap_len = params.steps * kernel.k_step();
        Self::new(kernel.format(), params, [tap_len, params.taps * tap_len], env, |weights, env| {
            let mut packed = env.stale(kernel.packed_rhs_size(params.taps * tap_len, params.n))?;
            let pack = [pack::<i8>, pack::<i16>, pack::<f32>][kernel.format().element_size() / 2];
            pack(kernel, weights, params.transposed, &mut packed)?;
            let findings = env.stale(kernel.survey_size(params.m, params.taps, tap_len))?;
            Ok(Kernel::Panels(kernel, packed, findings))
        })
    }

    fn of_lanes(kernel: Depthwise, params: &Params, env: &mut Env) -> Result<Self> {
        Self::new(GemmFormat::F32, params, [params.n, params.taps], env, |_, _| {
            Ok(Kernel::Lanes(kernel))
        })
    }

    fn new(
        format: GemmFormat,
        &params: &Params,
        [tap_len, depth]: [usize; 2],
        env: &mut Env,
        kernel: impl FnOnce(&Stored, &Env) -> Result<Kernel>,
    ) -> Result<Self> {
        let (Params { m, n, taps, .. }, (rows, columns, size)) = (params, kinds(format));
        // Rows run backwards and overlap, and the values end where the last tap does.
        let starts: Vec<_> = (0..m).rev().map(|row| row * tap_len).collect();
        let taps: Vec<_> = (0..taps).map(|tap| tap * (tap_len + 16)).collect();
        let len = starts[0] + taps[taps.len() - 1] + tap_len;
        let weights = Stored::random(env, columns, &[depth, n], Strides::Nchw, size)?;
        let mut sums = |len| match format {
            GemmFormat::F32 => env.uniform(len, 1.0),
            _ => (0..len).map(|_| f32::from_bits(env.random.u32(..1 << 30))).collect(),
        };
        let (bias, addend) = (sums(n), sums(m * n));
        let values = Stored::random(env, rows, &[len], Strides::Nchw, size)?;
        let is_rectified = params.rectified > 0 && format == GemmFormat::U8;
        Ok(Self {
            kernel: kernel(&weights, env)?,
            params,
            values: if is_rectified { values.rectified(env, params.rectified) } else { values },
            starts: env.buffer(&starts)?,
            taps: env.buffer(&taps)?,
            tap_len,
            weights,
            bias: env.buffer(&bias)?,
            addend: env.matrix(&addend, n, 0)?,
            output: env.output(m, n, if format == GemmFormat::F32 { 3 } else { 0 })?,
        })
    }

    fn format(&self) -> GemmFormat {
        if let Kernel::Panels(kernel, ..) = self.kernel { kernel.format() } else { GemmFormat::F32 }
    }
}

impl Fixture for Product {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        macro_rules! rows {
            ($type:ty) => {
                GemmRows::gathered::<$type>(
                    cast_slice(self.values.bytes()),
                    &self.starts,
                    &self.taps,
                    self.tap_len,
                )?
            };
        }
        let Params { m, n, epilogue, .. } = self.params;
        let rows = match self.format() {
            GemmFormat::I16 => rows!(i16),
            GemmFormat::U8 => rows!(u8),
            GemmFormat::I8 => rows!(i8),
            _ => rows!(f32),
        };
        let floats = GemmEpilogue::NONE.biased(&self.bias).plus(self.addend.view());
        let floats = if epilogue {
            floats.scaled(SCALE).clamped(CLAMP.0, CLAMP.1)
        } else {
            GemmEpilogue::NONE
        };
        Ok(match &mut self.kernel {
            Kernel::Lanes(kernel) => {
                let weights = Matrix::new(cast_slice(self.weights.bytes()), self.taps.len(), n)?;
                kernel.run(rows, weights, floats, self.output.view_mut())
            }
            Kernel::Panels(kernel, packed, _) if kernel.format() == GemmFormat::F32 => {
                kernel.run(rows, packed, floats, self.output.view_mut())
            }
            Kernel::Panels(kernel, packed, findings) => {
                let rows = kernel.survey(rows, 0, findings)?;
                let addend = Matrix::new(cast_slice(self.addend.words()), m, n)?;
                let full = GemmEpilogue::<i32>::NONE.biased(cast_slice(&self.bias)).plus(addend);
                let output = MatrixMut::new(cast_slice_mut(self.output.words_mut()), m, n)?;
                kernel.run(rows, packed, if epilogue { full } else { GemmEpilogue::NONE }, output)
            }
        }?)
    }

    fn check(&mut self, _: &mut Env) -> Result<()> {
        let (Params { n, epilogue, .. }, addend) = (self.params, self.addend.values()?);
        let (values, weights) = (self.values.array().values, self.weights.array().values);
        let products = |at: usize| {
            let (start, column) = (self.starts[at / n], at % n);
            let own = if let Kernel::Lanes(_) = self.kernel {
                column..column + 1
            } else {
                0..self.tap_len
            };
            let row =
                self.taps.iter().flat_map(move |tap| own.clone().map(move |at| start + tap + at));
            let (values, weights) = (&values, &weights);
            row.enumerate().map(move |(depth, at)| values[at] * weights[depth * n + column])
        };
        let others = |at: usize| if epilogue { [self.bias[at % n], addend[at]] } else { [0.0; 2] };
        if self.format() != GemmFormat::F32 {
            for (at, found) in self.output.values()?.into_iter().enumerate() {
                let others: i64 = others(at).map(|it| i64::from(it.to_bits())).iter().sum();
                let (found, sum) =
                    (found.to_bits() as i32, (products(at).sum::<f64>() as i64 + others) as i32);
                ensure!(
                    found == sum,
                    "at row {}, column {}: found {found}, expected {sum}",
                    at / n,
                    at % n
                );
            }
            return Ok(());
        }
        let expected = (0..addend.len()).map(|at| {
            let ([bias, addend], scale) =
                (others(at).map(f64::from), if epilogue { SCALE.into() } else { 1.0 });
            let size = products(at).map(f64::abs).sum::<f64>() + bias.abs() + addend.abs();
            let sum = Bounded::exact(scale * (products(at).sum::<f64>() + bias) + addend);
            let sum = sum.widened((weights.len() / n + 3) as f64 * ROUNDING * size);
            if epilogue { sum.clamped(CLAMP.0.into(), CLAMP.1.into()) } else { sum }
        });
        self.output.expect_close(&expected.collect::<Vec<_>>())
    }

    fn work(&self) -> Work {
        let arithmetic =
            if self.format() == GemmFormat::F32 { Arithmetic::F32 } else { Arithmetic::FullInt8 };
        let bytes = self.values.bytes().len()
            + self.weights.bytes().len()
            + 4 * self.params.m * self.params.n;
        Work::new(arithmetic, 2 * self.params.m * self.weights.info().elements(), bytes)
    }
}
