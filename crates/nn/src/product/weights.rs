//! Weights on their way to being packed.

use std::ops::Range;

use windrow_core::{
    Cpu, DataType, Error, Partition, Quantization, TensorView, TensorViewMut, Window, Workspace,
};

use crate::operator::Machine;
use crate::transfer;

/// Weights of any type and strides, as `[groups, outputs, D, H, W, inputs]`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Source<'a> {
    /// Without their meaning, which would keep the axes from being rearranged.
    pub(crate) elements: TensorView<'a>,
    /// Scales per channel are those of the outputs, and repeat if there are fewer.
    meaning: Quantization<'a>,
}

impl<'a> Source<'a> {
    /// Has `arrange` bring the axes of `weights` into that form.
    pub(crate) fn new(
        weights: TensorView<'a>,
        arrange: impl FnOnce(TensorView<'a>) -> Result<TensorView<'a>, Error>,
    ) -> Result<Self, Error> {
        let elements = arrange(weights.reinterpret(weights.data_type(), Quantization::None)?)?;
        Ok(Self { elements, meaning: weights.quantization() })
    }

    /// Another view of the same weights.
    pub(crate) fn with(self, elements: TensorView<'a>) -> Self {
        Self { elements, ..self }
    }

    /// Copies some `outputs` of a `group` to `target`: their real values, or if `exact`, their codes
    /// less their zero points.
    pub(super) fn copy(
        &self,
        cpu: Cpu,
        (group, outputs): (usize, Range<usize>),
        exact: bool,
        target: TensorViewMut<'_>,
    ) -> Result<(), Error> {
        let first = group * self.elements.shape()[1] + outputs.start;
        let source = self.elements.select(0, group)?.narrow(0, outputs.clone())?;
        let meaning = |output: usize| {
            let (scale, zero_point) = match self.meaning {
                Quantization::None => return Quantization::None,
                Quantization::PerChannel { scales, .. } => {
                    self.meaning.of_channel((first + output) % scales.len())
                }
                _ => self.meaning.of_channel(0),
            };
            Quantization::PerTensor { scale: if exact { 1.0 } else { scale }, zero_point }
        };
        let mut target = match target.data_type() {
            DataType::F32 => target,
            codes => {
                target.reinterpret(codes, Quantization::PerTensor { scale: 1.0, zero_point: 0 })?
            }
        };
        let together = (1..outputs.len()).all(|output| meaning(output) == meaning(0));
        let step = if together { outputs.len().max(1) } else { 1 };
        (0..outputs.len()).step_by(step).try_for_each(|output| {
            let part = source.narrow(0, output..output + step)?;
            let part = part.reinterpret(part.data_type(), meaning(output))?;
            transfer::copy(cpu, part, target.reborrow().narrow(0, output..output + step)?)
        })
    }
}

pub(super) fn unaligned<E>(_: E) -> Error {
    Error::unmet("the storage", "be aligned")
}

/// Packed weights that are, for each group, equal blocks of outputs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Blocks {
    pub(crate) groups: usize,
    pub(crate) outputs: usize,
    /// The outputs in a block.
    pub(crate) width: usize,
    /// Its bytes.
    pub(crate) size: usize,
}

/// Packs some outputs of a group into their block, with the help of scratch.
type Packer<'a> =
    dyn Fn((usize, Range<usize>), &mut [u8], Workspace<'_>) -> Result<(), Error> + Sync + 'a;

impl Blocks {
    fn shape(&self) -> [usize; 3] {
        [self.groups, self.outputs.div_ceil(self.width), self.size]
    }

    pub(crate) fn packed_size(&self) -> usize {
        super::volume(self.shape())
    }

    pub(super) fn group_size(&self) -> usize {
        self.shape()[1] * self.size
    }

    /// Packs all blocks on the machine's threads, each of which gets `scratch` bytes.
    pub(crate) fn pack(
        &self,
        packed: &mut [u8],
        scratch: usize,
        machine: Machine<'_>,
        packer: &Packer<'_>,
    ) -> Result<(), Error> {
        if self.packed_size() == 0 {
            return Ok(());
        }
        let partition = Partition::new(Window::over(&self.shape(), &[1, 1])?).with_scratch(scratch);
        let blocks = TensorViewMut::dense(packed, self.shape())?;
        partition.run(machine.scheduler, machine.workspace, [blocks], &|mut task| {
            let (group, first) =
                (task.window.range(0).start, task.window.range(1).start * self.width);
            let block = task.outputs[0].as_slice_mut().unwrap_or_default();
            packer((group, first..self.outputs.min(first + self.width)), block, task.scratch)
        })
    }

    /// For each block that a tile has a part of: that part of the tile, its first output in the
    /// block, and the weights from that block on, into which a kernel may fetch ahead.
    pub(crate) fn of_tile<'a>(
        &self,
        packed: &'a [u8],
        window: &Window,
    ) -> impl Iterator<Item = (Range<usize>, usize, &'a [u8])> + use<'a> {
        let (Self { width, size, .. }, Range { start, end }) = (*self, window.range(5));
        let before = window.range(4).start * self.shape()[1];
        (start / width..end.div_ceil(width)).map(move |block| {
            let (left, right) = (start.max(block * width), end.min((block + 1) * width));
            (left - start..right - start, left % width, &packed[(before + block) * size..])
        })
    }
}
