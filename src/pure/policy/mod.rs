//! The decision: a pure function of the checked evidence, the keys map and the settings.
//!
//! [`Policy::decide`] gives the verdict. `lines` finds the map's values for the file, and `remedy` puts a denial into
//! words.

mod established;
mod lines;
mod remedy;
mod tolerances;
mod verdict;

use std::collections::BTreeSet;

pub use established::{DEFAULT_ESTABLISHED_AFTER, SignedRelease, SignerHistory};
use lines::{Matched, MatchingLines};
pub use remedy::Dialect;
pub(crate) use tolerances::with_tolerances;
pub use tolerances::{Tolerances, Unlisted};
pub use verdict::{AgeNote, Decision, Provider, Reason, Verdict, Warning};

use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::keysmap::{KeysMap, Value};
use crate::pure::maven::{Artifact, StatedVersion};
use crate::pure::pgp::{SignatureCheck, Status};
use crate::pure::sigstore::{Attestation, Obstacle};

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
    /// The history of each signer in the file's group. It is read only where a line says `established`.
    pub histories: Vec<(Fingerprint, SignerHistory)>,
}

/// Permission to send the bytes with one digest. Only [`Policy::permit`] makes one.
pub struct Permit(Sha256);

vocabulary! {
    Mode {
        Enforce = "enforce",
        /// Also serves what only lacks approval.
        Trial = "trial",
        Audit = "audit",
    }
}

pub struct Policy<'a> {
    map: &'a KeysMap,
    tolerances: Tolerances,
    mode: Mode,
    now: Time,
}

impl<'a> Policy<'a> {
    pub fn new(map: &'a KeysMap, tolerances: Tolerances, mode: Mode, now: Time) -> Self {
        Self { map, tolerances, mode, now }
    }

    /// The verdict, and a permit if the file may be served.
    pub fn permit(&self, evidence: &CheckedEvidence) -> (Verdict, Option<Permit>) {
        let verdict = self.decide(evidence);
        let permit = verdict.decision.is_served().then_some(Permit(evidence.sha256));
        (verdict, permit)
    }

    pub fn decide(&self, evidence: &CheckedEvidence) -> Verdict {
        let verdict = self.weigh(evidence);
        let mut others: BTreeSet<&Fingerprint> = evidence.checks.iter().flat_map(SignatureCheck::keys).collect();
        verdict.check.keys().for_each(|key| _ = others.remove(key));
        Verdict { other_signers: others.into_iter().cloned().collect(), upstream: evidence.upstream.clone(), ..verdict }
    }

    fn weigh(&self, evidence: &CheckedEvidence) -> Verdict {
        let lines = MatchingLines::new(self.map, evidence);
        let mut verdict = self.on_signatures(evidence, &lines);
        verdict.sigstore = evidence.attestation.clone().filter(|it| !matches!(it, Attestation::Unknown(_)));
        if let Some(rule) = lines.denial(&evidence.checks) {
            return verdict.denied_by(rule);
        }
        // A key that could not be fetched may be a subkey of one that is denied.
        if let Some(unknown) = evidence.checks.iter().find(|it| it.status == Status::Error && lines.denies_a_key()) {
            return self.judge(evidence, unknown, &lines);
        }
        let mut verdict = with_identity(verdict, evidence, &lines);
        if verdict.reason.is_some_and(Reason::is_error) {
            return verdict;
        }
        let holds_for_any_bytes = verdict.reason == Some(Reason::UnreadableSignature);
        if evidence.is_notice
            && verdict.check.status != Status::Valid
            && !verdict.by_identity
            && !holds_for_any_bytes
            && !lines.names_the_bytes()
        {
            return Verdict::on_notice(evidence, verdict.check.status);
        }
        self.apply_file_checks(&mut verdict, evidence, &lines);
        verdict.decision = match (verdict.reason, self.mode) {
            (None, _) => Decision::Allowed,
            (Some(reason), Mode::Trial) if reason.lacks_only_approval() => Decision::WouldDeny,
            (Some(_), Mode::Enforce | Mode::Trial) => Decision::Denied,
            (Some(_), Mode::Audit) => Decision::WouldDeny,
        };
        if verdict.reason == Some(Reason::KeyNotEstablished) {
            self.not_established(verdict, evidence)
        } else {
            verdict
        }
    }

    fn on_signatures(&self, evidence: &CheckedEvidence, lines: &MatchingLines) -> Verdict {
        let verdicts = counted_checks(&evidence.checks, lines).map(|check| self.judge(evidence, check, lines));
        // One good and allowed signature is enough. Otherwise the signature with the most significant result decides
        // alone, so that adding an unknown key's signature cannot move a file under a `noKey` line. Among good
        // signatures, one that only lacks approval has the most useful remedy.
        let best = verdicts.min_by_key(|verdict| {
            let (status, reason) = (verdict.check.status, verdict.reason);
            (status != Status::Valid || reason.is_some(), status, reason.map(|it| (!it.lacks_only_approval(), it)))
        });
        best.unwrap_or_else(|| self.judge(evidence, &SignatureCheck::new(Status::Unsigned), lines))
    }

