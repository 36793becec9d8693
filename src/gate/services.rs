//! The parts that do I/O, opened once for a command or a server.

use std::sync::Arc;

use anyhow::Result;

use crate::io::keystore::Keys;
use crate::io::net::Net;
use crate::io::runtime::generations::Generations;
use crate::io::settings::Settings;
use crate::io::store::Store;
use crate::io::upstream::Upstreams;
use crate::pure::base::outage::Outage;

pub struct Services {
    pub settings: Settings,
    pub net: Arc<Net>,
    pub store: Store,
    pub keys: Arc<Keys>,
    pub generations: Arc<Generations>,
    /// A machine with no Maven to name Central can still run the commands that fetch nothing.
    upstreams: Result<Upstreams, Outage>,
}

impl Services {
    /// Creates the store if there is none, and imports the keyrings that the settings name.
    pub async fn open(settings: Settings) -> Result<Arc<Self>> {
        let net = Net::new(&settings.network)?;
        let store = Store::open(&settings, &net).await?;
        let generations = Arc::<Generations>::default();
        let keys = Keys::new(&settings, &net, &store, generations.clone())?;
        let upstreams = match Upstreams::new(&settings, &net, &store.staging) {
            Err(error) if !settings.upstream.is_empty() => return Err(error),
            upstreams => upstreams.map_err(Outage::from),
        };
        for keyring in settings.keyring.iter() {
            keys.import(keyring).await?;
        }
        Ok(Arc::new(Self { settings, net, store, keys, generations, upstreams }))
    }

    pub fn upstreams(&self) -> Result<&Upstreams, Outage> {
        self.upstreams.as_ref().map_err(Outage::clone)
    }
}
