//! Reads coordinates as Maven, Gradle, sbt, Ivy and scanners print them. Any part may be missing.

use std::fmt;
use std::sync::LazyLock;

use percent_encoding::percent_decode_str;
use regex::{Captures, Regex};

use crate::pure::maven::Coordinates;

const SCOPES: [&str; 6] = ["compile", "provided", "runtime", "test", "system", "import"];
const TYPES: [&str; 14] = [
    "jar",
    "pom",
    "war",
    "ear",
    "aar",
    "rar",
    "zip",
    "tar.gz",
    "module",
    "klib",
    "exe",
    "maven-plugin",
    "bundle",
    "test-jar",
];

const MAX_FOUND: usize = 20;

static XML: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(r"<(groupId|artifactId|version)>\s*([^<\s]+)").ok());
/// A range in place of a version, with its colon. Gradle may turn a bracket outwards.
static RANGE: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r":(,?[\[\](](\d[\w.+-]*)?(, ?[\w.+-]*)?[\[\])])+").ok());
/// Takes a range's place among the fields. It has the shape of a version, and stands for every version.
const ANY_VERSION: &str = "0.any";
/// The quoted parts of a declaration in sbt, Gradle's long form, a version catalog or Ivy.
static QUOTED: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let name = r#"([^"'\s:]+)"#;
    let joint = |label: &str| format!(r#"["']\s*(?:%+|,?\s*(?:{label})\s*[:=])\s*["']"#);
    Regex::new(&format!(
        r#"["']{name}(?::{name}{version}{name}|{}{name}(?:{version}{name})?)["']"#,
        joint("name"),
        version = joint("version|rev")
    ))
    .ok()
});

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PartialCoordinates {
    group: Option<String>,
    artifact: String,
    version: Option<String>,
    /// The extension and the classifier of one file of the version.
    file: Option<(String, Option<String>)>,
    /// sbt's `%%`, which adds the version of Scala to the artifact's name.
    is_cross_built: bool,
}

impl PartialCoordinates {
    /// All that the text names. A line of Maven's names the project beside the dependency.
    pub fn all_in(text: &str) -> Vec<Self> {
        let mut ways = [Self::of_xml, Self::of_quoted, Self::of_words].into_iter().map(|read| read(text));
        let mut found = ways.find(|found| !found.is_empty()).unwrap_or_default();
        found.dedup();
        found.truncate(MAX_FOUND);
        found
    }

    pub fn has_group(&self) -> bool {
        self.group.is_some()
    }

    pub fn matches(&self, file: &Coordinates) -> bool {
        let is_its_version = |it: &String| {
            // Gradle's `3.+` stands for the versions that start with `3.`.
            it.strip_suffix('+').is_some_and(|start| file.version.to_lowercase().starts_with(&start.to_lowercase()))
                || it.eq_ignore_ascii_case(&file.version)
                || it.eq_ignore_ascii_case(&file.base_version())
        };
        let without_scala =
            file.artifact.rsplit_once('_').filter(|(_, scala)| self.is_cross_built && is_version(scala));
        self.artifact.eq_ignore_ascii_case(without_scala.map_or(&file.artifact, |(name, _)| name))
            && self.group.as_ref().is_none_or(|group| group.eq_ignore_ascii_case(&file.group))
            && self.version.as_ref().is_none_or(is_its_version)
            && self.file.as_ref().is_none_or(|(extension, classifier)| {
                extension.eq_ignore_ascii_case(&file.extension)
                    && (classifier == &file.classifier || (classifier.is_none() && self.version.is_none()))
            })
    }

    /// A version that is a variable or a range stands for every version.
    fn release(group: Option<&str>, artifact: &str, version: Option<&str>) -> Self {
        let version = version.filter(|it| {
            !it.contains(['$', '[', '(', '<', '>', '{']) && !it.starts_with("latest.") && *it != ANY_VERSION
        });
        Self {
            group: group.map(Into::into),
            artifact: artifact.into(),
            version: version.map(Into::into),
            ..Self::default()
        }
    }

    fn with_file(self, kind: &str, classifier: Option<&str>) -> Self {
        let classifier = classifier.or((kind == "test-jar").then_some("tests")).map(Into::into);
        Self { file: Some((Coordinates::extension_of(kind).into(), classifier)), ..self }
    }

    fn of_xml(text: &str) -> Vec<Self> {
        let one = |text: &str| {
            let elements = Vec::from_iter(XML.as_ref()?.captures_iter(text).map(|it| it.extract::<2>().1));
            let element = |name: &str| elements.iter().find(|[found, _]| *found == name).map(|[_, value]| *value);
            Some(Self::release(
                element("groupId").filter(|it| !it.contains('$')),
                element("artifactId")?,
                element("version"),
            ))
        };
        text.split("</dependency>").filter_map(one).collect()
    }

