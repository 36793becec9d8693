//! `policy.unlisted = "signed"` accepts a good signature on a file that no line matches.

use super::{Answer, Approval, Case};
use crate::pure::policy::{AcceptedBy, Finding, Unlisted, Warning};

pub(super) fn approve<'a>(case: &Case, mut approval: Approval<'a>) -> Approval<'a> {
    if case.tolerances.unlisted == Unlisted::Signed && matches!(approval.finding(), Some(Finding::NotInMap { .. })) {
        approval.answer = Answer::Accepted(AcceptedBy::Signature);
        approval.warnings.push(Warning::Unlisted);
    }
    approval
}
