//! Functions of 8- or 16-bit elements, computed once for each and then looked up.
//!
//! The function's own job fills the table, so a result has the same bits with one and without.

use bytemuck::{cast_slice, cast_slice_mut};
use windrow_core::{Cpu, Error, TensorInfo, TensorView, TensorViewMut, Workspace};
use windrow_kernels::{Isa, Plane, PlaneMut, Stores, Transfer};

use super::is_bytes;
use super::shared::{Cell, Cells, Job};
use crate::operator::Machine;

/// The fewest elements for which a table pays: of bytes, and of 16 bits.
const BYTES_FROM: usize = 2048;
const SHORTS_FROM: usize = 4 * SHORTS;
const SHORTS: usize = 1 << 16;

type LookUp<'a> =
    &'a (dyn Fn(Plane<'_>, PlaneMut<'_>, Stores) -> Result<(), windrow_kernels::Error> + Sync);

/// What it takes to compute a function of one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cost {
    /// A few vector instructions.
    Low,
    /// A polynomial in vectors, such as an exponential.
    Series,
    /// A call for each value.
    Call,
}

/// [`Cells::zip`] for one source, by way of a table where that pays.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mapping {
    pub(crate) cells: Cells,
    pub(crate) cost: Cost,
}

impl Mapping {
    /// For a function that takes no scratch, and is only worth a table of bytes.
    pub(crate) const CHEAP: Self = Self { cells: Cells::Direct, cost: Cost::Low };

    fn has_table_of_shorts(self, cpu: Cpu, operands: [&TensorInfo<'_>; 2]) -> bool {
        // Entries are loaded one at a time. AVX-512 sums a series as fast as memory can follow.
        let pays = self.cost == Cost::Call || (self.cost == Cost::Series && !cpu.has(Isa::Avx512));
        let suits = |it: &&TensorInfo<'_>| {
            it.data_type().size() == 2 && it.quantization().channel_axis().is_none()
        };
        pays && operands.iter().all(suits) && operands[1].elements() >= SHORTS_FROM
    }

    pub(crate) fn workspace_size(
        self,
        cpu: Cpu,
        [source, target]: [&TensorInfo<'_>; 2],
        threads: usize,
    ) -> Result<usize, Error> {
        let tables = if self.has_table_of_shorts(cpu, [source, target]) { 2 } else { 0 };
        let cells = self.cells.workspace_size(target.elements(), threads)?;
        Ok(cells.saturating_add(tables * Workspace::size_for::<u16>(SHORTS)))
    }

    pub(crate) fn run(
        self,
        mut machine: Machine<'_>,
        source: TensorView<'_>,
        target: TensorViewMut<'_>,
        job: Job<'_, 1>,
    ) -> Result<(), Error> {
        let kernel = Transfer::select(machine.cpu);
        if is_bytes(&source) && is_bytes(&target) && target.elements() >= BYTES_FROM {
            let (codes, mut table) = (std::array::from_fn::<_, 256, _>(|it| it as u8), [0; 256]);
            self.tabulate(machine.reborrow(), (&codes, &source), (&mut table, &target), job)?;
            look_up(machine, source, target, &|from, to, stores| {
                kernel.translate(&table, from, to, stores)
            })
        } else if self.has_table_of_shorts(machine.cpu, [&source, &target]) {
            let codes = machine.workspace.take::<u16>(SHORTS)?;
            let table = &mut machine.workspace.take::<u16>(SHORTS)?.as_chunks_mut().0[0];
            codes.iter_mut().enumerate().for_each(|(index, code)| *code = index as u16);
            let (from, to) = ((cast_slice(codes), &*source), (cast_slice_mut(table), &*target));
            self.tabulate(machine.reborrow(), from, to, job)?;
            look_up(machine, source, target, &|from, to, stores| {
                kernel.translate_shorts(table, from, to, stores)
            })
        } else {
            self.cells.zip(machine, [source], target, job)
        }
    }

    /// Has `job` take all `codes` of the `source` to the `entries` that they have in the `target`.
    fn tabulate(
        self,
        machine: Machine<'_>,
        (codes, source): (&[u8], &TensorInfo<'_>),
        (entries, target): (&mut [u8], &TensorInfo<'_>),
        job: Job<'_, 1>,
    ) -> Result<(), Error> {
        let shape = [codes.len() / source.data_type().size()];
        let codes = TensorView::from_bytes(codes, source.with_shape(shape))?;
        let entries = TensorViewMut::from_bytes(entries, target.with_shape(shape))?;
        self.cells.zip(machine, [codes], entries, job)
    }
}

fn look_up(
    machine: Machine<'_>,
    source: TensorView<'_>,
    target: TensorViewMut<'_>,
    kernel: LookUp<'_>,
) -> Result<(), Error> {
    Cells::Direct.zip(machine, [source], target, &|Cell { sources, mut target, stores, .. }| {
        target.zip_planes([&sources[0]], &|[from], to| kernel(from, to, stores))
    })
}
