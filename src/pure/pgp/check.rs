//! The result of checking one signature, with the members of pgpverify-maven-plugin's report.

use sequoia_openpgp::types::{HashAlgorithm, PublicKeyAlgorithm};
use serde::{Deserialize, Serialize};

use crate::pure::base::fingerprint::Fingerprint;
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;

vocabulary! {
    /// The result of the cryptography alone. When a file has several signatures, the earliest variant is the one to
    /// report.
    Status {
        Error = "ERROR",
        Valid = "SIGNATURE_VALID",
        KeyRevoked = "KEY_REVOKED",
        Invalid = "SIGNATURE_INVALID",
        KeyNotFound = "KEY_NOT_FOUND",
        Unreadable = "SIGNATURE_ERROR",
        Unsigned = "SIGNATURE_NOT_RESOLVED",
    }
}

/// One signature, checked against one certificate of its key.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SignatureCheck {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<KeyInfo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key_show_url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signature: Option<SignatureInfo>,
    #[serde(rename = "revocationSignature", skip_serializing_if = "Option::is_none")]
    pub revocation: Option<Revocation>,
    pub status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error_message: Option<String>,
    /// When the key, or its primary key, expires.
    #[serde(skip)]
    pub expires: Option<Time>,
    /// The primary key binds the subkey, but the subkey has no back-signature. The binding then counts only if the map
    /// trusts that primary key.
    #[serde(skip)]
    pub one_sided: bool,
    /// The key's flags leave out signing.
    #[serde(skip)]
    pub may_not_sign: bool,
    #[serde(skip)]
    pub signature_expires: Option<Time>,
    /// Why the status is an error.
    #[serde(skip)]
    pub outage: Option<Outage>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KeyInfo {
    pub fingerprint: Fingerprint,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub master: Option<Fingerprint>,
    #[serde(default)]
    pub uids: Vec<String>,
    pub version: u8,
    pub algorithm: u8,
    pub bits: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date: Option<Time>,
    pub revoked: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SignatureInfo {
    pub hash_algorithm: u8,
    pub key_algorithm: u8,
    pub key_id: Fingerprint,
    pub date: Time,
    pub version: u8,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Revocation {
    pub date: Time,
    pub reason: u8,
    pub description: String,
    pub reason_as_string: String,
}

impl SignatureCheck {
    pub fn new(status: Status) -> Self {
        Self {
            key: None,
            key_show_url: None,
            signature: None,
            revocation: None,
            status,
            error_message: None,
            expires: None,
            one_sided: false,
            may_not_sign: false,
            signature_expires: None,
            outage: None,
        }
    }

    pub fn failed(status: Status, message: impl Into<String>) -> Self {
        Self { error_message: Some(message.into()), ..Self::new(status) }
    }

    pub fn outage(outage: Outage) -> Self {
        Self { outage: Some(outage.clone()), ..Self::failed(Status::Error, outage.message) }
    }

    /// The key that a keys map line should name: the primary key if it is known, or else the signature's issuer.
    pub fn signer(&self) -> Option<&Fingerprint> {
        self.key.as_ref().map(KeyInfo::primary).or(self.signature.as_ref().map(|signature| &signature.key_id))
    }

    pub fn signing_key(&self) -> Option<&Fingerprint> {
        self.key.as_ref().map(|key| &key.fingerprint)
    }

    /// The signing key and its primary key, as far as they are known.
    pub fn keys(&self) -> impl Iterator<Item = &Fingerprint> + Clone {
        self.signer().into_iter().chain(self.signing_key())
    }

    pub fn user_id(&self) -> Option<&str> {
        Some(self.key.as_ref()?.uids.first()?)
    }

    /// Whether the key's revocation invalidates this signature.
    pub fn is_voided(&self) -> bool {
        let signed = self.signature.as_ref().map(|signature| signature.date);
        self.revocation.as_ref().is_some_and(|revocation| signed >= revocation.voids_from())
    }
}

impl SignatureInfo {
    /// `version 4, SHA256`
    pub fn describe(&self) -> String {
        format!("version {}, {}", self.version, HashAlgorithm::from(self.hash_algorithm))
    }
}

impl KeyInfo {
    /// `RSA-4096, made 2020-06-05`
    pub fn describe(&self) -> String {
        let Some(date) = self.date else { return "known only by its revocation".into() };
        let size = if self.bits == 0 { String::new() } else { format!("-{}", self.bits) };
        format!("{}{size}, made {}", PublicKeyAlgorithm::from(self.algorithm), date.format("%Y-%m-%d"))
    }

    pub fn primary(&self) -> &Fingerprint {
        self.master.as_ref().unwrap_or(&self.fingerprint)
    }
}

impl Revocation {
    /// The time from which signatures are invalid, if the key was superseded or retired. `None` for any other reason,
    /// which invalidates all of them.
    pub fn voids_from(&self) -> Option<Time> {
        matches!(self.reason, 1 | 3).then_some(self.date)
    }
}
