//! The review pages in Chromium. The screenshots land in `target/tmp`; `overview.png` is the README's.

use serde_json::json;

use crate::support::{Server, World, assert_has, eventually};
use crate::webdriver::Browser;

/// A week of made-up traffic.
fn busy_gate(world: &World) -> Server {
    let (parsers, successor) =
        (world.stranger("Parsers Project <dev@parsers.example>"), world.stranger("Build Bot <bot@example.net>"));
    let good: Vec<String> = ["core", "http", "logging", "metrics", "json"].map(|name| world.publish(name).0).into();
    world.origin.publish("example/parsers/yaml/2.3/yaml-2.3.jar", b"PK yaml", &parsers);
    let bad = [
        world.publish_by("scheduler", &successor).0,
        world.publish_tampered("crypto"),
        "example/parsers/yaml/2.3/yaml-2.3.jar".into(),
    ];
    let old = world.publish_unsigned("legacy");
    world.map(&format!("org.example = {}\norg.example:legacy:jar:1.0 = noSig", world.signer.fingerprint()));
    let gate = world.set("clients.trusted_proxies", "127.0.0.1").serve();
    let mut random = fastrand::Rng::with_seed(5);
    for index in 0..3000 {
        let path = match random.u32(0..100) {
            0..4 if index > 1700 => random.choice(&bad).unwrap(),
            4..8 => &old,
            _ => random.choice(&good).unwrap(),
        };
        drop(
            gate.request(path)
                .header("x-forwarded-for", format!("192.0.2.{}", random.u8(10..16)))
                .send()
                .unwrap()
                .bytes(),
        );
    }
    gate.stop();
    // Each seventh of the records goes to one day, most of them around its middle.
    let day = 86_400_000;
    let hours = "((seq * 7919) % 29 + (seq * 104729) % 31 + (seq * 1299709) % 37)";
    world.sql(&format!("UPDATE records SET time = time - (6 - seq / 431) * {day} - {hours} * {day} / 100"));
    world.sql("UPDATE facts SET first_time = COALESCE((SELECT MIN(time) FROM records WHERE fact = facts.id), 0)");
    world.serve()
}

pub fn assert_tidy(browser: &Browser) {
    assert_eq!(browser.errors(), json!([]));
    assert_eq!(
        browser.evaluate("performance.getEntriesByType('resource').filter(it => !it.name.startsWith(origin)).length"),
        0
    );
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true);
}

#[test]
fn an_auditor_goes_from_a_denial_to_its_key_and_clients() {
    let (world, browser) = (World::local(), Browser::start());
    let gate = busy_gate(&world);
    browser.open(&gate.admin_url);
    let denied = world.report(&["--decision", "denied"]).len();
    assert_eq!(browser.text(".tile.denied strong"), denied.to_string());
    assert_eq!(
        browser.evaluate(
            "['allowed', 'denied'].every(it => document.querySelector('.chart rect.' + it).getBBox().height > 1)"
        ),
        true
    );
    assert_has(&browser.text("#exceptions"), "keys.list:2");
    browser.screenshot("overview");
    browser.click("#denials .paste");
    assert_has(browser.evaluate("getSelection().toString()").as_str().unwrap(), "org.example:scheduler = 0x");
    assert_tidy(&browser);

    browser.click("#signers a.key");
    assert_has(&browser.text("dl"), "Build Bot");
    assert_has(&browser.text("#clients"), "192.0.2.1");
    browser.screenshot("key");
    browser.click("#files a.name");
    assert_eq!(browser.text("h1"), "org.example:scheduler:jar:1.0");
    browser.screenshot("artifact");
    assert_tidy(&browser);

    browser.submit("header input", "crypto");
    eventually("the results load", || browser.text("h1") == "Records");
    assert_eq!(
        browser.evaluate("document.querySelectorAll('tbody tr').length"),
        world.report(&["--artifact", "*:crypto"]).len()
    );
    browser.screenshot("records");
    browser.devtools("Browser.setDownloadBehavior", json!({ "behavior": "allow", "downloadPath": world.folder() }));
    browser.click(".actions a");
    let expected = world.run(&["report", "--format", "csv", "--search", "crypto"]).exits(0).out;
    eventually("the export is saved", || {
        std::fs::read_to_string(world.folder().join("sealgate-trail.csv")).is_ok_and(|saved| saved == expected)
    });

    browser.devtools(
        "Emulation.setEmulatedMedia",
        json!({ "features": [{ "name": "prefers-color-scheme", "value": "dark" }] }),
    );
    browser.resize(390, 800);
    for (page, name) in [
        ("", "phone"),
        ("files", "phone-files"),
        ("pending", "phone-pending"),
        ("signers", "phone-signers"),
        ("records?events=only", "phone-events"),
        ("records/3", "phone-record"),
        ("files?client=nobody&artifact=lib:1.0", "phone-nothing"),
    ] {
        browser.open(&format!("{}{page}", gate.admin_url));
        browser.screenshot(name);
        assert_tidy(&browser);
    }
    browser.open(&format!("{}records?since=1d&until=2d&artifact=lib:1.0", gate.admin_url));
    assert_has(&browser.text(".alert"), "must be before");
    browser.screenshot("phone-error");
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true);
}

#[test]
fn a_hostile_user_id_is_shown_as_text() {
    let (world, browser) = (World::local(), Browser::start());
    let user_id = "<img src=x onerror=alert(1)></td><script>document.title='owned'</script>";
    let stranger = world.stranger(user_id);
    let gate = world.serve();
    gate.get(&world.publish("first").0);
    let (path, _) = world.publish_by("lib", &stranger);
    gate.get(&path);
    for page in
        [String::new(), "pending".into(), format!("keys/{}", stranger.fingerprint()), format!("artifacts/{path}")]
    {
        browser.open(&format!("{}{page}", gate.admin_url));
        assert_has(&browser.text("main"), user_id);
        assert_eq!(browser.evaluate("document.querySelectorAll('script, main img').length"), 0);
        assert_tidy(&browser);
    }
}
