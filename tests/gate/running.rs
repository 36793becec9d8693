//! `sealgate run`, around a script in Maven's place. The acceptance tests use real builds.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Stdio};

use crate::support::{Answer, Ran, World, assert_has, client};

/// A build that has started, and that ends when it is told its exit code.
struct Build {
    process: Child,
    arguments: Vec<String>,
    settings: String,
}

impl Build {
    fn start(world: &World, flags: &[&str], arguments: &[&str]) -> Self {
        let script = world.write("bin/mvn", "#!/bin/sh\necho \"$@\"\nread -r code\nexit \"$code\"\n");
        fs::set_permissions(&script, PermissionsExt::from_mode(0o755)).unwrap();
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
    fn end(mut self, code: i32) -> String {
        std::io::Write::write_all(self.process.stdin.as_mut().unwrap(), format!("{code}\n").as_bytes()).unwrap();
        let output = self.process.wait_with_output().unwrap();
        let summary = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(code), "{summary}");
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
            (6, "verify"),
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
