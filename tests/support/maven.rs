//! Real Maven, set up by `examples/maven/settings.xml`.

use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::{Corpus, Ran, variable, versions_in};

/// One Maven, with a copy of a project of the corpus and an empty local repository.
pub struct Maven {
    pub command: Command,
    folder: TempDir,
    last_phase: &'static str,
}

impl Maven {
    pub const VERSIONS: [&str; 4] = ["3.8.7", "3.9.16", "3.10.0", "4.0.0-rc-7"];
    /// The version for a test that does not depend on it.
    pub const USUAL: &str = Self::VERSIONS[1];

    /// The versions for a test that does depend on it. `.ci/run` names two, and `scripts/interop` the others.
    pub fn under_test() -> Vec<&'static str> {
        versions_in("TEST_MAVEN_VERSIONS", &Self::VERSIONS)
    }

    pub fn new(version: &str, mirror: &str) -> Self {
        Self::on("sample", version, mirror)
    }

    pub fn on(project: &str, version: &str, mirror: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let settings =
            include_str!("../../examples/maven/settings.xml").replace("http://127.0.0.1:8080/maven2/", mirror);
        std::fs::write(folder.path().join("settings.xml"), settings).unwrap();
        Corpus::copy(project, folder.path());
        let mut command = Command::new(Self::program(version));
        command.current_dir(&folder).args(["-B", "-V", "-C", "-s", "settings.xml"]);
        command.arg(format!("-Dmaven.repo.local={}/m2", folder.path().display()));
        // `.ci/setup` says why the newer versions do not install.
        let last_phase = if Self::VERSIONS[..2].contains(&version) { "install" } else { "package" };
        Self { command, folder, last_phase }
    }

    pub fn program(version: &str) -> String {
        format!("{}/apache-maven-{version}/bin/mvn", variable("TEST_MAVENS"))
    }

    pub fn build(&mut self) -> Ran {
        Ran::of(self.command.args(["clean", self.last_phase]))
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }
}
