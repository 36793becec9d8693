//! Checks passwords against their Argon2 hashes, which is slow and takes much memory.

use anyhow::Result;
use argon2::Argon2;
use argon2::password_hash::PasswordVerifier;
use argon2::password_hash::phc::PasswordHash;

use crate::io::runtime::cache::MemoryCache;
use crate::io::runtime::work;
use crate::pure::base::digest::Sha256;

/// One listener's checks. They outlast a reload of its users.
pub struct Passwords {
    /// The pairs of hash and password that have matched, by their digest. A changed hash finds none of them.
    matches: MemoryCache<()>,
    /// One slow hash at a time: guessing passwords must not take the memory and cores that builds need.
    turn: tokio::sync::Mutex<()>,
}

impl Default for Passwords {
    fn default() -> Self {
        Self { matches: MemoryCache::counted(100_000), turn: tokio::sync::Mutex::default() }
    }
}

impl Passwords {
    /// Whether the password has matched this hash before. It takes no turn.
    pub fn has_matched(&self, hash: &PasswordHash, password: &str) -> bool {
        self.matches.get(key(hash, password)).is_some()
    }

    /// Waits until no other password is being checked.
    pub async fn turn(&self) -> impl Sized {
        self.turn.lock().await
    }

    /// Hashes the password. Call it during a [`Self::turn`].
    pub async fn check(&self, hash: &PasswordHash, password: String) -> Result<bool> {
        let key = key(hash, &password);
        let hash = hash.clone();
        let is_right =
            work::cpu_bound(move || Ok(Argon2::default().verify_password(password.as_bytes(), &hash).is_ok())).await?;
        tracing::debug!("a password was hashed");
        if is_right {
            self.matches.insert(key, ());
        }
        Ok(is_right)
    }
}

fn key(hash: &PasswordHash, password: &str) -> String {
    Sha256::of(format!("{hash}\n{password}").as_bytes()).to_string()
}
