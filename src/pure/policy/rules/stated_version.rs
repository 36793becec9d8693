//! A signature does not cover the path, so a signed file must not say that it is an earlier release than its path does.

use super::{Approval, Case};
use crate::pure::keysmap::Value;
use crate::pure::policy::{Finding, Warning};
use crate::pure::sigstore::Attestation;

pub(super) fn find(case: &Case, approval: &Approval) -> Option<Finding> {
    let stated = lower(case, approval)?;
    (!is_tolerated(case)).then(|| Finding::WrongVersion { stated: stated.to_owned() })
}

pub(super) fn warning(case: &Case, approval: &Approval) -> Option<Warning> {
    (lower(case, approval).is_some() && is_tolerated(case)).then_some(Warning::WrongVersion)
}

/// The version that the file states, if it is lower than its path's and the file is otherwise sound.
pub(super) fn lower<'a>(case: &Case<'a>, approval: &Approval) -> Option<&'a str> {
    let evidence = case.evidence;
    let is_sound = !evidence.checksum_mismatch && approval.finding().is_none_or(Finding::lacks_only_approval);
    // An expiry of the identity's line must not end this check.
    let author = evidence.attestation.as_ref().and_then(Attestation::author);
    let has_named_bundle = case
        .lines
        .ever_had(|value| matches!((value, author), (Value::Sigstore(it), Some(author)) if it.matches(author)));
    if (approval.is_signed() || has_named_bundle) && is_sound {
        evidence.stated_version.lower_than(&evidence.artifact.coordinates)
    } else {
        None
    }
}

fn is_tolerated(case: &Case) -> bool {
    case.tolerances.allows(Warning::WrongVersion) || case.lines.names_the_bytes()
}
