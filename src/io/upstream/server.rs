//! The servers of one upstream: its own, and the mirrors that stand in for it.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::io::net::{Endpoint, OutgoingRequest, Reply};
use crate::pure::base::outage::Outage;
use crate::pure::maven::spelling;

/// A server that took this long to fail is asked last for a while.
const SLOW: Duration = Duration::from_secs(3);
const BACKOFF: Duration = Duration::from_secs(30);

pub struct Server {
    pub endpoint: Endpoint,
    missing: Vec<u16>,
    failed: Mutex<Option<Instant>>,
}

impl Server {
    pub(super) fn new(endpoint: Endpoint, missing: &[u16]) -> Self {
        Self { endpoint: endpoint.with_missing_statuses(missing), missing: missing.to_vec(), failed: Mutex::default() }
    }

    /// Sends a request. The path in `outgoing` is not yet percent-encoded.
    pub async fn get(&self, mut outgoing: OutgoingRequest<'_>) -> Result<Reply, Outage> {
        outgoing.missing.extend(&self.missing);
        for path in spelling::spellings(outgoing.path) {
            match self.endpoint.get(OutgoingRequest { path: &path, ..outgoing.clone() }).await? {
                Reply::Missing => {}
                reply => return Ok(reply),
            }
        }
        Ok(Reply::Missing)
    }
}

/// The answer of the first server that gives one, or else the first failure.
pub async fn first_up<'a, T, F>(servers: &'a [Server], job: impl Fn(&'a Server) -> F) -> Result<T, Outage>
where
    F: Future<Output = Result<T, Outage>>,
{
    let (mut order, mut first): (Vec<_>, _) = (servers.iter().collect(), None);
    order.sort_by_cached_key(|server| server.failed.lock().is_some_and(|failed| failed.elapsed() < BACKOFF));
    for server in order {
        let asked = Instant::now();
        match job(server).await {
            Err(outage) if outage.is_temporary() => {
                *server.failed.lock() = (asked.elapsed() > SLOW).then(Instant::now);
                first.get_or_insert(outage);
            }
            answer => return answer,
        }
    }
    Err(first.unwrap_or_else(|| Outage::new("the upstream has no server")))
}
