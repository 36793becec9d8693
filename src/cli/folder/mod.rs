//! Finds the artifacts in a local repository, such as `~/.m2/repository`.

mod split;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::io::disk;
use crate::pure::base::text::{self, printable};
use crate::pure::maven::{Artifact, Request};

/// What Maven writes beside the files that it downloads.
const BOOKKEEPING: [&str; 6] =
    [".lastUpdated", ".repositories", ".part", ".lock", ".tmp", "resolver-status.properties"];

/// Maven's note of where each file of a folder came from.
const ORIGINS: &str = "_remote.repositories";

/// The downloaded artifacts, in the order of their paths. Those that were built and installed here are left out.
pub fn artifacts(root: &Path) -> Result<Vec<(Artifact, PathBuf)>> {
    let mut paths = Vec::new();
    let mut installed = HashSet::new();
    for entry in disk::walk(root) {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy();
        if name == ORIGINS {
            let own = origins(entry.path())?.into_iter().filter(|(_, repository)| repository.is_empty());
            installed.extend(own.map(|(file, _)| entry.path().with_file_name(file)));
        }
        let is_bookkeeping = name.starts_with("maven-metadata") || BOOKKEEPING.iter().any(|end| name.ends_with(end));
        if entry.file_type().is_file() && !is_bookkeeping {
            paths.push(entry.path().strip_prefix(root)?.to_string_lossy().into_owned());
        }
    }

    let mut found = Vec::new();
    let mut strangers = Vec::new();
    for (path, prefix) in paths.iter().zip(split::prefix_lengths(root, &paths)) {
        match Artifact::from_path(&path[prefix..]) {
            Some(artifact) => found.push((artifact, root.join(path))),
            None if Request::parse(&path[prefix..]).is_err() => strangers.push(path),
            None => {}
        }
    }
    found.retain(|(_, file)| !installed.contains(file));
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

/// Each file's name, with the repository that it came from. That is empty for a file that was installed.
fn origins(note: &Path) -> Result<Vec<(String, String)>> {
    let text = text::decode(&std::fs::read(note)?).into_owned();
    let pairs = text.lines().filter_map(|line| line.strip_suffix('=')?.split_once('>'));
    Ok(pairs.map(|(file, repository)| (file.to_owned(), repository.to_owned())).collect())
}
