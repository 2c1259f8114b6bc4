//! Resamples one or two axes in one trip through memory, a cache-sized band of rows at a time.
//!
//! The tensors are seen as a stack of matrices. A matrix's rows lie along one resized axis. A row
//! holds the pixels along the other, and a pixel all that lies further inside in memory.

use windrow_core::{
    Cpu, DataType, Error, Matrix, MatrixMut, Partition, PerAxis, Quantization, Shape, TensorInfo,
    TensorView, TensorViewMut, Window, Workspace,
};
use windrow_kernels::Resample;

use super::sample::Sample;
use super::sampling::{Sampling, Taps};
use crate::operator::Machine;
use crate::rows::VALUES_PER_TASK;
use crate::transfer;

/// Pixels with fewer channels do not fill a vector, so vectors run across them.
const WIDE_PIXEL: usize = 8;
/// The fewest rows among which the cost of setting up a strip of narrow pixels is shared.
const NARROW_BAND: usize = 8;

pub(super) struct Pass<'a> {
    /// The stack's axes, then that of the rows if there is one, and then those within a row.
    order: PerAxis<usize>,
    /// How many axes are not within a row.
    outer: usize,
    rows: Option<Sampling>,
    columns: Option<Sampling>,
    channels: usize,
    /// The values in a row of the source or of the target, whichever is longer.
    line: usize,
    /// The most rows of the target in one task.
    band: usize,
    /// The type that is computed on.
    working: TensorInfo<'a>,
}

/// The type that `samplings` are applied in, on the way to `target`.
pub(super) fn working_type<'a>(samplings: &[Sampling], target: &TensorInfo<'a>) -> TensorInfo<'a> {
    let copies = samplings.iter().all(Sampling::is_nearest);
    if copies { *target } else { target.with_data_type(DataType::F32) }
}

impl<'a> Pass<'a> {
    /// `samplings` are one or two, in the `order` of the axes in memory.
    pub(super) fn new(
        samplings: &[Sampling],
        mut order: PerAxis<usize>,
        target: &TensorInfo<'a>,
    ) -> Result<Self, Error> {
        let (shape, last) = (target.shape(), samplings[samplings.len() - 1]);
        let place = |axis| order.iter().position(|&it| it == axis).unwrap_or(0);
        let (first_place, last_place) = (place(samplings[0].axis), place(last.axis));
        let channels: usize = order[last_place + 1..].iter().map(|&axis| shape[axis]).product();
        let (rows, columns, outer) = match *samplings {
            [rows, columns] => {
                order[first_place..last_place].rotate_left(1);
                (Some(rows), Some(columns), last_place)
            }
            _ if channels < WIDE_PIXEL => (None, Some(last), last_place),
            _ => (Some(last), None, last_place + 1),
        };
        let line = channels.saturating_mul(columns.map_or(1, |it| it.inputs.max(it.outputs)));
        let height = rows.map_or(order[..outer].last().map_or(1, |&it| shape[it]), |it| it.outputs);
        let least = if channels < WIDE_PIXEL { NARROW_BAND } else { 1 };
        let band = (VALUES_PER_TASK / line).max(least).min(height);
        let working = working_type(samplings, target);
        Ok(Self { order, outer, rows, columns, channels, line, band, working })
    }

    /// The most rows of the source in one task.
    fn source_band(&self) -> usize {
        self.rows.map_or(self.band, |rows| rows.inputs.min(self.band + rows.taps()))
    }

    /// The values in each of a thread's three buffers: source, middle and target.
    fn buffer(&self) -> usize {
        self.source_band().max(self.band).saturating_mul(self.line)
    }

    /// The channels that the table of the columns spells out.
    fn tabulated_channels(&self) -> usize {
        if self.channels < WIDE_PIXEL { self.channels } else { 1 }
    }

    fn partition(&self, shape: &Shape, band: usize) -> Result<Partition, Error> {
        let steps =
            PerAxis::collect((1..=self.outer).map(|at| if at < self.outer { 1 } else { band }))?;
        let buffer = Workspace::size_for::<u8>(
            self.buffer().saturating_mul(self.working.data_type().size()),
        );
        let scratch = buffer.saturating_mul(3).saturating_add(Workspace::size_for::<u32>(band));
        Ok(Partition::new(Window::over(shape, &steps)?).with_scratch(scratch))
    }

