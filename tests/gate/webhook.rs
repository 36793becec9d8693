//! `notify.webhook`. Each message is gathered for five real seconds.

use std::time::Duration;

use serde_json::Value;

use crate::support::{Fault, Origin, Server, World, assert_has, eventually};

const SECRET: &str = "hooks/hunter2";

fn with_webhook() -> (World, Origin) {
    let (world, hook) = (World::new(), Origin::new());
    hook.put(SECRET, "ok");
    world.set("notify.webhook", &format!("{}/{SECRET}", hook.url));
    (world, hook)
}

/// Waits for so many POSTs, and returns them all.
fn posts(hook: &Origin, count: usize) -> Vec<Value> {
    eventually("the webhook is called", || hook.hits(SECRET) >= count);
    hook.seen().iter().map(|seen| serde_json::from_slice(&seen.body).unwrap()).collect()
}

fn reasons(message: &Value) -> Vec<&str> {
    message["items"].as_array().unwrap().iter().map(|item| item["reason"].as_str().unwrap()).collect()
}

fn deny(gate: &Server, path: &str) {
    assert_eq!(gate.get(path).status, 403);
}

#[test]
fn each_item_is_sent_once_across_restarts_and_nothing_from_before_the_webhook() {
    let (world, hook) = with_webhook();
    let stranger = world.stranger("stranger");
    let [first, second, third] = ["a", "b", "c"].map(|name| world.publish_by(name, &stranger).0);
    deny(&world.set_toml("notify.webhook", "").serve(), &world.publish_tampered("earlier"));

    // A crash before the message is sent loses nothing.
    let gate = world.set("notify.webhook", &format!("{}/{SECRET}", hook.url)).serve();
    [&first, &second, &first].into_iter().for_each(|path| deny(&gate, path));
    drop(gate);
    let gate = world.serve();
    let message = posts(&hook, 1).remove(0);
    assert_eq!((reasons(&message), &message["items"][0]["fileCount"]), (vec!["key-not-allowed"], &2.into()));
    assert_eq!(message["items"][0]["line"], format!("org.example = {}", stranger.fingerprint()));
    assert_has(message["text"].as_str().unwrap(), "suspicious: `org.example:a:jar:1.0` and 1 more file.");
    assert_eq!(hook.seen()[0].headers["content-type"], "application/json");
    gate.stop();

    let gate = world.serve();
    [first, third, world.publish_unsigned("old")].iter().for_each(|path| deny(&gate, path));
    assert_eq!(Vec::from_iter(posts(&hook, 2).iter().map(reasons)), [["key-not-allowed"], ["no-signature"]]);
}

#[test]
fn a_webhook_that_is_down_limits_its_rate_or_is_slow_loses_no_message_and_holds_no_download_up() {
    let (world, hook) = with_webhook();
    hook.fail(SECRET, Fault::Reset);
    let gate = world.serve();
    deny(&gate, &world.publish_unsigned("old"));
    eventually("the failure shows", || gate.metric("sealgate_notify_failing") == 1.0);
    hook.fail(SECRET, Fault::RetryAfter(429, 3));
    eventually("the probe says so", || gate.admin("readyz").text().contains("it answered 429"));
    let (release, refused) = (hook.hold(SECRET), hook.hits(SECRET));
    let all = posts(&hook, refused + 1);
    assert!(hook.seen()[refused].time - hook.seen()[refused - 1].time >= Duration::from_secs(3));
    assert!(all.iter().all(|message| *message == all[0]), "a retry has the same id");

    assert_eq!(gate.outcome(&world.publish("lib").0), "200");
    deny(&gate, &world.publish_tampered("bad"));
    release.cancel();
    assert_eq!(reasons(&posts(&hook, refused + 2)[refused + 1]), ["bad-signature"]);
    eventually("both are counted", || gate.metric("sealgate_notifications_total") == 2.0);
    assert_eq!(gate.metric("sealgate_notify_failing"), 0.0);
    let saved = std::fs::read_to_string(world.folder().join("data/server.toml")).unwrap();
    assert!([gate.log(), gate.banner.clone(), saved].iter().all(|text| !text.contains("hunter2")));
}

#[test]
fn a_strangers_text_makes_no_mention_and_no_markup() {
    let (world, hook) = with_webhook();
    let name = "a`@channel&[x](y)";
    let stranger = world.stranger("<!here> @all *urgent*");
    world.origin.fall_back_on({
        let signature = bytes::Bytes::from(stranger.sign(b"PK"));
        move |path| match path.rsplit('.').next() {
            Some("jar") => Some("PK".into()),
            Some("asc") => Some(signature.clone()),
            _ => None,
        }
    });
    let gate = world.serve();
    deny(&gate, &crate::support::path(name));
    let message = posts(&hook, 1).remove(0);
    assert_eq!(message["items"][0]["files"][0]["artifact"]["artifactId"], name);
    let text = message["text"].as_str().unwrap();
    assert_has(text, "`org.example:a??channel??x??y?:jar:1.0`");
    assert!(!text.contains(['@', '<', '&', '*', '[']), "{text}");
}

