//! Which of a module's versions are old enough, from few requests for their dates.

use std::time::Duration;

use super::Dates;
use crate::pure::base::time::Time;

const FIRST_ROUND: usize = 12;
const LATER_ROUND: usize = 8;

/// A version in metadata.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Listed {
    pub dates: Dates,
    /// Whether upstream has been asked for its date.
    pub was_asked: bool,
}

/// When each version is old enough. The highest comes first.
///
/// One that was not asked about is taken to be no younger than a higher one that was listed no earlier.
pub fn of_age_at(versions: &[Listed], min_age: Duration, now: Time) -> Vec<Time> {
    let mut old_until = None;
    let of_age_at = |version: &Listed| {
        let Dates { seen, modified, .. } = version.dates;
        if modified.time.is_some_and(|modified| modified + min_age <= now) {
            old_until = old_until.max(Some(seen));
        }
        let own = version.dates.start() + min_age;
        if !version.was_asked && old_until >= Some(seen) { own.min(now) } else { own }
    };
    versions.iter().map(of_age_at).collect()
}

/// The places of the versions to ask about next: the highest, and then a search for the first that is old.
pub fn to_ask(versions: &[Listed], min_age: Duration, now: Time, is_first_round: bool) -> Vec<usize> {
    let times = of_age_at(versions, min_age, now);
    let is_open = |place: &usize| !versions[*place].was_asked && times[*place] > now;
    if is_first_round {
        return (0..versions.len()).filter(is_open).take(FIRST_ROUND).collect();
    }
    let old = times.iter().position(|time| *time <= now).unwrap_or(times.len());
    let new = versions[..old].iter().rposition(|it| it.dates.modified.time.is_some()).map_or(0, |place| place + 1);
    let open: Vec<usize> = (new..old).filter(is_open).collect();
    open.iter().rev().step_by(open.len().div_ceil(LATER_ROUND).max(1)).copied().collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pure::evidence::LastModified;

    #[test]
    fn a_few_rounds_find_the_newest_old_version_and_never_offer_a_new_one() {
        let (now, min_age) = (Time(1_000_000), Duration::from_secs(1));
        for seed in 0..200 {
            let random = &mut fastrand::Rng::with_seed(seed);
            let count = random.usize(1..3000);
            let (new, unasked) =
                (random.usize(..=count), Dates { seen: now, modified: LastModified::default(), not_before: None });
            let mut versions = vec![Listed { dates: unasked, was_asked: false }; count];
            for round in 0..6 {
                for place in to_ask(&versions, min_age, now, round == 0) {
                    let modified = LastModified { time: Some(if place < new { now } else { Time(0) }), flaw: None };
                    versions[place] = Listed { dates: Dates { modified, ..unasked }, was_asked: true };
                }
            }
            let offered = of_age_at(&versions, min_age, now).into_iter().map(|time| time <= now);
            assert!(offered.eq((0..count).map(|place| place >= new)), "seed {seed}");
            assert!(versions.iter().filter(|version| version.was_asked).count() <= 52);
        }
    }
}
