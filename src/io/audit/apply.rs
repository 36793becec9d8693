//! Applies records to the tables that are derived from them: the store's facts, and the trail's indexes.
//!
//! The writer does this in the transaction that appends the records.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;

use super::blocks::RecordRow;
use super::{RecordPayload, client_denials, file_index};
use crate::io::store::db::{Sql, Value};
use crate::io::store::requested_files::{self, Requests};
use crate::pure::base::time::Time;
use crate::pure::policy::Decision;
use crate::pure::review::facts::RequestTimes;

/// A repeated download changes the facts at most once in this time, so that a cache hit costs no write of its own.
const PRECISION: Duration = Duration::from_secs(60);
const MAX_REMEMBERED: usize = 50_000;

/// Applies records, and remembers which payloads it has lately applied.
#[derive(Default)]
pub(super) struct Applier {
    applied_at: HashMap<u32, Time>,
}

/// The first and the last of the records with one payload.
struct Span {
    first: Time,
    last: RecordRow,
}

impl Applier {
    /// Call it in a write transaction, and drop the applier if that fails.
    pub fn apply(&mut self, sql: &mut Sql, records: &[RecordRow]) -> Result<()> {
        let mut spans = HashMap::<u32, Span>::new();
        for record in records.iter().filter(|record| !self.is_recent(record)) {
            spans.entry(record.payload).or_insert(Span { first: record.time, last: *record }).last = *record;
        }
        if spans.is_empty() {
            return Ok(());
        }
        let mut all = Vec::new();
        let ids = Vec::from_iter(spans.keys().map(|id| Value::Int((*id).into())));
        sql.each_among("SELECT id, body FROM fact_bodies WHERE id IN ({among})", &ids, |row| {
            let payload = row.int(0)?;
            // A damaged record must not stop an upgrade. `audit verify` reports it.
            if let Ok(RecordPayload::Verdict(verdict)) = row.text(1).and_then(RecordPayload::parse)
                && let Some(Span { first, last }) = spans.get(&payload.try_into()?)
            {
                let times = RequestTimes::of(verdict.decision, *first, last.time);
                all.push(Requests { verdict: *verdict, payload, record: last.seq, times });
            }
            Ok(())
        })?;
        all.sort_by_key(|requests| requests.record);
        file_index::add(sql, &all)?;
        let denials = all.iter().filter(|requests| requests.verdict.decision == Decision::Denied);
        let paths = denials.map(|requests| Ok((requests.payload.try_into()?, requests.verdict.path.as_str())));
        client_denials::note(sql, records, &paths.collect::<Result<_>>()?)?;
        let displaced = requested_files::note(sql, &all)?;

        if self.applied_at.len() > MAX_REMEMBERED {
            self.applied_at.clear();
        }
        for requests in all.iter().filter(|it| it.verdict.decision != Decision::Denied) {
            self.applied_at.insert(requests.payload.try_into()?, requests.times.last_requested);
        }
        for payload in displaced {
            self.applied_at.remove(&payload.try_into()?);
        }
        Ok(())
    }

    fn is_recent(&self, record: &RecordRow) -> bool {
        self.applied_at.get(&record.payload).is_some_and(|time| (*time..*time + PRECISION).contains(&record.time))
    }
}
