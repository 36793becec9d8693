//! Reads a signature file, and ties each signature in it to an artifact's bytes.

use std::collections::BTreeMap;
use std::io::{self, Read};

use sequoia_openpgp::Packet;
use sequoia_openpgp::armor::Kind;
use sequoia_openpgp::crypto::hash::{Context, Hash};
use sequoia_openpgp::packet::Signature;
use sequoia_openpgp::parse::{Dearmor, PacketParserBuilder, PacketParserResult, Parse};
use sequoia_openpgp::serialize::SerializeInto;
use sequoia_openpgp::types::SignatureType;
use serde::{Deserialize, Serialize};

use super::known::AnyKey;
use super::{SignatureInfo, armor, issuer, rsa};
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;

const MAX_SIGNATURES: usize = 16;
const MAX_NESTING: usize = 4;
const MAX_PACKETS: usize = 1024;
/// Larger files hold more than signatures, and are not passed on as they are.
const MAX_VERBATIM: usize = 64 << 10;

/// The document signatures in one `.asc` or `.pgp` file.
pub struct Signatures {
    signatures: Vec<(Signature, SignatureInfo)>,
    /// The file itself if it holds nothing but signatures; otherwise just those, armoured.
    pub served: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
pub enum Unreadable {
    #[error("{0}")]
    Malformed(String),
    #[error("it expands past the limit")]
    TooLarge,
}

/// What came with an artifact. This is the stored form.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Attached {
    Nothing,
    Unreadable(String),
    Claims(Vec<Claim>),
}

/// A signature with the digest that it has to match, so that a key found later needs no artifact bytes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Claim {
    pub info: SignatureInfo,
    #[serde(with = "hex")]
    packet: Vec<u8>,
    #[serde(with = "hex")]
    digest: Vec<u8>,
    /// Whether the signature verifies, for each key that it was tried with.
    tried: BTreeMap<Fingerprint, bool>,
}

impl Signatures {
    /// `expansion_limit` bounds what compressed messages may expand to, in all.
    pub fn parse(file: &[u8], expansion_limit: u64) -> Result<Self, Unreadable> {
        let mut walk = Walk { signatures: Vec::new(), others: 0, allowance: expansion_limit };
        for block in armor::blocks(file) {
            walk.packets(&block.packets.map_err(malformed)?, 0)?;
        }
        let only_signatures = walk.others == 0;
        let described = walk.signatures.into_iter().map(|signature| Some((describe(&signature)?, signature)));
        let (usable, unusable): (Vec<_>, Vec<_>) = described.partition(Option::is_some);
        let signatures: Vec<_> = usable.into_iter().flatten().map(|(info, signature)| (signature, info)).collect();
        match (signatures.len(), unusable.len()) {
            (0, 0) => return Err(malformed("it holds no OpenPGP signature")),
            (0, _) => return Err(malformed("it holds no document signature with an issuer and a known algorithm")),
            (count, _) if count > MAX_SIGNATURES => return Err(malformed("it holds more than 16 signatures")),
            _ => {}
        }
        let served = if only_signatures && unusable.is_empty() && is_plain(file) {
            file.to_vec()
        } else {
            let packets = signatures.iter().map(|(signature, _)| Packet::from(signature.clone()).to_vec());
            let packets = packets.collect::<Result<Vec<_>, _>>().map_err(malformed)?;
            armor::armor(Kind::Signature, &packets.concat()).map_err(malformed)?
        };
        Ok(Self { signatures, served })
    }

    pub fn issuers(&self) -> impl Iterator<Item = &Fingerprint> {
        self.signatures.iter().map(|(_, info)| &info.key_id)
    }

    /// Hashes the artifact once for all signatures.
    pub fn over(&self, artifact: impl Read) -> io::Result<(Sha256, Vec<Claim>)> {
        let hashers = self.signatures.iter().map(|(signature, _)| DocumentHasher::new(signature));
        let mut hashers = hashers.collect::<anyhow::Result<Vec<_>>>().map_err(io::Error::other)?;
        let sha256 = Sha256::of_stream(artifact, |piece| hashers.iter_mut().for_each(|hasher| hasher.update(piece)))?;
        let claims = self.signatures.iter().zip(hashers).map(|((signature, info), mut hasher)| {
            signature.hash(&mut hasher.context)?;
            let (packet, digest) = (Packet::from(signature.clone()).to_vec()?, hasher.context.into_digest()?);
            Ok(Claim { info: info.clone(), packet, digest, tried: BTreeMap::new() })
        });
        Ok((sha256, claims.collect::<anyhow::Result<_>>().map_err(io::Error::other)?))
    }
}

