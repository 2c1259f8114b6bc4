//! A guarded tensor of any type and strides, which notices a write between its elements.
//!
//! It does its own indexing and rounding, so that it can judge those of the views and kernels.

use anyhow::{Result, bail, ensure};
use half::{bf16, f16};
use proptest::prelude::Strategy;
use proptest::sample::select;
use windrow_core::{DataType, Quantization, Shape, TensorInfo, TensorView, TensorViewMut};

use super::Array;
use crate::bounded::{Bounded, ROUNDING};
use crate::env::Env;
use crate::memory::{Guarded, STALE};

/// A type of element, plain or quantised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    #[default]
    F32,
    F16,
    Bf16,
    F64,
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    Bool,
    Qu8,
    Qi8,
    /// Symmetric.
    Qi16,
}

impl Kind {
    pub(crate) const FLOATS: [Self; 3] = [Self::F32, Self::F16, Self::Bf16];
    pub(crate) const REAL: [Self; 6] =
        [Self::F32, Self::F16, Self::Bf16, Self::Qu8, Self::Qi8, Self::Qi16];
    pub(crate) const INTEGERS: [Self; 8] =
        [Self::U8, Self::I8, Self::U16, Self::I16, Self::U32, Self::I32, Self::U64, Self::I64];

    pub(crate) fn data_type(self) -> DataType {
        match self {
            Self::F32 => DataType::F32,
            Self::F16 => DataType::F16,
            Self::Bf16 => DataType::Bf16,
            Self::F64 => DataType::F64,
            Self::U8 | Self::Qu8 => DataType::U8,
            Self::I8 | Self::Qi8 => DataType::I8,
            Self::U16 => DataType::U16,
            Self::I16 | Self::Qi16 => DataType::I16,
            Self::U32 => DataType::U32,
            Self::I32 => DataType::I32,
            Self::U64 => DataType::U64,
            Self::I64 => DataType::I64,
            Self::Bool => DataType::Bool,
        }
    }

    pub(crate) fn is_quantized(self) -> bool {
        matches!(self, Self::Qu8 | Self::Qi8 | Self::Qi16)
    }
}

/// How a tensor lies in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Strides {
    /// Row-major.
    #[default]
    Nchw,
    /// Axis 1 innermost.
    Nhwc,
    /// A sub-tensor of a larger one, in either order.
    NchwPart,
    NhwcPart,
    /// The axes in a random order, with gaps, some of them backwards.
    Wild,
}

impl Strides {
    pub(crate) const ALL: [Self; 5] =
        [Self::Nchw, Self::Nhwc, Self::NchwPart, Self::NhwcPart, Self::Wild];

    pub(crate) fn any() -> impl Strategy<Value = Self> {
        select(&Self::ALL)
    }

    fn of(self, shape: &[usize], random: &mut fastrand::Rng) -> Vec<isize> {
        let mut order: Vec<_> = (0..shape.len()).collect();
        match self {
            Self::Nhwc | Self::NhwcPart if shape.len() > 1 => order[1..].rotate_left(1),
            Self::Wild => random.shuffle(&mut order),
            _ => {}
        }
        let (wild, dense) = (self == Self::Wild, matches!(self, Self::Nchw | Self::Nhwc));
        let (mut strides, mut stride) =
            (vec![0; shape.len()], if wild { random.isize(1..3) } else { 1 });
        for axis in order.into_iter().rev() {
            strides[axis] = if wild && random.bool() { -stride } else { stride };
            stride *= shape[axis].max(1) as isize + if dense { 0 } else { random.isize(0..3) };
        }
        strides
    }
}

/// A prime number of elements, after which the values of a very large random tensor repeat.
const PERIOD: usize = 1_000_003;

pub(crate) struct Stored {
    /// From the lowest element to the highest.
    bytes: Guarded<u8>,
    plain: TensorInfo<'static>,
    /// One entry, or one per index of the axis, or none.
    scales: Vec<f32>,
    zero_points: Vec<i32>,
    channel_axis: Option<usize>,
}

impl Stored {
    /// A tensor of NaN. If it is quantised, its codes span about `−size…size`.
    pub(crate) fn stale(
        env: &mut Env,
        kind: Kind,
        shape: &[usize],
        strides: Strides,
        size: f32,
    ) -> Result<Self> {
        let plain = TensorInfo::new(kind.data_type(), Shape::try_from(shape)?)
            .with_strides(&strides.of(shape, &mut env.random))?;
        let bytes = env.stale(plain.size())?;
        let stored = Self { bytes, plain, scales: vec![], zero_points: vec![], channel_axis: None };
        let shift = env.random.i32(-20..=20);
        Ok(match kind {
            Kind::Qu8 => stored.quantized(size / 120.0, 128 + shift),
            Kind::Qi8 => stored.quantized(size / 120.0, shift),
            Kind::Qi16 => stored.quantized(size / 32_000.0, 0),
            _ => stored,
        })
    }

