//! `sealgate config check`: loads all that `serve` would, and prints the settings in force.

use anyhow::{Context, Result};

use super::Exit;
use super::output::{note, say, warn};
use super::serve::Listeners;
use crate::gate::maps::Maps;
use crate::gate::services::Services;
use crate::io::audit::follow::Stream;
use crate::io::settings::{GivenSettings, Settings};
use crate::pure::base::text::printable;
use crate::pure::keysmap::lint::unknown_teams;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Load all that `serve` would, and print each setting with its source. It binds no port, changes nothing, and
    /// hides secrets. Exits 2 if `serve` would not start
    Check,
}

pub async fn run(settings: Settings, given: &GivenSettings) -> Result<Exit> {
    Listeners::load(&settings)?;
    settings.audit.stream.as_deref().map(Stream::check).transpose()?;
    let scratch = tempfile::tempdir().context("cannot create a temporary folder")?;
    let services = Services::dry_run(settings, scratch.path()).await?;
    let upstreams = services.upstreams.get()?;
    let maps = Maps::of_settings(&services).await?;

    for (name, value) in services.settings.listed()? {
        let (value, source) = match (name.as_str(), given.source_of(&name), &upstreams.found_in) {
            ("upstream", _, Some(place)) => {
                let names = Vec::from_iter(upstreams.all.iter().map(|upstream| upstream.name.as_str()));
                (Some(names.into()), format!("Central, from {place}"))
            }
            ("keys_map", None, _) => (Some(maps.names().into()), "default".into()),
            (_, source, _) => (value, source.unwrap_or_else(|| "default".into())),
        };
        let line =
            value.map_or_else(|| format!("# {name} is not set"), |value| format!("{name} = {value}  # {source}"));
        say!("{}", printable(&line))?;
    }
    maps.problems()
        .iter()
        .for_each(|problem| warn(&printable(&format!("the last good keys map would be used: {problem}"))));
    for problem in unknown_teams(maps.active().map.conditional_rules(), &services.settings.teams()) {
        warn(&printable(&problem.to_string()));
    }
    note(&format!("The settings are good. The keys map is {}.", printable(&maps.active().description)));
    Ok(Exit::Fine)
}
