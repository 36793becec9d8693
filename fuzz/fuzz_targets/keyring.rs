//! What is stored of any certificate reads back the same, and says of its key what the whole did.

#![no_main]

use sealgate_fuzz::pure::pgp::{Budget, Certificate, KeyKnowledge, KeySource, Seen, read_keyring};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for certificate in read_keyring(bytes).certificates {
        let key = certificate.fingerprints().last().unwrap().clone();
        let Ok(kept) = certificate.merged_into(None, None, KeySource::Stranger(&key), &mut Budget::small()) else {
            continue;
        };
        assert!(kept.size() == 0 || read_keyring(&kept.to_bytes()).certificates == [kept.clone()]);
        let known = |certificate: Certificate| {
            let known = KeyKnowledge::new(
                &key,
                &Seen { certificates: vec![certificate], ..Seen::default() },
                &mut Budget::large(),
            );
            known.map(|known| format!("{} {:?}", known.is_settled(), known.summary()))
        };
        assert_eq!(known(kept), known(certificate));
    }
});
