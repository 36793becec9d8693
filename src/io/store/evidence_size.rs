//! Tracks the size of the rows about artifacts and metadata, for `limits.evidence`.
//!
//! These rows outlive their blobs, so `cache.max_size` does not bound them.

use anyhow::Result;

use super::db::{Sql, params};
use crate::io::settings::Size;

/// The bytes that a row counts as besides its evidence: its path, its digests and its index entries.
pub const ROW: i64 = 1024;

pub fn total(sql: &mut Sql) -> Result<u64> {
    Ok(sql.number("SELECT amount FROM totals WHERE name = 'evidence'", &[])?.try_into().unwrap_or(0))
}

/// How much of `limits.evidence` is left. The second half is reserved for the evidence that allows files.
#[derive(Clone, Copy, PartialEq)]
pub enum Room {
    ForAnything,
    ForAllowedFiles,
    None,
}

pub fn room(sql: &mut Sql, limit: Size) -> Result<Room> {
    Ok(match total(sql)? {
        total if total > limit.0 => Room::None,
        total if total > limit.0 / 2 => Room::ForAllowedFiles,
        _ => Room::ForAnything,
    })
}

pub fn add(sql: &mut Sql, bytes: i64) -> Result<()> {
    if bytes != 0 {
        sql.execute("UPDATE totals SET amount = amount + $1 WHERE name = 'evidence'", params![bytes])?;
    }
    Ok(())
}

/// Runs a change to the rows of one artifact's path, and counts the difference.
pub fn counting(sql: &mut Sql, path: &str, change: impl FnOnce(&mut Sql) -> Result<()>) -> Result<()> {
    const SIZE: &str = "SELECT CAST(SUM(octet_length(evidence) + COALESCE(octet_length(signature), 0)) AS BIGINT)
        + $2 * COUNT(*)
        FROM (SELECT evidence, signature FROM files WHERE path = $1
              UNION ALL SELECT evidence, signature FROM files_aside WHERE path = $1) AS held";
    let before = sql.number(SIZE, params![path, ROW])?;
    change(sql)?;
    let after = sql.number(SIZE, params![path, ROW])?;
    add(sql, after - before)
}
