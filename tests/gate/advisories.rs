//! Advisory feeds, and what their records do to downloads, the review, the pages and the commands.

use std::time::Duration;

use serde_json::{Value, json};

use crate::established::{history, release};
use crate::reviewers::Office;
use crate::support::osv::{advisory, export};
use crate::support::{Origin, World, assert_has, eventually, zip_of};
use crate::teams::{get, token_of};

/// A world that polls a feed, which starts with a record about another artifact.
fn with_feed() -> (World, Origin) {
    let world = World::new();
    let feed = Origin::new();
    announce(&feed, &[]);
    world.set("advisories.source", &format!("{}/all.zip", feed.url)).set("advisories.refresh_interval", "100ms");
    (world, feed)
}

fn announce(feed: &Origin, records: &[Value]) {
    feed.put("all.zip", export(&[records, &[advisory("OTHER", "LOW", "org.other:a")]].concat()));
}

fn blocking_map(world: &World) -> &World {
    world.map(&format!("org.example = {}\n* = block:high", world.signer.fingerprint()))
}

#[test]
fn malware_is_blocked_in_the_cache_hidden_from_metadata_and_free_once_withdrawn() {
    let (world, feed) = with_feed();
    history(&world, "lib", &[(30, &world.signer), (30, &world.signer)]);
    let jar = release(&world, "org.example:lib:1", 30, &world.signer);
    let gate = world.set("mode", "audit").serve();
    let versions = || gate.get("org/example/lib/maven-metadata.xml").text().matches("<version>").count();
    assert_eq!((gate.outcome(&jar), versions()), ("200".into(), 2));

    let mut record = advisory("MAL-1", "", "org.example:lib");
    announce(&feed, std::slice::from_ref(&record));
    eventually("it is blocked", || gate.outcome(&jar) == "403 malware");
    assert_eq!(versions(), 1);
    assert_has(&gate.get("org/example/lib/maven-metadata.xml").text(), "1 (known malware)");
    let item = &gate.admin("api/v1/pending").json()["items"][0];
    assert_eq!([&item["kind"], &item["takenBy"]], [&json!("blocked"), &json!(["127.0.0.1"])]);

    record["withdrawn"] = "2026-01-01T00:00:00Z".into();
    announce(&feed, &[record]);
    eventually("it is served", || gate.outcome(&jar) == "200");
    assert_eq!((world.origin.hits(&jar), versions()), (1, 2));
    eventually("a request is conditional", || feed.seen().iter().any(|it| it.headers.contains_key("if-none-match")));
}

