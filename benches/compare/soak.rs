//! Resident memory under the mixed work of a company's gate, and after wrong passwords.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use fastrand::Rng;
use reqwest::blocking::Client;
use rustix::process::Signal;

use crate::rounds::{measure, report};
use crate::support::{Answer, Server, World, client, path};

const REQUESTS_PER_QUARTER: usize = 24_000;
const SIGHUPS_PER_QUARTER: usize = 90;
/// How many of a quarter's SIGHUPs follow a change of the map.
const MAPS_PER_QUARTER: usize = 9;
const DEVELOPERS: [&str; 3] = ["dev0", "dev1", "dev2"];
const BUILD_AGENTS: [&str; 5] = ["ci0", "ci1", "ci2", "ci3", "ci4"];
const AUDITOR: &str = "auditor";
const PASSWORD: &str = "password";
const PAGES: [&str; 8] = [
    "",
    "pending",
    "signers",
    "records",
    "files",
    "api/v1/overview",
    "api/v1/pending",
    "api/v1/records?decision=denied",
];
/// The time that an idle gate gets before its memory is read.
const REST: Duration = Duration::from_secs(2);

enum Step {
    Download { path: String, status: u16 },
    WrongPassword(u64),
    Admin(&'static str),
    Sighup,
    ChangeMap { edition: usize, text: String },
}

/// Draws the steps from a seed, and publishes the files that they ask for.
struct Planner<'a> {
    world: &'a World,
    random: Rng,
    /// The last number given to a file or an edition of the map.
    serial: usize,
    small: Vec<String>,
    large: Vec<String>,
    metadata: Vec<String>,
    denied: Vec<String>,
}

/// One client thread's connections and credentials.
struct User {
    client: Client,
    name: &'static str,
    secret: String,
}

pub fn soak() {
    mixed_requests();
    wrong_passwords();
}

fn mixed_requests() {
    let world = World::local();
    world.set("cache.memory", "8MiB").map(&first_map(&world));
    let users = add_users(&world);
    let mut planner = Planner::new(&world);
    let (recalled, _) = world.publish("recalled");
    let gate = world.serve();
    for path in planner.small.iter().chain(&planner.large) {
        users[0].download(&gate, path, 200);
    }
    users[0].download(&gate, &recalled, 200);
    report("memory before the soak, under 8 MiB", megabytes(&gate, "VmRSS"), "MB");

    for quarter in 1..=4 {
        let steps = planner.quarter();
        let requests = quarter * REQUESTS_PER_QUARTER;
        let sighups = quarter * SIGHUPS_PER_QUARTER;
        measure(&format!("  after {requests} mixed requests and {sighups} SIGHUPs"), "MB", 1, || {
            run(&steps, &users, &gate, world.folder());
            megabytes(&gate, "VmRSS")
        });
    }
    std::thread::sleep(REST);
    report("  at the end, idle", megabytes(&gate, "VmRSS"), "MB");
    report("  at its peak", megabytes(&gate, "VmHWM"), "MB");
    // Only the changed maps deny this file.
    users[0].download(&gate, &recalled, 403);
}

fn wrong_passwords() {
    let world = World::local();
    world.add_user("clients", DEVELOPERS[0], PASSWORD);
    let gate = world.serve();
    std::thread::sleep(REST);
    report("memory before 50 different wrong passwords", megabytes(&gate, "VmRSS"), "MB");
    measure("  after them", "MB", 1, || {
        for guess in 0..50 {
            send_wrong_password(&gate, guess);
        }
        std::thread::sleep(REST);
        megabytes(&gate, "VmRSS")
    });
}

fn megabytes(gate: &Server, field: &str) -> f64 {
    gate.memory(field) as f64 / 1e6
}

fn first_map(world: &World) -> String {
    format!("org.example = {}\norg.example:malware* = deny\n", world.signer.fingerprint())
}

fn add_users(world: &World) -> Vec<User> {
    world.add_user("admin", AUDITOR, PASSWORD);
    let mut users = Vec::new();
    for name in DEVELOPERS {
        world.add_user("clients", name, PASSWORD);
        users.push(User { client: client(None), name, secret: PASSWORD.to_owned() });
    }
    for name in BUILD_AGENTS {
        users.push(User { client: client(None), name, secret: world.add_token("clients", name) });
    }
    users
}

/// Each user takes the next step, until none is left.
fn run(steps: &[Step], users: &[User], gate: &Server, folder: &Path) {
    let next = &AtomicUsize::new(0);
    std::thread::scope(|scope| {
        for user in users {
            scope.spawn(move || {
                while let Some(step) = steps.get(next.fetch_add(1, Ordering::Relaxed)) {
                    user.perform(step, gate, folder);
                }
            });
        }
    });
}

fn send_wrong_password(gate: &Server, guess: u64) {
    let request = gate.request(&path("lib")).basic_auth(DEVELOPERS[0], Some(guess));
    assert_eq!(Answer::to(request).status, 401);
}

