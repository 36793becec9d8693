//! Where keys maps come from, and how they change under a running gate.

use rustix::process::Signal;

use crate::support::{Authority, Origin, World, assert_has, eventually, sha256, zip};

#[test]
fn a_changed_map_applies_to_cached_files_and_a_broken_one_leaves_the_last_good_in_force() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    let gate = world.serve();
    assert_eq!(gate.outcome(&path), "200");
    world.map("other = any");
    eventually("the new map blocks it", || gate.outcome(&path) == "403 not-in-map");
    for (broken, complaint) in
        [("* = any\n* = nosign", "keys.list:2: unknown value"), ("# nothing\n", "the keys map is empty")]
    {
        world.map(broken);
        eventually("readyz complains", || gate.admin("readyz").text().contains(complaint));
        assert_eq!((gate.admin("readyz").status, gate.metric("sealgate_keys_map_broken")), (200, 1.0));
        assert_has(&gate.log(), complaint);
        assert_eq!(gate.outcome(&path), "403 not-in-map");
    }
    world.map("* = any");
    eventually("the mended map allows it", || gate.outcome(&path) == "200");
    assert_eq!((gate.metric("sealgate_keys_map_broken"), world.origin.hits(".jar")), (0.0, 1));

    gate.stop();
    let events = world.report(&["--events", "--search", "map-re"]);
    assert_eq!(
        events.iter().map(|entry| entry["event"].as_str().unwrap()).collect::<Vec<_>>(),
        ["map-reload", "map-rejected", "map-rejected", "map-reload"]
    );
    assert_eq!(world.report(&[]).pop().unwrap()["map"], sha256(b"* = any"));
}

#[test]
fn a_broken_empty_or_missing_map_stops_the_start() {
    let world = World::new();
    assert_has(
        &world.map("a = any\nb = nosign").run(&["serve"]).exits(2).err,
        "keys.list:2: unknown value \"nosign\"; did you mean noSig?",
    );
    assert_has(&world.map("\n").run(&["serve"]).exits(2).err, "keys.list: the keys map is empty");
    assert_has(&world.run(&["serve", "--keys-map", "typo.list"]).exits(2).err, "cannot read the keys map typo.list");
}

#[test]
fn a_map_reads_alike_however_it_was_saved() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    let spaced = world.signer.fingerprint().to_lowercase().replacen("0x", "0x\u{a0}", 1);
    let text = format!("# Zoë\r\n\tOrg.Example\u{a0}=\t\\\u{a0}\r\n  {spaced} \r\n");
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect();
    for saved in [format!("\u{feff}{text}").into_bytes(), utf16, encoding_rs::WINDOWS_1252.encode(&text).0.into()] {
        world.write("keys.list", saved);
        assert_eq!(world.run(&["check", &path, "--format", "json"]).exits(0).items()[0]["rule"], "keys.list:2");
    }
}

#[test]
fn several_maps_add_up_each_through_its_filters() {
    let world = World::new();
    let (signed, unsigned, local) =
        (world.publish("signed").0, world.publish_unsigned("unsigned"), world.publish_unsigned("local"));
    world.write("public.list", format!("org.example = {}, noSig\n* = noSig", world.signer.fingerprint()));
    let filtered =
        r#"{ location = "public.list", include = [{ pattern = 'org\..*' }], exclude = [{ value = "noSig" }] }"#;
    let gate =
        world.map("org.example:local = noSig").set_toml("keys_map", &format!("[{filtered}, 'keys.list']")).serve();
    assert_eq!([signed, unsigned, local].map(|path| gate.outcome(&path)), ["200", "403 no-signature", "200"]);
}

#[test]
fn a_map_from_a_url_reloads_on_sighup_and_outlasts_its_server() {
    let (world, authority) = (World::new(), Authority::new());
    let (host, (path, _)) = (Origin::with_tls(&authority), world.publish("lib"));
    host.put("team.list", "other = any");
    world.write("root.pem", authority.root());
    let gate = world.set("network.ca_bundle", "root.pem").set("keys_map", &format!("{}/team.list", host.url)).serve();
    assert_eq!(gate.outcome(&path), "403 not-in-map");
    host.put("team.list", "* = any");
    gate.signal(Signal::HUP);
    eventually("the new map applies", || gate.outcome(&path) == "200");
    drop(gate);

    host.shut_down();
    let gate = world.serve();
    assert_eq!(gate.outcome(&path), "200");
    assert_has(&gate.admin("readyz").text(), "cannot fetch the keys map");
}

