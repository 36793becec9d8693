//! The active map as each team sees it, until the next line expires.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use anyhow::{Result, anyhow};

use crate::io::runtime::clock::Clock;
use crate::io::store::db::Sql;
use crate::io::store::stored_lines;
use crate::pure::advisories::Advisories;
use crate::pure::base::digest::Sha256;
use crate::pure::base::team::Team;
use crate::pure::base::time::Time;
use crate::pure::keysmap::stored::StoredLine;
use crate::pure::keysmap::{KeysMap, Rule};
use crate::pure::maven::Coordinates;

/// All lines, whenever and for whomever they count.
pub(super) struct Joined {
    pub files: KeysMap,
    digest: Sha256,
    description: String,
    pub stored: Arc<StoredLines>,
    pub advisories: Arc<Advisories>,
}

/// The lines in the database.
#[derive(Default)]
pub struct StoredLines {
    /// The record of the last change.
    pub version: i64,
    /// The oldest first.
    pub lines: Vec<StoredLine>,
    pub map: KeysMap,
}

pub(super) struct Views {
    default: Arc<ActiveMap>,
    by_team: HashMap<Team, Arc<ActiveMap>>,
    /// When the last line expired, if one has.
    last_expiry: Option<Time>,
}

#[derive(Clone)]
pub struct ActiveMap {
    /// The lines that count now, for one team or for a client with none.
    pub map: Arc<KeysMap>,
    /// All lines of the configured maps.
    pub files: KeysMap,
    pub stored: Arc<StoredLines>,
    pub advisories: Arc<Advisories>,
    /// The SHA-256 of the map's file; for several or filtered maps, of the list of their digests.
    pub digest: Sha256,
    /// Differs whenever `map` or `advisories` do, also after an expiry or a change of the stored lines.
    pub state: Sha256,
    /// Each source with its size and digest.
    pub description: String,
    /// When the next line expires, for any team.
    pub next_expiry: Option<Time>,
    /// A `deny` line also takes a release out of its signer's history, so it matters to other files.
    denying_teams: Arc<[Team]>,
}

impl Joined {
    pub fn of_files(files: KeysMap, digest: Sha256, description: String) -> Self {
        Self { files, digest, description, stored: Arc::default(), advisories: Arc::default() }
    }

    pub fn replace_files(&mut self, newer: Self) {
        *self = Self { stored: self.stored.clone(), advisories: self.advisories.clone(), ..newer };
    }
}

impl StoredLines {
    /// Reads them, unless they still have this version.
    pub fn read_if_changed(sql: &mut Sql, known: i64) -> Result<Option<Self>> {
        // A change after this read makes the lines newer than their version, and the next call reads them again.
        let version = stored_lines::version(sql)?;
        if version == known {
            return Ok(None);
        }
        let lines = stored_lines::all(sql)?;
        let mut rules = Vec::new();
        for line in &lines {
            rules.extend(line.rules().map_err(|error| anyhow!("the stored line {} is damaged: {error}", line.id))?);
        }
        Ok(Some(Self { version, lines, map: KeysMap::new(rules) }))
    }
}

impl Views {
    pub fn new(joined: &Joined, own_team: Option<&Team>, now: Time) -> Self {
        let mut all = joined.files.at(now);
        all.extend(&joined.stored.map);
        let expiries = Vec::from_iter(all.conditional_rules().filter_map(|rule| Some(rule.conditions.until?.0)));
        let last_expiry = expiries.iter().copied().filter(|time| *time <= now).max();
        let waives_malware = |rule: &Rule| {
            let mut malware = joined.advisories.all().take_while(|advisory| advisory.is_malware());
            malware.any(|advisory| rule.values.iter().any(|value| value.waives(advisory)))
        };
        let denying = all
            .conditional_rules()
            .filter(|rule| rule.denies() || waives_malware(rule))
            .flat_map(|rule| &rule.conditions.teams);
        let default = ActiveMap {
            map: Arc::new(all.for_team(own_team)),
            files: joined.files.clone(),
            stored: joined.stored.clone(),
            advisories: joined.advisories.clone(),
            digest: joined.digest,
            state: Sha256::of(
                format!(
                    "{:?}",
                    (joined.digest, joined.stored.version, joined.advisories.digest, own_team, last_expiry)
                )
                .as_bytes(),
            ),
            description: joined.description.clone(),
            next_expiry: expiries.iter().copied().filter(|time| now < *time).min(),
            denying_teams: BTreeSet::from_iter(denying.cloned()).into_iter().collect(),
        };
        let view = |team: &Team| Arc::new(ActiveMap { map: Arc::new(all.for_team(Some(team))), ..default.clone() });
        let by_team = all.teams().into_iter().map(|team| (team.clone(), view(team))).collect();
        Self { default: Arc::new(default), by_team, last_expiry }
    }

    pub fn of(&self, team: Option<&Team>) -> &Arc<ActiveMap> {
        team.and_then(|team| self.by_team.get(team)).unwrap_or(&self.default)
    }

    pub fn has(&self, team: &Team) -> bool {
        self.by_team.contains_key(team)
    }

    pub fn teams(&self) -> impl Iterator<Item = &Team> {
        self.by_team.keys()
    }

    /// Whether the clock is still between the same two expiries.
    pub fn is_current(&self, clock: &Clock) -> bool {
        self.last_expiry.is_none_or(|time| time <= clock.now())
            && self.default.next_expiry.is_none_or(|time| clock.now() < time)
    }
}

impl ActiveMap {
    pub fn has_conditions(&self) -> bool {
        self.map.conditional_rules().next().is_some()
    }

    /// The teams whose verdict on a file may differ from that of a client with no team.
    pub fn teams_with_own_verdict(&self, file: &Coordinates) -> BTreeSet<Team> {
        if !self.has_conditions() {
            return BTreeSet::new();
        }
        let all = self.map.for_all_teams();
        let (rules, expired) = all.matching_with_expired(file);
        let named = rules.into_iter().chain(expired).flat_map(|rule| &rule.conditions.teams);
        named.chain(self.denying_teams.iter()).cloned().collect()
    }
}
