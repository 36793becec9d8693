//! Holds the policy to its recorded verdicts on generated evidence. A change to the snapshot is a change of behaviour.

use std::fmt::Write as _;

use fastrand::Rng;

use super::*;
use crate::pure::maven::StatedVersion;
use crate::pure::sigstore::{Author, Obstacle};

const CASES: u64 = 3000;
const VALUES: [&str; 20] = [
    "$A",
    "$A",
    "$B",
    "!$A",
    "any",
    "established",
    "established",
    "established",
    "noSig",
    "noKey",
    "badSig",
    "noWait",
    "deny",
    "deny:$B",
    "$JAR",
    "$OTHER",
    "badSig@$JAR",
    "!$A@$JAR",
    "sigstore:github.com/own/repo",
    "sigstore:github.com/own/repo",
];

fn any_check(random: &mut Rng) -> SignatureCheck {
    let status = if random.bool() { Status::Valid } else { *random.choice(Status::ALL).unwrap() };
    let mut check = check(status, random.choice(['A', 'A', 'B']).unwrap());
    match (status, random.u8(..14)) {
        (Status::Valid, 0) => check = revoked(check, 2, 0),
        (Status::Valid, 1) => check = revoked(check, 1, 600),
        (Status::Valid, 2) => check.signature.as_mut().unwrap().hash_algorithm = 1,
        (Status::Valid, 3) => check.expires = Some(Time(random.i64(400..900))),
        (Status::Valid, 4) => check.one_sided = true,
        _ => {}
    }
    check
}

fn any_attestation(random: &mut Rng) -> Option<Attestation> {
    let by = |name: &str| {
        Attestation::Verified(Author { issuer: "i".into(), identity: "w".into(), repository: Some(name.into()) })
    };
    let failed = |obstacle| Attestation::Failed { error: "no".into(), obstacle };
    Some(match random.u8(..12) {
        0 => by("github.com/own/repo"),
        1 => by("github.com/other/repo"),
        2 => failed(None),
        3 => failed(random.choice(Obstacle::ALL).copied()),
        4 => Attestation::Unknown(Outage::new("no bundle")),
        _ => return None,
    })
}

fn any_history(random: &mut Rng) -> SignerHistory {
    let since = |time| {
        SignerHistory::Since(SignedRelease {
            path: "g/a/0/a-0.pom".into(),
            time: Time(time),
            age_note: None,
            confirmed: None,
        })
    };
    match random.u8(..4) {
        0 => since(0),
        1 => since(900),
        2 => SignerHistory::Nothing,
        _ => SignerHistory::Unknown(Outage::new("no history")),
    }
}

fn any_file(random: &mut Rng) -> (CheckedEvidence, Tolerances) {
    let mut file = evidence((0..random.choice([1, 1, 1, 2]).unwrap()).map(|_| any_check(random)).collect());
    file.attestation = any_attestation(random);
    file.histories = vec![(key('A'), any_history(random)), (key('B'), any_history(random))];
    let mut one_in = |count: u8| random.u8(..count) == 0;
    file.pinned = one_in(12).then(|| Sha256::of(b"other"));
    file.checksum_mismatch = one_in(12);
    file.is_notice = one_in(12);
    file.old_enough_at = one_in(4).then_some(Time(2000));
    if one_in(8) {
        file.stated_version = StatedVersion::Version("0.9".into());
    }
    let tolerances = Tolerances {
        allow_expired_keys: one_in(2),
        allow_wrong_version: one_in(3),
        unlisted: if one_in(4) { Unlisted::Signed } else { Unlisted::Deny },
        established_after: std::time::Duration::from_millis(500),
        ..Tolerances::default()
    };
    (file, tolerances)
}

fn any_verdict(random: &mut Rng) -> Verdict {
    let lines: String = (0..random.u8(..4)).map(|_| format!("g = {}\n", random.choice(VALUES).unwrap())).collect();
    let (file, tolerances) = any_file(random);
    Policy::new(&map(&lines), tolerances, *random.choice(Mode::ALL).unwrap(), NOW).decide(&file)
}

