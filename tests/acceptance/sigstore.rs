//! Real Sigstore bundles, with no OpenPGP key at hand.

use std::fs;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Value, json};

use crate::support::{Corpus, World, assert_has, digest, sha256, variable};

struct Signed {
    path: String,
    repository: String,
}

fn files() -> Vec<Signed> {
    let rows = Corpus::rows("sigstore").into_iter().filter(|row| row.get("repository").is_some());
    let text = |row: &serde_json::Value, name| row[name].as_str().unwrap().to_owned();
    let files: Vec<_> =
        rows.map(|row| Signed { path: text(&row, "path"), repository: text(&row, "repository") }).collect();
    assert_eq!(files.len(), 13);
    files
}

fn read(path: &str) -> Vec<u8> {
    fs::read(format!("{}/{path}", variable("TEST_SIGSTORE"))).unwrap()
}

fn world(map: &str) -> World {
    let world = World::local();
    world.origin.serve_folder(variable("TEST_SIGSTORE").as_ref());
    world.map(map);
    world
}

#[test]
fn each_file_passes_under_its_repository_and_not_altered_misnamed_or_with_anothers_bundle() {
    let files = files();
    for (Signed { path, repository }, other) in files.iter().zip(files.iter().cycle().skip(1)) {
        let (line, bundle) = (format!("* = sigstore:{repository}"), format!("{path}.sigstore.json"));
        let good = world(&line);
        let gate = good.serve();
        assert!(gate.get(path).body == read(path) && gate.get(&bundle).body == read(&bundle), "{path}");
        let item = good.report(&[]).remove(0);
        assert_eq!(item["sigstore"]["repository"], repository.to_lowercase());
        assert!(item["status"] == "KEY_NOT_FOUND" && item["byIdentity"] == true, "{item}");
        assert_has(&gate.admin(&format!("artifacts/{path}")).text(), "Sigstore bundle");

        let (altered, swapped) = (world(&line), world(&line));
        altered.origin.put(path, [read(path), b"\n".to_vec()].concat());
        swapped.origin.put(&bundle, read(&format!("{}.sigstore.json", other.path)));
        let outcomes = [altered, swapped, world(&format!("{line}-fork"))].map(|world| world.serve().outcome(path));
        assert_eq!(outcomes, ["403 bad-bundle", "403 bad-bundle", "403 identity-not-allowed"], "{path}");
    }
}

#[test]
fn a_trusted_root_that_lacks_an_authority_or_a_log_verifies_none_and_the_denial_says_to_update_it() {
    use sigstore_verify::trust_root::{SIGSTORE_PRODUCTION_TRUSTED_ROOT, SIGSTORE_STAGING_TRUSTED_ROOT};
    let Signed { path, repository } = files().remove(0);
    let world = world(&format!("* = sigstore:{repository}"));
    world.run(&["check", &path]).exits(0);
    for part in ["certificateAuthorities", "tlogs", "ctlogs"] {
        let [mut root, other] = [SIGSTORE_PRODUCTION_TRUSTED_ROOT, SIGSTORE_STAGING_TRUSTED_ROOT]
            .map(|it| serde_json::from_str::<Value>(it).unwrap());
        root[part] = other[part].clone();
        world.write("root.json", root.to_string());
        let said = world.set("policy.sigstore_root", "root.json").run(&["check", &path]).exits(1).out;
        assert_has(&said, "(unknown-sigstore-root)");
        assert!(said.contains("Update the trusted root") && !said.contains("sha256:"), "{part}: {said}");
    }
}

