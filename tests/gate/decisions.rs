//! Every row of the decision table, allowed and denied.

use sequoia_openpgp::armor::Kind;
use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;
use serde_json::{Value, json};

use crate::support::{Authority, Fault, Origin, Signer, World, assert_has, sha256};

/// Publishes one file for each row. Returns its path, status, reason, and the value that allows it.
fn publish_table(world: &World) -> Vec<(String, &'static str, &'static str, String)> {
    let (stranger, hermit, burnt) = (world.stranger("stranger"), Signer::new("hermit"), Signer::new("burnt"));
    world.keyserver.put_key(&burnt, Signer::armor(Kind::PublicKey, [burnt.revocation(KeyCompromised).into()]));
    let (garbled, _) = world.publish("garbled");
    world.origin.put(&format!("{garbled}.asc"), "not a signature");
    let (gone, _) = world.publish("gone");
    world.origin.fail("gone-1.0.jar.asc", Fault::Status(410));
    let elsewhere = "net/other/lib/1.0/lib-1.0.jar";
    world.origin.publish(elsewhere, b"PK other", &world.signer);
    vec![
        (world.publish_by("foreign", &stranger).0, "SIGNATURE_VALID", "key-not-allowed", stranger.fingerprint()),
        (elsewhere.into(), "SIGNATURE_VALID", "not-in-map", world.signer.fingerprint()),
        (world.publish_unsigned("unsigned"), "SIGNATURE_NOT_RESOLVED", "no-signature", "noSig".into()),
        (gone, "SIGNATURE_NOT_RESOLVED", "no-signature", "noSig".into()),
        (world.publish_tampered("tampered"), "SIGNATURE_INVALID", "bad-signature", "badSig".into()),
        (garbled, "SIGNATURE_ERROR", "unreadable-signature", "badSig".into()),
        (world.publish_by("keyless", &hermit).0, "KEY_NOT_FOUND", "key-not-found", "noKey".into()),
        (world.publish_by("revoked", &burnt).0, "KEY_REVOKED", "key-revoked", format!("!{}", burnt.fingerprint())),
    ]
}

fn run_table(world: &World) {
    let rows = publish_table(world);
    let gate = world.serve();
    let mut remedies = String::new();
    for (path, status, reason, value) in &rows {
        let answer = gate.get(path);
        assert_eq!((answer.status, answer.header("content-type")), (403, "application/problem+json"), "{path}");
        let problem = answer.json();
        assert_eq!((&problem["report"]["status"], &problem["report"]["reason"]), (&json!(status), &json!(reason)));
        assert_has(&answer.phrase, reason);
        let line = problem["detail"].as_str().unwrap().rsplit_once("keys map: ").unwrap().1;
        let digest = format!("sha256:{}", problem["report"]["sha256"].as_str().unwrap());
        let exact = match value.as_str() {
            "noSig" | "noKey" => digest,
            key if key.starts_with("0x") => key.to_owned(),
            other => format!("{other}@{digest}"),
        };
        assert!(line.ends_with(&format!(" = {exact}")), "{line}");
        remedies += &format!("{line}\n");
        assert_eq!(world.run(&["check", path, "--format", "json"]).exits(1).items()[0]["reason"], *reason);
    }
    // The server is killed, not stopped: each denial was on disk before its answer.
    drop(gate);
    assert_eq!(world.report(&["--decision", "denied"]).len(), rows.len());

    let downloads = world.origin.hits("");
    let gate = world.map(&remedies).serve();
    for (line, (path, status, ..)) in rows.iter().enumerate() {
        assert_eq!(gate.outcome(path), "200", "{path}");
        let item = world.report(&["--path", path]).pop().unwrap();
        assert_eq!((&item["status"], &item["decision"]), (&json!(status), &json!("allowed")));
        assert_eq!(item["rule"], format!("keys.list:{}", line + 1));
        world.run(&["check", path]).exits(0);
    }
    assert_eq!(world.origin.hits(""), downloads);
}

#[test]
fn each_row_is_denied_and_then_allowed_by_the_line_that_its_denial_names() {
    run_table(&World::new());
}

