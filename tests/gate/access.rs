//! TLS, credentials and addresses on both listeners.

use crate::support::{Answer, Authority, World, assert_has, client, eventually, raw_request};

#[test]
fn both_listeners_speak_tls_keep_the_reason_phrase_and_reload_their_certificate() {
    let (world, first, second) = (World::new(), Authority::new(), Authority::new());
    let (bad, (large, bytes)) = (world.publish_tampered("bad"), world.publish_sized("large", 1_000_000));
    let mut gate = world.use_tls(&first).serve();
    gate.client = client(Some(&first.root()));
    assert_has(&gate.get(&bad).phrase, "bad-signature");
    assert!(gate.get(&large).body == bytes);
    assert!(Answer::to(gate.request(&large).header("range", "bytes=200000-")).body == bytes[200_000..]);
    world.run(&["health", "--admin-listen", gate.admin_url.split('/').nth(2).unwrap()]).exits(0);

    world.write("tls.key", "half written");
    eventually("the broken key is reported", || gate.log().contains("the last good certificate stays in use"));
    gate.client = client(Some(&first.root()));
    assert_eq!(gate.admin("healthz").status, 200);
    world.use_tls(&second);
    let trusting_second = client(Some(&second.root()));
    for url in [&gate.url, &gate.admin_url] {
        eventually("the new certificate is used", || trusting_second.get(url).send().is_ok());
    }
}

#[test]
fn a_password_or_a_token_admits_a_client_and_names_it_in_the_trail() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    world.add_user("clients", "dev", "pässword: 1");
    let token = world.add_token("clients", "ci");
    let gate = world.serve();
    let anonymous = gate.get(&path);
    assert_eq!((anonymous.status, world.origin.hits("")), (401, 0));
    assert_has(anonymous.header("www-authenticate"), "Basic realm=");

    let request = || gate.request(&path);
    for (request, status) in [
        (request().basic_auth("dev", Some("pässword: 1")), 200),
        (request().basic_auth("dev", Some("pässword: 1")), 200),
        (request().bearer_auth(&token), 200),
        (request().basic_auth("anything", Some(&token)), 200),
        (request().basic_auth("dev", Some("wrong")), 401),
        (request().basic_auth("nobody", Some("pässword: 1")), 401),
        (request().bearer_auth("wrong"), 401),
        (request().header("authorization", "Basic %%%"), 401),
    ] {
        assert_eq!(Answer::to(request).status, status);
    }
    gate.stop();
    assert_eq!(
        world.report(&[]).iter().map(|item| item["user"].as_str().unwrap()).collect::<Vec<_>>(),
        ["dev", "dev", "ci", "ci"]
    );
    assert_eq!(world.report(&["--client", "ci"]).len(), 2);
    let settings = std::fs::read_to_string(world.folder().join("sealgate.toml")).unwrap();
    assert!(!settings.contains(&token) && !settings.contains("pässword"));
}

#[test]
fn forwarded_addresses_count_only_from_listed_proxies() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    world.set("clients.allow", "192.0.2.0/24");
    let status = |gate: &crate::support::Server, chain: &str| {
        Answer::to(gate.request(&path).header("x-forwarded-for", chain)).status
    };
    assert_eq!(status(&world.serve(), "192.0.2.7"), 403);

    let gate = world.set("clients.trusted_proxies", "127.0.0.1, 198.51.100.1").serve();
    assert_eq!(status(&gate, "203.0.113.9, 192.0.2.7, 198.51.100.1"), 200);
    assert_eq!(
        [status(&gate, "192.0.2.7, 203.0.113.9"), status(&gate, "unknown"), gate.get(&path).status],
        [403, 400, 403]
    );
    assert_eq!(
        world.report(&[]).iter().map(|item| item["client"].as_str().unwrap()).collect::<Vec<_>>(),
        ["192.0.2.7"]
    );
}

