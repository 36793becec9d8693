//! `sealgate policy`: the commands that write, check and try out keys maps. Each has a submodule.

mod approve;
mod diff;
mod explain;
mod import;
mod lint;
mod suggest;

use anyhow::Result;

use super::Exit;
use super::output::progress;
use crate::io::settings::Settings;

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

/// A progress bar for a replay, which calls it with the count done and the total.
fn replay_progress() -> impl Fn(usize, usize) {
    let bar = progress("Replaying", 0);
    move |done, total| {
        bar.set_length(total as u64);
        bar.set_position(done as u64);
    }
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
