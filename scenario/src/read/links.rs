//! Links from CSV: `from,to,rate,delay,buffer[,cost]`.

use super::{
    build::{self, Builder, Stated},
    notes::Notes,
    table::{self, Column, Table},
};
use crate::{
    Error,
    units::{self, Quantity},
};

pub(super) const RATES: Column =
    &["rate", "bandwidth", "capacity", "bw", "speed", "datarate", "bitrate", "linkrate"];
pub(super) const DELAYS: Column =
    &["delay", "latency", "propagationdelay", "propdelay", "linkdelay"];
pub(super) const BUFFERS: Column =
    &["buffer", "buffersize", "queue", "queuesize", "queuelimit", "queuelength", "maxqueuesize"];
pub(super) const COSTS: Column = &["cost", "weight", "metric", "ospfcost", "igpmetric"];
pub(super) const LOSSES: Column = &["loss", "lossrate", "packetloss", "errorrate"];
pub(super) const LENGTHS: Column = &["length", "distance", "dist"];
const REVERSE_COSTS: Column =
    &["reverse_cost", "reversecost", "costreverse", "costback", "backcost", "reverseweight"];

const COLUMNS: &[Column] =
    &[table::FROM, table::TO, RATES, DELAYS, BUFFERS, COSTS, LOSSES, REVERSE_COSTS, LENGTHS];
const FROM: usize = 0;
const TO: usize = 1;
const RATE: usize = 2;
const DELAY: usize = 3;
const BUFFER: usize = 4;
const COST: usize = 5;
const LOSS: usize = 6;
const REVERSE_COST: usize = 7;
const LENGTH: usize = 8;

fn table(text: &str) -> Option<Table<'_>> {
    // Without a header, only units can vouch for the order of the columns.
    let in_order = |row: &[String]| {
        row.len() >= 4 && units::rate(&row[RATE]).is_ok() && units::span(&row[DELAY]).is_ok()
    };
    Table::without_header(text, COLUMNS, in_order).or_else(|| Table::find(text, COLUMNS))
}

pub(super) fn recognizes(text: &str) -> bool {
    table(text).is_some()
}

pub(super) fn read(text: &str, network: &mut Builder<'_>) -> Result<(), Error> {
    let table = table(text).ok_or_else(|| {
        Error::new("no header names the links' ends; expected `from,to,rate,delay,buffer`")
    })?;
    build::check_links(table.row_estimate())?;
    let mut notes = Notes::default();
    table.rows(2, &mut notes, |row| {
        let ends = [network.mention(row.name(FROM)?)?, network.mention(row.name(TO)?)?];
        let there = Stated {
            rate: row.get(RATE, Quantity::rate)?,
            delay: row.get(DELAY, Quantity::span)?,
            kilometres: row.get(LENGTH, Quantity::kilometres)?,
            buffer: row.get(BUFFER, Quantity::buffer)?,
            cost: row.get(COST, Quantity::cost)?,
            loss: row.get(LOSS, Quantity::probability)?,
        };
        let cost = row.get(REVERSE_COST, Quantity::cost)?.or(there.cost);
        network.two_way_link(ends, [there, Stated { cost, ..there }])
    })?;
    network.notes.prepend(notes);
    Ok(())
}
