//! Packets as bytes (RFC 9580, sections 4.2 and 5.2). Sequoia's parsed form of a crafted packet is over a hundred times
//! its size, so packets are kept like this, and parsed one at a time after [`normalize`].

use sequoia_openpgp::Packet;
use sequoia_openpgp::packet::key::{PublicParts, UnspecifiedRole};
use sequoia_openpgp::packet::{Key, Signature, Tag};
use sequoia_openpgp::parse::Parse;
use sequoia_openpgp::types::SignatureType;

use crate::pure::base::fingerprint::Fingerprint;

/// A whole packet, with the shortest header of the current format.
pub type RawPacket = Box<[u8]>;
pub type AnyKey = Key<PublicParts, UnspecifiedRole>;

const MAX_SUBPACKETS: usize = 256;
const ISSUER_ID: u8 = 16;
const EMBEDDED_SIGNATURE: u8 = 32;
const ISSUER_FINGERPRINT: u8 = 33;

pub struct Frame<'a> {
    pub tag: Tag,
    pub whole: &'a [u8],
    /// `None` if the header does not give the whole length, as in a streamed message.
    pub body: Option<&'a [u8]>,
}

/// A signature without the unhashed subpackets that nothing reads, which anyone can add to.
pub struct NormalizedSignature {
    pub packet: RawPacket,
    /// The issuer's whole fingerprint if the signature has it, or else the key ID.
    pub issuer: Option<Fingerprint>,
}

/// Splits off the first packet, if it is complete.
pub fn frame(bytes: &[u8]) -> Option<Frame<'_>> {
    let framed = |tag: u8, start: Option<usize>, end: usize| {
        let whole = bytes.get(..end)?;
        Some(Frame { tag: tag.into(), whole, body: start.and_then(|start| whole.get(start..)) })
    };
    match *bytes.first()? {
        first @ 0xc0.. => {
            let mut at = 1;
            while let part @ 224..=254 = *bytes.get(at)? {
                at += 1 + (1 << (part & 0x1f));
            }
            let (width, length) = length(bytes.get(at..)?)?;
            framed(first & 0x3f, (at == 1).then_some(1 + width), length.checked_add(at + width)?)
        }
        first @ 0x80.. if first & 3 == 3 => framed(first >> 2 & 0xf, None, bytes.len()),
        first @ 0x80.. => {
            let start = 1 + (1 << (first & 3));
            framed(first >> 2 & 0xf, Some(start), number(bytes.get(1..start)?).checked_add(start)?)
        }
        _ => None,
    }
}

pub fn wrap(tag: Tag, body: &[u8]) -> RawPacket {
    let length = match body.len() {
        length @ ..192 => vec![length as u8],
        length @ ..8384 => ((length - 192 + (192 << 8)) as u16).to_be_bytes().to_vec(),
        length => [&[255][..], &(length as u32).to_be_bytes()].concat(),
    };
    [&[0xc0 | u8::from(tag)][..], &length, body].concat().into()
}

/// Normalises a signature's body. Returns `None` if it is no signature, or has more subpackets than any real one.
pub fn normalize(body: &[u8]) -> Option<NormalizedSignature> {
    if let [2 | 3, 5, ..] = body {
        let issuer = Some(Fingerprint::from_bytes(body.get(7..15)?));
        return Some(NormalizedSignature { packet: wrap(Tag::Signature, body), issuer });
    }
    let areas = Areas::of(body)?;
    let hashed = modest(areas.hashed)?;
    let mut kept = Vec::<Subpacket>::new();
    for subpacket in subpackets(areas.unhashed).flatten() {
        let is_read = matches!(subpacket.kind, ISSUER_ID | ISSUER_FINGERPRINT | EMBEDDED_SIGNATURE);
        if is_read && kept.iter().all(|earlier| earlier.kind != subpacket.kind) && subpacket.has_few_subpackets() {
            kept.push(subpacket);
        }
    }
    let named = |kind| hashed.iter().chain(&kept).filter(|one| one.kind == kind).find_map(Subpacket::issuer);
    let unhashed: Vec<u8> = kept.iter().flat_map(|subpacket| subpacket.whole).copied().collect();
    let length = (unhashed.len() as u32).to_be_bytes();
    let body = [areas.before, &length[4 - areas.width..], &unhashed, areas.after].concat();
    Some(NormalizedSignature {
        packet: wrap(Tag::Signature, &body),
        issuer: named(ISSUER_FINGERPRINT).or_else(|| named(ISSUER_ID)),
    })
}

pub fn body(packet: &[u8]) -> &[u8] {
    frame(packet).and_then(|frame| frame.body).unwrap_or_default()
}

/// The type of a signature packet.
pub fn kind(packet: &[u8]) -> SignatureType {
    match body(packet) {
        [2 | 3, _, kind, ..] | [4 | 6, kind, ..] => (*kind).into(),
        _ => SignatureType::Unknown(0xff),
    }
}

pub fn signature(packet: &[u8]) -> Option<Signature> {
    if let Ok(Packet::Signature(signature)) = Packet::from_bytes(packet) { Some(signature) } else { None }
}

pub fn key(packet: &[u8]) -> Option<AnyKey> {
    match Packet::from_bytes(packet) {
        Ok(Packet::PublicKey(key)) => Some(key.role_into_unspecified()),
        Ok(Packet::PublicSubkey(key)) => Some(key.role_into_unspecified()),
        _ => None,
    }
}

