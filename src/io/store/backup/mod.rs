//! Backs up the SQLite database of a data directory while it is in use, and restores it. Every call blocks.

mod restore;
mod seal;

use std::fs::{self, File};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
pub use restore::{Approvals, Restoration};
pub use seal::Seal;

use super::db::{Database, Durability, params};
use super::{APPROVED_FILE, DATABASE_FILE, saved, schema};

/// The row of `saved` in which a backup carries the lines that `policy approve` keeps in the data directory.
const APPROVED_ROW: &str = "backup:approved";

/// Writes a backup, and returns the number of its last record. The file gets its name only once it is whole.
pub fn write(data_dir: &Path, target: &Path) -> Result<i64> {
    let source = data_dir.join(DATABASE_FILE);
    // Opening an empty file would make SQLite discard its log.
    ensure!(source.metadata()?.len() > 0, "{} is empty", source.display());
    refuse_to_replace(target)?;

    // On NFS a lock on the backup itself would conflict with SQLite's.
    let lock_file = with_suffix(target, ".lock");
    let lock = File::create(&lock_file)?;
    ensure!(lock.try_lock().is_ok(), "another backup is being written to it");
    let partial = with_suffix(target, ".partial");
    let file = File::options().read(true).write(true).create(true).truncate(true).mode(0o600).open(&partial)?;
    let written = fill(&source, &partial, &file).and_then(|last| {
        fs::rename(&partial, target)?;
        File::open(target.with_file_name("."))?.sync_all()?;
        Ok(last)
    });
    if written.is_err() {
        let _ = fs::remove_file(&partial);
    }
    let _ = fs::remove_file(lock_file);
    written
}

fn fill(source: &Path, partial: &Path, file: &File) -> Result<i64> {
    // A backup that was killed has left these.
    for suffix in ["-journal", "-wal", "-shm"] {
        let _ = fs::remove_file(with_suffix(partial, suffix));
    }
    // Unlike SQLite's backup API, this reads one snapshot, and does not start over when the server writes. The schema
    // is left as it is, so that an older server can go on.
    let name = std::path::absolute(partial)?;
    let name = name.to_str().context("its name is not UTF-8")?;
    Database::sqlite(source).read(|sql| sql.execute("VACUUM INTO $1", params![name]))?;

    let copy = Database::sqlite(partial);
    let last = copy.write(Durability::Synced, |sql| {
        ensure!(!schema::is_missing(sql)?, "{} holds no sealgate data", source.display());
        if let Some(lines) = read_if_there(&source.with_file_name(APPROVED_FILE))? {
            saved::set(sql, APPROVED_ROW, &lines)?;
        }
        sql.number("SELECT last_seq FROM trail", &[])
    })?;
    copy.close_as_one_file()?;
    seal::add(file)?;
    file.sync_all()?;
    Ok(last)
}

/// A backup replaces only an earlier one, so that a slip of the hand destroys nothing.
fn refuse_to_replace(target: &Path) -> Result<()> {
    let is_log = ["-wal", "-shm"].iter().any(|suffix| target.ends_with(format!("{DATABASE_FILE}{suffix}")));
    ensure!(!is_log, "that is the name of a database's log");
    let Ok(seen) = target.metadata() else { return Ok(()) };
    if !seen.is_file() || (seen.len() > 0 && !seal::is_marked(&File::open(target)?)) {
        bail!("it exists and is no earlier backup; name a new file");
    }
    Ok(())
}

fn read_if_there(file: &Path) -> Result<Option<Vec<u8>>> {
    match fs::read(file) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
        read => read.map(Some).with_context(|| format!("cannot read {}", file.display())),
    }
}

fn with_suffix(file: &Path, suffix: &str) -> PathBuf {
    let mut name = file.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
