//! What a build asked for and did not get, although nothing was denied. `sealgate run` shows it if the build fails.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;

const MAX_KEPT: usize = 1000;

#[derive(Default)]
pub struct Misses {
    /// The paths that were answered with 404.
    pub not_found: Mutex<BTreeSet<String>>,
    /// For the path of each filtered document, the versions that were left out, in words.
    pub hidden: Mutex<BTreeMap<String, String>>,
}

impl Misses {
    pub(super) fn note_not_found(&self, path: &str) {
        let mut not_found = self.not_found.lock();
        if not_found.len() < MAX_KEPT {
            not_found.insert(path.to_owned());
        }
    }

    pub(super) fn note_hidden(&self, path: &str, versions: &str) {
        let mut hidden = self.hidden.lock();
        if hidden.len() < MAX_KEPT {
            hidden.insert(path.to_owned(), versions.to_owned());
        }
    }
}
