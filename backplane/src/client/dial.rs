//! Reaching a daemon and finding its token.

use std::{io, time::Duration};

use proto::v1::{LocateTokenRequest, RunStatus, StatusRequest, observer_client::ObserverClient};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tonic::transport::Channel;

use super::Error;
use crate::{Address, CERTIFICATE_VARIABLE, TOKEN_VARIABLE, Token, network::Network, root_cause};

const RETRY: Duration = Duration::from_millis(50);
/// How long a daemon that accepts a connection may take to answer a simple call.
pub(super) const ANSWER: Duration = Duration::from_secs(30);

/// Connects, trying for as long as `patience` allows.
pub(super) async fn dial(
    address: &Address,
    network: &Network,
    patience: Duration,
) -> Result<Channel, Error> {
    let unreachable = |cause| Error::Unreachable(address.clone(), cause);
    let endpoint = network.endpoint(address).map_err(unreachable)?;
    let began = Instant::now();
    loop {
        match timeout_at(began + patience.max(ANSWER), endpoint.connect()).await {
            Ok(Ok(channel)) => return Ok(channel),
            // Trying again cannot mend these.
            Ok(Err(error)) if network.is_encrypted() && is_tls_error(&error) => {
                let cause = root_cause(&error);
                return Err(Error::Untrusted(address.clone(), cause));
            }
            Ok(Err(_)) if began.elapsed() < patience => sleep(RETRY).await,
            Ok(Err(error)) => return Err(unreachable(root_cause(&error))),
            Err(_) => return Err(unreachable("the connection timed out".to_owned())),
        }
    }
}

/// tokio-rustls reports all that TLS itself refuses as invalid data.
fn is_tls_error(error: &(dyn std::error::Error + 'static)) -> bool {
    let mut causes = std::iter::successors(Some(error), |error| error.source());
    causes.any(|it| {
        it.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == io::ErrorKind::InvalidData)
    })
}

/// Awaits the answer to a call, but not for ever.
pub(super) async fn answer<T>(
    address: &Address,
    call: impl Future<Output = Result<tonic::Response<T>, tonic::Status>>,
) -> Result<T, Error> {
    use tonic::Code::{AlreadyExists, FailedPrecondition, NotFound, Unauthenticated};
    let unreachable = |cause| Error::Unreachable(address.clone(), cause);
    match timeout(ANSWER, call).await {
        Ok(Ok(response)) => Ok(response.into_inner()),
        Ok(Err(status)) => Err(match status.code() {
            AlreadyExists | FailedPrecondition | NotFound | Unauthenticated => {
                Error::Refused(status.message().to_owned())
            }
            _ => unreachable(format!(
                "{}; if it was started with --tls, set {CERTIFICATE_VARIABLE}",
                root_cause(&status)
            )),
        }),
        Err(_) => Err(unreachable(format!("it said nothing for {ANSWER:?}"))),
    }
}

/// The environment's token, or else the one that the daemon shows to its own user.
pub(super) async fn find_token(address: &Address, channel: Channel) -> Result<Token, Error> {
    if let Some(token) = Token::from_environment()? {
        return Ok(token);
    }
    let mut observer = ObserverClient::new(channel);
    let location = answer(address, observer.locate_token(LocateTokenRequest {})).await?;
    Token::fetch(location, address).ok_or_else(|| {
        Error::Refused(format!(
            "it is another user's or on another host: start it and its clients with the same \
             {TOKEN_VARIABLE}"
        ))
    })
}

/// Asks the daemon at `address` how far its run has come.
pub async fn status(address: &Address) -> Result<RunStatus, Error> {
    let channel = dial(address, &Network::from_environment()?, Duration::ZERO).await?;
    let token = find_token(address, channel.clone()).await?;
    answer(address, ObserverClient::new(channel).status(token.request(StatusRequest {}))).await
}
