//! Checks that an unsigned document is what it claims to be, and merges the copies of several repositories.

use std::collections::BTreeSet;
use std::fmt::Write as _;
use std::io::BufRead;

use quick_xml::events::Event;

use super::{DocumentKind, Version};
use crate::pure::base::text;

const MAX_DEPTH: usize = 32;
const PREFIXES_HEADER: &str = "## repository-prefixes/2.0";

/// Fails unless the stream is one whole document of the given kind, with nothing before or after it.
pub fn validate(kind: DocumentKind, stream: impl BufRead) -> Result<(), String> {
    match kind {
        DocumentKind::Prefixes => prefixes(stream).map(drop),
        _ => read_xml(kind, stream, false).map(drop),
    }
}

/// Joins valid documents. Where they disagree, the one updated last, or else the first, wins.
pub fn merge(kind: DocumentKind, documents: Vec<impl BufRead>) -> Result<String, String> {
    if kind == DocumentKind::Prefixes {
        let all: BTreeSet<String> =
            documents.into_iter().map(prefixes).collect::<Result<Vec<_>, _>>()?.concat().into_iter().collect();
        return Ok(all.into_iter().fold(format!("{PREFIXES_HEADER}\n"), |text, line| text + &line + "\n"));
    }
    let mut roots = documents.into_iter().map(|stream| read_xml(kind, stream, true)).collect::<Result<Vec<_>, _>>()?;
    roots.sort_by_cached_key(|root| {
        std::cmp::Reverse(root.child("versioning").map(|versioning| versioning.text_of("lastUpdated").to_owned()))
    });
    let merged = roots.into_iter().reduce(|mut merged, next| {
        merged.absorb(next);
        merged
    });
    let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    merged.ok_or("nothing to merge")?.write(&mut xml, 0);
    Ok(xml)
}

#[derive(Default)]
struct Element {
    name: String,
    /// Escaped, as in the document.
    text: String,
    children: Vec<Element>,
}

impl Element {
    fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    fn text_of(&self, name: &str) -> &str {
        self.child(name).map_or("", |child| child.text.trim())
    }

    /// What makes an entry of a list the same as another.
    fn identity(&self) -> String {
        let fields: &[&str] = match self.name.as_str() {
            "plugin" => &["prefix"],
            "snapshotVersion" => &["classifier", "extension"],
            "archetype" => &["groupId", "artifactId", "version"],
            _ => return self.text.trim().to_owned(),
        };
        fields.iter().map(|field| self.text_of(field)).collect::<Vec<_>>().join(":")
    }

    fn absorb(&mut self, other: Self) {
        match self.name.as_str() {
            "versions" | "plugins" | "snapshotVersions" | "archetypes" => {
                let mut seen: BTreeSet<String> = self.children.iter().map(Self::identity).collect();
                self.children.extend(other.children.into_iter().filter(|entry| seen.insert(entry.identity())));
                if self.name == "versions" {
                    self.children = in_version_order(std::mem::take(&mut self.children));
                }
            }
            "latest" | "release" if other.version() > self.version() => *self = other,
            "metadata" | "versioning" | "archetype-catalog" => {
                for child in other.children {
                    match self.children.iter_mut().find(|own| own.name == child.name) {
                        Some(own) => own.absorb(child),
                        None => self.children.push(child),
                    }
                }
            }
            _ => {}
        }
    }

    fn version(&self) -> Version {
        Version::parse(self.text.trim())
    }

    fn write(&self, xml: &mut String, depth: usize) {
        let (indent, name) = ("  ".repeat(depth), &self.name);
        if self.children.is_empty() {
            let _ = writeln!(xml, "{indent}<{name}>{}</{name}>", self.text.trim());
            return;
        }
        let _ = writeln!(xml, "{indent}<{name}>");
        self.children.iter().for_each(|child| child.write(xml, depth + 1));
        let _ = writeln!(xml, "{indent}</{name}>");
    }
}

/// Maven's order is not transitive for some odd versions, and the standard sort may panic on such an order.
fn in_version_order(entries: Vec<Element>) -> Vec<Element> {
    let mut sorted: Vec<(Version, Element)> = Vec::new();
    for entry in entries {
        let version = entry.version();
        sorted.insert(sorted.partition_point(|(earlier, _)| *earlier <= version), (version, entry));
    }
    sorted.into_iter().map(|(_, entry)| entry).collect()
}

