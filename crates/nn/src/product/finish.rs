//! Takes sums to the output: scales, bias, residual, activation, and the output's type and strides.

use std::borrow::Cow;
use std::ops::Range;

use windrow_core::{
    Cpu, DataType, Element, Error, Matrix, MatrixMut, Quantization, TensorInfo, TensorView,
    TensorViewMut, Workspace,
};
use windrow_kernels::{
    Activate, Activation, Codes, GemmEpilogue, Requantize, Requantized, ScaledSums,
};

use super::{buffers, volume};
use crate::transfer::{self, is_bytes, matrix};

/// What belongs to each channel of the output. A list that is too short repeats.
#[derive(Clone, Debug, Default)]
pub(crate) struct Channels<'a> {
    /// The weights' scales.
    pub(crate) scales: Cow<'a, [f32]>,
    pub(crate) bias: Bias,
}

#[derive(Clone, Debug, Default)]
pub(crate) enum Bias {
    #[default]
    None,
    Real(Vec<f32>),
    /// In the units of the sums.
    Sums(Vec<i32>),
}

impl Channels<'static> {
    pub(crate) fn keep(
        cpu: Cpu,
        weights: &TensorInfo<'_>,
        bias: Option<&TensorView<'_>>,
    ) -> Result<Self, Error> {
        let scales = match weights.quantization() {
            Quantization::PerChannel { scales, .. } => scales.to_vec(),
            meaning => vec![meaning.of_channel(0).0],
        };
        let bias = match bias {
            Some(bias) if bias.is_quantized() || bias.data_type().is_float() => {
                Bias::Real(transfer::to_vec(cpu, *bias)?)
            }
            Some(bias) => Bias::Sums(transfer::to_vec(cpu, *bias)?),
            None => Bias::None,
        };
        Ok(Self { scales: scales.into(), bias })
    }
}

/// Makes the output `activation(alpha × (sum + bias) + beta × residual)`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Finish<'a> {
    pub(crate) channels: &'a Channels<'a>,
    pub(crate) alpha: f32,
    pub(crate) beta: f32,
    pub(crate) activation: Activation,
}

impl<'a> Finish<'a> {
    pub(crate) fn new(channels: &'a Channels<'a>, activation: Activation) -> Self {
        Self { channels, alpha: 1.0, beta: 1.0, activation }
    }
}

/// Where the sums of one tile go. To an algorithm it is a matrix, with a row for each pixel.
pub(crate) struct Output<'a> {
    pub(super) cpu: Cpu,
    pub(super) finish: &'a Finish<'a>,
    pub(super) input_scale: f32,
    /// Of all groups.
    pub(super) first_channel: usize,
    /// `[N, D, H, W, columns]`, like the residual.
    pub(super) tile: TensorViewMut<'a>,
    pub(super) residual: Option<TensorView<'a>>,
    pub(super) scratch: Workspace<'a>,
}

type Outcome = Result<(), Error>;
type Exact<'a> = &'a mut dyn FnMut(MatrixMut<'_, i32>, Option<Requantized<'_>>) -> Outcome;

