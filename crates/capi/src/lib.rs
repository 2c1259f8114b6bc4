//! windrow for C and C++. The headers in `include` are the interface, and `docs/c.md` its manual.
//!
//! Without the feature `library` this is only the micro-kernels' functions, and depends on
//! `windrow-kernels` alone. With `-C panic=abort` it then leaves out `std` too.

#![cfg_attr(all(not(feature = "library"), panic = "abort"), no_std)]
#![allow(non_camel_case_types, reason = "items have the names that C knows them by")]
#![allow(missing_docs, reason = "comments go into the header, and most constants need none")]
#![allow(clippy::missing_safety_doc, reason = "the header's preamble is the contract of all")]

#[cfg(all(not(feature = "library"), panic = "abort"))]
mod freestanding;
pub mod kernels;
#[cfg(feature = "library")]
pub mod library;
