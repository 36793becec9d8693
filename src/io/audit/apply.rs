//! Applies records to the tables that are derived from them: the store's facts, and the trail's indexes.
//!
//! The writer does this in the transaction that appends the records.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;

use super::blocks::RecordRow;
use super::{RecordPayload, Requester, client_denials, file_index};
use crate::io::store::db::{Sql, Value, params};
use crate::io::store::requested_files::{self, Requests};
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::policy::Decision;
use crate::pure::review::facts::{RequestTimes, Teams};

/// A repeated download changes the facts at most once in this time, so that a cache hit costs no write of its own.
const PRECISION: Duration = Duration::from_secs(60);
const MAX_REMEMBERED: usize = 50_000;

/// Applies records, and remembers which payloads it has lately applied for each team.
#[derive(Default)]
pub(super) struct Applier {
    applied_at: HashMap<(u32, Option<Team>), Time>,
    /// The team of each requester.
    teams: HashMap<u32, Option<Team>>,
}

/// The first and the last of the records with one payload.
struct Span {
    first: Time,
    last: RecordRow,
    teams: Teams,
}

impl Applier {
    /// Call it in a write transaction, and drop the applier if that fails.
    pub fn apply(&mut self, sql: &mut Sql, records: &[RecordRow]) -> Result<()> {
        if self.applied_at.len() + self.teams.len() > MAX_REMEMBERED {
            *self = Self::default();
        }
        let mut spans = HashMap::<u32, Span>::new();
        for record in records {
            let key = (record.payload, self.team_of(sql, record.requester)?);
            if !self.applied_at.get(&key).is_some_and(|time| (*time..*time + PRECISION).contains(&record.time)) {
                let span = spans.entry(record.payload).or_insert(Span {
                    first: record.time,
                    last: *record,
                    teams: Teams::new(),
                });
                span.last = *record;
                span.teams.insert(key.1);
            }
        }
        if spans.is_empty() {
            return Ok(());
        }
        let all = requests_of(sql, spans)?;
        file_index::add(sql, &all)?;
        let denials = all.iter().filter(|requests| requests.verdict.decision == Decision::Denied);
        let paths = denials.map(|requests| Ok((requests.payload.try_into()?, requests.verdict.path.as_str())));
        client_denials::note(sql, records, &paths.collect::<Result<_>>()?)?;
        let displaced = requested_files::note(sql, &all)?;

        for requests in all.iter().filter(|it| it.verdict.decision != Decision::Denied) {
            for team in &requests.teams {
                self.applied_at.insert((requests.payload.try_into()?, team.clone()), requests.times.last_requested);
            }
        }
        // Teams with different verdicts on one file would otherwise displace each other with every request.
        for (payload, teams) in displaced {
            for team in teams {
                self.applied_at.remove(&(payload.try_into()?, team));
            }
        }
        Ok(())
    }

    fn team_of(&mut self, sql: &mut Sql, requester: u32) -> Result<Option<Team>> {
        if let Some(team) = self.teams.get(&requester) {
            return Ok(team.clone());
        }
        let statement = "SELECT body FROM visitors WHERE id = $1";
        let read = sql.first(statement, params![i64::from(requester)], |row| Ok(row.json::<Requester>(0).ok()))?;
        let team = read.flatten().and_then(|requester| requester.team);
        self.teams.insert(requester, team.clone());
        Ok(team)
    }
}

/// The spans whose payload is a verdict, in the order of their last records.
fn requests_of(sql: &mut Sql, mut spans: HashMap<u32, Span>) -> Result<Vec<Requests>> {
    let mut all = Vec::new();
    let ids = Vec::from_iter(spans.keys().map(|id| Value::Int((*id).into())));
    sql.each_among("SELECT id, body FROM fact_bodies WHERE id IN ({among})", &ids, |row| {
        let payload = row.int(0)?;
        // A damaged record must not stop an upgrade. `audit verify` reports it.
        if let Ok(RecordPayload::Verdict(verdict)) = row.text(1).and_then(RecordPayload::parse)
            && let Some(Span { first, last, teams }) = spans.remove(&payload.try_into()?)
        {
            let times = RequestTimes::of(verdict.decision, first, last.time);
            all.push(Requests { verdict: *verdict, payload, record: last.seq, times, teams });
        }
        Ok(())
    })?;
    all.sort_by_key(|requests| requests.record);
    Ok(all)
}
