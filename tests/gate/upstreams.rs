//! Several upstreams, and the credentials for them.

use crate::support::{Fault, Origin, World, assert_has};

#[test]
fn only_a_404_moves_on_and_the_signature_comes_from_where_the_file_did() {
    let (world, second) = (World::new(), Origin::new());
    let gate = world.serve_with(&["--upstream", &world.origin.url, "--upstream", &second.url]);
    let [later, blocked] = ["later", "blocked"].map(crate::support::path);
    second.publish(&later, b"PK second", &world.signer);
    world.origin.put(&format!("{later}.asc"), "left over");
    assert_eq!(gate.get(&later).body, b"PK second");

    let (unsigned, bytes) = world.publish("unsigned");
    world.origin.remove(&format!("{unsigned}.asc"));
    second.publish(&unsigned, &bytes, &world.signer);
    assert_eq!(gate.outcome(&unsigned), "403 no-signature");

    second.publish(&blocked, b"PK second", &world.signer);
    world.origin.fail(&blocked, Fault::Status(403));
    assert_eq!((gate.outcome(&blocked).as_str(), second.hits("")), ("503", 2));
}

#[test]
fn an_internal_group_is_never_asked_of_a_public_upstream() {
    let (world, internal, vendor) = (World::new(), Origin::new(), Origin::new());
    let upstreams = format!(
        "['{}', {{ url = '{}', groups = ['com.acme.*'] }}, {{ url = '{}', groups = 'org.*', exclusive = false }}]",
        world.origin.url, internal.url, vendor.url
    );
    let gate = world.map("* = any").set_toml("upstream", &upstreams).serve();
    for path in [
        "com/acme/lib/1/lib-1.jar",
        "COM/Acme/tools/lib/1/lib-1.jar",
        "com/acme/maven-metadata.xml",
        "com/acme/lib/1-SNAPSHOT/maven-metadata.xml",
    ] {
        assert_eq!(gate.outcome(path), "404");
        assert_eq!(internal.hits(path), 1);
    }
    assert_eq!((world.origin.hits(""), vendor.hits("")), (0, 0));

    for (path, asked) in [("com/acmecorp/lib/1/lib-1.jar", (1, 0, 0)), ("org/lib/1/lib-1.jar", (1, 0, 1))] {
        gate.get(path);
        assert_eq!((world.origin.hits(path), internal.hits(path), vendor.hits(path)), asked);
    }
}

#[test]
fn metadata_is_merged_and_never_partial() {
    let (world, second) = (World::new(), Origin::new());
    let versions = |version| {
        format!("<metadata><versioning><versions><version>{version}</version></versions></versioning></metadata>")
    };
    for path in ["a/b/maven-metadata.xml", "a/c/maven-metadata.xml"] {
        world.origin.put(path, versions("1.10"));
        second.put(path, versions("1.9"));
    }
    world.origin.put(".meta/prefixes.txt", "## repository-prefixes/2.0\n/org\n");
    let gate = world.serve_with(&["--upstream", &world.origin.url, "--upstream", &second.url]);
    let merged = gate.get("a/b/maven-metadata.xml");
    assert_has(&merged.text().split_whitespace().collect::<String>(), "<version>1.9</version><version>1.10</version>");
    assert_eq!(gate.get("a/b/maven-metadata.xml.sha256").text(), crate::support::sha256(&merged.body));
    assert_eq!(gate.outcome(".meta/prefixes.txt"), "404");
    second.fail("", Fault::Status(403));
    assert_eq!(gate.outcome("a/c/maven-metadata.xml"), "503");
}

