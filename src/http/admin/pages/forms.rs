//! The forms with which a reviewer decides. They need no script. `admin::writing` reads them.

use maud::{Markup, html};

use super::Frame;
use super::parts::number;
use crate::http::admin::route::Route;
use crate::pure::base::text::count;
use crate::pure::review::Proposal;
use crate::pure::review::ruling::MAX_REASON_LENGTH;

/// So many items fit in a request's body.
const MAX_AT_ONCE: usize = 2000;

/// For the items of one card.
pub(super) fn decide(items: &[&Proposal], route: &Route, frame: &Frame) -> Markup {
    let can_allow = items.iter().any(|item| item.line.is_some());
    let can_deny = items.iter().any(|item| item.deny_line.is_some());
    html! { @if can_allow || can_deny { form.decide method="post" action="/lines" {
        (fields(items, route, frame))
        @if can_allow && items.iter().any(|item| item.is_in_doubt()) { label.confirm {
            input type="checkbox" name="confirmed" value="true";
            " I have confirmed by other means that this is genuine (needed to allow it)"
        } }
        span.actions {
            @if can_allow { button name="action" value="allow" { "Allow" } }
            @if can_deny { button.deny name="action" value="deny" { "Deny" } }
        }
    } } }
}

pub(super) fn allow_all(items: &[&Proposal], route: &Route, frame: &Frame) -> Markup {
    let items = &items[..items.len().min(MAX_AT_ONCE)];
    html! { section #allow-all {
        h2 { (count(number(items.len()), "corroborated line")) ", listed below" }
        form.decide method="post" action="/lines" {
            (fields(items, route, frame))
            span.actions { button name="action" value="allow" { "Allow all" } }
        }
    } }
}

pub(super) fn take_back(id: i64) -> Markup {
    html! { form.take-back method="post" action={ "/lines/" (id) } {
        input name="reason" aria-label="Reason" placeholder="Reason (optional)" maxlength=(MAX_REASON_LENGTH);
        button.deny { "Take back" }
    } }
}

fn fields(items: &[&Proposal], route: &Route, frame: &Frame) -> Markup {
    html! {
        // Enter in a field presses a form's first button, which must not decide anything.
        button hidden disabled {}
        @for item in items { input type="hidden" name="item" value=(item.state()); }
        label.reason { "Reason, which the developer will see" input name="reason" required maxlength=(MAX_REASON_LENGTH); }
        @if !frame.teams.is_empty() { label { "For" select name="team" {
            option value="" { "Everyone" }
            @for team in &frame.teams {
                option value=(team) selected[route.filter.team.as_ref() == Some(team)] { "Team " (team) }
            }
        } } }
        label { "Until (empty: for good)" input type="date" name="until"; }
    }
}
