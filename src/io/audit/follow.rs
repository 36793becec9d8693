//! Streams new records as JSON lines. It reads what is committed, so a slow reader never holds up the gate.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::{Context, Result};

use super::Filter;
use super::export::{Exporter, Format};
use super::query;
use crate::io::disk::require_writable_file;
use crate::io::runtime::work;
use crate::io::store::db::Database;

pub const POLL: Duration = Duration::from_millis(100);

/// The thread that writes records to the target of the `audit.stream` setting.
pub struct Stream {
    stop: mpsc::Sender<()>,
    done: tokio::sync::oneshot::Receiver<()>,
}

impl Stream {
    /// Starts streaming with the next record. The target `-` is standard output.
    pub async fn start(db: Database, target: PathBuf) -> Result<Self> {
        let reader = db.clone();
        let path = target.clone();
        let mut sent = work::blocking(move || open(&path).and_then(|_| reader.read(query::last_record))).await?;
        let ((stop, stopped), (finish, done)) = (mpsc::channel(), tokio::sync::oneshot::channel());
        std::thread::Builder::new().name("audit-stream".into()).spawn(move || {
            let mut is_failing = false;
            let mut is_last = false;
            while !is_last {
                is_last = stopped.recv_timeout(POLL) != Err(RecvTimeoutError::Timeout);
                let result = send_newer(&db, &target, &mut sent);
                if let (Err(error), false) = (&result, is_failing) {
                    tracing::error!("audit.stream is behind, and will catch up: {error:#}");
                }
                is_failing = result.is_err();
            }
            let _ = finish.send(());
        })?;
        Ok(Self { stop, done })
    }

    /// Fails where [`Self::start`] would for this target, and creates no file.
    pub fn check(target: &Path) -> Result<()> {
        if target == Path::new("-") {
            Ok(())
        } else {
            require_writable_file(target).with_context(|| cannot_write(target))
        }
    }

    /// Writes the remaining records and stops. It gives up if the target's reader is stuck.
    pub async fn close(self) {
        drop(self.stop);
        let _ = tokio::time::timeout(Duration::from_secs(5), self.done).await;
    }
}

fn send_newer(db: &Database, target: &Path, sent: &mut i64) -> Result<()> {
    if db.read(query::last_record)? == *sent {
        return Ok(());
    }
    // The file is reopened for each write, so that it can be rotated.
    let mut out = Exporter::new(BufWriter::new(open(target)?), Format::Jsonl);
    let filter = Filter { after: Some(*sent), events: true, ..Filter::default() };
    let last = db.read(|sql| out.search(sql, &filter))?;
    out.flush()?;
    *sent = last;
    Ok(())
}

fn open(target: &Path) -> Result<Box<dyn Write>> {
    if target == Path::new("-") {
        return Ok(Box::new(std::io::stdout()));
    }
    let file = File::options().create(true).append(true).open(target);
    Ok(Box::new(file.with_context(|| cannot_write(target))?))
}

fn cannot_write(target: &Path) -> String {
    format!("cannot write the audit stream to {}", target.display())
}
