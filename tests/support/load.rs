//! Clients that fetch good and tampered files, and remember what they were told.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::{Answer, Server, World};

/// No client makes more requests than this, whatever happens to the test.
const MAX_REQUESTS: usize = 20_000;

#[derive(Default)]
pub struct Load {
    /// Each path with its true bytes, or `None` if it was tampered with.
    files: Vec<(String, Option<Vec<u8>>)>,
    /// Each denial's record and path.
    pub denials: Mutex<Vec<(i64, String)>>,
    pub releases: Mutex<BTreeSet<String>>,
}

impl Load {
    /// Adds files that no gate has seen.
    pub fn publish_more(&mut self, world: &World, count: usize) {
        for index in self.files.len()..self.files.len() + count {
            self.files.push(match index % 3 {
                0 => (world.publish_tampered(&format!("bad{index}")), None),
                kind => {
                    let (path, bytes) =
                        world.publish_sized(&format!("good{index}"), if kind == 1 { 3000 } else { 300_000 });
                    (path, Some(bytes))
                }
            });
        }
    }

    /// Runs four clients against the servers for as long as `meanwhile` takes.
    pub fn run(&self, servers: &[&Server], seed: u64, meanwhile: impl FnOnce()) {
        struct Stop<'a>(&'a AtomicBool);
        impl Drop for Stop<'_> {
            fn drop(&mut self) {
                self.0.store(true, Ordering::Relaxed);
            }
        }
        let is_over = &AtomicBool::new(false);
        std::thread::scope(|scope| {
            let _stop = Stop(is_over);
            for client in 0..4 {
                let mut random = fastrand::Rng::with_seed(seed * 4 + client);
                scope.spawn(move || {
                    for _ in (0..MAX_REQUESTS).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                        // Half of the requests go to the newest files, which are cold.
                        let oldest = if random.bool() { self.files.len().saturating_sub(12) } else { 0 };
                        self.ask(random.choice(servers).unwrap(), &self.files[random.usize(oldest..self.files.len())]);
                    }
                });
            }
            meanwhile();
        });
    }

    /// Every denial that was answered, and every first download, must be in a trail that verifies.
    pub fn assert_recorded(&self, world: &World) {
        let text = |item: &serde_json::Value| item["path"].as_str().unwrap().to_owned();
        let denied = world.report(&["--decision", "denied"]);
        let denied: BTreeSet<_> = denied.iter().map(|item| (item["record"].as_i64().unwrap(), text(item))).collect();
        let allowed: BTreeSet<_> = world.report(&["--decision", "allowed", "--by-file"]).iter().map(text).collect();
        let (denials, releases) = (self.denials.lock(), self.releases.lock());
        assert!(!denials.is_empty() && !releases.is_empty());
        assert_eq!(denials.iter().find(|denial| !denied.contains(denial)), None);
        assert_eq!(releases.difference(&allowed).next(), None);
        world.run(&["audit", "verify"]).exits(0);
    }

    fn ask(&self, server: &Server, (path, truth): &(String, Option<Vec<u8>>)) {
        let Ok(answer) = Answer::try_to(server.request(path)) else { return };
        match (answer.status, truth) {
            (200, Some(bytes)) if answer.body == *bytes => drop(self.releases.lock().insert(path.clone())),
            (403, None) => {
                self.denials.lock().push((answer.json()["report"]["record"].as_i64().unwrap(), path.clone()))
            }
            (status, _) => {
                panic!("a wrong answer for {path}: {status} {} with {} bytes", answer.phrase, answer.body.len())
            }
        }
    }
}
