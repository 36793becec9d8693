//! Collects the keys map values that apply to one file, given its coordinates and its digest.

use super::CheckedEvidence;
use crate::pure::advisories::{Advisory, Severity};
use crate::pure::keysmap::{Digest, KeysMap, Rule, Value};
use crate::pure::pgp::SignatureCheck;

pub struct MatchingLines<'a> {
    /// The values that can accept the file. A value that was limited to this file's digest is here without that limit.
    values: Vec<Matched<'a>>,
    /// The values that apply but accept nothing, such as `deny` and `noWait`.
    others: Vec<Matched<'a>>,
    /// The values that could accept the file until their lines expired. They accept nothing. But all that they made the
    /// gate refuse stays refused, so that an expiry lets nothing more through.
    expired: Vec<Matched<'a>>,
    /// A line that names other bytes for this file, expired or not.
    pub other_bytes: Option<&'a Rule>,
}

/// One value of a line that matches.
#[derive(Clone, Copy)]
pub struct Matched<'a> {
    pub rule: &'a Rule,
    pub value: &'a Value,
    /// Whether the value names this file's digest.
    pub is_exact: bool,
}

impl<'a> MatchingLines<'a> {
    pub fn new(map: &'a KeysMap, evidence: &CheckedEvidence) -> Self {
        let (rules, expired) = map.matching_with_expired(&evidence.artifact.coordinates);
        Self::of(&rules, &expired, evidence)
    }

    pub fn of(rules: &[&'a Rule], expired: &[&'a Rule], evidence: &CheckedEvidence) -> Self {
        let mut lines = Self { values: Vec::new(), others: Vec::new(), expired: Vec::new(), other_bytes: None };
        let has = |digest: &Digest| match digest {
            Digest::Sha256(digest) => *digest == evidence.sha256,
            Digest::Sha512(digest) => evidence.sha512.as_deref() == Some(digest),
        };
        for (rule, has_expired) in
            rules.iter().map(|rule| (*rule, false)).chain(expired.iter().map(|rule| (*rule, true)))
        {
            for value in &rule.values {
                let listed = Matched { rule, value: value.bare(), is_exact: value.digest().is_some() };
                match (value.digest().is_none_or(has), value.accepts()) {
                    (true, true) if has_expired => lines.expired.push(listed),
                    (true, true) => lines.values.push(listed),
                    (true, false) if has_expired => {}
                    (true, false) => lines.others.push(listed),
                    (false, false) => {}
                    // The digest of a jar says nothing of its sources.
                    _ if evidence.artifact.coordinates.classifier.is_some() && rule.pattern.is_for_main_file() => {}
                    _ => lines.other_bytes = lines.other_bytes.or(Some(rule)),
                }
            }
        }
        if lines.only().is_some() {
            lines.values.retain(|listed| listed.is_exact || !listed.value.is_broad() || listed.rule.has_only());
        }
        lines
    }

    /// The `deny` line that blocks the file. A denied key counts in any of its signatures, valid or not.
    pub fn denial(&self, checks: &[SignatureCheck]) -> Option<&'a Rule> {
        let keys = checks.iter().flat_map(SignatureCheck::keys);
        let blocks = |listed: &&Matched| match listed.value {
            Value::Deny(key) => key.as_ref().is_none_or(|denied| keys.clone().any(|key| denied.overlaps(key))),
            _ => false,
        };
        self.others.iter().find(blocks).map(|listed| listed.rule)
    }

    /// The `block:` line that blocks the most.
    pub fn block(&self) -> Option<(Severity, &'a Rule)> {
        let blocks = self.others.iter().filter_map(|listed| match listed.value {
            Value::Block(severity) => Some((*severity, listed.rule)),
            _ => None,
        });
        blocks.min_by_key(|(severity, _)| *severity)
    }

    pub fn waives(&self, advisory: &Advisory) -> bool {
        self.others.iter().any(|listed| listed.value.waives(advisory))
    }

    pub fn has_no_wait(&self) -> bool {
        self.others.iter().any(|listed| *listed.value == Value::NoWait)
    }

    pub fn denies_a_key(&self) -> bool {
        self.others.iter().any(|listed| matches!(listed.value, Value::Deny(Some(_))))
    }

    fn only(&self) -> Option<&'a Rule> {
        self.others.iter().find(|listed| *listed.value == Value::Only).map(|listed| listed.rule)
    }

    /// The line to name if none accepts the file. `None` for a file that is unlisted.
    pub fn first(&self) -> Option<&'a Rule> {
        self.only().or(self.values.first().or(self.expired.first()).map(|listed| listed.rule)).or(self.other_bytes)
    }

    /// The first value for which `wanted` holds, preferring one that names this file's digest.
    pub fn with(&self, wanted: impl Fn(&Value) -> bool) -> Option<Matched<'a>> {
        self.values.iter().copied().filter(|listed| wanted(listed.value)).min_by_key(|listed| !listed.is_exact)
    }

    /// Whether a line has such a value, or had one until it expired.
    pub fn ever_had(&self, wanted: impl Fn(&Value) -> bool) -> bool {
        self.values.iter().chain(&self.expired).any(|listed| wanted(listed.value))
    }

    pub fn names_the_bytes(&self) -> bool {
        self.values.iter().any(|listed| listed.is_exact)
    }

    pub fn digest(&self) -> Option<Matched<'a>> {
        self.with(|value| matches!(value, Value::Digest(_)))
    }
}
