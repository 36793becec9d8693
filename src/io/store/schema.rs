//! The tables, and the steps that bring an older database up to date.

use anyhow::{Result, ensure};

use super::db::{Database, Durability, Sql, params};

/// Step `n` takes a database from version `n` to `n + 1`. A released step never changes: add another.
const MIGRATIONS: [&str; 6] = [
    include_str!("schema/1.sql"),
    include_str!("schema/2.sql"),
    include_str!("schema/3.sql"),
    include_str!("schema/4.sql"),
    include_str!("schema/5.sql"),
    include_str!("schema/6.sql"),
];

/// Every table with data, and its count of columns.
pub const TABLES: &[(&str, usize)] = &[
    ("files", 8),
    ("files_aside", 4),
    ("blobs", 4),
    ("documents", 4),
    ("versions", 7),
    ("listings", 3),
    ("absences", 3),
    ("signed_releases", 4),
    ("certificates", 5),
    ("key_ids", 2),
    ("imported_keys", 1),
    ("searched_keys", 1),
    ("saved", 2),
    ("totals", 2),
    ("trail", 7),
    ("records", 5),
    ("record_runs", 2),
    ("facts", 10),
    ("fact_bodies", 2),
    ("visitors", 3),
    ("record_index", 4),
    ("payloads_by_file", 3),
    ("requested_files", 16),
    ("last_verdicts", 2),
    ("group_signers", 5),
    ("seen_signatures", 4),
    ("client_denials", 5),
    ("stored_lines", 5),
    ("advisories", 6),
];

pub fn migrate(database: &Database) -> Result<()> {
    // A database that is up to date needs no write lock and no free disk space.
    if database.read(version).is_ok_and(|found| found == MIGRATIONS.len()) {
        return Ok(());
    }
    database.write(Durability::Synced, |sql| {
        sql.script("CREATE TABLE IF NOT EXISTS schema_version (version BIGINT NOT NULL)")?;
        let found = supported_version(sql)?;
        for (index, step) in MIGRATIONS.iter().enumerate().skip(found) {
            sql.script(step)?;
            sql.execute("INSERT INTO schema_version VALUES ($1)", params![index as i64 + 1])?;
        }
        Ok(())
    })
}

/// Whether the database answers, and has no schema.
pub fn is_missing(sql: &mut Sql) -> Result<bool> {
    sql.number("SELECT CAST(1 AS BIGINT)", &[])?;
    Ok(version(sql).map_or(true, |found| found == 0))
}

/// The schema's version. Fails if a later sealgate has written it.
pub fn supported_version(sql: &mut Sql) -> Result<usize> {
    let found = version(sql)?;
    let known = MIGRATIONS.len();
    ensure!(found <= known, "the data has schema version {found}, and this sealgate knows only {known}; upgrade it");
    Ok(found)
}

fn version(sql: &mut Sql) -> Result<usize> {
    Ok(sql.number("SELECT MAX(version) FROM schema_version", &[])?.try_into()?)
}
