//! The SQL for stored artifacts: the evidence about each, and its pin, which is the digest first allowed at its path.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;

use super::db::{Row, Sql, params};
use super::evidence_size;
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;
use crate::pure::evidence::{Dates, Evidence, EvidenceUpdate, StoredFile};
use crate::pure::maven::Artifact;

const SELECT: &str = "SELECT evidence, signature, pinned, denied_since, pinned_by_run, path FROM files";

pub fn get(sql: &mut Sql, path: &str) -> Result<Option<StoredFile>> {
    sql.first(&format!("{SELECT} WHERE path = $1"), params![path], |row| stored(&row))
}

/// What is stored at each of these paths.
pub fn get_all(sql: &mut Sql, paths: &[&str]) -> Result<HashMap<String, StoredFile>> {
    let mut found = HashMap::new();
    let paths = Vec::from_iter(paths.iter().copied().map(Into::into));
    sql.each_among(&format!("{SELECT} WHERE path IN ({{among}})"), &paths, |row| {
        found.insert(row.string(5)?, stored(&row)?);
        Ok(())
    })?;
    Ok(found)
}

fn stored(row: &Row) -> Result<StoredFile> {
    Ok(StoredFile {
        evidence: evidence(row)?,
        pinned: row.optional(2, Row::digest)?,
        denied_since: row.optional(3, Row::time)?,
        pinned_by_run: row.int(4)? == 1,
    })
}

/// The evidence about other bytes that upstream once sent at this path.
pub fn aside(sql: &mut Sql, path: &str, sha256: &Sha256) -> Result<Option<Evidence>> {
    let statement = "SELECT evidence, signature FROM files_aside WHERE path = $1 AND sha256 = $2";
    sql.first(statement, params![path, sha256], |row| evidence(&row))
}

/// Applies an update to a path. `stored` must be what the path has now, as read in the same transaction.
pub fn put(sql: &mut Sql, artifact: &Artifact, stored: Option<&StoredFile>, update: &EvidenceUpdate) -> Result<()> {
    evidence_size::counting(sql, artifact.path(), |sql| replace(sql, artifact, stored, update))
}

fn replace(
    sql: &mut Sql,
    artifact: &Artifact,
    stored: Option<&StoredFile>,
    EvidenceUpdate { file, aside }: &EvidenceUpdate,
) -> Result<()> {
    let path = artifact.path();
    let sha256 = &file.evidence.sha256();
    let json = serde_json::to_string(&file.evidence)?;
    sql.execute(
        "INSERT INTO files VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT (path) DO UPDATE
         SET sha256 = $3, pinned = $4, denied_since = $5, evidence = $6, signature = $7, pinned_by_run = $8",
        params![
            path,
            artifact.folder(),
            sha256,
            file.pinned.as_ref(),
            file.denied_since,
            &json,
            file.evidence.signature_file.as_deref(),
            i64::from(file.pinned_by_run)
        ],
    )?;
    let is_displacing = stored.is_some_and(|stored| stored.evidence.sha256() != *sha256);
    for sha256 in aside.iter().map(Evidence::sha256).chain(is_displacing.then_some(*sha256)) {
        sql.execute("DELETE FROM files_aside WHERE path = $1 AND sha256 = $2", params![path, &sha256])?;
    }
    aside.iter().try_for_each(|aside| {
        let json = serde_json::to_string(aside)?;
        sql.insert("files_aside", 4, params![path, &aside.sha256(), &json, aside.signature_file.as_deref()])
    })
}

/// Notes that upstream no longer has these bytes, if they are the stored ones.
pub fn note_withdrawn(sql: &mut Sql, artifact: &Artifact, sha256: Sha256, now: Time) -> Result<()> {
    let Some(stored) = get(sql, artifact.path())?.filter(|it| it.evidence.sha256() == sha256) else { return Ok(()) };
    let mut file = stored.clone();
    file.evidence.withdrawn.get_or_insert(now);
    put(sql, artifact, Some(&stored), &EvidenceUpdate { file, aside: None })
}

/// The dates of the first few other files of the same version.
pub fn dates_beside(sql: &mut Sql, artifact: &Artifact) -> Result<Vec<(Artifact, Dates)>> {
    let statement =
        "SELECT evidence, path FROM files WHERE folder = $1 AND path <> $2 ORDER BY length(path), path LIMIT 32";
    let all = sql.all(statement, params![artifact.folder(), artifact.path()], |row| {
        let evidence = Some(row.json::<Evidence>(0)?).filter(|evidence| !evidence.is_notice);
        Ok(Artifact::from_path(row.text(1)?).zip(evidence.as_ref().map(Evidence::dates)))
    })?;
    Ok(all.into_iter().flatten().collect())
}

/// The stored files with no classifier in these folders, each with whether it is past cooling-off.
pub fn main_files(sql: &mut Sql, folders: &[String]) -> Result<Vec<(Artifact, bool)>> {
    let statement = "SELECT path, sha256, pinned, pinned_by_run FROM files WHERE folder IN ({among})";
    let mut found = Vec::new();
    sql.each_among(statement, &folders.iter().map(Into::into).collect::<Vec<_>>(), |row| {
        let is_past = row.optional(2, Row::digest)? == Some(row.digest(1)?) && row.int(3)? == 0;
        let artifact = Artifact::from_path(row.text(0)?).filter(|it| it.coordinates.classifier.is_none());
        found.extend(artifact.map(|artifact| (artifact, is_past)));
        Ok(())
    })?;
    Ok(found)
}

/// The paths that `is_chosen` accepts, of stored artifacts, of metadata and of absences. One may come several times.
pub fn known_paths(sql: &mut Sql, is_chosen: &dyn Fn(&str) -> bool) -> Result<Vec<String>> {
    let statement = "SELECT path FROM files UNION ALL SELECT path FROM documents UNION ALL SELECT path FROM absences";
    let mut found = Vec::new();
    sql.each(statement, &[], |row| {
        if is_chosen(row.text(0)?) {
            found.push(row.string(0)?);
        }
        Ok(())
    })?;
    Ok(found)
}

pub fn in_folder(sql: &mut Sql, folder: &str) -> Result<Vec<Artifact>> {
    let paths =
        sql.all("SELECT path FROM files WHERE folder = $1 ORDER BY path", params![folder], |row| row.string(0))?;
    Ok(paths.iter().filter_map(|path| Artifact::from_path(path)).collect())
}

/// Deletes all that is stored about the artifact at a path. Returns the digest of its bytes, if there was one.
pub fn remove(sql: &mut Sql, path: &str) -> Result<Option<Sha256>> {
    let sha256 = sql.first("SELECT sha256 FROM files WHERE path = $1", params![path], |row| row.digest(0))?;
    evidence_size::counting(sql, path, |sql| {
        sql.execute("DELETE FROM files WHERE path = $1", params![path])?;
        sql.execute("DELETE FROM files_aside WHERE path = $1", params![path]).map(drop)
    })?;
    Ok(sha256)
}

/// Takes the blobs out of the set that an artifact or metadata refers to.
pub fn keep_unused(sql: &mut Sql, blobs: &mut BTreeSet<Sha256>) -> Result<()> {
    sql.each("SELECT sha256 FROM files UNION ALL SELECT sha256 FROM documents", &[], |row| {
        blobs.remove(&row.digest(0)?);
        Ok(())
    })
}

fn evidence(row: &Row) -> Result<Evidence> {
    Ok(Evidence { signature_file: row.optional(1, Row::bytes)?.map(<[u8]>::to_vec), ..row.json(0)? })
}
