//! Matrix multiplication that reads its left operand where it lies.
//!
//! A convolution has few columns and rows that overlap, so packing the rows would cost as much as
//! multiplying them. Here a row is one or more *taps*: runs of consecutive values, found by offsets.
//! Only the right operand is packed, in panels as wide as a tile.
//!
//! Every format is the same loop: broadcast a few bytes of each row, and multiply them by a vector
//! of columns into 32-bit lanes. A result's bits depend on the depth and the taps only, not on the
//! rows and columns that go with it.

mod depthwise;
mod engine;
mod findings;
mod operands;
mod pack;
mod requantize;
mod slide;
#[cfg(target_arch = "x86_64")]
mod small;
#[cfg(target_arch = "x86_64")]
mod survey;
mod sweep;
mod tile;
mod winograd;
mod writer;

pub use depthwise::Depthwise;
pub use operands::{GemmElement, GemmEpilogue, GemmFormat, GemmRows, GemmSum};
pub use requantize::{Codes, Requantize, Requantized, ScaledSums};
pub use slide::{Lines, Slide};
pub use winograd::{Winograd, WinogradAxis};

use self::engine::{Engine, F32, I16};
use self::sweep::Job;
use crate::check::{Error, at_least, exactly, multiple_of};
use crate::simd::{self, Backend};
use crate::{Cpu, Matrix, MatrixMut, Variant};

/// The bytes that a loop may expect to stay in the first-level cache.
const NEAREST_CACHE: usize = 32 << 10;

