//! A hash index that finds the lines which may match an artifact, at a cost that does not grow with the map.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::{Pattern, Rule, Subject};

/// A chained hash table of line numbers, keyed by the fixed parts of each left side. It takes about ten bytes per line.
#[derive(Debug)]
pub struct Index {
    /// For each bucket, the last line of its chain, counted from 1. The count of buckets is a power of two.
    ends: Vec<u32>,
    /// For each line, the one before it in its chain.
    before: Vec<u32>,
}

impl Index {
    pub fn new(rules: &[Rule]) -> Self {
        let mut ends = vec![0; rules.len().next_power_of_two()];
        let mask = ends.len() - 1;
        let link = |(number, rule): (u32, &Rule)| std::mem::replace(&mut ends[key_of(&rule.pattern) & mask], number);
        Self { before: (1..).zip(rules).map(link).collect(), ends }
    }

    /// The indexes of the lines filed under these keys, in order. Hash collisions add a few others.
    pub fn candidates(&self, keys: &[usize]) -> Vec<usize> {
        let place = |number: u32| (number as usize).checked_sub(1);
        let chain = |key: &usize| {
            std::iter::successors(place(self.ends[key & (self.ends.len() - 1)]), |at| place(self.before[*at]))
        };
        let mut places: Vec<usize> = keys.iter().flat_map(chain).collect();
        places.sort_unstable();
        places.dedup();
        places
    }
}

/// Every key that a line which matches the subject can have.
pub fn keys_for(subject: &Subject) -> Vec<usize> {
    let (group, artifact) = subject.names();
    let stems = group.match_indices('.').map(|(dot, _)| &group[..dot]).chain(["", group]);
    stems.map(|stem| key(stem, "")).chain([key(group, artifact)]).collect()
}

fn key_of(pattern: &Pattern) -> usize {
    let group = pattern.group();
    let artifact = pattern.artifact();
    if group.is_literal() && artifact.is_literal() { key(group.0, artifact.0) } else { key(group.stem(), "") }
}

fn key(stem: &str, artifact: &str) -> usize {
    BuildHasherDefault::<DefaultHasher>::default().hash_one((stem, artifact)) as usize
}
