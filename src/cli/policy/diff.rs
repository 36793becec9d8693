//! `sealgate policy diff`: replays the requested files under another keys map, and shows which decisions would change.

use std::collections::BTreeMap;
use std::io::{self, Seek, Write};
use std::sync::Arc;

use anyhow::{Result, bail};
use tempfile::SpooledTempFile;

use super::replay_progress;
use crate::cli::output::{note, say};
use crate::cli::{Exit, require_data};
use crate::gate::maps::{ActiveMap, Maps};
use crate::gate::review::ReplayedFile;
use crate::gate::services::Services;
use crate::gate::{Gate, HistorySource, Role};
use crate::io::audit::by_file::{Selection, takers};
use crate::io::audit::{FileName, Filter};
use crate::io::runtime::clock;
use crate::io::settings::{MapSource, Settings};
use crate::io::store::Store;
use crate::io::store::db::Database;
use crate::pure::base::text::{count, printable};
use crate::pure::base::time::Time;
use crate::pure::keysmap::{KeysMap, Value, beyond};
use crate::pure::policy::{CheckedEvidence, Decision, SignerHistory, Verdict};
use crate::pure::review::RequestedFile;
use crate::pure::review::facts::{Teams, team_in_words};

/// How many files have their clients looked up in one scan of the audit trail.
const FILES_AT_ONCE: usize = 1000;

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

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Heading {
    NewlyBlocked,
    NewlyAllowed,
    BlockedAndServedBefore,
}

/// The files under one heading. They wait in a temporary file, since the heading has their count.
struct Changes {
    heading: &'static str,
    count: usize,
    /// The files whose clients have yet to be looked up, each with its text and whether a `deny` line blocks it.
    waiting: Vec<(FileName, String, bool)>,
    text: SpooledTempFile,
}

pub async fn run(args: &Args, settings: Settings, has_map_flag: bool) -> Result<Exit> {
    // Two maps can be compared with no data, as in the check of a pull request.
    let scratch = tempfile::tempdir()?;
    let services = if has_map_flag && !Store::exists(&settings) {
        note("There is no data directory, so only the maps' trust is compared.");
        Services::open(Settings { data_dir: scratch.path().into(), ..settings }).await?
    } else {
        require_data(&settings)?;
        Services::open(settings).await?
    };
    let gate = Gate::with_maps(services.clone(), Maps::load(&args.maps, &services).await?, Role::Check);
    let new_map = gate.maps.active();
    let old_map = if has_map_flag {
        Some(Maps::load(&services.settings.keys_map, &services).await?)
    } else {
        Maps::last_saved(&services).await?
    };
    // The last recorded verdict is one team's, so it stands for the old map only where no line is for a team.
    let has_teams = old_map.iter().chain([&*gate.maps]).any(|maps| !maps.teams().is_empty());
    let judging = old_map.as_ref().filter(|_| has_map_flag || has_teams);
    let db = &services.store.db;

    let mut all = ["Newly blocked", "Newly allowed", "Already blocked, but served before"].map(Changes::new);
    let mut replayed = 0;
    let compare = async |file: ReplayedFile| {
        let Some(RequestedFile { evidence, teams, .. }) = &file.file else { return Ok(()) };
        replayed += 1;
        let mut changed = BTreeMap::<Heading, (Verdict, Teams)>::new();
        for team in teams {
            let before = match judging {
                Some(maps) => verdict_under(&gate, evidence, &maps.for_team(team.as_ref())).await?,
                None => file.recorded.clone(),
            };
            let after = verdict_under(&gate, evidence, &gate.maps.for_team(team.as_ref())).await?;
            if let Some(heading) = heading_for(&before, &after, file.was_served()) {
                changed.entry(heading).or_insert((after, Teams::new())).1.insert(team.clone());
            }
        }
        for (heading, (after, affected)) in changed {
            all[heading as usize].add(&after, Some(&affected).filter(|_| has_teams), db).await?;
        }
        Ok(())
    };
    gate.reviews.replay(Filter { since: args.since, ..Filter::default() }, replay_progress(), compare).await?;
    for changes in &mut all {
        changes.print(db).await?;
    }
    let [blocked, allowed, _] = all.map(|changes| changes.count);
    let gained = match old_map {
        Some(old) => {
            let old = old.active().map.for_all_teams();
            let new = new_map.map.for_all_teams();
            let gained = print_trust("Gains trust", &new, &old)?;
            print_trust("Loses trust", &old, &new).map(|_| gained)?
        }
        None => {
            note("No server has run on this data, so the keys are not compared. --keys-map names the old map.");
            0
        }
    };
    note(&format!("{} replayed: {blocked} newly blocked, {allowed} newly allowed.", count(replayed, "file")));
    Ok(Exit::unless(blocked > 0 || (args.strict && allowed + gained > 0)))
}

