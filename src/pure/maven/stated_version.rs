//! Reads the version that a POM, a Gradle module or an archive states about itself, so that an old release cannot pose
//! as a later one.
//!
//! A signature covers bytes and not their path, so an upstream could serve a signed and vulnerable 2.14 as 2.17.

use std::io::{self, BufRead, Read, Seek, SeekFrom};

use rawzip::ErrorKind;
use serde::{Deserialize, Serialize};

use super::jar::{self, Checksum};
use super::pom::{self, Pom};
use super::{Coordinates, properties};
use crate::pure::base::text;

/// The most bytes of `pom.properties` that are read, both before and after inflating.
const MAX_PROPERTIES_SIZE: u64 = 16 << 10;
const MAX_MODULE_SIZE: u64 = 4 << 20;
const MAX_VERSION_LENGTH: usize = 200;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StatedVersion {
    /// The file was stored by a sealgate that did not read versions.
    #[default]
    Unread,
    /// The file states no version for the group and artifact of its path.
    Nothing,
    Version(String),
}

impl StatedVersion {
    /// Fails only if the device does. A file that is malformed or past a limit states nothing: its signer made it so,
    /// and nobody else can change it.
    pub fn read(coordinates: &Coordinates, file: impl BufRead + Seek) -> io::Result<Self> {
        let version = match coordinates.extension.as_str() {
            "pom" => {
                whole(file, pom::MAX_SIZE)?.and_then(|bytes| pom::own_version(Pom::read(&bytes[..])?, coordinates))
            }
            "module" => whole(file, MAX_MODULE_SIZE)?.and_then(|bytes| version_of_module(&bytes, coordinates)),
            // Plugins add packagings of their own, such as `hpi`, so any other file may be a zip that Maven has made.
            _ => match pom_properties(coordinates, file) {
                Ok(text) => text.and_then(|text| version_in(&String::from_utf8_lossy(&text))),
                Err(error) => match error.kind() {
                    ErrorKind::IO(cause) if is_device_error(cause) => return Err(io::Error::other(error)),
                    _ => None,
                },
            },
        };
        Ok(version.filter(|version| version.len() <= MAX_VERSION_LENGTH).map_or(Self::Nothing, Self::Version))
    }

    pub fn version(&self) -> Option<&str> {
        if let Self::Version(version) = self { Some(version) } else { None }
    }

    /// The stated version, if it is a lower release than that of the path. Only the leading numbers are compared, as
    /// projects add and drop qualifiers when they publish.
    pub fn lower_than(&self, path: &Coordinates) -> Option<&str> {
        let stated = self.version().filter(|version| !version.ends_with("SNAPSHOT") && !path.is_snapshot())?;
        (leading_numbers(stated)? < leading_numbers(&path.version)?).then_some(stated)
    }
}

/// The file's bytes, unless there are more than `limit`.
fn whole(mut file: impl Read + Seek, limit: u64) -> io::Result<Option<Vec<u8>>> {
    if file.seek(SeekFrom::End(0))? > limit {
        return Ok(None);
    }
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(Some(bytes))
}

fn version_of_module(json: &[u8], coordinates: &Coordinates) -> Option<String> {
    #[derive(Deserialize)]
    struct Module {
        component: Component,
    }
    #[derive(Deserialize)]
    struct Component {
        group: String,
        module: String,
        version: String,
        /// The module for one platform, such as `lib-jvm`, has the coordinates of its owner `lib`, and a link to that.
        url: Option<String>,
    }
    let Module { component } = serde_json::from_str(&text::decode(json)).ok()?;
    let is_owner = component.url.is_some() && coordinates.artifact.starts_with(&format!("{}-", component.module));
    let is_own = component.group.eq_ignore_ascii_case(&coordinates.group)
        && (component.module.eq_ignore_ascii_case(&coordinates.artifact) || is_owner);
    is_own.then_some(component.version)
}

