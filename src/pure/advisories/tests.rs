use serde_json::{Value, json};

use super::osv::{Record, parse};
use super::*;
use crate::pure::maven::Artifact;

/// A record about `g:a`.
pub fn record(id: &str, severity: &str, events: Value) -> Value {
    let affected = json!([{ "package": { "ecosystem": "Maven", "name": "g:a" }, "ranges": [{ "type": "ECOSYSTEM", "events": events }] }]);
    json!({ "id": id, "aliases": [format!("CVE-{id}")], "affected": affected, "database_specific": { "severity": severity } })
}

/// The gate has learned of them at the time 500, and the grace is one second.
pub fn advisories(records: &[Value]) -> Advisories {
    let known = |record: &Value| match parse(record.to_string().as_bytes()).unwrap() {
        Record::InForce(advisory) => {
            Some(Known { advisory, learned: Time(500), digest: Sha256::of(record.to_string().as_bytes()) })
        }
        Record::Withdrawn | Record::Foreign => None,
    };
    Advisories::new(records.iter().filter_map(known).collect(), Duration::from_secs(1))
}

fn file(version: &str) -> Coordinates {
    format!("g:a:{version}").parse::<Artifact>().unwrap().coordinates
}

fn affected(record: Value, versions: &str) -> String {
    let all = advisories(&[record]);
    Vec::from_iter(versions.split(' ').filter(|version| !all.affecting(&file(version)).is_empty())).join(" ")
}

#[test]
fn a_range_is_read_in_mavens_order_whatever_the_order_of_its_events() {
    let versions = "0-alpha 1.9 1.10-rc1 1.10 1.10.0 2-beta 2 2.5 2.5.1";
    let events = json!([{ "last_affected": "2.5" }, { "fixed": "1.10" }, { "introduced": "2" }, { "introduced": "0" }]);
    assert_eq!(affected(record("A", "LOW", events), versions), "0-alpha 1.9 1.10-rc1 2 2.5");
    assert_eq!(affected(record("A", "LOW", json!([{ "introduced": "2.0" }])), versions), "2 2.5 2.5.1");
}

#[test]
fn two_corners_of_the_order_are_those_of_osv_scanner() {
    let events = json!([{ "introduced": "9.0.0.M1" }, { "last_affected": "9.1.Final" }]);
    assert_eq!(affected(record("A", "LOW", events), "9.0.0-M1 9.0.0.M1 9.1.Final.1 9.1.SP1"), "9.0.0.M1 9.1.Final.1");
}

#[test]
fn only_records_in_force_for_maven_count() {
    let mut named = record("A", "LOW", json!([]));
    named["affected"][0]["versions"] = json!(["1.9", "2"]);
    named["affected"][0]["package"]["ecosystem"] = " maven:https://repo.example".into();
    assert_eq!(affected(named.clone(), "1 1.9 2"), "1.9 2");
    let mut withdrawn = named.clone();
    withdrawn["withdrawn"] = "2025-01-01T00:00:00Z".into();
    named["affected"][0]["package"]["ecosystem"] = "npm".into();
    assert_eq!([withdrawn, named].map(|record| affected(record, "1.9")), ["", ""]);
    assert!(parse(record("A, any", "LOW", json!([])).to_string().as_bytes()).is_err());
}

#[test]
fn the_worst_come_first_and_a_fix_is_free_of_them_all() {
    let all = advisories(&[
        record(
            "A",
            "MODERATE",
            json!([{ "introduced": "0" }, { "fixed": "2" }, { "introduced": "3" }, { "fixed": "4" }]),
        ),
        record("B", "", json!([{ "introduced": "0" }, { "fixed": "3" }])),
        record("MAL-1", "LOW", json!([{ "introduced": "1" }, { "last_affected": "1" }])),
    ]);
    let hits = Vec::from_iter(all.hits(&file("1")).iter().map(Hit::describe));
    let expected = [
        "MAL-1 (CVE-MAL-1, malware), no fix is known",
        "B (CVE-B, high), fixed in 3",
        "A (CVE-A, moderate), fixed in 2",
    ];
    assert_eq!(hits, expected);
    assert_eq!(lowest_fix(&Vec::from_iter(all.all()), &file("1")).unwrap(), "4");
    assert_eq!(all.groups_changed_since(&advisories(&[])), ["g".to_owned()].into());
}
