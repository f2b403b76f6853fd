//! Rates in the legends of network maps: `OC-192c`, `STM-16`, `2x10GE`, `<45Mb`.

use crate::{Rate, units};

/// SONET's OC-1 line rate. OC-n is n times this, and SDH's STM-n is OC-3n.
const OC1: u64 = 51_840_000;

const NAMED: [(&[&str], u64); 7] = [
    (&["ds0"], 64_000),
    (&["t1", "ds1"], 1_544_000),
    (&["e1"], 2_048_000),
    (&["e3"], 34_368_000),
    (&["t3", "ds3"], 44_736_000),
    (&["fe", "fastethernet"], 100_000_000),
    (&["ge", "gbe", "gige", "gigabitethernet"], 1_000_000_000),
];

/// The first rate that `label` names; of a range with one unit, the upper end.
pub(super) fn rate_in(label: &str) -> Option<Rate> {
    if label.len() > 200 {
        return None;
    }
    let mut previous = ' ';
    label.char_indices().find_map(|(at, c)| {
        let before = std::mem::replace(&mut previous, c);
        let starts_word = !before.is_alphanumeric() && !matches!(before, '.' | ',');
        starts_word.then(|| bundle(&label[at..])).flatten().map(Rate)
    })
}

/// Whether `label` gives a bound or a range, not a value.
pub(super) fn is_vague(label: &str) -> bool {
    let label = label.to_lowercase();
    let is_range = |w: &[u8]| w[0].is_ascii_digit() && w[1] == b'-' && w[2].is_ascii_digit();
    ["<", ">", "≤", "≥", "below", "above", "less", "more", "up to", " or "]
        .iter()
        .any(|sign| label.contains(sign))
        || label.replace(' ', "").as_bytes().windows(3).any(is_range)
}

fn leading_count(text: &str) -> Option<(u64, &str)> {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit());
    Some((text[..text.len() - rest.len()].parse().ok().filter(|&count| count > 0)?, rest))
}

/// The rate at the start of `text`, which may be that of several circuits: `2 x STM-1`.
fn bundle(text: &str) -> Option<u64> {
    let several = leading_count(text).and_then(|(count, rest)| {
        circuit(rest.trim_start().strip_prefix(['x', 'X', '×', '*'])?.trim_start())?
            .checked_mul(count)
    });
    several.or_else(|| circuit(text))
}

fn circuit(text: &str) -> Option<u64> {
    let lower = text.to_ascii_lowercase();
    for (family, step) in [("oc", OC1), ("sts", OC1), ("stm", 3 * OC1)] {
        let level = lower.strip_prefix(family).map(|rest| rest.trim_start_matches(['-', ' ']));
        if let Some((level, _)) = level.and_then(leading_count) {
            return step.checked_mul(level);
        }
    }
    // The first word or two, so that `DS-3` and `Fast Ethernet` are found.
    let mut words = lower.split(|c: char| !c.is_alphanumeric());
    let first = words.next()?;
    let joined = format!("{first}{}", words.next().unwrap_or_default());
    let named = NAMED.iter().find(|(names, _)| names.contains(&first) || names.contains(&&*joined));
    if let Some(&(_, rate)) = named {
        return Some(rate);
    }
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.' || c == ',');
    let number = &text[..text.len() - rest.len()];
    let after = rest.trim_start().trim_start_matches(char::is_alphabetic);
    let unit = rest[..rest.len() - after.len()].trim_start();
    let unit = match unit.to_ascii_lowercase().as_str() {
        "ge" | "gige" | "gig" => "G",
        // Maps write `10GB` and `155MB/s` for bits: no circuit is sold by the byte.
        "gb" | "gbs" => "G",
        "mb" | "mbs" => "M",
        "kb" | "kbs" => "k",
        _ if unit == "m" => return None,
        _ => unit,
    };
    units::rate(&format!("{number}{unit}")).ok().map(|rate| rate.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn legends_give_the_standards_line_rates() {
        for (label, rate, vague) in [
            ("OC-192c", 9_953_280_000, false),
            ("OC48/STM16", 2_488_320_000, false),
            ("STM-4", 622_080_000, false),
            ("OC3 and below/STM1", 155_520_000, true),
            ("Leased DS-3", 44_736_000, false),
            ("2 x E1", 4_096_000, false),
            ("4x10GE", 40_000_000_000, false),
            ("Fast Ethernet", 100_000_000, false),
            ("Fibre, 2.5 Gbps", 2_500_000_000, false),
            ("9600 bit/s", 9600, false),
            ("0.02M", 20_000, false),
            ("<45Mb", 45_000_000, true),
            ("1-10Gbps", 10_000_000_000, true),
        ] {
            assert_eq!((rate_in(label), is_vague(label)), (Some(Rate(rate)), vague), "{label}");
        }
    }

    #[test]
    fn other_legends_give_none() {
        for label in ["Completion 2007-2008", "Dark Blue", "Ocean cable", "120 km", "Route1", ""] {
            assert_eq!(rate_in(label), None, "{label}");
        }
    }
}
