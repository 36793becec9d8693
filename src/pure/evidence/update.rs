//! What is stored after a download: a function of what was stored and what arrived.
//!
//! | Stored | Arrived | The path is judged by | Set aside |
//! |---|---|---|---|
//! | nothing | A | A | |
//! | A | A | A, with the signatures of both | |
//! | A, pinned and sound | B | A | B |
//! | A, otherwise | B | B | A |
//!
//! The pin is always kept. Bytes that were set aside bring their signatures back when they arrive again.

use super::{Evidence, LastModified, StoredFile};
use crate::pure::pgp::{MAX_SIGNATURE_BYTES, MAX_SIGNATURES, Signatures};

#[derive(Debug, PartialEq)]
pub struct EvidenceUpdate {
    pub file: StoredFile,
    /// The evidence on other bytes, if it has a signature.
    pub aside: Option<Evidence>,
}

impl EvidenceUpdate {
    /// Whether the update has other bytes, or more signatures, than `stored`.
    pub fn outgrows(&self, stored: Option<&StoredFile>) -> bool {
        let extent = |file: &StoredFile| (file.evidence.sha256(), file.evidence.signatures.all().len());
        self.aside.is_some() || stored.map(extent) != Some(extent(&self.file))
    }
}

/// The update after a download. `aside` is the evidence that was set aside earlier for the bytes that arrived. The
/// stored bytes are sound if their blob exists and their signature is not known to be bad.
pub fn after_download(
    stored: Option<StoredFile>,
    is_sound: bool,
    aside: Option<Evidence>,
    arrived: Evidence,
) -> EvidenceUpdate {
    let (pinned, is_pinned) = stored.as_ref().map_or((None, false), |file| (file.pinned, file.is_pinned()));
    let pinned_by_run = stored.as_ref().is_some_and(|file| file.pinned_by_run);
    let (evidence, aside) = match stored.map(|file| file.evidence) {
        None => (arrived, None),
        Some(stored) if stored.sha256() == arrived.sha256() => (grown(Some(stored), arrived), None),
        Some(stored) if is_pinned && is_sound => (stored.asked_at(arrived.fetched), Some(grown(aside, arrived))),
        Some(stored) => (grown(aside, arrived), Some(stored)),
    };
    let aside = aside.filter(|aside| !aside.signatures.all().is_empty());
    EvidenceUpdate { file: StoredFile { evidence, pinned, pinned_by_run, denied_since: None }, aside }
}

/// Merges the evidence from two downloads of the same bytes. No signature is lost, and new ones are added up to twice
/// the limit for one signature file.
fn grown(earlier: Option<Evidence>, later: Evidence) -> Evidence {
    let Some(earlier) = earlier else { return later };
    let first_fetched = Some(earlier.dates().seen).filter(|first| *first < later.fetched);
    let modified = kept_date(earlier.dates().modified, later.dates().modified);
    let mut all = earlier.signatures.all().to_vec();
    for signature in later.signatures.all() {
        let size = signature.size() + all.iter().map(|kept| kept.size()).sum::<usize>();
        let has_room = all.len() < 2 * MAX_SIGNATURES && size <= 2 * MAX_SIGNATURE_BYTES;
        if has_room && !all.iter().any(|kept| kept.is_same(signature)) {
            all.push(signature.clone());
        }
    }
    let signature_modified = if all.len() > earlier.signatures.all().len() {
        // An added signature with no date is no older than the last download that lacked it.
        later.signature_modified.or(Some(earlier.confirmed_at())).max(earlier.signature_modified)
    } else {
        earlier.signature_modified.or(later.signature_modified)
    };
    let is_dated_by_signature =
        if modified == later.dates().modified { later.is_dated_by_signature } else { earlier.is_dated_by_signature };
    let (signatures, signature_file) = match (earlier.signatures.all().len(), all.len()) {
        (0, _) => (later.signatures, later.signature_file),
        (before, now) if before == now => (earlier.signatures, earlier.signature_file),
        _ => {
            let signatures = Signatures::Read(all);
            let file = signatures.armored();
            (signatures, file)
        }
    };
    let bundle = earlier.bundle.or(later.bundle.clone());
    let checksum_mismatch = earlier.checksum_mismatch && later.checksum_mismatch;
    Evidence {
        signatures,
        signature_file,
        checksum_mismatch,
        first_fetched,
        signature_modified,
        is_dated_by_signature,
        bundle,
        modified: modified.time,
        date_flaw: modified.flaw,
        not_before: earlier.not_before.max(later.not_before),
        ..later
    }
}

/// Keeps the first date that upstream gave. One that equalled the time of the request is real if it has not changed
/// since.
fn kept_date(earlier: LastModified, later: LastModified) -> LastModified {
    let is_borne_out = later.reliable().is_some_and(|later| earlier.time.is_some_and(|earlier| later <= earlier));
    if earlier.time.is_none() || (earlier.flaw.is_some() && is_borne_out) { later } else { earlier }
}
