//! What `sealgate run` needs of each build tool: to find out, after the build, whether it saw only the gate.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;

use crate::pure::base::digest::Sha256;

pub trait Tool: Send {
    fn inspect(&self, served: &ServedFiles) -> Result<Inspection>;
}

/// What the inspection of a finished build found, as messages for the user.
#[derive(Default)]
pub struct Inspection {
    /// Ways in which the build went around the gate. Any of them fails the run.
    pub gaps: Vec<String>,
    /// Reasons why it is unknown whether the build went around the gate. They fail the run too, but are not shown for a
    /// build that failed by itself.
    pub doubts: Vec<String>,
    /// What was not guarded, and does not fail the build.
    pub warnings: Vec<String>,
    /// The build declares a repository in a local folder, which the gate has replaced.
    pub has_file_repository: bool,
}

/// The files that the gate served to this build: for each digest, its repository paths.
#[derive(Default)]
pub struct ServedFiles(HashMap<Sha256, Vec<String>>);

impl ServedFiles {
    pub fn add(&mut self, path: &str, sha256: Sha256) {
        self.0.entry(sha256).or_default().push(path.to_owned());
    }

    /// Whether a file of a local repository was served for its folder. Its name may differ, as a snapshot's does.
    pub fn has(&self, file: &Path, sha256: Sha256) -> bool {
        let is_its_folder =
            |path: &String| file.parent().zip(Path::new(path).parent()).is_some_and(|(own, it)| own.ends_with(it));
        self.0.get(&sha256).is_some_and(|paths| paths.iter().any(is_its_folder))
    }

    /// Whether anything was served at the path of a file of a local repository.
    pub fn has_path(&self, file: &Path) -> bool {
        self.0.values().flatten().any(|path| file.ends_with(path))
    }
}
