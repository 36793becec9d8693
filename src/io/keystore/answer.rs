//! Reads a key server's answer or a `KEYS` file, and merges only the certificates that concern the wanted key.

use anyhow::{Result, ensure};
use futures_util::future::OptionFuture;

use super::related::{run_with_budget, too_costly};
use super::{Keystore, Merged, Origin};
use crate::io::disk::Spool;
use crate::io::runtime::work;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::pgp::{Certificate, read_keyring};

pub enum Answer {
    Taken(Merged),
    /// The answer has only other keys.
    Irrelevant,
    Damaged,
}

impl Keystore {
    /// Merges what concerns `key` from `body`, which `origin` sent when it was asked for that key.
    pub async fn take(&self, body: Spool, key: &Fingerprint, origin: Origin) -> Result<Answer> {
        let size = body.len();
        let wanted = key.clone();
        let is_lookup = matches!(origin, Origin::Server(..));
        // Large answers are parsed one at a time, and wait on disk for their turn.
        let _turn = OptionFuture::from((size > work::SMALL_INPUT as u64).then(|| self.large_answer.lock())).await;
        let read = work::parsing(size, move || {
            let keyring = read_keyring(&body.into_bytes()?);
            ensure!(!keyring.is_cut_short, too_costly(&wanted));
            let is_sound = keyring.skipped.is_empty() && !keyring.certificates.is_empty();
            Ok((if is_lookup { keyring.answering(&wanted) } else { keyring.certificates_for(&wanted) }, is_sound))
        });
        let ((mut certificates, is_sound), wanted) = (read.await?, key.clone());
        if certificates.len() > Certificate::MAX_IN_AN_ANSWER {
            let choose = move |budget: &mut _| Ok(Certificate::own_among(&certificates, &wanted, budget)?);
            certificates = run_with_budget(key, size as usize, choose).await?;
        }
        // Only a key server may revoke a key with a bare revocation. An upstream's `KEYS` file must have the key
        // itself.
        Ok(match certificates.iter().any(|certificate| is_lookup || certificate.has_key()) {
            true => Answer::Taken(self.merge(certificates, origin).await?),
            false if is_sound => Answer::Irrelevant,
            false => Answer::Damaged,
        })
    }
}
