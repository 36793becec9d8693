//! Keeps Maven's trusted checksums in force under `run`.
//!
//! Maven looks for them in its local repository, which `run` replaces, and under the ID of the repository that a file
//! came from, which is now one of the gate's mirrors. Any of those can serve any file, so each gets the checksums of
//! all repositories.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::symlink;
use std::path::Path;

use anyhow::{Context, Result};

use super::invocation::Invocation;
use crate::pure::base::sort;

const DEFAULT_FOLDER: &str = ".checksums";
const SOURCES: [&str; 2] = ["summaryFile", "sparseDirectory"];

/// Returns the options that Maven needs. `usual` is the local repository that it would have used, and `new` that of
/// this run.
pub fn carry_over(
    maven: &Invocation,
    mirror_ids: &[String],
    usual: &Path,
    new: &Path,
    scratch: &Path,
) -> Result<Vec<String>> {
    let is = |name: &str, value: &str| maven.property(name).is_some_and(|it| it.eq_ignore_ascii_case(value));
    let is_recording = is("aether.artifactResolver.postProcessor.trustedChecksums.record", "true");
    let mut options = Vec::new();
    for source in SOURCES {
        let (prefix, merged) = (format!("aether.trustedChecksumsSource.{source}"), scratch.join(source));
        let named = maven.property(&format!("{prefix}.basedir"));
        let folder = usual.join(named.as_deref().unwrap_or(DEFAULT_FOLDER));
        if !is(&prefix, "true") {
            continue;
        }
        let needs_merging = folder.is_dir() && !is_recording && !is(&format!("{prefix}.originAware"), "false");
        if needs_merging {
            let merge = if source == SOURCES[0] { merge_files } else { merge_folders };
            fs::create_dir_all(&merged)?;
            mirror_ids
                .iter()
                .try_for_each(|id| merge(&folder, id, &merged))
                .with_context(|| format!("cannot read the checksums in {}", folder.display()))?;
        }
        options.push(format!("-D{prefix}.basedir={}", if needs_merging { merged } else { folder }.display()));
    }
    // A source may be turned on where `run` cannot see it, such as in a wrapper.
    if options.is_empty() && usual.join(DEFAULT_FOLDER).is_dir() {
        fs::create_dir_all(new)?;
        symlink(usual.join(DEFAULT_FOLDER), new.join(DEFAULT_FOLDER))?;
    }
    Ok(options)
}

/// Joins each `checksums-ID.ALGORITHM`. The mirror's own comes last, so that it wins where two disagree.
fn merge_files(folder: &Path, id: &str, merged: &Path) -> Result<()> {
    let mut files = fs::read_dir(folder)?
        .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
        .collect::<Result<Vec<_>>>()?;
    sort::by_key(&mut files, |name| name.starts_with(&format!("checksums-{id}.")));
    for name in files.iter().filter(|name| name.starts_with("checksums-")) {
        let algorithm = name.rsplit('.').next().unwrap_or_default();
        let mut joined =
            OpenOptions::new().create(true).append(true).open(merged.join(format!("checksums-{id}.{algorithm}")))?;
        joined.write_all(&[fs::read(folder.join(name))?, b"\n".to_vec()].concat())?;
    }
    Ok(())
}

/// Copies the files of each repository's folder into one. The mirror's own comes last, and so wins.
fn merge_folders(folder: &Path, id: &str, merged: &Path) -> Result<()> {
    let mut repositories = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    sort::by_key(&mut repositories, |repository| repository.ends_with(id));
    for repository in repositories.iter().filter(|repository| repository.is_dir()) {
        for entry in walkdir::WalkDir::new(repository).follow_links(true) {
            let entry = entry?;
            let copy = merged.join(id).join(entry.path().strip_prefix(repository)?);
            if entry.file_type().is_dir() {
                fs::create_dir_all(copy)?
            } else {
                fs::write(copy, fs::read(entry.path())?)?
            }
        }
    }
    Ok(())
}
