//! RMS and layer normalisation of rows.

use anyhow::Result;
use windrow_core::Scheduler;
use windrow_kernels::{Error, LayerNorm, Matrix, MatrixMut, RmsNorm, Stores};

use crate::case::{Fixture, Mode, Work};
use crate::cases::inputs::Input;
use crate::dataset::{around_vectors, point, vary};
use crate::env::Env;
use crate::memory::{Guarded, Operand};
use crate::reference::norm::normalize;
use crate::registry::{Registry, Subject};

const EPSILON: f32 = 1e-5;

#[derive(Debug, Default)]
struct Params {
    rows: usize,
    width: usize,
    input: Input,
}

pub(crate) fn register(registry: &mut Registry) {
    registry.kernels(RmsNorm::VARIANTS, Rows::set_up, describe);
    registry.kernels(LayerNorm::VARIANTS, Rows::set_up, describe);
}

fn describe<K: Kernel>(cases: &mut Subject<'_, K, Params, Rows<K>>) {
    cases.precommit("width", point!(rows = 2) * vary!(width in around_vectors().chain([4099])));
    cases.precommit("inputs", point!(rows = 2, width = 77) * vary!(input in Input::EXTREME));
    cases.benchmark(Mode::Precommit, "speed", point!(rows = 16, width = 4096));
}

trait Kernel: Copy + Send + Sync + 'static {
    const CENTRES: bool;

    fn apply(&self, values: &mut [f32], gain: &[f32], bias: &[f32]) -> Result<(), Error>;
    fn stream(
        &self,
        from: Matrix<'_, f32>,
        terms: [&[f32]; 2],
        to: MatrixMut<'_, f32>,
    ) -> Result<(), Error>;
}

impl Kernel for RmsNorm {
    const CENTRES: bool = false;

    fn apply(&self, values: &mut [f32], gain: &[f32], _: &[f32]) -> Result<(), Error> {
        self.run(values, gain, EPSILON)
    }

    fn stream(
        &self,
        from: Matrix<'_, f32>,
        [gain, _]: [&[f32]; 2],
        to: MatrixMut<'_, f32>,
    ) -> Result<(), Error> {
        self.map(from, gain, EPSILON, to, Stores::Streamed)
    }
}

impl Kernel for LayerNorm {
    const CENTRES: bool = true;

    fn apply(&self, values: &mut [f32], gain: &[f32], bias: &[f32]) -> Result<(), Error> {
        self.run(values, gain, bias, EPSILON)
    }

    fn stream(
        &self,
        from: Matrix<'_, f32>,
        [gain, bias]: [&[f32]; 2],
        to: MatrixMut<'_, f32>,
    ) -> Result<(), Error> {
        self.map(from, gain, bias, EPSILON, to, Stores::Streamed)
    }
}

struct Rows<K> {
    kernel: K,
    input: Vec<f32>,
    gain: Guarded<f32>,
    bias: Guarded<f32>,
    values: Operand,
}

impl<K> Rows<K> {
    fn set_up(kernel: K, params: &Params, env: &mut Env) -> Result<Self> {
        let input = params.input.generate(params.rows, params.width, env);
        let (gain, bias) = (env.uniform(params.width, 2.0), env.uniform(params.width, 1.0));
        let values = env.output(params.rows, params.width, 1)?;
        Ok(Self { kernel, input, gain: env.buffer(&gain)?, bias: env.buffer(&bias)?, values })
    }
}

impl<K: Kernel> Fixture for Rows<K> {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        for (row, input) in self.values.rows_mut().zip(self.input.chunks(self.gain.len())) {
            row.copy_from_slice(input);
            self.kernel.apply(row, &self.gain, &self.bias)?;
        }
        Ok(())
    }

    fn check(&mut self, env: &mut Env) -> Result<()> {
        let bias = K::CENTRES.then_some(&*self.bias);
        self.values.expect_close(&normalize(&self.input, &self.gain, bias, EPSILON))?;

        let (rows, width) = (self.values.view().rows(), self.gain.len());
        let (input, mut output) = (env.buffer(&self.input)?, env.output(rows, width, 4)?);
        let input = Matrix::new(&input, rows, width)?;
        self.kernel.stream(input, [&self.gain, &self.bias], output.view_mut())?;
        output.expect_bits(&self.values.values()?)
    }

    fn work(&self) -> Work {
        Work::streaming(self.input.len(), if K::CENTRES { 8 } else { 4 })
    }
}
