//! An operator that is ready to run.

use windrow_core::{
    Cpu, Error, Quantization, Scheduler, TensorInfo, TensorView, TensorViewMut, WeightStore,
    Workspace,
};
use windrow_kernels::check;

use super::{Infos, Machine, Operands, Routine, Signature, Validate, expect, types};

/// A configured operator. Once prepared it never changes, and any number of threads may run it.
///
/// Shapes, strides and scales may change from one run to the next, and are then validated afresh.
#[derive(Debug)]
pub struct Plan {
    cpu: Cpu,
    definition: Box<dyn Validate>,
    routine: Box<dyn Routine>,
    /// Their types and shapes. The scales are the routine's to keep.
    weights: Vec<TensorInfo<'static>>,
    /// The inputs and outputs that were validated, unless they borrowed scales. Validating them
    /// again would take a twentieth of a small layer's time.
    configured: Option<[Vec<TensorInfo<'static>>; 2]>,
    prepared: bool,
}

impl Plan {
    pub(super) fn new(
        cpu: Cpu,
        definition: Box<dyn Validate>,
        routine: Box<dyn Routine>,
        Signature { inputs, weights, outputs, .. }: Signature<'_>,
    ) -> Self {
        let outline = |info: &TensorInfo<'_>| {
            let plain = TensorInfo::new(info.data_type(), *info.shape());
            if info.is_quantized() { plain.quantized(1.0, 0) } else { plain }
        };
        let own = |info: &TensorInfo<'_>| match info.quantization() {
            Quantization::None => Some(info.with_quantization(Quantization::None)),
            Quantization::PerTensor { scale, zero_point } => {
                Some(info.quantized(scale, zero_point))
            }
            _ => None,
        };
        let keep = |all: &[TensorInfo<'_>]| all.iter().map(own).collect::<Option<_>>();
        let configured = keep(inputs).zip(keep(outputs)).map(Into::into);
        let (prepared, weights) = (weights.is_empty(), weights.iter().map(outline).collect());
        Self { cpu, definition, routine, weights, configured, prepared }
    }

    /// The algorithm that was chosen, for operators that have several.
    pub fn method(&self) -> Option<&'static str> {
        self.routine.method()
    }

    /// Packs the weights, which are not needed afterwards. Operators without any need not call it.
    pub fn prepare(
        &mut self,
        weights: &[TensorView<'_>],
        store: &dyn WeightStore,
        scheduler: &dyn Scheduler,
    ) -> Result<(), Error> {
        check::exactly("the number of weights", weights.len(), self.weights.len())?;
        for (found, configured) in weights.iter().zip(&self.weights) {
            expect::shape("the weights", found, configured.shape())?;
            expect::types("the weights", found, configured.type_set())?;
        }
        self.prepared = false;
        self.routine.prepare(weights, store, scheduler)?;
        self.prepared = true;
        Ok(())
    }

    /// The bytes of workspace that a run on such operands needs, on a scheduler of `threads`.
    pub fn workspace_size(
        &self,
        inputs: &[TensorInfo<'_>],
        outputs: &[TensorInfo<'_>],
        threads: usize,
    ) -> Result<usize, Error> {
        let operands = self.operands(Infos::Described(inputs), Infos::Described(outputs))?;
        if outputs.iter().all(TensorInfo::is_empty) {
            return Ok(0);
        }
        let size = self.routine.workspace_size(self.cpu, operands, threads.max(1))?;
        check::at_most("the size of the workspace", size, isize::MAX as usize)?;
        Ok(size)
    }

    /// Computes the outputs. It allocates nothing, and `workspace` may hold anything.
    ///
    /// The result has the same bits on any number of threads.
    pub fn run(
        &self,
        inputs: &[TensorView<'_>],
        outputs: &mut [TensorViewMut<'_>],
        workspace: &mut [u8],
        scheduler: &dyn Scheduler,
    ) -> Result<(), Error> {
        self.operands(Infos::Read(inputs), Infos::Written(outputs))?;
        if !self.prepared {
            return Err(Error::unmet("the weights", "be prepared before a run"));
        } else if outputs.iter().all(|output| output.is_empty()) {
            return Ok(());
        }
        let machine = Machine { cpu: self.cpu, scheduler, workspace: Workspace::new(workspace) };
        self.routine.run(inputs, outputs, machine)
    }

    /// Whether [`run_in_place`](Self::run_in_place) takes such values.
    pub fn runs_in_place(&self, values: &TensorInfo<'_>) -> bool {
        self.routine.can_update() && types::FLOATS.contains(values.type_set())
    }

    /// Runs with `values` as both the first input and the output, and perhaps an `other` input.
    pub fn run_in_place(
        &self,
        values: TensorViewMut<'_>,
        other: Option<TensorView<'_>>,
        scheduler: &dyn Scheduler,
    ) -> Result<(), Error> {
        let both = [values.info(), other.map_or(values.info(), |other| other.info())];
        let inputs = &both[..1 + usize::from(other.is_some())];
        self.operands(Infos::Described(inputs), Infos::Described(&both[..1]))?;
        if !self.runs_in_place(&values) {
            return Err(Error::unmet("the operator", "be one that runs in place on such values"));
        }
        let machine = Machine { cpu: self.cpu, scheduler, workspace: Workspace::new(&mut []) };
        self.routine.update(values, other.as_slice(), machine)
    }

    fn operands<'a>(
        &'a self,
        inputs: Infos<'a, 'a>,
        outputs: Infos<'a, 'a>,
    ) -> Result<Operands<'a>, Error> {
        let operands = Operands { inputs, weights: Infos::Described(&self.weights), outputs };
        let is_known = self.configured.as_ref().is_some_and(|[read, written]| {
            inputs.iter().eq(read.iter().copied()) && outputs.iter().eq(written.iter().copied())
        });
        if is_known { Ok(operands) } else { self.definition.check(operands).map(|()| operands) }
    }
}
