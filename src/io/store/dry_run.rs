//! For `config check`: a temporary store that stands in for the real one, which is only read.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::db::{Database, Durability, Sql};
use super::{DATABASE_FILE, LOCK_FILE, Store, connect, schema, transfer};
use crate::io::disk;
use crate::io::net::Net;
use crate::io::runtime::clock::Clock;
use crate::io::settings::{Settings, StorageSettings};

/// What loading a remote keys map or a feed reads: its last good copy, and the key of a map's signer.
const COPIED: [(&str, &str); 4] = [
    ("saved", "name LIKE 'map:%' OR name LIKE 'feed:%'"),
    ("advisories", "TRUE"),
    ("certificates", "TRUE"),
    ("key_ids", "TRUE"),
];

/// Fails where opening the real store would. Otherwise returns a store in the folder `scratch`.
pub async fn open(settings: &Settings, net: &Arc<Net>, scratch: &Path) -> Result<Store> {
    let folder = &settings.data_dir;
    let is_shared = settings.storage.postgres_url.is_some();
    let cannot = || format!("cannot write to the data directory {}", folder.display());
    disk::require_creatable_folder(folder).with_context(cannot)?;
    for file in [LOCK_FILE, DATABASE_FILE].map(|name| folder.join(name)).iter().filter(|file| file.exists()) {
        disk::require_writable_file(file).with_context(cannot)?;
    }
    if folder.join("staging").exists() {
        disk::Staging::create(folder.join("staging"))?.require_owner()?;
    }

    let temporary = Settings { data_dir: scratch.into(), storage: StorageSettings::default(), ..settings.clone() };
    let store = Store::open(&temporary, net, Clock::default()).await?;
    let (real, _) = connect(settings, net, store.staging.clone(), Database::sqlite_read_only).await?;
    if is_shared || folder.join(DATABASE_FILE).exists() {
        let target = store.db.clone();
        real.read_async(move |from| copy(from, &target)).await?;
    }
    Ok(store)
}

fn copy(from: &mut Sql, target: &Database) -> Result<()> {
    if schema::is_missing(from)? {
        return Ok(());
    }
    schema::supported_version(from)?;
    for table in schema::TABLES {
        if let Some((_, condition)) = COPIED.iter().find(|(name, _)| *name == table.0) {
            target.write(Durability::Eventual, |to| transfer::copy_table(from, to, *table, condition))?;
        }
    }
    Ok(())
}
