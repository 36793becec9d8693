//! The SQL for signers' histories: for each group and key, the evidence about the oldest release that was found.
//!
//! A row is evidence and no verdict. Its signature and the map's `deny` lines are checked again each time it is used.

use std::collections::HashMap;

use anyhow::Result;

use super::db::{Sql, params};
use super::evidence_size;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::evidence::Evidence;
use crate::pure::maven::Artifact;

/// Of the stored files by one set of issuers, how many of the oldest are candidates. The oldest may not verify.
const MAX_PER_ISSUER: usize = 4;

pub fn get(sql: &mut Sql, group: &str, key: &Fingerprint) -> Result<Option<(Artifact, Evidence)>> {
    let statement = "SELECT path, evidence FROM signed_releases WHERE group_id = $1 AND signer = $2";
    let read = sql.first(statement, params![group, &key.to_string()], |row| {
        Ok(Artifact::from_path(row.text(0)?).zip(Some(row.json(1)?)))
    });
    Ok(read?.flatten())
}

pub fn put(sql: &mut Sql, key: &Fingerprint, artifact: &Artifact, evidence: &Evidence) -> Result<()> {
    let (group, key) = (&artifact.coordinates.group, key.to_string());
    let json = serde_json::to_string(&Evidence { bundle: None, ..evidence.clone() })?;
    remove(sql, group, &key)?;
    sql.insert("signed_releases", 4, params![group, &key, artifact.path(), &json])?;
    evidence_size::add(sql, evidence_size::ROW + json.len() as i64)
}

/// The group and key of each row whose release `is_chosen` accepts.
pub fn chosen(sql: &mut Sql, is_chosen: &dyn Fn(&str) -> bool) -> Result<Vec<(String, String)>> {
    let mut chosen = Vec::new();
    sql.each("SELECT path, group_id, signer FROM signed_releases", &[], |row| {
        if is_chosen(row.text(0)?) {
            chosen.push((row.string(1)?, row.string(2)?));
        }
        Ok(())
    })?;
    Ok(chosen)
}

pub fn remove(sql: &mut Sql, group: &str, key: &str) -> Result<()> {
    const ROW: &str = "FROM signed_releases WHERE group_id = $1 AND signer = $2";
    let size = sql.number(&format!("SELECT CAST(octet_length(evidence) AS BIGINT) {ROW}"), params![group, key])?;
    let removed = sql.execute(&format!("DELETE {ROW}"), params![group, key])?;
    evidence_size::add(sql, -(removed as i64) * (evidence_size::ROW + size))
}

/// The oldest few stored releases of a group for each set of issuers, among those that `is_usable` accepts.
pub fn oldest_files(
    sql: &mut Sql,
    group: &str,
    is_usable: impl Fn(&Artifact, &Evidence) -> bool,
) -> Result<Vec<(Artifact, Evidence)>> {
    // The pattern only narrows the scan. It also matches subgroups, and on SQLite other cases.
    let statement = "SELECT path, evidence FROM files WHERE path LIKE $1 AND (pinned IS NULL OR pinned = sha256)";
    let mut oldest = HashMap::<Vec<Fingerprint>, Vec<(Artifact, Evidence)>>::new();
    sql.each(statement, params![&format!("{}/%", group.replace('.', "/"))], |row| {
        let is_release = |it: &Artifact| it.coordinates.group == group && !it.coordinates.is_snapshot();
        let Some(artifact) = Artifact::from_path(row.text(0)?).filter(is_release) else { return Ok(()) };
        let evidence: Evidence = row.json(1)?;
        if is_usable(&artifact, &evidence) {
            let files = oldest.entry(evidence.issuers().cloned().collect()).or_default();
            files.push((artifact, evidence));
            files.sort_by_key(|(_, evidence)| evidence.dates().start());
            files.truncate(MAX_PER_ISSUER);
        }
        Ok(())
    })?;
    let mut all: Vec<_> = oldest.into_values().flatten().collect();
    all.sort_by_key(|(artifact, evidence)| (evidence.dates().start(), artifact.path().to_owned()));
    Ok(all)
}
