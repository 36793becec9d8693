//! Remembers when upstream lacked a file, or had other bytes, so that cooling-off for a later file starts no earlier.
//!
//! A row is deleted when a download at its path is stored, since the evidence then has the time.

use std::time::Duration;

use anyhow::Result;

use super::db::{Row, Sql, params};
use super::evidence_size;
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;
use crate::pure::evidence::Absence;

/// The bytes that one row counts as against `limits.evidence`.
const ROW: i64 = 256;
/// A 404 is kept for this long, or for `min_age` if that is longer.
const KEPT: Duration = Duration::from_secs(90 * 86_400);

pub fn get(sql: &mut Sql, path: &str) -> Result<Option<Absence>> {
    sql.first("SELECT time, sha256 FROM absences WHERE path = $1", params![path], |row| {
        Ok(Absence { time: row.time(0)?, former: row.optional(1, Row::digest)? })
    })
}

/// Notes that upstream answered 404, and forgets the 404s that can no longer prolong a wait.
pub fn note_missing(sql: &mut Sql, path: &str, now: Time, min_age: Duration) -> Result<()> {
    let statement = "DELETE FROM absences WHERE time < $1 AND sha256 IS NULL";
    let expired = sql.execute(statement, params![now - min_age.max(KEPT)])?;
    evidence_size::add(sql, -ROW * i64::try_from(expired)?)?;
    match sql.execute("UPDATE absences SET time = $2 WHERE path = $1", params![path, now])? {
        0 => insert(sql, path, now, None),
        _ => Ok(()),
    }
}

/// Notes which bytes were purged, so that others in their place do not inherit the age of their version.
pub fn note_purged(sql: &mut Sql, path: &str, sha256: &Sha256) -> Result<()> {
    remove(sql, path)?;
    insert(sql, path, Time::default(), Some(sha256))
}

pub fn remove(sql: &mut Sql, path: &str) -> Result<()> {
    let removed = sql.execute("DELETE FROM absences WHERE path = $1", params![path])?;
    evidence_size::add(sql, -ROW * i64::try_from(removed)?)
}

fn insert(sql: &mut Sql, path: &str, time: Time, sha256: Option<&Sha256>) -> Result<()> {
    sql.insert("absences", 3, params![path, time, sha256])?;
    evidence_size::add(sql, ROW)
}
