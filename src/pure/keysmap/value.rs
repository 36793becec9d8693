//! The right side of a line.

use std::fmt;
use std::str::FromStr;

use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::text::{closest, quoted};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Deserialize)]
#[serde(try_from = "String")]
pub enum Value {
    Key(Fingerprint),
    /// `!0x…`: this key, even though it is revoked.
    Revoked(Fingerprint),
    Any,
    NoSig,
    BadSig,
    NoKey,
}

const SPECIAL: [(&str, Value); 4] =
    [("any", Value::Any), ("noSig", Value::NoSig), ("badSig", Value::BadSig), ("noKey", Value::NoKey)];

impl Value {
    pub fn fingerprint(&self) -> Option<&Fingerprint> {
        match self {
            Self::Key(key) | Self::Revoked(key) => Some(key),
            _ => None,
        }
    }

    /// Whether the value admits bytes that no signature vouches for.
    pub fn is_exception(&self) -> bool {
        matches!(self, Self::NoSig | Self::BadSig | Self::NoKey)
    }
}

impl FromStr for Value {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let is_key = |text: &str| text.starts_with("0x") || text.starts_with("0X");
        if text == "*" {
            return Ok(Self::Any);
        }
        if let Some((_, value)) = SPECIAL.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
            return Ok(value.clone());
        }
        if is_key(text) {
            return text.parse().map(Self::Key);
        }
        if let Some(key) = text.strip_prefix('!').map(str::trim_start).filter(|key| is_key(key)) {
            return key.parse().map(Self::Revoked);
        }
        let hint = match closest(text, SPECIAL.iter().map(|(name, _)| *name)) {
            Some(name) => format!("did you mean {name}?"),
            None if text.trim_start_matches('!').parse::<Fingerprint>().is_ok() => "start a key with 0x".into(),
            None => "write a key as 0x..., or any, noSig, badSig or noKey, with commas between".into(),
        };
        Err(format!("unknown value {}; {hint}", quoted(text)))
    }
}

impl TryFrom<String> for Value {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Key(key) => write!(f, "{key}"),
            Self::Revoked(key) => write!(f, "!{key}"),
            special => f.write_str(SPECIAL.iter().find(|(_, value)| value == special).map_or("", |(name, _)| name)),
        }
    }
}
