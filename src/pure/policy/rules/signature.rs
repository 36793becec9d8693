//! Finds the map's value that accepts a file's OpenPGP signature, or its lack of one.

use super::{Answer, Approval, Case, established};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::keysmap::Value;
use crate::pure::pgp::{SignatureCheck, Status};
use crate::pure::policy::lines::{Matched, MatchingLines};
use crate::pure::policy::{AcceptedBy, Finding, Remedy, Warning};

/// One good and allowed signature is enough. Otherwise the signature with the most significant result decides alone, so
/// that adding an unknown key's signature cannot move a file under a `noKey` line. Among good signatures, one that only
/// lacks approval has the most useful remedy.
pub(super) fn approve<'a>(case: &Case<'a>) -> Approval<'a> {
    let all = counted_checks(&case.evidence.checks, &case.lines).map(|check| judge(case, check));
    let best = all.min_by_key(|approval| {
        let status = approval.check.status;
        let is_good = status == Status::Valid && approval.finding().is_none();
        let rank = |finding: &Finding| {
            (!finding.lacks_only_approval(), finding.remedy() == Remedy::AcceptBytes, finding.reason())
        };
        (!is_good, status, approval.finding().map(rank))
    });
    best.unwrap_or_else(|| judge(case, &SignatureCheck::new(Status::Unsigned)))
}

pub(super) fn judge<'a>(case: &Case<'a>, check: &SignatureCheck) -> Approval<'a> {
    let warnings = warnings(check, case.now);
    if check.status == Status::Error {
        let outage =
            check.outage.clone().unwrap_or_else(|| Outage::new(check.error_message.clone().unwrap_or_default()));
        return Approval { check: check.clone(), rule: None, warnings, answer: Answer::Unknown(outage) };
    }
    let (rule, answer) = match accepting_value(case, check, &warnings) {
        Ok(listed) => {
            let by = match (listed.value, case.evidence.signer_since(check)) {
                (Value::Digest(_), _) => AcceptedBy::Digest,
                (Value::Established, Some(since)) => AcceptedBy::History(since.clone()),
                _ => AcceptedBy::Signature,
            };
            (Some(listed.rule), Answer::Accepted(by))
        }
        Err(finding) => (case.lines.first(), Answer::Refused(finding)),
    };
    Approval { check: check.clone(), rule, warnings, answer }
}

fn accepting_value<'a>(case: &Case<'a>, check: &SignatureCheck, warnings: &[Warning]) -> Result<Matched<'a>, Finding> {
    let lines = &case.lines;
    let listed = |wanted: Value| lines.with(|value| *value == wanted);
    match (check.status, check.signer().cloned()) {
        (Status::Unsigned, _) => lines.digest().or_else(|| listed(Value::NoSig)).ok_or(Finding::NoSignature),
        (Status::KeyNotFound, Some(key)) => {
            lines.digest().or_else(|| listed(Value::NoKey)).ok_or(Finding::KeyNotFound { key })
        }
        (Status::Invalid, Some(key)) => listed(Value::BadSig).ok_or(Finding::BadSignature { key }),
        (Status::KeyRevoked, Some(key)) => {
            let is_it = |listed: &Fingerprint| check.keys().any(|key| listed.overlaps(key));
            lines.with(|value| matches!(value, Value::Revoked(key) if is_it(key))).ok_or_else(|| revoked(key, check))
        }
        (Status::Valid, Some(key)) => accept_signer(case, key, check, warnings),
        (Status::Unreadable | Status::Error, _) | (_, None) => listed(Value::BadSig)
            .ok_or_else(|| Finding::UnreadableSignature { error: check.error_message.clone().unwrap_or_default() }),
    }
}

