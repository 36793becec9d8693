//! Benchmarks of serving from the cache.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use rustix::process::Pid;
use sequoia_openpgp::cert::CipherSuite;

use crate::digests::{community, set_maps};
use crate::nginx::Nginx;
use crate::rounds::{compare, report};
use crate::support::{Authority, Corpus, Server, Signer, Storage, World, jar};
use crate::wrk::{Load, Measured, SERVER_CORE, pinned_gate};

const ROUNDS: usize = 7;
/// The count of one-second rounds for a comparison whose difference is small beside the noise.
const CLOSE_ROUNDS: usize = 101;
const SECONDS: u32 = 4;

/// The corpus under the community map, with one more line for made-up files.
pub fn world() -> World {
    let mut world = Corpus::world();
    world.signer = world.introduce(Signer::built("benchmark", |builder| builder.set_cipher_suite(CipherSuite::RSA4k)));
    world.map(&format!("org.example = {}", world.signer.fingerprint()));
    set_maps(&world, &[&community(), "keys.list"]);
    world
}

/// The corpus files with this ending that the community map allows.
pub fn allowed(ending: &str) -> Vec<String> {
    let rows = Corpus::expected().into_iter().filter(|row| row["allowed"] == true);
    rows.map(|row| row["path"].as_str().unwrap().to_owned()).filter(|path| path.ends_with(ending)).collect()
}

fn against_nginx(work: &str, unit: &str, load: &Load, figure: fn(Measured) -> f64) -> Server {
    let (gate, nginx) = (pinned_gate(load.world), Nginx::start(load.world, Some(SERVER_CORE), false));
    load.warm(&gate.url);
    load.warm(&nginx.url);
    let downloads = load.world.origin.hits("");
    compare(work, unit, ROUNDS, || figure(load.run(&gate.url)), "nginx", || figure(load.run(&nginx.url)));
    assert_eq!(load.world.origin.hits(""), downloads, "both served from their caches");
    gate
}

pub fn poms() {
    let world = world();
    let load = cached_poms(&world);
    let gate = against_nginx("cached POMs", "requests/s", &load, |measured| measured.requests_per_second);
    let hits = gate.metric("sealgate_cache_hits_total");
    gate.stop();
    let verified = load.world.run(&["audit", "verify"]).exits(0).out;
    let records: f64 = verified.split_whitespace().find_map(|word| word.parse().ok()).unwrap();
    assert!(records > hits, "every hit is in the trail");
}

/// 40 teams with a token each. Each has lines for 9 of the POMs' artifacts, and one has a line for every file.
/// Each team's own verdict on a file has a copy of its bytes, and these do not fit in the default `cache.memory`.
pub fn teams() {
    ["256MiB", "64MiB"].into_iter().for_each(teams_with);
}

fn teams_with(memory: &str) {
    let [with_lines, without] = [world(), world()];
    let load = |world| Load { seconds: 1, ..cached_poms(world) };
    let line = |(index, path): (usize, &String)| {
        let [_, _, artifact, group] = path.rsplitn(4, '/').collect::<Vec<_>>()[..] else { panic!("{path}") };
        format!("{}:{artifact} = any, for:team{}\n", group.replace('/', "."), index % 40)
    };
    with_lines.map(&format!("* = any, for:team0\n{}", String::from_iter(allowed(".pom").iter().enumerate().map(line))));
    let start = |world: &World| {
        let token = |team: String| world.add_token_with("clients", &[&team, "--team", &team]);
        let tokens = Vec::from_iter((0..40).map(|index| token(format!("team{index}"))));
        let gate = pinned_gate(world.set("cache.memory", memory));
        for (token, path) in tokens.iter().flat_map(|token| allowed(".pom").into_iter().map(move |path| (token, path)))
        {
            assert_eq!(gate.request(&path).bearer_auth(token).send().unwrap().status(), 200);
        }
        (gate, tokens)
    };
    let ours = start(&with_lines);
    let theirs = start(&without);
    let rate =
        |world, (gate, tokens): &(Server, Vec<String>)| load(world).run_as(&gate.url, tokens).requests_per_second;
    compare(
        &format!("cached POMs for 40 teams, with cache.memory = {memory}"),
        "requests/s",
        21,
        || rate(&with_lines, &ours),
        "no for: line",
        || rate(&without, &theirs),
    );
}

fn cached_poms(world: &World) -> Load<'_> {
    Load { world, paths: allowed(".pom"), connections: 32, seconds: SECONDS }
}

pub fn tls() {
    let (world, authority) = (world(), Authority::new());
    let load = Load { seconds: 1, ..cached_poms(world.use_tls(&authority)) };
    let (gate, nginx) = (pinned_gate(&world), Nginx::start(&world, Some(SERVER_CORE), true));
    [&gate.url, &nginx.url].iter().for_each(|url| load.warm_trusting(url, Some(&authority.root())));
    let rate = |url| load.run(url).requests_per_second;
    compare("cached POMs over TLS", "requests/s", CLOSE_ROUNDS, || rate(&gate.url), "nginx", || rate(&nginx.url));
    // wrk may fill its core before the server does, and then the rates show wrk's limit.
    let cost = |url, server: Pid| {
        let before = processor_seconds(server);
        let requests = load.run(url).requests;
        1e6 * (processor_seconds(server) - before) / requests
    };
    compare(
        "  processor time for each",
        "µs",
        21,
        || cost(&gate.url, gate.pid()),
        "nginx",
        || cost(&nginx.url, nginx.daemon.pid()),
    );
}

