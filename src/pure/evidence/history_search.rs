//! Chooses which versions of an artifact to ask upstream about, to find an old release by a given key within a budget.
//!
//! A probe is one request, for the signature of a version's POM. It shows who signed the version and about when. The
//! versions are ordered from the requested one back, so a key that signs today usually holds a run at the start. The
//! first probes spread over the whole list, and the later ones close in on where that run gets old enough.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;

/// The most upstream requests of one search, not counting retries.
const MAX_REQUESTS: usize = 16;
/// The same while the probes show several signers taking turns. Any old version may then be the key's.
const MAX_REQUESTS_WITH_TURNS: usize = 64;
/// Verifying a release takes two requests: its POM and its signature.
const VERIFYING: usize = 2;
const FIRST_ROUND: usize = 5;
const LATER_ROUND: usize = 3;
const ROUND_WITH_TURNS: usize = 8;
/// After so many failures, upstream is taken to be down.
const MAX_FAILURES: usize = 5;

#[derive(Clone)]
pub struct SignatureProbe {
    /// The signature names the key, or one of its subkeys. Nothing has been verified.
    pub names_key: bool,
    pub signer: Option<Fingerprint>,
    /// Upstream's date for the signature. With none, the version may be old enough.
    pub date: Option<Time>,
}

#[derive(Debug, PartialEq)]
pub enum Step {
    /// Probe the versions with these indexes, all at once.
    Probe(Vec<usize>),
    /// Download this version's POM, and verify its signature.
    Verify(usize),
}

pub struct HistorySearch {
    versions: Vec<Version>,
    /// Where the list that was added last starts in `versions`.
    list_start: usize,
    spent: usize,
    failures: usize,
    has_seen_turns: bool,
    /// A release of this time or before is old enough.
    cutoff: Time,
}

#[derive(Clone, Default)]
struct Version {
    is_asked: bool,
    /// `None` if the probe has not been made, or has failed.
    probe: Option<SignatureProbe>,
    is_verified: bool,
}

impl HistorySearch {
    pub fn new(cutoff: Time) -> Self {
        Self { versions: Vec::new(), list_start: 0, spent: 0, failures: 0, has_seen_turns: false, cutoff }
    }

    /// Goes on with another list of versions, whose indexes follow those of the last.
    pub fn add_list(&mut self, versions: usize) {
        self.list_start = self.versions.len();
        self.versions.resize(self.list_start + versions, Version::default());
    }

    /// Counts requests that were neither probes nor verifications.
    pub fn spend(&mut self, requests: usize) {
        self.spent += requests;
    }

    /// Whether another list is worth this many requests: no version so far is old enough, and the budget has room.
    pub fn wants_another_list(&self, requests: usize) -> bool {
        let mut dates = self.versions.iter().filter_map(|version| version.probe.as_ref()?.date);
        !dates.any(|date| date <= self.cutoff) && self.left() > requests + VERIFYING
    }

    /// The next step in the current list. `None` once the list, or the budget, has nothing more to give.
    pub fn next_step(&mut self) -> Option<Step> {
        if let Some(index) = self.take_candidate(|search, probe| !search.is_young(probe)) {
            return Some(Step::Verify(index));
        }
        let mut round =
            if self.list().iter().any(|version| version.is_asked) { self.closing_in() } else { self.spread() };
        round.truncate(self.left().saturating_sub(VERIFYING));
        self.spent += round.len();
        for index in &mut round {
            *index += self.list_start;
            self.versions[*index].is_asked = true;
        }
        (!round.is_empty()).then_some(Step::Probe(round))
    }

    /// For a search that has found no proof: the oldest young version by the key, which tells when its wait ends.
    pub fn oldest_young(&mut self) -> Option<usize> {
        self.take_candidate(Self::is_young)
    }

    pub fn record(&mut self, index: usize, probe: SignatureProbe) {
        self.versions[index].probe = Some(probe);
        let mut signers = Vec::from_iter(self.probed().filter_map(|(_, probe)| probe.signer.as_ref()));
        signers.dedup();
        self.has_seen_turns |= BTreeSet::from_iter(&signers).len() < signers.len();
    }

    pub fn note_failure(&mut self) {
        self.failures += 1;
    }

    fn left(&self) -> usize {
        let limit = if self.has_seen_turns { MAX_REQUESTS_WITH_TURNS } else { MAX_REQUESTS };
        if self.failures < MAX_FAILURES { limit.saturating_sub(self.spent) } else { 0 }
    }

