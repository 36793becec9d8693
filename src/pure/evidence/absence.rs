//! Limits how old a downloaded file can count as, by when the gate last saw its path without these bytes.

use std::time::Duration;

use super::Evidence;
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;

/// A file that upstream dates further back than this before a 404 was not new then. The 404 was a fault, or the
/// metadata has long lacked the version, as Central's does for some old ones.
const MAX_BACKDATING: Duration = Duration::from_secs(365 * 86_400);

/// What the `absences` table has for a path.
#[derive(Clone, Copy, Debug)]
pub struct Absence {
    /// When upstream last answered 404, or zero if it never did.
    pub time: Time,
    /// The bytes that the path had until a purge.
    pub former: Option<Sha256>,
}

/// What the gate knew about a path before a download arrived.
#[derive(Default)]
pub struct History {
    pub absence: Option<Absence>,
    /// When upstream's metadata last lacked the version, if it has never listed it.
    pub unlisted: Option<Time>,
}

impl History {
    /// The earliest time at which the age of `arrived` can start. `stored` is what the path has now.
    pub fn not_before(&self, stored: Option<&Evidence>, arrived: &Evidence) -> Option<Time> {
        let former = stored.filter(|it| !it.is_notice).map(Evidence::sha256).or(self.absence.and_then(|it| it.former));
        // Bytes that replace others have their own age, not that of their version.
        let replaced = former.filter(|former| *former != arrived.sha256()).map(|_| arrived.dates().start());
        // Metadata that never lists the version must not prolong its wait at each refresh.
        let unlisted = self.unlisted.filter(|_| former.is_none());
        let is_plausible = |absent: &Time| arrived.modified.is_none_or(|modified| modified + MAX_BACKDATING > *absent);
        let absent = self.absence.map(|it| it.time).filter(|time| *time > Time::default()).max(unlisted);
        replaced.max(absent.filter(is_plausible).map(|absent| absent.min(arrived.fetched)))
    }
}
