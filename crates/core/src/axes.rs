//! Short lists with one entry per axis, which need no allocation.

use std::fmt;
use std::ops::{Deref, DerefMut};

use windrow_kernels::check;

use crate::Error;

/// The most axes that a tensor can have.
pub const MAX_RANK: usize = 8;

/// One value for each axis of a tensor, outermost first.
#[derive(Clone, Copy)]
pub struct PerAxis<T> {
    len: usize,
    values: [T; MAX_RANK],
}

/// The size of each axis.
pub type Shape = PerAxis<usize>;

impl<T: Copy + Default> PerAxis<T> {
    /// Takes up to [`MAX_RANK`] values.
    #[inline]
    pub fn collect(values: impl IntoIterator<Item = T>) -> Result<Self, Error> {
        let mut all = Self::default();
        values.into_iter().try_for_each(|value| all.push(value))?;
        Ok(all)
    }

    /// Adds an innermost axis.
    #[inline]
    pub fn push(&mut self, value: T) -> Result<(), Error> {
        check::at_most("the number of axes", self.len + 1, MAX_RANK)?;
        (self.values[self.len], self.len) = (value, self.len + 1);
        Ok(())
    }

    /// Adds an axis, which becomes number `axis`.
    pub fn insert(&mut self, axis: usize, value: T) -> Result<(), Error> {
        check::at_most("the axis", axis, self.len)?;
        self.push(value)?;
        // So few values are swapped sooner than `memmove` is called.
        (axis + 1..self.len).rev().for_each(|at| self.swap(at - 1, at));
        Ok(())
    }

    /// Takes an axis out.
    #[inline]
    pub fn remove(&mut self, axis: usize) -> Result<T, Error> {
        check::below("the axis", axis, self.len)?;
        (axis + 1..self.len).for_each(|at| self.swap(at - 1, at));
        self.len -= 1;
        Ok(self.values[self.len])
    }

    /// Applies `function` to each axis's number and value.
    #[inline]
    pub fn map<U: Copy + Default>(&self, mut function: impl FnMut(usize, T) -> U) -> PerAxis<U> {
        let mut mapped = PerAxis { len: self.len, ..PerAxis::default() };
        for (axis, (slot, &value)) in mapped.values.iter_mut().zip(self.iter()).enumerate() {
            *slot = function(axis, value);
        }
        mapped
    }
}

impl Shape {
    /// The product of the sizes. Saturates at `usize::MAX`.
    #[inline]
    pub fn elements(&self) -> usize {
        self.iter().fold(1, |product, &size| product.saturating_mul(size))
    }
}

impl<T: Copy + Default> Default for PerAxis<T> {
    fn default() -> Self {
        Self { len: 0, values: [T::default(); MAX_RANK] }
    }
}

impl<T: Copy + Default, const RANK: usize> From<[T; RANK]> for PerAxis<T> {
    fn from(values: [T; RANK]) -> Self {
        const { assert!(RANK <= MAX_RANK) };
        let mut all = Self { len: RANK, ..Self::default() };
        all.copy_from_slice(&values);
        all
    }
}

impl<T: Copy + Default> TryFrom<&[T]> for PerAxis<T> {
    type Error = Error;

    fn try_from(values: &[T]) -> Result<Self, Error> {
        Self::collect(values.iter().copied())
    }
}

impl<T> Deref for PerAxis<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.values[..self.len]
    }
}

impl<T> DerefMut for PerAxis<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.values[..self.len]
    }
}

impl<T: PartialEq> PartialEq for PerAxis<T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: Eq> Eq for PerAxis<T> {}

impl<T: fmt::Debug> fmt::Debug for PerAxis<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(formatter)
    }
}
