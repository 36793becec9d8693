//! The verdict: a decision with its grounds.

use serde::{Deserialize, Serialize};

use super::report_item::ReportItem;
use super::{Finding, JudgedAge, Reason, Remedy, Shortfall, SignedRelease};
use crate::pure::advisories::Hit;
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::{Outage, OutageKind};
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::maven::{Artifact, Coordinates};
use crate::pure::pgp::{SignatureCheck, SignatureInfo, Status};
use crate::pure::sigstore::Attestation;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "ReportItem", try_from = "ReportItem")]
pub struct Verdict {
    pub artifact: Coordinates,
    pub path: String,
    pub sha256: Option<Sha256>,
    pub upstream: Option<Provider>,
    /// The signature that decides.
    pub check: SignatureCheck,
    /// The keys and primary keys of the file's other signatures, valid or not.
    pub other_signers: Vec<Fingerprint>,
    pub sigstore: Option<Attestation>,
    /// The version that the file states about itself, if that is lower than its path's.
    pub stated_version: Option<String>,
    /// The file's age, if an `old` line accepts the file or one day will.
    pub age: Option<JudgedAge>,
    /// When a `block:` line will stop sparing the file, which was served before the gate learned of an advisory.
    pub grace_until: Option<Time>,
    /// The line that decides, or else the first that matches the file.
    pub rule: Option<String>,
    /// That line's text, if it makes an exception for the file. Its place changes when the map is edited.
    pub exception_line: Option<String>,
    /// A line that would have lifted a finding, if it had not expired.
    pub expired: Option<ExpiredLine>,
    /// What the map accepts the file by, even if another rule then finds something.
    pub accepted_by: Option<AcceptedBy>,
    pub warnings: Vec<Warning>,
    pub outcome: Outcome,
    pub decision: Decision,
}