#[test]
fn the_admin_listener_has_its_own_credentials_and_needs_them_off_loopback() {
    let world = World::new();
    assert_has(&world.run(&["serve", "--admin-listen", "0.0.0.0:0"]).exits(2).err, "is not on loopback");
    let (admin, developer) = (world.add_token("admin", "auditor"), world.add_token("clients", "ci"));
    let gate = world.serve();
    for page in ["", "metrics", "api/v1/records", "export"] {
        let status =
            |token: &str| Answer::to(gate.client.get(format!("{}{page}", gate.admin_url)).bearer_auth(token)).status;
        assert_eq!([gate.admin(page).status, status(&developer), status(&admin)], [401, 401, 200], "{page}");
    }
    assert_eq!(Answer::to(gate.request("").bearer_auth(&admin)).status, 401);
    assert_eq!(gate.admin("readyz").json(), serde_json::json!({ "ready": true, "keysMap": "ok" }));
}

#[test]
fn an_open_admin_listener_answers_only_to_a_loopback_name() {
    let world = World::new();
    let gate = world.serve();
    assert_eq!(Answer::to(gate.client.get(&gate.admin_url).header("host", "rebound.example")).status, 403);
    assert_eq!(raw_request(gate.admin_url.split('/').nth(2).unwrap(), "POST", "/records", "").status, 405);
}

#[test]
fn a_sign_on_header_counts_only_once_and_only_from_a_trusted_proxy() {
    let world = World::new();
    world.set("admin.user_header", "X-User");
    assert_has(&world.run(&["serve"]).exits(2).err, "admin.trusted_proxies, which is empty");
    let page = |gate: &crate::support::Server, headers: &str| {
        raw_request(gate.admin_url.split('/').nth(2).unwrap(), "GET", "/", headers)
    };
    let gate = world.set("admin.trusted_proxies", "192.0.2.1").serve();
    assert_eq!(page(&gate, "X-User: dev\r\nX-Forwarded-For: 192.0.2.1\r\n").status, 401);
    gate.stop();

    let gate = world.set("admin.trusted_proxies", "127.0.0.1").serve();
    assert_has(&page(&gate, "x-user: <b>Zoë\r\n").text(), "Signed in as <bdi>&lt;b&gt;Zoë");
    for headers in ["", "X-User: \r\n", "X-User: root\r\nX-User: dev\r\n", "X_User: dev\r\n"] {
        assert_eq!(page(&gate, headers).status, 401, "{headers}");
    }
    gate.stop();
    let token = world.add_token("admin", "prometheus");
    assert_eq!(page(&world.serve(), &format!("Authorization: Bearer {token}\r\n")).status, 200);
    assert_has(&world.set("clients.user_header", "X-User").run(&["serve"]).exits(2).err, "only the admin listener");
}

#[test]
fn the_contact_ends_every_403_and_does_not_spoil_a_pasted_line() {
    const CONTACT: &str = "Contact: #build-help, or security@example.org";
    let world = World::new();
    let (unsigned, denied) = (world.publish_unsigned("old"), world.publish("denied").0);
    world.map(&format!("org.example:denied = deny # {}", "a long story ".repeat(100)));
    let gate = world.set("policy.contact", &CONTACT[9..]).serve();
    let rebound = Answer::to(gate.client.get(&gate.admin_url).header("host", "rebound.example"));
    let mut answers = vec![gate.get(&unsigned), gate.get(&denied), rebound];
    gate.stop();
    answers.push(world.set("clients.allow", "192.0.2.0/24").serve().get(&unsigned));
    for answer in &answers {
        assert!(answer.status == 403 && answer.phrase.len() <= 1000, "{}", answer.phrase);
        assert!(answer.phrase.ends_with(CONTACT), "{}", answer.phrase);
        assert!(answer.json()["detail"].as_str().unwrap().ends_with(CONTACT));
    }
    world.map(&answers[0].phrase[answers[0].phrase.rfind("org.example:old").unwrap()..]);
    world.run(&["check", &unsigned]).exits(0);
}

#[test]
#[cfg(target_os = "linux")]
fn wrong_passwords_take_the_memory_of_one_hash() {
    const ONE_HASH: u64 = 19 << 20;
    let world = World::local();
    world.add_user("clients", "dev", "right");
    let gate = world.serve();
    let before = gate.memory("VmRSS");
    for guess in 0..20 {
        assert_eq!(Answer::to(gate.request("a/b/1/b-1.jar").basic_auth("dev", Some(guess))).status, 401);
    }
    let grown = gate.memory("VmRSS").saturating_sub(before);
    assert!(grown < 2 * ONE_HASH, "{grown} bytes");
}
