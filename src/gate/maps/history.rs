//! Saves the lines of the server's active keys map, so that each reload can record which lines were added and removed.

use anyhow::Result;

use super::ActiveMap;
use crate::gate::services::Services;
use crate::io::audit::Event;
use crate::io::runtime::work;
use crate::io::store::db::{Durability, Sql};
use crate::io::store::saved;
use crate::pure::base::text::count;
use crate::pure::keysmap::{self, KeysMap, Rule, lacking};

const SAVED_AS: &str = "lines-in-force";
const DIGEST_SAVED_AS: &str = "digest-in-force";
/// A large map is written out and saved part by part, so that no whole copy of it is in memory.
const LINES_IN_A_PART: usize = 256;
/// The most added lines, and the most removed lines, that one event lists. Its detail has the full counts.
const MAX_RECORDED: usize = 10_000;

/// Whether this is the map whose lines are saved.
pub async fn is_last(services: &Services, active: &ActiveMap) -> Result<bool> {
    let digest = services.store.db.read_async(|sql| saved::get(sql, DIGEST_SAVED_AS)).await?;
    Ok(digest.is_some_and(|digest| digest == active.digest.0))
}

/// The saved lines of the last server's map, or `None` if no server has run on this data.
pub async fn last_saved(services: &Services) -> Result<Option<KeysMap>> {
    let db = services.store.db.clone();
    let read = |sql: &mut Sql| (0..).map_while(|part| saved::get(sql, &name_of(part)).transpose()).collect();
    let parts: Vec<Vec<u8>> = work::blocking(move || db.snapshot(read)).await?;
    let Some(text) = (!parts.is_empty()).then(|| parts.concat()) else { return Ok(None) };
    let limit = services.settings.limits.regex.in_memory();
    let parse = move || keysmap::parse("the server's map", &String::from_utf8_lossy(&text), limit).rules;
    work::cpu_bound(move || Ok(Some(KeysMap::new(parse())))).await
}

pub async fn remember(services: &Services, active: &ActiveMap) -> Result<()> {
    let map = active.files.clone();
    let digest = active.digest;
    let save = move |sql: &mut Sql| {
        saved::forget_all(sql, SAVED_AS)?;
        let mut lines = map.rules().map(|rule| rule.written() + "\n");
        for part in 0..=map.len() / LINES_IN_A_PART {
            saved::set(sql, &name_of(part), lines.by_ref().take(LINES_IN_A_PART).collect::<String>().as_bytes())?;
        }
        saved::set(sql, DIGEST_SAVED_AS, &digest.0)
    };
    services.store.db.write_async(Durability::Eventual, save).await
}

/// Adds the lines that differ between the two maps to an event.
pub fn with_changes(event: Event, before: &KeysMap, now: &KeysMap) -> Event {
    let added = lacking(now, before);
    let removed = lacking(before, now);
    let written = |rules: &[Rule]| rules.iter().take(MAX_RECORDED).map(Rule::written).collect();
    let detail = match added.len() + removed.len() {
        0 => event.detail,
        _ => format!("{}; {} added, {} removed", event.detail, count(added.len(), "line"), removed.len()),
    };
    Event { detail, added: written(&added), removed: written(&removed), ..event }
}

fn name_of(part: usize) -> String {
    if part == 0 { SAVED_AS.into() } else { format!("{SAVED_AS} {part}") }
}
