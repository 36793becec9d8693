//! Helpers for local files outside the store: reading within a limit, walking folders, and staging downloads.

mod spool;

use std::env;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, access};
pub use spool::{Spool, Staged, Staging};
use walkdir::{DirEntry, WalkDir};

/// A whole file, or `None` if it is longer than `limit`. It works on pipes too.
pub fn read_limited(path: &Path, limit: u64) -> std::io::Result<Option<Vec<u8>>> {
    let file = File::open(path)?;
    let size = file.metadata()?.len();
    if size > limit { Ok(None) } else { read_into(Vec::with_capacity(size as usize), file, limit) }
}

/// All of a stream, or `None` if it is longer than `limit`.
pub fn read_within(stream: impl Read, limit: u64) -> std::io::Result<Option<Vec<u8>>> {
    read_into(Vec::new(), stream, limit)
}

/// Walks `root` in name order, following links and skipping hidden files.
pub fn walk(root: &Path) -> impl Iterator<Item = Result<DirEntry, walkdir::Error>> {
    let is_shown = |entry: &DirEntry| entry.depth() == 0 || !entry.file_name().to_string_lossy().starts_with('.');
    walk_all(root).filter_entry(is_shown)
}

/// The same with hidden files.
pub fn walk_all(root: &Path) -> walkdir::IntoIter {
    WalkDir::new(root).follow_links(true).sort_by_file_name().into_iter()
}

/// Resolves a program's name to a file, following links. A bare name is searched for on `PATH`.
pub fn real_path(program: &Path) -> Option<PathBuf> {
    let on_path =
        || env::split_paths(&env::var_os("PATH")?).map(|folder| folder.join(program)).find(|file| file.is_file());
    if program.components().count() > 1 { program.to_owned() } else { on_path()? }.canonicalize().ok()
}

/// Fails unless this user could write in the folder, or create it with its parents. It changes nothing.
pub fn require_creatable_folder(folder: &Path) -> std::io::Result<()> {
    let folder = std::path::absolute(folder)?;
    let nearest = folder.ancestors().find(|path| path.exists()).unwrap_or(&folder);
    Ok(access(nearest.join("."), Access::WRITE_OK | Access::EXEC_OK)?)
}

/// Fails unless this user could append to the file, or create it in an existing folder. It changes nothing.
pub fn require_writable_file(file: &Path) -> std::io::Result<()> {
    match file.metadata() {
        Ok(seen) if seen.is_dir() => Err(std::io::ErrorKind::IsADirectory.into()),
        Ok(_) => Ok(access(file, Access::WRITE_OK)?),
        Err(_) => Ok(access(file.with_file_name("."), Access::WRITE_OK | Access::EXEC_OK)?),
    }
}

fn read_into(mut bytes: Vec<u8>, stream: impl Read, limit: u64) -> std::io::Result<Option<Vec<u8>>> {
    stream.take(limit.saturating_add(1)).read_to_end(&mut bytes)?;
    Ok(Some(bytes).filter(|bytes| bytes.len() as u64 <= limit))
}
