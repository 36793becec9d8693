//! The keys map, in pgpverify-maven-plugin's format: which keys may sign which artifacts.
//!
//! A line is `pattern = value, value`. This module parses lines and finds those that match. `policy` decides what they
//! mean for a file.

mod conditions;
mod diff;
mod filter;
mod glob;
mod groups;
mod index;
pub mod lint;
pub mod naming;
mod parse;
mod pattern;
pub mod stored;
mod value;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

pub use conditions::{Conditions, Expiry};
pub use diff::{beyond, lacking};
pub use filter::Filter;
pub use glob::Glob;
pub use groups::Groups;
use index::Index;
pub use parse::{Parsed, Problem, parse};
pub use pattern::{Pattern, Subject};
pub use value::{Digest, Value};

use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::maven::Coordinates;

/// The lines of one or more maps, or a view of them: those that count at one time, or for one team.
#[derive(Clone, Debug, Default)]
pub struct KeysMap {
    parts: Vec<Arc<Source>>,
    teams: Teams,
    /// The lines that have expired by this time are left out.
    now: Option<Time>,
}

/// Whose lines a view has, beside those for everyone.
#[derive(Clone, Debug, Default)]
enum Teams {
    #[default]
    All,
    One(Team),
    None,
}

#[derive(Debug)]
struct Source {
    rules: Box<[Rule]>,
    index: Index,
    has_sha512: bool,
    has_denials: bool,
    has_blocks: bool,
    relies_on_dates: bool,
    /// The places in `rules` of the lines with `for:` or `until:`.
    conditional: Vec<usize>,
}

/// One line of a map.
#[derive(Clone, Debug)]
pub struct Rule {
    pub place: Place,
    pub pattern: Pattern,
    pub values: Vec<Value>,
    pub conditions: Conditions,
    /// The text after the `#`, from the line and its continuations.
    pub comment: Box<str>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub source: Arc<str>,
    pub line: usize,
}

impl KeysMap {
    pub fn new(rules: Vec<Rule>) -> Self {
        let values = || rules.iter().flat_map(|rule| &rule.values);
        let has_sha512 = values().any(|it| matches!(it.digest(), Some(Digest::Sha512(_))));
        let has_denials = rules.iter().any(Rule::denies);
        let has_blocks = values().any(|it| matches!(it.bare(), Value::Block(_)));
        let relies_on_dates = values().any(Value::relies_on_dates);
        let index = Index::new(&rules);
        let conditional = (0..rules.len()).filter(|at| !rules[*at].conditions.is_empty()).collect();
        let source =
            Source { index, rules: rules.into(), has_sha512, has_denials, has_blocks, relies_on_dates, conditional };
        Self { parts: vec![Arc::new(source)], ..Self::default() }
    }

    /// Appends the lines of another map, without copying them.
    pub fn extend(&mut self, other: &Self) {
        self.parts.extend_from_slice(&other.parts);
    }

    pub fn rules(&self) -> impl DoubleEndedIterator<Item = &Rule> + Clone {
        self.parts.iter().flat_map(|part| &part.rules).filter(|rule| self.counts(rule))
    }

    /// The view without the lines that have expired by `now`.
    pub fn at(&self, now: Time) -> Self {
        Self { now: Some(now), ..self.clone() }
    }

    /// The view for a client of this team, or of none.
    pub fn for_team(&self, team: Option<&Team>) -> Self {
        Self { teams: team.cloned().map_or(Teams::None, Teams::One), ..self.clone() }
    }

    pub fn for_all_teams(&self) -> Self {
        Self { teams: Teams::All, ..self.clone() }
    }

    /// The view of the lines that count for everyone and for good.
    pub fn unconditional(&self) -> Self {
        self.for_team(None).at(Time(i64::MAX))
    }

    /// The team that this is a view for.
    pub fn team(&self) -> Option<&Team> {
        if let Teams::One(team) = &self.teams { Some(team) } else { None }
    }

    /// The lines with `for:` or `until:`, whether or not they count in this view.
    pub fn conditional_rules(&self) -> impl Iterator<Item = &Rule> {
        self.parts.iter().flat_map(|part| part.conditional.iter().map(|at| &part.rules[*at]))
    }

    /// The teams that any line names.
    pub fn teams(&self) -> BTreeSet<&Team> {
        self.conditional_rules().flat_map(|rule| &rule.conditions.teams).collect()
    }

    fn is_for_its_teams(&self, rule: &Rule) -> bool {
        matches!(self.teams, Teams::All) || rule.conditions.is_for(self.team())
    }

    fn has_expired(&self, rule: &Rule) -> bool {
        self.now.is_some_and(|now| rule.conditions.has_expired(now))
    }

    fn counts(&self, rule: &Rule) -> bool {
        self.is_for_its_teams(rule) && !self.has_expired(rule)
    }

    /// The count of all lines, whether or not they count in this view.
    pub fn len(&self) -> usize {
        self.parts.iter().map(|part| part.rules.len()).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn has_sha512(&self) -> bool {
        self.parts.iter().any(|part| part.has_sha512)
    }

    pub fn has_denials(&self) -> bool {
        self.parts.iter().any(|part| part.has_denials)
    }

    pub fn has_blocks(&self) -> bool {
        self.parts.iter().any(|part| part.has_blocks)
    }

    pub fn relies_on_dates(&self) -> bool {
        self.parts.iter().any(|part| part.relies_on_dates)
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
        self.matching_with_expired(coordinates).0
    }

    /// Also returns the lines that would match if they had not expired.
    pub fn matching_with_expired(&self, coordinates: &Coordinates) -> (Vec<&Rule>, Vec<&Rule>) {
        let subject = Subject::new(coordinates);
        let aliases: Vec<Subject> = coordinates.aliases().iter().map(Subject::new).collect();
        let matches = |rule: &&Rule| {
            rule.pattern.matches(&subject)
                || aliases.iter().any(|alias| rule.restricts() && rule.pattern.matches(alias))
        };
        self.candidates(&subject).filter(matches).partition(|rule| !self.has_expired(rule))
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
        let is_denial = |rule: &&Rule| rule.values.contains(&Value::Deny(None)) && !self.has_expired(rule);
        self.has_denials() && self.candidates(&file("pom")).filter(is_denial).any(denies)
    }

    /// The lines that may match a file of the subject's group and artifact, expired ones too.
    fn candidates(&self, subject: &Subject) -> impl Iterator<Item = &Rule> + use<'_> {
        let keys = index::keys_for(subject);
        let all =
            self.parts.iter().flat_map(move |part| part.index.candidates(&keys).into_iter().map(|at| &part.rules[at]));
        all.filter(|rule| self.is_for_its_teams(rule))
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
        self.values.iter().any(Value::restricts)
    }

    /// The rule as one line of text, with its comment.
    pub fn written(&self) -> String {
        if self.comment.is_empty() { self.to_string() } else { format!("{self} # {}", self.comment) }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let values: Vec<String> = self.values.iter().map(Value::to_string).collect();
        write!(f, "{} = {}{}", self.pattern, values.join(", "), self.conditions)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.source, self.line)
    }
}

#[cfg(test)]
mod tests;
