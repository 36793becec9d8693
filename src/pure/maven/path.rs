//! Parses a request path into what it names: an artifact, its signature or checksum, or metadata.

use std::str::FromStr;

use super::spelling::decode;
use super::{Coordinates, Layout, Refusal};
use crate::pure::base::digest::Checksum;
use crate::pure::base::text::quoted;

/// What a client asks for: a file, or one checksum of it.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub target: Target,
    pub checksum: Option<Checksum>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Target {
    Artifact(Artifact),
    Signature(Artifact),
    /// The artifact's Sigstore bundle.
    Bundle(Artifact),
    Metadata(MetadataPath),
    /// `pgp/KEYS` of the given version folder.
    Keys(String),
}

/// A file that is served only after a verdict: its path and its coordinates.
#[derive(Clone, Debug, PartialEq)]
pub struct Artifact {
    pub coordinates: Coordinates,
    path: String,
    layout: Layout,
}

/// The path of a file that is unsigned by nature, such as `maven-metadata.xml`.
#[derive(Clone, Debug, PartialEq)]
pub struct MetadataPath {
    pub kind: MetadataKind,
    path: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MetadataKind {
    Metadata,
    Catalog,
    Prefixes,
    /// A folder's listing, whose path ends in a slash.
    Listing,
}

pub const BUNDLE: &str = ".sigstore.json";
const SIGNATURES: [&str; 2] = ["asc", "pgp"];
const CHECKSUMS: [(&str, Checksum); 5] = [
    ("sha1", Checksum::Sha1),
    ("sha", Checksum::Sha1),
    ("md5", Checksum::Md5),
    ("sha256", Checksum::Sha256),
    ("sha512", Checksum::Sha512),
];

impl Request {
    /// Parses a path within the repository, as it came over the wire.
    pub fn parse(raw: &str) -> Result<Self, Refusal> {
        // Only folders below the top level can be listed, since a module's folder is always inside a group's.
        if let Some(folder) = raw.strip_suffix('/').filter(|folder| folder.contains('/')) {
            let listing = MetadataPath { kind: MetadataKind::Listing, path: decode(folder)? + "/" };
            return Ok(Self { target: Target::Metadata(listing), checksum: None });
        }
        let path = decode(raw)?;
        let (stem, checksum) = match path.rsplit_once('.').map(|(stem, suffix)| (stem, checksum_named(suffix))) {
            Some((stem, Some(checksum))) => (stem, Some(checksum)),
            _ => (path.as_str(), None),
        };
        if let Some(artifact) = stem.strip_suffix(BUNDLE).and_then(|signed| Artifact::at(signed).ok()) {
            return Ok(Self { target: Target::Bundle(artifact), checksum });
        }
        let target = match stem.rsplit_once('.') {
            Some((signed, suffix)) if SIGNATURES.contains(&suffix) => Target::Signature(Artifact::at(signed)?),
            // Artifacts come first: `maven/metadata/maven-metadata.xml` is version `metadata` of artifact `maven`.
            _ => Artifact::at(stem).map(Target::Artifact).or_else(|refusal| {
                let keys = || stem.strip_suffix("/pgp/KEYS").map(|folder| Target::Keys(folder.to_owned()));
                MetadataPath::at(stem).map(Target::Metadata).or_else(keys).ok_or(refusal)
            })?,
        };
        Ok(Self { target, checksum })
    }
}

impl Artifact {
    /// The artifact at a path, which must not be a checksum or a signature.
    pub fn from_path(raw: &str) -> Option<Self> {
        Self::at(&decode(raw).ok()?).ok()
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    /// The layout that the path was spelled in.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Where a repository with the given layout keeps this file, if it can hold it.
    pub fn path_in(&self, layout: Layout) -> Option<String> {
        let Coordinates { extension, .. } = &self.coordinates;
        match (self.layout, layout) {
            (Layout::Maven, Layout::Asf) => {
                let path = format!("{}/{extension}s/{}", self.folder(), self.path.rsplit('/').next()?);
                // A file that the ASF layout gives other coordinates must not be fetched under these.
                Layout::read(&path).is_ok_and(|(_, there)| there == self.coordinates).then_some(path)
            }
            (Layout::Asf, Layout::Maven) => None,
            _ => Some(self.path.clone()),
        }
    }

    /// The version folder, which `pgp/KEYS` sits in.
    pub fn folder(&self) -> &str {
        let depth = if self.layout == Layout::Asf { 3 } else { 2 };
        self.path.rsplitn(depth, '/').last().unwrap_or_default()
    }

    /// The file of the same version that has this extension and no classifier.
    pub fn beside(&self, extension: &str) -> Option<Self> {
        let Coordinates { group, artifact, version, .. } = &self.coordinates;
        format!("{group}:{artifact}:{extension}:{version}").parse().ok()
    }

    fn at(path: &str) -> Result<Self, Refusal> {
        let (layout, coordinates) = Layout::read(path)?;
        let last = coordinates.extension.rsplit('.').next().unwrap_or_default().to_ascii_lowercase();
        let is_sidecar = SIGNATURES.contains(&last.as_str())
            || checksum_named(&last).is_some()
            || path.strip_suffix(BUNDLE).is_some_and(|signed| Layout::read(signed).is_ok());
        (!is_sidecar).then(|| Self { coordinates, path: path.to_owned(), layout }).ok_or(Refusal::Sidecar)
    }
}

/// Reads `group:artifact[:type[:classifier]]:version`, or a repository path.
impl FromStr for Artifact {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let fields: Vec<&str> = text.split(':').map(str::trim).collect();
        let path = |group: &str, artifact: &str, packaging: &str, classifier: Option<&str>, version: &str| {
            let implied = match packaging {
                "test-jar" => Some("tests"),
                "java-source" => Some("sources"),
                "javadoc" => Some("javadoc"),
                "ejb-client" => Some("client"),
                _ => None,
            };
            let coordinates = Coordinates {
                group: group.to_owned(),
                artifact: artifact.to_owned(),
                extension: Coordinates::extension_of(packaging).to_owned(),
                version: version.to_owned(),
                classifier: classifier.filter(|name| !name.is_empty()).or(implied).map(str::to_owned),
                is_timestamped_release: false,
            };
            format!("{}/{}", coordinates.folder(), coordinates.file_name())
        };
        let path = match fields[..] {
            [path] => path.strip_prefix("/maven2/").unwrap_or(path).trim_start_matches('/').to_owned(),
            [group, artifact, version] => path(group, artifact, "jar", None, version),
            [group, artifact, packaging, version] => path(group, artifact, packaging, None, version),
            [group, artifact, packaging, classifier, version] => {
                path(group, artifact, packaging, Some(classifier), version)
            }
            _ => String::new(),
        };
        decode(&path).and_then(|path| Self::at(&path)).map_err(|refusal| {
            let cause = if path.contains('/') { format!(": {refusal}") } else { String::new() };
            let form = "write group:artifact[:type[:classifier]]:version or a repository path";
            format!("{} names no artifact{cause}; {form}", quoted(text))
        })
    }
}

impl MetadataPath {
    /// The metadata that lists an artifact's versions.
    pub fn versions_of(coordinates: &Coordinates) -> Self {
        let path = format!("{}/{}/maven-metadata.xml", coordinates.group.replace('.', "/"), coordinates.artifact);
        Self { kind: MetadataKind::Metadata, path }
    }

