mod advisories;
mod recorded;

use super::*;
use crate::pure::base::digest::Checksums;
use crate::pure::base::outage::Outage;
use crate::pure::keysmap::parse;
use crate::pure::maven::Artifact;
use crate::pure::pgp::{KeyInfo, Revocation, SignatureInfo, Status};
use crate::pure::sigstore::Attestation;

const NOW: Time = Time(1000);

/// The fingerprint of forty such digits.
pub fn key(digit: char) -> Fingerprint {
    digit.to_string().repeat(40).parse().unwrap()
}

/// A signature made at time 500 by the key of `digit`.
pub fn check(status: Status, digit: char) -> SignatureCheck {
    let signature =
        SignatureInfo { hash_algorithm: 8, key_algorithm: 1, key_id: key(digit), date: Time(500), version: 4 };
    let (master, uids, date) = (None, vec![format!("Owner of {digit}")], Some(Time(0)));
    let info =
        KeyInfo { fingerprint: key(digit), master, uids, version: 4, algorithm: 1, bits: 4096, date, revoked: false };
    match status {
        Status::Error => SignatureCheck::outage(Outage::new("down")),
        Status::Unsigned | Status::Unreadable => SignatureCheck::new(status),
        Status::KeyNotFound => SignatureCheck { signature: Some(signature), ..SignatureCheck::new(status) },
        Status::KeyRevoked => revoked(SignatureCheck { status, ..check(Status::Valid, digit) }, 2, 0),
        Status::Valid | Status::Invalid => {
            SignatureCheck { signature: Some(signature), key: Some(info), ..SignatureCheck::new(status) }
        }
    }
}

pub fn revoked(check: SignatureCheck, reason: u8, time: i64) -> SignatureCheck {
    let (description, reason_as_string) = (String::new(), "Gone".to_owned());
    SignatureCheck { revocation: Some(Revocation { date: Time(time), reason, description, reason_as_string }), ..check }
}

pub fn evidence(checks: Vec<SignatureCheck>) -> CheckedEvidence {
    CheckedEvidence {
        sha512: Some(Checksums::of(b"jar").sha512),
        ..CheckedEvidence::new("g:a:1".parse().unwrap(), Sha256::of(b"jar"), checks)
    }
}

/// Parses a map in which `$A` stands for the key of that digit, `$JAR` for the file's digest, and `$OTHER` for another.
pub fn map(text: &str) -> KeysMap {
    let digests = [("JAR", "jar"), ("OTHER", "")]
        .map(|(name, bytes)| (name.to_owned(), format!("sha256:{}", Sha256::of(bytes.as_bytes()))));
    let names = "ABC".chars().map(|digit| (digit.to_string(), key(digit).to_string())).chain(digests);
    let parsed = parse(
        "map",
        &names.fold(text.to_owned(), |text, (name, value)| text.replace(&format!("${name}"), &value)),
        1 << 20,
    );
    assert!(parsed.errors.is_empty(), "{text}: {:?}", parsed.errors);
    KeysMap::new(parsed.rules)
}

pub fn decide(text: &str, mode: Mode, evidence: &CheckedEvidence) -> Verdict {
    Policy::new(&map(text), Tolerances::default(), mode, NOW).decide(evidence)
}

fn label(text: &str, checks: &[SignatureCheck]) -> &'static str {
    decide(text, Mode::Enforce, &evidence(checks.to_vec())).reason().map_or("allowed", Reason::name)
}

#[test]
fn each_status_passes_under_its_own_values_and_no_others() {
    let values = ["$A", "!$A", "any", "noSig", "badSig", "noKey", "$B"];
    for (status, allowing, reason) in [
        (Status::Valid, &values[..3], "key-not-allowed"),
        (Status::KeyRevoked, &values[1..2], "key-revoked"),
        (Status::Unsigned, &values[3..4], "no-signature"),
        (Status::Invalid, &values[4..5], "bad-signature"),
        (Status::Unreadable, &values[4..5], "unreadable-signature"),
        (Status::KeyNotFound, &values[5..6], "key-not-found"),
        (Status::Error, &[], "outage"),
    ] {
        for value in values {
            let expected = if allowing.contains(&value) { "allowed" } else { reason };
            assert_eq!(label(&format!("g = {value}"), &[check(status, 'A')]), expected, "{status} under {value}");
        }
    }
    assert_eq!(label("other = any", &[check(Status::Valid, 'A')]), "not-in-map");
}

