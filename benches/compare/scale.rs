//! The review's cost in a large store, which real requests fill.

use std::net::Ipv4Addr;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crate::rounds::{measure, report};
use crate::support::osv::{advisory, export};
use crate::support::{Origin, Server, Signer, Storage, World, eventually};

const GROUPS: usize = 4000;
const KEYS: usize = 400;
const PENDING: usize = 40;
/// The versions of each pending group that the map lacks. They are 50 files.
const PENDING_VERSIONS: usize = 10;
const THREADS: usize = 8;
/// The length of a tick in `/proc/PID/stat`.
const TICK: f64 = 0.01;

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

pub fn scale() {
    let files = setting("BENCH_FILES", 200_000);
    let clients = setting("BENCH_CLIENTS", 2000);
    let mut world = World::local();
    let signers = Vec::from_iter((0..KEYS).map(|number| Signer::new(&format!("signer {number}"))));
    let map = publish(&world, &signers);
    fill(&world, files, clients);
    let mut advisories = crate::advisories::records("");
    let used =
        |number: usize| advisory(&format!("USED-{number}"), "MODERATE", &format!("{}:lib-{number}-0", group(number)));
    advisories.extend((PENDING..PENDING + 200).map(used));
    world.write("osv.zip", export(&advisories));
    world.set("advisories.source", "osv.zip");
    let denial = format!("* = deny:{}", signers[KEYS - 1].fingerprint());
    println!("SQLite, with {files} files and {clients} clients:");
    run(&world, &map, &denial, 0);

    world.share(Storage::from_environment().unwrap());
    world.run(&["migrate"]).exits(0);
    println!("PostgreSQL:");
    run(&world, &map, &denial, 1);
}

fn group(number: usize) -> String {
    let mut random = fastrand::Rng::with_seed(number as u64);
    format!("org.{}", String::from_iter((0..12).map(|_| random.lowercase())))
}

/// The path of a file. Each group has five artifacts, and ever more versions of them.
fn path(file: usize) -> String {
    let artifact = format!("lib-{}-{}", file % GROUPS, file / GROUPS % 5);
    let version = file / GROUPS / 5;
    format!("{}/{artifact}/{version}/{artifact}-{version}.jar", group(file % GROUPS).replace('.', "/"))
}

/// Returns the map, which lacks the early versions of the first few groups.
fn publish(world: &World, signers: &[Signer]) -> String {
    world.write(
        "keys.asc",
        String::from_iter(signers.iter().map(|it| String::from_utf8_lossy(it.public().as_ref()).into_owned())),
    );
    // The files of one key have the same bytes, so that one signature serves for all.
    let contents = Vec::from_iter((0..KEYS).map(|number| format!("PK {number}")));
    let signatures =
        Vec::from_iter(signers.iter().zip(&contents).map(|(signer, content)| signer.sign(content.as_bytes())));
    world.origin.fall_back_on(move |path| {
        let key = path.rsplit('/').nth(2)?.split('-').nth(1)?.parse::<usize>().ok()? % KEYS;
        match path.rsplit('.').next()? {
            "jar" => Some(contents[key].clone().into()),
            "asc" if path.ends_with(".jar.asc") => Some(signatures[key].clone().into()),
            _ => None,
        }
    });
    let line = |number: usize| {
        let versions = if number < PENDING { format!(":*:[{PENDING_VERSIONS},)") } else { String::new() };
        format!("{}{versions} = {}\n", group(number), signers[number % KEYS].fingerprint())
    };
    let map = String::from_iter((0..GROUPS).map(line));
    world.map(&map).set("keyring", "keys.asc").set_toml("no_keyservers", "true").set("log.level", "error");
    world.set("limits.evidence", "20GiB").set_toml("clients.trusted_proxies", r#"["127.0.0.1"]"#);
    map
}

/// `unsent` is a pending file of which no webhook has been told.
fn run(world: &World, map: &str, denial: &str, unsent: usize) {
    let hook = Origin::new();
    hook.put("hook", "ok");
    let gate = world.map(map).set("notify.webhook", &format!("{}/hook", hook.url)).serve();
    let view = |page: &str| assert_eq!(gate.admin(page).status, 200, "{page}");
    assert_eq!(gate.admin("api/v1/pending").json()["items"].as_array().unwrap().len(), PENDING);
    for page in ["pending", "signers", "files", "advisories", "metrics"] {
        measure(&format!("  /{page}, processor time"), "s", 3, || {
            // A scrape keeps its counts for a while.
            std::thread::sleep(Duration::from_secs(if page == "metrics" { 10 } else { 0 }));
            processor_seconds(&gate, || view(page))
        });
    }
    let message = || {
        assert_eq!(gate.get(&path(unsent)).status, 403);
        eventually("the message arrives", || hook.hits("hook") == 1);
    };
    report("  a webhook message", processor_seconds(&gate, message), "s");
    let abandon = || {
        for _ in 0..20 {
            let _ = gate.client.get(format!("{}pending", gate.admin_url)).timeout(Duration::from_millis(20)).send();
        }
        view("pending");
    };
    report("  20 abandoned reloads of Pending, and one more", processor_seconds(&gate, abandon), "s");
    let rejudge = || {
        world.map(&format!("{map}{denial}"));
        while gate.admin("api/v1/pending").json()["items"].as_array().unwrap().len() == PENDING {}
    };
    report("  a new line that matches every file", processor_seconds(&gate, rejudge), "s");
    report("  the server's peak", gate.memory("VmHWM") as f64 / 1e6, "MB");
    gate.stop();

    world.write("new.list", map);
    for command in [&["policy", "diff", "new.list"][..], &["policy", "suggest"], &["report", "--by-file"]] {
        let (seconds, peak) = cost(world.command(command));
        report(&format!("  {}", command.join(" ")), seconds, "s");
        report("    its peak", peak, "MB");
    }
}

/// Each file is asked for once, by a client that a trusted proxy names.
fn fill(world: &World, files: usize, clients: usize) {
    let gate = world.serve();
    let next = AtomicUsize::new(0);
    let ask = || {
        for file in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|file| *file < files) {
            let client = Ipv4Addr::from_bits(0x0A00_0000 + (file * 7 % clients) as u32);
            let request = gate.request(&path(file)).header("x-forwarded-for", client.to_string());
            let expected = if file % GROUPS < PENDING && file / GROUPS / 5 < PENDING_VERSIONS { 403 } else { 200 };
            assert_eq!(request.send().unwrap().status(), expected);
            world.origin.forget_requests();
        }
    };
    std::thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(ask))));
    gate.stop();
}

fn processor_seconds(gate: &Server, work: impl FnOnce()) -> f64 {
    let ticks = || {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", gate.pid().as_raw_nonzero())).unwrap();
        stat.rsplit(')')
            .next()
            .unwrap()
            .split_whitespace()
            .skip(11)
            .take(2)
            .map(|it| it.parse::<f64>().unwrap())
            .sum::<f64>()
    };
    let before = ticks();
    work();
    (ticks() - before) * TICK
}

/// A command's seconds, and its peak memory in MB.
fn cost(mut command: Command) -> (f64, f64) {
    let started = std::time::Instant::now();
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let mut peak = 0.0;
    loop {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kilobytes =
            status.split("VmHWM:").nth(1).and_then(|rest| rest.split_whitespace().next()?.parse::<f64>().ok());
        peak = kilobytes.map_or(peak, |kilobytes| kilobytes * 1024.0 / 1e6);
        if let Some(status) = child.try_wait().unwrap() {
            assert!(status.success());
            return (started.elapsed().as_secs_f64(), peak);
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}
