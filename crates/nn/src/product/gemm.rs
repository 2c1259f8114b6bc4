//! Indirect GEMM: each pixel is a row of a matrix product, gathered from the patch by offsets.

use std::ops::Range;

use bytemuck::cast_slice;
use windrow_core::{
    Cpu, Element, Error, Matrix, MatrixMut, PerAxis, TensorInfo, TensorViewMut, Window, Workspace,
};
use windrow_kernels::{Gemm, GemmElement, GemmEpilogue, GemmFormat, GemmRows};

use super::finish::flatten;
use super::numbers::{rate, row_type};
use super::patch::Patch;
use super::tiles::{CACHE, with_weights};
use super::weights::Blocks;
use super::{Algorithm, Extent, Filter, Job, Limits, Numbers, Output, Source, buffers, volume};
use crate::convolution::Method;
use crate::operator::Machine;
use crate::transfer;

/// Columns are finished in blocks, which are whole cache lines of bytes.
const LINE: usize = 64;
const WIDEST_BLOCK: usize = 4 * LINE;
const NEAREST_CACHE: usize = 32 << 10;
/// The bytes by which a padded tap can reach past the patch.
const SPARE: usize = 8;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Indirect {
    filter: Filter,
    kernel: Gemm,
    /// The kernel's taps along D, H and W. Neighbours along W are one, which makes rows longer.
    taps: [usize; 3],
    /// The values in each, and with zeros up to the kernel's step.
    tap_len: usize,
    padded_len: usize,
}

/// Calls a function that is generic over the type of a kernel's rows.
macro_rules! for_rows {
    ($format:expr, $function:ident $arguments:tt) => {
        match $format {
            GemmFormat::I16 => $function::<i16> $arguments,
            GemmFormat::U8 => $function::<u8> $arguments,
            GemmFormat::I8 => $function::<i8> $arguments,
            _ => $function::<f32> $arguments,
        }
    };
}

impl Indirect {
    pub(crate) fn new(cpu: Cpu, filter: Filter, numbers: Numbers) -> Self {
        let (kernel, mut taps, along) =
            (numbers.kernel(cpu, filter.depth()), filter.taps, filter.sliding[2]);
        let adjacent = along.dilation == 1 && along.stride <= taps[2];
        let joined = if adjacent { std::mem::replace(&mut taps[2], 1) } else { 1 };
        let tap_len = joined.saturating_mul(filter.inputs);
        let padded_len = tap_len.div_ceil(kernel.k_step()).saturating_mul(kernel.k_step());
        Self { filter, kernel, taps, tap_len, padded_len }
    }

    fn depth(&self) -> usize {
        volume(self.taps).saturating_mul(self.padded_len)
    }

    fn element_size(&self) -> usize {
        self.kernel.format().element_size()
    }

    /// Rows of bytes keep their zero point. Its products are cancelled with each column's sum,
    /// which follows the block's panels.
    fn has_column_sums(&self) -> bool {
        self.element_size() == 1
    }

    /// Shallow layers spend much of their time on starting rows, so they get longer ones.
    fn block_width(&self) -> usize {
        let fitting = NEAREST_CACHE / volume([self.depth().max(1), self.element_size(), LINE]);
        (fitting * LINE).clamp(LINE, WIDEST_BLOCK)
    }

    fn blocks(&self) -> Blocks {
        let Filter { groups, outputs, .. } = self.filter;
        let width = outputs.clamp(1, self.block_width()).next_multiple_of(self.kernel.n_step());
        let sums = if self.has_column_sums() { 4 * self.block_width() } else { 0 };
        let size = self.kernel.packed_rhs_size(self.depth(), width).saturating_add(sums);
        Blocks { groups, outputs, width, size }
    }

    fn survey_size(&self, tile: Extent) -> usize {
        self.kernel.survey_size(tile.pixels(), volume(self.taps), self.padded_len)
    }

    fn packing_scratch(&self) -> usize {
        buffers([volume([self.depth(), self.blocks().width, self.element_size()]), self.depth()])
    }

