//! The decision: a pure function of the evidence, the keys map, what is known of the keys, and the settings.

mod remedy;
pub mod suggest;
mod verdict;

use serde::Deserialize;
pub use verdict::{Decision, Reason, Verdict, Warning};

use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::keysmap::{KeysMap, Rule, Value};
use crate::pure::maven::Artifact;
use crate::pure::pgp::{Finding, Status};

/// All that is known about one file.
#[derive(Clone)]
pub struct Case {
    pub artifact: Artifact,
    pub sha256: Sha256,
    pub findings: Vec<Finding>,
    /// The bytes that were first allowed at this path.
    pub pinned: Option<Sha256>,
    /// Upstream publishes a checksum that these bytes do not have.
    pub checksum_mismatch: bool,
}

pub struct Judgement {
    pub item: Verdict,
    pub permit: Option<Permit>,
}

/// Leave to send the bytes with one digest. Only [`Policy::decide`] makes one.
pub struct Permit(Sha256);

vocabulary! {
    Mode {
        Enforce = "enforce",
        Audit = "audit",
    }
}

/// Which aged practices pass with a warning.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tolerances {
    pub allow_md5: bool,
    pub allow_sha1: bool,
    pub allow_ripemd160: bool,
    pub allow_small_keys: bool,
    pub allow_v3_signatures: bool,
    pub allow_expired_keys: bool,
}

pub struct Policy<'a> {
    pub map: &'a KeysMap,
    pub tolerances: Tolerances,
    pub mode: Mode,
    pub now: Time,
}

impl Policy<'_> {
    pub fn decide(&self, case: &Case) -> Judgement {
        let rules = self.map.matching(&case.artifact.coordinates);
        let counts = |finding: &&Finding| {
            let master = finding.key.as_ref().and_then(|key| key.master.as_ref());
            !finding.one_sided || first_with(&rules, |value| names(value.fingerprint(), master)).is_some()
        };
        let items = case.findings.iter().filter(counts).map(|finding| self.judge(case, finding, &rules));
        // One good and allowed signature is enough. Failing that, the most telling finding decides alone, so that
        // adding an unknown key's signature cannot move a file under a `noKey` line.
        let best = items.min_by_key(|item| {
            let is_good = item.finding.status == Status::Valid && item.reason.is_none();
            (!is_good, item.finding.status, item.reason)
        });
        let mut item = best.unwrap_or_else(|| self.judge(case, &Finding::new(Status::Unsigned), &rules));

        if item.reason.is_none() && case.checksum_mismatch {
            item.reason = Some(Reason::ChecksumMismatch);
        }
        if item.reason != Some(Reason::Outage) && case.pinned.is_some_and(|pinned| pinned != case.sha256) {
            item.reason = Some(Reason::ContentChanged);
        }
        item.decision = match (item.reason, self.mode) {
            (None, _) => Decision::Allowed,
            (Some(Reason::Outage), _) => Decision::Unavailable,
            (Some(_), Mode::Enforce) => Decision::Denied,
            (Some(_), Mode::Audit) => Decision::WouldDeny,
        };
        Judgement { permit: item.decision.is_served().then_some(Permit(case.sha256)), item }
    }

    fn judge(&self, case: &Case, finding: &Finding, rules: &[&Rule]) -> Verdict {
        let exception = |wanted: Value, reason| first_with(rules, |value| *value == wanted).ok_or(reason);
        let warnings = self.warnings(finding);
        let outcome = match finding.status {
            Status::Error => Err(Reason::Outage),
            Status::Unsigned => exception(Value::NoSig, Reason::NoSignature),
            Status::Invalid => exception(Value::BadSig, Reason::BadSignature),
            Status::Unreadable => exception(Value::BadSig, Reason::UnreadableSignature),
            Status::KeyNotFound => exception(Value::NoKey, Reason::KeyNotFound),
            Status::KeyRevoked => {
                let is_it = |listed: &Fingerprint| finding.signer().is_some_and(|key| listed.overlaps(key));
                first_with(rules, |value| matches!(value, Value::Revoked(key) if is_it(key))).ok_or(Reason::KeyRevoked)
            }
            Status::Valid => accept_signer(finding, rules).and_then(|rule| {
                match warnings.iter().find(|warning| !self.tolerances.allows(**warning)) {
                    Some(Warning::KeyExpired) => Err(Reason::KeyExpired),
                    Some(_) => Err(Reason::WeakSignature),
                    None => Ok(rule),
                }
            }),
        };
        let rule = outcome.ok().or(rules.first().copied().filter(|_| finding.status != Status::Error));
        Verdict {
            sha256: Some(case.sha256),
            reason: outcome.err(),
            rule: rule.map(|rule| rule.place.to_string()),
            warnings,
            ..Verdict::undecided(&case.artifact, finding.clone())
        }
    }

    fn warnings(&self, finding: &Finding) -> Vec<Warning> {
        let (Status::Valid, Some(signature), Some(key)) = (finding.status, &finding.signature, &finding.key) else {
            return Vec::new();
        };
        // Algorithm numbers are those of RFC 9580, section 9.
        let found = [
            (Warning::Md5, signature.hash_algorithm == 1),
            (Warning::Sha1, signature.hash_algorithm == 2),
            (Warning::Ripemd160, signature.hash_algorithm == 3),
            (Warning::SmallKey, matches!(key.algorithm, 1..=3 | 17) && key.bits < 2040),
            (Warning::V3Signature, signature.version <= 3),
            (Warning::KeyExpired, finding.expires.is_some_and(|expires| expires <= self.now)),
            (Warning::KeyRevoked, finding.revocation.is_some()),
        ];
        found.into_iter().filter_map(|(warning, applies)| applies.then_some(warning)).collect()
    }
}

