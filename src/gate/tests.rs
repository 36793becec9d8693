//! Tests the gate against a simple model, through seeded orders of requests, delayed downloads, evictions, purges, map
//! changes, revocations and upstream swaps. Nothing sleeps: each step waits for the thing that it causes.

mod cooling_off;
mod teams;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::services::Services;
use super::{Gate, Role};
use crate::gate::cache::purge;
use crate::io::keystore::Reading;
use crate::io::settings;
use crate::pure::base::digest::Sha256;
use crate::support::{RUNTIME, Signer, World, path};

const BYTES: [&[u8]; 2] = [b"PK one", b"PK two"];

/// What upstream has: which bytes, and which of them its signature is over.
#[derive(Clone, Copy, Debug)]
struct Offer {
    bytes: usize,
    signed: Option<usize>,
}

/// The expected state of one path. A request that finds its file denied, or its blob gone, asks upstream.
#[derive(Default)]
struct Model {
    judged: Option<usize>,
    pinned: Option<usize>,
    is_denied: bool,
    /// For each of the bytes, what the signatures that came with them are over.
    seen: BTreeMap<usize, BTreeSet<usize>>,
    blobs: BTreeSet<usize>,
    lists_key: bool,
    lists_no_sig: bool,
    is_revoked: bool,
}

impl Model {
    fn reason(&self, bytes: usize) -> Option<&'static str> {
        let signed = self.seen.get(&bytes).cloned().unwrap_or_default();
        match () {
            () if self.pinned.is_some_and(|pinned| pinned != bytes) => Some("content-changed"),
            () if signed.is_empty() => (!self.lists_no_sig).then_some("no-signature"),
            () if !signed.contains(&bytes) => Some("bad-signature"),
            () if self.is_revoked => Some("key-revoked"),
            () => (!self.lists_key).then_some("key-not-allowed"),
        }
    }

    fn needs_download(&self) -> bool {
        self.judged.is_none_or(|bytes| match self.reason(bytes) {
            None => !self.blobs.contains(&bytes),
            Some(reason) => self.is_denied || (reason == "bad-signature" && self.pinned == Some(bytes)),
        })
    }

    fn is_bad(&self) -> bool {
        self.judged.is_some_and(|bytes| self.reason(bytes) == Some("bad-signature"))
    }

    fn arrive(&mut self, offer: Offer, was_bad: bool) {
        let stands = self.judged.is_some_and(|bytes| self.pinned == Some(bytes) && self.blobs.contains(&bytes));
        self.judged = if stands && !was_bad { self.judged } else { Some(offer.bytes) };
        self.seen.entry(offer.bytes).or_default().extend(offer.signed);
        self.blobs.insert(offer.bytes);
    }

    fn answer(&mut self) -> String {
        let (bytes, reason) = self.judged.map(|bytes| (bytes, self.reason(bytes))).unwrap();
        self.is_denied = reason.is_some();
        self.pinned = self.pinned.or(reason.is_none().then_some(bytes));
        reason.map_or_else(|| Sha256::of(BYTES[bytes]).to_string(), str::to_owned)
    }
}

/// A download whose response upstream has prepared, and holds back until the test releases it.
struct Held {
    offer: Offer,
    was_bad: bool,
    is_purged: bool,
    release: CancellationToken,
    requests: Vec<JoinHandle<String>>,
}

struct Run {
    world: World,
    gate: Arc<Gate>,
    signer: Signer,
    path: String,
    offer: Offer,
    model: Model,
    held: Option<Held>,
    outcomes: BTreeSet<String>,
}

impl Run {
    fn request(&self) -> JoinHandle<String> {
        let (gate, artifact) = (self.gate.clone(), self.path.parse().unwrap());
        tokio::spawn(async move {
            let cached = gate.artifacts.get(&artifact, &gate.services.settings.mode.into()).await.unwrap();
            match &cached.body {
                Some(release) => Sha256::of_stream(release.content().reader().unwrap(), |_| {}).unwrap().to_string(),
                None => cached.verdict.label().to_owned(),
            }
        })
    }

    async fn ask(&mut self, hold: bool, log: &str) {
        // A real server polls for other processes' changes ten times a second.
        self.gate.invalidations.poll().await.unwrap();
        let download = self.held.is_none() && self.model.needs_download();
        let (origin, signature) = (&self.world.origin, format!("{}.asc", self.path));
        let (release, asked) =
            (download.then(|| origin.hold(&self.path)), [origin.hits(&self.path), origin.hits(&signature)]);
        let requests = vec![self.request()];
        if let Some(held) = &mut self.held {
            // Let the request join the running download before anything else happens.
            tokio::task::yield_now().await;
            return held.requests.extend(requests);
        }
        let Some(release) = release else { return self.compare(requests, log).await };
        origin.asked(&self.path, asked[0] + 1).await;
        origin.asked(&signature, asked[1] + 1).await;
        origin.heal();
        self.held = Some(Held { offer: self.offer, was_bad: self.model.is_bad(), is_purged: false, release, requests });
        if !hold {
            self.release(log).await;
        }
    }

