//! When a file's age starts. A signature's date is the signer's word, and never counts.

use std::time::Duration;

use crate::pure::base::time::Time;

/// The files of one version are stored within this of each other.
const TOGETHER: Duration = Duration::from_secs(3600);

/// The dates of a file, or of a version that metadata lists.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dates {
    /// When the gate first saw it.
    pub seen: Time,
    /// Upstream's `Last-Modified`.
    pub modified: Option<Time>,
}

impl Dates {
    pub fn earliest(self) -> Time {
        self.modified.map_or(self.seen, |modified| modified.min(self.seen))
    }

    /// When a file with these dates is old enough. `others` are those of its version and of that version's other files.
    pub fn of_age_at(self, others: &[Self], is_pom: bool, min_age: Duration) -> Time {
        // A version that was listed had its POM, whatever a proxy says of that later.
        let published = others.iter().filter_map(|other| if is_pom { other.modified } else { Some(other.earliest()) });
        let together = TOGETHER.min(min_age / 2);
        let was_added = self.modified.zip(published.min()).is_some_and(|(own, version)| own > version + together);
        let version = others.iter().filter(|_| !was_added).map(|other| other.earliest());
        version.fold(self.earliest(), Time::min) + min_age
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_comes_of_age_together_and_a_file_that_was_added_by_itself() {
        const MINUTE: i64 = 60_000;
        let dates = |seen: i64, modified: Option<i64>| Dates {
            seen: Time(seen * MINUTE),
            modified: modified.map(|it| Time(it * MINUTE)),
        };
        for (own, other, is_pom, starts) in [
            (dates(900, Some(100)), None, false, 100),
            (dates(900, None), None, false, 900),
            (dates(900, Some(105)), Some(dates(800, Some(100))), false, 100),
            (dates(900, None), Some(dates(200, None)), false, 200),
            (dates(900, Some(700)), Some(dates(800, Some(100))), false, 700),
            (dates(900, Some(700)), Some(dates(200, None)), false, 700),
            (dates(900, Some(900)), Some(dates(200, None)), true, 200),
            (dates(900, Some(700)), Some(dates(200, Some(100))), true, 700),
        ] {
            let day = Duration::from_secs(86_400);
            assert_eq!(own.of_age_at(other.as_slice(), is_pom, day), Time(starts * MINUTE) + day, "{own:?} {other:?}");
        }
    }
}
