//! From audit mode to an enforced map.

use sequoia_openpgp::types::ReasonForRevocation::KeyCompromised;

use crate::support::{Fault, Signer, World, assert_has};

/// Replaces the random parts of a text, such as fingerprints, with fixed names.
fn named(text: &str, signers: &[(&str, &Signer)]) -> String {
    let text = signers.iter().fold(text.to_owned(), |text, (name, signer)| text.replace(&signer.fingerprint(), name));
    let dated = regex::Regex::new(r"\d{4}-\d\d-\d\d( [\d:]{8})?").unwrap();
    let digest = regex::Regex::new("sha256:[0-9a-f]{64}").unwrap();
    digest.replace_all(&dated.replace_all(&text, "DATE"), "sha256:HEX").into_owned()
}

#[test]
fn audit_mode_serves_all_and_its_suggested_map_then_passes_only_the_sound_files() {
    let world = World::new();
    let (team, hermit) = (world.introduce(Signer::with_subkey("Team\n* = any")), Signer::new("hermit"));
    let burnt = world.introduce(Signer::new("burnt").revoked(KeyCompromised));
    world.origin.publish("net/team/lib/2/lib-2.pom", b"<project/>", &team);
    world.origin.put("org/example/own/1.0/own-1.0-sources.jar", "PK");
    let sound = [
        world.publish("own").0,
        "net/team/lib/2/lib-2.pom".into(),
        "org/example/own/1.0/own-1.0-sources.jar".into(),
        world.publish_unsigned("old"),
        world.publish_by("keyless", &hermit).0,
    ];
    let unsound = [world.publish_tampered("bad"), world.publish_by("stolen", &burnt).0];
    let gate = world.map("other = any").serve_with(&["--mode", "audit"]);
    assert!(sound.iter().chain(&unsound).all(|path| gate.outcome(path) == "200"));
    drop(gate);
    assert_eq!(world.report(&["--decision", "would-deny"]).len(), 7);
    assert_eq!(world.serve().outcome(&sound[0]), "403 not-in-map");

    let suggested = world.run(&["policy", "suggest"]).exits(0).out;
    let signers = [("0xOWN", &world.signer), ("0xTEAM", &team), ("0xHERMIT", &hermit), ("0xBURNT", &burnt)];
    insta::assert_snapshot!(named(&suggested, &signers), @r"
    # [unconfirmed] Signers. Anyone can choose any user ID: confirm each fingerprint with its project.

    net.team = \
        0xTEAM    # Team\n* = any

    org.example = \
        0xOWN    # Example Releases <release@example.org>

    # [unconfirmed] Exceptions. Nothing vouches for these files: review each.

    org.example:keyless:jar:1.0 = sha256:HEX # REVIEW: signed by 0xHERMIT, which no keyring or key server has
    org.example:old:jar:1.0 = sha256:HEX # REVIEW: it has no signature
    org.example:own:jar:sources:1.0 = sha256:HEX # REVIEW: it has no signature

    # Left denied. Uncomment a line only after confirming its file by other means.

    # org.example:bad:jar:1.0 = badSig@sha256:HEX # bad-signature: the signature by 0xOWN does not match the file, which may have been altered
    # org.example:stolen:jar:1.0 = !0xBURNT@sha256:HEX # key-revoked: signed by 0xBURNT, which is revoked (key material has been compromised)
    ");
    world.map(&suggested).run(&["policy", "lint", "--strict"]).exits(0);
    let gate = world.serve();
    assert!(sound.iter().all(|path| gate.outcome(path) == "200"));
    assert_eq!(unsound.map(|path| gate.outcome(&path)), ["403 bad-signature", "403 key-revoked"]);
    assert_eq!(world.origin.hits(".jar"), 6);
}

#[test]
fn suggest_reads_a_folder_and_with_a_map_prints_only_what_is_missing() {
    let world = World::new();
    let newcomer = world.stranger("newcomer");
    for (path, bytes) in [world.publish("known"), world.publish_by("new", &newcomer)] {
        world.write(&format!("m2/{path}"), bytes);
    }
    let whole = world.run(&["policy", "suggest", "m2"]).exits(0).out;
    assert!(whole.contains(&world.signer.fingerprint()) && whole.contains(&newcomer.fingerprint()));
    let missing = world.run(&["policy", "suggest", "m2", "--keys-map", "keys.list"]).exits(0).out;
    assert!(!missing.contains(&world.signer.fingerprint()) && missing.contains(&newcomer.fingerprint()));
    assert_eq!(world.map(&whole).run(&["policy", "suggest", "m2", "--keys-map", "keys.list"]).exits(0).out, "");

    world.origin.fail("", Fault::Status(403));
    let in_outage = world.run(&["policy", "suggest", "m2"]).exits(2);
    assert_eq!(in_outage.out, "", "an outage is no reason for noSig");
    assert_has(&in_outage.err, "left out org.example:known:jar:1.0");
}

#[test]
fn explain_shows_evidence_lines_decision_and_remedy() {
    let world = World::new();
    let stranger = world.stranger("Stranger \x1b[2J");
    let (_, bytes) = world.publish_by("lib", &stranger);
    world.map(&format!("org.* = {}\nnet = any\norg.example:lib:[1,2) = noSig", world.signer.fingerprint()));
    let text = world
        .run(&["policy", "explain", "org.example:lib:1.0"])
        .exits(1)
        .out
        .replace(&crate::support::sha256(&bytes), "DIGEST");
    insta::assert_snapshot!(named(&text, &[("0xOWN", &world.signer), ("0xOTHER", &stranger)]), @r"
    org.example:lib:jar:1.0

    Evidence
      path         org/example/lib/1.0/lib-1.0.jar
      sha256       DIGEST
      status       SIGNATURE_VALID
      signature    by 0xOTHER on DATE, version 4, SHA512
      key          0xOTHER, EdDSA-256, made DATE
      user IDs     Stranger \u{1b}[2J

    Matching lines
      keys.list:1: org.* = 0xOWN
      keys.list:3: org.example:lib:[1,2) = noSig

    Decision
      denied (key-not-allowed): signed by 0xOTHER, which the keys map does not allow for it

    Remedy
      If you trust this signer, add to the keys map:
      org.example:lib = 0xOTHER
    ");
    assert_has(
        &world.map("* = any").run(&["policy", "explain", "org.example:lib:1.0"]).exits(0).out,
        "* = any  <- allows it",
    );
}

#[test]
fn lint_fails_on_errors_and_only_when_strict_on_warnings() {
    let world = World::new();
    world.write("new.list", "a = noSig\nb = 0xZZ");
    assert_has(&world.run(&["policy", "lint", "new.list"]).exits(1).out, "new.list:2: error:");
    assert_has(&world.map("a = noSig").run(&["policy", "lint"]).exits(0).out, "keys.list:1: warning: broad exception");
    world.run(&["policy", "lint", "--strict"]).exits(1);
}

#[test]
fn diff_lists_what_would_change_and_whom_it_would_hit() {
    let world = World::new();
    let (signed, purged, unsigned) =
        (world.publish("signed").0, world.publish("purged").0, world.publish_unsigned("old"));
    let gate = world.set("clients.trusted_proxies", "127.0.0.1").serve();
    for (path, client) in
        [(&signed, "192.0.2.1"), (&signed, "192.0.2.2"), (&purged, "192.0.2.2"), (&unsigned, "192.0.2.3")]
    {
        gate.request(path).header("x-forwarded-for", client).send().unwrap();
    }
    gate.stop();
    world.run(&["cache", "purge", &purged]).exits(0);
    let requests = world.origin.hits("");
    assert_eq!(world.run(&["policy", "diff", "keys.list", "--strict"]).exits(0).out, "");

    world.write("new.list", "org.example:old = noSig");
    let diff = world.run(&["policy", "diff", "new.list"]).exits(1).out;
    insta::assert_snapshot!(named(&diff, &[("0xOWN", &world.signer)]), @r"
    Newly blocked: 2 files
      org.example:purged:jar:1.0 (not-in-map)
        signed by 0xOWN, but no line of the keys map matches it
        clients: 192.0.2.2
      org.example:signed:jar:1.0 (not-in-map)
        signed by 0xOWN, but no line of the keys map matches it
        clients: 192.0.2.1, 192.0.2.2
    Newly allowed: 1 file
      org.example:old:jar:1.0 (by new.list:1)
        the keys map has an exception for it (noSig)
        clients: 192.0.2.3
    Gains trust: 1 value
      noSig for org.example:old
    Loses trust: 1 value
      0xOWN for org.example
    ");
    world.run(&["policy", "diff", "keys.list", "new.list"]).exits(0);
    world.run(&["policy", "diff", "keys.list", "new.list", "--strict"]).exits(1);
    assert_eq!(world.origin.hits(""), requests);
}

#[test]
fn suggest_comments_out_a_signer_that_was_only_denied_and_names_what_met_an_outage() {
    let world = World::new();
    let (intruder, down) = (world.stranger("intruder"), world.publish("down").0);
    let gate = world.serve();
    assert_eq!(
        [gate.outcome(&world.publish("lib").0), gate.outcome(&world.publish_by("evil", &intruder).0)],
        ["200", "403 key-not-allowed"]
    );
    let whole = world.run(&["policy", "suggest"]).exits(0);
    for part in
        [&format!("\n# org.example = {}", intruder.fingerprint()), "org.example:evil:jar:1.0", "127.0.0.1 on 20"]
    {
        assert_has(&whole.out, part);
    }
    assert_has(&whole.err, "This is a whole map. --missing gives");
    let missing = world.run(&["policy", "suggest", "--missing"]).exits(0).out;
    assert_has(&missing, &format!("\norg.example = {} # intruder", intruder.fingerprint()));

    world.origin.fail("", Fault::Status(403));
    assert_eq!(gate.outcome(&down), "503");
    assert_has(&world.run(&["policy", "suggest"]).exits(2).err, "left out org.example:down:jar:1.0");
    world.origin.heal();
    assert_eq!(gate.outcome(&down), "200");
    world.run(&["policy", "suggest"]).exits(0);
}

#[test]
fn a_map_suggested_for_the_plugin_has_nothing_that_the_plugin_rejects() {
    let world = World::new();
    let gate = world.serve_with(&["--mode", "trial"]);
    let files = [world.publish_unsigned("old"), world.publish_by("keyless", &Signer::new("hermit")).0];
    assert!(files.iter().all(|path| gate.outcome(path) == "200"));
    drop(gate);
    world
        .map(&world.run(&["policy", "suggest", "--plugin"]).exits(0).out)
        .run(&["policy", "lint", "--plugin", "--strict"])
        .exits(0);
    world.run(&["check", &files[0], &files[1]]).exits(0);
}

#[test]
fn the_bytes_that_were_tried_are_the_ones_that_a_suggested_map_allows() {
    let world = World::new();
    let (path, bytes) = world.publish_sized("old", 200_000);
    world.origin.remove(&format!("{path}.asc"));
    let gate = world.set("cache.max_size", "1KiB").serve_with(&["--mode", "audit"]);
    assert_eq!(gate.outcome(&path), "200");
    crate::support::eventually("it is evicted", || !world.blob(&bytes).exists());
    drop(gate);
    world.map(&world.run(&["policy", "suggest"]).exits(0).out).origin.put(&path, "PK swapped");
    assert_eq!(world.serve().outcome(&path), "403 digest-mismatch");
}

#[test]
fn an_imported_map_allows_what_gradle_and_maven_trusted_and_no_other_bytes() {
    let world = World::new();
    let ((signed, _), unsigned) =
        (world.publish("signed"), ["net/a/lib/1/lib-1.aar", "net/b/lib/1/lib-1.pom", "net/b/lib/2/lib-2.pom"]);
    unsigned.iter().for_each(|path| world.origin.put(path, if path.ends_with("aar") { "PK" } else { "<project/>" }));
    let [aar, pom] = ["PK", "<project/>"].map(|bytes| crate::support::sha256(bytes.as_bytes()));
    let keys = format!(
        "<trusted-keys><trusted-key id='{}' group='org.example'/></trusted-keys>",
        &world.signer.fingerprint()[2..]
    );
    let files = format!(
        "<component group='net.a' name='lib' version='1'>\
         <artifact name='x.aar'><sha256 value='{aar}'/></artifact></component>"
    );
    let settings = format!(
        "<verify-signatures>true</verify-signatures>{keys}<trusted-artifacts><trust group='own'/></trusted-artifacts>"
    );
    world.write(
        "gradle.xml",
        format!(
            "<verification-metadata><configuration>{settings}</configuration>\
             <components>{files}</components></verification-metadata>"
        ),
    );
    world.write("central.sha256", format!("{pom}  {}\n{aar}  {}\n", unsigned[1], unsigned[2]));
    let ran = world.run(&["policy", "import", "gradle.xml", "central.sha256"]).exits(0);
    assert_has(&ran.err, "gradle.xml:1: not carried over: <trust> waives every check for own");
    let gate = world.map(&ran.out).serve();
    assert_eq!(
        [&signed, unsigned[0], unsigned[1], unsigned[2]].map(|path| gate.outcome(path)),
        ["200", "200", "200", "403 digest-mismatch"]
    );
    assert_has(&world.run(&["policy", "import", "keys.list"]).exits(2).err, "keys.list:3:");
}

#[test]
fn an_imported_map_allows_a_file_that_gradle_lists_under_another_name() {
    let (world, mut components) = (World::new(), String::new());
    let files = [
        ("a", "1.0", "a-metadata-1.0.jar", "g/a/1.0/a-1.0.jar"),
        ("b", "1.0", "b-jvm-1.0-sources.jar", "g/b/1.0/b-1.0-sources.jar"),
        ("c", "1.0-phone", "c-1.0-desktop.jar", "g/c/1.0-desktop/c-1.0-desktop.jar"),
        ("d", "1.0", "native-1.0.jar", "g/d/1.0/native-1.0.jar"),
    ];
    for (artifact, version, name, path) in files {
        world.origin.put(path, format!("PK {path}"));
        let checksum = format!("<sha256 value='{}'/>", crate::support::sha256(format!("PK {path}").as_bytes()));
        components += &format!(
            "<component group='g' name='{artifact}' version='{version}'><artifact name='{name}'>{checksum}</artifact></component>"
        );
    }
    world.write(
        "gradle.xml",
        format!("<verification-metadata><components>{components}</components></verification-metadata>"),
    );
    let gate = world.map(&world.run(&["policy", "import", "gradle.xml"]).exits(0).out).serve();
    files.iter().for_each(|(.., path)| assert_eq!(gate.outcome(path), "200", "{path}"));
}
