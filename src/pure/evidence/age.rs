//! Cooling-off (`policy.min_age`): when a file's age starts, and when it is old enough.
//!
//! A signature's date is chosen by the signer, so it never counts.

use std::time::Duration;

use super::LastModified;
use crate::pure::base::time::Time;
use crate::pure::policy::AgeNote;

/// The files of one version are taken to be published within this time of each other.
const TOGETHER: Duration = Duration::from_secs(3600);

/// The dates of a file, or of a version that metadata lists.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dates {
    /// When the gate first saw the file or version.
    pub seen: Time,
    pub modified: LastModified,
    /// The age starts no earlier than this, because upstream was seen without the file then.
    pub not_before: Option<Time>,
}

/// The result of cooling-off for one file: when it is old enough, and why its age is not upstream's date, if it is not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wait {
    pub until: Time,
    pub note: Option<AgeNote>,
}

impl Dates {
    /// When the age starts, going by these dates alone.
    pub fn start(self) -> Time {
        let earliest = self.modified.reliable().map_or(self.seen, |modified| modified.min(self.seen));
        earliest.max(self.not_before.unwrap_or_default())
    }

    /// The wait of a file with these dates. `others` are those of its version and of that version's other files.
    pub fn wait(self, others: &[Self], is_pom: bool, min_age: Duration) -> Wait {
        // If upstream has real dates for the rest of the version, a date equal to the time of the request is real too.
        let has_real_dates = others.iter().any(|other| other.modified.reliable().is_some());
        let modified = if has_real_dates { self.modified.time } else { self.modified.reliable() };
        // A version that metadata listed had its POM by then, whatever date a caching upstream gives the POM later.
        let published = others.iter().filter_map(|it| if is_pom { it.modified.reliable() } else { Some(it.start()) });
        let together = TOGETHER.min(min_age / 2);
        let was_added = modified.zip(published.min()).is_some_and(|(own, version)| own > version + together);
        let own = modified.map_or(self.seen, |modified| modified.min(self.seen));
        let start = others.iter().filter(|_| !was_added).map(|other| other.start()).fold(own, Time::min);
        match self.not_before.filter(|absent| *absent > start) {
            Some(absent) => {
                Wait { until: absent + min_age, note: (Some(absent) != modified).then_some(AgeNote::SeenAbsent) }
            }
            None if modified.is_some() || has_real_dates => Wait { until: start + min_age, note: None },
            None => Wait { until: start + min_age, note: self.modified.flaw.or(Some(AgeNote::NoDate)) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: i64 = 60_000;
    const DAY: Duration = Duration::from_secs(86_400);

    fn dates(seen: i64, modified: Option<i64>) -> Dates {
        let flaw = (modified == Some(seen)).then_some(AgeNote::CurrentDate);
        let modified = LastModified { time: modified.map(|it| Time(it * MINUTE)), flaw };
        Dates { seen: Time(seen * MINUTE), modified, not_before: None }
    }

    #[test]
    fn a_version_comes_of_age_together_and_a_file_that_was_added_by_itself() {
        for (own, other, is_pom, starts) in [
            (dates(900, Some(100)), None, false, 100),
            (dates(900, None), None, false, 900),
            (dates(900, Some(105)), Some(dates(800, Some(100))), false, 100),
            (dates(900, None), Some(dates(200, None)), false, 200),
            (dates(900, Some(700)), Some(dates(800, Some(100))), false, 700),
            (dates(900, Some(700)), Some(dates(200, None)), false, 700),
            (dates(900, Some(800)), Some(dates(200, None)), true, 200),
            (dates(900, Some(700)), Some(dates(200, Some(100))), true, 700),
            (dates(900, Some(900)), Some(dates(200, Some(200))), false, 200),
            (dates(900, Some(900)), Some(dates(200, Some(100))), false, 900),
        ] {
            assert_eq!(own.wait(other.as_slice(), is_pom, DAY).until, Time(starts * MINUTE) + DAY, "{own:?} {other:?}");
        }
    }

    #[test]
    fn no_age_starts_before_the_file_was_seen_to_be_absent() {
        let own = Dates { not_before: Some(Time(850 * MINUTE)), ..dates(900, Some(100)) };
        let expected = Wait { until: Time(850 * MINUTE) + DAY, note: Some(AgeNote::SeenAbsent) };
        assert_eq!(own.wait(&[dates(200, Some(100))], false, DAY), expected);
    }
}
