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
pub use verdict::{AcceptedBy, AgeNote, Decision, Outcome, Provider, Verdict, Warning};

use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::keysmap::KeysMap;
use crate::pure::pgp::SignatureCheck;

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
        let lines = MatchingLines::new(self.map, evidence);
        let mut verdict = rules::apply(&Case { evidence, lines, tolerances: self.tolerances, now: self.now });
        verdict.decision = self.decision(&verdict.outcome);
        verdict.upstream = evidence.upstream.clone();
        let mut others: BTreeSet<&Fingerprint> = evidence.checks.iter().flat_map(SignatureCheck::keys).collect();
        for key in verdict.check.keys() {
            others.remove(key);
        }
        verdict.other_signers = others.into_iter().cloned().collect();
        verdict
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
