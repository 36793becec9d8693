//! Tests cooling-off and `old` for one POM, through seeded orders of requests to a server and to a `run`, prefetches,
//! purges, map changes, withdrawals and the passing of time. The clock is set by hand, so nothing sleeps.
//!
//! The model does not repeat the gate's steps. It notes what upstream has told the gate, and says from that which
//! answers would be wrong.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use crate::gate::cache::purge;
use crate::gate::services::Services;
use crate::gate::{Gate, Role};
use crate::io::keystore::Reading;
use crate::io::runtime::clock::Clock;
use crate::io::settings::GivenSettings;
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;
use crate::support::{RUNTIME, World};

const MINUTE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(86_400);
const MIN_AGE: Duration = Duration::from_secs(7 * 86_400);

const OLD_AFTER: Duration = Duration::from_secs(9 * 86_400);

/// One content that upstream has had at the path.
#[derive(Default)]
struct Bytes {
    date: Option<Time>,
    first_sent: Option<Time>,
    last_sent: Option<Time>,
    /// When a client was first given a verdict on them since the last purge.
    first_judged: Option<Time>,
    is_served_by_server: bool,
}

#[derive(Default)]
struct Model {
    all: BTreeMap<Sha256, Bytes>,
    upstream: Option<Sha256>,
    /// When the server last answered 404, since the last purge.
    absent: Option<Time>,
    line: &'static str,
    /// The file has no signature, so only `old` accepts it.
    is_unsigned: bool,
}

impl Model {
    /// The server may serve these bytes for the first time only if this holds.
    fn may_pass(&self, bytes: &Bytes, now: Time, was_just_sent: bool) -> bool {
        let of_age = bytes.date.or(bytes.first_sent).max(self.absent).unwrap() + MIN_AGE;
        (self.line == "noWait" || of_age <= now) && (was_just_sent || bytes.last_sent >= Some(of_age))
    }

    /// `old` may accept these bytes for the first time only if this holds.
    fn may_be_old(bytes: &Bytes, now: Time) -> bool {
        let old_at = bytes.date.or(bytes.first_sent).unwrap() + OLD_AFTER;
        old_at <= now && bytes.last_sent >= Some(old_at)
    }

    /// These bytes may be denied for want of a signature only if this holds.
    fn may_be_young(&self, bytes: &Bytes, now: Time) -> bool {
        self.is_unsigned && now < bytes.date.or(bytes.first_judged).max(self.absent).unwrap() + OLD_AFTER
    }

    /// The server may call these bytes too new only if this holds.
    fn may_wait(&self, bytes: &Bytes, now: Time) -> bool {
        let of_age = bytes.date.or(bytes.first_judged).max(self.absent).unwrap() + MIN_AGE;
        self.line != "noWait" && !bytes.is_served_by_server && now < of_age
    }
}

struct Play<'a> {
    world: &'a World,
    clock: &'a Clock,
    /// The server, and a `run` with no `min_age` on the same data.
    gates: &'a [Arc<Gate>; 2],
    name: String,
    content: String,
    model: Model,
    log: String,
}