    /// Applies the checks that do not depend on the signer, such as digests, age and the pin. A later one overrides an
    /// earlier.
    fn apply_file_checks(&self, verdict: &mut Verdict, evidence: &CheckedEvidence, lines: &MatchingLines) {
        if verdict.reason == Some(Reason::NotInMap) && self.tolerances.unlisted == Unlisted::Signed {
            verdict.reason = None;
            verdict.warnings.push(Warning::Unlisted);
        }
        if let Some(rule) = lines.other_bytes.filter(|_| verdict.reason.is_some() && lines.digest().is_none()) {
            (verdict.reason, verdict.rule) = (Some(Reason::DigestMismatch), Some(rule.place.to_string()));
        }
        if evidence.checksum_mismatch && verdict.reason.is_none_or(Reason::lacks_only_approval) {
            verdict.reason = Some(Reason::ChecksumMismatch);
        }
        let is_signed = verdict.check.status == Status::Valid || verdict.by_identity;
        if let Some(stated) = evidence.stated_version.lower_than(&evidence.artifact.coordinates)
            && is_signed
            && verdict.reason.is_none_or(Reason::lacks_only_approval)
        {
            verdict.stated_version = Some(stated.to_owned());
            match self.tolerances.allows(Warning::WrongVersion) || lines.names_the_bytes() {
                true => verdict.warnings.push(Warning::WrongVersion),
                false => verdict.reason = Some(Reason::WrongVersion),
            }
        }
        let is_waiting = |time: &Time| self.now < *time && !lines.has_no_wait();
        if let Some(time) =
            evidence.old_enough_at.filter(is_waiting).filter(|_| verdict.reason.is_none_or(Reason::lacks_only_approval))
        {
            (verdict.reason, verdict.passes_at, verdict.age_note) =
                (Some(Reason::TooNew), Some(time), evidence.age_note);
        }
        if evidence.pinned.is_some_and(|pinned| pinned != evidence.sha256) {
            verdict.reason = Some(Reason::ContentChanged);
        }
    }

    fn judge(&self, evidence: &CheckedEvidence, check: &SignatureCheck, lines: &MatchingLines) -> Verdict {
        let listed = |wanted: Value| lines.with(|value| *value == wanted);
        let warnings = self.warnings(check);
        let outcome = match check.status {
            Status::Error => Err(Reason::of_error(check)),
            Status::Unsigned => lines.digest().or_else(|| listed(Value::NoSig)).ok_or(Reason::NoSignature),
            Status::KeyNotFound => lines.digest().or_else(|| listed(Value::NoKey)).ok_or(Reason::KeyNotFound),
            Status::Invalid => listed(Value::BadSig).ok_or(Reason::BadSignature),
            Status::Unreadable => listed(Value::BadSig).ok_or(Reason::UnreadableSignature),
            Status::KeyRevoked => {
                let keys = [check.signer(), check.signing_key()];
                let is_it = |listed: &Fingerprint| keys.iter().flatten().any(|key| listed.overlaps(key));
                lines.with(|value| matches!(value, Value::Revoked(key) if is_it(key))).ok_or(Reason::KeyRevoked)
            }
            Status::Valid => self.accept_signer(evidence, check, &warnings, lines),
        };
        let rule = outcome.ok().map(|it| it.rule).or(lines.first().filter(|_| check.status != Status::Error));
        Verdict {
            sha256: Some(evidence.sha256),
            reason: outcome.err(),
            rule: rule.map(|rule| rule.place.to_string()),
            by_digest: outcome.is_ok_and(|listed| matches!(listed.value, Value::Digest(_))),
            signer_since: outcome
                .ok()
                .filter(|it| *it.value == Value::Established)
                .and(evidence.signer_since(check).cloned()),
            warnings,
            ..Verdict::undecided(&evidence.artifact, check.clone())
        }
    }

