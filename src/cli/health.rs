//! `sealgate health`, for containers that have no other HTTP client.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use anyhow::Result;

use super::Exit;
use super::output::say;
use crate::io::settings::Settings;

pub async fn run(settings: Settings) -> Result<Exit> {
    let mut address = settings.admin_listen;
    match address {
        SocketAddr::V4(any) if any.ip().is_unspecified() => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(any) if any.ip().is_unspecified() => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    let scheme = if settings.admin.tls_certificate.is_some() { "https" } else { "http" };
    // The certificate names the service and not this address, and the request holds no secret.
    let client = reqwest::Client::builder()
        .no_proxy()
        .tls_danger_accept_invalid_certs(true)
        .timeout(Duration::from_secs(3))
        .build()?;
    let (is_ready, text) = match client.get(format!("{scheme}://{address}/readyz")).send().await {
        Ok(answer) => (answer.status().is_success(), answer.text().await?),
        Err(_) => (false, format!("no server answers at {address}")),
    };
    say!("{}", crate::pure::base::text::printable(text.trim()))?;
    Ok(Exit::unless(!is_ready))
}
