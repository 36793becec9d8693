//! Seeded repositories, asked for in different orders: the review depends on no order, period, retention or upgrade,
//! and "Today" is what a download gets.

use std::collections::BTreeSet;

use fastrand::Rng;
use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::established::release;
use crate::review_facts::{pending, today, wait_for_prune};
use crate::support::{Server, Signer, World, eventually};

const GROUPS: [&str; 3] = ["org.example", "org.exampel", "net.other"];

/// Removes what formats 1 to 4 lack, which leaves the data as e93c090 would have written it.
pub const BACK_TO_FORMAT_4: &str = "DELETE FROM schema_version WHERE version > 4;
    DROP TABLE payloads_by_file; DROP TABLE requested_files; DROP TABLE last_verdicts; DROP TABLE group_signers;
    DROP TABLE seen_signatures; DROP TABLE client_denials; DROP TABLE stored_lines; DROP TABLE advisories;
    ALTER TABLE trail DROP COLUMN applied_seq; DELETE FROM totals WHERE name <> 'evidence';
    DELETE FROM saved WHERE name = 'pending-files'";

/// Publishes a seed's repository, and returns the paths that clients ask for.
fn publish(world: &World, signers: &[Signer], seed: u64) -> Vec<String> {
    let mut random = Rng::with_seed(seed);
    let mut asked = Vec::new();
    for (group, artifact) in GROUPS.iter().flat_map(|group| ["core", "tool-x"].map(|artifact| (group, artifact))) {
        let mut signer = random.choice(signers).unwrap();
        for (version, days) in (1..).zip([700, 100, 3]) {
            if random.u8(..3) == 0 {
                signer = random.choice(signers).unwrap();
            }
            let jar = release(world, &format!("{group}:{artifact}:{version}"), days + random.u64(..20), signer);
            if random.u8(..6) == 0 {
                world.origin.remove(&format!("{jar}.asc"));
            }
            if random.bool() {
                asked.push(jar);
            }
        }
        let versions = "<version>1</version><version>2</version><version>3</version>";
        let metadata = format!("<metadata><versioning><versions>{versions}</versions></versioning></metadata>");
        world.origin.put(&format!("{}/{artifact}/maven-metadata.xml", group.replace('.', "/")), metadata);
    }
    asked
}

fn any_map(signers: &[Signer], random: &mut Rng) -> String {
    let mut line = |_| {
        let key = random.choice(signers).unwrap().fingerprint();
        let values = [key.clone(), key.clone(), format!("deny:{key}"), "established".into(), "noSig".into()];
        let artifact = random.choice(["", ":core"]).unwrap();
        format!("{}{artifact} = {}\n", random.choice(GROUPS).unwrap(), random.choice(values).unwrap())
    };
    (0..3).map(&mut line).collect()
}

/// Each item with its risk, warnings and files, once upstream has been read.
fn risks(gate: &Server, query: &str) -> BTreeSet<String> {
    eventually("the review is whole", || gate.admin("api/v1/pending").json()["problem"].is_null());
    let describe = |item: &serde_json::Value| {
        let paths = Vec::from_iter(item["files"].as_array().unwrap().iter().map(|file| &file["path"]));
        format!("{} {} {} {paths:?}", item["line"], item["risk"], item["warnings"])
    };
    pending(gate, query).iter().map(describe).collect()
}

/// Returns the last risks. `order` seeds the requests, and nothing else.
fn play(signers: &[Signer], seed: u64, order: u64) -> BTreeSet<String> {
    let world = World::new();
    signers.iter().for_each(|signer| world.keyserver.put_key(signer, signer.public()));
    let mut asked = publish(&world, signers, seed);
    let mut random = Rng::with_seed(seed);
    let [first_map, last_map] = [(); 2].map(|()| any_map(signers, &mut random));
    Rng::with_seed(order).shuffle(&mut asked);
    let gate = world.map(&first_map).serve();
    asked.iter().for_each(|path| drop(gate.get(path)));
    risks(&gate, "");

    world.map(&format!("{last_map}reloaded = any"));
    eventually("the map is loaded", || !world.report(&["--events", "--search", "map-reload"]).is_empty());
    if seed.is_multiple_of(2) {
        world.write("revoked.asc", signers[0].revoked(KeyCompromised).public());
        world.run(&["keys", "import", "revoked.asc"]).exits(0);
    }
    let all = risks(&gate, "");
    for record in [5, 10] {
        assert!(risks(&gate, &format!("?after={record}")).is_subset(&all), "seed {seed}");
    }
    gate.stop();

    if order == 1 {
        world.sql(BACK_TO_FORMAT_4);
    } else {
        let gate = world.set("audit.retention", "1s").serve();
        wait_for_prune(&world);
        assert_eq!(risks(&gate, ""), all, "seed {seed}, pruned");
        gate.stop();
        world.set("audit.retention", "1y").sql(BACK_TO_FORMAT_4);
    }
    let gate = world.serve();
    assert_eq!(risks(&gate, ""), all, "seed {seed}, upgraded");
    for path in asked.iter().filter(|_| order == 1) {
        let said = today(&gate, path);
        let is_pending = risks(&gate, "").iter().any(|item| item.contains(path));
        let is_served = gate.get(path).status == 200;
        assert_eq!(said.starts_with("Allowed"), is_served, "seed {seed}: {path}: {said}");
        assert_eq!(is_pending, !is_served, "seed {seed}: {path}");
    }
    all
}

#[test]
fn risks_depend_on_no_order_period_retention_or_upgrade_and_today_is_what_a_download_gets() {
    let signers = ["A", "B", "C"].map(Signer::new);
    let seeds = std::env::var("TEST_SEEDS").map_or(4, |count| count.parse().unwrap());
    let mut all = BTreeSet::new();
    for seed in 0..seeds {
        let [one, other] = std::thread::scope(|scope| {
            let signers = &signers;
            [1, 2].map(|order| scope.spawn(move || play(signers, seed, order))).map(|thread| thread.join().unwrap())
        });
        assert_eq!(one, other, "seed {seed}");
        all.extend(one);
    }
    for risk in ["suspicious", "unconfirmed", "corroborated"] {
        assert!(all.iter().any(|item| item.contains(risk)), "no item was {risk}");
    }
}