    fn of_quoted(text: &str) -> Vec<Self> {
        let one = |parts: Captures| {
            let part = |place| parts.get(place).map(|it| it.as_str());
            let release = Self::release(part(1), part(2).or(part(4))?, part(3).or(part(5)));
            Some(Self { is_cross_built: part(0)?.contains("%%"), ..release })
        };
        QUOTED.iter().flat_map(|regex| regex.captures_iter(text)).filter_map(one).collect()
    }

    /// The words that have the shape of coordinates. `1.0 -> 1.2` is Gradle's, and means 1.2.
    fn of_words(text: &str) -> Vec<Self> {
        let text = RANGE.as_ref().map_or(text.into(), |range| range.replace_all(text, format!(":{ANY_VERSION}")));
        let is_separator = |c: char| c.is_whitespace() || "'\"`()[],".contains(c);
        let words = Vec::from_iter(text.split(is_separator).filter(|word| !word.is_empty()));
        let one = |(place, word): (usize, &&str)| {
            let mut found = Self::of_word(word)?;
            match words[place + 1..] {
                ["->", version, ..] | [_, "->", version, ..] if is_version(version) => {
                    found.version = Some(version.into())
                }
                [version] if found.version.is_none() && is_version(version) => found.version = Some(version.into()),
                _ => {}
            }
            Some(found)
        };
        words.iter().enumerate().filter_map(one).collect()
    }

    fn of_word(word: &str) -> Option<Self> {
        let word = word.trim_end_matches(['.', ':', ';']);
        if let Some(rest) = word.strip_prefix("pkg:maven/") {
            let rest = percent_decode_str(rest.split(['?', '#']).next()?).decode_utf8_lossy();
            let (name, version) = rest.split_once('@').map_or((&*rest, None), |(name, version)| (name, Some(version)));
            return name.split_once(['/', ':']).map(|(group, artifact)| Self::release(Some(group), artifact, version));
        }
        let word = word.strip_prefix("mvn:").unwrap_or(word);
        // After an @, Snyk has the version and Gradle the extension.
        let (word, last) = word.split_once('@').unwrap_or((word, ""));
        let mut fields = Vec::from_iter(word.split([':', '#', ';']));
        fields.extend(Some(last).filter(|it| is_version(it)));
        if fields.len() == 3 && fields[2].starts_with(['$', '{', '<', '>']) {
            fields.pop();
        }
        let is_name =
            |field: &&str| !field.is_empty() && field.chars().all(|c| c.is_alphanumeric() || "-_.+~".contains(c));
        if !fields.iter().all(is_name) || !fields[0].contains(char::is_alphabetic) {
            return None;
        }
        let is_type = |field: &str| TYPES.contains(&field);
        Some(match fields[..] {
            [artifact, version]
                if is_version(version)
                    && version.contains(['.', '-']) == version.contains(|c: char| !c.is_ascii_digit()) =>
            {
                Self::release(None, artifact, Some(version))
            }
            [artifact, kind] if is_type(kind) && !artifact.contains('.') => {
                Self::release(None, artifact, None).with_file(kind, None)
            }
            [group, artifact] => Self::release(Some(group), artifact, None),
            [artifact, kind, version] if is_type(kind) && !artifact.contains('.') => {
                Self::release(None, artifact, Some(version)).with_file(kind, None)
            }
            [group, artifact, kind] if is_type(kind) => {
                Self::release(Some(group), artifact, None).with_file(kind, None)
            }
            [group, artifact, version] => Self::release(Some(group), artifact, Some(version)),
            // Gradle's classifier, or Maven's scope.
            [group, artifact, version, _] if is_version(version) => Self::release(Some(group), artifact, Some(version)),
            [group, artifact, kind, version] => {
                Self::release(Some(group), artifact, Some(version)).with_file(kind, None)
            }
            [group, artifact, _, version, scope] | [group, artifact, _, _, version, scope]
                if SCOPES.contains(&scope) =>
            {
                Self::release(Some(group), artifact, Some(version))
            }
            [group, artifact, kind, classifier, version] => {
                Self::release(Some(group), artifact, Some(version)).with_file(kind, Some(classifier))
            }
            _ => return None,
        })
    }
}

pub(super) fn is_version(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
}

/// Whether the text ends like the name of a file in a repository.
pub(super) fn has_extension(name: &str) -> bool {
    TYPES.iter().any(|kind| name.strip_suffix(kind).is_some_and(|stem| stem.ends_with('.')))
}

impl fmt::Display for PartialCoordinates {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some((extension, classifier)) = &self.file {
            write!(f, "the {}{extension} of ", classifier.as_ref().map(|name| format!("{name} ")).unwrap_or_default())?;
        }
        match &self.version {
            Some(version) => match version.strip_suffix('+') {
                Some(start) => write!(f, "every version that starts with \"{start}\" of ")?,
                None => write!(f, "version {version} of ")?,
            },
            None => f.write_str("every version of ")?,
        }
        match &self.group {
            Some(group) => write!(f, "{group}:{}", self.artifact),
            None => write!(f, "{}, in any group", self.artifact),
        }
    }
}
