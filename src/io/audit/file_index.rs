//! The trail's index of files: for each content at a path, the payloads that are verdicts on it.
//!
//! An outage that brought no bytes belongs to a content of its path, once there is one.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::query::IdSet;
use crate::io::store::db::{Row, Sql, Value, digest_or_empty, params};
use crate::io::store::requested_files::Requests;
use crate::pure::base::digest::Sha256;
use crate::pure::policy::Decision;

const SELECT: &str =
    "SELECT files.path, files.sha256, files.id, facts.decision FROM payloads_by_file AS files JOIN facts USING (id)";

/// A path, and the digest of its bytes if any arrived.
pub type FileName = (String, Option<Sha256>);

pub struct IndexedFile {
    pub name: FileName,
    pub payloads: Vec<IndexedPayload>,
}

#[derive(Clone, Copy)]
pub struct IndexedPayload {
    pub id: u32,
    pub is_served: bool,
}

pub(super) fn add(sql: &mut Sql, all: &[Requests]) -> Result<()> {
    let mut ids = HashSet::new();
    let mut contents = HashMap::<String, Vec<Option<Sha256>>>::new();
    let paths = Vec::from_iter(all.iter().map(|it| Value::from(&it.verdict.path)));
    sql.each_among(
        "SELECT path, sha256, id FROM payloads_by_file WHERE path IN ({among}) ORDER BY id",
        &paths,
        |row| {
            let (path, sha256) = name_in(&row)?;
            contents.entry(path).or_default().push(sha256);
            ids.insert(row.int(2)?);
            Ok(())
        },
    )?;
    let mut new_files = 0_i64;
    for Requests { verdict, payload, .. } in all.iter().filter(|it| ids.insert(it.payload)) {
        let at_path = contents.entry(verdict.path.clone()).or_default();
        let sha256 = verdict.sha256.or_else(|| at_path.last().copied().flatten());
        if sha256.is_some() && at_path.contains(&None) {
            let statement = "UPDATE payloads_by_file SET sha256 = $2 WHERE path = $1";
            sql.execute(statement, params![&verdict.path, digest_or_empty(&sha256)])?;
            at_path.clear();
        } else if !at_path.contains(&sha256) {
            new_files += 1;
        }
        at_path.push(sha256);
        sql.insert("payloads_by_file", 3, params![*payload, &verdict.path, digest_or_empty(&sha256)])?;
    }
    if new_files > 0 {
        sql.execute("UPDATE totals SET amount = amount + $1 WHERE name = 'files-in-trail'", params![new_files])?;
    }
    Ok(())
}

/// Counts the files again, after payloads were removed.
pub(super) fn recount(sql: &mut Sql) -> Result<()> {
    let statement = "UPDATE totals SET amount = (SELECT COUNT(*) FROM (SELECT DISTINCT path, sha256 FROM payloads_by_file) AS files)
                     WHERE name = 'files-in-trail'";
    sql.execute(statement, &[]).map(drop)
}

pub(super) fn count(sql: &mut Sql) -> Result<usize> {
    Ok(sql.number("SELECT amount FROM totals WHERE name = 'files-in-trail'", &[])?.try_into()?)
}

/// Up to `limit` files in the order of their names, from the one that is `offset` places after `after`.
pub(super) fn page(sql: &mut Sql, after: &FileName, offset: usize, limit: usize) -> Result<Vec<IndexedFile>> {
    let statement = "SELECT DISTINCT path, sha256 FROM payloads_by_file WHERE (path, sha256) > ($1, $2)
                     ORDER BY path, sha256 LIMIT $3 OFFSET $4";
    let [limit, offset] = [limit, offset].map(|count| i64::try_from(count).unwrap_or(i64::MAX));
    let names = sql.all(statement, params![&after.0, digest_or_empty(&after.1), limit, offset], |row| name_in(&row))?;
    let Some((first, last)) = names.first().zip(names.last()) else { return Ok(Vec::new()) };
    let statement = format!("{SELECT} WHERE files.path BETWEEN $1 AND $2");
    let mut entries = sql.all(&statement, params![&first.0, &last.0], |row| entry(&row))?;
    entries.retain(|(name, _)| first <= name && name <= last);
    Ok(by_name(entries))
}

/// The files at these paths, in the order of their names.
pub(super) fn at_paths(sql: &mut Sql, paths: &[&str]) -> Result<Vec<IndexedFile>> {
    among(sql, "files.path", &Vec::from_iter(paths.iter().copied().map(Value::from)))
}

/// The files of these payloads, with only these payloads, in the order of their names.
pub(super) fn of_payloads(sql: &mut Sql, payloads: &IdSet) -> Result<Vec<IndexedFile>> {
    among(sql, "files.id", &Vec::from_iter(payloads.iter().map(|id| Value::Int(id.into()))))
}

fn among(sql: &mut Sql, column: &str, values: &[Value]) -> Result<Vec<IndexedFile>> {
    let mut entries = Vec::new();
    sql.each_among(&format!("{SELECT} WHERE {column} IN ({{among}})"), values, |row| {
        entries.push(entry(&row)?);
        Ok(())
    })?;
    Ok(by_name(entries))
}

fn by_name(mut entries: Vec<(FileName, IndexedPayload)>) -> Vec<IndexedFile> {
    entries.sort_by(|a, b| (&a.0, a.1.id).cmp(&(&b.0, b.1.id)));
    entries.dedup_by_key(|(_, payload)| payload.id);
    let mut files = Vec::<IndexedFile>::new();
    for (name, payload) in entries {
        match files.last_mut() {
            Some(file) if file.name == name => file.payloads.push(payload),
            _ => files.push(IndexedFile { name, payloads: vec![payload] }),
        }
    }
    files
}

fn entry(row: &Row) -> Result<(FileName, IndexedPayload)> {
    let is_served = row.text(3)?.parse().is_ok_and(Decision::is_served);
    Ok((name_in(row)?, IndexedPayload { id: row.int(2)?.try_into()?, is_served }))
}

fn name_in(row: &Row) -> Result<FileName> {
    Ok((row.string(0)?, row.digest_or_empty(1)?))
}
