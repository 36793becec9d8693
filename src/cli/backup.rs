//! `sealgate backup` and `sealgate restore`, for a data directory with SQLite.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::output::say;
use super::{Exit, require_data};
use crate::io::audit::verify::verify;
use crate::io::audit::{Event, EventKind, append_events};
use crate::io::runtime::work;
use crate::io::settings::{GivenSettings, Settings};
use crate::io::store::backup::{self, Approvals, Restoration, Seal};
use crate::io::store::db::Durability;
use crate::io::store::{self, APPROVED_FILE};

pub async fn backup(file: PathBuf, settings: Settings) -> Result<Exit> {
    refuse_postgres(&settings)?;
    require_data(&settings)?;
    let _in_use = store::exclude_restore(&settings.data_dir)?;
    let name = file.display().to_string();
    let last = work::blocking(move || backup::write(&settings.data_dir, &file)).await;
    let last = last.with_context(|| format!("cannot write the backup {name}"))?;
    say!("{name} has the pins, the keys, and the audit trail up to record {last}.")?;
    Ok(Exit::Fine)
}

pub async fn restore(file: PathBuf, settings: Settings) -> Result<Exit> {
    refuse_postgres(&settings)?;
    work::blocking(move || restore_in(&settings.data_dir, &file)).await
}

fn restore_in(data_dir: &Path, file: &Path) -> Result<Exit> {
    let unchanged = || format!("cannot restore {}, so nothing was changed", file.display());
    let restoration = Restoration::prepare(file, data_dir).with_context(unchanged)?;
    let chain = restoration.db.snapshot(|sql| verify(sql, None, |_, _| {})).with_context(unchanged)?;
    // With the seal intact, the flaw was in the trail before the backup. The pins and keys are still worth having.
    if let Err(flaw) = &chain
        && restoration.seal == Seal::Absent
    {
        bail!("{}: its audit trail is broken: {flaw}", unchanged());
    }
    let event = Event::new(EventKind::Restore, format!("restored from the backup {}", file.display()));
    restoration.db.write(Durability::Synced, |sql| append_events(sql, &[event])).with_context(unchanged)?;
    let seal = restoration.seal;
    let (kept, approvals) = restoration.complete().context("the restore did not end; run it again")?;

    say!("Restored {} in {}.", file.display(), data_dir.display())?;
    match &chain {
        Ok(chain) => say!(
            "Its trail is intact, and ends at record {}. Later records, pins and keys are not in it.",
            chain.last.seq
        )?,
        Err(flaw) => say!("Its trail was already broken when the backup was made: {flaw}.")?,
    }
    if seal == Seal::Absent {
        say!(
            "It is a plain database with no digest. If it was copied without its -wal file, it lacks what that held."
        )?;
    }
    if let Some(kept) = kept {
        say!("The files that it replaced are in {}.", kept.display())?;
    }
    if approvals == Approvals::SetAside {
        say!("{APPROVED_FILE} stays as it is. The backup's differs, and is in that folder too.")?;
    }
    Ok(Exit::unless(chain.is_err()))
}

/// A data directory that was migrated still has its old SQLite file, which must not pass for the server's data.
fn refuse_postgres(settings: &Settings) -> Result<()> {
    ensure!(
        settings.storage.postgres_url.is_none() && !GivenSettings::server_uses_postgres(&settings.data_dir),
        "this gate keeps its data in PostgreSQL. Back it up with `pg_dump --format=custom --file=FILE URL`. To restore, \
         stop every replica, and run `pg_restore --single-transaction --dbname=URL FILE` on an empty database"
    );
    Ok(())
}
