//! An incident: `deny` lines, and finding out who took a file.

use crate::support::{World, assert_has, eventually, sha256};

#[test]
fn a_deny_line_blocks_a_cached_file_at_once_with_its_comment_even_in_audit_mode() {
    let world = World::new();
    let (gate, (path, _)) = (world.serve_with(&["--mode", "audit"]), world.publish("lib"));
    assert_eq!(gate.outcome(&path), "200");
    world.origin.shut_down();
    world.map(&format!("* = deny:{} # stolen, see SEC-12", world.signer.fingerprint()));
    eventually("the line holds", || gate.outcome(&path) == "403 denied-by-map");
    assert_has(&gate.get(&format!("{path}.sha1")).phrase, "denies it at keys.list:1: stolen, see SEC-12");
    assert_eq!(world.report(&["--reason", "denied-by-map"])[0]["comment"], "stolen, see SEC-12");
    assert_has(&gate.admin("").text(), "Audit mode: only deny lines and malware block");
}

#[test]
fn diff_and_the_review_say_who_already_took_it() {
    let world = World::new();
    let (gate, (path, _)) = (world.set("clients.trusted_proxies", "127.0.0.1").serve(), world.publish("lib"));
    let ask = |client: &str| gate.request(&path).header("x-forwarded-for", client).send().unwrap().status();
    assert_eq!(ask("192.0.2.1"), 200);
    let denying = "org.example = any\norg.example:lib:[1.0,1.1) = deny # malware";
    world.write("new.list", denying);
    assert_has(&world.run(&["policy", "diff", "new.list"]).exits(1).out, "already taken by: 192.0.2.1\n");

    world.map(denying);
    let pending = || gate.admin("api/v1/pending").json()["items"][0].clone();
    eventually("the line holds", || pending()["kind"] == "blocked");
    assert_eq!((ask("192.0.2.2").as_u16(), &pending()["takenBy"]), (403, &serde_json::json!(["192.0.2.1"])));
    assert_has(&gate.admin("pending").text(), "Already taken by");
    assert_has(&world.run(&["policy", "approve", "--yes"]).exits(0).err, "Nothing is pending");
}

#[test]
fn the_bill_of_materials_has_each_served_file_once_under_the_filters() {
    let (world, odd) = (World::new(), "org/example/odd/1+b/odd-1+b-linux.so");
    world.origin.publish(odd, b"\x7fELF\x02", &world.signer);
    let (gate, (lib, bytes)) = (world.serve(), world.publish("lib"));
    [&lib, &lib, odd, &world.publish_tampered("bad")].iter().for_each(|path| drop(gate.get(path)));
    gate.stop();
    let components = |filters: &[&str]| {
        let bill = world.run(&[&["report", "--format", "cyclonedx"], filters].concat()).exits(0).out;
        serde_json::from_str::<serde_json::Value>(&bill).unwrap()["components"].as_array().unwrap().clone()
    };
    let (all, repository) = (components(&[]), regex::Regex::new("repository_url=[^&]*&").unwrap());
    assert_eq!(
        all.iter().map(|it| repository.replace(it["purl"].as_str().unwrap(), "")).collect::<Vec<_>>(),
        ["pkg:maven/org.example/lib@1.0?type=jar", "pkg:maven/org.example/odd@1%2Bb?classifier=linux&type=so"]
    );
    assert_eq!([&all[0]["hashes"][0]["content"], &all[0]["properties"][1]["value"]], [&sha256(&bytes), "127.0.0.1"]);
    assert_eq!([components(&["--artifact", "*:odd"]).len(), components(&["--client", "192.0.2.1"]).len()], [1, 0]);
}

#[test]
fn a_deny_line_holds_for_every_spelling_of_its_file() {
    let world = World::new();
    let gate = world.map("* = any\ng:a:2.0-20260101.120000-1 = deny\ng:a:jar:linux:3 = deny").serve();
    for (path, outcome) in [
        ("g/a/2.0-20260101.120000-1/a-2.0-20260101.120000-1.jar", "403 denied-by-map"),
        ("g/a/2.0-SNAPSHOT/a-2.0-20260101.120000-1.jar", "403 denied-by-map"),
        ("g/a/2.0-SNAPSHOT/a-2.0-20260101.120000-2.jar", "200"),
        ("g/a/3/A-3-linux.jar", "403 denied-by-map"),
        ("g/a/3/a-3-mac.jar", "200"),
    ] {
        world.origin.publish(path, b"PK", &world.signer);
        assert_eq!(gate.outcome(path), outcome, "{path}");
    }
}

