//! Makes any damage to a backup show. A mark in SQLite's header says that the file ends in the SHA-256 of the rest.
//!
//! SQLite ignores bytes after its last page, so a backup can still be read as a database.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::os::unix::fs::FileExt;

use anyhow::{Result, ensure};

use crate::pure::base::digest::Sha256;

const MAGIC: &[u8; 16] = b"SQLite format 3\0";
/// Where SQLite keeps a file's application ID.
const MARK_AT: u64 = 68;
const MARK: [u8; 4] = *b"sgbk";
const DIGEST_SIZE: u64 = 32;

#[derive(Clone, Copy, PartialEq)]
pub enum Seal {
    Intact,
    /// The file is a database that was copied in another way.
    Absent,
}

pub fn is_marked(file: &File) -> bool {
    let mut mark = [0; MARK.len()];
    is_database(file) && file.read_exact_at(&mut mark, MARK_AT).is_ok() && mark == MARK
}

fn is_database(file: &File) -> bool {
    let mut start = [0; MAGIC.len()];
    file.read_exact_at(&mut start, 0).is_ok() && start == *MAGIC
}

pub fn add(mut file: &File) -> Result<()> {
    file.write_all_at(&MARK, MARK_AT)?;
    file.rewind()?;
    let digest = Sha256::of_stream(file, |_| {})?;
    Ok(file.write_all(&digest.0)?)
}

/// Checks the seal, and takes it off. Fails if the file is not whole.
pub fn remove(mut file: &File) -> Result<Seal> {
    ensure!(is_database(file), "it is no database");
    if !is_marked(file) {
        return Ok(Seal::Absent);
    }
    let length = file.metadata()?.len().saturating_sub(DIGEST_SIZE);
    let mut stated = Sha256::default();
    file.read_exact_at(&mut stated.0, length)?;
    file.rewind()?;
    ensure!(Sha256::of_stream(file.take(length), |_| {})? == stated, "it was cut short or changed");
    file.set_len(length)?;
    file.write_all_at(&[0; MARK.len()], MARK_AT)?;
    Ok(Seal::Intact)
}
