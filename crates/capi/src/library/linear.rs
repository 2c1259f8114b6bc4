//! The linear layer of language models, whose weights are no tensors but blocks.

use std::ffi::c_void;

use crate::kernels::activation::{self, windrow_epilogue};
use crate::kernels::arguments::{give_size, given, matrix, matrix_mut, slice_mut};
use crate::kernels::status::{windrow_error, windrow_status};
use crate::kernels::weights::{weight_format, windrow_format, windrow_weights};
use windrow::nn::{Linear, LinearPart, LinearSpec};
use windrow::runtime::Context;

use crate::library::allocator::Store;
use crate::library::context::windrow_context;
use crate::library::error::guard;
use crate::library::{free, into_handle};

/// Multiplies rows of `float` activations by packed weights, on the context's threads.
pub struct windrow_linear {
    linear: Linear,
    depth: usize,
    context: Context,
}

/// Packs weights to run in `format`. They are not needed again.
///
/// If they are stored otherwise they are quantised, which works for `Q4_0`, `Q8_0` and the
/// per-channel formats.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_linear_create(
    context: Option<&windrow_context>,
    weights: Option<&windrow_weights>,
    format: windrow_format,
    linear: Option<&mut *mut windrow_linear>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let (context, handle) = (given("context", context)?.0.clone(), given("linear", linear)?);
        // SAFETY: the caller vouches for the weights.
        let weights = unsafe { given("weights", weights)?.borrow() }?;
        let (depth, part) =
            (weights.depth(), LinearPart::new(weights.channels(), weight_format(format)?));
        let plan = Linear::configure(context.cpu(), &LinearSpec::new(depth, vec![part]))?;
        let linear = plan.prepare(&[weights], None, &Store(&context), context.scheduler())?;
        *handle = into_handle(windrow_linear { linear, depth, context });
        Ok(())
    })
}

/// The bytes of workspace that a run on `rows` rows needs.
#[unsafe(no_mangle)]
pub extern "C" fn windrow_linear_workspace_size(
    linear: Option<&windrow_linear>,
    rows: usize,
    size: Option<&mut usize>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        Ok(give_size("size", size, given("linear", linear)?.linear.workspace_size(rows))?)
    })
}

/// Computes `rows` of output, and allocates nothing. `epilogue` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_linear_run(
    linear: Option<&windrow_linear>,
    rows: usize,
    input: *const f32,
    input_stride: usize,
    output: *mut f32,
    output_stride: usize,
    epilogue: Option<&windrow_epilogue>,
    workspace: *mut c_void,
    workspace_size: usize,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the arrays.
    guard(error, || unsafe {
        let windrow_linear { linear, depth, context } = given("linear", linear)?;
        let input = matrix("input", input, [rows, *depth, input_stride])?;
        let output = matrix_mut("output", output, [rows, linear.outputs(), output_stride])?;
        let workspace = slice_mut("workspace", workspace.cast(), workspace_size)?;
        let epilogue = activation::epilogue(epilogue)?;
        Ok(linear.run(input, output, epilogue, workspace, context.scheduler())?)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn windrow_linear_free(linear: Option<Box<windrow_linear>>) {
    free(linear);
}
