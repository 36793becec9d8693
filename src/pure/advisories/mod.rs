//! Advisories: which releases are known to be vulnerable or malicious. `osv` reads them.
//!
//! `policy` decides what they mean for a file.

mod affected;
pub mod osv;

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use affected::Affected;
use serde::{Deserialize, Serialize};

use crate::pure::base::digest::Sha256;
use crate::pure::base::text::printable;
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::maven::{Coordinates, Version};

const MAX_ID_LENGTH: usize = 64;
/// Each is compared with every range.
const MAX_FIXES_TRIED: usize = 100;

vocabulary! {
    /// The mildest first.
    Severity {
        Low = "low",
        Moderate = "moderate",
        High = "high",
        Critical = "critical",
    }
}

/// The database has it as JSON.
#[derive(Serialize, Deserialize)]
pub struct Advisory {
    pub id: String,
    pub aliases: Vec<String>,
    /// High, if the record gives none.
    pub severity: Severity,
    pub summary: String,
    affected: Box<[Affected]>,
}

/// An advisory as the gate has stored it.
pub struct Known {
    pub advisory: Advisory,
    /// When the gate first read a record with this ID.
    pub learned: Time,
    /// Differs whenever the advisory does.
    pub digest: Sha256,
}

/// An advisory that affects one release. As JSON it is an entry of a report item's `advisories`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hit {
    pub id: String,
    pub aliases: Vec<String>,
    pub severity: Severity,
    pub summary: String,
    /// The lowest later version that it does not affect, if it names one.
    pub fixed: Option<String>,
}

/// All advisories in force.
#[derive(Default)]
pub struct Advisories {
    all: Vec<Known>,
    /// The places in `all`, by package.
    by_package: HashMap<Box<str>, Vec<usize>>,
    /// For so long after the gate learns of an advisory, `block:` spares the files that it had served.
    pub grace: Duration,
    /// Differs whenever they or `grace` do.
    pub digest: Sha256,
}

/// Whether the text can be an advisory's ID or alias. No character of one has a meaning in a keys map.
pub fn is_id(text: &str) -> bool {
    (1..=MAX_ID_LENGTH).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte))
}

impl Severity {
    /// Some databases say "medium".
    pub fn named(name: &str) -> Option<Self> {
        if name.trim().eq_ignore_ascii_case("medium") { Some(Self::Moderate) } else { name.parse().ok() }
    }
}

impl Advisory {
    pub fn is_malware(&self) -> bool {
        is_malware(&self.id)
    }

    /// Its ID and its aliases.
    pub fn names(&self) -> impl Iterator<Item = &String> {
        [&self.id].into_iter().chain(&self.aliases)
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.names().any(|own| own.eq_ignore_ascii_case(name))
    }

    /// Each `group:artifact`, in lower case.
    pub fn packages(&self) -> impl Iterator<Item = &str> {
        self.affected.iter().map(|affected| &*affected.package)
    }

    pub fn affects(&self, file: &Coordinates) -> bool {
        let package = package_of(file);
        // A record may name one build of a snapshot.
        self.includes(&package, &file.base_version()) || (file.is_snapshot() && self.includes(&package, &file.version))
    }

    pub fn hit(&self, file: &Coordinates) -> Hit {
        let Self { id, aliases, severity, summary, .. } = self;
        let fixed = lowest_fix(&[self], file);
        Hit { id: id.clone(), aliases: aliases.clone(), severity: *severity, summary: summary.clone(), fixed }
    }

    /// Sorts the worst first.
    pub fn rank(&self) -> impl Ord + use<'_> {
        (!self.is_malware(), std::cmp::Reverse(self.severity), &self.id)
    }

    pub fn includes(&self, package: &str, version: &str) -> bool {
        self.affected.iter().any(|affected| *affected.package == *package && affected.includes(version))
    }
}

impl Hit {
    pub fn is_malware(&self) -> bool {
        is_malware(&self.id)
    }

    /// `malware`, or the severity.
    pub fn label(&self) -> &'static str {
        if self.is_malware() { "malware" } else { self.severity.name() }
    }

    /// `GHSA-… (CVE-…, critical)`
    pub fn name(&self) -> String {
        let notes = Vec::from_iter(self.aliases.first().map(String::as_str).into_iter().chain([self.label()]));
        format!("{} ({})", self.id, notes.join(", "))
    }

    /// One line, which is safe to print.
    pub fn describe(&self) -> String {
        let fixed = self.fixed.as_ref().map_or("no fix is known".into(), |version| format!("fixed in {version}"));
        printable(format!("{}, {fixed}: {}", self.name(), self.summary).trim_end_matches([':', ' '])).into_owned()
    }
}

