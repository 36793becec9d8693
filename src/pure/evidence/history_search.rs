//! Chooses which versions of an artifact to ask upstream about, to find an old release by a given key within a budget.
//!
//! A probe is one request, for the signature of a version's POM. It shows who signed the version and about when. The
//! versions are ordered from the requested one back, so a key that signs today usually holds a run at the start. The
//! first probes spread over the whole list, and the later ones close in on where that run gets old enough.

use crate::pure::base::time::Time;

/// The most upstream requests of one search, not counting retries.
pub const MAX_REQUESTS: usize = 16;
/// The most POMs that are downloaded to verify what the probes found. Each takes two requests, with its signature.
const MAX_VERIFIED: usize = 2;
const FIRST_ROUND: usize = 5;
const LATER_ROUND: usize = 3;

#[derive(Clone, Copy)]
pub struct SignatureProbe {
    /// The signature names the key, or one of its subkeys. Nothing has been verified.
    pub names_key: bool,
    /// Upstream's date for the signature. With none, the version may be old enough.
    pub date: Option<Time>,
}

pub struct HistorySearch {
    probes: Vec<Option<SignatureProbe>>,
    requests_left: usize,
    /// A release of this time or before is old enough.
    cutoff: Time,
}

impl HistorySearch {
    /// `spent` is the count of requests that it took to list the versions.
    pub fn new(versions: usize, spent: usize, cutoff: Time) -> Self {
        Self {
            probes: vec![None; versions],
            requests_left: MAX_REQUESTS.saturating_sub(spent + 2 * MAX_VERIFIED),
            cutoff,
        }
    }

    /// The indexes of the versions to probe next, all at once. None are left when the search is over.
    pub fn next_round(&mut self) -> Vec<usize> {
        let is_found = self.probed().any(|(_, probe)| probe.names_key && !self.is_young(probe));
        let mut round = match self.probed().next() {
            _ if is_found => Vec::new(),
            None => self.spread(),
            Some(_) => self.closing_in(),
        };
        round.truncate(self.requests_left);
        self.requests_left -= round.len();
        round
    }

    pub fn record(&mut self, index: usize, probe: SignatureProbe) {
        self.probes[index] = Some(probe);
    }

    /// The versions whose POM is worth verifying, the oldest first.
    pub fn candidates(&self) -> Vec<usize> {
        let mut found: Vec<_> = self.probed().filter(|(_, probe)| probe.names_key).collect();
        found.sort_by_key(|(index, probe)| (probe.date, std::cmp::Reverse(*index)));
        found.into_iter().map(|(index, _)| index).take(MAX_VERIFIED).collect()
    }

    fn probed(&self) -> impl Iterator<Item = (usize, SignatureProbe)> {
        self.probes.iter().enumerate().filter_map(|(index, probe)| Some((index, (*probe)?)))
    }

    fn is_young(&self, probe: SignatureProbe) -> bool {
        probe.date.is_some_and(|date| date > self.cutoff)
    }

    /// Indexes from the first to the last, each a constant factor further than the one before.
    fn spread(&self) -> Vec<usize> {
        let at = |step: usize| (self.probes.len() as f64).powf(step as f64 / (FIRST_ROUND - 1) as f64).round() as usize;
        let mut indexes: Vec<usize> = (0..FIRST_ROUND).filter_map(|step| at(step).checked_sub(1)).collect();
        indexes.dedup();
        indexes.retain(|index| *index < self.probes.len());
        indexes
    }

    /// Indexes between the first old version and the young one before it; once those run out, the next older ones.
    fn closing_in(&self) -> Vec<usize> {
        let end = self.probed().find(|(_, probe)| !self.is_young(*probe)).map_or(self.probes.len(), |(index, _)| index);
        let start = self.probed().map(|(index, _)| index + 1).take_while(|next| *next <= end).last().unwrap_or(0);
        if end - start > LATER_ROUND {
            return (1..=LATER_ROUND).map(|step| start + step * (end - start) / (LATER_ROUND + 1)).collect();
        }
        (start..self.probes.len()).filter(|index| self.probes[*index].is_none()).take(LATER_ROUND).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Searches versions of which the first `young` are too new. Returns whether an old one by the key was found.
    fn finds(versions: usize, young: usize, is_by_key: impl Fn(usize) -> bool) -> bool {
        let (mut search, mut asked) = (HistorySearch::new(versions, 1, Time(-(young as i64))), Vec::new());
        while let round @ [_, ..] = &search.next_round()[..] {
            for &index in round {
                assert!(!asked.contains(&index), "version {index} of {versions} is probed twice");
                asked.push(index);
                search.record(index, SignatureProbe { names_key: is_by_key(index), date: Some(Time(-(index as i64))) });
            }
        }
        assert!(1 + asked.len() + 2 * search.candidates().len() <= MAX_REQUESTS);
        search.candidates().first().is_some_and(|index| *index >= young)
    }

    #[test]
    fn a_search_keeps_to_its_budget_and_finds_a_key_that_has_signed_for_half_as_long_again_as_it_must() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let young = random.usize(..200);
            let run = young + 1 + young / 2 + random.usize(..3);
            let versions = run + random.choice([0, 1, 10, 100, 2000]).unwrap();
            assert!(finds(versions, young, |index| index < run), "{young} young and {run} signed of {versions}");
            assert!(!finds(versions, young, |index| index < young));
        }
        assert!(!finds(0, 0, |_| true));
    }

    #[test]
    fn in_a_short_list_any_one_old_release_is_found() {
        for (young, signed) in (0..11).flat_map(|signed| (0..=signed).map(move |young| (young, signed))) {
            assert!(finds(11, young, |index| index == signed), "{young} young, and only {signed} signed");
        }
    }
}
