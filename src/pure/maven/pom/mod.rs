//! The POMs that a POM names. It is only a hint, so whatever is odd or past a limit is left out.

use std::collections::HashMap;
use std::io::{BufRead, Read};

use quick_xml::events::Event;

use super::Artifact;
use super::xml_text::as_utf_8;

pub const LARGEST: u64 = 1 << 20;
pub const MOST_NAMED: usize = 128;
const MOST_ENTRIES: usize = 4096;
const DEEPEST: usize = 32;
const LONGEST_VALUE: usize = 200;
const MOST_SUBSTITUTIONS: usize = 8;

/// The POMs that one names, in the order in which Maven reads them.
#[derive(Debug, Default, PartialEq)]
pub struct Named {
    /// Its parent and its imported BOMs, without which it cannot be understood.
    pub model: Vec<Artifact>,
    /// Its compile and runtime dependencies whose version it states.
    pub dependencies: Vec<Artifact>,
}

type Fields = HashMap<String, String>;

#[derive(Default)]
struct Pom {
    /// With the project's own fields as `project.version`, and its parent's as `project.parent.version`.
    properties: Fields,
    managed: Vec<Fields>,
    dependencies: Vec<Fields>,
}

pub fn named(stream: impl BufRead) -> Named {
    let Some(pom) = Pom::read(stream) else { return Named::default() };
    let own = |name: &str| pom.expanded(pom.properties.get(&format!("project.parent.{name}"))?);
    let parent = at(own("groupId"), own("artifactId"), own("version"));
    let field = |entry: &Fields, name: &str| pom.expanded(entry.get(name)?);
    let is = |entry: &Fields, name: &str, value: &str| entry.get(name).is_some_and(|it| it == value);
    let imports = pom.managed.iter().filter(|entry| is(entry, "scope", "import"));
    let imports = imports.filter_map(|it| at(field(it, "groupId"), field(it, "artifactId"), field(it, "version")));

    let name = |entry: &Fields| (field(entry, "groupId"), field(entry, "artifactId"));
    let managed: HashMap<_, _> = pom.managed.iter().map(|entry| (name(entry), entry)).collect();
    let dependencies = pom.dependencies.iter().filter_map(|entry| {
        let (group, artifact) = name(entry);
        let stated = |key: &str| field(entry, key).or_else(|| field(managed.get(&name(entry))?, key));
        let is_needed = stated("scope").is_none_or(|scope| scope == "compile" || scope == "runtime");
        (is_needed && !is(entry, "optional", "true")).then(|| at(group, artifact, stated("version")))?
    });
    Named {
        model: parent.into_iter().chain(imports).take(MOST_NAMED).collect(),
        dependencies: dependencies.take(MOST_NAMED).collect(),
    }
}

/// The POM of a release. A range or a snapshot needs metadata first.
fn at(group: Option<String>, artifact: Option<String>, version: Option<String>) -> Option<Artifact> {
    let (group, artifact, version) = (group?, artifact?, version?);
    let is_plain = [&group, &artifact, &version].iter().all(|part| part.chars().all(super::spelling::is_plain));
    let pom: Artifact = format!("{group}:{artifact}:pom:{version}").parse().ok().filter(|_| is_plain)?;
    let is_release = !pom.coordinates.is_snapshot() && !["LATEST", "RELEASE"].contains(&&*version);
    is_release.then_some(pom)
}

impl Pom {
    fn read(stream: impl BufRead) -> Option<Self> {
        let mut reader = quick_xml::Reader::from_reader(as_utf_8(Read::take(stream, LARGEST)).ok()?);
        reader.config_mut().expand_empty_elements = true;
        let (mut pom, mut open, mut text, mut buffer) =
            (Self::default(), Vec::<String>::new(), String::new(), Vec::new());
        let mut entry = Fields::new();
        while open.len() <= DEEPEST {
            buffer.clear();
            match reader.read_event_into(&mut buffer).ok()? {
                Event::Start(start) => {
                    open.push(start.local_name().into_inner().chars().take(LONGEST_VALUE).collect());
                    text.clear();
                }
                Event::Text(part) if text.len() <= LONGEST_VALUE => {
                    text.extend(part.trim().chars().take(LONGEST_VALUE + 1))
                }
                Event::End(_) => {
                    pom.close(
                        &open.iter().map(String::as_str).collect::<Vec<_>>(),
                        std::mem::take(&mut text),
                        &mut entry,
                    );
                    open.pop();
                }
                Event::Eof => return Some(pom.inheriting()),
                _ => {}
            }
        }
        None
    }

    fn close(&mut self, path: &[&str], text: String, entry: &mut Fields) {
        if self.properties.len() + self.managed.len() + self.dependencies.len() >= MOST_ENTRIES {
            return;
        }
        match path {
            ["project", name @ ("groupId" | "artifactId" | "version")] => {
                _ = self.properties.insert(format!("project.{name}"), text)
            }
            ["project", "parent", name] => _ = self.properties.insert(format!("project.parent.{name}"), text),
            ["project", "properties", name] => _ = self.properties.entry((*name).into()).or_insert(text),
            ["project", "dependencies", "dependency"] => self.dependencies.push(std::mem::take(entry)),
            ["project", "dependencyManagement", "dependencies", "dependency"] => {
                self.managed.push(std::mem::take(entry))
            }
            ["project", "dependencies", "dependency", name]
            | ["project", "dependencyManagement", "dependencies", "dependency", name]
                if ["groupId", "artifactId", "version", "scope", "optional"].contains(name) =>
            {
                entry.insert((*name).into(), text);
            }
            _ => {}
        }
    }

    fn inheriting(mut self) -> Self {
        for name in ["groupId", "version"] {
            if let Some(parents) = self.properties.get(&format!("project.parent.{name}")).cloned() {
                self.properties.entry(format!("project.{name}")).or_insert(parents);
            }
        }
        self
    }

    /// `None` if it needs a property that is not in this POM.
    fn expanded(&self, value: &str) -> Option<String> {
        let mut value = value.to_owned();
        for _ in 0..MOST_SUBSTITUTIONS {
            let Some((before, rest)) = value.split_once("${") else {
                return Some(value).filter(|it| it.len() <= LONGEST_VALUE);
            };
            let (name, after) = rest.split_once('}')?;
            let name = name.strip_prefix("pom.").map_or_else(|| name.to_owned(), |own| format!("project.{own}"));
            value = format!("{before}{}{after}", self.properties.get(&name)?);
        }
        None
    }
}

#[cfg(test)]
mod tests;