#[test]
fn a_soft_revocation_spares_only_older_signatures() {
    for (reason, time, expected) in
        [(1, 600, "allowed"), (3, 500, "key-revoked"), (2, 600, "key-revoked"), (0, 600, "key-revoked")]
    {
        assert_eq!(label("g = $A", &[revoked(check(Status::Valid, 'A'), reason, time)]), expected);
    }
}

#[test]
fn of_several_findings_a_good_one_or_else_the_most_telling_decides() {
    let [good, bad, keyless, error] =
        [Status::Valid, Status::Invalid, Status::KeyNotFound, Status::Error].map(|status| check(status, 'A'));
    assert_eq!(label("g = $A", &[error.clone(), bad.clone(), good.clone()]), "allowed");
    assert_eq!(label("g = $B, noKey", &[keyless.clone(), good]), "key-not-allowed");
    assert_eq!(label("g = noKey", &[keyless, bad.clone()]), "bad-signature");
    assert_eq!(label("g = badSig", &[bad, error]), "outage");
}

#[test]
fn a_subkey_that_never_agreed_is_placed_only_by_a_primary_key_that_the_map_names() {
    let alone = check(Status::Valid, 'A');
    let mut claimed = SignatureCheck { one_sided: true, ..alone.clone() };
    claimed.key.as_mut().unwrap().master = Some(key('B'));
    assert_eq!(label("g = $B", &[alone.clone(), claimed.clone()]), "allowed");
    let checks = [alone, revoked(claimed, 2, 0)];
    assert_eq!([label("g = any", &checks), label("g = any, $B", &checks)], ["allowed", "key-revoked"]);
}

#[test]
fn other_bytes_than_the_pinned_are_denied_whatever_the_map_says_and_an_outage_is_never_served() {
    let changed = |status| CheckedEvidence { pinned: Some(Sha256::of(b"other")), ..evidence(vec![check(status, 'A')]) };
    for (mode, decision) in [(Mode::Enforce, Decision::Denied), (Mode::Audit, Decision::WouldDeny)] {
        let anything = map("* = any");
        let policy = Policy::new(&anything, Tolerances::default(), mode, NOW);
        let (verdict, permit) = policy.permit(&changed(Status::Valid));
        assert_eq!((verdict.decision, verdict.reason()), (decision, Some(Reason::ContentChanged)));
        assert_eq!(permit.map(|permit| permit.covers(Sha256::of(b"jar"))), (mode == Mode::Audit).then_some(true));
        let (verdict, permit) = policy.permit(&changed(Status::Error));
        assert!(verdict.decision == Decision::Unavailable && permit.is_none());
    }
}

#[test]
fn a_case_changes_by_the_clock_at_its_next_expiry() {
    let expiring =
        SignatureCheck { expires: Some(Time(400)), signature_expires: Some(Time(2000)), ..check(Status::Valid, 'A') };
    let evidence = evidence(vec![expiring]);
    assert_eq!([evidence.changes_after(NOW), evidence.changes_after(Time(2000))], [Some(Time(2000)), None]);
    assert_eq!(decide("g = $A", Mode::Enforce, &evidence).warnings, [Warning::KeyExpired, Warning::SignedAfterExpiry]);
}

