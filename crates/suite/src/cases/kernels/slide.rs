//! The depthwise kernel that reads its input in place. Convolution's cases cover its epilogues.

use anyhow::{Context, Result};
use windrow_core::Scheduler;
use windrow_kernels::{GemmEpilogue, Lines, Matrix, MatrixMut, Slide};

use super::requantize::codes_of;
use crate::bounded::Bounded;
use crate::case::{Arithmetic, Fixture, Mode, Work};
use crate::cases::refusal::refuses;
use crate::dataset::{point, vary};
use crate::env::Env;
use crate::reference::reduction::sum;
use crate::registry::Registry;
use crate::tensors::{Array, Kind, Stored, Strides};

/// Two lines of the output read three each, of the input's three.
const FIRSTS: [Option<usize>; 6] = [None, Some(0), Some(1), Some(1), Some(2), None];

#[derive(Clone, Copy, Debug, Default)]
struct Params {
    kind: Kind,
    /// The taps in a line, and the stride.
    form: [usize; 2],
    /// In a line of the output.
    pixels: usize,
    channels: usize,
}

impl Params {
    /// The pixels in a line of the input, which lacks some that the last output reads.
    fn width(&self) -> usize {
        self.pixels * self.form[1]
    }
}

pub(crate) fn register(registry: &mut Registry) {
    registry.kernels(Slide::VARIANTS, Sliding::set_up, |cases| {
        let kinds = || vary!(kind in [Kind::F32, Kind::Qu8, Kind::Qi8]);
        let sizes =
            vary!(pixels in [1, 6, 7, 8, 15, 31]).zip(vary!(channels in [16, 17, 31, 32, 70, 19]));
        cases.precommit(
            "tile",
            kinds() * vary!(form in [[3, 1], [3, 2], [5, 1], [5, 2], [7, 1]]) * sizes,
        );
        // The last block is narrower than a vector. The longest lines are too long for blocks.
        let blocks = vary!(pixels in [9, 28, 40]) * vary!(channels in [192, 259, 515]);
        cases.precommit("blocks", kinds() * point!(form = [3, 1]) * blocks);
        cases.check("refusals", |kernel, _| {
            let (values, mut output) = ([0.0; 48], [0.0; 16]);
            let (pixels, lines) = (Matrix::new(&values, 3, 16)?, Lines::new(&[1], 3, [3, 1], 0));
            let output = MatrixMut::from_row(&mut output);
            refuses(kernel.floats(pixels, lines, pixels, GemmEpilogue::NONE, output), "a line")
        });
        cases.benchmark(
            Mode::Precommit,
            "speed",
            kinds() * point!(form = [3, 1], pixels = 28, channels = 64),
        );
    });
}

struct Sliding {
    kernel: Slide,
    params: Params,
    firsts: [usize; 6],
    input: Stored,
    weights: Stored,
    output: Stored,
}

impl Sliding {
    fn set_up(kernel: Slide, &params: &Params, env: &mut Env) -> Result<Self> {
        let Params { kind, form, pixels, channels } = params;
        let input =
            Stored::random(env, kind, &[3 * params.width(), channels], Strides::NchwPart, 120.0)?;
        let weights =
            Array::from_fn(&[3 * form[0], channels], |_| env.random.i32(-255..256).into());
        let sums = if kind == Kind::F32 { kind } else { Kind::I32 };
        Ok(Self {
            kernel,
            params,
            firsts: FIRSTS.map(|line| line.map_or(Lines::PADDING, |line| line * params.width())),
            input,
            weights: Stored::of(env, Kind::F32, &weights, Strides::NchwPart)?,
            output: Stored::stale(env, sums, &[2 * pixels, channels], Strides::NchwPart, 1.0)?,
        })
    }
}

impl Fixture for Sliding {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        let lines = Lines::new(&self.firsts, self.params.width(), self.params.form, -1);
        let (input, mut output) = (self.input.view(), self.output.view_mut());
        let weights = self.weights.view().as_matrix().context("the weights are no matrix")?;
        if let (Some(input), Some(output)) = (input.as_matrix(), output.as_matrix_mut()) {
            return Ok(self.kernel.floats(input, lines, weights, GemmEpilogue::NONE, output)?);
        }
        let sums = output.as_matrix_mut().context("the sums are no matrix")?;
        Ok(self.kernel.bytes(codes_of(input)?, lines, weights, sums, None)?)
    }

    fn check(&mut self, _: &mut Env) -> Result<()> {
        let (Params { kind, form: [taps, stride], pixels, .. }, width) =
            (self.params, self.params.width());
        let (input, weights) = (self.input.array(), self.weights.array());
        self.output.expect_close(&Array::from_fn(self.output.info().shape(), |index| {
            let product = |tap: usize| {
                let x = (index[0] % pixels * stride + tap % taps)
                    .checked_sub(1)
                    .filter(|&x| x < width)?;
                let line = FIRSTS[index[0] / pixels * 3 + tap / taps]?;
                Some(input[[line * width + x, index[1]]] * weights[[tap, index[1]]])
            };
            let total = sum((0..3 * taps).map(|tap| product(tap).unwrap_or(0.0)));
            if kind == Kind::F32 { total } else { Bounded::exact(total.value) }
        }))
    }

    fn work(&self) -> Work {
        let products = self.output.info().elements() * 3 * self.params.form[0];
        Work::new(
            Arithmetic::F32,
            2 * products,
            self.input.bytes().len() + self.output.bytes().len(),
        )
    }
}
