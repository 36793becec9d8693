//! A file must have the checksum that upstream publishes for it.

use super::{Approval, Case};
use crate::pure::policy::Finding;

pub(super) fn find(case: &Case, _: &Approval) -> Option<Finding> {
    case.evidence.checksum_mismatch.then_some(Finding::ChecksumMismatch)
}