#[test]
fn a_digest_accepts_its_bytes_unless_their_signature_speaks_against_them() {
    let by_sha512 = format!("g = SHA-512: {}", Checksums::of(b"jar").sha512.to_uppercase());
    for (check, expected) in [
        (check(Status::Unsigned, 'A'), "allowed"),
        (check(Status::KeyNotFound, 'A'), "allowed"),
        (check(Status::Valid, 'A'), "allowed"),
        (SignatureCheck { may_not_sign: true, ..check(Status::Valid, 'A') }, "allowed"),
        (check(Status::Invalid, 'A'), "bad-signature"),
        (check(Status::Unreadable, 'A'), "unreadable-signature"),
        (check(Status::KeyRevoked, 'A'), "key-revoked"),
        (revoked(check(Status::Valid, 'A'), 2, 0), "key-revoked"),
        (check(Status::Error, 'A'), "outage"),
    ] {
        let checks = [check];
        assert_eq!([label("g = $OTHER, $JAR", &checks), label(&by_sha512, &checks)], [expected; 2]);
        assert_eq!(label("g = $OTHER", &checks), if expected == "outage" { expected } else { "digest-mismatch" });
    }
    assert_eq!(label("g = $OTHER\n* = $A", &[check(Status::Valid, 'A')]), "allowed");
}

#[test]
fn a_value_with_a_digest_holds_for_those_bytes_only() {
    for (status, value) in
        [(Status::Invalid, "badSig"), (Status::KeyRevoked, "!$A"), (Status::Valid, "$A"), (Status::Unsigned, "noSig")]
    {
        let under = |digest| label(&format!("g = {value} @ {digest}"), &[check(status, 'A')]);
        assert_eq!([under("$JAR"), under("$OTHER")], ["allowed", "digest-mismatch"]);
    }
}

#[test]
fn the_digest_of_a_jar_says_nothing_of_its_siblings() {
    let sources = CheckedEvidence {
        artifact: "g:a:jar:sources:1".parse().unwrap(),
        ..evidence(vec![check(Status::Unsigned, 'A')])
    };
    let under = |text| decide(text, Mode::Enforce, &sources).reason();
    assert_eq!([under("g:a:jar:1 = $OTHER"), under("g:a:jar:1 = $JAR")], [Some(Reason::NoSignature), None]);
    assert_eq!([under("g:a:jar:sources:1 = $OTHER"), under("g:a = $OTHER")], [Some(Reason::DigestMismatch); 2]);
}

#[test]
fn the_remedy_names_a_good_signer_before_a_revoked_or_a_weak_one() {
    let others =
        [revoked(check(Status::Valid, 'A'), 2, 0), SignatureCheck { may_not_sign: true, ..check(Status::Valid, 'B') }];
    let verdict = decide("other = any", Mode::Enforce, &evidence([&others[..], &[check(Status::Valid, 'C')]].concat()));
    assert_eq!(verdict.remedy_line().unwrap(), format!("g:a = {}", key('C')));
}

/// An artifact whose fields are made of what means something in a map.
fn odd_artifact(random: &mut fastrand::Rng) -> Artifact {
    const PARTS: [&str; 22] = [
        "x y",
        "İ",
        "#",
        "=",
        "[1,2)",
        "!",
        "a",
        "1",
        "~",
        ".+",
        "+",
        "@",
        "-",
        "_",
        "bundle",
        "jar",
        "tar.gz",
        "0x0011223344556677",
        "sha256",
        "-SNAPSHOT",
        "Test-Jar",
        "any",
    ];
    loop {
        let mut field = || (0..random.usize(1..3)).map(|_| PARTS[random.usize(..PARTS.len())]).collect::<String>();
        let (group, artifact, version, classifier, extension) = (field(), field(), field(), field(), field());
        let classifier = if random.bool() { format!("-{classifier}") } else { String::new() };
        if let Some(found) =
            Artifact::from_path(&format!("{group}/{artifact}/{version}/{artifact}-{version}{classifier}.{extension}"))
        {
            return found;
        }
    }
}

