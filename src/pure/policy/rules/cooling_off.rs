//! A release waits for `policy.min_age`, unless a line says `noWait`.

use super::{Approval, Case};
use crate::pure::policy::Finding;

pub(super) fn find(case: &Case, _: &Approval) -> Option<Finding> {
    let until = case.evidence.old_enough_at?;
    (case.now < until && !case.lines.has_no_wait()).then_some(Finding::TooNew { until, note: case.evidence.age_note })
}
