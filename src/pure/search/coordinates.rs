//! Reads coordinates as Maven, Gradle, sbt, Ivy and scanners print them. Any part may be missing.

use std::fmt;
use std::sync::LazyLock;

use percent_encoding::percent_decode_str;
use regex::Regex;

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

static XML: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(r"<(groupId|artifactId|version)>\s*([^<\s]+)").ok());
static QUOTED: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let part = r#"["']([^"'\s:]+)["']"#;
    let joint = |name: &str| format!(r"\s*(?:%|,\s*{name}\s*[:=])\s*");
    Regex::new(&format!("{part}{}{part}(?:{}{part})?", joint("name"), joint("version"))).ok()
});

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PartialCoordinates {
    group: Option<String>,
    artifact: String,
    version: Option<String>,
    /// The extension and the classifier of one file of the version.
    file: Option<(String, Option<String>)>,
}

impl PartialCoordinates {
    pub fn parse(text: &str) -> Option<Self> {
        Self::of_xml(text).or_else(|| Self::of_quoted(text)).or_else(|| Self::of_line(text))
    }

    pub fn matches(&self, file: &Coordinates) -> bool {
        let is_version =
            |it: &String| it.eq_ignore_ascii_case(&file.version) || it.eq_ignore_ascii_case(&file.base_version());
        self.artifact.eq_ignore_ascii_case(&file.artifact)
            && self.group.as_ref().is_none_or(|group| group.eq_ignore_ascii_case(&file.group))
            && self.version.as_ref().is_none_or(is_version)
            && self.file.as_ref().is_none_or(|(extension, classifier)| {
                extension.eq_ignore_ascii_case(&file.extension)
                    && (classifier == &file.classifier || (classifier.is_none() && self.version.is_none()))
            })
    }

    fn release(group: Option<&str>, artifact: &str, version: Option<&str>) -> Self {
        Self { group: group.map(Into::into), artifact: artifact.into(), version: version.map(Into::into), file: None }
    }

    fn with_file(self, kind: &str, classifier: Option<&str>) -> Self {
        let classifier = classifier.or((kind == "test-jar").then_some("tests")).map(Into::into);
        Self { file: Some((Coordinates::extension_of(kind).into(), classifier)), ..self }
    }

    fn of_xml(text: &str) -> Option<Self> {
        let mut elements = Vec::from_iter(XML.as_ref()?.captures_iter(text).map(|it| it.extract::<2>().1));
        // A property says nothing here.
        elements.retain(|[_, value]| !value.contains("${"));
        let element = |name: &str| elements.iter().find(|[found, _]| *found == name).map(|[_, value]| *value);
        Some(Self::release(element("groupId"), element("artifactId")?, element("version")))
    }

    /// `"g" % "a" % "1"`, or `group: 'g', name: 'a', version: '1'`.
    fn of_quoted(text: &str) -> Option<Self> {
        let parts = QUOTED.as_ref()?.captures(text)?;
        let part = |place| parts.get(place).map(|it| it.as_str());
        Some(Self::release(part(1), part(2)?, part(3)))
    }

    /// The first word of a line that has the shape of coordinates. `1.0 -> 1.2` is Gradle's, and means 1.2.
    fn of_line(text: &str) -> Option<Self> {
        let words = Vec::from_iter(
            text.split(|c: char| c.is_whitespace() || "'\"`(),".contains(c)).filter(|it| !it.is_empty()),
        );
        let (place, mut found) =
            words.iter().enumerate().find_map(|(place, word)| Some((place, Self::of_word(word)?)))?;
        match words[place + 1..] {
            ["->", version, ..] if is_version(version) => found.version = Some(version.into()),
            [version] if found.version.is_none() && is_version(version) => found.version = Some(version.into()),
            _ => {}
        }
        Some(found)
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
            Some(version) => write!(f, "version {version} of ")?,
            None => f.write_str("every version of ")?,
        }
        match &self.group {
            Some(group) => write!(f, "{group}:{}", self.artifact),
            None => write!(f, "{}, in any group", self.artifact),
        }
    }
}
