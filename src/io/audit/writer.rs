//! How the server appends to the audit trail: requests queue records, and one thread commits them in batches.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use super::chain::{self, Appender, QueuedRecord};
use super::{Event, EventKind, Requester, SerializedPayload, SerializedRequester};
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::{clock, work};
use crate::io::store::db::{Database, Durability};
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;

/// How long the thread collects records after a commit, if no request is waiting for its record.
const LINGER: Duration = Duration::from_millis(20);
const RETRY: Duration = Duration::from_millis(500);
/// When the queue is longer or older than these limits, each request waits for its record to be written.
const MAX_QUEUED: usize = 65_536;
const MAX_QUEUE_TIME: Duration = Duration::from_secs(1);

pub struct AuditWriter {
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    wake: Condvar,
}

#[derive(Default)]
struct Queue {
    batch: Batch,
    is_idle: bool,
    is_closing: bool,
    failure: Option<Outage>,
}

#[derive(Default)]
struct Batch {
    /// Records of requests that were already answered. They are kept, through failures, until they are written.
    answered: Vec<QueuedRecord>,
    awaited: Vec<(QueuedRecord, oneshot::Sender<Result<i64, Outage>>)>,
}

impl AuditWriter {
    pub fn start(db: Database) -> Result<Self> {
        let shared = Arc::<Shared>::default();
        let for_thread = shared.clone();
        let thread = std::thread::Builder::new().name("audit".into()).spawn(move || write_batches(&for_thread, &db))?;
        Ok(Self { shared, thread: Mutex::new(Some(thread)) })
    }

    /// Queues a record without waiting. Returns `false`, and queues nothing, if the trail is failing or behind.
    pub fn try_record(
        &self,
        time: Time,
        payload: &Arc<SerializedPayload>,
        requester: &Arc<SerializedRequester>,
    ) -> bool {
        let mut queue = self.shared.queue.lock();
        let answered = &queue.batch.answered;
        let is_behind =
            answered.len() >= MAX_QUEUED || answered.first().is_some_and(|oldest| oldest.time + MAX_QUEUE_TIME < time);
        if is_behind || queue.failure.is_some() || queue.is_closing {
            return false;
        }
        queue.batch.answered.push(QueuedRecord { time, payload: payload.clone(), requester: requester.clone() });
        if std::mem::take(&mut queue.is_idle) {
            self.shared.wake.notify_one();
        }
        true
    }

    /// Queues a record, waits until it is on disk, and returns its number.
    pub async fn commit(
        &self,
        time: Time,
        payload: &Arc<SerializedPayload>,
        requester: &Arc<SerializedRequester>,
    ) -> Result<i64, Outage> {
        let closing = || Outage::new("sealgate is shutting down");
        let (sender, receiver) = oneshot::channel();
        {
            let mut queue = self.shared.queue.lock();
            if queue.is_closing {
                return Err(closing());
            }
            queue
                .batch
                .awaited
                .push((QueuedRecord { time, payload: payload.clone(), requester: requester.clone() }, sender));
        }
        self.shared.wake.notify_one();
        receiver.await.unwrap_or_else(|_| Err(closing()))
    }

    /// Queues an event. If the trail cannot be written, the event is kept until it can.
    pub fn event(&self, event: &Event, requester: Requester) {
        self.shared.queue.lock().batch.answered.push(event_record(event, requester));
        self.shared.wake.notify_one();
    }

    pub fn failure(&self) -> Option<Outage> {
        self.shared.queue.lock().failure.clone()
    }

    /// Writes what is queued, and stops.
    pub async fn close(&self) -> Result<()> {
        self.shared.queue.lock().is_closing = true;
        self.shared.wake.notify_one();
        let thread = self.thread.lock().take();
        work::blocking(move || Ok(thread.map(JoinHandle::join))).await?;
        self.failure().map_or(Ok(()), |failure| Err(failure.into()))
    }
}

fn write_batches(shared: &Shared, db: &Database) {
    let mut appender = Appender::default();
    let mut not_before = Instant::now();
    loop {
        let (Batch { answered: mut records, awaited }, is_last) = next_batch(shared, not_before);
        let answered = records.len();
        let (waiting, senders): (Vec<_>, Vec<_>) = awaited.into_iter().unzip();
        records.extend(waiting);
        let durability = if senders.is_empty() && !is_last { Durability::Eventual } else { Durability::Synced };
        let written = if records.is_empty() {
            Ok(0)
        } else {
            db.write(durability, |sql| chain::append(sql, &mut appender, &records))
        };
        let written = written.map_err(|error| Outage::new(format!("the audit trail cannot be written: {error:#}")));

        let mut queue = shared.queue.lock();
        match (&written, &queue.failure) {
            (Ok(_), Some(_)) => tracing::info!("the audit trail can be written again"),
            (Ok(_), None) => {}
            (Err(failure), earlier) => {
                METRICS.audit_errors.inc();
                appender = Appender::default();
                records.truncate(answered);
                if earlier.is_none() {
                    tracing::error!("{failure}; nothing is served until it can");
                    // The event also gives the retries something to write when no request comes.
                    let detail =
                        format!("requests were refused from this time until the trail could be written: {failure}");
                    records.push(event_record(&Event::new(EventKind::TrailRecovered, detail), Requester::default()));
                }
                records.append(&mut queue.batch.answered);
                queue.batch.answered = std::mem::take(&mut records);
            }
        }
        queue.failure = written.clone().err();
        drop(queue);

        for (offset, sender) in (answered as i64..).zip(senders) {
            let _ = sender.send(written.clone().map(|first| first + offset));
        }
        if is_last {
            return;
        }
        not_before = Instant::now() + if written.is_ok() { LINGER } else { RETRY };
    }
}

fn next_batch(shared: &Shared, not_before: Instant) -> (Batch, bool) {
    let mut queue = shared.queue.lock();
    while queue.batch.awaited.is_empty() && !queue.is_closing {
        if Instant::now() < not_before {
            shared.wake.wait_until(&mut queue, not_before);
        } else if queue.batch.answered.is_empty() {
            queue.is_idle = true;
            shared.wake.wait(&mut queue);
        } else {
            break;
        }
    }
    queue.is_idle = false;
    (std::mem::take(&mut queue.batch), queue.is_closing)
}

fn event_record(event: &Event, requester: Requester) -> QueuedRecord {
    QueuedRecord {
        time: clock::now(),
        payload: SerializedPayload::of_event(event),
        requester: SerializedRequester::new(requester),
    }
}
