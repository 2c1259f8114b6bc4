//! The output stages of integer products.

use anyhow::{Context, Result, ensure};
use windrow_core::{DataType, Quantization, Scheduler, TensorView};
use windrow_kernels::{Codes, Matrix, MatrixMut, Requantize, Requantized, ScaledSums};

use crate::bounded::Bounded;
use crate::case::{Arithmetic, Fixture, Mode, Work};
use crate::dataset::{around_vectors, point, vary};
use crate::env::Env;
use crate::memory::Guarded;
use crate::registry::Registry;
use crate::tensors::{Array, Kind, Stored, Strides};

#[derive(Debug, Default)]
struct Params {
    kind: Kind,
    rows: usize,
    columns: usize,
    addend: bool,
}

const ZERO_POINT: i16 = 9;
const MATRIX: &str = "it is no matrix";

pub(super) fn codes_of(view: TensorView<'_>) -> Result<Codes<'_>> {
    let bytes = view.reinterpret(DataType::U8, Quantization::None)?.as_matrix().context(MATRIX)?;
    let (signed, zero_point) =
        (view.data_type() == DataType::I8, view.quantization().of_channel(0).1);
    Ok(Codes::new(bytes, signed, zero_point as u8))
}

pub(crate) fn register(registry: &mut Registry) {
    registry.kernels(Requantize::VARIANTS, Stage::set_up, |cases| {
        let kinds =
            vary!(kind in [Kind::F32, Kind::Qu8, Kind::Qi8]) * vary!(addend in [false, true]);
        cases.precommit(
            "length",
            kinds * point!(rows = 3) * vary!(columns in around_vectors().chain([24])),
        );
        cases.check("extremes", |kernel, _| {
            let sums = Matrix::from_row(&[i32::MIN, -40_000, -3, -1, 1, 3, 40_000, i32::MAX]);
            for (scale, expected) in [
                (0.5, [-100, -100, 7, 9, 9, 11, 100, 100]),
                (f32::MAX, [-100, -100, -100, -100, 100, 100, 100, 100]),
            ] {
                let (mut codes, terms) = ([0; 8], [&[scale; 8][..], &[0.0; 8]]);
                let output = MatrixMut::from_row(&mut codes);
                kernel.to_bytes(sums, Requantized::new(output, terms, ZERO_POINT, [-100, 100])?)?;
                ensure!(codes.map(u8::cast_signed) == expected, "found {codes:?} at {scale}");
            }
            Ok(())
        });
        cases.benchmark(
            Mode::Precommit,
            "speed",
            point!(kind = Kind::Qu8, rows = 96) * vary!(columns in [24, 64]),
        );
    });
}

struct Stage {
    kernel: Requantize,
    sums: Guarded<i32>,
    scales: Guarded<f32>,
    bias: Guarded<f32>,
    /// Floats for floats, and codes for codes.
    addend: Option<Stored>,
    /// Narrower than the type's.
    range: Option<[i16; 2]>,
    output: Stored,
}

impl Stage {
    fn set_up(kernel: Requantize, params: &Params, env: &mut Env) -> Result<Self> {
        let &Params { kind, rows, columns, addend } = params;
        let sums: Vec<_> =
            (0..rows * columns).map(|_| env.random.i32(..) >> env.random.u32(0..9)).collect();
        let (scales, bias) = (env.uniform(columns, 1e-5), env.uniform(columns, 50.0));
        let addend =
            addend.then(|| Stored::random(env, kind, &[rows, columns], Strides::NchwPart, 50.0));
        let output = Stored::stale(env, kind, &[rows, columns], Strides::Nchw, 1.0)?;
        Ok(Self {
            kernel,
            sums: env.buffer(&sums)?,
            scales: env.buffer(&scales)?,
            bias: env.buffer(&bias)?,
            addend: addend.transpose()?,
            range: kind.is_quantized().then_some(if kind == Kind::Qu8 {
                [2, 255]
            } else {
                [-128, 100]
            }),
            output: if kind.is_quantized() {
                output.quantized(1.0, ZERO_POINT.into())
            } else {
                output
            },
        })
    }
}

impl Fixture for Stage {
    fn run(&mut self, _: &dyn Scheduler) -> Result<()> {
        let sums = Matrix::new(&self.sums, self.sums.len() / self.bias.len(), self.bias.len())?;
        let (addend, mut output) = (self.addend.as_ref().map(Stored::view), self.output.view_mut());
        let Some(range) = self.range else {
            let mut values = ScaledSums::new(sums, &self.scales, &self.bias)?;
            if let Some(addend) = addend {
                values = values.plus(addend.as_matrix().context(MATRIX)?)?;
            }
            return Ok(self.kernel.to_floats(values, output.as_matrix_mut().context(MATRIX)?)?);
        };
        let mut bytes = output.reinterpret(DataType::U8, Quantization::None)?;
        let terms = [&self.scales[..], &self.bias];
        let mut codes =
            Requantized::new(bytes.as_matrix_mut().context(MATRIX)?, terms, ZERO_POINT, range)?;
        if let Some(addend) = addend {
            codes = codes.plus(codes_of(addend)?, addend.quantization().of_channel(0).0)?;
        }
        Ok(self.kernel.to_bytes(sums, codes)?)
    }

    fn check(&mut self, _: &mut Env) -> Result<()> {
        let addend = self.addend.as_ref().map(|addend| addend.array().values);
        self.output.expect_close(&Array::from_fn(self.output.info().shape(), |index| {
            let (column, at) = (index[1], index[0] * self.bias.len() + index[1]);
            let value = Bounded::exact(self.sums[at]).rounded(1.0)
                * Bounded::exact(self.scales[column])
                + Bounded::exact(self.bias[column])
                + Bounded::exact(addend.as_ref().map_or(0.0, |addend| addend[at])).rounded(1.0);
            match self.range.map(|range| range.map(|code| f64::from(code - ZERO_POINT))) {
                Some([min, max]) => value.clamped(min, max),
                None => value,
            }
        }))
    }

    fn work(&self) -> Work {
        Work::new(
            Arithmetic::F32,
            6 * self.sums.len(),
            4 * self.sums.len() + self.output.bytes().len(),
        )
    }
}