    /// Finds the value that accepts a good signature. A line with the file's digest also excuses a weak key or hash.
    fn accept_signer<'l>(
        &self,
        evidence: &CheckedEvidence,
        check: &SignatureCheck,
        warnings: &[Warning],
        lines: &MatchingLines<'l>,
    ) -> Result<Matched<'l>, Reason> {
        let is_signer = |listed: &Fingerprint| {
            check.key.as_ref().is_some_and(|key| listed.names(&key.fingerprint) || listed.names(key.primary()))
        };
        let weakness =
            warnings.iter().find(|warning| !self.tolerances.allows(**warning)).map(|warning| match warning {
                Warning::KeyExpired | Warning::SignedAfterExpiry => Reason::KeyExpired,
                _ => Reason::WeakSignature,
            });
        if check.is_voided() {
            let pardon = lines.with(|value| matches!(value, Value::Revoked(key) if is_signer(key)));
            let pardon = pardon.ok_or(Reason::KeyRevoked)?;
            return weakness.filter(|_| !pardon.is_exact && lines.digest().is_none()).map_or(Ok(pardon), Err);
        }
        let by_key = || lines.with(|value| value.fingerprint().is_some_and(is_signer));
        let established = lines.with(|value| *value == Value::Established);
        let by_history =
            || established.filter(|_| evidence.signer_since(check).is_some_and(|it| self.is_old_enough(it)));
        let unlisted = match lines.first() {
            None => Reason::NotInMap,
            Some(_) if established.is_some() => Reason::KeyNotEstablished,
            Some(_) => Reason::KeyNotAllowed,
        };
        let by_signer = by_key()
            .or_else(|| lines.with(|value| *value == Value::Any))
            .or_else(by_history)
            .filter(|_| weakness.is_none());
        by_signer.or_else(|| lines.digest()).ok_or(weakness.unwrap_or(unlisted))
    }

    fn warnings(&self, check: &SignatureCheck) -> Vec<Warning> {
        let (Status::Valid, Some(signature), Some(key)) = (check.status, &check.signature, &check.key) else {
            return Vec::new();
        };
        // Algorithm numbers are those of RFC 9580, section 9.
        let found = [
            (Warning::Md5, signature.hash_algorithm == 1),
            (Warning::Sha1, signature.hash_algorithm == 2),
            (Warning::Ripemd160, signature.hash_algorithm == 3),
            (Warning::SmallKey, matches!(key.algorithm, 1..=3 | 17) && key.bits < 2040),
            (Warning::V3Signature, signature.version <= 3),
            (Warning::NotASigningKey, check.may_not_sign),
            (Warning::SignatureExpired, check.signature_expires.is_some_and(|expires| expires <= self.now)),
            (Warning::KeyExpired, check.expires.is_some_and(|expires| expires <= self.now)),
            (Warning::SignedAfterExpiry, check.expires.is_some_and(|expires| expires <= signature.date)),
            (Warning::KeyRevoked, check.revocation.is_some()),
        ];
        found.into_iter().filter_map(|(warning, applies)| applies.then_some(warning)).collect()
    }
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
            histories: Vec::new(),
        }
    }

    /// The first time after `now` at which a key or a signature expires, or cooling-off ends.
    pub fn changes_after(&self, now: Time) -> Option<Time> {
        let expiries = self.checks.iter().flat_map(|check| [check.expires, check.signature_expires]);
        expiries.chain([self.old_enough_at]).flatten().filter(|time| *time > now).min()
    }
}

impl Permit {
    pub fn covers(&self, sha256: Sha256) -> bool {
        self.0 == sha256
    }
}

/// A line that names an identity accepts a file whatever its OpenPGP signature shows.
fn with_identity(verdict: Verdict, evidence: &CheckedEvidence, lines: &MatchingLines) -> Verdict {
    let (Some(reason), Some(_)) = (verdict.reason, lines.with(Value::is_identity)) else { return verdict };
    let author = evidence.attestation.as_ref().and_then(Attestation::author);
    if let Some(listed) =
        lines.with(|value| matches!(value, Value::Sigstore(it) if author.is_some_and(|by| it.matches(by))))
    {
        let (check, rule) = (SignatureCheck { outage: None, ..verdict.check }, Some(listed.rule.place.to_string()));
        return Verdict { check, rule, reason: None, by_identity: true, ..verdict };
    }
    match &evidence.attestation {
        Some(Attestation::Unknown(outage)) => {
            Verdict::undecided(&evidence.artifact, SignatureCheck::outage(outage.clone()))
        }
        _ if !reason.lacks_only_approval() => verdict,
        Some(Attestation::Verified(_)) => Verdict { reason: Some(Reason::IdentityNotAllowed), ..verdict },
        Some(Attestation::Failed { obstacle, .. }) => {
            let reason = match obstacle {
                None => Reason::BadBundle,
                Some(Obstacle::Unsupported) => Reason::UnsupportedBundle,
                Some(Obstacle::UnknownRoot) => Reason::UnknownSigstoreRoot,
            };
            Verdict { reason: Some(reason), ..verdict }
        }
        None => verdict,
    }
}

/// The checks that count. For a subkey with no back-signature, only the binding by a primary key that the map names
/// does.
fn counted_checks<'f>(checks: &'f [SignatureCheck], lines: &MatchingLines) -> impl Iterator<Item = &'f SignatureCheck> {
    let is_vouched = |check: &SignatureCheck| {
        let names = |listed: &Fingerprint| check.signer().is_some_and(|master| listed.names(master));
        check.one_sided && lines.with(|value| value.fingerprint().is_some_and(names)).is_some()
    };
    let vouched: Vec<_> = checks.iter().filter(|it| is_vouched(it)).filter_map(SignatureCheck::signing_key).collect();
    checks.iter().filter(move |check| match check.signing_key().is_some_and(|key| vouched.contains(&key)) {
        true => is_vouched(check),
        false => !check.one_sided,
    })
}

#[cfg(test)]
mod recorded_verdicts;
#[cfg(test)]
pub mod tests;
