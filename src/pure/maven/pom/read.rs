//! Parses the parts of one POM that name other POMs: its parent, properties, dependencies and managed dependencies.

use std::collections::HashMap;
use std::io::{BufRead, Read};
use std::sync::Arc;

use quick_xml::events::Event;

use super::exclusions::Exclusion;
use crate::pure::maven::Coordinates;
use crate::pure::maven::xml_text::as_utf_8;

pub const MAX_SIZE: u64 = 1 << 20;
pub(super) const MAX_VALUE_LENGTH: usize = 200;
const MAX_ENTRIES: usize = 4096;
const MAX_DEPTH: usize = 32;
/// The depth of the deepest element that matters: the `groupId` of a managed dependency's exclusion.
const MAX_READ_DEPTH: usize = 7;
/// About what an entry takes in memory, beside its text.
const ENTRY_SIZE: usize = 256;

/// A POM as it is written, with its `${properties}` not yet filled in.
#[derive(Default)]
pub struct Pom {
    /// The POM's properties, with its own fields as `project.version` and so on, and its parent's as
    /// `project.parent.version`.
    pub(super) properties: HashMap<String, String>,
    pub(super) imports: Vec<Entry>,
    pub(super) managed: Vec<Entry>,
    pub(super) dependencies: Vec<Entry>,
    pub(super) entries: usize,
    text_size: usize,
}

/// A `<dependency>`.
#[derive(Default)]
pub(super) struct Entry {
    pub group: String,
    pub artifact: String,
    /// The dependency's `<type>`, or empty for `jar`.
    pub kind: String,
    pub classifier: String,
    pub version: Option<String>,
    pub scope: Option<String>,
    pub is_optional: bool,
    pub exclusions: Vec<Arc<Exclusion>>,
}

/// The dependency and the exclusion that are being read.
#[derive(Default)]
struct Draft {
    entry: Entry,
    exclusion: Exclusion,
}

impl Pom {
    pub fn read(stream: impl BufRead) -> Option<Self> {
        let mut reader = quick_xml::Reader::from_reader(as_utf_8(Read::take(stream, MAX_SIZE)).ok()?);
        reader.config_mut().expand_empty_elements = true;
        let mut pom = Self::default();
        let mut draft = Draft::default();
        // `names[..depth]` are the open elements. The strings are reused, as most elements are skipped.
        let mut names = [const { String::new() }; MAX_DEPTH];
        let mut depth = 0;
        let mut text = String::new();
        let mut buffer = Vec::new();
        loop {
            buffer.clear();
            match reader.read_event_into(&mut buffer).ok()? {
                Event::Start(start) => {
                    first_chars(start.local_name().into_inner(), MAX_VALUE_LENGTH).clone_into(names.get_mut(depth)?);
                    depth += 1;
                    text.clear();
                }
                Event::Text(part) if text.len() <= MAX_VALUE_LENGTH => {
                    text += first_chars(part.trim_ascii().trim(), MAX_VALUE_LENGTH + 1)
                }
                Event::End(_) => {
                    if depth <= MAX_READ_DEPTH {
                        let path: [&str; MAX_READ_DEPTH] = std::array::from_fn(|level| names[level].as_str());
                        pom.close(&path[..depth], &text, &mut draft);
                    }
                    depth = depth.checked_sub(1)?;
                    text.clear();
                }
                Event::Eof => return Some(pom.inheriting()),
                _ => {}
            }
        }
    }

    /// Whether the POM describes a jar or another file beside itself. A parent or a BOM does not.
    pub fn has_main_file(&self) -> bool {
        let property = |name| self.properties.get(name).map(String::as_str);
        property("project.artifactId").is_some() && property("project.packaging") != Some("pom")
    }

    /// The extension of the file that the POM describes beside itself, if it does.
    pub fn main_extension(&self) -> Option<&str> {
        let packaging = self.properties.get("project.packaging").map_or("jar", String::as_str);
        (packaging != "pom").then(|| Coordinates::extension_of(packaging))
    }

    /// Whether no part of the POM was skipped for having too many entries.
    pub(super) fn is_whole(&self) -> bool {
        self.entries < MAX_ENTRIES
    }

    /// An estimate of the bytes that the POM takes in memory.
    pub fn weight(&self) -> usize {
        (self.entries + 1) * ENTRY_SIZE + self.text_size
    }

    fn close(&mut self, path: &[&str], text: &str, draft: &mut Draft) {
        if self.entries >= MAX_ENTRIES {
            return;
        }
        match path {
            ["project", name @ ("groupId" | "artifactId" | "version" | "packaging")] => {
                self.define(format!("project.{name}"), text)
            }
            ["project", "parent", name] => self.define(format!("project.parent.{name}"), text),
            ["project", "properties", name] if !self.properties.contains_key(*name) => {
                self.define((*name).into(), text)
            }
            ["project", "dependencies", "dependency"] => {
                self.entries += 1;
                self.dependencies.push(std::mem::take(draft).entry);
            }
            ["project", "dependencyManagement", "dependencies", "dependency"] => {
                self.entries += 1;
                let is_import = draft.entry.scope.as_deref() == Some("import");
                if is_import { &mut self.imports } else { &mut self.managed }.push(std::mem::take(draft).entry);
            }
            ["project", "dependencies", "dependency", field @ ..]
            | ["project", "dependencyManagement", "dependencies", "dependency", field @ ..] => {
                self.text_size += text.len();
                self.entries += usize::from(field == ["exclusions", "exclusion"]);
                draft.set(field, text);
            }
            _ => {}
        }
    }

    fn define(&mut self, name: String, text: &str) {
        self.entries += 1;
        self.text_size += name.len() + text.len();
        self.properties.insert(name, text.to_owned());
    }

    fn inheriting(mut self) -> Self {
        for name in ["groupId", "version"] {
            if let Some(parents) = self.properties.get(&format!("project.parent.{name}")).cloned() {
                self.properties.entry(format!("project.{name}")).or_insert(parents);
            }
        }
        self
    }
}

impl Draft {
    fn set(&mut self, field: &[&str], text: &str) {
        let Self { entry, exclusion } = self;
        match field {
            ["groupId"] => entry.group = text.into(),
            ["artifactId"] => entry.artifact = text.into(),
            ["type"] if text != "jar" => entry.kind = text.into(),
            ["classifier"] => entry.classifier = text.into(),
            ["version"] => entry.version = Some(text.into()),
            ["scope"] => entry.scope = Some(text.into()),
            ["optional"] => entry.is_optional = text == "true",
            ["exclusions", "exclusion", "groupId"] => exclusion.group = text.into(),
            ["exclusions", "exclusion", "artifactId"] => exclusion.artifact = text.into(),
            ["exclusions", "exclusion"] => entry.exclusions.push(Arc::new(std::mem::take(exclusion))),
            _ => {}
        }
    }
}

fn first_chars(text: &str, count: usize) -> &str {
    if text.len() <= count { text } else { text.char_indices().nth(count).map_or(text, |(end, _)| &text[..end]) }
}
