//! The status that each of the library's errors gets.

use std::fmt::{self, Display};

use crate::kernels::status::*;
use windrow::{core, graph, kernels, llm, runtime};

#[derive(Debug)]
pub(crate) struct Error {
    status: windrow_status,
    message: String,
}

impl Error {
    pub(crate) fn new(status: windrow_status, message: impl Display) -> Self {
        Self { status, message: message.to_string() }
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl Failure for Error {
    fn status(&self) -> windrow_status {
        self.status
    }
}

/// Runs the body of an exported function, so that neither an error nor a panic leaves it.
pub(crate) fn guard(
    error: Option<&mut windrow_error>,
    call: impl FnOnce() -> Result<(), Error>,
) -> windrow_status {
    report(error, call)
}

macro_rules! statuses {
    ($($error:ty => $status:expr;)*) => {$(
        impl From<$error> for Error {
            fn from(error: $error) -> Self {
                Self::new($status(&error), error)
            }
        }
    )*};
}

statuses! {
    Refusal => Refusal::status;
    kernels::Error => |_| WINDROW_INVALID_ARGUMENT;
    core::Error => of_operator;
    runtime::Error => of_runtime;
    graph::Error => of_graph;
    llm::Error => of_llm;
}

fn of_operator(error: &core::Error) -> windrow_status {
    match error {
        core::Error::OutOfMemory(_) => WINDROW_OUT_OF_RESOURCES,
        _ => WINDROW_INVALID_ARGUMENT,
    }
}

fn of_runtime(error: &runtime::Error) -> windrow_status {
    match error {
        runtime::Error::Spawn(_) => WINDROW_OUT_OF_RESOURCES,
        _ => WINDROW_INVALID_ARGUMENT,
    }
}

fn of_graph(error: &graph::Error) -> windrow_status {
    use graph::Error::*;
    match error {
        Input { .. } => WINDROW_INVALID_ARGUMENT,
        Unsupported(_) => WINDROW_UNSUPPORTED,
        Node { cause, .. } => of_graph(cause),
        Operator(cause) => of_operator(cause),
        _ => WINDROW_BAD_MODEL,
    }
}

fn of_llm(error: &llm::Error) -> windrow_status {
    use llm::Error::*;
    match error {
        InvalidOption { .. } | TooLong { .. } | ChatTemplate { .. } => WINDROW_INVALID_ARGUMENT,
        Unsupported { .. } | NoChatTemplate => WINDROW_UNSUPPORTED,
        Operator(cause) => of_operator(cause),
        Runtime(cause) => of_runtime(cause),
        _ => WINDROW_BAD_MODEL,
    }
}