    fn pack_block<T: GemmElement + Element>(
        &self,
        cpu: Cpu,
        weights: &Source<'_>,
        (group, outputs): (usize, Range<usize>),
        block: &mut [u8],
        scratch: &mut Workspace<'_>,
    ) -> Result<(), Error> {
        let (depth, width) = (self.depth(), outputs.len());
        let source = weights.elements.select(0, group)?.narrow(0, outputs.clone())?;
        let is_single = self.filter.taps == [1; 3];
        // Only symmetric weights get a kernel for bytes, so those that are `i8` have no zero point.
        if is_single && source.data_type() == T::DATA_TYPE {
            if let Some(columns) = flatten::<T>(source) {
                return Ok(self.kernel.pack_rhs_transposed(columns, block)?);
            } else if let Some(rows) = flatten::<T>(source.move_axis(0, 4)?) {
                return Ok(self.kernel.pack_rhs(rows, block)?);
            }
        }
        let values = scratch.take::<T>(depth * width)?;
        if self.padded_len > self.tap_len {
            bytemuck::fill_zeroes(values);
        }
        // A copy is fastest if it keeps the order.
        let by_depth = is_single && source.strides()[0] == 1;
        let joined = self.taps[2] < self.filter.taps[2];
        let strides = match by_depth {
            true => [1, 0, 0, 0, width],
            false => {
                let line = self.taps[2] * self.padded_len;
                [
                    depth,
                    self.taps[1] * line,
                    line,
                    if joined { self.filter.inputs } else { self.padded_len },
                    1,
                ]
            }
        };
        let info = TensorInfo::new(T::DATA_TYPE, *source.shape())
            .with_strides(&strides.map(|it| it as isize))?;
        weights.copy(cpu, (group, outputs), self.is_exact(), TensorViewMut::new(values, info)?)?;
        Ok(match by_depth {
            true => self.kernel.pack_rhs(Matrix::new(values, depth, width)?, block),
            false => self.kernel.pack_rhs_transposed(Matrix::new(values, width, depth)?, block),
        }?)
    }

    fn sum_columns(
        &self,
        width: usize,
        block: &mut [u8],
        mut scratch: Workspace<'_>,
    ) -> Result<(), Error> {
        let (panels, tail) = block.split_at_mut(block.len() - 4 * self.block_width());
        let (ones, mut sums) = (scratch.take::<u8>(self.depth())?, [0i32; WIDEST_BLOCK]);
        ones.fill(1);
        let row = match self.kernel.format() {
            GemmFormat::U8 => GemmRows::of(Matrix::from_row(&*ones)),
            _ => GemmRows::of(Matrix::<i8>::from_row(cast_slice(ones))),
        };
        self.kernel.run(
            row,
            panels,
            GemmEpilogue::NONE,
            MatrixMut::from_row(&mut sums[..width]),
        )?;
        tail.copy_from_slice(cast_slice(&sums[..self.block_width()]));
        Ok(())
    }
}

/// The tile's rows: where they are if the kernel can read them there, or else in a patch.
fn rows<'a, T: GemmElement + Element>(
    gemm: &Indirect,
    Job { cpu, window, input, scratch, .. }: &mut Job<'a>,
    model: &TensorInfo<'_>,
) -> Result<GemmRows<'a>, Error> {
    let (filter, tile) = (&gemm.filter, Extent::of_window(window));
    let fits = filter.is_pointwise() && gemm.tap_len == gemm.padded_len;
    if fits && transfer::same_meaning(input, model) {
        let own = input.part(&Window::new(PerAxis::try_from(&window.axes()[..4])?));
        if let Some(matrix) = own.ok().and_then(flatten::<T>) {
            return Ok(GemmRows::of(matrix));
        }
    }
    let patch = Patch::new(filter, tile).at(window);
    let values = cast_slice::<_, T>(patch.load(*cpu, *input, model, SPARE, scratch)?);
    let starts = patch.starts(filter.inputs, scratch)?;
    let taps = patch.taps(gemm.taps, [1, filter.inputs], scratch)?;
    Ok(GemmRows::gathered(values, starts, taps, gemm.padded_len)?)
}

impl Algorithm for Indirect {
    fn method(&self) -> Method {
        Method::Gemm
    }

    fn filter(&self) -> &Filter {
        &self.filter
    }

    fn is_exact(&self) -> bool {
        self.kernel.format() != GemmFormat::F32
    }

    fn recipe(&self) -> String {
        format!("{} in taps of {}", self.kernel.name(), self.padded_len)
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
        self.blocks().pack(packed, self.packing_scratch(), machine, &|part, block, mut scratch| {
            let width = part.1.len();
            match self.element_size() {
                4 => self.pack_block::<f32>(cpu, &weights, part, block, &mut scratch),
                2 => self.pack_block::<i16>(cpu, &weights, part, block, &mut scratch),
                _ => {
                    self.pack_block::<i8>(cpu, &weights, part, block, &mut scratch)?;
                    self.sum_columns(width, block, scratch)
                }
            }
        })
    }

