//! The search index of the audit trail: each full block of records, packed into one row that a search scans quickly.
//!
//! B-tree indexes on `records` would cost more for each cache hit than serving it does.

use std::ops::RangeInclusive;

use anyhow::Result;

use super::blocks::{self, BLOCK, RecordRow, block_of, records_of};
use crate::io::store::db::{Sql, params};
use crate::pure::base::time::Time;

/// Indexes the blocks that became full as the trail grew from `before` to `after` records. `at_hand` are records that
/// the caller has in memory; a block that consists only of those is not read back.
pub fn seal(sql: &mut Sql, before: i64, after: i64, at_hand: &[RecordRow]) -> Result<()> {
    for block in before / BLOCK..after / BLOCK {
        let own: Vec<RecordRow> = at_hand.iter().filter(|record| block_of(record.seq) == block).copied().collect();
        let is_whole = own.iter().map(|record| record.seq).eq(records_of(block));
        let records = if is_whole { own } else { blocks::records(sql, block)? };
        // A record that was pruned before its block was full is left as zeros.
        let mut entries = vec![[0; RecordRow::WIDTH]; BLOCK as usize];
        records.iter().for_each(|record| entries[(record.seq - 1 - block * BLOCK) as usize] = record.packed());
        let times = || records.iter().map(|record| record.time);
        sql.insert("record_index", 4, params![block, times().min(), times().max(), entries.as_flattened()])?;
    }
    Ok(())
}

/// Reads the matching records of a full block from the index. A block outside `times` gives none.
pub fn read_sealed(
    sql: &mut Sql,
    block: i64,
    times: &RangeInclusive<Time>,
    is_wanted: impl Fn(&RecordRow) -> bool,
) -> Result<Vec<RecordRow>> {
    let statement = "SELECT entries FROM record_index WHERE block = $1 AND max_time >= $2 AND min_time <= $3";
    let records = sql.first(statement, params![block, *times.start(), *times.end()], |row| {
        let entries = row.bytes(0)?.as_chunks().0.iter().take(BLOCK as usize).zip(*records_of(block).start()..);
        let mut records = Vec::with_capacity(BLOCK as usize);
        records.extend(entries.map(|(entry, seq)| RecordRow::unpack(seq, entry)).filter(&is_wanted));
        Ok(records)
    })?;
    Ok(records.unwrap_or_default())
}

/// Finds an index row that should not exist: one outside `blocks`, or of the wrong length. Returns its first record.
pub fn first_stray(sql: &mut Sql, blocks: std::ops::Range<i64>) -> Result<Option<i64>> {
    let statement = "SELECT block FROM record_index
                     WHERE block < $1 OR block >= $2 OR CAST(octet_length(entries) AS BIGINT) <> $3
                     ORDER BY block LIMIT 1";
    let stray =
        sql.first(statement, params![blocks.start, blocks.end, BLOCK * RecordRow::WIDTH as i64], |row| row.int(0))?;
    Ok(stray.map(|block| block.saturating_mul(BLOCK).saturating_add(1)))
}
