//! Windows over time, against the formulas of the RFCs.

use super::*;
use crate::packet::Ecn;

/// An endless flow whose window reaches `2^doublings` segments, and then loses the first of them.
fn cubic_after_a_loss(doublings: u32, millis: u64) -> Vec<u32> {
    let mut bench = Bench::new(&scenario(Tcp { window: 10_000, ..tcp(Variant::Cubic) }, None));
    bench.reverses = false;
    bench.run(millis, &[&format!(". {}+1000 ack 1", ((1 << doublings) - 1) * 1000 + 1)]);
    // The round after the loss repairs it, and the epoch begins with the next.
    bench.rounds().split_off(doublings as usize + 2)
}

#[test]
fn cubic_follows_its_curve() {
    // RFC 9438, figures 1 and 2, with C = 0.4 and beta = 0.7.
    let rounds = cubic_after_a_loss(9, 16_000);
    let k = (512.0 * 0.3 / 0.4_f64).cbrt();
    assert!(rounds.len() as f64 > 20.0 * k);
    for (round, &window) in rounds.iter().enumerate() {
        let curve = 0.4 * (round as f64 * 0.1 - k).powi(3) + 512.0;
        let error = f64::from(window) / curve - 1.0;
        assert!(error.abs() < 0.02, "round {round}: {window} against {curve}");
    }
}

#[test]
fn cubic_keeps_up_with_reno_where_the_curve_is_flat() {
    // RFC 9438 §4.3: 0.53 segments a round up to the old window, and then one.
    let rounds = cubic_after_a_loss(4, 3700);
    let climb = (16.0 - 11.2) / (0.9 / 1.7);
    for round in [15, 20, 25] {
        let expected = 16.0 + (round as f64 - climb);
        assert!((f64::from(rounds[round]) - expected).abs() < 2.0, "{rounds:?}");
    }
}

/// Marks the data segments whose numbers `marked` picks.
fn marking(settings: Tcp, millis: u64, marked: impl Fn(u32) -> bool) -> Bench {
    let mut bench = Bench::new(&scenario(settings, None));
    bench.run_with(ms(millis), |_, packet| {
        if packet.ecn == Ecn::Capable0 && marked(packet.sequence / 1000) {
            packet.ecn = Ecn::Experienced;
        }
        Some(DELAY)
    });
    bench
}

#[test]
fn marks_halve_the_window_once_a_round_trip_and_nothing_is_sent_again() {
    let bench = marking(Tcp { ecn: true, ..Tcp::default() }, 900, |n| n == 15 || n == 20);
    assert_eq!([&bench.sent(0)[0], &bench.sent(1)[0]], ["0 SEW 0+0 ack 0", "50 S.E 0+0 ack 1"]);
    assert_eq!(bench.rounds()[4..], [16, 8, 8, 9]);
    let announced = bench.data().filter(|(_, packet)| packet.flags & CWR != 0);
    assert_eq!(announced.map(|(_, packet)| packet.sequence).collect::<Vec<_>>(), [31_001]);
    // The echo lasts from the first mark until the announcement.
    let echoes = bench.log.iter().filter(|(_, packet)| packet.flags == ACK | ECE);
    assert_eq!((echoes.count(), bench.result().retransmits), (16, 0));
}

#[test]
fn packets_are_not_capable_unless_ecn_was_agreed() {
    let bench = marking(Tcp::default(), 600, |_| true);
    assert!(bench.log.iter().all(|(_, packet)| packet.ecn == Ecn::NotCapable));
    assert_eq!(bench.rounds(), [1, 2, 4, 8, 16]);
}

#[test]
fn dctcp_reduces_by_half_of_alpha() {
    // After 16 unmarked windows alpha is (15/16)^16, give or take a window. The marks are on the
    // 17th round's segments.
    let settings = Tcp { initial_window: 64, window: 64, ..tcp(Variant::Dctcp) };
    let bench = marking(settings, 1900, |n| n / 64 == 16);
    let expected = 64.0 * (1.0 - (15.0_f64 / 16.0).powi(16) / 2.0);
    assert!((f64::from(bench.rounds()[17]) - expected).abs() < 2.0, "{:?}", bench.rounds());
}

#[test]
fn dctcp_echoes_exactly_the_marked_bytes_through_delayed_acknowledgments() {
    let settings = Tcp { initial_window: 8, delayed_ack: true, ..tcp(Variant::Dctcp) };
    let bench = marking(settings, 200, |n| (2..5).contains(&n));
    let acks = [(".", 1), (".", 2), (".E", 4), (".E", 5), (".", 7)];
    assert_eq!(bench.sent(1)[1..], acks.map(|(flags, n)| format!("150 {flags} 1+0 ack {n}001")));
}
