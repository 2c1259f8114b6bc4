//! ONNX models.

use std::ffi::{c_char, c_void};
use std::ptr;

use crate::kernels::arguments::{given, slice};
use crate::kernels::status::{windrow_error, windrow_status};
use windrow::graph::{Graph, Port, Session, Size};
use windrow::kernels::check;
use windrow::runtime::Tensor;

use crate::library::context::windrow_context;
use crate::library::error::{Error, guard};
use crate::library::tensor::{type_code, windrow_tensor, windrow_type};
use crate::library::{free, into_handle, json, string};

/// An ONNX model that is ready for inputs of any shapes that it allows.
pub struct windrow_session {
    session: Session,
    inputs: Ports,
    outputs: Ports,
}

/// The outputs of one run, which own their elements.
pub struct windrow_outputs(Vec<Tensor>);

/// What a model says of an input or an output. It lives as long as its session.
#[repr(C)]
pub struct windrow_port {
    pub name: *const c_char,
    /// 0 if the model does not say.
    pub data_type: windrow_type,
    pub rank: usize,
    /// −1 for a size that is left open. NULL if the model does not even state the rank.
    pub shape: *const i64,
}

struct Ports {
    ports: Vec<windrow_port>,
    /// What they point to.
    _contents: Vec<(String, Option<Vec<i64>>)>,
}

impl Ports {
    fn new(ports: &[Port]) -> Self {
        let size = |size: &Size| size.fixed().map_or(-1, |size| size as i64);
        let contents = Vec::from_iter(ports.iter().map(|Port { name, shape, .. }| {
            (
                format!("{name}\0"),
                shape.as_ref().map(|shape| Vec::from_iter(shape.iter().map(size))),
            )
        }));
        let ports = ports.iter().zip(&contents).map(|(port, (name, shape))| windrow_port {
            name: name.as_ptr().cast(),
            data_type: type_code(port.data_type),
            rank: shape.as_ref().map_or(0, Vec::len),
            shape: shape.as_ref().map_or(ptr::null(), Vec::as_ptr),
        });
        Self { ports: ports.collect(), _contents: contents }
    }

    fn lend(
        &self,
        ports: Option<&mut *const windrow_port>,
        count: Option<&mut usize>,
    ) -> Result<(), Error> {
        let (ports, count) = (given("ports", ports)?, given("count", count)?);
        (*ports, *count) = (self.ports.as_ptr(), self.ports.len());
        Ok(())
    }
}

/// # Safety
/// `options` must be null or a text.
unsafe fn create(
    context: Option<&windrow_context>,
    read: impl FnOnce() -> Result<Graph, windrow::graph::Error>,
    options: *const c_char,
    session: Option<&mut *mut windrow_session>,
) -> Result<(), Error> {
    let (context, handle) = (&given("context", context)?.0, given("session", session)?);
    // SAFETY: the caller vouches for it.
    let options = unsafe { json::options(options) }?;
    let session = Session::new(&read()?, context, options)?;
    let (inputs, outputs) = (Ports::new(session.inputs()), Ports::new(session.outputs()));
    *handle = into_handle(windrow_session { session, inputs, outputs });
    Ok(())
}

/// Loads an ONNX file. It and its external data must not change while the session lives.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_session_load(
    context: Option<&windrow_context>,
    path: *const c_char,
    options: *const c_char,
    session: Option<&mut *mut windrow_session>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the texts.
    guard(error, || unsafe {
        let path = string("path", path)?;
        create(context, || Graph::load(path), options, session)
    })
}

/// The same from a copy of a file's contents, if it has no external data.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_session_from_bytes(
    context: Option<&windrow_context>,
    bytes: *const c_void,
    size: usize,
    options: *const c_char,
    session: Option<&mut *mut windrow_session>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the bytes and the text.
    guard(error, || unsafe {
        let bytes = slice("bytes", bytes.cast::<u8>(), size)?;
        create(context, || Graph::from_bytes(bytes.into()), options, session)
    })
}

/// The inputs that a run must give.
#[unsafe(no_mangle)]
pub extern "C" fn windrow_session_inputs(
    session: Option<&windrow_session>,
    ports: Option<&mut *const windrow_port>,
    count: Option<&mut usize>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || given("session", session)?.inputs.lend(ports, count))
}

/// The outputs, in the order in which a run gives them.
#[unsafe(no_mangle)]
pub extern "C" fn windrow_session_outputs(
    session: Option<&windrow_session>,
    ports: Option<&mut *const windrow_port>,
    count: Option<&mut usize>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || given("session", session)?.outputs.lend(ports, count))
}

/// Runs the model on `count` inputs with their names, in any order and any layout.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_session_run(
    session: Option<&windrow_session>,
    names: *const *const c_char,
    inputs: *const windrow_tensor,
    count: usize,
    outputs: Option<&mut *mut windrow_outputs>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the arrays and what they point to.
    guard(error, || unsafe {
        let (session, handle) = (&given("session", session)?.session, given("outputs", outputs)?);
        let named = slice("names", names, count)?.iter().zip(slice("inputs", inputs, count)?);
        let feeds = named.map(|(&name, input)| Ok((string("a name", name)?, input.view()?)));
        let feeds = feeds.collect::<Result<Vec<_>, Error>>()?;
        *handle = into_handle(windrow_outputs(session.run(&feeds)?));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn windrow_session_free(session: Option<Box<windrow_session>>) {
    free(session);
}

/// Lends output number `index` to be read, until the outputs are freed. It is row-major.
#[unsafe(no_mangle)]
pub extern "C" fn windrow_outputs_get(
    outputs: Option<&windrow_outputs>,
    index: usize,
    tensor: Option<&mut windrow_tensor>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let (outputs, tensor) = (&given("outputs", outputs)?.0, given("tensor", tensor)?);
        check::below("index", index, outputs.len())?;
        let data = outputs[index].bytes().as_ptr().cast_mut().cast();
        *tensor = windrow_tensor::describe(outputs[index].info(), data);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn windrow_outputs_free(outputs: Option<Box<windrow_outputs>>) {
    free(outputs);
}
