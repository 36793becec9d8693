//! `sealgate run`, around a script in Maven's place. The acceptance tests use real builds.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Stdio};

use crate::support::{Answer, Ran, World, assert_has, client};

/// Like Maven, it creates its local repository.
const SCRIPT: &str = r#"#!/bin/sh
for argument; do case $argument in -Dmaven.repo.local=*) mkdir "${argument#*=}";; esac; done
echo "$@"
read -r code
exit "$code"
"#;

/// A build that has started, and that ends when it is told its exit code.
struct Build {
    process: Child,
    arguments: Vec<String>,
    settings: String,
}

impl Build {
    fn start(world: &World, flags: &[&str], arguments: &[&str]) -> Self {
        let script = world.write("bin/mvn", SCRIPT);
        fs::set_permissions(&script, PermissionsExt::from_mode(0o755)).unwrap();
        world.write("bin/m2.conf", "");
        let mut command = world.command(&[&["run"], flags, &["--", "bin/mvn"], arguments].concat());
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(process.stdout.take().unwrap()).lines().next().expect("the build starts").unwrap();
        let arguments: Vec<String> = line.split(' ').map(String::from).collect();
        Self { process, settings: fs::read_to_string(&arguments[1]).unwrap(), arguments }
    }

    fn get(&self, path: &str) -> Answer {
        let url = self.settings.rsplit("<url>").next().unwrap().split('<').next().unwrap();
        Answer::to(client(None).get(format!("{url}{path}")))
    }

    /// Returns the summary.
    fn end(self, code: i32) -> String {
        self.end_with(code, code)
    }

    fn end_with(mut self, code: i32, expected: i32) -> String {
        std::io::Write::write_all(self.process.stdin.as_mut().unwrap(), format!("{code}\n").as_bytes()).unwrap();
        let output = self.process.wait_with_output().unwrap();
        let summary = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(expected), "{summary}");
        assert!(!std::path::Path::new(&self.arguments[1]).exists(), "the copy of the settings is removed");
        summary
    }
}

#[test]
fn one_trial_gives_a_whole_map_and_the_next_only_adds_what_is_new() {
    let world = World::new();
    let (files, newcomer) = ([world.publish("lib").0, world.publish_unsigned("old")], world.stranger("newcomer"));
    world.set_toml("keys_map", "");
    let (trial, map) = (["--mode", "trial", "--suggest", "first.list"], || {
        fs::read_to_string(world.folder().join("first.list")).unwrap()
    });
    let build = Build::start(&world, &trial, &[]);
    assert!(files.iter().all(|path| build.get(path).status == 200));
    let summary = build.end(0);
    assert!(
        summary.contains("code that nobody has approved")
            && summary.contains("1 file allowed, 1 served without approval"),
        "{summary}"
    );

    let (first, (newer, _)) = (map(), world.publish_by("next", &newcomer));
    let build = Build::start(&world, &["--keys-map", "first.list"], &[]);
    assert_eq!([&files[0], &files[1], &newer].map(|path| build.get(path).status), [200, 200, 403]);
    assert_has(&build.end(1), "org.example:next:jar:1.0 is blocked (key-not-allowed)");

    for _ in 0..2 {
        let build = Build::start(&world, &trial, &[]);
        assert_eq!([&files[1], &newer].map(|path| build.get(path).status), [200; 2]);
        build.end(0);
    }
    let added = map()
        .strip_prefix(&first)
        .unwrap()
        .lines()
        .filter(|it| !it.is_empty() && !it.starts_with('#'))
        .collect::<String>();
    assert_eq!(added, format!("org.example = {} # newcomer", newcomer.fingerprint()));
}

