//! Checks passwords against their Argon2 hashes, which is slow and takes much memory.

use std::sync::Arc;

use anyhow::{Context, Result};
use argon2::password_hash::phc::{Output, PasswordHash};
use argon2::{Algorithm, Argon2, Block, Params, Version};
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::io::runtime::cache::MemoryCache;
use crate::io::runtime::work;
use crate::pure::base::digest::Sha256;

/// One listener's checks. They outlast a reload of its users.
pub struct Passwords {
    /// The pairs of hash and password that have matched, by their digest. A changed hash finds none of them.
    matches: MemoryCache<()>,
    /// The memory that every hash works in. So one runs at a time, and guessing passwords cannot take the memory and
    /// cores that builds need.
    memory: Arc<Mutex<Vec<Block>>>,
}

/// The right to hash one password.
pub struct Turn(OwnedMutexGuard<Vec<Block>>);

impl Default for Passwords {
    fn default() -> Self {
        Self { matches: MemoryCache::counted(100_000), memory: Arc::default() }
    }
}

impl Passwords {
    /// Whether the password has matched this hash before. It takes no turn.
    pub fn has_matched(&self, hash: &PasswordHash, password: &str) -> bool {
        self.matches.get(key(hash, password)).is_some()
    }

    /// Waits until no other password is being checked.
    pub async fn turn(&self) -> Turn {
        Turn(self.memory.clone().lock_owned().await)
    }

    /// Hashes the password. The turn comes back, so that the caller can store the answer before the next check starts.
    pub async fn check(&self, mut turn: Turn, hash: &PasswordHash, password: String) -> Result<(bool, Turn)> {
        let key = key(hash, &password);
        let hash = hash.clone();
        let (is_right, turn) = work::cpu_bound(move || Ok((verify(&hash, &password, &mut turn.0)?, turn))).await?;
        tracing::debug!("a password was hashed");
        if is_right {
            self.matches.insert(key, ());
        }
        Ok((is_right, turn))
    }
}

/// As `PasswordVerifier::verify_password`, which would allocate its memory anew each time.
fn verify(hash: &PasswordHash, password: &str, memory: &mut Vec<Block>) -> Result<bool> {
    let salt = hash.salt.as_ref().context("the hash has no salt")?;
    let expected = hash.hash.as_ref().context("the hash has no digest")?;
    let algorithm = Algorithm::try_from(hash.algorithm.as_str())?;
    let version = hash.version.map(Version::try_from).transpose()?.unwrap_or_default();
    let params = Params::try_from(hash)?;
    if memory.len() < params.block_count() {
        memory.resize(params.block_count(), Block::new());
    }
    let mut digest = vec![0; expected.len()];
    let argon2 = Argon2::new(algorithm, version, params);
    argon2.hash_password_into_with_memory(password.as_bytes(), salt.as_ref(), &mut digest, memory)?;
    // `Output` compares in constant time.
    Ok(Output::new(&digest)? == *expected)
}

fn key(hash: &PasswordHash, password: &str) -> String {
    Sha256::of(format!("{hash}\n{password}").as_bytes()).to_string()
}

#[cfg(test)]
mod tests {
    use argon2::PasswordHasher;

    use super::*;

    #[test]
    fn used_memory_of_any_size_gives_the_crates_own_answers() {
        let mut memory = Vec::new();
        let kinds = [(Algorithm::Argon2id, Version::V0x13), (Algorithm::Argon2i, Version::V0x10)];
        for (algorithm, version) in kinds {
            for (blocks, lanes, length) in [(64, 1, 32), (256, 4, 16), (32, 2, 64)] {
                let argon2 = Argon2::new(algorithm, version, Params::new(blocks, 2, lanes, Some(length)).unwrap());
                let hash = argon2.hash_password(b"right").unwrap();
                assert!(!verify(&hash, "wrong", &mut memory).unwrap(), "{hash}");
                assert!(verify(&hash, "right", &mut memory).unwrap(), "{hash}");
            }
        }
    }
}
