//! Where one keys map comes from, and how it is read and filtered.

use std::borrow::Cow;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::remote::{Remote, check_pin};
use crate::gate::services::Services;
use crate::io::disk::read_limited;
use crate::io::runtime::work;
use crate::io::settings::{FilterSetting, Limits, MapSource};
use crate::io::store::db::Durability;
use crate::io::store::{APPROVED_FILE, saved};
use crate::pure::base::digest::Sha256;
use crate::pure::base::outage::Outage;
use crate::pure::base::text;
use crate::pure::keysmap::{self, Filter, Parsed, Value};

const SIGNED_ONLY: &str = include_str!("../../../policies/signed-only.list");
static BUILT_IN: LazyLock<[(&str, Cow<str>); 4]> = LazyLock::new(|| {
    [
        (super::DEFAULT, SIGNED_ONLY.into()),
        (super::ESTABLISHED, SIGNED_ONLY.replacen("\n* = any\n", "\n* = established\n", 1).into()),
        (super::RECOMMENDED, SIGNED_ONLY.replacen("\n* = any\n", "\n* = established, old\n", 1).into()),
        ("builtin:maven-plugins", include_str!("../../../policies/maven-plugins.list").into()),
    ]
});

pub struct Source {
    /// The name to show. Credentials have been removed from a URL.
    pub name: String,
    pub(super) filters_text: String,
    /// Whether the file may be missing or empty.
    pub is_optional: bool,
    location: Location,
    includes: Vec<Filter>,
    excludes: Vec<Filter>,
    limits: Limits,
}

pub struct Read {
    pub parsed: Parsed,
    pub digest: Sha256,
    /// Set if the saved copy of a remote map was read instead, to the error that caused that.
    pub fallback_cause: Option<String>,
}

enum Location {
    BuiltIn(&'static str),
    File(PathBuf, Option<Sha256>),
    Remote(Box<Remote>),
}

impl Source {
    /// The sources that the settings name, or else the default map. A built-in map for all groups, on its own, comes
    /// with a file in the data directory, so that `policy approve` has somewhere to add lines.
    pub fn all(settings: &[MapSource], limits: &Limits, data_dir: &Path) -> Result<Vec<Self>> {
        let default = || Self::new(&super::DEFAULT.parse()?, limits);
        let mut sources = settings.iter().map(|setting| Self::new(setting, limits)).collect::<Result<Vec<_>>>()?;
        match &sources[..] {
            [] => sources.push(default()?),
            [only] if [super::ESTABLISHED, super::RECOMMENDED].contains(&only.name.as_str()) => {}
            _ => return Ok(sources),
        }
        let name = APPROVED_FILE.to_owned();
        let location = Location::File(data_dir.join(APPROVED_FILE), None);
        sources.push(Self { name, location, is_optional: true, ..default()? });
        Ok(sources)
    }

    pub(super) fn new(setting: &MapSource, limits: &Limits) -> Result<Self> {
        let mut name = setting.location.trim().to_owned();
        let location = if let Some((_, text)) = BUILT_IN.iter().find(|(known, _)| *known == name) {
            Location::BuiltIn(text)
        } else if name.starts_with("builtin:") {
            bail!(
                "there is no keys map {name}; the built-in ones are {}",
                BUILT_IN.each_ref().map(|(name, _)| *name).join(", ")
            );
        } else if MapSource::is_file(&name) || Path::new(&name).is_file() {
            Location::File(name.clone().into(), setting.sha256)
        } else {
            let remote = Remote::new(setting)?;
            name.clone_from(&remote.name);
            Location::Remote(Box::new(remote))
        };
        let takes_signer = matches!(&location, Location::Remote(remote) if remote.is_artifact());
        ensure!(setting.signer.is_none() || takes_signer, "{name}: only a map given by coordinates can have a signer");

        let mut filters_text = String::new();
        let mut compile = |kind: &str, settings: &[FilterSetting]| {
            let compiled = settings.iter().map(|filter| {
                let pattern = filter.pattern.as_deref().unwrap_or(".*");
                // In pgpverify-maven-plugin, a filter that includes `any` includes every value.
                let value = filter.value.clone().filter(|value| kind == "exclude" || *value != Value::Any);
                let only = if value == Some(Value::Any) { "only " } else { "" };
                filters_text += &format!(" {kind} {pattern} {only}{}", value.as_ref().unwrap_or(&Value::Any));
                Filter::new(pattern, value, limits.regex.in_memory())
                    .map_err(|error| anyhow!("{name}: {kind}: {error}"))
            });
            compiled.collect::<Result<Vec<_>>>()
        };
        let includes = compile("include", &setting.include)?;
        let excludes = compile("exclude", &setting.exclude)?;
        Ok(Self { name, filters_text, is_optional: false, location, includes, excludes, limits: limits.clone() })
    }

