//! `sealgate policy diff`: replays the audit trail under another keys map, and shows which decisions would change.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::replay;
use crate::cli::output::{note, say};
use crate::cli::{Exit, require_data};
use crate::gate::maps::{ActiveMap, Maps, history};
use crate::gate::services::Services;
use crate::gate::{Gate, HistorySource, Role};
use crate::io::runtime::clock;
use crate::io::settings::{MapSource, Settings};
use crate::pure::base::text::{count, printable};
use crate::pure::base::time::Time;
use crate::pure::keysmap::{KeysMap, lacking};
use crate::pure::policy::{CheckedEvidence, Decision, Reason, SignerHistory, Verdict};

#[derive(clap::Args)]
pub struct Args {
    /// The maps to try. Their decisions are compared with the last recorded ones, or with those of --keys-map if it is
    /// given
    #[arg(required = true, value_name = "NEW_MAP", value_hint = clap::ValueHint::FilePath)]
    maps: Vec<MapSource>,
    /// Read the audit trail from this time on
    #[arg(long, value_name = "TIME", value_parser = clock::parse)]
    since: Option<Time>,
    /// Also exit 1 if a file would be newly allowed, or a key would gain trust
    #[arg(long)]
    strict: bool,
}

pub async fn run(args: &Args, settings: Settings, has_map_flag: bool) -> Result<Exit> {
    require_data(&settings)?;
    let services = Services::open(settings).await?;
    let gate = Gate::with_maps(services.clone(), Maps::load(&args.maps, &services).await?, Role::Check);
    let old_map =
        if has_map_flag { Some(Maps::load(&services.settings.keys_map, &services).await?.active()) } else { None };
    let (files, new_map) = (replay(&gate, args.since).await?.files, gate.maps.active());

    let (mut blocked, mut allowed, mut taken) = (Vec::new(), Vec::new(), Vec::new());
    for (file, evidence) in &files {
        let before = match &old_map {
            Some(old_map) => verdict_under(&gate, evidence, old_map).await?,
            None => file.verdict.clone(),
        };
        let after = verdict_under(&gate, evidence, &new_map).await?;
        match (before.decision == Decision::Allowed, after.decision == Decision::Allowed) {
            (true, false) => blocked.push((after, file)),
            (false, true) => allowed.push((after, file)),
            // The file was not allowed before either, but a trial, an audit or an earlier map may have served it.
            _ if after.reason() != Some(Reason::DeniedByMap) => {}
            _ if file.served.is_none() && before.decision != Decision::WouldDeny => {}
            _ if before.reason() == after.reason() => taken.push((after, file)),
            _ => blocked.push((after, file)),
        }
    }
    for (heading, changes) in
        [("Newly blocked", &blocked), ("Newly allowed", &allowed), ("Already blocked, but served before", &taken)]
    {
        if !changes.is_empty() {
            say!("{heading}: {}", count(changes.len(), "file"))?;
        }
        for (verdict, file) in changes {
            let why = verdict.reason().map_or_else(
                || format!("by {}", verdict.rule.as_deref().unwrap_or("policy.unlisted")),
                |reason| reason.to_string(),
            );
            let clients = file.clients.keys().map(|name| printable(name)).collect::<Vec<_>>().join(", ");
            say!("  {} ({why})\n    {}\n    clients: {clients}", verdict.artifact, verdict.cause())?;
            if verdict.reason() == Some(Reason::DeniedByMap) && !file.takers().is_empty() {
                say!("    already taken by: {}", printable(&file.takers().join(", ")))?;
            }
        }
    }
    let old_lines = match &old_map {
        Some(old_map) => Some((*old_map.map).clone()),
        None => history::last_saved(&services).await?,
    };
    let gained = match &old_lines {
        Some(old) => {
            let gained = print_trust("Gains trust", &new_map.map, old)?;
            print_trust("Loses trust", old, &new_map.map).map(|_| gained)?
        }
        None => {
            note("No server has run on this data, so the keys are not compared. --keys-map names the old map.");
            0
        }
    };
    note(&format!(
        "{} replayed: {} newly blocked, {} newly allowed.",
        count(files.len(), "file"),
        blocked.len(),
        allowed.len()
    ));
    Ok(Exit::unless(!blocked.is_empty() || (args.strict && allowed.len() + gained > 0)))
}

/// A replay reads only the store, so an `established` line may still need a signer's history from upstream.
async fn verdict_under(gate: &Gate, evidence: &CheckedEvidence, map: &Arc<ActiveMap>) -> Result<Verdict> {
    let verdict = gate.verifier.decide_under(evidence, map);
    if !verdict.may_need_history() {
        return Ok(verdict);
    }
    let mut evidence = evidence.clone();
    gate.verifier.add_histories(&mut evidence, map, HistorySource::StoreThenUpstream).await?;
    if let Some((_, SignerHistory::Unknown(outage))) = evidence.histories.first() {
        bail!("{} cannot be judged: {outage}", evidence.artifact.coordinates);
    }
    Ok(gate.verifier.decide_under(&evidence, map))
}

/// Prints, and counts, the signers and exceptions that `map` has for some left side and `other` has not.
fn print_trust(heading: &str, map: &KeysMap, other: &KeysMap) -> Result<usize> {
    let rules = lacking(map, other);
    let values = rules.iter().flat_map(|rule| rule.values.iter().map(move |value| (rule, value)));
    let changed = Vec::from_iter(values.filter(|(_, value)| value.accepts() && value.digest().is_none()));
    if !changed.is_empty() {
        say!("{heading}: {}", count(changed.len(), "value"))?;
    }
    for (rule, value) in &changed {
        say!("  {}", printable(&format!("{value} for {}", rule.pattern)))?;
    }
    Ok(changed.len())
}
