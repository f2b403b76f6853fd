//! One bound for all, by a butterfly reduction that counts messages in transit (Mattern,
//! "Efficient Algorithms for Distributed Snapshots and Global Virtual Time Approximation").
//!
//! In each round every federate takes a *cut*: it notes how soon it could send, and how many
//! messages it has sent and received. A message has the colour of its sender's next cut, and a
//! receiver counts it only from that round on, so equal totals mean that none is in transit. Events
//! go on being run while a round is in progress.

use std::collections::VecDeque;

use super::{Graph, Signal, Signals, Synchronizer, UNEXPECTED};
use crate::shm::Corrupt;
use crate::{Moment, Span};

/// What the cuts of some federates add up to. Counts wrap, as one federate's can be negative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tally {
    /// The earliest that a message caused by a pending event can be due.
    pub(crate) unsent: Moment,
    /// The earliest message of this round's colour.
    pub(crate) sent: Moment,
    /// Messages sent less those received, of this round's colour and before.
    pub(crate) in_transit: u64,
    /// The same without this round's colour.
    pub(crate) older_in_transit: u64,
}

impl Tally {
    fn merge(self, other: Self) -> Self {
        Self {
            unsent: self.unsent.min(other.unsent),
            sent: self.sent.min(other.sent),
            in_transit: self.in_transit.wrapping_add(other.in_transit),
            older_in_transit: self.older_in_transit.wrapping_add(other.older_in_transit),
        }
    }

    /// What the tally of all federates proves, if anything.
    fn bound(self) -> Option<Moment> {
        match (self.in_transit, self.older_in_transit) {
            (0, _) => Some(self.unsent),
            (_, 0) => Some(self.unsent.min(self.sent)),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Send,
    Merge,
    Adopt,
}

/// One step of a federate's part in a round.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stage {
    action: Action,
    pub(super) peer: usize,
}

/// The stages for `me` among `group`. Those beyond the largest power of two hand their tallies to
/// a member of the butterfly and are told the result.
pub(super) fn butterfly(group: &[usize], me: usize) -> Vec<Stage> {
    let rank = group.partition_point(|&member| member < me);
    let width = 1 << group.len().ilog2();
    let stage = |action, rank: usize| Stage { action, peer: group[rank] };
    if rank >= width {
        return vec![stage(Action::Send, rank - width), stage(Action::Adopt, rank - width)];
    }
    let guest = |action| (rank + width < group.len()).then(|| stage(action, rank + width));
    let exchange = |bit: u32| {
        [Action::Send, Action::Merge].map(|action| stage(action, rank ^ (1usize << bit)))
    };
    let exchanges = (0..group.len().ilog2()).flat_map(exchange);
    guest(Action::Merge).into_iter().chain(exchanges).chain(guest(Action::Send)).collect()
}

#[derive(Debug)]
pub(super) struct Reduction {
    lookahead: Span,
    stages: Vec<Stage>,
    /// Tallies that have come and not been used, with their senders.
    arrived: VecDeque<(usize, Tally)>,
    /// The round in progress: its next stage, and the tally so far.
    progress: Option<(usize, Tally)>,
    /// The number of the next cut, and so the colour of what is sent now.
    round: u64,
    /// Per federate, the colour last announced to it and by it.
    told: Vec<u64>,
    heard: Vec<u64>,
    /// Sent less received: of colours before `round`, of `round`, and of the one after.
    balance: [u64; 3],
    first_sent: Moment,
    bound: Moment,
}

impl Reduction {
    pub(super) fn new(graph: &Graph, me: usize) -> Self {
        Self {
            lookahead: graph.lookahead(me),
            stages: butterfly(&graph.group(me), me),
            arrived: VecDeque::new(),
            progress: None,
            round: 0,
            told: vec![0; graph.outputs.len()],
            heard: vec![0; graph.outputs.len()],
            balance: [0; 3],
            first_sent: Moment::NEVER,
            bound: Moment::default().after(graph.group_lookahead(me)),
        }
    }

    /// Whether this federate has taken its cut and not yet learnt the result.
    pub(super) fn in_progress(&self) -> bool {
        self.progress.is_some()
    }

    /// Begins this federate's part in the next round.
    pub(super) fn cut(&mut self, next: Moment) {
        let [older, current, newer] = self.balance;
        let tally = Tally {
            unsent: next.after(self.lookahead),
            sent: std::mem::replace(&mut self.first_sent, Moment::NEVER),
            in_transit: older.wrapping_add(current),
            older_in_transit: older,
        };
        self.balance = [tally.in_transit, newer, 0];
        self.round += 1;
        self.progress = Some((0, tally));
    }

    /// Takes the round in progress as far as the tallies that have come allow.
    pub(super) fn proceed(&mut self, out: &mut Signals) {
        let Some((done, tally)) = &mut self.progress else { return };
        while let Some(&Stage { action, peer }) = self.stages.get(*done) {
            if action == Action::Send {
                out.push((peer, Signal::Tally(*tally)));
            } else {
                let place = self.arrived.iter().position(|&(from, _)| from == peer);
                let Some((_, theirs)) = place.and_then(|at| self.arrived.remove(at)) else {
                    return;
                };
                *tally = if action == Action::Merge { tally.merge(theirs) } else { theirs };
            }
            *done += 1;
        }
        self.bound = self.bound.max(tally.bound().unwrap_or_default());
        self.progress = None;
    }
}

impl Synchronizer for Reduction {
    fn bound(&self) -> Moment {
        self.bound
    }

    fn advance(&mut self, next: Moment, end: Moment, out: &mut Signals) {
        self.proceed(out);
        // A busy federate joins a round that a partner has begun, so that the partner can go on.
        while !self.in_progress()
            && self.bound < end
            && (next >= self.bound || !self.arrived.is_empty())
        {
            self.cut(next);
            self.proceed(out);
        }
    }

    fn signal(&mut self, from: usize, signal: Signal) -> Result<(), Corrupt> {
        match signal {
            // No round ends without this federate, so no other is more than one cut ahead.
            Signal::Colour(round) if round <= self.round + 1 => self.heard[from] = round,
            Signal::Tally(tally)
                if self.arrived.len() < 2 * self.stages.len()
                    && self.stages.iter().any(|stage| stage.peer == from) =>
            {
                self.arrived.push_back((from, tally));
            }
            _ => return Err(UNEXPECTED),
        }
        Ok(())
    }

    fn awaited(&self) -> Option<usize> {
        self.progress.map(|(done, _)| self.stages[done].peer)
    }

    fn sending(&mut self, to: usize, due: Moment, out: &mut Signals) {
        if std::mem::replace(&mut self.told[to], self.round) != self.round {
            out.push((to, Signal::Colour(self.round)));
        }
        self.balance[1] = self.balance[1].wrapping_add(1);
        self.first_sent = self.first_sent.min(due);
    }

    fn received(&mut self, from: usize) {
        let age = (self.heard[from] + 1).saturating_sub(self.round) as usize;
        self.balance[age] = self.balance[age].wrapping_sub(1);
    }
}
