//! Borrowed tensors with any strides.
//!
//! A view borrows its elements only, not the gaps between them. So one part of a tensor can be read
//! while another is written, however they interleave.

use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::ptr::NonNull;

use windrow_kernels::check;

use crate::{
    Axis, DataType, Element, Error, Lane, LaneMut, Matrix, MatrixMut, Quantization, Shape,
    TensorInfo, TypeSet, Window,
};

/// A tensor that is read. It dereferences to its description.
#[derive(Clone, Copy, Debug)]
pub struct TensorView<'a> {
    /// The element whose indices are all zero. It is aligned, and all elements are in bounds.
    origin: NonNull<u8>,
    /// The address at which the memory ends that it is a part of. Kernels fetch ahead no further.
    end: usize,
    info: TensorInfo<'a>,
    borrow: PhantomData<&'a [u8]>,
}

/// A tensor that is written. No two of its indices share an element.
#[derive(Debug)]
pub struct TensorViewMut<'a> {
    origin: NonNull<u8>,
    end: usize,
    info: TensorInfo<'a>,
    borrow: PhantomData<&'a mut [u8]>,
}

// SAFETY: a `TensorView` gives the access that `&[u8]` gives.
unsafe impl Send for TensorView<'_> {}
// SAFETY: as above.
unsafe impl Sync for TensorView<'_> {}
// SAFETY: a `TensorViewMut` gives the access that `&mut [u8]` gives.
unsafe impl Send for TensorViewMut<'_> {}
// SAFETY: as above.
unsafe impl Sync for TensorViewMut<'_> {}

/// Where in `data` the element with zero indices lies, once all of them are known to lie in it.
fn locate(data: NonNull<[u8]>, info: &TensorInfo<'_>) -> Result<NonNull<u8>, Error> {
    info.check("the tensor")?;
    if info.is_empty() {
        return Ok(NonNull::<u64>::dangling().cast());
    }
    let element = info.data_type.size();
    check::at_least("the size in bytes of the tensor's data", data.len(), info.size())?;
    check::multiple_of("the address of the tensor's data", data.addr().get(), element)?;
    // SAFETY: the backward reach is a part of `info.size()`.
    Ok(unsafe { data.cast::<u8>().add(info.reach(isize::is_negative) * element) })
}

fn check_type<T: Element>(info: &TensorInfo<'_>) -> Result<(), Error> {
    let (found, expected) = (TypeSet::plain(&[info.data_type]), TypeSet::plain(&[T::DATA_TYPE]));
    let stored = info.data_type.is_stored_as::<T>();
    stored.then_some(()).ok_or(Error::Type { argument: "the tensor", found, expected })
}

