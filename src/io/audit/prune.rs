//! Removes the oldest records, and leaves a record that says where the chain now starts.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::blocks::{self, BLOCK, Order, StoredRecord};
use super::chain::State;
use super::query::{IdSet, Search};
use super::{Event, EventKind, Filter, Head, append_events};
use crate::io::runtime::clock;
use crate::io::store::db::{Database, Durability, Sql, params};
use crate::io::store::saved;
use crate::pure::base::time::{SKEW, Time};

/// Bounds the time for which a prune keeps other writers waiting.
const MAX_AT_ONCE: i64 = 64 * BLOCK;
const BELIEVED: &str = "retention:time";

/// Prunes by a time that a wrong clock cannot move far.
pub struct Retention {
    span: Duration,
    /// `None` until the first prune.
    believed: Option<Time>,
    since: Instant,
    /// When the process started, by the clock.
    started: Time,
}

impl Retention {
    pub fn new(span: Duration, started: Time) -> Self {
        Self { span, believed: None, since: Instant::now(), started }
    }

    /// Blocks. Removes the records that are older than the span.
    pub fn prune(&mut self, db: &Database) -> Result<()> {
        let before = self.believed.map_or_else(|| db.read(|sql| self.last_believed(sql)), Ok)?;
        let now = before.believed(self.since.elapsed(), clock::now());
        let believed = now.max(before);
        (self.believed, self.since) = (Some(believed), Instant::now());
        db.write(Durability::Eventual, |sql| saved::set(sql, BELIEVED, &believed.0.to_be_bytes()))?;
        let cutoff = now - self.span;
        while let Some(plan) = db.read(|sql| PrunePlan::make(sql, cutoff))? {
            db.write(Durability::Synced, |sql| plan.carry_out(sql, cutoff))?;
        }
        Ok(())
    }

    /// What the last server believed, or else the time of the last record from before this one.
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
    /// The facts and visitors of the records that stay, up to record `seen`.
    in_use: IdSet,
    seen: i64,
}

impl PrunePlan {
    fn make(sql: &mut Sql, cutoff: Time) -> Result<Option<Self>> {
        let State { pruned, last, .. } = State::read(sql)?;
        let furthest = last.seq.min(pruned.seq + MAX_AT_ONCE);
        // A record from a clock that was ahead goes with the old ones that follow it.
        let (first, young) = (pruned.seq + 1, cutoff..=clock::now() + SKEW);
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
        // Another replica was quicker.
        if self.through.seq <= State::read(sql)?.pruned.seq {
            return Ok(());
        }
        self.mark_newer(sql)?;
        let Head { seq, link } = &self.through;
        blocks::remove_through(sql, *seq)?;
        sql.execute("DELETE FROM record_index WHERE block < $1", params![blocks::block_of(seq + 1)])?;
        for table in ["facts", "fact_bodies", "visitors"] {
            let ids = sql.all(&format!("SELECT id FROM {table}"), &[], |row| Ok(u32::try_from(row.int(0)?)?))?;
            for id in ids.into_iter().filter(|id| !self.in_use.contains(*id)) {
                sql.execute(&format!("DELETE FROM {table} WHERE id = $1"), params![i64::from(id)])?;
            }
        }
        sql.execute("UPDATE trail SET pruned_seq = $1, pruned_link = $2", params![*seq, link])?;
        let detail = format!("removed records up to {seq}, older than {cutoff}");
        append_events(sql, &[Event { through: Some(self.through), ..Event::new(EventKind::Prune, detail) }])
    }
}
