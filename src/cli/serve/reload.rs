//! On SIGHUP, reads the settings again and puts their users, tokens and upstream credentials in force.

use anyhow::Result;

use super::Listeners;
use crate::gate::services::Services;
use crate::http::Credentials;
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::watch;
use crate::io::settings::{GivenSettings, Settings};
use crate::io::upstream::Upstreams;
use crate::pure::base::text::printable;

const RELOADED: [&str; 5] = ["clients.users", "clients.tokens", "admin.users", "admin.tokens", "admin.reviewers"];
/// The members of an upstream that are reloaded.
const UPSTREAM_CREDENTIALS: [&str; 4] = ["username", "password", "token", "headers"];

/// Whether reading the settings has to be repeated with no further signal.
#[derive(Clone, Copy, PartialEq)]
pub enum Reload {
    Done,
    NeedsRetry,
}

/// If anything in the settings is wrong, nothing changes, and the log and the probes say so. `last` is how the reading
/// before this one ended.
pub fn credentials(given: &GivenSettings, services: &Services, listeners: &Listeners, last: Reload) -> Reload {
    let error = replace(given, services, listeners).err();
    let outcome = if error.as_ref().is_some_and(watch::may_pass) { Reload::NeedsRetry } else { Reload::Done };
    let problem =
        error.map(|error| format!("the last good credentials stay in force: {}", printable(&format!("{error:#}"))));
    if let Some(problem) = &problem
        && (last, outcome) != (Reload::NeedsRetry, Reload::NeedsRetry)
    {
        tracing::error!("{problem}");
    }
    METRICS.settings_broken.set(problem.is_some().into());
    *services.reload_problem.lock() = problem;
    outcome
}

fn replace(given: &GivenSettings, services: &Services, listeners: &Listeners) -> Result<()> {
    let settings = given.read_again()?.settings()?;
    let clients = Credentials::new("clients", &settings.clients)?;
    let admin = Credentials::new("admin", &settings.admin)?;
    let upstreams = Upstreams::new(&settings, &services.net, &services.store.staging, &services.clock)?;
    let unapplied = needing_a_restart(&services.settings, &settings)?;

    services.upstreams.get()?.adopt_credentials(&upstreams);
    *services.teams.lock() = settings.teams();
    for (table, listener, given, credentials) in [
        ("clients", &listeners.clients, &settings.clients, clients),
        ("admin", &listeners.admin, &settings.admin, admin),
    ] {
        listener.access.replace_credentials(credentials);
        if listener.access.wants_credentials() && !given.has_credentials() {
            tracing::warn!("[{table}] has no user or token left, so it admits nobody; only a restart opens it to all");
        }
    }
    if !unapplied.is_empty() {
        tracing::warn!("these settings have changed, and need a restart: {}", unapplied.join(", "));
    }
    tracing::info!("users, tokens and the upstreams' credentials reloaded");
    Ok(())
}

fn needing_a_restart(running: &Settings, now: &Settings) -> Result<Vec<String>> {
    let before = without_credentials(running)?;
    let after = without_credentials(now)?;
    Ok(before.into_iter().zip(after).filter(|(before, after)| before != after).map(|((name, _), _)| name).collect())
}

fn without_credentials(settings: &Settings) -> Result<Vec<(String, Option<toml::Value>)>> {
    let mut listed = settings.listed()?;
    listed.retain(|name, _| !RELOADED.contains(&name.as_str()));
    let upstreams = listed.get_mut("upstream").into_iter().flatten().filter_map(toml::Value::as_array_mut).flatten();
    for upstream in upstreams.filter_map(toml::Value::as_table_mut) {
        upstream.retain(|member, _| !UPSTREAM_CREDENTIALS.contains(&member));
    }
    Ok(listed.into_iter().collect())
}
