//! Notices when files change. It polls, which also works through swapped links and on network mounts.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

const POLL: Duration = Duration::from_millis(150);

/// How soon a file is read again after a failure that [`may_pass`].
pub const RETRY: Duration = Duration::from_millis(500);

type Snapshot = Vec<Option<(u64, u64, i64, i64)>>;

pub struct Watch {
    files: Vec<PathBuf>,
    reported: Option<Snapshot>,
}

impl Watch {
    /// The first wait ends soon, in case a file changed between its first reading and now.
    pub fn new(files: Vec<PathBuf>) -> Self {
        Self { files, reported: None }
    }

    /// Waits until the files have changed and then stopped changing, so that a half-written file is not read.
    async fn changed(&mut self) {
        let mut previous = self.look();
        loop {
            tokio::time::sleep(POLL).await;
            let current = self.look();
            if current == previous && self.reported.as_ref() != Some(&current) {
                self.reported = Some(current);
                return;
            }
            previous = current;
        }
    }

    /// Waits for a change, or for [`RETRY`] if `needs_retry` says that the last reading has failed.
    pub async fn changed_or_retry(&mut self, needs_retry: impl Fn() -> bool) {
        while tokio::time::timeout(RETRY, self.changed()).await.is_err() && !needs_retry() {}
    }

    fn look(&self) -> Snapshot {
        let look =
            |file| std::fs::metadata(file).ok().map(|seen| (seen.ino(), seen.len(), seen.ctime(), seen.ctime_nsec()));
        self.files.iter().map(look).collect()
    }
}

/// Whether reading a file failed for a cause that can end with no change to the file, such as a lack of descriptors.
pub fn may_pass(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.any(|cause| cause.raw_os_error().is_some() && cause.kind() != io::ErrorKind::NotFound)
}
