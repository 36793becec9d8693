//! Holds back the requests to a server that is refusing them, and shares that pause with later processes.

use std::time::Duration;

use hyper::StatusCode;
use parking_lot::Mutex;
use tokio::sync::OnceCell;
use tokio::time::{Instant, sleep};

use super::forbidden::Forbidden;
use super::pause::{Pause, PauseStore};
use crate::io::runtime::clock;
use crate::pure::base::outage::{Outage, OutageKind};

/// A request waits out a pause up to this long. During a longer one it fails at once.
pub const SHORT_PAUSE: Duration = Duration::from_secs(2);

pub struct Restraint {
    server: String,
    /// The name under which the pause is stored.
    pub stored_as: String,
    pause: Mutex<Pause>,
    forbidden: Mutex<Forbidden>,
    resumed: OnceCell<()>,
}

/// An answer that is neither the file nor "no such file".
pub struct Refusal<'a> {
    pub status: StatusCode,
    pub retry_after: Option<Duration>,
    /// The path that the server itself has forbidden, if it is a 403 that may be about the gate's address.
    pub forbidden: Option<&'a str>,
    pub sent: Instant,
}

impl Restraint {
    pub fn new(server: &str) -> Self {
        Self {
            server: server.to_owned(),
            stored_as: server.to_owned(),
            pause: Mutex::new(Pause::new(Instant::now())),
            forbidden: Mutex::default(),
            resumed: OnceCell::new(),
        }
    }

    pub fn remaining(&self) -> Duration {
        self.pause.lock().remaining(Instant::now())
    }

    /// Waits for a short pause to end. Another request may meet a refusal and prolong it meanwhile.
    pub async fn wait(&self, store: Option<&dyn PauseStore>) -> Result<(), Outage> {
        if let Some(store) = store {
            self.resumed.get_or_init(|| self.resume(store)).await;
        }
        let mut time_limit = SHORT_PAUSE + SHORT_PAUSE / 2;
        loop {
            let left = self.remaining();
            if left.is_zero() {
                return Ok(());
            }
            if left > time_limit.min(SHORT_PAUSE) {
                let message = format!("{} has asked for a pause, or has refused every request", self.server);
                return Err(Outage { message, kind: OutageKind::Temporary(left) });
            }
            sleep(left).await;
            time_limit -= left;
        }
    }

    pub fn note_answer(&self) {
        *self.forbidden.lock() = Forbidden::default();
    }

    /// Starts or prolongs the pause if the refusal calls for that.
    pub async fn note_refusal(&self, refusal: &Refusal<'_>, store: Option<&dyn PauseStore>) {
        let refuses_all = refusal.forbidden.is_some_and(|path| self.forbidden.lock().note(path));
        let backs_off = refuses_all || refusal.status == StatusCode::TOO_MANY_REQUESTS;
        if !backs_off && refusal.retry_after.is_none() {
            return;
        }
        let saved = {
            let now = Instant::now();
            let mut pause = self.pause.lock();
            if backs_off {
                pause.back_off(refusal.sent, now);
            }
            if let Some(length) = refusal.retry_after {
                pause.extend(length, now);
            }
            pause.saved(now, clock::now())
        };
        if let Some(store) = store {
            store.save(&self.stored_as, saved).await;
        }
    }

    async fn resume(&self, store: &dyn PauseStore) {
        let Some(saved) = store.load(&self.stored_as).await else { return };
        if self.pause.lock().resume(&saved, Instant::now(), clock::now()) {
            self.forbidden.lock().assume_refusing();
        }
    }
}
