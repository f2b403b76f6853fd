//! CUBIC (RFC 9438) with fast convergence. Left out: HyStart++, and undoing spurious reductions.
//!
//! As in the RFC, windows are in segments and times in seconds.

use super::{Ack, Control, Memory, Signal, Window};

/// §5.1.
const C: f64 = 0.4;
/// §4.6.
const BETA: f64 = 0.7;
/// §4.3: the increase that gives Reno's mean window with this decrease.
const ALPHA: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);
/// Congestion avoidance has not begun since the last reduction.
const NO_EPOCH: f64 = -1.0;

pub(super) struct Cubic;

impl Control for Cubic {
    const MEMORY: Option<Memory> = Some([NO_EPOCH, 0.0, 0.0, 0.0, 0.0]);

    fn grow([epoch, k, w_max, w_est, prior]: &mut Memory, window: &mut Window, ack: &Ack) {
        let (now, mss) = (ack.now.as_secs_f64(), f64::from(ack.mss));
        let cwnd = f64::from(window.size) / mss;
        let acked = f64::from(ack.bytes.min(2 * ack.mss)) / mss;
        if *epoch == NO_EPOCH {
            // §4.2, figure 2. After a time-out the curve starts from its plateau (§4.8).
            *w_max = w_max.max(cwnd);
            (*epoch, *k, *w_est) = (now, libm::cbrt((*w_max - cwnd) / C), cwnd);
        }
        let curve = |t: f64| C * (t - *k) * (t - *k) * (t - *k) + *w_max;
        let t = now - *epoch;
        *w_est += if *w_est < *prior { ALPHA } else { 1.0 } * acked / cwnd;
        let grown = if curve(t) < *w_est {
            // §4.3.
            w_est.max(cwnd)
        } else {
            // §4.4 and §4.5.
            let target = curve(t + ack.rtt.as_secs_f64()).clamp(cwnd, 1.5 * cwnd);
            cwnd + (target - cwnd) / cwnd * acked
        };
        window.size = (grown * mss + 0.5) as u32;
    }

    fn threshold([epoch, _, w_max, _, prior]: &mut Memory, size: u32, mss: u32, by: Signal) -> u32 {
        let cwnd = f64::from(size) / f64::from(mss);
        *w_max = match by {
            Signal::Timeout => 0.0,
            // §4.7: a flow whose share is shrinking makes room sooner.
            _ if cwnd < *w_max => cwnd * (1.0 + BETA) / 2.0,
            _ => cwnd,
        };
        (*epoch, *prior) = (NO_EPOCH, cwnd);
        (f64::from(size) * BETA + 0.5) as u32
    }
}
