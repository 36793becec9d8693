//! Real Maven, set up by `examples/maven/settings.xml`.

use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::{Corpus, Ran, variable};

/// One Maven, with a copy of the sample project and an empty local repository.
pub struct Maven {
    pub command: Command,
    folder: TempDir,
}

impl Maven {
    pub const VERSIONS: [&str; 3] = ["3.8.7", "3.9.16", "4.0.0-rc-5"];

    pub fn new(version: &str, mirror: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let settings =
            include_str!("../../examples/maven/settings.xml").replace("http://127.0.0.1:8080/maven2/", mirror);
        std::fs::write(folder.path().join("settings.xml"), settings).unwrap();
        Ran::of(
            Command::new("cp")
                .args(["-R", "--no-preserve=mode", &Corpus::reference("corpus/sample/.")])
                .arg(folder.path()),
        )
        .exits(0);
        let mut command = Command::new(format!("{}/apache-maven-{version}/bin/mvn", variable("TEST_MAVENS")));
        command.current_dir(&folder).args(["-B", "-V", "-C", "-s", "settings.xml"]);
        command.arg(format!("-Dmaven.repo.local={}/m2", folder.path().display()));
        Self { command, folder }
    }

    pub fn build(&mut self) -> Ran {
        Ran::of(self.command.args(["clean", "install"]))
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }
}
