//! Puts a backup in the place of a data directory's database. A copy is checked first, and the old files are kept.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::seal::{self, Seal};
use super::{APPROVED_ROW, read_if_there, with_suffix};
use crate::io::disk::Staging;
use crate::io::runtime::clock;
use crate::io::store::db::{Database, Durability};
use crate::io::store::{self, APPROVED_FILE, DATABASE_FILE, saved, schema};

/// The folder in which the copy is checked.
const WORKSPACE: &str = "restoring";

/// A checked copy of a backup, which is not in force yet. No other sealgate can use the data directory meanwhile.
pub struct Restoration {
    pub db: Database,
    pub seal: Seal,
    workspace: Workspace,
    data_dir: PathBuf,
    _locks: [File; 2],
}

/// What became of the backup's `approved.list`.
#[derive(PartialEq)]
pub enum Approvals {
    InForce,
    /// The data directory has other lines, which are likely newer. They stay, and the backup's are with the old files.
    SetAside,
}

/// A folder that is removed when this is dropped.
struct Workspace(PathBuf);

impl Restoration {
    pub fn prepare(backup: &Path, data_dir: &Path) -> Result<Self> {
        let mut source = File::open(backup)?;
        // Such a file is a live database, or was copied from one, and lacks what is in that log.
        let has_log = with_suffix(backup, "-wal").metadata().is_ok_and(|log| log.len() > 0);
        ensure!(
            !has_log,
            "it has a -wal file beside it, so it is not whole; `sealgate backup` makes a backup of its folder"
        );
        require_owner(data_dir)?;
        let locks = [store::lock(data_dir)?, store::exclude_commands(data_dir)?];
        Staging::create(data_dir.join("staging"))?.require_owner()?;

        let workspace = Workspace(data_dir.join(WORKSPACE));
        let _ = fs::remove_dir_all(&workspace.0);
        fs::create_dir(&workspace.0)?;
        let path = workspace.0.join(DATABASE_FILE);
        let mut copy = File::create_new(&path)?;
        std::io::copy(&mut source, &mut copy)?;
        let seal = seal::remove(&copy)?;
        ensure!(seal == Seal::Intact || copy.metadata()?.len() % 512 == 0, "it was cut short or changed");
        drop(copy);

        let db = Database::sqlite(&path);
        db.read(|sql| {
            let finding = sql.first("PRAGMA integrity_check(1)", &[], |row| row.string(0))?.unwrap_or_default();
            ensure!(finding == "ok", "{finding}");
            Ok(())
        })
        .context("it was cut short or is damaged")?;
        ensure!(!db.read(schema::is_missing)?, "it holds no sealgate data");
        schema::migrate(&db)?;
        Ok(Self { db, seal, workspace, data_dir: data_dir.to_owned(), _locks: locks })
    }

    /// Puts the copy in force. Returns the folder with the files that it replaced, if there were any.
    pub fn complete(self) -> Result<(Option<PathBuf>, Approvals)> {
        let approved = self.db.write(Durability::Synced, |sql| {
            let lines = saved::get(sql, APPROVED_ROW)?;
            saved::forget_all(sql, APPROVED_ROW)?;
            Ok(lines)
        })?;
        self.db.close_as_one_file()?;

        let live = self.data_dir.join(DATABASE_FILE);
        let mut old = Vec::from(["", "-wal", "-shm", "-journal"].map(|suffix| with_suffix(&live, suffix)));
        old.retain(|file| file.exists());
        let kept = tempfile::Builder::new()
            .prefix(&clock::now().format("replaced-%Y%m%d-%H%M%S-"))
            .tempdir_in(&self.data_dir)?
            .keep();
        // Every old file is safe before any is removed. The database goes first, so it is never opened without its log.
        for file in &old {
            let copy = kept.join(file.strip_prefix(&self.data_dir)?);
            fs::hard_link(file, &copy)
                .or_else(|_| fs::copy(file, &copy).and_then(|_| File::open(&copy)?.sync_all()))?;
        }
        let approvals = self.restore_approvals(approved, &kept)?;
        File::open(&kept)?.sync_all()?;
        let mark = self.data_dir.join(store::RESTORE_MARK);
        File::create(&mark)?;
        File::open(&self.data_dir)?.sync_all()?;
        old.iter().try_for_each(fs::remove_file)?;
        File::open(&self.data_dir)?.sync_all()?;
        fs::rename(self.workspace.0.join(DATABASE_FILE), &live)?;
        File::open(&self.data_dir)?.sync_all()?;
        fs::remove_file(mark)?;

        let was_empty = fs::remove_dir(&kept).is_ok();
        Ok((if was_empty { None } else { Some(kept) }, approvals))
    }

    fn restore_approvals(&self, lines: Option<Vec<u8>>, kept: &Path) -> Result<Approvals> {
        let Some(lines) = lines else { return Ok(Approvals::InForce) };
        let (folder, approvals) = match read_if_there(&self.data_dir.join(APPROVED_FILE))? {
            Some(present) if present == lines => return Ok(Approvals::InForce),
            Some(present) if !present.is_empty() => (kept, Approvals::SetAside),
            _ => (self.data_dir.as_path(), Approvals::InForce),
        };
        // A line that is cut short can allow more than the whole one, so the file gets its name once it is whole.
        let written = self.workspace.0.join(APPROVED_FILE);
        fs::write(&written, lines)?;
        File::open(&written)?.sync_all()?;
        fs::rename(written, folder.join(APPROVED_FILE))?;
        Ok(approvals)
    }
}

/// A package creates the data directory for the server's user, who could not use the files that root restores. A folder
/// that root owns may be one that anyone can write to, as a container's volume is.
fn require_owner(data_dir: &Path) -> Result<()> {
    let Ok(seen) = data_dir.metadata() else { return Ok(()) };
    let owner = seen.uid();
    ensure!(
        owner == 0 || owner == rustix::process::geteuid().as_raw(),
        "the data directory {} belongs to user {owner}; run this with `sudo -u '#{owner}'`",
        data_dir.display()
    );
    Ok(())
}

impl Drop for Workspace {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}
