//! Keeps slow work off the threads that answer requests.

use std::num::NonZero;
use std::sync::LazyLock;

use anyhow::{Context, Result};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::Semaphore;

/// One more than the cores, so that a long hash cannot hold up every short one.
static CORES: LazyLock<Semaphore> = LazyLock::new(|| Semaphore::new(cores() + 1));
/// Bounds the threads, and with them the database connections.
static WAITS: Semaphore = Semaphore::const_new(16);

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}

/// Runs work that waits for a disk or a database.
pub async fn blocking<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    run(&WAITS, job).await
}

/// Like [`blocking`], for a short step that a request waits for. It stays on this thread while another takes over the
/// other tasks, which spares the request two waits for a core. Nothing else in the same task runs meanwhile.
pub async fn briefly<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    if Handle::current().runtime_flavor() != RuntimeFlavor::MultiThread {
        return blocking(job).await;
    }
    let _slot = WAITS.acquire().await?;
    tokio::task::block_in_place(job)
}

/// Runs work that keeps a core busy or takes much memory.
pub async fn computing<T: Send + 'static>(job: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    run(&CORES, job).await
}

async fn run<T: Send + 'static>(
    slots: &'static Semaphore,
    job: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let slot = slots.acquire().await?;
    let job = move || {
        let _slot = slot;
        job()
    };
    tokio::task::spawn_blocking(job).await.context("an internal task failed")?
}