#[test]
fn it_works_beside_a_server_and_sums_up_only_its_own_build() {
    let world = World::new();
    let (theirs, ours) = (world.publish_unsigned("theirs"), world.publish_unsigned("ours"));
    let gate = world.serve();
    let build = Build::start(&world, &["--mode", "trial", "--suggest", "patch.list"], &[]);
    assert_eq!([build.get(&ours).status, gate.get(&ours).status, gate.get(&theirs).status], [200, 403, 403]);
    assert_has(&build.end(7), "0 files allowed, 1 served without approval, 0 blocked");
    let patch = fs::read_to_string(world.folder().join("patch.list")).unwrap();
    assert!(patch.contains("\norg.example:ours:jar:1.0 = sha256:") && !patch.contains("theirs"), "{patch}");
    gate.stop();
    world.run(&["audit", "verify"]).exits(0);
    assert_eq!(world.run(&["check", &ours]).exits(1).out.split_whitespace().next(), Some("denied"));
}

#[test]
fn the_users_settings_stay_in_use_wherever_they_are_named_but_for_their_mirrors_and_local_repository() {
    let world = World::new();
    let settings = |id: &str| {
        format!(
            "<settings><servers><server><id>{id}</id></server></servers>\
             <mirrors><mirror><id>nexus</id></mirror></mirrors></settings>"
        )
    };
    ["home", "config", "typed"]
        .into_iter()
        .zip([".m2/settings.xml", "config.xml", "typed.xml"])
        .for_each(|(id, file)| drop(world.write(file, settings(id))));
    let uses = |arguments: &[&str], id: &str| {
        let build = Build::start(&world, &[], arguments);
        assert!(
            build.settings.contains(&format!("<id>{id}</id>")) && !build.settings.contains("nexus"),
            "{}",
            build.settings
        );
        assert_eq!(
            (build.arguments.len(), build.arguments.last().unwrap().as_str()),
            (7, "verify"),
            "{:?}",
            build.arguments
        );
        build.end(0);
    };
    uses(&["-Dmaven.repo.local=/old", "verify"], "home");
    world.write(".mvn/maven.config", "-s\nconfig.xml\n");
    uses(&["-D", "maven.repo.local=/old", "verify"], "config");
    for spelling in [&["-s", "typed.xml"][..], &["--settings=typed.xml"], &["-styped.xml"]] {
        uses(&[spelling, &["verify"]].concat(), "typed");
    }
    assert_eq!(fs::read_to_string(world.folder().join("typed.xml")).unwrap(), settings("typed"));
}

#[test]
fn what_cannot_work_is_said_before_the_build() {
    let world = World::new();
    world.write("broken.list", "a = 0xZZ");
    for (arguments, cause) in [
        (&["--", "make"][..], "can set up mvn, mvnw, gradle and gradlew"),
        (&["--", "mvnd"], "and not mvnd"),
        (&["--", "mvnfoo"], "and not mvnfoo"),
        (&["--", "gradle", "--offline"], "without asking the gate"),
        (&["--", "./mvnw"], "cannot run ./mvnw"),
        (&["--", "mvn", "-s", "none.xml"], "cannot read Maven's settings none.xml"),
        (&["--suggest", "broken.list", "--", "mvn"], "broken.list:1:"),
        (&["--suggest", "no/folder.list", "--", "mvn"], "cannot write to no/folder.list"),
    ] {
        assert_has(&Ran::of(&mut world.command(&[&["run"], arguments].concat())).exits(2).err, cause);
    }
}

#[test]
fn behind_another_gate_a_trial_token_gets_the_files_and_a_denial_keeps_its_cause() {
    let (company, job) = (World::new(), World::new());
    let token = company.add_token_with("clients", &["upgrade", "--trial"]);
    let (unsigned, tampered) = (company.publish_unsigned("old"), company.publish_tampered("bad"));
    let gate = company.serve();
    job.set("upstream", &gate.url.replace("//", &format!("//upgrade:{token}@")));
    let build = Build::start(&job, &["--mode", "trial"], &[]);
    assert_eq!(build.get(&unsigned).status, 200);
    assert_has(&build.get(&tampered).phrase, "is blocked (bad-signature)");
    assert!(!build.end(1).contains(&token));
}

#[test]
fn the_settings_are_read_in_the_encoding_that_maven_reads_them_in() {
    let world = World::new();
    let files: [(&[u8], &[u8]); 2] =
        [(b"<!-- caf\xe9 -->", "\u{17e}al".as_bytes()), (b"<?xml version='1.0' encoding='ISO-8859-2'?>", b"\xbeal")];
    for (start, password) in files {
        world.write("own.xml", [start, b"<settings><password>", password, b"</password></settings>"].concat());
        let build = Build::start(&world, &[], &["-s", "own.xml"]);
        assert_has(&build.settings, "<password>\u{17e}al</password>");
        build.end(0);
    }
}