impl Output<'_> {
    /// For sums, a residual and results of `columns`, and for their scales and bias.
    pub(super) fn scratch_size(pixels: usize, columns: usize) -> usize {
        let [matrix, row] = [volume([pixels, columns, 4]), volume([columns, 4])];
        buffers([matrix, matrix, matrix, row, row])
    }

    /// Whether an epilogue does all that real sums need, so that any number of columns can go at once.
    pub(super) fn is_direct(&self) -> bool {
        let Finish { beta, activation, channels, .. } = *self.finish;
        let is_matrix = |view| flatten::<f32>(view).is_some();
        activation.bounds().is_some()
            && !matches!(channels.bias, Bias::Sums(_))
            && self.residual.is_none_or(|residual| beta == 1.0 && is_matrix(residual))
            && is_matrix(self.tile.as_view())
    }

    /// Has `compute` write some `columns` of real sums, through an epilogue.
    pub(crate) fn write_real(
        &mut self,
        columns: Range<usize>,
        compute: &mut dyn FnMut(GemmEpilogue<'_, f32>, MatrixMut<'_, f32>) -> Outcome,
    ) -> Outcome {
        let (mut block, target) = self.block(columns)?;
        let (cpu, Finish { alpha, beta, activation, channels }) = (block.cpu, *block.finish);
        let (min, max) = activation.bounds().unwrap_or((f32::NEG_INFINITY, f32::INFINITY));
        let mut epilogue = GemmEpilogue::NONE.scaled(alpha).clamped(min, max);
        match &channels.bias {
            Bias::None => {}
            Bias::Real(bias) => epilogue = epilogue.biased(&bias[block.channels.clone()]),
            Bias::Sums(_) => epilogue = epilogue.biased(block.terms(1.0)?[1]),
        }
        let staged = if matrix::is_one::<f32>(&target, 4) { 0 } else { target.elements() };
        let (residual, staging) = (block.residual, block.scratch.take(staged)?);
        matrix::write(cpu, target, 4, staging, |mut sums| {
            match residual.map(|view| (view, flatten(view).filter(|_| beta == 1.0))) {
                Some((_, Some(matrix))) => epilogue = epilogue.plus(matrix),
                Some((view, None)) => {
                    epilogue = epilogue.plus(scaled(cpu, view, beta, &mut block.scratch)?)
                }
                None => {}
            }
            compute(epilogue, sums.reborrow())?;
            activate(cpu, activation.bounds().map_or(activation, |_| Activation::Identity), sums);
            Ok(())
        })
    }

    /// Has `compute` write some `columns` of sums of products of codes less their zero points: to
    /// the codes that it is given, or if there are none, as they are.
    pub(crate) fn write_exact(&mut self, columns: Range<usize>, compute: Exact<'_>) -> Outcome {
        let (mut block, target) = self.block(columns)?;
        if target.data_type() == DataType::I32 {
            return block.write_raw(target, compute);
        }
        let (height, width) = (target.elements() / block.channels.len(), block.channels.len());
        let mut sums = MatrixMut::new(block.scratch.take(height * width)?, height, width)?;
        let (cpu, Finish { alpha, beta, activation, .. }) = (block.cpu, *block.finish);
        if let (Some(bounds), true) = (activation.bounds(), is_bytes(&target))
            && block.residual.is_none_or(|residual| is_bytes(&residual))
        {
            return block.write_codes(sums, bounds, target, compute);
        }

        compute(sums.reborrow(), None)?;
        let [scales, bias] = block.terms(alpha)?;
        let mut values = ScaledSums::new(sums.as_ref(), scales, bias)?;
        if let Some(residual) = block.residual {
            values = values.plus(scaled(cpu, residual, beta, &mut block.scratch)?)?;
        }
        matrix::write(cpu, target, 4, block.scratch.take(height * width)?, |mut results| {
            Requantize::select(cpu).to_floats(values, results.reborrow())?;
            activate(cpu, activation, results);
            Ok(())
        })
    }

    fn block(&mut self, columns: Range<usize>) -> Result<(Block<'_>, TensorViewMut<'_>), Error> {
        let block = Block {
            cpu: self.cpu,
            finish: self.finish,
            input_scale: self.input_scale,
            channels: self.first_channel + columns.start..self.first_channel + columns.end,
            residual: self.residual.map(|it| it.narrow(4, columns.clone())).transpose()?,
            scratch: self.scratch.reborrow(),
        };
        Ok((block, self.tile.reborrow().narrow(4, columns)?))
    }
}

/// Some columns of a tile.
struct Block<'a> {
    cpu: Cpu,
    finish: &'a Finish<'a>,
    input_scale: f32,
    channels: Range<usize>,
    residual: Option<TensorView<'a>>,
    scratch: Workspace<'a>,
}

impl<'a> Block<'a> {
    /// The value of each column's unit of sums, and of its bias, both times `factor`.
    fn terms(&mut self, factor: f32) -> Result<[&'a [f32]; 2], Error> {
        let (Channels { scales: own, bias: all }, channels) =
            (self.finish.channels, self.channels.clone());
        let scales = self.scratch.take::<f32>(channels.len())?;
        let (bias, unit) = (self.scratch.take::<f32>(channels.len())?, factor * self.input_scale);
        match (&**own, own.get(channels.clone())) {
            (&[scale], _) => scales.fill(unit * scale),
            (_, Some(own)) => fill(scales, own.iter().map(|scale| unit * scale)),
            _ => fill(scales, channels.clone().map(|channel| unit * own[channel % own.len()])),
        }
        match all {
            Bias::None => bias.fill(0.0),
            Bias::Real(all) => fill(bias, all[channels].iter().map(|real| factor * real)),
            Bias::Sums(all) => {
                fill(
                    bias,
                    all[channels].iter().zip(&*scales).map(|(&sum, unit)| sum as f32 * unit),
                );
            }
        }
        Ok([scales, bias])
    }

