//! The settings for upstreams, keys maps and tokens. Each may be written as a string, or as a table with more options.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::value::{MapAccessDeserializer, MapDeserializer};
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::values::{List, LongSpan, Secret};
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::team::Team;
use crate::pure::keysmap::{Glob, Value};
use crate::pure::maven::Layout;
use crate::pure::policy::Mode;

#[derive(Clone, Deserialize, Serialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct UpstreamSetting {
    /// May hold credentials.
    #[serde(serialize_with = "address")]
    pub url: Secret,
    #[serde(default)]
    pub layout: Layout,
    #[serde(default)]
    pub groups: List<Glob>,
    /// Unless this is `false`, upstreams without `groups` are never asked for these groups.
    pub exclusive: Option<bool>,
    /// If `false`, this upstream is not asked for releases.
    pub releases: Option<bool>,
    /// If `false`, this upstream is not asked for snapshots.
    pub snapshots: Option<bool>,
    /// The statuses, besides 404 and 410, with which this upstream reports a missing file.
    #[serde(default)]
    pub missing: Vec<u16>,
    /// Other servers with the same files. Each may hold credentials of its own.
    #[serde(default, serialize_with = "addresses")]
    pub mirrors: List<Secret>,
    /// Overrides `policy.min_age` for this upstream.
    pub min_age: Option<LongSpan>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub token: Option<Secret>,
    /// Sent with each request to the URL's own host, for a server that wants its token in a header of its own.
    #[serde(default)]
    pub headers: BTreeMap<String, Secret>,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct MapSource {
    pub location: String,
    pub sha256: Option<Sha256>,
    pub signer: Option<Fingerprint>,
    /// The file to read when the map comes in a jar.
    pub entry: Option<String>,
    #[serde(default, alias = "includes")]
    pub include: List<FilterSetting>,
    #[serde(default, alias = "excludes")]
    pub exclude: List<FilterSetting>,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct FilterSetting {
    pub pattern: Option<String>,
    #[serde(serialize_with = "written")]
    pub value: Option<Value>,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct Token {
    pub name: String,
    #[serde(skip_serializing)]
    pub sha256: Sha256,
    #[serde(default, deserialize_with = "some")]
    pub mode: Option<Mode>,
    #[serde(default, deserialize_with = "some")]
    pub team: Option<Team>,
}

/// Deserialises a present value as `Some`, which serde's string deserialiser does not do by itself.
fn some<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

fn written<S: Serializer>(value: &Option<Value>, serializer: S) -> Result<S::Ok, S::Error> {
    value.as_ref().map(Value::to_string).serialize(serializer)
}

fn address<S: Serializer>(url: &Secret, serializer: S) -> Result<S::Ok, S::Error> {
    url.masked_url().serialize(serializer)
}

fn addresses<S: Serializer>(urls: &List<Secret>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(urls.iter().map(Secret::masked_url))
}

/// Lets a table also be written as a string, which has the given fields separated by colons.
macro_rules! string_or_table {
    ($kind:ident, $fields:expr) => {
        impl<'de> Deserialize<'de> for $kind {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                struct Either;
                impl<'de> Visitor<'de> for Either {
                    type Value = $kind;

                    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                        write!(f, "a string, or a table with {}", $fields.join(", "))
                    }

                    fn visit_str<E: de::Error>(self, text: &str) -> Result<$kind, E> {
                        $kind::deserialize(MapDeserializer::new(
                            $fields.into_iter().zip(text.splitn($fields.len(), ':')),
                        ))
                    }

                    fn visit_map<A: de::MapAccess<'de>>(self, table: A) -> Result<$kind, A::Error> {
                        $kind::deserialize(MapAccessDeserializer::new(table))
                    }
                }
                deserializer.deserialize_any(Either)
            }
        }

        impl Serialize for $kind {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $kind::serialize(self, serializer)
            }
        }

        impl std::str::FromStr for $kind {
            type Err = de::value::Error;
            fn from_str(text: &str) -> Result<Self, Self::Err> {
                <Self as Deserialize>::deserialize(de::value::StrDeserializer::new(text))
            }
        }
    };
}

string_or_table!(UpstreamSetting, ["url"]);
string_or_table!(MapSource, ["location"]);
string_or_table!(Token, ["name", "sha256", "mode", "team"]);

impl MapSource {
    /// The pgp-keys-map project's map, which is the default of `policy.reference_map`. It comes from the upstreams.
    pub(super) fn community() -> Self {
        Self {
            location: "org.simplify4u:pgp-keys-map:2026.01.20".into(),
            sha256: "e4cbd5d1887fed3e8e544f49cab6f8d29b37d95395f00f2ab7a4eec81c830cff".parse().ok(),
            signer: None,
            entry: None,
            include: List::default(),
            exclude: List::default(),
        }
    }

    /// Whether it is the word `none`, which turns `policy.reference_map` off.
    pub fn is_none(&self) -> bool {
        self.location.trim().eq_ignore_ascii_case("none")
    }

    /// Anything with a colon before its first slash is a URL, coordinates or a built-in name. `C:\` is a file.
    pub fn is_file(location: &str) -> bool {
        location.split(['/', '\\']).next().and_then(|first| first.find(':')).is_none_or(|colon| colon == 1)
    }
}
