//! Leaves out of metadata the versions that are too new or denied, so that a range picks one that will pass.

use std::collections::HashSet;

use futures_util::future::try_join_all;

use super::Gate;
use super::document::Unsigned;
use crate::io::runtime::generations::Lease;
use crate::io::runtime::{clock, work};
use crate::io::store::db::Durability;
use crate::io::store::{Content, evidence_size, versions};
use crate::io::upstream::Upstream;
use crate::pure::base::outage::Outage;
use crate::pure::evidence::{Dates, LastModified, Listed, listed};
use crate::pure::keysmap::{KeysMap, Value};
use crate::pure::maven::metadata::{self, Flaw};
use crate::pure::maven::{Artifact, Coordinates, Document, Version};
use crate::pure::policy::{Mode, Reason};

const ROUNDS: usize = 6;
/// Upstream adds to the end of its list, so a patch for an old line is there.
const LAST_LISTED: usize = 4;
const MOST_VERSIONS: usize = 50_000;
const MOST_EXAMINED: usize = 200;

/// The POMs of one module's versions, the highest first.
struct Module {
    folder: String,
    poms: Vec<Artifact>,
    last_listed: Vec<String>,
}

impl Gate {
    /// One upstream's copy as it is offered.
    pub(super) async fn offer(
        &self,
        document: &Document,
        upstream: &Upstream,
        mut copy: Unsigned,
    ) -> Result<Unsigned, Outage> {
        let Some(folder) = document.module() else { return Ok(copy) };
        let waits = !upstream.min_age.is_zero() && self.mode() != Mode::Audit;
        copy.lease.rest_on([self.services.generations.map()]);
        let map = self.maps.in_force().map.clone();
        if !waits && !map.has_denials() {
            return Ok(copy);
        }
        let (kind, folder) = (document.kind, folder.to_owned());
        let module = read(&copy.content, move |stream| Module::new(folder, metadata::versions(kind, stream)?)).await?;
        let mut hidden = self.denied(&module, &map, &mut copy.lease).await?;
        if waits {
            hidden.extend(self.too_new(&module, upstream, &map, &mut copy.lease).await?);
        }
        if hidden.is_empty() {
            return Ok(copy);
        }
        let text = read(&copy.content, move |stream| {
            metadata::without(kind, stream, &hidden.iter().map(String::as_str).collect(), "")
        })
        .await?;
        self.made(text, copy.lease).await
    }

    /// Who signed a version is known only once its POM has been fetched.
    async fn denied(&self, module: &Module, map: &KeysMap, lease: &mut Lease) -> Result<HashSet<String>, Outage> {
        let mut denied: HashSet<String> = module.versions(|pom| says(map, pom, &Value::Deny(None))).collect();
        let (folder, doubtful) =
            (module.folder.clone(), Vec::from_iter(module.versions(|pom| map.denies_a_key_for(&pom.coordinates))));
        if doubtful.is_empty() {
            return Ok(denied);
        }
        lease.end_after(self.services.settings.cache.denied_ttl.0);
        let stored =
            self.services.store.db.reading(move |sql| versions::with_files(sql, &folder, &doubtful, false)).await?;
        for pom in module.poms.iter().filter(|pom| stored.contains(&pom.coordinates.version)).take(MOST_EXAMINED) {
            let verdict = self.stored_case(pom, true).await?.map(|case| self.decide(&case, &self.maps.in_force()));
            denied.extend(verdict.filter(|it| it.reason == Some(Reason::DeniedByMap)).map(|it| it.artifact.version));
        }
        Ok(denied)
    }

    async fn too_new(
        &self,
        module: &Module,
        upstream: &Upstream,
        map: &KeysMap,
        lease: &mut Lease,
    ) -> Result<Vec<String>, Outage> {
        let releases: Vec<&Artifact> = module.poms.iter().filter(|pom| !pom.coordinates.is_mutable()).collect();
        let (dates, now) = (self.dates(module, &releases, upstream).await?, clock::now());
        let times = releases.iter().zip(listed::of_age_at(&dates, upstream.min_age, now));
        let mut young = Vec::new();
        for (pom, time) in times.filter(|(pom, time)| *time > now && !says(map, pom, &Value::NoWait)) {
            lease.end_by(time);
            young.push(pom.coordinates.version.clone());
        }
        let folder = module.folder.clone();
        let unserved = self.services.store.db.reading(move |sql| {
            let served = versions::with_files(sql, &folder, &young, true)?;
            Ok(young.into_iter().filter(|version| !served.contains(version)).collect())
        });
        Ok(unserved.await?)
    }

