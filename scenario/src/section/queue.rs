//! The `queue` key of `[topology]` and `[[link]]`.

use std::fmt;

use rtikit::Span;
use schemars::JsonSchema;
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{self, IntoDeserializer, value::MapAccessDeserializer},
};

use super::only;
use crate::{
    Buffer, Discipline, Error,
    value::{Chance, Room, Time, or},
};

/// A kind of queue with its defaults, or a table of `kind` and settings.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[serde(untagged)]
pub(crate) enum Queue {
    Kind(Kind),
    Table(Settings),
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "QueueKind")]
pub(crate) enum Kind {
    /// Drops only when full.
    #[default]
    DropTail,
    /// Random Early Detection.
    Red,
    /// Controlled Delay (RFC 8289).
    Codel,
    /// Marks ECN-capable packets above a fixed length, as DCTCP expects.
    Threshold,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "QueueSettings")]
pub(crate) struct Settings {
    /// The discipline.
    kind: Kind,
    /// Threshold: mark packets that find more than this waiting. Default: "20p".
    threshold: Option<Room>,
    /// RED: the average length, in packets, at which dropping begins. Default: 5.
    min: Option<f64>,
    /// RED: the average length at which the chance of a drop is `probability`. Default: 3 × min.
    max: Option<f64>,
    /// RED: the chance of a drop at `max`. Default: 0.1.
    probability: Option<Chance>,
    /// RED: the weight of each sample in the average. Default: 0.002.
    weight: Option<f64>,
    /// RED: past `max`, raise the chance gradually to 1 at twice `max`. Default: true.
    gentle: Option<bool>,
    /// CoDel: the standing delay that is tolerated. Default: "5ms".
    target: Option<Time>,
    /// CoDel: how long it may be exceeded. Default: "100ms".
    interval: Option<Time>,
    /// RED and CoDel: mark ECN-capable packets instead of dropping them. Default: false.
    ecn: Option<bool>,
}

// An untagged enum would hide which key inside the table is wrong.
impl<'de> Deserialize<'de> for Queue {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> de::Visitor<'de> for Either {
            type Value = Queue;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(
                    "a kind such as \"red\", or a table such as { kind = \"red\", min = 5 }",
                )
            }

            fn visit_str<E: de::Error>(self, kind: &str) -> Result<Queue, E> {
                Kind::deserialize(kind.into_deserializer()).map(Queue::Kind)
            }

            fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Queue, A::Error> {
                Settings::deserialize(MapAccessDeserializer::new(map)).map(Queue::Table)
            }
        }
        from.deserialize_any(Either)
    }
}

/// The discipline that a `queue` key asks for, if it is given.
pub(super) fn resolve(queue: &mut Option<Queue>) -> Result<Option<Discipline>, Error> {
    let mut settings = match queue.take() {
        None => return Ok(None),
        Some(Queue::Kind(kind)) => Settings { kind, ..Settings::default() },
        Some(Queue::Table(settings)) => settings,
    };
    let discipline = super::inside("queue", settings.resolve())?;
    *queue = Some(Queue::Table(settings));
    Ok(Some(discipline))
}

impl Settings {
    fn resolve(&mut self) -> Result<Discipline, Error> {
        let (name, keys): (_, &[_]) = match self.kind {
            Kind::DropTail => ("a drop-tail queue", &[]),
            Kind::Red => ("RED", &["min", "max", "probability", "weight", "gentle", "ecn"]),
            Kind::Codel => ("CoDel", &["target", "interval", "ecn"]),
            Kind::Threshold => ("a marking threshold", &["threshold"]),
        };
        only(self, &[&["kind"], keys], name)?;
        let require = |holds: bool, key, cause| holds.then_some(()).ok_or(Error::of(key, cause));
        Ok(match self.kind {
            Kind::DropTail => Discipline::DropTail,
            Kind::Threshold => {
                Discipline::Threshold(or(&mut self.threshold, Room(Buffer::Packets(20))).0)
            }
            Kind::Red => {
                let min = or(&mut self.min, 5.0);
                let (max, weight) = (or(&mut self.max, 3.0 * min), or(&mut self.weight, 0.002));
                let probability = or(&mut self.probability, Chance(0.1)).0;
                require(min >= 0.0 && min.is_finite(), "min", "must be 0 or more")?;
                require(max > min && max.is_finite(), "max", "must be above min")?;
                require(weight > 0.0 && weight <= 1.0, "weight", "must be above 0 and at most 1")?;
                require(probability > 0.0, "probability", "must be above 0")?;
                let (gentle, ecn) = (or(&mut self.gentle, true), or(&mut self.ecn, false));
                Discipline::Red { min, max, probability, weight, gentle, ecn }
            }
            Kind::Codel => {
                // RFC 8289 §4.2 and §4.3.
                let target = or(&mut self.target, Time(Span::from_ms(5))).0;
                let interval = or(&mut self.interval, Time(Span::from_ms(100))).0;
                require(interval > Span::ZERO, "interval", "must be above 0")?;
                Discipline::CoDel { target, interval, ecn: or(&mut self.ecn, false) }
            }
        })
    }
}