macro_rules! common_methods {
    ($view:ident, $bytes:ty, $elements:ty, $cast:ident) => {
        impl<'a> Deref for $view<'a> {
            type Target = TensorInfo<'a>;

            #[inline]
            fn deref(&self) -> &TensorInfo<'a> {
                &self.info
            }
        }

        impl<'a> $view<'a> {
            /// Borrows `data`, which starts with the element at the lowest address.
            pub fn new<T: Element>(data: $elements, info: TensorInfo<'a>) -> Result<Self, Error> {
                check_type::<T>(&info)?;
                Self::from_bytes(bytemuck::$cast(data), info)
            }

            /// Borrows `data` as a row-major tensor of `shape`.
            pub fn dense<T: Element>(
                data: $elements,
                shape: impl Into<Shape>,
            ) -> Result<Self, Error> {
                Self::new(data, TensorInfo::new(T::DATA_TYPE, shape))
            }

            /// Borrows `bytes`, whose address must be a multiple of an element's size.
            pub fn from_bytes(bytes: $bytes, info: TensorInfo<'a>) -> Result<Self, Error> {
                Self::check_strides(&info)?;
                let end = bytes.as_ptr_range().end.addr();
                Ok(Self { origin: locate(bytes.into(), &info)?, end, info, borrow: PhantomData })
            }

            /// Its description.
            #[inline]
            pub fn info(&self) -> TensorInfo<'a> {
                self.info
            }

            /// The indices of `range` along `axis`: a sub-tensor.
            #[inline]
            pub fn narrow(self, axis: usize, range: Range<usize>) -> Result<Self, Error> {
                self.slice(axis, range, 1)
            }

            /// Every `step`th index of `range` along `axis`, from its last if `step` is negative.
            #[inline]
            pub fn slice(
                mut self,
                axis: usize,
                range: Range<usize>,
                step: isize,
            ) -> Result<Self, Error> {
                let offset = self.info.slice(axis, range, step)?;
                Ok(self.advanced(offset))
            }

            /// One `index` of `axis`, without that axis.
            #[inline]
            pub fn select(mut self, axis: usize, index: usize) -> Result<Self, Error> {
                let offset = self.info.select(axis, index)?;
                Ok(self.advanced(offset))
            }

            /// What `window` covers of the first axes, and all of the others.
            pub fn part(mut self, window: &Window) -> Result<Self, Error> {
                let mut offset = 0;
                for (axis, range) in window.axes().iter().copied().map(Axis::range).enumerate() {
                    if range.start > 0 || self.shape.get(axis) != Some(&range.end) {
                        offset += self.info.slice(axis, range, 1)?;
                    }
                }
                let offset = if self.is_empty() { 0 } else { offset };
                Ok(self.advanced(offset))
            }

            /// See [`TensorInfo::permute`].
            pub fn permute(self, order: &[usize]) -> Result<Self, Error> {
                Ok(Self { info: self.info.permute(order)?, ..self })
            }

            /// See [`TensorInfo::move_axis`].
            pub fn move_axis(self, axis: usize, place: usize) -> Result<Self, Error> {
                Ok(Self { info: self.info.move_axis(axis, place)?, ..self })
            }

            /// See [`TensorInfo::reshape`].
            pub fn reshape(self, shape: &[usize]) -> Result<Self, Error> {
                Ok(Self { info: self.info.reshape(shape)?, ..self })
            }

            /// The same bits as another type of the same size, with the meaning of `quantization`.
            pub fn reinterpret(
                self,
                data_type: DataType,
                quantization: Quantization<'a>,
            ) -> Result<Self, Error> {
                check::exactly(
                    "the size of the new type",
                    data_type.size(),
                    self.data_type.size(),
                )?;
                quantization.check("the tensor", data_type, &self.shape)?;
                Ok(Self { info: TensorInfo { data_type, quantization, ..self.info }, ..self })
            }

            #[inline]
            fn advanced(self, elements: isize) -> Self {
                // SAFETY: the description gave the offset of one of its elements, or zero.
                Self { origin: unsafe { self.address(elements) }, ..self }
            }

            /// # Safety
            /// `elements` must be the offset of one of the elements, or zero.
            #[inline]
            pub(crate) unsafe fn address(&self, elements: isize) -> NonNull<u8> {
                // SAFETY: all elements are in bounds.
                unsafe { self.origin.offset(elements * self.data_type.size() as isize) }
            }

            fn contiguous<T: Element>(&self) -> Option<NonNull<[T]>> {
                let fits = self.data_type.is_stored_as::<T>() && self.is_contiguous();
                fits.then(|| NonNull::slice_from_raw_parts(self.origin.cast(), self.elements()))
            }
        }
    };
}

common_methods!(TensorView, &'a [u8], &'a [T], cast_slice);
common_methods!(TensorViewMut, &'a mut [u8], &'a mut [T], cast_slice_mut);

/// The rows, columns and row stride of a tensor whose first `row_axes` make the rows, if those are
/// slices that go forward evenly.
fn matrix_form<T: Element>(info: &TensorInfo<'_>, row_axes: usize) -> Option<[usize; 3]> {
    let is_empty = info.is_empty();
    let merge = |axes: Range<usize>| {
        let (mut len, mut step) = (1usize, 1isize);
        for (&size, &stride) in info.shape.get(axes.clone())?.iter().zip(&info.strides[axes]).rev()
        {
            match (len, size) {
                (_, 1) => {}
                (1, _) => step = stride,
                _ if is_empty || step.checked_mul(len.try_into().ok()?) == Some(stride) => {}
                _ => return None,
            }
            len = len.checked_mul(size)?;
        }
        Some((len, step))
    };
    let ((rows, down), (columns, along)) = (merge(0..row_axes)?, merge(row_axes..info.rank())?);
    let stride = if rows == 1 || is_empty { columns } else { down.try_into().ok()? };
    let fits = (along == 1 || is_empty) && stride >= columns;
    (fits && info.data_type.is_stored_as::<T>()).then_some([rows, columns, stride])
}

/// The offset, length and stride of the elements along the last axis, at an `index` of the others.
#[inline]
fn lane_form<T: Element>(
    info: &TensorInfo<'_>,
    index: &[usize],
) -> Result<(isize, usize, isize), Error> {
    check_type::<T>(info)?;
    check::exactly("the number of indices", index.len(), info.rank().saturating_sub(1))?;
    let (len, stride) =
        (info.shape.last().map_or(1, |&len| len), info.strides.last().unwrap_or(&1));
    let mut offset = 0;
    for (&index, (&size, &stride)) in index.iter().zip(info.shape.iter().zip(info.strides.iter())) {
        check::below("an index", index, size)?;
        offset += index as isize * stride;
    }
    Ok((if len == 0 { 0 } else { offset }, len, *stride))
}

impl<'a> TensorView<'a> {
    fn check_strides(_: &TensorInfo<'_>) -> Result<(), Error> {
        Ok(())
    }

    /// See [`TensorInfo::broadcast`].
    pub fn broadcast(self, shape: &[usize]) -> Result<Self, Error> {
        Ok(Self { info: self.info.broadcast(shape)?, ..self })
    }

