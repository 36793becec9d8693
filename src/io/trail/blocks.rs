//! The stored records, which are read a block at a time.

use std::ops::RangeInclusive;

use anyhow::Result;

use crate::io::store::db::{Sql, params};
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

pub fn block_of(seq: i64) -> i64 {
    (seq - 1).div_euclid(BLOCK)
}

pub fn records_of(block: i64) -> RangeInclusive<i64> {
    block * BLOCK + 1..=(block + 1) * BLOCK
}

/// The records of a block, from their own table.
pub fn hits(sql: &mut Sql, block: i64) -> Result<Vec<Hit>> {
    let (first, last) = records_of(block).into_inner();
    let statement = "SELECT seq, time, fact, visitor FROM records WHERE seq BETWEEN $1 AND $2 ORDER BY seq";
    sql.all(statement, params![first, last], |row| {
        Ok(Hit {
            seq: row.int(0)?,
            time: row.time(1)?,
            fact: row.int(2)?.try_into()?,
            visitor: row.int(3)?.try_into()?,
        })
    })
}
