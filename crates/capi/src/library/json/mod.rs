//! Options as JSON, so that they can grow without a change to the binary interface.
//!
//! JSON mirrors the Rust types: a struct is an object, and a variant is its name, or an object that
//! has its contents under that name. One line in a table makes a type readable.

#[macro_use]
mod macros;

#[cfg(test)]
mod manual;
mod operators;
mod options;
mod values;

use std::ffi::c_char;
use std::fmt::Display;

use crate::kernels::status::WINDROW_INVALID_ARGUMENT;
use serde_json::{Map, Value};

pub(crate) use self::operators::operator;
pub(crate) use self::options::ModelOptions;
use crate::library::error::Error;
use crate::library::string;

/// # Safety
/// `text` must be null or end with a zero.
pub(crate) unsafe fn parse(text: *const c_char) -> Result<Value, Error> {
    if text.is_null() {
        return Ok(Map::new().into());
    }
    // SAFETY: the caller vouches for it.
    let text = unsafe { string("options", text) }?;
    serde_json::from_str(text.trim_start_matches('\u{feff}'))
        .map_err(|cause| Misfit::new(format_args!("must be JSON: {cause}")).into())
}

/// # Safety
/// As for [`parse`].
pub(crate) unsafe fn options<T: FromJson>(text: *const c_char) -> Result<T, Error> {
    // SAFETY: the caller vouches for it.
    Ok(T::read(&unsafe { parse(text) }?)?)
}

pub(crate) trait FromJson: Sized {
    fn read(value: &Value) -> Result<Self, Misfit>;

    /// What the manual calls it.
    #[cfg(test)]
    fn kind() -> String;
}

/// What is wrong, and where in the options.
#[derive(Debug)]
pub(crate) struct Misfit {
    path: String,
    problem: String,
}

impl Misfit {
    fn new(problem: impl Display) -> Self {
        Self { path: String::new(), problem: problem.to_string() }
    }

    fn expected(found: &Value, expected: impl Display) -> Self {
        Self::new(format_args!("is {:.60}, but must be {expected}", found.to_string()))
    }

    fn within(self, step: impl Display) -> Self {
        Self { path: format!("{step}{}", self.path), ..self }
    }
}

impl From<Misfit> for Error {
    fn from(Misfit { path, problem }: Misfit) -> Self {
        Self::new(WINDROW_INVALID_ARGUMENT, format_args!("options{path} {problem}"))
    }
}

/// An object whose names are all known, so that a misspelt one cannot pass for a default.
struct Fields<'a>(&'a Map<String, Value>);

impl<'a> Fields<'a> {
    fn new(value: &'a Value, known: &[&str]) -> Result<Self, Misfit> {
        let object = value.as_object().ok_or_else(|| Misfit::expected(value, "an object"))?;
        let Some(stranger) = object.keys().find(|name| !known.contains(&name.as_str())) else {
            return Ok(Self(object));
        };
        let known = if known.is_empty() { "none".into() } else { known.join(", ") };
        Err(Misfit::new(format_args!("has no field \"{stranger:.60}\"; its fields are: {known}")))
    }

    fn optional<T: FromJson>(&self, name: &str) -> Result<Option<T>, Misfit> {
        let value = self.0.get(name).map(T::read).transpose();
        value.map_err(|misfit| misfit.within(format_args!(".{name}")))
    }

    fn required<T: FromJson>(&self, name: &str) -> Result<T, Misfit> {
        self.optional(name)?.ok_or_else(|| Misfit::new(format_args!("must have \"{name}\"")))
    }
}

/// The name of a variant and its contents, which are null for a bare name.
fn variant(value: &Value) -> Option<(&str, &Value)> {
    match value {
        Value::String(name) => Some((name, &Value::Null)),
        Value::Object(object) if object.len() == 1 => {
            object.iter().next().map(|(name, contents)| (name.as_str(), contents))
        }
        _ => None,
    }
}
