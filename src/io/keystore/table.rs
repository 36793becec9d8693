//! The SQL for the `certificates` table and its index of keys. Every call is blocking, and none parses a packet.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::io::audit::{Event, EventKind, append_events};
use crate::io::store::db::{Row, Sql, params};
use crate::io::store::{changes, saved};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::base::text::printable;
use crate::pure::base::time::{SKEW, Time};
use crate::pure::pgp::{Certificate, read_keyring};

/// The prefix of the name under which an imported keyring's digest is saved.
pub const IMPORT_MARK: &str = "keyring:";
/// The limit on the total size of the certificates that concern one key.
const MAX_RELATED_BYTES: usize = 32 << 20;
const COLUMNS: &str =
    "SELECT name, packets, server, (SELECT COUNT(*) FROM imported_keys i WHERE i.name = c.name) FROM certificates c";

/// One row: a certificate, or the bare revocations of a key.
#[derive(Clone, PartialEq)]
pub struct Stored {
    pub name: String,
    pub packets: Vec<u8>,
    pub server: Option<String>,
    pub is_imported: bool,
}

pub struct Listed {
    /// The key that the row is for, or the row's raw name if that does not parse.
    pub name: Result<Fingerprint, String>,
    pub server: Option<String>,
    pub refreshed: Time,
}

#[derive(Debug, thiserror::Error)]
#[error("the stored key {0} is damaged; `sealgate keys import` replaces it, and `sealgate keys remove {0}` drops it")]
pub struct Damaged(String);

impl Stored {
    pub fn parse(&self) -> Result<Certificate, Damaged> {
        let keyring = read_keyring(&self.packets);
        let own = keyring.certificates.into_iter().find(|certificate| name_of(certificate) == self.name);
        own.filter(|_| keyring.skipped.is_empty()).ok_or_else(|| Damaged::new(&self.name))
    }
}

impl Damaged {
    pub fn new(row: &str) -> Self {
        Self(printable(row.trim_start_matches('!')).into_owned())
    }
}

pub fn name_of(certificate: &Certificate) -> String {
    format!("{}{}", if certificate.has_key() { "" } else { "!" }, certificate.name)
}

pub fn get(sql: &mut Sql, name: &str) -> Result<Option<Stored>> {
    sql.first(&format!("{COLUMNS} WHERE name = $1"), params![name], |row| stored(&row))
}

/// The rows filed under a key ID: those that hold such a key, and the revocations that servers gave for it.
pub fn under(sql: &mut Sql, key_id: &str) -> Result<Vec<Stored>> {
    let statement = format!("{COLUMNS} JOIN key_ids USING (name) WHERE key_id = $1 ORDER BY name");
    let mut size = 0;
    sql.all(&statement, params![key_id], |row| {
        size += row.bytes(1).map_or(0, <[u8]>::len);
        ensure!(size <= MAX_RELATED_BYTES, too_much(key_id));
        stored(&row)
    })
}

/// For each of those rows, its counterpart: the bare revocations of a certificate, or the certificate that they name.
pub fn counterparts(sql: &mut Sql, rows: &[Stored], key: &Fingerprint) -> Result<Vec<Stored>> {
    let mut found = Vec::new();
    let mut size = 0;
    for (row, name) in rows.iter().filter_map(|row| Some((row, parse_name(&row.name).ok()?))) {
        for other in if name.overlaps(key) { Vec::new() } else { under(sql, name.key_id())? } {
            let is_same_key = parse_name(&other.name).is_ok_and(|other| other.overlaps(&name));
            size += other.packets.len();
            ensure!(size <= MAX_RELATED_BYTES, too_much(key.key_id()));
            found.extend((is_same_key && other.name != row.name).then_some(other));
        }
    }
    Ok(found)
}

pub fn put(sql: &mut Sql, name: &str, packets: &[u8], server: Option<&str>, refreshed: Time, now: Time) -> Result<()> {
    let statement = "INSERT INTO certificates VALUES ($1, $2, $3, $4, $5) ON CONFLICT (name) DO UPDATE
                     SET server = COALESCE(certificates.server, $2), changed = $4, packets = $5";
    sql.execute(statement, params![name, server, refreshed, now, packets]).map(drop)
}

/// Files a row under a key's ID. Returns whether it was not filed there yet.
pub fn file_under(sql: &mut Sql, key: &Fingerprint, name: &str) -> Result<bool> {
    Ok(sql.execute("INSERT INTO key_ids VALUES ($1, $2) ON CONFLICT DO NOTHING", params![key.key_id(), name])? > 0)
}

/// The IDs of the keys whose state can depend on this key, and so must be invalidated with it.
pub fn dependants(sql: &mut Sql, key: &Fingerprint) -> Result<Vec<String>> {
    let statement = "SELECT b.key_id FROM key_ids a JOIN key_ids b ON a.name = b.name WHERE a.key_id = $1";
    sql.all(statement, params![key.key_id()], |row| row.string(0))
}

