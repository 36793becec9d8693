//! `sealgate policy suggest`

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use futures_util::TryStreamExt;

use super::replay;
use crate::doors::cli::output::{note, progress};
use crate::doors::cli::{Exit, folder, require_data};
use crate::gate::map_sources::Maps;
use crate::gate::services::Services;
use crate::gate::{Gate, Role};
use crate::io::runtime::clock;
use crate::io::settings::Settings;
use crate::pure::base::text::count;
use crate::pure::base::time::Time;
use crate::pure::keysmap::{self, KeysMap};
use crate::pure::policy::suggest::Suggestion;
use crate::pure::policy::{Case, Mode, Policy, Reason};

#[derive(clap::Args)]
pub struct Args {
    /// A local repository, such as ~/.m2/repository [default: the audit trail]
    folder: Option<PathBuf>,
    /// Read the trail from this time on
    #[arg(long, value_name = "TIME", value_parser = clock::parse, conflicts_with = "folder")]
    since: Option<Time>,
    /// Ask no server. A file with no signature beside it then counts as unsigned
    #[arg(long, requires = "folder")]
    offline: bool,
}

pub async fn run(args: &Args, settings: Settings, has_map_flag: bool) -> Result<Exit> {
    if args.folder.is_none() {
        require_data(&settings)?;
    }
    let services = Services::open(settings).await?;
    // Without the flag, the map in the settings may be the very file that the shell has just emptied for the output.
    let maps = Maps::load(if has_map_flag { &services.settings.keys_map } else { &[] }, &services).await?;
    let gate = Gate::with_maps(services.clone(), maps, Role::Check);
    let (cases, mut unknown) = match &args.folder {
        Some(root) => examine_folder(&gate, root, args.offline).await?,
        None => (replay(&gate, args.since).await?.files.into_iter().map(|(_, case)| case).collect(), Vec::new()),
    };
    ensure!(
        !cases.is_empty() || !unknown.is_empty(),
        "the audit trail has no download yet; run a build through the gate, or name a folder"
    );

    let (in_force, nothing, anyone) =
        (gate.maps.in_force(), KeysMap::default(), KeysMap::new(keysmap::parse("", "* = any", 0).rules));
    let policy = |map| Policy::new(map, services.settings.policy.tolerances(), Mode::Enforce, clock::now());
    let mut suggestion = Suggestion::default();
    for case in &cases {
        let item = policy(if has_map_flag { &in_force.map } else { &nothing }).decide(case);
        match item.reason {
            Some(Reason::Outage) => unknown.push(format!("{}: {}", item.artifact, item.cause())),
            // Listing the signer may not be enough, as with a weak signature.
            Some(Reason::NotInMap | Reason::KeyNotAllowed) => {
                let listed = policy(&anyone).decide(case);
                suggestion.add(if listed.reason.is_some_and(|reason| reason != Reason::Outage) {
                    &listed
                } else {
                    &item
                });
            }
            _ => suggestion.add(&item),
        }
    }
    io::stdout().write_all(suggestion.render().as_bytes())?;
    unknown.iter().for_each(|problem| tracing::warn!("left out {problem}"));
    let (groups, exceptions, refused) = suggestion.counts();
    note(&match groups + exceptions + refused + unknown.len() {
        0 => format!("The map already allows {}.", count(cases.len(), "file")),
        _ => format!(
            "{}: {}, {} to review, {refused} left denied.",
            count(cases.len(), "file"),
            count(groups, "group"),
            count(exceptions, "exception")
        ),
    });
    Ok(if unknown.is_empty() { Exit::Fine } else { Exit::Unknown })
}

/// The cases, and what could not be examined.
async fn examine_folder(gate: &Arc<Gate>, root: &Path, offline: bool) -> Result<(Vec<Case>, Vec<String>)> {
    let files = folder::artifacts(root)?;
    let bar = progress("Examining", files.len());
    let mut examined = std::pin::pin!(gate.concurrently(files, |gate, (artifact, file)| async move {
        gate.local_case(&artifact, file, offline).await.map_err(|outage| format!("{}: {outage}", artifact.coordinates))
    }));
    let (mut cases, mut unknown) = (Vec::new(), Vec::new());
    while let Some(case) = examined.try_next().await? {
        case.map_or_else(|problem| unknown.push(problem), |case| cases.push(case));
        bar.inc(1);
    }
    Ok((cases, unknown))
}