/// Multiplies rows (M×K) by packed columns (K×N) into 32-bit sums. Integer sums are exact, but wrap.
///
/// Any rows can be done on their own, and any columns that start on a multiple of
/// [`n_step`](Self::n_step). Their offset in the packed operand is the packed size of those before.
#[derive(Clone, Copy, Debug)]
pub struct Gemm {
    name: &'static str,
    format: GemmFormat,
    n_step: usize,
    /// The bytes of one row or column that are multiplied at once.
    step_bytes: usize,
    multiply: unsafe fn(&Job<'_>),
    peak: unsafe fn(u32),
    surveys: bool,
}

/// Rounds up. A `step` is a power of two, and small products have no time for a division.
#[inline(always)]
fn steps_in(len: usize, step: usize) -> usize {
    len.div_ceil(1 << step.trailing_zeros())
}

macro_rules! variants {
    ($($($arch:literal)? $backend:ty: $format:ty = $name:literal,)*) => {
        &[$($(#[cfg(target_arch = $arch)])? Gemm::variant::<$backend, $format>($name),)*]
    };
}

impl Gemm {
    /// The rows in a tile. Multiples of it are fastest.
    pub const M_STEP: usize = 6;

    /// The greatest zero point of unsigned rows that are small as they are. A ReLU leaves none, and
    /// its smooth forms a few codes.
    pub const SMALL_ZERO_POINT: u8 = 24;

    /// Every variant for this architecture. Those of one format stand together, fastest first.
    pub const VARIANTS: &[Variant<Self>] = variants! {
        "x86_64" simd::Avx512: F32 = "gemm_clamp_f32_f32_f32p_6x64_avx512",
        "x86_64" simd::Avx2: F32 = "gemm_clamp_f32_f32_f32p_6x16_avx2",
        "aarch64" simd::neon::Neon: F32 = "gemm_clamp_f32_f32_f32p_6x16_neon",
        simd::Portable<4>: F32 = "gemm_clamp_f32_f32_f32p_6x8_portable",
        "x86_64" simd::Avx512Vnni: engine::U8 = "gemm_i32_u8_i8p_6x64_avx512vnni",
        "x86_64" simd::Avx2: engine::U8 = "gemm_i32_u8_i8p_6x16_avx2",
        simd::Portable<4>: engine::U8 = "gemm_i32_u8_i8p_6x8_portable",
        "aarch64" simd::neon::I8mm: engine::I8 = "gemm_i32_i8_i8p_6x16_i8mm",
        "aarch64" simd::neon::Dotprod: engine::I8 = "gemm_i32_i8_i8p_6x16_dotprod",
        simd::Portable<4>: engine::I8 = "gemm_i32_i8_i8p_6x8_portable",
        "x86_64" simd::Avx512Vnni: I16 = "gemm_i32_i16_i16p_6x64_avx512vnni",
        "x86_64" simd::Avx512: I16 = "gemm_i32_i16_i16p_6x64_avx512",
        "x86_64" simd::Avx2: I16 = "gemm_i32_i16_i16p_6x16_avx2",
        "aarch64" simd::neon::Neon: I16 = "gemm_i32_i16_i16p_6x16_neon",
        simd::Portable<4>: I16 = "gemm_i32_i16_i16p_6x8_portable",
    };

    const fn variant<E: Engine<F>, F: engine::Format>(name: &'static str) -> Variant<Self> {
        assert!(
            E::STEP_BYTES.is_power_of_two() && sweep::panel_width::<E::Simd>().is_power_of_two()
        );
        let kernel = Self {
            name,
            format: F::FORMAT,
            n_step: sweep::panel_width::<E::Simd>(),
            step_bytes: E::STEP_BYTES,
            // SAFETY: the pointer is stored as an `unsafe fn`, whose caller has the proof and has
            // checked the job.
            multiply: |job| unsafe { sweep::multiply::<E, F>(E::assume(), job) },
            // SAFETY: as above.
            peak: |rounds| sweep::peak::<E, F>(unsafe { E::assume() }, rounds),
            surveys: E::SURVEYS,
        };
        Variant { name, isa: <E as Backend>::ISA, kernel }
    }

    /// The fastest variant of `format` that `cpu` can run.
    pub fn select(cpu: Cpu, format: GemmFormat) -> Self {
        let mut kernels = Self::VARIANTS.iter().filter_map(|variant| variant.kernel(cpu));
        kernels.find(|kernel| kernel.format == format).expect("every format has a portable variant")
    }

    /// The fastest variant for 8-bit operands.
    ///
    /// Processors without 8-bit dot products take them widened to 16 bits, which cannot saturate.
    pub fn select_for_bytes(cpu: Cpu) -> Self {
        let tuned = Self::VARIANTS.iter().filter(|variant| variant.isa != crate::Isa::Portable);
        let mut kernels = tuned.filter_map(|variant| variant.kernel(cpu));
        kernels
            .find(|kernel| kernel.format != GemmFormat::F32 && !kernel.surveys)
            .unwrap_or_else(|| Self::select(cpu, GemmFormat::I16))
    }

    /// The same for rows whose codes are mostly near their zero point, as they are after a ReLU.
    ///
    /// It is exact for any rows, but may be fast only for those that it has [surveyed](Self::survey).
    pub fn select_for_small_bytes(cpu: Cpu) -> Self {
        let (any, small) = (Self::select_for_bytes(cpu), Self::select(cpu, GemmFormat::U8));
        if small.n_step == any.n_step && small.surveys { small } else { any }
    }

    /// Whether it gains from a [survey](Self::survey). Most variants do not.
    pub fn surveys(&self) -> bool {
        self.surveys
    }

    /// The bytes that a survey takes, of so many rows with so many taps.
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub fn survey_size(&self, rows: usize, taps: usize, tap_len: usize) -> usize {
        #[cfg(target_arch = "x86_64")]
        if self.surveys {
            return survey::size(rows, taps, tap_len);
        }
        0
    }

    /// Notes in `space` where the rows are near enough to their zero point for faster arithmetic.
    ///
    /// It costs less than one tile of columns, and serves them all. It may take the zero point off
    /// the rows: see [`GemmRows::centre`].
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
    pub fn survey<'a>(
        &self,
        rows: GemmRows<'a>,
        zero_point: u8,
        space: &'a mut [u8],
    ) -> Result<GemmRows<'a>, Error> {
        let size = self.survey_size(rows.count(), rows.taps.len(), rows.tap_len);
        at_least("the size of the survey's space", space.len(), size)?;
        #[cfg(target_arch = "x86_64")]
        if self.surveys && rows.format == self.format && rows.centre() == 0 {
            // SAFETY: only AVX2 surveys, and `Variant::kernel` has seen the proof of it.
            return Ok(survey::take(unsafe { simd::Avx2::assume() }, rows, zero_point, space));
        }
        Ok(rows)
    }

    /// The variant's name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The types of its operands.
    pub fn format(&self) -> GemmFormat {
        self.format
    }

    /// The columns in a tile.
    pub fn n_step(&self) -> usize {
        self.n_step
    }

    /// The length of a tap must be a multiple of this. It is 1 for `f32`.
    pub fn k_step(&self) -> usize {
        self.step_bytes >> self.format.element_size().ilog2()
    }

    /// The bytes that packed columns take. Saturates at `usize::MAX`.
    pub fn packed_rhs_size(&self, depth: usize, columns: usize) -> usize {
        let panel = steps_in(depth, self.k_step()).saturating_mul(self.step_bytes * self.n_step);
        panel.saturating_mul(steps_in(columns, self.n_step))
    }

    /// Packs a K×N matrix. Its depth is padded with zeros to a multiple of [`k_step`](Self::k_step).
    pub fn pack_rhs<T: GemmElement>(
        &self,
        rhs: Matrix<'_, T>,
        packed: &mut [u8],
    ) -> Result<(), Error> {
        let packed = self.packed_part::<T>(rhs.rows(), rhs.columns(), packed)?;
        pack::by_depth(operands::as_bytes(rhs), size_of::<T>(), self, packed);
        Ok(())
    }

    /// The same for an N×K matrix.
    pub fn pack_rhs_transposed<T: GemmElement>(
        &self,
        rhs: Matrix<'_, T>,
        packed: &mut [u8],
    ) -> Result<(), Error> {
        let packed = self.packed_part::<T>(rhs.columns(), rhs.rows(), packed)?;
        pack::by_column(operands::as_bytes(rhs), self, packed);
        Ok(())
    }

    /// Computes all of `output`, from packed columns that start at its first. If `rhs` goes on past
    /// its last, the start of what follows is fetched for the next call.
    pub fn run<T: GemmSum>(
        &self,
        lhs: GemmRows<'_>,
        rhs: &[u8],
        epilogue: GemmEpilogue<'_, T>,
        output: MatrixMut<'_, T>,
    ) -> Result<(), Error> {
        self.compute(lhs, rhs, epilogue, output, None)
    }

    /// The same for integers that go on to be `codes`. Their `sums` are then only scratch.
    pub fn run_requantized(
        &self,
        lhs: GemmRows<'_>,
        rhs: &[u8],
        epilogue: GemmEpilogue<'_, i32>,
        sums: MatrixMut<'_, i32>,
        codes: Requantized<'_>,
    ) -> Result<(), Error> {
        codes.check(sums.rows(), sums.columns())?;
        self.compute(lhs, rhs, epilogue, sums, Some(&codes))
    }

    fn compute<T: GemmSum>(
        &self,
        lhs: GemmRows<'_>,
        rhs: &[u8],
        epilogue: GemmEpilogue<'_, T>,
        mut output: MatrixMut<'_, T>,
        codes: Option<&Requantized<'_>>,
    ) -> Result<(), Error> {
        let (rows, columns) = (output.rows(), output.columns());
        if lhs.format != self.format || T::FLOAT != (self.format == GemmFormat::F32) {
            return Err(Error::unmet("the operands", "have the kernel's types"));
        }
        if lhs.centre() != 0 && !self.surveys {
            return Err(Error::unmet("rows that a survey has centred", "go to the same kernel"));
        }
        exactly("the number of rows", lhs.count(), rows)?;
        multiple_of("the length of a tap", lhs.tap_len, self.k_step())?;
        let depth = lhs.tap_len.saturating_mul(lhs.taps.len());
        at_least(
            "the size of the packed columns",
            rhs.len(),
            self.packed_rhs_size(depth, columns),
        )?;
        epilogue.check(rows, columns)?;
        if rows > 0 && columns > 0 {
            let (bias, writer) =
                (epilogue.bias_words(), epilogue.writer(&mut output).coding(codes));
            let steps_per_tap = steps_in(lhs.tap_len, self.k_step());
            let job = Job { lhs, steps_per_tap, rhs, bias, writer, rows, columns };
            #[cfg(target_arch = "x86_64")]
            if lhs.centre() != 0 {
                // SAFETY: as below, and only AVX2 surveys.
                unsafe { sweep::multiply::<_, findings::Centred>(simd::Avx2::assume(), &job) };
                return Ok(());
            }
            // SAFETY: only `Variant::kernel` hands out `self`, and it has seen the proof. The
            // operands have just been checked against each other.
            unsafe { (self.multiply)(&job) };
        }
        Ok(())
    }

    /// Does nothing but this variant's arithmetic, for benchmarks to measure it against. Returns the
    /// number of operations done: two per multiply-add.
    pub fn peak(&self, rounds: u32) -> u64 {
        let rounds = rounds - rounds % sweep::UNROLL as u32;
        // SAFETY: only `Variant::kernel` hands out `self`, and it has seen the proof.
        unsafe { (self.peak)(rounds) };
        u64::from(rounds) * (2 * Self::M_STEP * self.n_step * self.k_step()) as u64
    }

    fn packed_part<'a, T: GemmElement>(
        &self,
        depth: usize,
        columns: usize,
        packed: &'a mut [u8],
    ) -> Result<&'a mut [u8], Error> {
        if T::FORMAT != self.format.of_columns() {
            return Err(Error::unmet("the columns", "have the kernel's type"));
        }
        let size = self.packed_rhs_size(depth, columns);
        at_least("the size of the packed columns", packed.len(), size)?;
        Ok(&mut packed[..size])
    }
}
