//! An index of each client's denials of the last day, so that looking them up costs the same on any trail.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, Result};

use super::blocks::RecordRow;
use super::{RecordPayload, Requester};
use crate::io::runtime::clock;
use crate::io::store::db::{Sql, params};
use crate::pure::base::time::Time;
use crate::pure::policy::Verdict;

const KEPT_FOR: Duration = Duration::from_secs(86_400);

/// A client's last denial of one path.
pub struct Denial {
    pub record: i64,
    pub time: Time,
    pub verdict: Verdict,
}

/// `paths` has the path of each payload that is a denial.
pub(super) fn note(sql: &mut Sql, records: &[RecordRow], paths: &HashMap<u32, &str>) -> Result<()> {
    let cutoff = clock::now() - KEPT_FOR;
    let denials = records.iter().filter(|record| record.time >= cutoff);
    let last: HashMap<_, _> =
        denials.filter_map(|record| Some(((record.requester, *paths.get(&record.payload)?), record))).collect();
    if last.is_empty() {
        return Ok(());
    }
    sql.execute("DELETE FROM client_denials WHERE time < $1", params![cutoff])?;
    for ((requester, path), record) in last {
        let statement = "SELECT body FROM visitors WHERE id = $1";
        // A damaged record must not stop an upgrade. `audit verify` reports it.
        let requester = sql.first(statement, params![i64::from(requester)], |row| Ok(row.json(0).ok()))?;
        let Some(requester) = requester.flatten() else { continue };
        sql.execute(
            "INSERT INTO client_denials VALUES ($1, $2, $3, $4, $5) ON CONFLICT (client, path) DO UPDATE
             SET time = $3, record = $4, payload = $5 WHERE client_denials.record < $4",
            params![&client_of(&requester), path, record.time, record.seq, i64::from(record.payload)],
        )?;
    }
    Ok(())
}

pub(super) fn prune_through(sql: &mut Sql, record: i64) -> Result<()> {
    sql.execute("DELETE FROM client_denials WHERE record <= $1", params![record]).map(drop)
}

/// The newest denials of a requester's user, or of its address if it has none.
pub fn newest(sql: &mut Sql, requester: &Requester, limit: usize) -> Result<Vec<Denial>> {
    let statement = "SELECT record, time, body FROM client_denials JOIN fact_bodies ON id = payload
        WHERE client = $1 AND time >= $2 ORDER BY record DESC LIMIT $3";
    sql.all(statement, params![&client_of(requester), clock::now() - KEPT_FOR, i64::try_from(limit)?], |row| {
        let payload = RecordPayload::parse(row.text(2)?)?;
        let verdict = payload.verdict().context("a denial's record is no verdict")?.clone();
        Ok(Denial { record: row.int(0)?, time: row.time(1)?, verdict })
    })
}

/// A user may be named like an address, so the kind comes first.
fn client_of(requester: &Requester) -> String {
    match &requester.user {
        Some(user) => format!("user {user}"),
        None => format!("address {}", requester.name()),
    }
}
