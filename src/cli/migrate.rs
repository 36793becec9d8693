//! `sealgate migrate`: copies a data directory to PostgreSQL and S3.

use anyhow::{Result, ensure};

use super::output::{progress, say};
use super::{Exit, existing_store};
use crate::io::settings::{Settings, StorageSettings};
use crate::io::store::{self, transfer};
use crate::pure::base::text::count;

pub async fn run(shared: Settings) -> Result<Exit> {
    ensure!(shared.storage.postgres_url.is_some(), "set storage.postgres_url and storage.s3_bucket to name the target");
    let local = Settings { storage: StorageSettings::default(), ..shared.clone() };
    let from = existing_store(&local).await?;
    // A running server would go on writing records that the copy lacks.
    let _lock = store::lock(&local.data_dir)?;
    let bar = progress("Copying", 0);
    let on_blob = |total: usize| {
        bar.set_length(total as u64);
        bar.inc(1);
    };
    let transfer::Transferred { blobs, rows } =
        transfer::transfer(&from, &existing_store(&shared).await?, on_blob).await?;
    bar.finish_and_clear();
    say!("Copied {} and {}. {} is unchanged.", count(blobs, "file"), count(rows, "row"), local.data_dir.display())?;
    Ok(Exit::Fine)
}
