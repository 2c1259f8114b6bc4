//! Walks tensors of one shape together, in as few and as large planes as their strides allow.

use windrow_kernels::{Encoding, Plane, PlaneMut, Scalar};

use crate::{DataType, Error, MAX_RANK, TensorInfo, TensorView, TensorViewMut};

type Outcome = Result<(), windrow_kernels::Error>;

/// An axis of a target and of `N` sources.
#[derive(Clone, Copy)]
struct Joint<const N: usize> {
    size: usize,
    target: isize,
    sources: [isize; N],
}

impl<const N: usize> Joint<N> {
    const SINGLE: Self = Self { size: 1, target: 0, sources: [0; N] };

    /// Whether `outer` goes on where this axis ends, in every tensor.
    fn runs_into(&self, outer: &Self) -> bool {
        let follows = |inner: isize, outer| inner.wrapping_mul(self.size as isize) == outer;
        follows(self.target, outer.target)
            && (0..N).all(|index| follows(self.sources[index], outer.sources[index]))
    }
}

/// The merged axes from the innermost of the target on, and their number. The second is one along
/// which a source is a slice, if it is not along the first.
#[inline]
fn joint_axes<const N: usize>(
    target: &TensorInfo<'_>,
    sources: [&TensorView<'_>; N],
) -> ([Joint<N>; MAX_RANK], usize) {
    let (mut axes, mut len) = ([Joint::SINGLE; MAX_RANK], 0);
    for (axis, &size) in target.shape.iter().enumerate().rev().filter(|(_, size)| **size > 1) {
        let (target, sources) = (target.strides[axis], sources.map(|source| source.strides[axis]));
        let mut place = len;
        while place > 0 && axes[place - 1].target.unsigned_abs() > target.unsigned_abs() {
            axes[place] = axes[place - 1];
            place -= 1;
        }
        (axes[place], len) = (Joint { size, target, sources }, len + 1);
    }
    let mut last = 0;
    for next in 1..len {
        let outer = std::mem::replace(&mut axes[next], Joint::SINGLE);
        if axes[last].runs_into(&outer) {
            axes[last].size *= outer.size;
        } else {
            last += 1;
            axes[last] = outer;
        }
    }
    let columns = axes[0].sources;
    let crosses = |axis: &Joint<N>| (0..N).any(|it| axis.sources[it] == 1 && columns[it].abs() > 1);
    if let Some(rows) = (2..=last).find(|&axis| crosses(&axes[axis])) {
        axes[1..=rows].rotate_right(1);
    }
    (axes, last + 1)
}

impl TensorInfo<'_> {
    /// Its elements as kernels know them. With a scale per channel, they are the first channel's.
    pub fn encoding(&self) -> Encoding {
        let scalar = match self.data_type {
            DataType::F32 => Scalar::F32,
            DataType::F16 => Scalar::F16,
            DataType::Bf16 => Scalar::Bf16,
            DataType::U8 | DataType::Bool => Scalar::U8,
            DataType::I8 => Scalar::I8,
            DataType::U16 => Scalar::U16,
            DataType::I16 => Scalar::I16,
            DataType::I32 => Scalar::I32,
            DataType::U32 => Scalar::Bits32,
            DataType::F64 | DataType::U64 | DataType::I64 => Scalar::Bits64,
        };
        let (scale, zero_point) = self.quantization.of_channel(0);
        Encoding::new(scalar, scale, zero_point)
    }
}

impl TensorViewMut<'_> {
    /// Covers this tensor with planes, and calls `job` on each with the same part of each source.
    ///
    /// The sources must have its shape. Planes have the scale and zero point of the first channel.
    pub fn zip_planes<const N: usize>(
        &mut self,
        sources: [&TensorView<'_>; N],
        job: &dyn Fn([Plane<'_>; N], PlaneMut<'_>) -> Outcome,
    ) -> Result<(), Error> {
        if sources.iter().any(|source| source.shape != self.shape) {
            return Err(Error::unmet("the sources", "have the shape of the target"));
        } else if self.is_empty() {
            return Ok(());
        }
        let (axes, rank) = joint_axes(self, sources);
        let ([columns, rows, ..], outer) = (&axes, &axes[2..rank.max(2)]);
        let (shape, encodings) = ([rows.size, columns.size], sources.map(|it| it.encoding()));
        let target_encoding = self.encoding();
        let (mut index, mut offsets) = ([0; MAX_RANK], Joint::<N>::SINGLE);
        loop {
            // SAFETY: the offsets are those of an index of the outer axes, so each plane is some
            // of its tensor's elements, each once. Those of `self` are borrowed exclusively.
            unsafe {
                let planes = std::array::from_fn(|it| {
                    let first = sources[it].address(offsets.sources[it]);
                    let strides = [rows.sources[it], columns.sources[it]];
                    Plane::from_raw(first, encodings[it], shape, strides)
                });
                let (first, strides) =
                    (self.address(offsets.target), [rows.target, columns.target]);
                job(planes, PlaneMut::from_raw(first, target_encoding, shape, strides))?;
            }
            let advanced = index.iter_mut().zip(outer).any(|(index, axis)| {
                let next = if *index + 1 < axis.size { *index + 1 } else { 0 };
                let moved = next as isize - std::mem::replace(index, next) as isize;
                offsets.target += moved * axis.target;
                (0..N).for_each(|it| offsets.sources[it] += moved * axis.sources[it]);
                next > 0
            });
            if !advanced {
                return Ok(());
            }
        }
    }
}
