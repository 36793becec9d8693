//! Percent-encoding of repository paths, and the reasons for which a path is refused.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::pure::base::text::printable;

const MAX_PATH: usize = 1024;
/// What Maven forbids in a version, and what servers decode twice or cut off.
pub const AMBIGUOUS: [char; 11] = ['/', '\\', ':', '"', '<', '>', '|', '?', '*', '%', ';'];
const ENCODED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.').remove(b'~').remove(b'@');

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("the path is longer than 1,024 bytes")]
    TooLong,
    #[error("a part of the path is empty or only dots")]
    EmptyPart,
    #[error("the path has a character that servers read in different ways")]
    Character,
    #[error("the path is not like GROUP/ARTIFACT/VERSION/ARTIFACT-VERSION[-CLASSIFIER].EXTENSION")]
    Form,
    #[error("a folder of the group has something other than letters, digits and -_+~@ in its name")]
    Group,
    #[error("the path is that of a signature or a checksum")]
    Sidecar,
}

/// Undoes percent-encoding, and keeps only paths that every server reads the same way.
pub fn decode(raw: &str) -> Result<String, Refusal> {
    if raw.len() > MAX_PATH {
        return Err(Refusal::TooLong);
    }
    let plain = |segment: &str| {
        let segment = percent_encoding::percent_decode_str(segment).decode_utf8().map_err(|_| Refusal::Character)?;
        // Windows drops the spaces around a name.
        match segment.trim() == segment && printable(&segment) == segment && !segment.contains(AMBIGUOUS) {
            _ if segment.bytes().all(|byte| byte == b'.') => Err(Refusal::EmptyPart),
            true => Ok(segment.into_owned()),
            false => Err(Refusal::Character),
        }
    };
    Ok(raw.split('/').map(plain).collect::<Result<Vec<_>, _>>()?.join("/"))
}

/// A decoded path, as it goes into a URL.
pub fn encode(path: &str) -> String {
    utf8_percent_encode(path, ENCODED).to_string()
}

/// The spellings to ask a server for, in order. S3 reads `+` as a space, and some servers do not decode `%2B`.
pub fn spellings(path: &str) -> impl Iterator<Item = String> {
    let encoded = encode(path);
    let with_plus = path.contains('+').then(|| encoded.replace("%2B", "+"));
    [encoded].into_iter().chain(with_plus)
}

/// Whether a character has no special meaning in a path or in a keys map.
pub fn is_plain(c: char) -> bool {
    c.is_ascii_alphanumeric() || "-_.+~@".contains(c)
}
