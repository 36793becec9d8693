//! The verdict: a decision with its grounds. As JSON it is an item of pgpverify-maven-plugin's report, with more
//! members.

use serde::{Deserialize, Serialize};

use super::SignedRelease;
use crate::pure::base::digest::Sha256;
use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::keysmap::Rule;
use crate::pure::maven::{Artifact, Coordinates};
use crate::pure::pgp::{SignatureCheck, SignatureInfo, Status};
use crate::pure::sigstore::Attestation;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Verdict {
    pub artifact: Coordinates,
    #[serde(flatten)]
    pub check: SignatureCheck,
    /// The keys and primary keys of the file's other signatures, valid or not.
    #[serde(rename = "otherSigners", default, skip_serializing_if = "Vec::is_empty")]
    pub other_signers: Vec<Fingerprint>,
    pub path: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sha256: Option<Sha256>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upstream: Option<Provider>,
    pub decision: Decision,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
    /// The line that allowed the file, or else the first that matched it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
    /// The comment of a `deny` line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    /// The version that the file states about itself, if that is lower than its path's.
    #[serde(rename = "statedVersion", skip_serializing_if = "Option::is_none")]
    pub stated_version: Option<String>,
    /// Under an `established` line: the release from which the signer's history in the group is counted.
    #[serde(rename = "signerSince", skip_serializing_if = "Option::is_none")]
    pub signer_since: Option<SignedRelease>,
    /// When a file that is too new will be old enough, or its signer will be established.
    #[serde(rename = "passesAt", skip_serializing_if = "Option::is_none")]
    pub passes_at: Option<Time>,
    #[serde(rename = "ageNote", skip_serializing_if = "Option::is_none")]
    pub age_note: Option<AgeNote>,
    /// The line in `rule` names the file's digest.
    #[serde(rename = "byDigest", default, skip_serializing_if = "std::ops::Not::not")]
    pub by_digest: bool,
    /// The line in `rule` names the identity in the file's Sigstore bundle.
    #[serde(rename = "byIdentity", default, skip_serializing_if = "std::ops::Not::not")]
    pub by_identity: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sigstore: Option<Attestation>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

/// The repository that a file came from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Provider {
    /// The repository's address, without credentials or query.
    pub url: String,
    /// No upstream was configured, so this is the Central that the installed Maven names.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub central: bool,
}

vocabulary! {
    Decision {
        Allowed = "allowed",
        Denied = "denied",
        WouldDeny = "would-deny",
        Unavailable = "unavailable",
    }
}

vocabulary! {
    /// Why a file is not allowed. Of several signatures' reasons, the earliest variant is reported.
    Reason {
        DeniedByMap = "denied-by-map",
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
        TooLarge = "too-large",
        Outage = "outage",
        /// Only a command reports this. A server answers 404, and records nothing.
        NotFound = "not-found",
    }
}

vocabulary! {
    /// Why a file's age does not run from upstream's date.
    AgeNote {
        NoDate = "no-date",
        UnreadableDate = "unreadable-date",
        /// Upstream's date was the time of the request.
        CurrentDate = "current-date",
        /// The gate has seen upstream without these bytes since that date.
        SeenAbsent = "seen-absent",
    }
}

vocabulary! {
    Warning {
        Md5 = "md5",
        Sha1 = "sha1",
        Ripemd160 = "ripemd160",
        SmallKey = "small-key",
        V3Signature = "v3-signature",
        NotASigningKey = "not-a-signing-key",
        SignatureExpired = "signature-expired",
        KeyExpired = "key-expired",
        SignedAfterExpiry = "signed-after-expiry",
        KeyRevoked = "key-revoked",
        Unlisted = "unlisted",
        WrongVersion = "wrong-version",
    }
}

impl Verdict {
    /// A verdict that allows nothing, for a file that could not be fetched or checked.
    pub fn undecided(artifact: &Artifact, check: SignatureCheck) -> Self {
        Self {
            artifact: artifact.coordinates.clone(),
            reason: Some(Reason::of_error(&check)),
            check,
            other_signers: Vec::new(),
            path: artifact.path().to_owned(),
            sha256: None,
            upstream: None,
            decision: Decision::Unavailable,
            rule: None,
            comment: None,
            stated_version: None,
            signer_since: None,
            passes_at: None,
            age_note: None,
            by_digest: false,
            by_identity: false,
            sigstore: None,
            warnings: Vec::new(),
        }
    }