#[test]
fn the_verdicts_are_the_recorded_ones() {
    let mut table = String::new();
    for seed in 0..CASES {
        let verdict = any_verdict(&mut Rng::with_seed(seed));
        let mut json = serde_json::to_value(&verdict).unwrap();
        json.as_object_mut().unwrap().remove("findings");
        let whole = format!("{json} {} {:?}", verdict.cause(), verdict.remedy_line());
        println!("case {seed} {whole}");
        let digest = Sha256::of(whole.as_bytes()).to_string();
        writeln!(table, "{seed} {} {} {}", verdict.decision, verdict.label(), &digest[..6]).unwrap();
    }
    insta::assert_snapshot!(table);
}

#[test]
fn a_verdict_reads_back_from_its_json_with_or_without_the_findings() {
    for seed in 0..CASES {
        let verdict = any_verdict(&mut Rng::with_seed(seed));
        let mut json = serde_json::to_value(&verdict).unwrap();
        let whole: Verdict = serde_json::from_value(json.clone()).unwrap();
        assert_eq!(serde_json::to_value(&whole).unwrap(), json, "seed {seed}");
        assert_eq!(whole.remedy(), verdict.remedy(), "seed {seed}");

        json.as_object_mut().unwrap().remove("findings");
        let released: Verdict = serde_json::from_value(json).unwrap();
        assert_eq!(released.finding(), verdict.finding(), "seed {seed}");
        assert_eq!(released.cause(), verdict.cause(), "seed {seed}");
    }
}

#[test]
fn a_signer_and_a_wait_take_one_round() {
    for status in [Status::Valid, Status::Unsigned, Status::Invalid] {
        let file = CheckedEvidence { old_enough_at: Some(Time(2000)), ..evidence(vec![check(status, 'A')]) };
        let denial = decide("g = $B", Mode::Enforce, &file);
        let lines = [denial.remedy_line().unwrap(), denial.further_lines().remove(0).1];
        for line in &lines {
            assert!(denial.remedy().unwrap().contains(line), "{line}");
            assert!(!decide(line, Mode::Enforce, &file).is_allowed(), "{line}");
        }
        assert!(decide(&lines.join("\n"), Mode::Enforce, &file).is_allowed(), "{status}");
    }
}

#[test]
fn an_expiry_lets_nothing_more_through_unless_its_line_restricts() {
    let mut random = Rng::with_seed(2);
    let mut stopped = 0;
    for case in 0..20_000 {
        let value =
            |random: &mut Rng| *random.choice(Vec::from_iter(VALUES.iter().chain(&["old", "old", "only"]))).unwrap();
        let mut line = |_| format!("g = {}, until:1970-01-01T00:00:00.{}Z\n", value(&mut random), random.u8(1..5));
        let lines = String::from_iter((0..4).map(&mut line));
        let (mut file, tolerances) = any_file(&mut random);
        file.age = random.bool().then_some(Age { since: Time(i64::MIN / 2), age_note: None, by_signature: false });
        let mode = random.choice([Mode::Enforce, Mode::Trial]).unwrap();
        let map = map(&lines);
        let decision = |time| Policy::new(&map.at(Time(time)), tolerances, mode, NOW).decide(&file).decision;
        let is_served = |time| decision(time).is_served();
        for time in [100, 200, 300, 400] {
            let ends_a_restriction =
                map.rules().any(|rule| rule.restricts() && rule.conditions.until.unwrap().0 == Time(time));
            // An outage is no refusal. It ends with the line that needed the answer.
            assert!(
                ends_a_restriction || decision(time - 1) != Decision::Denied || !is_served(time),
                "case {case} at {time}, {mode}:\n{lines}"
            );
            stopped += usize::from(is_served(time - 1) && !is_served(time));
        }
    }
    assert!(stopped > 1000, "{stopped}");
}
