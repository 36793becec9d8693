//! The values on the right side of a keys map line.

use std::fmt;
use std::str::FromStr;

use crate::pure::advisories::{Advisory, Severity, is_id};
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::text::{closest, quoted, split_at_byte};
use crate::pure::sigstore::Identity;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Deserialize)]
#[serde(try_from = "String")]
pub enum Value {
    Key(Fingerprint),
    /// `!0x…`: this key, even though it is revoked.
    Revoked(Fingerprint),
    Any,
    /// A good signature by a key that has signed for the file's group for `policy.established_after`.
    Established,
    /// A release that upstream has had for `policy.old_after`, unless something speaks against its signature.
    Old,
    NoSig,
    BadSig,
    NoKey,
    /// A Sigstore bundle by this identity that verifies over the bytes.
    Sigstore(Box<Identity>),
    /// Blocks the files, or those that this key signed, whatever other lines say.
    Deny(Option<Fingerprint>),
    /// Lifts `policy.min_age`.
    NoWait,
    /// For the files of its line, the [broad](Value::is_broad) values of lines without it accept nothing.
    Only,
    /// Blocks a file that has an advisory of this severity, or worse.
    Block(Severity),
    /// Lifts the advisory that has this ID or alias.
    Waive(Box<str>),
    /// These bytes, unless their signature is bad or its key is revoked.
    Digest(Digest),
    /// `VALUE@sha256:…`: the value, for these bytes only.
    Limited(Box<Value>, Box<Digest>),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Digest {
    Sha256(Sha256),
    /// In lower-case hexadecimal.
    Sha512(Box<str>),
}

const SPECIAL: [(&str, Value); 9] = [
    ("any", Value::Any),
    ("noSig", Value::NoSig),
    ("badSig", Value::BadSig),
    ("noKey", Value::NoKey),
    ("deny", Value::Deny(None)),
    ("noWait", Value::NoWait),
    ("established", Value::Established),
    ("old", Value::Old),
    ("only", Value::Only),
];

impl Value {
    /// Parses one value. Returns `None` for text that does not start like any value.
    pub(super) fn read(text: &str) -> Result<Option<Self>, String> {
        let is_key = |text: &str| text.starts_with("0x") || text.starts_with("0X");
        let labelled = split_at_byte(text, b':');
        let after = |word: &str| labelled.filter(|(it, _)| it.trim().eq_ignore_ascii_case(word)).map(|it| it.1);
        // An identity may have an @ of its own.
        if let Some(identity) = after("sigstore") {
            let sigstore = |identity: &str| identity.parse().map(Box::new).map(Self::Sigstore);
            return match identity
                .rsplit_once('@')
                .and_then(|(identity, digest)| Some((identity, Digest::parse(digest)?)))
            {
                Some((identity, digest)) => Ok(Some(Self::Limited(Box::new(sigstore(identity)?), Box::new(digest?)))),
                None => sigstore(identity).map(Some),
            };
        }
        if let Some((value, digest)) = split_at_byte(text, b'@') {
            return match (value.parse()?, Digest::parse(digest)) {
                (Self::Digest(_), _) | (_, None) => Err(format!("{} is not like VALUE@sha256:HEX", quoted(text))),
                (value, Some(digest)) => Ok(Some(Self::Limited(Box::new(value), Box::new(digest?)))),
            };
        }
        if let Some(digest) = labelled.and_then(|_| Digest::parse(text)) {
            return digest.map(Self::Digest).map(Some);
        }
        if text == "*" {
            return Ok(Some(Self::Any));
        }
        if let Some((_, value)) = SPECIAL.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
            return Ok(Some(value.clone()));
        }
        if let Some(key) = after("deny") {
            return key.trim().parse().map(|key| Self::Deny(Some(key))).map(Some);
        }
        if let Some(name) = after("block") {
            return Severity::named(name).map_or_else(|| name.parse(), Ok).map(Self::Block).map(Some);
        }
        if let Some(id) = after("waive").map(str::trim) {
            let error = || format!("{} is no advisory's ID; write one, such as waive:CVE-2021-44228", quoted(id));
            return is_id(id).then(|| Some(Self::Waive(id.into()))).ok_or_else(error);
        }
        if is_key(text) {
            return text.parse().map(Self::Key).map(Some);
        }
        if let Some(key) = text.strip_prefix('!').map(str::trim_start).filter(|key| is_key(key)) {
            return key.parse().map(Self::Revoked).map(Some);
        }
        Ok(None)
    }

