//! Packing and multiplying matrices.

use core::ffi::c_void;

use windrow_kernels::{Gemm, GemmElement, GemmEpilogue, GemmFormat, GemmRows, GemmSum};

use super::activation::{self, windrow_epilogue};
use super::arguments::{given, matrix, matrix_mut, optional_slice, slice, slice_mut};
use super::kernel::{Kernel, windrow_kernel};
use super::status::{Refusal, guard, windrow_error, windrow_status};
use super::weights::windrow_weights;

/// Quantises and packs activations.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_matmul_pack_lhs(
    kernel: Option<&windrow_kernel>,
    rows: usize,
    depth: usize,
    input: *const f32,
    input_stride: usize,
    packed: *mut c_void,
    packed_size: usize,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the kernel and the arrays.
    guard(error, || unsafe {
        let input = matrix("input", input, [rows, depth, input_stride])?;
        let packed = slice_mut("packed", packed.cast(), packed_size)?;
        Ok(Kernel::of(kernel)?.matmul()?.pack_lhs(input, packed)?)
    })
}

/// Packs weights and their bias, for `windrow_matmul_run` or `windrow_matmul_f16_run`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_matmul_pack_rhs(
    kernel: Option<&windrow_kernel>,
    weights: Option<&windrow_weights>,
    packed: *mut c_void,
    packed_size: usize,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the kernel and the arrays.
    guard(error, || unsafe {
        let weights = given("weights", weights)?.borrow()?;
        let packed = slice_mut("packed", packed.cast(), packed_size)?;
        Ok(match Kernel::of(kernel)? {
            Kernel::MatmulF16(kernel) => kernel.pack_rhs(&weights, packed),
            other => other.matmul()?.pack_rhs(&weights, packed),
        }?)
    })
}

/// Computes `rows` by `columns` of output, from packed operands that start at its first row and
/// column. `epilogue` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_matmul_run(
    kernel: Option<&windrow_kernel>,
    rows: usize,
    columns: usize,
    depth: usize,
    lhs: *const c_void,
    lhs_size: usize,
    rhs: *const c_void,
    rhs_size: usize,
    output: *mut f32,
    output_stride: usize,
    epilogue: Option<&windrow_epilogue>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the kernel and the arrays.
    guard(error, || unsafe {
        let (lhs, rhs) = (slice("lhs", lhs.cast(), lhs_size)?, slice("rhs", rhs.cast(), rhs_size)?);
        let output = matrix_mut("output", output, [rows, columns, output_stride])?;
        let epilogue = activation::epilogue(epilogue)?;
        Ok(Kernel::of(kernel)?.matmul()?.run(depth, lhs, rhs, output, epilogue)?)
    })
}

/// The same for `f16` numbers, given as their bits. The result is limited to `min…max`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_matmul_f16_run(
    kernel: Option<&windrow_kernel>,
    rows: usize,
    columns: usize,
    depth: usize,
    input: *const u16,
    input_stride: usize,
    rhs: *const c_void,
    rhs_size: usize,
    output: *mut u16,
    output_stride: usize,
    min: f32,
    max: f32,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the kernel and the arrays.
    guard(error, || unsafe {
        let Kernel::MatmulF16(kernel) = Kernel::of(kernel)? else {
            return Err(Refusal::unmet("kernel", "come from windrow_matmul_f16_select"));
        };
        let input = matrix("input", input, [rows, depth, input_stride])?;
        let output = matrix_mut("output", output, [rows, columns, output_stride])?;
        Ok(kernel.run(input, slice("rhs", rhs.cast(), rhs_size)?, output, min..=max)?)
    })
}

/// Packs a K×N matrix, or an N×K one if it is `transposed`. Zeros pad its depth to `k_step`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_gemm_pack_rhs(
    kernel: Option<&windrow_kernel>,
    columns: usize,
    depth: usize,
    rhs: *const c_void,
    rhs_stride: usize,
    transposed: bool,
    packed: *mut c_void,
    packed_size: usize,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    unsafe fn pack<T: GemmElement>(
        kernel: Gemm,
        (rhs, form, transposed): (*const c_void, [usize; 3], bool),
        packed: &mut [u8],
    ) -> Result<(), Refusal> {
        let pack = if transposed { Gemm::pack_rhs_transposed::<T> } else { Gemm::pack_rhs::<T> };
        // SAFETY: the caller vouches for the matrix.
        Ok(pack(&kernel, unsafe { matrix("rhs", rhs.cast(), form) }?, packed)?)
    }

    let form = if transposed { [columns, depth, rhs_stride] } else { [depth, columns, rhs_stride] };
    // SAFETY: the caller vouches for the kernel and the arrays.
    guard(error, || unsafe {
        let kernel = Kernel::of(kernel)?.gemm()?;
        let pack = match kernel.format() {
            GemmFormat::F32 => pack::<f32>,
            GemmFormat::I16 => pack::<i16>,
            _ => pack::<i8>,
        };
        pack(kernel, (rhs, form, transposed), slice_mut("packed", packed.cast(), packed_size)?)
    })
}

/// Computes `rows` by `columns` of output, from a packed right operand that starts at its first
/// column. `bias` has a number of the output's type for each column, or is NULL. With `accumulate`,
/// the result is added to the output.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_gemm_run(
    kernel: Option<&windrow_kernel>,
    rows: usize,
    columns: usize,
    depth: usize,
    input: *const c_void,
    input_stride: usize,
    rhs: *const c_void,
    rhs_size: usize,
    bias: *const c_void,
    output: *mut c_void,
    output_stride: usize,
    accumulate: bool,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    unsafe fn sum<T: GemmSum>(
        (kernel, lhs, rhs): (Gemm, GemmRows<'_>, &[u8]),
        (bias, accumulate): (*const c_void, bool),
        (output, form): (*mut c_void, [usize; 3]),
    ) -> Result<(), Refusal> {
        // SAFETY: the caller vouches for the arrays.
        let (bias, output) = unsafe {
            let bias = optional_slice("bias", bias.cast::<T>(), form[1])?;
            (bias, matrix_mut("output", output.cast(), form)?)
        };
        let epilogue = bias.map_or(GemmEpilogue::NONE, |bias| GemmEpilogue::NONE.biased(bias));
        let epilogue = if accumulate { epilogue.accumulated() } else { epilogue };
        Ok(kernel.run(lhs, rhs, epilogue, output)?)
    }

    // SAFETY: the caller vouches for the kernel and the arrays.
    guard(error, || unsafe {
        let (kernel, form) = (Kernel::of(kernel)?.gemm()?, [rows, depth, input_stride]);
        let lhs = match kernel.format() {
            GemmFormat::F32 => GemmRows::of(matrix("input", input.cast::<f32>(), form)?),
            GemmFormat::I16 => GemmRows::of(matrix("input", input.cast::<i16>(), form)?),
            GemmFormat::U8 => GemmRows::of(matrix("input", input.cast::<u8>(), form)?),
            _ => GemmRows::of(matrix("input", input.cast::<i8>(), form)?),
        };
        let product = (kernel, lhs, slice("rhs", rhs.cast(), rhs_size)?);
        let sum = if kernel.format() == GemmFormat::F32 { sum::<f32> } else { sum::<i32> };
        sum(product, (bias, accumulate), (output, [rows, columns, output_stride]))
    })
}
