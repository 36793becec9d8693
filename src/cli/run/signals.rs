//! Passes signals on to the build, so that the gate outlives it and can clean up.

use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use anyhow::{Context, Result};
use futures_util::stream::{self, BoxStream, SelectAll};
use futures_util::{FutureExt, StreamExt};
use rustix::process::{Pid, Signal, kill_process};
use tokio::signal::unix::{SignalKind, signal};

/// The signals that people and job runners send, and that would otherwise end this process at once.
const PASSED_ON: [Signal; 7] =
    [Signal::HUP, Signal::INT, Signal::QUIT, Signal::TERM, Signal::USR1, Signal::USR2, Signal::ALARM];

pub struct Signals(SelectAll<BoxStream<'static, Signal>>);

impl Signals {
    pub fn catch() -> Result<Self> {
        let stream = |kind: Signal| {
            let mut caught = signal(SignalKind::from_raw(kind.as_raw()))?;
            Ok(stream::poll_fn(move |context| caught.poll_recv(context)).map(move |()| kind).boxed())
        };
        PASSED_ON.into_iter().map(stream).collect::<Result<_>>().map(Self)
    }

    /// Runs the build and returns its exit code. If a signal has already arrived, the build is not started.
    pub async fn run(&mut self, mut build: Command) -> Result<u8> {
        if let Some(Some(early)) = self.0.next().now_or_never() {
            return Ok(128 + early.as_raw() as u8);
        }
        let mut child = build.spawn().with_context(|| format!("cannot run {}", build.get_program().display()))?;
        let pid = Pid::from_child(&child);
        let mut ended = tokio::task::spawn_blocking(move || child.wait());
        loop {
            tokio::select! {
                status = &mut ended => {
                    let status = status??;
                    return Ok(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8);
                }
                Some(signal) = self.0.next() => drop(kill_process(pid, signal)),
            }
        }
    }
}
