//! The elements of Gradle's `verification-metadata.xml`, each with its line for error messages.

use roxmltree::{Document, Node};

use super::scope::Scope;
use crate::pure::base::fingerprint::Fingerprint;

pub struct VerificationFile<'a> {
    document: Document<'a>,
    /// The offset of each line break. roxmltree would count the lines again for every element.
    line_ends: Vec<usize>,
}

#[derive(Clone, Copy)]
pub struct Element<'a> {
    node: Node<'a, 'a>,
    line_ends: &'a [usize],
}

impl<'a> VerificationFile<'a> {
    /// Parses the document. An error comes with its line number.
    pub fn parse(text: &'a str) -> Result<Self, (usize, String)> {
        let document = Document::parse(text).map_err(|error| match error {
            roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream => {
                (text.matches('\n').count() + 1, "it ends before </verification-metadata>".into())
            }
            error => (error.pos().row as usize, format!("it is not XML: {error}")),
        })?;
        let file = Self { document, line_ends: text.match_indices('\n').map(|(at, _)| at).collect() };
        match file.root() {
            root if root.name() != "verification-metadata" => {
                Err((root.line(), "it is not Gradle's verification-metadata.xml".into()))
            }
            _ => Ok(file),
        }
    }

    pub fn root(&self) -> Element<'_> {
        Element { node: self.document.root_element(), line_ends: &self.line_ends }
    }
}

impl<'a> Element<'a> {
    pub fn name(self) -> &'a str {
        self.node.tag_name().name()
    }

    pub fn line(self) -> usize {
        self.line_ends.partition_point(|end| *end < self.node.range().start) + 1
    }

    /// Whether its text is `true`.
    pub fn is_on(self) -> bool {
        self.node.text().is_some_and(|text| text.trim().eq_ignore_ascii_case("true"))
    }

    /// Its children with this name.
    pub fn all(self, name: &'a str) -> impl Iterator<Item = Self> {
        self.node
            .children()
            .filter(Node::is_element)
            .map(move |node| Self { node, ..self })
            .filter(move |it| it.name() == name)
    }

    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.node.attribute(name).map(str::trim)
    }

    pub fn needed(self, name: &str) -> Result<&'a str, (usize, String)> {
        self.attribute(name)
            .filter(|it| !it.is_empty())
            .ok_or_else(|| (self.line(), format!("<{}> has no {name}", self.name())))
    }

    pub fn key(self, name: &str) -> Result<Fingerprint, (usize, String)> {
        self.needed(name)?.parse().map_err(|cause| (self.line(), cause))
    }

    pub fn scope(self) -> Scope {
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
}
