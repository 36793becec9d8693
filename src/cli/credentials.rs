//! `sealgate credentials`: hashes a password or makes a token, and prints the entry for `sealgate.toml`.

use std::io::{self, IsTerminal, Read};

use anyhow::{Result, anyhow, ensure};
use argon2::Argon2;
use argon2::password_hash::PasswordHasher;

use super::Exit;
use super::output::{note, say};
use crate::pure::base::digest::Sha256;
use crate::pure::base::team::Team;
use crate::pure::base::text;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Read a password from the terminal or standard input, and print the user's entry for sealgate.toml
    Password(Holder),
    /// Make a token, and print its entry for sealgate.toml. The token itself goes to standard error, once
    Token(Holder),
}

#[derive(clap::Args)]
pub struct Holder {
    /// The user's name, as the audit trail will show it
    name: String,
    /// Give access to the review pages and the API, instead of to downloads
    #[arg(long)]
    admin: bool,
    /// Also serve this user the files whose only fault is that the map lacks a line for them. Builds then run
    /// unapproved code, so use it only in a sandbox
    #[arg(long, conflicts_with = "admin")]
    trial: bool,
    /// The team whose for: lines count for this user
    #[arg(long, conflicts_with = "admin")]
    team: Option<Team>,
}

pub fn run(command: &Command) -> Result<Exit> {
    let (Command::Password(holder) | Command::Token(holder)) = command;
    ensure!(!holder.name.is_empty() && !holder.name.contains(':'), "a name cannot be empty or hold a colon");
    let (list, field, value) = match command {
        Command::Password(_) => {
            let hash =
                Argon2::default().hash_password(read_password()?.as_bytes()).map_err(|error| anyhow!("{error}"))?;
            ("users", "password_hash", hash.to_string())
        }
        Command::Token(_) => {
            let mut secret = [0; 24];
            aws_lc_rs::rand::fill(&mut secret).map_err(|_| anyhow!("the system has no source of randomness"))?;
            let token = format!("sealgate_{}", hex::encode(secret));
            note(&format!("The token, which is not stored anywhere: {token}"));
            ("tokens", "sha256", Sha256::of(token.as_bytes()).to_string())
        }
    };
    let listener = if holder.admin { "admin" } else { "clients" };
    say!("\n[[{listener}.{list}]]\nname = {}\n{field} = \"{value}\"", toml::Value::from(holder.name.as_str()))?;
    if let Some(team) = &holder.team {
        say!("team = \"{team}\"")?;
    }
    if holder.trial {
        say!("mode = \"trial\"")?;
        note("A trial runs code that nobody has approved. Give this only to a sandboxed job that holds no secrets.");
    }
    Ok(Exit::Fine)
}

fn read_password() -> Result<String> {
    let password = if io::stdin().is_terminal() {
        let terminal = console::Term::stderr();
        terminal.write_str("Password: ")?;
        terminal.read_secure_line()?
    } else {
        let mut bytes = Vec::new();
        io::stdin().take(4096).read_to_end(&mut bytes)?;
        text::decode(&bytes).lines().next().unwrap_or_default().to_owned()
    };
    ensure!(!password.is_empty(), "the password is empty");
    Ok(password)
}
