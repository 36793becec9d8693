//! Evidence: what is stored about the file at a path, and the rules by which that changes.
//!
//! `update` says what to store after a download, `step` what a cache miss does next, and `age` when cooling-off ends.
//! `gate::artifacts` carries these out.

mod absence;
mod age;
pub mod history_search;
mod last_modified;
pub mod listed;
mod step;
mod update;

use std::time::Duration;

pub use absence::{Absence, History};
pub use age::{Dates, Wait};
pub use last_modified::LastModified;
pub use listed::{Listed, Probe};
use serde::{Deserialize, Serialize};
pub use step::{DownloadState, MissState, NextStep, Pinning, Role, Ttls};
pub use update::{EvidenceUpdate, after_download};

use super::base::digest::{Checksums, Sha256};
use super::base::fingerprint::Fingerprint;
use super::base::time::Time;
use super::maven::{Artifact, StatedVersion};
use super::pgp::Signatures;
use super::policy::{Age, AgeNote, CheckedEvidence, SignedRelease};

/// The facts about one downloaded content: its digests, signatures and dates. None depends on the keys map.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    pub checksums: Checksums,
    #[serde(rename = "attached")]
    pub signatures: Signatures,
    /// The file that is served as the `.asc`. It is stored in a column of its own, not in the JSON.
    #[serde(skip)]
    pub signature_file: Option<Vec<u8>>,
    /// Upstream publishes a checksum that these bytes do not have.
    pub checksum_mismatch: bool,
    /// The bytes are plainly not of the file's type, such as a server's error text in place of a jar.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_notice: bool,
    /// The version that the file states about itself. Formats 1 and 3 lack it.
    #[serde(default)]
    pub stated_version: StatedVersion,
    /// The Sigstore bundle. `None` until upstream has been asked for one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bundle: Option<Bundle>,
    pub upstream: String,
    /// When upstream was last asked for the file, whatever it answered.
    pub fetched: Time,
    /// When the last download that brought these bytes began. Formats 1 and 3 lack it: see [`Self::confirmed_at`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub confirmed: Option<Time>,
    /// When these bytes were first fetched, if that was before `fetched`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_fetched: Option<Time>,
    /// Upstream's `Last-Modified`, which Maven gives to its copy of the file.
    pub modified: Option<Time>,
    /// Why upstream's `Last-Modified` cannot date the bytes, if it sent one that cannot.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date_flaw: Option<AgeNote>,
    /// Since when upstream has had the newest of the signatures, if that is known. Formats 1 to 4 lack it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub signature_modified: Option<Time>,
    /// `modified` is the signature's date, because upstream redirects the file to another host.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_dated_by_signature: bool,
    /// The last time that upstream was seen without these bytes, before which their age does not start.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub not_before: Option<Time>,
    /// When upstream was found to have these bytes no more. Another download of them clears it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub withdrawn: Option<Time>,
}

/// What upstream answered for the Sigstore bundle.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bundle {
    /// `None` if upstream has no bundle.
    pub json: Option<String>,
    pub asked: Time,
}

/// What is stored for a path: the evidence about its current bytes, its pin, and when it was denied.
#[derive(Clone, Debug, PartialEq)]
pub struct StoredFile {
    pub evidence: Evidence,
    /// The bytes that were first allowed at this path.
    pub pinned: Option<Sha256>,
    /// The pinned bytes were allowed only by `sealgate run`, which may have settings of its own, or by a line with
    /// `for:` or `until:`.
    pub pinned_by_run: bool,
    /// When these bytes were first denied, which starts the wait before they are fetched again.
    pub denied_since: Option<Time>,
}

impl Evidence {
    pub fn sha256(&self) -> Sha256 {
        self.checksums.sha256
    }

    /// The keys that the signatures name.
    pub fn issuers(&self) -> impl Iterator<Item = &Fingerprint> {
        self.signatures.all().iter().map(|signature| &signature.info.key_id)
    }

    pub fn dates(&self) -> Dates {
        let modified = LastModified { time: self.modified, flaw: self.date_flaw };
        Dates { seen: self.first_fetched.unwrap_or(self.fetched), modified, not_before: self.not_before }
    }

    /// The last time at which upstream is known to have had these bytes. Older data lacks `confirmed`, and there
    /// `fetched` is safe to use: a failed request never moved it past the end of cooling-off.
    pub fn confirmed_at(&self) -> Time {
        self.confirmed.unwrap_or(self.fetched)
    }

    /// When upstream published the bytes, if it has a date for them.
    pub fn released(&self) -> Option<Time> {
        self.dates().modified.reliable().map(|_| self.dates().start())
    }

    /// How long upstream has had the bytes, by their own dates. A file takes no age from the others of its version.
    pub fn age(&self) -> Age {
        let wait = self.dates().wait(&[], true, Duration::ZERO);
        let stand_in = if self.is_dated_by_signature { self.signature_modified } else { None };
        Age {
            since: stand_in.map_or(wait.until, |signed| signed.max(wait.until)),
            age_note: wait.note,
            by_signature: self.is_dated_by_signature,
        }
    }

    /// The file as a release in its signer's history. A signature that was added later counts from its own date.
    pub fn as_release(&self, file: &Artifact) -> SignedRelease {
        let age = self.age();
        let confirmed = Some(self.confirmed_at().max(self.dates().seen));
        let time = self.signature_modified.map_or(age.since, |signed| signed.max(age.since));
        SignedRelease { path: file.path().to_owned(), time, age_note: age.age_note, confirmed }
    }

    /// This evidence after upstream was asked again at `fetched`, and did not send the file.
    fn asked_at(self, fetched: Time) -> Self {
        let first_fetched = Some(self.dates().seen).filter(|first| *first < fetched);
        Self { first_fetched, fetched, confirmed: Some(self.confirmed_at()), ..self }
    }
}

impl CheckedEvidence {
    /// The part of a file's checked evidence that needs no key, bundle or pin.
    pub fn unchecked(artifact: &Artifact, evidence: &Evidence) -> Self {
        Self {
            sha512: Some(evidence.checksums.sha512.clone()),
            checksum_mismatch: evidence.checksum_mismatch,
            is_notice: evidence.is_notice,
            age: Some(evidence.age()),
            stated_version: evidence.stated_version.clone(),
            ..Self::new(artifact.clone(), evidence.sha256(), Vec::new())
        }
    }
}

impl StoredFile {
    /// A stored file that has no pin and has not been denied.
    pub fn new(evidence: Evidence) -> Self {
        Self { evidence, pinned: None, pinned_by_run: false, denied_since: None }
    }

    /// Whether a server has allowed these bytes for everyone and for good, after which they never wait.
    pub fn is_past_cooling_off(&self) -> bool {
        self.is_pinned() && !self.pinned_by_run
    }

    pub fn is_pinned(&self) -> bool {
        self.pinned == Some(self.evidence.sha256())
    }
}

#[cfg(test)]
mod tests;
