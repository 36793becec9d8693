//! Evaluates a POM as Maven does (inheritance, properties and managed versions), as far as its parents and BOMs are
//! known.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::read::{Entry, MAX_VALUE_LENGTH, Pom};
use super::{Exclusions, MAX_NAMED};
use crate::pure::maven::{Artifact, Coordinates, spelling};

/// The longest chain of parents and imported BOMs that is followed.
const MAX_STEPS: usize = 8;
/// The most entries in a POM and all its parents and BOMs together.
const MAX_ENTRIES: usize = 16_384;
const MAX_SUBSTITUTIONS: usize = 8;

/// The POMs that one names, in the order in which Maven reads them.
#[derive(Default)]
pub struct NamedPoms {
    /// The parents and imported BOMs that are not known yet. They may name more, and give more versions.
    pub lacking: Vec<Artifact>,
    /// Its compile and runtime dependencies whose version is known, each with what is excluded behind it.
    pub dependencies: Vec<(Artifact, Exclusions)>,
}

/// A POM, and then its parents.
struct ParentChain(Vec<Arc<Pom>>);

/// What identifies a dependency: its group, artifact, type and classifier.
type Key<'a> = (Cow<'a, str>, Cow<'a, str>, &'a str, &'a str);

type PomLookup<'a> = dyn Fn(&Artifact) -> Option<Arc<Pom>> + 'a;

struct Search<'a> {
    known: &'a PomLookup<'a>,
    lacking: Vec<Artifact>,
    imported: HashSet<String>,
    room: usize,
}

pub fn named(pom: &Artifact, excluded: &Exclusions, known: &PomLookup) -> NamedPoms {
    let (lineages, lacking) = search(pom, known);
    NamedPoms { dependencies: dependencies(&lineages, excluded), lacking }
}

/// The parents and BOMs that a POM still needs, without its dependencies.
pub fn built_on(pom: &Artifact, known: &PomLookup) -> NamedPoms {
    NamedPoms { dependencies: Vec::new(), lacking: search(pom, known).1 }
}

fn search(pom: &Artifact, known: &PomLookup) -> (Vec<ParentChain>, Vec<Artifact>) {
    let mut search = Search { known, lacking: Vec::new(), imported: HashSet::new(), room: MAX_ENTRIES };
    let mut lineages = Vec::new();
    search.gather(pom.clone(), MAX_STEPS, &mut lineages);
    (lineages, search.lacking)
}

impl Search<'_> {
    /// Adds the POM's chain of parents, and then those of its BOMs. In this order they manage versions.
    fn gather(&mut self, pom: Artifact, steps: usize, lineages: &mut Vec<ParentChain>) {
        let mut lineage = ParentChain(Vec::new());
        let mut next = Some(pom);
        while let Some(pom) = next.filter(|_| lineage.0.len() <= steps).and_then(|pom| self.find(pom)) {
            next = ParentChain(vec![pom.clone()]).parent();
            lineage.0.push(pom);
        }
        let mut seen = HashSet::new();
        let imports = (0..steps).zip(&lineage.0).flat_map(|(up, pom)| pom.imports.iter().map(move |entry| (up, entry)));
        let imports = imports.filter_map(|(up, entry)| {
            let key = lineage.key(entry).filter(|key| seen.insert(key.clone()))?;
            Some((at(&key.0, &key.1, &lineage.expanded(entry.version.as_ref()?)?)?, steps - up - 1))
        });
        let imports: Vec<_> = imports.take(MAX_NAMED - self.imported.len()).collect();
        lineages.push(lineage);
        for (bom, steps) in imports {
            if self.imported.len() < MAX_NAMED && self.imported.insert(bom.path().to_owned()) {
                self.gather(bom, steps, lineages);
            }
        }
    }

    fn find(&mut self, artifact: Artifact) -> Option<Arc<Pom>> {
        let Some(pom) = (self.known)(&artifact) else {
            if self.lacking.len() < MAX_NAMED && !self.lacking.contains(&artifact) {
                self.lacking.push(artifact);
            }
            return None;
        };
        self.room = self.room.checked_sub(pom.entries)?;
        Some(pom)
    }
}

