//! Winograd's method, which trades multiplications for additions in kernels of 2 to 5 taps a side.
//!
//! The patch is transformed to a *plane* for each point. Each plane is multiplied by that point's
//! weights, a block of outputs at a time, and the products are transformed back. For codes, all is
//! exact in `i16` and `i32`.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use windrow_core::{
    Cpu, DataType, Element, Error, Matrix, MatrixMut, TensorInfo, TensorViewMut, Workspace,
};
use windrow_kernels::{
    self as kernels, Gemm, GemmElement, GemmEpilogue, GemmFormat, GemmRows, GemmSum, Requantize,
    WinogradAxis,
};

use super::numbers::rate;
use super::patch::Patch;
use super::tiles::{CACHE, with_weights};
use super::weights::Blocks;
use super::{Algorithm, Extent, Filter, Job, Limits, Numbers, Output, Source, buffers, volume};
use crate::convolution::Method;
use crate::operator::Machine;

const STEP: usize = WinogradAxis::CHANNEL_STEP;
/// Checking the operands of one point's product, and entering its loops.
const CYCLES_PER_PRODUCT: f32 = 400.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Winograd {
    filter: Filter,
    /// Along H and W.
    axes: [WinogradAxis; 2],
    gemm: Gemm,
    transforms: kernels::Winograd,
    /// The cycles in which one channel of one point is transformed.
    transform_cycles: f32,
}

impl Winograd {
    /// Those that can compute `filter`.
    pub(super) fn all(cpu: Cpu, filter: Filter, numbers: Numbers) -> impl Iterator<Item = Self> {
        let (taps, suits) = (filter.taps, filter.is_dense_in_plane());
        let floats = Gemm::select(cpu, GemmFormat::F32);
        let is_exact = numbers.fit(filter.depth(), 30);
        let new = if is_exact { WinogradAxis::exact } else { WinogradAxis::new };
        let sizes: &[usize] = if suits && (is_exact || !numbers.raw) { &[4, 6] } else { &[] };
        sizes.iter().filter_map(move |&points| {
            let axis = |taps| new(if taps == 1 { 1 } else { points }, taps);
            let axes = [axis(taps[1])?, axis(taps[2])?];
            let fits = !is_exact || numbers.fit_shorts(axes[0].growth() * axes[1].growth());
            fits.then(|| Self {
                filter,
                axes,
                gemm: if is_exact { Gemm::select(cpu, GemmFormat::I16) } else { floats },
                transforms: kernels::Winograd::select(cpu),
                transform_cycles: 7.0 / rate(&floats),
            })
        })
    }

    fn points(&self) -> usize {
        self.axes[0].points() * self.axes[1].points()
    }

    fn element_size(&self) -> usize {
        self.gemm.format().element_size()
    }

    /// The transforms along H and W that cover a tile, and its images.
    fn squares(&self, tile: Extent) -> ([usize; 2], usize) {
        let squares = [0, 1].map(|axis| tile.0[2 + axis].div_ceil(self.axes[axis].outputs()));
        (squares, tile.0[0].saturating_mul(tile.0[1]))
    }

    /// The rows of each product.
    fn rows(&self, tile: Extent) -> usize {
        let ([down, across], images) = self.squares(tile);
        volume([down, across, images])
    }

    /// The patch of the whole squares that cover a tile.
    fn patch(&self, mut tile: Extent) -> Patch {
        let (squares, _) = self.squares(tile);
        (0..2).for_each(|axis| {
            tile.0[2 + axis] = squares[axis].saturating_mul(self.axes[axis].outputs())
        });
        Patch::new(&self.filter, tile)
    }

    /// The bytes of one plane. An odd number of cache lines keeps the planes in different sets.
    fn plane_size(rows: usize, channels: usize, element_size: usize) -> usize {
        volume([volume([rows, channels.div_ceil(STEP), STEP, element_size]).div_ceil(64) | 1, 64])
    }

    /// A block has the panels of each point in turn.
    fn blocks(&self) -> Blocks {
        let Filter { groups, inputs, outputs, .. } = self.filter;
        let width = outputs.clamp(1, 32).next_multiple_of(self.gemm.n_step());
        let size = self.gemm.packed_rhs_size(inputs, width).saturating_mul(self.points());
        Blocks { groups, outputs, width, size }
    }

    fn packing_scratch(&self) -> usize {
        let tap = volume([self.blocks().width, self.filter.inputs, 4]);
        buffers(
            [volume(self.filter.taps), self.filter.taps[2], 1, 1]
                .map(|taps| tap.saturating_mul(taps)),
        )
    }

