//! Language models, and the text that they write.

use std::ffi::{c_char, c_void};

use crate::kernels::arguments::{decode, given, slice};
use crate::kernels::status::{windrow_error, windrow_status};
use windrow::llm::{Generation, Message, Model, ModelFiles, Sequence, StopReason};

use crate::library::context::windrow_context;
use crate::library::error::{Error, guard};
use crate::library::json::{self, ModelOptions};
use crate::library::{free, into_handle, string};

/// A language model. It never changes, and any number of sequences may share it.
pub struct windrow_model(Model);

/// The tokens that a model has seen, with what it needs to go on from them.
pub struct windrow_sequence(Sequence);

pub const WINDROW_ROLE_SYSTEM: u32 = 1;
pub const WINDROW_ROLE_USER: u32 = 2;
pub const WINDROW_ROLE_ASSISTANT: u32 = 3;

/// One turn of a conversation.
#[repr(C)]
pub struct windrow_message {
    /// A `WINDROW_ROLE_*`.
    pub role: u32,
    pub content: *const c_char,
}

/// Why generation ended: a `WINDROW_STOP_*`.
pub type windrow_stop = u32;
/// The model wrote a stop token, or completed the JSON that a schema asked for.
pub const WINDROW_STOP_END_OF_TEXT: windrow_stop = 1;
pub const WINDROW_STOP_MAX_TOKENS: windrow_stop = 2;
pub const WINDROW_STOP_CONTEXT_FULL: windrow_stop = 3;
/// The model wrote one of the texts in the option `stop`.
pub const WINDROW_STOP_TEXT: windrow_stop = 4;
/// The writer returned false.
pub const WINDROW_STOP_CANCELLED: windrow_stop = 5;

/// Gets one or more whole characters on the calling thread, and says whether to go on.
///
/// A zero follows the `size` bytes, which last until it returns. It must not use the sequence.
pub type windrow_writer =
    Option<unsafe extern "C" fn(user: *mut c_void, text: *const c_char, size: usize) -> bool>;

/// Loads a GGUF file, a Hugging Face folder, or a Hugging Face name, which is downloaded unless it
/// is in the cache.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_model_load(
    context: Option<&windrow_context>,
    name: *const c_char,
    options: *const c_char,
    model: Option<&mut *mut windrow_model>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let (context, handle) = (&given("context", context)?.0, given("model", model)?);
        // SAFETY: the caller vouches for the texts.
        let (name, options) = unsafe { (string("name", name)?, json::options(options)?) };
        let ModelOptions { quantization } = options;
        *handle = into_handle(windrow_model(ModelFiles::open(name)?.load(context, quantization)?));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn windrow_model_free(model: Option<Box<windrow_model>>) {
    free(model);
}

/// An empty sequence. It allocates as it grows.
#[unsafe(no_mangle)]
pub extern "C" fn windrow_sequence_create(
    model: Option<&windrow_model>,
    sequence: Option<&mut *mut windrow_sequence>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    guard(error, || {
        let (model, handle) = (&given("model", model)?.0, given("sequence", sequence)?);
        *handle = into_handle(windrow_sequence(model.sequence()));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn windrow_sequence_free(sequence: Option<Box<windrow_sequence>>) {
    free(sequence);
}

/// Continues `prompt`, which takes the place of the sequence's tokens. The start that the two have
/// in common is not computed again. `user` and `stop` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_generate(
    sequence: Option<&mut windrow_sequence>,
    prompt: *const c_char,
    options: *const c_char,
    writer: windrow_writer,
    user: *mut c_void,
    stop: Option<&mut windrow_stop>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    // SAFETY: the caller vouches for the texts and the writer.
    guard(error, || unsafe {
        let sequence = &mut given("sequence", sequence)?.0;
        let generation = sequence.generate(string("prompt", prompt)?, &json::options(options)?)?;
        write(generation, writer, user, stop)
    })
}

/// The same for the assistant's next turn, with `messages` set out in the model's chat template.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn windrow_reply(
    sequence: Option<&mut windrow_sequence>,
    messages: *const windrow_message,
    count: usize,
    options: *const c_char,
    writer: windrow_writer,
    user: *mut c_void,
    stop: Option<&mut windrow_stop>,
    error: Option<&mut windrow_error>,
) -> windrow_status {
    let roles = [
        (WINDROW_ROLE_SYSTEM, Message::system as fn(String) -> Message),
        (WINDROW_ROLE_USER, Message::user),
        (WINDROW_ROLE_ASSISTANT, Message::assistant),
    ];
    // SAFETY: the caller vouches for the messages, the options and the writer.
    guard(error, || unsafe {
        let sequence = &mut given("sequence", sequence)?.0;
        let messages = slice("messages", messages, count)?.iter().map(|message| {
            let content = string("a message's content", message.content)?;
            Ok(decode("a message's role", &roles, message.role)?(content.into()))
        });
        let messages = messages.collect::<Result<Vec<_>, Error>>()?;
        write(sequence.reply(&messages, &json::options(options)?)?, writer, user, stop)
    })
}

/// # Safety
/// `writer` must take `user`.
unsafe fn write(
    mut generation: Generation<'_>,
    writer: windrow_writer,
    user: *mut c_void,
    stop: Option<&mut windrow_stop>,
) -> Result<(), Error> {
    let writer = given("writer", writer)?;
    let reason = loop {
        let Some(text) = generation.next() else {
            break match generation.progress().stop_reason {
                Some(StopReason::MaxTokens) => WINDROW_STOP_MAX_TOKENS,
                Some(StopReason::ContextFull) => WINDROW_STOP_CONTEXT_FULL,
                Some(StopReason::StopText) => WINDROW_STOP_TEXT,
                _ => WINDROW_STOP_END_OF_TEXT,
            };
        };
        let text = text? + "\0";
        // SAFETY: the caller vouches for the writer, and the text outlives the call.
        if !unsafe { writer(user, text.as_ptr().cast(), text.len() - 1) } {
            break WINDROW_STOP_CANCELLED;
        }
    };
    if let Some(stop) = stop {
        *stop = reason;
    }
    Ok(())
}
