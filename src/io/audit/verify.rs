//! `audit verify`: recomputes the hash chain from what is stored, and names the first record that does not match.

use std::collections::HashMap;

use anyhow::{Result, bail};

use super::blocks::{self, BLOCK, RecordRow};
use super::chain::State;
use super::payload::summarise;
use super::{Event, Head, RecordPayload, Summary, index};
use crate::io::store::db::{Row, Sql};
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;

pub struct VerifiedChain {
    /// The last record that was pruned.
    pub pruned: Head,
    pub last: Head,
}

#[derive(Debug, thiserror::Error)]
pub enum ChainError {
    #[error("record {0} is missing")]
    Missing(i64),
    #[error("record {0} was changed")]
    Changed(i64),
    #[error("the search index was changed at record {0}, so reports may hide or misstate it")]
    Misindexed(i64),
    #[error("the table {0} has the row {1}, which no record accounts for, so reports may show what never happened")]
    Stray(&'static str, i64),
    #[error("records up to {0} are missing, and no prune record accounts for them")]
    Unaccounted(i64),
    #[error("record {0} does not have the kept head's link: it, or a record before it, was rewritten")]
    Rewritten(i64),
    #[error("record {0} was pruned, so the kept head cannot be checked; use a newer one")]
    HeadPruned(i64),
}

/// Finds the first flaw in the chain. Call it in a snapshot. `progress` gets the count of records done, and the total.
pub fn verify(
    sql: &mut Sql,
    kept: Option<Head>,
    progress: impl Fn(u64, u64),
) -> Result<Result<VerifiedChain, ChainError>> {
    match check(sql, kept, progress) {
        Ok(sound) => Ok(Ok(sound)),
        Err(error) => error.downcast().map(Err),
    }
}

fn check(sql: &mut Sql, kept: Option<Head>, progress: impl Fn(u64, u64)) -> Result<VerifiedChain> {
    let State { pruned, last, .. } = State::read(sql)?;
    let mut parts = ReferencedRows::read(sql, pruned)?;
    let meets_kept = |head: Head| match kept {
        Some(kept) if kept.seq == head.seq && kept != head => Err(ChainError::Rewritten(head.seq)),
        _ => Ok(()),
    };
    meets_kept(pruned)?;
    let mut head = pruned;
    let mut is_accounted = pruned == Head::default();
    let highest = blocks::highest(sql)?.max(last.seq);
    for block in blocks::block_of(pruned.seq + 1)..=blocks::block_of(highest) {
        let mut records = Vec::new();
        for stored in blocks::read(sql, block)?.iter().filter(|stored| stored.seq > pruned.seq) {
            let seq = head.seq + 1;
            anyhow::ensure!(stored.seq <= seq, ChainError::Missing(seq));
            let record = stored
                .record
                .filter(|record| record.seq == seq && seq <= last.seq)
                .ok_or(ChainError::Changed(stored.seq))?;
            head = parts
                .after(head, &record)
                .filter(|next| stored.link == Some(next.link))
                .ok_or(ChainError::Changed(seq))?;
            is_accounted |= parts.prune_payload == Some(record.payload.into());
            meets_kept(head)?;
            records.push(record);
        }
        anyhow::ensure!(head.seq >= highest.min(*blocks::records_of(block).end()), ChainError::Missing(head.seq + 1));
        if block < last.seq / BLOCK {
            check_index(sql, block, &records)?;
        }
        progress((head.seq - pruned.seq) as u64, (highest - pruned.seq) as u64);
    }
    anyhow::ensure!(head == last, ChainError::Changed(head.seq));
    anyhow::ensure!(is_accounted, ChainError::Unaccounted(pruned.seq));
    if let Some(first) = index::first_stray(sql, blocks::block_of(pruned.seq + 1)..last.seq / BLOCK)? {
        bail!(ChainError::Misindexed(first));
    }
    parts.check_strays(sql, pruned)?;
    match kept {
        Some(kept) if kept.seq > last.seq => Err(ChainError::Missing(last.seq + 1).into()),
        // A saved head that was pruned proves nothing: whoever rewrites a trail can copy its link into the prune event.
        Some(kept) if kept.seq <= pruned.seq && pruned.seq > 0 => Err(ChainError::HeadPruned(kept.seq).into()),
        _ => Ok(VerifiedChain { pruned, last }),
    }
}

fn check_index(sql: &mut Sql, block: i64, records: &[RecordRow]) -> Result<()> {
    let first = records.first().map_or(0, |record| record.seq);
    let times = || records.iter().map(|record| record.time);
    // The range is reversed on purpose. The index row is then found only if its stated times cover every record.
    let span = times().max().unwrap_or_default()..=times().min().unwrap_or_default();
    let indexed = index::read_sealed(sql, block, &span, |record| record.seq >= first).unwrap_or_default();
    let mut indexed = indexed.iter();
    records
        .iter()
        .find(|record| indexed.next() != Some(record))
        .map_or(Ok(()), |record| Err(ChainError::Misindexed(record.seq).into()))
}

/// The recomputed digests of the stored payloads and requesters whose JSON and search columns agree.
struct ReferencedRows {
    payloads: HashMap<i64, Referenced>,
    requesters: HashMap<i64, Referenced>,
    /// The event that accounts for the pruned records.
    prune_payload: Option<i64>,
}

struct Referenced {
    digest: Sha256,
    /// The time of the first record that refers to this row.
    first_use: Option<Time>,
}

impl Referenced {
    fn of(body: &str) -> Self {
        Self { digest: Sha256::of(body.as_bytes()), first_use: None }
    }
}

impl ReferencedRows {
    /// The chain's head after this record, or `None` if its payload or requester is not stored. Marks both as used.
    fn after(&mut self, head: Head, record: &RecordRow) -> Option<Head> {
        let payload = self.payloads.get_mut(&record.payload.into())?;
        let requester = self.requesters.get_mut(&record.requester.into())?;
        payload.first_use.get_or_insert(record.time);
        requester.first_use.get_or_insert(record.time);
        Some(head.next(record.time, &payload.digest, &requester.digest))
    }