    fn pack_block(
        &self,
        cpu: Cpu,
        weights: &Source<'_>,
        part: (usize, Range<usize>),
        block: &mut [u8],
        mut scratch: Workspace<'_>,
    ) -> Result<(), Error> {
        let (Filter { taps: [_, height, width], inputs, .. }, outputs) =
            (self.filter, part.1.len());
        let len = outputs * inputs;
        let taps = scratch.take::<f32>(height * width * len)?;
        let target = TensorViewMut::dense(taps, [1, height, width, outputs, inputs])?;
        weights.copy(cpu, part, self.is_exact(), target.move_axis(3, 0)?)?;

        let (line, point) = (scratch.take::<f32>(width * len)?, scratch.take::<f32>(len)?);
        let shorts = scratch.take::<i16>(len)?;
        let mut panels = block.chunks_exact_mut(block.len() / self.points());
        for down in 0..self.axes[0].points() {
            evaluate(self.axes[0], down, taps, line);
            for (across, panels) in (0..self.axes[1].points()).zip(&mut panels) {
                evaluate(self.axes[1], across, line, point);
                if self.is_exact() {
                    shorts
                        .iter_mut()
                        .zip(&*point)
                        .for_each(|(short, &value)| *short = value as i16);
                    self.gemm.pack_rhs_transposed(Matrix::new(shorts, outputs, inputs)?, panels)?;
                } else {
                    self.gemm.pack_rhs_transposed(Matrix::new(point, outputs, inputs)?, panels)?;
                }
            }
        }
        Ok(())
    }

    /// Multiplies each plane by its panels of `block`, for `columns` from the `first` on.
    fn multiply<'a, T: GemmElement + Element, S: GemmSum + Element>(
        &self,
        (planes, rows): (Matrix<'_, u8>, usize),
        (block, first, columns): (&[u8], usize, usize),
        products: &'a mut [u8],
    ) -> Result<Matrix<'a, S>, Error> {
        let (inputs, size) = (self.filter.inputs, Self::plane_size(rows, columns, 4) / 4);
        let depth = inputs.next_multiple_of(self.gemm.k_step());
        let products = cast_slice_mut::<_, S>(products);
        let each = self.blocks().size / self.points();
        for (point, product) in (0..self.points()).zip(products.chunks_exact_mut(size)) {
            let plane = cast_slice::<_, T>(planes.row(point));
            let plane = Matrix::with_stride(plane, rows, depth, inputs.next_multiple_of(STEP))?;
            let product =
                MatrixMut::with_stride(product, rows, columns, columns.next_multiple_of(STEP))?;
            let panels = &block[point * each + self.gemm.packed_rhs_size(inputs, first)..];
            self.gemm.run(GemmRows::of(plane), panels, GemmEpilogue::NONE, product)?;
        }
        Ok(Matrix::new(products, self.points(), size)?)
    }
}

/// Sums the equal parts of `taps`, each weighted as it goes into a `point`.
fn evaluate(axis: WinogradAxis, point: usize, taps: &[f32], result: &mut [f32]) {
    result.fill(0.0);
    for (tap, values) in taps.chunks_exact(result.len()).enumerate() {
        let weight = axis.weight(point, tap);
        if weight != 0.0 {
            result.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
        }
    }
}

/// For each image of a tile: its part of the `products`, and its rows of the output.
fn images<'a, S>(
    products: Matrix<'a, S>,
    tile: Extent,
    values: usize,
) -> impl Iterator<Item = (Matrix<'a, S>, Range<usize>)> {
    let pixels = tile.0[2] * tile.0[3];
    (0..tile.0[0] * tile.0[1]).map(move |image| {
        let part = products.part(0..products.rows(), image * values..(image + 1) * values);
        (part, image * pixels..(image + 1) * pixels)
    })
}

impl Algorithm for Winograd {
    fn method(&self) -> Method {
        Method::Winograd
    }

    fn filter(&self) -> &Filter {
        &self.filter
    }

    fn is_exact(&self) -> bool {
        self.gemm.format() != GemmFormat::F32
    }

    fn recipe(&self) -> String {
        format!("{} at {:?}", self.gemm.name(), self.axes)
    }

    fn packed_size(&self) -> usize {
        self.blocks().packed_size()
    }

    fn packing_workspace_size(&self, threads: usize) -> usize {
        super::scratch_for_threads(self.packing_scratch(), threads)
    }

    fn pack(
        &self,
        weights: Source<'_>,
        packed: &mut [u8],
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let cpu = machine.cpu;
        self.blocks().pack(packed, self.packing_scratch(), machine, &|part, block, scratch| {
            self.pack_block(cpu, &weights, part, block, scratch)
        })
    }

