//! What the pages of both listeners share: their headers, their style, and small pieces of markup.

use std::net::IpAddr;

use bytes::Bytes;
use hyper::header::{self, HeaderValue};
use maud::{DOCTYPE, Markup, html};

use super::{Body, Request, Response};
use crate::pure::base::text::printable;
use crate::pure::base::time::Time;
use crate::pure::policy::Decision;

/// The pages have no script, and load nothing from elsewhere.
const CONTENT_POLICY: &str =
    "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";
pub const HTML: &str = "text/html; charset=utf-8";
pub const ICON: &str = include_str!("icon.svg");
pub const STYLE: &str = include_str!("style.css");

pub fn typed(content_type: &'static str, text: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Body::of(text));
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// Adds the headers that keep a browser from running, framing or storing a response.
pub fn guarded(mut response: Response) -> Response {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Guards against DNS rebinding: a web page can point its own host name at 127.0.0.1, and so read a local listener.
pub fn names_loopback(request: &Request) -> bool {
    let Some(host) = request.headers().get(header::HOST) else { return true };
    hyper::http::uri::Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost") || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
    })
}

/// A whole page. `assets` is the folder of the style sheet and the icon, with its final slash.
pub fn document(title: &str, assets: &str, body: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · sealgate" }
                // With no referrer at all, a browser would not tell where a form comes from.
                meta name="referrer" content="same-origin";
                link rel="stylesheet" href={ (assets) "style.css" };
                link rel="icon" href={ (assets) "icon.svg" };
            }
            body { (body) }
        }
    }
}

/// Untrusted text, isolated so that right-to-left characters in it cannot reorder the text around it.
pub fn text(text: &str) -> Markup {
    html! { bdi { (printable(text)) } }
}

pub fn label(decision: Decision) -> &'static str {
    match decision {
        Decision::Allowed => "Allowed",
        Decision::Denied => "Denied",
        Decision::WouldDeny => "Would deny",
        Decision::Unavailable => "Unavailable",
    }
}

pub fn badge(decision: Decision) -> Markup {
    html! { span.badge.(decision.name()) { (label(decision)) } }
}

pub fn when(time: Time) -> Markup {
    html! { time datetime=(time) { (time.plain()) } }
}

/// One click selects the whole line.
pub fn line_to_paste(line: &str) -> Markup {
    html! { code.paste title="Click to select" { (line) } }
}

/// One entry of a description list.
pub fn definition(name: &str, value: Markup) -> Markup {
    html! { dt { (name) } dd { (value) } }
}
