//! The SQL behind eviction: the total size of the blobs, and a rank for each by how recently and how often it was used.

use std::time::Duration;

use anyhow::Result;

use super::db::{Sql, params};
use crate::io::runtime::clock;
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;

/// Each doubling of a blob's uses counts as if it had been used this much later.
const BONUS: Duration = Duration::from_secs(6 * 3600);

pub struct Totals {
    pub blobs: i64,
    pub bytes: i64,
    pub artifacts: i64,
    pub pinned: i64,
    pub documents: i64,
    pub evidence: u64,
}

pub fn add(sql: &mut Sql, sha256: &Sha256, size: u64) -> Result<()> {
    let statement = "INSERT INTO blobs VALUES ($1, $2, 0, $3) ON CONFLICT (sha256) DO NOTHING";
    sql.execute(statement, params![sha256, i64::try_from(size)?, clock::now()]).map(drop)
}

pub fn count_uses(sql: &mut Sql, sha256: &Sha256, more: u32, last_used: Time) -> Result<()> {
    let uses = sql.number("SELECT uses FROM blobs WHERE sha256 = $1", params![sha256])? + i64::from(more);
    let rank = last_used + BONUS * uses.max(1).ilog2();
    sql.execute("UPDATE blobs SET uses = $2, rank = $3 WHERE sha256 = $1", params![sha256, uses, rank]).map(drop)
}

pub fn remove(sql: &mut Sql, sha256: &Sha256) -> Result<()> {
    sql.execute("DELETE FROM blobs WHERE sha256 = $1", params![sha256]).map(drop)
}

pub fn is_listed(sql: &mut Sql, sha256: &Sha256) -> Result<bool> {
    Ok(sql.number("SELECT COUNT(*) FROM blobs WHERE sha256 = $1", params![sha256])? > 0)
}

pub fn all(sql: &mut Sql) -> Result<Vec<Sha256>> {
    sql.all("SELECT sha256 FROM blobs", &[], |row| row.digest(0))
}

pub fn total_bytes(sql: &mut Sql) -> Result<i64> {
    sql.number("SELECT CAST(SUM(size) AS BIGINT) FROM blobs", &[])
}

/// Resets the ranks that lie further in the future than any count of uses can explain. A wrong clock wrote them.
pub fn forget_future(sql: &mut Sql, now: Time) -> Result<()> {
    sql.execute("UPDATE blobs SET rank = $1 WHERE rank > $2", params![now, now + BONUS * i64::BITS]).map(drop)
}

/// The next blobs to evict, with their sizes.
pub fn least_used(sql: &mut Sql) -> Result<Vec<(Sha256, i64)>> {
    sql.all("SELECT sha256, size FROM blobs ORDER BY rank LIMIT 1000", &[], |row| Ok((row.digest(0)?, row.int(1)?)))
}

pub fn totals(sql: &mut Sql) -> Result<Totals> {
    Ok(Totals {
        blobs: sql.number("SELECT COUNT(*) FROM blobs", &[])?,
        bytes: total_bytes(sql)?,
        artifacts: sql.number("SELECT COUNT(*) FROM files", &[])?,
        pinned: sql.number("SELECT COUNT(pinned) FROM files", &[])?,
        documents: sql.number("SELECT COUNT(*) FROM documents", &[])?,
        evidence: super::evidence_size::total(sql)?,
    })
}
