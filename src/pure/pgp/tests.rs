//! Tests that a key's state does not depend on the order of its packets, and that a stranger's packets change no
//! verdict.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;
use sequoia_openpgp::cert::prelude::*;
use sequoia_openpgp::crypto::KeyPair;
use sequoia_openpgp::packet::signature::SignatureBuilder;
use sequoia_openpgp::packet::signature::subpacket::{NotationData, Subpacket, SubpacketValue};
use sequoia_openpgp::packet::{Key, Signature as Parsed, Tag, UserID};
use sequoia_openpgp::serialize::SerializeInto;
use sequoia_openpgp::types::ReasonForRevocation::{KeyCompromised, KeySuperseded};
use sequoia_openpgp::types::{KeyFlags, SignatureType};
use sequoia_openpgp::{Cert, Packet};

use super::*;
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::keysmap::{KeysMap, parse};
use crate::pure::policy::{CheckedEvidence, Mode, Policy, Tolerances};

const DAY: Duration = Duration::from_secs(86_400);

/// A primary key with a signing subkey, made on day 1.
struct Owner(Cert);

impl Owner {
    fn new(valid_for: Option<Duration>) -> Self {
        let builder = CertBuilder::new().add_userid("first").add_userid("second").add_signing_subkey();
        let builder = builder.set_primary_key_flags(KeyFlags::empty().set_certification().set_signing());
        Self(builder.set_creation_time(UNIX_EPOCH + DAY).set_validity_period(valid_for).generate().unwrap().0)
    }

    /// Key 0 is the primary key, and key 1 the subkey.
    fn pair(&self, key: usize) -> KeyPair {
        self.0.keys().secret().nth(key).unwrap().key().clone().into_keypair().unwrap()
    }

    fn key(&self, key: usize) -> packet::AnyKey {
        self.0.keys().nth(key).unwrap().key().clone().take_secret().0
    }

    fn name(&self, key: usize) -> Fingerprint {
        packet::fingerprint(&self.key(key))
    }

    fn primary(&self) -> Packet {
        self.key(0).role_into_primary().into()
    }

    fn packets(&self) -> Vec<Packet> {
        self.0.clone().strip_secret_key_material().into_packets().collect()
    }

    /// A revocation of day 5 that names this owner as its maker, whoever `maker` is.
    fn revocation(&self, maker: &Self, of_subkey: Option<&packet::AnyKey>, is_hard: bool) -> Parsed {
        let kind = if of_subkey.is_some() { SignatureType::SubkeyRevocation } else { SignatureType::KeyRevocation };
        let builder = dated(kind, 5).set_issuer_fingerprint(self.0.fingerprint()).unwrap();
        let builder =
            builder.set_reason_for_revocation(if is_hard { KeyCompromised } else { KeySuperseded }, "").unwrap();
        let (maker, primary) = (&mut maker.pair(0), self.key(0).role_into_primary());
        match of_subkey {
            Some(subkey) => builder.sign_subkey_binding(maker, &primary, subkey.role_as_subordinate()),
            None => builder.sign_direct_key(maker, &primary),
        }
        .unwrap()
    }

    /// This owner's certificate, with another's key as a subkey that never agreed.
    fn claiming(&self, key: &packet::AnyKey, and_revoke: bool) -> Vec<Packet> {
        let subkey: Key<_, _> = key.clone().role_into_subordinate();
        let binding = dated(SignatureType::SubkeyBinding, 2).sign_subkey_binding(&mut self.pair(0), None, &subkey);
        let revocation = and_revoke.then(|| self.revocation(self, Some(key), true).into());
        self.packets().into_iter().chain([subkey.into(), binding.unwrap().into()]).chain(revocation).collect()
    }

    fn sign(&self, key: usize, day: u32) -> Signatures {
        let signature = dated(SignatureType::Binary, day).sign_message(&mut self.pair(key), b"jar").unwrap();
        SignatureFile::parse(&bytes(&[signature.into()]), 0).unwrap().over(&b"jar"[..]).unwrap().1
    }
}

fn dated(kind: SignatureType, day: u32) -> SignatureBuilder {
    SignatureBuilder::new(kind).set_signature_creation_time(UNIX_EPOCH + DAY * day).unwrap()
}

fn bytes(packets: &[Packet]) -> Vec<u8> {
    packets.iter().flat_map(|packet| packet.to_vec().unwrap()).collect()
}

fn certificates(answers: &[Vec<Packet>]) -> Vec<Certificate> {
    answers.iter().flat_map(|answer| read_keyring(&bytes(answer)).certificates).collect()
}

/// What a store holds after it has taken the answers in, one after another.
fn stored(answers: &[Vec<Packet>], asked: &Fingerprint) -> Vec<Certificate> {
    let mut rows = BTreeMap::<_, Certificate>::new();
    for arrived in certificates(answers) {
        let (row, holder) = ((arrived.name.clone(), arrived.has_key()), rows.get(&(arrived.name.clone(), true)));
        let kept =
            arrived.merged_into(rows.get(&row), holder, KeySource::Stranger(asked), &mut Budget::large()).unwrap();
        read_keyring(&kept.to_bytes()).certificates.into_iter().for_each(|kept| drop(rows.insert(row.clone(), kept)));
    }
    rows.into_values().collect()
}

