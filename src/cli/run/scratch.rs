//! The private folder of one run. It holds copies of Maven's settings, and so passwords.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempDir;

const PREFIX: &str = "sealgate-run-";
const LOCK: &str = "lock";

/// The folder is removed when this is dropped.
pub struct Scratch {
    folder: TempDir,
    /// Held until the run ends, which tells later runs that the folder is in use.
    _lock: File,
}

impl Scratch {
    /// Creates the folder, and removes those that killed runs have left.
    pub fn create() -> Result<Self> {
        // The path goes into variables that a shell splits and expands.
        let is_plain = |path: &PathBuf| {
            path.to_str().is_some_and(|it| it.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c)))
        };
        let parent = std::path::absolute(std::env::temp_dir()).ok().filter(is_plain).unwrap_or_else(|| "/tmp".into());
        remove_abandoned(&parent);
        let folder =
            tempfile::Builder::new().prefix(PREFIX).permissions(PermissionsExt::from_mode(0o700)).tempdir_in(&parent);
        let folder = folder.with_context(|| format!("cannot create a folder in {}", parent.display()))?;
        // The lock gets its name only once it is held, so that no other run takes this folder for abandoned.
        let lock = File::create(folder.path().join("new"))?;
        lock.lock()?;
        fs::rename(folder.path().join("new"), folder.path().join(LOCK))?;
        Ok(Self { folder, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

fn remove_abandoned(parent: &Path) {
    let user = rustix::process::geteuid().as_raw();
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let is_own = entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.metadata().is_ok_and(|seen| seen.is_dir() && seen.uid() == user);
        if is_own && File::open(entry.path().join(LOCK)).is_ok_and(|lock| lock.try_lock().is_ok()) {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}
