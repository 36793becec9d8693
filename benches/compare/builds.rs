//! Whole Maven builds, each with an empty local repository.

use std::time::Duration;

use crate::digests::{community, set_maps};
use crate::nginx::Nginx;
use crate::rounds::{compare, report, seconds};
use crate::support::{Answer, Corpus, Maven, Ran, Server, World, client};

const DISTANCE: Duration = Duration::from_millis(30);

/// A world with the corpus. The community map leaves out parent POMs that the build needs, so the sample's own map is
/// added.
pub fn world() -> World {
    let world = Corpus::world();
    set_maps(&world, &[&community(), &Corpus::reference("corpus/sample.list")]);
    world.origin.move_away(DISTANCE);
    world
}

pub fn build(version: &str, mirror: &str) -> f64 {
    let mut maven = Maven::new(version, mirror);
    seconds(|| drop(maven.build().exits(0)))
}

/// Times a build through a gate that has nothing stored, not even keys.
fn cold_build(version: &str, note: &str, to_keyserver: Duration) {
    let (direct, mut wasted) = (world(), 0.0_f64);
    let through_gate = || {
        let world = world();
        world.keyserver.move_away(to_keyserver);
        let gate = world.serve();
        let time = build(version, &gate.url);
        wasted = wasted.max(beyond_the_build(&gate));
        time
    };
    compare(&format!("cold build, Maven {version}{note}"), "s", 11, through_gate, "no proxy", || {
        build(version, &direct.origin.url)
    });
    report("  files fetched beyond those that it asks for, at most", wasted, "%");
}

pub fn cold() {
    Maven::VERSIONS[..2].iter().for_each(|version| cold_build(version, "", Duration::ZERO));
}

pub fn cold_with_distant_keys() {
    cold_build(Maven::VERSIONS[1], ", key server 30 ms away too", DISTANCE);
}

/// `package -DskipTests` of the Spring Boot application, with keys from a keyring and then from a distant server.
pub fn spring() {
    let build = |mirror: &str| {
        let mut maven = Maven::on("spring", Maven::VERSIONS[1], mirror);
        seconds(|| drop(Ran::of(maven.command.args(["package", "-DskipTests"])).exits(0)))
    };
    let (direct, mut wasted) = (world(), 0.0_f64);
    for (note, has_keyring) in [("keyring", true), ("key server 30 ms away", false)] {
        let through_gate = || {
            // The reference keyring lacks a few of its signers.
            let world = world();
            set_maps(world.map("* = any, noKey"), &["builtin:signed-only", "keys.list"]);
            world.keyserver.move_away(DISTANCE);
            if has_keyring {
                world.set("keyring", &Corpus::reference("data/signers.gpg"));
            }
            let gate = world.serve();
            let time = build(&gate.url);
            wasted = wasted.max(beyond_the_build(&gate));
            time
        };
        compare(&format!("cold Spring build, {note}"), "s", 11, through_gate, "no proxy", || build(&direct.origin.url));
    }
    report("  files fetched beyond those that it asks for, at most", wasted, "%");
}

fn beyond_the_build(gate: &Server) -> f64 {
    let total = |name: &str| gate.metric(&format!("sealgate_{name}_total"));
    100.0 * (total("prefetches") - total("prefetches_used")) / total("cache_misses")
}

/// What the gate adds to one cold POM: the cost that a build pays hundreds of times in a row.
pub fn miss() {
    let (poms, direct, client) = (crate::hits::allowed(".pom"), Corpus::world(), client(None));
    let each = |url: &str| {
        let time = |path| seconds(|| assert_eq!(Answer::to(client.get(format!("{url}{path}"))).status, 200));
        1e3 * poms.iter().map(time).sum::<f64>() / poms.len() as f64
    };
    let through_gate = || {
        let world = Corpus::world();
        set_maps(&world, &[&community()]);
        each(&world.set_toml("keys.lookups_per_second", "1000").serve().url)
    };
    compare("one cold POM from a loopback upstream", "ms", 21, through_gate, "no proxy", || {
        each(&format!("{}/", direct.origin.url))
    });
}

pub fn warm() {
    let world = world();
    let (gate, nginx) = (world.serve(), Nginx::start(&world, None, false));
    for version in &Maven::VERSIONS[..2] {
        for url in [&gate.url, &nginx.url] {
            build(version, url);
        }
        compare(
            &format!("warm build, Maven {version}"),
            "s",
            11,
            || build(version, &gate.url),
            "nginx",
            || build(version, &nginx.url),
        );
    }
}
