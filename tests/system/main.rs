//! Whole-system tests that need nothing but the `simplane` program.

#[path = "../common/mod.rs"]
mod common;

mod c_kit;
mod contract;
mod exact;
mod lifecycle;
mod networks;
mod overlay;
mod results;
mod thin;
mod sync;
mod sweep;
mod templates;
