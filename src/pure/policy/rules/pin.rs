//! A path keeps the bytes that were first allowed at it.

use super::{Approval, Case};
use crate::pure::pgp::Status;
use crate::pure::policy::Finding;

pub(super) fn find(case: &Case, approval: &Approval) -> Option<Finding> {
    let has_bad_signature = approval.check.status == Status::Invalid;
    (case.evidence.pinned? != case.evidence.sha256).then_some(Finding::ContentChanged { has_bad_signature })
}
