//! Recomputes the chain from what is stored.

use std::collections::HashMap;

use anyhow::Result;

use super::chain::State;
use super::fact::summarise;
use super::index::{self, BLOCK};
use super::{Event, Fact, Head, Summary};
use crate::io::store::db::{Sql, params};
use crate::pure::base::digest::Sha256;

pub struct Sound {
    /// The last record that was pruned.
    pub pruned: Head,
    pub last: Head,
}

#[derive(Debug, thiserror::Error)]
pub enum Flaw {
    #[error("record {0} is missing")]
    Missing(i64),
    #[error("record {0} was changed")]
    Changed(i64),
    #[error("the search index was changed at record {0}, so reports may hide or misstate it")]
    Misindexed(i64),
    #[error("records up to {0} are missing, and no prune record accounts for them")]
    Unaccounted(i64),
    #[error("record {0} does not have the kept head's link: it, or a record before it, was rewritten")]
    Rewritten(i64),
    #[error("record {0} was pruned, so the kept head cannot be checked; use a newer one")]
    HeadPruned(i64),
}

/// Finds the first flaw. It must run in a snapshot. `progress` gets the records done and in all.
pub fn verify(sql: &mut Sql, kept: Option<Head>, progress: impl Fn(u64, u64)) -> Result<Result<Sound, Flaw>> {
    match check(sql, kept, progress) {
        Ok(sound) => Ok(Ok(sound)),
        Err(error) => error.downcast().map(Err),
    }
}

fn check(sql: &mut Sql, kept: Option<Head>, progress: impl Fn(u64, u64)) -> Result<Sound> {
    let State { pruned, last, .. } = State::read(sql)?;
    let parts = Parts::read(sql, pruned)?;
    let meets_kept = |head: Head| match kept {
        Some(kept) if kept.seq == head.seq && kept != head => Err(Flaw::Rewritten(head.seq)),
        _ => Ok(()),
    };
    meets_kept(pruned)?;
    let (mut head, mut is_accounted) = (pruned, pruned == Head::default());
    let highest = sql.number("SELECT MAX(seq) FROM records", &[])?.max(last.seq);
    for block in index::block_of(pruned.seq + 1)..=index::block_of(highest) {
        let (first, end) = (head.seq + 1, *index::records_of(block).end());
        let statement = "SELECT seq, time, fact, visitor, link FROM records WHERE seq BETWEEN $1 AND $2 ORDER BY seq";
        sql.each(statement, params![first, end], |row| {
            let seq = head.seq + 1;
            anyhow::ensure!(row.int(0)? == seq, Flaw::Missing(seq));
            let recompute = || {
                let (fact, visitor) = (parts.facts.get(&row.int(2).ok()?)?, parts.visitors.get(&row.int(3).ok()?)?);
                Some(head.next(row.time(1).ok()?, fact, visitor))
                    .filter(|next| row.digest(4).is_ok_and(|link| link == next.link))
            };
            head = recompute().filter(|_| seq <= last.seq).ok_or(Flaw::Changed(seq))?;
            is_accounted |= row.int(2).ok() == parts.prune_fact;
            Ok(meets_kept(head)?)
        })?;
        anyhow::ensure!(head.seq == end.min(highest), Flaw::Missing(head.seq + 1));
        if block < last.seq / BLOCK {
            check_index(sql, block, first)?;
        }
        progress((head.seq - pruned.seq) as u64, (highest - pruned.seq) as u64);
    }
    anyhow::ensure!(head == last, Flaw::Changed(head.seq));
    anyhow::ensure!(is_accounted, Flaw::Unaccounted(pruned.seq));
    match kept {
        Some(kept) if kept.seq > last.seq => Err(Flaw::Missing(last.seq + 1).into()),
        Some(kept) if kept.seq < pruned.seq => Err(Flaw::HeadPruned(kept.seq).into()),
        _ => Ok(Sound { pruned, last }),
    }
}

fn check_index(sql: &mut Sql, block: i64, first: i64) -> Result<()> {
    let mut records = index::read_records(sql, block)?;
    records.retain(|hit| hit.seq >= first);
    let times = || records.iter().map(|hit| hit.time);
    // Asking with the ends swapped finds the row only if its stated span covers every record.
    let span = times().max().unwrap_or_default()..=times().min().unwrap_or_default();
    let indexed = index::read_sealed(sql, block, &span).unwrap_or_default();
    let mut indexed = indexed.iter().filter(|hit| hit.seq >= first);
    records.iter().find(|hit| indexed.next() != Some(hit)).map_or(Ok(()), |hit| Err(Flaw::Misindexed(hit.seq).into()))
}

/// The true digests of the facts and visitors whose stored forms agree with each other.
struct Parts {
    facts: HashMap<i64, Sha256>,
    visitors: HashMap<i64, Sha256>,
    /// The event that accounts for the pruned records.
    prune_fact: Option<i64>,
}

impl Parts {
    fn read(sql: &mut Sql, pruned: Head) -> Result<Self> {
        let mut parts = Self { facts: HashMap::new(), visitors: HashMap::new(), prune_fact: None };
        sql.each(
            &format!("SELECT {}, id, body FROM facts JOIN fact_bodies USING (id)", Summary::COLUMNS),
            &[],
            |row| {
                let (id, body) = (row.int(7)?, row.text(8).unwrap_or_default());
                let Ok(told) = Fact::parse(body) else { return Ok(()) };
                if summarise(&told)
                    .iter()
                    .enumerate()
                    .all(|(column, value)| row.text(column).is_ok_and(|stored| stored == value))
                {
                    parts.facts.insert(id, Sha256::of(body.as_bytes()));
                }
                if matches!(told, Fact::Event(Event { through: Some(through), .. }) if through == pruned) {
                    parts.prune_fact = Some(id);
                }
                Ok(())
            },
        )?;
        sql.each("SELECT id, body FROM visitors", &[], |row| {
            parts.visitors.insert(row.int(0)?, Sha256::of(row.text(1).unwrap_or_default().as_bytes()));
            Ok(())
        })?;
        Ok(parts)
    }
}
