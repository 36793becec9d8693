//! Which signatures, keys and revocations count.

use std::time::Duration;

use sequoia_openpgp::armor::Kind;
use sequoia_openpgp::cert::prelude::*;
use sequoia_openpgp::packet::signature::SignatureBuilder;
use sequoia_openpgp::packet::signature::subpacket::SubpacketArea;
use sequoia_openpgp::packet::signature::subpacket::{Subpacket, SubpacketTag, SubpacketValue};
use sequoia_openpgp::types::KeyFlags;
use sequoia_openpgp::types::ReasonForRevocation::{KeyCompromised, KeyRetired, KeySuperseded, Unspecified};
use sequoia_openpgp::types::{HashAlgorithm, SignatureType};
use sequoia_openpgp::{Packet, Profile};
use serde_json::json;

use crate::support::{Signer, World, assert_has, path};

fn binary() -> SignatureBuilder {
    SignatureBuilder::new(SignatureType::Binary)
}

fn publish_with(world: &World, name: &str, content: &'static [u8], signature: Vec<u8>) -> String {
    world.origin.put(&path(name), content);
    world.origin.put(&format!("{}.asc", path(name)), signature);
    path(name)
}

#[test]
fn a_subkey_counts_for_its_primary_only_with_a_binding_that_verifies() {
    let world = World::new();
    let (bound, unbound, old) =
        (world.introduce(Signer::with_subkey("bound")), Signer::with_subkey("unbound"), Signer::new("old"));
    let borrowed_binding = bound.packets().pop().unwrap();
    let mut packets = unbound.packets();
    *packets.last_mut().unwrap() = borrowed_binding;
    world.keyserver.put_key(&unbound, Signer::armor(Kind::PublicKey, packets));
    // As keys were made before subkeys signed their bindings.
    let old_subkey = Signer::new("its subkey");
    world.keyserver.put_key(&old_subkey, old.claiming(&old_subkey, false));
    let files =
        [world.publish_by("a", &bound).0, world.publish_by("b", &unbound).0, world.publish_by("c", &old_subkey).0];

    let gate =
        world.map(&format!("* = {}, {}, {}", bound.fingerprint(), unbound.fingerprint(), old.fingerprint())).serve();
    assert_eq!(files.each_ref().map(|file| gate.outcome(file)), ["200", "403 key-not-allowed", "200"]);
    drop(gate);
    let gate = world.map(&format!("* = {}", unbound.signing_fingerprint())).serve();
    assert_eq!(files.each_ref().map(|file| gate.outcome(file)), ["403 key-not-allowed", "200", "403 key-not-allowed"]);
}

#[test]
fn a_primary_key_needs_no_user_id_and_no_self_signature() {
    let world = World::new();
    world.keyserver.put_key(&world.signer, Signer::armor(Kind::PublicKey, world.signer.packets().into_iter().take(1)));
    assert_eq!(world.serve().outcome(&world.publish("lib").0), "200");
}

#[test]
fn a_strangers_certificate_changes_nothing_for_the_real_key() {
    let world = World::new();
    let (owner, stranger) = (world.introduce(Signer::with_subkey("owner")), Signer::new("stranger"));
    // The stranger's claim is stored first, and the real certificate must still be looked for.
    world.write("claim.asc", stranger.claiming(&owner, true));
    world.set("keyring", "claim.asc");
    let (file, _) = world.publish_by("lib", &owner);
    assert_eq!(world.map(&format!("* = {}", owner.fingerprint())).serve().outcome(&file), "200");
    let key = &world.report(&[])[0]["key"];
    assert_eq!(
        (&key["master"], &key["revoked"], &key["uids"]),
        (&json!(owner.fingerprint()), &json!(false), &json!(["owner"]))
    );

    world.write("claim.asc", stranger.claiming(&owner, false));
    assert_eq!(world.map(&format!("* = {}", stranger.fingerprint())).serve().outcome(&file), "403 key-not-allowed");
}

