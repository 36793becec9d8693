//! `sealgate keys`: imports, lists, refreshes, exports and removes the keystore's certificates.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::json;

use super::output::{note, progress, say};
use super::{Exit, require_data};
use crate::gate::services::Services;
use crate::io::keystore::table::{self, Damaged};
use crate::io::keystore::{Merged, Reading, Related};
use crate::io::runtime::clock;
use crate::io::settings::Settings;
use crate::io::store::changes;
use crate::io::store::db::Durability;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::text::{count, inert_json, printable};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Add keys and revocations from keyrings, KEYS files or folders
    Import {
        /// The files or folders to read
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// List the stored keys. Exits 1 if one is damaged
    List {
        #[arg(long, value_enum, default_value = "table")]
        format: Listing,
    },
    /// Fetch keys from the key servers now. Exits 1 if a named key is not found, 2 if a server does not answer
    Refresh {
        /// The keys to fetch [default: all stored keys]
        #[arg(value_name = "FINGERPRINT")]
        keys: Vec<Fingerprint>,
    },
    /// Print keys with their revocations, armoured. Exits 1 if a damaged one is left out
    Export {
        /// The keys to print [default: all]
        #[arg(value_name = "FINGERPRINT")]
        keys: Vec<Fingerprint>,
    },
    /// Forget keys, with their subkeys and revocations. Exits 1 if one is not stored
    Remove {
        /// Primary keys, as `keys list` names them
        #[arg(required = true, value_name = "FINGERPRINT")]
        keys: Vec<String>,
    },
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Listing {
    Table,
    Json,
}

pub async fn run(command: &Command, settings: Settings) -> Result<Exit> {
    if matches!(command, Command::List { .. } | Command::Export { .. } | Command::Remove { .. })
        && settings.keyring.is_empty()
    {
        require_data(&settings)?;
    }
    let services = Services::open(settings).await?;
    match command {
        Command::Import { files } => {
            for file in files {
                let Merged { added, updated, unchanged } = services.keys.import(file, Reading::Again).await?;
                say!("{}: {added} added, {updated} updated, {unchanged} unchanged", file.display())?;
            }
            Ok(Exit::Fine)
        }
        Command::List { format } => list(&services, *format).await,
        Command::Refresh { keys } => refresh(&services, keys).await,
        Command::Export { keys } => export(&services, keys).await,
        Command::Remove { keys } => remove(&services, keys).await,
    }
}

async fn list(services: &Services, format: Listing) -> Result<Exit> {
    let listed = services.store.db.read_async(table::list).await?;
    let bar = progress("Reading keys", listed.len());
    let summaries = stream::iter(listed).map(async |key| match &key.name {
        Ok(name) => (services.keys.known(name).await.map_err(|outage| outage.message), key),
        Err(name) => (Err(Damaged::new(name).to_string()), key),
    });
    let summaries: Vec<_> = summaries.buffered(8).inspect(|_| bar.inc(1)).collect().await;
    drop(bar);
    let mut objects = Vec::new();
    let mut problems = BTreeSet::new();
    for (known, listed) in &summaries {
        let Ok(known) = known.as_ref().map_err(|problem| problems.insert(problem)) else { continue };
        let Some((summary, key)) = known.summary().and_then(|summary| Some((summary, summary.key.as_ref()?))) else {
            continue;
        };
        let is_expired = summary.expires.is_some_and(|expires| expires <= clock::now());
        let state = if key.revoked {
            "revoked"
        } else if is_expired {
            "expired"
        } else {
            "valid"
        };
        if format == Listing::Table {
            say!(
                "{}  {state:7}  {:28}  {}",
                key.fingerprint,
                key.describe(),
                printable(summary.user_id().unwrap_or_default())
            )?;
        }
        objects.push(json!({
            "key": key, "state": state, "expires": summary.expires, "revocationSignature": summary.revocation,
            "server": listed.server, "refreshed": listed.refreshed,
        }));
    }
    match format {
        Listing::Json => say!("{}", inert_json(&json!(objects).to_string()))?,
        Listing::Table => note(&count(objects.len(), "key")),
    }
    problems.iter().for_each(|problem| tracing::warn!("{problem}"));
    Ok(Exit::unless(!problems.is_empty()))
}

async fn refresh(services: &Arc<Services>, named: &[Fingerprint]) -> Result<Exit> {
    ensure!(!services.keys.server_names().is_empty(), "no key server is set; `sealgate keys import` works without one");
    let (keys, _) = named_or_all(services, named).await?;
    let bar = progress("Refreshing", keys.len());
    let mut pace = tokio::time::interval(services.keys.spacing());
    pace.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let paced = stream::iter(&keys).zip(stream::poll_fn(|cx| pace.poll_tick(cx).map(Some)));
    let refreshes = paced.map(async |(key, _)| services.keys.refresh(key).await.map(|refreshed| (key, refreshed)));
    let results: Vec<_> = refreshes.buffered(64).inspect(|_| bar.inc(1)).try_collect().await?;
    drop(bar);
    // This makes a running server search again for the keys that it could not find.
    services.store.db.write_async(Durability::Eventual, |sql| changes::announce(sql, [changes::EVERYTHING])).await?;

    let mut updated = 0;
    let mut missing = 0;
    let mut failed = 0;
    for (key, refreshed) in results {
        if refreshed.changed {
            updated += 1;
            say!("{key} updated")?;
        }
        if let Some(outage) = refreshed.outage {
            failed += 1;
            say!("{key} could not be refreshed: {}", printable(&outage.message))?;
        } else if !refreshed.found {
            missing += 1;
            say!("{key} is on no key server")?;
        }
    }
    note(&format!("{}: {updated} updated, {missing} on no key server, {failed} failed", count(keys.len(), "key")));
    Ok(if failed > 0 { Exit::Unknown } else { Exit::unless(missing > 0 && !named.is_empty()) })
}

async fn export(services: &Services, named: &[Fingerprint]) -> Result<Exit> {
    let (keys, mut damaged) = named_or_all(services, named).await?;
    let read = services.store.db.read_async(move |sql| {
        let mut blocks = BTreeMap::new();
        for key in keys {
            match Related::read(sql, &key)?.export() {
                Ok(found) if found.is_empty() => {
                    bail!("the key {key} is not stored; `sealgate keys refresh {key}` fetches it")
                }
                Ok(found) => blocks.extend(found),
                Err(error) => drop(damaged.insert(error.downcast::<Damaged>()?.to_string())),
            }
        }
        Ok((blocks, damaged))
    });
    let (blocks, damaged) = read.await?;
    blocks.values().try_for_each(|block| io::stdout().write_all(block))?;
    damaged.iter().for_each(|problem| tracing::warn!("{problem}"));
    Ok(Exit::unless(!damaged.is_empty()))
}

async fn remove(services: &Services, named: &[String]) -> Result<Exit> {
    let mut is_any_missing = false;
    for typed in named {
        let name = typed.trim().to_owned();
        let removed = services.store.db.write_async(Durability::Synced, move |sql| table::remove(sql, &name)).await?;
        removed.iter().try_for_each(|name| say!("{} removed", printable(name)))?;
        if removed.is_empty() {
            typed.parse::<Fingerprint>().map_err(anyhow::Error::msg)?;
            note(&format!("{} is not a stored primary key; `sealgate keys list` shows those", printable(typed)));
            is_any_missing = true;
        }
    }
    Ok(Exit::unless(is_any_missing))
}

/// The named keys, or all stored keys if none is named. Also returns an error for each row whose name is damaged.
async fn named_or_all(services: &Services, named: &[Fingerprint]) -> Result<(Vec<Fingerprint>, BTreeSet<String>)> {
    let mut keys = named.to_vec();
    let mut damaged = BTreeSet::new();
    for listed in if named.is_empty() { services.store.db.read_async(table::list).await? } else { Vec::new() } {
        match listed.name {
            Ok(name) => keys.push(name),
            Err(name) => drop(damaged.insert(Damaged::new(&name).to_string())),
        }
    }
    Ok((keys, damaged))
}
