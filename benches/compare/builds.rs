//! Whole Maven builds, each with an empty local repository.

use std::time::Duration;

use crate::nginx::Nginx;
use crate::rounds::{compare, seconds};
use crate::support::{Corpus, Maven, World};

const DISTANCE: Duration = Duration::from_millis(30);

/// The community map leaves out parent POMs that the build needs, so the sample's own map is added.
fn world() -> World {
    let world = Corpus::world();
    world.set_toml("keys_map", &format!("{:?}", ["data/community.list", "corpus/sample.list"].map(Corpus::reference)));
    world.origin.move_away(DISTANCE);
    world.keyserver.move_away(DISTANCE);
    world
}

fn build(version: &str, mirror: &str) -> f64 {
    let mut maven = Maven::new(version, mirror);
    seconds(|| drop(maven.build().exits(0)))
}

/// Nothing is stored, not even keys, and the key server is as far away as the repository.
pub fn cold() {
    let direct = world();
    for version in &Maven::VERSIONS[..2] {
        let through_gate = || {
            let world = world();
            build(version, &world.serve().url)
        };
        compare(&format!("cold build, Maven {version}"), "s", 5, through_gate, "no proxy", || {
            build(version, &direct.origin.url)
        });
    }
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
