//! Holds the active keys map, which is the configured maps and the stored lines joined together, and reloads it.
//!
//! `source` reads one map. A source that fails to reload keeps its last good lines. A reload bumps the map's generation
//! counter, which invalidates every cached verdict. So do the expiry of a line and a change of the advisories, which
//! are published with it. `views` has the map as each team sees it.

pub mod history;
mod reference;
mod remote;
mod source;
mod views;

use std::sync::Arc;

use anyhow::{Result, bail};
use arc_swap::ArcSwap;
use futures_util::future::join_all;
pub use reference::ReferenceMap;
pub use source::{Read, Source};
use tokio::sync::Mutex;
pub use views::{ActiveMap, StoredLines};
use views::{Joined, Views};

use crate::gate::services::Services;
use crate::io::advisories::Feeds;
use crate::io::audit::{Event, EventKind};
use crate::io::runtime::clock::Clock;
use crate::io::runtime::generations::Generations;
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::watch;
use crate::io::settings::MapSource;
use crate::io::store::db::Database;
use crate::pure::base::digest::Sha256;
use crate::pure::base::team::Team;
use crate::pure::base::text::{count, printable};
use crate::pure::keysmap::{KeysMap, Rule};

pub const DEFAULT: &str = "builtin:signed-only";
const ESTABLISHED: &str = "builtin:established";
pub const RECOMMENDED: &str = "builtin:recommended";

pub struct Maps {
    slots: Vec<Slot>,
    clock: Clock,
    db: Database,
    /// Held across a read of the stored lines, so that an older read cannot overwrite a newer one.
    reading_stored: Mutex<()>,
    feeds: Arc<Feeds>,
    /// The version of the advisories in force. It is held across a read of them.
    advisories_version: Mutex<Option<i64>>,
    generations: Arc<Generations>,
    /// The team that a command judges for.
    own_team: Option<Team>,
    /// Held while the views are replaced.
    joined: parking_lot::Mutex<Joined>,
    views: ArcSwap<Views>,
}

struct Slot {
    source: Source,
    /// Held across a reload, so that an older read cannot overwrite a newer one.
    reloading: Mutex<()>,
    state: parking_lot::Mutex<State>,
}

struct State {
    map: KeysMap,
    digest: Sha256,
    problem: Option<String>,
    /// The problem can end with no change to the source.
    may_pass: bool,
}

impl Maps {
    /// Loads these sources. If there is none, the built-in map applies.
    pub async fn load(sources: &[MapSource], services: &Services) -> Result<Self> {
        let sources = Source::all(sources, &services.settings.limits, &services.settings.data_dir)?;
        let slots = join_all(sources.into_iter().map(|source| Slot::load(source, services))).await;
        let slots = slots.into_iter().collect::<Result<Vec<_>>>()?;
        Self::new(combine(&slots), slots, services).await
    }

    async fn new(joined: Joined, slots: Vec<Slot>, services: &Services) -> Result<Self> {
        let own_team = services.settings.team.clone();
        let views = Views::new(&joined, own_team.as_ref(), services.clock.now());
        let maps = Self {
            slots,
            clock: services.clock.clone(),
            db: services.store.db.clone(),
            reading_stored: Mutex::default(),
            feeds: services.feeds.clone(),
            advisories_version: Mutex::default(),
            generations: services.generations.clone(),
            own_team,
            joined: parking_lot::Mutex::new(joined),
            views: ArcSwap::from_pointee(views),
        };
        maps.refresh().await?;
        services.feeds.prepare().await?;
        maps.refresh_advisories().await?;
        Ok(maps)
    }

    /// Puts in force what any process has changed in the stored advisories.
    pub async fn refresh_advisories(&self) -> Result<()> {
        let mut known = self.advisories_version.lock().await;
        if let Some((version, advisories)) = self.feeds.read_if_changed(*known).await? {
            METRICS.advisories.set(advisories.all().len().try_into()?);
            let mut joined = self.joined.lock();
            joined.advisories = Arc::new(advisories);
            self.publish(&joined);
            *known = Some(version);
        }
        Ok(())
    }

