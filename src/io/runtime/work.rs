//! Keeps slow work off the threads that answer requests.

use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock, mpsc};

use anyhow::{Context, Result};
use futures_util::{Stream, StreamExt, stream};
use parking_lot::Mutex;
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::{Semaphore, oneshot};

/// Input up to this size is quick to parse and needs little memory, whatever its content.
pub const SMALL_INPUT: usize = 128 << 10;
const MAX_EARLY_RESULTS: usize = 256;

type Job = Box<dyn FnOnce() + Send>;

/// A job that runs once this is awaited.
pub trait Work<T>: Future<Output = Result<T>> + Send {}
impl<T, F: Future<Output = Result<T>> + Send> Work<T> for F {}

/// Jobs of one kind, of which only so many run at once.
struct Queue {
    slots: Semaphore,
    start: fn(Job),
}

static CORES: LazyLock<Queue> = LazyLock::new(|| Queue::in_pool(cores() + 1));
static HASHES: LazyLock<Queue> = LazyLock::new(|| Queue::in_pool(cores() + 1));
static BULK: Queue = Queue { slots: Semaphore::const_new(1), start: |job| drop(BULK_THREAD.send(job)) };
static BULK_THREAD: LazyLock<mpsc::Sender<Job>> = LazyLock::new(|| own_threads("bulk", 1));
static REPORTS: Queue = Queue { slots: Semaphore::const_new(2), start: |job| drop(REPORT_THREADS.send(job)) };
static REPORT_THREADS: LazyLock<mpsc::Sender<Job>> = LazyLock::new(|| own_threads("reports", 2));
/// Limits the threads that do blocking I/O, and with them the database connections.
static WAITS: Queue = Queue::in_pool(16);

/// Threads for jobs that take much memory. Each thread's heap keeps what it has freed, so few threads may run those.
fn own_threads(name: &str, count: usize) -> mpsc::Sender<Job> {
    let (sender, jobs) = mpsc::channel::<Job>();
    let jobs = Arc::new(Mutex::new(jobs));
    for _ in 0..count {
        let jobs = jobs.clone();
        let next = move || jobs.lock().recv().ok();
        let work = move || std::iter::from_fn(next).for_each(|job| drop(catch_unwind(AssertUnwindSafe(job))));
        // With no thread, sending a job fails.
        let _ = std::thread::Builder::new().name(name.into()).spawn(work);
    }
    sender
}

pub fn cores() -> usize {
    static COUNT: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    *COUNT
}

/// Runs `width` tasks at a time, and gives their results in order. A slow task holds up no other, until
/// [`MAX_EARLY_RESULTS`] wait behind it.
pub fn in_order<T: Send + 'static>(
    width: usize,
    tasks: impl Iterator<Item = impl Future<Output = T> + Send + 'static>,
) -> impl Stream<Item = Result<T>> {
    let slots = Arc::new(Semaphore::new(width));
    stream::iter(tasks).map(move |task| in_turn(slots.clone(), task)).buffered(MAX_EARLY_RESULTS)
}

async fn in_turn<T: Send + 'static>(
    slots: Arc<Semaphore>,
    task: impl Future<Output = T> + Send + 'static,
) -> Result<T> {
    let _slot = slots.acquire().await?;
    Ok(tokio::spawn(task).await?)
}

/// Runs work that waits for a disk or a database.
pub fn blocking<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> impl Work<T> {
    WAITS.run(job)
}

/// Like [`blocking`], for a short step that a request waits for. The job runs on the current thread while another
/// thread takes over the other tasks, which saves two context switches. Nothing else in the same task runs meanwhile.
pub async fn blocking_in_place<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    if Handle::current().runtime_flavor() != RuntimeFlavor::MultiThread {
        return blocking(job).await;
    }
    let _slot = WAITS.slots.acquire().await?;
    tokio::task::block_in_place(job)
}

/// Runs short work that keeps a core busy.
pub fn cpu_bound<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> impl Work<T> {
    CORES.run(job)
}

/// Runs one streaming pass over a file. Large files have their own queue, so they do not delay small ones.
pub fn hashing<T: Send + 'static>(size: u64, job: impl FnOnce() -> Result<T> + Send + 'static) -> impl Work<T> {
    Queue::run(if size <= 32 * SMALL_INPUT as u64 { &CORES } else { &HASHES }, job)
}

/// Runs work that untrusted input can make slow or large. One job at a time bounds memory, and leaves the other cores
/// free.
pub fn one_at_a_time<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> impl Work<T> {
    BULK.run(job)
}

/// Runs work for a review or a page, which may read the database and take much memory.
pub fn reporting<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> impl Work<T> {
    REPORTS.run(job)
}

/// Runs work that parses an input of `size` bytes in memory. Large inputs are parsed one at a time.
pub fn parsing<T: Send + 'static>(size: u64, job: impl FnOnce() -> Result<T> + Send + 'static) -> impl Work<T> {
    Queue::run(if size <= SMALL_INPUT as u64 { &CORES } else { &BULK }, job)
}

impl Queue {
    /// A queue whose jobs run on tokio's pool of blocking threads.
    const fn in_pool(slots: usize) -> Self {
        Self { slots: Semaphore::const_new(slots), start: |job| drop(tokio::task::spawn_blocking(job)) }
    }

    async fn run<T: Send + 'static>(&'static self, job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        let slot = self.slots.acquire().await?;
        let (sender, result) = oneshot::channel();
        (self.start)(Box::new(move || {
            let done = job();
            drop(slot);
            drop(sender.send(done));
        }));
        result.await.context("an internal task failed")?
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use futures_util::TryStreamExt;

    use super::*;

    #[tokio::test]
    async fn a_slow_task_holds_up_no_later_one_and_results_keep_their_order() {
        let (finished, free) = (Arc::new(Semaphore::new(0)), Arc::new(Semaphore::new(2)));
        let task = |number: u32| {
            let (finished, free) = (finished.clone(), free.clone());
            async move {
                let _running = free.try_acquire().expect("more than two tasks run at once");
                // The first task waits for all the others.
                finished.acquire_many(if number == 0 { 99 } else { 0 }).await.unwrap().forget();
                tokio::task::yield_now().await;
                finished.add_permits(1);
                number
            }
        };
        let all = in_order(2, (0..100).map(task)).try_collect::<Vec<_>>();
        let results =
            tokio::time::timeout(Duration::from_secs(60), all).await.expect("the first task held up the rest");
        assert_eq!(results.unwrap(), Vec::from_iter(0..100));
    }
}
