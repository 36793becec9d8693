//! `sealgate policy`

mod diff;
mod explain;
mod lint;
mod replay;
mod suggest;

use anyhow::Result;

use super::Exit;
use crate::io::settings::Settings;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Find errors and doubtful lines. Exits 1 on an error
    Lint(lint::Args),
    /// Show the evidence on one file, the lines that match it, the decision and the remedy. Exits like `check`
    Explain(explain::Args),
    /// Write a keys map from the trail or a local repository. With --keys-map, only what that map lacks
    Suggest(suggest::Args),
    /// Replay the trail under a new map. Exits 1 if a file would be newly blocked
    Diff(diff::Args),
}

/// `has_map_flag` tells a map named for this command from one in the server's settings.
pub async fn run(command: &Command, settings: Settings, has_map_flag: bool) -> Result<Exit> {
    match command {
        Command::Lint(args) => lint::run(args, settings).await,
        Command::Explain(args) => explain::run(args, settings).await,
        Command::Suggest(args) => suggest::run(args, settings, has_map_flag).await,
        Command::Diff(args) => diff::run(args, settings, has_map_flag).await,
    }
}
