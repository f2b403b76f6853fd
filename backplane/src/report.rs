//! What simulators report when a run ends; `results.proto` documents each field.

pub use proto::v1::{Column, ColumnType, FlowResult, LinkResult, Report, Table};
use rtikit::{SimTime, Simulator};

/// A simulator that a federate hosts from the start of a run to its end.
pub trait Model: Simulator {
    /// Its results. All its events before `end` have been run and none after; `end` comes before
    /// the scenario's own if the run was interrupted.
    fn finish(self: Box<Self>, end: SimTime) -> Report;
}
