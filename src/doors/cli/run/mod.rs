//! `sealgate run`

mod maven;
mod summary;

use std::ffi::OsString;
use std::net::Ipv4Addr;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, kill_process};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::output::note;
use super::{Exit, map_file};
use crate::doors::server::{Access, Listener, Repository};
use crate::gate::services::Services;
use crate::gate::{Gate, Role, Upkeep};
use crate::io::settings::{AuditSettings, Door, Settings};
use crate::io::trail::{Filter, Trail, query};
use crate::pure::base::text::printable;
use crate::pure::policy::Mode;

const GRADLE_SCRIPT: &str = include_str!("../../../../examples/gradle/init.gradle");

#[derive(clap::Args)]
pub struct Args {
    /// Add to this file the lines that the build lacked: a whole map, if none is set
    #[arg(long, value_name = "FILE")]
    suggest: Option<PathBuf>,
    /// mvn, mvnw, gradle or gradlew, with its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "BUILD")]
    build: Vec<OsString>,
}

pub async fn run(args: &Args, settings: Settings) -> Result<Exit> {
    // A file that cannot take the lines must show before the build, not after it.
    if let Some(file) = &args.suggest {
        map_file::append(file, "", &settings.limits)?;
    }
    let services = Services::open(Settings { audit: AuditSettings::default(), ..settings }).await?;
    let (settings, db) = (&services.settings, &services.store.db);
    services.upstreams()?;
    services.store.staging.require_owner()?;
    let gate = Gate::new(services.clone(), Role::Run).await?;
    let listener = Listener::bind((Ipv4Addr::LOCALHOST, 0).into(), "nothing", &Door::default(), &settings.limits)?;
    // It holds copies of settings, and so passwords.
    let scratch =
        tempfile::Builder::new().prefix("sealgate-run-").permissions(PermissionsExt::from_mode(0o700)).tempdir()?;
    let build = command(&args.build, &format!("{}/maven2/", listener.url()), scratch.path(), settings)?;
    match settings.mode {
        Mode::Enforce => {}
        mode => note(&format!("sealgate: {mode} mode. This build runs code that nobody has approved.")),
    }

    // The name tells this build's records from a server's.
    let user =
        format!("{}/run-{:06x}", std::env::var("USER").unwrap_or_else(|_| "user".into()), fastrand::u32(..1 << 24));
    let own =
        Filter { after: Some(db.reading(query::last_record).await?), client: Some(user.clone()), ..Filter::default() };
    let (trail, stop) = (Arc::new(Trail::start(db.clone())?), CancellationToken::new());
    let upkeep = Upkeep::start(&gate, &trail).await?;
    let repository = Repository { gate: gate.clone(), trail: trail.clone(), access: Access::open_as(&user) };
    tokio::spawn(listener.serve(repository, stop.clone()));
    let ended = wait_for(build).await;
    stop.cancel();
    upkeep.stop().await;
    let (closed, code) = (trail.close().await, ended?);
    for stray in maven::strays(scratch.path()).iter().take(20) {
        note(&format!("WARNING: the build went around the gate for {stray}"));
    }
    match closed.and(summary::give(&gate, own, args.suggest.as_deref()).await) {
        Err(error) if code != 0 => super::output::fatal(&error),
        given => given?,
    }
    Ok(Exit::Build(code))
}

fn command(build: &[OsString], url: &str, scratch: &Path, settings: &Settings) -> Result<Command> {
    let (program, arguments) =
        build.split_first().map(|(program, rest)| (Path::new(program), rest)).context("name a build")?;
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    if name.starts_with("gradle") {
        let script = scratch.join("sealgate.gradle");
        std::fs::write(&script, GRADLE_SCRIPT.replace("http://127.0.0.1:8080/maven2/", url))?;
        if Path::new("buildSrc").is_dir() {
            note("WARNING: before Gradle 8, buildSrc resolves around this gate. The init script in init.d covers it.");
        }
        // Gradle then asks the gate about each file, and uses its own copy only if that has the gate's checksum.
        let mut command = Command::new(program);
        command.arg("--init-script").arg(script).arg("--refresh-dependencies").args(arguments);
        return Ok(command);
    }
    if !name.starts_with("mvn") {
        bail!(
            "sealgate run can set up mvn, mvnw, gradle and gradlew, and not {}; for that, use `sealgate serve`",
            program.display()
        );
    }
    let (command, mirrors) = maven::command(program, arguments, url, scratch)?;
    if !mirrors.is_empty() && settings.upstream.is_empty() {
        let mirrors = printable(&mirrors.join(", ")).into_owned();
        note(&format!(
            "sealgate: Maven's settings have the mirror {mirrors}, which is not used. To guard it, pass --upstream."
        ));
    }
    Ok(command)
}

/// The build's exit code. The gate outlives it, whatever signal comes.
async fn wait_for(mut build: Command) -> Result<u8> {
    let (mut hangup, mut terminate, mut interrupt) =
        (signal(SignalKind::hangup())?, signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut child = build.spawn().with_context(|| format!("cannot run {}", build.get_program().display()))?;
    let (pid, mut ended) = (Pid::from_child(&child), tokio::task::spawn_blocking(move || child.wait()));
    loop {
        let signal = tokio::select! {
            status = &mut ended => {
                let status = status??;
                return Ok(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8);
            }
            _ = hangup.recv() => Signal::HUP,
            _ = terminate.recv() => Signal::TERM,
            _ = interrupt.recv() => Signal::INT,
        };
        let _ = kill_process(pid, signal);
    }
}
