//! The C kit: [`backplane::guest::Guest`] behind a C ABI. `include/simplane.h` is generated from
//! this crate, and `examples/echo.c` is a whole federate.
//!
//! The ABI only grows. Arguments are scalars and one opaque handle; structs are the library's own
//! and reached one at a time, so fields can be added at their ends. No panic crosses it.

#![allow(unsafe_code, reason = "this crate is the C binding")]
#![allow(non_camel_case_types, reason = "these are the names in C")]
#![allow(clippy::missing_safety_doc, reason = "the header opens with the one rule for pointers")]

mod assignment;
mod call;
mod federate;
mod packet;
#[cfg(test)]
mod tests;

pub use assignment::*;
pub use call::simplane_error;
pub use federate::*;
pub use packet::*;

/// What a call that succeeds gives, unless it says otherwise.
pub const SIMPLANE_OK: i32 = 0;
/// What a call that fails gives.
pub const SIMPLANE_ERROR: i32 = -1;
/// No time, and no limit.
pub const SIMPLANE_NEVER: u64 = 0xFFFF_FFFF_FFFF_FFFF;
/// No link: between the halves of a stack, or over a whole node's only boundary link.
pub const SIMPLANE_NO_LINK: u32 = 0xFFFF_FFFF;
/// For `simplane_join`: packets arrive as real IPv4 bytes, rather than as items alone.
pub const SIMPLANE_IPV4: u32 = 1;
/// For `simplane_register`: another simulator of the run must supply the item.
pub const SIMPLANE_NEEDED: u32 = 1;
