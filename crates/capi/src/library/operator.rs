//! Every operator on tensors, through the same few functions.

use std::ffi::{c_char, c_void};
use std::ptr;

use crate::kernels::arguments::{given, slice, slice_mut};
use crate::kernels::status::{Refusal, windrow_error, windrow_status};
use smallvec::SmallVec;
use windrow::core::TensorInfo;
use windrow::nn::{Operator, Plan, Signature};
use windrow::runtime::Context;

use crate::library::allocator::Store;
use crate::library::context::windrow_context;
use crate::library::error::{Error, guard};
use crate::library::tensor::windrow_tensor;
use crate::library::{free, into_handle, json, string};

/// The description of an operator: its kind and its parameters.
pub struct windrow_operator(Box<dyn Operator>);

/// An operator with its kernels and its packed weights. It runs any shapes that the weights fit.
pub struct windrow_plan {
    plan: Plan,
    context: Context,
}

/// An operator's tensors, in the order of docs/operators.md. Optional ones may be left off the end.
#[repr(C)]
pub struct windrow_operands {
    pub inputs: *const windrow_tensor,
    pub input_count: usize,
    pub weights: *const windrow_tensor,
    pub weight_count: usize,
    pub outputs: *const windrow_tensor,
    pub output_count: usize,
}

/// So many operands of a kind stay off the heap.
type Few<T> = SmallVec<[T; 16]>;

/// # Safety
/// The arrays, and the pointers in their tensors, must be as the header says.
impl windrow_operands {
    unsafe fn inputs(&self) -> Result<&[windrow_tensor], Refusal> {
        // SAFETY: the caller vouches for the array.
        unsafe { slice("inputs", self.inputs, self.input_count) }
    }

    unsafe fn weights(&self) -> Result<&[windrow_tensor], Refusal> {
        // SAFETY: as above.
        unsafe { slice("weights", self.weights, self.weight_count) }
    }

    unsafe fn outputs(&self) -> Result<&[windrow_tensor], Refusal> {
        // SAFETY: as above.
        unsafe { slice("outputs", self.outputs, self.output_count) }
    }

    unsafe fn with_signature<T>(
        &self,
        stage: impl FnOnce(Signature<'_>) -> Result<T, windrow::core::Error>,
    ) -> Result<T, Error> {
        // SAFETY: as above.
        let [inputs, weights, outputs] =
            unsafe { [infos(self.inputs()?)?, infos(self.weights()?)?, infos(self.outputs()?)?] };
        Ok(stage(Signature::new(&inputs, &outputs).with_weights(&weights))?)
    }
}

unsafe fn each<'a, T>(
    tensors: &'a [windrow_tensor],
    borrow: unsafe fn(&'a windrow_tensor) -> Result<T, Error>,
) -> Result<Few<T>, Error> {
    // SAFETY: the caller vouches for the tensors.
    tensors.iter().map(|tensor| unsafe { borrow(tensor) }).collect()
}

unsafe fn infos(tensors: &[windrow_tensor]) -> Result<Few<TensorInfo<'_>>, Error> {
    // SAFETY: as above.
    unsafe { each(tensors, windrow_tensor::info) }
}

/// Refuses the plainest overlap. Tensors may interleave, so their extents prove nothing.
fn check_apart(inputs: &[windrow_tensor], outputs: &[windrow_tensor]) -> Result<(), Refusal> {
    let start = |tensor: &windrow_tensor| {
        let empty = tensor.shape.iter().take(tensor.rank).any(|&size| size == 0);
        (!empty && !tensor.data.is_null()).then_some(tensor.data)
    };
    for (at, output) in outputs.iter().enumerate() {
        let mut others = inputs.iter().chain(&outputs[..at]).filter_map(start);
        if others.any(|other| Some(other) == start(output)) {
            return Err(Refusal::unmet("an output", "share no element with another operand"));
        }
    }
    Ok(())
}

/// Describes the operator of this `name`, such as "Softmax", with `options` such as
/// `{"axis": 1}`. docs/c-options.md lists them all.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_operator_create(
    name: *const c_char,
    options: *const c_char,
    op: Option<&mut *mut windrow_operator>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let handle = given("op", op)?;
        // SAFETY: the caller vouches for the texts.
        let (name, options) = unsafe { (string("name", name)?, json::parse(options)?) };
        *handle = into_handle(windrow_operator(json::operator(name, &options)?));
        Ok(())
    })
}

