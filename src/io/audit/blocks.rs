//! Reads and writes the audit trail's records, a block of 4,096 at a time. The rest of `audit` is built on this.
//!
//! A record is stored as one row of `records`, or, if it was written in a large batch, as part of a run: consecutive
//! records packed into one row of `record_runs`. A run never crosses a block boundary.

use std::ops::{Range, RangeInclusive};

use anyhow::{Context, Result};

use crate::io::store::db::{Row, Sql, params};
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;

pub const BLOCK: i64 = 4096;
/// A batch with fewer records than this is stored as one row for each record, which is cheap enough.
const SHORTEST_RUN: usize = 64;
/// The bytes that one record takes in a run: its packed `RecordRow`, then its link in the hash chain.
const WIDTH: usize = RecordRow::WIDTH + 32;
const TABLES: [&str; 2] = ["records", "record_runs"];

/// A record as it is stored, without its link: a time, and the IDs of its payload and its requester.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RecordRow {
    pub seq: i64,
    pub time: Time,
    pub payload: u32,
    pub requester: u32,
}

/// What the database has under one record number. A damaged record or link is `None`.
pub struct StoredRecord {
    pub seq: i64,
    pub record: Option<RecordRow>,
    pub link: Option<Sha256>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    OldestFirst,
    NewestFirst,
}

pub fn block_of(seq: i64) -> i64 {
    (seq - 1).div_euclid(BLOCK)
}

pub fn records_of(block: i64) -> RangeInclusive<i64> {
    block * BLOCK + 1..=(block + 1) * BLOCK
}

/// The numbers of the blocks that contain these records.
pub fn holding(records: &RangeInclusive<i64>) -> Range<i64> {
    if records.is_empty() { 0..0 } else { block_of(*records.start())..block_of(*records.end()) + 1 }
}

pub fn damage_at(seq: i64) -> String {
    format!("record {seq} is damaged; run `sealgate audit verify`")
}

/// Stores records with their links. The records' numbers must be consecutive.
pub fn insert(sql: &mut Sql, records: &[(RecordRow, Sha256)]) -> Result<()> {
    for part in records.chunk_by(|(one, _), (next, _)| block_of(one.seq) == block_of(next.seq)) {
        if part.len() < SHORTEST_RUN {
            let values = part.iter().flat_map(|(record, link)| {
                *params![record.seq, record.time, i64::from(record.payload), i64::from(record.requester), link]
            });
            sql.insert("records", 5, &values.collect::<Vec<_>>())?;
            continue;
        }
        let mut entries = Vec::with_capacity(part.len() * WIDTH);
        for (record, link) in part {
            entries.extend(record.packed());
            entries.extend(link.0);
        }
        sql.insert("record_runs", 2, params![part[0].0.seq, &entries[..]])?;
    }
    Ok(())
}

/// Everything stored in a block, oldest first, including damaged records.
pub fn read(sql: &mut Sql, block: i64) -> Result<Vec<StoredRecord>> {
    let (first, last) = records_of(block).into_inner();
    let statement = "SELECT seq, time, fact, visitor, link FROM records WHERE seq BETWEEN $1 AND $2";
    let mut all = sql.all(statement, params![first, last], |row| StoredRecord::of_row(&row))?;
    sql.each("SELECT seq, entries FROM record_runs WHERE seq BETWEEN $1 AND $2", params![first, last], |row| {
        let seq = row.int(0)?;
        match row.bytes(1).unwrap_or_default().as_chunks() {
            (entries, []) if (1..=last - seq + 1).contains(&(entries.len() as i64)) => {
                all.extend((seq..).zip(entries).map(StoredRecord::of_entry))
            }
            _ => all.push(StoredRecord { seq, record: None, link: None }),
        }
        Ok(())
    })?;
    all.sort_by_key(|stored| stored.seq);
    Ok(all)
}