/// Finds the value that accepts a good signature. A line with the file's digest also excuses a weak key or hash.
fn accept_signer<'a>(
    case: &Case<'a>,
    key: Fingerprint,
    check: &SignatureCheck,
    warnings: &[Warning],
) -> Result<Matched<'a>, Finding> {
    let lines = &case.lines;
    let is_signer = |listed: &Fingerprint| {
        check.key.as_ref().is_some_and(|key| listed.names(&key.fingerprint) || listed.names(key.primary()))
    };
    let refused = warnings.iter().find(|warning| !case.tolerances.allows(**warning));
    let weakness = refused.map(|warning| weak(key.clone(), warnings, is_of_expiry(*warning)));
    if check.is_voided() {
        let pardon = lines.with(|value| matches!(value, Value::Revoked(key) if is_signer(key)));
        let pardon = pardon.ok_or_else(|| revoked(key, check))?;
        return match weakness {
            Some(weakness) if !pardon.is_exact && lines.digest().is_none() => Err(weakness),
            _ => Ok(pardon),
        };
    }
    if let Some(weakness) = weakness {
        return lines.digest().ok_or(weakness);
    }
    let by_key = lines.with(|value| value.fingerprint().is_some_and(is_signer));
    if let Some(listed) = by_key.or_else(|| lines.with(|value| *value == Value::Any)) {
        return Ok(listed);
    }
    let by_signer = established::accept(case, &key, check).unwrap_or_else(|| match lines.first() {
        Some(_) => Err(Finding::KeyNotAllowed { key }),
        None => Err(Finding::NotInMap { key }),
    });
    by_signer.or_else(|finding| lines.digest().ok_or(finding))
}

pub fn revoked(key: Fingerprint, check: &SignatureCheck) -> Finding {
    let why = check.revocation.as_ref().map(|revocation| revocation.reason_as_string.to_lowercase());
    Finding::KeyRevoked {
        key,
        why: why.unwrap_or_default(),
        signed_before: check.status == Status::Valid && !check.is_voided(),
    }
}

/// The finding on an expired key, or else on a weak signature, with the warnings of that kind.
pub fn weak(key: Fingerprint, warnings: &[Warning], is_expired: bool) -> Finding {
    let is_wanted = |warning: &Warning| is_of_expiry(*warning) == is_expired && warning.setting().is_some();
    let weaknesses = warnings.iter().copied().filter(is_wanted).collect();
    if is_expired { Finding::KeyExpired { key, weaknesses } } else { Finding::WeakSignature { key, weaknesses } }
}

fn is_of_expiry(warning: Warning) -> bool {
    matches!(warning, Warning::KeyExpired | Warning::SignedAfterExpiry)
}

fn warnings(check: &SignatureCheck, now: Time) -> Vec<Warning> {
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
        (Warning::SignatureExpired, check.signature_expires.is_some_and(|expires| expires <= now)),
        (Warning::KeyExpired, check.expires.is_some_and(|expires| expires <= now)),
        (Warning::SignedAfterExpiry, check.expires.is_some_and(|expires| expires <= signature.date)),
        (Warning::KeyRevoked, check.revocation.is_some()),
    ];
    found.into_iter().filter_map(|(warning, applies)| applies.then_some(warning)).collect()
}

/// The checks that count. For a subkey with no back-signature, only the binding by a primary key that the map names
/// does.
fn counted_checks<'f>(checks: &'f [SignatureCheck], lines: &MatchingLines) -> impl Iterator<Item = &'f SignatureCheck> {
    let is_vouched = |check: &SignatureCheck| {
        let names = |listed: &Fingerprint| check.signer().is_some_and(|master| listed.names(master));
        check.one_sided && lines.ever_had(|value| value.fingerprint().is_some_and(names))
    };
    let vouched: Vec<_> = checks.iter().filter(|it| is_vouched(it)).filter_map(SignatureCheck::signing_key).collect();
    checks.iter().filter(move |check| {
        if check.signing_key().is_some_and(|key| vouched.contains(&key)) { is_vouched(check) } else { !check.one_sided }
    })
}