impl User {
    fn perform(&self, step: &Step, gate: &Server, folder: &Path) {
        match step {
            Step::Download { path, status } => self.download(gate, path, *status),
            Step::WrongPassword(guess) => send_wrong_password(gate, *guess),
            Step::Admin(page) => {
                let request = self.client.get(format!("{}{page}", gate.admin_url));
                assert_eq!(Answer::to(request.basic_auth(AUDITOR, Some(PASSWORD))).status, 200, "/{page}");
            }
            Step::Sighup => gate.signal(Signal::HUP),
            Step::ChangeMap { edition, text } => {
                let draft = folder.join(format!("keys.{edition}"));
                std::fs::write(&draft, text).unwrap();
                std::fs::rename(&draft, folder.join("keys.list")).unwrap();
                gate.signal(Signal::HUP);
            }
        }
    }

    fn download(&self, gate: &Server, path: &str, status: u16) {
        let request = self.client.get(format!("{}{path}", gate.url));
        assert_eq!(Answer::to(request.basic_auth(self.name, Some(&self.secret))).status, status, "{path}");
    }
}

impl<'a> Planner<'a> {
    fn new(world: &'a World) -> Self {
        let mut planner = Self {
            world,
            random: Rng::with_seed(1),
            serial: 0,
            small: Vec::new(),
            large: Vec::new(),
            metadata: Vec::new(),
            denied: Vec::new(),
        };
        planner.small = (0..1000).map(|_| planner.publish_small()).collect();
        planner.large = (0..20).map(|_| planner.publish_large()).collect();
        planner.metadata = (0..200).map(|_| planner.publish_metadata()).collect();
        let stranger = world.stranger("Stranger");
        for index in 0..20 {
            planner.denied.push(world.publish_unsigned(&format!("unsigned{index}")));
            planner.denied.push(world.publish_by(&format!("stranger{index}"), &stranger).0);
            planner.denied.push(world.publish(&format!("malware{index}")).0);
        }
        planner
    }

    fn quarter(&mut self) -> Vec<Step> {
        let mut steps: Vec<Step> = (0..REQUESTS_PER_QUARTER).map(|_| self.request()).collect();
        steps.extend((0..MAPS_PER_QUARTER).map(|_| self.change_of_map()));
        steps.extend((MAPS_PER_QUARTER..SIGHUPS_PER_QUARTER).map(|_| Step::Sighup));
        self.random.shuffle(&mut steps);
        steps
    }

    fn request(&mut self) -> Step {
        let download = |path: String, status: u16| Step::Download { path, status };
        match self.random.u32(0..1000) {
            0..560 => download(pick(&mut self.random, &self.small), 200),
            560..590 => download(pick(&mut self.random, &self.large), 200),
            590..610 => download(self.publish_small(), 200),
            610 => download(self.publish_large(), 200),
            611..800 => download(format!("{}.sha1", pick(&mut self.random, &self.small)), 200),
            800..880 => download(pick(&mut self.random, &self.metadata), 200),
            880..960 => download(path(&format!("missing{}", self.random.u32(0..5000))), 404),
            960..990 => download(pick(&mut self.random, &self.denied), 403),
            990..992 => Step::WrongPassword(self.random.u64(..)),
            992..998 => Step::Admin(pick(&mut self.random, &PAGES)),
            _ => Step::Admin("metrics"),
        }
    }

    fn change_of_map(&mut self) -> Step {
        let edition = self.next_serial();
        let text = format!("{}org.example:recalled = deny # incident {edition}\n", first_map(self.world));
        Step::ChangeMap { edition, text }
    }

    /// A POM or a jar of 1 to 64 kB, which the gate may keep in memory.
    fn publish_small(&mut self) -> String {
        let name = format!("small{}", self.next_serial());
        let size: usize = 1000 << self.random.u32(0..7);
        if self.random.bool() {
            return self.world.publish_sized(&name, size).0;
        }
        let pom = format!(
            "<project><modelVersion>4.0.0</modelVersion><groupId>org.example</groupId><artifactId>{name}</artifactId>\
             <version>1.0</version><description>{}</description></project>",
            "x".repeat(size)
        );
        let file = path(&name).replace(".jar", ".pom");
        self.world.origin.publish(&file, pom.as_bytes(), &self.world.signer);
        file
    }

    /// A jar of 0.2 to 3.2 MB, which the gate serves from disk.
    fn publish_large(&mut self) -> String {
        let name = format!("large{}", self.next_serial());
        let size: usize = 200_000 << self.random.u32(0..5);
        self.world.publish_sized(&name, size).0
    }

    fn publish_metadata(&mut self) -> String {
        let file = format!("org/example/listed{}/maven-metadata.xml", self.next_serial());
        let count = self.random.u32(1..100);
        let versions = String::from_iter((0..count).map(|minor| format!("<version>1.{minor}</version>")));
        let text = format!("<metadata><versioning><versions>{versions}</versions></versioning></metadata>");
        self.world.origin.put(&file, text);
        file
    }

    fn next_serial(&mut self) -> usize {
        self.serial += 1;
        self.serial
    }
}

fn pick<T: Clone>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())].clone()
}
