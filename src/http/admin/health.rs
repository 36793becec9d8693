//! The readiness probe `/readyz`, and the problems that the pages show in their banner.

use hyper::StatusCode;
use serde_json::json;

use super::{JSON, typed, with_status};
use crate::gate::Gate;
use crate::http::Response;
use crate::io::audit::AuditWriter;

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
    maps.chain(gate.services.reload_problem.lock().clone()).collect()
}

pub fn readiness(gate: &Gate, audit: &AuditWriter, with_details: bool) -> Response {
    let (errors, warnings) = (errors(gate, audit), warnings(gate));
    let status = if errors.is_empty() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    let mut body =
        json!({ "ready": errors.is_empty(), "keysMap": if gate.maps.problems().is_empty() { "ok" } else { "broken" } });
    if with_details {
        body["mode"] = json!(gate.services.settings.mode);
        body["map"] = json!(gate.maps.active().digest);
        body["errors"] = json!(errors);
        body["warnings"] = json!(warnings);
    }
    with_status(status, typed(JSON, format!("{body}\n")))
}