    /// The part of the tensor in each cell of `window`, in row-major order.
    pub fn walk(self, window: &Window) -> Result<impl Iterator<Item = (Window, Self)>, Error> {
        self.part(window)?;
        Ok(window.cells().filter_map(move |cell| Some((cell, self.part(&cell).ok()?))))
    }

    /// All elements, if they are `T` and row-major without gaps.
    pub fn as_slice<T: Element>(&self) -> Option<&'a [T]> {
        // SAFETY: the slice is exactly the elements, which are borrowed for `'a`.
        self.contiguous().map(|elements| unsafe { elements.as_ref() })
    }

    /// The bytes of all elements, if they are row-major without gaps.
    pub fn as_bytes(&self) -> Option<&'a [u8]> {
        // SAFETY: the slice is exactly the elements, which have no padding and are borrowed for `'a`.
        self.is_contiguous()
            .then(|| unsafe { std::slice::from_raw_parts(self.origin.as_ptr(), self.size()) })
    }

    /// A tensor of two axes as a matrix, if it holds `T` and its rows are slices that go forward.
    pub fn as_matrix<T: Element>(&self) -> Option<Matrix<'a, T>> {
        self.merged(1).filter(|_| self.rank() == 2)
    }

    /// The same for any tensor: its first `row_axes` make the rows, and the others the columns.
    pub fn merged<T: Element>(&self, row_axes: usize) -> Option<Matrix<'a, T>> {
        let [rows, columns, stride] = matrix_form::<T>(self, row_axes)?;
        // SAFETY: the matrix is exactly the elements, which are borrowed for `'a`.
        let matrix = unsafe { Matrix::from_raw(self.origin.cast(), rows, columns, stride) };
        Some(matrix.followed_to(self.end))
    }

    /// The elements along the last axis, at an `index` of the others. A scalar is one lane.
    #[inline]
    pub fn lane<T: Element>(&self, index: &[usize]) -> Result<Lane<'a, T>, Error> {
        let (offset, len, stride) = lane_form::<T>(self, index)?;
        // SAFETY: the lane is some of the elements, which are borrowed for `'a`.
        Ok(unsafe { Lane::from_raw(self.origin.cast::<T>().offset(offset), len, stride) })
    }
}

impl<'a> TensorViewMut<'a> {
    fn check_strides(info: &TensorInfo<'_>) -> Result<(), Error> {
        info.check_writable("a tensor that is written")
    }

    /// The same tensor, lent for a shorter time.
    #[inline]
    pub fn reborrow(&mut self) -> TensorViewMut<'_> {
        // SAFETY: `self` is borrowed exclusively for as long as the result lives.
        unsafe { self.alias() }
    }

    /// The same tensor, to read.
    #[inline]
    pub fn as_view(&self) -> TensorView<'_> {
        TensorView { origin: self.origin, end: self.end, info: self.info, borrow: PhantomData }
    }

    /// The indices before `index` along `axis`, and the rest.
    pub fn split_at(self, axis: usize, index: usize) -> Result<(Self, Self), Error> {
        let before = Self { ..self }.narrow(axis, 0..index)?;
        let end = self.shape[axis];
        Ok((before, self.narrow(axis, index..end)?))
    }

    /// All elements, if they are `T` and row-major without gaps.
    pub fn as_slice_mut<T: Element>(&mut self) -> Option<&mut [T]> {
        // SAFETY: the slice is exactly the elements, and `self` is borrowed exclusively.
        self.contiguous().map(|mut elements| unsafe { elements.as_mut() })
    }

    /// A tensor of two axes as a matrix, if it holds `T` and its rows are slices that go forward.
    pub fn as_matrix_mut<T: Element>(&mut self) -> Option<MatrixMut<'_, T>> {
        if self.rank() == 2 { self.merged_mut(1) } else { None }
    }

    /// The same for any tensor: its first `row_axes` make the rows, and the others the columns.
    pub fn merged_mut<T: Element>(&mut self, row_axes: usize) -> Option<MatrixMut<'_, T>> {
        let [rows, columns, stride] = matrix_form::<T>(self, row_axes)?;
        // SAFETY: the matrix is exactly the elements, and `self` is borrowed exclusively.
        Some(unsafe { MatrixMut::from_raw(self.origin.cast(), rows, columns, stride) })
    }

    /// The elements along the last axis, at an `index` of the others. A scalar is one lane.
    #[inline]
    pub fn lane_mut<T: Element>(&mut self, index: &[usize]) -> Result<LaneMut<'_, T>, Error> {
        let (offset, len, stride) = lane_form::<T>(self, index)?;
        // SAFETY: the lane is some of the elements, each once, and `self` is borrowed exclusively.
        Ok(unsafe { LaneMut::from_raw(self.origin.cast::<T>().offset(offset), len, stride) })
    }

    /// # Safety
    /// Elements that are used through the result may not be used otherwise while it lives.
    #[inline]
    pub(crate) unsafe fn alias(&self) -> TensorViewMut<'_> {
        TensorViewMut { ..*self }
    }
}
