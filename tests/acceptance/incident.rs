//! The two `deny` lines that `docs/incident.md` gives for a release, with real Maven.
//!
//! Maven resolves a build extension's dependencies as it does a project's, and needs no plugin for that.

use std::process::Command;

use crate::support::{Maven, Ran, Server, World, assert_has, zip};

const WHOLE_RELEASE: &str = "org.example:lib:[4.18.1,4.18.3)";
const ONLY_JARS: &str = "org.example:lib:jar:[4.18.1,4.18.3)";
const GOOD: &str = "4.18.0";
const BAD: &str = "4.18.1";
const METADATA: &str = "org/example/lib/maven-metadata.xml";

struct Incident {
    gate: Server,
    world: World,
}

impl Incident {
    /// A gate whose map has the guide's line for this pattern.
    fn new(pattern: &str) -> Self {
        let guide = include_str!("../../docs/incident.md");
        let line = guide.lines().find(|line| line.starts_with(pattern));
        let line = line.unwrap_or_else(|| panic!("the guide has no line for {pattern}"));

        let world = World::local();
        publish(&world, "lib", GOOD, &[]);
        publish(&world, "lib", BAD, &[]);
        publish(&world, "uses-bad", "1", &[("lib", BAD)]);
        publish(&world, "discards-bad", "1", &[("lib", GOOD), ("uses-bad", "1")]);
        for ending in ["-all.jar", ".war"] {
            world.origin.publish(&file("lib", BAD, ending), &zip("name", "lib"), &world.signer);
        }
        let versions = format!("<versions><version>{GOOD}</version><version>{BAD}</version></versions>");
        world.origin.put(METADATA, format!("<metadata><versioning>{versions}</versioning></metadata>"));
        let gate = world.map(&format!("org.example = any\n{line}")).serve();
        Self { gate, world }
    }

    /// Builds a project that needs this artifact, with an empty local repository.
    fn build(&self, artifact: &str) -> Ran {
        let example = include_str!("../../examples/maven/settings.xml");
        self.world.write("settings.xml", example.replace("http://127.0.0.1:8080/maven2/", &self.gate.url));
        let extension = format!("<extension>{}</extension>", coordinates(artifact, "1"));
        let body = format!("<packaging>pom</packaging><build><extensions>{extension}</extensions></build>");
        self.world.write("pom.xml", pom("app", "1", &body));

        let local_repository = tempfile::tempdir().unwrap();
        let mut command = Command::new(Maven::program(Maven::USUAL));
        command.current_dir(self.world.folder()).args(["-B", "-s", "settings.xml"]);
        command.arg(format!("-Dmaven.repo.local={}", local_repository.path().display()));
        Ran::of(command.arg("validate"))
    }

    /// The outcome of a download of one of the bad release's files.
    fn outcome(&self, ending: &str) -> String {
        self.gate.outcome(&file("lib", BAD, ending))
    }

    #[track_caller]
    fn assert_metadata_offers_only_the_good_version(&self) {
        let metadata = self.gate.get(METADATA).text();
        assert_has(&metadata, &format!("<version>{GOOD}</version>"));
        assert!(!metadata.contains(&format!("<version>{BAD}</version>")), "{metadata}");
    }
}

fn file(artifact: &str, version: &str, ending: &str) -> String {
    format!("org/example/{artifact}/{version}/{artifact}-{version}{ending}")
}

fn coordinates(artifact: &str, version: &str) -> String {
    format!("<groupId>org.example</groupId><artifactId>{artifact}</artifactId><version>{version}</version>")
}

fn pom(artifact: &str, version: &str, body: &str) -> String {
    format!("<project><modelVersion>4.0.0</modelVersion>{}{body}</project>", coordinates(artifact, version))
}

fn publish(world: &World, artifact: &str, version: &str, dependencies: &[(&str, &str)]) {
    let mut listed = String::new();
    for (artifact, version) in dependencies {
        listed += &format!("<dependency>{}</dependency>", coordinates(artifact, version));
    }
    let text = pom(artifact, version, &format!("<dependencies>{listed}</dependencies>"));
    world.origin.publish(&file(artifact, version, ".pom"), text.as_bytes(), &world.signer);
    world.origin.publish(&file(artifact, version, ".jar"), &zip("name", artifact), &world.signer);
}

#[test]
fn a_line_for_the_whole_release_also_fails_a_build_that_discards_it() {
    let incident = Incident::new(WHOLE_RELEASE);
    let cause = "Failed to read artifact descriptor for org.example:lib:jar:4.18.1";
    assert_has(&incident.build("discards-bad").exits(1).out, cause);
    assert_has(&incident.build("uses-bad").exits(1).out, cause);

    for ending in [".pom", ".jar", "-all.jar", ".war"] {
        assert_eq!(incident.outcome(ending), "403 denied-by-map", "{ending}");
    }
    incident.assert_metadata_offers_only_the_good_version();
}

#[test]
fn a_line_for_the_jars_fails_only_a_build_that_uses_the_release() {
    let incident = Incident::new(ONLY_JARS);
    assert_has(&incident.build("discards-bad").exits(0).out, &file("lib", GOOD, ".jar"));
    assert_has(&incident.build("uses-bad").exits(1).out, "org.example:lib:jar:4.18.1 is blocked (denied-by-map)");

    assert_eq!(incident.outcome(".jar"), "403 denied-by-map");
    assert_eq!(incident.outcome("-all.jar"), "403 denied-by-map");
    assert_eq!(incident.outcome(".pom"), "200");
    assert_eq!(incident.outcome(".war"), "200");
    incident.assert_metadata_offers_only_the_good_version();
}
