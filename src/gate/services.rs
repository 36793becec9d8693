//! Opens the I/O layer for one command or server: settings, clock, network, store, keystore and upstreams.
//!
//! Each part of the gate takes from these services the ones that it needs.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result, anyhow};
use futures_util::Stream;
use parking_lot::Mutex;

use crate::io::advisories::Feeds;
use crate::io::audit;
use crate::io::keystore::{Keystore, Reading};
use crate::io::net::{Net, Webhook};
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::Generations;
use crate::io::runtime::work;
use crate::io::settings::Settings;
use crate::io::store::{Store, dry_run};
use crate::io::upstream::Upstreams;
use crate::pure::base::outage::Outage;
use crate::pure::base::team::Team;
use crate::pure::base::text;
use crate::pure::base::time::Time;
use crate::pure::sigstore::Root;

pub struct Services {
    pub settings: Arc<Settings>,
    pub clock: Clock,
    pub started: Time,
    pub net: Arc<Net>,
    pub store: Store,
    pub keys: Arc<Keystore>,
    pub feeds: Arc<Feeds>,
    pub webhook: Option<Webhook>,
    pub generations: Arc<Generations>,
    /// Why the settings could not be read again on the last SIGHUP.
    pub reload_problem: Mutex<Option<String>>,
    /// The teams that clients belong to. A SIGHUP can change them.
    pub teams: Mutex<BTreeSet<Team>>,
    pub sigstore: TrustedRoot,
    pub upstreams: ConfiguredUpstreams,
}

/// Sigstore's trusted root. The built-in one is parsed on first use.
#[derive(Clone)]
pub struct TrustedRoot(Arc<OnceLock<Result<Root, String>>>);

/// The upstreams, or why there is none. A machine with no Maven to name Central can still run commands that fetch
/// nothing.
#[derive(Clone)]
pub struct ConfiguredUpstreams(Arc<Result<Upstreams, Outage>>);

impl Services {
    /// Creates the store if there is none, and imports the keyrings that the settings name.
    pub async fn open(settings: Settings) -> Result<Arc<Self>> {
        Self::open_with_clock(settings, Clock::default()).await
    }

    pub async fn open_with_clock(settings: Settings, clock: Clock) -> Result<Arc<Self>> {
        let net = Net::new(&settings.network)?;
        let store = Store::open(&settings, &net, clock.clone()).await?;
        let db = store.db.clone();
        work::blocking(move || audit::catch_up(&db)).await?;
        Self::with_store(settings, clock, net, store).await
    }

    /// Loads all that [`Self::open`] does, and writes only to the folder `scratch`.
    pub async fn dry_run(settings: Settings, scratch: &Path) -> Result<Arc<Self>> {
        let net = Net::new(&settings.network)?;
        let store = dry_run::open(&settings, &net, scratch).await?;
        Self::with_store(settings, Clock::default(), net, store).await
    }

    async fn with_store(settings: Settings, clock: Clock, net: Arc<Net>, store: Store) -> Result<Arc<Self>> {
        let started = clock.now();
        let webhook = settings.notify.webhook.as_ref().map(|url| Webhook::new(url, &net)).transpose()?;
        let sigstore = OnceLock::new();
        if let Some(file) = &settings.policy.sigstore_root {
            let place = || format!("policy.sigstore_root: {}", file.display());
            let json = std::fs::read(file).with_context(place)?;
            let root = Root::new(Some(&text::decode(&json)))
                .map_err(|error| anyhow!("it is no trusted root: {error}"))
                .with_context(place)?;
            sigstore.get_or_init(|| Ok(root));
        }
        let generations = store.changes.generations.clone();
        let keys = Keystore::new(&settings, &net, &store, &clock)?;
        let upstreams = match Upstreams::new(&settings, &net, &store.staging, &clock) {
            Err(error) if !settings.upstream.is_empty() => return Err(error),
            upstreams => upstreams.map_err(Outage::from),
        };
        for keyring in settings.keyring.iter() {
            keys.import(keyring, Reading::Once).await?;
        }
        let settings = Arc::new(settings);
        Ok(Arc::new(Self {
            feeds: Arc::new(Feeds::new(&settings, &net, &store, &clock)?),
            teams: Mutex::new(settings.teams()),
            settings,
            clock,
            started,
            net,
            store,
            keys,
            webhook,
            generations,
            reload_problem: Mutex::default(),
            sigstore: TrustedRoot(Arc::new(sigstore)),
            upstreams: ConfiguredUpstreams(Arc::new(upstreams)),
        }))
    }
}

impl TrustedRoot {
    pub fn get(&self) -> Result<&Root> {
        self.0.get_or_init(|| Root::new(None)).as_ref().map_err(|error| anyhow!("Sigstore's root: {error}"))
    }
}

impl ConfiguredUpstreams {
    pub fn get(&self) -> Result<&Upstreams, Outage> {
        self.0.as_ref().as_ref().map_err(Outage::clone)
    }
}

/// Runs `job` on several inputs at once, each in a task that gets a clone of `owner`. The results keep their order.
pub fn concurrently<T, I, F, J>(
    settings: &Settings,
    owner: &Arc<T>,
    inputs: Vec<I>,
    job: J,
) -> impl Stream<Item = Result<F::Output>> + use<T, I, F, J>
where
    J: Fn(Arc<T>, I) -> F,
    F: Future<Output: Send> + Send + 'static,
{
    let owner = owner.clone();
    let width = (settings.limits.fetches / 2).clamp(1, 32);
    work::in_order(width, inputs.into_iter().map(move |input| job(owner.clone(), input)))
}