#[test]
fn a_credential_reaches_its_upstream_and_no_other_host_or_log() {
    let mirror = Origin::new();
    for (credentials, header) in [
        ("url = 'URL', username = 'ci', password = 'hunter2'", "Basic Y2k6aHVudGVyMg=="),
        ("url = 'URL', token = 'hunter2'", "Bearer hunter2"),
        ("url = 'http://ci:hunter2@HOST'", "Basic Y2k6aHVudGVyMg=="),
    ] {
        let world = World::new();
        let table = credentials.replace("URL", &world.origin.url).replace("HOST", &world.origin.url[7..]);
        let gate = world.set_toml("upstream", &format!("[{{ {table} }}]")).set("log.level", "debug").serve();
        let [moved, broken] = ["moved", "broken"].map(crate::support::path);
        mirror.publish(&moved, b"PK moved", &world.signer);
        world.origin.fail("", Fault::RedirectTo(mirror.url.clone()));
        assert_eq!(gate.outcome(&moved), "200");
        // A second hop within the other host must not bring the credential back.
        mirror.fail(&broken, Fault::RedirectLoop);
        let failure = gate.get(&broken).text();

        assert!(world.origin.seen().iter().all(|seen| seen.headers["authorization"] == header));
        assert!(
            mirror.seen().iter().chain(&world.keyserver.seen()).all(|seen| !seen.headers.contains_key("authorization"))
        );
        let shown = [
            failure,
            gate.log(),
            gate.banner.clone(),
            gate.admin("metrics").text(),
            gate.admin("export?events=true").text(),
        ]
        .concat();
        assert!(!shown.contains("hunter2") && !shown.contains("Y2k6"), "{shown}");
    }
}

#[test]
fn the_proxy_variables_are_obeyed() {
    let (world, proxy) = (World::new(), Origin::new());
    proxy.publish(&crate::support::path("lib"), b"PK proxied", &world.signer);
    proxy.put_key(&world.signer, world.signer.public());
    let mut command = world.command(&["serve", "--keyserver", &world.keyserver.url.replace("127.0.0.1", "localhost")]);
    command.env("HTTP_PROXY", proxy.url.replace("//", "//ci:hunter2@")).env("NO_PROXY", "localhost");
    // The bucket, if there is one, is reached directly.
    command.envs(
        world
            .storage
            .as_ref()
            .map(|storage| ("SEALGATE_STORAGE__S3_ENDPOINT", storage.endpoint.replace("127.0.0.1", "localhost"))),
    );
    let gate = crate::support::Server::start(command, world.folder());
    assert_eq!(gate.get(&crate::support::path("lib")).body, b"PK proxied");
    assert!(proxy.seen().iter().all(|seen| seen.headers["proxy-authorization"] == "Basic Y2k6aHVudGVyMg=="));
    assert_eq!((proxy.hits(""), world.origin.hits(""), world.keyserver.hits("")), (2, 0, 1));
}

#[test]
fn a_header_of_the_upstreams_own_reaches_no_other_host_and_no_file() {
    let (world, storage) = (World::new(), Origin::new());
    let (path, bytes) = world.publish("lib");
    storage.put(&path, bytes);
    world.origin.fail(".jar", Fault::RedirectTo(storage.url.clone()));
    world.set_toml("upstream", &format!("{{ url = '{}', headers.Private-Token = 'hunter2' }}", world.origin.url));
    let gate = world.serve();
    assert_eq!(gate.outcome(&path), "200");
    assert!(world.origin.seen().iter().all(|seen| seen.headers["private-token"] == "hunter2"));
    assert!(!storage.seen()[0].headers.contains_key("private-token"));
    let left = std::fs::read_to_string(world.folder().join("data/server.toml")).unwrap();
    assert!(!(left + &gate.log() + &gate.banner).contains("hunter2"));
}

#[test]
fn a_cookie_is_sent_back_within_its_chain_of_redirects_and_no_longer() {
    let world = World::new();
    world.origin.fail(".jar", Fault::NeedsCookie);
    let gate = world.serve();
    assert_eq!(["a", "b"].map(|name| gate.outcome(&world.publish(name).0)), ["200"; 2]);
    let jars = world.origin.seen().into_iter().filter(|seen| seen.path.ends_with(".jar"));
    assert_eq!(Vec::from_iter(jars.map(|seen| seen.headers.contains_key("cookie"))), [false, true, false, true]);
}

