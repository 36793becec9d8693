//! Verifies a Sigstore bundle over a file's digest, and tells who made it. It needs only the bundle and the trusted
//! root.

mod identity;

pub use identity::Identity;
use serde::{Deserialize, Serialize};
use sigstore_verify::trust_root::{SIGSTORE_PRODUCTION_TRUSTED_ROOT, TrustedRoot};
use sigstore_verify::types::intoto::Statement;
use sigstore_verify::types::{Bundle, HashAlgorithm, Sha256Hash, SignatureContent};
use sigstore_verify::{
    CertificateError, Error, TransparencyLogError, VerificationPolicy, VerificationResult, Verifier,
};

use super::base::digest::Sha256;
use super::base::outage::Outage;
use super::base::text::{printable, quoted};
use super::base::vocabulary::vocabulary;

/// Real bundles have 5 to 12 KiB.
pub const MAX_BUNDLE_SIZE: u64 = 128 << 10;

/// The in-toto statements that say "I made these bytes". Any other, such as a test result, may say the opposite.
const PREDICATES: [&str; 3] =
    ["https://slsa.dev/provenance/v1", "https://slsa.dev/provenance/v0.2", "https://sigstore.dev/cosign/sign/v1"];

pub struct Root(Verifier);

/// The result of verifying a bundle. As JSON it is the `sigstore` member of a report item.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Attestation {
    Verified(Author),
    Failed {
        error: String,
        /// Set if the failure does not show that the bundle or the file was altered.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        obstacle: Option<Obstacle>,
    },
    /// The bundle could not be fetched.
    #[serde(skip)]
    Unknown(Outage),
}

vocabulary! {
    /// What kept a bundle from being verified.
    Obstacle {
        Unsupported = "unsupported",
        /// The trusted root lacks the bundle's certificate authority or log.
        UnknownRoot = "unknown-root",
    }
}

/// The signer that a bundle's certificate names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Author {
    pub issuer: String,
    pub identity: String,
    /// The repository whose workflow ran, like `github.com/OWNER/REPO`. The identity may name another's reusable
    /// workflow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repository: Option<String>,
}

impl Root {
    /// Parses a trusted root. With no `json`, uses that of Sigstore's public instance as of this build.
    pub fn new(json: Option<&str>) -> Result<Self, String> {
        let root = TrustedRoot::from_json(json.unwrap_or(SIGSTORE_PRODUCTION_TRUSTED_ROOT));
        Verifier::new(&root.map_err(|error| error.to_string())?).map(Self).map_err(|error| error.to_string())
    }

    pub fn check(&self, bundle: &str, sha256: Sha256) -> Attestation {
        let verify = || {
            let bundle = Bundle::from_json(bundle)?;
            check_statement(&bundle)?;
            let verified =
                self.0.verify(Sha256Hash::try_from(&sha256.0[..])?, &bundle, &VerificationPolicy::any_identity())?;
            author(&verified).ok_or(Error::InvalidBundle("its certificate names no identity".into()))
        };
        let failed = |error: Error| Attestation::Failed {
            obstacle: obstacle(&error),
            error: printable(&error.to_string()).chars().take(200).collect(),
        };
        verify().map_or_else(failed, Attestation::Verified)
    }
}

/// Refuses a signed statement that does not vouch for its subject, or that does not name it by SHA-256.
fn check_statement(bundle: &Bundle) -> Result<(), Error> {
    let SignatureContent::DsseEnvelope(envelope) = &bundle.content else { return Ok(()) };
    let statement: Statement = serde_json::from_slice(envelope.payload.as_bytes())
        .map_err(|_| Error::UnsupportedBundle("it signs something that is no in-toto statement".into()))?;
    if !PREDICATES.contains(&statement.predicate_type.as_str()) {
        let predicate = quoted(&statement.predicate_type);
        return Err(Error::UnsupportedBundle(format!("its predicate {predicate} is not build provenance")));
    }
    if !statement.subject_algorithms().contains(&HashAlgorithm::Sha2256) {
        return Err(Error::UnsupportedBundle("its statement names no file by SHA-256".into()));
    }
    Ok(())
}

fn obstacle(error: &Error) -> Option<Obstacle> {
    match error {
        Error::UnsupportedArtifact(_) | Error::UnsupportedBundle(_) => Some(Obstacle::Unsupported),
        Error::Certificate(
            CertificateError::ChainInvalid(_) | CertificateError::NoValidAuthority { .. } | CertificateError::Sct(_),
        )
        | Error::TransparencyLog(
            TransparencyLogError::UnknownLog { .. } | TransparencyLogError::LogKeyNotValidAt { .. },
        )
        | Error::Timestamp(_)
        | Error::InvalidTrustRoot(_) => Some(Obstacle::UnknownRoot),
        _ => None,
    }
}

impl Attestation {
    pub fn author(&self) -> Option<&Author> {
        if let Self::Verified(author) = self { Some(author) } else { None }
    }

    /// The result in words. It contains untrusted text, so escape it before printing.
    pub fn describe(&self) -> String {
        match self {
            Self::Verified(author) => format!("by {}, as {}", Identity::of(author), author.identity),
            Self::Failed { error, obstacle: None } => format!("does not verify: {error}"),
            Self::Failed { error, obstacle: Some(Obstacle::Unsupported) } => {
                format!("is of an unsupported kind: {error}")
            }
            Self::Failed { error, obstacle: Some(Obstacle::UnknownRoot) } => {
                format!("is from an authority or a log that the trusted root does not have: {error}")
            }
            Self::Unknown(outage) => format!("could not be fetched: {outage}"),
        }
    }
}

fn author(verified: &VerificationResult) -> Option<Author> {
    let issuer = verified.issuer()?.to_owned();
    let claims = &verified.certificate()?.ci_claims;
    let old_style =
        claims.deprecated_github.workflow_repository.as_ref().map(|name| format!("https://github.com/{name}"));
    let source = claims.source_repository_uri.clone().or(old_style);
    let repository = source.and_then(|source| identity::repository(&issuer, &source));
    Some(Author { identity: verified.identity()?.as_str().to_owned(), issuer, repository })
}
