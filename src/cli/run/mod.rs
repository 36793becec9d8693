//! `sealgate run`: runs one build through a gate of its own, on a private port.
//!
//! Exit code 0 promises that the build got its files only from the gate. Each tool is set up so that no other
//! repository is usable, and is inspected afterwards, since options can reach it in ways that `run` cannot see.

mod gradle;
mod maven;
mod receipt;
mod scratch;
mod signals;
mod summary;
mod tool;

use std::ffi::OsString;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use gradle::Gradle;
use maven::Maven;
use receipt::Receipt;
use scratch::Scratch;
use signals::Signals;
use summary::Summary;
use tokio_util::sync::CancellationToken;
use tool::Tool;

use super::output::{fatal, note};
use super::{Exit, map_file, server_map};
use crate::gate::services::Services;
use crate::gate::{BackgroundTasks, Gate, Role};
use crate::http::{Access, Listener, Misses, Repository};
use crate::io::audit::{AuditWriter, Filter, query};
use crate::io::disk::real_path;
use crate::io::settings::{AuditSettings, Settings};
use crate::pure::base::team::Team;
use crate::pure::base::text::printable;
use crate::pure::policy::Mode;

#[derive(clap::Args)]
pub struct Args {
    /// Append the keys map lines that the build needs to this file. If no map is set, the result is a complete map
    #[arg(long, value_name = "FILE")]
    suggest: Option<PathBuf>,
    /// Write the files that the build was served to this file, as a CycloneDX bill of materials, also if it fails
    #[arg(long, value_name = "FILE")]
    receipt: Option<PathBuf>,
    /// Judge as for a client of this team, with the lines that say for:TEAM
    #[arg(long)]
    team: Option<Team>,
    /// mvn, mvnw, gradle or gradlew, with its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "BUILD")]
    build: Vec<OsString>,
}

/// The settings are loaded here, so that an error in them leaves no earlier build's receipt.
pub async fn run(args: &Args, load_settings: impl FnOnce() -> Result<Settings>) -> Result<Exit> {
    let receipt = args.receipt.as_deref().map(Receipt::prepare).transpose()?;
    let settings = load_settings()?;
    // If the suggestions cannot be written to the file, say so before the build rather than after it.
    if let Some(file) = &args.suggest {
        map_file::append(file, "", &settings.limits)?;
    }
    let services =
        Services::open(Settings { audit: AuditSettings::default(), team: args.team.clone(), ..settings }).await?;
    let settings = &services.settings;
    let db = &services.store.db;
    services.upstreams.get()?;
    services.store.staging.require_owner()?;
    let gate = Gate::new(services.clone(), Role::Run).await?;
    let listener = Listener::bind((Ipv4Addr::LOCALHOST, 0).into(), "nothing", None, &settings.limits)?;
    let mut signals = Signals::catch()?;
    let scratch = Scratch::create()?;
    let (tool, build) = prepare(&args.build, &format!("{}/maven2/", listener.url()), scratch.path(), settings)?;
    announce(&gate).await?;
    server_map::warn_of_a_team_without_lines(&gate);

    // A unique user name separates this build's records from those of a server on the same data.
    let user =
        format!("{}/run-{:06x}", std::env::var("USER").unwrap_or_else(|_| "user".into()), fastrand::u32(..1 << 24));
    let own = Filter {
        after: Some(db.read_async(query::last_record).await?),
        client: Some(user.clone()),
        ..Filter::default()
    };
    note(&format!("sealgate: this run is {0}; `sealgate report --client {0}` finds its records", printable(&user)));
    let audit = Arc::new(AuditWriter::start(db.clone())?);
    let stop = CancellationToken::new();
    let misses = Arc::<Misses>::default();
    let background = BackgroundTasks::start(&gate, &audit).await?;
    let access = Arc::new(Access::open_as(&user, args.team.clone()));
    let observed = Some(misses.clone());
    let repository = Repository { gate: gate.clone(), audit: audit.clone(), access, misses: observed };
    tokio::spawn(listener.serve(Box::new(repository), stop.clone()));
    let ended = signals.run(build).await;
    stop.cancel();
    background.stop().await;
    let closed = audit.close().await;
    let code = ended?;

    let conclude = async {
        closed?;
        let summary = Summary::gather(&gate, own.clone(), &*tool, misses).await?;
        summary.give(code, args.suggest.as_deref()).await
    };
    // A build that has failed keeps its own exit code.
    let or_the_builds = |result: Result<Exit>| match result {
        Err(error) if code != 0 => {
            fatal(&error);
            Ok(Exit::Build(code))
        }
        result => result,
    };
    let exit = or_the_builds(conclude.await);
    if let Some(receipt) = receipt
        && let Err(error) = receipt.write(&gate, own, exit.as_ref().unwrap_or(&Exit::Unknown).number()).await
    {
        return or_the_builds(exit.and(Err(error)));
    }
    exit
}

fn prepare(build: &[OsString], url: &str, scratch: &Path, settings: &Settings) -> Result<(Box<dyn Tool>, Command)> {
    let (program, arguments) =
        build.split_first().map(|(program, rest)| (Path::new(program), rest)).context("name a build")?;
    // A link such as `mvn3` counts as the tool that it leads to. `mvnd` is refused, as its daemon outlives the run.
    let real = real_path(program).unwrap_or_default();
    let is = |names: &[&str]| [program, &real].iter().any(|path| names.iter().any(|name| path.ends_with(name)));
    if is(&["mvn", "mvnw", "mvnDebug"]) {
        let (maven, command) = Maven::prepare(program, arguments, url, scratch, !settings.upstream.is_empty())?;
        return Ok((Box::new(maven), command));
    }
    if is(&["gradle", "gradlew"]) {
        let (gradle, command) = Gradle::prepare(program, arguments, url, scratch)?;
        return Ok((Box::new(gradle), command));
    }
    bail!(
        "sealgate run can set up mvn, mvnw, gradle and gradlew, and not {}; for that, use `sealgate serve`",
        program.display()
    )
}

/// Prints the mode, the keys map and `min_age`, each with where it was set.
async fn announce(gate: &Gate) -> Result<()> {
    let settings = &gate.services.settings;
    let origins = &gate.services.settings.origins;
    let from =
        |origin: &Option<String>| origin.as_ref().map_or("the default".into(), |origin| format!("from {origin}"));
    let names = Some(gate.maps.names().join(", "))
        .filter(|it| !it.is_empty())
        .unwrap_or_else(|| gate.maps.active().description.clone());
    let span = |span: std::time::Duration| {
        if span.is_zero() { "off".into() } else { humantime::format_duration(span).to_string() }
    };
    let mut lines = vec![
        format!("keys map: {names} ({})", from(&origins.keys_map)),
        format!("min_age: {} ({})", span(settings.policy.min_age.0), from(&origins.min_age)),
    ];
    for upstream in
        gate.services.upstreams.get()?.all.iter().filter(|upstream| upstream.min_age != settings.policy.min_age.0)
    {
        lines.push(format!("min_age for {}: {} ({})", upstream.name, span(upstream.min_age), from(&origins.upstream)));
    }
    if settings.mode != Mode::Enforce {
        lines.push(format!("{} mode. This build runs code that nobody has approved.", settings.mode));
    }
    lines.extend(server_map::mismatch(gate).await?);
    lines.iter().for_each(|line| note(&format!("sealgate: {}", printable(line))));
    Ok(())
}
