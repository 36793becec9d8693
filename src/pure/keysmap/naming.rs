//! Writes the left side of a line for given coordinates, escaping whatever the format would misread.

use super::Value;
use crate::pure::maven::Coordinates;
use crate::pure::maven::spelling::is_plain;

/// `group:artifact:extension[:classifier]:version`
pub fn file(coordinates: &Coordinates) -> String {
    let extension = field(&coordinates.extension);
    // An extension such as `bundle` would be read as a packaging, and so mean `jar`.
    let is_packaging = Coordinates::extension_of(&extension.to_ascii_lowercase()) != extension.to_ascii_lowercase();
    let classifier = coordinates.classifier.as_ref().map(|name| format!("{}:", field(name))).unwrap_or_default();
    let start = format!("{}:{}", coordinates.group, field(&coordinates.artifact));
    let end = version(&coordinates.base_version());
    format!("{start}:{extension}{}:{classifier}{end}", if is_packaging { ".*" } else { "" })
}

/// `group:artifact`
pub fn artifact(coordinates: &Coordinates) -> String {
    unlike_a_value(format!("{}:{}", coordinates.group, field(&coordinates.artifact)))
}

/// The left side that matches every file of the version.
pub fn release(coordinates: &Coordinates) -> String {
    let name = field(&coordinates.artifact);
    let version = version(&coordinates.base_version());
    // A version of only letters would be read as a packaging.
    let packaging = if version.bytes().all(|byte| byte.is_ascii_alphabetic()) { "*:" } else { "" };
    format!("{}:{name}:{packaging}{version}", coordinates.group)
}

/// The left side that matches every file that the group has in this version.
pub fn group_release(coordinates: &Coordinates) -> String {
    release(&Coordinates { artifact: "*".into(), ..coordinates.clone() })
}

pub fn group(group: &str) -> String {
    unlike_a_value(group.to_owned())
}

/// A left side such as `deny` or `sha256:HEX` would be taken for a value that has lost its line.
fn unlike_a_value(left_side: String) -> String {
    if matches!(Value::read(&left_side), Ok(None)) { left_side } else { left_side + ":*" }
}

/// Whether a line can name the artifact without a wildcard.
pub fn is_exact(coordinates: &Coordinates) -> bool {
    field(&coordinates.artifact) == coordinates.artifact
}

/// The version itself, or a regex that matches only it if it has special characters.
pub fn version(version: &str) -> String {
    if !version.is_empty() && version.chars().all(is_plain) && !version.starts_with('~') {
        return version.to_owned();
    }
    let escape = |c: char| if c.is_ascii_alphanumeric() { c.to_string() } else { format!("\\x{{{:X}}}", u32::from(c)) };
    format!("~{}", version.chars().map(escape).collect::<String>())
}

/// Only a version can be a regex, so elsewhere a wildcard stands in for what cannot be written.
pub fn field(text: &str) -> String {
    text.char_indices().map(|(at, c)| if is_plain(c) && (at > 0 || c != '~') { c } else { '*' }).collect()
}
