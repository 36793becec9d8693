//! An outage: sealgate could not find something out, because a server, the disk or the database failed.
//!
//! It is a type of its own so that it can never be mistaken for a verdict.

use std::time::Duration;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Outage {
    pub message: String,
    pub kind: OutageKind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OutageKind {
    /// A client should try again after this time.
    Temporary(Duration),
    /// Waiting does not help, as for input past a limit.
    Lasting,
}

impl Outage {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), kind: OutageKind::Temporary(Duration::from_secs(5)) }
    }

    pub fn too_large(what: impl std::fmt::Display, setting: &str, limit: impl std::fmt::Display) -> Self {
        Self::refused(format!("{what} is larger than {setting} ({limit})"))
    }

    /// A failure that waiting does not cure, such as input past a fixed limit.
    pub fn refused(message: String) -> Self {
        Self { message, kind: OutageKind::Lasting }
    }

    pub fn is_temporary(&self) -> bool {
        self.retry_after().is_some()
    }

    pub fn retry_after(&self) -> Option<Duration> {
        match self.kind {
            OutageKind::Temporary(pause) => Some(pause),
            OutageKind::Lasting => None,
        }
    }
}

impl From<anyhow::Error> for Outage {
    fn from(error: anyhow::Error) -> Self {
        error.downcast().unwrap_or_else(|error| Self::new(format!("{error:#}")))
    }
}
