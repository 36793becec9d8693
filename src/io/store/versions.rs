//! The dates of the versions that metadata has listed. A module is the folder of an artifact.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::db::{Row, Sql, params};
use super::evidence_size;
use crate::pure::evidence::{Dates, LastModified, Listed};

/// What a row counts against `limits.evidence`, beside its names.
const ROW: usize = 64;

pub fn of_module(sql: &mut Sql, module: &str) -> Result<HashMap<String, Listed>> {
    let read = |row: Row| Ok((row.string(3)?, Listed { dates: dates(&row)?, was_asked: row.int(2)? == 1 }));
    let statement = "SELECT seen, modified, asked, version FROM versions WHERE module = $1";
    Ok(sql.all(statement, params![module], read)?.into_iter().collect())
}

/// Of the version in a folder.
pub fn get(sql: &mut Sql, folder: &str) -> Result<Option<Dates>> {
    let (module, version) = folder.rsplit_once('/').unwrap_or_default();
    let statement = "SELECT seen, modified FROM versions WHERE module = $1 AND version = $2";
    sql.first(statement, params![module, version], |row| dates(&row))
}

/// An earlier sight, or an earlier answer, stays.
pub fn add(sql: &mut Sql, module: &str, versions: &[(String, Listed)]) -> Result<()> {
    let mut size = 0;
    for (version, Listed { dates, was_asked }) in versions {
        let (modified, asked) = (dates.modified.reliable(), i64::from(*was_asked));
        let insert = "INSERT INTO versions VALUES ($1, $2, $3, $4, $5) ON CONFLICT (module, version) DO NOTHING";
        if sql.execute(insert, params![module, version, dates.seen, modified, asked])? > 0 {
            size += ROW + module.len() + version.len();
            continue;
        }
        let update = "UPDATE versions SET modified = $3, asked = $4 WHERE module = $1 AND version = $2 AND asked = 0";
        sql.execute(update, params![module, version, modified, asked])?;
    }
    evidence_size::add(sql, size.try_into()?)
}

/// Forgets the versions whose metadata is chosen.
pub fn purge(sql: &mut Sql, is_chosen: impl Fn(&str) -> bool) -> Result<()> {
    for module in sql.all("SELECT DISTINCT module FROM versions", &[], |row| row.string(0))? {
        if is_chosen(&format!("{module}/maven-metadata.xml")) {
            let size: usize = of_module(sql, &module)?.keys().map(|version| ROW + module.len() + version.len()).sum();
            sql.execute("DELETE FROM versions WHERE module = $1", params![&module])?;
            evidence_size::add(sql, -i64::try_from(size)?)?;
        }
    }
    Ok(())
}

/// Those of the versions that have a stored file, or one that was released.
pub fn with_files(sql: &mut Sql, module: &str, versions: &[String], is_released: bool) -> Result<HashSet<String>> {
    let folders: Vec<String> = versions.iter().map(|version| format!("{module}/{version}")).collect();
    let only = if is_released { "AND pinned IS NOT NULL" } else { "" };
    let statement = format!("SELECT DISTINCT folder FROM files WHERE folder IN ({{among}}) {only}");
    let mut found = HashSet::new();
    sql.each_among(&statement, &folders.iter().map(Into::into).collect::<Vec<_>>(), |row| {
        found.insert(row.text(0)?[module.len() + 1..].to_owned());
        Ok(())
    })?;
    Ok(found)
}

fn dates(row: &Row) -> Result<Dates> {
    let modified = LastModified { time: row.optional(1, Row::time)?, flaw: None };
    Ok(Dates { seen: row.time(0)?, modified, not_before: None })
}
