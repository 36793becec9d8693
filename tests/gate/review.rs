//! The API, the metrics, and the markup of the review pages. The acceptance tests put the pages in a browser.

use serde_json::json;

use crate::support::{World, assert_has, eventually};

#[test]
fn the_overview_groups_denials_and_lists_new_signers_and_exceptions() {
    let world = World::new();
    let newcomer = world.stranger("newcomer");
    let (good, jar, old) =
        (world.publish("good").0, world.publish_by("new", &newcomer).0, world.publish_unsigned("old"));
    let pom = jar.replace(".jar", ".pom");
    world.origin.publish(&pom, b"<project/>", &newcomer);
    let gate = world.map(&format!("org.example = {}\norg.example:old = noSig", world.signer.fingerprint())).serve();
    [&good, &good, &old, &jar, &pom, &pom].into_iter().for_each(|path| drop(gate.get(path)));
    assert_eq!(
        gate.metric(&format!("sealgate_upstream_request_seconds_count{{server=\"{}\"}}", world.origin.url)),
        8.0
    );

    let overview = gate.admin("api/v1/overview?since=1h").json();
    assert_eq!(overview["totals"], json!({ "allowed": 3, "denied": 3, "wouldDeny": 0, "unavailable": 0 }));
    assert_eq!(
        overview["buckets"].as_array().unwrap().iter().map(|bucket| bucket["denied"].as_u64().unwrap()).sum::<u64>(),
        3
    );
    let only = |list: &str| overview[list].as_array().filter(|entries| entries.len() == 1).unwrap()[0].clone();
    let denial = only("denials");
    assert_eq!(denial["line"], format!("org.example:new = {}", newcomer.fingerprint()));
    assert_eq!((&denial["paths"], &denial["requests"]), (&json!([jar, pom]), &json!(3)));
    assert_eq!(
        (&only("newSigners")["key"], &only("exceptions")["rule"]),
        (&json!(newcomer.fingerprint()), &json!("keys.list:2"))
    );
    let (exception, records) = (only("exceptions"), gate.admin("api/v1/records").json()["items"].take());
    assert_eq!((&exception["paths"], &exception["requests"]), (&json!([old]), &json!(1)));
    assert_eq!([&denial["last"], &exception["last"]], [&records[0]["time"], &records[3]["time"]]);

    let key = gate.admin(&format!("api/v1/keys/{}", newcomer.fingerprint())).json();
    assert_eq!(
        (&key["total"], &key["key"]["uids"][0], &key["clients"][0]["requests"]),
        (&json!(2), &json!("newcomer"), &json!(3))
    );
    assert_eq!(gate.admin("api/v1/artifacts/org.example:good:1.0").json()["items"][0]["clients"][0]["downloads"], 2);
    assert_eq!(
        gate.admin("export?format=csv&decision=denied").text(),
        world.run(&["report", "--format", "csv", "--decision", "denied"]).exits(0).out
    );

    assert_eq!(gate.metric(r#"sealgate_decisions_total{decision="denied",reason="key-not-allowed"}"#), 3.0);
    assert_eq!([gate.metric("sealgate_cache_hits_total"), gate.metric("sealgate_cache_misses_total")], [1.0, 4.0]);
    assert_eq!(
        gate.metric(&format!("sealgate_keyserver_request_seconds_count{{server=\"{}\"}}", world.keyserver.url)),
        2.0
    );
}

#[test]
fn pages_of_the_api_cover_every_entry_once() {
    let world = World::new();
    let gate = world.serve();
    (0..7).for_each(|index| drop(gate.get(&world.publish(&format!("lib{index}")).0)));
    for list in ["records", "files"] {
        let (mut query, mut paths) = (json!("?limit=3&decision=allowed"), std::collections::BTreeSet::new());
        while let Some(next) = query.as_str() {
            let page = gate.admin(&format!("api/v1/{list}{next}")).json();
            page["items"].as_array().unwrap().iter().for_each(|item| assert!(paths.insert(item["path"].to_string())));
            query = page["next"].clone();
        }
        assert_eq!(paths.len(), 7, "{list}");
    }
}

#[test]
fn bad_requests_get_a_400_or_404_that_says_why() {
    let world = World::new();
    let gate = world.serve();
    eventually("the start is recorded", || gate.admin("api/v1/records/1").status == 200);
    for (query, status, message) in [
        ("records?since=soon", 400, "is not a time"),
        ("records?colour=red", 400, "there is no parameter"),
        ("records?limit=0", 400, "1 to 1000"),
        ("records/999", 404, "no such record, file or key"),
        ("keys/0x12", 400, "has 2 digits"),
        ("nowhere", 404, "no such page"),
        ("overview?since=9000-01-01&until=0001-01-01", 400, "must be before"),
        ("overview?since=0001-01-01&until=9000-01-01", 200, ""),
        ("records?after=-9223372036854775808&before=9223372036854775807&offset=18446744073709551615", 200, ""),
    ] {
        for answer in [gate.admin(query), gate.admin(&format!("api/v1/{query}"))] {
            assert_eq!(answer.status, status, "{query}");
            assert_has(&answer.text(), message);
        }
    }
}

#[test]
fn no_page_lets_a_strangers_markup_through() {
    let world = World::new();
    let stranger = world.stranger("<script>alert(1)</script>\"><img src=x>");
    let gate = world.serve();
    gate.get(&world.publish("first").0);
    let (path, _) = world.publish_by("lib", &stranger);
    let record = gate.get(&path).json()["report"]["record"].to_string();
    let typed = "records?search=%22%3E%3Cscript%3E".to_owned();
    for page in [
        String::new(),
        typed,
        format!("records/{record}"),
        format!("artifacts/{path}"),
        format!("keys/{}", stranger.fingerprint()),
    ] {
        let answer = gate.admin(&page);
        assert_has(&answer.text(), "&lt;script&gt;");
        assert!(!answer.text().contains("<script") && !answer.text().contains("<img src=x"), "{page}");
        assert_has(answer.header("content-security-policy"), "default-src 'none'");
    }
}

#[test]
fn after_a_first_rollout_the_overview_has_neither_settled_denials_nor_the_first_builds_signers() {
    let world = World::new();
    let (second, late) = (world.stranger("second"), world.stranger("late"));
    let files = [world.publish("a").0, world.publish_by("b", &second).0, world.publish_unsigned("c")];
    let gate = world.map("other = any").serve_with(&["--mode", "trial"]);
    let listed = |list: &str| gate.admin("api/v1/overview").json()[list].as_array().unwrap().len();
    assert!(files.iter().all(|path| gate.outcome(path) == "200"));
    assert_eq!([listed("denials"), listed("newSigners")], [3, 0]);
    world.map(&world.run(&["policy", "suggest"]).exits(0).out);
    eventually("the map settles them", || listed("denials") == 0);

    assert!(files.iter().chain([&world.publish_by("d", &late).0]).all(|path| gate.outcome(path) == "200"));
    assert_eq!([listed("denials"), listed("newSigners")], [1, 1]);
}
