//! What the gate has served that an advisory affects. As JSON it is an item of the Advisories API.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::pure::advisories::{Advisories, Hit};
use crate::pure::base::digest::Sha256;
use crate::pure::base::team::Team;
use crate::pure::maven::{Artifact, Coordinates};
use crate::pure::review::facts::FileFacts;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Exposure {
    /// Its `fixed` is that of the first file.
    #[serde(flatten)]
    pub advisory: Hit,
    pub malware: bool,
    pub files: Vec<ExposedFile>,
    /// The clients that were given one of the files, as far back as the audit trail goes.
    pub taken_by: BTreeSet<String>,
    pub teams: BTreeSet<Team>,
}

#[derive(Clone, Serialize)]
pub struct ExposedFile {
    pub artifact: Coordinates,
    pub path: String,
    pub sha256: Option<Sha256>,
    pub fixed: Option<String>,
}

/// Gathers served files by advisory, with no clients yet.
pub struct Exposures<'a> {
    advisories: &'a Advisories,
    by_id: BTreeMap<&'a str, Exposure>,
}

impl<'a> Exposures<'a> {
    pub fn new(advisories: &'a Advisories) -> Self {
        Self { advisories, by_id: BTreeMap::new() }
    }

    pub fn add(&mut self, file: FileFacts) {
        let Some(Artifact { coordinates, .. }) = Artifact::from_path(&file.path) else { return };
        let advisories = self.advisories.affecting(&coordinates).into_iter().map(|known| &known.advisory);
        for advisory in advisories.filter(|advisory| advisory.is_malware() || !coordinates.is_descriptor()) {
            let hit = advisory.hit(&coordinates);
            let fixed = hit.fixed.clone();
            let exposure = self.by_id.entry(&advisory.id).or_insert_with(|| Exposure::of(hit, Vec::new()));
            let path = file.path.clone();
            exposure.files.push(ExposedFile { artifact: coordinates.clone(), path, sha256: file.sha256, fixed });
        }
    }

    /// The worst first.
    pub fn finish(mut self) -> Vec<Exposure> {
        let in_order = self.advisories.all().filter_map(|advisory| self.by_id.remove(advisory.id.as_str()));
        in_order.map(|Exposure { advisory, files, .. }| Exposure::of(advisory, files)).collect()
    }
}

impl Exposure {
    fn of(mut advisory: Hit, mut files: Vec<ExposedFile>) -> Self {
        files.sort_by(|a, b| a.path.cmp(&b.path));
        advisory.fixed = files.first().and_then(|file| file.fixed.clone());
        Self { malware: advisory.is_malware(), advisory, files, taken_by: BTreeSet::new(), teams: BTreeSet::new() }
    }

    /// One for each release.
    pub fn by_release(self) -> Vec<Self> {
        let releases = self.files.chunk_by(|a, b| a.artifact.folder() == b.artifact.folder());
        releases.map(|files| Self::of(self.advisory.clone(), files.to_vec())).collect()
    }

    /// What makes one of [`Self::by_release`] the same in a later message.
    pub fn identity(&self) -> Sha256 {
        let release = self.files.first().map(|file| file.artifact.folder()).unwrap_or_default();
        Sha256::of(format!("advisory {} on {release}", self.advisory.id).as_bytes())
    }
}
