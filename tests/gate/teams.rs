//! Lines for one team and until a date, on downloads, metadata, the review and the commands.

use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use crate::established::{history, release};
use crate::support::{Answer, Server, World, assert_has, eventually};

pub fn token_of(world: &World, team: &str) -> String {
    world.add_token_with("clients", &[&format!("{team}-ci"), "--team", team])
}

pub fn get(gate: &Server, token: &str, path: &str) -> Answer {
    Answer::to(gate.request(path).bearer_auth(token))
}

fn teams_of_items(pending: &Value) -> Vec<&Value> {
    pending["items"].as_array().unwrap().iter().map(|item| &item["teams"]).collect()
}

#[test]
fn each_team_gets_its_own_answer_whoever_asks_first() {
    let world = World::new();
    let tokens = [
        token_of(&world, "prototypes"),
        token_of(&world, "payments"),
        token_of(&world, "search"),
        world.add_token("clients", "loner"),
    ];
    let old = release(&world, "org.other:old:1", 400, &world.signer);
    let young = release(&world, "org.young:new:1", 1, &world.stranger("newcomer"));
    world.map("* = established\n* = any, noWait, for:prototypes\n* = only, for:Payments").set("policy.min_age", "7d");
    let gate = world.serve();
    for _ in 0..2 {
        assert_eq!(
            tokens.each_ref().map(|token| get(&gate, token, &young).outcome()),
            ["200", "403 too-new", "403 too-new", "403 too-new"]
        );
        assert_eq!(
            tokens.each_ref().map(|token| get(&gate, token, &old).outcome()),
            ["200", "403 key-not-allowed", "200", "200"]
        );
    }

    let pending = |query: &str| gate.admin(&format!("api/v1/pending?{query}")).json();
    assert_eq!(teams_of_items(&pending("")), [&json!(["payments", "search"]), &json!(["payments"])]);
    assert_eq!(teams_of_items(&pending("team=search")).len(), 1);
    assert_eq!(teams_of_items(&pending("team=prototypes")).len(), 0);
    let overview = |team: &str| gate.admin(&format!("api/v1/overview?team={team}")).json();
    assert_eq!(overview("payments")["totals"]["denied"], 4);
    assert_eq!(overview("payments")["denials"].as_array().unwrap().len(), 2);
    assert_eq!(overview("prototypes")["denials"], json!([]));
    let records = world.report(&["--team", "payments"]);
    assert_eq!(Vec::from_iter(records.iter().map(|record| &record["team"])), ["payments"; 4]);

    world.run(&["check", &young]).exits(1);
    world.run(&["check", "--team", "prototypes", &young]).exits(0);
    assert_has(&world.run(&["policy", "explain", &old]).exits(0).out, "for:payments  <- for another team");
    world.run(&["policy", "explain", "--team", "payments", &old]).exits(1);
    assert_has(&world.run(&["check", "--team", "paymnets", &old]).err, "no line of the keys map is for the team");
    world.write("new.list", "* = established\n* = only, for:payments, for:search");
    let diff = world.run(&["policy", "diff", "new.list"]).exits(1).out;
    for part in ["Newly blocked: 2 files", "for: team search", "for: team prototypes", "any for *, for:prototypes"] {
        assert_has(&diff, part);
    }
}

#[test]
fn metadata_is_filtered_for_the_team_that_asks() {
    let world = World::new();
    let tokens = ["prototypes", "payments", "search"].map(|team| token_of(&world, team));
    history(&world, "a", &[(400, &world.signer), (300, &world.signer), (1, &world.signer)]);
    world.map("* = any\n* = noWait, for:prototypes\norg.example:a:2 = deny, for:payments").set("policy.min_age", "7d");
    let gate = world.serve();
    let versions =
        |token: &String| get(&gate, token, "org/example/a/maven-metadata.xml").text().matches("<version>").count();
    assert_eq!(get(&gate, &tokens[0], "org/example/a/3/a-3.jar").status, 200);
    assert_eq!(get(&gate, &tokens[0], "org/example/a/3/a-3.pom").status, 200);
    for _ in 0..2 {
        assert_eq!(tokens.each_ref().map(versions), [3, 1, 2]);
    }
}

