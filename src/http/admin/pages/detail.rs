//! The pages for one record, one artifact and one key.

use anyhow::Result;
use maud::{Markup, html};

use super::parts::{
    artifact_link, changed_lines, client_table, export_links, file_table, number, record_table, today_text,
};
use super::{Page, Section, TodayByFile, advisories};
use crate::http::admin::route::Route;
use crate::http::html::{badge, definition, line_to_paste, text, when};
use crate::io::audit::by_file::Selection;
use crate::io::audit::{RecordPayload, query};
use crate::io::keystore::Related;
use crate::io::store::db::Sql;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::maven::Artifact;
use crate::pure::pgp::{Budget, SignatureCheck};
use crate::pure::policy::Verdict;

pub(super) fn record(sql: &mut Sql, route: &Route) -> Result<Option<Page>> {
    let Some(record) = query::page(sql, &route.filter, 1)?.0.pop() else { return Ok(None) };
    let title = format!("Record {}", record.number.unwrap_or_default());
    let content = html! {
        div.heading { h1 { (title) } }
        section {
            dl {
                (definition("Time", when(record.time)))
                @if !record.requester.name().is_empty() { (definition("Client", text(&record.requester.name()))) }
                @if let Some(team) = &record.requester.team { (definition("Team", html! { (team) })) }
                @if let Some(request) = record.requester.request { (definition("Request", html! { (request) })) }
                @if let Some(map) = record.requester.map { (definition("Keys map", html! { code { (map) } })) }
                @match &**record.payload {
                    RecordPayload::Verdict(verdict) => {
                        (definition("Artifact", artifact_link(&verdict.path)))
                        (verdict_details(verdict))
                    }
                    RecordPayload::Event(event) => {
                        (definition("Event", html! { (event.event) }))
                        (definition("Detail", html! { (text(&event.detail)) (changed_lines(event, usize::MAX)) }))
                    }
                }
            }
        }
    };
    Ok(Some(Page { title, section: Some(Section::Records), content }))
}

pub(super) fn artifact(sql: &mut Sql, route: &Route, artifact: &Artifact, today: &TodayByFile) -> Result<Option<Page>> {
    let selection = Selection::new(sql, &route.filter)?;
    let mut files = selection.page(sql, route.offset, route.limit)?.files;
    files.sort_by_key(|file| std::cmp::Reverse(file.last));
    if files.is_empty() {
        return Ok(None);
    }
    let (records, next) = query::page(sql, &route.filter, 20)?;
    let title = artifact.coordinates.to_string();
    let content = html! {
        div.heading { h1.name { (title) } (export_links("/export", route, &[("path", artifact.path())])) }
        @for (index, file) in files.iter().enumerate() { section {
            h2 { @if index == 0 { "Latest decision" } @else { "An earlier decision, on different or missing content" } }
            dl {
                @if let Some(now) = today.on(&file.verdict) {
                    (definition("Today", html! { span.today { (today_text(now, Verdict::cause)) } }))
                }
                (definition("Time", when(file.last)))
                (verdict_details(&file.verdict))
            }
        } }
        (advisories::list(&today.advisories.hits(&artifact.coordinates)))
        section #clients { h2 { "Clients" } (client_table(&selection.clients(sql)?)) }
        section {
            h2 { "Records" }
            (record_table(&records))
            @if next.is_some() {
                p.pager { a.button href={ "/records?" (route.query_with(&[("path", artifact.path())])) } { "All records" } }
            }
        }
    };
    Ok(Some(Page { title, section: Some(Section::Files), content }))
}

pub(super) fn key(sql: &mut Sql, route: &Route, key: &Fingerprint, today: &TodayByFile) -> Result<Option<Page>> {
    let selection = Selection::new(sql, &route.filter)?;
    let files = selection.page(sql, route.offset, route.limit)?;
    let known = Related::read(sql, key)?.known(&mut Budget::large())?;
    if files.total == 0 && known.summary().is_none() {
        return Ok(None);
    }
    let title = format!("Key {}", key.key_id());
    let fingerprint = key.to_string();
    let content = html! {
        div.heading { h1 { (title) } (export_links("/export", route, &[("key", &fingerprint)])) }
        section {
            @if let Some(summary) = known.summary() { dl {
                (key_details(summary))
                @if let Some(expires) = summary.expires { (definition("Expires", when(expires))) }
            } } @else { p.empty { "No keyring or key server has supplied the key " code { (key) } "." } }
        }
        section #files {
            h2 { "Files that it signed " span.muted { (number(files.total)) } }
            (file_table(&files, route, today))
        }
        section #clients { h2 { "Clients that asked for them" } (client_table(&selection.clients(sql)?)) }
    };
    Ok(Some(Page { title, section: None, content }))
}

fn verdict_details(verdict: &Verdict) -> Markup {
    html! {
        (definition("Decision", html! { (badge(verdict.decision)) " " span.muted { (verdict.label()) } }))
        (definition("Why", text(&verdict.cause())))
        @if let Some(remedy) = verdict.remedy() {
            @let line = verdict.remedy_line().unwrap_or_default();
            (definition("Remedy", html! {
                (text(remedy.trim_end_matches(&line)))
                @if !line.is_empty() { (line_to_paste(&line)) }
            }))
        }
        @if let Some(rule) = &verdict.rule { (definition("Keys map line", text(rule))) }
        (definition("Status", html! { code { (verdict.check.status) } }))
        @if !verdict.warnings.is_empty() {
            (definition("Warnings", html! { @for one in &verdict.warnings { span.badge.would-deny { (one) } " " } }))
        }
        (definition("Path", html! { code { (verdict.path) } }))
        @if let Some(sha256) = verdict.sha256 { (definition("SHA-256", html! { code { (sha256) } })) }
        @if let Some(signature) = &verdict.check.signature {
            (definition("Signed", html! { (when(signature.date)) ", " (signature.describe()) }))
        }
        (key_details(&verdict.check))
        @if let Some(bundle) = &verdict.sigstore { (definition("Sigstore bundle", text(&bundle.describe()))) }
    }
}

fn key_details(check: &SignatureCheck) -> Markup {
    let link = |key: &Fingerprint| html! { a.key href={ "/keys/" (key) } { (key) } };
    html! {
        @if let Some(key) = &check.key {
            (definition("Key", html! { (link(&key.fingerprint)) " " span.muted { (key.describe()) } }))
            @if let Some(primary) = &key.master { (definition("Primary key", link(primary))) }
            @if !key.uids.is_empty() {
                (definition("User IDs (unverified)", html! { @for id in &key.uids { div { (text(id)) } } }))
            }
        } @else if let Some(key) = check.signer() { (definition("Key", link(key))) }
        @if let Some(revocation) = &check.revocation {
            (definition("Revoked", html! {
                span.badge.denied { (revocation.reason_as_string) }
                " " (when(revocation.date)) " " (text(&revocation.description))
            }))
        }
    }
}
