//! Keeps Maven's trusted checksums in force under `run`.
//!
//! Maven looks for them in its local repository, which `run` replaces, and under the *key* of the repository that a
//! file came from, which is now one of the gate's mirrors. The key is the repository's ID, and since Maven 3.10 also a
//! hash of its URL. Any mirror can serve any file, so the checksums of all repositories are merged.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sha1::{Digest, Sha1};

use super::invocation::Invocation;
use super::version::MavenVersion;
use crate::io::upstream::{central, installation};
use crate::pure::maven::settings::Mirror;

const DEFAULT_FOLDER: &str = ".checksums";
const KEY_FUNCTION: &str = "aether.system.trackingRepositoryKeyFunction";

#[derive(Clone, Copy)]
enum Source {
    SummaryFile,
    SparseDirectory,
}

/// The keys that this Maven would use without `run`.
pub struct RepositoryKeys {
    /// The key of Central, or of its mirror.
    pub central: String,
    /// Whether a key ends in the hash of a URL. `None` if that is not known.
    are_hashed: Option<bool>,
}

impl RepositoryKeys {
    pub fn new(maven: &Invocation, central_mirror: Option<&Mirror>) -> Self {
        let id = maven.expand(central_mirror.map_or("central", Mirror::id));
        let function = maven.property(KEY_FUNCTION).or_else(|| maven.property("aether.system.repositoryKeyFunction"));
        let are_hashed = match (maven.version, function) {
            (Some(version), _) if version < MavenVersion(3, 10) => Some(false),
            (Some(_), None) => Some(true),
            _ => None,
        };
        if are_hashed == Some(true)
            && let Some(url) = central_url(maven, central_mirror)
        {
            return Self { central: format!("{id}-{}", hex::encode(Sha1::digest(url))), are_hashed };
        }
        Self { central: id, are_hashed }
    }

    /// Whether Maven could have read the checksums under this key. It ignores those that another version recorded.
    fn may_include(&self, key: &str) -> bool {
        let is_hash = |text: &str| text.len() == 40 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let is_hashed = key.rsplit_once('-').is_some_and(|(_, end)| is_hash(end));
        key == self.central || self.are_hashed.is_none_or(|are_hashed| are_hashed == is_hashed)
    }
}

fn central_url(maven: &Invocation, mirror: Option<&Mirror>) -> Option<String> {
    if let Some(mirror) = mirror {
        return Some(maven.expand(&mirror.url()));
    }
    let home = maven.home.clone().or_else(installation::maven_home);
    maven.property("maven.repo.central").or_else(|| Some(central::find_in(home.as_deref()).ok()?.url))
}

/// Returns the options that Maven needs. `usual` is the local repository that it would have used, and `new` that of
/// this run.
pub fn carry_over(
    maven: &Invocation,
    keys: &RepositoryKeys,
    usual: &Path,
    new: &Path,
    scratch: &Path,
) -> Result<Vec<String>> {
    let is = |name: &str, value: &str| maven.property(name).is_some_and(|it| it.eq_ignore_ascii_case(value));
    let is_recording = is("aether.artifactResolver.postProcessor.trustedChecksums.record", "true");
    let mut options = Vec::new();
    for source in [Source::SummaryFile, Source::SparseDirectory] {
        let prefix = format!("aether.trustedChecksumsSource.{}", source.name());
        if !is(&prefix, "true") {
            continue;
        }
        let mut folder = usual.join(maven.property(&format!("{prefix}.basedir")).as_deref().unwrap_or(DEFAULT_FOLDER));
        if folder.is_dir() && !is_recording && !is(&format!("{prefix}.originAware"), "false") {
            let merged = scratch.join(source.name());
            source
                .merge(&folder, keys, &merged)
                .with_context(|| format!("cannot read the checksums in {}", folder.display()))?;
            folder = merged;
            options.push(format!("-D{prefix}.originAware=false"));
        }
        options.push(format!("-D{prefix}.basedir={}", folder.display()));
    }
    // A source may be turned on where `run` cannot see it, such as in a wrapper.
    if options.is_empty() && usual.join(DEFAULT_FOLDER).is_dir() {
        fs::create_dir_all(new)?;
        symlink(usual.join(DEFAULT_FOLDER), new.join(DEFAULT_FOLDER))?;
    }
    // The ID of the gate's mirror for Central is the whole key already, so Maven must add no hash of the gate's URL.
    if keys.are_hashed == Some(true) {
        options.push(format!("-D{KEY_FUNCTION}=nid"));
    }
    Ok(options)
}

impl Source {
    fn name(self) -> &'static str {
        match self {
            Self::SummaryFile => "summaryFile",
            Self::SparseDirectory => "sparseDirectory",
        }
    }

    /// Central's checksums come last, so that they win where two repositories disagree.
    fn merge(self, folder: &Path, keys: &RepositoryKeys, merged: &Path) -> Result<()> {
        let mut entries = Vec::<(String, PathBuf)>::new();
        for entry in fs::read_dir(folder)? {
            let path = entry?.path();
            entries.extend(self.key_of(&path).filter(|key| keys.may_include(key)).map(|key| (key, path)));
        }
        entries.sort_by_key(|(key, path)| (*key == keys.central, path.clone()));
        fs::create_dir_all(merged)?;
        entries.iter().try_for_each(|(_, path)| match self {
            Self::SummaryFile => append_summary(path, merged),
            Self::SparseDirectory => copy_tree(path, merged),
        })
    }

    /// The key in the name of a file `checksums-KEY.ALGORITHM`, or of a folder `KEY`.
    fn key_of(self, path: &Path) -> Option<String> {
        match self {
            Self::SummaryFile => path.file_stem()?.to_str()?.strip_prefix("checksums-").map(str::to_owned),
            Self::SparseDirectory if path.is_dir() => path.file_name()?.to_str().map(str::to_owned),
            Self::SparseDirectory => None,
        }
    }
}

fn append_summary(file: &Path, merged: &Path) -> Result<()> {
    let target = merged.join("checksums").with_extension(file.extension().unwrap_or_default());
    let mut joined = OpenOptions::new().create(true).append(true).open(target)?;
    joined.write_all(&fs::read(file)?)?;
    Ok(joined.write_all(b"\n")?)
}

fn copy_tree(folder: &Path, merged: &Path) -> Result<()> {
    for entry in walkdir::WalkDir::new(folder).follow_links(true) {
        let entry = entry?;
        let copy = merged.join(entry.path().strip_prefix(folder)?);
        if entry.file_type().is_dir() {
            fs::create_dir_all(copy)?;
        } else {
            fs::write(copy, fs::read(entry.path())?)?;
        }
    }
    Ok(())
}