#[test]
fn the_wrong_certificate_in_an_answer_is_no_key() {
    let world = World::new();
    let (other, hidden) = (Signer::new("other"), Signer::new("hidden"));
    world.keyserver.put_key(&hidden, other.public());
    world.keyserver.put_key(&world.signer, [other.public(), world.signer.public()].concat());
    let gate = world.map("* = any").serve();
    assert_eq!(gate.outcome(&world.publish_by("a", &hidden).0), "403 key-not-found");
    assert_eq!(gate.outcome(&world.publish("b").0), "200");
}

#[test]
fn a_hard_revocation_voids_every_signature_and_a_soft_one_only_later_ones() {
    let world = World::new();
    let gate = world.map("* = any").serve();
    let mut pardons = Vec::new();
    for (index, (reason, spares_older)) in
        [(KeyCompromised, false), (Unspecified, false), (KeySuperseded, true), (KeyRetired, true)]
            .into_iter()
            .enumerate()
    {
        let signer = world.introduce(Signer::with_subkey("revoked").revoked(reason));
        let early = signer.sign_as(binary().set_signature_creation_time(Signer::days_ago(50)).unwrap(), b"PK");
        let older = gate.outcome(&publish_with(&world, &format!("older{index}"), b"PK", early));
        assert_eq!(older, if spares_older { "200" } else { "403 key-revoked" }, "{reason}");
        let (later, _) = world.publish_by(&format!("later{index}"), &signer);
        assert_eq!(gate.outcome(&later), "403 key-revoked", "{reason}");
        pardons.push((format!("* = !{}\n", signer.fingerprint()), later));
    }
    drop(gate);
    let gate = world.map(&pardons.iter().map(|(line, _)| line.as_str()).collect::<String>()).serve();
    assert!(pardons.iter().all(|(_, file)| gate.outcome(file) == "200"));
}

#[test]
fn a_revoked_subkey_is_denied_while_its_primary_key_stays_good() {
    let world = World::new();
    let signer = Signer::with_subkey("signer");
    let revocation = SubkeyRevocationBuilder::new().set_reason_for_revocation(KeyCompromised, b"").unwrap();
    let revocation = revocation.build(&mut signer.primary_pair(), &signer.0, &signer.signing_key(), None).unwrap();
    let signer = world.introduce(Signer(signer.0.insert_packets(revocation).unwrap().0));
    let by_primary = Signer(signer.0.clone().retain_subkeys(|_| false));
    let gate = world.map(&format!("* = {}", signer.fingerprint())).serve();
    assert_eq!(gate.outcome(&world.publish_by("a", &signer).0), "403 key-revoked");
    assert_eq!(gate.outcome(&world.publish_by("b", &by_primary).0), "200");
}

#[test]
fn a_revocation_that_does_not_verify_counts_for_nothing() {
    let world = World::new();
    let forged = world.signer.forged_revocation_packet();
    let inside = Signer::armor(Kind::PublicKey, world.signer.packets().into_iter().chain([forged.into()]));
    world.keyserver.put_key(&world.signer, [world.signer.forged_revocation(), inside].concat());
    assert_eq!(world.serve().outcome(&world.publish("lib").0), "200");
}

#[test]
fn only_document_signatures_count_and_only_over_the_artifact() {
    let world = World::new();
    let signer = &world.signer;
    let text = signer.sign_as(SignatureBuilder::new(SignatureType::Text), b"one\r\ntwo\r\n");
    let standalone =
        SignatureBuilder::new(SignatureType::Standalone).sign_standalone(&mut signer.signing_pair()).unwrap();
    let gate = world.serve();
    for (name, content, signature, outcome) in [
        ("text", &b"one\ntwo\r\n"[..], text.clone(), "200"),
        ("other-text", b"one\ntwo", text, "403 bad-signature"),
        ("inline", b"PK real", signer.sign_inline(b"PK real"), "200"),
        ("other-inline", b"PK evil", signer.sign_inline(b"PK real"), "403 bad-signature"),
        ("standalone", b"", Signer::armor(Kind::Signature, [standalone.into()]), "403 unreadable-signature"),
        ("certificate", b"PK", signer.public(), "403 unreadable-signature"),
        ("empty", b"PK", Vec::new(), "403 unreadable-signature"),
    ] {
        assert_eq!(gate.outcome(&publish_with(&world, name, content, signature)), outcome, "{name}");
    }
}

