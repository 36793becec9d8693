//! Finds an installed Maven, and reads the files in its libraries.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use crate::io::disk::real_path;
use crate::pure::maven::jar::{Checksum, find_entry};

const MAX_ENTRY_SIZE: u64 = 1 << 20;

pub fn maven_home() -> Option<PathBuf> {
    if let Some(home) = env::var_os("MAVEN_HOME").filter(|home| !home.is_empty()) {
        return Some(home.into());
    }
    home_of(Path::new("mvn"))
}

/// The Maven installation that a launcher belongs to. A bare name is searched for on `PATH`.
pub fn home_of(launcher: &Path) -> Option<PathBuf> {
    let home = real_path(launcher)?.parent()?.parent()?.to_owned();
    // Homebrew wraps the launcher, and keeps Maven itself in `libexec`.
    Some(Some(home.join("libexec")).filter(|inner| inner.join("lib").is_dir()).unwrap_or(home))
}

/// One of Maven's own jars, by its name without the version.
pub fn library(home: &Path, name: &str) -> Option<PathBuf> {
    let is_wanted = |file: &str| file.starts_with(name) && file.ends_with(".jar");
    let mut entries = fs::read_dir(home.join("lib")).ok()?.flatten();
    Some(entries.find(|entry| is_wanted(&entry.file_name().to_string_lossy()))?.path())
}

pub fn read_entry(jar: &Path, name: &str) -> Option<Vec<u8>> {
    let mut is_wanted = |found: &[u8]| found == name.as_bytes();
    find_entry(File::open(jar).ok()?, &mut is_wanted, MAX_ENTRY_SIZE, Checksum::Verify).ok()?
}
