//! Converts between paths and coordinates, in the two repository layouts: Maven's and that of ASF distributions.

use serde::{Deserialize, Serialize};

use super::coordinates::{base_version, timestamp_length};
use super::spelling::is_plain;
use super::{Coordinates, Refusal};

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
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
    /// Parses a decoded path into its layout and its coordinates.
    pub(super) fn read(path: &str) -> Result<(Self, Coordinates), Refusal> {
        let segments: Vec<&str> = path.split('/').collect();
        (maven_coordinates(&segments).map(|found| (Self::Maven, found)))
            .or_else(|| asf_coordinates(&segments).map(|found| (Self::Asf, found)))
            .or_else(|| other_coordinates(&segments).map(|found| (Self::Maven, found)))
            .ok_or_else(|| match &segments[..] {
                [group @ .., _, _, _] if !group.is_empty() && !is_group(group) => Refusal::Group,
                _ => Refusal::Form,
            })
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

/// The coordinates of a file that a client other than Maven has published under an unusual name in a version's folder.
fn other_coordinates(segments: &[&str]) -> Option<Coordinates> {
    let [group @ .., artifact, folder, file] = segments else { return None };
    if !is_group(group) || *file == "maven-metadata.xml" {
        return None;
    }
    // sbt leaves a plugin's `_2.12_1.0` out of the file's name.
    let names = artifact.match_indices('_').map(|(at, _)| &artifact[..at]).chain([*artifact]);
    let own = names.rev().find_map(|name| file.strip_prefix(name)?.strip_prefix('-'));
    if let Some(found) = own.and_then(|rest| coordinates(group, artifact, folder, &format!("{artifact}-{rest}"))) {
        return Some(found);
    }
    let (classifier, extension) = match (file.split_once(&format!("-{folder}")), own) {
        // Gradle and Ivy let a module have files of other names, and may take a timestamp for a release's version.
        (Some((name, rest)), _) if !name.is_empty() => {
            let (classifier, extension) = ending(rest)?;
            let parts: Vec<&str> = Some(name).filter(|name| name != artifact).into_iter().chain(classifier).collect();
            (Some(parts.join("-")).filter(|it| !it.is_empty()), extension)
        }
        // A snapshot's metadata may put any text that ends in a build number in place of the timestamp. JitPack puts a
        // commit.
        (_, Some(rest)) if folder.ends_with("SNAPSHOT") => {
            let (stem, extension) = split_classifier(rest)?;
            let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
            let mut dashes = stem.rmatch_indices('-').map(|(dash, _)| dash);
            let after_build = dashes.find(|dash| stem[..*dash].rsplit_once('-').is_some_and(|(_, it)| is_number(it)));
            (after_build.map(|dash| stem[dash + 1..].to_owned()).filter(|it| !it.is_empty()), extension)
        }
        _ => return None,
    };
    is_extension(extension).then(|| Coordinates {
        group: group.join("."),
        artifact: (*artifact).to_owned(),
        extension: extension.to_owned(),
        version: (*folder).to_owned(),
        classifier,
        is_timestamped_release: base_version(folder) != *folder,
    })
}

/// The classifier and the extension in what follows the version.
fn ending(rest: &str) -> Option<(Option<&str>, &str)> {
    match rest.strip_prefix('-') {
        Some(rest) => split_classifier(rest).map(|(classifier, extension)| (Some(classifier), extension)),
        None => Some((None, rest.strip_prefix('.')?)),
    }
}

/// Whether these folders spell a group that a keys map can name. With a dot in a folder, two paths would share one
/// group.
fn is_group(folders: &[&str]) -> bool {
    !folders.is_empty() && folders.iter().all(|folder| folder.chars().all(|c| is_plain(c) && c != '.'))
}

fn is_extension(text: &str) -> bool {
    text.split('.').all(|part| !part.is_empty() && part.chars().all(is_plain))
}

fn coordinates(group: &[&str], artifact: &str, folder: &str, file: &str) -> Option<Coordinates> {
    if !is_group(group) || artifact.is_empty() {
        return None;
    }
    let rest = file.strip_prefix(artifact)?.strip_prefix('-')?;
    let version_length = if rest.starts_with(folder) {
        folder.len()
    } else {
        let stem = folder.strip_suffix("SNAPSHOT")?;
        stem.len() + timestamp_length(rest.strip_prefix(stem)?)?
    };
    let (version, rest) = rest.split_at(version_length);
    let (classifier, extension) = ending(rest).filter(|(_, extension)| is_extension(extension))?;
    let found = Coordinates {
        group: group.join("."),
        artifact: artifact.to_owned(),
        extension: extension.to_owned(),
        version: version.to_owned(),
        classifier: classifier.map(str::to_owned),
        is_timestamped_release: false,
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