#[test]
fn a_bundle_over_another_digest_or_with_another_predicate_is_called_unsupported() {
    let Signed { path, repository } = files().remove(0);
    let (place, bytes) = (format!("{path}.sigstore.json"), read(&path));
    let genuine: Value = serde_json::from_slice(&read(&place)).unwrap();
    let statement = |predicate: &str, digest: Value| {
        let subject = json!([{ "name": "file", "digest": digest }]);
        let statement = json!({ "_type": "https://in-toto.io/Statement/v1", "subject": subject, "predicateType": predicate, "predicate": { "result": "FAILED" } });
        let signatures = json!([{ "sig": genuine["messageSignature"]["signature"] }]);
        let envelope = json!({ "payload": BASE64.encode(statement.to_string()), "payloadType": "application/vnd.in-toto+json", "signatures": signatures });
        json!({ "mediaType": genuine["mediaType"], "verificationMaterial": genuine["verificationMaterial"], "dsseEnvelope": envelope })
    };
    let mut over_sha384 = genuine.clone();
    over_sha384["messageSignature"]["messageDigest"] =
        json!({ "algorithm": "SHA2_384", "digest": BASE64.encode(<sha2::Sha384 as sha2::Digest>::digest(&bytes)) });
    let (provenance, by_sha256) = ("https://slsa.dev/provenance/v1", json!({ "sha256": sha256(&bytes) }));
    for (bundle, outcome) in [
        (over_sha384, "403 unsupported-bundle"),
        (statement(provenance, json!({ "sha512": digest::<sha2::Sha512>(&bytes) })), "403 unsupported-bundle"),
        (statement("https://in-toto.io/attestation/test-result/v0.1", by_sha256.clone()), "403 unsupported-bundle"),
        (statement(provenance, by_sha256), "403 bad-bundle"),
    ] {
        let world = world(&format!("* = sigstore:{repository}"));
        world.origin.put(&place, bundle.to_string());
        let answer = world.serve().get(&path);
        assert_eq!(answer.outcome(), outcome, "{}", answer.phrase);
    }
}

#[test]
fn the_review_says_whether_a_new_keys_file_is_from_the_same_repository() {
    let files = files();
    let of_project: Vec<_> = files.iter().filter(|file| file.repository.ends_with("/sigstore-java")).collect();
    let (earlier, stranger) = (of_project[0], &files[0]);
    for (later, note) in
        [(of_project[1], "from the same repository as before"), (stranger, "NOT from the same repository")]
    {
        let world = World::local();
        let successor = world.stranger("Successor <next@example.org>");
        let paths = [("1", earlier, &world.signer), ("2", later, &successor)].map(|(version, file, signer)| {
            let path = format!("org/example/lib/{version}/lib-{version}.bin");
            world.origin.publish(&path, &read(&file.path), signer);
            world.origin.put(&format!("{path}.sigstore.json"), read(&format!("{}.sigstore.json", file.path)));
            path
        });
        let gate = world.serve();
        assert_eq!(paths.map(|path| gate.outcome(&path)), ["200", "403 key-not-allowed"]);
        assert_eq!(world.origin.hits(".json"), 0);
        assert_has(&gate.admin("pending").text(), note);
        assert_has(&world.run(&["policy", "suggest", "--missing"]).exits(0).out, note);

        // Anyone can copy a bundle.
        let item = gate.admin("api/v1/pending").json()["items"][0].take();
        assert_eq!(item["risk"], "suspicious");
        assert_eq!(item["sigstoreLine"].is_string(), later.repository == earlier.repository);
        assert_eq!(world.run(&["policy", "approve", "--corroborated"]).exits(1).out, "");
    }
}

#[test]
fn a_bundle_corroborates_only_the_repository_of_earlier_releases() {
    let files = files();
    let of_project: Vec<_> = files.iter().filter(|file| file.repository.ends_with("/sigstore-java")).collect();
    for (later, risk) in [(of_project[1], "corroborated"), (&files[0], "suspicious")] {
        let world = World::local();
        let paths = [("1", of_project[0]), ("2", later)].map(|(version, file)| {
            let path = format!("org/example/lib/{version}/lib-{version}.bin");
            world.origin.put(&path, read(&file.path));
            world.origin.put(&format!("{path}.sigstore.json"), read(&format!("{}.sigstore.json", file.path)));
            path
        });
        world.origin.publish(&paths[0], &read(&of_project[0].path), &world.signer);
        let map = format!("org.example = {}, sigstore:github.com/example/old", world.signer.fingerprint());
        let gate = world.map(&map).serve();
        assert_eq!(paths.map(|path| gate.outcome(&path)), ["200", "403 identity-not-allowed"]);
        assert_eq!(gate.admin("api/v1/pending").json()["items"][0]["risk"], risk);
        assert_eq!(world.run(&["policy", "approve", "--yes"]).out.is_empty(), risk == "suspicious");
    }
}
