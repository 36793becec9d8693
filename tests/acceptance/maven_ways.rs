//! Each way to tell real Maven of another repository or of its own checks, with `sealgate run` and without.
//!
//! The project needs only its parent POM, which the gate's upstream and the team's mirror both have.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{Fault, Maven, Origin, Ran, World, assert_has, sha256, variable};

const PARENT_PATH: &str = "org/example/parent/1/parent-1.pom";
const PARENT: &str = "<project><modelVersion>4.0.0</modelVersion><groupId>org.example</groupId>\
    <artifactId>parent</artifactId><version>1</version><packaging>pom</packaging></project>";
const BLOCKED: &str = "org.example:parent:pom:1 is blocked (denied-by-map)";

struct Project {
    world: World,
    team: Origin,
    version: &'static str,
    program: String,
    variables: Vec<(&'static str, String)>,
}

impl Project {
    fn new(version: &'static str) -> Self {
        let (world, team) = (World::local(), Origin::new());
        world.origin.publish(PARENT_PATH, PARENT.as_bytes(), &world.signer);
        team.put(PARENT_PATH, PARENT);
        [&world.origin, &team].iter().for_each(|it| it.put(&format!("{PARENT_PATH}.sha1"), parent_sha1()));
        world.map("* = any, noSig\norg.example:parent = deny").write(".mvn/.keep", "");
        let project = Self { world, team, version, program: Maven::program(version), variables: Vec::new() };
        project.write_pom("pom.xml", "central", &project.world.origin.url, "");
        project.world.write("team.xml", project.mirror("<id>team</id>", "central"));
        project
    }

    /// With no mirror, Maven asks the repository here, so it never leaves this machine.
    fn write_pom(&self, file: &str, id: &str, url: &str, more: &str) {
        let parent = "<groupId>org.example</groupId><artifactId>parent</artifactId><version>1</version><relativePath/>";
        let central = format!("<repository><id>central</id><url>{}</url></repository>", self.world.origin.url);
        let own = if id == "central" {
            String::new()
        } else {
            format!("<repository><id>{id}</id><url>{url}</url></repository>")
        };
        let pom = format!(
            "<project><modelVersion>4.0.0</modelVersion><parent>{parent}</parent><artifactId>app</artifactId>\
             <packaging>pom</packaging><repositories>{own}{central}</repositories>{more}</project>"
        );
        self.world.write(file, pom);
    }

    fn mirror(&self, id: &str, of: &str) -> String {
        let mirror = format!("<mirror>{id}<mirrorOf>{of}</mirrorOf><url>{}</url></mirror>", self.team.url);
        format!("<settings><mirrors>{mirror}</mirrors></settings>")
    }

    fn is_at_least(&self, version: &str) -> bool {
        let numbers = |text: &str| Vec::from_iter(text.split('.').take(2).map(|it| it.parse::<u32>().ok()));
        version != "never" && numbers(self.version) >= numbers(version)
    }

    /// Makes the program a script in which `MVN` stands for Maven.
    fn script(&mut self, name: &str, line: &str) {
        let file = self.world.write(name, format!("#!/bin/sh\nexec {}\n", line.replace("MVN", &self.program)));
        fs::set_permissions(file, PermissionsExt::from_mode(0o755)).unwrap();
        self.program = format!("./{name}");
    }

    /// Makes the program a copy of Maven with these global settings.
    fn install(&mut self, settings: &str) {
        let source = format!("{}/apache-maven-{}/.", variable("TEST_MAVENS"), self.version);
        Ran::of(Command::new("cp").args(["-RL", &source]).arg(self.world.folder().join("maven"))).exits(0);
        self.world.write("maven/conf/settings.xml", settings);
        self.program = self.world.folder().join("maven/bin/mvn").display().to_string();
    }

