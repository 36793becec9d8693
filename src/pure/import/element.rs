//! Gradle's `verification-metadata.xml` as a tree of elements that know their lines.

use quick_xml::events::{BytesStart, Event};

use super::scope::Scope;
use crate::pure::base::fingerprint::Fingerprint;

const MAX_DEPTH: usize = 16;

pub struct Element {
    pub name: String,
    pub line: usize,
    attributes: Vec<(String, String)>,
    pub text: String,
    pub children: Vec<Element>,
}

impl Element {
    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(own, _)| own == name).map(|(_, value)| value.trim())
    }

    pub fn needed(&self, name: &str) -> Result<&str, (usize, String)> {
        self.attribute(name)
            .filter(|it| !it.is_empty())
            .ok_or_else(|| (self.line, format!("<{}> has no {name}", self.name)))
    }

    pub fn key(&self, name: &str) -> Result<Fingerprint, (usize, String)> {
        self.needed(name)?.parse().map_err(|cause| (self.line, cause))
    }

    pub fn scope(&self) -> Scope {
        let [group, name, version, file] =
            ["group", "name", "version", "file"].map(|part| self.attribute(part).map(String::from));
        Scope {
            group,
            name,
            version,
            file,
            is_regex: self.attribute("regex").is_some_and(|it| it.eq_ignore_ascii_case("true")),
        }
    }

    fn new(tag: &BytesStart, line: usize) -> Result<Self, String> {
        let attributes = tag.attributes().map(|attribute| {
            let attribute = attribute.map_err(|error| error.to_string())?;
            let value = quick_xml::escape::unescape(&attribute.value).map_err(|error| error.to_string())?;
            Ok((attribute.key.as_ref().to_owned(), value.into_owned()))
        });
        let (name, attributes) =
            (tag.local_name().as_ref().to_owned(), attributes.take(32).collect::<Result<_, String>>()?);
        Ok(Self { name, line, attributes, text: String::new(), children: Vec::new() })
    }
}

pub fn parse(text: &str) -> Result<Element, (usize, String)> {
    let mut reader = quick_xml::Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut open, mut line) = (Vec::<Element>::new(), 1);
    loop {
        let start = reader.buffer_position() as usize;
        match reader.read_event().map_err(|error| (line, format!("it is not XML: {error}")))? {
            Event::Start(tag)
                if open.len() == MAX_DEPTH
                    || (open.is_empty() && tag.local_name().as_ref() != "verification-metadata") =>
            {
                return Err((line, "it is not Gradle's verification-metadata.xml".into()));
            }
            Event::Start(tag) => open.push(Element::new(&tag, line).map_err(|cause| (line, cause))?),
            Event::End(_) => match (open.pop(), open.last_mut()) {
                (Some(root), None) => return Ok(root),
                (closed, parent) => {
                    parent.into_iter().zip(closed).for_each(|(parent, closed)| parent.children.push(closed))
                }
            },
            Event::Text(words) => open.last_mut().into_iter().for_each(|element| element.text += words.trim()),
            Event::Eof => return Err((line, "it ends before </verification-metadata>".into())),
            _ => {}
        }
        line += text.get(start..reader.buffer_position() as usize).unwrap_or_default().matches('\n').count();
    }
}
