//! Whole-system tests that need a peer simulator, another tool, or the data beside the repository.
//! A test whose tool is missing fails.

#[path = "../common/mod.rs"]
mod common;

mod campus;
mod data;
mod ns3;
mod python;
mod hosts;
mod pdns;
mod own_protocol;
mod zoo;