/// A crafted offset gives `InvalidInput` from the system, and a cut-off entry an error of the library's.
fn is_device_error(error: &io::Error) -> bool {
    error.raw_os_error().is_some() && error.kind() != io::ErrorKind::InvalidInput
}

/// The start of the jar's `META-INF/maven/GROUP/ARTIFACT/pom.properties`.
fn pom_properties(coordinates: &Coordinates, jar: impl Read + Seek) -> Result<Option<Vec<u8>>, rawzip::Error> {
    let name = format!("META-INF/maven/{}/{}/pom.properties", coordinates.group, coordinates.artifact);
    let mut is_wanted = |found: &[u8]| found.eq_ignore_ascii_case(name.as_bytes());
    jar::find_entry(jar, &mut is_wanted, MAX_PROPERTIES_SIZE, Checksum::Ignore)
}

fn version_in(text: &str) -> Option<String> {
    properties::parse(text).into_iter().rfind(|(name, _)| name == "version").map(|(_, value)| value)
}

/// `2.14.0-rc1` gives 2 and 14. Each number is its count of digits and its digits, so that any size compares rightly.
fn leading_numbers(version: &str) -> Option<Vec<(usize, &str)>> {
    let dotted = version.split(|c: char| !c.is_ascii_digit() && c != '.').next()?;
    let digits = dotted.split('.').take_while(|number| !number.is_empty()).map(|it| it.trim_start_matches('0'));
    let mut numbers: Vec<_> = digits.map(|digits| (digits.len(), digits)).collect();
    numbers.first()?;
    while numbers.pop_if(|(length, _)| *length == 0).is_some() {}
    Some(numbers)
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;
    use crate::pure::maven::Artifact;

    fn coordinates(text: &str) -> Coordinates {
        text.parse::<Artifact>().unwrap().coordinates
    }

    #[test]
    fn only_a_lower_release_counts() {
        for (stated, path, is_lower) in [
            ("2.14.1", "2.17.0", true),
            ("2.9", "2.10", true),
            ("2.17", "2.17.1", true),
            ("1.0.Final", "99999999999999999999.0", true),
            ("2.17", "2.17.0", false),
            ("2.017", "2.17", false),
            ("2.17.0-rc1", "2.17.0", false),
            ("2.17.0", "2.17.0-redhat-2", false),
            ("3", "2.17", false),
            ("2.14-SNAPSHOT", "2.17", false),
            ("2.14", "2.17-SNAPSHOT", false),
            ("r07", "8", false),
            ("1", "v2", false),
            ("", "2", false),
        ] {
            let found =
                StatedVersion::Version(stated.into()).lower_than(&coordinates(&format!("g:a:{path}"))).is_some();
            assert_eq!(found, is_lower, "{stated} at {path}");
        }
    }

    #[test]
    fn a_pom_states_its_own_or_its_parents_version_for_its_own_coordinates() {
        let parent = "<parent><groupId>g</groupId><artifactId>p</artifactId><version>1</version></parent>";
        for (inner, expected) in [
            ("<artifactId>a</artifactId>", Some("1")),
            ("<artifactId>a</artifactId><version> 5 </version>", Some("5")),
            ("<artifactId>a</artifactId><version>${v}</version><properties><v>3</v></properties>", None),
            ("<artifactId>a</artifactId><version>${project.parent.version}</version>", Some("1")),
            ("<artifactId>a</artifactId><version>1.${undefined}</version>", None),
            ("<artifactId>other</artifactId>", None),
            ("<groupId>other</groupId><artifactId>a</artifactId>", None),
            ("<artifactId>a</artifactId><version>", None),
        ] {
            let pom = Cursor::new(format!("<project>{parent}{inner}</project>"));
            assert_eq!(StatedVersion::read(&coordinates("g:a:pom:2"), pom).unwrap().version(), expected, "{inner}");
        }
    }
}
