//! The audit trail: searching it, checking it, pruning it and streaming it.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::Value;

use crate::support::{Server, Signer, World, assert_has, eventually};

fn head(world: &World) -> String {
    world.run(&["audit", "verify"]).exits(0).out.split_whitespace().last().unwrap().to_owned()
}

/// Records 1 and 2 are the start and the key; then come `count` downloads.
fn world_with_downloads(count: usize) -> World {
    let world = World::new();
    let (path, _) = world.publish("lib");
    let gate = world.serve();
    (0..count).for_each(|_| assert_eq!(gate.outcome(&path), "200"));
    gate.stop();
    world
}

/// 2,100 requests. One connection with all its requests sent ahead fills large batches.
fn burst(gate: &Server, path: &str) {
    let request = format!("HEAD /maven2/{path} HTTP/1.1\r\nHost: gate\r\n");
    let more = format!("\r\n{request}").repeat(99);
    for _ in 0..21 {
        let mut stream = std::net::TcpStream::connect(gate.address()).unwrap();
        write!(stream, "{request}{more}Connection: close\r\n\r\n").unwrap();
        assert_eq!(std::io::read_to_string(stream).unwrap().matches("HTTP/1.1 200").count(), 100);
    }
}

#[test]
fn each_filter_selects_its_records() {
    let world = World::new();
    let thief = world.introduce(Signer::with_subkey("Stolen Key"));
    let (good, loot, bad) =
        (world.publish("good").0, world.publish_by("loot", &thief).0, world.publish_tampered("bad"));
    let gate = world.map("* = any").set("clients.trusted_proxies", "127.0.0.1").serve();
    for (path, client) in
        [(&good, "192.0.2.1"), (&loot, "192.0.2.1"), (&loot, "198.51.100.2"), (&loot, "192.0.2.1"), (&bad, "192.0.2.3")]
    {
        gate.request(path).header("x-forwarded-for", client).send().unwrap();
    }
    let all = world.report(&[]);
    let last_time = all[4]["time"].as_str().unwrap();
    for (filter, count) in [
        (&["--decision", "allowed"][..], 4),
        (&["--decision", "denied,unavailable"], 1),
        (&["--status", "signature_invalid"], 1),
        (&["--reason", "bad-signature"], 1),
        (&["--artifact", "org.*:lo*:jar:[1,2)"], 3),
        (&["--key", &thief.fingerprint()], 3),
        (&["--key", &thief.key_ids()[1]], 3),
        (&["--client", "192.0.2.0/24"], 4),
        (&["--client", "192.0.2.1", "--key", &thief.fingerprint()], 2),
        (&["--search", "stolen LOOT"], 3),
        (&["--since", "1h"], 5),
        (&["--since", last_time], 1),
        (&["--until", last_time], 4),
        (&["--until", "2020-01-01"], 0),
    ] {
        assert_eq!(world.report(filter).len(), count, "{filter:?}");
    }
    let answer = world.run(&["report", "--key", &thief.fingerprint(), "--by-file"]).exits(0).out;
    let lines: Vec<String> =
        answer.lines().map(|line| line.split_whitespace().take(3).collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(lines, ["org.example:loot:jar:1.0 allowed sha256", "192.0.2.1 2 downloads", "198.51.100.2 1 download"]);

    let problem = gate.get(&bad).json();
    assert_eq!(world.report(&["--record", problem["instance"].as_str().unwrap()]), [problem["report"].clone()]);
}

#[test]
fn a_strangers_text_stays_text_in_every_format() {
    let world = World::new();
    let user_id = "=HYPERLINK(\"x\");@SUM(1)\n\x1b[2J\u{9b}\u{202e},";
    let (path, _) = world.publish_by("lib", &world.stranger(user_id));
    let gate = world.serve();
    let phrase = gate.get(&path).phrase;
    let outputs =
        ["table", "json", "jsonl", "csv"].map(|format| world.run(&["report", "--format", format]).exits(0).out);
    let others = [
        phrase,
        gate.log(),
        world.run(&["keys", "list"]).exits(0).out,
        world.run(&["report", "--by-file", "--format", "json"]).exits(0).out,
    ];
    assert!(outputs.iter().chain(&others).all(|text| text.contains("lib") || text.contains("HYPERLINK")));
    assert!(outputs[1..].iter().chain(&others[2..]).all(|text| text.contains("HYPERLINK")));
    assert!(outputs.iter().chain(&others).all(|text| !text.contains(['\x1b', '\u{9b}', '\u{202e}'])));
    assert_eq!(serde_json::from_str::<Value>(&outputs[2]).unwrap()["key"]["uids"][0], user_id);
    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_reader(outputs[3].as_bytes()).deserialize().map(Result::unwrap).collect();
    assert_eq!(
        (rows.len(), rows[0]["user_id"].as_str()),
        (1, r#"'=HYPERLINK("x");'@SUM(1)\n\u{1b}[2J\u{9b}\u{202e},"#)
    );
}

#[test]
fn verify_names_the_first_changed_or_missing_record() {
    for (tampering, flaw) in [
        ("UPDATE records SET time = time + 1 WHERE seq IN (4, 6)", "record 4 was changed"),
        ("UPDATE records SET fact = -1 WHERE seq = 4", "record 4 was changed"),
        ("UPDATE records SET link = substr(link, 2) WHERE seq = 4", "record 4 was changed"),
        ("DELETE FROM records WHERE seq = 5", "record 5 is missing"),
        ("DELETE FROM records WHERE seq > 5", "record 6 is missing"),
        ("DELETE FROM records WHERE seq = 1", "record 1 is missing"),
        ("UPDATE fact_bodies SET body = replace(body, 'keys.list:1', 'keys.list:2')", "record 3 was changed"),
        ("UPDATE visitors SET body = replace(body, '127.0.0.1', '127.0.0.2')", "record 3 was changed"),
        ("UPDATE facts SET path = 'hidden' WHERE decision = 'allowed'", "record 3 was changed"),
        (
            "UPDATE trail SET pruned_seq = 3, pruned_link = (SELECT link FROM records WHERE seq = 3); \
             DELETE FROM records WHERE seq <= 3",
            "records up to 3 are missing, and no prune record accounts for them",
        ),
        ("INSERT INTO visitors SELECT 99, link, '{}' FROM records WHERE seq = 1", "the table visitors has the row 99"),
        ("INSERT INTO fact_bodies VALUES (99, '{}')", "the table fact_bodies has the row 99"),
        (
            "INSERT INTO facts SELECT 99, link, time, 'allowed', '', '', '', '', '', '' FROM records WHERE seq = 1",
            "the table facts has the row 99",
        ),
        ("UPDATE facts SET first_time = 0 WHERE decision = 'allowed'", "the table facts has the row"),
        (
            "INSERT INTO records SELECT 0, time, fact, visitor, link FROM records WHERE seq = 3",
            "the table records has the row 0",
        ),
        (
            "INSERT INTO record_index SELECT 0, time, time, link FROM records WHERE seq = 3",
            "the search index was changed",
        ),
    ] {
        let world = world_with_downloads(5);
        world.sql(tampering);
        assert_has(&world.run(&["audit", "verify"]).exits(1).out, flaw);
    }
}

#[test]
fn a_kept_head_exposes_a_trail_that_was_cut_and_continued() {
    let world = world_with_downloads(5);
    let kept = head(&world);
    world.serve().stop();
    assert_has(
        &world.run(&["audit", "verify", "--head", &kept]).exits(0).out,
        "passes through the kept head at record 7",
    );
    world.sql(
        "DELETE FROM records WHERE seq > 6; \
         UPDATE trail SET last_seq = 6, last_link = (SELECT link FROM records WHERE seq = 6)",
    );
    assert_has(&world.run(&["audit", "verify", "--head", &kept]).exits(1).out, "record 7 is missing");
    world.serve().stop();
    assert_has(
        &world.run(&["audit", "verify", "--head", &kept]).exits(1).out,
        "record 7 does not have the kept head's link",
    );
}

#[test]
fn a_long_trail_is_searched_through_an_index_that_verify_covers() {
    let world = world_with_downloads(4200);
    let records: Vec<_> = world
        .report(&["--after", "4090", "--before", "4100"])
        .iter()
        .map(|item| item["record"].as_i64().unwrap())
        .collect();
    assert_eq!(records, Vec::from_iter(4091..4100));
    assert_eq!(world.report(&["--by-file"])[0]["clients"][0]["downloads"], 4200);
    assert!(head(&world).starts_with("4202:"));
    let (entry, bytes) = ("substr(entries, 65521, 16)", if world.storage.is_some() { "BYTEA" } else { "BLOB" });
    world.sql(&format!("UPDATE record_index SET entries = CAST(entries || {entry} AS {bytes})"));
    assert_eq!(world.report(&[]).len(), 4200);
    assert_has(&world.run(&["audit", "verify"]).exits(1).out, "the search index was changed at record 1");
    world.sql("UPDATE record_index SET entries = substr(entries, 1, 65536)");
    world.run(&["audit", "verify"]).exits(0);
    world.sql("UPDATE record_index SET max_time = min_time");
    assert_has(&world.run(&["audit", "verify"]).exits(1).out, "the search index was changed");
}

#[test]
fn a_block_that_a_command_also_wrote_to_is_indexed_whole() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    world.write("key.asc", world.stranger("other").public());
    let gate = world.serve();
    burst(&gate, &path);
    world.run(&["keys", "import", "key.asc"]).exits(0);
    burst(&gate, &path);
    gate.stop();
    assert_eq!(world.report(&["--events", "--search", "key-change"]).len(), 2);
    assert_eq!(world.report(&["--by-file"])[0]["clients"][0]["requests"], 4200);
    assert!(head(&world).starts_with("4203:"));
}

#[test]
fn records_that_share_a_row_are_streamed_verified_and_pruned() {
    let world = World::new();
    let (path, _) = world.publish("lib");
    let gate = world.set("audit.stream", "siem.jsonl").serve();
    let mut requests = 0;
    eventually("a batch is large enough", || {
        burst(&gate, &path);
        requests += 2100;
        world.count_rows("record_runs") > 0
    });
    gate.stop();
    let streamed = std::fs::read_to_string(world.folder().join("siem.jsonl")).unwrap();
    assert_eq!(streamed.lines().count(), requests + 2);
    assert!(streamed == world.run(&["report", "--events", "--format", "jsonl"]).exits(0).out);
    assert!(head(&world).starts_with(&format!("{}:", requests + 2)));

    world.sql("CREATE TABLE taken AS SELECT * FROM record_runs; DELETE FROM record_runs");
    assert_has(&world.run(&["audit", "verify"]).exits(1).out, "is missing");
    world.sql("INSERT INTO record_runs SELECT * FROM taken");
    let _gate = world.set("audit.retention", "1s").serve();
    eventually("the runs are pruned", || world.count_rows("record_runs") == 0);
    assert_has(&world.run(&["audit", "verify"]).exits(0).out, "that were pruned");
}

#[test]
fn pruning_removes_old_records_and_keeps_the_chain_checkable() {
    let world = world_with_downloads(4200);
    let old_head = head(&world);
    let gate = world.set("audit.retention", "1s").serve();
    eventually("the downloads are pruned", || world.report(&[]).is_empty());
    eventually("their successors are too", || world.run(&["audit", "verify", "--head", &old_head]).code == 2);
    gate.stop();

    let gate = world.set_toml("audit.retention", "").serve();
    assert_eq!(gate.outcome(&crate::support::path("lib")), "200");
    assert_eq!(world.report(&[]).len(), 1);
    assert_has(&world.run(&["audit", "verify"]).exits(0).out, "that were pruned");
    let prunes = world.report(&["--events", "--search", "prune"]);
    let through = prunes.last().unwrap()["through"].as_str().unwrap();
    assert_has(&world.run(&["audit", "verify", "--head", through]).exits(2).err, "was pruned");
}

#[test]
fn records_stream_as_json_lines_to_a_file_and_to_a_follower() {
    let world = World::new();
    let (good, bad) = (world.publish("good").0, world.publish_tampered("bad"));
    let gate = world.set("audit.stream", "siem.jsonl").serve();
    gate.get(&good);
    let mut follower =
        world.command(&["report", "--follow", "--format", "jsonl"]).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(follower.stdout.take().unwrap()).lines();
    assert_has(&lines.next().unwrap().unwrap(), &good);
    gate.get(&bad);
    assert_has(&lines.next().unwrap().unwrap(), &bad);
    follower.kill().unwrap();
    follower.wait().unwrap();

    gate.get(&good);
    gate.stop();
    let streamed = std::fs::read_to_string(world.folder().join("siem.jsonl")).unwrap();
    assert_eq!(
        (streamed.lines().count(), streamed),
        (5, world.run(&["report", "--events", "--format", "jsonl"]).exits(0).out)
    );
}