#[test]
fn a_broken_feed_leaves_the_last_good_copy_and_says_so() {
    let (world, feed) = with_feed();
    let (jar, _) = world.publish("lib");
    let good = export(&[advisory("MAL-1", "", "org.example:lib")]);
    feed.remove("all.zip");
    assert_has(&world.set("limits.advisories", "100KiB").run(&["serve"]).exits(2).err, "cannot read the advisory feed");

    let bomb = zip_of(&[("A.json", &vec![b' '; 200 << 10])]);
    let broken =
        [good[..good.len() - 30].to_vec(), Vec::new(), zip_of(&[]), b"<html>".to_vec(), bomb, vec![0; 101 << 10]];
    feed.put("all.zip", good.clone());
    let gate = world.serve();
    for bytes in broken {
        feed.put("all.zip", bytes);
        eventually("it is noticed", || gate.metric("sealgate_advisories_broken") == 1.0);
        assert_has(&gate.admin("readyz").json()["warnings"].to_string(), "the last good advisories stay in force");
        assert_eq!(gate.outcome(&jar), "403 malware");
        feed.put("all.zip", good.clone());
        eventually("it has healed", || gate.admin("readyz").json()["advisories"] == "ok");
    }

    let other = advisory("OTHER", "LOW", "org.other:a").to_string();
    feed.put("all.zip", zip_of(&[("gutted.json", br#"{"id": "MAL-1"}"#), ("OTHER.json", other.as_bytes())]));
    eventually("the rest is read", || gate.metric("sealgate_advisories") == 2.0);
    assert_has(&gate.log(), "skipped gutted.json");
    gate.stop();
    feed.shut_down();
    assert_eq!(world.serve().outcome(&jar), "403 malware");
    assert_has(&world.run(&["check", "--offline", &jar]).exits(1).out, "MAL-1");
}

#[test]
fn a_block_line_spares_a_served_file_until_the_grace_ends() {
    let (world, feed) = with_feed();
    let [served, new] = ["1.0", "1.1"].map(|it| release(&world, &format!("org.example:lib:{it}"), 30, &world.signer));
    let gate = blocking_map(&world).set("advisories.grace", "1d").serve();
    assert_eq!(gate.outcome(&served), "200");
    announce(&feed, &[advisory("A", "CRITICAL", "org.example:lib")]);
    eventually("it is known", || gate.metric("sealgate_advisories") == 2.0);
    assert_eq!([gate.outcome(&served), gate.outcome(&new)], ["200", "403 vulnerable"]);
    gate.stop();

    // The grace runs from when the gate first read the record, whatever has changed since.
    world.sql("UPDATE requested_files SET first_served = first_served - 86396000");
    world.sql("UPDATE advisories SET learned = learned - 86396000");
    announce(&feed, &[advisory("A", "HIGH", "org.example:lib")]);
    let gate = world.serve();
    gate.outcome(&served);
    eventually("both are pending", || gate.admin("api/v1/pending").json()["items"].as_array().unwrap().len() == 2);
    assert_eq!(gate.outcome(&served), "403 vulnerable");

    announce(&feed, &[]);
    eventually("the record is gone", || gate.outcome(&served) == "200");
    announce(&feed, &[advisory("A", "HIGH", "org.example:lib")]);
    eventually("it is back, with no new grace", || gate.outcome(&served) == "403 vulnerable");
}

#[test]
fn a_served_file_is_pending_once_its_grace_has_ended_for_any_team() {
    let (world, feed) = with_feed();
    let tokens = ["payments", "search"].map(|team| token_of(&world, team));
    let (jar, _) = world.publish("lib");
    world.map("* = any\n* = block:critical, for:payments\n* = block:high, for:search").set("advisories.grace", "1d");
    let gate = world.serve();
    assert_eq!(tokens.each_ref().map(|token| get(&gate, token, &jar).outcome()), ["200"; 2]);
    let critical = advisory("B", "CRITICAL", "org.example:lib");
    announce(&feed, &[advisory("A", "LOW", "org.example:lib"), critical.clone()]);
    eventually("they are known", || gate.metric("sealgate_advisories") == 3.0);
    gate.stop();

    // Only the second team blocks A, whose grace is about to end.
    world.sql("UPDATE requested_files SET first_served = first_served - 86396000");
    world.sql("UPDATE advisories SET learned = learned - 86396000 WHERE id = 'A'");
    announce(&feed, &[advisory("A", "HIGH", "org.example:lib"), critical]);
    let gate = world.serve();
    let teams = || gate.admin("api/v1/pending").json()["items"][0]["teams"].clone();
    eventually("it is pending with no further request", || teams() == json!(["search"]));
}

#[test]
fn a_reviewer_waives_for_one_team_and_approve_yes_never_does() {
    let (world, feed) = with_feed();
    announce(&feed, &[advisory("A", "HIGH", "org.example:lib"), advisory("B", "LOW", "org.example:lib")]);
    let (jar, _) = world.publish("lib");
    blocking_map(&world);
    let office = Office::new(world);
    let denial = get(&office.gate, &office.search, &jar).text();
    for part in ["A (CVE-A, high)", "with a fix is 2.0", "org.example:lib:1.0 = waive:A"] {
        assert_has(&denial, part);
    }
    let recorded = &office.world.report(&["--advisory", "cve-b"])[0];
    assert_eq!([&recorded["advisories"][0]["fixed"], &recorded["advisories"][1]], [&json!("2.0"), &Value::Null]);
    office.world.run(&["policy", "approve", "--yes"]).exits(1);
    assert_eq!(office.read("api/v1/advisories").json()["total"], 0);

    let waiver = json!({ "line": "org.example:lib:1.0 = waive:A", "reason": "unused", "team": "search" });
    assert_eq!(office.post(waiver).status, 201);
    assert_eq!([&office.search, &office.payments].map(|token| get(&office.gate, token, &jar).status), [200, 403]);
    let items = office.read("api/v1/advisories").json()["items"].clone();
    assert_eq!([&items[0]["id"], &items[1]["id"], &items[0]["fixed"]], ["A", "B", "2.0"]);
    assert_eq!([&items[0]["takenBy"], &items[0]["teams"]], [&json!(["search-ci@127.0.0.1"]), &json!(["search"])]);
    assert_eq!(office.read("api/v1/advisories?team=payments").json()["total"], 0);
    for page in ["advisories".into(), format!("artifacts/{jar}"), "pending".into()] {
        assert_has(&office.read(&page).text(), "&lt;script&gt;");
    }
    assert_has(&office.world.run(&["policy", "explain", &jar]).exits(1).out, "B (CVE-B, low), fixed in 2.0");
    assert_has(&office.world.run(&["report", "--advisory", "C"]).exits(2).err, "knows no advisory");
    assert_eq!(["records", "export"].map(|page| office.read(&format!("{page}?advisory=C")).status), [400, 400]);
}

#[test]
fn lint_names_what_lifts_or_blocks_nothing() {
    let world = World::new();
    world.map("* = block:high\norg.example:lib:1.0 = waive:CVE-A, waive:GONE\norg.example:lib:2.0 = waive:A");
    assert_has(&world.run(&["policy", "lint"]).exits(0).out, "advisories.source is not set");
    assert_has(&world.serve().admin("advisories").text(), "cannot tell");
    world.write("records/A.json", format!("\u{feff}{}", advisory("A", "HIGH", "org.example:lib")));
    let out = world.set("advisories.source", "records").run(&["policy", "lint", "--strict"]).exits(1).out;
    assert_eq!(out.lines().count(), 2, "{out}");
    assert_has(&out, "waive:GONE lifts nothing");
    world.set("advisories.source", "http://127.0.0.1:9/all.zip?a, http://127.0.0.1:9/all.zip?b");
    assert_has(&world.run(&["policy", "lint"]).exits(2).err, "twice");
    assert_has(&out, "does not affect org.example:lib:2.0");
}

#[test]
fn the_webhook_tells_once_of_a_grave_advisory_on_a_served_file() {
    let (world, feed) = with_feed();
    let chat = Origin::new();
    chat.put("hook", "ok");
    let gate = world.set("notify.webhook", &format!("{}/hook", chat.url)).serve();
    assert_eq!(gate.outcome(&world.publish("lib").0), "200");
    let mut records = vec![advisory("LOW", "LOW", "org.example:lib"), advisory("A", "HIGH", "org.example:lib")];
    announce(&feed, &records);
    eventually("the chat hears of it", || chat.hits("hook") == 1);
    std::thread::sleep(Duration::from_millis(300));
    gate.stop();

    records.push(advisory("MAL-1", "", "org.example:lib"));
    announce(&feed, &records);
    let _gate = world.serve();
    eventually("the chat hears of the second", || chat.hits("hook") == 2);
    let messages = Vec::from_iter(chat.seen().iter().map(|it| serde_json::from_slice::<Value>(&it.body).unwrap()));
    assert!(messages.iter().all(|message| message["advisories"].as_array().unwrap().len() == 1), "{messages:?}");
    assert_has(
        messages[0]["text"].as_str().unwrap(),
        "high: `A` in `org.example:lib:1.0`. Fixed in `2.0`. Taken by 1 client",
    );
    assert_eq!(messages[1]["advisories"][0]["id"], "MAL-1");
}