    fn limits(&self) -> Limits {
        let width = self.blocks().width;
        let square = volume([self.filter.inputs, self.element_size()]).saturating_add(4 * width);
        let squares = 2 * CACHE / square.saturating_mul(self.points());
        // Large weights come from afar for each tile, which must then be worth it.
        let least = if self.packed_size() > 8 * CACHE { 64 } else { 28 };
        Limits {
            grain: Extent([
                1,
                1,
                self.axes[0].outputs(),
                self.axes[1].outputs(),
                1,
                self.gemm.n_step(),
            ]),
            pixel_grains: squares.max(least),
            channels: [1, usize::MAX],
            block: width,
        }
    }

    fn cycles(&self, tile: Extent) -> f32 {
        let (rows, points) = (self.rows(tile) as f32, self.points() as f32);
        let padded = |channels: usize| channels.div_ceil(STEP / 2) as f32 * (STEP / 2) as f32;
        let (inputs, columns) = (self.filter.inputs as f32, padded(tile.columns()));
        let depth = inputs + 14.0 * self.gemm.k_step() as f32;
        let arithmetic = points * (rows.max(4.0) + 1.0) * columns * depth / rate(&self.gemm);
        let weights = points * inputs * columns * self.element_size() as f32;
        let transforms =
            rows * points * (padded(self.filter.inputs) + columns) * self.transform_cycles;
        let patch = self.patch(tile).pixels() as f32 * (inputs * 4.0 + 16.0);
        let calls =
            points * tile.columns().div_ceil(self.blocks().width) as f32 * CYCLES_PER_PRODUCT;
        with_weights(arithmetic, weights, self.packed_size()) + transforms + patch / 12.0 + calls
    }

    fn scratch_size(&self, tile: Extent) -> usize {
        let (rows, inputs) = (self.rows(tile), self.filter.inputs);
        let patch = volume([self.patch(tile).pixels(), inputs, 4]).saturating_add(4 * STEP);
        let products = Self::plane_size(rows, self.blocks().width, 4).saturating_mul(self.points());
        let planes =
            Self::plane_size(rows, inputs, self.element_size()).saturating_mul(self.points());
        buffers([planes, patch.max(products)])
    }

    fn compute(&self, job: Job<'_>, mut output: Output<'_>) -> Result<(), Error> {
        let Job { cpu, window, input, packed, mut scratch } = job;
        let tile = Extent::of_window(window);
        let ((squares, count), rows) = (self.squares(tile), self.rows(tile));
        let Self { axes, transforms, filter: Filter { inputs, .. }, .. } = *self;

        let size = Self::plane_size(rows, inputs, self.element_size());
        let mut planes =
            MatrixMut::new(scratch.take::<u8>(size * self.points())?, self.points(), size)?;
        let (patch, floats) = (self.patch(tile).at(window), TensorInfo::new(DataType::F32, []));
        let values =
            cast_slice(patch.load(cpu, input, &floats, 4 * STEP, &mut scratch.reborrow())?);
        let each = rows / count * inputs.next_multiple_of(STEP) * self.element_size();
        for image in 0..count {
            let values = &values[image * (patch.pixels() / count) * inputs..];
            let planes = planes.part(0..self.points(), image * each..size);
            transforms.from_input(axes, squares, inputs, values, planes)?;
        }

        // The products take the patch's place.
        let products =
            scratch.take(Self::plane_size(rows, self.blocks().width, 4) * self.points())?;
        let (planes, width) = ((planes.as_ref(), rows), tile.0[3]);
        for (columns, first, block) in self.blocks().of_tile(packed, window) {
            let (len, part) = (columns.len(), (block, first, columns.len()));
            let each = rows / count * len.next_multiple_of(STEP);
            if self.is_exact() {
                let products = self.multiply::<i16, i32>(planes, part, products)?;
                output.write_exact(columns, &mut |mut sums, codes| {
                    images(products, tile, each).try_for_each(|(planes, pixels)| {
                        let image = sums.part(pixels, 0..len);
                        transforms.to_integers(axes, planes, width, GemmEpilogue::NONE, image)
                    })?;
                    let requantize = |codes| Requantize::select(cpu).to_bytes(sums.as_ref(), codes);
                    Ok(codes.map_or(Ok(()), requantize)?)
                })?;
            } else {
                let products = self.multiply::<f32, f32>(planes, part, products)?;
                output.write_real(columns, &mut |epilogue, mut sums| {
                    Ok(images(products, tile, each).try_for_each(|(planes, pixels)| {
                        let (epilogue, image) =
                            (epilogue.of_rows(pixels.clone()), sums.part(pixels, 0..len));
                        transforms.to_floats(axes, planes, width, epilogue, image)
                    })?)
                })?;
            }
        }
        Ok(())
    }
}
