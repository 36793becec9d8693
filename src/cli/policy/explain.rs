//! `sealgate policy explain`: shows the evidence on one file, the matching lines, the decision and the remedy.

use std::io;

use anyhow::Result;

use crate::cli::output::say;
use crate::cli::{Exit, check, server_map};
use crate::gate::services::Services;
use crate::gate::{Gate, Role};
use crate::io::settings::Settings;
use crate::pure::base::team::Team;
use crate::pure::base::text::printable;
use crate::pure::keysmap::KeysMap;
use crate::pure::maven::Artifact;
use crate::pure::policy::{Decision, Reason, Verdict};
use crate::pure::sigstore::Attestation;

#[derive(clap::Args)]
pub struct Args {
    /// group:artifact[:type[:classifier]]:version, or a repository path
    #[arg(value_name = "COORDINATES")]
    artifact: Artifact,
    /// Judge as for a client of this team, with the lines that say for:TEAM
    #[arg(long)]
    team: Option<Team>,
}

pub async fn run(Args { artifact, team }: &Args, settings: Settings) -> Result<Exit> {
    let services = Services::open(Settings { team: team.clone(), ..settings }).await?;
    let gate = Gate::new(services.clone(), Role::Check).await?;
    server_map::warn_if_forgotten(&gate).await?;
    let active = gate.maps.active();
    // Stored evidence is preferred to a new download, because it is what the server decided on.
    let verdict = match gate.verifier.check_stored(artifact, false).await? {
        Some(evidence) => gate.verifier.decide(&evidence),
        None => check::verdict(gate.clone(), artifact.clone(), None, false).await,
    };
    anyhow::ensure!(
        verdict.reason() != Some(Reason::NotFound),
        "{} is not found: {}",
        verdict.artifact,
        verdict.cause()
    );
    say!("{}\n\nEvidence", verdict.artifact)?;
    print_evidence(&verdict)?;

    if !services.feeds.is_empty() {
        say!("\nAdvisories")?;
        let hits = active.advisories.hits(&artifact.coordinates);
        hits.iter().try_for_each(|hit| say!("  {}", hit.describe()))?;
        if hits.is_empty() {
            say!("  none")?;
        }
    }

    say!("\nMatching lines")?;
    let rules = active.map.matching(&artifact.coordinates);
    for rule in &rules {
        let allows = verdict.decision == Decision::Allowed && verdict.rule == Some(rule.place.to_string());
        say!("  {}: {}{}", rule.place, printable(&rule.to_string()), if allows { "  <- allows it" } else { "" })?;
    }
    if rules.is_empty() {
        say!("  none")?;
    }
    print_other_lines(&active.map, artifact)?;
    let reason = verdict.reason().map(|reason| format!(" ({reason})")).unwrap_or_default();
    say!("\nDecision\n  {}{reason}: {}", verdict.decision, verdict.cause())?;
    if let Some(remedy) = gate.verifier.remedy(&verdict) {
        say!("\nRemedy\n  {}", remedy.replace("keys map: ", "keys map:\n  "))?;
    }
    Ok(if verdict.decision == Decision::Unavailable {
        Exit::Unknown
    } else {
        Exit::unless(verdict.decision.is_against())
    })
}

/// The lines that match the file and do not count, because they have expired or are for other teams.
fn print_other_lines(map: &KeysMap, artifact: &Artifact) -> io::Result<()> {
    let all = map.for_all_teams();
    let (current, expired) = all.matching_with_expired(&artifact.coordinates);
    let for_others = current.into_iter().filter(|rule| !rule.conditions.is_for(map.team()));
    let others = for_others.map(|rule| (rule, "for another team; see --team"));
    for (rule, why) in others.chain(expired.into_iter().map(|rule| (rule, "expired"))) {
        say!("  {}: {}  <- {why}", rule.place, printable(&rule.to_string()))?;
    }
    Ok(())
}

fn print_evidence(verdict: &Verdict) -> io::Result<()> {
    let check = &verdict.check;
    let key = verdict.check.key.as_ref();
    let warnings: Vec<_> = verdict.warnings.iter().map(|warning| warning.name()).collect();
    let rows = [
        ("path", Some(verdict.path.clone())),
        ("sha256", verdict.sha256.map(String::from)),
        ("status", Some(check.status.to_string())),
        (
            "signature",
            check.signature.as_ref().map(|it| format!("by {} on {}, {}", it.key_id, it.date.plain(), it.describe())),
        ),
        ("key", key.map(|key| format!("{}, {}", key.fingerprint, key.describe()))),
        ("primary key", key.and_then(|key| key.master.clone()).map(String::from)),
        ("user IDs", key.map(|key| key.uids.join("; "))),
        ("expires", check.expires.map(|expires| expires.plain())),
        (
            "revoked",
            check
                .revocation
                .as_ref()
                .map(|it| format!("{}: {} {}", it.date.plain(), it.reason_as_string, it.description)),
        ),
        ("sigstore", verdict.sigstore.as_ref().map(Attestation::describe)),
        ("warnings", Some(warnings.join(", "))),
    ];
    let mut given = rows.into_iter().filter_map(|(name, value)| Some((name, value.filter(|value| !value.is_empty())?)));
    given.try_for_each(|(name, value)| say!("  {name:13}{}", printable(value.trim_end())))
}