    /// Values that are spread evenly over `−size…size`, as far as the type reaches.
    pub(crate) fn random(
        env: &mut Env,
        kind: Kind,
        shape: &[usize],
        strides: Strides,
        size: f32,
    ) -> Result<Self> {
        let mut stored = Self::stale(env, kind, shape, strides, size)?;
        let element = stored.plain.data_type().size();
        // Drawing all of a benchmark's values would take far longer than timing it.
        let dense = stored.bytes.len() == stored.plain.elements() * element;
        if dense && stored.plain.elements() > 4 * PERIOD {
            let mut first = Self::stale(env, kind, &[PERIOD], Strides::Nchw, size)?;
            (first.scales, first.zero_points) = (stored.scales.clone(), stored.zero_points.clone());
            first.fill(env.uniform(PERIOD, size).into_iter().map(f64::from));
            for chunk in stored.bytes.chunks_mut(PERIOD * element) {
                chunk.copy_from_slice(&first.bytes[..chunk.len()]);
            }
        } else {
            stored.fill((0..).map(|_| f64::from((2.0 * env.random.f32() - 1.0) * size)));
        }
        Ok(stored)
    }

    /// Makes `u8` or `i8` codes like those after a ReLU. Half are the least, which stands for zero.
    /// The others fall off exponentially, so that all lie about `mean` above it.
    pub(crate) fn rectified(mut self, env: &mut Env, mean: u8) -> Self {
        let least = if self.plain.data_type() == DataType::I8 { -128 } else { 0 };
        let scale = self.scales.first().map_or(1.0, |&scale| f64::from(scale));
        self.zero_points.fill(least);
        let steps = |_| (-2.0 * f64::from(mean) * (2.0 * env.random.f64()).ln()).clamp(0.0, 255.0);
        self.fill((0..).map(steps).map(|steps| scale * steps));
        self
    }

    /// Puts `value` in a few random places.
    pub(crate) fn sprinkled(mut self, env: &mut Env, value: Option<f64>) -> Self {
        if let Some(value) = value {
            let old = self.array().values.into_iter();
            self.fill(old.map(|old| if env.random.usize(..40) == 0 { value } else { old }));
        }
        self
    }

    /// The nearest that `kind` has to each value.
    pub(crate) fn of(env: &mut Env, kind: Kind, array: &Array, strides: Strides) -> Result<Self> {
        let finite = array.values.iter().filter(|value| value.is_finite());
        let size = finite.fold(1e-3, |size: f64, value| size.max(value.abs()));
        let mut stored = Self::stale(env, kind, &array.shape, strides, size as f32)?;
        stored.fill(array.values.iter().copied());
        Ok(stored)
    }

    /// Gives the codes another meaning.
    pub(crate) fn quantized(self, scale: f32, zero_point: i32) -> Self {
        Self { scales: vec![scale], zero_points: vec![zero_point], channel_axis: None, ..self }
    }

    /// The same for each index of `axis`. Without zero points, they are zero.
    pub(crate) fn per_channel(self, axis: usize, scales: Vec<f32>, zero_points: Vec<i32>) -> Self {
        Self { scales, zero_points, channel_axis: Some(axis), ..self }
    }

