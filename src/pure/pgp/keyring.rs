//! Splits a keyring or a key server's answer into certificates, and steps over the ones that are damaged.

use std::collections::BTreeSet;

use sequoia_openpgp::packet::Tag;
use sequoia_openpgp::types::SignatureType;

use super::packet::{self, NormalizedSignature, RawPacket};
use super::{Certificate, armor};
use crate::pure::base::fingerprint::Fingerprint;

const MAX_KEY_SIZE: usize = 16 << 10;
const MAX_USER_ID_SIZE: usize = 4 << 10;
const MAX_PROBLEMS: usize = 100;
/// What each packet is charged against the allowance, in bytes of input. Real packets are several times as long on
/// average.
const PACKET_COST: usize = 32;

#[derive(Default)]
pub struct Keyring {
    /// One certificate for each primary key.
    pub certificates: Vec<Certificate>,
    /// What was left out, and where. Only the first hundred are named.
    pub skipped: Vec<String>,
    /// The keyring had too many packets, or too much damage, for its size, and the rest was not read.
    pub is_cut_short: bool,
}

/// Reads binary or armoured keys, with any prose between the blocks.
pub fn read_keyring(bytes: &[u8]) -> Keyring {
    let allowance = (4 << 20) + bytes.len();
    let mut reader =
        Reader { keyring: Keyring::default(), allowance, line: None, current: None, part: Section::Primary };
    for block in armor::blocks(bytes) {
        reader.line = block.line;
        match &block.packets {
            _ if reader.keyring.is_cut_short => break,
            Ok(packets) => reader.read(packets),
            Err(cause) => reader.skip(0, cause),
        }
    }
    Keyring { certificates: Certificate::unite(reader.keyring.certificates), ..reader.keyring }
}

impl Keyring {
    /// The certificates that hold `key`, and the bare revocations of it or of their primary keys.
    pub fn certificates_for(mut self, key: &Fingerprint) -> Vec<Certificate> {
        let holders = self.certificates.iter().filter(|certificate| certificate.mentions(key));
        let ids: BTreeSet<String> = holders.map(|holder| holder.name.key_id().to_owned()).collect();
        self.certificates.retain(|certificate| ids.contains(certificate.name.key_id()));
        self.certificates
    }

    /// Like [`Self::certificates_for`], for a key server's answer. Hockeypuck answers a lookup of a subkey with only
    /// the revocation of its primary key, which does not name the subkey.
    pub fn answering(self, key: &Fingerprint) -> Vec<Certificate> {
        let is_held = self.certificates.iter().any(|certificate| certificate.mentions(key));
        let revokes = |bare: &Certificate| {
            !bare.has_key() && bare.revocations().any(|raw| packet::kind(raw) == SignatureType::KeyRevocation)
        };
        if is_held { self.certificates_for(key) } else { self.certificates.into_iter().filter(revokes).collect() }
    }
}

struct Reader {
    keyring: Keyring,
    /// The work that is left. Each parsed packet, and each byte that is searched again, is charged to it, so time stays
    /// linear.
    allowance: usize,
    line: Option<usize>,
    current: Option<Certificate>,
    /// The part of the certificate that the next signature belongs to.
    part: Section,
}

enum Section {
    Primary,
    UserId(RawPacket),
    Subkey(Fingerprint),
    Ignored,
}

impl Reader {
    fn read(&mut self, bytes: &[u8]) {
        let mut start = 0;
        let mut at = 0;
        while at < bytes.len() && self.spend(PACKET_COST, at) {
            if let Some((tag, body, length)) = frame(&bytes[at..]) {
                self.add(tag, body, at);
                start = if tag == Tag::PublicKey { at } else { start };
                at += length;
                continue;
            }
            self.finish();
            self.skip(at, "a certificate is damaged");
            // A packet that was cut short swallows the start of the next certificate, so look inside this one too.
            let is_paid = self.spend((at - start) / 4, at);
            at = is_paid.then(|| self.next_certificate(bytes, start + 1)).flatten().unwrap_or(bytes.len());
        }
        self.finish();
    }

    fn next_certificate(&mut self, bytes: &[u8], from: usize) -> Option<usize> {
        for at in from..bytes.len() {
            let Some((Tag::PublicKey, body @ [4 | 6, ..], _)) = frame(&bytes[at..]) else { continue };
            if !self.spend(PACKET_COST + body.len().min(MAX_KEY_SIZE) / 4, at) {
                return None;
            }
            if read_key(Tag::PublicKey, body).is_some() {
                return Some(at);
            }
        }
        None
    }

    fn add(&mut self, tag: Tag, body: &[u8], at: usize) {
        match (tag, &mut self.current) {
            (Tag::PublicKey | Tag::SecretKey, _) => {
                self.finish();
                self.part = Section::Primary;
                self.current = read_key(tag, body).map(|(name, packet)| Certificate::new(name, Some(packet)));
                match self.current {
                    Some(_) => drop(self.spend(3 * PACKET_COST, at)),
                    None => self.skip(at, "a key is secret, damaged or of a kind that is not supported"),
                }
            }
            (Tag::UserID, Some(current)) if body.len() <= MAX_USER_ID_SIZE => {
                current.user_ids.entry(packet::wrap(tag, body)).or_default();
                self.part = Section::UserId(packet::wrap(tag, body));
            }
            (Tag::PublicSubkey, Some(current)) => {
                self.part = read_key(tag, body).map_or(Section::Ignored, |(name, packet)| {
                    current.subkey(name.clone(), packet);
                    Section::Subkey(name)
                });
            }
            (Tag::Signature, _) => {
                packet::normalize(body).into_iter().for_each(|signature| self.add_signature(signature, at))
            }
            (Tag::Trust | Tag::Marker | Tag::Padding, _) => {}
            _ => self.part = Section::Ignored,
        }
    }

