//! The stored records, which are read a block at a time.

use std::ops::{Range, RangeInclusive};

use anyhow::{Context, Result};

use crate::io::store::db::{Row, Sql, params};
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;

pub const BLOCK: i64 = 4096;

/// A record without its link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit {
    pub seq: i64,
    pub time: Time,
    pub fact: u32,
    pub visitor: u32,
}

/// What stands under a record's number. A part that is damaged is `None`.
pub struct Stored {
    pub seq: i64,
    pub hit: Option<Hit>,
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

/// The blocks that these records are in.
pub fn holding(records: &RangeInclusive<i64>) -> Range<i64> {
    if records.is_empty() { 0..0 } else { block_of(*records.start())..block_of(*records.end()) + 1 }
}

pub fn damage_at(seq: i64) -> String {
    format!("record {seq} is damaged; run `sealgate audit verify`")
}

/// Their numbers must follow one another.
pub fn insert(sql: &mut Sql, records: &[(Hit, Sha256)]) -> Result<()> {
    let values = records
        .iter()
        .flat_map(|(hit, link)| *params![hit.seq, hit.time, i64::from(hit.fact), i64::from(hit.visitor), link]);
    sql.insert("records", 5, &values.collect::<Vec<_>>())
}

/// All that a block holds, in order.
pub fn read(sql: &mut Sql, block: i64) -> Result<Vec<Stored>> {
    let (first, last) = records_of(block).into_inner();
    let statement = "SELECT seq, time, fact, visitor, link FROM records WHERE seq BETWEEN $1 AND $2 ORDER BY seq";
    sql.all(statement, params![first, last], |row| Stored::of_row(&row))
}

/// The records of a block, none of which may be damaged.
pub fn hits(sql: &mut Sql, block: i64) -> Result<Vec<Hit>> {
    read(sql, block)?.iter().map(|stored| stored.hit.with_context(|| damage_at(stored.seq))).collect()
}

/// The first of these records, in this order, that is wanted.
pub fn find(
    sql: &mut Sql,
    among: RangeInclusive<i64>,
    order: Order,
    is_wanted: impl Fn(&Hit) -> bool,
) -> Result<Option<Stored>> {
    let mut rest = holding(&among);
    let is_it = |stored: &Stored| among.contains(&stored.seq) && stored.hit.as_ref().is_some_and(&is_wanted);
    while let Some(block) = order.next(&mut rest) {
        if let Some(found) = order.next(&mut read(sql, block)?.into_iter().filter(is_it)) {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

/// The number of the last row.
pub fn highest(sql: &mut Sql) -> Result<i64> {
    sql.number("SELECT MAX(seq) FROM records", &[])
}

/// The table and number of a row that starts at or before `seq`.
pub fn any_through(sql: &mut Sql, seq: i64) -> Result<Option<(&'static str, i64)>> {
    sql.first("SELECT seq FROM records WHERE seq <= $1 LIMIT 1", params![seq], |row| Ok(("records", row.int(0)?)))
}

pub fn remove_through(sql: &mut Sql, seq: i64) -> Result<()> {
    sql.execute("DELETE FROM records WHERE seq <= $1", params![seq]).map(drop)
}

impl Order {
    pub fn next<T>(self, oldest_first: &mut impl DoubleEndedIterator<Item = T>) -> Option<T> {
        if self == Self::OldestFirst { oldest_first.next() } else { oldest_first.next_back() }
    }
}

impl Hit {
    /// Of its packed form, which leaves out the number.
    pub const WIDTH: usize = 16;

    pub fn packed(&self) -> [u8; Self::WIDTH] {
        (u128::from(self.time.0 as u64) | u128::from(self.fact) << 64 | u128::from(self.visitor) << 96).to_le_bytes()
    }

    pub fn unpack(seq: i64, entry: &[u8; Self::WIDTH]) -> Self {
        let packed = u128::from_le_bytes(*entry);
        Self { seq, time: Time(packed as i64), fact: (packed >> 64) as u32, visitor: (packed >> 96) as u32 }
    }
}

impl Stored {
    fn of_row(row: &Row) -> Result<Self> {
        let (seq, id) = (row.int(0)?, |column| u32::try_from(row.int(column).ok()?).ok());
        let hit = || Some(Hit { seq, time: row.time(1).ok()?, fact: id(2)?, visitor: id(3)? });
        Ok(Self { seq, hit: hit(), link: row.digest(4).ok() })
    }
}