    pub(super) fn workspace_size(&self, threads: usize) -> Result<usize, Error> {
        // A run may take fewer rows a task, and so have work for more threads.
        let one = self.partition(self.working.permute(&self.order)?.shape(), self.band)?;
        let rows = self.rows.map_or(0, |it| it.table_size(1));
        let columns = self.columns.map_or(0, |it| it.table_size(self.tabulated_channels()));
        Ok(one
            .workspace_size(1)
            .saturating_mul(threads)
            .saturating_add(rows)
            .saturating_add(columns))
    }

    /// Fills the part of `target` that comes from inside `source`.
    pub(super) fn run(
        &self,
        mut source: TensorView<'_>,
        mut target: TensorViewMut<'_>,
        Machine { cpu, scheduler, mut workspace }: Machine<'_>,
    ) -> Result<(), Error> {
        let mut tables = [None; 2];
        let axes = [(self.rows, 1), (self.columns, self.tabulated_channels())];
        for (table, (sampling, channels)) in tables.iter_mut().zip(axes) {
            let Some(sampling) = sampling else { continue };
            let inside = sampling.inside();
            if inside.is_empty() {
                return Ok(());
            }
            source = source.narrow(sampling.axis, sampling.sources(&inside))?;
            target = target.narrow(sampling.axis, inside.clone())?;
            *table = Some(sampling.tabulate(inside, channels, &mut workspace)?);
        }
        let (source, target) = (source.permute(&self.order)?, target.permute(&self.order)?);
        let [rows, columns] = tables;
        let bands = Bands { pass: self, cpu, kernel: Resample::select(cpu), source, rows, columns };
        let fill = match self.working.data_type().size() {
            1 => Bands::fill::<u8>,
            2 => Bands::fill::<u16>,
            4 => Bands::fill::<f32>,
            _ => Bands::fill::<u64>,
        };
        let partition = self.partition(target.shape(), bands.height())?;
        partition.run(scheduler, workspace, [target], &|task| {
            let [target] = task.outputs;
            fill(&bands, &task.window, target, task.scratch)
        })
    }
}

/// What the tasks of one run share.
struct Bands<'a> {
    pass: &'a Pass<'a>,
    cpu: Cpu,
    kernel: Resample,
    source: TensorView<'a>,
    rows: Option<Taps<'a>>,
    columns: Option<Taps<'a>>,
}