    async fn release(&mut self, log: &str) {
        let Some(held) = self.held.take() else { return };
        if held.is_purged {
            self.model.blobs.insert(held.offer.bytes);
        }
        self.model.arrive(if held.is_purged { self.offer } else { held.offer }, held.was_bad);
        held.release.cancel();
        self.compare(held.requests, log).await;
    }

    async fn compare(&mut self, requests: Vec<JoinHandle<String>>, log: &str) {
        let expected = self.model.answer();
        for request in requests {
            assert_eq!(request.await.unwrap(), expected, "{log}");
        }
        self.outcomes.insert(expected);
    }

    fn swap(&mut self, offer: Offer) {
        let (origin, signature) = (&self.world.origin, format!("{}.asc", self.path));
        origin.put(&self.path, BYTES[offer.bytes]);
        origin.remove(&signature);
        offer.signed.into_iter().for_each(|signed| origin.put(&signature, self.signer.sign(BYTES[signed])));
        self.offer = offer;
    }

    async fn set_map(&mut self, lists_key: bool, lists_no_sig: bool) {
        let key = if lists_key { self.signer.fingerprint() } else { self.world.signer.fingerprint() };
        self.world.map(&format!("* = {key}{}", if lists_no_sig { ", noSig" } else { "" }));
        self.gate.maps.reload(0, &self.gate.services).await;
        (self.model.lists_key, self.model.lists_no_sig) = (lists_key, lists_no_sig);
    }

    async fn purge(&mut self, command: &Services) {
        purge(&command.store, |_| true).await.unwrap();
        self.held.iter_mut().for_each(|held| held.is_purged |= self.model.judged.is_some());
        self.model.judged.into_iter().for_each(|bytes| _ = self.model.blobs.remove(&bytes));
        (self.model.judged, self.model.pinned, self.model.seen) = Default::default();
    }

    async fn evict(&mut self) {
        self.gate.cache.evict().await.unwrap();
        self.model.blobs.clear();
    }

    async fn import(&self, command: &Services, key: &Signer) {
        command.keys.import(&self.world.write("key.asc", key.public()), Reading::Again).await.unwrap();
    }
}

async fn play(run: &mut Run, command: &Services, seed: u64) {
    let (mut random, mut log) = (fastrand::Rng::with_seed(seed), format!("seed {seed}:"));
    run.purge(command).await;
    run.evict().await;
    (run.signer, run.path, run.model) = (Signer::new("signer"), path(&format!("lib{seed}")), Model::default());
    run.import(command, &run.signer).await;
    run.swap(Offer { bytes: 0, signed: random.bool().then_some(0) });
    run.set_map(true, true).await;
    for _ in 0..30 {
        let step = ["ask", "ask", "hold", "hold", "release", "evict", "purge", "map", "swap", "swap", "revoke"]
            [random.usize(..11)];
        log += &format!(" {step}");
        match step {
            "ask" | "hold" => run.ask(step == "hold", &log).await,
            "release" => run.release(&log).await,
            "evict" => run.evict().await,
            "purge" => run.purge(command).await,
            "map" => run.set_map(random.u8(..4) > 0, random.u8(..4) > 0).await,
            "swap" => {
                let bytes = random.usize(..2);
                run.swap(Offer {
                    bytes,
                    signed: [Some(bytes), Some(bytes), Some(1 - bytes), None, None][random.usize(..5)],
                });
                log += &format!(" {:?}", run.offer);
            }
            _ if random.u8(..3) == 0 => {
                run.import(command, &run.signer.revoked(KeyCompromised)).await;
                run.model.is_revoked = true;
            }
            _ => log += " (not)",
        }
    }
    run.release(&log).await;
}

#[test]
fn every_order_of_events_gives_the_answers_of_the_model() {
    let world = World::local();
    world.set("cache.max_size", "0").set("cache.denied_ttl", "0s").set_toml("no_keyservers", "true");
    let settings = settings::GivenSettings::read(Some(world.folder().join("sealgate.toml")), Vec::new())
        .unwrap()
        .settings()
        .unwrap();
    std::sync::LazyLock::force(&RUNTIME);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let outcomes = runtime.block_on(async {
        // Purges and imports come from a store of their own, as from another process.
        let command = Services::open(settings.clone()).await.unwrap();
        let gate = Gate::new(Services::open(settings.clone()).await.unwrap(), Role::Serve).await.unwrap();
        let (signer, offer) = (world.signer.clone(), Offer { bytes: 0, signed: None });
        let (path, model, held, outcomes) = Default::default();
        let mut run = Run { world, gate, signer, path, offer, model, held, outcomes };
        for seed in 0..120 {
            play(&mut run, &command, seed).await;
        }
        run.outcomes
    });
    assert_eq!(outcomes.len(), BYTES.len() + 5, "each of the bytes and each reason occurs: {outcomes:?}");
}
