//! Reads coordinates as Maven, Gradle, sbt, Ivy and scanners print them. Any part may be missing.

use std::fmt;
use std::sync::LazyLock;

use percent_encoding::percent_decode_str;
use regex::{Captures, Regex};

use super::versions::{Versions, is_range, is_version};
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

static XML: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r"<(groupId|artifactId|version)>\s*([^<]*[^<\s])").ok());
/// What lies between spaces, quotes, brackets and commas. A version range stays whole.
static WORD: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let interval = r"[\[\](](?:\d[\w.+-]*(?:, ?[\w.+-]*)?|, ?\d[\w.+-]*)[\[\])]";
    Regex::new(&format!(r#"(?:{interval}(?:,{interval})*|[^\s'"`()\[\],])+"#)).ok()
});
/// The quoted parts of a declaration in sbt, Gradle's long form, a version catalog, Ivy or JSON.
static QUOTED: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let name = r#"([^"'\s:]+)"#;
    let joint = |label: &str| format!(r#"["']\s*(?:%+|,?\s*"?(?:{label})"?\s*[:=])\s*["']"#);
    Regex::new(&format!(
        r#"["']{name}(?::{name}{version}{name}|{}{name}(?:{version}{name})?)["']"#,
        joint("name|artifactId"),
        version = joint("version|rev")
    ))
    .ok()
});

/// Leiningen's `[group/artifact "1.0"]`, and the same in `deps.edn`.
static CLOJURE: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r#"(?:([\w.-]+)/|\[)([\w.-]+)\s+(?:\{:mvn/version\s+)?"(\d[^"\s]*)""#).ok());
/// What Maven prints before each goal: `--- PLUGIN:VERSION:GOAL (ID) @ PROJECT ---`.
static GOAL: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(r"--- ([\w.-]+):(\d[\w.-]*):[\w-]+ \(").ok());

#[derive(Clone, Default)]
pub struct PartialCoordinates {
    group: Option<String>,
    artifact: String,
    versions: Versions,
    /// The extension and the classifier of one file of the version.
    file: Option<(String, Option<String>)>,
    /// sbt's `%%`, which adds the version of Scala to the artifact's name.
    is_cross_built: bool,
}

impl PartialCoordinates {
    /// All that the text names. A line of Maven's names the project beside the dependency.
    pub fn all_in(text: &str) -> Vec<Self> {
        let ways = [Self::of_xml, Self::of_quoted, Self::of_clojure, Self::of_goal, Self::of_words, Self::of_grype_row];
        let mut found = ways.into_iter().map(|read| read(text)).find(|found| !found.is_empty()).unwrap_or_default();
        found.dedup_by_key(|one| one.to_string());
        found.truncate(MAX_FOUND);
        found
    }

    pub fn has_group(&self) -> bool {
        self.group.is_some()
    }

    pub fn matches(&self, file: &Coordinates) -> bool {
        let without_scala =
            file.artifact.rsplit_once('_').filter(|(_, scala)| self.is_cross_built && is_version(scala));
        self.artifact.eq_ignore_ascii_case(without_scala.map_or(&file.artifact, |(name, _)| name))
            && self.group.as_ref().is_none_or(|group| group.eq_ignore_ascii_case(&file.group))
            && self.versions.includes(file)
            && self.file.as_ref().is_none_or(|(extension, classifier)| {
                extension.eq_ignore_ascii_case(&file.extension)
                    && (classifier == &file.classifier || (classifier.is_none() && self.versions.is_all()))
            })
    }

