//! Benchmarks of `check`, the start of `serve`, and `report`.

use std::process::Command;

use crate::digests::{community, set_maps};
use crate::hits::{allowed, world};
use crate::rounds::{compare, measure, report, seconds};
use crate::support::{Corpus, Ran, World, assert_has, path};
use crate::wrk::{Load, pinned_gate};

/// sealgate and gpgv get the same keyring file. gpgv is run once for each signature, as a script would run it.
pub fn check() {
    let (world, folder, keyring) = (Corpus::world(), Corpus::folder(), Corpus::reference("data/signers.gpg"));
    set_maps(&world, &[&community()]);
    let signed: Vec<_> = Corpus::expected().into_iter().filter(|row| row["ascSha256"].is_string()).collect();
    let verdicts = format!("{0} allowed, {1} denied", allowed("").len(), Corpus::expected().len() - allowed("").len());
    let ours = || {
        let data = tempfile::tempdir().unwrap();
        let arguments = [
            "check",
            folder.to_str().unwrap(),
            "--keyring",
            &keyring,
            "--no-keyservers",
            "--data-dir",
            data.path().to_str().unwrap(),
        ];
        1.0 / seconds(|| assert_has(&world.run(&arguments).exits(1).err, &verdicts))
    };
    let verify = |row: &&serde_json::Value| {
        let file = folder.join(row["path"].as_str().unwrap()).display().to_string();
        Ran::of(Command::new("gpgv").args(["--keyring", &keyring, &format!("{file}.asc"), &file])).code == 0
    };
    compare("check over the corpus, nothing stored", "runs/s", 21, ours, "gpgv", || {
        1.0 / seconds(|| assert!(signed.iter().filter(verify).count() > 100))
    });
}

pub fn start() {
    const FILES: usize = 100_000;
    let world = World::local();
    world.origin.fall_back_on(|path| path.ends_with(".jar").then(|| format!("PK {path}").into()));
    set_maps(world.map("org.example = noSig"), &[&community(), "keys.list"]);
    let gate = world.serve();
    std::thread::scope(|scope| {
        for first in 0..32 {
            let gate = &gate;
            scope.spawn(move || {
                (first..FILES)
                    .step_by(32)
                    .for_each(|index| assert_eq!(gate.outcome(&path(&format!("lib{index}"))), "200"))
            });
        }
    });
    let client = gate.client.clone();
    gate.stop();
    assert_has(&world.run(&["cache", "stats"]).out, &format!("Cached files  {FILES}"));
    let mut rounds = 0..;
    let to_first_hit = || {
        let (mut gate, round) = (None, rounds.next().unwrap());
        seconds(|| {
            let gate = gate.insert(world.serve());
            gate.client = client.clone();
            assert_eq!(
                (gate.admin("readyz").status, gate.outcome(&path(&format!("lib{round}"))).as_str()),
                (200, "200")
            );
        })
    };
    measure("start to ready and a first hit, 100,000 cached files", "s", 101, to_first_hit);
}

/// The trail is filled by real requests.
pub fn query() {
    const RECORDS: f64 = 10e6;
    let world = &world();
    let (gate, load) = (pinned_gate(world), Load { world, paths: allowed(".pom"), connections: 32, seconds: 5 });
    load.warm(&gate.url);
    let mut records = 0.0;
    while records < RECORDS {
        records += load.run(&gate.url).requests;
        gate.get("org/apache/apache/3/apache-3.pom");
    }
    let junit = "0x58E79B6ABC762159DC0B1591164BD2247B936711";
    for (name, filter) in [
        ("denials", &["--decision", "denied"][..]),
        ("one key", &["--key", junit]),
        ("one key, by file", &["--key", junit, "--by-file"]),
        ("coordinates and client", &["--artifact", "com.google.guava:guava", "--client", "127.0.0.1", "--since", "1h"]),
        ("a search for coordinates", &["--search", "junit:junit:pom:4.12"]),
        ("a search for a file", &["--search", "junit-4.12.pom"]),
        ("a search for words", &["--search", "junit 4.12"]),
    ] {
        let run = || world.run(&[&["report", "--format", "jsonl"], filter].concat()).exits(0).out;
        let work = format!("report on {:.1}M records: {name} ({} rows)", records / 1e6, run().lines().count());
        measure(&work, "s", 5, || seconds(|| drop(run())));
    }
    measure("the overview page on them", "s", 5, || seconds(|| assert_eq!(gate.admin("").status, 200)));
    measure("audit verify on them", "s", 3, || seconds(|| drop(world.run(&["audit", "verify"]).exits(0))));
    gate.stop();
    report(
        "disk for each record",
        world.folder().join("data/sealgate.db").metadata().unwrap().len() as f64 / records,
        "bytes",
    );
}
