//! Maven coordinates: the group, artifact, version, classifier and extension of a file.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

/// The `artifact` member of a report item.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Coordinates {
    #[serde(rename = "groupId")]
    pub group: String,
    #[serde(rename = "artifactId")]
    pub artifact: String,
    /// A proxy sees only the extension, so it stands for Maven's type.
    #[serde(rename = "type")]
    pub extension: String,
    /// As in the file name, so a snapshot's version may carry a timestamp.
    pub version: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub classifier: Option<String>,
    /// The version ends like the timestamp of a snapshot build, but the file is in a folder of that name, so it is a
    /// release. Build tools other than Maven publish such releases.
    #[serde(rename = "timestampedRelease", default, skip_serializing_if = "std::ops::Not::not")]
    pub is_timestamped_release: bool,
}

impl Coordinates {
    /// The version as the file's folder names it. The keys map, cooling-off and metadata all go by this.
    pub fn base_version(&self) -> Cow<'_, str> {
        if self.is_timestamped_release { Cow::Borrowed(&self.version) } else { base_version(&self.version) }
    }

    /// Other coordinates by which a person may mean this file. A `deny` line for one of them blocks it too.
    pub fn aliases(&self) -> Vec<Self> {
        let mut aliases = Vec::new();
        if base_version(&self.version) != self.version {
            aliases.push(Self { is_timestamped_release: !self.is_timestamped_release, ..self.clone() });
        }
        // A server that ignores case answers `LIB-1-linux.jar` with `lib-1-linux.jar`.
        let (name, rest) = self.classifier.as_ref().and_then(|it| it.split_at_checked(self.artifact.len())).unzip();
        if name.is_some_and(|name| name.eq_ignore_ascii_case(&self.artifact))
            && let Some(classifier) = rest.and_then(|rest| rest.strip_prefix('-'))
        {
            aliases.push(Self { classifier: Some(classifier.to_owned()), ..self.clone() });
        }
        aliases
    }

    /// With a timestamp or without.
    pub fn is_snapshot(&self) -> bool {
        self.base_version().ends_with("SNAPSHOT")
    }

    /// Only a snapshot without a timestamp may change under its name.
    pub fn is_mutable(&self) -> bool {
        self.version.ends_with("SNAPSHOT")
    }

    /// Whether it is the version's own POM.
    pub fn is_pom(&self) -> bool {
        self.extension == "pom" && self.classifier.is_none()
    }

    /// Whether it is a POM or Gradle's module metadata. A build reads those of versions that it does not use.
    pub fn is_descriptor(&self) -> bool {
        ["pom", "module"].contains(&self.extension.as_str())
    }

    pub fn folder(&self) -> String {
        format!("{}/{}/{}", self.group.replace('.', "/"), self.artifact, self.base_version())
    }

    pub fn file_name(&self) -> String {
        let classifier = self.classifier.as_ref().map(|name| format!("-{name}")).unwrap_or_default();
        format!("{}-{}{classifier}.{}", self.artifact, self.version, self.extension)
    }

    /// The extension of the files that have a given Maven type.
    pub fn extension_of(packaging: &str) -> &str {
        match packaging {
            "maven-plugin" | "maven-archetype" | "bundle" | "test-jar" | "ejb" | "ejb-client" | "java-source"
            | "javadoc" => "jar",
            other => other,
        }
    }
}

impl fmt::Display for Coordinates {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}:{}:", self.group, self.artifact, self.extension)?;
        if let Some(classifier) = &self.classifier {
            write!(f, "{classifier}:")?;
        }
        f.write_str(&self.version)
    }
}

/// The version as its folder is named: `1.0-SNAPSHOT` for `1.0-20240131.120000-7`.
pub fn base_version(version: &str) -> Cow<'_, str> {
    let start = version.rmatch_indices('-').nth(1).map_or(0, |(dash, _)| dash + 1);
    match version.split_at(start) {
        (stem, stamp) if timestamp_length(stamp) == Some(stamp.len()) => format!("{stem}SNAPSHOT").into(),
        _ => Cow::Borrowed(version),
    }
}

/// The length of the `20240131.120000-7` that starts `text`, if one does.
pub(super) fn timestamp_length(text: &str) -> Option<usize> {
    let digits = |from: usize| text.bytes().skip(from).take_while(u8::is_ascii_digit).count();
    let shaped = digits(0) == 8 && text.get(8..9)? == "." && digits(9) == 6 && text.get(15..16)? == "-";
    (shaped && digits(16) > 0).then(|| 16 + digits(16))
}
