//! The left side of a line: `group:artifact:packaging:version`.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::fmt;

use regex::{Regex, RegexBuilder};

use super::glob::Field;
use crate::pure::base::text::{quoted, split_at_byte};
use crate::pure::maven::{Coordinates, Range, Version};

/// A parsed left side. A map may have very many, so the fields are ranges in one string rather than separate strings.
#[derive(Clone, Debug)]
pub struct Pattern {
    /// The pattern as it was written, followed by the normalised form of each field that differs from that.
    text: Box<str>,
    written: u16,
    /// Where the group, artifact, packaging, classifier and version start and end. An empty one is `*`.
    fields: [(u16, u16); 5],
    /// A range or a regex, which replaces the plain version field.
    versions: Option<Box<Versions>>,
}

#[derive(Clone, Debug)]
pub(super) enum Versions {
    Range(Range),
    /// `size` estimates the memory of the compiled regex.
    Regex {
        regex: Regex,
        negated: bool,
        size: usize,
    },
}

/// Coordinates made ready for matching many patterns.
pub struct Subject {
    lower: Coordinates,
    ordered: OnceCell<Version>,
}

impl Pattern {
    /// `regex_limit` bounds the compiled size of a version regex, in bytes.
    pub fn parse(text: &str, regex_limit: usize) -> Result<Self, String> {
        let text = text.trim();
        let mut fields = split_fields(text);
        fields.truncate(fields.iter().rposition(|field| !field.is_empty()).unwrap_or(0) + 1);
        let is_packaging = |field: &str| field.bytes().all(|byte| byte.is_ascii_alphabetic());
        let [group, artifact, packaging, classifier, version] = match fields[..] {
            [group] => [group, "", "", "", ""],
            [group, artifact] => [group, artifact, "", "", ""],
            [group, artifact, third] if is_packaging(third) => [group, artifact, third, "", ""],
            [group, artifact, version] => [group, artifact, "", "", version],
            [group, artifact, packaging, version] => [group, artifact, packaging, "", version],
            [group, artifact, packaging, classifier, version] => [group, artifact, packaging, classifier, version],
            _ => return Err(format!("{} has too many fields; write group:artifact:packaging:version", quoted(text))),
        };
        let has_space = |field: &&&str| field.contains(char::is_whitespace);
        if let Some(field) = [group, artifact, packaging, classifier].iter().find(has_space) {
            return Err(format!("{} has a space in it; is an = or a : missing?", quoted(field)));
        }
        let versions = Versions::parse(version, regex_limit)?.map(Box::new);
        let mut whole = text.to_owned();
        let mut fields = [(0, 0); 5];
        let short = |length| u16::try_from(length).map_err(|_| format!("{} is too long", quoted(text)));
        let exact = if versions.is_none() { version } else { "" };
        for (index, field) in [group, artifact, packaging, classifier, exact].into_iter().enumerate() {
            let has_capitals = field.bytes().any(|byte| byte.is_ascii_uppercase());
            let lower = if has_capitals { Cow::Owned(field.to_ascii_lowercase()) } else { Cow::Borrowed(field) };
            let spelling = if index == 2 { Coordinates::extension_of(&lower) } else { &lower };
            let start = match spelling {
                "" => continue,
                same if same == field => field.as_ptr().addr() - text.as_ptr().addr(),
                other => {
                    whole += other;
                    whole.len() - other.len()
                }
            };
            fields[index] = (short(start)?, short(start + spelling.len())?);
        }
        Ok(Self { text: whole.into(), written: short(text.len())?, fields, versions })
    }

    /// The group that the pattern names, alone or with all below it, and the artifact if it names one.
    pub fn names(&self) -> Option<(&str, Option<&str>)> {
        let (Field(group), artifact) = (self.group(), self.artifact());
        let group = group.strip_suffix(".*").unwrap_or(group);
        (!group.contains('*')).then(|| (group, artifact.is_literal().then_some(artifact.0)))
    }

    /// Whether it matches every file of each group that it matches.
    pub fn is_for_whole_groups(&self) -> bool {
        self.versions.is_none() && (1..self.fields.len()).all(|index| self.field(index).0 == "*")
    }

    /// Whether the pattern is written for one file with no classifier, although it also matches files with one.
    pub fn is_for_main_file(&self) -> bool {
        self.packaging().0 != "*" && self.classifier().0 == "*" && self.is_for_one_version()
    }

    pub fn is_for_one_version(&self) -> bool {
        match self.versions() {
            None => self.version().is_some(),
            Some(Versions::Regex { regex, negated, .. }) => {
                !negated && !regex.as_str().contains(['.', '*', '+', '|', '['])
            }
            Some(Versions::Range(_)) => false,
        }
    }

    pub fn matches(&self, subject: &Subject) -> bool {
        let Coordinates { group, artifact, extension, version, classifier, .. } = &subject.lower;
        self.group().matches(group)
            && self.artifact().matches(artifact)
            && self.packaging().matches(extension)
            && self.classifier().matches(classifier.as_deref().unwrap_or_default())
            && match self.versions() {
                None => self.version().is_none_or(|exact| exact == version),
                Some(Versions::Range(range)) => range.contains(subject.ordered.get_or_init(|| Version::parse(version))),
                Some(Versions::Regex { regex, negated, .. }) => regex.is_match(version) != *negated,
            }
    }