#[test]
fn one_good_and_allowed_signature_is_enough_and_an_unknown_one_hides_no_bad_one() {
    let world = World::new();
    let (stranger, hermit, signer) = (world.stranger("stranger"), Signer::new("hermit"), &world.signer);
    let gate = world.map(&format!("org.example = {}, noKey", signer.fingerprint())).serve();
    let three = [stranger.sign(b"PK"), hermit.sign(b"PK"), signer.sign(b"PK")].concat();
    assert_eq!(gate.outcome(&publish_with(&world, "a", b"PK", three)), "200");
    let padded = [hermit.sign(b"PK evil"), signer.sign(b"PK")].concat();
    assert_eq!(gate.outcome(&publish_with(&world, "b", b"PK evil", padded)), "403 bad-signature");
}

#[test]
fn aged_practices_pass_with_a_warning_unless_a_setting_denies_them() {
    let world = World::new();
    let hashed =
        |name, hash| publish_with(&world, name, b"PK", world.signer.sign_as(binary().set_hash_algo(hash), b"PK"));
    let expired = world
        .introduce(Signer::built("expired", |builder| builder.set_validity_period(Duration::from_secs(10 * 86_400))));
    let dated = |days| binary().set_signature_creation_time(Signer::days_ago(days)).unwrap();
    let in_time = publish_with(&world, "expired", b"PK", expired.sign_as(dated(95), b"PK"));
    let lapsed = world.signer.sign_as(dated(50).set_signature_validity_period(Duration::from_secs(60)).unwrap(), b"PK");
    let cases = [
        (hashed("sha1", HashAlgorithm::SHA1), "allow_sha1", "sha1", "403 weak-signature"),
        (hashed("ripemd", HashAlgorithm::RipeMD), "allow_ripemd160", "ripemd160", "403 weak-signature"),
        (hashed("md5", HashAlgorithm::MD5), "allow_md5", "md5", "403 weak-signature"),
        (
            publish_with(&world, "lapsed", b"PK", lapsed),
            "allow_expired_signatures",
            "signature-expired",
            "403 weak-signature",
        ),
        (in_time, "allow_expired_keys", "key-expired", "403 key-expired"),
    ];
    world.map("* = any, badSig");
    for (file, setting, warning, denial) in cases {
        let setting = format!("policy.{setting}");
        assert_eq!(world.serve().outcome(&file), if warning == "md5" { denial } else { "200" });
        let answer = world.set_toml(&setting, "false").serve().get(&file);
        assert_eq!(answer.outcome(), denial);
        assert_has(&answer.phrase, &format!("{setting} = true"));
        assert_eq!(world.set_toml(&setting, "true").serve().outcome(&file), "200");
        assert_eq!(world.report(&["--path", &file]).pop().unwrap()["warnings"], json!([warning]));
    }
}

#[test]
fn a_version_6_key_is_named_by_its_whole_fingerprint() {
    let world = World::new();
    let signer = world
        .introduce(Signer::built("v6", |builder| builder.set_profile(Profile::RFC9580).unwrap().add_signing_subkey()));
    let gate = world.map(&format!("* = {}", signer.fingerprint())).serve();
    assert_eq!((signer.fingerprint().len(), gate.outcome(&world.publish_by("lib", &signer).0).as_str()), (66, "200"));
}

#[test]
fn a_signature_made_after_its_key_expired_has_a_setting_of_its_own() {
    let world = World::new();
    let signer = Signer::built("expired", |builder| builder.set_validity_period(Duration::from_secs(10 * 86_400)));
    let early = signer.sign_as(binary().set_signature_creation_time(Signer::days_ago(95)).unwrap(), b"PK");
    let files = [publish_with(&world, "early", b"PK", early), world.publish_by("late", &world.introduce(signer)).0];
    assert_eq!(world.map("* = any").serve().outcome(&files[1]), "200");
    assert_eq!(world.report(&[])[0]["warnings"], json!(["key-expired", "signed-after-expiry"]));
    let gate = world.set_toml("policy.allow_signed_after_expiry", "false").serve();
    assert_eq!(files.each_ref().map(|file| gate.outcome(file)), ["200", "403 key-expired"]);
    assert_has(&gate.get(&files[1]).phrase, "policy.allow_signed_after_expiry = true");
}

