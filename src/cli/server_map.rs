//! Notices when a command would answer under the built-in map although its data was made under another.

use std::ops::ControlFlow;

use anyhow::{Result, ensure};

use super::output::warn;
use crate::gate::Gate;
use crate::gate::maps;
use crate::io::audit::query::{self, Order};
use crate::io::audit::{EventKind, Filter, RecordPayload};
use crate::pure::base::text::printable;

pub async fn warn_if_forgotten(gate: &Gate) -> Result<()> {
    mismatch(gate).await?.into_iter().for_each(|warning| tracing::warn!("{warning}"));
    warn_of_a_team_without_lines(gate);
    Ok(())
}

/// A mistyped `--team` would leave that team's `deny` and `only` lines out.
pub fn warn_of_a_team_without_lines(gate: &Gate) {
    if let Some(team) = gate.services.settings.team.as_ref().filter(|team| !gate.maps.teams().contains(team)) {
        warn(&format!("no line of the keys map is for the team {team}"));
    }
}

/// The warning, if it applies. It is for data that has no saved settings: another replica's, or an older sealgate's.
pub async fn mismatch(gate: &Gate) -> Result<Option<String>> {
    if has_a_map_set(gate) {
        return Ok(None);
    }
    let own = Some(gate.maps.active().digest);
    let look = gate.services.store.db.read_async(move |sql| {
        let events = Filter { events: true, only_events: true, ..Filter::default() };
        let mut warning = None;
        query::records(sql, &events, Order::NewestFirst, |record| match &**record.payload {
            RecordPayload::Event(event) if matches!(event.event, EventKind::Start | EventKind::MapReload) => {
                warning = (record.requester.map != own).then(|| {
                    format!(
                        "this answer is under {}, which is not the server's map; pass its --keys-map or --config. \
                         Its last {} says: {}",
                        maps::DEFAULT,
                        event.event,
                        printable(&event.detail)
                    )
                });
                Ok(ControlFlow::Break(()))
            }
            _ => Ok(ControlFlow::Continue(())),
        })?;
        Ok(warning)
    });
    look.await
}

/// Fails if no map is set, and the last download was judged by another than the default. `run` saves no settings.
pub async fn require_map_of_the_data(gate: &Gate) -> Result<()> {
    if has_a_map_set(gate) {
        return Ok(());
    }
    let own = Some(gate.maps.active().digest);
    let is_same = gate.services.store.db.read_async(move |sql| {
        let (last, _) = query::page(sql, &Filter::default(), 1)?;
        Ok(last.iter().all(|record| record.requester.map == own))
    });
    ensure!(
        is_same.await?,
        "the last download in this data was judged by another keys map than {}; pass its --keys-map or --config",
        maps::DEFAULT
    );
    Ok(())
}

fn has_a_map_set(gate: &Gate) -> bool {
    gate.services.settings.has_servers_map || !gate.services.settings.keys_map.is_empty()
}