    /// Fails if a payload or requester belongs to no record, or has the wrong date. Searches read these tables whole,
    /// so such a row would change their results.
    fn check_strays(&self, sql: &mut Sql, pruned: Head) -> Result<()> {
        blocks::first_row_through(sql, pruned.seq)?
            .map_or(Ok(()), |(table, seq)| Err(ChainError::Stray(table, seq)))?;
        for (table, columns, parts) in [
            ("facts", "id, digest, first_time", &self.payloads),
            ("fact_bodies", "id", &self.payloads),
            ("visitors", "id, digest", &self.requesters),
        ] {
            sql.each(&format!("SELECT {columns} FROM {table}"), &[], |row| {
                let agrees = |part: &Referenced| {
                    let is_named = row.0.len() < 2 || row.digest(1).is_ok_and(|digest| digest == part.digest);
                    // The first record with this payload may have been pruned.
                    let is_dated = row.0.len() < 3 || pruned.seq > 0 || row.time(2).ok() == part.first_use;
                    part.first_use.is_some() && is_named && is_dated
                };
                let id = row.int(0)?;
                if parts.get(&id).is_some_and(agrees) { Ok(()) } else { bail!(ChainError::Stray(table, id)) }
            })?;
        }
        Ok(())
    }

    fn read(sql: &mut Sql, pruned: Head) -> Result<Self> {
        let mut parts = Self { payloads: HashMap::new(), requesters: HashMap::new(), prune_payload: None };
        let is_applied = State::read(sql)?.is_applied();
        sql.each(
            &format!(
                "SELECT {}, id, body, indexed_path, sha256 FROM facts JOIN fact_bodies USING (id)
                 LEFT JOIN (SELECT id, path AS indexed_path, sha256 FROM payloads_by_file) AS files USING (id)",
                Summary::COLUMNS
            ),
            &[],
            |row| {
                let id = row.int(7)?;
                let body = row.text(8).unwrap_or_default();
                let Ok(payload) = RecordPayload::parse(body) else { return Ok(()) };
                let is_indexed = payload.verdict().is_none_or(|verdict| match row.optional(9, Row::text) {
                    Ok(None) => !is_applied,
                    path => {
                        // An outage with no digest is indexed under a content of its path.
                        let is_its_digest = |indexed| verdict.sha256.is_none() || indexed == verdict.sha256;
                        path.ok() == Some(Some(&verdict.path)) && row.digest_or_empty(10).is_ok_and(is_its_digest)
                    }
                });
                if is_indexed
                    && summarise(&payload)
                        .iter()
                        .enumerate()
                        .all(|(column, value)| row.text(column).is_ok_and(|stored| stored == value))
                {
                    parts.payloads.insert(id, Referenced::of(body));
                }
                if matches!(payload, RecordPayload::Event(Event { through: Some(through), .. }) if through == pruned) {
                    parts.prune_payload = Some(id);
                }
                Ok(())
            },
        )?;
        sql.each("SELECT id, body FROM visitors", &[], |row| {
            parts.requesters.insert(row.int(0)?, Referenced::of(row.text(1).unwrap_or_default()));
            Ok(())
        })?;
        Ok(parts)
    }
}
