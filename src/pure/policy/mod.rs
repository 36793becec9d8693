//! The decision: a pure function of the checked evidence, the keys map and the settings.
//!
//! [`Policy::decide`] runs the `rules`. Each may add a [`Finding`], and a file with none is allowed. `remedy` puts the
//! findings into words, and `report_item` into JSON.

mod checked_evidence;
mod finding;
mod lines;
mod reason;
mod remedy;
mod report_item;
mod rules;
mod tolerances;
mod verdict;

use std::cmp::Reverse;
use std::collections::BTreeSet;

pub use checked_evidence::CheckedEvidence;
pub use finding::{End, Finding, Remedy, Shortfall};
use lines::MatchingLines;
pub use reason::Reason;
pub use remedy::Dialect;
use rules::Case;
pub use rules::established::{DEFAULT_ESTABLISHED_AFTER, SignedRelease, SignerHistory};
pub use rules::old::{Age, DEFAULT_OLD_AFTER, JudgedAge};
pub(crate) use tolerances::with_tolerances;
pub use tolerances::{Tolerances, Unlisted};
pub use verdict::{AcceptedBy, AgeNote, Decision, ExpiredLine, Outcome, Provider, Verdict, Warning};

use crate::pure::advisories::Advisories;
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::keysmap::{KeysMap, Rule};
use crate::pure::pgp::SignatureCheck;

const MAX_EXPIRED_TRIED: usize = 16;
/// A record quotes so much of a line.
const MAX_LINE_LENGTH: usize = 400;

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

/// All that a verdict depends on about the client.
#[derive(Clone)]
pub struct Audience {
    pub mode: Mode,
    pub team: Option<Team>,
}

impl From<Mode> for Audience {
    fn from(mode: Mode) -> Self {
        Self { mode, team: None }
    }
}

pub struct Policy<'a> {
    map: &'a KeysMap,
    advisories: Option<&'a Advisories>,
    tolerances: Tolerances,
    mode: Mode,
    now: Time,
}

impl<'a> Policy<'a> {
    pub fn new(map: &'a KeysMap, tolerances: Tolerances, mode: Mode, now: Time) -> Self {
        Self { map, advisories: None, tolerances, mode, now }
    }

    pub fn with_advisories(self, advisories: &'a Advisories) -> Self {
        Self { advisories: Some(advisories), ..self }
    }

    /// The verdict, and a permit if the file may be served.
    pub fn permit(&self, evidence: &CheckedEvidence) -> (Verdict, Option<Permit>) {
        let verdict = self.decide(evidence);
        let permit = verdict.decision.is_served().then_some(Permit(evidence.sha256));
        (verdict, permit)
    }

    pub fn decide(&self, evidence: &CheckedEvidence) -> Verdict {
        let (rules, expired) = self.map.matching_with_expired(&evidence.artifact.coordinates);
        let mut verdict = self.apply(evidence, &rules, &expired);
        verdict.expired = self.missed_line(evidence, &verdict, &rules, &expired);
        verdict.decision = self.decision(&verdict.outcome);
        if verdict.exception().is_some() {
            let line = rules.iter().find(|rule| verdict.rule == Some(rule.place.to_string()));
            verdict.exception_line = line.map(|rule| rule.to_string().chars().take(MAX_LINE_LENGTH).collect());
        }
        verdict.upstream = evidence.upstream.clone();
        let mut others: BTreeSet<&Fingerprint> = evidence.checks.iter().flat_map(SignatureCheck::keys).collect();
        for key in verdict.check.keys() {
            others.remove(key);
        }
        verdict.other_signers = others.into_iter().cloned().collect();
        verdict
    }

    fn apply(&self, evidence: &CheckedEvidence, rules: &[&Rule], expired: &[&Rule]) -> Verdict {
        let lines = MatchingLines::of(rules, expired, evidence);
        rules::apply(&Case { evidence, lines, advisories: self.advisories, tolerances: self.tolerances, now: self.now })
    }

    /// The last line to expire that would have lifted a finding.
    fn missed_line(
        &self,
        evidence: &CheckedEvidence,
        verdict: &Verdict,
        rules: &[&Rule],
        expired: &[&Rule],
    ) -> Option<ExpiredLine> {
        verdict.finding()?;
        let mut latest = expired.to_vec();
        latest.sort_by_key(|rule| Reverse(rule.conditions.until));
        let rule = latest.into_iter().take(MAX_EXPIRED_TRIED).find(|rule| {
            let revived = self.apply(evidence, &[rules, &[rule]].concat(), expired);
            revived.outage().is_none() && !rule.denies() && revived.findings().len() < verdict.findings().len()
        })?;
        Some(ExpiredLine { rule: rule.place.to_string(), line: rule.to_string(), at: rule.conditions.until?.0 })
    }

    fn decision(&self, outcome: &Outcome) -> Decision {
        let Outcome::Findings(findings) = outcome else { return Decision::Unavailable };
        if findings.is_empty() {
            Decision::Allowed
        } else if findings.iter().all(|finding| finding.is_served_in(self.mode)) {
            Decision::WouldDeny
        } else {
            Decision::Denied
        }
    }
}

impl Permit {
    pub fn covers(&self, sha256: Sha256) -> bool {
        self.0 == sha256
    }
}

#[cfg(test)]
pub mod tests;