    /// Puts in force what has changed in the stored lines, and what has expired.
    pub async fn refresh(&self) -> Result<()> {
        let _reading = self.reading_stored.lock().await;
        let known = self.active().stored.version;
        if let Some(stored) = self.db.read_async(move |sql| StoredLines::read_if_changed(sql, known)).await? {
            let mut joined = self.joined.lock();
            joined.stored = Arc::new(stored);
            self.publish(&joined);
        }
        Ok(())
    }

    /// Loads the maps that the settings name. If they are a server's and cannot be read here, its saved lines are used.
    pub async fn of_settings(services: &Services) -> Result<Self> {
        let error = match Self::load(&services.settings.keys_map, services).await {
            Err(error) if services.settings.has_servers_map => error,
            loaded => return loaded,
        };
        let Some(maps) = Self::last_saved(services).await? else { return Err(error) };
        tracing::warn!("using the lines that the server last had in force: {}", printable(&format!("{error:#}")));
        Ok(maps)
    }

    /// The map that the last server on this data had, if one has run.
    pub async fn last_saved(services: &Services) -> Result<Option<Self>> {
        let Some(map) = history::last_saved(services).await? else { return Ok(None) };
        let digest = Sha256::of(map.rules().map(Rule::written).collect::<String>().as_bytes());
        Self::new(Joined::of_files(map, digest, "the server's last lines".into()), Vec::new(), services).await.map(Some)
    }

    /// The lines that count now for a client with no team, or for the team that this command judges for.
    pub fn active(&self) -> Arc<ActiveMap> {
        self.for_team(None)
    }

    pub fn for_team(&self, team: Option<&Team>) -> Arc<ActiveMap> {
        self.current_views().of(team).clone()
    }

    /// The teams that have lines of their own.
    pub fn teams(&self) -> Vec<Team> {
        self.current_views().teams().cloned().collect()
    }

    /// The team itself if it has lines of its own. Otherwise it gets the answers of a client with no team.
    pub fn with_own_lines<'t>(&self, team: Option<&'t Team>) -> Option<&'t Team> {
        team.filter(|team| self.current_views().has(team))
    }

    fn current_views(&self) -> arc_swap::Guard<Arc<Views>> {
        if !self.views.load().is_current(&self.clock) {
            let joined = self.joined.lock();
            if !self.views.load().is_current(&self.clock) {
                self.publish(&joined);
            }
        }
        self.views.load()
    }

    fn publish(&self, joined: &Joined) {
        self.views.store(Arc::new(Views::new(joined, self.own_team.as_ref(), self.clock.now())));
        self.generations.map_changed();
    }

    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        self.slots.iter().map(|slot| &slot.source)
    }

    /// The names of the sources that have lines.
    pub fn names(&self) -> Vec<&str> {
        self.slots
            .iter()
            .filter(|slot| !slot.state.lock().map.is_empty())
            .map(|slot| slot.source.name.as_str())
            .collect()
    }

    /// The error of each source that failed to reload, and so still has its last good lines.
    pub fn problems(&self) -> Vec<String> {
        self.slots.iter().filter_map(|slot| slot.state.lock().problem.clone()).collect()
    }

    pub fn is_broken(&self, index: usize) -> bool {
        self.slots.get(index).is_some_and(|slot| slot.state.lock().problem.is_some())
    }

    /// Whether the source could not be read, for a cause that can end with no change to it.
    pub fn is_worth_a_retry(&self, index: usize) -> bool {
        self.slots.get(index).is_some_and(|slot| slot.state.lock().may_pass)
    }

    /// Reads one source again. Returns the event to record, if anything changed.
    pub async fn reload(&self, index: usize, services: &Services) -> Option<Event> {
        let slot = self.slots.get(index)?;
        let _reloading = slot.reloading.lock().await;
        let sound = Some(slot.state.lock()).filter(|state| state.problem.is_none()).map(|state| state.digest);
        if let Some(digest) = sound
            && slot.source.has_digest(digest).await
        {
            return None;
        }
        let read = slot.source.read(Some(services)).await.and_then(|read| State::of(&slot.source, read));
        let event = match read {
            Ok(State { problem: Some(problem), .. }) => slot.reject(problem, false),
            Err(error) => slot.reject(format!("{error:#}"), watch::may_pass(&error)),
            Ok(fresh) if sound == Some(fresh.digest) => None,
            Ok(fresh) => {
                *slot.state.lock() = fresh;
                Some(self.apply())
            }
        };
        self.publish_health();
        event
    }

    fn apply(&self) -> Event {
        let (before, now) = {
            let mut joined = self.joined.lock();
            let before = joined.files.clone();
            joined.replace_files(combine(&self.slots));
            self.publish(&joined);
            (before, self.views.load().of(None).clone())
        };
        let event = Event::new(EventKind::MapReload, &now.description);
        let event = history::with_changes(event, &before, &now.files);
        tracing::info!("keys map reloaded: {}", event.detail);
        METRICS.map_reloads.get_or_create(&[("result", "ok".into())]).inc();
        event
    }

    pub fn publish_health(&self) {
        METRICS.map_broken.set(i64::from(!self.problems().is_empty()));
    }
}

