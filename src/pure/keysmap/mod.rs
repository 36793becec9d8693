//! The keys map, in pgpverify-maven-plugin's format: which keys may sign which artifacts.
//!
//! A line is `pattern = value, value`. This module parses lines and finds those that match. `policy` decides what they
//! mean for a file.

mod diff;
mod filter;
mod glob;
mod groups;
mod index;
pub mod lint;
pub mod naming;
mod parse;
mod pattern;
mod value;

use std::fmt;
use std::sync::Arc;

pub use diff::lacking;
pub use filter::Filter;
pub use glob::Glob;
pub use groups::Groups;
use index::Index;
pub use parse::{Parsed, Problem, parse};
pub use pattern::{Pattern, Subject};
pub use value::{Digest, Value};

use crate::pure::maven::Coordinates;

/// The lines of one or more maps.
#[derive(Clone, Debug, Default)]
pub struct KeysMap(Vec<Arc<Source>>);

#[derive(Debug)]
struct Source {
    rules: Box<[Rule]>,
    index: Index,
    has_sha512: bool,
    has_denials: bool,
    relies_on_dates: bool,
}

/// One line of a map.
#[derive(Clone, Debug)]
pub struct Rule {
    pub place: Place,
    pub pattern: Pattern,
    pub values: Vec<Value>,
    /// The text after the `#`, from the line and its continuations.
    pub comment: Box<str>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub source: Arc<str>,
    pub line: usize,
}

impl KeysMap {
    pub fn new(rules: Vec<Rule>) -> Self {
        let values = || rules.iter().flat_map(|rule| &rule.values);
        let has_sha512 = values().any(|it| matches!(it.digest(), Some(Digest::Sha512(_))));
        let has_denials = rules.iter().any(Rule::denies);
        let relies_on_dates = values().any(Value::relies_on_dates);
        let index = Index::new(&rules);
        Self(vec![Arc::new(Source { index, rules: rules.into(), has_sha512, has_denials, relies_on_dates })])
    }

    /// Appends the lines of another map, without copying them.
    pub fn extend(&mut self, other: &Self) {
        self.0.extend_from_slice(&other.0);
    }

    pub fn rules(&self) -> impl DoubleEndedIterator<Item = &Rule> + Clone {
        self.0.iter().flat_map(|part| &part.rules)
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|part| part.rules.len()).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn has_sha512(&self) -> bool {
        self.0.iter().any(|part| part.has_sha512)
    }

    pub fn has_denials(&self) -> bool {
        self.0.iter().any(|part| part.has_denials)
    }

    pub fn relies_on_dates(&self) -> bool {
        self.0.iter().any(|part| part.relies_on_dates)
    }

    pub fn denies_a_key_for(&self, coordinates: &Coordinates) -> bool {
        self.has_denials() && self.says(coordinates, |value| matches!(value.bare(), Value::Deny(Some(_))))
    }

    /// Whether any line that matches the coordinates has a value for which `wanted` holds.
    pub fn says(&self, coordinates: &Coordinates, wanted: impl Fn(&Value) -> bool) -> bool {
        self.matching(coordinates).iter().flat_map(|rule| &rule.values).any(wanted)
    }

    /// The lines whose left side matches, in the map's order. A line that restricts also matches the file's aliases.
    pub fn matching(&self, coordinates: &Coordinates) -> Vec<&Rule> {
        let subject = Subject::new(coordinates);
        let aliases: Vec<Subject> = coordinates.aliases().iter().map(Subject::new).collect();
        let matches = |rule: &&Rule| {
            rule.pattern.matches(&subject)
                || aliases.iter().any(|alias| rule.restricts() && rule.pattern.matches(alias))
        };
        self.candidates(&subject).filter(matches).collect()
    }

    /// Whether a `deny` line keeps a build from using the version that has this POM.
    ///
    /// A line for a packaging other than `pom` and `jar` counts only if it names the artifact or the version, since
    /// `*:*:exe = deny` says nothing of whether a version has such a file.
    pub fn denies_version(&self, pom: &Coordinates) -> bool {
        let file = |extension: &str| Subject::new(&Coordinates { extension: extension.to_owned(), ..pom.clone() });
        let denies = |rule: &Rule| {
            let pattern = &rule.pattern;
            let packaging = rule.pattern.packaging();
            let is_specific =
                packaging.is_literal() && (pattern.artifact().is_literal() || pattern.is_for_one_version());
            ["pom", "jar"].into_iter().chain(is_specific.then_some(packaging.0)).any(|it| pattern.matches(&file(it)))
        };
        self.has_denials()
            && self.candidates(&file("pom")).filter(|it| it.values.contains(&Value::Deny(None))).any(denies)
    }

    /// The lines that may match a file of the subject's group and artifact.
    fn candidates(&self, subject: &Subject) -> impl Iterator<Item = &Rule> + use<'_> {
        let keys = index::keys_for(subject);
        self.0.iter().flat_map(move |part| part.index.candidates(&keys).into_iter().map(|at| &part.rules[at]))
    }
}

impl Rule {
    /// Whether it has a `deny` value of any form.
    pub fn denies(&self) -> bool {
        self.values.iter().any(|value| matches!(value.bare(), Value::Deny(_)))
    }

    pub fn has_only(&self) -> bool {
        self.values.iter().any(|value| *value.bare() == Value::Only)
    }

    /// Whether it can stop a file that other lines accept.
    pub fn restricts(&self) -> bool {
        self.denies() || self.has_only()
    }

    /// The rule as one line of text, with its comment.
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
