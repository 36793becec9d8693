//! What the webhook has been told, and which replica may tell it more. These are rows of the table `saved`.

use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::db::Sql;
use super::saved;
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;

const CURSOR: &str = "notify-cursor";
const LEASE: &str = "notify-lease";

/// How long a lease lasts unless its holder renews it.
pub const LEASE_TIME: Duration = Duration::from_secs(9);

#[derive(Serialize, Deserialize)]
struct Lease {
    holder: u64,
    renewed: Time,
}

/// The last record whose denials have been dealt with. `None` if there has never been a webhook.
pub fn cursor(sql: &mut Sql) -> Result<Option<i64>> {
    saved::get_json(sql, CURSOR)
}

pub fn advance_cursor(sql: &mut Sql, record: i64) -> Result<()> {
    let record = cursor(sql)?.map_or(record, |earlier| earlier.max(record));
    saved::set_json(sql, CURSOR, &record)
}

pub fn was_sent(sql: &mut Sql, item: Sha256) -> Result<bool> {
    Ok(saved::get(sql, &format!("notified:{item}"))?.is_some())
}

pub fn mark_sent(sql: &mut Sql, item: Sha256) -> Result<()> {
    saved::set(sql, &format!("notified:{item}"), b"")
}

/// Takes or renews the right to send. Returns `false` if another process holds it. Call it in a write transaction.
pub fn take_lease(sql: &mut Sql, holder: u64, now: Time) -> Result<bool> {
    let is_live = |lease: &Lease| lease.renewed.0.abs_diff(now.0) < LEASE_TIME.as_millis() as u64;
    if lease(sql)?.is_some_and(|lease| lease.holder != holder && is_live(&lease)) {
        return Ok(false);
    }
    saved::set_json(sql, LEASE, &Lease { holder, renewed: now }).map(|()| true)
}

pub fn release_lease(sql: &mut Sql, holder: u64) -> Result<()> {
    if lease(sql)?.is_some_and(|lease| lease.holder == holder) { saved::forget_all(sql, LEASE) } else { Ok(()) }
}

fn lease(sql: &mut Sql) -> Result<Option<Lease>> {
    saved::get_json(sql, LEASE)
}
