//! The blob store: file contents, named by their SHA-256. With an S3 bucket, the local folder is this replica's cache.

use std::fs::{self, File, Metadata};
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Seek};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;

use super::bucket::Bucket;
use crate::io::disk::{Staged, Staging};
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::work;
use crate::pure::base::digest::Sha256;

/// Files up to this size are served from memory.
const SMALL: u64 = 128 << 10;

pub struct Blobs {
    folder: PathBuf,
    staging: Staging,
    bucket: Option<Bucket>,
}

/// A blob whose digest has just been verified.
#[derive(Clone)]
pub enum Content {
    Memory(Bytes),
    Disk(Arc<CheckedFile>),
}

pub trait ContentReader: BufRead + Seek {}
impl<T: BufRead + Seek> ContentReader for T {}

/// A large blob on disk, with its size and times from when it was hashed, so that a later change can be noticed.
pub struct CheckedFile {
    path: PathBuf,
    seen: Metadata,
}

pub struct OpenFile {
    pub file: File,
    checked: Arc<CheckedFile>,
}

pub enum Health {
    Intact(Content),
    Missing,
    /// The blob did not match its digest, and has been deleted.
    Damaged,
}

impl Blobs {
    pub(super) fn new(folder: PathBuf, staging: Staging, bucket: Option<Bucket>) -> Self {
        Self { folder, staging, bucket }
    }

    pub async fn put(&self, staged: Staged) -> Result<Content> {
        self.staging.require_owner()?;
        if let Some(bucket) = &self.bucket {
            bucket.put(staged.checksums.sha256, staged.file.path()).await?;
        }
        self.put_local(staged).await
    }

    /// The blob, unless it is missing or damaged.
    pub async fn get(&self, sha256: Sha256) -> Result<Option<Content>> {
        if let Health::Intact(content) = self.check_local(sha256).await? {
            return Ok(Some(content));
        }
        Ok(if let Some(Health::Intact(content)) = self.check_bucket(sha256).await? { Some(content) } else { None })
    }

    /// Hashes every copy of the blob.
    pub async fn verify(&self, sha256: Sha256) -> Result<Health> {
        let local = self.check_local(sha256).await?;
        let shared = self.check_bucket(sha256).await?;
        Ok(if matches!(local, Health::Damaged) { local } else { shared.unwrap_or(local) })
    }

    pub async fn remove(&self, sha256: Sha256) -> Result<()> {
        if let Some(bucket) = &self.bucket {
            bucket.remove(sha256).await?;
        }
        let path = self.path(sha256);
        work::blocking(move || remove_file(&path)).await
    }

    /// Removes local files that `is_listed` does not know, unless they are only a few minutes old. Blocking.
    pub fn sweep(&self, mut is_listed: impl FnMut(Sha256) -> Result<bool>) -> Result<()> {
        for entry in walkdir::WalkDir::new(&self.folder).min_depth(2).into_iter().flatten() {
            let age = entry.metadata().ok().and_then(|metadata| {
                Some(metadata.modified().ok()?.elapsed().unwrap_or_else(|ahead| ahead.duration()))
            });
            let Ok(sha256) = entry.file_name().to_string_lossy().parse() else { continue };
            if age.is_some_and(|age| age.as_secs() > 300) && !is_listed(sha256)? {
                remove_file(entry.path())?;
            }
        }
        Ok(())
    }

    /// Whether there is any blob. A bucket that cannot be listed counts as empty.
    pub(super) async fn holds_any(&self) -> bool {
        match &self.bucket {
            Some(bucket) => bucket.holds_any().await,
            None => walkdir::WalkDir::new(&self.folder).min_depth(2).into_iter().flatten().next().is_some(),
        }
    }

    pub(super) fn bucket(&self) -> Option<&Bucket> {
        self.bucket.as_ref()
    }

    pub(super) fn path(&self, sha256: Sha256) -> PathBuf {
        let name = sha256.to_string();
        self.folder.join(&name[..2]).join(name)
    }

