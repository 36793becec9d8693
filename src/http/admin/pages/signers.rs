//! The Signers page: whom the active map trusts for what, with the longest unused first.

use maud::html;

use super::parts::Column::Text;
use super::parts::{key_link, number, pager, table};
use super::{Page, Section};
use crate::http::admin::route::Route;
use crate::http::html::{text, when};
use crate::pure::review::TrustedSigner;

pub fn page(signers: &[TrustedSigner], route: &Route) -> Page {
    let rows = html! { @for signer in signers.iter().skip(route.offset).take(route.limit) { tr {
        td.name {
            @match &signer.key {
                Some(key) if signer.key_in_use || signer.is_key_known || signer.user_id.is_some() => (key_link(key)),
                Some(key) => span.key title=(key) { (key.key_id()) },
                None => (text(&signer.value)),
            }
            @if signer.revoked { " " span.badge.denied { "Revoked" } }
            @if let Some(place) = &signer.denied_by { " " span.badge.denied { "Denied" } div.muted.rule { (text(place)) } }
        }
        td.name data-label=[signer.user_id.as_ref().map(|_| "User ID")] { (text(signer.user_id.as_deref().unwrap_or_default())) }
        td.name data-label="Trusted for" { (text(&signer.trusted_for)) " " span.muted { (text(&signer.conditions)) } }
        td.name data-label="Line" { (text(&signer.rule)) }
        td data-label="Last used" { @if let Some(time) = signer.last_used { (when(time)) } @else if signer.key_in_use {
            span.badge { "Only under another line" }
        } @else { span.badge.would-deny { "Not used" } } }
    } } };
    let columns = [Text("Signer"), Text("User ID (unverified)"), Text("Trusted for"), Text("Line"), Text("Last used")];
    let unused = signers.iter().filter(|signer| !signer.key_in_use).count();
    let nothing = if route.query.is_some() {
        "No signer has these words."
    } else {
        "The map names no key, and has accepted none so far."
    };
    let content = html! {
        div.heading { h1 { "Signers " span.muted { (number(signers.len())) } } }
        form.filters {
            label { "Search" input name="search" value=(route.typed("search")) placeholder="key, user ID or group"; }
            button { "Search" }
        }
        section {
            @if unused > 0 { p.muted {
                (number(unused)) " of these signed no file that the gate is known to have served. "
                "A client does not ask again for a file that it has cached. So before you remove a signer, "
                "test the map with "
                code { "sealgate policy diff" } " and a build from an empty local repository."
            } }
            (table(&columns, signers.is_empty(), nothing, rows))
            (pager(signers.len(), route))
        }
    };
    Page { title: "Signers".into(), section: Some(Section::Signers), content }
}
