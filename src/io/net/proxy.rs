//! Chooses the proxy for a request from `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY` and `NO_PROXY`.
//!
//! reqwest's own reading of `NO_PROXY` knows neither ports nor wildcards, and passes over such entries in silence.

use std::env;
use std::net::IpAddr;

use ipnet::IpNet;
use url::Url;

use crate::pure::base::text::quoted;
use crate::pure::keysmap::Glob;

/// One entry of `NO_PROXY`.
struct Exemption {
    hosts: Hosts,
    port: Option<u16>,
}

enum Hosts {
    Network(IpNet),
    /// A name or an address, which may have wildcards. It covers the names below it too.
    Named([Glob; 2]),
}

pub fn from_environment() -> reqwest::Proxy {
    let exemptions = Vec::from_iter(entries().iter().filter_map(|entry| Exemption::parse(entry)));
    let [http, https] = ["HTTP_PROXY", "HTTPS_PROXY"].map(|name| variable(name).or_else(|| variable("ALL_PROXY")));
    reqwest::Proxy::custom(move |url| {
        if exemptions.iter().any(|exemption| exemption.covers(url)) {
            return None;
        }
        if url.scheme() == "https" { https.clone() } else { http.clone() }
    })
}

/// Logs each entry of `NO_PROXY` that cannot be read. One with an `@` may hold a password, and is not quoted.
pub fn warn_of_unread_entries() {
    for entry in entries().iter().filter(|entry| Exemption::parse(entry).is_none()) {
        let entry = if entry.contains('@') { "one with an @".into() } else { quoted(entry) };
        tracing::warn!("NO_PROXY has an entry that is no host, host:port or network, and is ignored: {entry}");
    }
}

fn variable(name: &str) -> Option<String> {
    let value = env::var(name).or_else(|_| env::var(name.to_ascii_lowercase())).ok()?;
    Some(value.trim().to_owned()).filter(|value| !value.is_empty())
}

fn entries() -> Vec<String> {
    let list = variable("NO_PROXY").unwrap_or_default().to_ascii_lowercase();
    list.split([',', ';', '|', ' ', '\t', '\n']).filter(|entry| !entry.is_empty()).map(str::to_owned).collect()
}

impl Exemption {
    fn parse(entry: &str) -> Option<Self> {
        if let Some(network) = network(entry) {
            return Some(Self { hosts: Hosts::Network(network), port: None });
        }
        let (host, port) = match entry.rsplit_once(':') {
            Some((host, port)) => (host, Some(port.parse().ok()?)),
            None => (entry, None),
        };
        if let Some(network) = network(host) {
            return Some(Self { hosts: Hosts::Network(network), port });
        }
        let name = host.strip_prefix("*.").unwrap_or(host).trim_matches('.');
        let is_name = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.*".contains(c));
        is_name.then(|| Self { hosts: Hosts::Named([name.to_owned(), format!("*.{name}")].map(Glob::from)), port })
    }

    fn covers(&self, url: &Url) -> bool {
        let host = url.host_str().unwrap_or_default().trim_end_matches('.');
        let is_host = match &self.hosts {
            Hosts::Network(exempt) => network(host).is_some_and(|address| exempt.contains(&address)),
            Hosts::Named(patterns) => patterns.iter().any(|pattern| pattern.matches(host)),
        };
        is_host && self.port.is_none_or(|port| url.port_or_known_default() == Some(port))
    }
}

fn network(text: &str) -> Option<IpNet> {
    let bare = text.strip_prefix('[').and_then(|inner| inner.strip_suffix(']')).unwrap_or(text);
    bare.parse().ok().or_else(|| bare.parse::<IpAddr>().ok().map(IpNet::from))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_usual_form_covers_its_hosts_and_no_others() {
        for (entry, covered, other) in [
            ("example.com", "https://a.example.com", "https://badexample.com"),
            (".example.com", "https://example.com", "https://example.com.test"),
            ("*.example.com", "http://a.b.example.com:81", "http://example.org"),
            ("example.com:443", "https://example.com", "http://example.com"),
            ("127.0.0.*", "http://127.0.0.9:1", "http://127.0.1.9"),
            ("127.0.0.1:81", "http://127.0.0.1:81", "http://127.0.0.1:82"),
            ("127.0.0.0/24", "http://127.0.0.9", "http://127.0.1.9"),
            ("::1", "http://[::1]:81", "http://[::2]"),
            ("[::1]:81", "http://[::1]:81", "http://[::1]"),
        ] {
            let exemption = Exemption::parse(entry).unwrap();
            assert!(exemption.covers(&covered.parse().unwrap()), "{entry}");
            assert!(!exemption.covers(&other.parse().unwrap()), "{entry}");
        }
        for entry in ["<local>", "http://example.com", "example.com:http", "127.0.0.0/99"] {
            assert!(Exemption::parse(entry).is_none(), "{entry}");
        }
    }
}
