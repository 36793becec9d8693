//! The `established` value of a keys map: a key is trusted for a group once it has signed there for long enough.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Case, signature};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::keysmap::{KeysMap, Value};
use crate::pure::pgp::{SignatureCheck, Status};
use crate::pure::policy::lines::{Matched, MatchingLines};
use crate::pure::policy::{AgeNote, CheckedEvidence, Finding, Mode, Outcome, Policy, Reason, Shortfall, Tolerances};

pub const DEFAULT_ESTABLISHED_AFTER: Duration = Duration::from_secs(180 * 86_400);

/// A release of a group on which the gate has verified a key's signature. As JSON it is `signerSince` in a report item.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SignedRelease {
    pub path: String,
    /// When the release's age starts, as for cooling-off.
    pub time: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub age_note: Option<AgeNote>,
    /// When upstream last had the release. `None` in a record, which keeps only the result.
    #[serde(skip)]
    pub confirmed: Option<Time>,
}

/// What is known of one primary key's past in a file's group.
#[derive(Clone)]
pub enum SignerHistory {
    /// A release that establishes the key, or else the oldest that was found.
    Since(SignedRelease),
    Nothing,
    /// Upstream could not be asked.
    Unknown(Outage),
}

impl SignedRelease {
    /// Whether upstream still had the release once it was `after` old. A wait protects only if upstream is then asked
    /// whether it has withdrawn the release.
    pub fn establishes(&self, after: Duration, now: Time) -> bool {
        self.time + after <= self.confirmed.map_or(now, |confirmed| confirmed.min(now))
    }
}

impl SignatureCheck {
    /// The primary key, if this is a good signature that can count towards establishing it.
    pub fn establishable_key(&self) -> Option<&Fingerprint> {
        if self.status == Status::Valid && self.revocation.is_none() && !self.one_sided { self.signer() } else { None }
    }
}

impl CheckedEvidence {
    pub fn history_of(&self, check: &SignatureCheck) -> Option<&SignerHistory> {
        let Some(key) = check.establishable_key() else { return Some(&SignerHistory::Nothing) };
        self.histories.iter().find(|(known, _)| known == key).map(|(_, history)| history)
    }

    /// The oldest known release of the group by the signer of this check.
    pub fn signer_since(&self, check: &SignatureCheck) -> Option<&SignedRelease> {
        if let Some(SignerHistory::Since(release)) = self.history_of(check) { Some(release) } else { None }
    }
}

impl Policy<'_> {
    /// Whether a file shows that `key` has signed a release of the file's group. Its age is not looked at.
    pub fn is_signed_release(&self, evidence: &CheckedEvidence, key: &Fingerprint) -> bool {
        // Under a map with no lines, a sound file lacks only approval. This map's `deny` lines are applied apart.
        let no_lines = KeysMap::default();
        let bare = Policy::new(&no_lines, Tolerances::closed(self.tolerances), Mode::Enforce, self.now);
        let is_sound = |check: &SignatureCheck| {
            let alone = CheckedEvidence { checks: vec![check.clone()], ..evidence.without_wait() };
            bare.decide(&alone).reason() == Some(Reason::NotInMap)
        };
        !evidence.artifact.coordinates.is_snapshot()
            && evidence.checks.iter().any(|check| check.establishable_key() == Some(key) && is_sound(check))
            && !self.is_denied(evidence)
    }

    pub fn is_denied(&self, evidence: &CheckedEvidence) -> bool {
        let lines = MatchingLines::new(self.map, evidence);
        let mut malware = self.advisories.into_iter().flat_map(|all| all.malware_in(&evidence.artifact.coordinates));
        lines.denial(&evidence.checks).is_some() || malware.any(|advisory| !lines.waives(advisory))
    }

    pub fn is_established_by(&self, release: &SignedRelease) -> bool {
        release.establishes(self.tolerances.established_after, self.now)
    }

    /// Whether the release is old enough, but upstream has not been asked for it since it was.
    pub fn needs_confirming(&self, release: &SignedRelease) -> bool {
        release.time + self.tolerances.established_after <= self.now && !self.is_established_by(release)
    }
}

/// The `established` value that accepts a good signature, or why it does not. `None` if no line has that value.
pub(super) fn accept<'a>(
    case: &Case<'a>,
    key: &Fingerprint,
    check: &SignatureCheck,
) -> Option<Result<Matched<'a>, Finding>> {
    let listed = case.lines.with(|value| *value == Value::Established)?;
    let history = match case.evidence.signer_since(check) {
        Some(since) if since.establishes(case.tolerances.established_after, case.now) => return Some(Ok(listed)),
        Some(since) => {
            Shortfall::TooShort { since: since.clone(), until: since.time + case.tolerances.established_after }
        }
        None if check.revocation.is_some() => return Some(Err(signature::revoked(key.clone(), check))),
        None => Shortfall::NoRelease,
    };
    Some(Err(Finding::KeyNotEstablished { key: key.clone(), history }))
}

/// While a signer's history is unknown, nobody can say that it is too short. That is an outage if nothing graver
/// decides.
pub(super) fn unless_unknown(case: &Case, mut findings: Vec<Finding>) -> Outcome {
    let Some(place) = findings.iter().position(|finding| finding.reason() == Reason::KeyNotEstablished) else {
        return Outcome::Findings(findings);
    };
    let outage = case.evidence.checks.iter().find_map(|check| match case.evidence.history_of(check) {
        Some(SignerHistory::Unknown(outage)) => Some(outage.clone()),
        None => Some(Outage::new("the signer's history has not been read")),
        Some(_) => None,
    });
    match outage {
        Some(outage) if place == 0 => return Outcome::Outage(outage),
        Some(_) => drop(findings.remove(place)),
        None => {}
    }
    Outcome::Findings(findings)
}