    /// What is known of each release, once upstream has been asked about a few.
    async fn dates(&self, module: &Module, releases: &[&Artifact], upstream: &Upstream) -> Result<Vec<Listed>, Outage> {
        let (db, folder, now) = (&self.services.store.db, module.folder.clone(), clock::now());
        let known = db.reading(move |sql| versions::of_module(sql, &folder)).await?;
        let unknown = Listed {
            dates: Dates { seen: now, modified: LastModified::default(), not_before: None },
            was_asked: false,
        };
        let mut all: Vec<Listed> =
            releases.iter().map(|pom| *known.get(&pom.coordinates.version).unwrap_or(&unknown)).collect();
        let ask = async {
            for round in 0..ROUNDS {
                let mut places = listed::to_ask(&all, upstream.min_age, now, round == 0);
                let is_late = |place: &usize| {
                    let version = &releases[*place].coordinates.version;
                    round == 0 && module.last_listed.contains(version) && !known.contains_key(version)
                };
                places.extend((0..all.len()).filter(is_late));
                places.sort_unstable();
                places.dedup();
                let _slot = if places.is_empty() { break } else { upstream.slot()? };
                let dates = try_join_all(places.iter().map(|place| date_of(upstream, releases[*place]))).await?;
                for (place, modified) in places.into_iter().zip(dates) {
                    all[place] = Listed { dates: Dates { modified, ..all[place].dates }, was_asked: true };
                }
            }
            Ok::<_, Outage>(())
        };
        let asked = ask.await;
        let named = releases.iter().map(|pom| pom.coordinates.version.clone()).zip(all.iter().copied());
        let news: Vec<_> = named.filter(|(version, listed)| known.get(version) != Some(listed)).collect();
        if !news.is_empty() {
            let (folder, limit) = (module.folder.clone(), self.services.settings.limits.evidence);
            let save = move |sql: &mut _| match evidence_size::total(sql)? < limit.0 / 2 {
                true => versions::add(sql, &folder, &news),
                false => Ok(()),
            };
            db.writing(Durability::Eventual, save).await?;
        }
        asked.map(|()| all)
    }
}

impl Module {
    fn new(folder: String, mut versions: Vec<String>) -> Result<Self, Flaw> {
        if versions.len() > MOST_VERSIONS {
            return Err(Flaw::TooLarge("50,000 versions"));
        }
        let last_listed = versions.iter().rev().take(LAST_LISTED).cloned().collect();
        versions.sort();
        versions.dedup();
        let name = folder.rsplit('/').next().unwrap_or_default();
        let pom = |version: &String| {
            let pom = Artifact::from_path(&format!("{folder}/{version}/{name}-{version}.pom"))?;
            (pom.coordinates.version == *version).then(|| (Version::parse(version), pom))
        };
        let poms = Version::sorted(versions.iter().filter_map(pom).collect());
        Ok(Self { poms: poms.into_iter().rev().map(|(_, pom)| pom).collect(), folder, last_listed })
    }

    fn versions(&self, wanted: impl Fn(&Artifact) -> bool) -> impl Iterator<Item = String> {
        self.poms.iter().filter(move |pom| wanted(pom)).map(|pom| pom.coordinates.version.clone())
    }
}

/// Whether a line for the version's POM or its jar has the value.
fn says(map: &KeysMap, pom: &Artifact, wanted: &Value) -> bool {
    let jar = Coordinates { extension: "jar".into(), ..pom.coordinates.clone() };
    [&pom.coordinates, &jar].iter().any(|file| map.says(file, |value| value == wanted))
}

async fn date_of(upstream: &Upstream, pom: &Artifact) -> Result<LastModified, Outage> {
    let Coordinates { artifact, version, .. } = &pom.coordinates;
    let sbt_plugin =
        artifact.rsplitn(3, '_').nth(2).filter(|_| artifact.ends_with("_1.0") || artifact.ends_with("_0.13"));
    let old_layout = sbt_plugin.and_then(|name| Artifact::from_path(&format!("{}/{name}-{version}.pom", pom.folder())));
    upstream.date_of(old_layout.as_ref().unwrap_or(pom)).await
}

async fn read<T: Send + 'static>(
    content: &Content,
    job: impl FnOnce(Box<dyn std::io::BufRead>) -> Result<T, Flaw> + Send + 'static,
) -> Result<T, Outage> {
    let content = content.clone();
    Ok(work::parsing(content.len(), move || {
        Ok(job(content.reader()?).map_err(|flaw| Outage::refused(flaw.to_string()))?)
    })
    .await?)
}
