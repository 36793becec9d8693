//! `sealgate keys`

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::json;

use super::output::{note, progress, say};
use super::{Exit, require_data};
use crate::gate::services::Services;
use crate::io::keystore::table;
use crate::io::settings::Settings;
use crate::io::store::changes;
use crate::io::store::db::Durability;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::text::{count, inert_json, printable};
use crate::pure::base::time::Time;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Add keys and revocations from keyrings, KEYS files or folders
    Import {
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// List the stored keys
    List {
        #[arg(long, value_enum, default_value = "table")]
        format: Listing,
    },
    /// Ask the key servers now. Exits 1 if a named key is not found, 2 if a server does not answer
    Refresh {
        /// The keys to fetch [default: all stored keys]
        #[arg(value_name = "FINGERPRINT")]
        keys: Vec<Fingerprint>,
    },
    /// Print keys with their revocations, armoured
    Export {
        /// The keys to print [default: all]
        #[arg(value_name = "FINGERPRINT")]
        keys: Vec<Fingerprint>,
    },
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Listing {
    Table,
    Json,
}

pub async fn run(command: &Command, settings: Settings) -> Result<Exit> {
    if matches!(command, Command::List { .. } | Command::Export { .. }) && settings.keyring.is_empty() {
        require_data(&settings)?;
    }
    let services = Services::open(settings).await?;
    match command {
        Command::Import { files } => {
            for file in files {
                let table::Merged { added, updated, unchanged, .. } = services.keys.import(file).await?;
                say!("{}: {added} added, {updated} updated, {unchanged} unchanged", file.display())?;
            }
            Ok(Exit::Fine)
        }
        Command::List { format } => list(&services, *format).await,
        Command::Refresh { keys } => refresh(&services, keys).await,
        Command::Export { keys } => export(&services, keys).await,
    }
}

async fn list(services: &Services, format: Listing) -> Result<Exit> {
    let listed = services.store.db.reading(table::list).await?;
    let bar = progress("Reading keys", listed.len());
    let summaries =
        stream::iter(listed).map(async |key| services.keys.known(&key.name).await.map(|known| (key, known)));
    let summaries: Vec<_> = summaries.buffered(8).inspect(|_| bar.inc(1)).try_collect().await?;
    drop(bar);
    let mut objects = Vec::new();
    for (listed, known) in &summaries {
        let Some((summary, key)) = known.summary().and_then(|summary| Some((summary, summary.key.as_ref()?))) else {
            continue;
        };
        let is_expired = summary.expires.is_some_and(|expires| expires <= Time::now());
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
    Ok(Exit::Fine)
}

async fn refresh(services: &Arc<Services>, named: &[Fingerprint]) -> Result<Exit> {
    ensure!(!services.keys.server_names().is_empty(), "no key server is set; `sealgate keys import` works without one");
    let keys = named_or_all(services, named).await?;
    let (bar, mut pace) = (progress("Refreshing", keys.len()), tokio::time::interval(services.keys.spacing()));
    pace.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let paced = stream::iter(&keys).zip(stream::poll_fn(|cx| pace.poll_tick(cx).map(Some)));
    let refreshes = paced.map(async |(key, _)| services.keys.refresh(key).await.map(|refreshed| (key, refreshed)));
    let results: Vec<_> = refreshes.buffered(64).inspect(|_| bar.inc(1)).try_collect().await?;
    drop(bar);
    // A running server then also looks again for the keys that it could not find.
    services.store.db.writing(Durability::Eventual, |sql| changes::announce(sql, [changes::EVERYTHING])).await?;

    let (mut updated, mut missing, mut failed) = (0, 0, 0);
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
    let keys = named_or_all(services, named).await?;
    let blocks = services.store.db.reading(move |sql| {
        let mut blocks = BTreeMap::new();
        for key in keys {
            let found = table::export(sql, &key)?;
            ensure!(!found.is_empty(), "the key {key} is not stored; `sealgate keys refresh {key}` fetches it");
            blocks.extend(found);
        }
        Ok(blocks)
    });
    blocks.await?.values().try_for_each(|block| io::stdout().write_all(block))?;
    Ok(Exit::Fine)
}

async fn named_or_all(services: &Services, named: &[Fingerprint]) -> Result<Vec<Fingerprint>> {
    if !named.is_empty() {
        return Ok(named.to_vec());
    }
    Ok(services.store.db.reading(table::list).await?.into_iter().map(|listed| listed.name).collect())
}
