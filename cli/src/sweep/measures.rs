//! The figures that a sweep takes from each run's result folder.

use std::{collections::BTreeMap, error::Error, fs, path::Path};

use serde::Deserialize;

/// The measures that every run has: each one's column, what it is, and its unit.
pub(super) const STANDARD: [(&str, &str, &str); 9] = [
    ("goodput_bps", "Goodput of all flows", "b/s"),
    ("fct_s", "Mean flow completion time", "s"),
    ("fct_p99_s", "99th percentile of flow completion time", "s"),
    ("dropped_packets", "Dropped packets", ""),
    ("retransmits", "Retransmitted segments", ""),
    ("finished_flows", "Finished flows", ""),
    ("fairness", "Jain's fairness index", ""),
    ("delivered_bytes", "Delivered payload", "B"),
    ("packet_hops", "Packet hops", ""),
];

/// A complete run.
pub(super) struct Measures {
    /// In the order of [`STANDARD`]; NaN if the run has none, as when no flow finished.
    pub standard: [f64; STANDARD.len()],
    /// The simulators' own counters. One that is missing is zero.
    pub counters: BTreeMap<String, f64>,
    pub digest: String,
    pub wall_s: f64,
    pub is_of_this_version: bool,
}

#[derive(Deserialize)]
struct Summary {
    simplane: String,
    status: String,
    digest: String,
    simulated_s: f64,
    wall_s: f64,
    packet_hops: f64,
    delivered_bytes: f64,
    dropped_packets: f64,
    counters: BTreeMap<String, f64>,
}

#[derive(Deserialize)]
struct Flow {
    start_s: f64,
    finish_s: Option<f64>,
    delivered_bytes: f64,
    retransmits: f64,
}

impl Measures {
    /// Fails unless `folder` has a complete result.
    pub fn read(folder: &Path) -> Result<Self, Box<dyn Error>> {
        let summary: Summary = serde_json::from_slice(&fs::read(folder.join("summary.json"))?)?;
        if summary.status != "complete" {
            return Err(format!("its result is marked {}", summary.status).into());
        }
        let (mut times, mut rates, mut retransmits) = (Vec::new(), Vec::new(), 0.0);
        for flow in csv::Reader::from_path(folder.join("flows.csv"))?.deserialize() {
            let flow: Flow = flow?;
            let active = flow.finish_s.unwrap_or(summary.simulated_s) - flow.start_s;
            times.extend(flow.finish_s.map(|_| active));
            rates.extend((active > 0.0).then(|| flow.delivered_bytes / active));
            retransmits += flow.retransmits;
        }
        times.sort_by(f64::total_cmp);
        let p99 =
            (99 * times.len()).div_ceil(100).checked_sub(1).map_or(f64::NAN, |rank| times[rank]);
        let squares: f64 = rates.iter().map(|rate| rate * rate).sum();
        let standard = [
            8.0 * summary.delivered_bytes / summary.simulated_s,
            times.iter().sum::<f64>() / times.len() as f64,
            p99,
            summary.dropped_packets,
            retransmits,
            times.len() as f64,
            rates.iter().sum::<f64>().powi(2) / (rates.len() as f64 * squares),
            summary.delivered_bytes,
            summary.packet_hops,
        ];
        let Summary { mut counters, digest, wall_s, simplane, .. } = summary;
        counters.retain(|name, _| STANDARD.iter().all(|standard| standard.0 != name));
        let is_of_this_version = simplane == env!("CARGO_PKG_VERSION");
        Ok(Self { standard, counters, digest, wall_s, is_of_this_version })
    }
}
