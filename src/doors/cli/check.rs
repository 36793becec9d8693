//! `sealgate check`

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, anyhow};
use futures_util::TryStreamExt;

use super::output::{note, progress};
use super::{Exit, folder, server_map};
use crate::gate::services::Services;
use crate::gate::{Gate, Role, Ruling};
use crate::io::keystore::Reach;
use crate::io::settings::Settings;
use crate::io::trail::export::{Exporter, Format};
use crate::io::trail::{Record, Visit};
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::maven::Artifact;
use crate::pure::policy::{Decision, Verdict};

#[derive(clap::Args)]
pub struct Args {
    /// group:artifact[:type[:classifier]]:version, a repository path, or a local repository folder
    #[arg(required = true, value_name = "TARGET")]
    targets: Vec<String>,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
    /// Ask no server. A file in a folder with no signature beside it then counts as unsigned
    #[arg(long)]
    offline: bool,
}

pub async fn run(args: &Args, settings: Settings) -> Result<Exit> {
    let mut targets = Vec::new();
    for target in &args.targets {
        if Path::new(target).is_dir() {
            targets.extend(
                folder::artifacts(Path::new(target))?.into_iter().map(|(artifact, file)| (artifact, Some(file))),
            );
        } else {
            targets.push((target.parse().map_err(|error| anyhow!("{error}, or name a folder"))?, None));
        }
    }
    let services = Services::open(settings).await?;
    let gate = Gate::new(services.clone(), &services.settings.keys_map, Role::Check).await?;
    server_map::warn_if_forgotten(&gate).await?;
    let (bar, offline) = (progress("Checking", targets.len()), args.offline);
    let verdicts =
        folder::concurrently(&gate, targets, |gate, (artifact, file)| verdict(gate, artifact, file, offline));
    let items: Vec<Verdict> = verdicts.inspect_ok(|_| bar.inc(1)).try_collect().await?;
    drop(bar);

    let tally = |wanted: fn(Decision) -> bool| items.iter().filter(|item| wanted(item.decision)).count();
    let (denied, unknown) = (tally(Decision::is_against), tally(|decision| decision == Decision::Unavailable));
    let summary =
        format!("{} allowed, {denied} denied, {unknown} could not be checked", items.len() - denied - unknown);
    print(items, args.format)?;
    note(&summary);
    Ok(if denied == 0 && unknown > 0 { Exit::Unknown } else { Exit::unless(denied > 0) })
}

/// The gate's verdict on a local file, or else on the one that it has or would fetch.
pub async fn verdict(gate: Arc<Gate>, artifact: Artifact, file: Option<PathBuf>, offline: bool) -> Verdict {
    let in_force = gate.maps.in_force();
    let found = match file {
        Some(file) => gate.local_case(&artifact, file, offline).await.map(|case| gate.decide(&case, &in_force).item),
        None if offline => gate.stored_case(&artifact, Reach::Store).await.and_then(|case| {
            case.map(|case| gate.decide(&case, &in_force).item).ok_or_else(|| Outage::new("it is not in the cache"))
        }),
        None => gate
            .rule(&artifact)
            .await
            .map(|ruling| ruling.item.clone())
            .ok_or_else(|| Outage::new("no upstream has this file")),
    };
    found.unwrap_or_else(|outage| Ruling::unavailable(&artifact, outage, &in_force).item.clone())
}

fn print(items: Vec<Verdict>, format: Format) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    if format != Format::Table {
        let mut exporter = Exporter::new(out, format);
        items
            .into_iter()
            .try_for_each(|item| exporter.write(&Record::new(None, Time::now(), item, Visit::default())))?;
        return exporter.finish().map(drop);
    }
    for item in items {
        let notes = [item.label()].into_iter().chain(item.warnings.iter().map(|warning| warning.name()));
        let notes = notes.filter(|note| !note.is_empty()).collect::<Vec<_>>().join(", ");
        writeln!(
            out,
            "{:11}  {}{}",
            item.decision,
            item.artifact,
            if notes.is_empty() { notes } else { format!(" ({notes})") }
        )?;
        for line in item.reason.map(|_| item.cause()).into_iter().chain(item.remedy()) {
            writeln!(out, "{:11}    {line}", "")?;
        }
    }
    out.flush()
}
