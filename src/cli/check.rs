//! `sealgate check`: the server's verdicts on coordinates or on a local repository, with no server.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, anyhow};
use futures_util::TryStreamExt;

use super::output::{note, progress};
use super::{Exit, folder, missing, server_map};
use crate::gate::services::{Services, concurrently};
use crate::gate::{Gate, Role};
use crate::io::audit::export::{Exporter, Format};
use crate::io::audit::{Record, Requester};
use crate::io::runtime::clock;
use crate::io::settings::Settings;
use crate::pure::base::team::Team;
use crate::pure::maven::Artifact;
use crate::pure::policy::{Decision, Reason, Verdict};

#[derive(clap::Args)]
pub struct Args {
    /// group:artifact[:type[:classifier]]:version, a repository path, or a local repository folder
    #[arg(required = true, value_name = "TARGET")]
    targets: Vec<String>,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
    /// Judge as for a client of this team, with the lines that say for:TEAM
    #[arg(long)]
    team: Option<Team>,
    /// Use no network. A local file that has no .asc file beside it then counts as unsigned
    #[arg(long)]
    offline: bool,
    /// Leave out the files that are allowed. Those that could not be checked are still printed
    #[arg(long)]
    denied_only: bool,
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
    let services = Services::open(Settings { team: args.team.clone(), is_offline: args.offline, ..settings }).await?;
    let gate = Gate::new(services.clone(), Role::Check).await?;
    server_map::warn_if_forgotten(&gate).await?;
    let bar = progress("Checking", targets.len());
    let offline = args.offline;
    let verdicts = concurrently(&gate.services.settings, &gate, targets, |gate, (artifact, file)| {
        verdict(gate, artifact, file, offline)
    });
    let mut verdicts: Vec<Verdict> = verdicts.inspect_ok(|_| bar.inc(1)).try_collect().await?;
    drop(bar);

    let tally = |wanted: fn(Decision) -> bool| verdicts.iter().filter(|verdict| wanted(verdict.decision)).count();
    let denied = tally(Decision::is_against);
    let unknown = tally(|decision| decision == Decision::Unavailable);
    let summary =
        format!("{} allowed, {denied} denied, {unknown} could not be checked", verdicts.len() - denied - unknown);
    verdicts.retain(|verdict| !args.denied_only || verdict.decision != Decision::Allowed);
    print(&gate, verdicts, args.format)?;
    note(&summary);
    Ok(if denied == 0 && unknown > 0 { Exit::Unknown } else { Exit::unless(denied > 0) })
}

/// The verdict on a local file if one is given, or else on the file that the gate has stored or would download.
pub async fn verdict(gate: Arc<Gate>, artifact: Artifact, file: Option<PathBuf>, offline: bool) -> Verdict {
    let found = match file {
        Some(file) => {
            gate.verifier.check_local(&artifact, file, offline).await.map(|evidence| gate.verifier.decide(&evidence))
        }
        None if offline => gate.verifier.check_stored(&artifact, true).await.map(|evidence| {
            evidence.map_or_else(
                || Verdict::not_found(&artifact, "it is not in the cache"),
                |evidence| gate.verifier.decide(&evidence),
            )
        }),
        None => Ok(match gate.artifacts.get(&artifact, &gate.services.settings.mode.into()).await {
            Some(cached) => cached.verdict.clone(),
            None => Verdict::not_found(&artifact, &missing::hint(&gate, &artifact).await),
        }),
    };
    found.unwrap_or_else(|outage| Verdict::unavailable(&artifact, outage))
}

fn print(gate: &Gate, verdicts: Vec<Verdict>, format: Format) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    if format != Format::Table {
        let mut exporter = Exporter::new(out, format);
        verdicts
            .into_iter()
            .try_for_each(|verdict| exporter.write(&Record::new(None, clock::now(), verdict, Requester::default())))?;
        return exporter.finish().map(drop);
    }
    // The files that are not allowed are printed last, where they stay on the screen after a long list.
    let (allowed, others): (Vec<_>, Vec<_>) = verdicts.iter().partition(|verdict| verdict.reason().is_none());
    for (index, verdict) in allowed.iter().chain(&others).enumerate() {
        if index > 0 && index == allowed.len() {
            writeln!(out)?;
        }
        let is_missing = verdict.reason() == Some(Reason::NotFound);
        let notes = [if is_missing { "" } else { verdict.label() }]
            .into_iter()
            .chain(verdict.warnings.iter().map(|warning| warning.name()));
        let notes = notes.filter(|note| !note.is_empty()).collect::<Vec<_>>().join(", ");
        writeln!(
            out,
            "{:11}  {}{}",
            if is_missing { "not found" } else { verdict.decision.name() },
            verdict.artifact,
            if notes.is_empty() { notes } else { format!(" ({notes})") }
        )?;
        for line in verdict.reason().map(|_| verdict.cause()).into_iter().chain(gate.verifier.remedy(verdict)) {
            writeln!(out, "{:11}    {line}", "")?;
        }
        for hit in gate.maps.active().advisories.hits(&verdict.artifact) {
            writeln!(out, "{:11}    advisory {}", "", hit.describe())?;
        }
    }
    out.flush()
}
