//! Sums of products with packed weights: all convolutions and matrix products.
//!
//! Each is brought into one form. Inputs and outputs are viewed as `[N, D, H, W, groups, channels]`,
//! with single indices for the axes that they lack, so a matrix product is a convolution with one
//! tap. The output is cut into tiles. For each, an [`Algorithm`] reads a [`Patch`](patch::Patch) of
//! the input and computes sums, which [`Output`] finishes and stores. Patches and outputs convert
//! from and to any type and strides, so an algorithm knows only its own.

mod depthwise;
mod direct;
mod filter;
mod finish;
mod fourier;
mod gemm;
mod layer;
mod numbers;
mod patch;
mod tiles;
mod weights;
mod winograd;

use std::fmt::Debug;
use std::num::NonZero;

use windrow_core::{Axis, Cpu, Error, Partition, TensorView, TensorViewMut, Window, Workspace};

pub(crate) use self::filter::Filter;
pub(crate) use self::finish::{Bias, Channels, Finish, Output};
pub(crate) use self::gemm::Indirect;
pub(crate) use self::layer::Layer;
pub(crate) use self::numbers::{BIAS_TYPES, Numbers, OUTPUT_TYPES, WEIGHT_TYPES};
pub(crate) use self::tiles::{Extent, Limits, Tiling};
pub(crate) use self::weights::Source;
use crate::convolution::Method;
use crate::operator::Machine;

/// A way to compute the sums of a [`Filter`].
pub(crate) trait Algorithm: Debug + Send + Sync {
    fn method(&self) -> Method;

    fn filter(&self) -> &Filter;

    /// Whether it multiplies codes into integer sums, and not real numbers.
    fn is_exact(&self) -> bool;

    /// All that the packed bytes depend on, apart from the weights.
    fn recipe(&self) -> String;

    /// Saturates at `usize::MAX`, as all sizes here do.
    fn packed_size(&self) -> usize;

    /// The bytes that [`pack`](Self::pack) takes from its workspace.
    fn packing_workspace_size(&self, threads: usize) -> usize;

    fn pack(
        &self,
        weights: Source<'_>,
        packed: &mut [u8],
        machine: Machine<'_>,
    ) -> Result<(), Error>;

    fn limits(&self) -> Limits;

    /// An estimate of the time that a tile takes, by which methods and tiles are chosen.
    fn cycles(&self, tile: Extent) -> f32;

    /// The bytes that [`compute`](Self::compute) takes from its scratch. It grows with the tile.
    fn scratch_size(&self, tile: Extent) -> usize;

    fn compute(&self, job: Job<'_>, output: Output<'_>) -> Result<(), Error>;
}

/// One tile to compute.
pub(crate) struct Job<'a> {
    pub(crate) cpu: Cpu,
    /// Its place in the output.
    pub(crate) window: &'a Window,
    /// The tile's groups of all pixels. For an exact algorithm, its scale is one.
    pub(crate) input: TensorView<'a>,
    pub(crate) packed: &'a [u8],
    pub(crate) scratch: Workspace<'a>,
}

/// The tensors of a run, in the common form.
pub(crate) struct Tensors<'a> {
    pub(crate) input: TensorView<'a>,
    pub(crate) residual: Option<TensorView<'a>>,
    pub(crate) output: TensorViewMut<'a>,
}

impl Tensors<'_> {
    /// Puts as many pixels on one line as the strides allow, for a filter that has no use for lines.
    fn join_lines(self) -> Result<Self, Error> {
        let [n, d, h, w, groups, outputs] = Extent::of(&self.output)?.0;
        for [outer, line] in [[1, n * d * h * w], [n, d * h * w]] {
            let shape = |channels| [outer, 1, 1, line, groups, channels];
            let input = self.input.reshape(&shape(self.input.shape()[5]));
            let residual = self.residual.map(|it| it.reshape(&shape(outputs))).transpose();
            if let (Ok(input), Ok(residual), Ok(_)) =
                (input, residual, self.output.info().reshape(&shape(outputs)))
            {
                return Ok(Self { input, residual, output: self.output.reshape(&shape(outputs))? });
            }
        }
        Ok(self)
    }
}

/// An output as [`run`] sees it, if its strides allow.
fn joined(filter: &Filter, output: Extent) -> Extent {
    let line = Extent([1, 1, 1, output.pixels(), output.0[4], output.0[5]]);
    if filter.is_pointwise() { line } else { output }
}

/// The bytes that [`run`] takes for an output of this extent, whatever the types and strides are.
pub(crate) fn workspace_size(algorithm: &dyn Algorithm, output: Extent, threads: usize) -> usize {
    let output = joined(algorithm.filter(), output);
    let scratch = scratch_size(algorithm, algorithm.limits().largest_tile(output));
    scratch_for_threads(scratch, threads)
}