impl Slot {
    async fn load(source: Source, services: &Services) -> Result<Self> {
        let state = parking_lot::Mutex::new(State::of(&source, source.read(Some(services)).await?)?);
        Ok(Self { source, reloading: Mutex::new(()), state })
    }

    fn reject(&self, problem: String, may_pass: bool) -> Option<Event> {
        let mut state = self.state.lock();
        let is_news = state.problem.replace(problem.clone()).as_ref() != Some(&problem);
        state.may_pass = may_pass;
        if is_news || !may_pass {
            METRICS.map_reloads.get_or_create(&[("result", "error".into())]).inc();
        }
        is_news.then(|| {
            tracing::error!("the last good keys map stays in force: {problem}");
            Event::new(EventKind::MapRejected, problem)
        })
    }
}

impl State {
    fn of(source: &Source, read: Read) -> Result<Self> {
        const SHOWN: usize = 10;
        let Read { parsed, digest, fallback_cause } = read;
        if !parsed.errors.is_empty() {
            let mut lines: Vec<String> = parsed.errors.iter().take(SHOWN).map(ToString::to_string).collect();
            lines.extend((parsed.errors.len() > SHOWN).then(|| "`sealgate policy lint` lists the other errors".into()));
            bail!("{}", lines.join("\n"));
        }
        if parsed.rules.is_empty() && !source.is_optional {
            bail!("{}", source.emptiness());
        }
        parsed.warnings.iter().take(SHOWN).for_each(|warning| tracing::warn!("{warning}"));
        Ok(Self { map: KeysMap::new(parsed.rules), digest, problem: fallback_cause, may_pass: false })
    }
}

fn combine(slots: &[Slot]) -> Joined {
    let mut map = KeysMap::default();
    let mut digests = Vec::new();
    let mut descriptions = Vec::new();
    let slots: Vec<_> = slots.iter().filter(|slot| !slot.state.lock().map.is_empty()).collect();
    for Slot { source, state, .. } in &slots {
        let state = state.lock();
        map.extend(&state.map);
        digests.push(state.digest);
        descriptions.push(format!("{} ({}, sha256 {})", source.name, count(state.map.len(), "line"), state.digest));
    }
    let digest = match (&slots[..], &digests[..]) {
        ([slot], [digest]) if slot.source.filters_text.is_empty() => *digest,
        _ => {
            let lines =
                slots.iter().zip(&digests).map(|(slot, digest)| format!("{digest}{}\n", slot.source.filters_text));
            Sha256::of(lines.collect::<String>().as_bytes())
        }
    };
    Joined::of_files(map, digest, descriptions.join(", "))
}
