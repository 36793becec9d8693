//! The command line, which is the top layer: it parses arguments, loads settings, and calls `gate` and `http`.
//!
//! Each command has a module. Results go to standard output; progress and logs go to standard error.

mod args;
mod audit;
mod backup;
mod banner;
mod cache;
mod check;
mod config;
mod credentials;
mod folder;
mod health;
mod keys;
mod map_file;
mod migrate;
mod missing;
mod output;
mod policy;
mod report;
mod run;
mod serve;
mod server_map;
mod trace;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use args::{Cli, Command};
use clap::{CommandFactory, Parser};

use crate::io::net::Net;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::work;
use crate::io::settings::{GivenSettings, LogLevel, Settings};
use crate::io::store::Store;

/// How a command ended.
#[derive(Clone, Copy)]
enum Exit {
    Fine,
    /// The command's answer is no: a file is denied or damaged, or the trail was tampered with.
    Negative,
    /// The command could not find out.
    Unknown,
    /// The exit code of the build that `run` ran.
    Build(u8),
}

/// Runs the `sealgate` command with the given arguments, of which the first is the program's name.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let cli = match Cli::try_parse_from(arguments) {
        Ok(cli) => cli,
        Err(error) => {
            let _ = error.print();
            return if error.use_stderr() { Exit::Unknown } else { Exit::Fine }.number().into();
        }
    };
    let exit = start(cli).unwrap_or_else(|error| {
        // A closed pipe, as in `sealgate report | head`, needs no message. The exit code still says that there is no
        // verdict.
        if error.downcast_ref::<io::Error>().is_none_or(|error| error.kind() != io::ErrorKind::BrokenPipe) {
            output::fatal(&error);
        }
        Exit::Unknown
    });
    exit.number().into()
}

fn start(cli: Cli) -> Result<Exit> {
    let mut builder = match work::cores() {
        1 => tokio::runtime::Builder::new_current_thread(),
        _ => tokio::runtime::Builder::new_multi_thread(),
    };
    let runtime = builder.enable_all().build()?;
    let exit = runtime.block_on(dispatch(cli));
    // A lookup of a dead key server may still be waiting.
    runtime.shutdown_background();
    exit
}

async fn dispatch(Cli { command, flags }: Cli) -> Result<Exit> {
    let given = || GivenSettings::read(flags.config.clone(), flags.overrides());
    let logging = |mut settings: Settings| {
        // `run` does not log each file into the build's output. It prints a summary afterwards.
        if matches!(command, Command::Run(_)) && settings.log.level == LogLevel::Info {
            settings.log.level = LogLevel::Error;
        }
        output::start_logging(&settings.log, matches!(command, Command::Serve));
        settings.warnings.iter().for_each(|warning| output::warn(warning));
        settings
    };
    let load = || given()?.settings().map(logging);
    let load_as_server = || given()?.settings_with_servers().map(logging);
    match &command {
        Command::Serve => {
            let given = given()?;
            serve::run(logging(given.settings()?), &given, &flags.repeated()).await
        }
        Command::Config(config::Command::Check) => {
            let given = given()?;
            config::run(logging(given.settings()?), &given).await
        }
        Command::Run(args) => run::run(args, load_as_server).await,
        Command::Check(args) => check::run(args, load_as_server()?).await,
        Command::Report(args) => report::run(args.as_ref().clone(), load()?).await,
        Command::Trace(args) => trace::run(args, load_as_server()?, flags.policy_flag()).await,
        Command::Policy(command) => policy::run(command, load_as_server()?, !flags.keys_map.is_empty()).await,
        Command::Keys(command) => keys::run(command, load()?).await,
        Command::Cache(command) => cache::run(command, load()?).await,
        Command::Audit(command) => audit::run(command, load()?).await,
        Command::Backup { file } => backup::backup(file.clone(), load()?).await,
        Command::Restore { file } => backup::restore(file.clone(), load()?).await,
        Command::Migrate => migrate::run(load()?).await,
        Command::Health => health::run(load()?).await,
        Command::Credentials(command) => credentials::run(command),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "sealgate", &mut script);
            io::stdout().write_all(&script)?;
            Ok(Exit::Fine)
        }
        Command::Man { folder } => {
            let written =
                std::fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(Cli::command(), folder));
            written.map(|()| Exit::Fine).with_context(|| format!("cannot write to {}", folder.display()))
        }
    }
}

impl Exit {
    fn number(&self) -> u8 {
        match self {
            Self::Fine => 0,
            Self::Negative => 1,
            Self::Unknown => 2,
            Self::Build(code) => *code,
        }
    }

    fn unless(is_negative: bool) -> Self {
        if is_negative { Self::Negative } else { Self::Fine }
    }
}

/// Fails if the data directory has no data. For a command that only reads, a mistyped folder would look like a clean
/// trail.
fn require_data(settings: &Settings) -> Result<()> {
    let folder = settings.data_dir.display();
    anyhow::ensure!(
        Store::exists(settings),
        "{folder} holds no sealgate data; pass the server's --data-dir or --config"
    );
    Ok(())
}

async fn existing_store(settings: &Settings) -> Result<Store> {
    require_data(settings)?;
    Store::open(settings, &Net::new(&settings.network)?, Clock::default()).await
}
