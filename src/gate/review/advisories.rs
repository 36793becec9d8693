//! Finds the served files that the advisories in force affect, and who took them.

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;

use super::Reviews;
use crate::io::audit::Filter;
use crate::io::audit::by_file::Selection;
use crate::io::store::{group_signers, requested_files};
use crate::pure::review::exposure::{Exposure, Exposures};

impl Reviews {
    /// The worst first, with no clients yet. Only the files that have a served record which passes the filter count.
    pub async fn exposures(&self, filter: Filter) -> Result<Vec<Exposure>> {
        let advisories = self.maps.active().advisories.clone();
        if advisories.all().len() == 0 {
            return Ok(Vec::new());
        }
        self.backfill().await?;
        let read = self.db.read_cancellable(move |sql| {
            let groups: HashSet<String> = group_signers::all(sql)?.into_values().map(|it| it.group).collect();
            let in_use = advisories.packages().filter(|(group, _)| groups.contains(*group));
            let artifacts = Vec::from_iter(BTreeSet::from_iter(in_use.map(|(_, artifact)| artifact)));
            let mut exposures = Exposures::new(&advisories);
            requested_files::each_served(sql, &artifacts, |file| exposures.add(file))?;
            let mut exposures = exposures.finish();
            if !filter.is_empty() {
                let paths = BTreeSet::from_iter(exposures.iter().flat_map(|it| &it.files).map(|it| it.path.as_str()));
                let shown = Selection::new(sql, &filter.only_served())?.names_at(sql, paths.into_iter())?;
                for exposure in &mut exposures {
                    exposure.files.retain(|file| shown.contains(&(file.path.clone(), file.sha256)));
                }
                exposures.retain(|exposure| !exposure.files.is_empty() && filter.wants_advisory(&exposure.advisory));
            }
            Ok(exposures)
        });
        read.await
    }

    pub async fn add_takers(&self, exposures: &mut [Exposure], filter: Filter) -> Result<()> {
        let names = |exposure: &Exposure| exposure.files.iter().map(|it| (it.path.clone(), it.sha256)).collect();
        let sets = Vec::from_iter(exposures.iter().map(names));
        let all = self.db.read_cancellable(move |sql| Selection::new(sql, &filter)?.clients_of(sql, &sets));
        for (exposure, clients) in exposures.iter_mut().zip(all.await?) {
            for (name, used) in clients.into_iter().filter(|(_, used)| used.was_served) {
                exposure.taken_by.insert(name);
                exposure.teams.extend(used.teams);
            }
        }
        Ok(())
    }
}
