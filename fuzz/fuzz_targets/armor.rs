//! Armour gives back what it was given, and what is served of any signature file holds the same signatures.

#![no_main]

use sealgate_fuzz::pure::pgp::{SignatureFile, armor, armor_keys};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let armored = armor_keys(bytes).unwrap();
    let blocks: Vec<_> = armor::blocks(&armored).into_iter().map(|block| block.packets.unwrap()).collect();
    // No packets give no armour.
    assert_eq!(blocks, Vec::from_iter(Some(bytes).filter(|bytes| !bytes.is_empty())));
    for file in [bytes, &armored] {
        let Ok(read) = SignatureFile::parse(file, 1 << 16) else { continue };
        let signatures = read.over(&b"a\r\nb"[..]).map(|(_, signatures)| signatures).ok();
        if let Some(served) = read.served() {
            let again = SignatureFile::parse(&served, 0).unwrap();
            assert_eq!(again.over(&b"a\r\nb"[..]).map(|(_, signatures)| signatures).ok(), signatures);
        }
    }
});
