//! Other ways to look at a tensor's elements, without moving any.
//!
//! Views rest on two facts about everything here. The result reaches no element that the original
//! does not. And, `broadcast` apart, it gives no element two indices unless the original does.

use std::ops::Range;

use windrow_kernels::check;

use crate::{Error, PerAxis, Quantization, Shape, TensorInfo};

impl<'a> TensorInfo<'a> {
    /// The same elements, with axis `order[i]` as axis `i`.
    pub fn permute(&self, order: &[usize]) -> Result<Self, Error> {
        let place = |axis| order.iter().position(|&it| it == axis);
        if order.len() != self.rank() || (0..self.rank()).any(|axis| place(axis).is_none()) {
            return Err(Error::unmet("the order of the axes", "name each axis once"));
        }
        let mut permuted = Self {
            shape: self.shape.map(|axis, _| self.shape[order[axis]]),
            strides: self.strides.map(|axis, _| self.strides[order[axis]]),
            ..*self
        };
        if let Quantization::PerChannel { axis, .. } = &mut permuted.quantization {
            *axis = place(*axis).unwrap_or(*axis);
        }
        Ok(permuted)
    }

    /// The same elements, with `axis` taken out and put back as number `place`.
    pub fn move_axis(&self, axis: usize, place: usize) -> Result<Self, Error> {
        let mut order = self.shape.map(|axis, _| axis);
        order.remove(axis)?;
        order.insert(place, axis)?;
        self.permute(&order)
    }

    /// The same elements in the same row-major order, in another shape.
    ///
    /// Axes can always be split, but merged only if they follow each other without gaps.
    pub fn reshape(&self, shape: &[usize]) -> Result<Self, Error> {
        let mut reshaped = Self { shape: shape.try_into()?, ..*self.per_tensor()? };
        let elements = self.elements();
        check::exactly("the number of elements of the new shape", reshaped.elements(), elements)?;
        // Only then can sizes overflow although their products are equal.
        if elements == 0 || elements > isize::MAX as usize / 8 {
            reshaped = reshaped.with_shape(reshaped.shape);
            reshaped.check("the new shape")?;
        }
        if elements == 0 {
            return Ok(reshaped);
        }
        reshaped.strides = reshaped.shape.map(|_, _| 0);
        let old = self.shape.iter().zip(self.strides.iter());
        let mut old = old.rev().filter(|(size, _)| **size != 1);
        // A run of evenly spaced elements, from which the new axes are cut, innermost first.
        let (mut left, mut stride) = (1usize, 1isize);
        for (&size, new_stride) in shape.iter().zip(reshaped.strides.iter_mut()).rev() {
            while left < size || (left > size && !left.is_multiple_of(size)) {
                match old.next() {
                    Some((&more, &first)) if left == 1 => (left, stride) = (more, first),
                    Some((&more, &next)) if stride.checked_mul(left as isize) == Some(next) => {
                        left *= more;
                    }
                    _ => {
                        return Err(Error::unmet("the axes to merge", "have no gaps between them"));
                    }
                }
            }
            *new_stride = stride;
            (left, stride) =
                (if left == size { 1 } else { left / size }, stride.saturating_mul(size as isize));
        }
        Ok(reshaped)
    }

    /// The elements repeated to fill `shape`, by NumPy's rule: the last axes are matched up.
    pub fn broadcast(&self, shape: &[usize]) -> Result<Self, Error> {
        let argument = "the tensor to broadcast";
        let Some(added) = shape.len().checked_sub(self.rank()) else {
            let (found, bound) = (self.rank(), shape.len());
            return Err(Error::Rank { argument, found, relation: "at most", bound });
        };
        let shape = Shape::try_from(shape)?;
        let mut strides: PerAxis<isize> = shape.map(|_, _| 0);
        for (axis, (&found, &expected)) in self.shape.iter().zip(&shape[added..]).enumerate() {
            if found == expected {
                strides[added + axis] = self.strides[axis];
            } else if found != 1 {
                return Err(Error::Shape { argument, axis, found, expected });
            }
        }
        let repeated = Self { shape, strides, ..*self.per_tensor()? };
        repeated.check(argument).map(|()| repeated)
    }

    /// Every `step`th index of `range` along `axis`, from its end if `step` is negative; and the
    /// offset of the first element.
    #[inline]
    pub(crate) fn slice(
        &mut self,
        axis: usize,
        range: Range<usize>,
        step: isize,
    ) -> Result<isize, Error> {
        check::below("the axis", axis, self.rank())?;
        check::at_most("the end of the slice", range.end, self.shape[axis])?;
        check::at_most("the start of the slice", range.start, range.end)?;
        check::at_least("the size of the slice's step", step.unsigned_abs(), 1)?;
        if let Quantization::PerChannel { axis: channels, scales, zero_points } =
            &mut self.quantization
            && *channels == axis
        {
            if step != 1 {
                return Err(Error::unmet(
                    "a slice of channels with their own scales",
                    "have step 1",
                ));
            }
            *scales = scales.get(range.clone()).unwrap_or_default();
            *zero_points = zero_points.get(range.clone()).unwrap_or_default();
        }
        let first = if step > 0 { range.start } else { range.end.saturating_sub(1) };
        let stride = self.strides[axis];
        self.shape[axis] =
            if step == 1 { range.len() } else { range.len().div_ceil(step.unsigned_abs()) };
        if self.shape[axis] > 1 {
            self.strides[axis] = stride.wrapping_mul(step);
        }
        Ok(if self.is_empty() { 0 } else { first as isize * stride })
    }

    /// One `index` of `axis`, without that axis; and the offset of the first element.
    #[inline]
    pub(crate) fn select(&mut self, axis: usize, index: usize) -> Result<isize, Error> {
        let offset = self.slice(axis, index..index.saturating_add(1), 1)?;
        check::exactly("the number of selected indices", self.shape.remove(axis)?, 1)?;
        self.strides.remove(axis)?;
        match &mut self.quantization {
            Quantization::PerChannel { axis: channels, .. } if *channels == axis => {
                let (scale, zero_point) = self.quantization.of_channel(0);
                self.quantization = Quantization::PerTensor { scale, zero_point };
            }
            Quantization::PerChannel { axis: channels, .. } if *channels > axis => *channels -= 1,
            _ => {}
        }
        Ok(offset)
    }

    fn per_tensor(&self) -> Result<&Self, Error> {
        match self.quantization.channel_axis() {
            Some(_) => Err(Error::unmet("a tensor that changes its axes", "have a single scale")),
            None => Ok(self),
        }
    }
}
