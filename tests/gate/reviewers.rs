//! Deciding through the API and the pages' forms: who may, what may be stored, and what follows.

use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::{Value, json};

use crate::denials::denials;
use crate::established::release;
use crate::old::unsigned_release;
use crate::support::{Answer, Server, World, assert_has, eventually};
use crate::teams::{get, token_of};

/// A gate with the reviewers alice and bob, a viewer, and a client in each of two teams.
pub struct Office {
    pub world: World,
    pub gate: Server,
    pub alice: String,
    bob: String,
    viewer: String,
    pub search: String,
    pub payments: String,
}

impl Office {
    pub fn new(world: World) -> Self {
        let [alice, bob, viewer] = ["alice", "bob", "viewer"].map(|name| world.add_token("admin", name));
        let [search, payments] = ["search", "payments"].map(|team| token_of(&world, team));
        let gate = world.set("admin.reviewers", "alice, bob").serve();
        Self { world, gate, alice, bob, viewer, search, payments }
    }

    fn request(&self, method: Method, path: &str, token: &str) -> RequestBuilder {
        self.gate.client.request(method, format!("{}{path}", self.gate.admin_url)).bearer_auth(token)
    }

    pub fn read(&self, path: &str) -> Answer {
        Answer::to(self.request(Method::GET, path, &self.alice))
    }

    fn posting(&self, token: &str, body: &Value) -> RequestBuilder {
        self.request(Method::POST, "api/v1/lines", token)
            .header("content-type", "application/json")
            .body(body.to_string())
    }

    pub fn post(&self, body: Value) -> Answer {
        Answer::to(self.posting(&self.alice, &body))
    }

    /// The form of a page as it would be sent, with these further fields.
    fn form_of(&self, page: &str, fields: &str) -> RequestBuilder {
        let page = self.read(page).text();
        let items = page.split("name=\"item\" value=\"").skip(1).map(|rest| format!("item={}&", &rest[..16]));
        self.request(Method::POST, "lines", &self.alice).body(items.collect::<String>() + fields)
    }

    fn stored(&self) -> Vec<Value> {
        self.read("api/v1/lines").json()["items"].as_array().unwrap().clone()
    }

    /// Has a new key's file denied, and returns its path and the line that the review offers.
    fn deny_new_key(&self, group: &str) -> (String, String) {
        let signer = self.world.stranger("newcomer");
        let path = release(&self.world, &format!("{group}:a:1"), 30, &signer);
        assert_eq!(get(&self.gate, &self.search, &path).status, 403);
        (path, format!("{group} = {}", signer.fingerprint()))
    }
}

#[test]
fn the_form_of_a_page_for_one_team_decides_for_that_team() {
    let office = Office::new(World::new());
    office.deny_new_key("org.new");
    assert_has(&office.read("pending?team=search").text(), "<option value=\"search\" selected>");
    assert!(!office.read("pending").text().contains(" selected>"));
}

#[test]
fn a_line_for_one_team_is_stored_recorded_listed_and_taken_back() {
    let office = Office::new(World::new());
    let (path, line) = office.deny_new_key("org.new");
    let added =
        office.post(json!({ "line": line, "reason": "seen in\nKEYS # 1", "team": "search", "until": "2099-01-31" }));
    assert_eq!(added.status, 201, "{}", added.text());
    assert_eq!(office.read("api/v1/pending").json()["items"], json!([]));
    assert_eq!(office.stored()[0]["lastUsed"], Value::Null);
    assert_eq!([&office.search, &office.payments].map(|token| get(&office.gate, token, &path).status), [200, 403]);
    assert_has(
        &denials(&office.gate, &office.search, "*/*"),
        "Allowed now. Build again. It was allowed by alice: seen in KEYS # 1",
    );

    let whole = format!("{line}, for:search, until:2099-01-31");
    let item = &office.stored()[0];
    assert_eq!([&item["line"], &item["addedBy"], &item["id"]], [&json!(whole), &json!("alice"), &added.json()["id"]]);
    assert!(item["lastUsed"].is_string(), "{item}");
    assert_eq!(item["noLongerNeeded"], false);
    let event = office.read(&format!("api/v1/records/{}", item["id"])).json();
    assert_eq!([&event["event"], &event["user"], &event["added"][0]], ["line-added", "alice", &whole]);
    office.world.run(&["check", "--team", "search", &path]).exits(0);

    let list = office.read("api/v1/lines?format=list").text();
    assert_eq!(list.lines().count(), 1);
    office.world.map(&list);
    eventually("the map has the line", || office.stored()[0]["noLongerNeeded"] == true);
    office.world.map("org.example = any");
    let take_back =
        || Answer::to(office.request(Method::DELETE, &format!("api/v1/lines/{}", item["id"]), &office.bob)).status;
    assert_eq!([take_back(), take_back()], [204, 404]);
    eventually("the file is blocked again", || get(&office.gate, &office.search, &path).status == 403);
    let events = office.read("api/v1/records?events=only&client=bob").json();
    assert_eq!(events["items"][0]["removed"][0], whole);
    office.world.run(&["audit", "verify"]).exits(0);
}

