//! A `deny` line blocks a file in every mode, whatever other lines say.

use super::Case;
use crate::pure::keysmap::Rule;
use crate::pure::pgp::{SignatureCheck, Status};
use crate::pure::policy::Finding;

pub(super) fn find<'a>(case: &Case<'a>) -> Option<(&'a Rule, Finding)> {
    let rule = case.lines.denial(&case.evidence.checks)?;
    let comment = Some(rule.comment.to_string()).filter(|comment| !comment.is_empty());
    Some((rule, Finding::DeniedByMap { rule: rule.place.to_string(), comment }))
}

/// A signature whose key could not be fetched, and may be a subkey of one that is denied.
pub(super) fn unknown_key<'a>(case: &Case<'a>) -> Option<&'a SignatureCheck> {
    case.evidence.checks.iter().find(|check| check.status == Status::Error && case.lines.denies_a_key())
}
