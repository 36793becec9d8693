//! The upstream repositories, and the routing that decides which of them are asked for a path. The gate fetches through
//! this.

pub mod central;
mod companions;
mod dates;
mod download;
mod history;
pub mod installation;
mod server;
mod slots;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
pub use central::central_url;
pub use companions::read_signature_file;
pub use download::RequestedBy;
pub use server::Server;
use slots::Slots;
use tokio::sync::SemaphorePermit;

use crate::io::disk::Staging;
use crate::io::net::{Endpoint, Net};
use crate::io::runtime::clock::Clock;
use crate::io::runtime::metrics::METRICS;
use crate::io::settings::{Limits, Settings, UpstreamSetting};
use crate::pure::base::outage::Outage;
use crate::pure::keysmap::Glob;
use crate::pure::maven::{Artifact, Layout, MetadataPath};

pub struct Upstreams {
    pub all: Vec<Arc<Upstream>>,
    /// Where the address of Central was read, if no upstream was set.
    pub found_in: Option<String>,
}

pub struct Upstream {
    /// The upstream's own server, then its mirrors.
    servers: Vec<Server>,
    /// The upstream's address, without credentials.
    pub name: String,
    pub layout: Layout,
    pub min_age: Duration,
    groups: Vec<Glob>,
    exclusive: bool,
    has_releases: bool,
    has_snapshots: bool,
    refuses_head: AtomicBool,
    dating: dates::Dating,
    limits: Limits,
    clock: Clock,
    slots: Slots,
}

impl Upstreams {
    pub fn new(settings: &Settings, net: &Arc<Net>, staging: &Staging, clock: &Clock) -> Result<Self> {
        let central = settings.upstream.is_empty().then(central::find).transpose()?;
        let listed = match &central {
            Some(central) => vec![central.url.parse()?],
            None => settings.upstream.to_vec(),
        };
        let all = listed.iter().zip(Slots::share(settings.limits.fetches, listed.len())).enumerate().map(
            |(index, (setting, slots))| {
                let place =
                    || central.as_ref().map_or_else(|| format!("upstream {}", index + 1), |found| found.source.clone());
                Upstream::new(setting, settings, net, staging, clock, slots).map(Arc::new).with_context(place)
            },
        );
        Ok(Self { all: all.collect::<Result<_>>()?, found_in: central.map(|central| central.source) })
    }

    /// Every server of every upstream, mirrors included.
    pub fn endpoints(&self) -> impl Iterator<Item = &Endpoint> {
        self.all.iter().flat_map(|upstream| &upstream.servers).map(|server| &server.endpoint)
    }

    /// Gives each server the credentials that `newer` has for its address. Servers with one address pair up in order.
    pub fn adopt_credentials(&self, newer: &Self) {
        let mut newer = Vec::from_iter(newer.endpoints());
        for endpoint in self.endpoints() {
            if let Some(at) = newer.iter().position(|other| other.name() == endpoint.name()) {
                endpoint.adopt_credentials(newer.remove(at));
            }
        }
    }

    /// Whether it is the upstream that sealgate took from the installed Maven.
    pub fn is_central(&self, name: &str) -> bool {
        self.found_in.is_some() && self.named(name).is_some()
    }

    pub fn named(&self, name: &str) -> Option<&Arc<Upstream>> {
        self.all.iter().find(|upstream| upstream.name == name)
    }

    /// The upstreams to ask for an artifact, in order.
    pub fn for_artifact(&self, Artifact { coordinates, .. }: &Artifact) -> Vec<Arc<Upstream>> {
        let mut upstreams = self.for_groups(std::slice::from_ref(&coordinates.group));
        upstreams.retain(|it| if coordinates.is_snapshot() { it.has_snapshots } else { it.has_releases });
        upstreams
    }

    /// The upstreams to ask for metadata. An artifact's own metadata lists releases and snapshots alike.
    pub fn for_document(&self, document: &MetadataPath) -> Vec<Arc<Upstream>> {
        let mut upstreams = self.for_groups(&document.possible_groups());
        upstreams.retain(|upstream| upstream.has_snapshots || !document.is_of_snapshot());
        upstreams
    }

