//! What an auditor asks of the pages, the API and `report`: each answer is true, or says what was not understood.

use std::collections::BTreeSet;

use crate::established::release;
use crate::support::{Answer, Fault, Server, World, assert_has, eventually, sha256};

fn encoded(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

fn count(gate: &Server, query: &str) -> usize {
    gate.admin(&format!("api/v1/{query}")).json()["items"].as_array().unwrap().len()
}

#[test]
fn the_box_the_api_and_report_read_a_search_alike() {
    let world = World::new();
    let other = world.stranger("stranger");
    let short = release(&world, "org.example:lib:3.1", 30, &world.signer);
    let long = release(&world, "org.example:lib:3.17.0", 30, &other);
    let gate = world.serve();
    let digest = sha256(&gate.get(&short).body);
    gate.get(&long);
    let number = world.report(&["--path", &long])[0]["record"].to_string();
    for (text, expected) in [
        ("org.example:lib:jar:3.1", vec![&short]),
        ("pkg:maven/org.example/lib@3.17.0", vec![&long]),
        ("--- org.example:lib:3.1 -> 3.17.0", vec![&long]),
        (&digest, vec![&short]),
        (&other.fingerprint(), vec![&long]),
        (&format!("urn:sealgate:record:{number}"), vec![&long]),
        ("127.0.0.*", vec![&short, &long]),
        ("org.example.*", vec![&short, &long]),
    ] {
        let expected = BTreeSet::from_iter(expected.into_iter().map(String::as_str));
        let api = gate.admin(&format!("api/v1/records?search={}", encoded(text))).json()["items"].clone();
        for items in [api.as_array().unwrap(), &world.report(&["--search", text])] {
            assert_eq!(BTreeSet::from_iter(items.iter().map(|it| it["path"].as_str().unwrap())), expected, "{text}");
        }
    }
    let page = gate.admin("records?search=lib%3A3.1").text();
    assert_has(&page, "read as <bdi>version 3.1 of lib, in any group");
    assert_eq!(page.matches("value=\"lib:3.1\"").count(), 2);
}

#[test]
fn the_filters_for_an_artifact_and_a_path_read_pasted_text_or_refuse_it() {
    let world = World::new();
    let short = release(&world, "org.example:lib:3.1", 30, &world.signer);
    let long = release(&world, "org.example:lib:3.17.0", 30, &world.signer);
    let gate = world.serve();
    assert_eq!([gate.outcome(&short), gate.outcome(&long)], ["200", "200"]);
    for (name, text) in [
        ("artifact", "lib:3.1"),
        ("artifact", "org.example:lib:jar:3.1:compile"),
        ("artifact", "pkg:maven/org.example/lib@3.1"),
        ("artifact", "lib-3.1.jar"),
        ("path", &format!("/{short}")),
        ("path", &format!("maven2/{short}")),
        ("path", &format!("{}{short}.sha1", gate.url)),
        ("path", "org/example/lib/3.1/"),
        ("path", "org.example:lib:3.1"),
    ] {
        let found = world.report(&[&format!("--{name}"), text]);
        assert_eq!(Vec::from_iter(found.iter().map(|it| it["path"].as_str().unwrap())), [&short], "{name} {text}");
        assert_eq!(count(&gate, &format!("files?{name}={}", encoded(text))), 1, "{name} {text}");
    }
    for (name, text) in [("artifact", "CVE-2021-44228"), ("artifact", "org/example"), ("path", "org/example/lib")] {
        assert_has(&world.run(&["report", &format!("--{name}"), text]).exits(2).err, "is no ");
        assert_eq!(gate.admin(&format!("records?{name}={}", encoded(text))).status, 400, "{name} {text}");
    }
    assert_has(&world.run(&["report", "--artifact", "3.1", "--format", "csv"]).exits(0).err, "pattern 3.1, or *:3.1");
    assert_has(
        &gate.admin("files?path=lib-3.2.jar").text(),
        "The path was read as <bdi>the file or folder lib-3.2.jar",
    );
    for list in ["records", "files"] {
        let page = gate.admin(&format!("api/v1/{list}?path=lib-3.2.jar&artifact=org.*")).json();
        assert_eq!(page["path"], "the file or folder lib-3.2.jar");
        assert_has(page["artifact"].as_str().unwrap(), "pattern org.*");
    }
}

#[test]
fn a_mistyped_team_is_an_error_and_a_mistyped_client_is_pointed_out() {
    let world = World::new();
    let (jar, _) = world.publish("lib");
    let token = world.add_token_with("clients", &["ci", "--team", "former"]);
    let gate = world.serve();
    assert_eq!(gate.request(&jar).bearer_auth(token).send().unwrap().status(), 200);
    gate.stop();
    world.set_toml("clients.tokens", "");
    world.add_token_with("clients", &["idle-ci", "--team", "idle"]);
    let gate = world.serve();
    for (team, records) in [("former", 1), ("idle", 0)] {
        assert_eq!(world.report(&["--team", team]).len(), records, "{team}");
        assert_eq!(count(&gate, &format!("records?team={team}")), records, "{team}");
    }
    assert_has(&world.run(&["report", "--team", "fromer"]).exits(2).err, "has the team fromer");
    for page in ["", "pending", "records", "files", "export", "advisories", "lines", "api/v1/files"] {
        let answer = gate.admin(&format!("{page}?team=fromer"));
        assert_eq!(answer.status, 400, "{page}");
        assert_has(&answer.text(), "has the team fromer");
    }

    // A line may have the same typing error.
    world.map("org.example = for:fromer, any");
    eventually("the line's team is known", || gate.admin("lines?team=fromer").status == 200);
    assert_eq!(gate.admin("records?team=fromer").status, 400);

    const NOTE: &str = "no record at all of the client";
    for (client, is_noted) in [("cj", true), ("ci", false)] {
        let report = world.run(&["report", "--client", client, "--decision", "denied", "--format", "csv"]).exits(0);
        assert_eq!(report.err.contains(NOTE), is_noted, "{client}");
        for page in ["records", "files", "api/v1/records", "api/v1/files"] {
            assert_eq!(gate.admin(&format!("{page}?client={client}&decision=denied")).text().contains(NOTE), is_noted);
        }
    }
}

#[test]
fn a_bad_value_returns_the_form_and_a_link_keeps_the_filter() {
    let world = World::new();
    let (jar, _) = world.publish("lib");
    let gate = world.serve();
    Answer::to(gate.client.head(format!("{}{jar}", gate.url)));
    let today = world.report(&[])[0]["time"].as_str().unwrap()[..10].to_owned();
    for query in ["until=now".into(), format!("since={today}&until={today}"), "client=127.0.0.*".into()] {
        assert_eq!(count(&gate, &format!("records?{query}")), 1, "{query}");
    }
    for client in [" 127.0.0.1 ", "127.0.0.1:51234", "[::ffff:127.0.0.1]"] {
        assert_eq!(world.report(&["--client", client]).len(), 1, "{client}");
    }
    for (query, cause) in
        [("since=1d&until=2d", "must be before"), ("client=ali*", "is no client"), ("key=zz", "fingerprint")]
    {
        let answer = gate.admin(&format!("records?team=kept&{query}"));
        assert_eq!([answer.status, gate.admin(&format!("api/v1/records?{query}")).status], [400, 400]);
        assert_has(&answer.text(), cause);
        assert_has(&answer.text(), "value=\"kept\"");
    }
    world.run(&["report", "--since", "1d", "--until", "2d"]).exits(2);

    let page = gate.admin("records?decision=allowed,denied&after=1&limit=5").text();
    for part in
        [">HEAD<", "selected>allowed,denied<", "name=\"after\" value=\"1\"", "after=1&amp;limit=5&amp;format=csv"]
    {
        assert_has(&page, part);
    }
    assert_has(&gate.admin("?until=2030-01-08").text(), "until=2030-01-08&amp;decision=denied&amp;since=2030-01-01");
}

#[test]
fn a_page_names_each_filter_that_it_has_no_field_for() {
    let world = World::new();
    let (jar, _) = world.publish_by("lib", &world.stranger("stranger"));
    let gate = world.serve();
    assert_eq!(gate.get(&jar).status, 403);

    let pending = gate.admin("pending?since=7d&search=other").text();
    assert_has(&pending, r#"class="note""#);
    assert_has(&pending, "only what passes the filter search=other.");
    assert!(!pending.contains("allows every file that was asked for in this period."));
    assert_has(&gate.admin(&format!("artifacts/{jar}?decision=denied")).text(), "passes the filter decision=denied.");
    assert_has(&gate.admin(&format!("artifacts/{jar}?decision=allowed")).text(), "that passes the filter");
    assert_has(&gate.admin("?until=2030-01-01").text(), "passes the filter until=2030-01-01.");
    assert_has(&gate.admin("files?before=9").text(), "passes the filter before=9.");
    assert_has(&gate.admin("records/1?decision=denied").text(), "decision=denied does not apply");
    for page in ["overview", "signers", "lines"] {
        const NOTE: &str = "The filter client=192.0.2.1 does not apply here";
        assert_has(&gate.admin(&format!("{page}?client=192.0.2.1")).text(), NOTE);
        assert_has(gate.admin(&format!("api/v1/{page}?client=192.0.2.1")).json()["note"].as_str().unwrap(), NOTE);
    }
    for page in ["?since=1d", "pending?since=7d", "signers?search=lib&limit=5", "records?client=192.0.2.1"] {
        assert!(!gate.admin(page).text().contains(r#"class="note""#), "{page}");
    }
}

#[test]
fn a_file_is_one_true_row_and_the_export_has_the_rows_shown() {
    let world = World::new();
    let stranger = world.stranger("stranger");
    let (jar, _) = world.publish_by("lib", &stranger);
    let gate = world.set_toml("network.retries", "0").serve();
    world.origin.fail(".jar", Fault::Reset);
    assert_eq!(gate.get(&jar).status, 503);
    world.origin.heal();
    eventually("it is denied", || gate.get(&jar).status == 403);
    world.map(&format!("org.example = {}", stranger.fingerprint()));
    eventually("it is served", || gate.get(&jar).status == 200);

    assert_eq!(gate.admin("api/v1/files").json()["total"], 1);
    world.run(&["audit", "verify"]).exits(0);
    let row = &gate.admin("api/v1/files?decision=denied").json()["items"][0];
    assert_eq!((&row["decision"], &row["clients"][0]["downloads"]), (&"allowed".into(), &1.into()));
    assert_has(&gate.admin("files?decision=denied").text(), "/files/export?decision=denied&amp;format=csv");
    assert_eq!(gate.admin("files/export?decision=denied&format=csv").text().lines().count(), 2);

    assert!(!gate.admin("records?events=only").text().contains("badge\">key-change"));
    assert_has(&gate.admin("records?events=only&event=all").text(), "badge\">key-change");
    eventually("the reload is recorded", || count(&gate, "records?event=map-reload") == 1);
    assert_has(&gate.admin("export?event=map-reload").text(), &format!("org.example = {}", stranger.fingerprint()));
}

#[test]
fn the_overview_follows_a_line_that_moves_and_tells_what_audit_mode_has_served() {
    let world = World::new();
    let [a, b, c] = ["a", "b", "c"].map(|name| world.publish_unsigned(name));
    let gate = world.map("org.example:a = noSig").set("mode", "audit").serve();
    gate.get(&c);
    assert!(!gate.admin("").text().contains("Every allowed file"));
    assert_has(&gate.admin("").text(), "has served 1 file with no good signature");
    gate.get(&a);
    gate.stop();
    let gate = world.map("org.example:b = noSig\norg.example:a = noSig").serve();
    assert_eq!([gate.get(&a).status, gate.get(&b).status], [200, 200]);
    let overview = gate.admin("api/v1/overview").json();
    let rows = overview["exceptions"].as_array().unwrap().iter().map(|it| format!("{} {}", it["line"], it["requests"]));
    assert_eq!(Vec::from_iter(rows), ["\"org.example:a = noSig\" 2", "\"org.example:b = noSig\" 1"]);
}

#[test]
fn a_failed_head_stays_on_every_page_until_it_is_dismissed() {
    let world = World::new();
    let gate = world.serve();
    gate.get(&world.publish("lib").0);
    world.run(&["audit", "verify", "--head", &format!("1:{}", "0".repeat(64))]).exits(1);
    assert_has(&world.run(&["audit", "verify"]).exits(0).err, "still show a failure");
    assert_has(&gate.admin("signers").text(), "has failed its check");
    world.run(&["audit", "dismiss", "--reason", "a typo"]).exits(0);
    assert!(!gate.admin("signers").text().contains("has failed its check"));
    assert_eq!(world.report(&["--event", "verify-failed,verify-dismissed"]).len(), 2);
}

#[test]
fn signers_can_be_searched_and_link_only_to_keys_that_have_a_page() {
    let world = World::new();
    let idle = world.stranger("Idle Signer");
    world.write("idle.asc", idle.public());
    let absent = "0x0123456789ABCDEF0123456789ABCDEF01234567";
    let map =
        format!("org.example = {0}\norg.other = {0}, {1}, {absent}", world.signer.fingerprint(), idle.fingerprint());
    let gate = world.map(&map).set("keyring", "idle.asc").serve();
    gate.get(&world.publish("lib").0);
    let page = gate.admin("signers").text();
    for part in ["Idle Signer", "2 of these signed no file", "Only under another line"] {
        assert_has(&page, part);
    }
    assert!(!page.contains(&format!("/keys/{absent}")));
    assert!(!gate.admin("signers?search=org.example").text().contains("signed no file"));
    assert_eq!([count(&gate, "signers?search=idle"), count(&gate, "signers?search=org.other")], [1, 3]);
}