#[test]
fn each_chat_gets_the_shape_and_size_that_it_takes() {
    let sent = |format: &str| {
        let (world, hook) = with_webhook();
        let gate = world.set("notify.format", format).serve();
        let paths = Vec::from_iter((0..12).map(|index| world.publish_unsigned(&format!("{index:x<180}"))));
        paths.iter().for_each(|path| deny(&gate, path));
        let message = posts(&hook, 1).remove(0);
        assert_has(&message.to_string(), "org.example:0xxx");
        message
    };
    let [text, teams, discord] = std::thread::scope(|scope| {
        ["text", "teams", "discord"].map(|it| scope.spawn(|| sent(it))).map(|it| it.join().unwrap())
    });
    assert_eq!(Vec::from_iter(text.as_object().unwrap().keys()), ["text"]);
    assert_eq!(teams["attachments"][0]["contentType"], "application/vnd.microsoft.card.adaptive");
    assert_eq!(teams["attachments"][0]["content"]["type"], "AdaptiveCard");
    assert!(teams.to_string().len() < 28 << 10);
    assert!(discord["content"].as_str().unwrap().chars().count() <= 2000);
    assert_eq!(discord["allowed_mentions"]["parse"], serde_json::json!([]));
}

#[test]
fn a_message_that_is_too_large_is_split_and_the_log_quotes_the_answer() {
    const LIMIT: usize = 12_000;
    let (world, hook) = with_webhook();
    hook.fail(SECRET, Fault::RefusesBody(413, |body| body.len() > LIMIT));
    let gate = world.serve();
    let paths = Vec::from_iter((0..40).map(|index| world.publish_unsigned(&format!("lib{index}"))));
    paths.iter().for_each(|path| deny(&gate, path));
    let arrived = || {
        let accepted = hook.seen().into_iter().filter(|seen| seen.body.len() <= LIMIT);
        accepted.map(|seen| reasons(&serde_json::from_slice(&seen.body).unwrap()).len()).sum::<usize>()
    };
    eventually("every item arrives", || arrived() >= 40);
    eventually("the alarm ends", || gate.metric("sealgate_notify_failing") == 0.0);
    assert_eq!(arrived(), 40);
    assert_has(&gate.log(), "it answered 413 Payload Too Large: Invalid payload for");
    assert!(!gate.log().contains("hunter2"));
}

#[test]
fn an_item_that_is_always_refused_holds_up_no_other_and_is_not_lost() {
    let (world, hook) = with_webhook();
    hook.fail(SECRET, Fault::RefusesBody(400, |body| String::from_utf8_lossy(body).contains("poison")));
    let has_arrived = |name: &str, since: usize| {
        let texts =
            Vec::from_iter(hook.seen()[since..].iter().map(|seen| String::from_utf8_lossy(&seen.body).into_owned()));
        texts.iter().any(|text| text.contains(name) && (name == "poison" || !text.contains("poison")))
    };
    let gate = world.serve();
    for name in ["poison", "beside"] {
        deny(&gate, &world.publish_unsigned(name));
    }
    eventually("the item beside it arrives", || has_arrived("beside", 0));
    deny(&gate, &world.publish_unsigned("later"));
    eventually("a later item arrives", || has_arrived("later", 0));
    assert_eq!(gate.metric("sealgate_notify_failing"), 1.0);
    gate.stop();

    hook.heal();
    let before = hook.hits("");
    let _gate = world.serve();
    eventually("it arrives at last", || has_arrived("poison", before));
    assert_eq!(reasons(&posts(&hook, before + 1)[before]).len(), 1);
}

#[test]
fn a_webhook_that_refuses_everything_is_not_asked_about_every_item() {
    let (world, hook) = with_webhook();
    hook.fail(SECRET, Fault::RefusesBody(403, |_| true));
    let gate = world.serve();
    for number in 0..30 {
        deny(&gate, &world.publish_unsigned(&format!("early{number}")));
    }
    eventually("it is asked", || hook.hits("") > 0);
    deny(&gate, &world.publish_unsigned("later"));
    let place = || hook.seen().iter().position(|seen| String::from_utf8_lossy(&seen.body).contains("later"));
    eventually("the later item has its turn", || place().is_some());
    assert!(place().unwrap() < 25, "{:?}", place());
}

#[test]
fn a_message_says_who_asked_and_links_to_the_card() {
    let (world, hook) = with_webhook();
    let token = world.add_token("clients", "search-ci");
    let gate = world.set("admin.public_url", "https://review.example.org/sealgate/").serve();
    assert_eq!(crate::teams::get(&gate, &token, &world.publish_unsigned("lib")).status, 403);
    let message = &posts(&hook, 1)[0];
    let link = message["items"][0]["url"].as_str().unwrap();
    assert_has(message["text"].as_str().unwrap(), &format!("Asked for by `search-ci`. {link}"));
    let card = gate.admin(link.strip_prefix("https://review.example.org/").unwrap()).text();
    assert_has(&card, "org.example:lib:jar:1.0 = sha256:");
    assert_has(&card, "href=\"/sealgate/style.css\"");
}

#[test]
fn a_line_in_use_is_told_of_once_in_the_week_before_it_expires() {
    let (world, hook) = with_webhook();
    let after = |days: u64| {
        humantime::format_rfc3339_seconds(std::time::SystemTime::now() + Duration::from_secs(days * 86_400))
    };
    let lines = [("soon", 6), ("unused", 6), ("later", 8)]
        .map(|(name, days)| format!("org.example:{name} = any, until:{}\n", after(days)));
    let gate = world.map(&lines.concat()).serve();
    assert_eq!(["soon", "later"].map(|name| gate.outcome(&world.publish(name).0)), ["200"; 2]);
    let message = &posts(&hook, 1)[0];
    assert_eq!(message["expiring"].as_array().unwrap().len(), 1, "{message}");
    assert_has(message["text"].as_str().unwrap(), "`org.example:soon = any, until:");
    gate.stop();

    let gate = world.serve();
    deny(&gate, &world.publish_unsigned("next"));
    assert_eq!(reasons(&posts(&hook, 2)[1]), ["no-signature"]);
}
