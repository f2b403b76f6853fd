//! Where a daemon listens.

use std::{fmt, path::PathBuf, str::FromStr};

/// The environment variable that gives a federate its daemon's address.
pub const ADDRESS_VARIABLE: &str = "SIMPLANE_BACKPLANE";
/// The environment variable that gives a federate its name.
pub const NAME_VARIABLE: &str = "SIMPLANE_FEDERATE";

/// A daemon's address, spelled as gRPC libraries spell a target.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Address {
    /// `HOST:PORT`. For listening, port 0 means any free one.
    Tcp(String),
    /// `unix:PATH`.
    Unix(PathBuf),
}

/// Any free port on loopback.
impl Default for Address {
    fn default() -> Self {
        Self::Tcp("127.0.0.1:0".to_owned())
    }
}

impl FromStr for Address {
    type Err = String;

    /// Also takes a bare port as one on loopback, and a bare absolute path as a socket.
    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let socket = text.strip_prefix("unix://").or_else(|| text.strip_prefix("unix:"));
        if let Some(path) = socket.or(text.starts_with('/').then_some(text)) {
            let path = std::path::absolute(path).map_err(|error| format!("`{text}`: {error}"))?;
            return Ok(Self::Unix(path));
        }
        let bare = text.strip_prefix("http://").unwrap_or(text);
        match bare.rsplit_once(':').unwrap_or(("127.0.0.1", bare)) {
            (host, port) if !host.is_empty() && port.parse::<u16>().is_ok() => {
                Ok(Self::Tcp(format!("{host}:{port}")))
            }
            _ => Err(format!("`{text}` is not an address: write HOST:PORT or unix:PATH")),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => f.write_str(address),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_usual_spellings() {
        for (text, canonical) in [
            ("7700", "127.0.0.1:7700"),
            ("http://[::1]:7700", "[::1]:7700"),
            ("unix:///tmp/a.sock", "unix:/tmp/a.sock"),
            ("/tmp/a.sock", "unix:/tmp/a.sock"),
        ] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), canonical);
        }
        for text in ["localhost", ":7700", "localhost:70000", ""] {
            assert!(text.parse::<Address>().unwrap_err().contains("HOST:PORT"));
        }
    }
}