    /// The listing of the folder that has an artifact's versions.
    pub fn listing_of(coordinates: &Coordinates) -> Self {
        let path = format!("{}/{}/", coordinates.group.replace('.', "/"), coordinates.artifact);
        Self { kind: MetadataKind::Listing, path }
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    /// The folder whose versions it may list.
    pub fn module(&self) -> Option<&str> {
        self.path.trim_end_matches("maven-metadata.xml").strip_suffix('/')
    }

    /// Whether it is in a snapshot's folder, where it names the latest build.
    pub fn is_of_snapshot(&self) -> bool {
        self.module().is_some_and(|folder| folder.ends_with("SNAPSHOT"))
    }

    /// The groups that this may describe: a path does not say whether it is a group's, an artifact's or a snapshot's.
    pub fn possible_groups(&self) -> Vec<String> {
        let Some(folder) = self.module() else {
            return Vec::new();
        };
        let segments: Vec<&str> = folder.split('/').collect();
        let below_group = if self.is_of_snapshot() || self.kind == MetadataKind::Listing { 0..=2 } else { 0..=1 };
        below_group.filter(|cut| *cut < segments.len()).map(|cut| segments[..segments.len() - cut].join(".")).collect()
    }

    fn at(path: &str) -> Option<Self> {
        let kind = match path {
            "archetype-catalog.xml" => MetadataKind::Catalog,
            ".meta/prefixes.txt" => MetadataKind::Prefixes,
            _ if path.rsplit('/').next() == Some("maven-metadata.xml") => MetadataKind::Metadata,
            _ => return None,
        };
        Some(Self { kind, path: path.to_owned() })
    }
}

fn checksum_named(suffix: &str) -> Option<Checksum> {
    CHECKSUMS.iter().find(|(name, _)| *name == suffix).map(|(_, checksum)| *checksum)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_map_to_coordinates() {
        for (path, expected) in [
            ("org/x/lib/1.0/lib-1.0.jar", "org.x:lib:jar:1.0"),
            ("org/x/lib/1.0/lib-1.0-bin.tar.gz", "org.x:lib:tar.gz:bin:1.0"),
            ("org/x/lib/1.0/lib-1.0-jdk1.5.jar", "org.x:lib:jar:jdk1.5:1.0"),
            ("org/x/a.b/1%2Bb2/a.b-1%2bb2.pom", "org.x:a.b:pom:1+b2"),
            ("g/a/1-SNAPSHOT/a-1-20240131.120000-17-tests.jar", "g:a:jar:tests:1-20240131.120000-17"),
            ("g/a_2.12_1.0/1/a-1-sources.jar", "g:a_2.12_1.0:jar:sources:1"),
            ("g/a_b_2.10_0.13/1/a_b-1.pom", "g:a_b_2.10_0.13:pom:1"),
            ("g/a_2.12_1.0/1-SNAPSHOT/a-1-20240131.120000-1.pom", "g:a_2.12_1.0:pom:1-20240131.120000-1"),
            ("g/a/main-SNAPSHOT/a-main-7d2306cde8-1.pom", "g:a:pom:main-SNAPSHOT"),
            ("g/a/-SNAPSHOT/a--v1.2-g7d2306c-3-sources.jar", "g:a:jar:sources:-SNAPSHOT"),
            ("g/a/1-20240131.120000-1/a-1-20240131.120000-1.jar", "g:a:jar:1-20240131.120000-1"),
            ("g/a/1/native-1-linux.so", "g:a:so:native-linux:1"),
            ("g/maven/metadata/maven-metadata.xml", "g:maven:xml:metadata"),
            ("apache/ant/1.5.4/jars/ant-1.5.4.jar", "apache:ant:jar:1.5.4"),
            ("apache/ant/1.5.4/jars/optional-1.5.4.jar", "apache.ant:optional:jar:1.5.4"),
        ] {
            let Ok(Request { target: Target::Artifact(artifact), checksum: None }) = Request::parse(path) else {
                panic!("{path} is an artifact")
            };
            assert_eq!(artifact.coordinates.to_string(), expected);
        }
    }

    /// Generates paths from parts that the two layouts read differently.
    #[test]
    fn a_file_has_the_same_coordinates_at_the_gate_and_upstream_and_the_version_of_its_folder() {
        const VERSIONS: [&str; 5] = ["1", "1-SNAPSHOT", "1-20240131.120000-7", "r09", "jars"];
        let mut artifacts = 0;
        for seed in 0..5000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut pick = |parts: &[&'static str]| *random.choice(parts).unwrap();
            let folder = format!("g/h/{}/{}{}", pick(&["a", "a_2.12_1.0"]), pick(&VERSIONS), pick(&["", "", "/jars"]));
            let (name, version) = (pick(&["a", "A", "other", "a_2.12_1.0"]), pick(&VERSIONS));
            let path = format!("{folder}/{name}-{version}{}", pick(&[".jar", ".pom", "-linux.jar", ".tar.gz"]));
            let Some(artifact) = Artifact::from_path(&path) else { continue };
            artifacts += 1;
            assert_eq!(artifact.folder().rsplit('/').next(), Some(&*artifact.coordinates.base_version()), "{path}");
            for there in [Layout::Maven, Layout::Asf].into_iter().filter_map(|layout| artifact.path_in(layout)) {
                assert_eq!(Artifact::from_path(&there).unwrap().coordinates, artifact.coordinates, "{path}");
            }
        }
        assert!(artifacts > 500, "{artifacts}");
    }

    #[test]
    fn odd_spellings_name_nothing() {
        for path in [
            "",
            "g/",
            "g/a//",
            "g//a/1/a-1.jar",
            "g/../g/a/1/a-1.jar",
            "g/%2e%2e/a/1/a-1.jar",
            "g%2fh/a/1/a-1.jar",
            "g/a/1/a-1.jar;x.sha1",
            "g/a/1/a-1.jar%00.sha1",
            "g/a/1/a-1.jar%252esha1",
            "g/a/1/a-1.jar.",
            "g/a/1/a-1.asc",
            "g/a/1/a-1.jar.ASC",
            "g/a/1/a-1.jar.sha1.asc",
            "g/a/1/a-1.jar.sha1.sha1",
            "g/a/1/a-2.jar",
            "g.h/a/1/a-1.jar",
            "g/maven/1-SNAPSHOT/maven-metadata.xml.asc",
            "g/a/maven-metadata.xml.asc",
        ] {
            assert!(Request::parse(path).is_err(), "{path}");
        }
    }

    #[test]
    fn typed_coordinates_find_the_path() {
        let path = |text: &str| text.parse::<Artifact>().map(|artifact| artifact.path);
        assert_eq!(path("a.b:c:1").unwrap(), "a/b/c/1/c-1.jar");
        assert_eq!(path("a:c:maven-plugin:1").unwrap(), "a/c/1/c-1.jar");
        assert_eq!(path("a:c:test-jar:1").unwrap(), "a/c/1/c-1-tests.jar");
        assert_eq!(path("a:c:zip:bin:1-20240131.120000-7").unwrap(), "a/c/1-SNAPSHOT/c-1-20240131.120000-7-bin.zip");
        assert!(path("a:c").is_err());
    }
}