    fn limits(&self) -> Limits {
        let Filter { inputs, outputs, .. } = self.filter;
        let pixel = volume([self.filter.spread(), inputs, self.element_size()]);
        // With fewer rows, weights would be used more slowly than memory can deliver them.
        let sums = 4 * outputs.min(self.block_width()).min(2 * LINE);
        // Weights that stay in the nearest cache meet a pixel once or twice, so it need not stay.
        let room = if self.packed_size() <= NEAREST_CACHE { 2 * CACHE } else { CACHE };
        let pixels = (room / pixel.saturating_add(sums + 8)).max(96);
        // Any even number of rows makes whole strips.
        let step = if self.filter.is_pointwise() { 2 } else { 1 };
        Limits {
            grain: Extent([1, 1, 1, step, 1, self.kernel.n_step()]),
            pixel_grains: pixels / Gemm::M_STEP * Gemm::M_STEP / step,
            channels: [1, usize::MAX],
            block: self.block_width(),
        }
    }

    fn cycles(&self, tile: Extent) -> f32 {
        let (rows, lanes) = (tile.pixels().max(4) as f32, self.kernel.n_step().min(32) / 2);
        let (depth, size) = (self.depth() as f32, self.element_size() as f32);
        let columns = tile.columns().div_ceil(lanes) as f32 * lanes as f32;
        let overhead = (12 + 2 * volume(self.taps).min(1 << 20)) * self.kernel.k_step();
        let arithmetic = rows * columns * (depth + overhead as f32) / rate(&self.kernel);
        let patch = Patch::new(&self.filter, tile).pixels() as f32
            * (self.filter.inputs as f32 * size + 16.0);
        with_weights(arithmetic, depth * columns * size, self.packed_size()) + patch / 12.0
    }

    fn scratch_size(&self, tile: Extent) -> usize {
        let patch = volume([
            Patch::new(&self.filter, tile).pixels(),
            self.filter.inputs,
            self.element_size(),
        ]);
        let offsets = |count| volume([count, size_of::<usize>()]);
        buffers([
            patch.saturating_add(SPARE),
            offsets(tile.pixels()),
            offsets(volume(self.taps)),
            self.survey_size(tile),
        ])
    }

    fn compute(&self, mut job: Job<'_>, mut output: Output<'_>) -> Result<(), Error> {
        let (kernel, model) = (&self.kernel, row_type(self.kernel.format(), &job.input));
        let rows = for_rows!(kernel.format(), rows(self, &mut job, &model))?;
        let findings = self.survey_size(Extent::of_window(job.window));
        let zero_point = model.quantization().of_channel(0).1;
        let rows = kernel.survey(rows, zero_point as u8, job.scratch.take(findings)?)?;
        let (blocks, width) = (self.blocks(), job.window.range(5).len());
        if !self.is_exact() && width > blocks.width && output.is_direct() {
            // Blocks of floats are nothing but panels, so one call can run through them all.
            let group = &job.packed[job.window.range(4).start * blocks.group_size()..];
            let panels = &group[kernel.packed_rhs_size(self.depth(), job.window.range(5).start)..];
            return output.write_real(0..width, &mut |epilogue, sums| {
                Ok(kernel.run(rows, panels, epilogue, sums)?)
            });
        }
        for (columns, first, block) in blocks.of_tile(job.packed, job.window) {
            let panels = &block[kernel.packed_rhs_size(self.depth(), first)..];
            if !self.is_exact() {
                output.write_real(columns, &mut |epilogue, sums| {
                    Ok(kernel.run(rows, panels, epilogue, sums)?)
                })?;
                continue;
            }
            let (mut excess, mut epilogue) = ([0i32; WIDEST_BLOCK], GemmEpilogue::NONE);
            if self.has_column_sums() {
                let sums = block[blocks.size - 4 * self.block_width()..blocks.size].as_chunks().0;
                for (excess, &sum) in excess.iter_mut().zip(&sums[first..]) {
                    *excess =
                        i32::from_ne_bytes(sum).wrapping_mul(i32::from(rows.centre()) - zero_point);
                }
                epilogue = epilogue.biased(&excess[..columns.len()]);
            }
            output.write_exact(columns, &mut |sums, codes| {
                Ok(match codes {
                    Some(codes) => kernel.run_requantized(rows, panels, epilogue, sums, codes),
                    None => kernel.run(rows, panels, epilogue, sums),
                }?)
            })?;
        }
        Ok(())
    }
}
