//! Leaves out of metadata the versions that are too new or denied, so that a range picks one that will pass.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use super::{CachedMetadata, Metadata, UpstreamCopy};
use crate::gate::maps::ActiveMap;
use crate::io::runtime::generations::Validity;
use crate::io::runtime::work;
use crate::io::store::{Content, files};
use crate::pure::base::outage::Outage;
use crate::pure::base::team::Team;
use crate::pure::keysmap::{KeysMap, Rule, Value};
use crate::pure::maven::metadata::{self, MetadataError};
use crate::pure::maven::module::{Cause, Hidden, Module};
use crate::pure::maven::pom::Pom;
use crate::pure::maven::{Artifact, Coordinates, MetadataPath};
use crate::pure::policy::{Finding, Mode};

/// The most stored files that are checked to filter one module's metadata.
const MAX_EXAMINED: usize = 200;
/// How soon a version whose date upstream failed to give is asked about again.
const RETRY: Duration = Duration::from_secs(10);

impl Metadata {
    /// The versions to hide from the upstreams' lists. `validity` is narrowed to end when that answer may change.
    pub(super) async fn hidden_versions(
        &self,
        document: &MetadataPath,
        copies: &[UpstreamCopy],
        team: Option<&Team>,
        validity: &mut Validity,
    ) -> Result<Hidden, Outage> {
        let Some(folder) = document.module() else { return Ok(Hidden::default()) };
        validity.depend_on([self.generations.map()]);
        let active = self.maps.for_team(team);
        if let Some(time) = active.next_expiry {
            validity.expire_at(time);
        }
        let kind = document.kind;
        let waits = |copy: &UpstreamCopy| !copy.upstream.min_age.is_zero() && self.settings.mode != Mode::Audit;
        if !copies.iter().any(waits) && !active.map.has_denials() && !active.advisories.have_malware() {
            return Ok(Hidden::default());
        }
        let mut hidden = Hidden::default();
        let mut listed = HashSet::new();
        for copy in copies {
            let folder = folder.to_owned();
            let read_module = move |stream| Module::new(folder, metadata::versions(kind, stream)?);
            let mut module = read(&copy.unsigned.content, read_module).await?;
            // A version's files come from the first upstream that has them, so that one decides.
            module.poms.retain(|pom| listed.insert(pom.coordinates.version.clone()));
            let young = if waits(copy) {
                self.young_versions(&module, kind, &copy.upstream, copy.checked).await?
            } else {
                HashMap::new()
            };
            hidden.0.extend(self.hidden_of(module, young, &active, waits(copy), validity).await?);
        }
        for cause in hidden.0.values() {
            match cause {
                Cause::TooNew(time) => validity.expire_at(*time),
                Cause::Undated(outage) if hidden.0.len() == listed.len() => return Err(Outage::new(outage)),
                Cause::Undated(_) => validity.expire_after(RETRY.min(self.settings.cache.metadata_ttl.0)),
                Cause::Denied | Cause::Malware => {}
            }
        }
        Ok(hidden)
    }

    /// Removes the hidden versions from a document, and names them in a comment in it and in the log.
    pub(super) async fn without(
        &self,
        document: &MetadataPath,
        whole: CachedMetadata,
        hidden: Hidden,
    ) -> Result<CachedMetadata, Outage> {
        if hidden.0.is_empty() {
            return Ok(whole);
        }
        let kind = document.kind;
        let filter = move |stream| {
            let names = hidden.to_string();
            let versions = hidden.0.keys().map(String::as_str).collect();
            Ok((metadata::without(kind, stream, &versions, &format!("sealgate leaves out: {names}"))?, names))
        };
        let (text, names) = read(&whole.content, filter).await?;
        tracing::info!(path = document.path(), "versions left out: {names}");
        Ok(CachedMetadata { hidden: Some(names), ..self.made(text, whole.validity).await? })
    }