#[test]
fn a_young_file_that_a_run_has_taken_still_waits_at_the_server() {
    let world = World::new();
    let (path, _) = world.publish("young");
    let build = Build::start(&world, &[], &[]);
    assert_eq!(build.get(&path).status, 200);
    build.end(0);
    assert_eq!(world.set("policy.min_age", "7d").serve().outcome(&path), "403 too-new");
    assert_eq!(world.stat("pinned"), 1);
}

#[test]
fn it_says_at_its_start_which_map_and_wait_are_in_force_and_where_they_come_from() {
    let world = World::new();
    let said = Build::start(&world, &[], &[]).end(0);
    assert_has(&said, "sealgate: keys map: keys.list (from sealgate.toml)\nsealgate: min_age: off (the default)\n");
    world.set("policy.min_age", "7d").serve().stop();
    world.write("own.toml", "data_dir = 'data'");
    let said = Build::start(&world, &["--config", "own.toml"], &[]).end(0);
    assert_has(&said, "keys.list (from the server's data/server.toml)\nsealgate: min_age: 7days (from the server's");
}

#[test]
fn a_build_that_goes_on_without_a_blocked_file_is_not_good() {
    let world = World::new();
    let build = Build::start(&world, &[], &[]);
    assert_eq!(build.get(&world.publish_unsigned("optional")).status, 403);
    assert_has(&build.end_with(0, 1), "it went on without 1 file that the gate withheld");
}

#[test]
fn a_failed_build_is_told_what_was_not_found_and_which_versions_were_hidden() {
    let world = crate::cooling_off::waiting("7d");
    crate::cooling_off::release(&world, "a/2/a-2.pom", 0);
    let metadata = "org/example/a/maven-metadata.xml";
    world
        .origin
        .put(metadata, "<metadata><versioning><versions><version>2</version></versions></versioning></metadata>");
    for code in [0, 1] {
        let build = Build::start(&world, &[], &[]);
        assert_eq!([build.get(metadata).status, build.get("g/b/1/b-1.pom").status], [200, 404]);
        let said = build.end(code);
        let parts = ["a/maven-metadata.xml: 2 (too new until", "asked for:\n  g/b/1/b-1.pom\n"];
        assert_eq!(parts.map(|part| said.contains(part)), [code == 1; 2], "{said}");
    }
}

#[test]
fn a_signal_reaches_the_build_and_no_copy_of_the_settings_stays() {
    use rustix::process::{Pid, Signal, kill_process};
    let world = World::new();
    for signal in [Signal::QUIT, Signal::TERM, Signal::USR1, Signal::KILL] {
        let mut build = Build::start(&world, &[], &[]);
        // The open pipe keeps the script waiting, so that only the signal can end it.
        let _input = build.process.stdin.take();
        kill_process(Pid::from_child(&build.process), signal).unwrap();
        match build.process.wait().unwrap().code() {
            Some(code) => assert_eq!(code, 128 + signal.as_raw()),
            None if signal == Signal::KILL => drop(Build::start(&world, &[], &[]).end(0)),
            None => panic!("{signal:?} ended the gate"),
        }
        let copy = std::path::Path::new(&build.arguments[1]);
        crate::support::eventually("the copy is removed", || !copy.exists());
    }
}

#[test]
fn established_guards_a_build() {
    let world = World::new();
    let usual = crate::established::history(&world, "a", &[(400, &world.signer), (1, &world.signer)]);
    let new = crate::established::history(&world, "b", &[(400, &world.signer), (1, &world.stranger("newcomer"))]);
    let build = Build::start(&world, &["--keys-map", "builtin:established"], &[]);
    assert_eq!([build.get(&usual).outcome(), build.get(&new).outcome()], ["200", "403 key-not-established"]);
    assert_has(&build.end_with(0, 1), "key-not-established");
}
