//! Splits a keyring or a key server's answer into certificates, and steps over the ones that are damaged.

use sequoia_openpgp::Packet;
use sequoia_openpgp::packet::{Signature, Tag};
use sequoia_openpgp::parse::Parse;
use sequoia_openpgp::types::SignatureType;

use super::{Material, armor, issuer};
use crate::pure::base::fingerprint::Fingerprint;

/// Each recovery reads some bytes again, which crafted input could make costly.
const MOST_RECOVERIES: usize = 100;

#[derive(Default)]
pub struct Keyring {
    pub materials: Vec<Material>,
    /// What was left out, and where.
    pub skipped: Vec<String>,
}

/// Reads binary or armoured keys, with any prose between the blocks.
pub fn read_keyring(bytes: &[u8]) -> Keyring {
    let mut keyring = Keyring::default();
    for block in armor::blocks(bytes) {
        let mut reader = Reader { keyring: &mut keyring, line: block.line, current: None, part: Part::Primary };
        match &block.packets {
            Ok(packets) => reader.read(packets),
            Err(cause) => reader.skip(0, cause),
        }
    }
    keyring
}

impl Keyring {
    /// The certificates that hold `key`, and the bare revocations of it or of their primary keys.
    pub fn bearing_on(mut self, key: &Fingerprint) -> Vec<Material> {
        let holders = self.materials.iter().filter(|material| material.mentions(key));
        let names: Vec<Fingerprint> = holders.map(|material| material.name.clone()).collect();
        self.materials.retain(|material| names.iter().any(|name| name.overlaps(&material.name)));
        self.materials
    }
}

struct Reader<'a> {
    keyring: &'a mut Keyring,
    line: Option<usize>,
    current: Option<Material>,
    /// What the next signature is about.
    part: Part,
}

enum Part {
    Primary,
    UserId,
    Subkey,
    Ignored,
}

impl Reader<'_> {
    fn read(&mut self, bytes: &[u8]) {
        let (mut start, mut at, mut recoveries) = (0, 0, 0..MOST_RECOVERIES);
        while at < bytes.len() {
            if let Some((tag, packet)) = frame(&bytes[at..]) {
                self.add(tag, packet, at);
                start = if tag == Tag::PublicKey { at } else { start };
                at += packet.len();
                continue;
            }
            self.finish();
            self.skip(at, "a certificate is damaged");
            // A packet that was cut short swallows the start of the next certificate, so look inside this one too.
            let next =
                recoveries.next().and_then(|_| (start + 1..bytes.len()).find(|at| starts_certificate(&bytes[*at..])));
            at = next.unwrap_or(bytes.len());
        }
        self.finish();
    }

    fn add(&mut self, tag: Tag, packet: &[u8], at: usize) {
        match (Packet::from_bytes(packet), &mut self.current) {
            (Ok(Packet::PublicKey(key)), _) => {
                self.finish();
                self.current = Some(Material::new(Fingerprint::from_bytes(key.fingerprint().as_bytes()), Some(key)));
                self.part = Part::Primary;
            }
            _ if matches!(tag, Tag::PublicKey | Tag::SecretKey) => {
                self.finish();
                self.skip(at, "a key is secret, damaged or of a kind that is not supported");
            }
            (Ok(Packet::UserID(id)), Some(current)) => {
                current.user_ids.push((id, Vec::new()));
                self.part = Part::UserId;
            }
            (Ok(Packet::PublicSubkey(key)), Some(current)) => {
                current.subkeys.push((key, Vec::new()));
                self.part = Part::Subkey;
            }
            (Ok(Packet::Signature(signature)), _) => self.add_signature(signature),
            _ if matches!(tag, Tag::Signature | Tag::Trust | Tag::Marker | Tag::Padding) => {}
            _ => self.part = Part::Ignored,
        }
    }

    fn add_signature(&mut self, signature: Signature) {
        let issuer = issuer(&signature);
        let is_revocation = signature.typ() == SignatureType::KeyRevocation;
        let is_own = |current: &&mut Material| issuer.as_ref().is_none_or(|issuer| issuer.overlaps(&current.name));
        let Some(current) = self.current.as_mut().filter(is_own) else {
            if let Some(issuer) = issuer.filter(|_| is_revocation) {
                self.keyring.materials.push(Material { signatures: vec![signature], ..Material::new(issuer, None) });
            }
            return;
        };
        let signatures = match self.part {
            // People append a revocation certificate to the end of the key.
            _ if is_revocation => Some(&mut current.signatures),
            Part::Primary => Some(&mut current.signatures),
            Part::UserId => current.user_ids.last_mut().map(|(_, signatures)| signatures),
            Part::Subkey => current.subkeys.last_mut().map(|(_, signatures)| signatures),
            Part::Ignored => None,
        };
        if let Some(signatures) = signatures {
            signatures.push(signature);
        }
    }

    fn finish(&mut self) {
        self.keyring.materials.extend(self.current.take());
    }

    fn skip(&mut self, at: usize, cause: &str) {
        let place = self.line.map_or_else(|| format!("byte {at}"), |line| format!("line {line}"));
        self.keyring.skipped.push(format!("{place}: {cause}"));
    }
}