impl Bands<'_> {
    /// The most rows of the target whose sources fit a buffer.
    fn height(&self) -> usize {
        let pass = self.pass;
        let Some((sampling, taps)) = pass.rows.zip(self.rows) else { return pass.band };
        if self.source.shape()[pass.outer - 1] <= pass.source_band() {
            return pass.band;
        }
        let gap = taps.starts.windows(2).map(|it| it[0].abs_diff(it[1])).fold(1, u32::max);
        pass.band.min((pass.source_band() - sampling.taps()) / gap as usize + 1)
    }

    fn fill<T: Sample>(
        &self,
        window: &Window,
        mut target: TensorViewMut<'_>,
        mut scratch: Workspace<'_>,
    ) -> Result<(), Error> {
        let pass = self.pass;
        let (row_axis, mut source) = (pass.outer.wrapping_sub(1), self.source);
        let (band, mut rows) = (window.range(row_axis), None);
        let mut sources = band.clone();
        if let Some((sampling, Taps { starts, weights })) = pass.rows.zip(self.rows) {
            let (all, starts) = (&starts[band.clone()], scratch.take::<u32>(band.len())?);
            let (first, last) =
                all.iter().fold((u32::MAX, 0), |(a, b), &it| (a.min(it), b.max(it)));
            starts.iter_mut().zip(all).for_each(|(start, absolute)| *start = absolute - first);
            sources = first as usize..last as usize + sampling.taps();
            let weights = weights.map(|weights| weights.part(0..weights.rows(), band.clone()));
            rows = Some(Taps { starts, weights });
        }
        for axis in 0..pass.outer {
            let range = if axis == row_axis { sources.clone() } else { window.range(axis) };
            source = source.narrow(axis, range)?;
        }

        let source = self.read(source, sources.len(), scratch.take::<T>(pass.buffer())?)?;
        let (middle, shape) = (scratch.take(pass.buffer())?, *target.shape());
        let flat = [band.len(), shape.elements() / band.len()];
        if self.suits(&target) {
            let mut bits = target.reborrow().reinterpret(T::DATA_TYPE, Quantization::None)?;
            if let Some(matrix) = bits.merged_mut(pass.outer) {
                return self.resample(source, rows, middle, matrix);
            }
        }
        let staged = scratch.take(pass.buffer())?;
        self.resample(source, rows, middle, MatrixMut::new(staged, flat[0], flat[1])?)?;
        let (data_type, meaning) = (pass.working.data_type(), pass.working.quantization());
        transfer::copy(
            self.cpu,
            TensorView::dense(staged, shape)?.reinterpret(data_type, meaning)?,
            target,
        )
    }

    fn suits(&self, info: &TensorInfo<'_>) -> bool {
        let working = self.pass.working;
        info.data_type() == working.data_type() && info.quantization() == working.quantization()
    }

    /// `source` as a matrix of the working type: where it is if it can be, or else in `staged`.
    fn read<'a, T: Sample>(
        &self,
        source: TensorView<'a>,
        rows: usize,
        staged: &'a mut [T],
    ) -> Result<Matrix<'a, T>, Error> {
        let (working, columns) = (self.pass.working, source.elements() / rows);
        if self.suits(&source) {
            let bits = source.reinterpret(T::DATA_TYPE, Quantization::None)?;
            if let Some(matrix) = bits.merged(self.pass.outer) {
                return Ok(matrix);
            }
        }
        let copy = TensorViewMut::dense(staged, *source.shape())?;
        transfer::copy(
            self.cpu,
            source,
            copy.reinterpret(working.data_type(), working.quantization())?,
        )?;
        Ok(Matrix::new(staged, rows, columns)?)
    }

    fn resample<T: Sample>(
        &self,
        source: Matrix<'_, T>,
        rows: Option<Taps<'_>>,
        middle: &mut [T],
        target: MatrixMut<'_, T>,
    ) -> Result<(), Error> {
        let narrow = self.pass.channels < WIDE_PIXEL;
        match (rows, self.columns) {
            // Columns of narrow pixels cost more than rows, so they go where there are fewer rows.
            (Some(rows), Some(columns)) if narrow && source.rows() < target.rows() => {
                let mut middle = MatrixMut::new(middle, source.rows(), target.columns())?;
                self.resample_pixels(source, columns, middle.reborrow())?;
                T::rows(self.kernel, middle.as_ref(), rows, target)
            }
            (Some(rows), Some(columns)) => {
                let mut middle = MatrixMut::new(middle, target.rows(), source.columns())?;
                T::rows(self.kernel, source, rows, middle.reborrow())?;
                self.resample_pixels(middle.as_ref(), columns, target)
            }
            (Some(rows), None) => T::rows(self.kernel, source, rows, target),
            (None, Some(columns)) => self.resample_pixels(source, columns, target),
            (None, None) => Ok(()),
        }
    }

    fn resample_pixels<T: Sample>(
        &self,
        source: Matrix<'_, T>,
        taps: Taps<'_>,
        mut target: MatrixMut<'_, T>,
    ) -> Result<(), Error> {
        let channels = self.pass.channels;
        if channels < WIDE_PIXEL {
            return T::columns(self.kernel, source, taps, channels, target);
        }
        (0..source.rows()).try_for_each(|row| {
            let pixels = Matrix::new(source.row(row), source.columns() / channels, channels)?;
            let resized = MatrixMut::new(target.row(row), taps.starts.len(), channels)?;
            T::rows(self.kernel, pixels, taps, resized)
        })
    }
}
