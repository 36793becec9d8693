use std::sync::Arc;

use super::facts::{RequestTimes, SignedBy};
use super::*;
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;
use crate::pure::keysmap::KeysMap;
use crate::pure::pgp::Status;
use crate::pure::policy::tests::{check, evidence, key, map};
use crate::pure::policy::{CheckedEvidence, Dialect, Tolerances};

const DAY: i64 = 86_400_000;

fn asked(coordinates: &str, status: Status, signer: char, served: Option<i64>) -> RequestedFile {
    let evidence = CheckedEvidence { artifact: coordinates.parse().unwrap(), ..evidence(vec![check(status, signer)]) };
    let times = RequestTimes { first_served: served.map(Time), ..RequestTimes::default() };
    RequestedFile { times: Some(times), ..RequestedFile::local(evidence) }
}

fn review(map: Option<&KeysMap>, reference: Option<&KeysMap>, files: &[RequestedFile]) -> Review {
    let [map, reference] = [map, reference].map(|map| map.cloned().map(Arc::new));
    let tolerances = Tolerances::default();
    let mut draft = Draft::new(Reviewer {
        map,
        reference,
        advisories: Arc::default(),
        tolerances,
        dialect: Dialect::Ours,
        now: Time(4 * DAY),
    });
    let verdicts = Vec::from_iter(files.iter().map(|file| draft.add(file)));
    for (file, verdict) in files.iter().zip(verdicts) {
        let RequestedFile { evidence: CheckedEvidence { artifact, .. }, released, .. } = file;
        let signed_by = &SignedBy::of(&verdict);
        draft.learn(&KnownFile {
            artifact,
            sha256: None,
            signed_by,
            released: *released,
            is_allowed: verdict.is_allowed(),
        });
    }
    for proposal in draft.corroborate() {
        proposal.clients.push(Client { client: "ci@192.0.2.1".into(), last: Time(3 * DAY) });
    }
    let mut review = draft.finish();
    review.assess();
    review
}

fn named(text: &str) -> String {
    let text =
        "ABC".chars().fold(text.to_owned(), |text, digit| text.replace(&key(digit).to_string(), &format!("${digit}")));
    text.replace(&format!("sha256:{}", Sha256::of(b"jar")), "$JAR")
}

