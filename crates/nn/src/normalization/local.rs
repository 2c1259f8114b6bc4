//! Local response normalisation, on the windows of pooling.

use windrow_core::{
    Cpu, DataType, Error, Matrix, MatrixMut, Shape, TensorInfo, TensorView, TensorViewMut,
};
use windrow_kernels::{Real, Rescale, Response, Stores};

use super::{IMAGES, schema};
use crate::Sliding;
use crate::operator::{Definition, Infos, Machine, Operands, Routine, Schema, expect};
use crate::pooling::tiles::{Tiles, Windows, solid};
use crate::transfer::{self, matrix};

/// The values that a local response is measured over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Neighbours {
    /// The same pixel of other channels, as in ONNX.
    Channels,
    /// Pixels along the last axis.
    Line,
    /// A square of pixels in the last two axes.
    Square,
}

/// Computes `x ÷ (bias + α × mean(x²))^β`. The mean is over a window, with zeros past the edges.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LocalResponseNorm {
    /// Where the window lies.
    pub neighbours: Neighbours,
    /// Its side. If that is even, it reaches further forward than back.
    pub size: usize,
    /// The factor on the mean.
    pub alpha: f32,
    /// The exponent.
    pub beta: f32,
    /// What is added under it.
    pub bias: f32,
}

impl LocalResponseNorm {
    /// Across so many channels, with ONNX's defaults.
    pub fn new(size: usize) -> Self {
        Self { neighbours: Neighbours::Channels, size, alpha: 1e-4, beta: 0.75, bias: 1.0 }
    }

    /// How operands are viewed so that the window is in their last axes: a shape of five axes,
    /// their new order, and the tiles.
    fn plan(
        &self,
        input: &TensorInfo<'_>,
        output: &TensorInfo<'_>,
    ) -> Result<(Shape, [usize; 5], Tiles), Error> {
        let mut shape = solid(input.shape());
        let flat = Shape::from([shape[0], shape[1], 1, 1, shape[2..].iter().product()]);
        let (order, taps) = match self.neighbours {
            Neighbours::Line => ([0, 1, 2, 3, 4], [1, 1, self.size]),
            Neighbours::Square => ([0, 1, 2, 3, 4], [1, self.size, self.size]),
            Neighbours::Channels => {
                if input.reshape(&flat).is_ok() && output.reshape(&flat).is_ok() {
                    shape = flat;
                }
                match input.strides()[1] {
                    1 => ([0, 4, 2, 3, 1], [1, 1, self.size]),
                    _ => ([0, 2, 3, 1, 4], [1, self.size, 1]),
                }
            }
        };
        let sliding = taps.map(|taps| Sliding::new(1).padded((taps - 1) / 2, taps / 2));
        let input = input.reshape(&shape)?.permute(&order)?;
        Ok((shape, order, Tiles::new::<f32>(Windows { taps, sliding }, &input, input.shape())))
    }
}

/// A tile's input and its output.
const BUFFERS: usize = 2;

impl Definition for LocalResponseNorm {
    const SCHEMA: Schema = schema(
        "LocalResponseNorm",
        "Divides each value by a power of the mean square of its neighbours.",
        IMAGES,
        &[],
    );

    fn infer<'a>(
        &self,
        inputs: Infos<'_, 'a>,
        _: Infos<'_, 'a>,
        _: usize,
    ) -> Result<TensorInfo<'a>, Error> {
        let input = inputs.at(0)?;
        let least = match self.neighbours {
            Neighbours::Channels => 2,
            Neighbours::Line => 3,
            Neighbours::Square => 4,
        };
        expect::rank_within("the input", &input, least, 5)?;
        Sliding::new(1).check(self.size)?;
        expect::not_negative("alpha", self.alpha)?;
        expect::not_negative("beta", self.beta)?;
        expect::not_negative("the bias", self.bias)?;
        Ok(input.ordered_like(&input))
    }
}

impl Routine for LocalResponseNorm {
    fn workspace_size(
        &self,
        _: Cpu,
        operands: Operands<'_>,
        threads: usize,
    ) -> Result<usize, Error> {
        let (.., tiles) = self.plan(&operands.inputs.at(0)?, &operands.outputs.at(0)?)?;
        Ok(tiles.padded_partition(BUFFERS)?.workspace_size(threads))
    }

    fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        Machine { cpu, scheduler, workspace }: Machine<'_>,
    ) -> Result<(), Error> {
        let (shape, order, tiles) = self.plan(&inputs[0], &outputs[0])?;
        let input = inputs[0].reshape(&shape)?.permute(&order)?;
        let output = outputs[0].reborrow().reshape(&shape)?.permute(&order)?;
        let sides = if self.neighbours == Neighbours::Square { 2 } else { 1 };
        let (factor, [_, down, along]) =
            (self.alpha / (self.size as f32).powi(sides), tiles.taps());
        let response = Response::new([down, along], factor, self.bias, -self.beta);
        let (kernel, stores) = (Rescale::select(cpu), transfer::stores_for(&output));
        tiles.padded_partition(BUFFERS)?.run(scheduler, workspace, [output], &|task| {
            let ([output], mut scratch, tile) =
                (task.outputs, task.scratch, tiles.at(&task.window));
            let (len, rows, mut output) =
                (output.elements(), tile.row_axes(), tile.arrange_mut(output)?);
            let own = tile.arrange(input.part(&task.window)?)?;
            let response = response.starting_above(tile.rows_above()).spread(tile.cell());
            let width = task.window.range(4).len() * tile.cell();
            if down == 1 && width == input.shape()[4] * tile.cell() && len > width {
                // The room for a padded tile is enough.
                let lines =
                    scratch.take(2 * (width + (along - 1) * tile.cell()) + Response::SPARE)?;
                return matrix::map_reals!(
                    (cpu, stores),
                    (own, output, rows),
                    scratch,
                    |from, to, stores| {
                        Ok(kernel.along_rows(from, response, lines, to, stores)?)
                    }
                );
            }
            // Windows of one row cannot reach into another plane, so then all go together.
            let form = (kernel, response, if down == 1 { 1 } else { tile.planes() });
            if input.data_type() == DataType::F16
                && tile.is_unpadded()
                && let Some(around) = matrix::halves(tile.region(input)?, rows)
                && let Some(done) =
                    matrix::with_halves((own, rows), (&mut output, rows), |from, to| {
                        by_planes(form, [from, around], to, stores)
                    })
            {
                return done;
            }
            let around = tile.padded(cpu, input, &mut scratch)?;
            matrix::map_floats((cpu, stores), (own, output, rows), scratch, |from, to, stores| {
                by_planes(form, [from, around], to, stores)
            })
        })
    }
}

/// Writes the `values` of so many `planes` by their windows in `around`.
fn by_planes<T: Real>(
    (kernel, response, planes): (Rescale, Response, usize),
    [values, around]: [Matrix<'_, T>; 2],
    mut results: MatrixMut<'_, T>,
    stores: Stores,
) -> Result<(), Error> {
    let part = |rows: usize, plane: usize| plane * rows / planes..(plane + 1) * rows / planes;
    Ok((0..planes).try_for_each(|plane| {
        let around = around.part(part(around.rows(), plane), 0..around.columns());
        let (rows, columns) = (part(values.rows(), plane), 0..values.columns());
        let results = results.part(rows.clone(), columns.clone());
        kernel.locally(values.part(rows, columns), around, response, results, stores)
    })?)
}
