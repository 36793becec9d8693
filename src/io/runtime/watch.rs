//! Notices when files change. It polls, which also works through swapped links and on network mounts.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

const POLL: Duration = Duration::from_millis(150);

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
    pub async fn changed(&mut self) {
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

    fn look(&self) -> Snapshot {
        let look =
            |file| std::fs::metadata(file).ok().map(|seen| (seen.ino(), seen.len(), seen.ctime(), seen.ctime_nsec()));
        self.files.iter().map(look).collect()
    }
}