    fn add_signature(&mut self, NormalizedSignature { packet, issuer }: NormalizedSignature, at: usize) {
        use SignatureType::{DirectKey, KeyRevocation, SubkeyBinding, SubkeyRevocation};
        let kind = packet::kind(&packet);
        let is_own = |current: &&mut Certificate| issuer.as_ref().is_none_or(|issuer| issuer.overlaps(&current.name));
        let Some(current) = self.current.as_mut().filter(is_own) else {
            if let Some(issuer) = issuer.filter(|_| matches!(kind, KeyRevocation | SubkeyRevocation)) {
                self.spend(6 * PACKET_COST, at);
                self.keyring
                    .certificates
                    .push(Certificate { signatures: [packet].into(), ..Certificate::new(issuer, None) });
            }
            return;
        };
        let signatures = match (kind, &self.part) {
            (SubkeyBinding | SubkeyRevocation, Section::Subkey(name)) => {
                current.subkeys.get_mut(name).map(|subkey| &mut subkey.signatures)
            }
            // People append a revocation certificate to the end of the key.
            (KeyRevocation | DirectKey | SubkeyBinding | SubkeyRevocation, _) => Some(&mut current.signatures),
            (_, Section::UserId(id)) => current.user_ids.get_mut(id),
            _ => None,
        };
        signatures.map(|signatures| signatures.insert(packet));
    }

    fn finish(&mut self) {
        self.keyring.certificates.extend(self.current.take());
    }

    fn spend(&mut self, cost: usize, at: usize) -> bool {
        self.allowance = self.allowance.saturating_sub(cost);
        if self.allowance == 0 && !std::mem::replace(&mut self.keyring.is_cut_short, true) {
            self.keyring.skipped.truncate(MAX_PROBLEMS - 1);
            self.skip(at, "the rest has too many packets, or too much damage, for its size");
        }
        self.allowance > 0
    }

    fn skip(&mut self, at: usize, cause: &str) {
        if self.keyring.skipped.len() < MAX_PROBLEMS {
            let place = self.line.map_or_else(|| format!("byte {at}"), |line| format!("line {line}"));
            self.keyring.skipped.push(format!("{place}: {cause}"));
        }
    }
}

fn read_key(tag: Tag, body: &[u8]) -> Option<(Fingerprint, RawPacket)> {
    let raw = (body.len() <= MAX_KEY_SIZE).then(|| packet::wrap(tag, body))?;
    Some((packet::fingerprint(&packet::key(&raw)?), raw))
}

/// The first packet's tag, body and whole length, if it is of a kind that keyrings hold.
fn frame(bytes: &[u8]) -> Option<(Tag, &[u8], usize)> {
    // Finding the end of a streamed packet would take a walk from every byte that looks like one.
    let frame = Some(bytes).filter(|bytes| !matches!(bytes, [0xc0..=0xff, 224..=254, ..])).and_then(packet::frame)?;
    let is_keyring_tag = matches!(u8::from(frame.tag), 2 | 5..=7 | 10 | 12..=14 | 16 | 17 | 21 | 61);
    is_keyring_tag.then_some((frame.tag, frame.body?, frame.whole.len()))
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use sequoia_openpgp::Packet;
    use sequoia_openpgp::packet::Key;
    use sequoia_openpgp::packet::key::{Key4, PrimaryRole, SecretParts};
    use sequoia_openpgp::serialize::SerializeInto;
    use sequoia_openpgp::types::Curve;

    use super::*;

    fn key_packet() -> (Fingerprint, Vec<u8>) {
        let mut key = Key4::<SecretParts, PrimaryRole>::generate_ecc(true, Curve::Ed25519).unwrap();
        // Read from its first byte, this time is a trust packet.
        key.set_creation_time(UNIX_EPOCH + Duration::from_secs(0xb001_0000)).unwrap();
        let key = Key::from(key).take_secret().0;
        (Fingerprint::from_bytes(key.fingerprint().as_bytes()), Packet::from(key).to_vec().unwrap())
    }

    #[test]
    fn a_swallowed_certificate_is_found_even_if_its_rest_looks_like_a_packet() {
        let ((name, key), user_id_missing_three_bytes) = (key_packet(), [0xb4, 3]);
        let keyring = read_keyring(&[&user_id_missing_three_bytes[..], &key].concat());
        let found: Vec<_> = keyring.certificates.into_iter().map(|certificate| certificate.name).collect();
        assert_eq!((found, keyring.skipped.len()), (vec![name], 1));
    }

    #[test]
    fn a_swarm_of_tiny_packets_cuts_the_reading_short() {
        let swarm = |count: u32| (0..count).flat_map(|index| packet::wrap(Tag::UserID, &index.to_be_bytes()));
        let read = |count| read_keyring(&key_packet().1.into_iter().chain(swarm(count)).collect::<Vec<_>>());
        assert!(!read(1000).is_cut_short);
        let keyring = read(300_000);
        assert!(keyring.is_cut_short && keyring.certificates[0].user_ids.len() < 200_000);
        assert!(keyring.skipped[0].ends_with("too many packets, or too much damage, for its size"));
    }

    #[test]
    fn only_the_first_problems_are_named() {
        let keyring = read_keyring("-----BEGIN PGP PUBLIC KEY BLOCK-----\n$\n".repeat(500).as_bytes());
        assert_eq!((keyring.skipped.len(), &*keyring.skipped[1]), (100, "line 3: its armour is damaged"));
    }
}