fn dependencies(lineages: &[ParentChain], excluded: &Exclusions) -> Vec<(Artifact, Exclusions)> {
    let Some(own) = lineages.first() else { return Vec::new() };
    let mut seen = HashSet::new();
    let stated = own.0.iter().flat_map(|pom| &pom.dependencies).filter_map(|entry| Some((own.key(entry)?, entry)));
    let stated: Vec<_> = stated.filter(|(key, entry)| seen.insert(key.clone()) && !entry.is_optional).collect();
    let mut managers = HashMap::new();
    for lineage in lineages.iter().filter(|_| !stated.is_empty()) {
        for entry in lineage.0.iter().flat_map(|pom| &pom.managed) {
            if let Some(key) = lineage.key(entry).filter(|key| seen.contains(key)) {
                managers.entry(key).or_insert((lineage, entry));
            }
        }
    }
    let needed = stated.iter().filter_map(|(key, entry)| {
        let sources = [Some((own, *entry)), managers.get(key).copied()];
        // `None` if neither the dependency nor its managed entry has the field, and `Some(None)` if a property in it is
        // unknown.
        let field = |of: fn(&Entry) -> &Option<String>| {
            sources.iter().flatten().find_map(|(lineage, entry)| Some(lineage.expanded(of(entry).as_ref()?)))
        };
        let is_needed = field(|it| &it.scope).flatten().is_none_or(|scope| scope == "compile" || scope == "runtime");
        if !is_needed || excluded.cover(&key.0, &key.1) {
            return None;
        }
        let more = sources.iter().flatten().map(|(_, entry)| &entry.exclusions[..]).find(|all| !all.is_empty());
        Some((at(&key.0, &key.1, &field(|it| &it.version)??)?, excluded.and(more.unwrap_or_default())))
    });
    needed.take(MAX_NAMED).collect()
}

/// The version that a POM gives itself, if it names this group and artifact. One that uses a property such as
/// `${revision}` is unknown, since the build may have set that to another value than the POM's default.
pub fn own_version(pom: Pom, coordinates: &Coordinates) -> Option<String> {
    let alone = ParentChain(vec![pom.is_whole().then(|| Arc::new(pom))?]);
    let field = |name: &str| alone.expanded(alone.property(name)?);
    let is_own = field("project.groupId")?.eq_ignore_ascii_case(&coordinates.group)
        && field("project.artifactId")?.eq_ignore_ascii_case(&coordinates.artifact);
    let version = match alone.property("project.version")? {
        "${project.parent.version}" | "${parent.version}" => alone.property("project.parent.version")?,
        version => version,
    };
    (is_own && !version.contains("${")).then(|| version.to_owned())
}

/// The group that a POM states, or else that of its parent.
pub fn own_group(pom: Pom) -> Option<String> {
    let alone = ParentChain(vec![Arc::new(pom)]);
    alone.expanded(alone.property("project.groupId")?).map(Cow::into_owned)
}

pub fn parent(pom: Pom) -> Option<Artifact> {
    ParentChain(vec![Arc::new(pom)]).parent()
}

/// The POM at these coordinates, if the version is a release. A range or a snapshot would need metadata first.
fn at(group: &str, artifact: &str, version: &str) -> Option<Artifact> {
    let is_plain = [group, artifact, version].iter().all(|part| part.chars().all(spelling::is_plain));
    let pom: Artifact = is_plain.then(|| format!("{group}:{artifact}:pom:{version}"))?.parse().ok()?;
    let is_release = !pom.coordinates.is_snapshot() && !["LATEST", "RELEASE"].contains(&version);
    is_release.then_some(pom)
}

impl ParentChain {
    fn parent(&self) -> Option<Artifact> {
        let field = |name: &str| self.expanded(self.property(&format!("project.parent.{name}"))?);
        at(&field("groupId")?, &field("artifactId")?, &field("version")?)
    }

    fn key<'a>(&self, entry: &'a Entry) -> Option<Key<'a>> {
        Some((self.expanded(&entry.group)?, self.expanded(&entry.artifact)?, &entry.kind, &entry.classifier))
    }

    fn property(&self, name: &str) -> Option<&str> {
        self.0.iter().find_map(|pom| pom.properties.get(name)).map(String::as_str)
    }

    /// Fills in the `${properties}` in a value. Returns `None` if one is unknown.
    fn expanded<'a>(&self, value: &'a str) -> Option<Cow<'a, str>> {
        let mut value = Cow::Borrowed(value);
        for _ in 0..MAX_SUBSTITUTIONS {
            if value.len() > MAX_VALUE_LENGTH {
                break;
            }
            let Some((before, rest)) = value.split_once("${") else { return Some(value) };
            let (name, after) = rest.split_once('}')?;
            // Older POMs write `pom.version`, or only `version`.
            let own = || self.property(&format!("project.{}", name.strip_prefix("pom.").unwrap_or(name)));
            value = [before, self.property(name).or_else(own)?, after].concat().into();
        }
        None
    }
}