#[test]
fn the_suggested_line_parses_allows_its_file_and_allows_no_other_bytes_that_lack_a_good_signature() {
    let any_finding = |random: &mut fastrand::Rng| {
        let statuses = &Status::ALL[1..];
        let found = SignatureCheck {
            may_not_sign: random.u8(..5) == 0,
            ..check(statuses[random.usize(..statuses.len())], ['A', 'B'][random.usize(..2)])
        };
        if found.key.is_some() && random.u8(..4) == 0 {
            revoked(found, random.u8(..4), random.i64(0..1000))
        } else {
            found
        }
    };
    let mut reasons = std::collections::BTreeSet::new();
    for seed in 0..3000 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let this = CheckedEvidence {
            artifact: odd_artifact(random),
            ..evidence((0..random.usize(1..3)).map(|_| any_finding(random)).collect())
        };
        let before = ["nothing = $C", "* = $C", "* = $OTHER"][random.usize(..3)];
        let denial = decide(before, Mode::Enforce, &this);
        let line = denial.remedy_line().unwrap();
        reasons.insert(denial.reason().unwrap());
        assert_eq!(decide(&format!("{before}\n{line}"), Mode::Enforce, &this).reason(), None, "seed {seed}: {line}");

        let checks = vec![any_finding(random)];
        let artifact = if random.bool() { this.artifact.clone() } else { odd_artifact(random) };
        let other = decide(&line, Mode::Enforce, &CheckedEvidence::new(artifact, Sha256::of(b"other"), checks));
        let is_good = other.check.status == Status::Valid && !other.check.is_voided();
        assert!(
            other.reason().is_some() || (is_good && other.check.signer() == denial.check.signer()),
            "seed {seed}: {line}"
        );
    }
    assert_eq!(reasons.len(), 9, "{reasons:?}");
}

#[test]
fn a_line_for_an_odd_file_matches_no_ordinary_one() {
    for (path, left_side) in
        [("g/a/~.+/a-~.+.jar", r"g:a:jar:~\x{7E}\x{2E}\x{2B}"), ("g/a/1/a-1.bundle", "g:a:bundle.*:1")]
    {
        let odd = CheckedEvidence { artifact: path.parse().unwrap(), ..evidence(vec![check(Status::Unsigned, 'A')]) };
        let denial = decide("other = any", Mode::Enforce, &odd);
        let line = denial.line_in(Dialect::Plugin).unwrap();
        assert_eq!(line, format!("{left_side} = noSig"));
        assert_eq!((decide(&line, Mode::Enforce, &odd).reason(), label(&line, &odd.checks)), (None, "no-signature"));
    }
    let odd =
        CheckedEvidence { artifact: "~/a/1/a-1.jar".parse().unwrap(), ..evidence(vec![check(Status::Valid, 'A')]) };
    assert_eq!(label(&decide("other = any", Mode::Enforce, &odd).remedy_line().unwrap(), &odd.checks), "not-in-map");
}

#[test]
fn deny_beats_every_other_line_in_every_mode_and_accepts_nothing() {
    let (good, unknown) = (check(Status::Valid, 'A'), check(Status::KeyNotFound, 'B'));
    for (mode, status) in Mode::ALL.iter().flat_map(|mode| Status::ALL.iter().map(move |status| (*mode, *status))) {
        let verdict =
            decide("g = any, noSig, $JAR\ng:a:[1,2) = DENY # malware", mode, &evidence(vec![check(status, 'A')]));
        assert_eq!(
            (verdict.decision, verdict.cause().as_str()),
            (Decision::Denied, "the keys map denies it at map:2: malware")
        );
    }
    for (lines, checks, expected) in [
        ("g = $A, deny:$B", vec![good.clone()], "allowed"),
        ("g = $A, deny:$B", vec![good.clone(), unknown], "denied-by-map"),
        ("g = $A, deny:$B", vec![good.clone(), check(Status::Error, 'B')], "outage"),
        ("g = $A, deny@$OTHER", vec![good.clone()], "allowed"),
        ("g = $A, deny@$JAR", vec![good.clone()], "denied-by-map"),
        ("g = deny:$B, deny@$OTHER", vec![good], "not-in-map"),
    ] {
        assert_eq!(label(lines, &checks), expected, "{lines}");
    }
}