/// The verdicts on day 20 under each map: in full, or only their reasons.
fn verdicts(seen: &Seen, signatures: &Signatures, maps: &[String], in_full: bool) -> Vec<String> {
    let mut signature = signatures.all()[0].clone();
    let known = KeyKnowledge::new(&signature.info.key_id, seen, &mut Budget::large()).unwrap();
    let (artifact, checks) = ("g:a:1".parse().unwrap(), known.examine(&mut signature));
    let case = CheckedEvidence::new(artifact, Sha256::of(b"jar"), checks);
    let decide = |map: &String| {
        let map = KeysMap::new(parse("map", map, 0).rules);
        let tolerances = Tolerances { allow_expired_keys: false, ..Tolerances::default() };
        let verdict = Policy::new(&map, tolerances, Mode::Enforce, Time(0) + DAY * 20).decide(&case);
        if in_full {
            format!("{} {verdict:?} reason: {:?}", known.is_settled(), verdict.reason())
        } else {
            format!("{:?}", verdict.reason())
        }
    };
    maps.iter().map(decide).collect()
}

/// The owner's packets, cut into answers that each start with the primary key, in any order of parts.
fn scattered(owner: &Owner, revocations: &[Parsed], random: &mut Rng) -> Vec<Vec<Packet>> {
    let mut parts = Vec::<Vec<Packet>>::new();
    for packet in owner.packets().into_iter().skip(1) {
        match (packet.tag(), parts.last_mut()) {
            (Tag::Signature, Some(part)) => part.push(packet),
            _ => parts.push(vec![packet]),
        }
    }
    parts.extend(revocations.iter().map(|revocation| vec![revocation.clone().into()]));
    random.shuffle(&mut parts);
    let mut answers = vec![vec![owner.primary()]; 3];
    for part in parts {
        match part[..] {
            [Packet::Signature(ref one)] if one.typ() != SignatureType::DirectKey && random.bool() => {
                answers.push(part)
            }
            _ => answers[random.usize(..3)].extend(part),
        }
    }
    answers
}

/// One answer that anyone could make from the owner's public packets.
fn mischief(owner: &Owner, stranger: &Owner, random: &mut Rng) -> Vec<Packet> {
    let (key, subkey) = (owner.key(random.usize(..2)), owner.key(1));
    let forged = |kind, day| dated(kind, day).set_issuer_fingerprint(owner.0.fingerprint()).unwrap();
    match random.u8(..8) {
        0 => stranger.claiming(&key, random.bool()),
        1 => vec![key.role_into_primary().into(), UserID::from("a stranger's name").into()],
        2 => vec![owner.revocation(stranger, None, true).into()],
        3 => vec![owner.primary(), owner.revocation(stranger, None, true).into()],
        4 => vec![
            owner.primary(),
            subkey.clone().role_into_subordinate().into(),
            owner.revocation(stranger, Some(&subkey), true).into(),
        ],
        5 => {
            let (id, primary) = (UserID::from("first"), owner.key(0).role_into_primary());
            let renewal = forged(SignatureType::PositiveCertification, 9).sign_userid_binding(
                &mut stranger.pair(0),
                &primary,
                &id,
            );
            vec![owner.primary(), id.into(), renewal.unwrap().into()]
        }
        6 => [stranger.claiming(&key, false), vec![stranger.revocation(stranger, None, true).into()]].concat(),
        _ => {
            let mut packets = owner.packets();
            for packet in &mut packets {
                let Packet::Signature(signature) = packet else { continue };
                let padding = SubpacketValue::NotationData(NotationData::new("pad", [random.u8(..); 300], None));
                signature.unhashed_area_mut().clear();
                signature.unhashed_area_mut().add(Subpacket::new(padding, true).unwrap()).unwrap();
            }
            packets
        }
    }
}

#[test]
fn any_order_any_split_and_any_strangers_packets_give_the_verdict_of_the_owners_packets() {
    let (owners, stranger) = ([Owner::new(None), Owner::new(Some(DAY * 10))], Owner::new(None));
    let mut outcomes = std::collections::BTreeSet::new();
    for seed in 0..300 {
        let random = &mut Rng::with_seed(seed);
        let (owner, key) = (&owners[random.usize(..2)], random.usize(..2));
        let signatures = owner.sign(key, if random.bool() { 3 } else { 7 });
        let revoke = |of_subkey: Option<_>| {
            (random.u8(..3) == 0).then(|| owner.revocation(owner, of_subkey.as_ref(), random.bool()))
        };
        let revocations: Vec<_> = [None, None, Some(owner.key(1))].into_iter().filter_map(revoke).collect();
        let names = [owner.name(0), owner.name(1), stranger.name(0)];
        let maps: Vec<_> = names
            .iter()
            .flat_map(|it| [format!("g = {it}"), format!("g = !{it}")])
            .chain(["g = any, noKey".into()])
            .collect();
        let judge = |certificates| verdicts(&Seen { certificates, ..Seen::default() }, &signatures, &maps, true);
        let whole = owner.packets().into_iter().chain(revocations.iter().cloned().map(Packet::from)).collect();
        let expected = judge(certificates(&[whole]));
        outcomes.insert(expected[0].split("reason: ").last().unwrap().split(',').next().unwrap().to_owned());

        let mut answers = scattered(owner, &revocations, random);
        answers.extend((0..random.u8(..5)).map(|_| mischief(owner, &stranger, random)).collect::<Vec<_>>());
        random.shuffle(&mut answers);
        assert_eq!(judge(certificates(&answers)), expected, "seed {seed}");
        assert_eq!(judge(stored(&answers, &owner.name(key))), expected, "seed {seed}, as stored");
    }
    assert_eq!(Vec::from_iter(outcomes), ["None", "Some(KeyExpired)", "Some(KeyRevoked)"]);
}

