//! The SQL for the last good copy of each advisory feed.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;

use super::db::{Sql, Value, params};
use crate::pure::advisories::{Advisory, Known};
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;

/// One advisory, as it is stored.
pub struct Entry {
    digest: Sha256,
    names: String,
    body: String,
}

impl Entry {
    pub fn of(advisory: &Advisory) -> Result<Self> {
        let body = serde_json::to_string(advisory)?;
        let names = Vec::from_iter(advisory.names().map(|name| name.to_ascii_lowercase())).join(" ");
        Ok(Self { digest: Sha256::of(body.as_bytes()), names: format!(" {names} "), body })
    }
}

/// The count of changes, in any feed.
pub fn version(sql: &mut Sql) -> Result<i64> {
    sql.number("SELECT amount FROM totals WHERE name = 'advisories'", &[])
}

pub fn of_feed(sql: &mut Sql, feed: &str) -> Result<Vec<Known>> {
    sql.all("SELECT body, learned, digest FROM advisories WHERE feed = $1 AND body <> ''", params![feed], |row| {
        Ok(Known { advisory: row.json(0)?, learned: row.time(1)?, digest: row.digest(2)? })
    })
}

/// The advisories of any feed that have this ID or alias.
pub fn named(sql: &mut Sql, name: &str) -> Result<Vec<Advisory>> {
    let pattern = format!("% {} %", name.to_ascii_lowercase());
    let mut found: Vec<Advisory> =
        sql.all("SELECT body FROM advisories WHERE names LIKE $1", params![&pattern], |row| row.json(0))?;
    found.retain(|advisory| advisory.is_named(name));
    Ok(found)
}

/// Makes these the feed's advisories, by ID, and writes only what differs. One for which `is_kept` holds is not
/// removed.
pub fn replace(
    sql: &mut Sql,
    feed: &str,
    mut entries: BTreeMap<String, Entry>,
    is_kept: impl Fn(&str) -> bool,
    now: Time,
) -> Result<()> {
    let mut learned = HashMap::<String, Time>::new();
    let mut changed = Vec::new();
    let mut removed = Vec::new();
    sql.each("SELECT feed, id, learned, digest FROM advisories", &[], |row| {
        let id = row.text(1)?;
        let first = learned.entry(id.to_owned()).or_insert(now);
        *first = row.time(2)?.min(*first);
        if row.text(0)? == feed {
            match entries.get(id) {
                Some(entry) if entry.digest == row.digest(3)? => drop(entries.remove(id)),
                Some(_) => changed.push(id.to_owned()),
                None if is_kept(id) || row.digest(3)? == Sha256::default() => {}
                None => removed.push(id.to_owned()),
            }
        }
        Ok(())
    })?;
    if entries.is_empty() && removed.is_empty() {
        return Ok(());
    }
    for id in &removed {
        let statement = "UPDATE advisories SET digest = $3, names = '', body = '' WHERE feed = $1 AND id = $2";
        sql.execute(statement, params![feed, id, &Sha256::default()])?;
    }
    for id in &changed {
        sql.execute("DELETE FROM advisories WHERE feed = $1 AND id = $2", params![feed, id])?;
    }
    let mut values = Vec::<Value>::new();
    for (id, Entry { digest, names, body }) in &entries {
        values.extend_from_slice(params![feed, id, learned.get(id).copied().unwrap_or(now), digest, names, body]);
    }
    sql.insert("advisories", 6, &values)?;
    sql.execute("UPDATE totals SET amount = amount + 1 WHERE name = 'advisories'", &[]).map(drop)
}
