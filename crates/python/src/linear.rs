//! Products with quantised weights.
//!
//! Packed weights depend on the processor, and may not be stored. So Python keeps *codes*: a row of
//! bytes for each channel, which has GGUF's blocks, or else the channel's codes and then its scale.

use pyo3::prelude::*;
use windrow::core::{DataType, MatrixMut, Tiling, WeightFormat, Weights};
use windrow::kernels::{Quantize, check};
use windrow::nn::{self, Epilogue, LinearPart, LinearSpec};
use windrow::runtime::{Context, WeightArena};

use crate::argument::choose;
use crate::array::{Input, Output};
use crate::error::{Error, Result};
use crate::process::{compute, compute_in, context};

/// How the codes of one channel are laid out.
#[derive(Clone, Copy)]
struct Row {
    format: WeightFormat,
    depth: usize,
}

impl Row {
    fn new(format: &str, depth: usize) -> Result<Self> {
        use WeightFormat::{Int4Channel, Q4_0, Q8_0};
        let formats = [("int4", Q4_0), ("int4-channel", Int4Channel), ("int8", Q8_0)];
        let row = Self { format: choose("quantize", format, &formats)?, depth };
        nn::Linear::validate(&row.layer(1))?;
        Ok(row)
    }

    fn layer(self, channels: usize) -> LinearSpec {
        LinearSpec::new(self.depth, vec![LinearPart::new(channels, self.format)])
    }

    fn scale_at(self) -> usize {
        self.format.row_bytes(self.depth)
    }

    fn size(self) -> usize {
        self.scale_at() + if self.format.is_per_channel() { size_of::<f32>() } else { 0 }
    }

    fn scales(self, codes: &[u8]) -> Vec<f32> {
        let scales =
            codes.chunks_exact(self.size()).flat_map(|row| row[self.scale_at()..].first_chunk());
        scales.map(|&bytes| f32::from_le_bytes(bytes)).collect()
    }

    fn weights<'a>(self, codes: &'a [u8], scales: &'a [f32]) -> Result<Weights<'a>> {
        check::multiple_of("the size of the codes", codes.len(), self.size())?;
        let weights = Weights::new(self.format, codes.len() / self.size(), self.depth, codes)?;
        let weights = weights.with_stride(self.size())?;
        Ok(if self.format.is_per_channel() { weights.with_scales(scales)? } else { weights })
    }
}

/// Calls `run` with the rows along the last axis of `input`, which is copied only if it must be.
fn with_rows<T>(
    input: &Input<'_>,
    run: impl FnOnce(windrow::core::Matrix<'_, f32>) -> Result<T>,
) -> Result<T> {
    let info = input.info();
    let Some(batch_axes) = info.rank().checked_sub(1) else {
        return Err(Error::value("the input is a scalar, but must have an axis"));
    };
    match input.view()?.merged(batch_axes) {
        Some(rows) => run(rows),
        None => with_rows(&input.dense(Some(DataType::F32))?, run),
    }
}

#[pyfunction]
pub(crate) fn quantize<'py>(
    weight: &Bound<'py, PyAny>,
    format: &str,
    threads: Option<usize>,
) -> Result<Bound<'py, PyAny>> {
    let (py, context) = (weight.py(), context(weight.py(), threads)?);
    with_rows(&Input::new(weight, None)?, |weight| {
        let (row, kernel) = (Row::new(format, weight.columns())?, Quantize::select(context.cpu()));
        let mut codes = Output::new(py, DataType::U8, &[weight.rows(), row.size()])?;
        let all = MatrixMut::new(codes.bytes(), weight.rows(), row.size())?;
        let importance = vec![1.0; row.depth];
        compute(py, || {
            Tiling::new(16, row.size()).run(context.scheduler(), all, |mut tile| {
                for (at, channel) in tile.rows.enumerate() {
                    let codes = tile.output.row(at);
                    codes.fill(0);
                    let (codes, end) = codes.split_at_mut(row.scale_at());
                    let scale = kernel.run(row.format, weight.row(channel), &importance, codes)?;
                    end.copy_from_slice(&scale.to_le_bytes()[..end.len()]);
                }
                Ok(())
            })
        })?;
        Ok(codes.finish())
    })
}

#[pyfunction]
pub(crate) fn dequantize<'py>(
    codes: &Bound<'py, PyAny>,
    format: &str,
    depth: usize,
) -> Result<Bound<'py, PyAny>> {
    let (py, row, codes) = (codes.py(), Row::new(format, depth)?, Input::new(codes, None)?);
    let scales = row.scales(codes.bytes());
    let weights = row.weights(codes.bytes(), &scales)?;
    let mut output = Output::new(py, DataType::F32, &[weights.channels(), depth])?;
    let mut view = output.view()?;
    let mut rows = view.as_slice_mut().unwrap_or_default().chunks_exact_mut(depth).enumerate();
    compute(py, || rows.try_for_each(|(channel, values)| weights.dequantize(channel, values)))?;
    Ok(output.finish())
}

#[pyclass(frozen, module = "windrow._native")]
pub(crate) struct Linear {
    layer: nn::Linear,
    context: Context,
}

#[pymethods]
impl Linear {
    #[new]
    fn new(
        codes: &Bound<'_, PyAny>,
        format: &str,
        depth: usize,
        bias: Option<Vec<f32>>,
        precise: bool,
        threads: Option<usize>,
    ) -> Result<Self> {
        let (py, row, codes) = (codes.py(), Row::new(format, depth)?, Input::new(codes, None)?);
        let (scales, context) = (row.scales(codes.bytes()), context(py, threads)?);
        let weights = row.weights(codes.bytes(), &scales)?;
        let weights = bias.as_ref().map_or(Ok(weights), |bias| weights.with_bias(bias))?;
        let mut spec = row.layer(weights.channels());
        spec.precise_input = precise;
        let plan = nn::Linear::configure(context.cpu(), &spec)?;
        let layer = compute(py, || {
            plan.prepare(&[weights], None, &WeightArena::new(&context), context.scheduler())
        })?;
        Ok(Self { layer, context })
    }

    fn run<'py>(&self, input: &Bound<'py, PyAny>) -> Result<Bound<'py, PyAny>> {
        let (py, input, Self { layer, context }) = (input.py(), Input::new(input, None)?, self);
        with_rows(&input, |rows| {
            let (mut shape, columns) = (*input.info().shape(), layer.outputs());
            shape[input.info().rank() - 1] = columns;
            let mut output = Output::new(py, DataType::F32, &shape)?;
            let mut view = output.view()?;
            let sums =
                MatrixMut::new(view.as_slice_mut().unwrap_or_default(), rows.rows(), columns)?;
            compute_in(py, layer.workspace_size(rows.rows()), |workspace| {
                layer.run(rows, sums, Epilogue::NONE, workspace, context.scheduler())
            })?;
            Ok(output.finish())
        })
    }
}
