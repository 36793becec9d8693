//! One HKP key server.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::io::net::{Ask, Endpoint, Net, Reply};
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::work;
use crate::io::settings::{Settings, Size};
use crate::io::store::Staging;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::pgp::{Material, read_keyring};

/// A build may look up this many keys before the rate applies.
const BURST: u32 = 50;
const LONGEST_QUEUE: Duration = Duration::from_secs(20);

pub struct KeyServer {
    endpoint: Endpoint,
    limit: Size,
    spacing: Duration,
    /// When the lookups so far would have ended, had they all kept to the rate.
    caught_up: Mutex<Instant>,
    pub health: Mutex<Health>,
}

/// How the last lookup went, which decides how long the next one waits for this server.
#[derive(Clone, Copy, PartialEq)]
pub enum Health {
    Up,
    Slow,
    Down,
}

impl KeyServer {
    pub fn new(address: &str, settings: &Settings, net: &Arc<Net>, staging: &Staging) -> Result<Self> {
        Ok(Self {
            endpoint: Endpoint::new(net, staging, &http_address(address), &METRICS.keyserver)?,
            limit: settings.limits.key_answer,
            spacing: Duration::from_secs(1) / settings.keys.lookups_per_second,
            caught_up: Mutex::new(Instant::now()),
            health: Mutex::new(Health::Up),
        })
    }

    pub fn name(&self) -> &str {
        self.endpoint.name()
    }

    /// The material in this server's answer that bears on `key`. Empty means "no such key".
    pub async fn lookup(&self, key: &Fingerprint) -> Result<Vec<Material>, Outage> {
        self.wait_for_turn().await?;
        let started = Instant::now();
        let answer = self.ask(key).await;
        *self.health.lock() = match answer {
            Ok(_) if started.elapsed() > super::search::GRACE => Health::Slow,
            Ok(_) => Health::Up,
            Err(_) => Health::Down,
        };
        answer
    }

    async fn ask(&self, key: &Fingerprint) -> Result<Vec<Material>, Outage> {
        let path = format!("pks/lookup?op=get&options=mr&search={key}");
        let Reply::Found(answer) = self.endpoint.get(Ask::new(&path, self.limit, "limits.key_answer")).await? else {
            return Ok(Vec::new());
        };
        let keyring = work::computing(move || Ok(read_keyring(&answer.body.into_bytes()?))).await?;
        let is_whole = keyring.skipped.is_empty() && !keyring.materials.is_empty();
        match keyring.bearing_on(key) {
            found if found.is_empty() && !is_whole => {
                Err(self.endpoint.unusable(format!("{} answered with something that is not a key", self.name())))
            }
            found => Ok(found),
        }
    }

    async fn wait_for_turn(&self) -> Result<(), Outage> {
        let wait = {
            let (now, mut caught_up) = (Instant::now(), self.caught_up.lock());
            let wait = caught_up.saturating_duration_since(now).saturating_sub(self.spacing * BURST);
            if wait > LONGEST_QUEUE {
                return Err(Outage::new(format!(
                    "too many lookups are waiting for {} (keys.lookups_per_second)",
                    self.name()
                )));
            }
            *caught_up = now.max(*caught_up) + self.spacing;
            wait
        };
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        Ok(())
    }
}

/// `hkps` is HTTPS, and so is a bare host; `hkp` is HTTP on port 11371.
fn http_address(address: &str) -> String {
    let (scheme, rest) = address.trim().split_once("://").unwrap_or(("hkps", address.trim()));
    match scheme.to_ascii_lowercase().as_str() {
        "hkps" => format!("https://{rest}"),
        "hkp" => {
            let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
            let has_port = host.rsplit([']', '@']).next().is_some_and(|tail| tail.contains(':'));
            format!("http://{host}{}{path}", if has_port { "" } else { ":11371" })
        }
        _ => address.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn hkp_schemes_map_to_http() {
        for (typed, address) in [
            ("hkp://keys.example", "http://keys.example:11371"),
            ("hkp://[::1]/x", "http://[::1]:11371/x"),
            ("hkp://keys.example:80", "http://keys.example:80"),
            ("HKPS://keys.example", "https://keys.example"),
            ("keys.example", "https://keys.example"),
        ] {
            assert_eq!(super::http_address(typed), address);
        }
    }
}
