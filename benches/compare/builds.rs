//! Whole Maven builds, each with an empty local repository.

use std::time::Duration;

use crate::nginx::Nginx;
use crate::rounds::{compare, seconds};
use crate::support::{Answer, Corpus, Maven, World, client};

const DISTANCE: Duration = Duration::from_millis(30);

/// The community map leaves out parent POMs that the build needs, so the sample's own map is added.
fn world() -> World {
    let world = Corpus::world();
    world.set_toml("keys_map", &format!("{:?}", ["data/community.list", "corpus/sample.list"].map(Corpus::reference)));
    world.origin.move_away(DISTANCE);
    world
}

fn build(version: &str, mirror: &str) -> f64 {
    let mut maven = Maven::new(version, mirror);
    seconds(|| drop(maven.build().exits(0)))
}

/// Nothing is stored, not even keys.
fn cold_build(version: &str, note: &str, to_keyserver: Duration) {
    let direct = world();
    let through_gate = || {
        let world = world();
        world.keyserver.move_away(to_keyserver);
        build(version, &world.serve().url)
    };
    compare(&format!("cold build, Maven {version}{note}"), "s", 11, through_gate, "no proxy", || {
        build(version, &direct.origin.url)
    });
}

pub fn cold() {
    Maven::VERSIONS[..2].iter().for_each(|version| cold_build(version, "", Duration::ZERO));
}

pub fn cold_with_distant_keys() {
    cold_build(Maven::VERSIONS[1], ", key server 30 ms away too", DISTANCE);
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
        each(&world.set_toml("keys.lookups_per_second", "1000").serve().url)
    };
    compare("one cold POM from a loopback upstream", "ms", 3, through_gate, "no proxy", || {
        each(&format!("{}/", direct.origin.url))
    });
}

pub fn warm() {
    let world = world();
    let (gate, nginx) = (world.serve(), Nginx::start(&world, None));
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
