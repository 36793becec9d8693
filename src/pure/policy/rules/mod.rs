//! The rules, one in each file, and the order in which they run.
//!
//! First the map must accept the file: by its signature, its signer's history, its Sigstore identity, its digest or
//! its age. The rules in [`FILE_RULES`] then apply whoever has signed it. The order of the findings is their own, not
//! this one.

mod advisories;
mod checksum;
mod cooling_off;
mod deny;
mod digest;
pub mod established;
pub mod identity;
mod notice;
pub mod old;
mod pin;
pub mod signature;
mod stated_version;
mod unlisted;

use super::lines::MatchingLines;
use super::{AcceptedBy, CheckedEvidence, Finding, Outcome, Tolerances, Verdict, Warning};
use crate::pure::advisories::Advisories;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::keysmap::Rule;
use crate::pure::pgp::{SignatureCheck, Status};
use crate::pure::sigstore::Attestation;

const FILE_RULES: [fn(&Case, &Approval) -> Option<Finding>; 4] =
    [pin::find, checksum::find, stated_version::find, cooling_off::find];

/// The facts that the rules work on.
pub struct Case<'a> {
    pub evidence: &'a CheckedEvidence,
    pub lines: MatchingLines<'a>,
    pub advisories: Option<&'a Advisories>,
    pub tolerances: Tolerances,
    pub now: Time,
}

/// Whether the map accepts a file, and the signature and the line that this rests on.
struct Approval<'a> {
    check: SignatureCheck,
    rule: Option<&'a Rule>,
    warnings: Vec<Warning>,
    answer: Answer,
}

enum Answer {
    Accepted(AcceptedBy),
    Refused(Finding),
    Unknown(Outage),
}

/// The verdict, apart from its decision, which depends on the mode.
pub fn apply(case: &Case) -> Verdict {
    let approval = signature::approve(case);
    if let Some((rule, finding)) = deny::find(case) {
        return verdict(case, Approval { rule: Some(rule), ..approval }, Outcome::Findings(vec![finding]));
    }
    if let Some(finding) = advisories::malware(case) {
        return verdict(case, Approval { rule: None, ..approval }, Outcome::Findings(vec![finding]));
    }
    let approval = match deny::unknown_key(case) {
        Some(check) => signature::judge(case, check),
        None => identity::approve(case, approval),
    };
    if let Answer::Unknown(outage) = &approval.answer {
        let outcome = Outcome::Outage(outage.clone());
        return verdict(case, approval, outcome);
    }
    if let Some(outage) = notice::outage(case, &approval) {
        return Verdict::unavailable(&case.evidence.artifact, outage);
    }
    let approval = digest::compare(case, unlisted::approve(case, approval));
    let (mut approval, age) = old::approve(case, approval);

    let mut findings = Vec::from_iter(FILE_RULES.iter().filter_map(|find| find(case, &approval)));
    if let Answer::Refused(finding) = &approval.answer {
        findings.push(finding.clone());
    }
    let (vulnerable, grace_until) = advisories::vulnerable(case);
    findings.extend(vulnerable);
    findings.sort_by_key(|finding| (finding.gravity(), finding.reason()));
    if let [Finding::Vulnerable { .. }] = findings[..] {
        approval.rule = case.lines.block().map(|(_, rule)| rule);
    }
    approval.warnings.extend(stated_version::warning(case, &approval));
    let stated_version = stated_version::lower(case, &approval).map(str::to_owned);
    Verdict { stated_version, age, grace_until, ..verdict(case, approval, established::unless_unknown(case, findings)) }
}

fn verdict(case: &Case, approval: Approval, outcome: Outcome) -> Verdict {
    let evidence = case.evidence;
    Verdict {
        sha256: Some(evidence.sha256),
        check: approval.check,
        sigstore: evidence.attestation.clone().filter(|it| !matches!(it, Attestation::Unknown(_))),
        rule: approval.rule.map(|rule| rule.place.to_string()),
        accepted_by: match (approval.answer, &outcome) {
            (_, Outcome::Findings(findings)) if findings.iter().any(Finding::is_forbidden) => None,
            (Answer::Accepted(by), _) => Some(by),
            (Answer::Refused(_) | Answer::Unknown(_), _) => None,
        },
        warnings: approval.warnings,
        ..Verdict::unchecked(&evidence.artifact, outcome)
    }
}

impl Approval<'_> {
    fn finding(&self) -> Option<&Finding> {
        if let Answer::Refused(finding) = &self.answer { Some(finding) } else { None }
    }

    /// Whether an OpenPGP signature or an accepted bundle verifies over the bytes.
    fn is_signed(&self) -> bool {
        self.check.status == Status::Valid || matches!(self.answer, Answer::Accepted(AcceptedBy::Identity))
    }
}
