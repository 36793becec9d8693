//! `sealgate policy explain`

use std::io;

use anyhow::Result;

use crate::doors::cli::output::say;
use crate::doors::cli::{Exit, check, server_map};
use crate::gate::services::Services;
use crate::gate::{Gate, Role};
use crate::io::keystore::Reach;
use crate::io::settings::Settings;
use crate::pure::base::text::printable;
use crate::pure::maven::Artifact;
use crate::pure::policy::{Decision, Verdict};

#[derive(clap::Args)]
pub struct Args {
    /// group:artifact[:type[:classifier]]:version, or a repository path
    #[arg(value_name = "COORDINATES")]
    artifact: Artifact,
}

pub async fn run(Args { artifact }: &Args, settings: Settings) -> Result<Exit> {
    let services = Services::open(settings).await?;
    let gate = Gate::new(services.clone(), &services.settings.keys_map, Role::Check).await?;
    server_map::warn_if_forgotten(&gate).await?;
    let in_force = gate.maps.in_force();
    // What is stored comes first: it is what the server decided on.
    let item = match gate.stored_case(artifact, Reach::Servers).await? {
        Some(case) => gate.decide(&case, &in_force).item,
        None => check::verdict(gate.clone(), artifact.clone(), None, false).await,
    };
    say!("{}\n\nEvidence", item.artifact)?;
    print_evidence(&item)?;

    say!("\nMatching lines")?;
    let rules = in_force.map.matching(&artifact.coordinates);
    for rule in &rules {
        let allows = item.decision == Decision::Allowed && item.rule == Some(rule.place.to_string());
        say!("  {}: {}{}", rule.place, printable(&rule.to_string()), if allows { "  <- allows it" } else { "" })?;
    }
    if rules.is_empty() {
        say!("  none")?;
    }
    let reason = item.reason.map(|reason| format!(" ({reason})")).unwrap_or_default();
    say!("\nDecision\n  {}{reason}: {}", item.decision, item.cause())?;
    if let Some(remedy) = item.remedy() {
        say!("\nRemedy\n  {}", remedy.replace("keys map: ", "keys map:\n  "))?;
    }
    Ok(if item.decision == Decision::Unavailable { Exit::Unknown } else { Exit::unless(item.decision.is_against()) })
}

fn print_evidence(item: &Verdict) -> io::Result<()> {
    let (finding, key) = (&item.finding, item.finding.key.as_ref());
    let warnings: Vec<_> = item.warnings.iter().map(|warning| warning.name()).collect();
    let rows = [
        ("path", Some(item.path.clone())),
        ("sha256", item.sha256.map(String::from)),
        ("status", Some(finding.status.to_string())),
        (
            "signature",
            finding.signature.as_ref().map(|it| format!("by {} on {}, {}", it.key_id, it.date.plain(), it.describe())),
        ),
        ("key", key.map(|key| format!("{}, {}", key.fingerprint, key.describe()))),
        ("primary key", key.and_then(|key| key.master.clone()).map(String::from)),
        ("user IDs", key.map(|key| key.uids.join("; "))),
        ("expires", finding.expires.map(|expires| expires.plain())),
        (
            "revoked",
            finding
                .revocation
                .as_ref()
                .map(|it| format!("{}: {} {}", it.date.plain(), it.reason_as_string, it.description)),
        ),
        ("warnings", Some(warnings.join(", "))),
    ];
    let mut given = rows.into_iter().filter_map(|(name, value)| Some((name, value.filter(|value| !value.is_empty())?)));
    given.try_for_each(|(name, value)| say!("  {name:13}{}", printable(value.trim_end())))
}
