//! Reads and writes the XML documents of a repository.

use std::fmt::Write as _;
use std::io::BufRead;

use quick_xml::events::Event;

use super::{MetadataError, malformed};
use crate::pure::base::text::quoted;
use crate::pure::maven::MetadataKind;
use crate::pure::maven::xml_text::as_utf_8;

const MAX_DEPTH: usize = 32;
const MAX_NAME_LENGTH: usize = 256;

#[derive(Default)]
pub struct Element {
    pub name: String,
    /// Escaped, as in the document.
    pub text: String,
    pub children: Vec<Element>,
}

/// The memory that parsed documents have taken so far, which is checked against a limit.
#[derive(Default)]
pub struct MemoryUse {
    elements: usize,
    text: usize,
    /// Versions are counted apart, as a parsed version takes forty times the size of its text.
    versions: usize,
}

impl Element {
    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    pub fn text_of(&self, name: &str) -> &str {
        self.child(name).map_or("", |child| &child.text)
    }

    pub fn plain_text(&self) -> String {
        quick_xml::escape::unescape(&self.text).map_or_else(|_| self.text.clone(), Into::into)
    }

    pub fn document(&self) -> String {
        self.document_with("")
    }

    /// The document with a comment before its root element, unless `comment` is empty.
    pub fn document_with(&self, comment: &str) -> String {
        let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        if !comment.is_empty() {
            // Two dashes may not stand in a comment. A run of three needs the second pass.
            let inert = quick_xml::escape::partial_escape(comment).replace("--", "- -").replace("--", "- -");
            let _ = writeln!(xml, "<!-- {inert} -->");
        }
        self.write(&mut xml, 0);
        xml
    }

    fn write(&self, xml: &mut String, depth: usize) {
        let indent = "  ".repeat(depth.min(6));
        let name = &self.name;
        if self.children.is_empty() {
            let _ = writeln!(xml, "{indent}<{name}>{}</{name}>", self.text);
            return;
        }
        let _ = writeln!(xml, "{indent}<{name}>");
        self.children.iter().for_each(|child| child.write(xml, depth + 1));
        let _ = writeln!(xml, "{indent}</{name}>");
    }
}

impl MemoryUse {
    fn take(&mut self, elements: usize, text: usize, versions: usize) -> Result<(), MetadataError> {
        (self.elements, self.text, self.versions) =
            (self.elements + elements, self.text + text, self.versions + versions);
        let limits = [
            (self.elements > 1_000_000, "a million elements"),
            (self.text > 32 << 20, "32 MiB of text"),
            (self.versions > 2 << 20, "2 MiB of versions"),
        ];
        limits
            .into_iter()
            .find(|(is_past, _)| *is_past)
            .map_or(Ok(()), |(_, limit)| Err(MetadataError::TooLarge(limit)))
    }
}

/// Parses a document. With no `memory` it only validates: it holds just the open elements, and returns an empty root.
pub fn read(
    kind: MetadataKind,
    stream: impl BufRead,
    mut memory: Option<&mut MemoryUse>,
) -> Result<Element, MetadataError> {
    let expected = if kind == MetadataKind::Catalog { "archetype-catalog" } else { "metadata" };
    let text = as_utf_8(stream).map_err(|error| malformed(error.to_string()))?;
    let mut reader = quick_xml::Reader::from_reader(text);
    reader.config_mut().expand_empty_elements = true;
    let mut open = Vec::<Element>::new();
    let mut root = None;
    let mut buffer = Vec::new();
    loop {
        buffer.clear();
        let event = reader.read_event_into(&mut buffer);
        let event = event.map_err(|error| malformed(format!("it is not XML: {}", quoted(&error.to_string()))))?;
        if event.bytes().any(|byte| byte < b' ' && !byte.is_ascii_whitespace()) {
            return Err(malformed("it holds binary data"));
        }
        match (&event, open.len()) {
            (Event::Start(start), depth) => {
                let name = start.local_name().into_inner();
                if depth == MAX_DEPTH
                    || name.len() > MAX_NAME_LENGTH
                    || (depth == 0 && (root.is_some() || name != expected))
                {
                    return Err(malformed(format!(
                        "it has the element {} and should be one <{expected}>",
                        quoted(name)
                    )));
                }
                memory.iter_mut().try_for_each(|memory| memory.take(1, name.len(), 0))?;
                open.push(Element { name: name.to_owned(), ..Element::default() });
            }
            (Event::End(_), _) => {
                let closed = open.pop().map(|element| Element { text: element.text.trim().to_owned(), ..element });
                match open.last_mut() {
                    None => root = closed,
                    Some(parent) => parent.children.extend(closed.filter(|_| memory.is_some())),
                }
            }
            (Event::Text(text), 0) if text.trim().is_empty() => {}
            (Event::Text(_) | Event::CData(_) | Event::GeneralRef(_), 0) => {
                return Err(malformed(format!("it has text outside <{expected}>")));
            }
            (Event::Text(_) | Event::CData(_) | Event::GeneralRef(_), _) => {
                memory.iter_mut().try_for_each(|memory| add_text(&mut open, &event, memory))?;
            }
            (Event::DocType(name), _) if name.trim() != expected => {
                return Err(malformed("it has a document type declaration with more than its name"));
            }
            (Event::Eof, _) => return root.ok_or_else(|| malformed(format!("it has no whole <{expected}> element"))),
            _ => {}
        }
    }
}

fn add_text(open: &mut [Element], event: &Event, memory: &mut MemoryUse) -> Result<(), MetadataError> {
    let is_listed = open.iter().rev().nth(1).is_some_and(|parent| parent.name == "versions");
    let Some(element) = open.last_mut().filter(|element| element.children.is_empty()) else { return Ok(()) };
    // Escaping can make a CDATA section six times as long.
    let size = match event {
        Event::CData(data) => 6 * data.len(),
        other => other.len() + 2,
    };
    let is_version = is_listed || matches!(element.name.as_str(), "version" | "latest" | "release");
    memory.take(0, size, if is_version { size } else { 0 })?;
    match event {
        Event::CData(data) => element.text += &quick_xml::escape::escape(&**data),
        Event::GeneralRef(reference) => element.text += &format!("&{};", &**reference),
        text => element.text += text,
    }
    Ok(())
}