#[test]
fn an_identity_accepts_its_bundle_whatever_the_signature_and_a_missing_answer_is_an_outage() {
    let by = |name: &str| {
        let repository = Some(format!("github.com/o/{name}"));
        Some(Attestation::Verified(crate::pure::sigstore::Author {
            issuer: "i".into(),
            identity: "w".into(),
            repository,
        }))
    };
    let (failed, unknown) = (
        Some(Attestation::Failed { error: "no".into(), obstacle: None }),
        Some(Attestation::Unknown(Outage::new("down"))),
    );
    let named = "g = sigstore:github.com/o/lib";
    let others = Status::ALL.iter().map(|status| (named, *status, by("lib"), ""));
    for (lines, status, attestation, expected) in others.chain([
        (named, Status::KeyNotFound, by("fork"), "identity-not-allowed"),
        (named, Status::Invalid, by("fork"), "bad-signature"),
        (named, Status::Valid, failed.clone(), "bad-bundle"),
        (named, Status::Unsigned, None, "no-signature"),
        (named, Status::Unsigned, unknown.clone(), "outage"),
        ("g = $A, sigstore:github.com/o/lib", Status::Valid, unknown, ""),
        ("g = $B", Status::Valid, failed, "key-not-allowed"),
        ("g = sigstore:github.com/o/lib, deny:$A", Status::Valid, by("lib"), "denied-by-map"),
    ]) {
        let evidence = CheckedEvidence { attestation, ..evidence(vec![check(status, 'A')]) };
        let verdict = decide(lines, Mode::Enforce, &evidence);
        assert_eq!(verdict.label(), expected, "{lines} {status}");
        if let Some(line) = verdict.remedy_line() {
            assert_eq!(decide(&format!("{lines}\n{line}"), Mode::Enforce, &evidence).reason(), None, "{line}");
        }
    }
}

#[test]
fn only_switches_off_the_broad_values_of_other_lines_and_nothing_else() {
    let pin = "g = $A, only";
    for (lines, status, signer, expected) in [
        ("* = any", Status::Valid, 'A', "allowed"),
        ("* = any", Status::Valid, 'B', "key-not-allowed"),
        ("* = established, old", Status::Valid, 'B', "key-not-allowed"),
        ("* = old, noSig", Status::Unsigned, 'B', "no-signature"),
        ("* = old, noKey", Status::KeyNotFound, 'B', "key-not-found"),
        ("* = $B", Status::Valid, 'B', "allowed"),
        ("g:a:jar:1 = $JAR", Status::Unsigned, 'B', "allowed"),
        ("g:a:jar:1 = noSig@$JAR", Status::Unsigned, 'B', "allowed"),
        ("g:a = old, only", Status::Unsigned, 'B', "allowed"),
    ] {
        let age = Some(Age { since: Time(i64::MIN / 2), age_note: None, by_signature: false });
        let evidence = CheckedEvidence { age, ..evidence(vec![check(status, signer)]) };
        for text in [format!("{lines}\n{pin}"), format!("{pin}\n{lines}")] {
            assert_eq!(
                decide(&text, Mode::Enforce, &evidence).reason().map_or("allowed", Reason::name),
                expected,
                "{text}"
            );
        }
    }
    assert_eq!(label("* = any\nother = only", &[check(Status::Valid, 'B')]), "allowed");

    let tolerances = Tolerances { unlisted: Unlisted::Signed, ..Tolerances::default() };
    let verdict = Policy::new(&map("g = only"), tolerances, Mode::Enforce, NOW)
        .decide(&evidence(vec![check(Status::Valid, 'B')]));
    assert_eq!(verdict.reason(), Some(Reason::KeyNotAllowed));
}

#[test]
fn an_expired_line_is_named_and_leaves_its_group_listed() {
    let tolerances = Tolerances { unlisted: Unlisted::Signed, ..Tolerances::default() };
    let map = map("g = $B, until:1970-01-01T00:00:00.900Z\ng = $A, until:1970-01-01T00:00:00.500Z").at(NOW);
    let verdict = Policy::new(&map, tolerances, Mode::Enforce, NOW).decide(&evidence(vec![check(Status::Valid, 'A')]));
    assert_eq!(verdict.reason(), Some(Reason::KeyNotAllowed));
    assert!(verdict.cause().contains("the line at map:2 expired on 1970-01-01"), "{}", verdict.cause());
}
