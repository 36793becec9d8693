//! Which of a module's listed versions are old enough, and which of them to ask upstream about within a budget.
//!
//! Metadata has no dates, so each date costs a request for the version's POM. Every slice here has the highest version
//! first.

use std::time::Duration;

use super::Dates;
use crate::pure::base::time::Time;

/// The most versions that are asked about each time the metadata is read.
pub const BUDGET: usize = 56;
/// Of the versions that may be young, how many of the highest are asked about first.
const HIGHEST: usize = 12;
const BISECTION_WIDTH: usize = 8;
const MAX_AT_ONCE: usize = 16;

/// What is known about one version that metadata lists.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Listed {
    pub dates: Dates,
    pub probe: Probe,
}

/// What came of asking upstream for a version's POM.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Probe {
    NotAsked,
    Found,
    NoPom,
    /// The request failed. This is never stored, so the next read of the metadata asks again.
    Failed,
}

/// The search for the dates of a module's releases, during one read of its metadata.
pub struct DateSearch {
    pub versions: Vec<Listed>,
    /// For each version, whether it is the highest of its line. See [`line_of`].
    heads: Vec<bool>,
    min_age: Duration,
    now: Time,
    asked: usize,
}

/// The line of releases that a version is in: `2.7` for `2.7.18`. A fix for an old line is the highest of its line.
fn line_of(version: &str) -> &str {
    let numbers = &version[..version.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(version.len())];
    numbers.trim_end_matches('.').rsplit_once('.').map_or("", |(line, _)| line)
}

impl DateSearch {
    pub fn new(names: &[&str], versions: Vec<Listed>, min_age: Duration, now: Time) -> Self {
        let is_head = |place: usize| place == 0 || line_of(names[place]) != line_of(names[place - 1]);
        Self { heads: (0..names.len()).map(is_head).collect(), versions, min_age, now, asked: 0 }
    }

    /// When each version is old enough.
    ///
    /// A version that was not asked about counts as old if a higher version, listed no earlier, is old. It does not if
    /// the nearest dated version above it in its own line is young.
    pub fn old_enough_at(&self) -> Vec<Time> {
        let mut old_until = None;
        let mut is_below_young = false;
        let old_enough_at = |(version, is_head): (&Listed, &bool)| {
            let own = version.dates.start() + self.min_age;
            is_below_young &= !is_head;
            if version.dates.modified.time.is_some() {
                is_below_young = own > self.now;
                old_until = old_until.max((!is_below_young).then_some(version.dates.seen));
            }
            let is_vouched_for = old_until >= Some(version.dates.seen) && version.dates.not_before.is_none();
            if version.probe == Probe::NotAsked && is_vouched_for && !is_below_young { own.min(self.now) } else { own }
        };
        self.versions.iter().zip(&self.heads).map(old_enough_at).collect()
    }

    /// The indexes of the versions to ask about next, which count against the budget. `last_listed` are the indexes of
    /// those at the end of upstream's list, where some servers add a new one.
    pub fn next_round(&mut self, last_listed: &[usize]) -> Vec<usize> {
        let times = self.old_enough_at();
        let may_be_young = |place: &usize| {
            let version = self.versions[*place];
            version.probe == Probe::NotAsked && version.dates.start() + self.min_age > self.now
        };
        let unasked = || (0..times.len()).filter(may_be_young);
        let mut places: Vec<usize> = match self.asked {
            0 => {
                let hidden = unasked().filter(|place| times[*place] > self.now);
                hidden.take(HIGHEST).chain(last_listed.iter().copied().filter(may_be_young)).collect()
            }
            _ => self.bisection(&times),
        };
        if places.is_empty() {
            places.extend(unasked().filter(|place| self.heads[*place]).take(MAX_AT_ONCE));
        }
        if places.is_empty() {
            // Every version of a small module gets a date. A large module spends one budget on that, once.
            let dated = self.versions.iter().filter(|version| version.probe != Probe::NotAsked).count();
            places.extend(unasked().take(BUDGET.saturating_sub(dated).min(MAX_AT_ONCE)));
        }
        places.sort_unstable();
        places.dedup();
        places.truncate(BUDGET - self.asked);
        self.asked += places.len();
        places
    }

    /// Bisects the highest range of versions that are hidden and not yet asked about, to find where the old ones start.
    fn bisection(&self, times: &[Time]) -> Vec<usize> {
        let mut run = Vec::new();
        for (place, version) in self.versions.iter().enumerate() {
            match (times[place] > self.now, version.probe) {
                (true, Probe::NotAsked) => run.push(place),
                (true, _) if version.dates.modified.time.is_some() => run.clear(),
                (false, _) if !run.is_empty() => break,
                _ => {}
            }
        }
        run.iter().rev().step_by(run.len().div_ceil(BISECTION_WIDTH).max(1)).copied().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pure::evidence::LastModified;

    const NOW: Time = Time(1_000_000);

    /// Which versions are listed after one read of the metadata, if upstream gives today's date to those that
    /// `is_young`.
    fn offered(names: &[String], is_young: impl Fn(usize) -> bool) -> Vec<bool> {
        let dates = Dates { seen: NOW, modified: LastModified::default(), not_before: None };
        let unasked = vec![Listed { dates, probe: Probe::NotAsked }; names.len()];
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        let (mut search, mut requests) = (DateSearch::new(&names, unasked, Duration::from_secs(1), NOW), 0);
        while let places @ [_, ..] = &search.next_round(&[])[..] {
            requests += places.len();
            for place in places {
                let modified = LastModified { time: Some(if is_young(*place) { NOW } else { Time(1) }), flaw: None };
                search.versions[*place] = Listed { dates: Dates { modified, ..dates }, probe: Probe::Found };
            }
        }
        assert!(requests <= BUDGET, "law 7: {requests} requests");
        search.old_enough_at().into_iter().map(|time| time <= NOW).collect()
    }

    #[test]
    fn the_budget_finds_the_newest_old_version_of_a_long_list_and_never_offers_a_new_one() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let names: Vec<String> = (0..random.usize(1..3000)).rev().map(|it| it.to_string()).collect();
            let young = random.usize(..=names.len());
            let expected = (0..names.len()).map(|place| place >= young);
            assert!(offered(&names, |place| place < young).into_iter().eq(expected), "seed {seed}");
        }
    }

    #[test]
    fn a_list_within_the_budget_is_dated_exactly() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let names: Vec<String> =
                (0..random.usize(1..=BUDGET)).rev().map(|it| format!("{}.{}", it / 7, it % 7)).collect();
            let is_old: Vec<bool> = names.iter().map(|_| random.u8(..4) > 0).collect();
            assert_eq!(offered(&names, |place| !is_old[place]), is_old, "seed {seed}");
        }
    }

    #[test]
    fn a_fix_for_an_old_line_of_a_long_list_is_found() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (lines, length) = (random.usize(2..20), random.usize(2..60));
            let name = |it: usize| format!("1.{}.{}.Final", it / length, it % length);
            let names: Vec<String> = (0..lines * length).rev().map(name).collect();
            let fix = random.usize(..lines) * length;
            let expected = (0..names.len()).map(|place| place != fix);
            assert!(offered(&names, |place| place == fix).into_iter().eq(expected), "seed {seed}");
        }
    }
}