    async fn put_local(&self, staged: Staged) -> Result<Content> {
        let path = self.path(staged.checksums.sha256);
        let size = staged.checksums.size;
        let commit = move || {
            // A large file is synced, since it is sent from disk long after it was hashed. A small one is hashed each
            // time that it is read, so losing it in a power cut only causes a cache miss. So does losing a file's name.
            let small = if size <= SMALL {
                Some(fs::read(staged.file.path())?)
            } else {
                staged.file.as_file().sync_data().map(|()| None)?
            };
            fs::create_dir_all(path.parent().unwrap_or(&path))?;
            let seen = staged.file.persist(&path)?.metadata()?;
            Ok(small.map_or_else(
                || Content::Disk(Arc::new(CheckedFile { path, seen })),
                |bytes| Content::Memory(bytes.into()),
            ))
        };
        let committed =
            if size <= SMALL { work::blocking_in_place(commit).await } else { work::blocking(commit).await };
        committed.with_context(|| format!("cannot write to {}", self.folder.display()))
    }

    async fn check_local(&self, sha256: Sha256) -> Result<Health> {
        let path = self.path(sha256);
        let is_owner = self.staging.require_owner().is_ok();
        work::hashing(fs::metadata(&path).map_or(0, |seen| seen.len()), move || match hash_file(&path) {
            Ok((found, content)) if found == sha256 => Ok(Health::Intact(content)),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Health::Missing),
            // The existing file belongs to another user.
            Err(error) if error.kind() == ErrorKind::PermissionDenied && is_owner => {
                remove_file(&path).map(|()| damaged(sha256))
            }
            // Only a read error from the device shows that the file is damaged.
            Err(error) if rustix::io::Errno::from_io_error(&error) != Some(rustix::io::Errno::IO) => {
                Err(error).with_context(|| format!("cannot read {}", path.display()))
            }
            _ => remove_file(&path).map(|()| damaged(sha256)),
        })
        .await
    }

    async fn check_bucket(&self, sha256: Sha256) -> Result<Option<Health>> {
        let Some(bucket) = &self.bucket else { return Ok(None) };
        Ok(Some(match bucket.get(sha256, self.staging.spool()).await? {
            Some(staged) if staged.checksums.sha256 == sha256 => {
                self.staging.require_owner()?;
                Health::Intact(self.put_local(staged).await?)
            }
            Some(_) => bucket.remove(sha256).await.map(|()| damaged(sha256))?,
            None => Health::Missing,
        }))
    }
}

impl Content {
    pub fn len(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::Disk(file) => file.seen.len(),
        }
    }

    pub fn bytes_in_memory(&self) -> usize {
        if let Self::Memory(bytes) = self { bytes.len() } else { 0 }
    }

    /// Opens the content for reading. Blocking.
    pub fn reader(&self) -> Result<Box<dyn ContentReader>> {
        Ok(match self {
            Self::Memory(bytes) => Box::new(Cursor::new(bytes.clone())),
            Self::Disk(file) => Box::new(BufReader::new(file.open().context("a cached file has just changed")?.file)),
        })
    }
}

impl CheckedFile {
    /// Opens the file for sending. Returns `None` if it has changed since it was hashed.
    pub fn open(self: &Arc<Self>) -> Option<OpenFile> {
        let file = File::open(&self.path).ok()?;
        let identity = |metadata: &Metadata| (metadata.ino(), metadata.len(), metadata.ctime(), metadata.ctime_nsec());
        (identity(&file.metadata().ok()?) == identity(&self.seen)).then(|| OpenFile { file, checked: self.clone() })
    }
}

impl OpenFile {
    /// Fails if the file was written to since it was hashed. Eviction, which only unlinks it, is no change.
    pub fn check_unchanged(&self) -> io::Result<()> {
        let version = |metadata: &Metadata| (metadata.len(), metadata.mtime(), metadata.mtime_nsec());
        if version(&self.file.metadata()?) == version(&self.checked.seen) {
            Ok(())
        } else {
            Err(io::Error::other("the cached file changed while it was being sent"))
        }
    }
}

fn hash_file(path: &Path) -> io::Result<(Sha256, Content)> {
    let file = File::open(path)?;
    let seen = file.metadata()?;
    if seen.len() > SMALL {
        return Ok((
            Sha256::of_stream(file, |_| {})?,
            Content::Disk(Arc::new(CheckedFile { path: path.to_owned(), seen })),
        ));
    }
    let bytes = fs::read(path)?;
    Ok((Sha256::of(&bytes), Content::Memory(bytes.into())))
}

fn damaged(sha256: Sha256) -> Health {
    tracing::warn!(%sha256, "a cached file is damaged; it is discarded and will be fetched again");
    METRICS.damaged_blobs.inc();
    Health::Damaged
}

fn remove_file(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != ErrorKind::NotFound => {
            Err(error).with_context(|| format!("cannot remove {}", path.display()))
        }
        _ => Ok(()),
    }
}
