use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use super::*;
use crate::pure::pgp::Status;
use crate::pure::policy::{Mode, Reason, tests as policy};

/// Bytes with a made-up signature for each letter of `signers`.
fn evidence(bytes: &str, signers: &str) -> Evidence {
    let signature = |signer: u8| {
        let info = serde_json::json!({
            "hashAlgorithm": 8, "keyAlgorithm": 1, "keyId": format!("{signer:016x}"), "date": Time(0), "version": 4,
        });
        serde_json::from_value(
            serde_json::json!({ "info": info, "packet": hex::encode([signer]), "digest": "", "tried": {} }),
        )
    };
    let all: Vec<_> = signers.bytes().map(|signer| signature(signer).unwrap()).collect();
    Evidence {
        checksums: Checksums::of(bytes.as_bytes()),
        signatures: if all.is_empty() { Signatures::Nothing } else { Signatures::Read(all) },
        signature_file: (!signers.is_empty()).then(|| signers.into()),
        checksum_mismatch: false,
        is_notice: false,
        stated_version: Default::default(),
        bundle: None,
        upstream: String::new(),
        fetched: Time(0),
        confirmed: None,
        first_fetched: None,
        modified: None,
        date_flaw: None,
        not_before: None,
        withdrawn: None,
        signature_modified: None,
        is_dated_by_signature: false,
    }
}

fn stored(evidence: Evidence, pinned: Option<&str>) -> StoredFile {
    StoredFile { pinned: pinned.map(|bytes| Sha256::of(bytes.as_bytes())), ..StoredFile::new(evidence) }
}

fn signers(evidence: &Evidence) -> String {
    let letter = |id: &str| char::from(u8::from_str_radix(id, 16).unwrap());
    evidence.signatures.all().iter().map(|signature| letter(signature.info.key_id.key_id())).collect()
}

#[test]
fn each_row_of_the_table_holds() {
    // Each row: what was stored, its pin, whether it is intact and what arrives; then what is judged and what is set
    // aside.
    for (before, pinned, is_sound, arrived, judged, aside) in [
        (None, None, false, ("A", "k"), ("A", "k"), None),
        (Some(("A", "k")), Some("A"), true, ("A", ""), ("A", "k"), None),
        (Some(("A", "k")), None, false, ("A", "xk"), ("A", "kx"), None),
        (Some(("A", "")), Some("A"), true, ("A", "k"), ("A", "k"), None),
        (Some(("A", "k")), Some("A"), true, ("B", "x"), ("A", "k"), Some(("B", "x"))),
        (Some(("A", "k")), Some("A"), false, ("B", "x"), ("B", "x"), Some(("A", "k"))),
        (Some(("A", "k")), None, true, ("B", ""), ("B", ""), Some(("A", "k"))),
        (Some(("B", "")), Some("A"), true, ("A", "k"), ("A", "k"), None),
    ] {
        let before = before.map(|(bytes, signers)| stored(evidence(bytes, signers), pinned));
        let kept = after_download(before.clone(), is_sound, None, evidence(arrived.0, arrived.1));
        let seen = |evidence: &Evidence| (evidence.sha256(), signers(evidence));
        let wanted = |(bytes, signers): (&str, &str)| (Sha256::of(bytes.as_bytes()), signers.to_owned());
        assert_eq!((seen(&kept.file.evidence), kept.aside.as_ref().map(seen)), (wanted(judged), aside.map(wanted)));
        assert_eq!(kept.file.pinned, before.and_then(|file| file.pinned));
    }
}

#[test]
fn an_unreadable_signature_gives_way_to_anything_and_displaces_no_signature() {
    let garbled = Evidence { signatures: Signatures::Unreadable("noise".into()), ..evidence("A", "") };
    let after = |before: &Evidence, arrived: &Evidence| {
        after_download(Some(stored(before.clone(), None)), true, None, arrived.clone()).file.evidence
    };
    for other in [evidence("A", ""), evidence("A", "k")] {
        assert_eq!(Evidence { signature_modified: None, ..after(&garbled, &other) }, other);
    }
    assert_eq!(after(&evidence("A", "k"), &garbled), evidence("A", "k"));
}

