//! This build against another sealgate binary, such as the last release, which `BENCH_BASELINE` names.

use std::process::Command;

use crate::hits::{allowed, world};
use crate::rounds::compare;
use crate::support::{Server, World};
use crate::wrk::{Load, Measured, SERVER_CORE, on_core, pinned_gate};

const ROUNDS: usize = 21;

pub fn baseline() {
    let Ok(binary) = std::env::var("BENCH_BASELINE") else { return println!("baseline: BENCH_BASELINE is not set") };
    let poms = |_: &World| allowed(".pom");
    side_by_side(&binary, "cached POMs", "requests/s", poms, 32, |measured| measured.requests_per_second);
    for (work, count, size) in [("cached jars of 1 MiB", 16, 1 << 20), ("cached jars of 25 MiB", 4, 25 << 20)] {
        let jars =
            |world: &World| (0..count).map(|index| world.publish_sized(&format!("lib{index}"), size).0).collect();
        side_by_side(&binary, work, "MB/s", jars, count, |measured| measured.megabytes_per_second);
    }
}

/// Each binary gets data of its own, since an older one may not open this one's.
fn side_by_side(
    binary: &str,
    work: &str,
    unit: &str,
    paths: impl Fn(&World) -> Vec<String>,
    connections: usize,
    figure: fn(Measured) -> f64,
) {
    let worlds = [world(), world()];
    let mut other = on_core(SERVER_CORE, Command::new(binary).arg("serve").current_dir(worlds[1].folder()));
    other.env_clear();
    let gates = [pinned_gate(&worlds[0]), Server::start(other, worlds[1].folder())];
    let loads = worlds.each_ref().map(|world| Load { world, paths: paths(world), connections, seconds: 1 });
    loads.iter().zip(&gates).for_each(|(load, gate)| load.warm(&gate.url));
    let run = |side: usize| figure(loads[side].run(&gates[side].url));
    compare(work, unit, ROUNDS, || run(0), "baseline", || run(1));
}
