//! Removes the oldest records, and leaves a record that says where the chain now starts.

use std::ops::ControlFlow;

use anyhow::Result;

use super::chain::State;
use super::index::{self, BLOCK};
use super::query::{IdSet, Order, Search};
use super::{Event, EventKind, Filter, Head, append_events};
use crate::io::store::db::{Database, Durability, Sql, params};
use crate::pure::base::time::Time;

/// Bounds the time for which a prune keeps other writers waiting.
const MOST_AT_ONCE: i64 = 64 * BLOCK;

/// Blocks. Returns how many records older than `cutoff` were removed.
pub fn prune(db: &Database, cutoff: Time) -> Result<i64> {
    let mut removed = 0;
    while let Some(plan) = db.read(|sql| Plan::make(sql, cutoff))? {
        removed += db.write(Durability::Synced, |sql| plan.carry_out(sql, cutoff))?;
    }
    Ok(removed)
}

struct Plan {
    through: Head,
    /// The facts and visitors of the records that stay, up to record `seen`.
    in_use: IdSet,
    seen: i64,
}

impl Plan {
    fn make(sql: &mut Sql, cutoff: Time) -> Result<Option<Self>> {
        let State { pruned, last, .. } = State::read(sql)?;
        let furthest = last.seq.min(pruned.seq + MOST_AT_ONCE);
        let statement = "SELECT seq FROM records WHERE seq > $1 AND seq <= $2 AND time >= $3 ORDER BY seq LIMIT 1";
        let seq = sql
            .first(statement, params![pruned.seq, furthest, cutoff], |row| row.int(0))?
            .map_or(furthest, |kept| kept - 1);
        let link = sql.first("SELECT link FROM records WHERE seq = $1", params![seq], |row| row.digest(0))?;
        let Some(link) = link.filter(|_| seq > pruned.seq) else { return Ok(None) };
        let mut plan = Self { through: Head { seq, link }, in_use: IdSet::default(), seen: seq };
        plan.mark_newer(sql)?;
        Ok(Some(plan))
    }

    fn mark_newer(&mut self, sql: &mut Sql) -> Result<()> {
        let filter = Filter { after: Some(self.seen), events: true, ..Filter::default() };
        Search::new(sql, &filter, |_, _, _| {})?.scan(sql, Order::OldestFirst, |_, hit| {
            self.in_use.insert(hit.fact);
            self.in_use.insert(hit.visitor);
            self.seen = hit.seq;
            Ok(ControlFlow::Continue(()))
        })
    }

    fn carry_out(mut self, sql: &mut Sql, cutoff: Time) -> Result<i64> {
        let removed = self.through.seq - State::read(sql)?.pruned.seq;
        // Another replica was quicker.
        if removed <= 0 {
            return Ok(0);
        }
        self.mark_newer(sql)?;
        let Head { seq, link } = &self.through;
        sql.execute("DELETE FROM records WHERE seq <= $1", params![*seq])?;
        sql.execute("DELETE FROM record_index WHERE block < $1", params![index::block_of(seq + 1)])?;
        for table in ["facts", "fact_bodies", "visitors"] {
            let ids = sql.all(&format!("SELECT id FROM {table}"), &[], |row| Ok(u32::try_from(row.int(0)?)?))?;
            for id in ids.into_iter().filter(|id| !self.in_use.contains(*id)) {
                sql.execute(&format!("DELETE FROM {table} WHERE id = $1"), params![i64::from(id)])?;
            }
        }
        sql.execute("UPDATE trail SET pruned_seq = $1, pruned_link = $2", params![*seq, link])?;
        let detail = format!("removed records up to {seq}, older than {cutoff}");
        append_events(sql, &[Event { through: Some(self.through), ..Event::new(EventKind::Prune, detail) }])?;
        Ok(removed)
    }
}
