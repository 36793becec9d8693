//! The names under which reports, filters and metrics know a finding or an outage.

use crate::pure::base::vocabulary::vocabulary;

vocabulary! {
    /// Why a file is not allowed. Of several signatures' reasons, the earliest variant is reported.
    Reason {
        DeniedByMap = "denied-by-map",
        Malware = "malware",
        ContentChanged = "content-changed",
        DigestMismatch = "digest-mismatch",
        KeyRevoked = "key-revoked",
        WeakSignature = "weak-signature",
        KeyExpired = "key-expired",
        KeyNotAllowed = "key-not-allowed",
        KeyNotEstablished = "key-not-established",
        NotInMap = "not-in-map",
        BadSignature = "bad-signature",
        UnreadableSignature = "unreadable-signature",
        KeyNotFound = "key-not-found",
        NoSignature = "no-signature",
        ChecksumMismatch = "checksum-mismatch",
        WrongVersion = "wrong-version",
        IdentityNotAllowed = "identity-not-allowed",
        BadBundle = "bad-bundle",
        UnsupportedBundle = "unsupported-bundle",
        UnknownSigstoreRoot = "unknown-sigstore-root",
        TooNew = "too-new",
        Vulnerable = "vulnerable",
        TooLarge = "too-large",
        Outage = "outage",
        /// Only a command reports this. A server answers 404, and records nothing.
        NotFound = "not-found",
    }
}

impl Reason {
    pub fn title(self) -> &'static str {
        match self {
            Self::DeniedByMap => "The keys map denies the file",
            Self::ContentChanged => "The release has changed",
            Self::DigestMismatch => "The file is not the one that the keys map names",
            Self::KeyRevoked => "The signing key is revoked",
            Self::WeakSignature => "The signature is too weak",
            Self::KeyExpired => "The signing key has expired",
            Self::KeyNotAllowed => "The signer is not allowed",
            Self::KeyNotEstablished => "The signer is new to this group",
            Self::NotInMap => "The artifact is not in the keys map",
            Self::BadSignature => "The signature does not match the file",
            Self::UnreadableSignature => "The signature cannot be read",
            Self::KeyNotFound => "The signing key cannot be found",
            Self::NoSignature => "The file is not signed",
            Self::ChecksumMismatch => "The checksum does not match the file",
            Self::IdentityNotAllowed => "The Sigstore identity is not allowed",
            Self::BadBundle => "The Sigstore bundle does not verify",
            Self::UnsupportedBundle => "The Sigstore bundle is of an unsupported kind",
            Self::UnknownSigstoreRoot => "The Sigstore trusted root may be out of date",
            Self::WrongVersion => "The file is an earlier release than its path says",
            Self::TooNew => "The release is too new",
            Self::Malware => "The release is known malware",
            Self::Vulnerable => "The release has a known vulnerability",
            Self::TooLarge => "The file is over a size limit",
            Self::NotFound => "There is no such file",
            Self::Outage => "The file cannot be checked right now",
        }
    }
}