/// The most that a [`Partition`] takes to give each of `threads` so many `bytes`.
fn scratch_for_threads(bytes: usize, threads: usize) -> usize {
    let one_each = Window::new([Axis::new(0..threads, NonZero::<usize>::MIN)]);
    Partition::new(one_each).with_scratch(bytes).workspace_size(threads)
}

fn scratch_size(algorithm: &dyn Algorithm, tile: Extent) -> usize {
    algorithm.scratch_size(tile).saturating_add(buffers([output_scratch_size(algorithm, tile)]))
}

fn output_scratch_size(algorithm: &dyn Algorithm, tile: Extent) -> usize {
    Output::scratch_size(tile.pixels(), tile.columns().min(algorithm.limits().block))
}

pub(crate) fn run(
    algorithm: &dyn Algorithm,
    (packed, expected): (&[u8], Option<Tiling>),
    finish: Finish<'_>,
    mut tensors: Tensors<'_>,
    Machine { cpu, scheduler, workspace }: Machine<'_>,
) -> Result<(), Error> {
    let same_pixels = tensors.input.shape()[..4] == tensors.output.shape()[..4];
    if tensors.output.is_empty() {
        return Ok(());
    } else if algorithm.filter().is_pointwise() && same_pixels {
        tensors = tensors.join_lines()?;
    }
    let Tensors { input, residual, output } = tensors;
    let input_scale = input.quantization().of_channel(0).0;
    let input = numbers::as_factor(algorithm.is_exact(), input, &output)?;
    let (whole, threads) = (Extent::of(&output)?, scheduler.threads());
    let tile = expected.and_then(|tiling| tiling.tile_for(whole, threads));
    let tile = tile.unwrap_or_else(|| tiles::best(algorithm, whole, threads).0);
    let partition = Partition::new(Window::over(&whole.0, &tile.0)?);
    let for_output = output_scratch_size(algorithm, tile);
    let partition = partition.with_scratch(scratch_size(algorithm, tile));
    partition.run(scheduler, workspace, [output], &|mut task| {
        let ([output], window) = (task.outputs, &task.window);
        let [n, d, h, w, groups, columns] = Extent::of(&output)?.0;
        let shape = [n, d, h, w, groups * columns];
        let output = Output {
            cpu,
            finish: &finish,
            input_scale,
            first_channel: window.range(4).start * whole.0[5] + window.range(5).start,
            tile: output.reshape(&shape)?,
            residual: residual.map(|it| it.part(window)?.reshape(&shape)).transpose()?,
            scratch: Workspace::new(task.scratch.take(for_output)?),
        };
        let input = input.narrow(4, window.range(4))?;
        algorithm.compute(Job { cpu, window, input, packed, scratch: task.scratch }, output)
    })
}

/// The algorithm that should be fastest for such an output, of those of the `forced` method.
pub(crate) fn choose(
    cpu: Cpu,
    filter: Filter,
    numbers: Numbers,
    output: Extent,
    forced: Option<Method>,
) -> Result<Box<dyn Algorithm>, Error> {
    /// Not the scheduler's own number, so that results do not depend on it.
    const THREADS: usize = 2;
    // Without inputs there is nothing to multiply, by any method.
    let forced = if filter.inputs == 0 { Some(Method::Gemm) } else { forced };
    let mut all: Vec<Box<dyn Algorithm>> = vec![Box::new(Indirect::new(cpu, filter, numbers))];
    if !numbers.raw {
        all.push(Box::new(direct::Direct::new(cpu, filter)));
        // Planning its transforms takes time, which a small kernel could never repay.
        if forced == Some(Method::Fft) || volume(filter.taps) >= fourier::WORTH_TRYING {
            all.extend(fourier::Fourier::new(cpu, filter, output).map(|it| Box::new(it) as _));
        }
    }
    all.extend(depthwise::Depthwise::new(cpu, filter, numbers).map(|it| Box::new(it) as _));
    all.extend(winograd::Winograd::all(cpu, filter, numbers).map(|it| Box::new(it) as _));
    all.retain(|algorithm| forced.is_none_or(|method| method == algorithm.method()));
    let cycles = |algorithm: &dyn Algorithm| tiles::best(algorithm, output, THREADS).1;
    all.into_iter()
        .min_by(|left, right| cycles(&**left).total_cmp(&cycles(&**right)))
        .ok_or(Error::unmet("the method", "suit the kernel, the strides and the types"))
}

/// The product of sizes. Saturates at `usize::MAX`.
fn volume(sizes: impl IntoIterator<Item = usize>) -> usize {
    sizes.into_iter().fold(1, usize::saturating_mul)
}

/// The bytes that buffers of these sizes take from a workspace. Saturates at `usize::MAX`.
fn buffers(sizes: impl IntoIterator<Item = usize>) -> usize {
    sizes.into_iter().map(Workspace::size_for::<u8>).fold(0, usize::saturating_add)
}
