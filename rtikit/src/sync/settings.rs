//! The choices that a user has about time management. None of them changes a result.

use std::num::NonZeroU32;
use std::{fmt, str};

use serde::{Deserialize, Serialize};

/// How federates agree on what is safe to run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SyncSettings {
    /// The algorithm.
    pub algorithm: Algorithm,
    /// When null messages are sent, by [`Algorithm::Null`] and [`Algorithm::Auto`].
    pub null: NullSettings,
    /// Whether simulators that can undo events test that on every one.
    pub check_rollback: bool,
}

/// The algorithms of time management.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Algorithm {
    /// Null messages while there is work, and reductions to jump over idle time.
    #[default]
    Auto,
    /// Promises between neighbours (Chandy, Misra and Bryant), with a lookahead per channel.
    Null,
    /// A global minimum by butterfly reduction, counting messages in transit (Mattern).
    Reduction,
    /// A safe window for each federate from one exchange among all (ONSP).
    Window,
    /// Time Warp in the federates that can roll back, over [`Algorithm::Auto`] in all.
    Optimistic,
}

/// When a federate sends null messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NullSettings {
    /// What prompts one.
    pub pace: Pace,
    /// With [`Pace::Periodic`], how many fall due while time advances by a channel's lookahead.
    pub frequency: NonZeroU32,
    /// Whether those that would tell the receiver nothing new are left out.
    pub suppress: bool,
}

/// What prompts a null message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pace {
    /// Having nothing safe to run.
    Lazy,
    /// Simulated time advancing by a fraction of the lookahead.
    #[default]
    Periodic,
    /// Every moment that is run.
    Eager,
}

impl Default for NullSettings {
    /// The optimized algorithm of Park, Fujimoto and Perumalla, as in their Table 2.
    fn default() -> Self {
        Self {
            pace: Pace::Periodic,
            frequency: const { NonZeroU32::new(3).unwrap() },
            suppress: true,
        }
    }
}

impl Algorithm {
    /// Every algorithm.
    pub const ALL: [Self; 5] =
        [Self::Auto, Self::Null, Self::Reduction, Self::Window, Self::Optimistic];

    /// What users call it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Null => "null",
            Self::Reduction => "reduction",
            Self::Window => "window",
            Self::Optimistic => "optimistic",
        }
    }
}

impl From<Algorithm> for SyncSettings {
    fn from(algorithm: Algorithm) -> Self {
        Self { algorithm, ..Self::default() }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl str::FromStr for Algorithm {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(text));
        found.ok_or_else(|| format!("expected one of {}", Self::ALL.map(Self::name).join(", ")))
    }
}

impl str::FromStr for Pace {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().as_str() {
            "lazy" => Ok(Self::Lazy),
            "periodic" => Ok(Self::Periodic),
            "eager" => Ok(Self::Eager),
            _ => Err("expected one of lazy, periodic, eager"),
        }
    }
}
