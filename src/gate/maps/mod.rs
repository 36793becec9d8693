//! Holds the active keys map, which is the configured maps joined together, and reloads it.
//!
//! `source` reads one map. A source that fails to reload keeps its last good lines. A reload bumps the map's generation
//! counter, which invalidates every cached verdict.

pub mod history;
mod reference;
mod remote;
mod source;

use std::sync::Arc;

use anyhow::{Result, bail};
use arc_swap::ArcSwap;
use futures_util::future::join_all;
pub use reference::ReferenceMap;
pub use source::{Read, Source};
use tokio::sync::Mutex;

use crate::gate::services::Services;
use crate::io::audit::{Event, EventKind};
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::watch;
use crate::io::settings::MapSource;
use crate::pure::base::digest::Sha256;
use crate::pure::base::text::{count, printable};
use crate::pure::keysmap::{KeysMap, Rule};

pub const DEFAULT: &str = "builtin:signed-only";
const ESTABLISHED: &str = "builtin:established";
pub const RECOMMENDED: &str = "builtin:recommended";

pub struct Maps {
    slots: Vec<Slot>,
    active: ArcSwap<ActiveMap>,
}

pub struct ActiveMap {
    pub map: Arc<KeysMap>,
    /// The SHA-256 of the map's file; for several or filtered maps, of the list of their digests.
    pub digest: Sha256,
    /// Each source with its size and digest.
    pub description: String,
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
        Ok(Self { active: ArcSwap::from_pointee(combine(&slots)), slots })
    }

    /// Loads the maps that the settings name. If they are a server's and cannot be read here, its saved lines are used.
    pub async fn of_settings(services: &Services) -> Result<Self> {
        let error = match Self::load(&services.settings.keys_map, services).await {
            Err(error) if services.settings.has_servers_map => error,
            loaded => return loaded,
        };
        let Some(map) = history::last_saved(services).await? else { return Err(error) };
        tracing::warn!("using the lines that the server last had in force: {}", printable(&format!("{error:#}")));
        let digest = Sha256::of(map.rules().map(Rule::written).collect::<String>().as_bytes());
        let active = ActiveMap { map: map.into(), digest, description: "the server's last lines".into() };
        Ok(Self { slots: Vec::new(), active: ArcSwap::from_pointee(active) })
    }

    pub fn active(&self) -> Arc<ActiveMap> {
        self.active.load_full()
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
                Some(self.apply(services))
            }
        };
        self.publish_health();
        event
    }

    fn apply(&self, services: &Services) -> Event {
        let before = self.active.rcu(|_| combine(&self.slots));
        services.generations.map_changed();
        let now = self.active();
        let event = Event::new(EventKind::MapReload, &now.description);
        let event = history::with_changes(event, &before.map, &now.map);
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

fn combine(slots: &[Slot]) -> ActiveMap {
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
    ActiveMap { map: map.into(), digest, description: descriptions.join(", ") }
}