    pub fn file(&self) -> Option<&Path> {
        if let Location::File(file, _) = &self.location { Some(file) } else { None }
    }

    /// The source's file, if a line appended to it would take effect unfiltered.
    pub fn extensible_file(&self) -> Option<&Path> {
        let Location::File(file, None) = &self.location else { return None };
        (self.filters_text.is_empty() && (self.is_optional || file.is_file())).then_some(file)
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.location, Location::Remote(_))
    }

    /// Whether the content behind the address can change.
    pub fn needs_polling(&self) -> bool {
        matches!(&self.location, Location::Remote(remote) if remote.can_change())
    }

    pub fn emptiness(&self) -> String {
        let filtered = if self.filters_text.is_empty() { "" } else { " after its filters" };
        format!("{}: the keys map is empty{filtered}; to allow every good signature, write \"* = any\"", self.name)
    }

    /// Whether the source is a file that still has this digest. The file is streamed, not loaded.
    pub async fn has_digest(&self, digest: Sha256) -> bool {
        let (Some(file), limit) = (self.file().map(Path::to_owned), self.limits.map.0) else { return false };
        let hash = move || {
            // Reading a pipe here would consume it.
            ensure!(file.is_file());
            Ok(Sha256::of_stream(io::Read::take(File::open(file)?, limit.saturating_add(1)), |_| {})?)
        };
        work::blocking(hash).await.is_ok_and(|found| found == digest)
    }

    /// Only a remote source needs `services`.
    pub async fn read(&self, services: Option<&Services>) -> Result<Read> {
        match &self.location {
            Location::BuiltIn(text) => self.parse(text.as_bytes().to_vec(), None).await,
            Location::File(file, _) if self.is_optional && !file.exists() => self.parse(Vec::new(), None).await,
            Location::File(file, pin) => {
                let file = file.clone();
                let limit = self.limits.map;
                let bytes = work::blocking(move || Ok(read_limited(&file, limit.0)?)).await;
                let bytes = bytes.with_context(|| format!("cannot read the keys map {}", self.name))?;
                let bytes = bytes.ok_or_else(|| Outage::too_large(&self.name, "limits.map", limit))?;
                self.parse(bytes, *pin).await
            }
            Location::Remote(remote) => {
                self.read_remote(remote, services.context("a remote keys map needs the store")?).await
            }
        }
    }

    /// The last good copy is kept, so that an outage of the map's server does not stop a restart.
    async fn read_remote(&self, remote: &Remote, services: &Services) -> Result<Read> {
        let db = &services.store.db;
        let key = remote.saved_as();
        let lookup = key.clone();
        let copy = db.read_async(move |sql| saved::get(sql, &lookup)).await?;
        let problem = match remote.fetch(services).await {
            Ok(bytes) => {
                let read = self.parse(bytes.clone(), None).await?;
                let flaw = read.parsed.errors.first().map(ToString::to_string);
                match flaw.or_else(|| read.parsed.rules.is_empty().then(|| self.emptiness())) {
                    Some(flaw) if copy.is_some() => flaw,
                    None if copy.as_ref() != Some(&bytes) => {
                        return db
                            .write_async(Durability::Synced, move |sql| saved::set(sql, &key, &bytes))
                            .await
                            .map(|()| read);
                    }
                    _ => return Ok(read),
                }
            }
            Err(error) if error.is::<Outage>() && copy.is_some() => {
                format!("cannot fetch the keys map {}: {error}", self.name)
            }
            Err(error) => return Err(error.context(format!("cannot use the keys map {}", self.name))),
        };
        Ok(Read { fallback_cause: Some(problem), ..self.parse(copy.unwrap_or_default(), None).await? })
    }

    async fn parse(&self, bytes: Vec<u8>, pin: Option<Sha256>) -> Result<Read> {
        let name = self.name.clone();
        let regex_limit = self.limits.regex.in_memory();
        let size = bytes.len() as u64;
        let parse = move || {
            let digest = Sha256::of(&bytes);
            check_pin(&name, pin, digest)?;
            Ok((keysmap::parse(&name, &text::decode(&bytes), regex_limit), digest))
        };
        // The size is scaled down, so that only a map of several megabytes queues behind untrusted input.
        let (mut parsed, digest) = work::parsing(size / 32, parse).await?;
        Filter::apply(&mut parsed.rules, &self.includes, &self.excludes);
        Ok(Read { parsed, digest, fallback_cause: None })
    }
}