/// Reads the document. Without `keep` it holds only the open elements, and returns an empty root.
fn read_xml(kind: DocumentKind, stream: impl BufRead, keep: bool) -> Result<Element, String> {
    let expected = if kind == DocumentKind::Catalog { "archetype-catalog" } else { "metadata" };
    let mut reader = quick_xml::Reader::from_reader(stream);
    reader.config_mut().expand_empty_elements = true;
    let (mut open, mut root, mut buffer) = (Vec::<Element>::new(), None, Vec::new());
    loop {
        buffer.clear();
        let event = reader.read_event_into(&mut buffer).map_err(|error| format!("it is not XML: {error}"))?;
        if event.chars().any(|c| c < ' ' && !c.is_ascii_whitespace()) {
            return Err("it holds binary data".into());
        }
        let text = match event {
            Event::Start(start) => {
                let name = start.local_name().as_ref().to_owned();
                if open.len() == MAX_DEPTH || (open.is_empty() && (root.is_some() || name != expected)) {
                    return Err(format!("it has the element {} and should be one <{expected}>", text::quoted(&name)));
                }
                open.push(Element { name, ..Element::default() });
                continue;
            }
            Event::End(_) => {
                match (open.pop(), open.last_mut()) {
                    (closed, None) => root = closed,
                    (closed, Some(parent)) => parent.children.extend(closed.filter(|_| keep)),
                }
                continue;
            }
            Event::Text(text) => text.to_string(),
            Event::CData(data) => quick_xml::escape::escape(&*data).into_owned(),
            Event::GeneralRef(reference) => format!("&{};", &*reference),
            Event::DocType(_) => return Err("it has a document type declaration".into()),
            Event::Eof => return root.ok_or_else(|| format!("it has no whole <{expected}> element")),
            _ => continue,
        };
        match open.last_mut() {
            Some(element) if keep => element.text += &text,
            None if !text.trim().is_empty() => return Err(format!("it has text outside <{expected}>")),
            _ => {}
        }
    }
}

fn prefixes(stream: impl BufRead) -> Result<Vec<String>, String> {
    let lines = stream.lines().collect::<Result<Vec<_>, _>>().map_err(|error| error.to_string())?;
    let is_entry = |line: &String| !line.starts_with('#') && !line.trim().is_empty();
    let is_odd = |line: &String| {
        line.contains(|c: char| c.is_control() && c != '\t') || (is_entry(line) && line.contains(['<', '>']))
    };
    match lines.first() {
        Some(first) if first.starts_with("## repository-prefixes/") && !lines.iter().any(is_odd) => {
            Ok(lines.into_iter().filter(is_entry).collect())
        }
        _ => Err("it is not a list of repository prefixes".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_whole_document_is_valid() {
        let check = |xml: &str| validate(DocumentKind::Metadata, xml.as_bytes());
        assert_eq!(check("\u{feff}<?xml version='1.0'?><!-- c --><metadata><a>x &amp; y</a></metadata>\n"), Ok(()));
        for xml in ["", "<html></html>", "<metadata><a>", "<metadata/>PK", "<metadata><!--PK\x05\x06--></metadata>"] {
            assert!(check(xml).is_err(), "{xml}");
        }
    }

    #[test]
    fn merging_unites_versions_and_takes_the_highest_release() {
        let document = |release: &str, updated: &str| {
            let versions = format!("<versions><version>1</version><version>{release}</version></versions>");
            let versioning = format!("<release>{release}</release>{versions}<lastUpdated>{updated}</lastUpdated>");
            std::io::Cursor::new(format!("<metadata><versioning>{versioning}</versioning></metadata>"))
        };
        let merged = merge(DocumentKind::Metadata, vec![document("10", "2020"), document("9", "2021")]).unwrap();
        assert_eq!(
            merged.lines().skip(1).map(str::trim).collect::<String>(),
            "<metadata><versioning><release>10</release><versions><version>1</version><version>9</version>\
             <version>10</version></versions><lastUpdated>2021</lastUpdated></versioning></metadata>"
        );
    }
}
