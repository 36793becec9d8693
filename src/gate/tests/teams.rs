//! Tests that one team's requests change no other client's answer, other than by pinning the bytes.
//!
//! Each seed plays the same events on two twin files. A team with lines of its own also asks for one of them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use crate::gate::services::Services;
use crate::gate::{Gate, Role};
use crate::io::keystore::Reading;
use crate::io::runtime::clock::Clock;
use crate::io::settings::GivenSettings;
use crate::pure::base::time::Time;
use crate::pure::policy::{Audience, Mode};
use crate::support::{RUNTIME, World};

const DAY: Duration = Duration::from_secs(86_400);
const SHARED_VALUES: [&str; 4] = ["any", "established", "old", "established, old"];
const OWN_VALUES: [&str; 5] = ["any, noSig, noWait", "any, noSig, noWait", "noWait", "only", "deny"];

async fn answer(gate: &Arc<Gate>, path: &str, team: Option<&str>) -> &'static str {
    gate.invalidations.poll().await.unwrap();
    let audience = Audience { mode: Mode::Enforce, team: team.map(|team| team.parse().unwrap()) };
    gate.artifacts.get(&path.parse().unwrap(), &audience).await.map_or("missing", |cached| cached.verdict.label())
}

/// Returns the answers that the other clients got.
async fn play(world: &World, gate: &Arc<Gate>, clock: &Clock, seed: u64) -> BTreeSet<&'static str> {
    let mut random = Rng::with_seed(seed);
    let twins = ["shared", "alone"].map(|name| format!("{name}{seed}/a/1/a-1.pom"));
    let mut log =
        format!("* = {}\n* = {}, for:one", random.choice(SHARED_VALUES).unwrap(), random.choice(OWN_VALUES).unwrap());
    world.map(&log);
    gate.maps.reload(0, &gate.services).await;
    let date = httpdate::fmt_http_date((clock.now() - DAY * random.u32(1..5)).into());
    let is_signed = random.u8(..3) > 0;
    for path in &twins {
        world.origin.publish(path, b"<project/>", &world.signer);
        world.origin.date(path, &date);
        if !is_signed {
            world.origin.remove(&format!("{path}.asc"));
        }
    }

    let mut answers = BTreeSet::new();
    let mut is_withdrawn = false;
    for _ in 0..12 {
        let step = random.choice(["one", "one", "one", "none", "none", "two", "days", "days", "withdraw"]).unwrap();
        log += &format!(" {step}");
        match step {
            // Once upstream has withdrawn the file, any request can teach the gate that.
            "one" if !is_withdrawn => _ = answer(gate, &twins[0], Some("one")).await,
            "none" | "two" => {
                let team = (step == "two").then_some(step);
                let shared = answer(gate, &twins[0], team).await;
                let alone = answer(gate, &twins[1], team).await;
                // For a withdrawn file, the stored bytes can explain a refusal that would otherwise be a 404.
                let is_served = |label| ["", "old"].contains(&label);
                assert!(
                    shared == alone || (is_withdrawn && !is_served(shared) && !is_served(alone)),
                    "seed {seed}: {log}: {shared}, not {alone}"
                );
                answers.insert(shared);
            }
            "days" => clock.set(clock.now() + DAY * random.u32(1..6)),
            "withdraw" => {
                // A release that the team has just confirmed would be served, as after anyone's request.
                for path in &twins {
                    answer(gate, path, None).await;
                    world.origin.remove(path);
                }
                is_withdrawn = true;
            }
            _ => {}
        }
    }
    answers
}

#[test]
fn no_order_of_one_teams_requests_changes_anothers_answer() {
    let world = World::local();
    world.set_toml("no_keyservers", "true").set("cache.not_found_ttl", "0s").set("policy.min_age", "7d");
    world.set("policy.established_after", "9d").set("policy.old_after", "11d");
    let settings =
        GivenSettings::read(Some(world.folder().join("sealgate.toml")), Vec::new()).unwrap().settings().unwrap();
    let clock = Clock::manual(Time::typed("2100-01-01", Time(0)).unwrap());
    let answers = RUNTIME.block_on(async {
        let services = Services::open_with_clock(settings, clock.clone()).await.unwrap();
        services.keys.import(&world.write("key.asc", world.signer.public()), Reading::Again).await.unwrap();
        let gate = Gate::new(services, Role::Serve).await.unwrap();
        let mut answers = BTreeSet::new();
        for seed in 0..150 {
            answers.extend(play(&world, &gate, &clock, seed).await);
        }
        answers
    });
    for answer in ["", "old", "too-new", "key-not-established", "no-signature", "missing"] {
        assert!(answers.contains(answer), "no client got {answer:?}");
    }
}
