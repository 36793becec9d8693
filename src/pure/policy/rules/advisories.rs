//! Malware is blocked as by a `deny` line. Any other advisory blocks a file only under a `block:` line.

use super::Case;
use crate::pure::advisories::{Known, lowest_fix};
use crate::pure::base::time::Time;
use crate::pure::policy::Finding;

pub(super) fn malware(case: &Case) -> Option<Finding> {
    let file = &case.evidence.artifact.coordinates;
    let found = case.advisories?.malware_in(file).filter(|advisory| !case.lines.waives(advisory));
    let advisories = Vec::from_iter(found.map(|advisory| advisory.hit(file)));
    (!advisories.is_empty()).then_some(Finding::Malware { advisories })
}

/// The finding, and when the grace ends for the first advisory that spares the file so far.
pub(super) fn vulnerable(case: &Case) -> (Option<Finding>, Option<Time>) {
    let file = &case.evidence.artifact.coordinates;
    let (Some(all), Some((threshold, rule)), false) = (case.advisories, case.lines.block(), file.is_descriptor())
    else {
        return (None, None);
    };
    let counts = |known: &&Known| known.advisory.severity >= threshold && !case.lines.waives(&known.advisory);
    let is_spared = |known: &&Known| {
        case.evidence.first_served.is_some_and(|served| served < known.learned) && case.now < known.learned + all.grace
    };
    let (spared, blocking): (Vec<_>, Vec<_>) = all.affecting(file).into_iter().filter(counts).partition(is_spared);
    let blocking = Vec::from_iter(blocking.iter().map(|known| &known.advisory));
    let finding = (!blocking.is_empty()).then(|| Finding::Vulnerable {
        rule: rule.place.to_string(),
        advisories: blocking.iter().map(|advisory| advisory.hit(file)).collect(),
        // At best, a version that the same line does not block for another advisory.
        fixed: lowest_fix(&Vec::from_iter(all.about(file).filter(counts).map(|known| &known.advisory)), file)
            .or_else(|| lowest_fix(&blocking, file)),
    });
    (finding, spared.iter().map(|known| known.learned + all.grace).min())
}
