//! The SQL for the dates of the versions that metadata lists, which cooling-off uses to hide versions that are too new.
//!
//! A module is the folder of one `groupId:artifactId`.

use std::collections::HashMap;

use anyhow::Result;

use super::db::{Row, Sql, params};
use super::evidence_size;
use crate::pure::base::time::Time;
use crate::pure::evidence::{Dates, LastModified, Listed, Probe};
use crate::pure::maven::MetadataKind;

/// The bytes that one row counts as against `limits.evidence`, besides its names.
const ROW: usize = 64;
/// The values of the column `asked`.
const PROBES: [Probe; 3] = [Probe::NotAsked, Probe::Found, Probe::NoPom];

/// One upstream's metadata for a module, or its listing of that folder.
#[derive(Clone)]
pub struct Source {
    module: String,
    name: String,
}

/// What is stored for a source's module.
pub struct StoredVersions {
    pub versions: HashMap<String, Listed>,
    /// The versions that this source was the first to list.
    pub own: Vec<String>,
    /// When the source was last read.
    pub listed_at: Option<Time>,
}

/// The rows to write after a source has been read again.
pub struct Changes {
    pub listed_at: Time,
    pub new: Vec<(String, Listed)>,
    /// Versions that were stored already, and whose date upstream has now been asked for.
    pub dated: Vec<(String, Listed)>,
    pub withdrawn: Vec<String>,
}

impl Source {
    pub fn new(module: &str, upstream: &str, kind: MetadataKind) -> Self {
        let kind = if kind == MetadataKind::Listing { "listing" } else { "metadata" };
        Self { module: module.to_owned(), name: format!("{kind} {upstream}") }
    }

    pub fn read(&self, sql: &mut Sql) -> Result<StoredVersions> {
        let mut known = StoredVersions { versions: HashMap::new(), own: Vec::new(), listed_at: self.listed_at(sql)? };
        let statement = "SELECT seen, modified, absent, asked, version, source FROM versions WHERE module = $1";
        sql.each(statement, params![&self.module], |row| {
            let probe = PROBES.get(usize::try_from(row.int(3)?)?).copied().unwrap_or(Probe::NotAsked);
            known.versions.insert(row.string(4)?, Listed { dates: dates(&row)?, probe });
            if row.optional(5, Row::text)? == Some(&self.name) {
                known.own.push(row.string(4)?);
            }
            Ok(())
        })?;
        Ok(known)
    }

    pub fn listed_at(&self, sql: &mut Sql) -> Result<Option<Time>> {
        let statement = "SELECT time FROM listings WHERE module = $1 AND source = $2";
        sql.first(statement, params![&self.module, &self.name], |row| row.time(0))
    }

    /// Writes the changes. A version keeps the time at which it was first seen, and the first date that upstream gave
    /// for it.
    pub fn write(&self, sql: &mut Sql, changes: &Changes) -> Result<()> {
        let module = &self.module;
        let stored = self.read(sql)?;
        let asked = |listed: &Listed| (0..).zip(PROBES).find(|(_, it)| *it == listed.probe).map_or(0_i64, |it| it.0);
        let mut rows = Vec::new();
        let mut size = 0;
        for (version, listed @ Listed { dates, .. }) in changes.new.iter().chain(&changes.dated) {
            let modified = dates.modified.reliable();
            if stored.versions.contains_key(version) {
                let update =
                    "UPDATE versions SET modified = $3, asked = $4 WHERE module = $1 AND version = $2 AND asked = 0";
                sql.execute(update, params![module, version, modified, asked(listed)])?;
            } else {
                rows.extend(*params![
                    module,
                    version,
                    dates.seen,
                    modified,
                    asked(listed),
                    &self.name,
                    dates.not_before
                ]);
                size += row_size(module, version);
            }
        }
        sql.insert("versions", 7, &rows)?;
        // Another replica may have read a newer copy meanwhile.
        if stored.listed_at < Some(changes.listed_at) {
            for version in &changes.withdrawn {
                let statement = "DELETE FROM versions WHERE module = $1 AND version = $2";
                size -= row_size(module, version) * i64::try_from(sql.execute(statement, params![module, version])?)?;
            }
            let statement =
                "INSERT INTO listings VALUES ($1, $2, $3) ON CONFLICT (module, source) DO UPDATE SET time = $3";
            sql.execute(statement, params![module, &self.name, changes.listed_at])?;
        }
        evidence_size::add(sql, size)
    }
}

/// The dates of the version in a folder.
pub fn get(sql: &mut Sql, folder: &str) -> Result<Option<Dates>> {
    let (module, version) = folder.rsplit_once('/').unwrap_or_default();
    let statement = "SELECT seen, modified, absent FROM versions WHERE module = $1 AND version = $2";
    sql.first(statement, params![module, version], |row| dates(&row))
}

/// When an upstream's metadata last lacked the version in a folder, if no source has listed it.
pub fn unlisted_at(sql: &mut Sql, folder: &str, upstream: &str) -> Result<Option<Time>> {
    let module = folder.rsplit_once('/').unwrap_or_default().0;
    match Source::new(module, upstream, MetadataKind::Metadata).listed_at(sql)? {
        Some(time) if get(sql, folder)?.is_none() => Ok(Some(time)),
        _ => Ok(None),
    }
}

/// The modules whose metadata path `is_chosen` accepts.
pub fn modules(sql: &mut Sql, is_chosen: &dyn Fn(&str) -> bool) -> Result<Vec<String>> {
    let mut modules =
        sql.all("SELECT module FROM versions UNION SELECT module FROM listings", &[], |row| row.string(0))?;
    modules.retain(|module| is_chosen(&format!("{module}/maven-metadata.xml")));
    Ok(modules)
}

pub fn remove(sql: &mut Sql, module: &str) -> Result<()> {
    let statement = "SELECT version FROM versions WHERE module = $1";
    let sizes = sql.all(statement, params![module], |row| Ok(row_size(module, row.text(0)?)))?;
    sql.execute("DELETE FROM versions WHERE module = $1", params![module])?;
    sql.execute("DELETE FROM listings WHERE module = $1", params![module])?;
    evidence_size::add(sql, -sizes.iter().sum::<i64>())
}

fn row_size(module: &str, version: &str) -> i64 {
    i64::try_from(ROW + module.len() + version.len()).unwrap_or(i64::MAX)
}

fn dates(row: &Row) -> Result<Dates> {
    let modified = LastModified { time: row.optional(1, Row::time)?, flaw: None };
    Ok(Dates { seen: row.time(0)?, modified, not_before: row.optional(2, Row::time)? })
}
