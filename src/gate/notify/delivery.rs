//! Gets items through to the webhook: it waits out an outage, and splits or cuts down a message that is refused.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::Result;
use hyper::StatusCode;
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};

use crate::io::net::{PostFailure, Webhook};
use crate::io::runtime::metrics::METRICS;
use crate::io::store::db::{Database, Durability};
use crate::io::store::notifications;
use crate::pure::review::message::{MAX_ITEMS, Message, MessageFormat};

/// Chats take about one message a second.
const SPACING: Duration = Duration::from_secs(1);
const SPACING_AFTER_REFUSAL: Duration = Duration::from_millis(200);
const MAX_BACKOFF: Duration = Duration::from_secs(60);
/// After this many answers of 500, the message itself is taken to be the cause.
const MAX_SERVER_ERRORS: u32 = 3;
/// After this many single items, the webhook is taken to refuse everything, and the rest wait for the next pass.
const MAX_REFUSED_IN_A_ROW: usize = 5;
/// How long a shutdown waits for the answer to a message. Without that answer it would be sent again.
const MAX_SHUTDOWN_WAIT: Duration = Duration::from_secs(5);

pub(super) struct Delivery {
    db: Database,
    format: MessageFormat,
    /// Held from a POST until its items are marked as sent.
    sending: tokio::sync::Mutex<()>,
    problem: Mutex<Option<String>>,
    /// How many items were refused at the start of the passes that were given up.
    given_up: AtomicUsize,
}

/// What the webhook says to one message.
#[derive(PartialEq)]
enum Answer {
    Accepted,
    Refused,
    /// The message may be the cause, or the receiver may be restarting. So it is split, but never cut down to text.
    KeepsFailing,
}

/// What became of all the messages for some items.
#[derive(PartialEq)]
pub(super) enum Outcome {
    Accepted,
    Refused,
}

impl Delivery {
    pub fn new(db: &Database, format: MessageFormat) -> Self {
        Self {
            db: db.clone(),
            format,
            sending: tokio::sync::Mutex::default(),
            problem: Mutex::default(),
            given_up: AtomicUsize::new(0),
        }
    }

    /// Sends the items, and marks those that arrive. An item that is refused even alone and as text stays unmarked.
    pub async fn send<T>(
        &self,
        webhook: &Webhook,
        items: &mut [T],
        compose: impl Fn(&[T]) -> Message,
    ) -> Result<Outcome> {
        // After a pass that was given up, other items come first.
        items.rotate_left(self.given_up.load(Ordering::Relaxed) % items.len().max(1));
        let mut waiting = Vec::from_iter(items.chunks(MAX_ITEMS).rev().map(|batch| (batch, self.format)));
        let mut outcome = Outcome::Accepted;
        let mut refused_in_a_row = 0;
        while let Some((batch, format)) = waiting.pop() {
            let answer = self.post(webhook, compose(batch), format).await?;
            match answer {
                Answer::Accepted => refused_in_a_row = 0,
                _ if batch.len() > 1 => {
                    let (first, second) = batch.split_at(batch.len() / 2);
                    waiting.extend([(second, format), (first, format)]);
                }
                Answer::Refused if format == MessageFormat::Full => waiting.push((batch, MessageFormat::Text)),
                Answer::Refused | Answer::KeepsFailing => {
                    outcome = Outcome::Refused;
                    refused_in_a_row += 1;
                }
            }
            if refused_in_a_row == MAX_REFUSED_IN_A_ROW {
                self.given_up.fetch_add(refused_in_a_row, Ordering::Relaxed);
                return Ok(outcome);
            }
            if !waiting.is_empty() {
                sleep(if answer == Answer::Accepted { SPACING } else { SPACING_AFTER_REFUSAL }).await;
            }
        }
        self.given_up.store(0, Ordering::Relaxed);
        Ok(outcome)
    }

    /// Waits a moment for a message that is under way. No other is sent while the returned guard lives.
    pub async fn pause(&self) -> impl Sized {
        timeout(MAX_SHUTDOWN_WAIT, self.sending.lock()).await
    }

    pub fn problem(&self) -> Option<String> {
        self.problem.lock().clone()
    }

    pub fn set_problem(&self, cause: Option<&str>) {
        let problem = cause.map(|cause| format!("notify.webhook is behind, and will catch up: {cause}"));
        METRICS.notify_failing.set(problem.is_some().into());
        let mut current = self.problem.lock();
        match &problem {
            _ if problem == *current => {}
            Some(problem) => tracing::error!("{problem}"),
            None => tracing::info!("notify.webhook works again"),
        }
        *current = problem;
    }

    /// Sends one message, again and again for as long as the failure is not about that message.
    async fn post(&self, webhook: &Webhook, message: Message, format: MessageFormat) -> Result<Answer> {
        let json = message.in_format(format).to_string();
        let mut backoff = SPACING;
        let mut server_errors = 0;
        loop {
            let sending = self.sending.lock().await;
            let Err(failure) = webhook.post(json.clone()).await else {
                METRICS.notifications.inc();
                let sent = message.identities;
                let mark = move |sql: &mut _| sent.into_iter().try_for_each(|it| notifications::mark_sent(sql, it));
                self.db.write_async(Durability::Eventual, mark).await?;
                return Ok(Answer::Accepted);
            };
            drop(sending);
            self.set_problem(Some(&failure.cause));
            server_errors += u32::from(failure.status == Some(StatusCode::INTERNAL_SERVER_ERROR));
            if is_about_the_message(&failure) {
                return Ok(Answer::Refused);
            }
            if server_errors == MAX_SERVER_ERRORS {
                return Ok(Answer::KeepsFailing);
            }
            sleep(backoff.max(failure.retry_after.unwrap_or_default())).await;
            backoff = MAX_BACKOFF.min(backoff * 2);
        }
    }
}

/// Whether another message might pass. A firewall answers 403 to text that it dislikes. A wrong address or a rate
/// limit would stop every message alike.
fn is_about_the_message(failure: &PostFailure) -> bool {
    let Some(status) = failure.status else { return false };
    status.is_client_error() && ![401, 404, 405, 407, 408, 410, 429].contains(&status.as_u16())
}
