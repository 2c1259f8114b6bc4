//! Winograd's transforms, put together as a depthwise convolution.

use anyhow::{Context, Result};
use bytemuck::{cast_slice, cast_slice_mut};
use windrow_core::Scheduler;
use windrow_kernels::{GemmEpilogue, Matrix, MatrixMut, Winograd, WinogradAxis};
use windrow_nn::Sliding;

use crate::bounded::Bounded;
use crate::case::{Arithmetic, Fixture, Mode, Work};
use crate::dataset::{around, point, vary};
use crate::env::Env;
use crate::memory::Guarded;
use crate::reference::product::{Adding, convolve};
use crate::registry::Registry;
use crate::tensors::{Array, Kind, Stored, Strides};

const STEP: usize = WinogradAxis::CHANNEL_STEP;

#[derive(Clone, Copy, Debug, Default)]
struct Params {
    points: usize,
    taps: [usize; 2],
    /// Of the output.
    size: [usize; 2],
    channels: usize,
    exact: bool,
}

pub(crate) fn register(registry: &mut Registry) {
    registry.kernels(Winograd::VARIANTS, Transformed::set_up, |cases| {
        let small =
            vary!(taps in [[2, 2], [3, 3], [3, 2], [1, 3], [2, 1]]) * vary!(exact in [false, true]);
        let large = vary!(taps in [[2, 2], [3, 3], [4, 5], [5, 4], [1, 3], [2, 1]]);
        let large = large + vary!(taps in [[3, 3], [1, 3], [3, 1]]) * point!(exact = true);
        let kinds = point!(points = 4) * small + point!(points = 6) * large;
        cases.precommit(
            "tile",
            kinds * vary!(size in [[1, 1], [11, 8]]) * vary!(channels in around(STEP)),
        );
        cases.benchmark(
            Mode::Precommit,
            "speed",
            vary!(points in [4, 6]) * point!(taps = [3, 3], size = [4, 28], channels = 64),
        );
    });
}

struct Transformed {
    kernel: Winograd,
    params: Params,
    axes: [WinogradAxis; 2],
    tiles: [usize; 2],
    /// Of whole tiles, channels last.
    image: Guarded<f32>,
    /// Shared by all channels.
    weights: Array,
    planes: Guarded<u8>,
    products: Guarded<f32>,
    output: Stored,
}

impl Transformed {
    fn set_up(kernel: Winograd, &params: &Params, env: &mut Env) -> Result<Self> {
        let Params { points, taps, size, channels, exact } = params;
        let new = if exact { WinogradAxis::exact } else { WinogradAxis::new };
        let axis = |taps| new(if taps == 1 { 1 } else { points }, taps).context("no such axis");
        let axes = [axis(taps[0])?, axis(taps[1])?];
        let tiles = [0, 1].map(|at| size[at].div_ceil(axes[at].outputs()));
        let pixels: usize =
            (0..2).map(|at| tiles[at] * axes[at].outputs() + taps[at] - 1).product();
        let [mut image, mut weights] =
            [pixels * channels + STEP, taps[0] * taps[1]].map(|len| env.uniform(len, 1.0));
        if exact {
            // The extreme codes strain `i16`. Weights as large as a sum over channels make the
            // products wrap, while the results fit their 30 bits.
            let least = -255.0 * f32::from(channels % 2 == 1);
            image.iter_mut().for_each(|it| *it = least + if *it < 0.0 { 0.0 } else { 255.0 });
            weights.iter_mut().for_each(|it| *it = (*it * 60_000.0).round());
        }
        let len = axes[0].points()
            * axes[1].points()
            * tiles[0]
            * tiles[1]
            * channels.next_multiple_of(STEP);
        let kind = if exact { Kind::I32 } else { Kind::F32 };
        Ok(Self {
            kernel,
            params,
            axes,
            tiles,
            image: env.buffer(&image)?,
            weights: Array::new(&[1, 1, taps[0], taps[1]], weights).map(f64::from),
            planes: env.stale(len * if exact { 2 } else { 4 })?,
            products: env.stale(len)?,
            output: Stored::stale(
                env,
                kind,
                &[size[0] * size[1], channels],
                Strides::NchwPart,
                1.0,
            )?,
        })
    }

    fn weight(&self, point: usize) -> f32 {
        let ([down, across], width) = (self.axes, self.params.taps[1]);
        let share = |tap| {
            down.weight(point / across.points(), tap / width)
                * across.weight(point % across.points(), tap % width)
        };
        self.weights
            .values
            .iter()
            .enumerate()
            .map(|(tap, &weight)| share(tap) * weight as f32)
            .sum()
    }
}

impl Fixture for Transformed {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        let (Params { size, channels, exact, .. }, Self { kernel, axes, tiles, .. }) =
            (self.params, &*self);
        let (kernel, axes, tiles, points) =
            (*kernel, *axes, *tiles, axes[0].points() * axes[1].points());
        let (bytes, len) = (self.planes.len() / points, self.products.len() / points);
        kernel.from_input(
            axes,
            tiles,
            channels,
            &self.image,
            MatrixMut::new(&mut self.planes, points, bytes)?,
        )?;
        for point in 0..points {
            let (weight, plane) = (self.weight(point), &self.planes[point * bytes..][..bytes]);
            let products = &mut self.products[point * len..][..len];
            if exact {
                let pairs =
                    cast_slice_mut::<_, i32>(products).iter_mut().zip(cast_slice::<_, i16>(plane));
                pairs.for_each(|(product, &value)| {
                    *product = i32::from(value).wrapping_mul(weight as i32)
                });
            } else {
                let pairs = products.iter_mut().zip(cast_slice::<_, f32>(plane));
                pairs.for_each(|(product, value)| *product = value * weight);
            }
        }
        let mut output = self.output.view_mut();
        Ok(if exact {
            let (planes, image) =
                (Matrix::new(cast_slice(&self.products), points, len)?, output.as_matrix_mut());
            kernel.to_integers(
                axes,
                planes,
                size[1],
                GemmEpilogue::NONE,
                image.context("no matrix")?,
            )
        } else {
            let (planes, image) =
                (Matrix::new(&self.products, points, len)?, output.as_matrix_mut());
            kernel.to_floats(axes, planes, size[1], GemmEpilogue::NONE, image.context("no matrix")?)
        }?)
    }

    fn check(&mut self, _: &mut Env) -> Result<()> {
        let Params { taps, size, channels, exact, .. } = self.params;
        let [height, width] =
            [0, 1].map(|at| self.tiles[at] * self.axes[at].outputs() + taps[at] - 1);
        let input = Array::from_fn(&[channels, 1, height, width], |index| {
            self.image[(index[2] * width + index[3]) * channels + index[0]].into()
        });
        let sums = convolve(
            [&input, &self.weights],
            &[channels, 1, size[0], size[1]],
            (&[Sliding::new(1); 2], 1),
            false,
        );
        let adding = if exact {
            Adding::Exactly
        } else {
            Adding::Transformed(taps.iter().filter(|&&it| it > 1).count())
        };
        let expected: Array<Bounded> = Array::from_fn(self.output.info().shape(), |index| {
            sums[[index[1], 0, index[0] / size[1], index[0] % size[1]]].bounded(adding)
        });
        self.output.expect_close(&expected)
    }

    fn work(&self) -> Work {
        Work::new(
            Arithmetic::F32,
            12 * self.products.len(),
            2 * self.planes.len() + 8 * self.products.len(),
        )
    }
}
