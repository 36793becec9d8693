//! An error text that upstream has sent in place of a file is an outage, not a denial.

use super::{Approval, Case};
use crate::pure::base::outage::Outage;
use crate::pure::keysmap::naming;
use crate::pure::pgp::Status;
use crate::pure::policy::Finding;

pub(super) fn outage(case: &Case, approval: &Approval) -> Option<Outage> {
    let holds_for_any_bytes = matches!(approval.finding(), Some(Finding::UnreadableSignature { .. }));
    if !case.evidence.is_notice || approval.is_signed() || holds_for_any_bytes || case.lines.names_the_bytes() {
        return None;
    }
    let coordinates = &case.evidence.artifact.coordinates;
    let value = if matches!(approval.check.status, Status::Invalid | Status::Unreadable) { "badSig@" } else { "" };
    Some(Outage::new(format!(
        "upstream's answer for {coordinates} is empty or a notice, not a .{} file (if it is genuine, this line accepts \
         it: {} = {value}sha256:{})",
        coordinates.extension,
        naming::file(coordinates),
        case.evidence.sha256
    )))
}
