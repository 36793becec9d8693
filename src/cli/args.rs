//! The commands, and the flags that all of them share.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use super::{audit, cache, check, credentials, keys, policy, report, run};
use crate::io::settings::{LogFormat, MASK, Overrides, key_server_url, without_secrets};
use crate::pure::base::text::shell_word;
use crate::pure::policy::Mode;

/// A caching Maven proxy that serves a file only if its OpenPGP signature satisfies a keys map
#[derive(Parser)]
#[command(name = "sealgate", version, max_term_width = 110)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub flags: Flags,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the proxy
    Serve,
    /// Run one Maven or Gradle build through a temporary proxy. Exits with the build's code, but never 0 if a file was
    /// blocked or the build bypassed the proxy
    Run(run::Args),
    /// Check files as the proxy would, without needing a server. Exits 0 if all are allowed, 1 if any is denied, and 2
    /// if it cannot tell
    Check(check::Args),
    /// Print the audit trail
    Report(Box<report::Args>),
    /// Say of each jar in a release whether it came through the gate, and how it stands today. Exits 1 if one is
    /// unknown or denied
    Trace(super::trace::Args),
    /// Write, check and try out keys maps
    #[command(subcommand)]
    Policy(policy::Command),
    /// Manage the stored keys, also while the server runs
    #[command(subcommand)]
    Keys(keys::Command),
    /// Inspect and purge the cache, also while the server runs
    #[command(subcommand)]
    Cache(cache::Command),
    /// Check that the audit trail has not been changed
    #[command(subcommand)]
    Audit(audit::Command),
    /// Check the settings before a start or a reload
    #[command(subcommand)]
    Config(super::config::Command),
    /// Hash a password or make a token, for the settings file
    #[command(subcommand)]
    Credentials(credentials::Command),
    /// Write the pins, the keys and the audit trail to one file, also while the server runs
    Backup {
        /// The file to write. An earlier backup there is replaced once the new one is whole
        file: PathBuf,
    },
    /// Check a backup, and put it in the place of the database, which is kept. Stop the server first. Exits 1 if the
    /// backup's audit trail was already broken
    Restore {
        /// A file that `sealgate backup` has written
        file: PathBuf,
    },
    /// Copy a data directory to the PostgreSQL database and S3 bucket in the settings
    Migrate,
    /// Ask the running server whether it is ready. Exits 0 if it is, 1 if not
    Health,
    /// Print a shell's completion script
    Completions {
        /// The shell to write it for
        shell: clap_complete::Shell,
    },
    /// Write a man page for each command into a folder
    Man {
        /// The folder, which is created if it is missing
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
}

#[derive(Args)]
#[command(next_help_heading = "Settings")]
pub struct Flags {
    /// The settings file [default: sealgate.toml, if there is one]
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Where the cache, the keys and the audit trail are kept [default: ~/.local/share/sealgate]
    #[arg(long, global = true, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    data_dir: Option<String>,
    /// The repository's address [default: 127.0.0.1:8080]
    #[arg(long, global = true, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// The address of the review page, the metrics and the probes [default: 127.0.0.1:8081]
    #[arg(long, global = true, value_name = "ADDR")]
    admin_listen: Option<SocketAddr>,
    /// `enforce` serves what the keys map allows. `trial` also serves vulnerable files and those that only lack a line
    /// in the map, so builds run unapproved code. `audit` blocks only malware and what a `deny` line names
    /// [default: enforce]
    #[arg(long, global = true)]
    mode: Option<Mode>,
    /// A repository to guard; repeatable [default: the installed Maven's Central]
    #[arg(long, global = true, value_name = "URL")]
    upstream: Vec<String>,
    /// A keys map: a file, an https URL, COORDINATES#signer=0x..., or builtin:recommended;
    /// repeatable [default: builtin:signed-only]
    #[arg(long, global = true, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    pub keys_map: Vec<String>,
    /// A keyring, a KEYS file, or a folder of them; repeatable
    #[arg(long, global = true, value_name = "FILE_OR_DIR", value_hint = clap::ValueHint::AnyPath)]
    keyring: Vec<String>,
    /// How long a new release waits before it is served, such as 7d [default: 0s]
    #[arg(long, global = true, value_name = "DURATION")]
    min_age: Option<String>,
    /// An HKP key server; repeatable [default: keyserver.ubuntu.com and keys.openpgp.org]
    #[arg(long, global = true, value_name = "URL")]
    keyserver: Vec<String>,
    /// Use only keyrings and stored keys
    #[arg(long, global = true)]
    no_keyservers: bool,
    /// text or json [default: text]
    #[arg(long, global = true, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
}

impl Flags {
    /// The flags as they would be typed again, except the map, the mode and the data directory. Secrets are masked.
    pub fn repeated(&self) -> String {
        let one = |value: Option<String>| Vec::from_iter(value);
        let flags = [
            ("config", one(self.config.as_ref().map(|file| file.display().to_string()))),
            ("listen", one(self.listen.map(|address| address.to_string()))),
            ("admin-listen", one(self.admin_listen.map(|address| address.to_string()))),
            ("upstream", self.upstream.clone()),
            ("min-age", one(self.min_age.clone())),
            ("keyring", self.keyring.clone()),
            ("keyserver", self.keyserver.iter().map(|address| key_server_url(address)).collect()),
            ("log-format", one(self.log_format.map(|format| format.to_string()))),
        ];
        let typed = flags.iter().flat_map(|(name, values)| {
            values.iter().map(move |value| format!(" --{name} {}", shell_word(&without_secrets(value, MASK))))
        });
        typed.chain(self.no_keyservers.then(|| " --no-keyservers".into())).collect()
    }

    /// The first of the flags that change a verdict on a stored file.
    pub fn policy_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--keys-map", !self.keys_map.is_empty()),
            ("--min-age", self.min_age.is_some()),
            ("--keyring", !self.keyring.is_empty()),
        ];
        flags.into_iter().find_map(|(name, is_given)| is_given.then_some(name))
    }

    pub fn overrides(&self) -> Overrides {
        let one = |value: Option<String>| value.map(config::Value::from);
        let many = |values: &Vec<String>| (!values.is_empty()).then(|| values.clone().into());
        let given = [
            ("data_dir", one(self.data_dir.clone())),
            ("listen", one(self.listen.map(|address| address.to_string()))),
            ("admin_listen", one(self.admin_listen.map(|address| address.to_string()))),
            ("mode", one(self.mode.map(|mode| mode.to_string()))),
            ("log.format", one(self.log_format.map(|format| format.to_string()))),
            ("policy.min_age", one(self.min_age.clone())),
            ("upstream", many(&self.upstream)),
            ("keys_map", many(&self.keys_map)),
            ("keyring", many(&self.keyring)),
            ("keyserver", many(&self.keyserver)),
            // A key server on the command line overrides a settings file that turns key servers off.
            ("no_keyservers", (self.no_keyservers || !self.keyserver.is_empty()).then(|| self.no_keyservers.into())),
        ];
        given.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}
