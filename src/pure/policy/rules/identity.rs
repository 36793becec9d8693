//! A line that names a Sigstore identity accepts a file with its bundle, whatever the OpenPGP signature shows.

use super::{Answer, Approval, Case};
use crate::pure::keysmap::Value;
use crate::pure::policy::{AcceptedBy, Finding};
use crate::pure::sigstore::{Attestation, Obstacle};

pub(super) fn approve<'a>(case: &Case<'a>, approval: Approval<'a>) -> Approval<'a> {
    let Some(attestation) = &case.evidence.attestation else { return approval };
    if matches!(approval.answer, Answer::Accepted(_)) || !case.lines.ever_had(Value::is_identity) {
        return approval;
    }
    if let Some(author) = attestation.author()
        && let Some(listed) = case.lines.with(|value| matches!(value, Value::Sigstore(it) if it.matches(author)))
    {
        return Approval { rule: Some(listed.rule), answer: Answer::Accepted(AcceptedBy::Identity), ..approval };
    }
    if let Attestation::Unknown(outage) = attestation {
        return Approval { answer: Answer::Unknown(outage.clone()), ..approval };
    }
    match against(attestation) {
        Some(finding) if approval.finding().is_some_and(Finding::lacks_only_approval) => {
            Approval { answer: Answer::Refused(finding), ..approval }
        }
        _ => approval,
    }
}

/// The finding on a bundle that no line accepts.
pub fn against(attestation: &Attestation) -> Option<Finding> {
    Some(match attestation.clone() {
        Attestation::Verified(author) => Finding::IdentityNotAllowed { author },
        Attestation::Failed { error, obstacle: None } => Finding::BadBundle { error },
        Attestation::Failed { error, obstacle: Some(Obstacle::Unsupported) } => Finding::UnsupportedBundle { error },
        Attestation::Failed { error, obstacle: Some(Obstacle::UnknownRoot) } => Finding::UnknownSigstoreRoot { error },
        Attestation::Unknown(_) => return None,
    })
}
