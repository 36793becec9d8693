//! Finds out, after the build, whether Maven took any file that the gate did not serve it.
//!
//! Options can reach Maven in ways that `run` cannot see, so this does not rely on them. It compares each file in the
//! local repository with the gate's own records.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use walkdir::WalkDir;

use crate::cli::run::tool::ServedFiles;
use crate::pure::base::digest::Sha256;
use crate::pure::base::text::{self, printable};
use crate::pure::maven::Artifact;

/// Maven's note of where each file of a folder came from: `NAME>REPOSITORY=`, with no repository if it was installed.
const ORIGINS: &str = "_remote.repositories";

/// The files that did not come from the gate.
#[derive(Default)]
pub struct Strays {
    /// Files that Maven resolved, each with the repository that Maven says it came from.
    pub resolved: Vec<String>,
    /// Files that a plugin downloaded by itself, such as Node.
    pub others: Vec<String>,
}

/// Searches the run's local repository, and any local repository that was filled inside the project since `started`.
pub fn strays(repository: &Path, project: &Path, started: SystemTime, served: &ServedFiles) -> Result<Strays> {
    let mut strays = Strays::default();
    let folders =
        WalkDir::new(repository).sort_by_file_name().into_iter().flatten().filter(|it| it.file_type().is_dir());
    for folder in folders.map(walkdir::DirEntry::into_path).chain(filled_folders(project, repository, started)) {
        check_folder(&folder, served, &mut strays).with_context(|| format!("cannot read {}", folder.display()))?;
    }
    Ok(strays)
}

/// The project's folders that have a new `_remote.repositories`. A copied one, as among test resources, does not count.
fn filled_folders(project: &Path, except: &Path, started: SystemTime) -> Vec<PathBuf> {
    let entries = WalkDir::new(project).into_iter().filter_entry(|it| it.path() != except && it.file_name() != ".git");
    let notes = entries.flatten().filter(|it| it.file_name() == ORIGINS).map(walkdir::DirEntry::into_path);
    let (new, old): (Vec<_>, Vec<_>) =
        notes.partition(|note| note.metadata().and_then(|it| it.modified()).is_ok_and(|it| it >= started));
    let old: HashSet<Vec<u8>> = if new.is_empty() { HashSet::new() } else { old.iter().flat_map(fs::read).collect() };
    let is_original = |note: &PathBuf| fs::read(note).is_ok_and(|bytes| !old.contains(&bytes));
    new.into_iter().filter(is_original).filter_map(|note| note.parent().map(Path::to_owned)).collect()
}

fn check_folder(folder: &Path, served: &ServedFiles, strays: &mut Strays) -> Result<()> {
    let note = text::decode(&fs::read(folder.join(ORIGINS)).unwrap_or_default()).replace('\\', "");
    let mut origins = HashMap::<&str, Vec<&str>>::new();
    for (name, repository) in note.lines().filter_map(|line| line.strip_suffix('=')?.split_once('>')) {
        origins.entry(name).or_default().push(repository);
    }
    // A Maven that writes no `_remote.repositories` still lists what it installs in `maven-metadata-local.xml`.
    let has_installs = origins.is_empty() && folder.with_file_name("maven-metadata-local.xml").exists();
    let mut files: Vec<PathBuf> = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
    files.sort();
    for file in files.iter().filter(|file| file.is_file()) {
        let Some(name) = artifact_name(file) else { continue };
        let repositories = origins.get(name).map_or(&[][..], Vec::as_slice);
        let remote = repositories.iter().find(|it| !it.is_empty());
        let is_installed = has_installs || repositories.contains(&"");
        let is_from_gate = match (is_installed, remote) {
            (true, None) => true,
            // The build has overwritten its download, so only the path can be compared.
            (true, Some(_)) => served.has_path(file),
            (false, _) => served.has(file, Sha256::of_stream(File::open(file)?, |_| {})?),
        };
        match remote {
            _ if is_from_gate => {}
            Some(remote) => strays.resolved.push(printable(&format!("{name} from {remote}")).into_owned()),
            None if name.ends_with(".pom") || name.ends_with(".jar") => {
                strays.resolved.push(printable(name).into_owned())
            }
            None => strays.others.push(printable(name).into_owned()),
        }
    }
    Ok(())
}

/// The file's name, if its last folders and that name spell an artifact, and not a checksum or Maven's bookkeeping.
fn artifact_name(file: &Path) -> Option<&str> {
    let mut parts = file.iter().rev().map(|part| part.to_str());
    let name = parts.next()??;
    let version = parts.next()??;
    let artifact = parts.next()??;
    let is_bookkeeping = [".lastUpdated", ".part", ".lock", ".tmp"].iter().any(|end| name.ends_with(end));
    Artifact::from_path(&format!("g/{artifact}/{version}/{name}")).filter(|_| !is_bookkeeping).map(|_| name)
}
