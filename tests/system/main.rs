//! Whole-system tests that need nothing but the `simplane` program.

#[path = "../common/mod.rs"]
mod common;

mod access;
mod c_kit;
mod compatibility;
mod contract;
mod exact;
mod failures;
mod inspect;
mod lifecycle;
mod limits;
mod networks;
mod optimistic;
mod overlay;
mod reference;
mod results;
mod sweep;
mod sync;
mod templates;
mod thin;
mod wireless;
