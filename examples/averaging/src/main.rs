//! Push-sum: peers learn the mean of their numbers by handing half of what they hold to each other.

use std::process::ExitCode;

use serde::{Deserialize, Serialize};
use simplane_sim_overlay::{Context, PeerId, Protocol, Span};

/// The scenario's `[overlay.settings]`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Averaging {
    rounds: u64,
}

/// What a peer holds, and what it sends. Its estimate of the mean is `sum / weight`.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Share {
    sum: f64,
    weight: f64,
}

impl Protocol for Averaging {
    type Peer = Share;
    type Message = Share;

    fn start(&self, context: &mut Context<Share>) -> Share {
        context.set_timer(Span::ZERO, 0);
        Share { sum: context.me().into(), weight: 1.0 }
    }

    fn receive(&self, own: &mut Share, _from: PeerId, more: Share, _: &mut Context<Share>) {
        *own = Share { sum: own.sum + more.sum, weight: own.weight + more.weight };
    }

    fn timer(&self, own: &mut Share, round: u64, context: &mut Context<Share>) {
        if round == self.rounds {
            let mean = f64::from(context.setup().peers() - 1) / 2.0;
            let error = own.sum / own.weight / mean - 1.0;
            return context.count("averaging.within_1_percent", (error.abs() < 0.01).into());
        }
        if let Some(other) = context.contact() {
            *own = Share { sum: own.sum / 2.0, weight: own.weight / 2.0 };
            context.send(other, *own);
        }
        context.set_timer(Span::from_secs(1), round + 1);
    }
}

fn main() -> ExitCode {
    simplane_sim_overlay::run(|setup| setup.settings::<Averaging>())
}