    fn build(&self, is_guarded: bool, arguments: &[&str]) -> Ran {
        let (folder, mut command) = (self.world.folder(), self.world.command(&["run", "--", &self.program]));
        if !is_guarded {
            command = Command::new(&self.program);
            command.current_dir(folder).env_clear().env("HOME", folder);
        }
        for repository in ["repository", "sealgate"] {
            let _ = fs::remove_dir_all(folder.join(".m2").join(repository).join("org"));
        }
        command.env("PATH", std::env::var("PATH").unwrap()).env("MAVEN_REPO_CENTRAL", &self.world.origin.url);
        command.env("MAVEN_OPTS", format!("-Duser.home={} -XX:TieredStopAtLevel=1 -XX:+UseSerialGC", folder.display()));
        Ran::of(command.envs(self.variables.iter().cloned()).arg("-B").args(arguments).arg("validate"))
    }

    /// Without `run` the build is good, and takes the POM from the team's mirror if this Maven knows that way.
    /// With `run` it has this code and says this.
    #[track_caller]
    fn assert_stopped(&self, first_version: &str, code: i32, cause: &str) {
        self.build(false, &[]).exits(0);
        assert_eq!(self.team.hits(".pom") > 0, self.is_at_least(first_version), "Maven {}", self.version);
        let before = self.team.hits(".pom");
        assert_has(&self.build(true, &[]).exits(code).err, cause);
        assert!(code == 2 || self.team.hits(".pom") == before);
    }
}

fn parent_sha1() -> String {
    crate::support::digest::<sha1::Sha1>(PARENT.as_bytes())
}

fn with_each_maven(case: impl Fn(Project)) {
    with_each_maven_since("3", case);
}

fn with_each_maven_since(first_version: &str, case: impl Fn(Project)) {
    for project in Maven::under_test().into_iter().map(Project::new) {
        if project.is_at_least(first_version) {
            println!("Maven {}", project.version);
            case(project);
        }
    }
}

#[test]
fn a_script_that_passes_settings_of_its_own_is_refused_before_the_build() {
    with_each_maven(|mut project| {
        project.script("bin/mvn", "MVN --settings team.xml \"$@\"");
        project.assert_stopped("3", 2, "./bin/mvn gives Maven --settings of its own");
        assert_eq!(project.team.hits(".pom"), 1);
    });
}

#[test]
fn a_script_that_only_passes_its_arguments_on_is_guarded() {
    with_each_maven(|mut project| {
        project.script("bin/mvn", "MVN \"$@\"");
        project.assert_stopped("never", 1, BLOCKED);
        project.world.map("* = any");
        assert_has(&project.build(true, &[]).exits(0).err, "1 file allowed");
    });
}

#[test]
fn a_wrapper_with_settings_or_a_local_repository_of_its_own_fails_the_build_afterwards() {
    with_each_maven(|mut project| {
        let maven = project.program.clone();
        project.script("mvnw", "MVN -s team.xml \"$@\"");
        project.assert_stopped("3", 2, "Maven took 1 file around the gate:\n  parent-1.pom from team");
        let elsewhere = tempfile::tempdir().unwrap();
        project
            .script("mvnw", &format!("{maven} -s team.xml \"$@\" -Dmaven.repo.local={}", elsewhere.path().display()));
        assert_has(&project.build(true, &[]).exits(2).err, "Maven did not use the local repository");
    });
}

#[test]
fn settings_in_mavenrc_are_guarded() {
    with_each_maven(|project| {
        project.world.write(".mavenrc", "MAVEN_ARGS=\"-s team.xml\"\n");
        project.assert_stopped("3.9", 1, BLOCKED);
    });
}

#[test]
fn settings_in_the_wrappers_variable_are_guarded() {
    with_each_maven(|mut project| {
        project.script("mvnw", "MVN $MAVEN_CONFIG \"$@\"");
        project.variables.push(("MAVEN_CONFIG", "-s team.xml".into()));
        project.assert_stopped("3", 1, BLOCKED);
    });
}

#[test]
fn a_mirror_in_the_wrappers_own_maven_is_not_used_or_else_fails_the_build() {
    with_each_maven(|mut project| {
        project.install(&project.mirror("<id>central</id>", "central"));
        project.script("mvnw", "MVN \"$@\"");
        project.assert_stopped("3", 1, BLOCKED);
        project.world.write("maven/conf/settings.xml", project.mirror("<id>team</id>", "corp"));
        project.write_pom("pom.xml", "corp", &project.world.origin.url, "");
        // Maven 4 lets the user's pattern beat the installation's exact mirror, and Maven 3 does not.
        let (code, cause) = if project.is_at_least("4") { (1, BLOCKED) } else { (2, "parent-1.pom from team") };
        project.assert_stopped("3", code, cause);
    });
}

#[test]
fn a_mirror_in_the_projects_settings_is_not_used_under_the_wrapper() {
    with_each_maven(|mut project| {
        project.world.write(".mvn/settings.xml", project.mirror("<id>team</id>", "central"));
        project.script("mvnw", "MVN \"$@\"");
        project.assert_stopped("4", 1, BLOCKED);
    });
}

#[test]
fn a_mirror_in_the_installation_is_not_used_whatever_its_id() {
    with_each_maven(|mut project| {
        project.install("");
        for id in ["", "<id>no-blocker</id>"] {
            project.world.write("maven/conf/settings.xml", project.mirror(id, "central"));
            project.assert_stopped("3", 1, BLOCKED);
        }
    });
}

#[test]
fn a_maven_that_a_plugin_starts_goes_through_the_gate() {
    with_each_maven(|project| {
        let Project { world, program, .. } = &project;
        world.origin.serve_folder(format!("{}/m2", variable("TEST_TOOLS")).as_ref());
        project.write_pom("inner/pom.xml", "central", "", "");
        let outer = |arguments: &str| {
            format!(
                "<project><modelVersion>4.0.0</modelVersion><groupId>g</groupId><artifactId>outer</artifactId>\
                 <version>1</version><packaging>pom</packaging><pluginRepositories><pluginRepository><id>central</id>\
                 <url>{}</url></pluginRepository></pluginRepositories><build><plugins><plugin>\
                 <groupId>org.codehaus.mojo</groupId><artifactId>exec-maven-plugin</artifactId><version>3.5.0</version>\
                 <executions><execution><phase>validate</phase><goals><goal>exec</goal></goals></execution></executions>\
                 <configuration><executable>{program}</executable>\
                 <commandlineArgs>-B -f inner/pom.xml {arguments} validate</commandlineArgs></configuration>\
                 </plugin></plugins></build></project>",
                world.origin.url
            )
        };
        // The user's settings keep even the plugin's own dependencies on this machine.
        world.write(".m2/settings.xml", project.mirror("<id>team</id>", "*"));
        project.team.serve_folder(format!("{}/m2", variable("TEST_TOOLS")).as_ref());
        world.write("pom.xml", outer(""));
        project.assert_stopped("3", 1, BLOCKED);
        assert!(!world.folder().join(".m2/repository").join(PARENT_PATH).exists());
        for arguments in ["-s team.xml", "-s team.xml -Dmaven.repo.local=target/own"] {
            world.write("pom.xml", outer(arguments));
            assert_has(&project.build(true, &[]).exits(2).err, "parent-1.pom from team");
        }
    });
}

const CHECK: &str = "aether.artifactResolver.postProcessor.trustedChecksums";

impl Project {
    /// The properties that turn on one source of trusted checksums.
    fn checksum_properties(&self, source: &str) -> [String; 4] {
        [
            format!("aether.trustedChecksumsSource.{source}=true"),
            format!("aether.trustedChecksumsSource.{source}.basedir={}/.mvn/checksums", self.world.folder().display()),
            format!("{CHECK}=true"),
            format!("{CHECK}.checksumAlgorithms=SHA-256"),
        ]
    }

