//! Tensors in the caller's memory.

use std::ffi::c_void;
use std::ptr;

use crate::kernels::arguments::{decode, optional_slice, slice, slice_mut};
use crate::kernels::status::Refusal;
use windrow::core::{DataType, Layout, Quantization, Shape, TensorInfo, TensorView, TensorViewMut};
use windrow::kernels::check;

use crate::library::error::Error;

pub const WINDROW_MAX_RANK: usize = 8;

/// What a tensor's elements are stored as: a `WINDROW_TYPE_*`.
pub type windrow_type = u32;
pub const WINDROW_TYPE_F32: windrow_type = 1;
pub const WINDROW_TYPE_F16: windrow_type = 2;
pub const WINDROW_TYPE_BF16: windrow_type = 3;
pub const WINDROW_TYPE_F64: windrow_type = 4;
pub const WINDROW_TYPE_U8: windrow_type = 5;
pub const WINDROW_TYPE_I8: windrow_type = 6;
pub const WINDROW_TYPE_U16: windrow_type = 7;
pub const WINDROW_TYPE_I16: windrow_type = 8;
pub const WINDROW_TYPE_U32: windrow_type = 9;
pub const WINDROW_TYPE_I32: windrow_type = 10;
pub const WINDROW_TYPE_U64: windrow_type = 11;
pub const WINDROW_TYPE_I64: windrow_type = 12;
/// A byte that is false if zero.
pub const WINDROW_TYPE_BOOL: windrow_type = 13;

/// cbindgen:ignore
const TYPES: &[(windrow_type, DataType)] = &[
    (WINDROW_TYPE_F32, DataType::F32),
    (WINDROW_TYPE_F16, DataType::F16),
    (WINDROW_TYPE_BF16, DataType::Bf16),
    (WINDROW_TYPE_F64, DataType::F64),
    (WINDROW_TYPE_U8, DataType::U8),
    (WINDROW_TYPE_I8, DataType::I8),
    (WINDROW_TYPE_U16, DataType::U16),
    (WINDROW_TYPE_I16, DataType::I16),
    (WINDROW_TYPE_U32, DataType::U32),
    (WINDROW_TYPE_I32, DataType::I32),
    (WINDROW_TYPE_U64, DataType::U64),
    (WINDROW_TYPE_I64, DataType::I64),
    (WINDROW_TYPE_BOOL, DataType::Bool),
];

pub(crate) fn type_code(data_type: Option<DataType>) -> windrow_type {
    TYPES.iter().find(|row| Some(row.1) == data_type).map_or(0, |row| row.0)
}

/// NCHW: as the axes are numbered, without gaps.
pub const WINDROW_LAYOUT_ROW_MAJOR: u32 = 0;
/// NHWC: axis 1 is the innermost. The shape is still given as N, C, H, W.
pub const WINDROW_LAYOUT_CHANNELS_LAST: u32 = 1;
/// As the tensor's `strides` say.
pub const WINDROW_LAYOUT_STRIDED: u32 = 2;

/// A code means `scale × (code − zero_point)`. With all zeros, elements stand for themselves.
#[repr(C)]
pub struct windrow_quantization {
    pub scale: f32,
    pub zero_point: i32,
    /// In place of those, one for each index of `axis`. `zero_points` is NULL if all are zero.
    pub scales: *const f32,
    pub zero_points: *const i32,
    pub axis: usize,
}

/// A tensor's description, and where its elements are. Start from all zeros.
#[repr(C)]
pub struct windrow_tensor {
    /// The element at the lowest address, aligned for its type. An input's are only read.
    pub data: *mut c_void,
    /// The bytes at `data`, which must reach the end of the highest element.
    pub size: usize,
    pub data_type: windrow_type,
    /// A `WINDROW_LAYOUT_*`.
    pub layout: u32,
    pub rank: usize,
    pub shape: [usize; WINDROW_MAX_RANK],
    /// Read only for `WINDROW_LAYOUT_STRIDED`. They may be negative, and an input's may be zero.
    pub strides: [isize; WINDROW_MAX_RANK],
    pub quantization: windrow_quantization,
}

