//! The versions of one artifact as its metadata lists them, and those that the gate leaves out.

use std::collections::BTreeMap;
use std::fmt;

use super::metadata::MetadataError;
use super::{Artifact, Coordinates, Version};
use crate::pure::base::text::printable;
use crate::pure::base::time::Time;

const MAX_VERSIONS: usize = 50_000;
/// Some servers add to the end of their list, so a fix for an old line may be among this many last entries.
const LAST_LISTED: usize = 4;
const MAX_NAMED: usize = 20;

pub struct Module {
    pub folder: String,
    /// The POM of each version, the highest first.
    pub poms: Vec<Artifact>,
    pub last_listed: Vec<String>,
}

/// The versions that are left out of one document.
#[derive(Clone, Default)]
pub struct Hidden(pub BTreeMap<String, Cause>);

#[derive(Clone, Debug, PartialEq)]
pub enum Cause {
    Denied,
    Malware,
    TooNew(Time),
    /// Upstream failed to give the version's date, with this error.
    Undated(String),
}

impl Module {
    pub fn new(folder: String, mut versions: Vec<String>) -> Result<Self, MetadataError> {
        if versions.len() > MAX_VERSIONS {
            return Err(MetadataError::TooLarge("50,000 versions"));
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

    /// The path at which upstream has a version's POM. sbt leaves a plugin's `_2.12_1.0` out of the file's name.
    pub fn published(pom: &Artifact) -> Artifact {
        let Coordinates { artifact, version, .. } = &pom.coordinates;
        let is_sbt_plugin = artifact.ends_with("_1.0") || artifact.ends_with("_0.13");
        let name = artifact.rsplitn(3, '_').nth(2).filter(|_| is_sbt_plugin);
        let old_layout = name.and_then(|name| Artifact::from_path(&format!("{}/{name}-{version}.pom", pom.folder())));
        old_layout.unwrap_or_else(|| pom.clone())
    }
}

/// `4 (too new until 2026-01-31 14:05:09 UTC), 3 (denied by the keys map)`, the highest first. Safe to print.
impl fmt::Display for Hidden {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let sorted = Version::sorted(self.0.iter().map(|entry| (Version::parse(entry.0), entry)).collect());
        let named = sorted.iter().rev().take(MAX_NAMED).map(|(_, (version, cause))| match cause {
            Cause::Denied => format!("{version} (denied by the keys map)"),
            Cause::Malware => format!("{version} (known malware)"),
            Cause::TooNew(time) => format!("{version} (too new until {} UTC)", time.plain()),
            Cause::Undated(outage) => format!("{version} (its date is unknown: {outage})"),
        });
        let more = self.0.len().checked_sub(MAX_NAMED).filter(|more| *more > 0).map(|more| format!("and {more} more"));
        f.write_str(&printable(&named.chain(more).collect::<Vec<_>>().join(", ")))
    }
}
