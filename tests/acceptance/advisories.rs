//! Real OSV records: against osv-scanner's answers, in a real build, in Chromium and on replicas.

use std::collections::{BTreeSet, HashMap};
use std::fs;

use serde_json::Value;

use crate::browser::assert_tidy;
use crate::replicas::two_replicas_of;
use crate::support::osv::{advisory, export};
use crate::support::{Corpus, Maven, Ran, World, assert_has, eventually};
use crate::webdriver::Browser;

fn rows(name: &str) -> Vec<Value> {
    let lines = fs::read_to_string(Corpus::reference(&format!("data/osv/{name}.jsonl"))).unwrap();
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn with_real_records(world: &World) -> &World {
    world.write("osv.zip", export(&rows("records")));
    world.set("advisories.source", "osv.zip")
}

#[test]
fn the_matcher_agrees_with_osv_scanner() {
    let world = World::local();
    let expected = rows("expected");
    let name = |row: &Value| format!("{}:jar:{}", row["package"].as_str().unwrap(), row["version"].as_str().unwrap());
    let names = Vec::from_iter(expected.iter().map(name));
    let mut command = with_real_records(&world).command(&["check", "--offline"]);
    let out = Ran::of(command.args(&names)).exits(2).out;
    let mut found = HashMap::<&str, BTreeSet<&str>>::new();
    let mut current = "";
    for line in out.lines() {
        match Vec::from_iter(line.split_whitespace())[..] {
            ["not", "found", name] => current = name,
            ["advisory", id, ..] => drop(found.entry(current).or_default().insert(id)),
            _ => {}
        }
    }
    assert!(expected.len() > 2900);
    for (row, name) in expected.iter().zip(&names) {
        let ids = BTreeSet::from_iter(row["ids"].as_array().unwrap().iter().map(|id| id.as_str().unwrap()));
        assert_eq!(found.get(name.as_str()).cloned().unwrap_or_default(), ids, "{name}");
    }
}

#[test]
fn the_sample_builds_under_block_critical_after_one_trial_and_the_page_lists_what_it_took() {
    let world = Corpus::world();
    Corpus::copy("sample", world.folder());
    with_real_records(&world).map("* = block:critical").set("keys_map", "keys.list");
    // The plugins of Maven 3.8 use libraries that have critical advisories.
    let run = |flags: &[&str]| {
        let mut command =
            world.command(&[&["run"], flags, &["--", &Maven::program("3.8.7"), "-B", "package"]].concat());
        command.env("PATH", std::env::var("PATH").unwrap());
        Ran::of(command.env("MAVEN_OPTS", format!("-Duser.home={}/home", world.folder().display())))
    };
    run(&["--mode", "trial", "--suggest", "keys.list"]).exits(0);
    assert_has(&fs::read_to_string(world.folder().join("keys.list")).unwrap(), "= waive:GHSA-");
    assert_has(&run(&[]).exits(0).err, "0 served without approval, 0 blocked");
    assert!(!world.run(&["policy", "lint"]).exits(0).out.contains("stale waiver"));

    let gate = world.serve();
    let browser = Browser::start();
    for (width, name) in [(1280, "advisories"), (390, "advisories-narrow")] {
        browser.resize(width, 900);
        browser.open(&format!("{}advisories", gate.admin_url));
        assert_has(&browser.text(".advisory"), "critical");
        assert_tidy(&browser);
        browser.screenshot(name);
    }
}

#[test]
fn what_one_replica_reads_is_in_force_on_the_other() {
    let world = World::local();
    let (jar, _) = world.publish("lib");
    world.write("osv.zip", export(&[advisory("A", "LOW", "org.other:a")]));
    world.set("advisories.source", "osv.zip");
    let (_turn, world, replicas) = two_replicas_of(world);
    assert!(replicas.iter().all(|gate| gate.outcome(&jar) == "200"));
    world.write("osv.zip", export(&[advisory("MAL-1", "", "org.example:lib")]));
    replicas[0].signal(rustix::process::Signal::HUP);
    eventually("both block it", || replicas.iter().all(|gate| gate.outcome(&jar) == "403 malware"));
}