#[test]
fn a_denial_needs_no_item_and_its_reason_reaches_the_developer_after_a_restart() {
    let office = Office::new(World::new());
    let path = office.world.publish("lib").0;
    assert_eq!(get(&office.gate, &office.search, &path).status, 200);
    assert_eq!(office.post(json!({ "line": "org.example:lib = deny", "reason": "use the other one" })).status, 201);
    assert_eq!(get(&office.gate, &office.search, &path).outcome(), "403 denied-by-map");
    drop(office.gate);
    assert_has(&get(&office.world.serve(), &office.search, &path).phrase, "denied by alice: use the other one");
}

#[test]
fn nobody_but_a_reviewer_on_this_site_can_write() {
    let world = World::new();
    world.set("admin.user_header", "X-User").set("admin.trusted_proxies", "192.0.2.1");
    let office = Office::new(world);
    let (_, line) = office.deny_new_key("org.new");
    let body = json!({ "line": line, "reason": "why not" });
    let by_alice = || office.posting(&office.alice, &body);
    let form = || office.form_of("pending", "action=allow&reason=x");
    for (request, status) in [
        (office.posting(&office.viewer, &body), 403),
        (office.posting(&office.search, &body), 401),
        (office.posting("", &body).header("x-user", "alice"), 401),
        (office.posting(&office.viewer, &body).header("x-user", "alice"), 403),
        (by_alice().header("origin", "https://elsewhere.example"), 403),
        (form().header("origin", "null"), 403),
        (form().header("sec-fetch-site", "same-site"), 403),
        (office.request(Method::POST, "api/v1/lines", &office.alice).body(body.to_string()), 415),
        (office.request(Method::DELETE, "api/v1/lines/1", &office.viewer), 403),
        (office.request(Method::PUT, "api/v1/lines", &office.alice), 405),
    ] {
        assert_eq!(Answer::to(request).status, status);
    }
    assert_eq!(office.stored(), [Value::Null; 0]);
    assert!(!Answer::to(office.request(Method::GET, "pending", &office.viewer)).text().contains("method=\"post\""));

    office.world.set("admin.reviewers", "bob");
    office.gate.signal(rustix::process::Signal::HUP);
    eventually("alice may no longer decide", || office.post(json!({})).status == 403);
}

#[test]
fn only_an_offered_line_or_a_denial_is_stored_and_outside_text_adds_nothing() {
    let office = Office::new(World::new());
    let (_, line) = office.deny_new_key("org.new");
    let (_, suspicious) = office.deny_new_key("org.example");
    for (body, status) in [
        (json!({ "line": "* = any" }), 409),
        (json!({ "line": format!("{line}\n* = any") }), 409),
        (json!({ "line": "org.a = deny, any" }), 409),
        (json!({ "line": "org.a = deny\n* = any" }), 409),
        (json!({ "line": "org.a = deny \\" }), 409),
        (json!({ "line": suspicious }), 409),
        (json!({ "line": line, "team": "search\n* = any" }), 400),
        (json!({ "line": line, "team": "search # x" }), 400),
        (json!({ "line": line, "team": "nobody" }), 400),
        (json!({ "line": line, "team": "" }), 400),
        (json!({ "line": line, "until": "" }), 400),
        (json!({ "line": line, "until": "2001-01-01" }), 400),
        (json!({ "line": line, "untill": "2099-01-01" }), 400),
        (json!({ "line": line, "reason": " " }), 400),
        (json!({ "line": line, "reason": "x".repeat(501) }), 400),
        (json!({ "line": line, "reason": "x".repeat(65 << 10) }), 413),
    ] {
        let mut body = body;
        body.as_object_mut().unwrap().entry("reason").or_insert("checked".into());
        assert_eq!(office.post(body.clone()).status, status, "{:.200}", body.to_string());
    }
    assert_eq!(office.stored(), [Value::Null; 0]);
    assert_eq!(office.post(json!({ "line": suspicious, "reason": "checked", "confirmed": true })).status, 201);

    let many = Vec::from_iter((0..9999).map(|index| format!("g{index} = deny"))).join("\n");
    office.world.sql(&format!("INSERT INTO stored_lines VALUES (1, '{many}', 'r', 'bob', 0); UPDATE totals SET amount = 1 WHERE name = 'stored-lines'"));
    assert_has(&office.post(json!({ "line": "g = deny", "reason": "checked" })).text(), "at most 10000 lines");
}

