//! Digests of artifact bytes.

use std::fmt;
use std::io::{self, Read};

use aws_lc_rs::digest::{self, Context, SHA256, SHA512};
use md5::Digest as _;
use serde::{Deserialize, Serialize};

use crate::pure::base::text::quoted;

/// A SHA-256 digest, by which blobs, pins and audit records identify content.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Sha256(pub [u8; 32]);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Checksum {
    Md5,
    Sha1,
    Sha256,
    Sha512,
}

/// Every checksum that a client can ask for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Checksums {
    pub size: u64,
    pub md5: String,
    pub sha1: String,
    pub sha256: Sha256,
    pub sha512: String,
}

/// Computes [`Checksums`] as bytes arrive.
pub struct Hashers {
    size: u64,
    md5: md5::Md5,
    sha1: sha1::Sha1,
    // AWS-LC's assembly is fast at any optimisation level, and its SHA-512 about twice as fast as portable code.
    sha256: Context,
    sha512: Context,
}

/// A reader that can also compute the SHA-512 of what is read through it.
pub struct Sha512Reader<R>(R, Option<Context>);

impl<R> Sha512Reader<R> {
    pub fn new(reader: R, is_wanted: bool) -> Self {
        Self(reader, is_wanted.then(|| Context::new(&SHA512)))
    }

    pub fn sha512(self) -> Option<String> {
        self.1.map(|context| hex::encode(context.finish()))
    }
}

impl<R: Read> Read for Sha512Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|length| self.1.iter_mut().for_each(|context| context.update(&buffer[..*length])))
    }
}

impl Sha256 {
    pub fn of(bytes: &[u8]) -> Self {
        Self::from_digest(&digest::digest(&SHA256, bytes))
    }

    fn from_digest(digest: &digest::Digest) -> Self {
        Self(std::array::from_fn(|index| digest.as_ref()[index]))
    }

    /// Hashes a stream, and shows each piece of it to `observe`.
    pub fn of_stream(mut stream: impl Read, mut observe: impl FnMut(&[u8])) -> io::Result<Self> {
        let mut hasher = Context::new(&SHA256);
        let mut buffer = vec![0; 64 << 10];
        loop {
            match stream.read(&mut buffer) {
                Ok(0) => return Ok(Self::from_digest(&hasher.finish())),
                Ok(length) => {
                    hasher.update(&buffer[..length]);
                    observe(&buffer[..length]);
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }
}

impl fmt::Display for Sha256 {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl std::str::FromStr for Sha256 {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        hex::FromHex::from_hex(text.trim())
            .map(Self)
            .map_err(|_| format!("{} is not a SHA-256 digest of 64 hexadecimal digits", quoted(text)))
    }
}

impl TryFrom<String> for Sha256 {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Sha256> for String {
    fn from(digest: Sha256) -> Self {
        digest.to_string()
    }
}

impl Checksums {
    pub fn of(bytes: &[u8]) -> Self {
        let mut hashers = Hashers::default();
        hashers.update(bytes);
        hashers.finish()
    }

    pub fn get(&self, kind: Checksum) -> String {
        match kind {
            Checksum::Md5 => self.md5.clone(),
            Checksum::Sha1 => self.sha1.clone(),
            Checksum::Sha256 => self.sha256.to_string(),
            Checksum::Sha512 => self.sha512.clone(),
        }
    }

    /// Whether a checksum file, in the style of `md5sum`, BSD or `gpg --print-md`, describes these bytes.
    pub fn appear_in(&self, checksum_file: &str) -> bool {
        let packed = checksum_file.split_whitespace().collect::<String>().to_ascii_lowercase();
        [&self.md5, &self.sha1, &self.sha256.to_string(), &self.sha512].iter().any(|sum| packed.contains(*sum))
    }
}

impl Default for Hashers {
    fn default() -> Self {
        let sha256 = Context::new(&SHA256);
        let sha512 = Context::new(&SHA512);
        Self { size: 0, md5: md5::Md5::new(), sha1: sha1::Sha1::new(), sha256, sha512 }
    }
}

impl Hashers {
    pub fn update(&mut self, bytes: &[u8]) {
        self.size += bytes.len() as u64;
        self.md5.update(bytes);
        self.sha1.update(bytes);
        self.sha256.update(bytes);
        self.sha512.update(bytes);
    }

    pub fn finish(self) -> Checksums {
        Checksums {
            size: self.size,
            md5: hex::encode(self.md5.finalize()),
            sha1: hex::encode(self.sha1.finalize()),
            sha256: Sha256::from_digest(&self.sha256.finish()),
            sha512: hex::encode(self.sha512.finish()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checksums_are_the_published_ones_and_are_found_in_any_style() {
        let sums = Checksums::of(b"abc");
        assert_eq!(sums.get(Checksum::Md5), "900150983cd24fb0d6963f7d28e17f72");
        assert_eq!(sums.get(Checksum::Sha256), "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
        assert_eq!(Sha256::of(b"abc"), sums.sha256);
        assert!(sums.sha1.starts_with("a9993e36") && sums.sha512.starts_with("ddaf35a1"));
        assert_eq!(Sha256::of_stream(&b"abc"[..], |_| {}).unwrap(), sums.get(Checksum::Sha256).parse().unwrap());
        assert!(sums.appear_in("abc.jar: 9001 5098 3CD2 4FB0\n         D696 3F7D 28E1 7F72"));
        assert!(!sums.appear_in("MD5 (abc.jar) = 900150983cd24fb0d6963f7d28e17f73"));
    }
}
