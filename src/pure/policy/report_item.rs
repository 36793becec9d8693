//! A verdict as JSON: an item of pgpverify-maven-plugin's report, with more members. `docs/audit.md` describes them.
//!
//! `reason` and the members beside it describe the gravest finding. Formats 1 to 4 have only those, and no `findings`.

use serde::{Deserialize, Serialize};

use super::rules::{identity, signature};
use super::{
    AcceptedBy, AgeNote, Decision, ExpiredLine, Finding, JudgedAge, Outcome, Provider, Reason, Shortfall,
    SignedRelease, Verdict, Warning,
};
use crate::pure::advisories::Hit;
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::maven::Coordinates;
use crate::pure::pgp::{SignatureCheck, Status};
use crate::pure::sigstore::Attestation;

#[derive(Serialize, Deserialize)]
pub(super) struct ReportItem {
    artifact: Coordinates,
    #[serde(flatten)]
    check: SignatureCheck,
    #[serde(rename = "otherSigners", default, skip_serializing_if = "Vec::is_empty")]
    other_signers: Vec<Fingerprint>,
    path: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    sha256: Option<Sha256>,
    #[serde(skip_serializing_if = "Option::is_none")]
    upstream: Option<Provider>,
    decision: Decision,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<Reason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rule: Option<String>,
    #[serde(rename = "exceptionLine", skip_serializing_if = "Option::is_none")]
    exception_line: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    comment: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expired: Option<ExpiredLine>,
    #[serde(rename = "statedVersion", skip_serializing_if = "Option::is_none")]
    stated_version: Option<String>,
    #[serde(rename = "signerSince", skip_serializing_if = "Option::is_none")]
    signer_since: Option<SignedRelease>,
    #[serde(rename = "passesAt", skip_serializing_if = "Option::is_none")]
    passes_at: Option<Time>,
    #[serde(rename = "ageNote", skip_serializing_if = "Option::is_none")]
    age_note: Option<AgeNote>,
    #[serde(skip_serializing_if = "Option::is_none")]
    age: Option<JudgedAge>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    advisories: Vec<Hit>,
    #[serde(rename = "graceUntil", skip_serializing_if = "Option::is_none")]
    grace_until: Option<Time>,
    #[serde(rename = "byAge", default, skip_serializing_if = "std::ops::Not::not")]
    by_age: bool,
    #[serde(rename = "byDigest", default, skip_serializing_if = "std::ops::Not::not")]
    by_digest: bool,
    #[serde(rename = "byIdentity", default, skip_serializing_if = "std::ops::Not::not")]
    by_identity: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    sigstore: Option<Attestation>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<Warning>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    findings: Vec<Finding>,
}

impl From<Verdict> for ReportItem {
    fn from(verdict: Verdict) -> Self {
        let error_message = match &verdict.outcome {
            Outcome::Findings(_) => verdict.check.error_message.clone(),
            Outcome::Outage(outage) => Some(outage.message.clone()),
            Outcome::NotFound(hint) => Some(hint.clone()),
        };
        let gravest = verdict.finding();
        Self {
            reason: verdict.reason(),
            comment: if let Some(Finding::DeniedByMap { comment, .. }) = gravest { comment.clone() } else { None },
            signer_since: verdict.signer_since().cloned(),
            passes_at: gravest.and_then(Finding::passes_at),
            age_note: if let Some(Finding::TooNew { note, .. }) = gravest { *note } else { None },
            age: verdict.age,
            advisories: verdict.advisories(),
            grace_until: verdict.grace_until,
            by_age: verdict.accepted_by == Some(AcceptedBy::Age),
            by_digest: verdict.accepted_by == Some(AcceptedBy::Digest),
            by_identity: verdict.accepted_by == Some(AcceptedBy::Identity),
            findings: verdict.findings().to_vec(),
            artifact: verdict.artifact,
            check: SignatureCheck { error_message, ..verdict.check },
            other_signers: verdict.other_signers,
            path: verdict.path,
            sha256: verdict.sha256,
            upstream: verdict.upstream,
            decision: verdict.decision,
            rule: verdict.rule,
            exception_line: verdict.exception_line,
            expired: verdict.expired,
            stated_version: verdict.stated_version,
            sigstore: verdict.sigstore,
            warnings: verdict.warnings,
        }
    }
}

