//! The Overview page's sections on the gate itself: the servers that it depends on, and the audit trail.

use maud::{Markup, html};

use super::parts::Column::Text;
use super::parts::table;
use crate::http::admin::health::Status;
use crate::http::html::{text, when};
use crate::io::net::{ServerHealth, ServerState};

pub(super) fn sections(Status { servers, last_verification }: &Status) -> Markup {
    let rows = html! {
        @for server in &servers.upstreams { (row("Upstream", server)) }
        @for server in &servers.key_servers { (row("Key server", server)) }
    };
    let columns = [Text("Server"), Text("Role"), Text("Last request"), Text("Last success"), Text("Last failure")];
    html! {
        section #servers { h2 { "Upstreams and key servers" } (table(&columns, false, "", rows)) }
        section #verification {
            h2 { "Audit trail" }
            p.empty { @match last_verification {
                Some(last) => {
                    @if last.intact { span.badge.allowed { "Intact" } } @else { span.badge.denied { "Broken" } }
                    " when " code { "sealgate audit verify" } " last ran, at " (when(last.time)) ": "
                    (text(&last.detail)) "."
                }
                None => { "Nobody has run " code { "sealgate audit verify" } " on this trail." }
            } }
        }
    }
}

fn row(role: &str, server: &ServerHealth) -> Markup {
    let (tone, state) = match server.state {
        ServerState::Unknown => ("unavailable", "None yet"),
        ServerState::Up => ("allowed", "Answered"),
        ServerState::Failing => ("denied", "Failed"),
    };
    html! { tr {
        td.name { (text(&server.url)) }
        td.tight { (role) }
        td { span.badge.(tone) { (state) } }
        td { @if let Some(time) = server.last_success { (when(time)) } }
        td.name { @if let Some((time, error)) = server.last_failure.zip(server.error.as_ref()) {
            (when(time)) " " span.muted { (text(error)) }
        } }
    } }
}
