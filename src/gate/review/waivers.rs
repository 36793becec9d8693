//! Finds the `noWait` lines that can be removed, because their files are past cooling-off.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::Reviews;
use crate::io::store::{group_signers, requested_files};
use crate::pure::base::time::Time;
use crate::pure::keysmap::{Groups, KeysMap, Problem, Rule, Value};
use crate::pure::maven::Artifact;

impl Reviews {
    /// The `noWait` lines that name one version, all of whose stored files are past cooling-off.
    pub async fn expired_waivers(&self, rules: impl IntoIterator<Item = &Rule>) -> Result<Vec<Problem>> {
        let is_waiver = |rule: &&Rule| rule.values.contains(&Value::NoWait) && rule.pattern.is_for_one_version();
        let waivers = KeysMap::new(rules.into_iter().filter(is_waiver).cloned().collect());
        if waivers.is_empty() {
            return Ok(Vec::new());
        }
        let covered = self.db.read_cancellable(move |sql| {
            let touched = Groups::of(waivers.rules());
            let mut covered = Vec::new();
            let groups = group_signers::all(sql)?.into_values().map(|signers| signers.group);
            for group in BTreeSet::from_iter(groups.filter(|group| touched.may_include(group))) {
                for artifact in
                    requested_files::in_group(sql, &group)?.iter().filter_map(|it| Artifact::from_path(&it.path))
                {
                    let lines = waivers.matching(&artifact.coordinates);
                    covered.extend(lines.iter().map(|line| (artifact.clone(), (line.place.clone(), line.to_string()))));
                }
            }
            Ok(covered)
        });
        let mut needed_until = BTreeMap::<_, Time>::new();
        for (artifact, line) in covered.await? {
            let Some(file) = self.verifier.stored(&artifact).await? else { continue };
            let until = needed_until.entry(line).or_default();
            *until =
                self.verifier.wait_for(&artifact, &file.evidence).await?.map_or(*until, |wait| wait.until.max(*until));
        }
        let spent = needed_until.into_iter().filter(|(_, until)| *until <= self.clock.now());
        Ok(spent
            .map(|((place, line), _)| Problem { place, message: format!("noWait is no longer needed: {line}") })
            .collect())
    }
}
