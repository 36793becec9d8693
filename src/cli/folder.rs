//! Finds the artifacts in a local repository, such as `~/.m2/repository`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::io::disk;
use crate::pure::base::text::{self, printable};
use crate::pure::maven::{Artifact, Request};

/// What Maven writes beside the files that it downloads.
const BOOKKEEPING: [&str; 6] =
    [".lastUpdated", ".repositories", ".part", ".lock", ".tmp", "resolver-status.properties"];

/// The downloaded artifacts, in the order of their paths. Those that were built and installed here are left out.
pub fn artifacts(root: &Path) -> Result<Vec<(Artifact, PathBuf)>> {
    let (mut found, mut installed, mut strangers) = (Vec::new(), Vec::new(), Vec::new());
    for entry in disk::walk(root) {
        let entry = entry?;
        let (name, path) = (entry.file_name().to_string_lossy(), entry.path().strip_prefix(root)?.to_string_lossy());
        if name == "_remote.repositories" {
            let origins = text::decode(&std::fs::read(entry.path())?).into_owned();
            installed.extend(
                origins
                    .lines()
                    .filter_map(|line| line.strip_suffix(">="))
                    .map(|file| entry.path().with_file_name(file)),
            );
        }
        if !entry.file_type().is_file()
            || name.starts_with("maven-metadata")
            || BOOKKEEPING.iter().any(|end| name.ends_with(end))
        {
            continue;
        }
        match Artifact::from_path(&path) {
            Some(artifact) => found.push((artifact, entry.path().to_owned())),
            None if Request::parse(&path).is_err() => strangers.push(path.into_owned()),
            None => {}
        }
    }
    installed.sort();
    found.retain(|(_, file)| installed.binary_search(file).is_err());
    ensure!(
        !found.is_empty(),
        "{} holds no downloaded artifact; name the root of a repository, like ~/.m2/repository",
        root.display()
    );
    if let Some(first) = strangers.first() {
        tracing::warn!(
            "passed over {} outside the repository layout, such as {}",
            text::count(strangers.len(), "file"),
            printable(first)
        );
    }
    Ok(found)
}