#[test]
fn a_map_from_a_url_is_polled() {
    let (world, authority) = (World::new(), Authority::new());
    let (host, (path, _)) = (Origin::with_tls(&authority), world.publish("lib"));
    host.put("team.list", "* = any");
    world.write("root.pem", authority.root());
    world.set("network.ca_bundle", "root.pem").set("maps.refresh_interval", "100ms");
    let gate = world.serve_with(&["--keys-map", &format!("{}/team.list", host.url)]);
    host.put("team.list", "other = any");
    eventually("the new map applies", || gate.outcome(&path) == "403 not-in-map");
}

#[test]
fn a_map_over_plain_http_or_by_coordinates_must_be_pinned_and_match_its_pin() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    let (jar, stranger) = (zip("pgp-keys-map.list", "org.example = any"), world.stranger("stranger"));
    world.origin.publish("org/maps/team/1/team-1.jar", &jar, &world.signer);
    world.origin.put("team.list", "* = any");
    let url = format!("{}/team.list", world.origin.url);
    for (location, code, message) in [
        ("org.maps:team:1".to_owned(), 2, "must be pinned"),
        (format!("org.maps:team:1#signer={}", stranger.fingerprint()), 2, "it must be signed by"),
        (format!("org.maps:team:1#sha256={}", sha256(b"other")), 2, "not the pinned"),
        (format!("org.maps:team:1#signer={}", world.signer.fingerprint()), 0, "1 allowed"),
        (format!("org.maps:team:1#sha256={}", sha256(&jar)), 0, "1 allowed"),
        (url.clone(), 2, "use https, or pin it"),
        (format!("{url}#sha256={}", sha256(b"* = any")), 0, "1 allowed"),
    ] {
        assert_has(&world.run(&["check", &path, "--keys-map", &location]).exits(code).err, message);
    }
    let table = format!(
        "{{ location = 'org.maps:team:1', signer = '{}', exclude = [{{ pattern = 'org.*' }}] }}",
        world.signer.fingerprint()
    );
    assert_has(&world.set_toml("keys_map", &table).run(&["check", &path]).exits(2).err, "empty after its filters");
}

#[test]
fn the_built_in_maps_have_no_error_and_no_broad_exception() {
    let world = World::new();
    let signed_only = world.run(&["policy", "lint", "builtin:signed-only"]).exits(0).out;
    assert!(signed_only.lines().count() == 1 && signed_only.contains("any lets every key sign *"), "{signed_only}");
    let pinned = world.run(&["policy", "lint", "builtin:maven-plugins"]).exits(0).out;
    assert!(!pinned.contains("broad exception"), "{pinned}");
}

#[test]
fn the_trail_has_the_lines_that_each_change_added_and_removed() {
    let world = World::new();
    let gate = world.map("a = any\nb = noSig").serve();
    world.map("a = any, noKey # <b>approved</b>\n");
    let changes = || {
        world.report(&["--events"]).iter().map(|it| format!("{} {}", it["added"], it["removed"])).collect::<Vec<_>>()
    };
    eventually("the reload is recorded", || changes().len() == 2);
    let page = gate.admin("records?events=only").text();
    assert_has(&page, "a = noKey # &lt;b&gt;approved");
    assert_has(&page, ">Event</th><th");
    gate.stop();
    world.map("a = any, noKey\nc = any").serve().stop();
    assert_eq!(changes(), ["null null", r#"["a = noKey # <b>approved</b>"] ["b = noSig"]"#, r#"["c = any"] null"#]);
}

#[test]
fn excluding_any_drops_that_value_alone() {
    let world = World::new();
    let paths = [world.publish("signed").0, world.publish_unsigned("unsigned")];
    let filtered = r#"{ location = "keys.list", include = [{ value = "any" }], exclude = [{ value = "any" }] }"#;
    let gate = world.map("org.example = any, noSig").set_toml("keys_map", filtered).serve();
    assert_eq!(paths.map(|path| gate.outcome(&path)), ["403 key-not-allowed", "200"]);
}

#[test]
fn each_start_records_what_has_changed_in_a_long_map_since_the_last() {
    let world = World::new();
    let line = |index: usize| format!("g:a{index}:1 = noSig");
    for lines in [0..600, 0..600, 1..601, 1..257, 1..257, 1..258] {
        world.map(&lines.map(line).collect::<Vec<_>>().join("\n")).serve().stop();
    }
    let listed = |lines: &serde_json::Value| lines.as_array().map_or(0, Vec::len);
    let starts = world.report(&["--events"]);
    let changes: Vec<_> = starts.iter().map(|start| (listed(&start["added"]), listed(&start["removed"]))).collect();
    assert_eq!(changes, [(0, 0), (0, 0), (1, 1), (0, 344), (0, 0), (1, 0)]);
    assert_eq!([&starts[2]["added"][0], &starts[2]["removed"][0]], [&line(600), &line(0)]);
}