impl Attached {
    pub fn claims(&self) -> &[Claim] {
        if let Self::Claims(claims) = self { claims } else { &[] }
    }

    /// Grows when a check is made that is worth storing.
    pub fn checks_made(&self) -> usize {
        self.claims().iter().map(|claim| claim.tried.len()).sum()
    }
}

impl Claim {
    /// Tries only what takes microseconds. Tells whether the result for this key is now known.
    pub(super) fn try_quickly(&mut self, key: &AnyKey, fingerprint: &Fingerprint) -> bool {
        let confirms = || self.signature_for(key).is_some_and(|signature| rsa::confirms(key, &signature, &self.digest));
        if !self.tried.contains_key(fingerprint) && confirms() {
            self.tried.insert(fingerprint.clone(), true);
        }
        self.tried.contains_key(fingerprint)
    }

    pub(super) fn verifies_with(&mut self, key: &AnyKey, fingerprint: &Fingerprint) -> bool {
        if !self.tried.contains_key(fingerprint) {
            // The bare mathematics, as in the plugin: a signer's clock that ran behind the key's is no forgery.
            let verifies =
                |signature: Signature| key.verify(signature.mpis(), signature.hash_algo(), &self.digest).is_ok();
            self.tried.insert(fingerprint.clone(), self.signature_for(key).is_some_and(verifies));
        }
        self.tried.get(fingerprint) == Some(&true)
    }

    /// The signature, if a key of this version can have made it.
    fn signature_for(&self, key: &AnyKey) -> Option<Signature> {
        let Ok(Packet::Signature(signature)) = Packet::from_bytes(&self.packet) else { return None };
        ((signature.version() == 6) == (key.version() == 6)).then_some(signature)
    }
}

struct Walk {
    signatures: Vec<Signature>,
    others: usize,
    allowance: u64,
}

impl Walk {
    fn packets(&mut self, bytes: &[u8], depth: usize) -> Result<(), Unreadable> {
        let builder = PacketParserBuilder::from_bytes(bytes).map_err(malformed)?;
        let mut next = builder.dearmor(Dearmor::Disabled).build().map_err(malformed)?;
        while let PacketParserResult::Some(mut parser) = next {
            if self.signatures.len() + self.others > MAX_PACKETS || depth > MAX_NESTING {
                return Err(malformed("it holds too many packets"));
            }
            if matches!(parser.packet, Packet::CompressedData(_)) {
                // Even the first byte can cost a whole bzip2 block, which a caller that allows none must not wait for.
                if self.allowance == 0 {
                    return Err(Unreadable::TooLarge);
                }
                let mut inner = Vec::new();
                (&mut parser).take(self.allowance.saturating_add(1)).read_to_end(&mut inner).map_err(malformed)?;
                self.allowance = self.allowance.checked_sub(inner.len() as u64).ok_or(Unreadable::TooLarge)?;
                self.packets(&inner, depth + 1)?;
            }
            let packet;
            (packet, next) = parser.next().map_err(malformed)?;
            match packet {
                Packet::Signature(signature) => self.signatures.push(signature),
                _ => self.others += 1,
            }
        }
        Ok(())
    }
}

/// Hashes a document as its signature asks: as it is, or as text with CRLF line ends.
struct DocumentHasher {
    context: Context,
    is_text: bool,
    after_carriage_return: bool,
}

impl DocumentHasher {
    fn new(signature: &Signature) -> anyhow::Result<Self> {
        let mut context = signature.hash_algo().context()?.for_signature(signature.version());
        context.update(signature.salt().unwrap_or_default());
        Ok(Self { context, is_text: signature.typ() == SignatureType::Text, after_carriage_return: false })
    }

    fn update(&mut self, piece: &[u8]) {
        if !self.is_text {
            return self.context.update(piece);
        }
        for line in piece.split_inclusive(|byte| matches!(byte, b'\r' | b'\n')) {
            match line {
                b"\n" if self.after_carriage_return => {}
                [text @ .., b'\r' | b'\n'] => {
                    self.context.update(text);
                    self.context.update(b"\r\n");
                }
                text => self.context.update(text),
            }
            self.after_carriage_return = line.ends_with(b"\r");
        }
    }
}

fn describe(signature: &Signature) -> Option<SignatureInfo> {
    let is_document = matches!(signature.typ(), SignatureType::Binary | SignatureType::Text);
    (is_document && signature.hash_algo().is_supported() && signature.pk_algo().is_supported()).then_some(())?;
    Some(SignatureInfo {
        hash_algorithm: signature.hash_algo().into(),
        key_algorithm: signature.pk_algo().into(),
        key_id: issuer(signature)?,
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

fn malformed(cause: impl ToString) -> Unreadable {
    Unreadable::Malformed(cause.to_string())
}
