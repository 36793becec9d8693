//! `sealgate policy suggest`: writes a keys map, or the lines that one lacks, from the trail or a local repository.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use futures_util::TryStreamExt;

use super::replay_progress;
use crate::cli::output::{note, progress, report_review};
use crate::cli::{Exit, folder, require_data};
use crate::gate::maps::Maps;
use crate::gate::review::Patience;
use crate::gate::services::{Services, concurrently};
use crate::gate::{Gate, Role};
use crate::io::audit::Filter;
use crate::io::runtime::clock;
use crate::io::settings::Settings;
use crate::pure::base::time::Time;
use crate::pure::policy::Dialect;
use crate::pure::review::RequestedFile;

#[derive(clap::Args)]
pub struct Args {
    /// A local repository, such as ~/.m2/repository [default: the audit trail]
    folder: Option<PathBuf>,
    /// Read the audit trail from this time on
    #[arg(long, value_name = "TIME", value_parser = clock::parse, conflicts_with = "folder")]
    since: Option<Time>,
    /// Use no network. A file that has no .asc file beside it then counts as unsigned
    #[arg(long, requires = "folder")]
    offline: bool,
    /// Write only the lines that the current keys maps lack
    #[arg(long)]
    missing: bool,
    /// Write a map that pgpverify-maven-plugin can read too, with noSig and noKey in place of digests
    #[arg(long)]
    plugin: bool,
}

pub async fn run(args: &Args, settings: Settings, has_map_flag: bool) -> Result<Exit> {
    if args.folder.is_none() {
        require_data(&settings)?;
    }
    let services = Services::open(Settings { is_offline: args.offline, ..settings }).await?;
    let is_patch = has_map_flag || args.missing;
    // The map in the settings may be the very file that the shell has just emptied for the output.
    let maps = if is_patch { Maps::of_settings(&services).await? } else { Maps::load(&[], &services).await? };
    let gate = Gate::with_maps(services.clone(), maps, Role::Check);
    let map = is_patch.then(|| gate.maps.active().map.clone());
    let dialect = if args.plugin { Dialect::Plugin } else { Dialect::Ours };
    let mut review = match &args.folder {
        Some(root) => {
            let (files, unknown) = examine_folder(&gate, root, args.offline).await?;
            let patience = if args.offline { Patience::Offline } else { Patience::Command };
            gate.reviews.review(files, unknown, map, dialect, patience).await?
        }
        None => {
            let filter = Filter { since: args.since, ..Filter::default() };
            gate.reviews.suggest(filter, map, dialect, replay_progress()).await?
        }
    };
    ensure!(
        review.files > 0 || !review.unknown.is_empty(),
        "the audit trail has no download yet; run a build through the gate, or name a folder"
    );
    if args.folder.is_none() {
        gate.reviews.add_clients(&mut review.proposals).await?;
    }
    io::stdout().write_all(review.patch().as_bytes())?;
    report_review(&review);
    if !is_patch && !services.settings.keys_map.is_empty() {
        note("This is a whole map. --missing gives only the lines that the maps in force lack.");
    }
    if !is_patch
        && args.folder.is_none()
        && Maps::last_saved(&services).await?.is_some_and(|maps| maps.active().has_conditions())
    {
        note("It allows everyone, for good, what lines with for: or until: have let through. Check those files.");
    }
    Ok(if review.unknown.is_empty() { Exit::Fine } else { Exit::Unknown })
}

/// Checks every file in a local repository. Also returns an error for each that could not be checked.
async fn examine_folder(gate: &Arc<Gate>, root: &Path, offline: bool) -> Result<(Vec<RequestedFile>, Vec<String>)> {
    let files = folder::artifacts(root)?;
    let bar = progress("Examining", files.len());
    let mut examined =
        std::pin::pin!(concurrently(&gate.services.settings, gate, files, |gate, (artifact, file)| async move {
            gate.verifier
                .check_local(&artifact, file, offline)
                .await
                .map_err(|outage| format!("{}: {outage}", artifact.coordinates))
        }));
    let mut files = Vec::new();
    let mut unknown = Vec::new();
    while let Some(evidence) = examined.try_next().await? {
        match evidence {
            Ok(evidence) => files.push(RequestedFile::local(evidence)),
            Err(problem) => unknown.push(problem),
        }
        bar.inc(1);
    }
    Ok((files, unknown))
}
