//! Readers of topologies, flow lists and flow-size distributions.
//!
//! A format is recognized by content. No reader guesses silently: what a file omits is filled in
//! from [`Options`] or a stated default and noted, and what is ambiguous is an error.

mod build;
mod distribution;
mod flows;
mod links;
mod notes;
mod table;
mod wires;

use std::path::Path;

pub(crate) use distribution::Distribution;
pub(crate) use flows::{FlowRow, Protocol};
use rtikit::Span;
pub(crate) use wires::WireTable;

use self::{build::Builder, notes::Notes};
use crate::{Buffer, Discipline, Error, NodeId, Rate, Topology, text};

/// How to read a file, and the values to use where it is silent.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    /// Overrides recognition by content.
    pub format: Option<String>,
    /// The code page of a file that is not Unicode.
    pub encoding: Option<String>,
    pub rate: Option<Rate>,
    pub delay: Option<Span>,
    pub buffer: Option<Buffer>,
    pub loss: Option<f64>,
    pub queue: Option<Discipline>,
}

/// A topology file as read.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Network {
    pub topology: Topology,
    /// Empty unless the format tells hosts from routers.
    pub hosts: Vec<NodeId>,
    /// Each node's distance from the backbone; empty unless the format tells.
    pub levels: Vec<u8>,
    /// Whether the file gives any link a cost.
    pub has_costs: bool,
    /// Every assumed value and oddity.
    pub notes: Vec<String>,
}

/// Reads the topology at `path`.
pub(crate) fn topology(path: &Path, options: &Options) -> Result<Network, Error> {
    let mut notes = Vec::new();
    let text = text::read_noting(path, options.encoding.as_deref(), &mut notes)?;
    let mut builder = Builder::new(options);
    let network = links::read(&text, &mut builder).and_then(|()| builder.finish());
    let mut network = network.map_err(|error| error.in_file(path))?;
    network.notes.splice(..0, notes);
    Ok(network)
}

/// Reads the flow list at `path`.
pub(crate) fn flows(path: &Path, options: &Options) -> Result<Vec<FlowRow>, Error> {
    let text = text::read(path, options.encoding.as_deref())?;
    flows::read(&text, &mut Notes::default()).map_err(|error| error.in_file(path))
}

/// Reads the flow-size distribution at `path`.
pub(crate) fn distribution(path: &Path, options: &Options) -> Result<Distribution, Error> {
    let text = text::read(path, options.encoding.as_deref())?;
    distribution::read(&text, &mut Notes::default()).map_err(|error| error.in_file(path))
}