    fn release(group: Option<&str>, artifact: &str, version: Option<&str>) -> Self {
        let versions = version.map(Versions::read).unwrap_or_default();
        Self { group: group.map(Into::into), artifact: artifact.into(), versions, ..Self::default() }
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

    fn of_clojure(text: &str) -> Vec<Self> {
        let one = |parts: Captures| Self::release(parts.get(1).map(|it| it.as_str()), &parts[2], Some(&parts[3]));
        CLOJURE.iter().flat_map(|regex| regex.captures_iter(text)).map(one).collect()
    }

    /// Since 3.9, Maven prints the plugin's prefix in place of its artifactId.
    fn of_goal(text: &str) -> Vec<Self> {
        let Some(parts) = GOAL.as_ref().and_then(|regex| regex.captures(text)) else { return Vec::new() };
        let [name, version] = parts.extract().1;
        let mut artifacts = vec![name.to_owned()];
        if !name.contains("plugin") {
            artifacts.extend([format!("maven-{name}-plugin"), format!("{name}-maven-plugin")]);
        }
        artifacts.iter().map(|artifact| Self::release(None, artifact, Some(version))).collect()
    }

    /// The words that have the shape of coordinates.
    fn of_words(text: &str) -> Vec<Self> {
        // Some scanners print `group : artifact : version`.
        let joined = text.replace(" : ", ":");
        let text = if joined.contains(' ') { text } else { &joined };
        let words = Vec::from_iter(WORD.iter().flat_map(|regex| regex.find_iter(text)).map(|word| word.as_str()));
        let one = |(place, word): (usize, &&str)| {
            let mut found = Self::of_word(word)?;
            // Among other words, `NAME:NUMBER` is a host with its port, or a source file with a line.
            if words.len() > 1 && word.split_once(':').is_some_and(|(_, number)| number.parse::<u32>().is_ok()) {
                return None;
            }
            let version = match words[place + 1..] {
                // Gradle's `1.0 -> 1.2` means 1.2.
                ["->", version, ..] | [_, "->", version, ..] if is_version(version) => Some(version),
                ref after if found.versions.is_all() => version_among(after),
                _ => None,
            };
            found.versions = version.map_or(found.versions, Versions::read);
            Some(found)
        };
        words.iter().enumerate().filter_map(one).collect()
    }

    /// Grype names no group: `lib  3.1  3.1.1  java-archive  GHSA-…`.
    fn of_grype_row(text: &str) -> Vec<Self> {
        match Vec::from_iter(text.split_whitespace())[..] {
            [artifact, version, ref rest @ ..] if rest.contains(&"java-archive") => {
                vec![Self::release(None, artifact, Some(version))]
            }
            _ => Vec::new(),
        }
    }

    fn of_word(word: &str) -> Option<Self> {
        // sbt draws its tree with no space before a name. After a `!`, Ivy has the file, and Gradle a second `!`.
        let word = word.trim_start_matches(['+', '-', '|']).split('!').next()?.trim_end_matches(['.', ':', ';']);
        if let Some(rest) = word.strip_prefix("pkg:maven/") {
            let rest = percent_decode_str(rest.split(['?', '#']).next()?).decode_utf8_lossy();
            let (name, version) = rest.split_once('@').map_or((&*rest, None), |(name, version)| (name, Some(version)));
            return name.split_once(['/', ':']).map(|(group, artifact)| Self::release(Some(group), artifact, version));
        }
        if let [group, artifact, version] = Vec::from_iter(word.split('/'))[..]
            && group.starts_with(char::is_alphabetic)
            && group.contains('.')
            && !group.contains(':')
            && is_version(version)
        {
            return Some(Self::release(Some(group), artifact, Some(version)));
        }
        let word = word.strip_prefix("mvn:").or(word.strip_prefix("gav://")).unwrap_or(word);
        // After an @, Snyk has the version and Gradle the extension.
        let (word, last) = word.split_once('@').unwrap_or((word, ""));
        let mut fields = Vec::from_iter(word.split([':', '#', ';']));
        fields.extend(Some(last).filter(|it| is_version(it)));
        if fields.len() == 3 && fields[2].contains(['$', '{', '<', '>']) {
            fields.pop();
        }
        let is_name = |field: &&str| {
            let name = field.strip_suffix(".*").filter(|start| is_version(start)).unwrap_or(field);
            is_range(field) || (!name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "-_.+~".contains(c)))
        };
        if !fields.iter().all(is_name) || !fields[0].contains(char::is_alphabetic) || is_something_else(&fields) {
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
            [artifact, range] if is_range(range) => Self::release(None, artifact, Some(range)),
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
            [group, artifact, version, _] if is_version(version) || is_range(version) => {
                Self::release(Some(group), artifact, Some(version))
            }
            // The order of `mvn dependency:get -Dartifact=`.
            [group, artifact, version, kind, _] if is_version(version) && is_type(kind) => {
                Self::release(Some(group), artifact, Some(version))
            }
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

/// A digest with its kind, a class path and a time of day have the shape of coordinates too.
fn is_something_else(fields: &[&str]) -> bool {
    let is_digit = |c: char| c.is_ascii_digit();
    let is_time = match fields {
        [hour, minute, second, ..] => {
            hour.ends_with(is_digit) && minute.len() == 2 && minute.chars().all(is_digit) && is_version(second)
        }
        _ => false,
    };
    is_time || is_file(fields[0]) || ["md5", "sha1", "sha256", "sha512"].contains(&&*fields[0].to_ascii_lowercase())
}

/// The version in the words that follow `group:artifact`: the only word, a later cell of a table, or after "version".
fn version_among<'a>(words: &[&'a str]) -> Option<&'a str> {
    let own = Vec::from_iter(words.iter().copied().take_while(|word| !word.contains(':')));
    // In "upgrade it to version 2.0", the version is not the one to find.
    let is_labelled = own.iter().find(|word| word.contains(char::is_alphanumeric)) == Some(&"version");
    let start =
        if is_labelled || words.len() == 1 { 0 } else { own.iter().position(|word| ["|", "│"].contains(word))? };
    let version = own[start..].iter().find(|word| is_version(word) || is_range(word))?;
    Some(version.trim_end_matches(['.', ';']))
}

/// Whether a name has a version and a known extension.
pub(super) fn is_file(name: &str) -> bool {
    has_extension(name) && name.split('-').skip(1).any(is_version)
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
        write!(f, "{} of ", self.versions)?;
        match &self.group {
            Some(group) => write!(f, "{group}:{}", self.artifact),
            None => write!(f, "{}, in any group", self.artifact),
        }?;
        f.write_str(if self.is_cross_built { ", for any version of Scala" } else { "" })
    }
}
