//! Parses an `.asc` or `.pgp` file, and hashes the artifact as each signature in it requires.

use std::io::{self, Read};

use sequoia_openpgp::armor::Kind;
use sequoia_openpgp::crypto::hash::{Context, Hash};
use sequoia_openpgp::packet::{Signature as Parsed, Tag};
use sequoia_openpgp::parse::{Dearmor, PacketParserBuilder, PacketParserResult, Parse};
use sequoia_openpgp::types::SignatureType;

use super::packet::{self, NormalizedSignature, RawPacket};
use super::{Signature, SignatureInfo, Signatures, armor};
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;

pub const MAX_SIGNATURES: usize = 16;
/// The limit on the total size of the signatures in one file. The longest post-quantum signature fits.
pub const MAX_SIGNATURE_BYTES: usize = 32 << 10;
const MAX_NESTING: usize = 4;
const MAX_PACKETS: usize = 1024;
/// A larger file holds more than signatures, and is not served as it is.
const MAX_VERBATIM: usize = 16 << 10;
const NO_SIGNATURE: &str = "it holds no OpenPGP signature";

pub enum SignatureFile {
    Missing,
    Unreadable(String),
    Read {
        signatures: Vec<(RawPacket, SignatureInfo)>,
        /// What clients are served: the file itself if it holds nothing but signatures, or else just those, armoured.
        served: Vec<u8>,
    },
}

/// A compressed message expands past the limit.
#[derive(Debug)]
pub struct TooLarge;

impl SignatureFile {
    /// `expansion_limit` bounds what compressed messages may expand to, in all.
    pub fn parse(file: &[u8], expansion_limit: u64) -> Result<Self, TooLarge> {
        match Self::read(file, expansion_limit) {
            Ok(read) => Ok(read),
            Err(Stop::Malformed(cause)) => Ok(Self::Unreadable(cause.chars().take(200).collect())),
            Err(Stop::TooLarge) => Err(TooLarge),
        }
    }

    pub fn issuers(&self) -> impl Iterator<Item = &Fingerprint> {
        self.signatures().iter().map(|(_, info)| &info.key_id)
    }

    pub fn has_no_signature_packet(&self) -> bool {
        matches!(self, Self::Unreadable(cause) if cause == NO_SIGNATURE)
    }

    pub fn is_for_text(&self) -> bool {
        self.signatures().iter().filter_map(|(raw, _)| packet::signature(raw)).any(|it| it.typ() == SignatureType::Text)
    }

    /// What a client gets for the `.asc`.
    pub fn served(&self) -> Option<Vec<u8>> {
        if let Self::Read { served, .. } = self { Some(served.clone()) } else { None }
    }

    /// Hashes the artifact once for all signatures.
    pub fn over(&self, artifact: impl Read) -> io::Result<(Sha256, Signatures)> {
        let hashers = self.signatures().iter().map(|(raw, _)| DocumentHasher::new(raw));
        let mut hashers = hashers.collect::<anyhow::Result<Vec<_>>>().map_err(io::Error::other)?;
        let sha256 = Sha256::of_stream(artifact, |piece| hashers.iter_mut().for_each(|hasher| hasher.update(piece)))?;
        let tied = (self.signatures().iter().zip(hashers))
            .map(|((raw, info), hasher)| Ok(Signature::new(info.clone(), raw.to_vec(), hasher.finish()?)));
        let signatures = match self {
            Self::Missing => Signatures::Nothing,
            Self::Unreadable(cause) => Signatures::Unreadable(cause.clone()),
            Self::Read { .. } => Signatures::Read(tied.collect::<anyhow::Result<_>>().map_err(io::Error::other)?),
        };
        Ok((sha256, signatures))
    }

    fn signatures(&self) -> &[(RawPacket, SignatureInfo)] {
        if let Self::Read { signatures, .. } = self { signatures } else { &[] }
    }

    fn read(file: &[u8], allowance: u64) -> Result<Self, Stop> {
        let mut walk = Walk { signatures: Vec::new(), unusable: 0, others: 0, allowance };
        for block in armor::blocks(file) {
            walk.packets(&block.packets.map_err(malformed)?, 0)?;
        }
        let served = match (walk.signatures.len(), walk.unusable, walk.others) {
            (0, 0, _) => return Err(malformed(NO_SIGNATURE)),
            (0, ..) => return Err(malformed("it holds no document signature with an issuer and a known algorithm")),
            (_, 0, 0) if is_plain(file) => file.to_vec(),
            _ => {
                let packets: Vec<&[u8]> = walk.signatures.iter().map(|(raw, _)| &raw[..]).collect();
                armor::armor(Kind::Signature, &packets.concat()).map_err(malformed)?
            }
        };
        Ok(Self::Read { signatures: walk.signatures, served })
    }
}

enum Stop {
    Malformed(String),
    TooLarge,
}

struct Walk {
    signatures: Vec<(RawPacket, SignatureInfo)>,
    unusable: usize,
    others: usize,
    allowance: u64,
}