impl Permit {
    pub fn covers(&self, sha256: Sha256) -> bool {
        self.0 == sha256
    }
}

impl Tolerances {
    fn allows(&self, warning: Warning) -> bool {
        match warning {
            Warning::Md5 => self.allow_md5,
            Warning::Sha1 => self.allow_sha1,
            Warning::Ripemd160 => self.allow_ripemd160,
            Warning::SmallKey => self.allow_small_keys,
            Warning::V3Signature => self.allow_v3_signatures,
            Warning::KeyExpired => self.allow_expired_keys,
            Warning::KeyRevoked => true,
        }
    }
}

impl Default for Tolerances {
    fn default() -> Self {
        Self {
            allow_md5: false,
            allow_sha1: true,
            allow_ripemd160: true,
            allow_small_keys: true,
            allow_v3_signatures: true,
            allow_expired_keys: true,
        }
    }
}

/// The line that accepts the maker of a good signature.
fn accept_signer<'a>(finding: &Finding, rules: &[&'a Rule]) -> Result<&'a Rule, Reason> {
    let is_signer = |listed: &Fingerprint| {
        finding.key.as_ref().is_some_and(|key| listed.names(&key.fingerprint) || listed.names(key.primary()))
    };
    if finding.is_voided() {
        let pardons = |value: &Value| matches!(value, Value::Revoked(key) if is_signer(key));
        return first_with(rules, pardons).ok_or(Reason::KeyRevoked);
    }
    first_with(rules, |value| value.fingerprint().is_some_and(is_signer))
        .or_else(|| first_with(rules, |value| *value == Value::Any))
        .ok_or(if rules.is_empty() { Reason::NotInMap } else { Reason::KeyNotAllowed })
}

fn first_with<'a>(rules: &[&'a Rule], wanted: impl Fn(&Value) -> bool) -> Option<&'a Rule> {
    rules.iter().copied().find(|rule| rule.values.iter().any(&wanted))
}

fn names(listed: Option<&Fingerprint>, key: Option<&Fingerprint>) -> bool {
    listed.zip(key).is_some_and(|(listed, key)| listed.names(key))
}
