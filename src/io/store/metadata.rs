//! Each upstream's last copy of an unsigned document.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::db::{Sql, Value, params};
use super::evidence_size;
use crate::pure::base::digest::Checksums;
use crate::pure::base::time::Time;

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredMetadata {
    pub checksums: Checksums,
    pub etag: Option<String>,
    pub last_modified: Option<String>,
    /// When upstream last said that this is current.
    pub checked: Time,
}

pub fn get(sql: &mut Sql, path: &str, upstream: &str) -> Result<Option<StoredMetadata>> {
    sql.first("SELECT facts FROM documents WHERE path = $1 AND upstream = $2", params![path, upstream], |row| {
        row.json(0)
    })
}

/// `None` forgets the document.
pub fn set(sql: &mut Sql, path: &str, upstream: &str, document: Option<&StoredMetadata>) -> Result<()> {
    remove(sql, "path = $1 AND upstream = $2", params![path, upstream])?;
    if let Some(document) = document {
        let facts = serde_json::to_string(document)?;
        sql.insert("documents", 4, params![path, upstream, &document.checksums.sha256, &facts])?;
        evidence_size::add(sql, evidence_size::ROW)?;
    }
    Ok(())
}

/// Forgets those whose blob was evicted, as nothing else about a document is worth keeping.
pub fn remove_evicted(sql: &mut Sql) -> Result<()> {
    remove(sql, "NOT EXISTS (SELECT 1 FROM blobs WHERE blobs.sha256 = documents.sha256)", &[])
}

pub(super) fn remove(sql: &mut Sql, condition: &str, params: &[Value]) -> Result<()> {
    let removed = sql.execute(&format!("DELETE FROM documents WHERE {condition}"), params)?;
    evidence_size::add(sql, -evidence_size::ROW * i64::try_from(removed)?)
}