impl Walk {
    fn packets(&mut self, mut bytes: &[u8], depth: usize) -> Result<(), Stop> {
        while let Some(frame) = packet::frame(bytes) {
            if self.unusable + self.others > MAX_PACKETS || depth > MAX_NESTING {
                return Err(malformed("it holds too many packets"));
            }
            bytes = &bytes[frame.whole.len()..];
            if let (Tag::Signature, Some(body)) = (frame.tag, frame.body) {
                self.add(body)?;
                continue;
            }
            self.others += 1;
            if frame.tag == Tag::CompressedData {
                let inner = self.expand(frame.whole)?;
                self.packets(&inner, depth + 1)?;
            }
        }
        self.others += usize::from(!bytes.is_empty());
        Ok(())
    }

    fn add(&mut self, body: &[u8]) -> Result<(), Stop> {
        let Some(NormalizedSignature { packet, issuer: Some(issuer) }) = packet::normalize(body) else {
            self.unusable += 1;
            return Ok(());
        };
        if packet.len() + self.signatures.iter().map(|(raw, _)| raw.len()).sum::<usize>() > MAX_SIGNATURE_BYTES {
            return Err(malformed("its signatures have more than 32 KiB"));
        }
        match packet::signature(&packet).and_then(|parsed| describe(&parsed, issuer)) {
            Some(_) if self.signatures.len() == MAX_SIGNATURES => {
                return Err(malformed("it holds more than 16 signatures"));
            }
            Some(info) => self.signatures.push((packet, info)),
            None => self.unusable += 1,
        }
        Ok(())
    }

    fn expand(&mut self, compressed: &[u8]) -> Result<Vec<u8>, Stop> {
        // Even the first byte can cost a whole bzip2 block, which a caller that allows none must not wait for.
        if self.allowance == 0 {
            return Err(Stop::TooLarge);
        }
        let builder = PacketParserBuilder::from_bytes(compressed).map_err(malformed)?;
        let mut inner = Vec::new();
        if let PacketParserResult::Some(parser) = builder.dearmor(Dearmor::Disabled).build().map_err(malformed)? {
            parser.take(self.allowance.saturating_add(1)).read_to_end(&mut inner).map_err(malformed)?;
        }
        self.allowance = self.allowance.checked_sub(inner.len() as u64).ok_or(Stop::TooLarge)?;
        Ok(inner)
    }
}

/// Hashes a document as its signature asks: as it is, or as text with CRLF line ends.
struct DocumentHasher {
    signature: Parsed,
    context: Context,
    after_carriage_return: bool,
}

impl DocumentHasher {
    fn new(raw: &RawPacket) -> anyhow::Result<Self> {
        let signature = packet::signature(raw).ok_or_else(|| anyhow::anyhow!("a signature is damaged"))?;
        let mut context = signature.hash_algo().context()?.for_signature(signature.version());
        context.update(signature.salt().unwrap_or_default());
        Ok(Self { signature, context, after_carriage_return: false })
    }

    fn update(&mut self, piece: &[u8]) {
        if self.signature.typ() != SignatureType::Text {
            return self.context.update(piece);
        }
        let mut text = Vec::with_capacity(2 * piece.len());
        for &byte in piece {
            match byte {
                b'\n' if self.after_carriage_return => {}
                b'\r' | b'\n' => text.extend_from_slice(b"\r\n"),
                other => text.push(other),
            }
            self.after_carriage_return = byte == b'\r';
        }
        self.context.update(&text);
    }

    fn finish(mut self) -> anyhow::Result<Vec<u8>> {
        self.signature.hash(&mut self.context)?;
        self.context.into_digest()
    }
}

fn describe(signature: &Parsed, issuer: Fingerprint) -> Option<SignatureInfo> {
    let is_document = matches!(signature.typ(), SignatureType::Binary | SignatureType::Text);
    (is_document && signature.hash_algo().is_supported() && signature.pk_algo().is_supported()).then_some(())?;
    Some(SignatureInfo {
        hash_algorithm: signature.hash_algo().into(),
        key_algorithm: signature.pk_algo().into(),
        key_id: issuer,
        date: signature.signature_creation_time()?.into(),
        version: signature.version(),
    })
}

/// Whether a file of signatures has no room for a payload: nothing around its armour, and no archive inside.
fn is_plain(file: &[u8]) -> bool {
    const ZIP_END: &[u8] = b"PK\x05\x06";
    if file.len() > MAX_VERBATIM || file.windows(ZIP_END.len()).any(|window| window == ZIP_END) {
        return false;
    }
    let is_one_block = |text: &str| {
        let inner = text.trim().strip_prefix("-----BEGIN PGP SIGNATURE-----");
        inner
            .and_then(|inner| inner.strip_suffix("-----END PGP SIGNATURE-----"))
            .is_some_and(|inner| !inner.contains("-----"))
    };
    armor::is_binary(file) || is_one_block(&String::from_utf8_lossy(file))
}

fn malformed(cause: impl ToString) -> Stop {
    Stop::Malformed(cause.to_string())
}
