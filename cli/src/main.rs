//! The `simplane` program.

fn main() {}
