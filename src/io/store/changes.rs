//! Cache invalidation between processes. A command or a replica announces a change in a table, which every server
//! polls.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use anyhow::Result;

use super::db::{Sql, params};
use crate::io::runtime::clock::{self, Clock};
use crate::io::runtime::generations::Generations;

const KEPT: Duration = Duration::from_secs(3600);

/// The subject that invalidates every key and every file.
pub const EVERYTHING: &str = "*";

/// Reads the announcements, and bumps the generation counters that they name.
pub struct Changes {
    pub generations: Arc<Generations>,
    seen: AtomicI64,
}

impl Changes {
    pub(super) fn new(sql: &mut Sql, clock: Clock) -> Result<Self> {
        Ok(Self { generations: Arc::new(Generations::new(clock)), seen: latest(sql)?.into() })
    }

    /// Applies new announcements. When it returns, all that were committed before the call have taken effect.
    pub fn poll_invalidations(&self, sql: &mut Sql) -> Result<()> {
        let seen = self.seen.load(Ordering::Acquire);
        let (subjects, last) = since(sql, seen)?;
        subjects.iter().for_each(|subject| self.generations.changed(subject));
        let _ = self.seen.compare_exchange(seen, last, Ordering::AcqRel, Ordering::Relaxed);
        Ok(())
    }
}

pub fn latest(sql: &mut Sql) -> Result<i64> {
    sql.number("SELECT MAX(id) FROM changes", &[])
}

/// Announces that these subjects have changed. A subject is a key ID, or [`EVERYTHING`].
pub fn announce<'a>(sql: &mut Sql, subjects: impl IntoIterator<Item = &'a str>) -> Result<()> {
    let now = clock::now();
    let last = latest(sql)?;
    sql.execute(
        "DELETE FROM changes WHERE id < $1 AND (time < $2 OR time > $3)",
        params![last, now - KEPT, now + KEPT],
    )?;
    let rows = (last + 1..).zip(subjects).flat_map(|(id, subject)| *params![id, now, subject]);
    sql.insert("changes", 3, &rows.collect::<Vec<_>>())
}

/// The subjects announced after `seen`, and the ID to pass next time.
pub fn since(sql: &mut Sql, seen: i64) -> Result<(Vec<String>, i64)> {
    let last = latest(sql)?;
    if last == seen {
        return Ok((Vec::new(), last));
    }
    let subjects =
        sql.all("SELECT subject FROM changes WHERE id > $1 AND id <= $2", params![seen, last], |row| row.string(0))?;
    // A gap in the IDs means that announcements were missed or the database was restored, so everything is invalidated.
    Ok((if subjects.len() as i64 == last - seen { subjects } else { vec![EVERYTHING.into()] }, last))
}