    pub(super) fn denied_by(self, rule: &Rule) -> Self {
        Self {
            check: SignatureCheck { outage: None, ..self.check },
            decision: Decision::Denied,
            reason: Some(Reason::DeniedByMap),
            rule: Some(rule.place.to_string()),
            comment: Some(rule.comment.to_string()).filter(|comment| !comment.is_empty()),
            by_digest: false,
            ..self
        }
    }

    pub fn not_found(artifact: &Artifact, hint: &str) -> Self {
        Self {
            reason: Some(Reason::NotFound),
            ..Self::undecided(artifact, SignatureCheck::failed(Status::Error, hint))
        }
    }

    /// Rebuilds the signature checks from the verdict. For the other signatures it has only the keys, which `deny`
    /// lines need.
    pub fn checks(&self) -> Vec<SignatureCheck> {
        let by = |key: &Fingerprint| SignatureCheck {
            signature: self.check.signature.clone().map(|own| SignatureInfo { key_id: key.clone(), ..own }),
            ..SignatureCheck::new(Status::KeyNotFound)
        };
        [self.check.clone()].into_iter().chain(self.other_signers.iter().map(by)).collect()
    }

    /// Whether a signature by a live key, or an accepted Sigstore bundle, vouches for the bytes, whoever has made it.
    pub fn has_good_signature(&self) -> bool {
        let is_refused = matches!(self.reason, Some(Reason::WeakSignature | Reason::KeyExpired | Reason::KeyRevoked));
        self.by_identity || (self.check.status == Status::Valid && !self.check.is_voided() && !is_refused)
    }

    /// The reason or the exception, in a word. Empty for a file allowed by its signature.
    pub fn label(&self) -> &'static str {
        self.reason.map(Reason::name).or(self.exception()).unwrap_or_default()
    }

    /// The kind of exception that allowed the file, if a good signature by a live key did not.
    pub fn exception(&self) -> Option<&'static str> {
        match self.check.status {
            _ if self.decision != Decision::Allowed || self.by_identity => None,
            _ if self.by_digest => Some("digest"),
            Status::Unsigned => Some("noSig"),
            Status::KeyNotFound => Some("noKey"),
            Status::Invalid | Status::Unreadable => Some("badSig"),
            Status::Valid if !self.check.is_voided() => None,
            _ => Some("revoked key"),
        }
    }
}

impl Decision {
    pub fn is_served(self) -> bool {
        matches!(self, Self::Allowed | Self::WouldDeny)
    }

    pub fn is_against(self) -> bool {
        matches!(self, Self::Denied | Self::WouldDeny)
    }
}

impl Reason {
    pub(super) fn of_error(check: &SignatureCheck) -> Self {
        if check.outage.as_ref().is_some_and(|it| !it.is_temporary()) { Self::TooLarge } else { Self::Outage }
    }

    /// Whether the reason is an outage or an error, rather than a judgement on the file.
    pub fn is_error(self) -> bool {
        matches!(self, Self::Outage | Self::TooLarge | Self::NotFound)
    }

    /// Whether nothing speaks against the file, and the map only has to accept it.
    pub fn lacks_only_approval(self) -> bool {
        matches!(
            self,
            Self::NotInMap
                | Self::KeyNotAllowed
                | Self::KeyNotEstablished
                | Self::NoSignature
                | Self::KeyNotFound
                | Self::IdentityNotAllowed
        )
    }

    /// Whether the signature is good, and its key is what the map lacks.
    pub fn is_about_signer(self) -> bool {
        matches!(self, Self::NotInMap | Self::KeyNotAllowed | Self::KeyNotEstablished)
    }

    /// Whether the line that would allow the file overrides a sign of tampering.
    pub fn needs_confirming(self) -> bool {
        matches!(
            self,
            Self::BadSignature
                | Self::UnreadableSignature
                | Self::KeyRevoked
                | Self::WrongVersion
                | Self::DigestMismatch
                | Self::BadBundle
                | Self::UnsupportedBundle
                | Self::UnknownSigstoreRoot
        )
    }

    /// Whether the bytes may simply have been damaged on their way.
    pub fn may_be_transfer_damage(self) -> bool {
        matches!(
            self,
            Self::BadSignature
                | Self::UnreadableSignature
                | Self::ChecksumMismatch
                | Self::ContentChanged
                | Self::DigestMismatch
                | Self::BadBundle
                | Self::UnsupportedBundle
                | Self::UnknownSigstoreRoot
        )
    }
}
