//! The kinds of value in a scenario file: quantities with units, and names of nodes.

use std::{borrow::Cow, fmt};

use rtikit::Span;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{Buffer, Rate, units};

/// Takes a number as the text that spells it, so that one parser says what unit it lacks.
struct Text(&'static str);

impl de::Visitor<'_> for Text {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.to_owned())
    }

    fn visit_i64<E>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_u64<E>(self, number: u64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_f64<E>(self, number: f64) -> Result<String, E> {
        Ok(number.to_string())
    }
}

macro_rules! quantity {
    ($name:ident($inner:ty), $what:literal, $types:tt, $parse:expr, $show:expr) => {
        #[doc = concat!("In a scenario file, ", $what, ".")]
        #[derive(Clone, Debug, PartialEq)]
        pub(crate) struct $name(pub $inner);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                $parse(from.deserialize_any(Text($what))?.as_str())
                    .map(Self)
                    .map_err(de::Error::custom)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                $show(&self.0).serialize(to)
            }
        }

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({ "type": $types, "description": $what })
            }
        }
    };
}

quantity!(Time(Span), "a time such as \"5ms\"", "string", units::span, Span::to_string);
quantity!(Speed(Rate), "a rate such as \"10Mbps\"", "string", units::rate, Rate::to_string);
quantity!(
    Room(Buffer),
    "a queue size such as \"100p\" or \"64kB\"",
    "string",
    units::buffer,
    Buffer::to_string
);
quantity!(
    Chance(f64),
    "a probability such as 0.01 or \"1%\"",
    ["number", "string"],
    units::probability,
    f64::clone
);
quantity!(
    Amount(Option<u64>),
    "a size such as \"500kB\", or \"unlimited\"",
    ["integer", "string"],
    amount,
    |size: &Option<u64>| size.map_or("unlimited".to_owned(), |bytes| format!("{bytes}B"))
);
quantity!(Name(String), "a node's name", ["string", "integer"], name, String::clone);

impl Copy for Time {}
impl Copy for Speed {}
impl Copy for Room {}
impl Copy for Chance {}
impl Copy for Amount {}

fn amount(text: &str) -> Result<Option<u64>, String> {
    if text.is_empty() || text.eq_ignore_ascii_case("unlimited") {
        return Ok(None);
    }
    match units::size(text).map_err(|error| error.to_string())? {
        0 => Err("a flow needs at least one byte; \"unlimited\" never ends".to_owned()),
        bytes => Ok(Some(bytes)),
    }
}

fn name(text: &str) -> Result<String, &'static str> {
    if text.trim().is_empty() { Err("a name cannot be empty") } else { Ok(text.to_owned()) }
}

/// One name or pattern, or a list of them. In a pattern `*` is any text, `?` any character and
/// `[0-3]` one of several.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(
    untagged,
    expecting = "expected a node's name, a pattern such as \"h*\", or a list of them"
)]
pub(crate) enum Nodes {
    One(Name),
    Many(Vec<Name>),
}

impl Nodes {
    pub fn patterns(&self) -> &[Name] {
        match self {
            Self::One(name) => std::slice::from_ref(name),
            Self::Many(names) => names,
        }
    }
}

/// The value of a key that has a default, which the resolved scenario then spells out.
pub(crate) fn or<T: Copy>(key: &mut Option<T>, default: T) -> T {
    *key.get_or_insert(default)
}

/// The number that a quantity such as `5ms`, `2Gbps` or `1%` stands for, in its kind's base unit.
pub fn magnitude(text: &str) -> Option<f64> {
    let queue = |buffer| match buffer {
        Buffer::Bytes(bytes) => bytes as f64,
        Buffer::Packets(packets) => packets.into(),
    };
    (text.parse().ok().filter(|number: &f64| number.is_finite()))
        .or_else(|| units::span(text).ok().map(Span::as_secs_f64))
        .or_else(|| units::rate(text).ok().map(|rate| rate.0 as f64))
        .or_else(|| units::buffer(text).ok().map(queue))
        .or_else(|| units::probability(text).ok())
}
