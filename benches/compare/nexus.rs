//! sealgate beside Nexus as a plain proxy. `scripts/interop bench` installs Nexus, and runs this row.

use crate::builds::{build, world};
use crate::hits::allowed;
use crate::rounds::{compare, report};
use crate::support::Maven;
use crate::support::nexus::Nexus;
use crate::wrk::Load;

pub fn nexus() {
    let nexus = Nexus::start();
    let behind_nexus = world();
    let mut repositories = (0..).map(|number| nexus.proxy(&format!("proxy{number}"), &behind_nexus.origin.url, |_| {}));
    // The first build only warms Nexus's JVM.
    let warm = repositories.next().unwrap();
    build(Maven::USUAL, &warm);
    let through_gate = || {
        let world = world();
        let gate = world.serve();
        build(Maven::USUAL, &gate.url)
    };
    compare("cold build", "s", 5, through_gate, "Nexus", || build(Maven::USUAL, &repositories.next().unwrap()));

    let world = world();
    let gate = world.serve();
    let load = Load { world: &world, paths: allowed(".pom"), connections: 32, seconds: 4 };
    load.warm(&gate.url);
    load.warm(&warm);
    let rate = |url: &str| load.run(url).requests_per_second;
    rate(&warm);
    compare("cached POMs", "requests/s", 5, || rate(&gate.url), "Nexus", || rate(&warm));

    let status = std::fs::read_to_string(format!("/proc/{}/status", nexus.daemon.pid().as_raw_nonzero())).unwrap();
    let kilobytes: f64 = status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    report("peak memory", gate.memory("VmHWM") as f64 / 1e6, "MB");
    report("  of Nexus", kilobytes * 1024.0 / 1e6, "MB");
}
