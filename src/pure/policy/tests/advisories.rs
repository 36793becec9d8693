use serde_json::json;

use super::*;
use crate::pure::advisories::tests::{advisories, record};

/// The advisory `HIGH` and the malware record `MAL-1` affect version 1 and 2 of `g:a`.
fn judge(lines: &str, mode: Mode, now: i64, file: &CheckedEvidence) -> Verdict {
    let all = advisories(&[
        record("HIGH", "HIGH", json!([{ "introduced": "1" }, { "fixed": "1.5" }])),
        record("MAL-1", "", json!([{ "introduced": "2" }])),
    ]);
    let map = map(lines).at(Time(now));
    Policy::new(&map, Tolerances::default(), mode, Time(now)).with_advisories(&all).decide(file)
}

fn file(name: &str) -> CheckedEvidence {
    CheckedEvidence { artifact: name.parse().unwrap(), ..evidence(vec![check(Status::Valid, 'A')]) }
}

#[test]
fn an_advisory_blocks_only_code_and_only_under_a_block_line() {
    for (lines, name, label) in [
        ("g = $A", "g:a:1", ""),
        ("g = $A, block:critical", "g:a:1", ""),
        ("g = $A, block:critical\n* = block:high", "g:a:1", "vulnerable"),
        ("g = $A, block:low", "g:a:pom:1", ""),
        ("g = $A, block:low", "g:a:module:1", ""),
        ("g = $A, block:low, waive:cve-high", "g:a:1", ""),
        ("g = $A, block:low\ng = waive:HIGH, until:1970-01-01T00:00:00Z", "g:a:1", "vulnerable"),
        ("g = waive:HIGH", "g:a:1", "not-in-map"),
        ("g = $A", "g:a:pom:2", "malware"),
        ("g = $A, waive:MAL-1", "g:a:2", ""),
    ] {
        assert_eq!(judge(lines, Mode::Enforce, 1000, &file(name)).label(), label, "{lines}: {name}");
    }
    let decision = |mode, name| judge("g = $A, block:low", mode, 1000, &file(name)).decision;
    assert_eq!(
        [decision(Mode::Trial, "g:a:1"), decision(Mode::Audit, "g:a:2")],
        [Decision::WouldDeny, Decision::Denied]
    );
}

#[test]
fn grace_spares_only_what_was_served_before_and_never_malware() {
    let verdict = |name, served, now| {
        let file = CheckedEvidence { first_served: Some(Time(served)), ..file(name) };
        judge("g = $A, block:low", Mode::Enforce, now, &file)
    };
    assert_eq!(verdict("g:a:1", 499, 1499).changes_after(Time(1499)), Some(Time(1500)));
    let labels = [("g:a:1", 499, 1499), ("g:a:1", 499, 1500), ("g:a:1", 500, 600), ("g:a:2", 499, 600)]
        .map(|(name, served, now)| verdict(name, served, now).label());
    assert_eq!(labels, ["", "vulnerable", "vulnerable", "malware"]);
}

#[test]
fn a_signer_a_wait_and_an_advisory_take_one_round() {
    let file = CheckedEvidence { old_enough_at: Some(Time(2000)), ..file("g:a:1") };
    let denial = judge("* = block:high", Mode::Enforce, 1000, &file);
    let lines = Vec::from_iter(denial.further_lines().into_iter().map(|(_, line)| line).chain(denial.remedy_line()));
    assert_eq!(lines.len(), 3);
    assert!(denial.remedy().unwrap().contains("version 1.5 or the line `g:a:1 = waive:HIGH`"));
    assert!(judge(&format!("* = block:high\n{}", lines.join("\n")), Mode::Enforce, 1000, &file).is_allowed());
    let stored: Verdict = serde_json::from_value(json!(denial)).unwrap();
    assert_eq!(stored.findings(), denial.findings());
}

#[test]
fn the_fix_that_a_denial_names_is_not_blocked_itself() {
    let range = |id, from, to| record(id, "HIGH", json!([{ "introduced": from }, { "fixed": to }]));
    let all = advisories(&[range("A", "0", "2"), range("B", "2", "3")]);
    let map = map("g = $A\n* = block:high");
    let policy = Policy::new(&map, Tolerances::default(), Mode::Enforce, Time(1000)).with_advisories(&all);
    let denial = policy.decide(&file("g:a:1"));
    assert!(denial.remedy().unwrap().starts_with("The lowest version with a fix is 3."));
    assert!(denial.rule.unwrap().ends_with(":2"));
}