    pub fn written(&self) -> &str {
        &self.text[..self.written.into()]
    }

    /// A normalised form, which is equal for patterns that differ only in spacing, or in case outside a regex.
    pub(super) fn identity(&self) -> String {
        match self.versions() {
            Some(Versions::Regex { .. }) => self.written().to_owned(),
            _ => self.written().to_ascii_lowercase().split_whitespace().collect(),
        }
    }

    /// An estimate of the pattern's heap memory.
    pub(super) fn memory(&self) -> usize {
        match self.versions() {
            Some(Versions::Regex { size, .. }) => (*size).min(64 << 20),
            Some(Versions::Range(_)) => 80 * self.written().len(),
            None => 2 * self.written().len(),
        }
    }

    pub(super) fn group(&self) -> Field<'_> {
        self.field(0)
    }

    pub(super) fn artifact(&self) -> Field<'_> {
        self.field(1)
    }

    pub(super) fn packaging(&self) -> Field<'_> {
        self.field(2)
    }

    pub(super) fn classifier(&self) -> Field<'_> {
        self.field(3)
    }

    /// The version, if the pattern names exactly one.
    pub(super) fn version(&self) -> Option<&str> {
        Some(self.field(4).0).filter(|version| *version != "*")
    }

    pub(super) fn versions(&self) -> Option<&Versions> {
        self.versions.as_deref()
    }

    fn field(&self, index: usize) -> Field<'_> {
        let (start, end) = self.fields[index];
        Field(if start == end { "*" } else { &self.text[start.into()..end.into()] })
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.written())
    }
}

impl Subject {
    pub fn new(coordinates: &Coordinates) -> Self {
        let lower = Coordinates {
            group: coordinates.group.to_ascii_lowercase(),
            artifact: coordinates.artifact.to_ascii_lowercase(),
            extension: coordinates.extension.to_ascii_lowercase(),
            version: coordinates.base_version().to_ascii_lowercase(),
            classifier: coordinates.classifier.as_deref().map(str::to_ascii_lowercase),
            ..*coordinates
        };
        Self { lower, ordered: OnceCell::new() }
    }

    /// Its group and its artifact.
    pub(super) fn names(&self) -> (&str, &str) {
        (&self.lower.group, &self.lower.artifact)
    }
}

impl Versions {
    /// Parses a range or a regex. Returns `None` for a plain version or a wildcard.
    fn parse(text: &str, regex_limit: usize) -> Result<Option<Self>, String> {
        if let Some(source) = regex_source(text) {
            // The regex crate does not report a regex's size, so this finds the smallest size limit under which it
            // compiles.
            let fits = |limit: usize| whole_regex(source, true, limit.min(regex_limit)).map(|regex| (regex, limit));
            let (regex, limit) = fits(16 << 10).or_else(|_| fits(128 << 10)).or_else(|_| fits(regex_limit))?;
            return Ok(Some(Self::Regex { regex, negated: text.starts_with('!'), size: limit.saturating_mul(2) }));
        }
        match text {
            "" | "*" => Ok(None),
            _ if text.contains('*') => {
                Err(format!("the version {} has a wildcard; write a range like [1.0,1.1) or a ~regex", quoted(text)))
            }
            _ if text.starts_with(['[', '(']) => {
                let range = Range::parse(text).map_err(|fix| format!("bad version range {}: {fix}", quoted(text)))?;
                Ok(Some(Self::Range(range)))
            }
            _ if text.contains(char::is_whitespace) => {
                Err(format!("{} has a space in it; is an = missing?", quoted(text)))
            }
            _ => Ok(None),
        }
    }
}

/// Compiles a regex that must match all of its input.
pub(super) fn whole_regex(source: &str, ignore_case: bool, limit: usize) -> Result<Regex, String> {
    let build = |source: &str| RegexBuilder::new(source).case_insensitive(ignore_case).size_limit(limit).build();
    let too_big = || format!("the regex {} is larger than limits.regex ({limit} bytes); simplify it", quoted(source));
    if source.len() > limit {
        return Err(too_big());
    }
    // Compiled bare first, so that `a)|(b` cannot break out of the anchors.
    build(source).and_then(|_| build(&format!("^(?:{source})$"))).map_err(|error| match error {
        regex::Error::CompiledTooBig(_) => too_big(),
        error => {
            let cause = error.to_string();
            format!("bad regex {}: {}", quoted(source), cause.rsplit("error: ").next().unwrap_or_default())
        }
    })
}

fn regex_source(field: &str) -> Option<&str> {
    field.strip_prefix('~').or_else(|| field.strip_prefix("!~"))
}

/// Splits at colons, except inside a version regex, which runs to the end.
fn split_fields(mut text: &str) -> Vec<&str> {
    let mut fields = Vec::new();
    while let Some((field, rest)) =
        split_at_byte(text, b':').filter(|_| fields.len() < 2 || regex_source(text).is_none())
    {
        fields.push(field.trim());
        text = rest.trim_start();
    }
    fields.push(text);
    fields
}
