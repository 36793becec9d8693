//! Persistent storage: a database (SQLite or PostgreSQL), and file contents as blobs (a folder or S3).
//!
//! Each submodule has the SQL for one subject. The tables of `audit` and `keystore` are in the same database.

pub mod absences;
pub mod advisories;
pub mod backup;
mod blobs;
mod bucket;
pub mod changes;
pub mod db;
pub mod dry_run;
pub mod evidence_size;
pub mod files;
pub mod group_signers;
pub mod metadata;
pub mod notifications;
mod pauses;
pub mod requested_files;
pub mod saved;
pub(super) mod schema;
pub mod signed_releases;
pub mod stored_lines;
pub mod transfer;
pub mod usage;
pub mod versions;

use std::fs::{File, TryLockError};
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
pub use blobs::{Blobs, Content, Health, OpenFile};
use changes::Changes;
use db::Database;
use rustix::process::{Pid, test_kill_process};

use crate::io::disk::Staging;
use crate::io::net::Net;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::work;
use crate::io::settings::Settings;

const LOCK_FILE: &str = "serve.lock";
/// Exists while a restore exchanges the database's files.
const RESTORE_MARK: &str = "restore.unfinished";
const DATABASE_FILE: &str = "sealgate.db";
/// The keys map in the data directory, to which `policy approve` adds lines if there is no other.
pub const APPROVED_FILE: &str = "approved.list";

#[derive(Clone)]
pub struct Store {
    pub db: Database,
    pub changes: Arc<Changes>,
    pub blobs: Arc<Blobs>,
    pub staging: Staging,
    /// A shared lock on the data directory, which keeps a restore out.
    _in_use: Arc<File>,
}

impl Store {
    /// Creates the store if there is none.
    pub async fn open(settings: &Settings, net: &Arc<Net>, clock: Clock) -> Result<Self> {
        let folder = &settings.data_dir;
        let staging = Staging::create(folder.join("staging"))?;
        let in_use = Arc::new(exclude_restore(folder)?);
        let (db, blobs) = connect(settings, net, staging.clone(), Database::sqlite).await?;
        net.keep_pauses_in(Box::new(db.clone()));
        work::blocking(move || {
            schema::migrate(&db)?;
            Ok(Self {
                changes: Arc::new(db.read(|sql| Changes::new(sql, clock))?),
                db,
                blobs: Arc::new(blobs),
                staging,
                _in_use: in_use,
            })
        })
        .await
    }

    pub fn exists(settings: &Settings) -> bool {
        settings.storage.postgres_url.is_some()
            || [DATABASE_FILE, RESTORE_MARK].iter().any(|name| settings.data_dir.join(name).exists())
    }
}

/// Sets up the back end that the settings name, and creates nothing in it.
async fn connect(
    settings: &Settings,
    net: &Arc<Net>,
    staging: Staging,
    sqlite: fn(&Path) -> Database,
) -> Result<(Database, Blobs)> {
    let (db, bucket) = match &settings.storage.postgres_url {
        Some(url) => (Database::postgres(url.expose(), net)?, Some(bucket::Bucket::new(&settings.storage, net)?)),
        None => (sqlite(&settings.data_dir.join(DATABASE_FILE)), None),
    };
    let blobs = Blobs::new(settings.data_dir.join("blobs"), staging, bucket);
    refuse_lost_database(settings, &db, &blobs).await?;
    Ok((db, blobs))
}

async fn refuse_lost_database(settings: &Settings, db: &Database, blobs: &Blobs) -> Result<()> {
    let file = settings.data_dir.join(DATABASE_FILE);
    let bucket = &settings.storage.s3_bucket;
    // Opening an empty file would make SQLite discard its log, which may hold what is left.
    let is_lost = async || {
        if bucket.is_none() && file.metadata().map_or(true, |seen| seen.len() == 0) {
            Ok(true)
        } else {
            db.read_async(schema::is_missing).await
        }
    };
    let (database, files) = match bucket {
        Some(bucket) => ("the PostgreSQL database".to_owned(), format!("the bucket {bucket}")),
        None => (file.display().to_string(), settings.data_dir.join("blobs").display().to_string()),
    };
    // Another process may create the database and cache a file between the first two checks, so the database is checked
    // again.
    ensure!(
        !(is_lost().await? && blobs.holds_any().await && is_lost().await?),
        "{database} is empty or missing, but {files} holds cached files, so the pins, the keys and the audit trail are \
         lost; restore the database from a backup, or empty {files} to start afresh without them. \
         `sealgate restore FILE` restores one"
    );
    Ok(())
}

/// Claims a data directory for one server, until the returned file is dropped or the process ends.
pub fn lock(folder: &Path) -> Result<File> {
    let path = folder.join(LOCK_FILE);
    let open = || std::fs::create_dir_all(folder).and_then(|()| File::options().create(true).append(true).open(&path));
    let mut file = open().with_context(|| format!("cannot write to the data directory {}", folder.display()))?;
    match file.try_lock() {
        Ok(()) => {
            // The process ID is only informative, so a full disk must not stop the start.
            let _ = file.set_len(0).and_then(|()| write!(file, "{}", std::process::id()));
            Ok(file)
        }
        Err(TryLockError::WouldBlock) => bail!(
            "another sealgate (process {}) is already using the data directory {}; stop it or pass another --data-dir",
            std::fs::read_to_string(&path).unwrap_or_default(),
            folder.display()
        ),
        Err(TryLockError::Error(error)) => Err(error).with_context(|| format!("cannot lock {}", path.display())),
    }
}

/// Keeps a restore out of a data directory, until the returned file is dropped.
pub fn exclude_restore(folder: &Path) -> Result<File> {
    let file = File::open(folder).with_context(|| format!("cannot read the data directory {}", folder.display()))?;
    let is_restoring = matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
    ensure!(!is_restoring, "a backup is being restored in {}; wait for that to end", folder.display());
    ensure!(
        !folder.join(RESTORE_MARK).exists(),
        "a restore in {} was interrupted; run `sealgate restore FILE` again",
        folder.display()
    );
    Ok(file)
}

/// Keeps every other sealgate out of a data directory, until the returned file is dropped.
fn exclude_commands(folder: &Path) -> Result<File> {
    let file = File::open(folder)?;
    let is_in_use = matches!(file.try_lock(), Err(TryLockError::WouldBlock));
    ensure!(!is_in_use, "a sealgate command, such as `run`, is using {}; wait for it to end", folder.display());
    Ok(file)
}

/// Whether the process that last claimed the data directory is alive. It does not try the lock, since that could make a
/// starting server fail.
pub fn has_server(folder: &Path) -> bool {
    let pid = std::fs::read_to_string(folder.join(LOCK_FILE))
        .ok()
        .and_then(|pid| Pid::from_raw(pid.parse::<i32>().ok()?.max(0)));
    pid.is_some_and(|pid| test_kill_process(pid) != Err(rustix::io::Errno::SRCH))
}