#[test]
fn the_table_holds_over_tls_and_http2() {
    let (mut world, authority) = (World::new(), Authority::new());
    (world.origin, world.keyserver) = (Origin::with_tls(&authority), Origin::with_tls(&authority));
    world.keyserver.put_key(&world.signer, world.signer.public());
    world.write("root.pem", authority.root());
    world.set("upstream", &world.origin.url).set("keyserver", &world.keyserver.url.replace("https", "hkps"));
    run_table(world.set("network.ca_bundle", "root.pem"));
    let seen = world.origin.seen();
    assert!(seen.iter().all(|seen| seen.version == hyper::Version::HTTP_2));
    assert!(seen[2..].iter().all(|later| later.connection == seen[2].connection), "one pooled connection");
    assert!(seen[0].headers["user-agent"].to_str().unwrap().starts_with("sealgate/"));
}

#[test]
fn each_exception_allows_only_its_own_row() {
    let world = World::new();
    let rows = publish_table(&world);
    for exception in ["any", "noSig", "badSig", "noKey"] {
        let gate = world.map(&format!("* = {exception}")).serve();
        for (path, status, _, value) in &rows {
            let is_its_row = value == exception || (exception == "any" && *status == "SIGNATURE_VALID");
            assert_eq!(gate.get(path).status, if is_its_row { 200 } else { 403 }, "{path} under {exception}");
        }
    }
}

#[test]
fn a_missing_file_is_a_plain_404_whatever_the_map_or_its_signature_says() {
    let world = World::new();
    world.origin.fail(".asc", Fault::Status(500));
    let gate = world.serve();
    for _ in 0..2 {
        let answer = gate.get("net/other/lib/1.0/lib-1.0.module");
        assert_eq!((answer.status, answer.body.len(), answer.header("content-type")), (404, 0, ""));
    }
    assert_eq!(world.origin.hits(".module"), 1);
    assert_has(&world.run(&["check", "net.other:lib:module:1.0"]).exits(2).out, "no upstream has this file");
}

#[test]
fn a_report_item_has_the_plugins_members_and_ours() {
    let world = World::new();
    let signer = world.introduce(Signer::with_subkey("Zoë <zoe@example.org>"));
    let (path, map) = ("org/example/lib/1.0/lib-1.0-sources.jar", format!("org.example = {}", signer.fingerprint()));
    world.origin.publish(path, b"PK sources", &signer);
    assert_eq!(world.map(&map).serve().outcome(path), "200");

    let mut item = world.report(&[]).remove(0);
    let shape = regex::Regex::new(r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}\+00:00$").unwrap();
    for date in ["/time", "/key/date", "/signature/date"] {
        assert!(shape.is_match(item.pointer_mut(date).unwrap().take().as_str().unwrap()), "{date}");
    }
    assert!(item["record"].take().is_u64());
    let (key, primary) = (signer.signing_fingerprint(), signer.fingerprint());
    let expected = json!({
        "artifact": { "groupId": "org.example", "artifactId": "lib", "type": "jar", "version": "1.0",
                      "classifier": "sources" },
        "key": { "fingerprint": key, "master": primary, "uids": ["Zoë <zoe@example.org>"], "version": 4,
                 "algorithm": 22, "bits": 256, "date": Value::Null, "revoked": false },
        "keyShowUrl": format!("{}/pks/lookup?op=vindex&fingerprint=on&search={primary}", world.keyserver.url),
        "signature": { "hashAlgorithm": 10, "keyAlgorithm": 22, "keyId": key, "date": Value::Null, "version": 4 },
        "status": "SIGNATURE_VALID", "path": path, "sha256": sha256(b"PK sources"), "decision": "allowed",
        "rule": "keys.list:1", "time": Value::Null, "client": "127.0.0.1", "request": "download",
        "map": sha256(map.as_bytes()), "record": Value::Null, "upstream": { "url": world.origin.url },
    });
    assert_eq!(item, expected);
}

