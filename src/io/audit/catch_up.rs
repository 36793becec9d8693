//! Applies the records that an older sealgate wrote, so that an upgraded store has the facts of one that saw the same
//! requests.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::apply::Applier;
use super::blocks;
use super::chain::State;
use crate::io::store::db::{Database, Durability, Sql, params};

const REPORT_EVERY: Duration = Duration::from_secs(2);

/// Each block is one transaction, so it can be interrupted anywhere. Blocking.
pub fn catch_up(db: &Database) -> Result<()> {
    let mut state = db.read(State::read)?;
    let mut applier = Applier::default();
    let mut reported: Option<Instant> = None;
    while !state.is_applied() {
        let left = state.last.seq - state.applied.max(state.pruned.seq);
        if left > blocks::BLOCK && reported.is_none_or(|time| time.elapsed() > REPORT_EVERY) {
            tracing::warn!("upgrading the data: {left} records of the audit trail are left to read");
            reported = Some(Instant::now());
        }
        state = db.write(Durability::Eventual, |sql| apply_next_block(sql, &mut applier))?;
    }
    if reported.is_some() {
        tracing::warn!("the data is upgraded");
    }
    Ok(())
}

fn apply_next_block(sql: &mut Sql, applier: &mut Applier) -> Result<State> {
    let state = State::read(sql)?;
    let first = state.applied.max(state.pruned.seq) + 1;
    let block = blocks::block_of(first);
    let mut last = state.last.seq.min(*blocks::records_of(block).end());
    // A head that was tampered with could be any number.
    if first > blocks::highest(sql)?.saturating_add(blocks::BLOCK) {
        last = state.last.seq;
    }
    let records = blocks::read(sql, block)?.into_iter().filter_map(|stored| stored.record);
    applier.apply(sql, &Vec::from_iter(records.filter(|record| (first..=last).contains(&record.seq))))?;
    sql.execute("UPDATE trail SET applied_seq = $1", params![last])?;
    Ok(State { applied: last, ..state })
}
