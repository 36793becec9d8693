//! If the map names other bytes for a file that it does not accept, that is the finding.

use super::{Answer, Approval, Case};
use crate::pure::policy::Finding;

pub(super) fn compare<'a>(case: &Case<'a>, approval: Approval<'a>) -> Approval<'a> {
    match case.lines.other_bytes {
        Some(rule) if approval.finding().is_some() && case.lines.digest().is_none() => {
            let answer = Answer::Refused(Finding::DigestMismatch { rule: rule.place.to_string() });
            Approval { rule: Some(rule), answer, ..approval }
        }
        _ => approval,
    }
}