    /// The key that the value trusts, if it trusts one.
    pub fn fingerprint(&self) -> Option<&Fingerprint> {
        match self {
            Self::Key(key) | Self::Revoked(key) => Some(key),
            Self::Limited(value, _) => value.fingerprint(),
            _ => None,
        }
    }

    /// The value without its `@sha256:` limit.
    pub fn bare(&self) -> &Self {
        if let Self::Limited(value, _) = self { value } else { self }
    }

    pub fn is_identity(&self) -> bool {
        matches!(self.bare(), Self::Sigstore(_))
    }

    pub fn accepts(&self) -> bool {
        !matches!(self.bare(), Self::Deny(_) | Self::NoWait | Self::Only | Self::Block(_) | Self::Waive(_))
    }

    pub fn waives(&self, advisory: &Advisory) -> bool {
        matches!(self.bare(), Self::Waive(name) if advisory.is_named(name))
    }

    /// Whether it can stop a file that other values accept.
    pub fn restricts(&self) -> bool {
        matches!(self.bare(), Self::Deny(_) | Self::Only | Self::Block(_))
    }

    /// The digest that the value is limited to.
    pub fn digest(&self) -> Option<&Digest> {
        match self {
            Self::Digest(digest) => Some(digest),
            Self::Limited(_, digest) => Some(digest),
            _ => None,
        }
    }

    /// Whether pgpverify-maven-plugin understands this value too.
    pub fn is_plugins(&self) -> bool {
        self.accepts()
            && !self.is_identity()
            && !self.relies_on_dates()
            && self.digest().is_none()
            && self.fingerprint().is_none_or(|key| key.version_6_digits().is_none())
    }

    /// Whether the value accepts files without naming their signer or their bytes.
    pub fn is_broad(&self) -> bool {
        matches!(self, Self::Any | Self::Established | Self::Old | Self::NoSig | Self::NoKey)
    }

    /// Whether the value trusts upstream's dates.
    pub fn relies_on_dates(&self) -> bool {
        matches!(self.bare(), Self::Established | Self::Old)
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
        if let Some(value) = Self::read(text)? {
            return Ok(value);
        }
        let hint = match closest(text, SPECIAL.iter().map(|(name, _)| *name)) {
            Some(name) => format!("did you mean {name}?"),
            None if text.parse::<Sha256>().is_ok() => "start a digest with sha256:, or a key with 0x".into(),
            None if text.contains(':') => "a digest is sha256:HEX or sha512:HEX".into(),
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
            Self::Deny(Some(key)) => write!(f, "deny:{key}"),
            Self::Block(severity) => write!(f, "block:{severity}"),
            Self::Waive(id) => write!(f, "waive:{id}"),
            Self::Sigstore(identity) => write!(f, "sigstore:{identity}"),
            Self::Digest(digest) => write!(f, "{digest}"),
            Self::Limited(value, digest) => write!(f, "{value}@{digest}"),
            special => f.write_str(SPECIAL.iter().find(|(_, value)| value == special).map_or("", |(name, _)| name)),
        }
    }
}

impl Digest {
    /// Parses `sha256:…` or `sha512:…`. Returns `None` for text that starts with neither.
    fn parse(text: &str) -> Option<Result<Self, String>> {
        let (kind, digits) = split_at_byte(text, b':')?;
        let is = |name: &str| {
            kind.trim().bytes().filter(|it| *it != b'-').map(|it| it.to_ascii_lowercase()).eq(name.bytes())
        };
        let packed = || digits.split_whitespace().collect::<String>();
        if is("sha256") {
            return Some(digits.parse().or_else(|_| packed().parse()).map(Self::Sha256));
        }
        is("sha512").then(packed).map(|digits| {
            let digest = Self::of_hex(&digits).filter(|it| matches!(it, Self::Sha512(_)));
            digest.ok_or_else(|| format!("{} is not a SHA-512 digest of 128 hexadecimal digits", quoted(&digits)))
        })
    }

    /// A SHA-256 or a SHA-512, by its length.
    pub fn of_hex(digits: &str) -> Option<Self> {
        let is_long = digits.len() == 128 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        if is_long {
            Some(Self::Sha512(digits.to_ascii_lowercase().into()))
        } else {
            digits.parse().ok().map(Self::Sha256)
        }
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Sha256(digest) => write!(f, "sha256:{digest}"),
            Self::Sha512(digest) => write!(f, "sha512:{digest}"),
        }
    }
}
