//! Waiting for a peer: spin, then yield, then sleep.
//!
//! Spinning answers fastest, but only while the peer has a core of its own. Yielding passes the
//! core to a peer that shares it, for a third of the cost of sleeping, but may pass it to an
//! unrelated program for milliseconds. So each is kept up only while it pays.

use std::hint::spin_loop;
use std::time::{Duration, Instant};

use crate::{Doorbell, Monitor};

/// A few microseconds: most turns of a split stack, and little loss if the peer has no core.
const SPINS: u32 = 128;
/// How long to yield before sleeping: several times what being woken costs.
const YIELDING: Duration = Duration::from_micros(200);
/// A yield this long gave a whole time slice away.
const SLOW_YIELD: Duration = Duration::from_micros(700);
/// Bounds the harm of a peer that tampers with the doorbell.
const LONGEST_SLEEP: Duration = Duration::from_millis(250);
const LONGEST_NAP: Duration = Duration::from_millis(1);

/// Skips a way of waiting for a while after it fails, and for longer if it keeps failing.
#[derive(Debug, Default)]
struct Backoff {
    penalty: u32,
    skips: u32,
}

impl Backoff {
    #[inline]
    fn worth_trying(&mut self) -> bool {
        let skipping = self.skips > 0;
        self.skips -= u32::from(skipping);
        !skipping
    }

    #[inline]
    fn paid(&mut self) {
        self.penalty -= self.penalty.div_ceil(16);
    }

    fn failed(&mut self, least: u32, most: u32) {
        self.skips = self.penalty;
        self.penalty = (self.penalty * 2).clamp(least, most);
    }
}

/// Waits, and keeps account of how long and for whom.
#[derive(Debug)]
pub(crate) struct Waiter {
    doorbell: Doorbell,
    /// Whether there are more federates here than cores.
    crowded: bool,
    /// Whether some news comes without the doorbell being rung.
    naps: bool,
    spinning: Backoff,
    yielding: Backoff,
    /// Per federate. Spins are counted, since reading a clock would slow every turn.
    spun: Vec<u64>,
    timed: Vec<Duration>,
}

impl Waiter {
    /// `neighbours` is how many federates are known to share this host, this one included.
    pub(crate) fn new(doorbell: Doorbell, federates: usize, neighbours: usize, naps: bool) -> Self {
        Self {
            doorbell,
            crowded: neighbours > std::thread::available_parallelism().map_or(1, usize::from),
            naps,
            spinning: Backoff::default(),
            yielding: Backoff::default(),
            spun: vec![0; federates],
            timed: vec![Duration::ZERO; federates],
        }
    }

    /// Returns once there is `news`, and puts the time down to federate `whom`.
    #[inline]
    pub(crate) fn wait(&mut self, whom: usize, monitor: &Monitor, mut news: impl FnMut() -> bool) {
        if self.spinning.worth_trying() {
            for spins in 0..SPINS {
                if news() {
                    self.spun[whom] += u64::from(spins);
                    return self.spinning.paid();
                }
                spin_loop();
            }
            self.spun[whom] += u64::from(SPINS);
            self.spinning.failed(1, if self.crowded { 256 } else { 4 });
        }
        monitor.set_waiting_for(Some(whom));
        let began = Instant::now();
        self.rest(began, &mut news);
        self.timed[whom] += began.elapsed();
        monitor.set_waiting_for(None);
    }

    fn rest(&mut self, began: Instant, news: &mut dyn FnMut() -> bool) {
        if self.yielding.worth_trying() {
            let mut before = began;
            while before - began < YIELDING {
                if news() {
                    return self.yielding.paid();
                }
                std::thread::yield_now();
                let now = Instant::now();
                if now - before > SLOW_YIELD {
                    self.yielding.failed(16, 16384);
                }
                before = now;
            }
        }
        while !news() {
            let nap = || (began.elapsed() / 4).min(LONGEST_NAP);
            self.doorbell.sleep_unless(if self.naps { nap() } else { LONGEST_SLEEP }, &mut *news);
        }
    }

    /// The time spent waiting for each federate.
    pub(crate) fn waited(&self) -> Vec<Duration> {
        let time_spins = |_| {
            let began = Instant::now();
            (0..SPINS).for_each(|_| spin_loop());
            began.elapsed()
        };
        // The quickest of several, since any one may have been interrupted.
        let spell = (0..4).map(time_spins).min().unwrap_or_default();
        let spins = self.spun.iter().map(|&spun| spell.mul_f64(spun as f64 / f64::from(SPINS)));
        spins.zip(&self.timed).map(|(spun, &timed)| spun + timed).collect()
    }
}