impl Advisories {
    pub fn new(mut all: Vec<Known>, grace: Duration) -> Self {
        all.sort_by(|a, b| (a.advisory.rank(), a.digest).cmp(&(b.advisory.rank(), b.digest)));
        let mut by_package = HashMap::<Box<str>, Vec<usize>>::new();
        let mut state = grace.as_millis().to_be_bytes().to_vec();
        for (place, known) in all.iter().enumerate() {
            for package in BTreeSet::from_iter(known.advisory.packages()) {
                by_package.entry(package.into()).or_default().push(place);
            }
            state.extend(known.digest.0.into_iter().chain(known.learned.0.to_be_bytes()));
        }
        Self { all, by_package, grace, digest: Sha256::of(&state) }
    }

    /// The worst first.
    pub fn all(&self) -> impl ExactSizeIterator<Item = &Advisory> {
        self.all.iter().map(|known| &known.advisory)
    }

    /// Those that affect the file's release, the worst first. Of several records with one ID, the worst counts.
    pub fn affecting(&self, file: &Coordinates) -> Vec<&Known> {
        let mut seen = BTreeSet::new();
        self.about(file).filter(|it| it.advisory.affects(file) && seen.insert(&it.advisory.id)).collect()
    }

    /// Those that are about the file's artifact, in whatever version, the worst first.
    pub fn about(&self, file: &Coordinates) -> impl Iterator<Item = &Known> + use<'_> {
        self.by_package.get(package_of(file).as_str()).into_iter().flatten().map(|place| &self.all[*place])
    }

    pub fn hits(&self, file: &Coordinates) -> Vec<Hit> {
        self.affecting(file).iter().map(|known| known.advisory.hit(file)).collect()
    }

    /// The malware records that name the file's release.
    pub fn malware_in<'a>(&'a self, file: &'a Coordinates) -> impl Iterator<Item = &'a Advisory> {
        let malware = self.about(file).map(|known| &known.advisory).take_while(|advisory| advisory.is_malware());
        malware.filter(|advisory| advisory.affects(file))
    }

    pub fn have_malware(&self) -> bool {
        self.all().next().is_some_and(Advisory::is_malware)
    }

    /// Each group and artifactId that an advisory is about, in lower case.
    pub fn packages(&self) -> impl Iterator<Item = (&str, &str)> {
        self.by_package.keys().filter_map(|package| package.split_once(':'))
    }

    /// The groups, in lower case, of the advisories that only one of the two has.
    pub fn groups_changed_since(&self, earlier: &Self) -> BTreeSet<String> {
        let only_in = |these: &Self, others: &Self| {
            let others = BTreeSet::from_iter(others.all.iter().map(|it| (it.digest, it.learned)));
            let changed = these.all.iter().filter(|it| !others.contains(&(it.digest, it.learned)));
            let packages = changed.flat_map(|known| known.advisory.packages());
            BTreeSet::from_iter(packages.filter_map(|package| Some(package.split_once(':')?.0.to_owned())))
        };
        if self.digest == earlier.digest { BTreeSet::new() } else { &only_in(self, earlier) | &only_in(earlier, self) }
    }
}

/// The lowest version after the file's that one of these advisories names as fixed, and that none of them affects.
pub fn lowest_fix(advisories: &[&Advisory], file: &Coordinates) -> Option<String> {
    let package = package_of(file);
    let own = Version::parse_like_osv(&file.base_version());
    let entries = advisories.iter().flat_map(|it| &it.affected).filter(|affected| *affected.package == package);
    let fixes = entries.flat_map(Affected::fixes).map(|text| (Version::parse_like_osv(text), text));
    let mut later = Version::sorted(fixes.filter(|(version, _)| own < *version).collect());
    later.dedup_by_key(|(_, text)| *text);
    let mut later = later.into_iter().map(|(_, text)| text).take(MAX_FIXES_TRIED);
    later.find(|text| !advisories.iter().any(|advisory| advisory.includes(&package, text))).map(str::to_owned)
}

fn is_malware(id: &str) -> bool {
    id.starts_with("MAL-")
}

fn package_of(file: &Coordinates) -> String {
    format!("{}:{}", file.group, file.artifact).to_ascii_lowercase()
}

#[cfg(test)]
pub mod tests;
