//! `simplane attach`: one process hosting built-in simulators.

use std::{process, sync::Arc, thread, time::Duration};

use backplane::{
    client::{self, Applicant, Session},
    format::{Codec, Item},
    report::Model,
};
use rtikit::{Fault, PartId, Simulator, Stats};
use scenario::{PartKind, Plan, Scenario};
use sim_wired::{Hosts, Wired};
use sim_wireless::Wireless;

use crate::{args::AttachOptions, error::Error, federation};

/// How long a federate may go on after its run has failed, to report what it knows.
const GRACE: Duration = Duration::from_secs(3);

type Build = fn(Arc<Scenario>, Arc<Plan>, PartId, Codec) -> Result<Box<dyn Model>, Fault>;

/// A built-in simulator's registration and constructor.
fn simulator(kind: PartKind) -> Result<(&'static [Item], Build), Fault> {
    macro_rules! built_in {
        ($model:ty) => {
            Ok((<$model>::ITEMS, |scenario, plan, part, codec| {
                Ok(Box::new(<$model>::new(scenario, plan, part, codec)?))
            }))
        };
    }
    match kind {
        PartKind::Wired => built_in!(Wired),
        PartKind::Hosts => built_in!(Hosts),
        PartKind::Wireless(_) => built_in!(Wireless),
        _ => Err(Fault(format!("no built-in simulator takes a part of the kind {kind:?}"))),
    }
}

/// Why a federate stops short.
#[derive(Debug, thiserror::Error)]
enum Stop {
    #[error(transparent)]
    Session(#[from] client::Error),
    #[error(transparent)]
    Fault(#[from] Fault),
}

pub(crate) fn attach(options: &AttachOptions) -> Result<(), Error> {
    let mut applicant = Applicant::new(options.backplane.clone(), options.name.clone());
    applicant.patience = options.join_timeout;
    applicant.on_abort = Box::new(|error| {
        // Building a large model takes a while, and notices nothing.
        let cause = error.to_string();
        thread::spawn(move || {
            thread::sleep(GRACE);
            tell!("error: {cause}");
            process::exit(1);
        });
    });
    federate(applicant, options.launched)
}

/// Runs one federate. If it was `launched`, the launcher says why a run failed.
pub(crate) fn federate(applicant: Applicant, launched: bool) -> Result<(), Error> {
    let name = applicant.name.clone();
    let excuse = |error: client::Error| match error {
        client::Error::Aborted(_) if launched => Error::Reported,
        error => Error::failed(error),
    };
    let (mut session, share) = Session::join(applicant).map_err(excuse)?;
    if !launched {
        tell!("`{name}` has joined; time begins when every federate has");
    }
    match take_part(&mut session, share) {
        Ok(stats) => session.finish(&stats).map_err(excuse),
        Err(Stop::Session(error)) if session.is_aborted() => Err(excuse(error)),
        Err(stop) => {
            session.fail(&stop.to_string());
            Err(if launched { Error::Reported } else { Error::failed(stop) })
        }
    }
}

fn take_part(session: &mut Session, share: Vec<u8>) -> Result<Stats, Stop> {
    let (scenario, plan) = federation::open_share(&share)
        .map_err(|error| Fault(format!("its share of the scenario is unreadable: {error}")))?;
    drop(share);
    let mut hosted = Vec::new();
    for (part, it) in (0..).zip(&plan.parts).filter(|(_, it)| it.federate == session.federate()) {
        hosted.push((part, simulator(it.kind)?));
    }
    let registrations: Vec<_> = hosted.iter().map(|&(_, (items, _))| items).collect();
    let table = session.register(&registrations)?;
    let mut models = Vec::new();
    for (part, (items, build)) in hosted {
        let codec = table.codec(items).map_err(client::Error::from)?;
        models.push(build(scenario.clone(), plan.clone(), part, codec)?);
    }

    let mut runtime = session.start()?;
    let mut parts: Vec<&mut dyn Simulator> = models.iter_mut().map(|it| &mut **it as _).collect();
    let stats = match runtime.run(&mut parts) {
        Ok(stats) => stats,
        Err(_) if session.is_aborted() => {
            Stats { end: session.monitor().time(), ..Stats::default() }
        }
        Err(error) => return Err(client::Error::from(error).into()),
    };
    for model in models {
        session.report(&model.finish(stats.end));
    }
    Ok(stats)
}
