//! Additive increase and multiplicative decrease (RFC 5681).

use super::{Ack, Control, Memory, Signal, Window};

pub(super) struct Reno;

impl Control for Reno {
    /// One segment for each window of acknowledged bytes (§3.1). An acknowledgment counts for at
    /// most two segments, since one that follows a repair covers more than it proves.
    #[inline]
    fn grow(_: &mut Memory, window: &mut Window, ack: &Ack) {
        window.credit += ack.bytes.min(2 * ack.mss);
        if window.credit >= window.size {
            window.credit -= window.size;
            window.size += ack.mss;
        }
    }

    /// Half, in whole segments.
    fn threshold(_: &mut Memory, size: u32, mss: u32, _: Signal) -> u32 {
        size / mss / 2 * mss
    }
}