    /// Decides which versions to hide, from the map, the stored files, and the versions that are `young` by upstream's
    /// dates.
    async fn hidden_of(
        &self,
        module: Module,
        mut young: HashMap<String, Cause>,
        active: &ActiveMap,
        waits: bool,
        validity: &mut Validity,
    ) -> Result<HashMap<String, Cause>, Outage> {
        let folders = Vec::from_iter(module.poms.iter().map(|pom| pom.folder().to_owned()));
        let map = &active.map;
        let lines = map.clone();
        let advisories = active.advisories.clone();
        let by_lines = work::parsing(64 * folders.len() as u64, move || {
            let mut denied = HashMap::new();
            for Artifact { coordinates: pom, .. } in &module.poms {
                let mut malware = advisories.malware_in(pom);
                if lines.denies_version(pom) {
                    denied.insert(pom.version.clone(), Cause::Denied);
                } else if malware.any(|advisory| !lines.says(pom, |value| value.waives(advisory))) {
                    denied.insert(pom.version.clone(), Cause::Malware);
                } else if young.contains_key(&pom.version) && is_waived(&lines, pom) {
                    young.remove(&pom.version);
                }
            }
            Ok((denied, young))
        });
        let (mut hidden, mut young) = by_lines.await?;

        let mut stored = self.db.read_async(move |sql| files::main_files(sql, &folders)).await?;
        stored.retain(|(file, _)| !hidden.contains_key(&*file.coordinates.base_version()));
        // Who signed a file, and whether it was replaced or added later, is known only once it has been fetched.
        let may_be_denied = |file: &Artifact| map.matching(&file.coordinates).into_iter().any(has_conditional_denial);
        let doubtful = stored.iter().filter(|(file, is_past)| may_be_denied(file) || (waits && !is_past));
        for (file, _) in doubtful.take(MAX_EXAMINED) {
            validity.expire_after(self.settings.cache.denied_ttl.0);
            hidden.extend(
                self.cause_against(file, active, waits).await?.map(|it| (file.coordinates.base_version().into(), it)),
            );
        }
        let served: HashSet<&str> =
            stored.iter().filter(|(file, is_past)| *is_past && is_main(file)).map(|it| it.0.folder()).collect();
        let poms = stored
            .iter()
            .filter(|(file, _)| file.coordinates.is_pom() && young.contains_key(&file.coordinates.version));
        for (pom, is_past) in Vec::from_iter(poms.take(MAX_EXAMINED)) {
            if (*is_past && served.contains(pom.folder())) || self.passes_by_its_pom(pom, *is_past).await? {
                young.remove(&pom.coordinates.version);
            }
        }
        young.extend(hidden);
        Ok(young)
    }

    async fn cause_against(&self, file: &Artifact, active: &ActiveMap, waits: bool) -> Result<Option<Cause>, Outage> {
        let verdict =
            self.verifier.check_stored(file, true).await?.map(|checked| self.verifier.decide_under(&checked, active));
        Ok(verdict.and_then(|verdict| match verdict.finding()? {
            finding if finding.is_forbidden() => Some(Cause::Denied),
            Finding::TooNew { until, .. } if waits => Some(Cause::TooNew(*until)),
            _ => None,
        }))
    }

    /// Whether a version that is young by its listed date will be served anyway: its stored POM is old enough, or has
    /// been served and is the version's only file.
    async fn passes_by_its_pom(&self, pom: &Artifact, is_past: bool) -> anyhow::Result<bool> {
        let Some(file) = self.verifier.stored(pom).await? else { return Ok(false) };
        if self.verifier.wait_for(pom, &file.evidence).await?.is_none_or(|wait| wait.until <= self.clock.now()) {
            return Ok(true);
        }
        let content = if is_past { self.blobs.get(file.evidence.sha256()).await? } else { None };
        let Some(content) = content else { return Ok(false) };
        work::cpu_bound(move || Ok(!Pom::read(content.reader()?).is_some_and(|pom| pom.has_main_file()))).await
    }
}

/// Whether the file is a version's main artifact: its jar, or a war or the like.
fn is_main(file: &Artifact) -> bool {
    !file.coordinates.is_descriptor()
}

/// Whether a line denies by key or by digest.
fn has_conditional_denial(rule: &Rule) -> bool {
    rule.denies() && !rule.values.contains(&Value::Deny(None))
}

/// Whether `noWait` lines cover both the version's POM and its jar.
fn is_waived(map: &KeysMap, pom: &Coordinates) -> bool {
    let jar = Coordinates { extension: "jar".into(), ..pom.clone() };
    [pom, &jar].iter().all(|file| map.says(file, |value| *value == Value::NoWait))
}

async fn read<T: Send + 'static>(
    content: &Content,
    job: impl FnOnce(Box<dyn std::io::BufRead>) -> Result<T, MetadataError> + Send + 'static,
) -> Result<T, Outage> {
    let content = content.clone();
    Ok(work::parsing(content.len(), move || {
        Ok(job(content.reader()?).map_err(|flaw| Outage::refused(flaw.to_string()))?)
    })
    .await?)
}
