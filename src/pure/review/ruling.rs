//! Checks what a reviewer asks for against what the review offers, and writes the lines that result.

use std::collections::HashMap;

use super::{Kind, Proposal, Risk, decisions};
use crate::pure::base::digest::Sha256;
use crate::pure::base::team::Team;
use crate::pure::base::text::{printable, quoted};
use crate::pure::base::time::Time;
use crate::pure::keysmap::stored::parse_lines;
use crate::pure::keysmap::{Conditions, Expiry, Rule, Value};

pub const MAX_REASON_LENGTH: usize = 500;

pub struct Ruling {
    pub subject: Subject,
    pub reason: String,
    pub team: Option<Team>,
    pub until: Option<Expiry>,
    /// The reviewer has confirmed a suspicious item by other means.
    pub is_confirmed: bool,
}

pub enum Subject {
    /// A line that the review offers, or any `deny` line.
    Line(String),
    /// The items that a page has shown, each by its [`Proposal::state`].
    Allow(Vec<String>),
    Deny(Vec<String>),
}

#[derive(Debug, PartialEq)]
pub enum Refusal {
    /// The request is wrong in itself.
    Invalid(String),
    /// It does not fit what is pending or stored now.
    Conflict(String),
}

impl Proposal {
    /// A digest of what a reviewer decides on, which tells whether a page is stale.
    pub fn state(&self) -> String {
        let shown = format!("{:?}", (&self.line, &self.deny_line, self.risk, &self.warnings, &self.teams));
        format!("{:.16}", Sha256::of(shown.as_bytes()))
    }

    /// Whether it can be allowed only with a confirmation. Until upstream has been read, a warning may be missing.
    pub fn is_in_doubt(&self) -> bool {
        self.risk == Risk::Suspicious || (self.is_unsearched && self.kind.is_proposed()) || self.kind == Kind::Suspect
    }

    fn offers(&self, rules: &[Rule]) -> bool {
        let offered = Vec::from_iter(
            self.lines().chain(self.sigstore_line.as_deref()).filter_map(|it| parse_lines(it).ok()).flatten(),
        );
        rules.iter().all(|rule| offered.iter().any(|it| it.to_string() == rule.to_string()))
    }
}

/// A reason as one line of text.
pub fn reason_from(text: &str) -> Result<String, Refusal> {
    let reason = printable(&Vec::from_iter(text.split_whitespace()).join(" ")).into_owned();
    if reason.chars().count() > MAX_REASON_LENGTH {
        return Err(Refusal::Invalid(format!("the reason is longer than {MAX_REASON_LENGTH} characters")));
    }
    Ok(reason)
}

impl Ruling {
    /// Whether [`Self::lines`] needs the pending items. A `deny` line does not.
    pub fn needs_review(&self) -> bool {
        !matches!(&self.subject, Subject::Line(text) if parse_lines(text).is_ok_and(|rules| only_deny(&rules)))
    }

    /// The text of each line to store.
    pub fn lines(&self, pending: &[Proposal], now: Time) -> Result<Vec<String>, Refusal> {
        if self.reason.is_empty() {
            return Err(Refusal::Invalid("a reason is needed".into()));
        }
        if let Some(until) = self.until.filter(|until| until.0 <= now) {
            return Err(Refusal::Invalid(format!("until {until} is in the past")));
        }
        let mut texts = match &self.subject {
            Subject::Line(text) => vec![self.checked_line(text, pending)?],
            Subject::Allow(states) => self.allowing(items_in(states, pending)?, pending)?,
            Subject::Deny(states) => {
                items_in(states, pending)?.iter().flat_map(|item| item.deny_line.clone()).collect()
            }
        };
        texts.sort();
        texts.dedup();
        if texts.is_empty() {
            return Err(Refusal::Conflict("no line can do that for this item".into()));
        }
        texts.iter().map(|text| self.with_conditions(text)).collect()
    }

    fn checked_line(&self, text: &str, pending: &[Proposal]) -> Result<String, Refusal> {
        let not_offered =
            |why: &str| Refusal::Conflict(format!("the review does not offer the line {}{why}", quoted(text)));
        let rules = parse_lines(text).map_err(|error| not_offered(&format!(": {error}")))?;
        if only_deny(&rules) {
            return Ok(text.to_owned());
        }
        let items = Vec::from_iter(pending.iter().filter(|item| item.offers(&rules)));
        if items.is_empty() {
            return Err(not_offered("; its item may have changed, or have been decided"));
        }
        self.confirm(&items).map(|()| text.to_owned())
    }

    fn allowing(&self, items: Vec<&Proposal>, pending: &[Proposal]) -> Result<Vec<String>, Refusal> {
        let has_all =
            |decision: &Vec<&Proposal>| items.iter().all(|item| decision.iter().any(|it| std::ptr::eq(*it, *item)));
        if !decisions(pending).iter().any(has_all) && items.iter().any(|item| item.risk != Risk::Corroborated) {
            return Err(Refusal::Conflict("only corroborated items can be allowed together".into()));
        }
        self.confirm(&items)?;
        Ok(items.iter().flat_map(|item| item.line.clone()).collect())
    }

    fn confirm(&self, items: &[&Proposal]) -> Result<(), Refusal> {
        let Some(item) = items.iter().find(|item| item.is_in_doubt() && !self.is_confirmed) else { return Ok(()) };
        let why = match item.warnings.first() {
            Some(warning) => format!("the item is suspicious: {warning}"),
            None if item.risk == Risk::Suspicious => format!("the item is suspicious: {}", item.cause),
            None => "upstream has not told yet who has signed there before".into(),
        };
        Err(Refusal::Conflict(format!("{why}. Allow it only once you have confirmed it by other means, and say so")))
    }

    fn with_conditions(&self, text: &str) -> Result<String, Refusal> {
        let asked = Conditions { teams: Vec::from_iter(self.team.clone()), until: self.until };
        let mut lines = Vec::new();
        for rule in parse_lines(text).map_err(Refusal::Conflict)? {
            if !rule.conditions.is_empty() {
                return Err(Refusal::Invalid("give the team and the date as team and until, not in the line".into()));
            }
            lines.push(Rule { conditions: asked.clone(), ..rule }.to_string());
        }
        // A stored line that cannot be read would stop every replica.
        let text = lines.join("\n");
        parse_lines(&text).map(|_| text).map_err(Refusal::Invalid)
    }
}

fn only_deny(rules: &[Rule]) -> bool {
    rules.iter().flat_map(|rule| &rule.values).all(|value| matches!(value.bare(), Value::Deny(_)))
}

fn items_in<'a>(states: &[String], pending: &'a [Proposal]) -> Result<Vec<&'a Proposal>, Refusal> {
    let items: HashMap<String, &Proposal> = pending.iter().map(|item| (item.state(), item)).collect();
    let stale =
        || Refusal::Conflict("the item has changed or was decided since the page was loaded; look at it again".into());
    states.iter().map(|state| items.get(state).copied().ok_or_else(stale)).collect()
}
