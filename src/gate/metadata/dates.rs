//! Finds out which of the versions that one upstream lists are too new, and stores what it learns of their dates.

use std::collections::{HashMap, HashSet};

use futures_util::future::join_all;

use super::Metadata;
use crate::io::store::db::Durability;
use crate::io::store::evidence_size;
use crate::io::store::evidence_size::Room;
use crate::io::store::versions::{Changes, Source, StoredVersions};
use crate::io::upstream::Upstream;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::evidence::listed::DateSearch;
use crate::pure::evidence::{Dates, LastModified, Listed, Probe};
use crate::pure::maven::module::{Cause, Module};
use crate::pure::maven::{Artifact, MetadataKind};

impl Metadata {
    /// The releases of `module` that are still in cooling-off. `listed_at` is when upstream last confirmed its list.
    pub(super) async fn young_versions(
        &self,
        module: &Module,
        kind: MetadataKind,
        upstream: &Upstream,
        listed_at: Time,
    ) -> Result<HashMap<String, Cause>, Outage> {
        let poms: Vec<&Artifact> = module.poms.iter().filter(|pom| !pom.coordinates.is_snapshot()).collect();
        let names: Vec<&str> = poms.iter().map(|pom| pom.coordinates.version.as_str()).collect();
        let source = Source::new(&module.folder, &upstream.name, kind);
        let now = self.clock.now();
        let reader = source.clone();
        let known = self.db.read_async(move |sql| reader.read(sql)).await?;
        // A version that an earlier copy of the list lacked was absent at that time, whatever its date says.
        let dates = Dates { seen: now, modified: LastModified::default(), not_before: known.listed_at.min(Some(now)) };
        let listed =
            |name: &&str| known.versions.get(*name).copied().unwrap_or(Listed { dates, probe: Probe::NotAsked });
        let mut search = DateSearch::new(&names, names.iter().map(listed).collect(), upstream.min_age, now);
        let last_listed: Vec<usize> =
            (0..names.len()).filter(|it| module.last_listed.iter().any(|last| last == names[*it])).collect();

        let failures = ask_for_dates(&mut search, &poms, &last_listed, upstream).await;
        self.store_dates(source, changes(&known, &names, &search.versions, listed_at)).await?;
        let mut failures = failures?;
        let mut young = HashMap::new();
        for (place, time) in search.old_enough_at().into_iter().enumerate().filter(|(_, time)| *time > now) {
            // A group's folder has a listing like a module's, but its entries are artifacts and not versions.
            let looks_like_a_version = names[place].trim_start_matches('v').starts_with(|c: char| c.is_ascii_digit());
            if kind != MetadataKind::Listing || looks_like_a_version || search.versions[place].probe == Probe::Found {
                young.insert(
                    names[place].to_owned(),
                    failures.remove(&place).map_or(Cause::TooNew(time), Cause::Undated),
                );
            }
        }
        Ok(young)
    }

    async fn store_dates(&self, source: Source, changes: Option<Changes>) -> anyhow::Result<()> {
        let (Some(changes), limit) = (changes, self.settings.limits.evidence) else { return Ok(()) };
        let save = move |sql: &mut _| {
            if evidence_size::room(sql, limit)? == Room::ForAnything { source.write(sql, &changes) } else { Ok(()) }
        };
        self.db.write_async(Durability::Eventual, save).await
    }
}

/// Asks upstream for the dates of versions, and returns the error of each that failed. Fails only if upstream as a
/// whole is down or refuses further requests.
async fn ask_for_dates(
    search: &mut DateSearch,
    poms: &[&Artifact],
    last_listed: &[usize],
    upstream: &Upstream,
) -> Result<HashMap<usize, String>, Outage> {
    let mut failures = HashMap::new();
    while let places @ [_, ..] = &search.next_round(last_listed)[..] {
        let _slot = upstream.slot()?;
        let failed_before = failures.len();
        let published: Vec<Artifact> = places.iter().map(|place| Module::published(poms[*place])).collect();
        let mut outage = None;
        for (place, answer) in places.iter().zip(join_all(published.iter().map(|pom| upstream.date_of(pom))).await) {
            let version = &mut search.versions[*place];
            match answer {
                Ok(Some(modified)) => (version.probe, version.dates.modified) = (Probe::Found, modified),
                Ok(None) => version.probe = Probe::NoPom,
                Err(failure) => {
                    version.probe = Probe::Failed;
                    failures.insert(*place, failure.message.clone());
                    outage = Some(failure);
                }
            }
        }
        // If several versions all fail, upstream itself is down.
        let is_down = places.len() > 2 && failures.len() - failed_before == places.len();
        if let Some(outage) = outage.filter(|_| is_down || upstream.has_asked_for_a_pause()) {
            return Err(outage);
        }
    }
    Ok(failures)
}

/// The rows to write, or `None` if the store is up to date.
fn changes(known: &StoredVersions, names: &[&str], versions: &[Listed], listed_at: Time) -> Option<Changes> {
    let still_listed: HashSet<&str> = names.iter().copied().collect();
    let withdrawn = known.own.iter().filter(|name| !still_listed.contains(name.as_str())).cloned().collect();
    let mut changes = Changes { listed_at, new: Vec::new(), dated: Vec::new(), withdrawn };
    for (name, listed) in names.iter().zip(versions) {
        match known.versions.get(*name) {
            None => changes.new.push(((*name).to_owned(), *listed)),
            Some(before) if before != listed && listed.probe != Probe::Failed => {
                changes.dated.push(((*name).to_owned(), *listed))
            }
            Some(_) => {}
        }
    }
    let is_newer_list = known.listed_at < Some(listed_at) && !(names.is_empty() && known.listed_at.is_none());
    (is_newer_list || !changes.new.is_empty() || !changes.dated.is_empty()).then_some(changes)
}
