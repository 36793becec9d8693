//! Fetches a keys map from a URL or a Maven repository, and verifies it against its pinned signer or digest.

use std::io::{Read, Seek};

use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::gate::services::Services;
use crate::io::disk;
use crate::io::keystore::{KeySearch, Lookup};
use crate::io::net::{Endpoint, OutgoingRequest, Reply};
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::work;
use crate::io::settings::{MapSource, Size};
use crate::io::upstream::RequestedBy;
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::keysmap::{self, KeysMap};
use crate::pure::maven::Artifact;
use crate::pure::maven::jar::{self, Checksum};
use crate::pure::policy::{CheckedEvidence, Mode, Policy};

pub struct Remote {
    pub name: String,
    place: Place,
    sha256: Option<Sha256>,
    signer: Option<Fingerprint>,
    entry: Option<String>,
}

enum Place {
    Url(String),
    Artifact(Artifact),
}

impl Remote {
    /// On a command line, a pin follows the address: `…#signer=0x…` or `…#sha256=…`.
    pub fn new(setting: &MapSource) -> Result<Self> {
        let (address, pin) = setting.location.trim().split_once('#').unwrap_or((setting.location.trim(), ""));
        let mut sha256 = setting.sha256;
        let mut signer = setting.signer.clone();
        match pin.split_once('=') {
            Some(("sha256", digest)) => sha256 = Some(digest.parse().map_err(anyhow::Error::msg)?),
            Some(("signer", key)) => signer = Some(key.parse().map_err(anyhow::Error::msg)?),
            _ => ensure!(pin.is_empty(), "a keys map's pin is #sha256=DIGEST or #signer=0xFINGERPRINT"),
        }
        let (name, place) = if address.contains("://") {
            let url = url::Url::parse(address).map_err(|error| anyhow!("a keys map's URL is not valid ({error})"))?;
            let name = format!("{}{}", url.origin().ascii_serialization(), url.path());
            ensure!(signer.is_none(), "{name}: only a map given by coordinates can have a signer");
            (name, Place::Url(address.to_owned()))
        } else {
            let pins = "add #signer=0xFINGERPRINT or #sha256=DIGEST, or set signer or sha256 in its [[keys_map]] table";
            let artifact = address.trim_start_matches("mvn:").parse().map_err(|error| anyhow!("keys map: {error}"))?;
            ensure!(sha256.is_some() || signer.is_some(), "the keys map {address} must be pinned: {pins}");
            (address.to_owned(), Place::Artifact(artifact))
        };
        Ok(Self { name, place, sha256, signer, entry: setting.entry.clone() })
    }

    pub fn is_artifact(&self) -> bool {
        matches!(self.place, Place::Artifact(_))
    }

    pub fn can_change(&self) -> bool {
        self.sha256.is_none() && !self.is_artifact()
    }

    /// The name under which the last good copy is saved. It includes the pins, so a copy saved under others is not
    /// used.
    pub fn saved_as(&self) -> String {
        let address = if let Place::Url(url) = &self.place { url } else { &self.name };
        let identity = serde_json::json!([address, self.sha256, self.signer, self.entry]);
        format!("map:{}", Sha256::of(identity.to_string().as_bytes()))
    }

    pub async fn fetch(&self, services: &Services) -> Result<Vec<u8>> {
        match &self.place {
            Place::Url(url) => self.fetch_url(url, services).await,
            Place::Artifact(artifact) => self.fetch_artifact(artifact, services).await,
        }
    }

    async fn fetch_url(&self, url: &str, services: &Services) -> Result<Vec<u8>> {
        let endpoint = Endpoint::new(&services.net, &services.store.staging, url, &METRICS.upstream)?;
        ensure!(endpoint.is_encrypted() || self.sha256.is_some(), "use https, or pin it with sha256");
        let Reply::Found(fetched) =
            endpoint.get(OutgoingRequest::new("", services.settings.limits.map, "limits.map")).await?
        else {
            return Err(Outage::new("its server does not have it").into());
        };
        endpoint.refuse_page(&fetched)?;
        let bytes = work::blocking(move || fetched.body.into_bytes()).await?;
        check_pin("it", self.sha256, Sha256::of(&bytes)).map(|()| bytes)
    }

    async fn fetch_artifact(&self, artifact: &Artifact, services: &Services) -> Result<Vec<u8>> {
        let found = services.upstreams.get()?.download(artifact, RequestedBy::Client, |_, _| {}).await?;
        let (_, download) = found.ok_or_else(|| Outage::new("no upstream has it"))?;
        let sha256 = download.file.checksums.sha256;
        let limit = services.settings.limits.map;
        check_pin("it", self.sha256, sha256)?;
        if let Some(signer) = &self.signer {
            let mut signatures = download.signatures()?.await?;
            let reach = KeySearch::Servers(Lookup::now(RequestedBy::Client));
            let checks = services.keys.examine(&mut signatures, reach, &mut services.generations.validity()).await?;
            let map = KeysMap::new(keysmap::parse("signer", &format!("* = {signer}"), 0).rules);
            let checked = CheckedEvidence::new(artifact.clone(), sha256, checks);
            let verdict =
                Policy::new(&map, services.settings.policy.tolerances().closed(), Mode::Enforce, services.clock.now())
                    .decide(&checked);
            match (verdict.decision.is_served(), verdict.outage().cloned()) {
                (true, _) => {}
                (false, Some(outage)) => return Err(outage.into()),
                (false, None) => bail!("it must be signed by {signer}, but: {}", verdict.cause()),
            }
        }
        let entry = self.entry.clone();
        let is_archive = matches!(artifact.coordinates.extension.as_str(), "jar" | "zip");
        work::blocking(move || match download.file.reader()? {
            archive if is_archive => unpack(archive, entry, limit),
            text => read_map(text, limit),
        })
        .await
    }
}

pub fn check_pin(name: &str, pin: Option<Sha256>, found: Sha256) -> Result<()> {
    match pin {
        Some(pin) if pin != found => bail!("{name} has the SHA-256 {found}, not the pinned {pin}"),
        _ => Ok(()),
    }
}

/// Reads the named entry, or else the only `.list` file.
fn unpack(mut archive: impl Read + Seek, entry: Option<String>, limit: Size) -> Result<Vec<u8>> {
    let lists = jar::names_ending_in(&mut archive, ".list").context("it is not a jar")?;
    let name = match (&entry, &lists[..]) {
        (Some(name), _) | (None, [name]) => name.trim_start_matches('/'),
        _ => bail!("it has {} files that end in .list; set `entry` to the one to read", lists.len()),
    };
    let mut is_wanted = |found: &[u8]| found == name.as_bytes();
    let content = jar::find_entry(&mut archive, &mut is_wanted, limit.0.saturating_add(1), Checksum::Verify)
        .with_context(|| format!("its entry {name} is damaged"))?;
    read_map(&content.with_context(|| format!("it has no entry {name}"))?[..], limit)
}

fn read_map(stream: impl Read, limit: Size) -> Result<Vec<u8>> {
    Ok(disk::read_within(stream, limit.0)?.ok_or_else(|| Outage::too_large("it", "limits.map", limit))?)
}
