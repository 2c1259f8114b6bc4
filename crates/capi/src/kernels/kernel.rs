//! Choosing a kernel that multiplies matrices, and the sizes and offsets of its packed operands.

use core::ffi::c_char;

use windrow_kernels::{Cpu, Gemm, GemmFormat, Matmul, MatmulF16, Variant, check};

use super::arguments::{decode, give_size, given};
use super::cpu::{self, windrow_cpu};
use super::status::{Refusal, guard, windrow_error, windrow_status, write_text};
use super::weights::{weight_format, windrow_format};

/// `float` by `float`, into `float`.
pub const WINDROW_GEMM_F32: u32 = 1;
/// `int16_t` by `int16_t`, into `int32_t`.
pub const WINDROW_GEMM_I16: u32 = 2;
/// `uint8_t` by `int8_t`, into `int32_t`.
pub const WINDROW_GEMM_U8: u32 = 3;
/// `int8_t` by `int8_t`, into `int32_t`.
pub const WINDROW_GEMM_I8: u32 = 4;

/// A kernel that multiplies M×K by K×N. It may be copied and shared, and needs no freeing.
///
/// Any part of the output can be computed on its own, if it starts on multiples of the steps and
/// ends on them or at the edge. Packed operands need no alignment, though 64 bytes is fastest. Their
/// layout is private and may change with any release, so never store them.
#[repr(C)]
pub struct windrow_kernel {
    /// The operation, its types and tile, and last the instruction set.
    pub name: [c_char; 96],
    pub m_step: usize,
    pub n_step: usize,
    /// The depth of a `windrow_gemm_run` must be a multiple of it. It is 1 for other kernels.
    pub k_step: usize,
    /// Private.
    pub id: usize,
}

#[derive(Clone, Copy)]
pub(crate) enum Kernel {
    Matmul(Matmul),
    MatmulF16(MatmulF16),
    Gemm(Gemm),
}

/// An id is a family, and above these bits the index of one of its variants.
///
/// cbindgen:ignore
const FAMILY_BITS: usize = 8;

impl Kernel {
    /// # Safety
    /// `kernel` must be zeroed, or have been selected for instruction sets that the processor has.
    pub(crate) unsafe fn of(kernel: Option<&windrow_kernel>) -> Result<Self, Refusal> {
        unsafe fn take<K: Copy>(variant: Option<&Variant<K>>) -> Option<K> {
            // SAFETY: the variant's instruction set was vouched for when it was selected.
            variant.and_then(|variant| variant.kernel(unsafe { Cpu::PORTABLE.with(variant.isa()) }))
        }
        let id = given("kernel", kernel)?.id;
        let index = id >> FAMILY_BITS;
        // SAFETY: the caller says that the variant was selected.
        let kernel = unsafe {
            match id % (1 << FAMILY_BITS) {
                1 => take(Matmul::variants().nth(index)).map(Self::Matmul),
                2 => take(MatmulF16::VARIANTS.get(index)).map(Self::MatmulF16),
                3 => take(Gemm::VARIANTS.get(index)).map(Self::Gemm),
                _ => None,
            }
        };
        kernel.ok_or(Refusal::unmet("kernel", "have been selected"))
    }

    fn describe(self) -> windrow_kernel {
        fn index<'a, K: Copy + 'a>(
            all: impl IntoIterator<Item = &'a Variant<K>>,
            name: &str,
        ) -> usize {
            all.into_iter().take_while(|variant| variant.name() != name).count()
        }
        let (name, family, index) = match self {
            Self::Matmul(it) => (it.name(), 1, index(Matmul::variants(), it.name())),
            Self::MatmulF16(it) => (it.name(), 2, index(MatmulF16::VARIANTS, it.name())),
            Self::Gemm(it) => (it.name(), 3, index(Gemm::VARIANTS, it.name())),
        };
        let ([m_step, n_step, k_step], id) = (self.steps(), index << FAMILY_BITS | family);
        let mut kernel = windrow_kernel { name: [0; _], m_step, n_step, k_step, id };
        write_text(&name, &mut kernel.name);
        kernel
    }

    fn steps(self) -> [usize; 3] {
        match self {
            Self::Matmul(kernel) => [kernel.m_step(), kernel.n_step(), 1],
            Self::MatmulF16(_) => [1, MatmulF16::N_STEP, 1],
            Self::Gemm(kernel) => [Gemm::M_STEP, kernel.n_step(), kernel.k_step()],
        }
    }