impl Play<'_> {
    fn path(&self) -> String {
        format!("g/{0}/1/{0}-1.pom", self.name)
    }

    /// Runs a step, and notes whether upstream sent the file during it.
    async fn watching<T>(&mut self, step: impl Future<Output = T>) -> (T, bool) {
        for gate in self.gates {
            gate.invalidations.poll().await.unwrap();
        }
        let (before, result) = (self.world.origin.hits(&self.path()), step.await);
        let sent = self.model.upstream.filter(|_| self.world.origin.hits(&self.path()) > before);
        if let Some(bytes) = sent.and_then(|sha256| self.model.all.get_mut(&sha256)) {
            bytes.first_sent.get_or_insert(self.clock.now());
            bytes.last_sent = Some(self.clock.now());
        }
        (result, sent.is_some())
    }

    async fn ask(&mut self, role: Role) -> &'static str {
        let (gate, artifact, now) =
            (&self.gates[usize::from(role == Role::Run)], self.path().parse().unwrap(), self.clock.now());
        let (cached, was_sent) =
            self.watching(gate.artifacts.get(&artifact, &gate.services.settings.mode.into())).await;
        let (model, log) = (&mut self.model, &self.log);
        let Some(cached) = cached else {
            assert_eq!(model.upstream, None, "{log}: a 404 for a file that upstream has");
            model.absent = if role == Role::Serve { Some(now) } else { model.absent };
            return "missing";
        };
        let (sha256, label) = (cached.verdict.sha256.unwrap(), cached.verdict.label());
        model.all.get_mut(&sha256).unwrap().first_judged.get_or_insert(now);
        let bytes = &model.all[&sha256];
        assert_eq!(label == "denied-by-map", model.line == "deny", "{log}: {label}");
        if label == "old" {
            assert!(bytes.is_served_by_server || Model::may_be_old(bytes, now), "{log}: old too soon");
        }
        match (label, role) {
            ("no-signature", _) => assert!(model.may_be_young(bytes, now), "{log}: young too long"),
            ("" | "old", Role::Serve) => {
                assert!(bytes.is_served_by_server || model.may_pass(bytes, now, was_sent), "{log}: served too soon");
                model.all.get_mut(&sha256).unwrap().is_served_by_server = true;
            }
            ("too-new", _) => assert!(role == Role::Serve && model.may_wait(bytes, now), "{log}: held too long"),
            _ => {}
        }
        label
    }

    /// Has the server serve a new POM whose parent is the file.
    async fn prefetch(&mut self, number: usize) {
        let (gate, path) = (&self.gates[0], format!("g/child{number}{0}/1/child{number}{0}-1.pom", self.name));
        let parent = format!("<groupId>g</groupId><artifactId>{}</artifactId><version>1</version>", self.name);
        self.world.origin.publish(
            &path,
            format!("<project><parent>{parent}</parent></project>").as_bytes(),
            &self.world.signer,
        );
        self.world.origin.date(&path, "Wed, 03 Jun 2020 10:00:00 GMT");
        let child = path.parse().unwrap();
        self.watching(async {
            let cached = gate.artifacts.get(&child, &gate.services.settings.mode.into()).await.unwrap();
            gate.prefetcher
                .start(&child, cached.body.as_ref().unwrap(), &gate.services.settings.mode.into())
                .unwrap()
                .await
                .unwrap();
        })
        .await;
    }

    /// Puts new bytes at the path, which upstream dates so long ago, or else puts the last ones back.
    fn publish(&mut self, new: Option<(usize, Option<Duration>)>) {
        if let Some((number, age)) = new {
            self.content = format!("<project><!-- {} {number} --></project>", self.name);
            let date = age.map(|age| self.clock.now() - age);
            self.model.all.insert(Sha256::of(self.content.as_bytes()), Bytes { date, ..Bytes::default() });
            self.world.origin.date(&self.path(), &date.map_or("none".into(), |it| httpdate::fmt_http_date(it.into())));
        }
        self.world.origin.publish(&self.path(), self.content.as_bytes(), &self.world.signer);
        if self.model.is_unsigned {
            self.world.origin.remove(&format!("{}.asc", self.path()));
        }
        self.model.upstream = Some(Sha256::of(self.content.as_bytes()));
    }

    async fn set_line(&mut self, line: &'static str) {
        self.world.map(&format!("* = any, old\ng:{} = {line}", self.name));
        for gate in self.gates {
            gate.maps.reload(0, &gate.services).await;
        }
        self.model.line = line;
    }

    async fn purge(&mut self) {
        let path = self.path();
        purge(&self.gates[1].services.store, move |it| it == path).await.unwrap();
        self.model.absent = None;
        self.model.all.values_mut().for_each(|it| (it.first_judged, it.is_served_by_server) = (None, false));
    }

    /// Returns the server's answers.
    async fn run(&mut self, mut random: Rng) -> BTreeSet<&'static str> {
        let ages = [None, Some(DAY), Some(MIN_AGE - MINUTE), Some(MIN_AGE - MINUTE), Some(13 * DAY)];
        let mut answers = BTreeSet::new();
        self.set_line("any").await;
        self.publish(Some((0, random.choice(ages).unwrap())));
        for number in 1..14 {
            let steps = "ask ask ask ask run prefetch prefetch minute minute days withdraw withdraw restore replace map map purge";
            let step = random.choice(Vec::from_iter(steps.split(' '))).unwrap();
            self.log += &format!(" {step}");
            match step {
                "ask" => _ = answers.insert(self.ask(Role::Serve).await),
                "run" => _ = self.ask(Role::Run).await,
                "prefetch" => self.prefetch(number).await,
                "minute" => self.clock.set(self.clock.now() + MINUTE),
                "days" => self.clock.set(self.clock.now() + DAY * random.u32(1..9)),
                "withdraw" => {
                    self.world.origin.remove(&self.path());
                    self.model.upstream = None;
                }
                "restore" => self.publish(None),
                "replace" => self.publish(Some((number, random.choice(ages).unwrap()))),
                "map" => self.set_line(random.choice(["any", "noWait", "noWait", "deny"]).unwrap()).await,
                _ => self.purge().await,
            }
        }
        answers
    }
}

#[test]
fn no_order_of_events_shortens_or_prolongs_a_wait() {
    let world = World::local();
    world.set_toml("no_keyservers", "true").set("cache.denied_ttl", "1h").set("cache.not_found_ttl", "0s");
    world.set("policy.old_after", "9d");
    let settings = ["7d", "0s"].map(|min_age| {
        world.set("policy.min_age", min_age);
        GivenSettings::read(Some(world.folder().join("sealgate.toml")), Vec::new()).unwrap().settings().unwrap()
    });
    let clock = Clock::manual(Time::typed("2100-01-01", Time(0)).unwrap());
    let answers = RUNTIME.block_on(async {
        let open = async |settings, role| {
            Gate::new(Services::open_with_clock(settings, clock.clone()).await.unwrap(), role).await.unwrap()
        };
        let ([server, run], mut answers) = (settings, BTreeSet::new());
        let gates = [open(server, Role::Serve).await, open(run, Role::Run).await];
        gates[0].services.keys.import(&world.write("key.asc", world.signer.public()), Reading::Again).await.unwrap();
        for seed in 0..300 {
            let mut play = Play {
                world: &world,
                clock: &clock,
                gates: &gates,
                name: format!("lib{seed}"),
                content: String::new(),
                model: Model { is_unsigned: seed >= 150, ..Model::default() },
                log: format!("seed {seed}:"),
            };
            answers.extend(play.run(Rng::with_seed(seed)).await);
        }
        answers
    });
    assert_eq!(
        Vec::from_iter(answers),
        ["", "content-changed", "denied-by-map", "missing", "no-signature", "old", "too-new"]
    );
}
