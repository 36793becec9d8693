//! What the policy decides on.

use super::{Age, AgeNote, Finding, Provider, SignerHistory, Verdict};
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::maven::{Artifact, StatedVersion};
use crate::pure::pgp::SignatureCheck;
use crate::pure::sigstore::Attestation;

/// A file's evidence after its signatures and bundle were checked against today's keys: all that a decision needs.
#[derive(Clone)]
pub struct CheckedEvidence {
    pub artifact: Artifact,
    pub sha256: Sha256,
    /// The file's SHA-512 in hexadecimal, if it is known.
    pub sha512: Option<String>,
    pub upstream: Option<Provider>,
    pub checks: Vec<SignatureCheck>,
    /// The bytes that were first allowed at this path.
    pub pinned: Option<Sha256>,
    /// Upstream publishes a checksum that these bytes do not have.
    pub checksum_mismatch: bool,
    /// The bytes are plainly not of the file's type, such as a server's error text in place of a jar.
    pub is_notice: bool,
    pub stated_version: StatedVersion,
    /// The result of verifying the file's Sigstore bundle, if one is known.
    pub attestation: Option<Attestation>,
    /// When the file's cooling-off ends, if `min_age` applies to it.
    pub old_enough_at: Option<Time>,
    pub age_note: Option<AgeNote>,
    /// How long upstream has had these bytes, if that is known.
    pub age: Option<Age>,
    /// When the gate first served these bytes. It is read only where an advisory is about the artifact.
    pub first_served: Option<Time>,
    /// The history of each signer in the file's group. It is read only where a line says `established`.
    pub histories: Vec<(Fingerprint, SignerHistory)>,
}

impl CheckedEvidence {
    /// The checked evidence for a file that has no pin, bundle or cooling-off.
    pub fn new(artifact: Artifact, sha256: Sha256, checks: Vec<SignatureCheck>) -> Self {
        Self {
            artifact,
            sha256,
            sha512: None,
            upstream: None,
            checks,
            pinned: None,
            checksum_mismatch: false,
            is_notice: false,
            stated_version: StatedVersion::Nothing,
            attestation: None,
            old_enough_at: None,
            age_note: None,
            age: None,
            first_served: None,
            histories: Vec::new(),
        }
    }

    /// As much of the evidence as a verdict on it shows. `None` if the file's bytes never arrived.
    pub fn recorded(verdict: &Verdict) -> Option<Self> {
        let mut evidence = Self::new(Artifact::from_path(&verdict.path)?, verdict.sha256?, verdict.checks());
        evidence.attestation = verdict.sigstore.clone();
        evidence.age = verdict.age.map(|judged| judged.age);
        evidence.stated_version = verdict.stated_version.clone().map_or(StatedVersion::Nothing, StatedVersion::Version);
        if let Some((key, since)) = verdict.check.signer().zip(verdict.signer_since()) {
            evidence.histories.push((key.clone(), SignerHistory::Since(since.clone())));
        }
        for finding in verdict.findings() {
            match finding {
                Finding::ChecksumMismatch => evidence.checksum_mismatch = true,
                Finding::TooNew { until, note } => {
                    evidence.old_enough_at = Some(*until);
                    evidence.age_note = *note;
                }
                _ => {}
            }
        }
        Some(evidence)
    }

    /// The same evidence, as it will be once cooling-off is over.
    pub fn without_wait(&self) -> Self {
        Self { old_enough_at: None, ..self.clone() }
    }

    /// The first time after `now` at which a key or a signature expires, or cooling-off ends.
    pub fn changes_after(&self, now: Time) -> Option<Time> {
        let expiries = self.checks.iter().flat_map(|check| [check.expires, check.signature_expires]);
        expiries.chain([self.old_enough_at]).flatten().filter(|time| *time > now).min()
    }
}
