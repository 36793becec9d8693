//! Agreement with pgpverify-maven-plugin and with Maven on real data.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Corpus, Ran, World, assert_has, sha256, variable};
use crate::version::Version;

/// An item in the shape of a line of `expected.jsonl`.
fn comparable(mut item: Value) -> Value {
    item["allowed"] = json!(item["decision"] == "allowed");
    let members = ["path", "allowed", "artifact", "key", "signature", "revocationSignature", "status", "sha256"];
    item.as_object_mut().unwrap().retain(|name, _| members.contains(&name.as_str()));
    item.get_mut("key").map(|key| key.as_object_mut().unwrap().remove("uids"));
    item
}

fn disagreements(items: Vec<Value>) -> Vec<(Value, Value)> {
    let expected = Corpus::expected();
    assert_eq!((items.len(), expected.len()), (609, 609));
    let items: Vec<Value> = items.into_iter().map(comparable).collect();
    let pairs = expected.into_iter().map(|mut row| {
        row.as_object_mut().unwrap().remove("ascSha256");
        (items.iter().find(|item| item["path"] == row["path"]).unwrap().clone(), row)
    });
    pairs.filter(|(item, row)| item != row).collect()
}

pub fn schema_errors(world: &World, bill: &str) -> String {
    let script = "import sys, cyclonedx.schema as s, cyclonedx.validation.json as v; \
                  print(v.JsonStrictValidator(s.SchemaVersion.V1_5).validate_str(open(sys.argv[1]).read()))";
    let mut python = Command::new(format!("{}/venv/bin/python", variable("TEST_TOOLS")));
    Ran::of(python.args(["-c", script]).arg(world.write("bill.json", bill))).exits(0).out
}

#[test]
fn every_file_gets_the_plugins_status_members_and_verdict_from_serve_and_from_check() {
    let world = Corpus::world();
    let gate = world.serve();
    for row in Corpus::expected() {
        let path = row["path"].as_str().unwrap();
        let answer = gate.get(path);
        assert_eq!(answer.status, if row["allowed"] == true { 200 } else { 403 }, "{path}: {}", answer.phrase);
        if answer.status == 200 {
            assert_eq!(sha256(&answer.body), row["sha256"]);
            let signature = gate.get(&format!("{path}.asc"));
            match std::fs::read(Corpus::folder().join(format!("{path}.asc"))) {
                // An inline message is served as just its signature.
                Ok(inline) if inline.starts_with(b"-----BEGIN PGP MESSAGE") => {
                    assert_has(&signature.text(), "BEGIN PGP SIGNATURE")
                }
                Ok(detached) => assert!(signature.body == detached, "{path}"),
                Err(_) => assert_eq!(signature.status, 404),
            }
        }
    }
    gate.stop();
    assert_eq!(disagreements(world.report(&[])), []);
    let bill = world.run(&["report", "--format", "cyclonedx"]).exits(0).out;
    assert_eq!(bill.matches("pkg:maven/").count(), world.report(&["--decision", "allowed"]).len());
    assert_eq!(
        [schema_errors(&world, &bill), schema_errors(&world, &bill.replace("SHA-256", "SHA-0"))]
            .map(|it| it == "None\n"),
        [true, false]
    );

    let folder = Corpus::folder();
    let checked = world.run(&["check", folder.to_str().unwrap(), "--format", "json", "--data-dir", "fresh"]).exits(1);
    assert_eq!(disagreements(checked.items()), []);
}

#[test]
fn with_the_keyring_only_the_revoked_key_that_it_holds_differs() {
    let (world, folder) = (Corpus::world(), Corpus::folder());
    world.set("keyring", &Corpus::reference("data/signers.gpg"));
    let differing = disagreements(
        world.run(&["check", folder.to_str().unwrap(), "--offline", "--format", "json"]).exits(1).items(),
    );
    let [(item, _)] = &differing[..] else { panic!("{differing:#?}") };
    assert_eq!(
        (&item["artifact"]["artifactId"], &item["status"], &item["allowed"]),
        (&json!("pmd"), &json!("SIGNATURE_VALID"), &json!(true))
    );
    assert_has(&world.run(&["keys", "list"]).exits(0).err, "912 keys");
}

#[test]
fn small_keys_and_version_3_signatures_can_be_denied() {
    let (world, folder) = (Corpus::world(), Corpus::folder());
    world.set("keyring", &Corpus::reference("data/signers.gpg")).set("keys_map", "builtin:signed-only");
    let check = || world.run(&["check", folder.to_str().unwrap(), "--offline", "--format", "json"]).exits(1).items();
    let is_small: fn(&Value) -> bool = |row| row["key"]["bits"] == 1024;
    for (setting, is_weak) in
        [("policy.allow_small_keys", is_small), ("policy.allow_v3_signatures", |row| row["signature"]["version"] == 3)]
    {
        world.set_toml(setting, "false");
        let denied = check().iter().filter(|item| item["reason"] == "weak-signature").count();
        let weak = Corpus::expected().iter().filter(|row| row["status"] == "SIGNATURE_VALID" && is_weak(row)).count();
        assert!(weak > 0 && denied == weak, "{setting}: {denied} denied of {weak}");
        world.set_toml(setting, "");
    }
}

