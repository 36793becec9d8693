//! Tells a server that answers 403 to everything, as Central does to an address that it has blocked, from one that
//! forbids a file.

use std::collections::HashSet;

/// A server refuses everything once it has forbidden this many subjects, and has given no other answer in between.
const SUBJECTS: usize = 3;

/// What the server has forbidden since its last other answer.
#[derive(Default)]
pub struct Forbidden {
    subjects: HashSet<String>,
    /// The server was refusing when an earlier process left it, and has not answered otherwise since.
    was_refusing: bool,
}

impl Forbidden {
    /// Notes a 403, and returns whether it calls for a pause.
    pub fn note(&mut self, path: &str) -> bool {
        // The files of one version are one subject. A key server's subject is in the query.
        let subject = if path.contains('?') { path } else { path.rsplit_once('/').map_or(path, |(folder, _)| folder) };
        if self.subjects.len() < SUBJECTS {
            self.subjects.insert(subject.to_owned());
        }
        self.was_refusing || self.subjects.len() == SUBJECTS
    }

    pub fn assume_refusing(&mut self) {
        self.was_refusing = true;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_server_that_keeps_forbidding_the_same_three_versions_keeps_its_pause() {
        let mut forbidden = super::Forbidden::default();
        let paths = ["a/1/a.pom", "a/1/a.jar", "b/1/b.pom", "c/1/c.pom", "a/1/a.pom"];
        assert_eq!(paths.map(|path| forbidden.note(path)), [false, false, false, true, true]);
    }
}