#[test]
fn an_expiry_takes_effect_on_time_for_what_is_cached() {
    let world = World::new();
    let allowed = world.publish("allowed").0;
    let denied = history(&world, "a", &[(400, &world.signer)]);
    let end = SystemTime::now() + Duration::from_secs(6);
    let until = humantime::format_rfc3339_millis(end);
    let key = world.signer.fingerprint();
    world.map(&format!(
        "org.example:allowed = {key}, until:{until}\norg.example:a = {key}\norg.example:a = deny, until:{until}"
    ));
    let gate = world.set("policy.unlisted", "signed").serve();
    let state = || {
        let versions = gate.get("org/example/a/maven-metadata.xml").text().matches("<version>").count();
        (gate.outcome(&allowed), gate.outcome(&denied), versions)
    };
    let before = state();
    // On a machine that is too slow to ask in time, there is only the state afterwards to check.
    assert!(before == ("200".into(), "403 denied-by-map".into(), 0) || SystemTime::now() >= end, "{before:?}");
    std::thread::sleep(end.duration_since(SystemTime::now()).unwrap_or_default());

    assert_eq!(state(), ("403 key-not-allowed".into(), "200".into(), 1));
    assert_has(&gate.get(&allowed).phrase, "the line at keys.list:1 expired on");
    let pending = gate.admin("api/v1/pending").json();
    assert_eq!(pending["items"].as_array().unwrap().len(), 1);
    assert_eq!(pending["items"][0]["files"][0]["path"], allowed);
    assert_has(&world.run(&["policy", "lint"]).exits(0).out, "keys.list:1: warning: expired");
    let patch = world.run(&["policy", "suggest", "--missing", "--plugin"]).exits(0).out;
    world.write("patch.list", &patch);
    assert_has(&patch, &format!("org.example = {key}"));
    world.run(&["policy", "lint", "--plugin", "patch.list"]).exits(0);
    world.run(&["policy", "lint", "--plugin"]).exits(1);
}

#[test]
fn a_team_that_no_client_has_draws_a_warning_until_one_has_it() {
    let world = World::new();
    token_of(&world, "payments");
    let gate = world.map("* = any\norg.bad = deny, for:search").serve();
    let warning = "keys.list:2: unknown team";
    assert_has(&gate.admin("readyz").text(), warning);
    assert_has(&world.run(&["config", "check"]).exits(0).err, warning);
    assert_has(&world.run(&["policy", "lint"]).exits(0).out, "keys.list:2: warning: unknown team");

    token_of(&world, "search");
    gate.signal(rustix::process::Signal::HUP);
    eventually("the warning goes", || !gate.admin("readyz").text().contains(warning));
    assert!(!world.run(&["policy", "lint"]).out.contains("unknown team"));
}

#[test]
fn a_file_that_two_teams_are_denied_differently_names_its_clients_on_both_items() {
    let world = World::new();
    let tokens = ["payments", "search"].map(|team| token_of(&world, team));
    let path = world.publish_unsigned("lib");
    let gate = world.map("org.example = deny, for:payments").serve();
    assert_eq!(tokens.map(|token| get(&gate, &token, &path).outcome()), ["403 denied-by-map", "403 no-signature"]);
    let pending = gate.admin("api/v1/pending").json();
    assert_eq!([0, 1].map(|index| pending["items"][index]["clients"].as_array().unwrap().len()), [2, 2]);
}

#[test]
fn what_one_team_may_take_does_not_silence_a_warning_to_another() {
    let world = World::new();
    let [prototypes, payments] = ["prototypes", "payments"].map(|team| token_of(&world, team));
    let stranger = world.stranger("imitator");
    let [first, second] = ["a:1", "b:1"].map(|name| release(&world, &format!("org.exarnple:{name}"), 30, &stranger));
    let gate = world.map(&format!("org.example = {}\n* = any, for:prototypes", world.signer.fingerprint())).serve();
    assert_eq!([get(&gate, &prototypes, &first).status, get(&gate, &payments, &second).status], [200, 403]);
    assert_has(&gate.admin("api/v1/pending").text(), "nearly spells org.example");
}

#[test]
fn a_strict_diff_fails_on_a_weakened_denial_and_not_on_a_narrowed_approval() {
    let world = World::new();
    let key = world.signer.fingerprint();
    world.write("old.list", format!("org.a = {key}\norg.a:evil = deny"));
    for (new, code) in [
        (format!("org.a = {key}, for:search, until:2099-01-31\norg.a:evil = deny"), 0),
        (format!("org.a = {key}\norg.a:evil = deny, until:2099-01-31"), 1),
        (format!("org.a = {key}"), 1),
    ] {
        world.write("new.list", new);
        world.run(&["policy", "diff", "--strict", "--keys-map", "old.list", "new.list"]).exits(code);
    }
}

#[test]
fn no_routine_approval_lifts_a_team_or_a_date() {
    let world = World::new();
    let payments = token_of(&world, "payments");
    let key = world.signer.fingerprint();
    let paths =
        ["team", "expired", "only"].map(|group| release(&world, &format!("org.{group}:a:1"), 400, &world.signer));
    let map = format!(
        "org.team = {key}, for:search\norg.expired = {key}, until:2020-01-01\norg.only = any\n* = only, for:payments"
    );
    let gate = world.map(&map).serve();
    let statuses = || paths.each_ref().map(|path| get(&gate, &payments, path).status);
    assert_eq!(statuses(), [403; 3]);
    for flag in ["--yes", "--corroborated"] {
        assert_has(&world.run(&["policy", "approve", flag]).exits(1).err, "3 still pending");
    }
}
