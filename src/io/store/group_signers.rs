//! The SQL for who has signed in each group: on requested files, and on releases that a history search has read.

use std::collections::HashMap;

use anyhow::Result;

use super::db::{Row, Sql, params};
use super::evidence_size;
use crate::pure::base::digest::Sha256;
use crate::pure::review::facts::{GroupSigners, SeenSignature};

const SELECT: &str = "SELECT id, signed_by, group_id, path, last_served FROM group_signers";

pub fn id_of(signers: &GroupSigners) -> Result<Sha256> {
    Ok(Sha256::of(&serde_json::to_vec(&(&signers.group, &signers.signed_by))?))
}

/// Adds the row, or moves it on to a file that was served later.
pub fn put(sql: &mut Sql, id: &Sha256, signers: &GroupSigners) -> Result<()> {
    let statement = "INSERT INTO group_signers VALUES ($1, $2, $3, $4, $5) ON CONFLICT (id) DO UPDATE
                     SET path = $4, last_served = $5 WHERE COALESCE(group_signers.last_served, 0) < $5";
    let json = serde_json::to_string(&signers.signed_by)?;
    sql.execute(statement, params![id, &signers.group, &json, &signers.path, signers.last_served]).map(drop)
}

pub fn all(sql: &mut Sql) -> Result<HashMap<Sha256, GroupSigners>> {
    Ok(sql.all(SELECT, &[], |row| read(&row))?.into_iter().collect())
}

fn read(row: &Row) -> Result<(Sha256, GroupSigners)> {
    let signers = GroupSigners {
        signed_by: row.json(1)?,
        group: row.string(2)?,
        path: row.string(3)?,
        last_served: row.optional(4, Row::time)?,
    };
    Ok((row.digest(0)?, signers))
}

/// `group` is in lower case.
pub fn seen_in(sql: &mut Sql, group: &str) -> Result<Vec<SeenSignature>> {
    sql.all("SELECT path, issuer, released FROM seen_signatures WHERE group_id = $1", params![group], |row| {
        let issuer = row.text(1)?.parse().map_err(anyhow::Error::msg)?;
        Ok(SeenSignature { path: row.string(0)?, issuer, released: row.optional(2, Row::time)? })
    })
}

pub fn note_seen(sql: &mut Sql, group: &str, seen: &SeenSignature) -> Result<()> {
    let statement = "INSERT INTO seen_signatures VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING";
    let added = sql.execute(statement, params![group, &seen.path, &seen.issuer.to_string(), seen.released])?;
    evidence_size::add(sql, added as i64 * evidence_size::ROW)
}

/// The group and path of each release with seen signatures that `is_chosen` accepts.
pub fn seen_chosen(sql: &mut Sql, is_chosen: &dyn Fn(&str) -> bool) -> Result<Vec<(String, String)>> {
    let mut all = sql
        .all("SELECT DISTINCT group_id, path FROM seen_signatures", &[], |row| Ok((row.string(0)?, row.string(1)?)))?;
    all.retain(|(_, path)| is_chosen(path));
    Ok(all)
}

pub fn forget_seen(sql: &mut Sql, group: &str, path: &str) -> Result<()> {
    let removed = sql.execute("DELETE FROM seen_signatures WHERE group_id = $1 AND path = $2", params![group, path])?;
    evidence_size::add(sql, -(removed as i64) * evidence_size::ROW)
}
