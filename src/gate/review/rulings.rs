//! Carries out a reviewer's decision: stores or removes lines, in one transaction with the events that record it.

use std::sync::Arc;

use anyhow::Result;

use super::{Patience, Reviews};
use crate::gate::maps::StoredLines;
use crate::io::audit::{Event, EventKind, Filter, Requester, append_events_by};
use crate::io::store::db::{Durability, Sql};
use crate::io::store::stored_lines;
use crate::pure::base::text::quoted;
use crate::pure::base::time::Time;
use crate::pure::keysmap::stored::{StoredLine, memory_of, parse_lines};
use crate::pure::review::ruling::{Refusal, Ruling};

const MAX_STORED_LINES: usize = 10_000;
/// Every replica parses all stored lines again on each change.
const MAX_MEMORY: usize = 24 << 20;
/// How often a decision is checked again because a reviewer on another replica has decided meanwhile.
const ATTEMPTS: usize = 8;

impl Reviews {
    /// Returns the new lines, which are in force here by then. `reviewer` must have a user.
    pub async fn store_lines(
        self: &Arc<Self>,
        ruling: &Ruling,
        reviewer: &Requester,
    ) -> Result<Result<Vec<StoredLine>, Refusal>> {
        let _turn = self.ruling.lock().await;
        for _ in 0..ATTEMPTS {
            self.maps.refresh().await?;
            let stored = self.maps.active().stored.clone();
            let pending = if ruling.needs_review() {
                self.pending(Filter::default(), Patience::Decision).await?.proposals
            } else {
                Vec::new()
            };
            let now = self.clock.now();
            let texts = match ruling.lines(&pending, now).and_then(|texts| with_room(texts, &stored)) {
                Ok(texts) => texts,
                Err(refusal) => return Ok(Err(refusal)),
            };
            let reason = ruling.reason.clone();
            let reviewer = reviewer.clone();
            let add = self.db.write_async(Durability::Synced, move |sql| {
                let is_current = stored_lines::version(sql)? == stored.version;
                is_current.then(|| add(sql, texts, &reason, reviewer, now)).transpose()
            });
            if let Some(added) = add.await? {
                self.maps.refresh().await?;
                return Ok(Ok(added));
            }
        }
        Ok(Err(Refusal::Conflict("other reviewers keep deciding meanwhile; try again".into())))
    }

    /// Returns whether there was such a line.
    pub async fn take_back(&self, id: i64, reason: String, reviewer: Requester) -> Result<bool> {
        let remove = self.db.write_async(Durability::Synced, move |sql| {
            let Some(line) = stored_lines::get(sql, id)? else { return Ok(false) };
            let why = if reason.is_empty() { String::new() } else { format!(": {reason}") };
            let detail = format!("{} took back the stored line {id}{why}", name_of(&reviewer));
            let event = Event { removed: lines_of(&line.line), ..Event::new(EventKind::LineRemoved, detail) };
            let record = append_events_by(sql, &[event], reviewer)?;
            stored_lines::remove(sql, id, record).map(|()| true)
        });
        let was_there = remove.await?;
        self.maps.refresh().await?;
        Ok(was_there)
    }
}

fn with_room(texts: Vec<String>, stored: &StoredLines) -> Result<Vec<String>, Refusal> {
    if let Some(same) = stored.lines.iter().find(|line| texts.contains(&line.line)) {
        return Err(Refusal::Conflict(format!("{} has already added {}", same.added_by, quoted(&same.line))));
    }
    let added = parse_lines(&texts.join("\n")).map_err(Refusal::Invalid)?;
    if stored.map.len() + added.len() > MAX_STORED_LINES || memory_of(stored.map.rules().chain(&added)) > MAX_MEMORY {
        return Err(Refusal::Conflict(format!(
            "at most {MAX_STORED_LINES} lines can be stored, and fewer with regexes or many values; move some to a \
             map's file, and take them back here"
        )));
    }
    Ok(texts)
}

fn add(sql: &mut Sql, texts: Vec<String>, reason: &str, reviewer: Requester, now: Time) -> Result<Vec<StoredLine>> {
    let added_by = name_of(&reviewer);
    let event = |text: &String| Event {
        added: lines_of(text),
        ..Event::new(EventKind::LineAdded, format!("{added_by} added a stored line: {reason}"))
    };
    let first = append_events_by(sql, &Vec::from_iter(texts.iter().map(event)), reviewer)?;
    let line = |(id, line)| StoredLine { id, line, reason: reason.into(), added_by: added_by.clone(), added_at: now };
    let lines = Vec::from_iter((first..).zip(texts).map(line));
    lines.iter().try_for_each(|line| stored_lines::add(sql, line))?;
    Ok(lines)
}

fn name_of(reviewer: &Requester) -> String {
    reviewer.user.as_deref().unwrap_or_default().to_owned()
}

fn lines_of(text: &str) -> Vec<String> {
    text.lines().map(str::to_owned).collect()
}
