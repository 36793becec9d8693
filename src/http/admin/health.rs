//! The readiness probe `/readyz`, and what the pages show of the gate's health.

use anyhow::Result;
use hyper::StatusCode;
use serde::Serialize;
use serde_json::json;

use super::{JSON, typed, with_status};
use crate::gate::Gate;
use crate::http::Response;
use crate::io::audit::{AuditWriter, LastVerification};
use crate::io::net::{Endpoint, ServerHealth};
use crate::pure::keysmap::lint::{idle_block, unknown_teams};

const MAX_UNKNOWN_TEAMS: usize = 10;

/// The servers that the gate depends on. One that fails does not make the gate unready, as cached files are served.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Servers {
    pub upstreams: Vec<ServerHealth>,
    pub key_servers: Vec<ServerHealth>,
}

impl Servers {
    pub fn of(gate: &Gate) -> Self {
        let upstreams = gate.services.upstreams.get().into_iter().flat_map(|all| all.endpoints().map(Endpoint::health));
        Self { upstreams: upstreams.collect(), key_servers: gate.services.keys.server_health() }
    }
}

/// What the overview shows of the gate itself.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    #[serde(flatten)]
    pub servers: Servers,
    pub last_verification: Option<LastVerification>,
}

impl Status {
    pub async fn of(gate: &Gate) -> Result<Self> {
        Ok(Self {
            servers: Servers::of(gate),
            last_verification: gate.services.store.db.read_async(LastVerification::read).await?,
        })
    }
}

/// What stops the gate from serving.
pub fn errors(gate: &Gate, audit: &AuditWriter) -> Vec<String> {
    let database = (!gate.invalidations.has_recent_poll(gate.services.clock.now()))
        .then(|| "the database does not answer".to_owned());
    database.into_iter().chain(audit.failure().map(|failure| failure.message)).collect()
}

/// What is wrong although the gate serves.
pub fn warnings(gate: &Gate) -> Vec<String> {
    let maps =
        gate.maps.problems().into_iter().map(|problem| format!("the last good keys map stays in force: {problem}"));
    let mut warnings = Vec::from_iter(maps);
    let feeds = gate.services.feeds.problems().into_iter();
    warnings.extend(feeds.map(|problem| format!("the last good advisories stay in force: {problem}")));
    if gate.services.feeds.is_empty() && gate.maps.active().map.has_blocks() {
        warnings.extend(idle_block(gate.maps.active().map.for_all_teams().rules()).as_ref().map(ToString::to_string));
    }
    warnings.extend(gate.services.reload_problem.lock().clone());
    warnings.extend(gate.notifier.problem());
    let unknown_teams = unknown_teams(gate.maps.active().map.conditional_rules(), &gate.services.teams.lock());
    warnings.extend(unknown_teams.iter().take(MAX_UNKNOWN_TEAMS).map(ToString::to_string));
    if gate.maps.active().map.relies_on_dates()
        && let Ok(upstreams) = gate.services.upstreams.get()
    {
        warnings.extend(upstreams.all.iter().filter_map(|upstream| upstream.date_problem()));
    }
    warnings
}

pub fn readiness(gate: &Gate, audit: &AuditWriter, with_details: bool) -> Response {
    let errors = errors(gate, audit);
    let warnings = warnings(gate);
    let status = if errors.is_empty() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    let mut body =
        json!({ "ready": errors.is_empty(), "keysMap": if gate.maps.problems().is_empty() { "ok" } else { "broken" } });
    let feeds = gate.services.feeds.statuses();
    if !feeds.is_empty() {
        body["advisories"] = json!(if gate.services.feeds.problems().is_empty() { "ok" } else { "broken" });
    }
    if with_details {
        body["feeds"] = json!(feeds);
        body["mode"] = json!(gate.services.settings.mode);
        body["map"] = json!(gate.maps.active().digest);
        body["errors"] = json!(errors);
        body["warnings"] = json!(warnings);
        let servers = Servers::of(gate);
        (body["upstreams"], body["keyServers"]) = (json!(servers.upstreams), json!(servers.key_servers));
    }
    with_status(status, typed(JSON, format!("{body}\n")))
}
