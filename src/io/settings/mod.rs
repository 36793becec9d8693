//! Every setting, with its default. `docs/settings.md` describes them.

mod inherit;
mod listing;
mod load;
mod slips;
mod sources;
mod values;

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::PathBuf;

pub use load::{GivenSettings, Overrides, default_data_dir};
use serde::{Deserialize, Serialize};
use sources::Token;
pub use sources::{FilterSetting, MapSource, UpstreamSetting};
use values::{List, LongSpan, Span};
pub use values::{MASK, Network, Secret, Size, key_server_url, without_secrets};

use crate::pure::base::team::Team;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::policy::{Mode, Tolerances, Unlisted, with_tolerances};
use crate::pure::review::message::MessageFormat;

/// Declares a table of settings with each default beside its name.
macro_rules! table {
    ($name:ident { $($(#[$note:meta])* $field:ident: $kind:ty $(= $default:expr)?),+ $(,)? }) => {
        #[derive(Clone, Deserialize, Serialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            $($(#[$note])* pub $field: $kind,)+
        }

        #[allow(clippy::derivable_impls, reason = "most tables have defaults of their own")]
        impl Default for $name {
            fn default() -> Self {
                Self { $($field: table!(@default $($default)?),)+ }
            }
        }
    };
    (@default) => { Default::default() };
    (@default $default:expr) => { $default };
}

table!(Settings {
    listen: SocketAddr = ([127, 0, 0, 1], 8080).into(),
    admin_listen: SocketAddr = ([127, 0, 0, 1], 8081).into(),
    data_dir: PathBuf = load::default_data_dir(),
    mode: Mode = Mode::Enforce,
    upstream: List<UpstreamSetting>,
    keys_map: List<MapSource>,
    keyring: List<PathBuf>,
    keyserver: List<String> = List(vec!["hkps://keyserver.ubuntu.com".into(), "hkps://keys.openpgp.org".into()]),
    no_keyservers: bool,
    policy: PolicySettings,
    keys: KeySettings,
    maps: MapSettings,
    advisories: AdvisorySettings,
    cache: CacheSettings,
    limits: Limits,
    network: NetworkSettings,
    clients: ListenerSettings,
    admin: ListenerSettings,
    audit: AuditSettings,
    notify: NotifySettings,
    storage: StorageSettings,
    log: LogSettings,
    /// Whether `keys_map` was inherited from a server, rather than given to this command.
    #[serde(skip)]
    has_servers_map: bool,
    /// The team that a command judges for, from its `--team`.
    #[serde(skip)]
    team: Option<Team>,
    /// Whether a command was told to use no network.
    #[serde(skip)]
    is_offline: bool,
    /// The teams of a server's clients, for a command that was not given its settings file.
    #[serde(skip)]
    servers_teams: BTreeSet<Team>,
    /// Values that are valid and probably not meant. They are logged once logging is set up.
    #[serde(skip)]
    warnings: Vec<String>,
    #[serde(skip)]
    origins: Origins,
});

/// Where the settings that protect a build come from, in words. `None` stands for the default.
#[derive(Clone, Default)]
pub struct Origins {
    pub keys_map: Option<String>,
    pub min_age: Option<String>,
    pub upstream: Option<String>,
}

impl Origins {
    fn new(origin_of: impl Fn(&str) -> Option<String>) -> Self {
        Self { keys_map: origin_of("keys_map"), min_age: origin_of("policy.min_age"), upstream: origin_of("upstream") }
    }
}

macro_rules! policy_table {
    ($($warning:ident: $setting:ident = $default:literal,)+) => {
        table!(PolicySettings {
            $($setting: bool = Tolerances::default().$setting,)+
            unlisted: Unlisted = Unlisted::Deny,
            min_age: LongSpan,
            established_after: LongSpan = LongSpan(Tolerances::default().established_after),
            old_after: LongSpan = LongSpan(Tolerances::default().old_after),
            contact: Option<String>,
            sigstore_root: Option<PathBuf>,
            reference_map: List<MapSource> = List(vec![MapSource::community()]),
        });

        impl PolicySettings {
            pub fn tolerances(&self) -> Tolerances {
                Tolerances {
                    $($setting: self.$setting,)+
                    unlisted: self.unlisted,
                    established_after: self.established_after.0,
                    old_after: self.old_after.0,
                }
            }
        }
    };
}
with_tolerances!(policy_table);

table!(KeySettings {
    refresh_interval: Span = Span::hours(24),
    not_found_ttl: Span = Span::seconds(600),
    lookups_per_second: u32 = 4,
});

table!(MapSettings { refresh_interval: Span = Span::seconds(300) });

table!(AdvisorySettings {
    source: List<String>,
    refresh_interval: Span = Span::hours(1),
    grace: LongSpan = LongSpan(std::time::Duration::from_secs(14 * 86_400)),
});

table!(CacheSettings {
    max_size: Size = Size(20 << 30),
    memory: Size = Size(64 << 20),
    metadata_ttl: Span = Span::seconds(300),
    not_found_ttl: Span = Span::seconds(60),
    denied_ttl: Span = Span::seconds(60),
    prefetch: bool = true,
});

table!(Limits {
    artifact: Size = Size(2 << 30),
    signature: Size = Size(16 << 20),
    signature_expanded: Size = Size(32 << 20),
    key_answer: Size = Size(8 << 20),
    keys: Size = Size(256 << 20),
    evidence: Size = Size(4 << 30),
    metadata: Size = Size(64 << 20),
    map: Size = Size(16 << 20),
    advisories: Size = Size(256 << 20),
    regex: Size = Size(1 << 20),
    header_time: Span = Span::seconds(30),
    send_time: Span = Span::seconds(120),
    connections: usize = 4096,
    fetches: usize = 256,
});

table!(NetworkSettings {
    timeout: Span = Span::seconds(20),
    download_time: Span = Span::hours(2),
    retries: u32 = 2,
    ca_bundle: Option<PathBuf>,
    contact: Option<String>,
});

// The access rules and TLS settings of one listener.
table!(ListenerSettings {
    tls_certificate: Option<PathBuf>,
    tls_key: Option<PathBuf>,
    allow: List<Network>,
    trusted_proxies: List<Network>,
    user_header: Option<String>,
    reviewers: List<String>,
    public_url: Option<String>,
    users: Vec<User>,
    tokens: List<Token>,
});

table!(AuditSettings { retention: Option<LongSpan>, stream: Option<PathBuf>, });

table!(NotifySettings { webhook: Option<Secret>, format: MessageFormat = MessageFormat::Full });

table!(StorageSettings {
    postgres_url: Option<Secret>,
    s3_bucket: Option<String>,
    s3_prefix: String,
    s3_endpoint: Option<String>,
    s3_region: Option<String>,
    s3_access_key_id: Option<String>,
    s3_secret_access_key: Option<Secret>,
});

table!(LogSettings { format: LogFormat = LogFormat::Text, level: LogLevel = LogLevel::Info });

#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct User {
    pub name: String,
    pub password_hash: Secret,
    pub mode: Option<Mode>,
    pub team: Option<Team>,
}

vocabulary! {
    LogFormat {
        Text = "text",
        Json = "json",
    }
}

vocabulary! {
    LogLevel {
        Error = "error",
        Warn = "warn",
        Info = "info",
        Debug = "debug",
    }
}

impl Settings {
    /// The teams that clients belong to.
    pub fn teams(&self) -> BTreeSet<Team> {
        let of_users = self.clients.users.iter().map(|user| &user.team);
        let of_clients = of_users.chain(self.clients.tokens.iter().map(|token| &token.team)).flatten();
        of_clients.chain(&self.servers_teams).cloned().collect()
    }
}

impl CacheSettings {
    /// The share of `cache.memory` that metadata gets. The rest is for verdicts and small artifacts.
    pub fn memory_for_metadata(&self) -> u64 {
        self.memory.0 / 8
    }
}

impl ListenerSettings {
    /// `public_url`, if it is a usable one.
    pub fn public_address(&self) -> Option<url::Url> {
        let url = url::Url::parse(self.public_url.as_deref()?.trim()).ok()?;
        let is_plain =
            url.path().chars().all(|c| c.is_ascii_alphanumeric() || "/-_.~".contains(c)) && !url.path().contains("//");
        let is_bare =
            url.username().is_empty() && url.password().is_none() && url.query().is_none() && url.fragment().is_none();
        (["http", "https"].contains(&url.scheme()) && is_plain && is_bare).then_some(url)
    }

    /// Whether the listener admits only those who say who they are.
    pub fn has_credentials(&self) -> bool {
        !self.users.is_empty() || !self.tokens.is_empty() || self.user_header.is_some()
    }
}
