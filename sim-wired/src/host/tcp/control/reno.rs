//! Additive increase and multiplicative decrease (RFC 5681).

use super::{Ack, Control, Memory, Signal, Window};

pub(super) struct Reno;

impl Control for Reno {
    /// Equation 3 of §3.1 for each segment acknowledged, without its rounding error. An
    /// acknowledgment counts for at most two, since one that follows a repair covers more than it
    /// proves.
    #[inline]
    fn grow(_: &mut Memory, window: &mut Window, ack: &Ack) {
        let (mss, size) = (u64::from(ack.mss), u64::from(window.size));
        let dividend = mss * u64::from(ack.bytes).min(2 * mss) + u64::from(window.credit);
        window.size += (dividend / size) as u32;
        window.credit = (dividend % size) as u32;
    }

    /// Half, in whole segments.
    fn threshold(_: &mut Memory, size: u32, mss: u32, _: Signal) -> u32 {
        size / mss / 2 * mss
    }
}
