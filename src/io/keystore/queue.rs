//! Lets the searches of prefetches into the key servers' rate limits one at a time. A key that a client waits for is
//! then never behind more than one of them.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;
use tokio_util::sync::CancellationToken;

use crate::pure::base::fingerprint::Fingerprint;

const MAX_WAITING: usize = 200;

#[derive(Default)]
pub struct PrefetchQueue {
    turn: Arc<tokio::sync::Mutex<()>>,
    /// Cancelling a key's token lets its search skip the queue.
    waiting: Mutex<HashMap<Fingerprint, CancellationToken>>,
}

/// While any clone of it is alive, the next search waits.
pub type Turn = Arc<OwnedMutexGuard<()>>;

impl PrefetchQueue {
    pub fn is_full(&self) -> bool {
        self.waiting.lock().len() >= MAX_WAITING
    }

    /// Adds a key to the queue. [`Self::wait`] takes it out again.
    pub fn add(&self, key: &Fingerprint) {
        self.waiting.lock().insert(key.clone(), CancellationToken::new());
    }

    /// A client needs the key now.
    pub fn promote(&self, key: &Fingerprint) {
        if let Some(token) = self.waiting.lock().remove(key) {
            token.cancel();
        }
    }

    /// Waits for the key's turn, and then for `room` at the servers. Returns `None` if the key was never added, or as
    /// soon as a client promotes it.
    pub async fn wait(&self, key: &Fingerprint, room: impl Future<Output = ()>) -> Option<Turn> {
        let promoted = self.waiting.lock().get(key)?.clone();
        let guard = promoted.run_until_cancelled(self.turn.clone().lock_owned()).await?;
        promoted.run_until_cancelled(room).await?;
        self.waiting.lock().remove(key)?;
        Some(Arc::new(guard))
    }
}
