//! ASCII armour, read as people paste it: indented, among prose, in any encoding.

use std::borrow::Cow;
use std::io::{self, Write};

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use sequoia_openpgp::armor::{Kind, Writer};

use crate::pure::base::text;

const LENIENT: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

/// The packets of one armoured block, or of a whole binary file.
pub struct Block<'a> {
    /// Where the block starts in an armoured file.
    pub line: Option<usize>,
    pub packets: Result<Cow<'a, [u8]>, &'static str>,
}

pub fn is_binary(bytes: &[u8]) -> bool {
    let is_control = |byte: &u8| *byte < b' ' && !byte.is_ascii_whitespace();
    text::marked_encoding(bytes).is_none() && bytes.first() >= Some(&0x80) && bytes.iter().take(64).any(is_control)
}

pub fn blocks(bytes: &[u8]) -> Vec<Block<'_>> {
    if is_binary(bytes) {
        return vec![Block { line: None, packets: Ok(Cow::Borrowed(bytes)) }];
    }
    let mut blocks = Vec::new();
    let mut open: Option<(usize, String)> = None;
    let mut close = |open: Option<(usize, String)>| {
        blocks.extend(open.map(|(line, digits)| {
            let packets = LENIENT.decode(digits).map(Cow::Owned).map_err(|_| "its armour is damaged");
            Block { line: Some(line), packets }
        }));
    };
    for (index, line) in text::decode(bytes).lines().enumerate() {
        let line = line.split_whitespace().collect::<String>();
        if line.contains("-----BEGINPGP") || line.contains("-----ENDPGP") {
            close(open.take());
            // The text of a clear-signed message is not base64; its signature follows in a block of its own.
            // GnuPG puts a colon before a revocation that it has only prepared.
            if line.contains("-----BEGINPGP") && !line.contains("SIGNEDMESSAGE") && !line.starts_with(':') {
                open = Some((index + 1, String::new()));
            }
        } else if let Some((_, digits)) = &mut open {
            let is_header_or_checksum = line.contains(':') || line.starts_with('=');
            if !is_header_or_checksum {
                *digits += &line;
            }
        }
    }
    close(open);
    blocks
}

pub fn armor_keys(packets: &[u8]) -> io::Result<Vec<u8>> {
    armor(Kind::PublicKey, packets)
}

pub fn armor(kind: Kind, packets: &[u8]) -> io::Result<Vec<u8>> {
    let mut writer = Writer::new(Vec::new(), kind)?;
    writer.write_all(packets)?;
    writer.finalize()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_are_found_among_prose_with_their_lines() {
        let armored = String::from_utf8(armor_keys(b"packets").unwrap()).unwrap();
        let pasted = armored.replace('\n', "\r\n  ").replacen("-----\r\n", "-----\r\nComment: x\r\n", 1);
        let text = format!("prose\n{pasted}\n:{armored}-----BEGIN PGP SIGNATURE-----\n$\n");
        let found: Vec<_> =
            blocks(text.as_bytes()).into_iter().map(|it| (it.line, it.packets.map(Cow::into_owned))).collect();
        assert_eq!(found, [(Some(2), Ok(b"packets".to_vec())), (Some(14), Err("its armour is damaged"))]);
    }

    #[test]
    fn binary_is_told_from_text_that_starts_with_a_high_byte() {
        assert!(is_binary(b"\x99\x01\x0d\x04") && !is_binary(b"\xe9t\xe9\n") && !is_binary(b"\xff\xfe-\x00"));
    }
}