/// Marks a certificate as coming from a keyring. Returns whether it was not marked yet.
pub fn mark_imported(sql: &mut Sql, name: &str) -> Result<bool> {
    Ok(sql.execute("INSERT INTO imported_keys VALUES ($1) ON CONFLICT DO NOTHING", params![name])? > 0)
}

pub fn mark_searched(sql: &mut Sql, key: &Fingerprint) -> Result<()> {
    sql.execute("INSERT INTO searched_keys VALUES ($1) ON CONFLICT DO NOTHING", params![key.key_id()])?;
    changes::announce(sql, [key.key_id()])
}

pub fn was_searched(sql: &mut Sql, key: &Fingerprint) -> Result<bool> {
    Ok(sql.number("SELECT COUNT(*) FROM searched_keys WHERE key_id = $1", params![key.key_id()])? > 0)
}

/// The size of the certificates that count against `limits.keys`.
pub fn fetched_bytes(sql: &mut Sql) -> Result<u64> {
    let sum = |size: &str, table: &str| {
        format!("SELECT CAST(SUM({size}) AS BIGINT) FROM {table} WHERE name NOT IN (SELECT name FROM imported_keys)")
    };
    let packets = sql.number(&sum("256 + octet_length(packets)", "certificates"), &[])?;
    Ok((packets + sql.number(&sum("256", "key_ids"), &[])?).unsigned_abs())
}

pub fn list(sql: &mut Sql) -> Result<Vec<Listed>> {
    let mut all = sql.all("SELECT name, server, refreshed FROM certificates", &[], |row| {
        let server = row.string(1).ok();
        let refreshed = row.time(2).unwrap_or_default();
        Ok(Listed { name: parse_name(row.text(0).unwrap_or_default()), server, refreshed })
    })?;
    // A key and its bare revocations are one entry, even if those name it only by its ID.
    all.sort_by_cached_key(|it| it.name.clone().map(|name| (name.key_id().to_owned(), !name.is_whole(), name)));
    all.dedup_by(|later, earlier| matches!((&later.name, &earlier.name), (Ok(a), Ok(b)) if a.overlaps(b)));
    Ok(all)
}

/// Removes the rows of a primary key, named by its fingerprint or as a damaged row is. Returns their names.
pub fn remove(sql: &mut Sql, typed: &str) -> Result<BTreeSet<String>> {
    let key = typed.parse::<Fingerprint>().ok();
    let mut names = sql.all("SELECT name FROM certificates", &[], |row| Ok(row.string(0).unwrap_or_default()))?;
    names.retain(|name| match (parse_name(name), &key) {
        (Ok(name), Some(key)) => name.overlaps(key),
        _ => printable(name.trim_start_matches('!')) == typed,
    });
    for name in &names {
        let unsearch = "DELETE FROM searched_keys WHERE key_id IN (SELECT key_id FROM key_ids WHERE name = $1)";
        sql.execute(unsearch, params![name])?;
        for table in ["certificates", "key_ids", "imported_keys"] {
            sql.execute(&format!("DELETE FROM {table} WHERE name = $1"), params![name])?;
        }
    }
    let removed: BTreeSet<String> = names.iter().map(|name| name.trim_start_matches('!').to_owned()).collect();
    if !removed.is_empty() {
        // Forget which keyrings were imported, so that one named in the settings is imported again.
        saved::forget_all(sql, IMPORT_MARK)?;
        let event = |name: &String| Event {
            fingerprint: name.parse().ok(),
            ..Event::new(EventKind::KeyChange, format!("removed key {name}"))
        };
        append_events(sql, &removed.iter().map(event).collect::<Vec<_>>())?;
        changes::announce(sql, [changes::EVERYTHING])?;
    }
    Ok(removed)
}

/// The row that was refreshed longest ago, if that is more than `interval` ago. A refresh dated in the future is due
/// too.
pub fn next_due(sql: &mut Sql, interval: Duration, now: Time) -> Result<Option<String>> {
    let statement = "SELECT name FROM certificates WHERE refreshed < $1 OR refreshed > $2 ORDER BY refreshed LIMIT 1";
    sql.first(statement, params![now - interval, now + SKEW], |row| row.string(0))
}

pub fn mark_refreshed(sql: &mut Sql, name: &str, time: Time) -> Result<()> {
    let statement = "UPDATE certificates SET refreshed = $1 WHERE name IN ($2, $3, $4)";
    let key = name.trim_start_matches('!');
    sql.execute(statement, params![time, name, key, &format!("!{key}")]).map(drop)
}

pub fn parse_name(name: &str) -> Result<Fingerprint, String> {
    name.trim_start_matches('!').parse().map_err(|_| name.to_owned())
}

/// A damaged column reads as empty, so that [`Stored::parse`] can name the row.
fn stored(row: &Row) -> Result<Stored> {
    let packets = row.bytes(1).unwrap_or_default().to_vec();
    Ok(Stored { name: row.string(0)?, packets, server: row.string(2).ok(), is_imported: row.int(3)? > 0 })
}

fn too_much(key_id: &str) -> Outage {
    Outage::refused(format!(
        "over 32 MiB of stored certificates mention the key 0x{key_id}; see `sealgate keys remove`"
    ))
}
