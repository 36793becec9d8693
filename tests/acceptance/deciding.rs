//! A reviewer's whole way in Chromium: from a chat message, through nginx under a path prefix, to both replicas.

use serde_json::Value;

use crate::browser::assert_tidy;
use crate::replicas::two_replicas_of;
use crate::sign_on::nginx;
use crate::support::{Answer, Origin, Server, Signer, World, assert_has, eventually, free_port};
use crate::webdriver::Browser;

fn publish(world: &World, group: &str, days: u64, signer: &Signer) -> String {
    let path = format!("{}/{group}-lib/1.0/{group}-lib-1.0.jar", group.replace('.', "/"));
    world.origin.publish(&path, format!("PK {group}").as_bytes(), signer);
    world.origin.date(&path, &httpdate::fmt_http_date(Signer::days_ago(days)));
    path
}

fn look_at(browser: &Browser, name: &str) {
    for (width, name) in [(390, format!("{name}-narrow")), (1280, name.to_owned())] {
        browser.resize(width, 900);
        assert_tidy(browser);
        browser.screenshot(&name);
    }
}

#[test]
fn a_signed_on_reviewer_decides_from_a_chat_message() {
    let world = World::local();
    let [chat, sign_on] = [Origin::new(), Origin::new()];
    chat.put("hook", "ok");
    sign_on.put("oauth2/auth", "");
    sign_on.label("oauth2/auth", "x-auth-request-email", "reviewer@example.org");
    let port = free_port();
    let pages = format!("http://127.0.0.1:{port}/sealgate");
    let [search, payments] =
        ["search", "payments"].map(|team| world.add_token_with("clients", &[team, "--team", team]));
    world.set("admin.user_header", "X-User").set("admin.trusted_proxies", "127.0.0.1").set("admin.public_url", &pages);
    world.set("admin.reviewers", "reviewer@example.org").set("notify.webhook", &format!("{}/hook", chat.url));
    let (_turn, world, replicas) = two_replicas_of(world);
    let _nginx = nginx(&world, &replicas[0], &sign_on, port, "/sealgate");
    let status = |gate: &Server, token: &str, path: &str| Answer::to(gate.request(path).bearer_auth(token)).status;
    let everywhere = |token: &str, path: &str, expected: u16| {
        eventually("both replicas agree", || replicas.iter().all(|gate| status(gate, token, path) == expected));
    };

    let takeover = publish(&world, "org.example", 1, &world.stranger("Build Bot <bot@example.net>"));
    assert_eq!(status(&replicas[1], &search, &takeover), 403);
    eventually("the chat hears of it", || chat.hits("hook") == 1);
    let message: Value = serde_json::from_slice(&chat.seen()[0].body).unwrap();
    let link = message["text"].as_str().unwrap().split_whitespace().find(|word| word.starts_with("http")).unwrap();

    let browser = Browser::start();
    browser.open(link);
    look_at(&browser, "card");
    browser.fill("[name=reason]", "The project lists this key <here>");
    browser.click("option[value=search]");
    browser.evaluate("document.querySelector('[name=until]').value = '2099-01-31'");
    browser.click("[name=confirmed]");
    browser.click("button[value=allow]");
    eventually("the line is listed", || browser.text("#stored").contains("for:search, until:2099-01-31"));
    everywhere(&search, &takeover, 200);
    everywhere(&payments, &takeover, 403);
    let denials = replicas[1].client.get(replicas[1].url.replace("maven2/", "denials")).bearer_auth(&search);
    assert_has(&Answer::to(denials).text(), "allowed by reviewer@example.org: The project lists this key <here>");

    let routine = ["net.parsers", "com.codecs"].map(|group| publish(&world, group, 400, &world.stranger(group)));
    routine.iter().for_each(|path| everywhere(&payments, path, 403));
    browser.open(&format!("{pages}/pending"));
    look_at(&browser, "deciding");
    // Enter decides nothing, so the button is still there.
    browser.submit("#allow-all [name=reason]", "Routine");
    assert_eq!(status(&replicas[0], &payments, &routine[0]), 403);
    browser.click("#allow-all button[value=allow]");
    routine.iter().for_each(|path| everywhere(&payments, path, 200));
    assert_eq!(status(&replicas[0], &payments, &takeover), 403);

    browser.open(&format!("{pages}/pending"));
    browser.click(".teams summary");
    browser.click(".teams a[href*=payments]");
    eventually("the team is chosen", || browser.text(".teams summary") == "Team payments");
    browser.fill(".card [name=reason]", "Not for payments");
    browser.click(".card option[value=payments]");
    browser.click(".card button[value=deny]");
    eventually("the denial is listed", || browser.text("#stored").contains("Not for payments"));
    look_at(&browser, "lines");
    browser.click("#stored .line:last-child .take-back button");
    everywhere(&search, &takeover, 403);
}