    fn write_codes(
        mut self,
        sums: MatrixMut<'_, i32>,
        (min, max): (f32, f32),
        target: TensorViewMut<'_>,
        compute: Exact<'_>,
    ) -> Outcome {
        let ((scale, zero_point), len) = (target.quantization().of_channel(0), target.elements());
        let least = if target.data_type() == DataType::I8 { -128.0 } else { 0.0 };
        let code = |real: f32| (real / scale).round_ties_even() + zero_point as f32;
        let range = [min, max].map(|real| code(real).clamp(least, least + 255.0) as i16);
        let terms = self.terms(self.finish.alpha / scale)?;
        let residual = match self.residual {
            Some(view) => {
                let bytes = view.reinterpret(DataType::U8, Quantization::None)?;
                let bytes = matrix::read(self.cpu, bytes, 4, self.scratch.take(len)?)?;
                Some((as_codes(bytes, &view), view.quantization().of_channel(0).0))
            }
            None => None,
        };
        let bytes = target.reinterpret(DataType::U8, Quantization::None)?;
        matrix::write(self.cpu, bytes, 4, self.scratch.take(len)?, |bytes| {
            let mut codes = Requantized::new(bytes, terms, zero_point as i16, range)?;
            if let Some((residual, own)) = residual {
                codes = codes.plus(residual, own * self.finish.beta / scale)?;
            }
            compute(sums, Some(codes))
        })
    }

    fn write_raw(mut self, target: TensorViewMut<'_>, compute: Exact<'_>) -> Outcome {
        let staging = self.scratch.take::<i32>(target.elements())?;
        matrix::write(self.cpu, target, 4, staging, |mut sums| {
            compute(sums.reborrow(), None)?;
            let Bias::Sums(bias) = &self.finish.channels.bias else { return Ok(()) };
            for row in 0..sums.rows() {
                let pairs = sums.row(row).iter_mut().zip(&bias[self.channels.clone()]);
                pairs.for_each(|(sum, bias)| *sum = sum.wrapping_add(*bias));
            }
            Ok(())
        })
    }
}

/// The `bytes` of a tensor like `model`, with its sign and zero point.
pub(super) fn as_codes<'a>(bytes: Matrix<'a, u8>, model: &TensorInfo<'_>) -> Codes<'a> {
    let zero_point = model.quantization().of_channel(0).1;
    Codes::new(bytes, model.data_type() == DataType::I8, zero_point as u8)
}

fn fill(target: &mut [f32], values: impl Iterator<Item = f32>) {
    target.iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
}

fn matrix_shape(info: &TensorInfo<'_>) -> [usize; 2] {
    let [pixels @ .., columns] = &info.shape()[..] else { return [1, 1] };
    [volume(pixels.iter().copied()), *columns]
}

/// A tensor as a matrix whose rows are its last axis, if its type and strides allow.
pub(super) fn flatten<T: Element>(view: TensorView<'_>) -> Option<Matrix<'_, T>> {
    view.merged(view.rank().saturating_sub(1))
}

fn activate(cpu: Cpu, activation: Activation, mut values: MatrixMut<'_, f32>) {
    if activation != Activation::Identity {
        Activate::select(cpu).run_rows(activation, values.reborrow());
    }
}

/// `factor × source` as a matrix in the scratch.
fn scaled<'a>(
    cpu: Cpu,
    source: TensorView<'_>,
    factor: f32,
    scratch: &mut Workspace<'a>,
) -> Result<Matrix<'a, f32>, Error> {
    let (values, [rows, columns]) = (scratch.take(source.elements())?, matrix_shape(&source));
    transfer::copy(cpu, source, TensorViewMut::dense(values, *source.shape())?)?;
    if factor != 1.0 {
        Activate::select(cpu).run(Activation::Linear { scale: factor, offset: 0.0 }, values);
    }
    Ok(Matrix::new(values, rows, columns)?)
}
