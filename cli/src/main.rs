//! The `simplane` program: it reads a scenario, runs it as a federation and writes the results.
//!
//! Exit status: 0 complete, 1 the run failed, 2 bad input, 130 interrupted. Results go to standard
//! output; progress, notes and errors go to standard error.

#![forbid(unsafe_code)]

#[macro_use]
mod console;

mod args;
mod assignment;
mod attach;
mod check;
mod conform;
mod cost;
mod diff;
mod error;
mod federation;
mod launch;
mod new;
mod progress;
mod ranks;
mod report;
mod results;
mod run;
mod status;
mod sweep;

use std::process::ExitCode;

use clap::Parser;

use crate::args::{Cli, Command};

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Run(options) => run::run(&options),
        Command::Serve(options) => run::serve(&options),
        Command::Attach(options) => attach::attach(&options),
        Command::Check(options) => check::check(&options),
        Command::Status(options) => status::status(&options),
        Command::Conform(options) => conform::conform(&options),
        Command::Sweep(options) => sweep::sweep(&options),
        Command::Report(options) => report::rebuild(&options),
        Command::Diff(options) => diff::diff(&options),
        Command::New(options) => new::new(&options),
        Command::Schema => new::schema(),
        Command::Completions(options) => new::completions(&options),
        Command::Tether(options) => launch::tether(&options),
    };
    result.map_or_else(error::Error::report, |()| ExitCode::SUCCESS)
}