    /// The upstreams for a path that may belong to any of `groups`. With no group, all are asked.
    fn for_groups(&self, groups: &[String]) -> Vec<Arc<Upstream>> {
        let groups: Vec<String> = groups.iter().map(|group| group.to_ascii_lowercase()).collect();
        let lists =
            |upstream: &Upstream| upstream.groups.iter().any(|glob| groups.iter().any(|group| glob.matches(group)));
        let is_reserved = self.all.iter().any(|upstream| upstream.exclusive && lists(upstream));
        let is_asked = |upstream: &&Arc<Upstream>| {
            if is_reserved {
                upstream.exclusive && lists(upstream)
            } else {
                groups.is_empty() || upstream.groups.is_empty() || lists(upstream)
            }
        };
        self.all.iter().filter(is_asked).cloned().collect()
    }
}

impl Upstream {
    /// Waits for a permit to fetch one file from this upstream.
    pub fn slot(&self) -> Result<SemaphorePermit<'_>, Outage> {
        self.slots.take(&self.name)
    }

    /// A client's request takes a slot. A prefetch takes none, and is refused while upstream is busy.
    fn slot_for(&self, requested_by: RequestedBy) -> Result<Option<SemaphorePermit<'_>>, Outage> {
        match requested_by {
            RequestedBy::Client => self.slot().map(Some),
            RequestedBy::Prefetch if self.servers.iter().any(|server| server.endpoint.is_a_gate()) => {
                Err(Outage::refused(format!("{} would record it as a download", self.name)))
            }
            RequestedBy::Prefetch if self.slots.is_busy() || self.has_asked_for_a_pause() => {
                Err(Outage::new(format!("{} is busy", self.name)))
            }
            RequestedBy::Prefetch => Ok(None),
        }
    }

    pub fn has_asked_for_a_pause(&self) -> bool {
        self.servers.iter().any(|server| server.endpoint.is_paused())
    }

    /// Runs `job` against the upstream's own server, or against a mirror while that is down.
    pub async fn on_a_server<'a, T, F>(&'a self, job: impl Fn(&'a Server) -> F) -> Result<T, Outage>
    where
        F: Future<Output = Result<T, Outage>>,
    {
        server::first_up(&self.servers, job).await
    }

    fn new(
        setting: &UpstreamSetting,
        settings: &Settings,
        net: &Arc<Net>,
        staging: &Staging,
        clock: &Clock,
        slots: Slots,
    ) -> Result<Self> {
        let endpoint = Endpoint::new(net, staging, setting.url.expose(), &METRICS.upstream)?;
        let mut endpoint = match (&setting.username, &setting.password, &setting.token) {
            (None, None, None) => endpoint,
            (Some(user), Some(password), None) => endpoint.with_password(user, password.expose())?,
            (None, None, Some(token)) => {
                endpoint.with_header("authorization", &format!("Bearer {}", token.expose()))?
            }
            _ => bail!("give either username and password, or token"),
        };
        for (name, value) in &setting.headers {
            endpoint = endpoint.with_header(name, value.expose()).context("headers")?;
        }
        if let Some(status) =
            setting.missing.iter().find(|it| !(400..500).contains(*it) || [407, 408, 429].contains(it))
        {
            bail!("missing: {status} cannot mean that there is no such file; write a status like 403");
        }
        let has_releases = setting.releases.unwrap_or(true);
        let has_snapshots = setting.snapshots.unwrap_or(true);
        ensure!(has_releases || has_snapshots, "releases and snapshots are both false, so it would never be asked");
        let name = endpoint.name().to_owned();
        let mirrors = (1..).zip(setting.mirrors.iter()).map(|(number, url)| {
            Endpoint::new(net, staging, url.expose(), &METRICS.upstream).with_context(|| format!("mirror {number}"))
        });
        let servers = [Ok(endpoint)].into_iter().chain(mirrors).map(|it| Ok(Server::new(it?, &setting.missing)));
        Ok(Self {
            servers: servers.collect::<Result<_>>()?,
            name,
            layout: setting.layout,
            min_age: setting.min_age.unwrap_or(settings.policy.min_age).0,
            groups: setting.groups.to_vec(),
            exclusive: setting.exclusive.unwrap_or(true),
            has_releases,
            has_snapshots,
            refuses_head: AtomicBool::new(false),
            dating: dates::Dating::default(),
            limits: settings.limits.clone(),
            clock: clock.clone(),
            slots,
        })
    }
}
