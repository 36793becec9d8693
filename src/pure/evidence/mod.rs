//! What is kept about the file at a path, and the rules by which that changes. `gate::artifact` carries them out.

mod age;
mod arrival;
mod last_modified;
pub mod listed;
mod step;

pub use age::{Dates, Wait};
pub use arrival::{Kept, after_download};
pub use last_modified::LastModified;
pub use listed::Listed;
use serde::{Deserialize, Serialize};
pub use step::{Fetch, Intervals, Situation, Step};

use super::base::digest::{Checksums, Sha256};
use super::base::time::Time;
use super::pgp::Signatures;
use super::policy::AgeNote;

/// What is true of some bytes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    pub checksums: Checksums,
    #[serde(rename = "attached")]
    pub signatures: Signatures,
    /// What is served as the `.asc`. It has a column of its own.
    #[serde(skip)]
    pub signature_file: Option<Vec<u8>>,
    /// Upstream publishes a checksum that these bytes do not have.
    pub checksum_mismatch: bool,
    /// The bytes plainly are not of the file's type.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_notice: bool,
    /// `None` until upstream has been asked for one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bundle: Option<Bundle>,
    pub upstream: String,
    pub fetched: Time,
    /// When these bytes were first fetched, if that was earlier.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_fetched: Option<Time>,
    /// Upstream's `Last-Modified`, which Maven gives to its copy of the file.
    pub modified: Option<Time>,
    /// Why upstream's `Last-Modified` cannot date the bytes, if it sent one that cannot.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date_flaw: Option<AgeNote>,
    /// The last time that upstream was seen without these bytes, before which their age does not start.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub not_before: Option<Time>,
}

/// What upstream answered for the Sigstore bundle.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bundle {
    /// `None` if it has none.
    pub json: Option<String>,
    pub asked: Time,
}

/// The bytes that a path is judged by, and what verdicts have left on it.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredFile {
    pub evidence: Evidence,
    /// The bytes that were first allowed at this path.
    pub pinned: Option<Sha256>,
    /// When these bytes were first denied, which starts the wait before they are fetched again.
    pub denied_since: Option<Time>,
}

impl Evidence {
    pub fn sha256(&self) -> Sha256 {
        self.checksums.sha256
    }

    pub fn dates(&self) -> Dates {
        let modified = LastModified { time: self.modified, flaw: self.date_flaw };
        Dates { seen: self.first_fetched.unwrap_or(self.fetched), modified, not_before: self.not_before }
    }

    /// The same after upstream was asked again.
    fn asked_at(self, fetched: Time) -> Self {
        Self { first_fetched: Some(self.dates().seen).filter(|first| *first < fetched), fetched, ..self }
    }
}

impl StoredFile {
    pub fn is_released(&self) -> bool {
        self.pinned == Some(self.evidence.sha256())
    }
}

#[cfg(test)]
mod tests;
