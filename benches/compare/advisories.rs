//! What 10,000 advisories cost: to load, in memory, and to a cached download.

use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::Value;

use crate::hits::{allowed, world};
use crate::rounds::{compare, report, seconds};
use crate::support::Corpus;
use crate::support::osv::export;
use crate::wrk::{Load, pinned_gate};

/// The real records ten times over. `variant` is in each summary, so that two exports differ in every record.
pub fn records(variant: &str) -> Vec<Value> {
    let real = std::fs::read_to_string(Corpus::reference("data/osv/records.jsonl")).unwrap();
    let copy = |(number, line): (usize, &str)| {
        let mut record: Value = serde_json::from_str(line).unwrap();
        record["id"] = format!("{}-{number}", record["id"].as_str().unwrap()).into();
        record["summary"] = format!("{} {variant}", record["summary"]).into();
        record
    };
    (0..10).flat_map(|number| real.lines().map(move |line| (number, line))).map(copy).collect()
}

pub fn advisories() {
    let [with_feed, without] = [world(), world()];
    with_feed.write("osv.zip", export(&records("first")));
    with_feed.map("* = block:critical").set("advisories.source", "osv.zip");
    let start = |world| {
        let started = Instant::now();
        (pinned_gate(world), started.elapsed().as_secs_f64())
    };
    let [(gate, loading), (plain, starting)] = [&with_feed, &without].map(start);
    report("loading 10,000 advisories", loading - starting, "s");
    for (name, field) in [("  memory for them", "VmRSS"), ("  at the peak", "VmHWM")] {
        report(name, gate.memory(field).saturating_sub(plain.memory(field)) as f64 / 1e6, "MB");
    }

    let load = Load { world: &with_feed, paths: allowed(".pom"), connections: 32, seconds: 1 };
    load.warm(&gate.url);
    load.warm(&plain.url);
    let rate = |url: &str| load.run(url).requests_per_second;
    compare("cached POMs with them", "requests/s", 21, || rate(&gate.url), "no feed", || rate(&plain.url));

    let mut changed = records("second");
    changed.pop();
    with_feed.write("osv.zip", export(&changed));
    let count = gate.metric("sealgate_advisories");
    gate.signal(Signal::HUP);
    let mut slowest = 0.0_f64;
    while gate.metric("sealgate_advisories") == count {
        slowest = slowest.max(seconds(|| assert_eq!(gate.get(&load.paths[0]).status, 200)));
        std::thread::sleep(Duration::from_millis(5));
    }
    report("  the slowest cached download while all of them change", slowest * 1e3, "ms");
}
