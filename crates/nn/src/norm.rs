//! RMS and layer normalisation.

use windrow_core::{Cpu, Error, Matrix, MatrixMut, Scheduler};
use windrow_kernels::{LayerNorm, RmsNorm, Stores, check};

use crate::rows::{for_each_row, whole_rows};

/// Normalises vectors of a fixed width. A row may hold several side by side, such as heads.
#[derive(Clone, Debug)]
pub struct Norm {
    kind: Kind,
    gain: Vec<f32>,
    epsilon: f32,
}

#[derive(Clone, Debug)]
enum Kind {
    Rms(RmsNorm),
    Layer(LayerNorm, Vec<f32>),
}

impl Norm {
    /// Checks the width of the vectors, and the number that is added to their variance.
    pub fn validate(width: usize, epsilon: f32) -> Result<(), Error> {
        check::at_least("the width of the norm", width, 1)?;
        if !(0.0..f32::INFINITY).contains(&epsilon) {
            return Err(check::Error::unmet("epsilon", "be finite and not negative").into());
        }
        Ok(())
    }

    /// Configures an RMS norm.
    pub fn rms(cpu: Cpu, gain: Vec<f32>, epsilon: f32) -> Result<Self, Error> {
        Self::validate(gain.len(), epsilon)?;
        Ok(Self { kind: Kind::Rms(RmsNorm::select(cpu)), gain, epsilon })
    }

    /// Configures a layer norm.
    pub fn layer(cpu: Cpu, gain: Vec<f32>, bias: Vec<f32>, epsilon: f32) -> Result<Self, Error> {
        Self::validate(gain.len(), epsilon)?;
        check::exactly("the length of the bias", bias.len(), gain.len())?;
        Ok(Self { kind: Kind::Layer(LayerNorm::select(cpu), bias), gain, epsilon })
    }

    /// Writes the normalised `input` to `output`.
    pub fn run(
        &self,
        input: Matrix<'_, f32>,
        output: MatrixMut<'_, f32>,
        scheduler: &dyn Scheduler,
    ) -> Result<(), Error> {
        check::same_shape(&input, &output)?;
        check::multiple_of("the width of the input", input.columns(), self.gain.len())?;
        let stores = Stores::for_output(input.rows() * input.columns() * size_of::<f32>());
        whole_rows(input.columns()).run(scheduler, output, |tile| {
            Ok(self.map(input.part(tile.rows, tile.columns), tile.output, stores)?)
        })
    }

    /// Normalises `values` where they are.
    pub fn run_in_place(
        &self,
        values: MatrixMut<'_, f32>,
        scheduler: &dyn Scheduler,
    ) -> Result<(), Error> {
        for_each_row(scheduler, values, |_, values| self.normalize(values))
    }

    fn map(
        &self,
        input: Matrix<'_, f32>,
        mut output: MatrixMut<'_, f32>,
        stores: Stores,
    ) -> Result<(), check::Error> {
        let Self { kind, gain, epsilon } = self;
        (0..input.columns()).step_by(gain.len()).try_for_each(|left| {
            let (rows, columns) = (0..input.rows(), left..left + gain.len());
            let (from, to) =
                (input.part(rows.clone(), columns.clone()), output.part(rows, columns));
            match kind {
                Kind::Rms(kernel) => kernel.map(from, gain, *epsilon, to, stores),
                Kind::Layer(kernel, bias) => kernel.map(from, gain, bias, *epsilon, to, stores),
            }
        })
    }

    fn normalize(&self, row: &mut [f32]) -> Result<(), check::Error> {
        check::multiple_of("the width of the input", row.len(), self.gain.len())?;
        row.chunks_exact_mut(self.gain.len()).try_for_each(|values| match &self.kind {
            Kind::Rms(kernel) => kernel.run(values, &self.gain, self.epsilon),
            Kind::Layer(kernel, bias) => kernel.run(values, &self.gain, bias, self.epsilon),
        })
    }
}
