//! The two ways in which a repository spells coordinates as a path.

use serde::Deserialize;

use super::Coordinates;
use super::coordinates::timestamp_length;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Layout {
    /// `org/example/lib/1.0/lib-1.0.jar`
    #[default]
    Maven,
    /// `apache/ant/1.5.4/jars/ant-1.5.4.jar`
    Asf,
}

/// After a classifier, these start a compound extension; any other dotted part belongs to the classifier.
const INNER_EXTENSIONS: [&str; 10] = ["tar", "jar", "pom", "module", "zip", "war", "aar", "spdx", "cdx", "sigstore"];

impl Layout {
    /// The coordinates at a decoded path, and the layout that spells them so.
    pub(super) fn read(path: &str) -> Option<(Self, Coordinates)> {
        let segments: Vec<&str> = path.split('/').collect();
        (maven_coordinates(&segments).map(|found| (Self::Maven, found)))
            .or_else(|| asf_coordinates(&segments).map(|found| (Self::Asf, found)))
    }
}

fn maven_coordinates(segments: &[&str]) -> Option<Coordinates> {
    let [group @ .., artifact, version, file] = segments else { return None };
    coordinates(group, artifact, version, file)
}

/// A project's other files, such as `ant/1.5.4/jars/optional-1.5.4.jar`, are artifacts in the project's group.
fn asf_coordinates(segments: &[&str]) -> Option<Coordinates> {
    let [group @ .., project, version, _kind, file] = segments else { return None };
    coordinates(group, project, version, file).or_else(|| {
        let (name, _) = file.split_once(&format!("-{version}")).filter(|_| !group.is_empty())?;
        coordinates(&segments[..=group.len()], name, version, file)
    })
}

fn coordinates(group: &[&str], artifact: &str, folder: &str, file: &str) -> Option<Coordinates> {
    // With a dot in a folder's name, two paths would share one group.
    if group.is_empty() || artifact.is_empty() || group.iter().any(|segment| segment.contains('.')) {
        return None;
    }
    let rest = file.strip_prefix(artifact)?.strip_prefix('-')?;
    let version_length = match rest.starts_with(folder) {
        true => folder.len(),
        false => {
            let stem = folder.strip_suffix("SNAPSHOT")?;
            stem.len() + timestamp_length(rest.strip_prefix(stem)?)?
        }
    };
    let (version, rest) = rest.split_at(version_length);
    let (classifier, extension) = match rest.strip_prefix('-') {
        Some(rest) => split_classifier(rest).map(|(classifier, extension)| (Some(classifier), extension))?,
        None => (None, rest.strip_prefix('.')?),
    };
    if extension.split('.').any(str::is_empty) {
        return None;
    }
    let found = Coordinates {
        group: group.join("."),
        artifact: artifact.to_owned(),
        extension: extension.to_owned(),
        version: version.to_owned(),
        classifier: classifier.map(str::to_owned),
    };
    (found.base_version() == folder).then_some(found)
}

fn split_classifier(rest: &str) -> Option<(&str, &str)> {
    let (mut classifier, _) = rest.rsplit_once('.')?;
    while let Some((shorter, _)) = classifier.rsplit_once('.').filter(|(_, part)| INNER_EXTENSIONS.contains(part)) {
        classifier = shorter;
    }
    (!classifier.is_empty()).then(|| (classifier, &rest[classifier.len() + 1..]))
}
