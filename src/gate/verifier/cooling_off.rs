//! Applies `policy.min_age` to one file: collects the dates from which `pure::evidence` computes its wait.

use std::time::Duration;

use anyhow::Result;

use super::Verifier;
use crate::io::store::{files, versions};
use crate::pure::evidence::{Dates, Evidence, Wait};
use crate::pure::maven::Artifact;
use crate::pure::policy::Age;

impl Verifier {
    /// The cooling-off that applies to the file, or `None` if its upstream has no `min_age`.
    pub(in crate::gate) async fn wait_for(&self, artifact: &Artifact, evidence: &Evidence) -> Result<Option<Wait>> {
        let min_age = self.min_age_at(&evidence.upstream);
        let coordinates = &artifact.coordinates;
        if min_age.is_zero() || coordinates.is_snapshot() {
            return Ok(None);
        }
        let file = artifact.clone();
        let read = move |sql: &mut _| Ok((files::dates_beside(sql, &file)?, versions::get(sql, file.folder())?));
        let (files, listed) = self.db.read_async(read).await?;
        // While the POM or the listed version was absent, so was every file of the version.
        let of_version =
            files.iter().filter(|(file, _)| file.coordinates.is_pom()).map(|(_, dates)| dates).chain(&listed);
        let not_before = of_version.map(|dates| dates.not_before).fold(evidence.not_before, Option::max);
        let others: Vec<Dates> = files.into_iter().map(|(_, dates)| dates).chain(listed).collect();
        Ok(Some(Dates { not_before, ..evidence.dates() }.wait(&others, coordinates.is_pom(), min_age)))
    }

    /// The file's own age, or that of its cooling-off if upstream was seen without the whole version since.
    pub(super) fn age_of(&self, evidence: &Evidence, wait: Option<Wait>) -> Age {
        let own = evidence.age();
        let min_age = self.min_age_at(&evidence.upstream);
        match wait {
            Some(Wait { until, note }) if until - min_age > own.since => {
                Age { since: until - min_age, age_note: note, ..own }
            }
            _ => own,
        }
    }

    fn min_age_at(&self, upstream: &str) -> Duration {
        let upstream = self.upstreams.get().ok().and_then(|all| all.named(upstream));
        upstream.map_or(self.settings.policy.min_age.0, |upstream| upstream.min_age)
    }
}
