//! The conditions of a search of the audit trail, shared by `report`, the API and the pages.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};

use super::{EventKind, Requester, Summary};
use crate::io::runtime::clock;
use crate::io::settings::Network;
use crate::io::store::advisories;
use crate::io::store::db::Sql;
use crate::pure::advisories::{Advisory, Hit};
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::team::Team;
use crate::pure::base::text::quoted;
use crate::pure::base::time::Time;
use crate::pure::maven::Artifact;
use crate::pure::pgp::Status;
use crate::pure::policy::{Decision, Reason};
use crate::pure::search::{ArtifactFilter, PathFilter, Query, address_of};

/// A value of the parameter `event`. Each new key is an event, so those would drown the rest.
pub const ALL_BUT_KEY_CHANGES: &str = "all-but-key-change";

/// A record must pass every test that is set. The flags of `report` and the parameters of the API are these fields.
#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Filters")]
pub struct Filter {
    /// From this time on: 2026-01-31, 2026-01-31T14:00:00Z, or an age like 7d
    #[arg(long, value_name = "TIME", value_parser = clock::parse)]
    pub since: Option<Time>,
    /// Before this time
    #[arg(long, value_name = "TIME", value_parser = clock::parse)]
    pub until: Option<Time>,
    /// allowed, denied, would-deny or unavailable. Separate several with commas
    #[arg(long, value_delimiter = ',')]
    pub decision: Vec<Decision>,
    /// SIGNATURE_VALID, KEY_NOT_FOUND and so on. Separate several with commas
    #[arg(long, value_delimiter = ',')]
    pub status: Vec<Status>,
    /// bad-signature, not-in-map and so on. Separate several with commas
    #[arg(long, value_delimiter = ',')]
    pub reason: Vec<Reason>,
    /// An artifactId, coordinates in any common form, or the left side of a keys map line: org.apache.*:commons-*
    #[arg(long, visible_alias = "coordinates", value_name = "PATTERN")]
    pub artifact: Option<ArtifactFilter>,
    /// Only files that were served with no good signature. Add --by-file to list each once, with the map line that
    /// allowed it
    #[arg(long)]
    pub no_good_signature: bool,
    /// A path within the repository, or a file's name, URL or version folder
    #[arg(long)]
    pub path: Option<PathFilter>,
    /// Only files that this key or one of its subkeys has signed
    #[arg(long, value_name = "FINGERPRINT")]
    pub key: Option<Fingerprint>,
    /// Only files that this advisory affects, by its ID or an alias such as a CVE
    #[arg(long, value_name = "ID")]
    pub advisory: Option<String>,
    /// A client's address, a CIDR block, or a user's name
    #[arg(long, visible_alias = "user")]
    pub client: Option<String>,
    /// Only the requests of this team's clients
    #[arg(long)]
    pub team: Option<Team>,
    /// Coordinates in any common form, a file, a digest, a key, a record, a client or an advisory; or else words in the
    /// path, coordinates, key, user ID or reason
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub search: Option<Query>,
    /// Only records with a higher number
    #[arg(long, value_name = "RECORD")]
    pub after: Option<i64>,
    /// Only records with a lower number
    #[arg(long, value_name = "RECORD")]
    pub before: Option<i64>,
    /// Include events, such as map reloads, key changes and purges
    #[arg(long)]
    pub events: bool,
    /// Only events of this kind: map-reload, line-added, purge and so on. Separate several with commas
    #[arg(long, value_delimiter = ',', value_name = "KIND")]
    pub event: Vec<EventKind>,
    #[arg(skip)]
    pub only_events: bool,
}

/// Why a filter cannot be applied. An empty answer would be taken for "none".
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadFilter(pub String);

impl Filter {
    /// A filter that matches only the record with this number, whether it is a verdict or an event.
    pub fn record(number: i64) -> Self {
        Self { after: Some(number - 1), before: Some(number.saturating_add(1)), events: true, ..Self::default() }
    }

