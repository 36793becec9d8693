//! Small named values that must survive a restart.

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::db::{Sql, params};

pub fn get(sql: &mut Sql, name: &str) -> Result<Option<Vec<u8>>> {
    sql.first("SELECT content FROM saved WHERE name = $1", params![name], |row| Ok(row.bytes(0)?.to_vec()))
}

pub fn set(sql: &mut Sql, name: &str, content: &[u8]) -> Result<()> {
    let statement = "INSERT INTO saved VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET content = $2";
    sql.execute(statement, params![name, content]).map(drop)
}

/// A value that is stored as JSON. One that cannot be parsed counts as missing.
pub fn get_json<T: DeserializeOwned>(sql: &mut Sql, name: &str) -> Result<Option<T>> {
    Ok(get(sql, name)?.and_then(|json| serde_json::from_slice(&json).ok()))
}

pub fn set_json(sql: &mut Sql, name: &str, value: &impl Serialize) -> Result<()> {
    set(sql, name, &serde_json::to_vec(value)?)
}

/// Deletes every value whose name starts with `start`.
pub fn forget_all(sql: &mut Sql, start: &str) -> Result<()> {
    sql.execute("DELETE FROM saved WHERE name LIKE $1", params![&format!("{start}%")]).map(drop)
}