#[test]
fn a_file_of_an_asf_upstream_cannot_be_had_under_other_coordinates() {
    let world = World::new();
    world.set_toml("upstream", &format!("[{{ url = '{}', layout = 'asf' }}]", world.origin.url));
    world.origin.publish("apache/ant/1.5.4/jars/optional-1.5.4.jar", b"PK", &world.signer);
    let gate = world.map("* = any\napache.ant:optional = deny").serve();
    assert_eq!(gate.outcome("apache/ant/1.5.4/jars/optional-1.5.4.jar"), "403 denied-by-map");
    assert_eq!(gate.outcome("apache/ant/1.5.4/optional-1.5.4.jar"), "404");
}

#[test]
fn diff_names_all_who_were_ever_served_a_file_whatever_became_of_later_requests() {
    let world = World::new();
    let (gate, (path, _)) = (world.set("clients.trusted_proxies", "127.0.0.1").serve(), world.publish("lib"));
    let ask =
        |method, client: &str| gate.raw(method, &format!("/maven2/{path}"), &format!("X-Forwarded-For: {client}\r\n"));
    assert_eq!([ask("GET", "192.0.2.1").status, ask("HEAD", "192.0.2.2").status], [200; 2]);
    let denying = "org.example = any\norg.example:lib = deny";
    world.write("new.list", denying);
    for (map, reason, code) in [("other = any", "not-in-map", 1), (denying, "denied-by-map", 0)] {
        world.map(map);
        eventually(reason, || ask("GET", "192.0.2.1").outcome() == format!("403 {reason}"));
        assert_eq!(ask("GET", "192.0.2.3").status, 403);
        assert_has(
            &world.run(&["policy", "diff", "new.list"]).exits(code).out,
            "already taken by: 192.0.2.1, 192.0.2.2\n",
        );
    }
}

#[test]
fn a_search_by_key_finds_every_signer_whenever_it_became_known() {
    // The test has a file fetched again by deleting its blob, which a bucket would restore.
    let (world, unknown) = (World::local(), crate::support::Signer::with_subkey("imported later"));
    let (second, late) = (world.stranger("second"), world.stranger("late"));
    let sign = |path: &str, bytes: &[u8], signers: [&crate::support::Signer; 2]| {
        world.origin.put(&format!("{path}.asc"), signers.map(|signer| signer.sign(bytes)).concat());
    };
    let ((both, bytes), (tried, _)) = (world.publish("both"), world.publish_by("tried", &unknown));
    sign(&both, &bytes, [&world.signer, &second]);
    let (added, bytes) = world.publish("added");
    let gate = world.serve_with(&["--mode", "trial"]);
    assert_eq!([&both, &tried, &added].map(|path| gate.outcome(path)), ["200"; 3]);
    gate.stop();

    sign(&added, &bytes, [&world.signer, &late]);
    std::fs::remove_file(world.blob(&bytes)).unwrap();
    world.run(&["check", &added]).exits(0);
    world.write("key.asc", unknown.public());
    world.run(&["keys", "import", "key.asc"]).exits(0);
    [&both, &tried].iter().for_each(|path| drop(world.run(&["cache", "purge", path]).exits(0)));
    for (signer, path) in [(&second, &both), (&unknown, &tried), (&late, &added)] {
        let found = world.report(&["--key", &signer.fingerprint()]);
        assert_eq!(Vec::from_iter(found.iter().map(|item| &item["path"])), [path.as_str()]);
    }
    world.write("new.list", format!("* = any, deny:{}", second.fingerprint()));
    assert_has(&world.run(&["policy", "diff", "new.list"]).exits(1).out, "org.example:both:jar:1.0 (denied-by-map)");
    world.run(&["audit", "verify"]).exits(0);
}

#[test]
fn a_package_url_names_its_repository_unless_that_is_central() {
    let world = World::new();
    let purl = |name: &str| {
        let bill = world.run(&["report", "--format", "cyclonedx", "--search", name]).exits(0).out;
        serde_json::from_str::<serde_json::Value>(&bill).unwrap()["components"][0]["purl"].as_str().unwrap().to_owned()
    };
    let mut serve = world.set_toml("upstream", "").command(&["serve"]);
    serve.env("MAVEN_REPO_CENTRAL", &world.origin.url);
    assert_eq!(crate::support::Server::start(serve, world.folder()).outcome(&world.publish("public").0), "200");
    world.set("upstream", &world.origin.url.replace("//", "//ci:hunter2@"));
    assert_eq!(world.serve().outcome(&world.publish("internal").0), "200");

    let repository = world.origin.url.replace(':', "%3A").replace('/', "%2F");
    assert_eq!(purl("internal"), format!("pkg:maven/org.example/internal@1.0?repository_url={repository}&type=jar"));
    assert_eq!(purl("public"), "pkg:maven/org.example/public@1.0?type=jar");
}