#[test]
fn a_signature_once_seen_is_kept_through_any_downloads() {
    for seed in 0..500 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut file, mut aside) = (None::<StoredFile>, HashMap::new());
        let mut seen = HashMap::<Sha256, BTreeSet<char>>::new();
        for _ in 0..12 {
            let letters: String = "kxy".chars().filter(|_| random.u8(..4) == 0).collect();
            let arrived = evidence(["A", "B", "C"][random.usize(..3)], &letters);
            seen.entry(arrived.sha256()).or_default().extend(letters.chars());
            let pinned = file.as_ref().and_then(|file| file.pinned);
            let mut kept = after_download(file, random.bool(), aside.remove(&arrived.sha256()), arrived);
            aside.extend(kept.aside.map(|evidence| (evidence.sha256(), evidence)));
            assert_eq!(kept.file.pinned, pinned, "seed {seed}");
            for (sha256, letters) in &seen {
                let held = aside.get(sha256).or(Some(&kept.file.evidence).filter(|it| it.sha256() == *sha256));
                assert_eq!(
                    held.map(signers).unwrap_or_default().chars().collect::<BTreeSet<_>>(),
                    *letters,
                    "seed {seed}"
                );
            }
            kept.file.pinned = pinned.or(random.bool().then(|| kept.file.evidence.sha256()));
            file = Some(kept.file);
        }
    }
}

#[test]
fn the_signatures_kept_for_some_bytes_are_bounded() {
    let mut file = None;
    for letters in ["abcdefghijklmnop", "ABCDEFGHIJKLMNOP", "0123456789"] {
        file = Some(after_download(file, true, None, evidence("A", letters)).file);
    }
    assert_eq!(signers(&file.unwrap().evidence), "abcdefghijklmnopABCDEFGHIJKLMNOP");
}

#[test]
fn a_request_downloads_answers_or_gives_up_as_its_situation_asks() {
    use DownloadState::{Arrived, Failed, Missing, NotYet};
    use Reason::{BadSignature, NotInMap};
    const NOW: Time = Time(1_000_000);
    let ttls = Ttls { denied: Duration::from_secs(60), mutable: Duration::from_secs(300) };
    let (lately, long_ago, next_year) = (Some(Time(999_000)), Some(Time(0)), Some(Time(40_000_000_000)));
    for (reason, pinned, denied_since, has_blob, fetch, expected) in [
        (None, None, None, true, NotYet, "pin"),
        (None, Some("A"), None, false, NotYet, "Download"),
        (None, Some("A"), None, false, Arrived, "Download"),
        (None, Some("A"), None, false, Missing, "NotFound"),
        (None, Some("A"), None, false, Failed, "Unavailable"),
        (Some(NotInMap), None, lately, false, NotYet, "denied since 999000"),
        (Some(NotInMap), None, long_ago, true, NotYet, "Download"),
        (Some(NotInMap), None, next_year, true, NotYet, "Download"),
        (Some(NotInMap), None, long_ago, true, Failed, "denied since 1000000"),
        (Some(NotInMap), None, long_ago, true, Missing, "NotFound"),
        (Some(NotInMap), Some("A"), long_ago, true, Missing, "denied since 1000000"),
        (Some(NotInMap), Some("A"), None, true, NotYet, "denied since 1000000"),
        (Some(BadSignature), Some("A"), None, true, NotYet, "Download"),
        (Some(BadSignature), Some("A"), None, true, Arrived, "denied since 1000000"),
    ] {
        let (lines, status) = match reason {
            None => ("g = any", Status::Valid),
            Some(BadSignature) => ("g = any", Status::Invalid),
            Some(_) => ("", Status::Valid),
        };
        let verdict = &policy::decide(lines, Mode::Enforce, &policy::evidence(vec![policy::check(status, 'A')]));
        assert_eq!(verdict.reason(), reason);
        let file = &StoredFile { denied_since, ..stored(evidence("A", "k"), pinned) };
        let step = match (MissState {
            file,
            verdict,
            has_blob,
            old_enough_at: None,
            established_after: Duration::ZERO,
            ttls,
            now: NOW,
        })
        .next(fetch, Pinning::BytesAndEndOfWaits)
        {
            NextStep::Answer(after) if after.pinned != file.pinned => "pin".to_owned(),
            NextStep::Answer(after) => format!("denied since {}", after.denied_since.unwrap().0),
            other => format!("{other:?}"),
        };
        assert_eq!(step, expected, "{reason:?} {pinned:?} {denied_since:?} {has_blob} {fetch:?}");
    }
}

#[test]
fn a_signature_that_is_added_counts_from_its_own_date_or_else_from_when_it_was_last_missing() {
    let file = "g:a:1".parse().unwrap();
    let first =
        Evidence { modified: Some(Time(10)), fetched: Time(500), confirmed: Some(Time(500)), ..evidence("A", "k") };
    for (signers, signature_modified, expected) in [("k", None, 10), ("n", Some(Time(700)), 700), ("n", None, 500)] {
        let arrived =
            Evidence { modified: Some(Time(10)), fetched: Time(900), signature_modified, ..evidence("A", signers) };
        let after = after_download(Some(stored(first.clone(), None)), true, None, arrived).file.evidence;
        assert_eq!(after.as_release(&file).time, Time(expected), "{signers} {signature_modified:?}");
        assert_eq!(after.age().since, Time(10));
    }
}