#[test]
fn no_strangers_packets_lift_a_bare_revocation_or_end_the_search() {
    let (owner, stranger) = (Owner::new(None), Owner::new(None));
    let maps = [format!("g = {}, noKey", owner.name(0)), "g = any".into(), format!("g = !{}", owner.name(0))];
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let key = random.usize(..2);
        let mut answers =
            vec![stranger.claiming(&owner.key(key), random.bool()), vec![owner.key(key).role_into_primary().into()]];
        random.shuffle(&mut answers);
        answers.truncate(random.usize(..3));
        let mut seen = Seen { certificates: stored(&answers, &owner.name(key)), ..Seen::default() };
        assert!(!KeyKnowledge::new(&owner.name(key), &seen, &mut Budget::large()).unwrap().is_settled());

        answers.insert(random.usize(..=answers.len()), vec![owner.revocation(&owner, None, true).into()]);
        seen.certificates = stored(&answers, &owner.name(key));
        seen.answered_with.insert(owner.name(0));
        let reasons = verdicts(&seen, &owner.sign(key, 3), &maps, false);
        assert_eq!(reasons, ["Some(KeyRevoked)", "Some(KeyRevoked)", "None"], "seed {seed}");
    }
}

/// The owner's certificate, with many signatures that name the owner and do not verify.
fn padded(owner: &Owner, count: u16, passes_quick_check: bool) -> Certificate {
    let revocation = bytes(&[owner.revocation(owner, None, true).into()]);
    let prefix_at =
        revocation.windows(2).rposition(|two| two == packet::signature(&revocation).unwrap().digest_prefix());
    let junk = (1..=count).flat_map(|index| {
        let (mut junk, end) = (revocation.clone(), revocation.len());
        junk[end - 4..end - 2].iter_mut().zip(index.to_be_bytes()).for_each(|(byte, flip)| *byte ^= flip);
        junk[prefix_at.unwrap()] ^= u8::from(!passes_quick_check);
        junk
    });
    read_keyring(&bytes(&owner.packets()).into_iter().chain(junk).collect::<Vec<_>>()).certificates.remove(0)
}

#[test]
fn padding_is_not_stored_and_checking_it_stops_at_the_budget() {
    let owner = Owner::new(None);
    let (name, plain) = (owner.name(0), certificates(&[owner.packets()]).remove(0));
    let take = |it: Certificate, mut budget| it.merged_into(None, None, KeySource::Stranger(&name), &mut budget);
    assert_eq!(take(padded(&owner, 2000, false), Budget::small()), Ok(plain.clone()));
    assert_eq!(take(padded(&owner, 2000, true), Budget::small()), Err(TooCostly));
    assert_eq!(take(padded(&owner, 2000, true), Budget::large()), Ok(plain));
}

#[test]
fn of_many_certificates_that_list_a_key_only_its_own_is_worth_taking() {
    let owner = Owner::new(None);
    let mut answers: Vec<_> = (0..17).map(|_| Owner::new(None).claiming(&owner.key(1), false)).collect();
    let take = |answers: &[_]| Certificate::own_among(&certificates(answers), &owner.name(1), &mut Budget::large());
    assert_eq!(take(&answers), Err(TooCostly));
    answers.push(owner.packets());
    assert_eq!(take(&answers), Ok(certificates(&[owner.packets()])));
}

#[test]
fn a_signature_file_is_refused_past_its_count_and_its_size() {
    let owner = Owner::new(None);
    let read = |count, padding: usize| {
        let builder = dated(SignatureType::Binary, 3).add_notation("pad@example.org", vec![0; padding], None, false);
        let signature = builder.unwrap().sign_message(&mut owner.pair(0), b"jar").unwrap();
        match SignatureFile::parse(&bytes(&vec![signature.into(); count]), 0).unwrap() {
            SignatureFile::Unreadable(cause) => cause,
            read => read.issuers().count().to_string(),
        }
    };
    assert_eq!([read(16, 0), read(1, 30_000)], ["16", "1"]);
    assert_eq!(
        [read(17, 0), read(2, 30_000)],
        ["it holds more than 16 signatures", "its signatures have more than 32 KiB"]
    );
}
