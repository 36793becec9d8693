//! What a reviewer is shown: the requested files, judged again by today's map and keys.
//!
//! The review pages and the `policy` commands both come here. It works from the store's facts, and `pure::review` turns
//! the denied files into the lines to approve. The audit trail only chooses what is shown, and names the clients.

mod advisories;
mod approval;
mod backfill;
mod drafting;
mod history;
mod lines;
mod pending_set;
mod provenance;
mod recheck;
mod releases;
mod replay;
mod rulings;
mod signers;
mod today;
mod trace;
mod waivers;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
pub use approval::Approval;
pub use lines::{ListedLine, Origin};
use pending_set::PendingSets;
pub use replay::ReplayedFile;
pub use today::Today;
pub use trace::Traced;

use super::artifacts::Artifacts;
use super::maps::{Maps, ReferenceMap};
use super::services::Services;
use super::verifier::Verifier;
use crate::io::audit::by_file::{Selection, takers};
use crate::io::audit::overview::{self, Overview};
use crate::io::audit::{FileName, Filter};
use crate::io::keystore::Keystore;
use crate::io::runtime::clock::Clock;
use crate::io::runtime::work;
use crate::io::settings::Settings;
use crate::io::store::Blobs;
use crate::io::store::changes::Changes;
use crate::io::store::db::Database;
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::review::{Client, Proposal, Review};

/// How long a review may wait for upstream to tell the signers' histories.
#[derive(Clone, Copy, PartialEq)]
pub enum Patience {
    /// No server is asked for anything.
    Offline,
    /// Only the reference map is fetched. This is for a review that is repeated with nobody looking.
    Background,
    Page,
    /// A person has decided on one item, and waits for that to take effect.
    Decision,
    Command,
}

impl Patience {
    fn for_upstream(self) -> Duration {
        Duration::from_secs(match self {
            Self::Offline | Self::Background => 0,
            Self::Page => 1,
            Self::Decision => 10,
            Self::Command => 60,
        })
    }
}

pub struct Reviews {
    settings: Arc<Settings>,
    clock: Clock,
    db: Database,
    blobs: Arc<Blobs>,
    changes: Arc<Changes>,
    keys: Arc<Keystore>,
    maps: Arc<Maps>,
    verifier: Arc<Verifier>,
    artifacts: Arc<Artifacts>,
    reference: ReferenceMap,
    pending_sets: PendingSets,
    /// Reviewers take turns, so that each decides on what the one before has left.
    ruling: tokio::sync::Mutex<()>,
}

impl Reviews {
    pub(super) fn new(
        services: &Arc<Services>,
        maps: &Arc<Maps>,
        verifier: &Arc<Verifier>,
        artifacts: &Arc<Artifacts>,
    ) -> Self {
        Self {
            settings: services.settings.clone(),
            clock: services.clock.clone(),
            db: services.store.db.clone(),
            blobs: services.store.blobs.clone(),
            changes: services.store.changes.clone(),
            keys: services.keys.clone(),
            maps: maps.clone(),
            verifier: verifier.clone(),
            artifacts: artifacts.clone(),
            reference: ReferenceMap::new(services),
            pending_sets: PendingSets::default(),
            ruling: tokio::sync::Mutex::default(),
        }
    }

    /// The pending items with their clients, and the `noWait` lines that are no longer needed.
    pub async fn pending_in_full(self: &Arc<Self>, filter: Filter, patience: Patience) -> Result<Review> {
        let mut review = self.pending(filter, patience).await?;
        self.add_clients(&mut review.proposals).await?;
        let map = self.maps.active().map.for_all_teams();
        review.spent = self.expired_waivers(map.rules()).await?.iter().map(ToString::to_string).collect();
        Ok(review)
    }

    /// Looks up who has asked for the proposals' files and who took them, as far back as the audit trail goes.
    pub async fn add_clients(&self, proposals: &mut [Proposal]) -> Result<()> {
        let names = |proposal: &Proposal| proposal.files.iter().map(|it| (it.path.clone(), Some(it.sha256))).collect();
        let sets: Vec<Vec<FileName>> = proposals.iter().map(names).collect();
        let all = self.db.read_cancellable(move |sql| Selection::new(sql, &Filter::default())?.clients_of(sql, &sets));
        for (proposal, clients) in proposals.iter_mut().zip(all.await?) {
            proposal.taken_by = takers(&clients).cloned().collect();
            proposal.clients = clients.into_iter().map(|(client, used)| Client { client, last: used.last }).collect();
        }
        Ok(())
    }

    /// The overview of the time between `since` and `until`. Its denials are today's, each with its risk.
    pub async fn overview(self: &Arc<Self>, since: Time, until: Time, team: Option<Team>) -> Result<Overview> {
        let of_team = team.clone();
        let scan = self.db.read_cancellable(move |sql| overview::scan(sql, since, until, of_team)).await?;
        let denied = scan.denied_files();
        if denied.is_empty() {
            return Ok(scan.listing(&HashMap::new(), &[]));
        }
        let proposals = self.pending(Filter::default(), Patience::Page).await?.proposals;
        let today = self.verdicts_today(denied, team).await?;
        work::reporting(move || Ok(scan.listing(&today, &proposals))).await
    }
}