    fn packed_rhs_size(self, columns: usize, depth: usize) -> usize {
        match self {
            Self::Matmul(kernel) => kernel.packed_rhs_size(columns, depth),
            Self::MatmulF16(kernel) => kernel.packed_rhs_size(columns, depth),
            Self::Gemm(kernel) => kernel.packed_rhs_size(depth, columns),
        }
    }

    pub(crate) fn matmul(self) -> Result<Matmul, Refusal> {
        let Self::Matmul(kernel) = self else {
            return Err(Refusal::unmet("kernel", "come from windrow_matmul_select"));
        };
        Ok(kernel)
    }

    pub(crate) fn gemm(self) -> Result<Gemm, Refusal> {
        let Self::Gemm(kernel) = self else {
            return Err(Refusal::unmet("kernel", "come from windrow_gemm_select"));
        };
        Ok(kernel)
    }
}

/// The fastest kernel for `float` activations, which it packs, by weights in `format`, into `float`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_matmul_select(
    cpu: windrow_cpu,
    format: windrow_format,
    kernel: Option<&mut windrow_kernel>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        // SAFETY: the caller vouches for the processor.
        let chosen = Matmul::select(unsafe { cpu::assume(cpu) }, weight_format(format)?);
        *given("kernel", kernel)? = Kernel::Matmul(chosen).describe();
        Ok(())
    })
}

/// The fastest kernel for `f16` activations by `f16` weights, into `f16`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_matmul_f16_select(
    cpu: windrow_cpu,
    kernel: Option<&mut windrow_kernel>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        // SAFETY: the caller vouches for the processor.
        let chosen = MatmulF16::select(unsafe { cpu::assume(cpu) });
        *given("kernel", kernel)? = Kernel::MatmulF16(chosen).describe();
        Ok(())
    })
}

/// The fastest kernel for plain matrices of `types`, a `WINDROW_GEMM_*`. Integer sums are exact,
/// but wrap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_gemm_select(
    cpu: windrow_cpu,
    types: u32,
    kernel: Option<&mut windrow_kernel>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    let formats = [
        (WINDROW_GEMM_F32, GemmFormat::F32),
        (WINDROW_GEMM_I16, GemmFormat::I16),
        (WINDROW_GEMM_U8, GemmFormat::U8),
        (WINDROW_GEMM_I8, GemmFormat::I8),
    ];
    guard(error, || {
        // SAFETY: the caller vouches for the processor.
        let chosen = Gemm::select(unsafe { cpu::assume(cpu) }, decode("types", &formats, types)?);
        *given("kernel", kernel)? = Kernel::Gemm(chosen).describe();
        Ok(())
    })
}

/// The bytes that packed activations take. Only `windrow_matmul_select`'s kernels pack them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_packed_lhs_size(
    kernel: Option<&windrow_kernel>,
    rows: usize,
    depth: usize,
    size: Option<&mut usize>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        // SAFETY: the caller vouches for the kernel.
        let kernel = unsafe { Kernel::of(kernel) }?.matmul()?;
        give_size("size", size, kernel.packed_lhs_size(rows, depth))
    })
}

/// The byte of the packed activations at which `row`, a multiple of `m_step`, starts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_packed_lhs_offset(
    kernel: Option<&windrow_kernel>,
    row: usize,
    depth: usize,
    offset: Option<&mut usize>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        // SAFETY: the caller vouches for the kernel.
        let kernel = unsafe { Kernel::of(kernel) }?.matmul()?;
        check::multiple_of("row", row, kernel.m_step())?;
        give_size("offset", offset, kernel.packed_lhs_size(row, depth))
    })
}

/// The bytes that the packed right operand takes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_packed_rhs_size(
    kernel: Option<&windrow_kernel>,
    columns: usize,
    depth: usize,
    size: Option<&mut usize>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        // SAFETY: the caller vouches for the kernel.
        give_size("size", size, unsafe { Kernel::of(kernel) }?.packed_rhs_size(columns, depth))
    })
}

/// The byte of the packed right operand at which `column`, a multiple of `n_step`, starts.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_packed_rhs_offset(
    kernel: Option<&windrow_kernel>,
    column: usize,
    depth: usize,
    offset: Option<&mut usize>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        // SAFETY: the caller vouches for the kernel.
        let kernel = unsafe { Kernel::of(kernel) }?;
        let [_, n_step, _] = kernel.steps();
        check::multiple_of("column", column, n_step)?;
        give_size("offset", offset, kernel.packed_rhs_size(column, depth))
    })
}
