//! Posts JSON to the webhook. Its whole URL is a secret, so no message quotes it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use hyper::StatusCode;
use hyper::header::CONTENT_TYPE;
use percent_encoding::percent_decode_str;
use url::Url;

use super::refusal::retry_after;
use super::{Net, root_cause};
use crate::io::settings::{MASK, Secret};
use crate::pure::base::text::printable;

/// How many characters of a refusal's body are quoted.
const MAX_QUOTED: usize = 300;
const MAX_ANSWER_SIZE: usize = 16 << 10;
/// A shorter part of the address is no secret, and masking it would garble the answer.
const MIN_SECRET_LENGTH: usize = 5;

/// Why a message did not arrive.
pub struct PostFailure {
    pub cause: String,
    /// `None` if there was no answer.
    pub status: Option<StatusCode>,
    pub retry_after: Option<Duration>,
}

#[derive(Clone)]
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

    /// Succeeds only on a 2xx answer. No redirect is followed.
    pub async fn post(&self, json: String) -> Result<(), PostFailure> {
        let unanswered = |cause| PostFailure { cause, status: None, retry_after: None };
        let client = self.net.client().map_err(|error| unanswered(error.to_string()))?;
        let request = client.post(self.url.clone()).header(CONTENT_TYPE, "application/json").body(json);
        let sent = request.timeout(self.net.settings.timeout.0 * 3).send().await;
        let mut answer = sent.map_err(|error| unanswered(root_cause(error)))?;
        let status = answer.status();
        if status.is_success() {
            return Ok(());
        }
        let mut body = Vec::new();
        while body.len() < MAX_ANSWER_SIZE
            && let Ok(Some(chunk)) = answer.chunk().await
        {
            body.extend_from_slice(&chunk);
        }
        let cause = format!("it answered {status}{}", self.quote(&body));
        Err(PostFailure { cause, status: Some(status), retry_after: retry_after(answer.headers()) })
    }

    /// The start of an answer. Servers repeat the address in their errors, so its parts are masked.
    fn quote(&self, body: &[u8]) -> String {
        let mut text = String::from_utf8_lossy(body).trim().to_owned();
        let parts = self.url[url::Position::BeforePath..].split(['/', '?', '&', '=']).chain(self.url.password());
        for part in parts.filter(|part| part.len() >= MIN_SECRET_LENGTH) {
            text = text.replace(part, MASK).replace(&*percent_decode_str(part).decode_utf8_lossy(), MASK);
        }
        let start: String = text.chars().take(MAX_QUOTED).collect();
        if start.is_empty() { start } else { format!(": {}", printable(&start)) }
    }
}
