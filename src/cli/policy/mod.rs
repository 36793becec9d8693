//! `sealgate policy`: the commands that write, check and try out keys maps. Each has a submodule.

mod approve;
mod diff;
mod explain;
mod import;
mod lint;
mod suggest;

use std::sync::Arc;

use anyhow::Result;

use super::Exit;
use super::output::progress;
use crate::gate::Gate;
use crate::gate::review::{Recheck, Replayed};
use crate::io::audit::Filter;
use crate::io::settings::Settings;
use crate::pure::base::time::Time;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Find errors and doubtful lines. Exits 1 on an error
    Lint(lint::Args),
    /// Show one file's signatures, the lines that match it, the decision and the remedy. Exits like `check`
    Explain(explain::Args),
    /// Write a keys map from the audit trail or a local repository. With --keys-map or --missing, write only the lines
    /// that those maps lack
    Suggest(suggest::Args),
    /// Add the lines that denied files need to the keys map, noting who approved them and when. Exits 1 if a named file
    /// cannot be approved
    Approve(approve::Args),
    /// Write a keys map from Gradle's verification file or Maven's trusted checksums
    Import(import::Args),
    /// Show what a new map would change for the files in the audit trail. Exits 1 if a file would be newly blocked
    Diff(diff::Args),
}

/// Replays the files in the audit trail from a time on, with a progress bar.
async fn replay(gate: &Arc<Gate>, since: Option<Time>) -> Result<Replayed> {
    let bar = progress("Replaying", 0);
    let step = |total: usize| {
        bar.set_length(total as u64);
        bar.inc(1);
    };
    gate.reviews.replay(Filter { since, ..Filter::default() }, Recheck::All, step).await
}

/// `has_map_flag` tells a map named for this command from one in the server's settings.
pub async fn run(command: &Command, settings: Settings, has_map_flag: bool) -> Result<Exit> {
    match command {
        Command::Lint(args) => lint::run(args, settings).await,
        Command::Explain(args) => explain::run(args, settings).await,
        Command::Suggest(args) => suggest::run(args, settings, has_map_flag).await,
        Command::Approve(args) => approve::run(args, settings).await,
        Command::Import(args) => import::run(args, &settings),
        Command::Diff(args) => diff::run(args, settings, has_map_flag).await,
    }
}