#[test]
fn a_key_whose_flags_leave_out_signing_makes_weak_signatures() {
    let world = World::new();
    let subkey_for = |flags: KeyFlags| {
        let owner = Signer::new("owner");
        let subkey =
            Signer::new("subkey").0.primary_key().key().clone().parts_into_secret().unwrap().role_into_subordinate();
        let builder = SignatureBuilder::new(SignatureType::SubkeyBinding).set_key_flags(flags).unwrap();
        let binding = builder.sign_subkey_binding(&mut owner.primary_pair(), None, &subkey).unwrap();
        Signer(owner.0.insert_packets([Packet::from(subkey), binding.into()]).unwrap().0)
    };
    let signers = [
        Signer::built("authentication", CertBuilder::add_authentication_subkey),
        Signer::built("certification", |builder| builder.set_primary_key_flags(KeyFlags::empty())),
        subkey_for(KeyFlags::empty().set_storage_encryption()),
    ];
    let named: String = signers.iter().map(|signer| format!("* = {}\n", signer.fingerprint())).collect();
    let files =
        [0, 1, 2].map(|index| world.publish_by(&format!("lib{index}"), &world.introduce(signers[index].clone())).0);
    for map in [&named, "* = any", &format!("{named}* = any")] {
        let gate = world.map(map).serve();
        assert_eq!(files.each_ref().map(|file| gate.outcome(file)), ["403 weak-signature"; 3], "{map}");
        assert_has(&gate.get(&files[0]).phrase, "policy.allow_non_signing_keys = true");
    }
    let gate = world.set_toml("policy.allow_non_signing_keys", "true").serve();
    assert_eq!(files.each_ref().map(|file| gate.outcome(file)), ["200"; 3]);
}

#[test]
fn a_signature_with_a_critical_part_that_is_not_understood_is_unreadable() {
    let world = World::new();
    let gate = world.serve();
    for (critical, outcome) in [(false, "200"), (true, "403 unreadable-signature")] {
        let unknown = SubpacketValue::Unknown { tag: SubpacketTag::Private(105), body: vec![1] };
        let add = |mut area: SubpacketArea| area.add(Subpacket::new(unknown, critical)?).map(|()| area);
        let builders = [binary().modify_hashed_area(add), binary().add_notation("x@example.org", "y", None, critical)];
        for (index, builder) in builders.into_iter().enumerate() {
            let signature = world.signer.sign_as(builder.unwrap(), b"PK");
            assert_eq!(gate.outcome(&publish_with(&world, &format!("{critical}{index}"), b"PK", signature)), outcome);
        }
    }
}

#[test]
fn a_key_that_cannot_be_checked_is_not_called_tampering() {
    use sequoia_openpgp::crypto::mpi::{MPI, PublicKey};
    use sequoia_openpgp::packet::Key;
    use sequoia_openpgp::packet::key::{Key4, PrimaryRole};
    use sequoia_openpgp::types::{Curve, PublicKeyAlgorithm};
    let world = World::new();
    let on_unknown_curve = PublicKey::ECDSA { curve: Curve::Unknown([42, 1].into()), q: MPI::new(&[4; 65]) };
    let key = Key::from(
        Key4::<_, PrimaryRole>::new(Signer::days_ago(9), PublicKeyAlgorithm::ECDSA, on_unknown_curve).unwrap(),
    );
    let signature = world.signer.sign_as(binary().set_issuer_fingerprint(key.fingerprint()).unwrap(), b"PK");
    world.keyserver.put(&format!("pks/{}", key.keyid().to_hex()), Signer::armor(Kind::PublicKey, [Packet::from(key)]));
    let answer = world.map("* = any").serve().get(&publish_with(&world, "lib", b"PK", signature));
    assert_eq!(answer.outcome(), "403 unreadable-signature");
    assert_has(&answer.phrase, "its key is of a kind that cannot be checked");
}