    /// Sets a field from a query parameter.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        fn one<T: std::str::FromStr<Err: std::fmt::Display>>(value: &str) -> Result<T> {
            value.parse().map_err(|error| anyhow!("{error}"))
        }
        fn many<T: std::str::FromStr<Err = String>>(value: &str) -> Result<Vec<T>> {
            value.split(',').map(one).collect()
        }
        match name {
            "since" => self.since = Some(clock::parse(value).map_err(anyhow::Error::msg)?),
            "until" => self.until = Some(clock::parse(value).map_err(anyhow::Error::msg)?),
            "decision" => self.decision = many(value)?,
            "status" => self.status = many(value)?,
            "reason" => self.reason = many(value)?,
            "artifact" => self.artifact = Some(one(value)?),
            "no-good-signature" => self.no_good_signature = one(value)?,
            "path" => self.path = Some(one(value)?),
            "key" => self.key = Some(one(value)?),
            "advisory" => self.advisory = Some(value.to_owned()),
            "client" => self.client = Some(value.to_owned()),
            "team" => self.team = Some(one(value)?),
            "search" => self.search = Some(one(value)?),
            "after" => self.after = Some(one(value)?),
            "before" => self.before = Some(one(value)?),
            "event" if value == "all" => self.event = EventKind::ALL.into(),
            "event" if value == ALL_BUT_KEY_CHANGES => {
                self.event = EventKind::ALL.iter().copied().filter(|kind| *kind != EventKind::KeyChange).collect()
            }
            "event" => self.event = many(value)?,
            "events" if value == "only" => (self.events, self.only_events) = (true, true),
            "events" => self.events = one(value)?,
            _ => bail!("there is no parameter {}", quoted(name)),
        }
        Ok(())
    }

    /// Whether every verdict passes.
    pub fn is_empty(&self) -> bool {
        let Self {
            since,
            until,
            decision,
            status,
            reason,
            artifact,
            no_good_signature,
            path,
            key,
            advisory,
            client,
            team,
            search,
            after,
            before,
            events: _,
            event,
            only_events,
        } = self;
        [since, until].iter().all(|time| time.is_none())
            && [after, before].iter().all(|record| record.is_none())
            && [client, advisory].iter().all(|text| text.is_none())
            && search.is_none()
            && path.is_none()
            && decision.len() + status.len() + reason.len() + event.len() == 0
            && artifact.is_none()
            && key.is_none()
            && team.is_none()
            && !no_good_signature
            && !only_events
    }

    /// The filter as it is meant, with a search for a key, a record, a client or an advisory in the field for that.
    pub fn resolved(&self) -> Result<Self, BadFilter> {
        const DAY: Duration = Duration::from_secs(86_400);
        fn set_once<T: Clone + PartialEq>(field: &mut Option<T>, value: &T, name: &str) -> Result<(), BadFilter> {
            let is_same = field.get_or_insert_with(|| value.clone()) == value;
            is_same
                .then_some(())
                .ok_or_else(|| BadFilter(format!("the search names one {name}, and the filter another")))
        }
        let mut filter = self.clone();
        match filter.search.take() {
            Some(Query::Key(key)) => set_once(&mut filter.key, &key, "key")?,
            Some(Query::Client(client)) => set_once(&mut filter.client, &client, "client")?,
            Some(Query::Advisory(name)) => set_once(&mut filter.advisory, &name, "advisory")?,
            Some(Query::Record(number)) => {
                filter.after = filter.after.max(Some(number - 1));
                filter.before = filter.before.into_iter().chain([number.saturating_add(1)]).min();
                filter.events = true;
            }
            other => filter.search = other,
        }
        if let Some(client) = &mut filter.client {
            *client = address_of(client.trim()).unwrap_or_else(|| client.trim().into());
            if client.contains('*') {
                let advice = "write an address, a block like 192.0.2.0/24 or 192.0.2.*, or a user's whole name";
                return Err(BadFilter(format!("{} is no client; {advice}", quoted(client))));
            }
        }
        match filter.since.zip(filter.until) {
            // One date twice means that day.
            Some((since, until)) if since == until && since.0 % 86_400_000 == 0 => filter.until = Some(until + DAY),
            Some((since, until)) if since >= until => {
                return Err(BadFilter(format!("since ({}) must be before until ({})", since.plain(), until.plain())));
            }
            _ => {}
        }
        filter.only_events |= !filter.event.is_empty();
        filter.events |= filter.only_events;
        Ok(filter)
    }

    /// The name of each filter whose text can be read in several ways, and how it was read.
    pub fn readings(&self) -> Vec<(&'static str, String)> {
        let search = self.search.as_ref().map(|it| ("search", it.to_string()));
        let artifact = self.artifact.as_ref().map(|it| ("artifact", it.to_string()));
        let path = self.path.as_ref().map(|it| ("path", it.to_string()));
        [search, artifact, path].into_iter().flatten().collect()
    }

    /// The same filter, for the records whose file was served.
    pub fn only_served(&self) -> Self {
        let is_wanted = |it: &Decision| it.is_served() && (self.decision.is_empty() || self.decision.contains(it));
        let decision = Vec::from_iter(Decision::ALL.iter().copied().filter(is_wanted));
        // An empty list would pass every decision.
        Self { only_events: self.only_events || decision.is_empty(), decision, ..self.clone() }
    }

    pub fn wants_advisory(&self, hit: &Hit) -> bool {
        let is_named =
            |name: &String| [&hit.id].into_iter().chain(&hit.aliases).any(|it| it.eq_ignore_ascii_case(name));
        self.advisory.as_ref().is_none_or(is_named)
    }

    /// The advisories that it names, of which one must affect a file. Fails with a [`BadFilter`] if none has that name.
    pub(super) fn advisories(&self, sql: &mut Sql) -> Result<Option<Vec<Advisory>>> {
        let Some(name) = &self.advisory else { return Ok(None) };
        let found = advisories::named(sql, name.trim())?;
        ensure!(!found.is_empty(), BadFilter::unknown_advisory(name));
        Ok(Some(found))
    }

    pub(super) fn times(&self) -> RangeInclusive<Time> {
        self.since.unwrap_or(Time(i64::MIN))..=self.until.map_or(Time(i64::MAX), |until| Time(until.0 - 1))
    }

    /// Whether a payload passes every condition that its summary can decide. `key` and `no_good_signature` may need
    /// the whole payload, which [`super::query::Search`] reads.
    pub(super) fn wants_payload(&self, payload: &Summary) -> bool {
        let is_found = |query: &Query| {
            let Query::Words(words) = query else { return query.wants_path(payload.path) };
            let coordinates =
                Artifact::from_path(payload.path).map(|it| it.coordinates.to_string()).unwrap_or_default();
            let all = [payload.path, &coordinates, payload.signer, payload.other_keys, payload.user_id, payload.cause]
                .join(" ")
                .to_lowercase();
            words.iter().all(|word| all.contains(word))
        };
        (if payload.decision.is_some() { !self.only_events } else { self.events })
            && (self.decision.is_empty() || payload.decision.is_some_and(|decision| self.decision.contains(&decision)))
            && (self.status.is_empty() || self.status.iter().any(|status| status.name() == payload.status))
            && (self.reason.is_empty() || self.reason.iter().any(|reason| reason.name() == payload.cause))
            && (self.event.is_empty() || self.event.iter().any(|kind| kind.name() == payload.cause))
            && (!self.no_good_signature
                || (payload.decision.is_some_and(Decision::is_served) && !payload.cause.is_empty()))
            && self.path.as_ref().is_none_or(|path| path.wants_path(payload.path))
            && self.artifact.as_ref().is_none_or(|artifact| artifact.wants_path(payload.path))
            && self.search.as_ref().is_none_or(is_found)
    }

    pub(super) fn tests_requesters(&self) -> bool {
        self.client.is_some() || self.team.is_some()
    }

    pub(super) fn wants_requester(&self, requester: &Requester) -> bool {
        let is_in_team = self.team.is_none() || self.team == requester.team;
        is_in_team
            && self.client.as_ref().is_none_or(|wanted| {
                let in_block = |address| wanted.parse::<Network>().is_ok_and(|block| block.contains(address));
                // The ID of a run may be given without the user before it.
                let is_run = |user: &str| wanted.starts_with("run-") && user.rsplit('/').next() == Some(wanted);
                requester.user.as_deref().is_some_and(|user| user == wanted || is_run(user))
                    || requester.name() == *wanted
                    || requester.client.is_some_and(in_block)
            })
    }
}

impl BadFilter {
    pub fn unknown_advisory(name: &str) -> Self {
        let why = "it may be withdrawn, not be about Maven, or be in no feed of advisories.source";
        Self(format!("the gate knows no advisory {}; {why}", quoted(name)))
    }
}