#[test]
fn a_404_from_a_nexus_whose_remote_is_blocked_is_an_outage() {
    let world = World::new();
    let (gate, (path, _)) = (world.map("* = any, noSig").serve(), world.publish("lib"));
    for ending in [".asc", ".jar"] {
        for fault in [
            Fault::NotFound("Remote Auto Blocked until 2026-01-01T00:00:40.000Z", ""),
            Fault::NotFound("Not Found", "<html><p>Remote Manually Blocked</p></html>"),
        ] {
            world.origin.fail(ending, fault);
            let answer = gate.get(&path);
            assert!(answer.status == 503 && answer.phrase.contains(" Blocked"), "{}", answer.phrase);
            world.origin.heal();
        }
    }
    assert_eq!(gate.outcome(&path), "200");
}

#[test]
fn an_upstream_is_asked_only_for_the_kind_of_version_that_it_has() {
    let (world, snapshots) = (World::new(), Origin::new());
    let (build, builds) = ("g/a/1-SNAPSHOT/a-1-20260101.120000-1.jar", "g/a/1-SNAPSHOT/maven-metadata.xml");
    snapshots.publish(build, b"PK", &world.signer);
    snapshots.put(builds, "<metadata/>");
    [build, builds].into_iter().for_each(|path| world.origin.fail(path, Fault::Status(400)));
    let upstreams = format!(
        "[{{ url = '{}', snapshots = false }}, {{ url = '{}', releases = false }}]",
        world.origin.url, snapshots.url
    );
    let gate = world.map("* = any").set_toml("upstream", &upstreams).serve();
    assert_eq!([build, builds, "g/a/1/a-1.jar"].map(|path| gate.outcome(path)), ["200", "200", "404"]);
    gate.get("g/a/maven-metadata.xml");
    assert_eq!([snapshots.hits("a-1.jar"), snapshots.hits("a/maven-metadata.xml")], [0, 1]);
}

#[test]
fn lint_accepts_unsigned_files_only_in_groups_that_an_upstream_has_to_itself() {
    let world = World::local();
    for (line, exclusive, code) in [
        ("com.example.* = noSig", true, 0),
        ("com.example.tools:* = any, noKey", true, 0),
        ("com.example.* = noSig", false, 1),
        ("com.example.* = badSig", true, 1),
        ("com.example* = noSig", true, 1),
        ("com.* = noSig", true, 1),
    ] {
        let own = format!("{{ url = 'http://127.0.0.1:1', groups = ['com.example.*'], exclusive = {exclusive} }}");
        world.set_toml("upstream", &format!("['{}', {own}]", world.origin.url));
        assert_eq!(world.map(line).run(&["policy", "lint", "--strict"]).code, code, "{line}, {exclusive}");
    }
}

#[test]
fn an_outage_behind_a_redirect_names_the_host_that_failed() {
    let world = World::new();
    let gate = world.set_toml("network.retries", "0").serve();
    for (index, fault) in [Fault::Reset, Fault::Status(500), Fault::Truncate, Fault::WebPage].into_iter().enumerate() {
        let storage = Origin::new();
        storage.fail("", fault);
        world.origin.fail(".jar", Fault::RedirectTo(format!("{}/hunter2", storage.url)));
        let answer = gate.get(&world.publish(&format!("lib{index}")).0);
        assert_eq!(answer.status, 503);
        assert_has(&answer.phrase, &format!("{} (where {}/", storage.url, world.origin.url));
        assert!(!answer.text().contains("hunter2"));
    }
}

#[test]
fn no_proxy_may_have_ports_and_wildcards_and_what_cannot_be_read_is_named() {
    let world = World::local();
    let proxy = Origin::new();
    let both = format!("{}, {}", world.origin.url, world.keyserver.url).replace("http://", "");
    for (index, list) in [both.as_str(), "127.0.0.*", "*"].into_iter().enumerate() {
        let mut command = world.command(&["serve"]);
        command.env("http_proxy", &proxy.url).env("no_proxy", format!("<local>,{list}"));
        let gate = crate::support::Server::start(command, world.folder());
        assert_eq!(gate.outcome(&world.publish(&format!("lib{index}")).0), "200", "{list}");
        assert_has(&gate.log(), "is ignored: \"<local>\"");
    }
    assert_eq!(proxy.hits(""), 0);
}