pub fn fingerprint(key: &AnyKey) -> Fingerprint {
    Fingerprint::from_bytes(key.fingerprint().as_bytes())
}

/// A signature's body, cut around its unhashed subpackets.
struct Areas<'a> {
    before: &'a [u8],
    hashed: &'a [u8],
    unhashed: &'a [u8],
    after: &'a [u8],
    /// The size in bytes of each subpacket area's length field.
    width: usize,
}

struct Subpacket<'a> {
    kind: u8,
    whole: &'a [u8],
    value: &'a [u8],
}

impl<'a> Areas<'a> {
    fn of(body: &'a [u8]) -> Option<Self> {
        let width = match body.first()? {
            4 => 2,
            6 => 4,
            _ => return None,
        };
        let area = |bytes: &'a [u8]| bytes.get(width..)?.split_at_checked(number(&bytes[..width]));
        let (hashed, rest) = area(body.get(4..)?)?;
        let (unhashed, after) = area(rest)?;
        Some(Self { before: &body[..body.len() - rest.len()], hashed, unhashed, after, width })
    }
}

impl Subpacket<'_> {
    fn issuer(&self) -> Option<Fingerprint> {
        match (self.kind, self.value) {
            (ISSUER_ID, id) if id.len() == 8 => Some(Fingerprint::from_bytes(id)),
            (ISSUER_FINGERPRINT, [_, whole @ ..]) if matches!(whole.len(), 20 | 32) => {
                Some(Fingerprint::from_bytes(whole))
            }
            _ => None,
        }
    }

    /// Whether an embedded signature has only a few subpackets. Sequoia reads none that is nested deeper.
    fn has_few_subpackets(&self) -> bool {
        let few = |area| subpackets(area).nth(32).is_none();
        self.kind != EMBEDDED_SIGNATURE || Areas::of(self.value).is_none_or(|it| few(it.hashed) && few(it.unhashed))
    }
}

fn modest(area: &[u8]) -> Option<Vec<Subpacket<'_>>> {
    let all = subpackets(area).take(MAX_SUBPACKETS + 1).collect::<Option<Vec<_>>>()?;
    (all.len() <= MAX_SUBPACKETS && all.iter().all(Subpacket::has_few_subpackets)).then_some(all)
}

/// Iterates over an area's subpackets. A damaged area ends with a `None`.
fn subpackets(mut area: &[u8]) -> impl Iterator<Item = Option<Subpacket<'_>>> {
    std::iter::from_fn(move || {
        let rest = Some(std::mem::take(&mut area)).filter(|rest| !rest.is_empty())?;
        Some(length(rest).and_then(|(width, length)| {
            let (whole, after) = rest.split_at_checked(length.checked_add(width)?)?;
            let (kind, value) = whole[width..].split_first()?;
            area = after;
            Some(Subpacket { kind: kind & 0x7f, whole, value })
        }))
    })
}

/// Parses a length field into its own size and its value.
fn length(bytes: &[u8]) -> Option<(usize, usize)> {
    Some(match *bytes.first()? {
        length @ ..192 => (1, length.into()),
        255 => (5, number(bytes.get(1..5)?)),
        _ => (2, number(bytes.get(..2)?) - (192 << 8) + 192),
    })
}

fn number(bytes: &[u8]) -> usize {
    bytes.iter().fold(0, |number, byte| number << 8 | usize::from(*byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn signature_body(hashed: &[u8], unhashed: &[u8]) -> Vec<u8> {
        let length = |area: &[u8]| (area.len() as u16).to_be_bytes();
        [&[4, 0, 22, 8][..], &length(hashed), hashed, &length(unhashed), unhashed, b"rest"].concat()
    }

    #[test]
    fn every_form_of_length_is_framed() {
        for size in [0, 191, 192, 8383, 8384, 70_000] {
            let body = vec![7; size];
            let bytes = [&wrap(Tag::UserID, &body)[..], b"next"].concat();
            assert_eq!(frame(&bytes).unwrap().body, Some(&body[..]));
            assert!(frame(&bytes[..bytes.len() - 5]).is_none());
        }
        assert_eq!(frame(b"\xb5\x00\x02abnext").unwrap().body, Some(&b"ab"[..]));
        let streamed = frame(b"\xcb\xe1ab\xe0c\x01dnext").unwrap();
        assert_eq!((streamed.tag, streamed.whole.len(), streamed.body), (Tag::Literal, 8, None));
    }

    #[test]
    fn unhashed_padding_is_dropped_and_the_issuer_kept() {
        let issuer = b"\x09\x10\x01\x02\x03\x04\x05\x06\x07\x08";
        let padded =
            normalize(&signature_body(b"", &[&b"\x01\x65".repeat(30_000), &issuer[..], issuer].concat())).unwrap();
        assert_eq!(body(&padded.packet), signature_body(b"", issuer));
        assert_eq!(padded.issuer.unwrap().to_string(), "0x0102030405060708");
    }

    #[test]
    fn a_swarm_of_hashed_subpackets_is_no_signature() {
        assert!(normalize(&signature_body(&b"\x01\x65".repeat(256), b"")).is_some());
        assert!(normalize(&signature_body(&b"\x01\x65".repeat(257), b"")).is_none());
        let inner = signature_body(&b"\x01\x65".repeat(40), b"");
        assert!(normalize(&signature_body(&[&[inner.len() as u8 + 1, 32][..], &inner].concat(), b"")).is_none());
    }
}