#[test]
fn awkward_key_server_answers_are_all_understood() {
    let world = Corpus::world();
    let ids = [
        "D0BF1D737C9A1C22",
        "B0F3710FA64900E7",
        "3D8B00E198E21827",
        "411063A3A0FFD119",
        "EFE8086F9E93774E",
        "F8484389379ACEAC",
    ];
    world.run(&[&["keys", "refresh"], &ids[..]].concat()).exits(0);
    let listed = world.run(&["keys", "list", "--format", "json"]).exits(0).items();
    let revoked: Vec<_> =
        listed.iter().filter(|entry| entry["state"] == "revoked").map(|entry| &entry["key"]["fingerprint"]).collect();
    assert_eq!(listed.len(), ids.len());
    assert!(revoked.contains(&&json!("0xEBB241A545CB17C87FACB2EBD0BF1D737C9A1C22")));
    assert!(!revoked.iter().any(|key| key.as_str().unwrap().ends_with(ids[3])), "its revoked subkeys do not revoke it");
}

#[test]
fn the_built_in_maps_pin_each_unsigned_file_of_the_spring_corpus_and_have_no_looser_exception() {
    let rows = Corpus::rows("spring");
    let unsigned: Vec<_> = rows.iter().filter(|row| row.get("ascSha256").is_none()).collect();
    assert_eq!(unsigned.len(), 11);
    for map in ["builtin:signed-only", "builtin:maven-plugins"] {
        let (honest, swapping) = (Corpus::world(), World::local());
        let gates = [&honest, &swapping].map(|world| world.set("keys_map", map).serve());
        for path in unsigned.iter().map(|row| row["path"].as_str().unwrap()) {
            let bytes = gates[0].get(path);
            assert_eq!(bytes.status, 200, "{path}");
            swapping.origin.put(path, [&bytes.body[..], b"\n"].concat());
            assert_has(&gates[1].get(path).phrase, "(digest-mismatch)");
        }
    }
    for text in [include_str!("../../policies/signed-only.list"), include_str!("../../policies/maven-plugins.list")] {
        assert!(["noSig", "noKey", "badSig"].iter().all(|value| !text.contains(value)));
    }
}

#[test]
fn real_gradle_verification_files_import_and_lint() {
    for project in std::fs::read_dir(Corpus::reference("data/gradle")).unwrap().map(|it| it.unwrap().path()) {
        let (world, file) = (World::local(), project.join("verification-metadata.xml"));
        let map = world.run(&["policy", "import", file.to_str().unwrap()]).exits(0).out;
        assert!(map.contains("sha256:") || map.contains("sha512:") || map.contains(" = 0x"), "{map}");
        assert_has(&world.map(&map).run(&["policy", "lint", "keys.list"]).exits(0).err, "0 errors");
    }
}

#[test]
fn the_community_map_loads_unchanged() {
    assert_has(
        &World::local().run(&["policy", "lint", &Corpus::reference("data/community.list")]).exits(0).err,
        "0 errors",
    );
}

#[test]
fn version_order_agrees_with_maven() {
    let text = std::fs::read_to_string(Corpus::reference("data/version-order.txt")).unwrap();
    let ranked: Vec<_> = text
        .lines()
        .enumerate()
        .flat_map(|(rank, line)| line.split_whitespace().map(move |name| (rank, name)))
        .collect();
    assert_eq!(ranked.len(), 377);
    for (left_rank, left) in &ranked {
        for (right_rank, right) in &ranked {
            assert_eq!(
                Version::parse(left).cmp(&Version::parse(right)),
                left_rank.cmp(right_rank),
                "{left} and {right}"
            );
        }
    }
}

#[test]
fn no_real_file_states_a_lower_version_and_a_renamed_one_does() {
    let world = World::local();
    world.map("* = any, noSig, noKey, badSig").set("keyring", &Corpus::reference("data/signers.gpg"));
    let reasons = |folder: &str| {
        let items = world.run(&["check", "--offline", "--format", "json", folder]).items();
        (items.len(), items.iter().filter(|item| item["reason"] == "wrong-version").count())
    };
    for folder in ["TEST_CORPUS", "TEST_SPRING"].map(variable) {
        assert!(matches!(reasons(&folder), (500.., 0)), "{folder}");
    }
    let real = format!("{}/ch/qos/logback/logback-classic/1.5.18/logback-classic-1.5.18", variable("TEST_SPRING"));
    for ending in ["jar", "jar.asc", "pom", "pom.asc"] {
        let renamed = format!("local/ch/qos/logback/logback-classic/1.5.19/logback-classic-1.5.19.{ending}");
        world.write(&renamed, std::fs::read(format!("{real}.{ending}")).unwrap());
    }
    assert_eq!(reasons("local"), (2, 2));
}

#[test]
fn the_default_reference_map_is_the_communitys() {
    const JAR: &str = "org/simplify4u/pgp-keys-map/2026.01.20/pgp-keys-map-2026.01.20.jar";
    let world = Corpus::world();
    world.origin.put(JAR, std::fs::read(format!("{}/m2/{JAR}", variable("TEST_TOOLS"))).unwrap());
    let gate = world.set("keys_map", "keys.list").set_toml("policy.reference_map", "").serve();
    assert_eq!(gate.outcome("junit/junit/4.12/junit-4.12.jar"), "403 not-in-map");
    let review = gate.admin("api/v1/pending").json();
    assert_eq!((&review["problem"], &review["items"][0]["risk"]), (&Value::Null, &json!("corroborated")));
}