/// Describes output number `index` from the inputs and weights, which need no data. `output` may be
/// one of the operands' outputs.
///
/// Its `data` is NULL, and its `size` the bytes that it needs. You may change its layout, and
/// mostly its type and scale.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_operator_output(
    op: Option<&windrow_operator>,
    operands: Option<&windrow_operands>,
    index: usize,
    output: Option<&mut windrow_tensor>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let (operator, operands) = (&given("op", op)?.0, given("operands", operands)?);
        let output = given("output", output)?;
        // SAFETY: the caller vouches for the operands.
        let [inputs, weights] =
            unsafe { [infos(operands.inputs()?)?, infos(operands.weights()?)?] };
        let info = operator.output(&inputs, &weights, index)?;
        *output = windrow_tensor::describe(info, ptr::null_mut());
        Ok(())
    })
}

/// Says whether the operator can run on such operands, which need no data.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_operator_validate(
    op: Option<&windrow_operator>,
    operands: Option<&windrow_operands>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let (operator, operands) = (&given("op", op)?.0, given("operands", operands)?);
        // SAFETY: the caller vouches for the operands.
        unsafe { operands.with_signature(|signature| operator.validate(signature)) }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn windrow_operator_free(op: Option<Box<windrow_operator>>) {
    free(op);
}

/// Picks the method that suits these operands, and packs the weights. Only they need data, and they
/// are not needed again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_plan_create(
    context: Option<&windrow_context>,
    op: Option<&windrow_operator>,
    operands: Option<&windrow_operands>,
    plan: Option<&mut *mut windrow_plan>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let (context, operator) = (given("context", context)?.0.clone(), &given("op", op)?.0);
        let (operands, handle) = (given("operands", operands)?, given("plan", plan)?);
        // SAFETY: the caller vouches for the operands.
        let (mut plan, weights) = unsafe {
            let plan =
                operands.with_signature(|signature| operator.configure(context.cpu(), signature));
            (plan?, each(operands.weights()?, windrow_tensor::view)?)
        };
        plan.prepare(&weights, &Store(&context), context.scheduler())?;
        *handle = into_handle(windrow_plan { plan, context });
        Ok(())
    })
}

/// The bytes of workspace that a run on such inputs and outputs needs. They need no data.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_plan_workspace_size(
    plan: Option<&windrow_plan>,
    operands: Option<&windrow_operands>,
    size: Option<&mut usize>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let windrow_plan { plan, context } = given("plan", plan)?;
        let (operands, size) = (given("operands", operands)?, given("size", size)?);
        // SAFETY: the caller vouches for the operands.
        let [inputs, outputs] =
            unsafe { [infos(operands.inputs()?)?, infos(operands.outputs()?)?] };
        *size = plan.workspace_size(&inputs, &outputs, context.scheduler().threads())?;
        Ok(())
    })
}

/// Computes the outputs from the inputs. The workspace may hold anything, at any alignment.
///
/// With up to 16 inputs and 16 outputs, a run that succeeds allocates nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_plan_run(
    plan: Option<&windrow_plan>,
    operands: Option<&windrow_operands>,
    workspace: *mut c_void,
    workspace_size: usize,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the operands and the workspace.
    guard(error, || unsafe {
        let windrow_plan { plan, context } = given("plan", plan)?;
        let operands = given("operands", operands)?;
        let (inputs, outputs) = (operands.inputs()?, operands.outputs()?);
        check_apart(inputs, outputs)?;
        let inputs = each(inputs, windrow_tensor::view)?;
        let mut outputs = each(outputs, windrow_tensor::view_mut)?;
        let workspace = slice_mut("workspace", workspace.cast(), workspace_size)?;
        Ok(plan.run(&inputs, &mut outputs, workspace, context.scheduler())?)
    })
}

/// Runs with the floats in `values` as both the first input and the output, if the operator can.
/// `other` is the second input, or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_plan_run_in_place(
    plan: Option<&windrow_plan>,
    values: Option<&windrow_tensor>,
    other: Option<&windrow_tensor>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the tensors.
    guard(error, || unsafe {
        let (windrow_plan { plan, context }, values) =
            (given("plan", plan)?, given("values", values)?);
        check_apart(other.map_or(&[], std::slice::from_ref), std::slice::from_ref(values))?;
        let other = other.map(|other| other.view()).transpose()?;
        Ok(plan.run_in_place(values.view_mut()?, other, context.scheduler())?)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn windrow_plan_free(plan: Option<Box<windrow_plan>>) {
    free(plan);
}
