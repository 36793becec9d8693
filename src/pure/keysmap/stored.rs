//! A stored line: one that a reviewer has added on the pages or through the API, and that the database keeps.

use serde::Serialize;

use super::parse::{RULE_SIZE, VALUE_SIZE};
use super::{Place, Rule, parse};
use crate::pure::base::text::printable;
use crate::pure::base::time::Time;

/// The source in a stored line's place. Its ID stands for the line's number.
pub const SOURCE: &str = "stored";
/// It is no setting, so that a line which was accepted once can always be read.
const REGEX_LIMIT: usize = 64 << 10;

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct StoredLine {
    pub id: i64,
    /// With its `for:` and `until:`. It has line breaks if one decision needed several lines.
    pub line: String,
    pub reason: String,
    pub added_by: String,
    pub added_at: Time,
}

/// Parses lines that have no comment and no continuation.
pub fn parse_lines(text: &str) -> Result<Vec<Rule>, String> {
    if text.contains('#') || text.lines().any(|line| line.trim_end().ends_with('\\')) {
        return Err("a line cannot have a comment or a continuation".into());
    }
    let parsed = parse(SOURCE, text, REGEX_LIMIT);
    match parsed.errors.into_iter().chain(parsed.warnings).next() {
        Some(problem) => Err(problem.message),
        None if parsed.rules.is_empty() => Err("the line is empty".into()),
        None => Ok(parsed.rules),
    }
}

/// An estimate of the memory that these lines take.
pub fn memory_of<'a>(rules: impl IntoIterator<Item = &'a Rule>) -> usize {
    rules.into_iter().map(|rule| RULE_SIZE + rule.pattern.memory() + VALUE_SIZE * rule.values.len()).sum()
}

impl StoredLine {
    /// Each rule's comment says who decided and why. A 403 quotes that of a `deny` line.
    pub fn rules(&self) -> Result<Vec<Rule>, String> {
        let complete = |rule: Rule| {
            let comment =
                format!("{} by {}: {}", if rule.denies() { "denied" } else { "allowed" }, self.added_by, self.reason);
            let place = Place { source: SOURCE.into(), line: usize::try_from(self.id).unwrap_or_default() };
            Rule { place, comment: printable(&comment).into(), ..rule }
        };
        Ok(parse_lines(&self.line)?.into_iter().map(complete).collect())
    }

    /// As text for a map's file.
    pub fn written(&self) -> String {
        let comment = format!("added by {} on {}: {}", self.added_by, self.added_at.format("%Y-%m-%d"), self.reason);
        self.line.lines().map(|line| format!("{line} # {}\n", printable(&comment))).collect()
    }
}
