//! What went into a real release: `trace` on a Spring Boot jar, and the receipt of `run`.

use std::fs;

use serde_json::Value;

use crate::corpus::schema_errors;
use crate::support::{Corpus, Maven, Ran, assert_has};

#[test]
fn a_spring_boot_jar_from_a_warm_cache_is_traced() {
    let world = Corpus::world();
    let gate = world.map("* = any, noSig, noKey").set("keys_map", "keys.list").serve();
    let mut maven = Maven::on("spring", Maven::USUAL, &gate.url);
    Ran::of(maven.command.args(["package", "-DskipTests"])).exits(0);
    let records = world.report(&[]).len();
    let target = maven.folder().join("target");
    fs::remove_dir_all(&target).unwrap();
    Ran::of(&mut maven.command).exits(0);
    assert_eq!(world.report(&[]).len(), records, "the second build has left no record");

    let mut files = fs::read_dir(target).unwrap().map(|entry| entry.unwrap().path());
    let jar = files.find(|path| path.extension().is_some_and(|it| it == "jar")).unwrap();
    for source in [&[][..], &["--server", &gate.admin_url]] {
        let trace = |flags: &[&str]| world.run(&[&["trace", jar.to_str().unwrap()], flags, source].concat());
        let rows = trace(&["--format", "json"]).exits(1).items();
        let in_state = |state: &str| Vec::from_iter(rows.iter().filter(|row| row["state"] == state));
        assert!(in_state("allowed").len() > 50);
        assert_eq!(in_state("unknown").len(), 1, "{:#?}", in_state("unknown"));
        assert_has(in_state("unknown")[0]["note"].as_str().unwrap(), "Spring Boot's plugin adds this jar");
        trace(&["--own", "spring-boot-jarmode-*"]).exits(0);
    }
}

#[test]
fn a_receipt_passes_the_schema_and_tells_a_failed_build() {
    let world = Corpus::world();
    Corpus::copy("sample", world.folder());
    world.set("keys_map", "keys.list");
    for (denial, code, outcome) in [("", 0, "succeeded"), ("com.google.guava:guava = deny", 1, "failed")] {
        world.map(&format!("* = any, noSig, noKey\n{denial}"));
        let mvn = Maven::program(Maven::USUAL);
        let mut command = world.command(&["run", "--receipt", "target/bom.json", "--team", "search"]);
        command.args(["--", &mvn, "-B", "clean", "compile"]);
        command.env("PATH", std::env::var("PATH").unwrap());
        let ran =
            Ran::of(command.env("MAVEN_OPTS", format!("-Duser.home={}/home", world.folder().display()))).exits(code);

        let text = fs::read_to_string(world.folder().join("target/bom.json")).unwrap();
        assert_eq!(schema_errors(&world, &text), "None\n");
        let bill: Value = serde_json::from_str(&text).unwrap();
        let property = |name: &str| {
            let mut all = bill["metadata"]["properties"].as_array().unwrap().iter();
            all.find(|it| it["name"] == format!("sealgate:{name}")).unwrap()["value"].as_str().unwrap()
        };
        assert_eq!([property("build"), property("team")], [outcome, "search"]);
        assert_has(&ran.err, property("run"));
        let served = world.report(&["--search", property("run"), "--decision", "allowed", "--by-file"]);
        assert_eq!(bill["components"].as_array().unwrap().len(), served.len());
        let (_, id) = property("run").rsplit_once('/').unwrap();
        assert_eq!(world.report(&["--search", id, "--decision", "allowed", "--by-file"]), served);
        assert_has(&text, "sealgate:signer");
        world.run(&["audit", "verify", "--head", property("trail-head")]).exits(0);
    }
}