#[test]
fn of_two_reviewers_at_once_one_decides() {
    let office = Office::new(World::new());
    let (_, line) = office.deny_new_key("org.new");
    let body = json!({ "line": line, "reason": "checked" });
    let requests = [&office.alice, &office.bob].map(|token| office.posting(token, &body));
    let mut statuses = std::thread::scope(|scope| {
        requests.map(|request| scope.spawn(|| Answer::to(request).status)).map(|thread| thread.join().unwrap())
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409]);
    assert_eq!(office.stored().len(), 1);
}

#[test]
fn a_form_decides_on_what_its_page_has_shown_and_on_nothing_else() {
    let office = Office::new(World::new());
    let jar = unsigned_release(&office.world, "org.other:a:1", 30);
    assert_eq!(get(&office.gate, &office.search, &jar).status, 403);
    let stale = office.form_of("pending", "action=allow&reason=fine");
    assert_eq!(get(&office.gate, &office.search, &jar.replace(".jar", ".pom")).status, 403);
    let answer = Answer::to(stale);
    assert_eq!(answer.status, 409);
    assert_has(&answer.text(), "has changed");

    let before_another_team = office.form_of("pending", "action=allow&reason=fine");
    assert_eq!(get(&office.gate, &office.payments, &jar).status, 403);
    assert_eq!(Answer::to(before_another_team).status, 409);
    assert_eq!(Answer::to(office.form_of("pending", "reason=fine")).status, 400);

    // One confirmation cannot cover two cards.
    let current = office.form_of("pending", "action=allow&reason=fine");
    office.deny_new_key("org.example");
    assert_eq!(Answer::to(office.form_of("pending", "action=allow&reason=fine&confirmed=true")).status, 409);
    assert_eq!(office.stored(), [Value::Null; 0]);
    assert_has(&Answer::to(current).text(), "1 line added");
    assert_eq!(office.stored()[0]["line"].as_str().unwrap().lines().count(), 2);
    assert_eq!(get(&office.gate, &office.payments, &jar).status, 200);
}

#[test]
fn a_line_and_its_event_are_stored_together_or_not_at_all() {
    let office = Office::new(World::local());
    let path = office.world.publish("lib").0;
    for table in ["stored_lines", "fact_bodies"] {
        office
            .world
            .sql(&format!("CREATE TRIGGER crash BEFORE INSERT ON {table} BEGIN SELECT RAISE(ABORT, 'crash'); END"));
        assert_eq!(office.post(json!({ "line": "org.example = deny", "reason": "no" })).status, 503);
        office.world.sql("DROP TRIGGER crash");
        assert_eq!(office.stored(), [Value::Null; 0]);
        assert_eq!(office.world.count_rows("facts WHERE cause = 'line-added'"), 0);
        eventually("the file is served", || get(&office.gate, &office.search, &path).status == 200);
    }
}

#[test]
fn a_backup_has_the_stored_lines() {
    let office = Office::new(World::local());
    let (path, line) = office.deny_new_key("org.new");
    assert_eq!(office.post(json!({ "line": line, "reason": "checked" })).status, 201);
    office.world.run(&["backup", "backup.db"]).exits(0);
    office.world.run(&["check", "--data-dir", "other", &path]).exits(1);
    office.world.run(&["restore", "--data-dir", "other", "backup.db"]).exits(0);
    office.world.run(&["check", "--data-dir", "other", &path]).exits(0);
}

#[test]
fn stored_lines_are_limited_by_their_size_too() {
    let office = Office::new(World::new());
    let values = vec!["deny"; 12_000].join(",");
    let add = |index| office.post(json!({ "line": format!("g{index} = {values}"), "reason": "long" })).status;
    assert_eq!((0..20).map(add).position(|status| status == 409), Some(16));
}