fn heading_for(before: &Verdict, after: &Verdict, was_served: bool) -> Option<Heading> {
    match (before.is_allowed(), after.is_allowed()) {
        (true, false) => Some(Heading::NewlyBlocked),
        (false, true) => Some(Heading::NewlyAllowed),
        // The file was not allowed before either, but a trial, an audit or an earlier map may have served it.
        _ if !after.is_forbidden() => None,
        _ if !was_served && before.decision != Decision::WouldDeny => None,
        _ if before.reason() == after.reason() => Some(Heading::BlockedAndServedBefore),
        _ => Some(Heading::NewlyBlocked),
    }
}

impl Changes {
    fn new(heading: &'static str) -> Self {
        Self { heading, count: 0, waiting: Vec::new(), text: SpooledTempFile::new(1 << 20) }
    }

    async fn add(&mut self, verdict: &Verdict, teams: Option<&Teams>, db: &Database) -> Result<()> {
        let why = match verdict.reason() {
            Some(reason) => reason.to_string(),
            None => format!("by {}", verdict.rule.as_deref().unwrap_or("policy.unlisted")),
        };
        let mut text = format!("  {} ({why})\n    {}", verdict.artifact, verdict.cause());
        if let Some(teams) = teams {
            text += &format!("\n    for: {}", Vec::from_iter(teams.iter().map(team_in_words)).join(", "));
        }
        let is_denied = verdict.is_forbidden();
        self.waiting.push(((verdict.path.clone(), verdict.sha256), text, is_denied));
        self.count += 1;
        if self.waiting.len() == FILES_AT_ONCE { self.add_clients(db).await } else { Ok(()) }
    }

    async fn add_clients(&mut self, db: &Database) -> Result<()> {
        let sets = Vec::from_iter(self.waiting.iter().map(|(name, ..)| vec![name.clone()]));
        let all = db.read_async(move |sql| Selection::new(sql, &Filter::default())?.clients_of(sql, &sets)).await?;
        let joined = |names: Vec<&str>| printable(&names.join(", ")).into_owned();
        for ((_, text, is_denied), clients) in self.waiting.drain(..).zip(all) {
            writeln!(self.text, "{text}\n    clients: {}", joined(clients.keys().map(String::as_str).collect()))?;
            let takers = Vec::from_iter(takers(&clients).map(String::as_str));
            if is_denied && !takers.is_empty() {
                writeln!(self.text, "    already taken by: {}", joined(takers))?;
            }
        }
        Ok(())
    }

    async fn print(&mut self, db: &Database) -> Result<()> {
        if self.count > 0 {
            self.add_clients(db).await?;
            say!("{}: {}", self.heading, count(self.count, "file"))?;
            self.text.rewind()?;
            io::copy(&mut self.text, &mut io::stdout())?;
        }
        Ok(())
    }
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

/// Prints, and counts, the signers and exceptions that `map` has for some left side and `other` has not. A `deny`,
/// `only` or `block:` that `other` alone has counts too.
fn print_trust(heading: &str, map: &KeysMap, other: &KeysMap) -> Result<usize> {
    let mut changed = Vec::new();
    for rule in beyond(map, other) {
        let values = rule
            .values
            .iter()
            .filter(|value| (value.accepts() || matches!(value, Value::Waive(_))) && value.digest().is_none());
        changed.extend(values.map(|value| format!("{value} for {}{}", rule.pattern, rule.conditions)));
    }
    for rule in beyond(other, map) {
        let restrictions = rule.values.iter().filter(|value| Value::restricts(value));
        changed.extend(
            restrictions.map(|value| {
                format!("whatever broader lines accept, for {}{} ({value})", rule.pattern, rule.conditions)
            }),
        );
    }
    if !changed.is_empty() {
        say!("{heading}: {}", count(changed.len(), "value"))?;
    }
    for line in &changed {
        say!("  {}", printable(line))?;
    }
    Ok(changed.len())
}
