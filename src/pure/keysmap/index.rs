//! Finds the lines that may match, at a cost that does not grow with the map.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::{Pattern, Rule, Subject};

/// The lines in chains, by the hash of what their left sides fix. That takes about ten bytes for a line.
#[derive(Debug)]
pub struct Index {
    /// The last line of each chain, counted from 1. Their count is a power of two.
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

    /// The places of the lines under these keys, and of a few others, in order.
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
    let (group, artifact) = (pattern.group(), pattern.artifact());
    if group.is_literal() && artifact.is_literal() { key(group.0, artifact.0) } else { key(group.stem(), "") }
}

fn key(stem: &str, artifact: &str) -> usize {
    BuildHasherDefault::<DefaultHasher>::default().hash_one((stem, artifact)) as usize
}