    fn use_checksums(&self, source: &str) {
        let options = self.checksum_properties(source).map(|property| format!("-D{property}\n"));
        self.world.map("* = any").write(".mvn/maven.config", options.concat());
    }

    /// Has Maven record the parent's checksum, and returns the file that it wrote.
    fn record(&self, is_guarded: bool, arguments: &[&str]) -> PathBuf {
        let folder = self.world.folder().join(".mvn/checksums");
        let _ = fs::remove_dir_all(&folder);
        self.build(is_guarded, &[arguments, &[&format!("-D{CHECK}.record=true")]].concat()).exits(0);
        let mut files = walkdir::WalkDir::new(folder).into_iter().map(|entry| entry.unwrap().into_path());
        files.find(|file| file.is_file()).unwrap()
    }

    /// The recorded checksum is found, and fails the build once it is made wrong. `builds` have `build`'s arguments.
    #[track_caller]
    fn assert_checked(&self, recorded: &Path, builds: &[(bool, &[&str])]) {
        let strict = format!("-D{CHECK}.failIfMissing=true");
        for (is_guarded, arguments) in builds {
            self.build(*is_guarded, &[arguments, &[strict.as_str()][..]].concat()).exits(0);
        }
        let wrong = fs::read_to_string(recorded).unwrap().replace(&sha256(PARENT.as_bytes()), &"0".repeat(64));
        fs::write(recorded, wrong).unwrap();
        for (is_guarded, arguments) in builds {
            self.build(*is_guarded, arguments).exits(1);
        }
    }
}

#[test]
fn trusted_checksums_work_as_they_do_without_the_gate() {
    with_each_maven_since("3.9", |project| {
        for (source, id, arguments) in [
            ("summaryFile", "central", &[][..]),
            ("summaryFile", "corp", &[]),
            ("summaryFile", "central", &["-s", "team.xml"]),
            ("sparseDirectory", "corp", &[]),
        ] {
            project.use_checksums(source);
            project.write_pom("pom.xml", id, &project.team.url, "");
            project.assert_checked(&project.record(false, arguments), &[(false, arguments), (true, arguments)]);
        }
    });
}

#[test]
fn checksums_that_are_recorded_under_run_are_read_without_it() {
    with_each_maven_since("3.9", |project| {
        project.use_checksums("summaryFile");
        project.assert_checked(&project.record(true, &[]), &[(false, &[])]);
        project.assert_checked(&project.record(true, &["-s", "team.xml"]), &[(false, &["-s", "team.xml"])]);
    });
}

#[test]
fn checksums_that_a_script_or_a_file_of_properties_turns_on_stay_in_force() {
    with_each_maven_since("3.9", |mut project| {
        let properties = project.checksum_properties("summaryFile");
        project.world.map("* = any");
        if project.is_at_least("4") {
            project.write_pom("pom.xml", "corp", &project.team.url, "");
            project.world.write(".mvn/maven-user.properties", properties.join("\n"));
        } else {
            project.script("bin/mvn", &format!("MVN -D{} \"$@\"", properties.join(" -D")));
        }
        project.assert_checked(&project.record(false, &[]), &[(true, &[])]);
    });
}

#[test]
fn the_example_settings_keep_trusted_checksums_in_force() {
    with_each_maven_since("3.9", |project| {
        project.use_checksums("summaryFile");
        let recorded = project.record(false, &[]);
        let gate = project.world.serve();
        // As the example says, its ID must be the one in the name of the recorded file.
        let key = recorded.file_stem().unwrap().to_str().unwrap().strip_prefix("checksums-").unwrap();
        let example = if project.is_at_least("3.10") {
            include_str!("../../examples/maven/settings-3.10.xml").replace("central-HASH", key)
        } else {
            include_str!("../../examples/maven/settings.xml").into()
        };
        project.world.write("example.xml", example.replace("http://127.0.0.1:8080/maven2/", &gate.url));
        project.assert_checked(&recorded, &[(false, &["-s", "example.xml"])]);
        assert!(!project.world.report(&["--path", PARENT_PATH]).is_empty());
    });
}

#[test]
fn a_server_with_the_mirrors_id_keeps_its_credentials_for_the_mirrors_address_only() {
    with_each_maven(|project| {
        let Project { world, team, .. } = &project;
        let elsewhere = Origin::new();
        world.map("* = any, noSig, noKey, badSig");
        world.origin.serve_folder(format!("{}/m2", variable("TEST_TOOLS")).as_ref());
        let server = "<servers><server><id>team</id><username>u</username><password>p</password></server></servers>";
        let settings = project.mirror("<id>team</id>", "*").replace("</settings>", &format!("{server}</settings>"));
        world.write(".m2/settings.xml", settings);
        for (target, is_trusted) in [(team, true), (&elsewhere, !project.is_at_least("3.10"))] {
            target.fail("", Fault::TakesUploadsFrom("Basic dTpw"));
            let repository = format!("<repository><id>team</id><url>{}/releases</url></repository>", target.url);
            project.write_pom(
                "pom.xml",
                "central",
                "",
                &format!("<distributionManagement>{repository}</distributionManagement>"),
            );
            project
                .build(true, &["org.apache.maven.plugins:maven-deploy-plugin:3.1.4:deploy"])
                .exits(i32::from(!is_trusted));
            assert!(target.hits("app-1.pom") > 0 || !is_trusted);
        }
    });
}

#[test]
fn maven_config_is_read_as_maven_reads_it() {
    with_each_maven(|project| {
        fs::rename(project.world.folder().join("team.xml"), project.world.write("my ci/s.xml", "")).unwrap();
        project.world.write("s.xml", project.mirror("<id>team</id>", "central"));
        let configs = match project.version {
            "3.8.7" => ["--settings s.xml -e", "-ss.xml"],
            _ => ["--settings\nmy ci/s.xml\n", "# The team's.\n--settings=${session.topDirectory}/s.xml"],
        };
        for config in configs {
            project.world.write(".mvn/maven.config", config);
            project.assert_stopped("3", 1, BLOCKED);
        }
    });
}

#[test]
fn an_option_inside_the_value_of_a_line_of_maven_config_is_no_option() {
    with_each_maven_since("3.9", |mut project| {
        project.world.map("* = any").write(".mvn/maven.config", "-Dtool.args=-q -s absent.xml -Duser.home=/absent\n");
        project.build(false, &[]).exits(0);
        project.build(true, &[]).exits(0);
        let maven = project.program.clone();
        for name in ["bin/mvn", "mvnw"] {
            project.script(name, &format!("{maven} \"$@\""));
            project.build(true, &[]).exits(0);
        }
    });
}

#[test]
fn a_split_local_repository_is_guarded_and_can_be_checked() {
    with_each_maven_since("3.9", |project| {
        let options = ["split", "splitRemote", "splitRemoteRepository"]
            .map(|it| format!("-Daether.enhancedLocalRepository.{it}\n"));
        project.world.map("* = any").write(".mvn/maven.config", options.concat());
        project.build(true, &[]).exits(0);
        project.build(false, &[]).exits(0);
        assert!(project.world.folder().join(".m2/repository/cached").is_dir());
        let items = project.world.run(&["check", ".m2/repository", "--format", "json"]).exits(0).items();
        assert_eq!(Vec::from_iter(items.iter().map(|item| item["path"].as_str().unwrap())), [PARENT_PATH]);
    });
}

#[test]
fn a_file_repository_is_named_as_the_cause() {
    with_each_maven(|project| {
        project.world.origin.remove(PARENT_PATH);
        project.world.write(&format!("lib/{PARENT_PATH}"), PARENT);
        project.world.write(&format!("lib/{PARENT_PATH}.sha1"), parent_sha1());
        project.write_pom("pom.xml", "lib", &format!("file://{}/lib", project.world.folder().display()), "");
        project.assert_stopped("never", 1, &format!("  {PARENT_PATH}\nThe build has a file: repository"));
    });
}
