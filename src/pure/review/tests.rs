use super::*;
use crate::pure::base::digest::Sha256;
use crate::pure::pgp::Status;
use crate::pure::policy::tests::{check, evidence, key, map};

const DAY: i64 = 86_400_000;

fn asked(coordinates: &str, status: Status, signer: char, served: Option<i64>) -> RequestedFile {
    let evidence = CheckedEvidence { artifact: coordinates.parse().unwrap(), ..evidence(vec![check(status, signer)]) };
    RequestedFile {
        evidence,
        clients: [("ci@192.0.2.1".into(), Time(3 * DAY))].into(),
        takers: Vec::new(),
        served: served.map(Time),
    }
}

fn review(map: Option<&KeysMap>, reference: Option<&KeysMap>, files: &[RequestedFile]) -> Review {
    Reviewer { map, reference, tolerances: Tolerances::default(), dialect: Dialect::Ours, now: Time(4 * DAY) }
        .review(files)
        .finish()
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
            "6 files: 2 signers, 1 exception to review, 0 left denied. Lines by risk: 2 suspicious, 1 unconfirmed, 0 corroborated.",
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
    # Signed before by: nobody
    # Reference map:    says nothing of it
    org.fasterxml = $C # Owner of C

    # [unconfirmed] Exceptions. Nothing vouches for these files: review each.

    # Risk:             unconfirmed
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
    let (tried, mut swapped) =
        (asked("g:a:1", Status::Unsigned, 'A', Some(0)), asked("g:a:1", Status::Unsigned, 'A', None));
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
