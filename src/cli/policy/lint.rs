//! `sealgate policy lint`: reports errors and doubtful lines in keys maps.

use anyhow::Result;

use crate::cli::Exit;
use crate::cli::output::{note, say};
use crate::gate::maps::{Maps, Source};
use crate::gate::services::Services;
use crate::gate::{Gate, Role};
use crate::io::runtime::clock;
use crate::io::settings::{MapSource, Settings};
use crate::io::store::Store;
use crate::pure::base::text::{count, printable};
use crate::pure::keysmap::Value;
use crate::pure::keysmap::lint::{expired, for_plugin, idle_block, lint, stale_waivers, unknown_teams};

#[derive(clap::Args)]
pub struct Args {
    /// The maps to check [default: those in the settings]
    #[arg(value_name = "MAP", value_hint = clap::ValueHint::FilePath)]
    maps: Vec<MapSource>,
    /// Also exit 1 on a warning
    #[arg(long)]
    strict: bool,
    /// Also find what pgpverify-maven-plugin would reject or read differently
    #[arg(long)]
    plugin: bool,
}

pub async fn run(args: &Args, settings: Settings) -> Result<Exit> {
    let sources = Source::all(
        if args.maps.is_empty() { &settings.keys_map } else { &args.maps },
        &settings.limits,
        &settings.data_dir,
    )?;
    let is_remote = sources.iter().any(Source::is_remote);
    let services = if is_remote { Some(Services::open(settings.clone()).await?) } else { None };
    let mut rules = Vec::new();
    let mut errors = 0;
    let mut warnings = Vec::new();
    for source in &sources {
        let read = source.read(services.as_deref()).await?;
        let is_empty = read.parsed.rules.is_empty() && read.parsed.errors.is_empty() && !source.is_optional;
        let located = read.parsed.errors.iter().map(|error| format!("{}: error: {}", error.place, error.message));
        for error in located.chain(is_empty.then(|| source.emptiness())).chain(read.fallback_cause) {
            say!("{}", printable(&error))?;
            errors += 1;
        }
        rules.extend(read.parsed.rules);
        warnings.extend(read.parsed.warnings);
    }
    if args.plugin {
        let (rejected, broader) = for_plugin(&rules);
        rejected.iter().try_for_each(|error| say!("{}: error: {}", error.place, printable(&error.message)))?;
        errors += rejected.len();
        warnings.extend(broader);
    }
    let exclusive = settings.upstream.iter().filter(|upstream| upstream.exclusive.unwrap_or(true));
    let in_house = Vec::from_iter(exclusive.flat_map(|upstream| upstream.groups.iter().cloned()));
    warnings.extend(lint(&rules, &in_house));
    warnings.extend(unknown_teams(&rules, &settings.teams()));
    warnings.extend(expired(&rules, clock::now()));
    let has_waiver = rules.iter().flat_map(|rule| &rule.values).any(|value| matches!(value.bare(), Value::Waive(_)));
    if settings.advisories.source.is_empty() {
        warnings.extend(idle_block(&rules));
    } else if has_waiver {
        let maps = Maps::load(&[], &*Services::open(settings.clone()).await?).await?;
        warnings.extend(stale_waivers(&rules, &maps.active().advisories));
    }
    // Finding the `noWait` lines that are no longer needed takes the files' ages, which only a data directory has.
    if rules.iter().any(|rule| rule.values.contains(&Value::NoWait)) && Store::exists(&settings) {
        let services = Services::open(settings).await?;
        let gate = Gate::with_maps(services.clone(), Maps::load(&[], &services).await?, Role::Check);
        warnings.extend(gate.reviews.expired_waivers(&rules).await?);
    }
    warnings.sort_by_key(|warning| warning.place.clone());
    for warning in &warnings {
        say!("{}: warning: {}", warning.place, printable(&warning.message))?;
    }
    note(&format!("{}, {}, {}", count(rules.len(), "line"), count(errors, "error"), count(warnings.len(), "warning")));
    Ok(Exit::unless(errors > 0 || (args.strict && !warnings.is_empty())))
}