/// # Safety
/// The pointers that a method reads must be as the header says.
impl windrow_tensor {
    pub(crate) fn describe(info: TensorInfo<'_>, data: *mut c_void) -> Self {
        let (mut shape, mut strides) = ([0; _], [0; _]);
        shape[..info.rank()].copy_from_slice(info.shape());
        strides[..info.rank()].copy_from_slice(info.strides());
        let layout = match info.is_contiguous() {
            true => WINDROW_LAYOUT_ROW_MAJOR,
            false => WINDROW_LAYOUT_STRIDED,
        };
        let (size, data_type, rank) = (info.size(), type_code(Some(info.data_type())), info.rank());
        let quantization = windrow_quantization::describe(info.quantization());
        Self { data, size, data_type, layout, rank, shape, strides, quantization }
    }

    pub(crate) unsafe fn info(&self) -> Result<TensorInfo<'_>, Error> {
        check::at_most("a tensor's rank", self.rank, WINDROW_MAX_RANK)?;
        let shape = Shape::try_from(&self.shape[..self.rank])?;
        let info = TensorInfo::new(decode("a tensor's data_type", TYPES, self.data_type)?, shape);
        let layouts = [
            (WINDROW_LAYOUT_ROW_MAJOR, Some(Layout::ChannelsFirst)),
            (WINDROW_LAYOUT_CHANNELS_LAST, Some(Layout::ChannelsLast)),
            (WINDROW_LAYOUT_STRIDED, None),
        ];
        let info = match decode("a tensor's layout", &layouts, self.layout)? {
            Some(layout) => info.with_layout(layout),
            None => info.with_strides(&self.strides[..self.rank])?,
        };
        // SAFETY: the caller vouches for the scales.
        Ok(info.with_quantization(unsafe { self.quantization.borrow(&shape) }?))
    }

    pub(crate) unsafe fn view(&self) -> Result<TensorView<'_>, Error> {
        // SAFETY: the caller vouches for the data and the scales.
        let (bytes, info) =
            unsafe { (slice("a tensor's data", self.data.cast(), self.size)?, self.info()?) };
        Ok(TensorView::from_bytes(bytes, info)?)
    }

    pub(crate) unsafe fn view_mut(&self) -> Result<TensorViewMut<'_>, Error> {
        // SAFETY: as above. The view keeps only the elements, so others may use the gaps.
        let (bytes, info) =
            unsafe { (slice_mut("a tensor's data", self.data.cast(), self.size)?, self.info()?) };
        Ok(TensorViewMut::from_bytes(bytes, info)?)
    }
}

impl windrow_quantization {
    fn describe(quantization: Quantization<'_>) -> Self {
        let (scales, zero_points) = (ptr::null(), ptr::null());
        let none = Self { scale: 0.0, zero_point: 0, scales, zero_points, axis: 0 };
        match quantization {
            Quantization::PerTensor { scale, zero_point } => Self { scale, zero_point, ..none },
            Quantization::PerChannel { axis, scales, zero_points } => {
                let zero_points = zero_points.first().map_or(ptr::null(), |_| zero_points.as_ptr());
                Self { scales: scales.as_ptr(), zero_points, axis, ..none }
            }
            _ => none,
        }
    }

    unsafe fn borrow(&self, shape: &[usize]) -> Result<Quantization<'_>, Refusal> {
        let Self { scale, zero_point, scales, zero_points, axis } = *self;
        if scales.is_null() && zero_points.is_null() {
            let plain = scale == 0.0 && zero_point == 0;
            return Ok(if plain {
                Quantization::None
            } else {
                Quantization::PerTensor { scale, zero_point }
            });
        }
        check::below("the axis of the scales", axis, shape.len())?;
        // SAFETY: the caller vouches for one of each for every index of the axis.
        let (scales, zero_points) = unsafe {
            (
                slice("scales", scales, shape[axis])?,
                optional_slice("zero_points", zero_points, shape[axis])?,
            )
        };
        Ok(Quantization::PerChannel { axis, scales, zero_points: zero_points.unwrap_or_default() })
    }
}

#[cfg(test)]
#[test]
fn every_type_has_a_code() {
    assert!(TYPES.iter().map(|row| &row.1).eq(DataType::ALL));
    assert_eq!(WINDROW_MAX_RANK, windrow::core::MAX_RANK);
}