#[test]
fn a_patch_has_only_what_the_map_denies_with_what_there_is_to_judge_by() {
    let files = [
        asked("com.fasterxml:databind:1", Status::Valid, 'A', Some(0)),
        asked("com.fasterxml:databind:2", Status::Valid, 'B', Some(0)),
        asked("com.fasterxml:databind:pom:2", Status::Valid, 'B', None),
        asked("org.fasterxml:databind:2", Status::Valid, 'C', None),
        asked("com.fasterxml:parent:pom:1", Status::Unsigned, 'A', None),
        asked("net.down:lib:1", Status::Error, 'A', None),
    ];
    let review =
        review(Some(&map("com.fasterxml = $A\nio.other = $B")), Some(&map("com.fasterxml:*:jar = $B")), &files);
    assert_eq!(
        (&*review.summary(), &*review.unknown),
        (
            "6 files: 2 signers, 1 exception to review, 0 left denied. Lines by risk: 3 suspicious, 0 unconfirmed, 0 corroborated.",
            &["net.down:lib:jar:1: down".to_owned()][..]
        )
    );
    insta::assert_snapshot!(named(&review.patch()), @r"
    # [suspicious] Signers. Anyone can choose any user ID: confirm each fingerprint with its project.

    # Risk:             suspicious
    # WARNING:          com.fasterxml has another signer, and nothing corroborates this new one
    # Files:            com.fasterxml:databind:jar:2, com.fasterxml:databind:pom:2
    # Denied as:        key-not-allowed: signed by $B, which the keys map does not allow for it
    # Asked by:         ci@192.0.2.1 on 1970-01-04 00:00:00
    # Signer:           Owner of B; the key was made 1970-01-01, 4 days ago
    # Key trusted for:  io.other
    # Signed before by: AAAAAAAAAAAAAAAA (Owner of A)
    # Reference map:    names it for 1 of the files, at map:1
    com.fasterxml = $B # Owner of B

    # Risk:             suspicious
    # WARNING:          the new group org.fasterxml nearly spells com.fasterxml
    # WARNING:          databind is known under com.fasterxml, and org.fasterxml is a new group
    # Files:            org.fasterxml:databind:jar:2
    # Denied as:        not-in-map: signed by $C, but no line of the keys map matches it
    # Asked by:         ci@192.0.2.1 on 1970-01-04 00:00:00
    # Signer:           Owner of C; the key was made 1970-01-01, 4 days ago
    # Key trusted for:  nothing else
    # Signed before by: nobody that the gate knows of
    # Reference map:    says nothing of it
    org.fasterxml = $C # Owner of C

    # [suspicious] Exceptions. Nothing vouches for these files: review each.

    # Risk:             suspicious
    # WARNING:          it has no signature, and the keys map names a signer for com.fasterxml
    # Files:            com.fasterxml:parent:pom:1
    # Denied as:        no-signature: it has no signature
    # Asked by:         ci@192.0.2.1 on 1970-01-04 00:00:00
    # Signed before by: AAAAAAAAAAAAAAAA (Owner of A)
    # Reference map:    says nothing of it
    com.fasterxml:parent:pom:1 = $JAR # REVIEW: it has no signature
    ");
}

#[test]
fn a_whole_map_comments_out_what_was_only_ever_denied() {
    let files = [("g:a:1", 'A', Some(0)), ("g:b:1", 'A', None), ("g:a:2", 'B', None)];
    let patch =
        named(&review(None, None, &files.map(|(name, key, served)| asked(name, Status::Valid, key, served))).patch());
    let (active, comments): (Vec<_>, Vec<_>) =
        patch.lines().filter(|it| !it.is_empty()).partition(|it| !it.starts_with('#'));
    assert_eq!(active, ["g = \\", "    $A    # Owner of A"]);
    for part in ["g:a:jar:2", "ci@192.0.2.1 on 1970-01-04", "# g = $B # Owner of B"] {
        assert!(comments.iter().any(|line| line.contains(part)), "{part} in {patch}");
    }
}

#[test]
fn of_several_bytes_at_a_path_those_that_were_tried_are_proposed() {
    let tried = RequestedFile { rivals: Rivals::Earlier, ..asked("g:a:1", Status::Unsigned, 'A', Some(0)) };
    let mut swapped = RequestedFile { rivals: Rivals::Later, ..asked("g:a:1", Status::Unsigned, 'A', None) };
    swapped.evidence.sha256 = Sha256::of(b"swapped");
    let review = review(Some(&map("other = any")), None, &[swapped, tried]);
    let seen: Vec<_> = review.proposals.iter().map(|it| (it.kind, it.files[0].sha256, it.warnings.len())).collect();
    assert_eq!(seen, [(Kind::Exception, Sha256::of(b"jar"), 1), (Kind::Suspect, Sha256::of(b"swapped"), 1)]);
}

#[test]
fn a_project_that_moves_with_its_key_gets_no_warning() {
    let files =
        [asked("com.project:lib:1", Status::Valid, 'A', Some(0)), asked("org.project:lib:2", Status::Valid, 'A', None)];
    assert_eq!(review(Some(&map("com.project = $A")), None, &files).proposals[0].warnings, [""; 0]);
}

fn dated(coordinates: &str, status: Status, signer: char, day: i64) -> RequestedFile {
    RequestedFile { released: Some(Time(day * DAY)), ..asked(coordinates, status, signer, None) }
}

/// Each item's first file with its count of warnings, in the review's order.
fn warnings(lines: &str, files: &[RequestedFile]) -> Vec<String> {
    let review = review(Some(&map(lines)), None, files);
    review.proposals.iter().map(|it| format!("{} {}", it.files[0].artifact, it.warnings.len())).collect()
}

#[test]
fn of_two_signers_that_nobody_has_approved_the_later_one_is_new_in_any_order() {
    let mut files = [dated("g:a:1", Status::Valid, 'A', 1), dated("g:b:1", Status::Valid, 'B', 2)];
    let mut undated = [asked("g:a:1", Status::Valid, 'A', None), asked("g:a:2", Status::Valid, 'B', None)];
    for _ in 0..2 {
        assert_eq!(warnings("other = any", &files), ["g:b:jar:1 1", "g:a:jar:1 0"]);
        assert_eq!(warnings("other = any", &undated), ["g:a:jar:2 1", "g:a:jar:1 0"]);
        files.reverse();
        undated.reverse();
    }
}

#[test]
fn an_unsigned_file_draws_a_warning_unless_it_is_older_than_the_groups_signed_ones() {
    let files = [
        dated("g:before:1", Status::Unsigned, 'A', 1),
        dated("g:signed:1", Status::Valid, 'A', 2),
        dated("g:after:1", Status::Unsigned, 'A', 3),
    ];
    for lines in ["g = $A", "* = any"] {
        assert_eq!(warnings(lines, &files), ["g:after:jar:1 1", "g:before:jar:1 0"], "{lines}");
    }
    let undated = [asked("g:new:1", Status::Unsigned, 'A', None)];
    assert_eq!(warnings("g = $A", &undated), ["g:new:jar:1 1"]);
    assert_eq!(warnings("* = any", &undated), ["g:new:jar:1 0"]);
}

#[test]
fn what_is_blocked_and_was_taken_comes_first_then_the_most_warnings_then_the_youngest() {
    let files = [
        dated("old:a:1", Status::Valid, 'A', 1),
        dated("young:b:1", Status::Valid, 'A', 2),
        dated("once:c:1", Status::Valid, 'B', 3),
        dated("twice:d:1", Status::Valid, 'B', 1),
        asked("gone:e:1", Status::Valid, 'C', Some(0)),
    ];
    assert_eq!(
        warnings("gone = deny\nelsewhere = deny:$B\ntwice = $C", &files),
        ["gone:e:jar:1 0", "twice:d:jar:1 2", "once:c:jar:1 1", "young:b:jar:1 0", "old:a:jar:1 0"]
    );
}
