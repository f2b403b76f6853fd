//! `[tcp]`, and the `tcp` table of a `[[traffic]]` entry.

use rtikit::Span;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::at_least;
use crate::{
    Error,
    loader::Loader,
    value::{Time, or},
};

/// What IPv4's length field leaves after the largest IPv4 and TCP headers that are sent.
const MAX_MSS: u16 = u16::MAX - 20 - 60;
/// The largest scaled window (RFC 7323 §2.3).
const MAX_WINDOW_BYTES: u64 = (u16::MAX as u64) << 14;

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Tcp {
    /// Congestion control and loss recovery. Default: "newreno".
    pub variant: Option<Variant>,
    /// Payload bytes in a full segment; 40 bytes of headers go on top. Default: 1000.
    mss: Option<u16>,
    /// The receive window, in segments. Default: 32.
    window: Option<u32>,
    /// The first congestion window, in segments. Default: 1.
    initial_window: Option<u32>,
    /// Acknowledge every second segment, or after a delay. Default: false.
    delayed_ack: Option<bool>,
    /// Negotiate ECN; DCTCP always does. Default: false.
    ecn: Option<bool>,
    /// The least retransmission time-out. Default: "1s".
    min_rto: Option<Time>,
    /// The time-out before a round trip is measured. Default: "1s".
    initial_rto: Option<Time>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Variant {
    /// Fast retransmit, then slow start.
    Tahoe,
    /// Fast recovery (RFC 5681).
    Reno,
    /// Fast recovery with partial acknowledgments (RFC 6582).
    NewReno,
    /// Selective acknowledgments (RFC 6675).
    Sack,
    /// CUBIC (RFC 9438).
    Cubic,
    /// Data Center TCP (RFC 8257).
    Dctcp,
}

impl Tcp {
    /// Makes these the settings of every flow that has none of its own.
    pub fn resolve(&mut self, loader: &mut Loader) -> Result<(), Error> {
        or(&mut self.variant, Variant::NewReno);
        loader.tcp = self.fill(loader.tcp)?;
        Ok(())
    }

    /// Takes from `base` whatever is not given here, and gives the whole.
    pub fn fill(&mut self, base: crate::Tcp) -> Result<crate::Tcp, Error> {
        let tcp = crate::Tcp {
            variant: match self.variant {
                None => base.variant,
                Some(Variant::Tahoe) => crate::Variant::Tahoe,
                Some(Variant::Reno) => crate::Variant::Reno,
                Some(Variant::NewReno) => crate::Variant::NewReno,
                Some(Variant::Sack) => crate::Variant::Sack,
                Some(Variant::Cubic) => crate::Variant::Cubic,
                Some(Variant::Dctcp) => crate::Variant::Dctcp,
            },
            mss: or(&mut self.mss, base.mss),
            window: at_least(1, "window", or(&mut self.window, base.window))?,
            initial_window: at_least(
                1,
                "initial_window",
                or(&mut self.initial_window, base.initial_window),
            )?,
            delayed_ack: or(&mut self.delayed_ack, base.delayed_ack),
            ecn: or(&mut self.ecn, base.ecn),
            min_rto: or(&mut self.min_rto, Time(base.min_rto)).0,
            initial_rto: or(&mut self.initial_rto, Time(base.initial_rto)).0,
        };
        if !(1..=MAX_MSS).contains(&tcp.mss) {
            return Err(Error::of("mss", format!("must be from 1 to {MAX_MSS} bytes")));
        }
        let most = MAX_WINDOW_BYTES / u64::from(tcp.mss);
        for (key, segments) in [("window", tcp.window), ("initial_window", tcp.initial_window)] {
            if u64::from(segments) > most {
                let cause =
                    format!("counts segments, and TCP's largest window holds {most} of them");
                return Err(Error::of(key, cause));
            }
        }
        for (key, span) in [("min_rto", tcp.min_rto), ("initial_rto", tcp.initial_rto)] {
            if span < Span::from_us(1) {
                return Err(Error::of(key, "must be at least 1us"));
            }
        }
        Ok(tcp)
    }
}
