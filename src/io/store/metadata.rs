//! The SQL for cached metadata: the last copy of each unsigned document, such as `maven-metadata.xml`, from each
//! upstream.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::db::{Sql, Value, params};
use super::evidence_size;
use crate::pure::base::digest::{Checksums, Sha256};
use crate::pure::base::time::Time;

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredMetadata {
    pub checksums: Checksums,
    pub etag: Option<String>,
    pub last_modified: Option<String>,
    /// When upstream last confirmed that this copy is current.
    pub checked: Time,
}

pub fn get(sql: &mut Sql, path: &str, upstream: &str) -> Result<Option<StoredMetadata>> {
    sql.first("SELECT facts FROM documents WHERE path = $1 AND upstream = $2", params![path, upstream], |row| {
        row.json(0)
    })
}

/// Stores one upstream's copy of a document, or deletes it if `document` is `None`.
pub fn set(sql: &mut Sql, path: &str, upstream: &str, document: Option<&StoredMetadata>) -> Result<()> {
    remove(sql, "path = $1 AND upstream = $2", params![path, upstream])?;
    if let Some(document) = document {
        let facts = serde_json::to_string(document)?;
        sql.insert("documents", 4, params![path, upstream, &document.checksums.sha256, &facts])?;
        evidence_size::add(sql, evidence_size::ROW)?;
    }
    Ok(())
}

/// Deletes the rows whose blob was evicted. Unlike an artifact's, they have no pin or evidence worth keeping.
pub fn remove_evicted(sql: &mut Sql) -> Result<()> {
    remove(sql, "NOT EXISTS (SELECT 1 FROM blobs WHERE blobs.sha256 = documents.sha256)", &[])
}

/// Deletes every upstream's copy of a document, and returns their digests.
pub fn remove_path(sql: &mut Sql, path: &str) -> Result<Vec<Sha256>> {
    let digests = sql.all("SELECT sha256 FROM documents WHERE path = $1", params![path], |row| row.digest(0))?;
    remove(sql, "path = $1", params![path])?;
    Ok(digests)
}

fn remove(sql: &mut Sql, condition: &str, params: &[Value]) -> Result<()> {
    let removed = sql.execute(&format!("DELETE FROM documents WHERE {condition}"), params)?;
    evidence_size::add(sql, -evidence_size::ROW * i64::try_from(removed)?)
}
