//! An algorithm with its packed weights.

use std::fmt;
use std::sync::Arc;

use windrow_core::{Cpu, Error, Scheduler, Storage, TensorInfo, WeightStore, Workspace};

use super::{Algorithm, Extent, Filter, Finish, Numbers, Source, Tensors, Tiling};
use crate::convolution::Method;
use crate::operator::Machine;

const ALIGNMENT: usize = 64;

pub(crate) struct Layer {
    cpu: Cpu,
    numbers: Numbers,
    algorithm: Box<dyn Algorithm>,
    /// The output that it was configured for.
    output: Extent,
    tiling: Option<Tiling>,
    storage: Option<Arc<Storage>>,
}

impl fmt::Debug for Layer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.algorithm.fmt(formatter)
    }
}

/// The bytes of a store that come before the packed weights.
fn padding(storage: &[u8]) -> usize {
    storage.as_ptr().addr().wrapping_neg() % ALIGNMENT
}

impl Layer {
    /// Picks the algorithm that suits such an `output`.
    pub(crate) fn new(
        cpu: Cpu,
        filter: Filter,
        numbers: Numbers,
        output: Extent,
        method: Option<Method>,
    ) -> Result<Self, Error> {
        let algorithm = super::choose(cpu, filter, numbers, output, method)?;
        Ok(Self { cpu, numbers, algorithm, output, tiling: None, storage: None })
    }

    pub(crate) fn method(&self) -> Method {
        self.algorithm.method()
    }

    pub(crate) fn filter(&self) -> &Filter {
        self.algorithm.filter()
    }

    /// Packs `source`, which is the `part` of the `weights` that it says.
    pub(crate) fn prepare(
        &mut self,
        (weights, part): (&TensorInfo<'_>, &str),
        source: Source<'_>,
        store: &dyn WeightStore,
        scheduler: &dyn Scheduler,
    ) -> Result<(), Error> {
        self.numbers.admit(weights)?;
        let (algorithm, size) = (&*self.algorithm, self.algorithm.packed_size());
        let (shape, strides) = (source.elements.shape(), source.elements.strides());
        let recipe = format!("{part} as {shape:?} by {strides:?}, for {}", algorithm.recipe());
        let output = super::joined(algorithm.filter(), self.output);
        self.tiling = Some(Tiling::new(algorithm, output, scheduler.threads()));
        self.storage =
            Some(store.packed(&recipe, size.saturating_add(ALIGNMENT - 1), &mut |bytes| {
                let (mut scratch, len) =
                    (Vec::new(), algorithm.packing_workspace_size(scheduler.threads()));
                scratch.try_reserve_exact(len).map_err(|_| Error::OutOfMemory(len))?;
                scratch.resize(len, 0);
                let machine =
                    Machine { cpu: self.cpu, scheduler, workspace: Workspace::new(&mut scratch) };
                let start = padding(bytes);
                algorithm.pack(source, &mut bytes[start..][..size], machine)
            })?);
        Ok(())
    }

    pub(crate) fn workspace_size(&self, output: Extent, threads: usize) -> usize {
        super::workspace_size(&*self.algorithm, output, threads)
    }

    pub(crate) fn run(
        &self,
        finish: Finish<'_>,
        tensors: Tensors<'_>,
        machine: Machine<'_>,
    ) -> Result<(), Error> {
        let storage = self.storage.as_deref().map_or(&[][..], |storage| storage);
        let packed = storage
            .get(padding(storage)..)
            .and_then(|rest| rest.get(..self.algorithm.packed_size()));
        let packed = packed.ok_or(Error::unmet("the weights", "be prepared before a run"))?;
        super::run(&*self.algorithm, (packed, self.tiling), finish, tensors, machine)
    }
}