#[derive(Clone, Debug)]
pub enum Outcome {
    /// All that the rules have found, the gravest first. A file with no finding is allowed.
    Findings(Vec<Finding>),
    Outage(Outage),
    /// No upstream has the file, with a hint. Only a command reports this: a server answers 404, and records nothing.
    NotFound(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum AcceptedBy {
    /// A value for the result of the signature's check, such as its key or `noSig`.
    Signature,
    Digest,
    Identity,
    /// `established`, by a history that starts with this release.
    History(SignedRelease),
    /// `old`.
    Age,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExpiredLine {
    /// The line's place.
    pub rule: String,
    pub line: String,
    pub at: Time,
}

/// The repository that a file came from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Provider {
    /// The repository's address, without credentials or query.
    pub url: String,
    /// No upstream was configured, so this is the Central that the installed Maven names.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub central: bool,
}

vocabulary! {
    Decision {
        Allowed = "allowed",
        Denied = "denied",
        WouldDeny = "would-deny",
        Unavailable = "unavailable",
    }
}

vocabulary! {
    /// Why a file's age does not run from upstream's date.
    AgeNote {
        NoDate = "no-date",
        UnreadableDate = "unreadable-date",
        /// Upstream's date was the time of the request.
        CurrentDate = "current-date",
        /// The gate has seen upstream without these bytes since that date.
        SeenAbsent = "seen-absent",
    }
}

vocabulary! {
    Warning {
        Md5 = "md5",
        Sha1 = "sha1",
        Ripemd160 = "ripemd160",
        SmallKey = "small-key",
        V3Signature = "v3-signature",
        NotASigningKey = "not-a-signing-key",
        SignatureExpired = "signature-expired",
        KeyExpired = "key-expired",
        SignedAfterExpiry = "signed-after-expiry",
        KeyRevoked = "key-revoked",
        Unlisted = "unlisted",
        WrongVersion = "wrong-version",
    }
}

impl Verdict {
    /// The result for a file that could not be fetched or checked.
    pub fn unavailable(artifact: &Artifact, outage: Outage) -> Self {
        Self::unchecked(artifact, Outcome::Outage(outage))
    }

    pub fn not_found(artifact: &Artifact, hint: &str) -> Self {
        Self::unchecked(artifact, Outcome::NotFound(hint.into()))
    }

    pub(super) fn unchecked(artifact: &Artifact, outcome: Outcome) -> Self {
        Self {
            artifact: artifact.coordinates.clone(),
            path: artifact.path().to_owned(),
            sha256: None,
            upstream: None,
            check: SignatureCheck::new(Status::Error),
            other_signers: Vec::new(),
            sigstore: None,
            stated_version: None,
            age: None,
            grace_until: None,
            rule: None,
            exception_line: None,
            expired: None,
            accepted_by: None,
            warnings: Vec::new(),
            outcome,
            decision: Decision::Unavailable,
        }
    }

    pub fn findings(&self) -> &[Finding] {
        if let Outcome::Findings(findings) = &self.outcome { findings } else { &[] }
    }

    /// The gravest finding.
    pub fn finding(&self) -> Option<&Finding> {
        self.findings().first()
    }

    pub fn outage(&self) -> Option<&Outage> {
        if let Outcome::Outage(outage) = &self.outcome { Some(outage) } else { None }
    }

    /// The name of the gravest finding, or of the outage. `None` for a file that is allowed.
    pub fn reason(&self) -> Option<Reason> {
        match &self.outcome {
            Outcome::Findings(findings) => findings.first().map(Finding::reason),
            Outcome::Outage(Outage { kind: OutageKind::Temporary(_), .. }) => Some(Reason::Outage),
            Outcome::Outage(Outage { kind: OutageKind::Lasting, .. }) => Some(Reason::TooLarge),
            Outcome::NotFound(_) => Some(Reason::NotFound),
        }
    }

    /// The first time after `now` at which the clock alone changes a finding.
    pub fn changes_after(&self, now: Time) -> Option<Time> {
        let ends = self.findings().iter().filter_map(Finding::passes_at);
        ends.chain(self.age.map(|age| age.old_at)).chain(self.grace_until).filter(|time| now < *time).min()
    }

    pub fn is_allowed(&self) -> bool {
        self.decision == Decision::Allowed
    }

    /// Whether a `deny` line or a malware record blocks the file.
    pub fn is_forbidden(&self) -> bool {
        self.finding().is_some_and(Finding::is_forbidden)
    }

    /// The advisories for which the file is denied.
    pub fn advisories(&self) -> Vec<Hit> {
        self.findings().iter().flat_map(Finding::advisories).cloned().collect()
    }

    /// The verdict as it would be with this finding alone.
    pub fn with_only(&self, finding: &Finding) -> Self {
        Self { outcome: Outcome::Findings(vec![finding.clone()]), ..self.clone() }
    }

    pub fn is_unavailable(&self) -> bool {
        self.decision == Decision::Unavailable
    }

    /// The key of a good signature, if the gravest finding is that the map lacks it.
    pub fn untrusted_key(&self) -> Option<&Fingerprint> {
        if let Remedy::TrustKey(key) = self.finding()?.remedy() { Some(key) } else { None }
    }

    /// Whether the line that would allow the file overrides a sign of tampering.
    pub fn needs_confirming(&self) -> bool {
        self.finding().is_some_and(|finding| finding.remedy() == Remedy::Confirm)
    }

    /// Whether the signer's history decides: it is too short, or an outage may have hidden it.
    pub fn may_need_history(&self) -> bool {
        self.is_unavailable() || self.reason() == Some(Reason::KeyNotEstablished)
    }

    /// Whether an `established` or `old` line does not accept the file, which upstream has not dated.
    pub fn lacks_a_date(&self) -> bool {
        let notes =
            self.findings().iter().filter(|finding| finding.lacks_only_approval()).map(|finding| match finding {
                Finding::KeyNotEstablished { history: Shortfall::TooShort { since, .. }, .. } => since.age_note,
                _ => self.age.and_then(|judged| judged.age.age_note),
            });
        notes.flatten().any(|note| note != AgeNote::SeenAbsent)
    }

    /// Under an `established` line: the release from which the signer's history in the group is counted.
    pub fn signer_since(&self) -> Option<&SignedRelease> {
        match (&self.accepted_by, self.finding()) {
            (Some(AcceptedBy::History(since)), _) => Some(since),
            (_, Some(Finding::KeyNotEstablished { history: Shortfall::TooShort { since, .. }, .. })) => Some(since),
            _ => None,
        }
    }

    /// Rebuilds the signature checks from the verdict. For the other signatures it has only the keys, which `deny`
    /// lines need.
    pub fn checks(&self) -> Vec<SignatureCheck> {
        let by = |key: &Fingerprint| SignatureCheck {
            signature: self.check.signature.clone().map(|own| SignatureInfo { key_id: key.clone(), ..own }),
            ..SignatureCheck::new(Status::KeyNotFound)
        };
        [self.check.clone()].into_iter().chain(self.other_signers.iter().map(by)).collect()
    }

    /// Whether a signature by a live key, or an accepted Sigstore bundle, vouches for the bytes, whoever has made it.
    pub fn has_good_signature(&self) -> bool {
        let is_refused = matches!(self.reason(), Some(Reason::WeakSignature | Reason::KeyExpired));
        self.accepted_by == Some(AcceptedBy::Identity)
            || (self.check.status == Status::Valid && !self.check.is_voided() && !is_refused)
    }

    /// The reason or the exception, in a word. Empty for a file allowed by its signature.
    pub fn label(&self) -> &'static str {
        self.reason().map(Reason::name).or(self.exception()).unwrap_or_default()
    }

    /// The kind of exception that allowed the file, if a good signature by a live key did not.
    pub fn exception(&self) -> Option<&'static str> {
        if !self.is_allowed() {
            return None;
        }
        match (&self.accepted_by, self.check.status) {
            (Some(AcceptedBy::Identity), _) => None,
            (Some(AcceptedBy::Digest), _) => Some("digest"),
            (Some(AcceptedBy::Age), Status::Unsigned | Status::KeyNotFound) => Some("old"),
            (_, Status::Unsigned) => Some("noSig"),
            (_, Status::KeyNotFound) => Some("noKey"),
            (_, Status::Invalid | Status::Unreadable) => Some("badSig"),
            (_, Status::Valid) if !self.check.is_voided() => None,
            _ => Some("revoked key"),
        }
    }
}

impl Decision {
    pub fn is_served(self) -> bool {
        matches!(self, Self::Allowed | Self::WouldDeny)
    }

    pub fn is_against(self) -> bool {
        matches!(self, Self::Denied | Self::WouldDeny)
    }
}
