//! What a sweep leaves: `sweep.csv`, `runs.csv`, the plots, and the table on the screen.

use std::{collections::BTreeSet, fs, io};

use super::{
    Run, Sweep,
    measures::{Measures, STANDARD},
    plot::{self, Plot, Series},
    stats::Estimate,
};
use crate::{
    console::counted,
    error::Error,
    results::rows::{Cell, Rows},
};

/// How many of the standard measures fit on the screen.
const SHOWN: usize = 4;

/// One measure over the whole sweep.
struct Column<'a> {
    name: &'a str,
    title: &'a str,
    unit: &'a str,
    /// For each run; NaN if it has none.
    samples: Vec<f64>,
    /// For each point.
    estimates: Vec<Estimate>,
}

impl Column<'_> {
    fn is_known(&self) -> bool {
        self.estimates.iter().any(|estimate| !estimate.mean.is_nan())
    }
}

impl Sweep<'_> {
    /// Writes and prints what the complete runs show.
    pub(super) fn conclude(&self) -> Result<(), Error> {
        let columns = self.columns();
        let failed =
            |error| Error::Failed(format!("cannot write in {}: {error}", self.out.display()));
        self.write_files(&columns).map_err(failed)?;
        if self.complete() > 0 {
            self.print(&columns[..SHOWN]);
        }
        Ok(())
    }

    fn seeds(&self) -> usize {
        self.options.seeds.get() as usize
    }

    fn keys(&self) -> impl Iterator<Item = &str> {
        self.options.vary.iter().map(|axis| axis.key.as_str())
    }

    /// How many runs of each point are complete.
    fn counts(&self) -> impl Iterator<Item = usize> {
        let count = |runs: &[Run]| runs.iter().filter(|run| run.measures.is_some()).count();
        self.runs.chunks(self.seeds()).map(count)
    }

    fn columns(&self) -> Vec<Column<'_>> {
        let column = |(name, title, unit), take: &dyn Fn(&Measures) -> f64| {
            let samples: Vec<f64> =
                self.runs.iter().map(|run| run.measures.as_ref().map_or(f64::NAN, take)).collect();
            let estimates = samples.chunks(self.seeds()).map(|samples| {
                Estimate::of(&samples.iter().copied().filter(|it| !it.is_nan()).collect::<Vec<_>>())
            });
            Column { name, title, unit, estimates: estimates.collect(), samples }
        };
        let complete = self.runs.iter().filter_map(|run| run.measures.as_ref());
        let counters: BTreeSet<&String> = complete.flat_map(|it| it.counters.keys()).collect();
        let counters = counters.into_iter().map(|name| {
            column((name.as_str(), name.as_str(), ""), &|it| {
                it.counters.get(name).copied().unwrap_or(0.0)
            })
        });
        let standard = (0..STANDARD.len()).map(|at| column(STANDARD[at], &|it| it.standard[at]));
        standard.chain(counters).collect()
    }

    fn write_files(&self, columns: &[Column]) -> io::Result<()> {
        let values = |point: usize| self.points[point].values.iter().map(|value| Cell::Text(value));

        let mut text = Vec::new();
        let names =
            columns.iter().flat_map(|it| ["mean", "ci95"].map(|of| format!("{}_{of}", it.name)));
        let names: Vec<String> = names.collect();
        let header = self.keys().chain(["runs"]).chain(names.iter().map(String::as_str));
        let mut rows = Rows::new(&mut text, header)?;
        for (point, count) in self.counts().enumerate() {
            let estimates = columns.iter().map(|column| column.estimates[point]);
            let figures = estimates.flat_map(|it| [it.mean, it.margin]).map(Cell::Real);
            rows.write(values(point).chain([Cell::Count(count as u64)]).chain(figures))?;
        }
        rows.finish()?;
        self.publish("sweep.csv", &text)?;

        let mut text = Vec::new();
        let header = self.keys().chain(["seed"]).chain(columns.iter().map(|column| column.name));
        let mut rows = Rows::new(&mut text, header.chain(["wall_s", "digest", "folder"]))?;
        for (index, run) in self.runs.iter().enumerate() {
            let Some(measures) = &run.measures else { continue };
            let figures = columns.iter().map(|column| Cell::Real(column.samples[index]));
            let last = [
                Cell::Real(measures.wall_s),
                Cell::Text(&measures.digest),
                Cell::Text(&run.folder),
            ];
            rows.write(
                values(run.point).chain([Cell::Count(run.seed)]).chain(figures).chain(last),
            )?;
        }
        rows.finish()?;
        self.publish("runs.csv", &text)?;

        fs::create_dir_all(self.out.join("plots"))?;
        for column in columns {
            // Third parties name their own counters.
            let name = column.name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
            let name = format!("plots/{name:.100}.svg");
            if column.is_known() {
                self.publish(&name, self.plot(column).to_string().as_bytes())?;
            } else {
                _ = fs::remove_file(self.out.join(name));
            }
        }
        Ok(())
    }

    /// Writes a file whole or not at all.
    fn publish(&self, name: &str, content: &[u8]) -> io::Result<()> {
        let partial = self.out.join(".partial");
        fs::write(&partial, content).and_then(|()| fs::rename(&partial, self.out.join(name)))
    }

    /// The first key runs along the x axis, and each combination of the others is a series.
    fn plot<'a>(&'a self, column: &Column<'a>) -> Plot<'a> {
        let (key, values) = match self.options.vary.first() {
            Some(axis) => (axis.key.as_str(), axis.values.iter().map(String::as_str).collect()),
            None => ("", vec!["all runs"]),
        };
        let count = self.points.len() / values.len();
        let series = (0..count).map(|first| Series {
            name: self.points[first].settings.get(1..).unwrap_or_default().join(", "),
            estimates: column.estimates[first..].iter().step_by(count).copied().collect(),
        });
        let (title, unit, seeds) = (column.title, column.unit, self.seeds());
        Plot { title, unit, key, values, series: series.collect(), seeds }
    }

    fn print(&self, columns: &[Column]) {
        let columns = columns.iter().filter(|column| column.is_known());
        let header = self.keys().chain(["runs"]).chain(columns.clone().map(|column| column.name));
        let mut rows: Vec<Vec<String>> = vec![header.map(str::to_owned).collect()];
        for (point, count) in self.counts().enumerate() {
            let figures = columns.clone().map(|it| plot::described(it.estimates[point], it.unit));
            let values = self.points[point].values.iter().cloned();
            rows.push(values.chain([count.to_string()]).chain(figures).collect());
        }
        let width = |at: usize| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
        say!("Means of {}, with 95% confidence intervals\n", counted(self.complete(), "run"));
        for row in &rows {
            let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("  {cell:>width$}"));
            say!("{}", cells.collect::<String>());
        }
        say!(
            "\nAll measures are in {}, with runs.csv and plots/",
            self.out.join("sweep.csv").display()
        );
    }
}
