//! Flow sizes as a cumulative distribution: bytes, then a fraction or a percentage.

use super::{
    check_limit,
    notes::Notes,
    table::{Column, Table},
};
use crate::Error;

const MAX_POINTS: usize = 1_000_000;
const COLUMNS: &[Column] = &[
    &["size", "bytes", "flowsize", "value"],
    &[
        "cdf",
        "cumulative",
        "cumulativeprobability",
        "probability",
        "prob",
        "p",
        "percent",
        "percentile",
        "fraction",
    ],
];

/// Sizes spread evenly between the points of a file, as HPCC's traffic generator reads them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Distribution {
    /// Bytes and the chance of no more than that; the chances rise from 0 to 1.
    points: Vec<(f64, f64)>,
}

impl Distribution {
    /// The mean size in bytes, which is above zero.
    pub(crate) fn mean(&self) -> f64 {
        let area = |pair: &[(f64, f64)]| (pair[0].0 + pair[1].0) / 2.0 * (pair[1].1 - pair[0].1);
        self.points.windows(2).map(area).sum::<f64>().max(1.0)
    }

    /// The size, at least 1, below which a share `uniform` (from 0 to 1) of flows lie.
    pub(crate) fn sample(&self, uniform: f64) -> u64 {
        let above = self.points.partition_point(|&(_, chance)| chance <= uniform).max(1);
        let (low, from) = self.points[above - 1];
        let size = self
            .points
            .get(above)
            .map_or(low, |&(high, to)| low + (high - low) * (uniform - from) / (to - from));
        (size.round() as u64).max(1)
    }
}

pub(super) fn read(text: &str, notes: &mut Notes) -> Result<Distribution, Error> {
    let is_point = |row: &[String]| row.len() == 2 && row.iter().all(|cell| is_number(cell));
    let table = Table::find(text, COLUMNS)
        .or_else(|| Table::without_header(text, COLUMNS, is_point))
        .ok_or_else(|| {
            Error::new(
                "expected two columns, a size in bytes and its cumulative probability, \
                 with no header or with the header `size,cdf`",
            )
        })?;
    check_limit(table.row_estimate(), MAX_POINTS, "points")?;
    let (mut points, mut last_line) = (Vec::<(f64, f64)>::new(), 0);
    let mut table_notes = Notes::default();
    table.rows(0, &mut table_notes, |row| {
        let size = row.get(0, |size| match size.has_unit() {
            true => size.size().map(|bytes| bytes as f64),
            false => size.number(),
        })?;
        let chance = row.get(1, |chance| match chance.has_unit() {
            true => chance.probability(),
            false => chance.number(),
        })?;
        let (Some(size), Some(chance)) = (size, chance) else {
            return Err(Error::new("expected a size and its cumulative probability"));
        };
        if size > u64::MAX as f64 {
            return Err(row.blame(0, Error::new("the size is too large")));
        }
        if points.last().is_some_and(|before| size < before.0 || chance < before.1) {
            return Err(Error::new("sizes and cumulative probabilities must never fall"));
        }
        points.push((size, chance));
        last_line = row.line;
        Ok(())
    })?;
    if table.has_header() {
        notes.prepend(table_notes);
    }
    let (Some(&(least, _)), Some(&(_, total))) = (points.first(), points.last()) else {
        return Err(Error::new("the distribution has no points"));
    };
    // Only the last point tells percentages from fractions: 0.074 may be either.
    if ![1.0, 100.0].iter().any(|whole| (total / whole - 1.0).abs() < 1e-4) {
        let cause = format!("the cumulative probability ends at {total}, not at 1 or 100");
        return Err(Error::new(cause).at_line(last_line));
    }
    let scaled = points.into_iter().map(|(size, chance)| (size, chance / total));
    Ok(Distribution { points: [(least, 0.0)].into_iter().chain(scaled).collect() })
}

fn is_number(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || c == '.')
}
