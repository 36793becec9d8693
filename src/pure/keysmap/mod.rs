//! The keys map of pgpverify-maven-plugin: which keys may sign which artifacts. No I/O.

mod diff;
mod filter;
mod glob;
pub mod lint;
pub mod naming;
mod parse;
mod pattern;
mod value;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

pub use diff::lacking;
pub use filter::Filter;
pub use glob::Glob;
pub use parse::{Parsed, Problem, parse};
pub use pattern::{Pattern, Subject};
pub use value::{Digest, Value};

use crate::pure::maven::Coordinates;

/// The lines of one or more maps, indexed so that a lookup does not grow with the map.
#[derive(Debug, Default)]
pub struct KeysMap {
    rules: Vec<Rule>,
    by_stem: HashMap<String, Vec<usize>>,
    has_sha512: bool,
    has_denials: bool,
}

/// One line of a map.
#[derive(Clone, Debug)]
pub struct Rule {
    pub place: Place,
    pub pattern: Pattern,
    pub values: Vec<Value>,
    /// What stands after the `#` on its lines.
    pub comment: String,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub source: Arc<str>,
    pub line: usize,
}

impl KeysMap {
    pub fn new(rules: Vec<Rule>) -> Self {
        let mut by_stem = HashMap::<String, Vec<usize>>::new();
        for (index, rule) in rules.iter().enumerate() {
            by_stem.entry(rule.pattern.group.stem().to_owned()).or_default().push(index);
        }
        let has_sha512 =
            rules.iter().flat_map(|rule| &rule.values).any(|it| matches!(it.digest(), Some(Digest::Sha512(_))));
        let has_denials = rules.iter().flat_map(|rule| &rule.values).any(|it| matches!(it.bare(), Value::Deny(_)));
        Self { rules, by_stem, has_sha512, has_denials }
    }

    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    pub fn has_sha512(&self) -> bool {
        self.has_sha512
    }

    pub fn has_denials(&self) -> bool {
        self.has_denials
    }

    pub fn denies_a_key_for(&self, coordinates: &Coordinates) -> bool {
        self.has_denials && self.says(coordinates, |value| matches!(value.bare(), Value::Deny(Some(_))))
    }

    /// Whether a matching line has such a value.
    pub fn says(&self, coordinates: &Coordinates, wanted: impl Fn(&Value) -> bool) -> bool {
        self.matching(coordinates).iter().flat_map(|rule| &rule.values).any(wanted)
    }

    /// The lines whose left side matches, in the map's order.
    pub fn matching(&self, coordinates: &Coordinates) -> Vec<&Rule> {
        let subject = Subject::new(coordinates);
        let group = subject.group();
        let stems = group.match_indices('.').map(|(dot, _)| &group[..dot]).chain(["", group]);
        let candidates = stems.filter_map(|stem| self.by_stem.get(stem)).flatten().copied();
        let mut found: Vec<usize> = candidates.filter(|index| self.rules[*index].pattern.matches(&subject)).collect();
        found.sort_unstable();
        found.into_iter().map(|index| &self.rules[index]).collect()
    }
}

impl Rule {
    /// On one line, with its comment.
    pub fn written(&self) -> String {
        if self.comment.is_empty() { self.to_string() } else { format!("{self} # {}", self.comment) }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let values: Vec<String> = self.values.iter().map(Value::to_string).collect();
        write!(f, "{} = {}", self.pattern, values.join(", "))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.source, self.line)
    }
}

#[cfg(test)]
mod tests;
