//! Tells a server that answers 403 to everything, as Central does to an address that it has blocked, from one that
//! forbids a file.

use std::collections::HashSet;

/// A server refuses everything once it has forbidden this many subjects, and has given no other answer in between.
const SUBJECTS: usize = 3;
const MAX_REMEMBERED: usize = 1000;

/// What the server has forbidden since its last other answer.
#[derive(Default)]
pub struct Forbidden {
    subjects: HashSet<String>,
    /// The server was refusing when an earlier process left it, and has not answered otherwise since.
    was_refusing: bool,
}

impl Forbidden {
    /// Notes a 403, and returns whether it calls for a pause. One for a subject that was forbidden before does not, so
    /// that a client which keeps asking for a few quarantined files holds up nobody else.
    pub fn note(&mut self, path: &str) -> bool {
        // The files of one version are one subject. A key server's subject is in the query.
        let subject = if path.contains('?') { path } else { path.rsplit_once('/').map_or(path, |(folder, _)| folder) };
        let is_new = self.subjects.len() >= MAX_REMEMBERED || self.subjects.insert(subject.to_owned());
        is_new && (self.was_refusing || self.subjects.len() >= SUBJECTS)
    }

    pub fn assume_refusing(&mut self) {
        self.was_refusing = true;
    }
}
