//! Lets commands use the server's settings without being told them.
//!
//! A server saves in its data directory the settings that affect verdicts, without their secrets. A command that opens
//! the same directory uses those in place of the defaults.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::load::{GivenSettings, has, layered, read_file, with_paths_in};
use super::values::without_secrets;
use super::{Origins, Settings};
use crate::pure::base::team::Team;

const FILE: &str = "server.toml";
const HEADER: &str = "# sealgate serve writes this at each start, for the commands that are given this folder.\n\n";
const INHERITED: [&str; 12] = [
    "advisories",
    "mode",
    "policy",
    "keys_map",
    "upstream",
    "keyserver",
    "no_keyservers",
    "keys",
    "cache",
    "limits",
    "network",
    "storage",
];
/// Tables that are not merged key by key: the server's token must not go with a command's own address.
const REPLACED_WHOLE: [&str; 3] = ["upstream", "keys_map", "storage"];
const SECRETS: [&str; 6] = ["username", "password", "token", "headers", "postgres_url", "s3_secret_access_key"];

#[derive(Serialize, Deserialize)]
struct SavedSettings {
    /// The server's settings file, which may have the secrets.
    config: Option<PathBuf>,
    /// The names of the settings in that file from which a secret was removed.
    withheld: Vec<String>,
    #[serde(default)]
    teams: BTreeSet<Team>,
    from_file: Table,
    direct: Table,
}

impl GivenSettings {
    /// Saves the settings in the data directory, for commands to find.
    pub fn save_in(&self, data_dir: &Path) -> Result<()> {
        let here = std::env::current_dir()?;
        let (from_file, withheld) = inheritable(&self.from_file, &here);
        let config = self.file.as_ref().map(|file| here.join(file));
        let teams = self.settings()?.teams();
        let left = SavedSettings { config, withheld, teams, from_file, direct: inheritable(&self.direct, &here).0 };
        let new = data_dir.join(format!("{FILE}.new"));
        std::fs::write(&new, format!("{HEADER}{}", toml::to_string(&left)?))?;
        Ok(std::fs::rename(new, data_dir.join(FILE))?)
    }

    /// Whether the server that last ran on this data directory had shared storage.
    pub fn server_uses_postgres(data_dir: &Path) -> bool {
        let text = std::fs::read_to_string(data_dir.join(FILE)).unwrap_or_default();
        let saved = toml::from_str::<SavedSettings>(&text);
        saved.is_ok_and(|saved| [saved.from_file, saved.direct].iter().any(|layer| has(layer, "storage.s3_bucket")))
    }

    /// The settings, with the server's in place of the defaults.
    pub fn settings_with_servers(&self) -> Result<Settings> {
        let own = self.settings()?;
        let file = own.data_dir.join(FILE);
        let text = match std::fs::read_to_string(&file) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(own),
            read => read.with_context(|| format!("cannot read {}", file.display()))?,
        };
        let damaged = || format!("{} is damaged; restart the server, or remove that file", file.display());
        let SavedSettings { config, withheld, teams, mut from_file, mut direct } =
            toml::from_str(&text).with_context(damaged)?;
        // The server's own file is read as it is now, so that a setting that was removed from it does not linger.
        let real = |file: &Option<PathBuf>| file.as_ref().and_then(|file| file.canonicalize().ok());
        if self.file.is_some() && real(&self.file) == real(&config) {
            from_file.clear();
        } else if let Some(whole) = config.filter(|_| !withheld.is_empty()).and_then(|config| read_file(&config).ok()) {
            from_file.extend(whole.into_iter().filter(|(name, _)| withheld.contains(name)));
        }
        let is_told = |name: &str| self.from_file.contains_key(name) || self.direct.contains_key(name);
        for layer in [&mut from_file, &mut direct] {
            layer.retain(|name, _| {
                !(name == "no_keyservers" && is_told("keyserver") || REPLACED_WHOLE.contains(&name) && is_told(name))
            });
        }
        let storage = |name| {
            [&from_file, &direct].iter().any(|layer| layer.get("storage").is_some_and(|it| it.get(name).is_some()))
        };
        if storage("s3_bucket") && !storage("postgres_url") {
            bail!(
                "the server on {} keeps its data in PostgreSQL; give this command its storage settings",
                own.data_dir.display()
            );
        }
        let settings = layered(&[&from_file, &direct, &self.from_file, &self.direct]).with_context(damaged)?;
        let of_server = |name: &str| [&from_file, &direct].iter().any(|layer| has(layer, name));
        let origins = Origins::new(|name| {
            self.origin_of(name).or_else(|| of_server(name).then(|| format!("the server's {}", file.display())))
        });
        let servers_teams = if is_told("clients") { BTreeSet::new() } else { teams };
        Ok(Settings { servers_teams, has_servers_map: !is_told("keys_map"), origins, ..settings })
    }
}

/// The settings to save, and the names of those from which a secret was removed.
fn inheritable(given: &Table, here: &Path) -> (Table, Vec<String>) {
    let mut table = given.clone();
    table.retain(|name, _| INHERITED.contains(&name));
    for (_, value) in
        table.iter_mut().filter(|(name, _)| ["keys_map", "upstream", "keyserver"].contains(&name.as_str()))
    {
        if let Value::String(list) = value {
            *value = list.split(',').map(str::trim).collect::<Vec<_>>().into();
        }
    }
    if let Some(source) = table.get_mut("advisories").and_then(|advisories| advisories.get_mut("source"))
        && let Value::String(list) = source
    {
        *source = list.split(',').map(str::trim).filter(|it| !it.is_empty()).collect::<Vec<_>>().into();
    }
    let mut table = with_paths_in(table, here);
    let mut withheld = Vec::new();
    table.get_mut("keys_map").into_iter().for_each(forget_pipes);
    for (name, value) in &mut table {
        let whole = value.clone();
        strip(value);
        withheld.extend((*value != whole).then(|| name.clone()));
    }
    (table, withheld)
}

fn strip(value: &mut Value) {
    match value {
        Value::Array(entries) => entries.iter_mut().for_each(strip),
        Value::Table(table) => {
            table.retain(|name, _| !SECRETS.contains(&name));
            table.iter_mut().for_each(|(_, value)| strip(value));
        }
        Value::String(text) => *text = without_secrets(text, ""),
        _ => {}
    }
}

/// Removes keys maps that are pipes, so that a command does not read its own standard input as the server's map.
fn forget_pipes(maps: &mut Value) {
    match maps {
        Value::Array(entries) => entries.iter_mut().for_each(forget_pipes),
        Value::Table(table) => table.get_mut("location").into_iter().for_each(forget_pipes),
        Value::String(path) if is_pipe(path) => {
            *path = "/dev/null".into();
        }
        _ => {}
    }
}

fn is_pipe(path: &str) -> bool {
    ["/dev/std", "/dev/fd/", "/proc/"].iter().any(|start| path.starts_with(start))
        || Path::new(path).metadata().is_ok_and(|it| !it.is_file())
}
