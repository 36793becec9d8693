//! Keeps slow work off the threads that answer requests.

use std::num::NonZero;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{LazyLock, mpsc};

use anyhow::{Context, Result};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::{Semaphore, oneshot};

/// Input up to this size is quick to parse and needs little memory, whatever its content.
pub const SMALL_INPUT: usize = 128 << 10;

type Job = Box<dyn FnOnce() + Send>;

static CORES: LazyLock<Semaphore> = LazyLock::new(|| Semaphore::new(cores() + 1));
static HASHES: LazyLock<Semaphore> = LazyLock::new(|| Semaphore::new(cores() + 1));
static BULK: Semaphore = Semaphore::const_new(1);
/// The thread of [`one_at_a_time`]. It is always the same one, as each thread's heap keeps the memory that it has
/// freed.
static BULK_THREAD: LazyLock<mpsc::Sender<Job>> = LazyLock::new(|| {
    let (sender, jobs) = mpsc::channel::<Job>();
    let work = move || jobs.iter().for_each(|job| drop(catch_unwind(AssertUnwindSafe(job))));
    // Without the thread, sending a job fails.
    let _ = std::thread::Builder::new().name("bulk".into()).spawn(work);
    sender
});
/// Limits the threads that do blocking I/O, and with them the database connections.
static WAITS: Semaphore = Semaphore::const_new(16);

pub fn cores() -> usize {
    static COUNT: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    *COUNT
}

/// Runs work that waits for a disk or a database.
pub async fn blocking<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    run(&WAITS, job).await
}

/// Like [`blocking`], for a short step that a request waits for. The job runs on the current thread while another
/// thread takes over the other tasks, which saves two context switches. Nothing else in the same task runs meanwhile.
pub async fn blocking_in_place<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    if Handle::current().runtime_flavor() != RuntimeFlavor::MultiThread {
        return blocking(job).await;
    }
    let _slot = WAITS.acquire().await?;
    tokio::task::block_in_place(job)
}

/// Runs short work that keeps a core busy.
pub async fn cpu_bound<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    run(&CORES, job).await
}

/// Runs one streaming pass over a file. Large files have their own queue, so they do not delay small ones.
pub async fn hashing<T: Send + 'static>(size: u64, job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    run(if size <= 32 * SMALL_INPUT as u64 { &CORES } else { &HASHES }, job).await
}

/// Runs work that untrusted input can make slow or large. One job at a time bounds memory, and leaves the other cores
/// free.
pub async fn one_at_a_time<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    run_on(&BULK, |job| drop(BULK_THREAD.send(job)), job).await
}

/// Runs work that parses an input of `size` bytes in memory. Large inputs are parsed one at a time.
pub async fn parsing<T: Send + 'static>(size: u64, job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    if size <= SMALL_INPUT as u64 { cpu_bound(job).await } else { one_at_a_time(job).await }
}

async fn run<T: Send + 'static>(
    slots: &'static Semaphore,
    job: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    run_on(slots, |job| drop(tokio::task::spawn_blocking(job)), job).await
}

/// The job is boxed, so that the machinery which starts it is compiled once.
async fn run_on<T: Send + 'static>(
    slots: &'static Semaphore,
    start: fn(Job),
    job: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (slot, (sender, result)) = (slots.acquire().await?, oneshot::channel());
    start(Box::new(move || {
        let done = job();
        drop(slot);
        drop(sender.send(done));
    }));
    result.await.context("an internal task failed")?
}
