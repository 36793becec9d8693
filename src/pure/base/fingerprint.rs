//! OpenPGP fingerprints and key IDs, and how to compare one with the other.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::pure::base::text::quoted;

/// A whole fingerprint, or its last 64 bits or more, in upper-case hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Fingerprint(String);

const KEY_ID_DIGITS: usize = 16;
const V4_DIGITS: usize = 40;
const V6_DIGITS: usize = 64;

impl Fingerprint {
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(format!("{:0>KEY_ID_DIGITS$}", hex::encode_upper(bytes)))
    }

    /// The 64-bit key ID: the end of a version 4 fingerprint, the start of a version 6 one.
    pub fn key_id(&self) -> &str {
        if self.0.len() == V6_DIGITS { &self.0[..KEY_ID_DIGITS] } else { &self.0[self.0.len() - KEY_ID_DIGITS..] }
    }

    pub fn is_whole(&self) -> bool {
        self.0.len() >= V4_DIGITS
    }

    pub fn version_6_digits(&self) -> Option<&str> {
        (self.0.len() == V6_DIGITS).then_some(&self.0)
    }

    /// Whether this is the fingerprint `whole`, or the end of it.
    pub fn names(&self, whole: &Self) -> bool {
        whole.0.ends_with(&self.0)
    }

    /// Whether the two can be the same key, when either may be only a key ID.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.names(other) || other.names(self) || self.0 == other.key_id() || other.0 == self.key_id()
    }
}

impl FromStr for Fingerprint {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let mut digits = text.to_ascii_uppercase();
        if !is_all(&digits, u8::is_ascii_alphanumeric) {
            digits.retain(|c| !c.is_whitespace());
        }
        if digits.starts_with("0X") {
            digits.drain(..2);
        }
        if !is_all(&digits, u8::is_ascii_hexdigit) {
            let odd = digits.chars().find(|c| !c.is_ascii_hexdigit()).unwrap_or_default();
            return Err(if digits.contains("0X") {
                format!("{} holds two keys; put a comma between them", quoted(text))
            } else {
                format!("{} is not a fingerprint: {odd:?} is not a hexadecimal digit", quoted(text))
            });
        }
        match digits.len() {
            length @ (KEY_ID_DIGITS..=V4_DIGITS | V6_DIGITS) if length % 2 == 0 => Ok(Self(digits)),
            length => Err(format!(
                "{} has {length} digits; write the whole fingerprint (40 or 64 digits) or at least its last 16",
                quoted(text)
            )),
        }
    }
}

/// Tests every byte, with no early exit, which lets the compiler test many at once. A map is mostly fingerprints.
fn is_all(text: &str, test: impl Fn(&u8) -> bool) -> bool {
    text.bytes().fold(true, |all, byte| all & test(&byte))
}

/// The digits alone, as a cache's key. `Display` puts `0x` before them.
impl AsRef<str> for Fingerprint {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "0x{}", self.0)
    }
}

impl TryFrom<String> for Fingerprint {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Fingerprint> for String {
    fn from(fingerprint: Fingerprint) -> Self {
        fingerprint.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_id_overlaps_the_end_of_an_old_fingerprint_and_the_start_of_a_new_one() {
        let read = |text: &str| text.parse::<Fingerprint>().unwrap();
        let (id, rest) = ("0011 2233 4455 66aa", "F".repeat(24));
        let (old, new) = (read(&format!("0X{rest}{id}")), read(&format!("{id}{rest}{rest}")));
        assert!(read(id).names(&old) && !read(id).names(&new) && !old.names(&read(id)));
        assert!([&old, &new].iter().all(|whole| whole.overlaps(&read(id)) && whole.key_id() == "00112233445566AA"));
        assert!(!old.overlaps(&new));
    }

    #[test]
    fn what_is_no_fingerprint_says_why() {
        for (text, cause) in [("0x1234", "has 4 digits"), ("0x12 0x34", "holds two keys"), ("0xZZ", "'Z' is not a")] {
            assert!(text.parse::<Fingerprint>().unwrap_err().contains(cause), "{text}");
        }
    }
}
