//! The stored evidence about each artifact, and the pin that makes a release immutable.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::db::{Row, Sql, params};
use crate::pure::base::digest::{Checksums, Sha256};
use crate::pure::base::time::Time;
use crate::pure::maven::Artifact;
use crate::pure::pgp::Attached;

#[derive(Clone)]
pub struct StoredFile {
    pub evidence: Evidence,
    /// What is served as the `.asc`.
    pub signature: Option<Vec<u8>>,
    pub pinned: Option<Sha256>,
    /// When these bytes were first denied, which starts the wait before they are fetched again.
    pub denied_since: Option<Time>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Evidence {
    pub checksums: Checksums,
    pub attached: Attached,
    pub checksum_mismatch: bool,
    pub upstream: String,
    pub fetched: Time,
    /// Upstream's `Last-Modified`, which Maven gives to its copy of the file.
    pub modified: Option<Time>,
}

pub fn get(sql: &mut Sql, path: &str) -> Result<Option<StoredFile>> {
    sql.first("SELECT evidence, signature, pinned, denied_since FROM files WHERE path = $1", params![path], |row| {
        Ok(StoredFile {
            evidence: row.json(0)?,
            signature: row.optional(1, Row::bytes)?.map(<[u8]>::to_vec),
            pinned: row.optional(2, Row::digest)?,
            denied_since: row.optional(3, Row::time)?,
        })
    })
}

/// Stores the file, unless other bytes were pinned since it was read. Returns the pin in force.
pub fn put(sql: &mut Sql, artifact: &Artifact, file: &StoredFile) -> Result<Option<Sha256>> {
    let evidence = serde_json::to_string(&file.evidence)?;
    sql.execute(
        "INSERT INTO files VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (path) DO UPDATE
         SET sha256 = $3, pinned = COALESCE(files.pinned, $4), denied_since = $5, evidence = $6, signature = $7
         WHERE files.pinned IS NULL OR files.pinned IN ($3, $4)",
        params![
            artifact.path(),
            artifact.folder(),
            &file.evidence.checksums.sha256,
            file.pinned.as_ref(),
            file.denied_since,
            &evidence,
            file.signature.as_deref()
        ],
    )?;
    let pinned = sql.first("SELECT pinned FROM files WHERE path = $1", params![artifact.path()], |row| {
        row.optional(0, Row::digest)
    })?;
    Ok(pinned.flatten())
}

pub fn in_folder(sql: &mut Sql, folder: &str) -> Result<Vec<Artifact>> {
    let paths =
        sql.all("SELECT path FROM files WHERE folder = $1 ORDER BY path", params![folder], |row| row.string(0))?;
    Ok(paths.iter().filter_map(|path| Artifact::from_path(path)).collect())
}

/// Forgets the files and documents whose path is chosen. Returns their paths, and the blobs that nothing else needs.
pub fn purge(sql: &mut Sql, is_chosen: impl Fn(&str) -> bool) -> Result<(Vec<String>, Vec<Sha256>)> {
    const EVERYTHING: &str = "SELECT path, sha256 FROM files UNION ALL SELECT path, sha256 FROM documents";
    let (mut paths, mut blobs) = (std::collections::BTreeSet::new(), std::collections::BTreeSet::new());
    sql.each(EVERYTHING, &[], |row| {
        if is_chosen(row.text(0)?) {
            paths.insert(row.string(0)?);
            blobs.insert(row.digest(1)?);
        }
        Ok(())
    })?;
    for path in &paths {
        sql.execute("DELETE FROM files WHERE path = $1", params![path])?;
        sql.execute("DELETE FROM documents WHERE path = $1", params![path])?;
    }
    sql.each(EVERYTHING, &[], |row| row.digest(1).map(|sha256| _ = blobs.remove(&sha256)))?;
    Ok((Vec::from_iter(paths), Vec::from_iter(blobs)))
}
