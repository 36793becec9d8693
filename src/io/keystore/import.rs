//! Reads keyring files and folders into the store.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::table::IMPORT_MARK;
use super::{Keystore, Merged, Origin};
use crate::io::disk;
use crate::io::runtime::work;
use crate::io::store::db::Durability;
use crate::io::store::saved;
use crate::pure::base::digest::Sha256;
use crate::pure::pgp::read_keyring;

/// Far above any real keyring, and low enough to refuse a disk image at once.
const MAX_KEYRING_SIZE: u64 = 256 << 20;

/// Whether an unchanged keyring that was imported before is read again. Reading it again repairs a damaged key.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    Once,
    Again,
}

impl Keystore {
    /// Imports a file, or each file in a folder.
    pub async fn import(&self, path: &Path, reading: Reading) -> Result<Merged> {
        let mut total = Merged::default();
        let mut has_keys = false;
        for file in files_in(path)? {
            let name = file.display().to_string();
            let bytes =
                work::blocking(move || read(&file)).await.with_context(|| format!("cannot read the keyring {name}"))?;
            let mark = format!("{IMPORT_MARK}{}", Sha256::of(&bytes));
            let lookup = mark.clone();
            if reading == Reading::Once && self.db.read_async(move |sql| saved::get(sql, &lookup)).await?.is_some() {
                has_keys = true;
                continue;
            }
            let keyring = work::parsing(bytes.len() as u64, move || Ok(read_keyring(&bytes))).await?;
            keyring.skipped.iter().for_each(|problem| tracing::warn!("{name}: {problem}; skipped"));
            if keyring.certificates.is_empty() {
                continue;
            }
            total.add(self.merge(keyring.certificates, Origin::File(name)).await?);
            self.db.write_async(Durability::Eventual, move |sql| saved::set(sql, &mark, b"")).await?;
            has_keys = true;
        }
        let hint = "write one with `gpg --export`, as GnuPG's own pubring.kbx is not OpenPGP";
        ensure!(has_keys || path.is_dir(), "{} holds no OpenPGP public key; {hint}", path.display());
        if !has_keys {
            tracing::warn!("the folder {} holds no OpenPGP public key", path.display());
        }
        Ok(total)
    }
}

fn files_in(path: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in disk::walk(path) {
        let entry = entry.map_err(|error| anyhow::anyhow!("cannot read the keyring {}: {error}", path.display()))?;
        if entry.file_type().is_file() || (entry.depth() == 0 && !entry.file_type().is_dir()) {
            files.push(entry.into_path());
        }
    }
    Ok(files)
}

fn read(file: &Path) -> Result<Vec<u8>> {
    disk::read_limited(file, MAX_KEYRING_SIZE)?.context("it is larger than 256 MiB")
}
