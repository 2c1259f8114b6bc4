//! Checks on arguments, so that kernels and the operators above them refuse in the same words.

use core::fmt;

use crate::{Matrix, MatrixMut};

/// An argument that was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Error {
    argument: &'static str,
    problem: Problem,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Problem {
    Size { found: usize, relation: &'static str, bound: usize },
    Unmet(&'static str),
}

impl Error {
    /// The argument at fault.
    pub fn argument(&self) -> &'static str {
        self.argument
    }

    /// Says that `argument` must meet a `requirement`, such as "be finite".
    pub fn unmet(argument: &'static str, requirement: &'static str) -> Self {
        Self { argument, problem: Problem::Unmet(requirement) }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let argument = self.argument;
        match self.problem {
            Problem::Size { found, relation, bound } => {
                write!(formatter, "{argument} is {found}, but must be {relation} {bound}")
            }
            Problem::Unmet(requirement) => write!(formatter, "{argument} must {requirement}"),
        }
    }
}

impl core::error::Error for Error {}

macro_rules! size_checks {
    ($($name:ident, $relation:literal, $holds:expr;)*) => {$(
        #[doc = concat!("Refuses an `argument` that was `found` not to be ", $relation, " `bound`.")]
        #[inline]
        pub fn $name(argument: &'static str, found: usize, bound: usize) -> Result<(), Error> {
            let holds: fn(usize, usize) -> bool = $holds;
            let problem = Problem::Size { found, relation: $relation, bound };
            if holds(found, bound) { Ok(()) } else { Err(Error { argument, problem }) }
        }
    )*};
}

size_checks! {
    exactly, "exactly", |found, bound| found == bound;
    at_least, "at least", |found, bound| found >= bound;
    at_most, "at most", |found, bound| found <= bound;
    below, "below", |found, bound| found < bound;
    multiple_of, "a multiple of", usize::is_multiple_of;
}

/// Refuses an `output` whose shape is not that of the `input`.
#[inline]
pub fn same_shape<T, U>(input: &Matrix<'_, T>, output: &MatrixMut<'_, U>) -> Result<(), Error> {
    exactly("the height of the output", output.rows(), input.rows())?;
    exactly("the width of the output", output.columns(), input.columns())
}
