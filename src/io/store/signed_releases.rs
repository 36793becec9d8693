//! The SQL for signers' histories: for each group and key, the evidence about the oldest release that was found.
//!
//! A row is evidence and no verdict. Its signature and the map's `deny` lines are checked again each time it is used.

use std::collections::BTreeMap;

use anyhow::Result;

use super::db::{Sql, params};
use super::evidence_size;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::evidence::Evidence;
use crate::pure::maven::Artifact;

/// The most stored files that are candidates for one key's history. The oldest may not verify.
const MAX_CANDIDATES: usize = 16;

pub fn get(sql: &mut Sql, group: &str, key: &Fingerprint) -> Result<Option<(Artifact, Evidence)>> {
    let statement = "SELECT path, evidence FROM signed_releases WHERE group_id = $1 AND signer = $2";
    let read = sql.first(statement, params![group, &key.to_string()], |row| {
        Ok(Artifact::from_path(row.text(0)?).zip(Some(row.json(1)?)))
    });
    Ok(read?.flatten())
}

pub fn put(sql: &mut Sql, key: &Fingerprint, artifact: &Artifact, evidence: &Evidence) -> Result<()> {
    let group = &artifact.coordinates.group;
    let key = key.to_string();
    let json = serde_json::to_string(&Evidence { bundle: None, ..evidence.clone() })?;
    remove(sql, group, &key)?;
    sql.insert("signed_releases", 4, params![group, &key, artifact.path(), &json])?;
    evidence_size::add(sql, evidence_size::ROW + json.len() as i64)
}

/// Removes the key's row if it has this release.
pub fn forget(sql: &mut Sql, key: &Fingerprint, release: &Artifact) -> Result<()> {
    let group = &release.coordinates.group;
    let signer = key.to_string();
    if get(sql, group, key)?.is_some_and(|(saved, _)| saved.path() == release.path()) {
        remove(sql, group, &signer)?;
    }
    Ok(())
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

/// The few stored releases of a group that `rank` puts first, among those that name the key or one of its subkeys. A
/// file with no rank is left out.
pub fn best_files<R: Ord>(
    sql: &mut Sql,
    group: &str,
    key: &Fingerprint,
    rank: impl Fn(&Artifact, &Evidence) -> Option<R>,
) -> Result<Vec<(Artifact, Evidence)>> {
    let statement = "SELECT key_id FROM key_ids WHERE name IN (SELECT name FROM key_ids WHERE key_id = $1)";
    let key_ids = sql.all(statement, params![key.key_id()], |row| row.string(0))?;
    // The pattern only narrows the scan. It also matches subgroups, and on SQLite other cases.
    let statement = "SELECT path, evidence FROM files WHERE path LIKE $1 AND (pinned IS NULL OR pinned = sha256)";
    let mut best = BTreeMap::new();
    sql.each(statement, params![&format!("{}/%", group.replace('.', "/"))], |row| {
        let json = row.text(1)?;
        if !key_ids.iter().any(|id| json.contains(id)) {
            return Ok(());
        }
        let is_release = |it: &Artifact| it.coordinates.group == group && !it.coordinates.is_snapshot();
        let Some(artifact) = Artifact::from_path(row.text(0)?).filter(is_release) else { return Ok(()) };
        let evidence: Evidence = row.json(1)?;
        if let Some(rank) = rank(&artifact, &evidence) {
            best.insert((rank, artifact.path().to_owned()), (artifact, evidence));
        }
        if best.len() > MAX_CANDIDATES {
            best.pop_last();
        }
        Ok(())
    })?;
    Ok(best.into_values().collect())
}
