//! The gate: the parts that turn a request for a file into a verdict, and the one place where they are put together.
//!
//! Each part is a struct that owns its state and holds the parts that it calls. A part calls only those that are listed
//! before it in [`Gate`], which `tests/gate/layers.rs` checks. `http` and `cli` use the parts through those fields.

pub mod artifacts;
mod background;
pub mod cache;
mod invalidation;
pub mod maps;
mod metadata;
mod notify;
mod prefetch;
pub mod review;
pub mod services;
mod usage;
mod verifier;

use std::sync::Arc;

use anyhow::Result;
use artifacts::Artifacts;
pub use background::BackgroundTasks;
use cache::Cache;
use invalidation::Invalidations;
use maps::Maps;
use metadata::Metadata;
use notify::Notifier;
use prefetch::Prefetcher;
use review::Reviews;
use services::Services;
use usage::BlobUsage;
pub use verifier::HistorySource;
use verifier::Verifier;

use crate::io::audit::BadFilter;
use crate::pure::base::team::Team;
pub use crate::pure::evidence::Role;

pub struct Gate {
    pub role: Role,
    pub services: Arc<Services>,
    pub invalidations: Arc<Invalidations>,
    pub maps: Arc<Maps>,
    pub verifier: Arc<Verifier>,
    pub metadata: Arc<Metadata>,
    pub artifacts: Arc<Artifacts>,
    pub prefetcher: Arc<Prefetcher>,
    pub cache: Arc<Cache>,
    pub reviews: Arc<Reviews>,
    pub notifier: Arc<Notifier>,
}

impl Gate {
    /// A gate with the keys maps that the settings name.
    pub async fn new(services: Arc<Services>, role: Role) -> Result<Arc<Self>> {
        let maps = Maps::of_settings(&services).await?;
        Ok(Self::with_maps(services, maps, role))
    }

    /// Whether a client or a line has this team.
    pub fn knows_team(&self, team: &Team) -> bool {
        self.services.teams.lock().contains(team) || self.maps.teams().contains(team)
    }

    /// Fails for a team that neither a client nor a line has. A mistyped one would skip the team's `deny` lines.
    pub fn require_team(&self, team: Option<&Team>) -> Result<()> {
        match team.filter(|team| !self.knows_team(team)) {
            Some(team) => Err(BadFilter(format!("no client and no line has the team {team}")).into()),
            None => Ok(()),
        }
    }

    pub fn with_maps(services: Arc<Services>, maps: Maps, role: Role) -> Arc<Self> {
        let maps = Arc::new(maps);
        let invalidations = Arc::new(Invalidations::new(&services));
        let usage = Arc::new(BlobUsage::new(&services));
        let verifier = Arc::new(Verifier::new(&services, &invalidations, &maps));
        let metadata = Arc::new(Metadata::new(&services, &invalidations, &usage, &maps, &verifier));
        let artifacts = Arc::new(Artifacts::new(&services, &invalidations, &usage, &maps, &verifier, &metadata, role));
        let prefetcher = Arc::new(Prefetcher::new(&services, &maps, &verifier, &artifacts, &usage));
        let cache = Arc::new(Cache::new(&services, &usage, &artifacts));
        let reviews = Arc::new(Reviews::new(&services, &maps, &verifier, &artifacts));
        let notifier = Arc::new(Notifier::new(&services, &maps, &reviews));
        Arc::new(Self {
            role,
            services,
            invalidations,
            maps,
            verifier,
            metadata,
            artifacts,
            prefetcher,
            cache,
            reviews,
            notifier,
        })
    }
}

#[cfg(test)]
mod tests;