    /// The oldest version that names the key, has not been verified, and is wanted.
    fn take_candidate(&mut self, is_wanted: impl Fn(&Self, &SignatureProbe) -> bool) -> Option<usize> {
        let unverified = self.versions.iter().enumerate().filter(|(_, version)| !version.is_verified);
        let probes = unverified.filter_map(|(index, version)| Some((index, version.probe.as_ref()?)));
        let candidates = probes.filter(|(_, probe)| probe.names_key && is_wanted(self, probe));
        let (index, _) = candidates.min_by_key(|(index, probe)| (probe.date, Reverse(*index)))?;
        if self.left() < VERIFYING {
            return None;
        }
        self.spent += VERIFYING;
        self.versions[index].is_verified = true;
        Some(index)
    }

    fn list(&self) -> &[Version] {
        &self.versions[self.list_start..]
    }

    /// The answers in the current list, with their places in it.
    fn probed(&self) -> impl Iterator<Item = (usize, &SignatureProbe)> {
        self.list().iter().enumerate().filter_map(|(place, version)| Some((place, version.probe.as_ref()?)))
    }

    fn is_young(&self, probe: &SignatureProbe) -> bool {
        probe.date.is_some_and(|date| date > self.cutoff)
    }

    /// Places from the first to the last, each a constant factor further than the one before.
    fn spread(&self) -> Vec<usize> {
        let length = self.list().len();
        let count = FIRST_ROUND.min(self.left().saturating_sub(VERIFYING)).max(2);
        let at = |step: usize| (length as f64).powf(step as f64 / (count - 1) as f64).round() as usize;
        let mut places: Vec<usize> = (0..count).rev().filter_map(|step| at(step).checked_sub(1)).collect();
        places.dedup();
        places.retain(|place| *place < length);
        places
    }

    /// Places between the first old version and the young one before it; once those run out, the next older ones.
    fn closing_in(&self) -> Vec<usize> {
        let list = self.list();
        let count = if self.has_seen_turns { ROUND_WITH_TURNS } else { LATER_ROUND };
        let end = self.probed().find(|(_, probe)| !self.is_young(probe)).map_or(list.len(), |(place, _)| place);
        let start = self.probed().map(|(place, _)| place + 1).take_while(|next| *next <= end).last().unwrap_or(0);
        let open = Vec::from_iter((start..list.len()).filter(|place| !list[*place].is_asked));
        let between = open.partition_point(|place| *place < end);
        if between > count {
            return (1..=count).map(|step| open[step * between / (count + 1)]).collect();
        }
        open.into_iter().take(count).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Searches versions of which the first `young` are too new, for the signer 0. Returns whether an old version by it
    /// was found, and the count of requests.
    fn search(versions: usize, young: usize, signer_of: impl Fn(usize) -> u32) -> (bool, usize) {
        let mut search = HistorySearch::new(Time(-(young as i64)));
        let mut asked = Vec::new();
        search.spend(1);
        search.add_list(versions);
        while let Some(step) = search.next_step() {
            let Step::Probe(round) = step else { return (true, 1 + asked.len() + VERIFYING) };
            for index in round {
                assert!(!asked.contains(&index), "version {index} of {versions} is probed twice");
                asked.push(index);
                let signer = format!("{:016X}", signer_of(index)).parse().ok();
                let date = Some(Time(-(index as i64)));
                search.record(index, SignatureProbe { names_key: signer_of(index) == 0, signer, date });
            }
        }
        (false, 1 + asked.len() + search.oldest_young().map_or(0, |_| VERIFYING))
    }

    fn finds(versions: usize, young: usize, is_by_key: impl Fn(usize) -> bool) -> bool {
        let (is_found, requests) = search(versions, young, |index| u32::from(!is_by_key(index)));
        assert!(requests <= MAX_REQUESTS, "{requests} requests");
        is_found
    }

    #[test]
    fn a_search_goes_on_up_to_64_requests_while_signers_take_turns() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..500 {
            let young = random.usize(..20);
            let signers = Vec::from_iter((0..60).map(|_| random.u32(..5)));
            assert_eq!(
                search(60, young, |index| signers[index]).0,
                signers[young..].contains(&0),
                "{young} {signers:?}"
            );
        }
        assert_eq!(search(500, 10, |index| 1 + index as u32 % 3), (false, MAX_REQUESTS_WITH_TURNS - VERIFYING));
        // Signers who follow each other do not take turns.
        assert_eq!(search(500, 10, |index| 1 + index as u32 / 4), (false, MAX_REQUESTS - VERIFYING));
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