fn starts_certificate(bytes: &[u8]) -> bool {
    let parses = |packet| matches!(Packet::from_bytes(packet), Ok(Packet::PublicKey(_)));
    frame(bytes).is_some_and(|(tag, packet)| tag == Tag::PublicKey && packet.len() < 16 << 10 && parses(packet))
}

/// The first packet with its header (RFC 9580, section 4.2), if it is whole and of a kind that keyrings hold.
fn frame(bytes: &[u8]) -> Option<(Tag, &[u8])> {
    let number = |from: usize, to: usize| Some(bytes.get(from..to)?.iter().fold(0, |n, b| n << 8 | usize::from(*b)));
    let (tag, header, body) = match *bytes {
        [first @ 0xc0..=0xff, length @ 0..192, ..] => (first & 0x3f, 2, length.into()),
        [first @ 0xc0..=0xff, 192..224, ..] => (first & 0x3f, 3, number(1, 3)? - (192 << 8) + 192),
        [first @ 0xc0..=0xff, 255, ..] => (first & 0x3f, 6, number(2, 6)?),
        [first @ 0x80..0xc0, ..] if first & 3 != 3 => {
            let header = 1 + (1 << (first & 3));
            (first >> 2 & 0xf, header, number(1, header)?)
        }
        _ => return None,
    };
    let is_keyring_tag = matches!(tag, 2 | 5..=7 | 10 | 12..=14 | 16 | 17 | 21 | 61);
    Some((Tag::from(tag), bytes.get(..body.checked_add(header)?)?)).filter(|_| is_keyring_tag)
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use sequoia_openpgp::packet::Key;
    use sequoia_openpgp::packet::key::{Key4, PrimaryRole, SecretParts};
    use sequoia_openpgp::serialize::SerializeInto;
    use sequoia_openpgp::types::Curve;

    use super::*;

    #[test]
    fn a_swallowed_certificate_is_found_even_if_its_rest_looks_like_a_packet() {
        let mut key = Key4::<SecretParts, PrimaryRole>::generate_ecc(true, Curve::Ed25519).unwrap();
        // Read from its first byte, this time is a trust packet.
        key.set_creation_time(UNIX_EPOCH + Duration::from_secs(0xb001_0000)).unwrap();
        let key = Key::from(key).take_secret().0;
        let user_id_missing_three_bytes = [0xb4, 3];
        let keyring =
            read_keyring(&[&user_id_missing_three_bytes[..], &Packet::from(key.clone()).to_vec().unwrap()].concat());
        let found: Vec<_> = keyring.materials.into_iter().map(|material| material.name).collect();
        assert_eq!((found, keyring.skipped.len()), (vec![Fingerprint::from_bytes(key.fingerprint().as_bytes())], 1));
    }
}
