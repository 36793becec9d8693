//! Layers the defaults, `sealgate.toml`, `SEALGATE_*` variables and flags.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use config::{Config, ConfigError, Environment, File, FileFormat};

use super::{MapSource, Origins, Settings, key_server_url, slips};
use crate::pure::base::text;

/// Settings given as flags, by their dotted names.
pub type Overrides = Vec<(&'static str, config::Value)>;

const FILE_VARIABLE: &str = "SEALGATE_CONFIG";
/// Relative paths in these settings start at the folder of the settings file.
const PATHS: &[&[&str]] = &[
    &["data_dir"],
    &["keyring"],
    &["keys_map"],
    &["keys_map", "location"],
    &["policy", "reference_map"],
    &["policy", "reference_map", "location"],
    &["policy", "sigstore_root"],
    &["advisories", "source"],
    &["network", "ca_bundle"],
    &["clients", "tls_certificate"],
    &["clients", "tls_key"],
    &["admin", "tls_certificate"],
    &["admin", "tls_key"],
    &["audit", "stream"],
];

/// The settings as they were given, before defaults.
pub struct GivenSettings {
    pub(super) file: Option<PathBuf>,
    pub(super) from_file: toml::Table,
    /// The settings from environment variables and flags.
    pub(super) direct: toml::Table,
    /// The flags alone.
    pub(super) overrides: Overrides,
}

impl GivenSettings {
    pub fn read(file: Option<PathBuf>, overrides: Overrides) -> Result<Self> {
        let named = file.or_else(|| env::var_os(FILE_VARIABLE).filter(|name| !name.is_empty()).map(PathBuf::from));
        let file = named.or_else(|| Some(PathBuf::from("sealgate.toml")).filter(|file| file.exists()));
        let from_file = file.as_deref().map(read_file).transpose()?.unwrap_or_default();
        Ok(Self { file, from_file, direct: read_direct(overrides.clone())?, overrides })
    }

    /// The same sources, with the file as it is now.
    pub fn read_again(&self) -> Result<Self> {
        if let Some(file) = self.file.as_ref().filter(|file| file.exists() && !file.is_file()) {
            bail!("{} is not a regular file, so it cannot be read twice", file.display());
        }
        Self::read(self.file.clone(), self.overrides.clone())
    }

    pub fn settings(&self) -> Result<Settings> {
        let settings = layered(&[&self.from_file, &self.direct])?;
        Ok(Settings { origins: Origins::new(|name| self.origin_of(name)), ..settings })
    }

    /// Where a setting with this dotted name was given, if it was.
    pub(super) fn origin_of(&self, name: &str) -> Option<String> {
        if has(&self.direct, name) {
            Some("a flag or a SEALGATE_ variable".into())
        } else {
            self.file.as_ref().filter(|_| has(&self.from_file, name)).map(|file| file.display().to_string())
        }
    }
}

/// Whether a layer has the setting with this dotted name.
pub(super) fn has(layer: &toml::Table, name: &str) -> bool {
    match name.split_once('.') {
        Some((section, name)) => layer.get(section).is_some_and(|section| section.get(name).is_some()),
        None => layer.contains_key(name),
    }
}

/// Merges the layers into settings. Each layer overrides the ones before it.
pub(super) fn layered(layers: &[&toml::Table]) -> Result<Settings> {
    let mut all = Config::builder();
    for layer in layers {
        all = all.add_source(File::from_str(&toml::to_string(layer)?, FileFormat::Toml));
    }
    let settings = all.build()?.try_deserialize().map_err(|error| anyhow!(explain_config(&error)))?;
    validate(&settings)?;
    Ok(Settings { warnings: slips::warnings(layers, &settings), ..settings })
}

fn read_direct(overrides: Overrides) -> Result<toml::Table> {
    let mut layers = Config::builder();
    for (name, value) in env::vars_os() {
        let (Some(name), value) = (name.to_str(), value.to_string_lossy()) else { continue };
        if !name.starts_with("SEALGATE_") || name == FILE_VARIABLE || value.is_empty() {
            continue;
        }
        let only_this = [(name.to_owned(), value.into_owned())].into_iter().collect();
        let variable =
            Environment::with_prefix("SEALGATE").prefix_separator("_").separator("__").source(Some(only_this));
        // Each variable is first checked alone, so that an error can name it.
        let alone =
            Config::builder().add_source(variable.clone()).build().and_then(Config::try_deserialize::<Settings>);
        alone.map_err(|error| anyhow!("{name}: {}", explain_config(&error)))?;
        layers = layers.add_source(variable);
    }
    for (name, value) in overrides {
        layers = layers.set_override(name, value)?;
    }
    Ok(with_key_server_urls(layers.build()?.try_deserialize()?))
}

/// Gives each key server its scheme, so that whatever shows or saves the address can find the password in it.
fn with_key_server_urls(mut table: toml::Table) -> toml::Table {
    match table.get_mut("keyserver") {
        Some(toml::Value::String(list)) => *list = Vec::from_iter(list.split(',').map(key_server_url)).join(","),
        Some(toml::Value::Array(servers)) => {
            for server in servers {
                *server = server.as_str().map_or_else(|| server.clone(), |address| key_server_url(address).into());
            }
        }
        _ => {}
    }
    table
}

pub fn default_data_dir() -> PathBuf {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let base = variable("XDG_DATA_HOME").or_else(|| Some(variable("HOME")?.join(".local/share")));
    base.map_or_else(|| "sealgate-data".into(), |base| base.join("sealgate"))
}

/// Checks the file, and returns it with its paths resolved.
pub(super) fn read_file(file: &Path) -> Result<toml::Table> {
    let bytes = std::fs::read(file).with_context(|| format!("cannot read the settings file {}", file.display()))?;
    let source = plain_spaces(&text::decode(&bytes));
    // The parser's own message quotes the line, which may hold a password.
    let locate = |error: toml::de::Error| {
        let before = error.span().and_then(|span| source.get(..span.start)).unwrap_or_default();
        anyhow!("{}:{}: {}", file.display(), before.matches('\n').count() + 1, explain(error.message()))
    };
    toml::from_str::<Settings>(&source).map_err(locate)?;
    let table = with_key_server_urls(toml::from_str(&source).map_err(locate)?);
    Ok(with_paths_in(table, file.parent().unwrap_or(Path::new(""))))
}

/// Resolves the table's relative paths against `folder`.
pub(super) fn with_paths_in(mut table: toml::Table, folder: &Path) -> toml::Table {
    let reference =
        table.get("policy").and_then(|policy| policy.get("reference_map")?.as_str()?.parse::<MapSource>().ok());
    let is_off = reference.is_some_and(|source| source.is_none());
    let paths = PATHS.iter().filter(|keys| !(is_off && keys.contains(&"reference_map")));
    for (key, rest) in paths.filter_map(|keys| keys.split_first()) {
        table.get_mut(*key).into_iter().for_each(|value| resolve_paths(value, rest, folder));
    }
    table
}

/// Turns the non-breaking spaces of pasted text into spaces, except in strings, where they may be meant.
fn plain_spaces(source: &str) -> String {
    let mut quote = None;
    let mut escaped = false;
    let plain = |c: char| {
        match c {
            '\n' => quote = None,
            '"' | '\'' if quote.is_none() => quote = Some(c),
            _ if quote == Some(c) && !escaped => quote = None,
            _ => {}
        }
        escaped = c == '\\' && quote == Some('"') && !escaped;
        if quote.is_none() && c.is_whitespace() && !c.is_ascii() { ' ' } else { c }
    };
    source.chars().map(plain).collect()
}

fn resolve_paths(value: &mut toml::Value, keys: &[&str], folder: &Path) {
    match (value, keys) {
        (toml::Value::Array(entries), _) => entries.iter_mut().for_each(|entry| resolve_paths(entry, keys, folder)),
        (toml::Value::Table(table), [key, rest @ ..]) => {
            table.get_mut(*key).into_iter().for_each(|entry| resolve_paths(entry, rest, folder));
        }
        (toml::Value::String(path), []) if !["-", "osv"].contains(&path.as_str()) && MapSource::is_file(path) => {
            *path = folder.join(&*path).to_string_lossy().into_owned();
        }
        _ => {}
    }
}

fn explain_config(error: &ConfigError) -> String {
    explain(&error.to_string())
}

/// Rewords serde's "unknown field `x`, expected one of `a`, `b`".
fn explain(message: &str) -> String {
    let mut names = message.split(" for key").next().unwrap_or_default().split('`').skip(1).step_by(2);
    let Some(typed) = names.next().filter(|_| message.starts_with("unknown field")) else {
        return text::printable(message.trim()).into_owned();
    };
    let known: Vec<&str> = names.collect();
    let table = known.iter().find_map(|table| Some((table, typed.strip_prefix(table)?.strip_prefix('_')?)));
    let hint = match (text::closest(typed, known.iter().copied()), table) {
        (Some(meant), _) => format!("did you mean {meant}?"),
        (None, Some((table, rest))) => {
            format!("did you mean {table}.{rest}? In a variable, the dot is two underscores")
        }
        (None, None) => format!("the settings here are {}", known.join(", ")),
    };
    format!("unknown setting {}; {hint}", text::quoted(typed))
}

fn validate(settings: &Settings) -> Result<()> {
    let Settings { limits, network, storage, keys, maps, .. } = settings;
    for (name, listener) in [("clients", &settings.clients), ("admin", &settings.admin)] {
        let is_paired = listener.tls_certificate.is_some() == listener.tls_key.is_some();
        ensure!(is_paired, "{name}.tls_certificate and {name}.tls_key go together; set both or neither");
    }
    ensure!(
        storage.postgres_url.is_some() == storage.s3_bucket.is_some(),
        "storage.postgres_url and storage.s3_bucket go together; set both or neither"
    );
    let Settings { clients, admin, .. } = settings;
    ensure!(
        clients.reviewers.is_empty() && clients.public_url.is_none(),
        "reviewers and public_url are settings of [admin]"
    );
    ensure!(
        admin.public_url.is_none() || admin.public_address().is_some(),
        "admin.public_url must be like https://review.example.org/sealgate, with only letters, digits and -_.~ in its path"
    );
    let contact = settings.policy.contact.as_deref().unwrap_or_default();
    ensure!(contact.chars().count() <= 200, "policy.contact is longer than 200 characters");
    let agent = network.contact.as_deref().unwrap_or_default();
    ensure!(
        agent.len() <= 200 && agent.chars().all(|c| (c == ' ' || c.is_ascii_graphic()) && !"()\\".contains(c)),
        "network.contact goes into a header: write at most 200 ASCII characters, with no parenthesis or backslash"
    );
    let zeros = [
        ("limits.connections", limits.connections == 0),
        ("limits.fetches", limits.fetches == 0),
        ("limits.header_time", limits.header_time.0.is_zero()),
        ("limits.send_time", limits.send_time.0.is_zero()),
        ("network.timeout", network.timeout.0.is_zero()),
        ("network.download_time", network.download_time.0.is_zero()),
        ("keys.lookups_per_second", keys.lookups_per_second == 0),
        ("keys.refresh_interval", keys.refresh_interval.0.is_zero()),
        ("maps.refresh_interval", maps.refresh_interval.0.is_zero()),
        ("advisories.refresh_interval", settings.advisories.refresh_interval.0.is_zero()),
        ("audit.retention", settings.audit.retention.is_some_and(|span| span.0.is_zero())),
    ];
    if let Some((name, _)) = zeros.iter().find(|(_, is_zero)| *is_zero) {
        bail!("{name} must be more than zero");
    }
    ensure!(
        limits.connections.max(limits.fetches) <= 1 << 24,
        "limits.connections and limits.fetches can be at most 16777216"
    );
    Ok(())
}
