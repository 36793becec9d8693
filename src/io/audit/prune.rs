//! Applies `audit.retention`: removes the oldest records, and appends an event that says where the chain now starts.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::blocks::{self, BLOCK, Order, StoredRecord};
use super::chain::State;
use super::client_denials;
use super::query::{IdSet, Search};
use super::{Event, EventKind, Filter, Head, append_events, file_index};
use crate::io::store::db::{Database, Durability, Sql, params};
use crate::io::store::{requested_files, saved};
use crate::pure::base::time::{SKEW, Time};

/// The most records removed in one transaction, which bounds how long other writers wait.
const MAX_AT_ONCE: i64 = 64 * BLOCK;
const BELIEVED: &str = "retention:time";

/// Prunes the trail. It guards against a wrong system clock by keeping its own, which advances by at most one day for
/// each hour that the server runs.
pub struct Retention {
    span: Duration,
    /// The time on retention's own clock at the last prune. `None` until the first.
    believed: Option<Time>,
    since: Instant,
    /// When the process started, by the system clock.
    started: Time,
}

impl Retention {
    pub fn new(span: Duration, started: Time) -> Self {
        Self { span, believed: None, since: Instant::now(), started }
    }

    /// Removes the records that are older than the retention span. Blocking.
    pub fn prune(&mut self, db: &Database, system_time: Time) -> Result<()> {
        let before = self.believed.map_or_else(|| db.read(|sql| self.last_believed(sql)), Ok)?;
        let now = before.believed(self.since.elapsed(), system_time);
        let believed = now.max(before);
        (self.believed, self.since) = (Some(believed), Instant::now());
        db.write(Durability::Eventual, |sql| saved::set(sql, BELIEVED, &believed.0.to_be_bytes()))?;
        let cutoff = now - self.span;
        while let Some(plan) = db.read(|sql| PrunePlan::make(sql, cutoff, system_time))? {
            db.write(Durability::Synced, |sql| plan.carry_out(sql, cutoff))?;
        }
        Ok(())
    }

    /// The time that the previous server saved for retention's clock, or else that of the last record before this
    /// start.
    fn last_believed(&self, sql: &mut Sql) -> Result<Time> {
        let saved = saved::get(sql, BELIEVED)?.and_then(|bytes| Some(Time(i64::from_be_bytes(bytes.try_into().ok()?))));
        let recorded = || {
            let State { pruned, last, .. } = State::read(sql)?;
            let found =
                blocks::find(sql, pruned.seq + 1..=last.seq, Order::NewestFirst, |record| record.time < self.started);
            anyhow::Ok(found?.and_then(|stored| stored.record).map(|record| record.time))
        };
        Ok(saved.map_or_else(recorded, |saved| Ok(Some(saved)))?.unwrap_or(self.started))
    }
}

struct PrunePlan {
    through: Head,
    /// The payloads and requesters that the surviving records refer to, as far as record number `seen`.
    in_use: IdSet,
    seen: i64,
}

impl PrunePlan {
    fn make(sql: &mut Sql, cutoff: Time, system_time: Time) -> Result<Option<Self>> {
        let State { pruned, last, applied, .. } = State::read(sql)?;
        let furthest = last.seq.min(applied).min(pruned.seq + MAX_AT_ONCE);
        // A record dated in the future was written under a wrong clock. It is pruned with the old records after it.
        let first = pruned.seq + 1;
        let young = cutoff..=system_time + SKEW;
        let kept = blocks::find(sql, first..=furthest, Order::OldestFirst, |record| young.contains(&record.time))?;
        let before = first..=kept.map_or(furthest, |kept| kept.seq);
        let old = blocks::find(sql, before, Order::NewestFirst, |record| record.time < cutoff)?;
        let Some(StoredRecord { seq, link, .. }) = old else { return Ok(None) };
        let link = link.with_context(|| blocks::damage_at(seq))?;
        let mut plan = Self { through: Head { seq, link }, in_use: IdSet::default(), seen: seq };
        plan.mark_newer(sql)?;
        Ok(Some(plan))
    }

    fn mark_newer(&mut self, sql: &mut Sql) -> Result<()> {
        let filter = Filter { after: Some(self.seen), events: true, ..Filter::default() };
        Search::new(sql, &filter, |_, _, _| {})?.scan(sql, Order::OldestFirst, |_, record| {
            self.in_use.insert(record.payload);
            self.in_use.insert(record.requester);
            self.seen = record.seq;
            Ok(ControlFlow::Continue(()))
        })
    }

    fn carry_out(mut self, sql: &mut Sql, cutoff: Time) -> Result<()> {
        // Another replica has already pruned these records.
        if self.through.seq <= State::read(sql)?.pruned.seq {
            return Ok(());
        }
        self.mark_newer(sql)?;
        let Head { seq, link } = &self.through;
        blocks::remove_through(sql, *seq)?;
        sql.execute("DELETE FROM record_index WHERE block < $1", params![blocks::block_of(seq + 1)])?;
        for table in ["facts", "fact_bodies", "payloads_by_file", "visitors"] {
            let ids = sql.all(&format!("SELECT id FROM {table}"), &[], |row| Ok(u32::try_from(row.int(0)?)?))?;
            for id in ids.into_iter().filter(|id| !self.in_use.contains(*id)) {
                sql.execute(&format!("DELETE FROM {table} WHERE id = $1"), params![i64::from(id)])?;
            }
        }
        file_index::recount(sql)?;
        client_denials::prune_through(sql, *seq)?;
        requested_files::forget_unstored(sql, cutoff)?;
        sql.execute("UPDATE trail SET pruned_seq = $1, pruned_link = $2", params![*seq, link])?;
        let detail = format!("removed records up to {seq}, older than {cutoff}");
        append_events(sql, &[Event { through: Some(self.through), ..Event::new(EventKind::Prune, detail) }])
    }
}
