//! Reads who has signed an artifact's other versions at upstream, and saves that for the review. Nothing is verified.

use std::sync::Arc;

use anyhow::Result;
use futures_util::future::try_join_all;

use crate::gate::services::{ConfiguredUpstreams, Services};
use crate::io::settings::Size;
use crate::io::store::db::{Database, Durability};
use crate::io::store::evidence_size::{self, Room};
use crate::io::store::group_signers;
use crate::io::upstream::{RequestedBy, Upstream};
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::evidence::history_search::{HistorySearch, Step};
use crate::pure::keysmap::KeysMap;
use crate::pure::maven::module::Module;
use crate::pure::maven::{Artifact, MetadataPath};
use crate::pure::review::facts::SeenSignature;

/// The most upstreams whose metadata is asked for, when it is not known which one a file came from.
const MAX_UPSTREAMS: usize = 4;
pub(super) struct Probes {
    db: Database,
    upstreams: ConfiguredUpstreams,
    evidence_limit: Size,
}

/// The releases of one artifact at one upstream.
pub(super) struct Releases {
    pub upstream: Arc<Upstream>,
    /// From the requested version back.
    pub poms: Vec<Artifact>,
    /// The requests that it took to list them.
    pub requests: usize,
}

impl Probes {
    pub fn new(services: &Services) -> Self {
        Self {
            db: services.store.db.clone(),
            upstreams: services.upstreams.clone(),
            evidence_limit: services.settings.limits.evidence,
        }
    }

    /// The releases beside a file that the map does not deny. `source` is the upstream that it came from, if known.
    pub async fn releases(
        &self,
        artifact: &Artifact,
        source: Option<&str>,
        map: &KeysMap,
        requested_by: RequestedBy,
    ) -> Result<Option<Releases>, Outage> {
        let document = MetadataPath::versions_of(&artifact.coordinates);
        let upstreams = self.upstreams.get()?.for_history(artifact, source);
        let Some(mut chosen) = upstreams.first() else { return Ok(None) };
        let mut versions = Vec::new();
        let mut spent = 0;
        for upstream in upstreams.iter().take(MAX_UPSTREAMS) {
            spent += 1;
            if let Some(listed) = upstream.versions(&document, requested_by).await? {
                (chosen, versions) = (upstream, listed);
                break;
            }
        }
        Ok(Some(Releases { upstream: chosen.clone(), poms: in_order(artifact, versions, map)?, requests: spent }))
    }

    /// For a file with no key to search for: probes a few releases, spread over the artifact's past.
    pub async fn survey(&self, artifact: &Artifact, source: Option<&str>, map: &KeysMap) -> Result<(), Outage> {
        let Some(mut releases) = self.releases(artifact, source, map, RequestedBy::Client).await? else {
            return Ok(());
        };
        releases.poms.retain(|pom| pom.coordinates.version != artifact.coordinates.base_version());
        let mut plan = HistorySearch::new(Time::default());
        plan.add_list(releases.poms.len());
        let Some(Step::Probe(round)) = plan.next_step() else { return Ok(()) };
        let probes = round.iter().map(|index| probe(&releases.upstream, &releases.poms[*index], RequestedBy::Client));
        let seen = try_join_all(probes).await?.into_iter().flat_map(|(seen, _)| seen).collect();
        Ok(self.save(artifact, seen).await?)
    }

    /// Saves signatures of a file's group, unless the store is full.
    pub async fn save(&self, artifact: &Artifact, all: Vec<SeenSignature>) -> Result<()> {
        if all.is_empty() {
            return Ok(());
        }
        let group = artifact.coordinates.group.to_ascii_lowercase();
        let limit = self.evidence_limit;
        let save = move |sql: &mut _| match evidence_size::room(sql, limit)? {
            Room::None => Ok(()),
            _ => all.iter().try_for_each(|seen| group_signers::note_seen(sql, &group, seen)),
        };
        self.db.write_async(Durability::Eventual, save).await
    }
}

/// The releases beside a file that one document lists, in the order of [`Releases::poms`]. One request.
pub(super) async fn releases_in(
    upstream: &Upstream,
    document: &MetadataPath,
    artifact: &Artifact,
    map: &KeysMap,
    requested_by: RequestedBy,
) -> Result<Vec<Artifact>, Outage> {
    in_order(artifact, upstream.versions(document, requested_by).await?.unwrap_or_default(), map)
}

/// The signatures on one release, and their date.
pub(super) async fn probe(
    upstream: &Upstream,
    pom: &Artifact,
    requested_by: RequestedBy,
) -> Result<(Vec<SeenSignature>, Option<Time>), Outage> {
    let (issuers, released) = upstream.issuers_of(pom, requested_by).await?;
    let path = Module::published(pom).path().to_owned();
    let seen = issuers.into_iter().map(|issuer| SeenSignature { path: path.clone(), issuer, released });
    Ok((seen.collect(), released))
}

/// The POMs of these versions and of the file's own, from that one back, without those that the map denies.
fn in_order(artifact: &Artifact, mut versions: Vec<String>, map: &KeysMap) -> Result<Vec<Artifact>, Outage> {
    let own = artifact.coordinates.base_version();
    let folder = MetadataPath::versions_of(&artifact.coordinates).module().unwrap_or_default().to_owned();
    versions.push(own.to_string());
    let mut poms = Module::new(folder, versions).map_err(|flaw| Outage::refused(flaw.to_string()))?.poms;
    // A fix for an old line may have only higher versions before it in time, so those follow the lower ones.
    let higher = poms.iter().position(|pom| pom.coordinates.version == own).unwrap_or(0);
    poms[..higher].reverse();
    poms.rotate_left(higher);
    poms.retain(|pom| !pom.coordinates.is_snapshot() && !map.denies_version(&pom.coordinates));
    Ok(poms)
}
