//! The ASF repository layout, and `pgp/KEYS` in either layout.

use crate::support::{Fault, Signer, World, assert_has, digest};

const ASF_PATH: &str = "apache/ant/1.5.4/jars/ant-1.5.4.jar";
const MAVEN_PATH: &str = "apache/ant/1.5.4/ant-1.5.4.jar";
const JAR: &[u8] = b"PK ant";

/// A release whose signer is known only from its KEYS file.
fn asf_world() -> (World, Signer) {
    let (world, signer) = (World::new(), Signer::new("Ant Releases"));
    world.set_toml("upstream", &format!("[{{ url = '{}', layout = 'asf' }}]", world.origin.url));
    world.origin.put(ASF_PATH, JAR);
    world.origin.put(&format!("{ASF_PATH}.pgp"), signer.sign(JAR));
    world.origin.put(
        "apache/ant/1.5.4/pgp/KEYS",
        [b"Keys of the project\n".to_vec(), Signer::new("idle").public(), signer.public()].concat(),
    );
    world.map(&format!("apache:ant:jar:1.5.4 = {}", signer.fingerprint()));
    (world, signer)
}

#[test]
fn an_asf_upstream_serves_both_spellings_by_the_same_coordinates() {
    let (world, signer) = asf_world();
    world
        .origin
        .put(&format!("{ASF_PATH}.md5"), format!("MD5 (ant-1.5.4.jar) = {}\n", digest::<md5::Md5>(JAR).to_uppercase()));
    world.origin.put(&format!("{ASF_PATH}.sha"), format!("{}  ant-1.5.4.jar\n", digest::<sha1::Sha1>(JAR)));
    let gate = world.serve();
    for path in [ASF_PATH, MAVEN_PATH] {
        assert_eq!(gate.get(path).body, JAR);
        assert_eq!(gate.get(&format!("{path}.md5")).text(), digest::<md5::Md5>(JAR));
        assert_eq!(gate.get(&format!("{path}.sha")).text(), digest::<sha1::Sha1>(JAR));
        assert_has(&gate.get(&format!("{path}.pgp")).text(), "BEGIN PGP SIGNATURE");
    }
    let keys = gate.get("apache/ant/1.5.4/pgp/KEYS").text();
    assert!(keys.contains(&signer.fingerprint()) && keys.matches("BEGIN PGP").count() == 1, "{keys}");
    assert_eq!(world.origin.hits("KEYS"), 1);
}

#[test]
fn a_keys_file_gives_key_material_and_never_trust() {
    let (world, _) = asf_world();
    let gate = world.map(&format!("apache = {}", world.signer.fingerprint())).serve();
    assert_eq!([gate.outcome(ASF_PATH), gate.outcome("apache/ant/1.5.4/pgp/KEYS")], ["403 key-not-allowed", "404"]);
}

#[test]
fn an_unreachable_keys_file_is_an_outage() {
    let (world, _) = asf_world();
    let gate = world.map("* = any, noKey").serve();
    world.origin.fail("KEYS", Fault::Status(403));
    assert_eq!(gate.outcome(ASF_PATH), "503");
    world.origin.heal();
    assert_eq!(gate.outcome(ASF_PATH), "200");
}

#[test]
fn a_published_checksum_that_differs_denies_the_file() {
    for suffix in ["md5", "sha"] {
        let (world, _) = asf_world();
        world.origin.put(&format!("{ASF_PATH}.{suffix}"), digest::<sha1::Sha1>(b"other"));
        assert_eq!(world.serve().outcome(ASF_PATH), "403 checksum-mismatch");
    }
}

#[test]
fn in_the_maven_layout_keys_are_served_with_no_extra_request() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    let (sources, stranger) = (path.replace(".jar", "-sources.jar"), world.stranger("stranger"));
    world.origin.publish(&sources, b"PK sources", &stranger);
    let gate = world.serve();
    assert_eq!([gate.outcome(&path), gate.outcome(&sources)], ["200", "403 key-not-allowed"]);

    let reader = World::new();
    reader.write("KEYS", gate.get("org/example/lib/1.0/pgp/KEYS").body);
    let listed = reader.run(&["keys", "list", "--keyring", "KEYS", "--format", "json"]).exits(0).items();
    assert_eq!(
        listed.iter().map(|entry| &entry["key"]["fingerprint"]).collect::<Vec<_>>(),
        [&world.signer.fingerprint()]
    );
    assert_eq!(world.origin.hits(""), 4);
}
