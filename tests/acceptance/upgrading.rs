//! A Spring Boot application under a closed map, from its first build through an upgrade.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::browser::assert_tidy;
use crate::support::{Corpus, Maven, Ran, Server, World, assert_has, eventually};
use crate::webdriver::Browser;

const MAVEN: &str = Maven::USUAL;

fn set_parent(project: &Path, version: &str) {
    let pom = fs::read_to_string(Corpus::reference("corpus/spring/pom.xml")).unwrap();
    fs::write(project.join("pom.xml"), pom.replace("3.4.5", version)).unwrap();
}

fn run(world: &World, version: &str, flags: &[&str]) -> Ran {
    Corpus::copy("spring", world.folder());
    set_parent(world.folder(), version);
    let (mvn, settings) = (Maven::program(MAVEN), world.write("settings.xml", "<settings/>"));
    let build = ["--", &mvn, "-B", "-s", settings.to_str().unwrap(), "package", "-DskipTests"];
    Ran::of(world.command(&[&["run"], flags, &build].concat()).env("PATH", std::env::var("PATH").unwrap()))
}

/// A client with no trial token.
fn build(gate: &Server, version: &str, token: &str) -> Ran {
    let mut maven = Maven::on("spring", MAVEN, &gate.url);
    set_parent(maven.folder(), version);
    Ran::of(maven.command.envs([("MIRROR_USER", "dev"), ("MIRROR_PASSWORD", token)]).args(["package", "-DskipTests"]))
}

#[test]
fn the_default_gate_holds_back_nothing_of_the_stock_build_for_being_unsigned() {
    let world = Corpus::world();
    run(world.set_toml("keys_map", ""), "3.4.5", &["--mode", "trial"]).exits(0);
    // The reference keyring lacks a few signers, whom a public key server knows.
    let held = world.report(&["--decision", "denied,would-deny,unavailable"]);
    assert!(held.iter().all(|item| item["reason"] == "key-not-found"), "{held:#?}");
    assert!(world.report(&["--status", "SIGNATURE_NOT_RESOLVED"]).len() > 5);
}

#[test]
fn one_trial_gives_the_first_map_and_one_more_the_upgrade() {
    let world = Corpus::world();
    world.set_toml("keys_map", "");
    run(&world, "3.4.5", &["--mode", "trial", "--suggest", "team.list"]).exits(0);
    world.set("keys_map", "team.list");
    run(&world, "3.4.5", &[]).exits(0);
    assert_has(&run(&world, "3.5.16", &[]).exits(1).err, "is blocked");
    run(&world, "3.5.16", &["--mode", "trial", "--suggest", "team.list"]).exits(0);
    assert_has(&run(&world, "3.5.16", &[]).exits(0).err, "0 served without approval, 0 blocked");
}

#[test]
fn a_trial_token_tries_through_a_second_gate_while_a_plain_client_is_denied() {
    let company = Corpus::world();
    company.set("keys_map", "keys.list").map("org.example = any");
    company.set("policy.reference_map", &Corpus::reference("data/community.list"));
    let (trial, plain) =
        (company.add_token_with("clients", &["upgrades", "--trial"]), company.add_token("clients", "dev"));
    let gate = company.serve();

    for version in ["3.4.5", "3.5.16"] {
        let job = World::local();
        Corpus::stock(&job.keyserver);
        job.set_toml("upstream", &format!("[{{ url = '{}', token = '{trial}' }}]", gate.url));
        job.map(&fs::read_to_string(company.folder().join("keys.list")).unwrap());
        run(&job, version, &["--mode", "trial", "--suggest", "keys.list"]).exits(0);
        assert_has(&build(&gate, version, &plain).exits(1).out, "is blocked");
        if version == "3.5.16" {
            review(&gate);
        }
        company.map(&fs::read_to_string(job.folder().join("keys.list")).unwrap());
        eventually("nothing is pending", || pending(&gate).is_empty());
        build(&gate, version, &plain).exits(0);
    }
    look_at(
        &gate,
        &[("", "spring-overview"), ("signers", "spring-signers"), ("records?events=only", "spring-events")],
        |_| {},
    );
}

fn pending(gate: &Server) -> Vec<Value> {
    gate.admin("api/v1/pending").json()["items"].as_array().unwrap().clone()
}

fn review(gate: &Server) {
    let items = pending(gate);
    let files: usize = items.iter().map(|item| item["files"].as_array().unwrap().len()).sum();
    let named: u64 = items.iter().filter_map(|item| item["reference"]["names"].as_u64()).sum();
    assert_eq!((files, named), (19, 10));
    look_at(gate, &[("pending", "spring-pending")], |browser| {
        assert_eq!(browser.evaluate("document.querySelectorAll('.proposal').length"), items.len());
        assert_has(
            &browser.evaluate("document.querySelector('.proposal').textContent").to_string(),
            "upgrades@127.0.0.1",
        );
    });
}

/// At desktop and at phone width. The screenshots land in `target/tmp`.
fn look_at(gate: &Server, pages: &[(&str, &str)], check: impl Fn(&Browser)) {
    let browser = Browser::start();
    for width in [1280, 390] {
        browser.resize(width, 900);
        for (page, name) in pages {
            browser.open(&format!("{}{page}", gate.admin_url));
            browser.screenshot(&format!("{name}-{width}"));
            assert_tidy(&browser);
            check(&browser);
        }
    }
}