/// The records of a block. Fails if one is damaged.
pub fn records(sql: &mut Sql, block: i64) -> Result<Vec<RecordRow>> {
    read(sql, block)?.iter().map(|stored| stored.record.with_context(|| damage_at(stored.seq))).collect()
}

/// The first record in the range, searching in the given order, that the predicate accepts.
pub fn find(
    sql: &mut Sql,
    among: RangeInclusive<i64>,
    order: Order,
    is_wanted: impl Fn(&RecordRow) -> bool,
) -> Result<Option<StoredRecord>> {
    let mut rest = holding(&among);
    let is_it = |stored: &StoredRecord| among.contains(&stored.seq) && stored.record.as_ref().is_some_and(&is_wanted);
    while let Some(block) = order.next(&mut rest) {
        if let Some(found) = order.next(&mut read(sql, block)?.into_iter().filter(is_it)) {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

/// The number of the first record in the last row.
pub fn highest(sql: &mut Sql) -> Result<i64> {
    TABLES.iter().try_fold(0, |most, table| Ok(sql.number(&format!("SELECT MAX(seq) FROM {table}"), &[])?.max(most)))
}

/// The table and number of a row that starts at or before `seq`.
pub fn first_row_through(sql: &mut Sql, seq: i64) -> Result<Option<(&'static str, i64)>> {
    let in_table = |table| {
        let statement = format!("SELECT seq FROM {table} WHERE seq <= $1 LIMIT 1");
        sql.first(&statement, params![seq], |row| Ok((table, row.int(0)?))).transpose()
    };
    TABLES.into_iter().find_map(in_table).transpose()
}

pub fn remove_through(sql: &mut Sql, seq: i64) -> Result<()> {
    let statement = "SELECT seq, entries FROM record_runs WHERE seq BETWEEN $1 AND $2 ORDER BY seq DESC LIMIT 1";
    let rest = sql.first(statement, params![*records_of(block_of(seq)).start(), seq], |row| {
        Ok(row.bytes(1)?.get((seq + 1 - row.int(0)?) as usize * WIDTH..).unwrap_or_default().to_vec())
    })?;
    for table in TABLES {
        sql.execute(&format!("DELETE FROM {table} WHERE seq <= $1"), params![seq])?;
    }
    let rest = rest.filter(|rest| !rest.is_empty());
    rest.map_or(Ok(()), |rest| sql.insert("record_runs", 2, params![seq + 1, &rest[..]]))
}

impl Order {
    pub fn next<T>(self, oldest_first: &mut impl DoubleEndedIterator<Item = T>) -> Option<T> {
        if self == Self::OldestFirst { oldest_first.next() } else { oldest_first.next_back() }
    }
}

impl RecordRow {
    /// The bytes of the packed form, which leaves out the record's number.
    pub const WIDTH: usize = 16;

    pub fn packed(&self) -> [u8; Self::WIDTH] {
        (u128::from(self.time.0 as u64) | u128::from(self.payload) << 64 | u128::from(self.requester) << 96)
            .to_le_bytes()
    }

    pub fn unpack(seq: i64, entry: &[u8; Self::WIDTH]) -> Self {
        let packed = u128::from_le_bytes(*entry);
        Self { seq, time: Time(packed as i64), payload: (packed >> 64) as u32, requester: (packed >> 96) as u32 }
    }
}

impl StoredRecord {
    fn of_row(row: &Row) -> Result<Self> {
        let seq = row.int(0)?;
        let id = |column| u32::try_from(row.int(column).ok()?).ok();
        let record = || Some(RecordRow { seq, time: row.time(1).ok()?, payload: id(2)?, requester: id(3)? });
        Ok(Self { seq, record: record(), link: row.digest(4).ok() })
    }

    fn of_entry((seq, entry): (i64, &[u8; WIDTH])) -> Self {
        let record = entry.first_chunk().map(|packed| RecordRow::unpack(seq, packed));
        Self { seq, record, link: entry.last_chunk().copied().map(Sha256) }
    }
}