#[test]
fn check_reads_a_local_repository_and_asks_upstream_only_for_missing_signatures() {
    let world = World::new();
    let (fetched, bytes) = world.publish("fetched");
    world.write(&format!("m2/{fetched}"), &bytes);
    world.write(&format!("m2/{fetched}.lastUpdated"), "");
    world.write("m2/org/example/beside/1.0/beside-1.0.pom", "<project/>");
    world.write("m2/org/example/beside/1.0/beside-1.0.pom.asc", world.signer.sign(b"<project/>"));
    world.write("m2/demo/own/1.0/own-1.0.jar", "built here");
    world.write("m2/demo/own/1.0/_remote.repositories", "own-1.0.jar>=\n");
    assert_has(&world.run(&["check", "m2"]).exits(0).err, "2 allowed, 0 denied");
    assert_eq!(
        world.origin.seen().iter().map(|seen| seen.path.clone()).collect::<Vec<_>>(),
        [format!("{fetched}.asc")]
    );

    assert_has(&world.run(&["check", "m2", "--offline"]).exits(1).out, "no-signature");
    world.write(&format!("m2/{fetched}"), "altered on disk");
    assert_has(&world.run(&["check", "m2"]).exits(1).out, "bad-signature");
    world.origin.shut_down();
    assert_has(&world.run(&["check", "m2"]).exits(2).err, "1 could not be checked");
    assert_eq!(world.report(&[]), Vec::<Value>::new());
}

#[test]
fn a_pasted_exception_admits_neither_a_sibling_nor_other_bytes_on_a_new_gate() {
    let world = World::new();
    let (tampered, unsigned) = (world.publish_tampered("lib"), world.publish_unsigned("old"));
    let sibling = tampered.replace(".jar", "-linux.jar");
    world.origin.put(&sibling, "PK backdoor");
    world.origin.put(&format!("{sibling}.asc"), world.signer.sign(b"PK"));
    let gate = world.serve();
    let lines =
        [&tampered, &unsigned].map(|path| gate.get(path).phrase.rsplit_once("keys map: ").unwrap().1.to_owned());
    drop(gate);
    let gate = world.map(&lines.join("\n")).serve();
    assert_eq!([&tampered, &unsigned, &sibling].map(|path| gate.outcome(path)), ["200", "200", "403 bad-signature"]);
    drop(gate);

    world.run(&["cache", "purge", "--all"]).exits(0);
    world.origin.put(&unsigned, "PK swapped");
    let answer = world.serve().get(&unsigned);
    assert_eq!(answer.outcome(), "403 digest-mismatch");
    let denial = answer.phrase;
    assert_has(&denial, "its digest is not the one at keys.list:2. Record ");
    assert_has(&denial, "Only if you have confirmed");
}

#[test]
fn check_and_explain_know_a_file_by_either_digest() {
    let world = World::new();
    let (path, bytes) = world.publish_by("lib", &Signer::new("hermit"));
    world.write(&format!("m2/{path}"), &bytes);
    for digest in
        [format!("sha256:{}", sha256(&bytes)), format!("sha512:{}", crate::support::digest::<sha2::Sha512>(&bytes))]
    {
        world.map(&format!("org.example:lib:jar:1.0 = {digest}"));
        assert_eq!(world.run(&["check", "m2", "--format", "json"]).exits(0).items()[0]["byDigest"], true);
        assert_has(&world.run(&["policy", "explain", &path]).exits(0).out, &format!("{digest}  <- allows it"));
        world.run(&["policy", "lint", "--strict"]).exits(0);
        assert_has(&world.run(&["policy", "lint", "--plugin"]).exits(1).out, "keys.list:1: error: the plugin rejects");
    }
}

#[test]
fn unlisted_files_can_pass_on_any_good_signature_while_listed_groups_stay_pinned() {
    let world = World::new();
    let rows = publish_table(&world);
    let burnt = world.introduce(Signer::new("burnt").revoked(KeyCompromised));
    world.origin.publish("net/other/burnt/1/burnt-1.jar", b"PK", &burnt);
    world.origin.put("net/other/bare/1/bare-1.jar", "PK");
    let gate = world.set("policy.unlisted", "signed").serve();
    for (path, _, reason, _) in &rows {
        assert_eq!(gate.outcome(path), if *reason == "not-in-map" { "200".into() } else { format!("403 {reason}") });
    }
    assert_eq!(
        [gate.outcome("net/other/burnt/1/burnt-1.jar"), gate.outcome("net/other/bare/1/bare-1.jar")],
        ["403 key-revoked", "403 no-signature"]
    );
    assert_eq!(world.report(&["--decision", "allowed"])[0]["warnings"], json!(["unlisted"]));
    assert_has(&world.run(&["policy", "suggest"]).exits(0).out, "net.other = ");
}
