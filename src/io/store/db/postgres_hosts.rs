//! Splits a PostgreSQL configuration into one for each address, so that each gets its own `connect_timeout`.
//!
//! The driver applies that timeout only to the TCP handshake. libpq applies it to the whole start of a session, and
//! then goes on to the next address.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use tokio_postgres::Config;
use tokio_postgres::config::{Host, LoadBalanceHosts};

const DEFAULT_PORT: u16 = 5432;

#[derive(Clone, PartialEq)]
pub struct Target {
    /// The name that a certificate must have, or the folder of a socket.
    host: Option<Host>,
    address: Option<IpAddr>,
    port: u16,
}

impl Target {
    /// The hosts of a configuration, in the order to try them.
    pub fn all_in(config: &Config) -> Result<Vec<Self>> {
        let hosts = config.get_hosts();
        let addresses = config.get_hostaddrs();
        let ports = config.get_ports();
        let count = hosts.len().max(addresses.len());
        ensure!(count > 0, "it names no host");
        ensure!([0, count].contains(&hosts.len().min(addresses.len())), "it needs as many of hostaddr as of host");
        ensure!(ports.len() <= 1 || ports.len() == count, "it needs one port, or one for each host");
        let mut targets = Vec::from_iter((0..count).map(|index| Self {
            host: hosts.get(index).cloned(),
            address: addresses.get(index).copied(),
            port: ports.get(index).or(ports.first()).copied().unwrap_or(DEFAULT_PORT),
        }));
        if config.get_load_balance_hosts() == LoadBalanceHosts::Random {
            fastrand::shuffle(&mut targets);
        }
        Ok(targets)
    }

    /// This host once for each of its addresses.
    pub async fn resolved(&self) -> Result<Vec<Self>> {
        let (Some(Host::Tcp(name)), None) = (&self.host, self.address) else { return Ok(vec![self.clone()]) };
        let found = tokio::net::lookup_host((name.as_str(), self.port)).await.context("cannot look up its host")?;
        Ok(found.map(|socket| Self { address: Some(socket.ip()), ..self.clone() }).collect())
    }

    /// `all` with this as its only host. The driver has no way to remove one, so every other option is copied.
    pub fn configuration(&self, all: &Config) -> Config {
        let mut one = Config::new();
        match &self.host {
            Some(Host::Tcp(name)) => one.host(name),
            Some(Host::Unix(folder)) => one.host_path(folder),
            None => &mut one,
        };
        one.port(self.port)
            .ssl_mode(all.get_ssl_mode())
            .ssl_negotiation(all.get_ssl_negotiation())
            .keepalives(all.get_keepalives())
            .keepalives_idle(all.get_keepalives_idle())
            .target_session_attrs(all.get_target_session_attrs())
            .channel_binding(all.get_channel_binding());
        copy(&mut one, self.address, Config::hostaddr);
        copy(&mut one, all.get_user(), Config::user);
        copy(&mut one, all.get_password(), Config::password);
        copy(&mut one, all.get_dbname(), Config::dbname);
        copy(&mut one, all.get_options(), Config::options);
        copy(&mut one, all.get_application_name(), Config::application_name);
        copy(&mut one, all.get_tcp_user_timeout().copied(), Config::tcp_user_timeout);
        copy(&mut one, all.get_keepalives_interval(), Config::keepalives_interval);
        copy(&mut one, all.get_keepalives_retries(), Config::keepalives_retries);
        one
    }
}

fn copy<T>(config: &mut Config, value: Option<T>, set: fn(&mut Config, T) -> &mut Config) {
    if let Some(value) = value {
        set(config, value);
    }
}
