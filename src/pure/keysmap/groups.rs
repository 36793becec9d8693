//! The groups that some lines can match, so that the files of other groups need not be looked at.

use std::collections::HashSet;

use super::{Pattern, Rule};

#[derive(Default)]
pub struct Groups<'a> {
    /// The groups that are named alone or with all below them.
    named: HashSet<&'a str>,
    wildcards: Vec<&'a Pattern>,
}

impl<'a> Groups<'a> {
    pub fn of(rules: impl IntoIterator<Item = &'a Rule>) -> Self {
        let mut groups = Self::default();
        for Rule { pattern, .. } in rules {
            match pattern.names() {
                Some((group, _)) => drop(groups.named.insert(group)),
                None => groups.wildcards.push(pattern),
            }
        }
        groups
    }

    /// `group` is in lower case. The answer may be yes for a group below one that is named alone.
    pub fn may_include(&self, group: &str) -> bool {
        let mut ends = group.match_indices('.').map(|(dot, _)| dot).chain([group.len()]);
        ends.any(|end| self.named.contains(&group[..end]))
            || self.wildcards.iter().any(|pattern| pattern.group().matches(group))
    }
}
