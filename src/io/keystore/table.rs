//! Key material in the database. It only ever grows. Every call blocks.

use std::collections::BTreeSet;

use anyhow::{Context, Result};

use crate::io::store::changes;
use crate::io::store::db::{Row, Sql, params};
use crate::io::trail::{Event, EventKind, append_events};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::pgp::{Known, Material, armor_keys, read_keyring};

pub enum Origin {
    Server(String),
    File(String),
    /// A `KEYS` file beside an artifact. It may be as old as the release, so its keys are refreshed at once.
    Upstream(String),
}

#[derive(Default)]
pub struct Merged {
    pub added: usize,
    pub updated: usize,
    pub unchanged: usize,
    /// Whether there was more than bare revocations.
    pub has_key: bool,
    /// What must be forgotten.
    pub subjects: BTreeSet<String>,
}

pub struct Listed {
    pub name: Fingerprint,
    pub server: Option<String>,
    pub refreshed: Time,
}

pub fn merge(sql: &mut Sql, materials: Vec<Material>, origin: &Origin) -> Result<Merged> {
    let now = Time::now();
    let (source, server, refreshed) = match origin {
        Origin::Server(server) => (server, Some(server), now),
        Origin::File(file) => (file, None, now),
        Origin::Upstream(url) => (url, None, Time(0)),
    };
    let (mut merged, mut events) = (Merged::default(), Vec::new());
    for material in materials {
        merged.has_key |= material.has_key();
        let name = format!("{}{}", if material.has_key() { "" } else { "!" }, material.name);
        let stored =
            sql.first("SELECT packets FROM certificates WHERE name = $1", params![&name], |row| parse(&row))?;
        let (is_new, revocations_before) = (stored.is_none(), stored.as_ref().map_or(0, Material::revocation_count));
        let mut whole = stored.unwrap_or_else(|| material.clone());
        if !is_new && !whole.merge(material) {
            merged.unchanged += 1;
            continue;
        }
        *if is_new { &mut merged.added } else { &mut merged.updated } += 1;
        sql.execute(
            "INSERT INTO certificates VALUES ($1, $2, $3, $4, $5) ON CONFLICT (name) DO UPDATE
             SET server = COALESCE(certificates.server, $2), changed = $4, packets = $5",
            params![&name, server, refreshed, now, &whole.to_bytes()?[..]],
        )?;
        for key in whole.fingerprints() {
            sql.execute("INSERT INTO key_ids VALUES ($1, $2) ON CONFLICT DO NOTHING", params![key.key_id(), &name])?;
            // A bare revocation also bears on subkeys that it does not name.
            merged.subjects.insert(if whole.has_key() { key.key_id() } else { changes::EVERYTHING }.to_owned());
        }
        let with = if whole.revocation_count() > revocations_before { ", with a revocation" } else { "" };
        let detail = format!("{} key {} from {source}{with}", if is_new { "added" } else { "updated" }, whole.name);
        events.push(Event { fingerprint: Some(whole.name), ..Event::new(EventKind::KeyChange, detail) });
    }
    if !events.is_empty() {
        changes::announce(sql, merged.subjects.iter().map(String::as_str))?;
        append_events(sql, &events)?;
    }
    Ok(merged)
}

pub fn known(sql: &mut Sql, issuer: &Fingerprint) -> Result<Known> {
    Ok(Known::new(issuer, &related(sql, issuer)?))
}

/// One armoured block for each certificate that is `key` or holds it as a subkey, revocations included.
pub fn export(sql: &mut Sql, key: &Fingerprint) -> Result<Vec<(Fingerprint, Vec<u8>)>> {
    let mut certificates = Vec::<Material>::new();
    for (material, _) in related(sql, key)? {
        match certificates.iter_mut().find(|known| !material.has_key() && known.name.overlaps(&material.name)) {
            Some(known) => drop(known.merge(material)),
            None => certificates.push(material),
        }
    }
    let wanted = certificates.into_iter().filter(|material| material.mentions(key));
    wanted.map(|material| Ok((material.name.clone(), armor_keys(&material.to_bytes()?)?))).collect()
}

pub fn list(sql: &mut Sql) -> Result<Vec<Listed>> {
    let mut all = sql.all("SELECT name, server, refreshed FROM certificates", &[], |row| {
        Ok(Listed { name: name_in(&row)?, server: row.optional(1, Row::string)?, refreshed: row.time(2)? })
    })?;
    // A key and its bare revocations are one entry, even if those name it only by its ID.
    all.sort_by(|a, b| {
        (a.name.key_id(), !a.name.is_whole(), &a.name).cmp(&(b.name.key_id(), !b.name.is_whole(), &b.name))
    });
    all.dedup_by(|later, earlier| later.name.overlaps(&earlier.name));
    Ok(all)
}

pub fn next_due(sql: &mut Sql, before: Time) -> Result<Option<Fingerprint>> {
    let statement = "SELECT name FROM certificates WHERE refreshed < $1 ORDER BY refreshed LIMIT 1";
    sql.first(statement, params![before], |row| name_in(&row))
}

pub fn mark_refreshed(sql: &mut Sql, key: &Fingerprint, time: Time) -> Result<()> {
    let statement = "UPDATE certificates SET refreshed = $1 WHERE name IN ($2, $3)";
    sql.execute(statement, params![time, &key.to_string(), &format!("!{key}")]).map(drop)
}

/// The certificates with this key ID, then the bare revocations of it and of their primary keys.
fn related(sql: &mut Sql, key: &Fingerprint) -> Result<Vec<(Material, Option<String>)>> {
    let mut with_id = |key_id: &str| {
        let statement =
            "SELECT packets, server FROM key_ids JOIN certificates USING (name) WHERE key_id = $1 ORDER BY changed";
        sql.all(statement, params![key_id], |row| Ok((parse(&row)?, row.optional(1, Row::string)?)))
    };
    let mut found = with_id(key.key_id())?;
    let primaries: BTreeSet<String> = found.iter().map(|(material, _)| material.name.key_id().to_owned()).collect();
    for primary in primaries.iter().filter(|primary| *primary != key.key_id()) {
        found.extend(with_id(primary)?.into_iter().filter(|(material, _)| !material.has_key()));
    }
    found.sort_by_key(|(material, _)| !material.has_key());
    Ok(found)
}

fn name_in(row: &Row) -> Result<Fingerprint> {
    row.text(0)?.trim_start_matches('!').parse().map_err(anyhow::Error::msg)
}

fn parse(row: &Row) -> Result<Material> {
    let whole = read_keyring(row.bytes(0)?).materials.into_iter().reduce(|mut whole, part| {
        whole.merge(part);
        whole
    });
    whole.context("a stored key is damaged")
}