impl TryFrom<ReportItem> for Verdict {
    type Error = &'static str;

    fn try_from(item: ReportItem) -> Result<Self, Self::Error> {
        Ok(Self {
            outcome: item.outcome().ok_or("it lacks the members that its reason needs")?,
            accepted_by: item.accepted_by(),
            artifact: item.artifact,
            path: item.path,
            sha256: item.sha256,
            upstream: item.upstream,
            check: item.check,
            other_signers: item.other_signers,
            sigstore: item.sigstore,
            stated_version: item.stated_version,
            age: item.age,
            grace_until: item.grace_until,
            rule: item.rule,
            exception_line: item.exception_line,
            expired: item.expired,
            warnings: item.warnings,
            decision: item.decision,
        })
    }
}

impl ReportItem {
    fn accepted_by(&self) -> Option<AcceptedBy> {
        match &self.signer_since {
            _ if self.by_age => Some(AcceptedBy::Age),
            _ if self.by_digest => Some(AcceptedBy::Digest),
            _ if self.by_identity => Some(AcceptedBy::Identity),
            Some(since) if self.reason != Some(Reason::KeyNotEstablished) => Some(AcceptedBy::History(since.clone())),
            _ => self.reason.is_none().then_some(AcceptedBy::Signature),
        }
    }

    fn outcome(&self) -> Option<Outcome> {
        let (Some(reason), []) = (self.reason, &self.findings[..]) else {
            return Some(Outcome::Findings(self.findings.clone()));
        };
        let check = &self.check;
        let message = || check.error_message.clone().unwrap_or_default();
        let key = || check.signer().cloned();
        let rule = self.rule.clone().unwrap_or_default();
        let finding = match reason {
            Reason::Outage => return Some(Outcome::Outage(Outage::new(message()))),
            Reason::TooLarge => return Some(Outcome::Outage(Outage::refused(message()))),
            Reason::NotFound => return Some(Outcome::NotFound(message())),
            Reason::DeniedByMap => Finding::DeniedByMap { rule, comment: self.comment.clone() },
            Reason::Malware | Reason::Vulnerable => return None,
            Reason::ContentChanged => Finding::ContentChanged { has_bad_signature: check.status == Status::Invalid },
            Reason::DigestMismatch => Finding::DigestMismatch { rule },
            Reason::KeyRevoked => signature::revoked(key()?, check),
            Reason::WeakSignature | Reason::KeyExpired => {
                signature::weak(key()?, &self.warnings, reason == Reason::KeyExpired)
            }
            Reason::KeyNotAllowed => Finding::KeyNotAllowed { key: key()? },
            Reason::KeyNotEstablished => Finding::KeyNotEstablished { key: key()?, history: self.shortfall() },
            Reason::NotInMap => Finding::NotInMap { key: key()? },
            Reason::BadSignature => Finding::BadSignature { key: key()? },
            Reason::UnreadableSignature => Finding::UnreadableSignature { error: message() },
            Reason::KeyNotFound => Finding::KeyNotFound { key: key()? },
            Reason::NoSignature => Finding::NoSignature,
            Reason::ChecksumMismatch => Finding::ChecksumMismatch,
            Reason::WrongVersion => Finding::WrongVersion { stated: self.stated_version.clone()? },
            Reason::IdentityNotAllowed
            | Reason::BadBundle
            | Reason::UnsupportedBundle
            | Reason::UnknownSigstoreRoot => identity::against(self.sigstore.as_ref()?)?,
            Reason::TooNew => Finding::TooNew { until: self.passes_at.unwrap_or_default(), note: self.age_note },
        };
        Some(Outcome::Findings(vec![finding]))
    }

    fn shortfall(&self) -> Shortfall {
        match self.signer_since.clone().zip(self.passes_at) {
            Some((since, until)) => Shortfall::TooShort { since, until },
            None if self.check.revocation.is_some() => Shortfall::Revoked,
            None => Shortfall::NoRelease,
        }
    }
}
