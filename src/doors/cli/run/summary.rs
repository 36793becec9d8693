//! What `sealgate run` says and suggests when its build has ended.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use crate::doors::cli::map_file;
use crate::doors::cli::output::{note, report_review};
use crate::gate::{Examine, Gate};
use crate::io::trail::Filter;
use crate::pure::base::text::{count, printable};
use crate::pure::keysmap::KeysMap;
use crate::pure::policy::{Decision, Dialect};

const MOST_SHOWN: usize = 20;

/// `own` selects the build's records.
pub async fn give(gate: &Arc<Gate>, own: Filter, suggest: Option<&Path>) -> Result<()> {
    let (replayed, settings) = (gate.replay(own, Examine::All, |_| {}).await?, &gate.services.settings);
    let with =
        |decision| replayed.files.iter().map(|(file, _)| &file.verdict).filter(move |it| it.decision == decision);
    let [allowed, unapproved, denied] =
        [Decision::Allowed, Decision::WouldDeny, Decision::Denied].map(|it| with(it).count());
    note(&format!(
        "\nsealgate: {} allowed, {unapproved} served without approval, {denied} blocked, {} could not be checked.",
        count(allowed, "file"),
        replayed.unknown.len()
    ));
    for verdict in with(Decision::Denied).take(MOST_SHOWN) {
        let remedy = gate.remedy(verdict).unwrap_or_default();
        note(&format!("  {} is blocked ({}): {}.\n    {remedy}", verdict.artifact, verdict.label(), verdict.cause()));
    }
    let Some(file) = suggest else {
        replayed.unknown.iter().take(MOST_SHOWN).for_each(|problem| note(&format!("  {}", printable(problem))));
        if with(Decision::Denied)
            .chain(with(Decision::WouldDeny))
            .any(|it| it.reason.is_some_and(|it| it.lacks_only_approval()))
        {
            note("With --mode trial --suggest FILE, one build gives all the lines that are missing.");
        }
        return Ok(());
    };
    // The file's own lines count as present, so that it can be named again and again.
    let mut map = KeysMap::new(map_file::rules(file, &settings.limits)?);
    if !settings.keys_map.is_empty() {
        map.extend(&gate.maps.in_force().map);
    }
    let map = (!map.is_empty()).then(|| Arc::new(map));
    let mut review = gate.review(replayed.asked(), replayed.unknown, map.clone(), Dialect::Ours).await?;
    if map.is_some() {
        gate.add_provenance(&mut review).await?;
    }
    report_review(&review);
    if !review.proposals.is_empty() {
        map_file::append(file, &review.patch(), &settings.limits)?;
        note(&format!("The lines are at the end of {}. Review them before you rely on it.", file.display()));
    }
    Ok(())
}
