//! Starting federates' processes, and seeing that none outlives its run.

use std::{
    env, io,
    os::unix::process::{CommandExt, ExitStatusExt},
    path::Path,
    process::{self, ExitStatus, Stdio},
    time::Duration,
};

use backplane::{
    ADDRESS_VARIABLE, CERTIFICATE_VARIABLE, NAME_VARIABLE, TOKEN_VARIABLE,
    daemon::{Daemon, Handle},
};
use rustix::process::{Pid, Signal, getppid, kill_process_group, set_parent_process_death_signal};
use tokio::{
    process::{Child, Command},
    sync::watch,
    task::JoinHandle,
    time::sleep,
};

use crate::{args::TetherOptions, error::Error, federation::Planned};

/// How long a federate's last words have to reach the daemon before its exit is taken as the cause.
const LAST_WORDS: Duration = Duration::from_millis(250);

/// The processes of one run.
pub(crate) struct Children {
    kill: watch::Sender<bool>,
    watchers: Vec<(usize, JoinHandle<Option<ExitStatus>>)>,
}

impl Children {
    /// Starts `federates`. One that cannot start, or exits too soon, fails the run.
    ///
    /// Call it on the main thread: the kernel kills a tethered child when the *thread* that started
    /// it ends.
    pub(crate) fn start(
        planned: &Planned,
        daemon: &Daemon,
        certificate: Option<&Path>,
        federates: &[usize],
    ) -> Self {
        let kill = watch::Sender::new(false);
        let mut watchers = Vec::new();
        for &federate in federates {
            let name = planned.plan.federates[federate].name.clone();
            match spawn(planned, daemon, certificate, federate) {
                Ok(child) => {
                    let watcher = watch(child, federate, name, daemon.handle(), kill.subscribe());
                    watchers.push((federate, tokio::spawn(watcher)));
                }
                Err(error) => {
                    let cause = format!("federate `{name}` could not be started: {error}");
                    daemon.handle().fail(Some(federate), cause);
                }
            }
        }
        Self { kill, watchers }
    }

    /// Waits for the processes to exit until `grace` ends, and kills the rest. Gives the status of
    /// each that ended by itself.
    pub(crate) async fn reap(
        self,
        grace: impl Future<Output = ()> + Send + 'static,
    ) -> Vec<(usize, ExitStatus)> {
        let killer = tokio::spawn(async move {
            grace.await;
            self.kill.send_replace(true);
        });
        let mut statuses = Vec::new();
        for (federate, watcher) in self.watchers {
            statuses.extend(watcher.await.ok().flatten().map(|status| (federate, status)));
        }
        killer.abort();
        statuses
    }
}

fn spawn(
    planned: &Planned,
    daemon: &Daemon,
    certificate: Option<&Path>,
    federate: usize,
) -> io::Result<Child> {
    let it = &planned.plan.federates[federate];
    let simplane = env::current_exe()?;
    let mut command = Command::new(&simplane);
    command.arg("tether").arg(process::id().to_string()).arg("--");
    if it.command.is_empty() {
        command.arg(&simplane).args(["attach", "--launched", "--", &it.name]);
        // Has glibc's allocator ask for huge pages, which spare a large model most of its TLB misses.
        if env::var_os("GLIBC_TUNABLES").is_none() {
            command.env("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1");
        }
    } else {
        command.args(&it.command).current_dir(&planned.loaded.folder);
    }
    command
        .env(ADDRESS_VARIABLE, daemon.address().to_string())
        .env(NAME_VARIABLE, &it.name)
        .env(TOKEN_VARIABLE, daemon.token().reveal())
        // Empty, it hides one that the user has set for some other daemon.
        .env(CERTIFICATE_VARIABLE, certificate.unwrap_or(Path::new("")))
        .stdin(Stdio::null())
        // Ctrl-C then reaches the launcher alone, which ends the run in good order.
        .process_group(0)
        .spawn()
}

async fn watch(
    mut child: Child,
    federate: usize,
    name: String,
    handle: Handle,
    mut kill: watch::Receiver<bool>,
) -> Option<ExitStatus> {
    let group = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
    let status = tokio::select! {
        status = child.wait() => status.ok(),
        _ = kill.changed() => None,
    };
    // Whatever the federate started goes with it.
    if let Some(group) = group {
        _ = kill_process_group(group, Signal::KILL);
    }
    _ = child.kill().await;
    let status = status?;
    tokio::spawn(async move {
        sleep(LAST_WORDS).await;
        if !(status.success() && handle.has_left(federate)) {
            let cause = format!("federate `{name}` {} before the run's end", describe(status));
            handle.fail(Some(federate), cause);
        }
    });
    Some(status)
}

/// How a process ended, as a predicate.
pub(crate) fn describe(status: ExitStatus) -> String {
    match (status.code(), status.signal()) {
        (Some(code), _) => format!("exited with status {code}"),
        (_, Some(signal)) => format!("was killed by signal {signal}"),
        _ => "ended".to_owned(),
    }
}

/// Has the kernel kill this process when the launcher dies, and then becomes the command. Doing so
/// between `fork` and `exec` instead would take `unsafe`.
pub(crate) fn tether(options: &TetherOptions) -> Result<(), Error> {
    set_parent_process_death_signal(Some(Signal::KILL)).map_err(Error::failed)?;
    // The launcher may have died before that took effect.
    if getppid() != Pid::from_raw(options.parent.max(0)) {
        return Err(Error::failed("the launcher has gone"));
    }
    let error = process::Command::new(&options.command[0]).args(&options.command[1..]).exec();
    Err(Error::Failed(format!("cannot run `{}`: {error}", options.command[0].display())))
}
