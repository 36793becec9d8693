//! `policy.min_age` for one file.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;

use super::Gate;
use crate::io::store::db::Durability;
use crate::io::store::{absences, evidence_size, files, versions};
use crate::pure::base::time::Time;
use crate::pure::evidence::{Dates, Evidence, Wait};
use crate::pure::keysmap::{KeysMap, Problem, Rule, Value};
use crate::pure::maven::Artifact;

impl Gate {
    /// When the bytes are old enough, or `None` if they need not be.
    pub(super) async fn wait_for(&self, artifact: &Artifact, evidence: &Evidence) -> Result<Option<Wait>> {
        let (min_age, coordinates) = (self.min_age_at(&evidence.upstream), &artifact.coordinates);
        if min_age.is_zero() || coordinates.is_snapshot() {
            return Ok(None);
        }
        let file = artifact.clone();
        let read = move |sql: &mut _| Ok((files::dates_beside(sql, &file)?, versions::get(sql, file.folder())?));
        let (files, listed) = self.services.store.db.read_async(read).await?;
        // While the POM or the listed version was absent, so was every file of the version.
        let of_version =
            files.iter().filter(|(file, _)| file.coordinates.is_pom()).map(|(_, dates)| dates).chain(&listed);
        let not_before = of_version.map(|dates| dates.not_before).fold(evidence.not_before, Option::max);
        let others: Vec<Dates> = files.into_iter().map(|(_, dates)| dates).chain(listed).collect();
        Ok(Some(Dates { not_before, ..evidence.dates() }.wait(&others, coordinates.is_pom(), min_age)))
    }

    /// Stores that upstream has answered 404, if a file that appears there later would have to wait.
    pub(super) async fn note_missing(&self, artifact: &Artifact) -> Result<()> {
        let min_age = self.services.upstreams()?.for_artifact(artifact).iter().map(|upstream| upstream.min_age).max();
        let Some(min_age) = min_age.filter(|it| !it.is_zero() && !artifact.coordinates.is_snapshot()) else {
            return Ok(());
        };
        let (path, now, limit) =
            (artifact.path().to_owned(), self.services.clock.now(), self.services.settings.limits.evidence);
        let note = move |sql: &mut _| match evidence_size::total(sql)? < limit.0 / 2 {
            true => absences::note_missing(sql, &path, now, min_age),
            false => Ok(()),
        };
        self.services.store.db.write_async(Durability::Eventual, note).await
    }

    /// The `noWait` lines for one version whose stored files have all come of age.
    pub async fn expired_waivers(&self, rules: impl IntoIterator<Item = &Rule>) -> Result<Vec<Problem>> {
        let is_waiver = |rule: &&Rule| rule.values.contains(&Value::NoWait) && rule.pattern.is_for_one_version();
        let waivers = KeysMap::new(rules.into_iter().filter(is_waiver).cloned().collect());
        if waivers.is_empty() {
            return Ok(Vec::new());
        }
        let covered = self.services.store.db.read_async(move |sql| {
            files::select(sql, |artifact| {
                Vec::from_iter(
                    waivers.matching(&artifact.coordinates).iter().map(|it| (it.place.clone(), it.to_string())),
                )
            })
        });
        let mut needed_until = BTreeMap::<_, Time>::new();
        for (artifact, line) in covered.await? {
            let Some(file) = self.stored(&artifact).await? else { continue };
            let until = needed_until.entry(line).or_default();
            *until = self.wait_for(&artifact, &file.evidence).await?.map_or(*until, |wait| wait.until.max(*until));
        }
        let spent = needed_until.into_iter().filter(|(_, until)| *until <= self.services.clock.now());
        Ok(spent
            .map(|((place, line), _)| Problem { place, message: format!("noWait is no longer needed: {line}") })
            .collect())
    }

    fn min_age_at(&self, upstream: &str) -> Duration {
        let upstream = self.services.upstreams().ok().and_then(|all| all.named(upstream));
        upstream.map_or(self.services.settings.policy.min_age.0, |upstream| upstream.min_age)
    }
}
