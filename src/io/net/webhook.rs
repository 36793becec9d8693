//! Posts JSON to the webhook. Its whole URL is a secret, so no message quotes it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use hyper::header::CONTENT_TYPE;
use url::Url;

use super::refusal::retry_after;
use super::{Net, root_cause};
use crate::io::settings::Secret;
use crate::pure::base::outage::Outage;

pub struct Webhook {
    net: Arc<Net>,
    url: Url,
}

impl Webhook {
    pub fn new(url: &Secret, net: &Arc<Net>) -> Result<Self> {
        let url = Url::parse(url.expose().trim()).map_err(|error| anyhow!("notify.webhook: not a URL ({error})"))?;
        ensure!(
            matches!(url.scheme(), "http" | "https"),
            "notify.webhook: the URL must start with https:// or http://"
        );
        Ok(Self { net: net.clone(), url })
    }

    /// Succeeds only on a 2xx answer. No redirect is followed. An outage has the webhook's `Retry-After`, or zero.
    pub async fn post(&self, json: String) -> Result<(), Outage> {
        let fail = |message, pause: Option<Duration>| Outage { message, retry_after: Some(pause.unwrap_or_default()) };
        let request = self.net.client()?.post(self.url.clone()).header(CONTENT_TYPE, "application/json").body(json);
        match request.timeout(self.net.settings.timeout.0 * 3).send().await {
            Ok(answer) if answer.status().is_success() => Ok(()),
            Ok(answer) => Err(fail(format!("it answered {}", answer.status()), retry_after(answer.headers()))),
            Err(error) => Err(fail(root_cause(error), None)),
        }
    }
}
