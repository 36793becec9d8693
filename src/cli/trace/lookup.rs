//! Asks a data directory or a server about digests.

use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::Deserialize;

use crate::cli::output::note;
use crate::cli::{require_data, server_map};
use crate::gate::review::Traced;
use crate::gate::services::Services;
use crate::gate::{Gate, Role};
use crate::http::admin::MAX_DIGESTS;
use crate::io::disk::Staging;
use crate::io::net::{Endpoint, Net, OutgoingRequest, Reply};
use crate::io::runtime::metrics::METRICS;
use crate::io::settings::Settings;
use crate::pure::base::digest::Sha256;
use crate::pure::base::text;

#[derive(Deserialize)]
struct Answer {
    items: Vec<Traced>,
}

pub async fn in_data(digests: Vec<Sha256>, settings: Settings) -> Result<Vec<Traced>> {
    require_data(&settings)?;
    let gate = Gate::new(Services::open(settings).await?, Role::Check).await?;
    gate.require_team(gate.services.settings.team.as_ref())?;
    server_map::require_map_of_the_data(&gate).await?;
    server_map::warn_if_forgotten(&gate).await?;
    note(&format!("sealgate: keys map: {}", text::printable(&gate.maps.names().join(", "))));
    gate.reviews.trace(digests, None).await
}

pub async fn on_server(
    digests: &[Sha256],
    url: &str,
    token_file: Option<&Path>,
    settings: &Settings,
) -> Result<Vec<Traced>> {
    let scratch = tempfile::tempdir()?;
    let team = settings.team.as_ref().map(|team| format!("?team={team}")).unwrap_or_default();
    let address = format!("{}/api/v1/digests/{team}", url.trim_end_matches('/'));
    let staging = Staging::create(scratch.path().join("staging"))?;
    let mut endpoint =
        Endpoint::new(&Net::new(&settings.network)?, &staging, &address, &METRICS.upstream).context("--server")?;
    if let Some(file) = token_file {
        let token = std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
        endpoint = endpoint.with_header("authorization", &format!("Bearer {}", text::decode(&token).trim()))?;
    }
    let mut all = Vec::new();
    for batch in digests.chunks(MAX_DIGESTS) {
        let list = Vec::from_iter(batch.iter().map(ToString::to_string)).join(",");
        let request = OutgoingRequest::new(&list, settings.limits.metadata, "limits.metadata");
        let reply = endpoint.get(request).await.map_err(|outage| anyhow::anyhow!(outage.message.replace(&list, "")))?;
        let wrong = || format!("{} does not answer like the admin listener of a current sealgate", endpoint.name());
        let Reply::Found(fetched) = reply else { bail!(wrong()) };
        all.extend(serde_json::from_slice::<Answer>(&fetched.body.into_bytes()?).with_context(wrong)?.items);
    }
    Ok(all)
}
