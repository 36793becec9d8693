//! The left side of a line: `group:artifact:packaging:version`.

use std::cell::OnceCell;
use std::fmt;

use regex::{Regex, RegexBuilder};

use super::Glob;
use crate::pure::base::text::quoted;
use crate::pure::maven::{Coordinates, Range, Version};

#[derive(Clone, Debug)]
pub struct Pattern {
    text: String,
    pub(super) group: Glob,
    pub(super) artifact: Glob,
    pub(super) packaging: Glob,
    pub(super) classifier: Glob,
    pub(super) versions: Versions,
}

#[derive(Clone, Debug)]
pub(super) enum Versions {
    All,
    Exact(String),
    Range(Range),
    /// `size` is about what the compiled regex takes.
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
        while fields.len() > 1 && fields.pop_if(|field| field.is_empty()).is_some() {}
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
        if let Some(field) = [group, artifact, packaging, classifier].iter().find(|f| f.contains(char::is_whitespace)) {
            return Err(format!("{} has a space in it; is an = or a : missing?", quoted(field)));
        }
        Ok(Self {
            text: text.to_owned(),
            group: Glob::new(group),
            artifact: Glob::new(artifact),
            packaging: Glob::new(Coordinates::extension_of(&packaging.to_ascii_lowercase())),
            classifier: Glob::new(classifier),
            versions: Versions::parse(version, regex_limit)?,
        })
    }

    /// The group that it names, alone or with all below it, and the artifact if it names one.
    pub fn names(&self) -> Option<(&str, Option<&str>)> {
        let group = self.group.as_str().strip_suffix(".*").unwrap_or(self.group.as_str());
        (!group.contains('*')).then(|| (group, self.artifact.is_literal().then(|| self.artifact.as_str())))
    }

    /// The same for two that differ only in spacing, or in case outside a regex.
    pub(super) fn identity(&self) -> String {
        match self.versions {
            Versions::Regex { .. } => self.text.clone(),
            _ => self.text.to_ascii_lowercase().split_whitespace().collect(),
        }
    }

    /// Whether it is written for one file with no classifier, although it matches that file's siblings too.
    pub fn is_for_main_file(&self) -> bool {
        self.packaging.as_str() != "*" && self.classifier.as_str() == "*" && self.is_for_one_version()
    }

    pub fn is_for_one_version(&self) -> bool {
        match &self.versions {
            Versions::Exact(_) => true,
            Versions::Regex { regex, negated, .. } => !negated && !regex.as_str().contains(['.', '*', '+', '|', '[']),
            _ => false,
        }
    }

    /// About what it takes beside its own size.
    pub(super) fn memory(&self) -> usize {
        match self.versions {
            Versions::Regex { size, .. } => size.min(64 << 20),
            Versions::Range(_) => 80 * self.text.len(),
            _ => 2 * self.text.len(),
        }
    }

    pub fn matches(&self, subject: &Subject) -> bool {
        let Coordinates { group, artifact, extension, version, classifier } = &subject.lower;
        self.group.matches(group)
            && self.artifact.matches(artifact)
            && self.packaging.matches(extension)
            && self.classifier.matches(classifier.as_deref().unwrap_or_default())
            && match &self.versions {
                Versions::All => true,
                Versions::Exact(exact) => exact == version,
                Versions::Range(range) => range.contains(subject.ordered.get_or_init(|| Version::parse(version))),
                Versions::Regex { regex, negated, .. } => regex.is_match(version) != *negated,
            }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.text)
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
        };
        Self { lower, ordered: OnceCell::new() }
    }

    /// Its group and its artifact.
    pub(super) fn names(&self) -> (&str, &str) {
        (&self.lower.group, &self.lower.artifact)
    }
}

impl Versions {
    fn parse(text: &str, regex_limit: usize) -> Result<Self, String> {
        if let Some(source) = regex_source(text) {
            // A compiled regex does not tell its size, but the least limit that it fits does.
            let fits = |limit: usize| whole_regex(source, true, limit.min(regex_limit)).map(|regex| (regex, limit));
            let (regex, limit) = fits(16 << 10).or_else(|_| fits(128 << 10)).or_else(|_| fits(regex_limit))?;
            return Ok(Self::Regex { regex, negated: text.starts_with('!'), size: limit.saturating_mul(2) });
        }
        match text {
            "" | "*" => Ok(Self::All),
            _ if text.contains('*') => {
                Err(format!("the version {} has a wildcard; write a range like [1.0,1.1) or a ~regex", quoted(text)))
            }
            _ if text.starts_with(['[', '(']) => {
                Range::parse(text).map(Self::Range).map_err(|fix| format!("bad version range {}: {fix}", quoted(text)))
            }
            _ if text.contains(char::is_whitespace) => {
                Err(format!("{} has a space in it; is an = missing?", quoted(text)))
            }
            _ => Ok(Self::Exact(text.to_ascii_lowercase())),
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
    while let Some((field, rest)) = text.split_once(':').filter(|_| fields.len() < 2 || regex_source(text).is_none()) {
        fields.push(field.trim());
        text = rest.trim_start();
    }
    fields.push(text);
    fields
}
