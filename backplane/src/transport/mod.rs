//! The ways in which native federates reach each other: shared memory, gRPC streams and MPI.
//!
//! Each federate registers a contact, and is given everyone's. From two contacts and the run's
//! [`Transport`], both ends of a pair come to the same choice without talking.

mod grpc;
#[cfg(feature = "mpi")]
pub mod mpi;

use std::{fs, io, os::unix::fs::MetadataExt};

use proto::v1::Contact;
pub use proto::v1::{MpiPlace, PeerTransport as Transport};
use rtikit::{Layout, Mailbox, Route};

use crate::{Address, Token, network::Network};

/// One federate's means of being reached. It must outlive the run, since it carries the streams.
#[derive(Debug)]
pub(crate) struct Switchboard {
    transport: Transport,
    contact: Contact,
    grpc: Option<grpc::Exchange>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Way {
    Memory,
    Grpc,
    Mpi(MpiPlace, MpiPlace),
}

impl Switchboard {
    /// Listens for peers, if there can be any that need it, on the interface that leads to `daemon`.
    pub(crate) fn open(
        transport: Transport,
        mailbox: &Mailbox,
        daemon: &Address,
        network: &Network,
        mpi: Option<MpiPlace>,
    ) -> io::Result<Self> {
        let grpc = (transport != Transport::Shm)
            .then(|| grpc::Exchange::bind(daemon, network.clone()))
            .transpose()?;
        let contact = Contact {
            mailbox: mailbox.address(),
            host: host()?,
            listener: grpc.as_ref().map(|it| it.address().to_string()).unwrap_or_default(),
            mpi,
        };
        Ok(Self { transport, contact, grpc })
    }

    pub(crate) fn contact(&self) -> Contact {
        self.contact.clone()
    }

    /// The route from federate `me` to each federate. Streams connect in the background.
    pub(crate) fn connect(
        &mut self,
        layout: &Layout,
        me: usize,
        mailbox: &Mailbox,
        contacts: &[Contact],
        token: &Token,
    ) -> io::Result<Vec<Route>> {
        let peers = layout.peers(me);
        let mut routes = Vec::new();
        for ((other, theirs), name) in contacts.iter().enumerate().zip(&layout.names) {
            let is_peer = peers.contains(&other);
            let paired = layout.masters[me] == Some(other) || layout.masters[other] == Some(me);
            let refuse = |why: &str| io::Error::other(format!("federate `{name}` {why}"));
            // A stranger on this host is listed too, since it competes for the cores.
            let transport = if is_peer { self.transport } else { Transport::Auto };
            routes.push(match (way(transport, paired, &self.contact, theirs), &mut self.grpc) {
                (Way::Memory, _) => Route::Shared(theirs.mailbox.clone()),
                _ if !is_peer => Route::Unused,
                (_, None) => {
                    return Err(refuse(
                        "is on another host or is another user's, so `--transport shm` cannot \
                         reach it",
                    ));
                }
                (Way::Grpc, Some(grpc)) => {
                    let address = theirs.listener.parse().map_err(|_| refuse("has no address"))?;
                    Route::Stream(Box::new(grpc.stream(me, other, address, mailbox.doorbell())))
                }
                #[cfg(feature = "mpi")]
                (Way::Mpi(here, there), _) => {
                    Route::Stream(Box::new(mpi::Stream::new(here, there)))
                }
                #[cfg(not(feature = "mpi"))]
                (Way::Mpi(..), _) => return Err(refuse("needs MPI, which this build is without")),
            });
        }
        self.grpc.as_mut().map_or(Ok(()), |grpc| grpc.start(token.clone()))?;
        Ok(routes)
    }
}

fn way(transport: Transport, paired: bool, mine: &Contact, theirs: &Contact) -> Way {
    let near = mine.host == theirs.host;
    match (transport, mine.mpi.zip(theirs.mpi)) {
        _ if near && paired => Way::Memory,
        (Transport::Grpc, _) => Way::Grpc,
        (Transport::Mpi, Some((here, there))) => Way::Mpi(here, there),
        _ if near => Way::Memory,
        (_, Some((here, there))) => Way::Mpi(here, there),
        (_, None) => Way::Grpc,
    }
}

/// Equal for two processes if each can open the other's mailbox: they have one kernel and one user,
/// and know each other by the same process numbers. A host's name proves none of that.
fn host() -> io::Result<String> {
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id")?;
    let space = |kind: &str| fs::metadata(format!("/proc/self/ns/{kind}")).map_or(0, |it| it.ino());
    let user = rustix::process::geteuid().as_raw();
    Ok(format!("{}/{}/{}/{user}", boot.trim(), space("pid"), space("user")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_way_follows_the_setting_and_where_the_federates_are() {
        let place = MpiPlace::default();
        let at = |host: &str, mpi| Contact { host: host.into(), mpi, ..Contact::default() };
        let mpi = Way::Mpi(place, place);
        for (transport, paired, theirs, expected) in [
            (Transport::Auto, false, at("here", Some(place)), Way::Memory),
            (Transport::Auto, false, at("there", Some(place)), mpi),
            (Transport::Auto, true, at("there", None), Way::Grpc),
            (Transport::Grpc, false, at("here", Some(place)), Way::Grpc),
            (Transport::Grpc, true, at("here", None), Way::Memory),
            (Transport::Mpi, false, at("here", Some(place)), mpi),
            (Transport::Mpi, false, at("here", None), Way::Memory),
        ] {
            assert_eq!(way(transport, paired, &at("here", Some(place)), &theirs), expected);
        }
    }
}