    pub(crate) fn info(&self) -> TensorInfo<'_> {
        self.plain.with_quantization(quantization(
            self.channel_axis,
            &self.scales,
            &self.zero_points,
        ))
    }

    pub(crate) fn view(&self) -> TensorView<'_> {
        TensorView::from_bytes(&self.bytes, self.info()).expect("it fits")
    }

    pub(crate) fn view_mut(&mut self) -> TensorViewMut<'_> {
        let meaning = quantization(self.channel_axis, &self.scales, &self.zero_points);
        TensorViewMut::from_bytes(&mut self.bytes, self.plain.with_quantization(meaning))
            .expect("it fits")
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }

    /// Stores values in row-major order, each as the nearest that the type has.
    pub(crate) fn fill(&mut self, values: impl IntoIterator<Item = f64>) {
        let data_type = self.plain.data_type();
        for (place, value) in self.places().zip(values) {
            let code = match self.meaning(place.channel) {
                Some((scale, zero)) => (value / scale).round_ties_even() + zero,
                None => value,
            };
            encode(data_type, code, &mut self.bytes[place.offset..][..data_type.size()]);
        }
    }

    /// The real values.
    pub(crate) fn array(&self) -> Array {
        let value = |place: Place| {
            let (scale, zero) = self.meaning(place.channel).unwrap_or((1.0, 0.0));
            scale * (decode(self.plain.data_type(), &self.bytes[place.offset..]) - zero)
        };
        Array::new(self.plain.shape(), self.places().map(value).collect())
    }

    /// Demands `expected`, rounded once more to this tensor's type, and nothing in the gaps.
    pub(crate) fn expect_close(&self, expected: &Array<Bounded>) -> Result<()> {
        let (shape, size) = (self.plain.shape(), self.plain.data_type().size());
        ensure!(**shape == expected.shape, "the shape is {shape:?}, not {:?}", expected.shape);
        let (found, mut gaps) = (self.array().values, self.bytes.to_vec());
        self.places().for_each(|place| gaps[place.offset..][..size].fill(STALE));
        if let Some(offset) = gaps.iter().position(|&byte| byte != STALE) {
            bail!("byte {offset}, between the elements, was written");
        }
        let stored = self.places().zip(&expected.values).map(|(at, &it)| self.rounded(at, it));
        let mut wrong = stored.enumerate().filter(|(at, expected)| !expected.admits(found[*at]));
        let Some((at, Bounded { value, error })) = wrong.next() else { return Ok(()) };
        bail!(
            "at {:?}: found {:?}, expected {value:?} ± {error:.1e}; {} of {} values are wrong",
            Array::indices(shape).nth(at).unwrap_or_default(),
            found[at],
            1 + wrong.count(),
            found.len()
        )
    }

    /// What storing a result may make of it.
    fn rounded(&self, place: Place, result: Bounded) -> Bounded {
        let data_type = self.plain.data_type();
        let reach = result.value.abs() + result.error;
        match (data_type, self.meaning(place.channel).zip(data_type.integer_range())) {
            (_, Some(_)) if result.value.is_nan() => Bounded::exact(0.0),
            (_, Some(((scale, zero), (least, greatest)))) => {
                // Half a step, and the roundings of dividing by the scale.
                let nearest = result.widened(scale / 2.0 + 4.0 * ROUNDING * reach.min(1e30));
                nearest.clamped(scale * (least as f64 - zero), scale * (greatest as f64 - zero))
            }
            (DataType::F16, _) if result.value.abs() - result.error >= 65520.0 => {
                Bounded::exact(f64::INFINITY.copysign(result.value))
            }
            // Half of the last place, which for `f16` stops shrinking at 2⁻²⁴.
            (DataType::F16, _) => result.widened((reach / 2048.0).max(0.5f64.powi(25))),
            (DataType::Bf16, _) => result.widened(reach / 256.0),
            _ => result,
        }
    }

    fn meaning(&self, channel: usize) -> Option<(f64, f64)> {
        let zero = self.zero_points.get(channel).copied().unwrap_or(0);
        self.scales.get(channel).map(|&scale| (scale.into(), zero.into()))
    }

    /// Where each element is, in row-major order.
    fn places(&self) -> impl Iterator<Item = Place> + use<> {
        let (info, channel_axis) = (self.plain, self.channel_axis);
        let mut index = vec![0; info.rank()];
        (0..info.elements()).map(move |_| {
            let (shape, strides) = (info.shape(), info.strides());
            let distance = |axis: usize| match strides[axis] {
                stride @ 0.. => index[axis] * stride as usize,
                stride => (shape[axis] - 1 - index[axis]) * stride.unsigned_abs(),
            };
            let offset = (0..index.len()).map(distance).sum::<usize>() * info.data_type().size();
            let place = Place { offset, channel: channel_axis.map_or(0, |axis| index[axis]) };
            for (at, size) in index.iter_mut().zip(shape.iter()).rev() {
                *at = if *at + 1 < *size { *at + 1 } else { 0 };
                if *at > 0 {
                    break;
                }
            }
            place
        })
    }
}

#[derive(Clone, Copy)]
struct Place {
    offset: usize,
    channel: usize,
}

fn quantization<'a>(axis: Option<usize>, scales: &'a [f32], zeros: &'a [i32]) -> Quantization<'a> {
    match (axis, scales) {
        (Some(axis), _) => Quantization::PerChannel { axis, scales, zero_points: zeros },
        (None, &[scale]) => Quantization::PerTensor { scale, zero_point: zeros[0] },
        _ => Quantization::None,
    }
}

macro_rules! codecs {
    ($($variant:pat => $type:ty, $encode:expr, $decode:expr;)*) => {
        fn encode(data_type: DataType, value: f64, bytes: &mut [u8]) {
            match data_type {
                $($variant => bytes.copy_from_slice(&<$type>::to_ne_bytes($encode(value))),)*
            }
        }

        fn decode(data_type: DataType, bytes: &[u8]) -> f64 {
            match data_type {
                $($variant => $decode(bytemuck::pod_read_unaligned::<$type>(&bytes[..size_of::<$type>()])),)*
            }
        }
    };
}

codecs! {
    DataType::F32 => f32, |x| x as f32, f64::from;
    DataType::F16 => f16, f16::from_f64, f64::from;
    DataType::Bf16 => bf16, bf16::from_f64, f64::from;
    DataType::F64 => f64, f64::from, f64::from;
    DataType::U8 => u8, |x| x as u8, f64::from;
    DataType::I8 => i8, |x| x as i8, f64::from;
    DataType::U16 => u16, |x| x as u16, f64::from;
    DataType::I16 => i16, |x| x as i16, f64::from;
    DataType::U32 => u32, |x| x as u32, f64::from;
    DataType::I32 => i32, |x| x as i32, f64::from;
    DataType::U64 => u64, |x| x as u64, |x| x as f64;
    DataType::I64 => i64, |x| x as i64, |x| x as f64;
    _ => u8, |x| u8::from(x > 0.0), f64::from;
}
