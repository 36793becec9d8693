//! The kinds of value that settings have. Each reads alike from TOML and from an environment variable.

use std::fmt;
use std::marker::PhantomData;
use std::net::IpAddr;
use std::ops::Deref;
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::pure::base::text::quoted;

/// What is shown in place of a secret.
pub const MASK: &str = "SECRET";

/// `30s`, `10m`, `90d`; a bare number is seconds.
#[derive(Clone, Copy, Debug)]
pub struct Span(pub Duration);

/// A span that people think of in days. A bare number is refused, since as seconds it would do harm in silence.
#[derive(Clone, Copy, Debug, Default)]
pub struct LongSpan(pub Duration);

/// `64MiB`, `2GB`; a bare number is bytes.
#[derive(Clone, Copy, Debug)]
pub struct Size(pub u64);

/// An address or a CIDR block.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Network(IpNet);

/// Has no `Debug` and no `Display`, and serialises as [`MASK`], so that it cannot slip into a log.
#[derive(Clone, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

/// An array, one table, or one string with commas between its entries.
#[derive(Clone, Serialize)]
pub struct List<T>(pub Vec<T>);

impl Span {
    /// Longer spans overflow the clock's arithmetic.
    const MAX: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }

    pub const fn hours(hours: u64) -> Self {
        Self::seconds(hours * 3600)
    }
}

impl FromStr for Span {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let span = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text));
        let span =
            span.map_err(|_| format!("{} is not a span of time; write one like 30s, 10m or 90d", quoted(text)))?;
        Ok(Self(span.min(Self::MAX)))
    }
}

impl FromStr for LongSpan {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if is_bare_number(text) {
            return Err(format!("{text} has no unit; write \"{text}d\" for days"));
        }
        text.parse().map(|Span(span)| Self(span))
    }
}

/// Whether it is a number, other than zero, with no unit.
pub(super) fn is_bare_number(text: &str) -> bool {
    text.trim().parse::<u64>().is_ok_and(|number| number > 0)
}

impl Size {
    pub fn in_memory(self) -> usize {
        self.0.try_into().unwrap_or(usize::MAX)
    }
}

impl FromStr for Size {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let size = text.parse::<bytesize::ByteSize>().map(|size| Self(size.as_u64()));
        size.map_err(|_| format!("{} is not a size; write one like 512KiB or 2GiB", quoted(text)))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        bytesize::ByteSize(self.0).display().iec().fmt(f)
    }
}

impl Network {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }
}

impl FromStr for Network {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let network = text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
        network.map(Self).map_err(|_| format!("{} is neither an address nor a block like 192.0.2.0/24", quoted(text)))
    }
}

impl TryFrom<String> for Network {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// For a secret that is a URL: the address, with its credentials and its query masked.
    pub(super) fn masked_url(&self) -> String {
        if self.0.contains("://") { without_secrets(&self.0, MASK) } else { MASK.into() }
    }
}

/// An address with `mark` in place of its credentials and of its query. Other text stays as it is.
pub fn without_secrets(text: &str, mark: &str) -> String {
    let Some((scheme, rest)) = text.split_once("://") else { return text.to_owned() };
    let (rest, pin) = rest.split_at(rest.find('#').unwrap_or(rest.len()));
    let (rest, query) = rest.split_at(rest.find('?').unwrap_or(rest.len()));
    let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let (user, host) = host.rsplit_once('@').unwrap_or(("", host));
    let [user, query] = [(user, "", "@"), (query, "?", "")].map(|(secret, before, after)| {
        if secret.is_empty() || mark.is_empty() { String::new() } else { format!("{before}{mark}{after}") }
    });
    format!("{scheme}://{user}{host}{path}{query}{pin}")
}

/// A key server's address with its scheme, which is `hkps` if none was written. [`without_secrets`] needs the scheme.
pub fn key_server_url(address: &str) -> String {
    let address = address.trim();
    if address.is_empty() || address.contains("://") { address.to_owned() } else { format!("hkps://{address}") }
}

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Deref for List<T> {
    type Target = [T];
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Quantity(PhantomData))
    }
}

impl<'de> Deserialize<'de> for LongSpan {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Quantity(PhantomData))
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Quantity(PhantomData))
    }
}

struct Quantity<T>(PhantomData<T>);

impl<T: FromStr<Err = String>> Visitor<'_> for Quantity<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a whole number, or a number with its unit in quotes")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.trim().parse().map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for List<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        let entries = text.split(',').map(str::trim).filter(|entry| !entry.is_empty());
        entries.map(|entry| T::deserialize(entry.to_owned().into_deserializer())).collect::<Result<_, _>>().map(Self)
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, entries: A) -> Result<Self, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(entries)).map(Self)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, table: A) -> Result<Self, A::Error> {
        T::deserialize(MapAccessDeserializer::new(table)).map(|entry| Self(vec![entry]))
    }
}

/// A count of base units, written with the largest of `units` that divides it.
fn with_unit(count: u128, units: [(u128, &str); 5]) -> String {
    let (size, name) =
        units.into_iter().find(|(size, _)| count >= *size && count.is_multiple_of(*size)).unwrap_or(units[4]);
    format!("{}{name}", count / size)
}

/// Serialises each kind as the text that a user would write.
macro_rules! serialize_as {
    ($($kind:ty: $text:expr,)+) => {$(
        impl Serialize for $kind {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let text: fn(&$kind) -> String = $text;
                serializer.serialize_str(&text(self))
            }
        }
    )+};
}

const TIME_UNITS: [(u128, &str); 5] = [(86_400_000, "d"), (3_600_000, "h"), (60_000, "m"), (1000, "s"), (1, "ms")];
const SIZE_UNITS: [(u128, &str); 5] =
    [(1 << 40, "TiB"), (1 << 30, "GiB"), (1 << 20, "MiB"), (1 << 10, "KiB"), (1, "B")];

serialize_as! {
    Span: |span| with_unit(span.0.as_millis(), TIME_UNITS),
    LongSpan: |span| with_unit(span.0.as_millis(), TIME_UNITS),
    Size: |size| with_unit(size.0.into(), SIZE_UNITS),
    Network: |network| network.0.to_string(),
    Secret: |_| MASK.into(),
}
