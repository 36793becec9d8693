//! Temporary files for downloads in progress. Bytes are hashed as they arrive, and deleted unless they become a blob.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use crate::io::runtime::work;
use crate::pure::base::digest::{Checksums, Hashers};

/// The most bytes that one download holds in memory.
const BUFFER: usize = 128 << 10;
const START: usize = 4096;

/// The folder for unfinished files.
#[derive(Clone)]
pub struct Staging(Arc<Path>);

pub struct Spool {
    staging: Staging,
    start: Vec<u8>,
    buffer: Vec<u8>,
    length: u64,
    spilled: Option<Spilled>,
}

/// A complete download that has not been stored as a blob.
pub struct Staged {
    pub checksums: Checksums,
    pub file: NamedTempFile,
}

struct Spilled {
    file: NamedTempFile,
    hashers: Box<Hashers>,
}

impl Staging {
    pub fn create(folder: PathBuf) -> Result<Self> {
        fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
        Ok(Self(folder.into()))
    }

    /// Fails unless the current user owns the folder. Its owner could not read the files that another user stores
    /// there.
    pub fn require_owner(&self) -> Result<()> {
        let owner = fs::metadata(&self.0)?.uid();
        let user = rustix::process::geteuid().as_raw();
        ensure!(
            owner == user,
            "the data directory {} belongs to user {owner}, who could not read the files that user {user} caches; run \
             this with `sudo -u '#{owner}'`, or with another --data-dir",
            self.0.parent().unwrap_or(&self.0).display()
        );
        Ok(())
    }

    pub fn spool(&self) -> Spool {
        Spool { staging: self.clone(), start: Vec::new(), buffer: Vec::new(), length: 0, spilled: None }
    }

    /// Writes bytes to a temporary file. Blocking.
    pub fn stage(&self, bytes: &[u8]) -> Result<Staged> {
        let write = || self.new_file().and_then(|mut new| Ok(new.file.write_all(bytes).map(|()| new.file)?));
        let file = write().with_context(|| format!("cannot write to {}", self.0.display()))?;
        Ok(Staged { checksums: Checksums::of(bytes), file })
    }

    /// Copies a whole stream into a new spool. Blocking.
    pub fn spool_all(&self, mut stream: impl BufRead) -> Result<Spool> {
        let mut spool = self.spool();
        let mut spilled = self.new_file()?;
        while let bytes @ [_, ..] = stream.fill_buf()? {
            let length = bytes.len();
            spool.note(bytes);
            spilled.write(bytes).with_context(|| format!("cannot write to {}", self.0.display()))?;
            stream.consume(length);
        }
        Ok(Spool { spilled: Some(spilled), ..spool })
    }

    /// Removes the files that killed processes left. A live process holds a lock on each of its files.
    pub fn sweep(&self) -> Result<()> {
        for entry in fs::read_dir(&self.0)?.flatten() {
            if fs::File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok()) {
                let _ = fs::remove_file(entry.path());
            }
        }
        Ok(())
    }

    fn new_file(&self) -> Result<Spilled> {
        let file = NamedTempFile::new_in(&self.0)?;
        file.as_file().lock()?;
        Ok(Spilled { file, hashers: Box::default() })
    }
}

impl Spool {
    pub fn len(&self) -> u64 {
        self.length
    }

    /// The first few kilobytes.
    pub fn start(&self) -> &[u8] {
        &self.start
    }

    /// All the bytes, if they are no more than [`Self::start`].
    pub fn whole(&self) -> Option<&[u8]> {
        (self.length == self.start.len() as u64).then_some(&self.start)
    }

    /// Creates the temporary file while the bytes are still on their way. If that fails, the first write reports it.
    pub async fn prepare(&mut self) {
        let staging = self.staging.clone();
        self.spilled = work::blocking(move || staging.new_file()).await.ok();
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.note(bytes);
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= BUFFER {
            self.spilled = Some(self.spill().await?);
        }
        Ok(())
    }

    pub async fn finish(mut self) -> Result<Staged> {
        let Spilled { file, hashers } = self.spill().await?;
        Ok(Staged { checksums: hashers.finish(), file })
    }

    /// Reads all the bytes into memory, for inputs that have a small size limit. Blocking.
    pub fn into_bytes(self) -> Result<Vec<u8>> {
        let Some(spilled) = self.spilled else { return Ok(self.buffer) };
        let mut bytes = fs::read(spilled.file.path())?;
        bytes.extend_from_slice(&self.buffer);
        Ok(bytes)
    }

    fn note(&mut self, bytes: &[u8]) {
        self.start.extend_from_slice(&bytes[..bytes.len().min(START - self.start.len())]);
        self.length += bytes.len() as u64;
    }

    async fn spill(&mut self) -> Result<Spilled> {
        let staging = self.staging.clone();
        let spilled = self.spilled.take();
        let buffer = std::mem::take(&mut self.buffer);
        let write = work::blocking_in_place(move || {
            let mut spilled = spilled.map_or_else(|| staging.new_file(), Ok)?;
            spilled.write(&buffer)?;
            Ok(spilled)
        });
        write.await.with_context(|| format!("cannot write to {}", self.staging.0.display()))
    }
}

impl Spilled {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        self.hashers.update(bytes);
        self.file.as_file_mut().write_all(bytes)
    }
}

impl Staged {
    /// Opens the staged file for reading. Blocking.
    pub fn reader(&self) -> Result<BufReader<fs::File>> {
        Ok(BufReader::new(self.file.reopen()?))
    }
}
