//! The token that admits a client to one run.
//!
//! A launched federate inherits it in its environment. Anyone else on the daemon's host reads it
//! from an anonymous file of the daemon's, through `/proc`: the kernel lets only the same user do
//! that, and the file goes with the daemon however that ends.

use std::{
    env, fmt,
    fs::{self, File},
    io::{self, Write},
    net::{SocketAddr, ToSocketAddrs},
    os::{fd::AsRawFd, unix::fs::PermissionsExt},
    process,
};

use proto::v1::TokenLocation;
use rustix::{
    fs::{MemfdFlags, memfd_create},
    rand::{GetRandomFlags, getrandom},
};
use tonic::{
    Request, Status,
    metadata::{AsciiMetadataValue, MetadataMap},
};

use crate::Address;

/// The environment variable that holds the token, for the daemon and its clients alike.
pub const TOKEN_VARIABLE: &str = "SIMPLANE_TOKEN";

const FILE_NAME: &str = "simplane-token";
const HEADER: &str = "authorization";
const SCHEME: &str = "Bearer ";
const LEAST_LENGTH: usize = 16;

/// A run's secret. It has no `Display`, and its `Debug` hides it.
#[derive(Clone)]
pub struct Token(String);

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

impl Token {
    /// 128 random bits.
    pub(crate) fn random() -> io::Result<Self> {
        let mut bytes = [0; 16];
        getrandom(&mut bytes, GetRandomFlags::empty())?;
        Ok(Self(format!("{:032x}", u128::from_le_bytes(bytes))))
    }

    /// The token in the environment, if there is one.
    pub(crate) fn from_environment() -> io::Result<Option<Self>> {
        let Some(text) = env::var_os(TOKEN_VARIABLE).filter(|text| !text.is_empty()) else {
            return Ok(None);
        };
        let flaw = format!("{TOKEN_VARIABLE} must be {LEAST_LENGTH} or more characters of ASCII");
        text.to_str().and_then(Self::parse).map(Some).ok_or_else(|| io::Error::other(flaw))
    }

    /// The token that [`reveal`](Self::reveal) gave this text for.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        (text.len() >= LEAST_LENGTH && text.bytes().all(|byte| byte.is_ascii_graphic()))
            .then(|| Self(text.to_owned()))
    }

    /// The secret itself, for a child's environment.
    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// `message` with the token attached.
    pub(crate) fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        // A token is printable ASCII, which is always a valid value.
        if let Ok(mut value) = AsciiMetadataValue::try_from(format!("{SCHEME}{}", self.0)) {
            value.set_sensitive(true);
            request.metadata_mut().insert(HEADER, value);
        }
        request
    }

    /// Refuses a call that does not bear the token.
    pub(crate) fn admit(&self, metadata: &MetadataMap) -> Result<(), Status> {
        let header = metadata.get(HEADER).map_or(&[][..], |value| value.as_bytes());
        let given = header.strip_prefix(SCHEME.as_bytes()).unwrap_or_default();
        // Every byte is compared, so that timing does not tell how many were right.
        let differences = given.iter().zip(self.0.bytes()).fold(0, |sum, (a, b)| sum | (a ^ b));
        if given.len() == self.0.len() && std::hint::black_box(differences) == 0 {
            return Ok(());
        }
        Err(Status::unauthenticated(format!(
            "the run's token is missing or wrong: give the daemon and the client the same \
             {TOKEN_VARIABLE}"
        )))
    }

    /// Makes the token readable by this user's processes for as long as the file is open.
    pub(crate) fn publish(&self, address: &Address) -> io::Result<(File, TokenLocation)> {
        let mut file = File::from(memfd_create(FILE_NAME, MemfdFlags::CLOEXEC)?);
        writeln!(file, "{address}\n{}", self.0)?;
        file.set_permissions(PermissionsExt::from_mode(0o400))?;
        let location = TokenLocation { pid: process::id(), fd: file.as_raw_fd().unsigned_abs() };
        Ok((file, location))
    }

    /// Reads what the daemon at `address` published. The location is that daemon's word, so it must
    /// not be able to name some other file, or another run's token.
    pub(crate) fn fetch(location: TokenLocation, address: &Address) -> Option<Self> {
        let path = format!("/proc/{}/fd/{}", location.pid, location.fd);
        if fs::read_link(&path).ok()?.to_str()? != format!("/memfd:{FILE_NAME} (deleted)") {
            return None;
        }
        let text = fs::read_to_string(path).ok()?;
        let (owner, token) = text.split_once('\n')?;
        is_same_daemon(address, &owner.parse().ok()?).then(|| Self::parse(token))?
    }
}

fn is_same_daemon(dialled: &Address, bound: &Address) -> bool {
    let (Address::Tcp(dialled), Address::Tcp(bound)) = (dialled, bound) else {
        return dialled == bound;
    };
    let (Ok(mut dialled), Ok(bound)) = (dialled.to_socket_addrs(), bound.parse::<SocketAddr>())
    else {
        return false;
    };
    let anywhere = |it: SocketAddr| bound.ip().is_unspecified() && it.ip().is_loopback();
    dialled.any(|it| it == bound || anywhere(it) && it.port() == bound.port())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_whole_token_admits() {
        let token = Token::random().unwrap();
        assert!(token.admit(token.request(()).metadata()).is_ok());
        assert!(token.admit(&MetadataMap::new()).is_err());
        for other in [Token::random().unwrap(), Token(token.0[..20].into())] {
            assert!(token.admit(other.request(()).metadata()).is_err());
        }
    }

    #[test]
    fn a_published_token_is_given_only_to_its_own_daemon() {
        let (token, address) = (Token::random().unwrap(), "127.0.0.1:7700".parse().unwrap());
        let (_file, location) = token.publish(&address).unwrap();
        assert_eq!(Token::fetch(location, &address).unwrap().0, token.0);
        assert!(Token::fetch(location, &"127.0.0.1:7701".parse().unwrap()).is_none());

        let mut other = File::from(memfd_create("other", MemfdFlags::CLOEXEC).unwrap());
        writeln!(other, "{address}\n{}", token.0).unwrap();
        let fd = other.as_raw_fd().unsigned_abs();
        assert!(Token::fetch(TokenLocation { fd, ..location }, &address).is_none());
    }
}
