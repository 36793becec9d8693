//! Compares a gate that prefetches with one that does not, through seeded orders of requests, purges, map changes and
//! revocations. A request does not wait for earlier prefetches, so it meets them at any stage.

use std::collections::BTreeSet;
use std::sync::Arc;

use fastrand::Rng;
use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::gate::cache::purge;
use crate::gate::services::Services;
use crate::gate::{Gate, Role};
use crate::io::keystore::Reading;
use crate::io::runtime::metrics::METRICS;
use crate::io::settings::GivenSettings;
use crate::io::store::usage;
use crate::pure::base::digest::Sha256;
use crate::support::{RUNTIME, Signer, World};

const POMS: usize = 10;

fn path(seed: u64, index: usize) -> String {
    format!("g{seed}/p{index}/1/p{index}-1.pom")
}

/// A POM that names some of the others, and that is signed, unsigned, altered or missing.
fn publish(world: &World, signers: &[Signer; 2], seed: u64, index: usize, random: &mut Rng) {
    let [parent, first, second] = [(); 3].map(|()| {
        format!("<groupId>g{seed}</groupId><artifactId>p{}</artifactId><version>1</version>", random.usize(..POMS))
    });
    let dependencies = format!("<dependency>{first}</dependency><dependency>{second}</dependency>");
    let pom = format!("<project><parent>{parent}</parent><dependencies>{dependencies}</dependencies></project>");
    let path = path(seed, index);
    world.origin.publish(&path, pom.as_bytes(), &signers[random.usize(..2)]);
    match random.u8(..10) {
        0 => world.origin.remove(&format!("{path}.asc")),
        1 => world.origin.put(&path, pom + " "),
        2 => world.origin.remove(&path),
        _ => {}
    }
}

async fn answer(gate: &Arc<Gate>, path: &str) -> (String, Option<Sha256>) {
    gate.invalidations.poll().await.unwrap();
    let Some(cached) = gate.artifacts.get(&path.parse().unwrap(), &gate.services.settings.mode.into()).await else {
        return ("missing".into(), None);
    };
    cached.body.iter().for_each(|body| {
        drop(gate.prefetcher.start(&path.parse().unwrap(), body, &gate.services.settings.mode.into()))
    });
    let bytes = cached.body.as_ref().map(|it| Sha256::of_stream(it.content().reader().unwrap(), |_| {}).unwrap());
    (cached.verdict.label().into(), bytes)
}

async fn stored(gate: &Gate) -> [i64; 2] {
    let totals = gate.services.store.db.read_async(usage::totals).await.unwrap();
    [totals.artifacts, totals.pinned]
}

async fn import(world: &World, gates: &[Arc<Gate>; 2], key: &Signer) {
    for gate in gates {
        gate.services.keys.import(&world.write("key.asc", key.public()), Reading::Again).await.unwrap();
    }
}

async fn set_map(world: &World, gates: &[Arc<Gate>; 2], map: &str) {
    world.map(map);
    for gate in gates {
        gate.maps.reload(0, &gate.services).await;
    }
}

/// Returns the kinds of answer that occurred.
async fn play(world: &World, gates: &[Arc<Gate>; 2], seed: u64) -> BTreeSet<String> {
    let (mut random, mut labels) = (Rng::with_seed(seed), BTreeSet::new());
    let signers = ["one", "two"].map(Signer::new);
    for signer in &signers {
        import(world, gates, signer).await;
    }
    (0..POMS).for_each(|index| publish(world, &signers, seed, index, &mut random));
    set_map(world, gates, "* = any").await;
    for step in 0..20 {
        let path = path(seed, random.usize(..POMS));
        match random.u8(..16) {
            0 => {
                for gate in gates {
                    let path = path.clone();
                    purge(&gate.services.store, move |it| it == path).await.unwrap();
                }
            }
            1 => import(world, gates, &signers[1].revoked(KeyCompromised)).await,
            2 => set_map(world, gates, &format!("* = {}", signers[0].fingerprint())).await,
            3 => set_map(world, gates, &format!("* = any, noSig\ng{seed}:p{} = deny", random.usize(..POMS))).await,
            _ => {
                let expected = answer(&gates[0], &path).await;
                assert_eq!(answer(&gates[1], &path).await, expected, "seed {seed}, step {step}");
                labels.insert(expected.0);
            }
        }
        assert_eq!(stored(&gates[1]).await, stored(&gates[0]).await, "seed {seed}, step {step}");
    }
    labels
}

#[test]
fn it_changes_no_answer_and_no_pin() {
    let world = World::local();
    world.set_toml("no_keyservers", "true");
    let settings = [false, true].map(|is_on| {
        world.set("data_dir", &format!("data-{is_on}")).set_toml("cache.prefetch", &is_on.to_string());
        GivenSettings::read(Some(world.folder().join("sealgate.toml")), Vec::new()).unwrap().settings().unwrap()
    });
    let labels = RUNTIME.block_on(async {
        let open = async |settings| Gate::new(Services::open(settings).await.unwrap(), Role::Serve).await.unwrap();
        let ([plain, prefetching], mut labels) = (settings, BTreeSet::new());
        let gates = [open(plain).await, open(prefetching).await];
        for seed in 0..30 {
            labels.extend(play(&world, &gates, seed).await);
        }
        labels
    });
    for label in ["missing", "no-signature", "bad-signature", "key-revoked", "key-not-allowed", "denied-by-map"] {
        assert!(labels.contains(label), "{label} occurs: {labels:?}");
    }
    assert!(METRICS.prefetches_used.get() > 0, "requests take what was prefetched");
}