/// The time that a process and its running children have spent on a core.
fn processor_seconds(process: Pid) -> f64 {
    let tasks = std::fs::read_dir(format!("/proc/{}/task", process.as_raw_nonzero())).unwrap();
    let of_task = |task: std::path::PathBuf| {
        let read = |name: &str| std::fs::read_to_string(task.join(name)).unwrap_or_default();
        let nanoseconds: f64 = read("schedstat").split(' ').next().unwrap().parse().unwrap_or_default();
        let children = read("children");
        let children = children.split_whitespace().map(|child| Pid::from_raw(child.parse().unwrap()).unwrap());
        nanoseconds / 1e9 + children.map(processor_seconds).sum::<f64>()
    };
    tasks.map(|task| of_task(task.unwrap().path())).sum()
}

pub fn jars_over_tls() {
    let (world, authority) = (&world(), Authority::new());
    let paths = (0..4).map(|index| world.publish_sized(&format!("lib{index}"), 10 << 20).0).collect();
    let load = Load { world: world.use_tls(&authority), paths, connections: 8, seconds: 2 };
    let (gate, nginx) = (pinned_gate(world), Nginx::start(world, Some(SERVER_CORE), true));
    [&gate.url, &nginx.url].iter().for_each(|url| load.warm_trusting(url, Some(&authority.root())));
    let rate = |url| load.run(url).megabytes_per_second;
    compare("cached jars of 10 MiB over TLS", "MB/s", 11, || rate(&gate.url), "nginx", || rate(&nginx.url));
}

pub fn replica() {
    let (mut shared, local) = (world(), world());
    shared.share(Storage::from_environment().expect("TEST_POSTGRES_URL is not set; run this through scripts/bench"));
    let [ours, theirs] = [&shared, &local].map(|world| {
        let (load, gate) = (Load { seconds: 1, ..cached_poms(world) }, pinned_gate(world));
        load.warm(&gate.url);
        (load, gate)
    });
    let rate = |(load, gate): &(Load, Server)| load.run(&gate.url).requests_per_second;
    compare(
        "cached POMs from a replica on PostgreSQL",
        "requests/s",
        CLOSE_ROUNDS,
        || rate(&ours),
        "SQLite",
        || rate(&theirs),
    );
}

pub fn jars() {
    let world = &world();
    for (work, count, size, connections) in
        [("cached jars of 1 MiB", 16, 1 << 20, 16), ("a cached jar of 100 MiB", 1, 100 << 20, 4)]
    {
        let paths = (0..count).map(|index| world.publish_sized(&format!("lib{size}n{index}"), size).0).collect();
        against_nginx(work, "MB/s", &Load { world, paths, connections, seconds: SECONDS }, |measured| {
            measured.megabytes_per_second
        });
    }
}

/// The cold files have the sizes of the corpus's, and come at the pace of several cold builds.
pub fn p99() {
    const COLD_PER_SECOND: u32 = 50;
    let world = &world();
    let sizes = allowed("")
        .into_iter()
        .map(|path| Corpus::folder().join(path).metadata().unwrap().len() as usize)
        .collect::<Vec<_>>();
    let cold = (0..(ROUNDS as u32 * (SECONDS + 1) * COLD_PER_SECOND) as usize).map(|index| {
        let path = crate::support::path(&format!("cold{index}"));
        world.origin.publish(&path, &jar(index as u64, sizes[index * 7 % sizes.len()]), &world.signer);
        path
    });
    let (cold, next) = (cold.collect::<Vec<_>>(), AtomicUsize::new(0));
    let (gate, load) = (pinned_gate(world), cached_poms(world));
    load.warm(&gate.url);
    let mut busy = Duration::ZERO;
    let while_verifying = || {
        let (is_over, started, turns) = (AtomicBool::new(false), Instant::now(), AtomicUsize::new(0));
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    while !is_over.load(Ordering::Relaxed) {
                        let due = started
                            + Duration::from_secs(1) / COLD_PER_SECOND * turns.fetch_add(1, Ordering::Relaxed) as u32;
                        std::thread::sleep(due.saturating_duration_since(Instant::now()));
                        assert_eq!(gate.outcome(&cold[next.fetch_add(1, Ordering::Relaxed)]), "200");
                    }
                });
            }
            let p99 = load.run(&gate.url).p99_milliseconds;
            is_over.store(true, Ordering::Relaxed);
            busy += started.elapsed();
            p99
        })
    };
    compare("p99 of cached POMs while cold files are verified", "ms", ROUNDS, while_verifying, "idle", || {
        load.run(&gate.url).p99_milliseconds
    });
    report("  cold files verified meanwhile", next.into_inner() as f64 / busy.as_secs_f64(), "a second");
}

pub fn memory() {
    let world = &world();
    let gate = pinned_gate(world);
    std::thread::sleep(Duration::from_secs(2));
    report("memory, idle", gate.memory("VmRSS") as f64 / 1e6, "MB");
    let load = Load { world, paths: allowed(""), connections: 256, seconds: 10 };
    load.warm(&gate.url);
    load.run(&gate.url);
    report("memory at its peak with 256 busy connections, cache and all", gate.memory("VmHWM") as f64 / 1e6, "MB");
    drop(gate);

    // Twice over, so that every file is evicted and loaded again.
    let paths: Vec<_> = (0..2000).map(|index| world.publish_sized(&format!("small{index}"), 100_000).0).collect();
    let (gate, load) = (pinned_gate(world.set("cache.memory", "32MiB")), Load { paths, ..load });
    (0..2).for_each(|_| load.warm(&gate.url));
    report("memory at its peak with 200 MB of small files and 32 MiB", gate.memory("VmHWM") as f64 / 1e6, "MB");
}
