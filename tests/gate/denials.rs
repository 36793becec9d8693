//! `/denials`: each client's own blocked downloads, and how they stand now.

use crate::support::{Answer, Server, World, assert_has, eventually};

pub fn denials(gate: &Server, token: &str, accept: &str) -> String {
    let request = gate.client.get(gate.url.replace("maven2/", "denials"));
    let answer = Answer::to(request.bearer_auth(token).header("accept", accept));
    assert_eq!(answer.status, 200, "{}", answer.text());
    answer.text()
}

#[test]
fn a_client_sees_its_own_denials_with_cause_remedy_contact_and_present_state() {
    let world = World::new();
    let [alice, bob, carol] = ["alice", "bob", "carol"].map(|name| world.add_token("clients", name));
    let unsigned = world.publish_unsigned("unsigned");
    let tampered = world.publish_tampered("tampered");
    let gate = world.set("policy.contact", "#supply-chain").serve();
    let get = |path: &str, token: &str| Answer::to(gate.request(path).bearer_auth(token));
    get(&unsigned, &alice);
    let record = get(&unsigned, &alice).json()["report"]["record"].clone();
    get(&tampered, &bob);
    get(&world.publish("fine").0, &carol);

    for accept in ["*/*", "text/html,*/*"] {
        let list = denials(&gate, &alice, accept);
        assert_eq!(list.starts_with("<!DOCTYPE html>"), accept != "*/*");
        assert_eq!(list.matches("Still blocked").count(), 1, "{list}");
        for part in [
            "it has no signature",
            "org.example:unsigned:jar:1.0 = sha256:",
            "#supply-chain",
            &format!("record {record}"),
        ] {
            assert_has(&list, part);
        }
        assert!(!list.contains("tampered"), "{list}");
    }
    assert_has(&denials(&gate, &carol, "*/*"), "No download by the user carol was blocked");
    assert_eq!(gate.raw("GET", "/denials", "").status, 401);

    world.map("org.example:unsigned = noSig\norg.example:tampered = deny # see ticket 7");
    eventually("the state changes", || denials(&gate, &alice, "*/*").contains("Allowed now. Build again."));
    assert_has(&denials(&gate, &bob, "*/*"), "Still blocked. Now (denied-by-map)");
    gate.stop();
    assert_has(&denials(&world.serve(), &bob, "*/*"), "see ticket 7");
}

#[test]
fn without_credentials_the_address_decides_and_the_root_leads_there() {
    let world = World::new();
    let unsigned = world.publish_unsigned("unsigned");
    let gate = world.set("clients.trusted_proxies", "127.0.0.1").serve();
    let from = |address: &str, target: &str| gate.raw("GET", target, &format!("X-Forwarded-For: {address}\r\n"));
    assert_eq!(from("192.0.2.1", &format!("/maven2/{unsigned}")).status, 403);
    assert_has(&from("192.0.2.1", "/denials").text(), "1 file blocked for the address 192.0.2.1");
    assert_has(&from("192.0.2.2", "/denials").text(), "No download by the address 192.0.2.2");

    let rebound = gate.client.get(gate.url.replace("maven2/", "denials")).header("host", "attacker.example");
    assert_eq!(Answer::to(rebound).status, 403);
    assert_eq!(gate.raw("GET", "/", "").header("location"), "/denials");
    assert_has(&gate.banner, &gate.url.replace("maven2/", "denials"));
    world.sql("UPDATE client_denials SET time = time - 86400001");
    assert_has(&from("192.0.2.1", "/denials").text(), "No download by");
}

#[test]
fn a_strangers_text_stays_text_and_a_long_list_says_that_it_is_cut() {
    let world = World::new();
    let paths = Vec::from_iter((0..51).map(|index| world.publish_unsigned(&format!("lib{index}"))));
    let gate = world.map("org.example = deny # <script>alert(1)</script> \u{1b}[2J").serve();
    paths.iter().for_each(|path| assert_eq!(gate.get(path).status, 403));

    let page = denials(&gate, "", "text/html");
    assert_has(&page, "&lt;script&gt;");
    assert!(!page.contains("<script"));
    let text = denials(&gate, "", "*/*");
    assert!(!text.contains('\u{1b}'));
    assert!(text.starts_with("The newest 50 of the files"), "{text}");
    assert_has(&text, "lib50");
    assert!(!text.contains("lib0:"));
}
