//! The passwords and tokens of one listener, and the check of an `Authorization` header against them.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::Arc;

use anyhow::{Result, anyhow, ensure};
use argon2::password_hash::phc::PasswordHash;
use base64::Engine;
use hyper::header::HeaderValue;

use super::passwords::Passwords;
use crate::io::runtime::cache::MemoryCache;
use crate::io::settings::ListenerSettings;
use crate::pure::base::digest::Sha256;
use crate::pure::base::team::Team;
use crate::pure::base::text::quoted;
use crate::pure::policy::Mode;

pub struct Credentials {
    users: HashMap<String, (User, PasswordHash)>,
    tokens: HashMap<Sha256, User>,
    reviewers: HashSet<String>,
    /// The outcome for each `Authorization` header seen, by its digest, so that a password is hashed slowly only once.
    checked: MemoryCache<Option<User>>,
}

#[derive(Clone)]
pub struct User {
    pub name: Arc<str>,
    /// The mode for this user's requests, if it overrides the server's.
    pub mode: Option<Mode>,
    pub team: Option<Team>,
}

impl Credentials {
    /// `table` is the listener's table in the settings, for error messages.
    pub fn new(table: &str, listener: &ListenerSettings) -> Result<Self> {
        let known = |name: &str, mode: Option<Mode>, team: &Option<Team>| {
            ensure!(
                team.is_none() || table == "clients",
                "{table}: {} has a team, which only clients can have",
                quoted(name)
            );
            ensure!(
                mode.is_none() || table == "clients",
                "{table}: {} has a mode, which only clients can have",
                quoted(name)
            );
            ensure!(
                mode != Some(Mode::Audit),
                "{table}: the mode of {} can be trial or enforce, not audit",
                quoted(name)
            );
            Ok(User { name: name.into(), mode, team: team.clone() })
        };
        let mut users = HashMap::new();
        for user in &listener.users {
            let hash = PasswordHash::new(user.password_hash.expose().trim())
                .ok()
                .filter(|hash| hash.algorithm.as_str().starts_with("argon2"));
            let name = quoted(&user.name);
            let hash = hash.ok_or_else(|| {
                anyhow!("{table}.users: {name} has no Argon2 hash; `sealgate credentials password` makes one")
            })?;
            ensure!(
                users.insert(user.name.clone(), (known(&user.name, user.mode, &user.team)?, hash)).is_none(),
                "{table}.users: {name} is listed twice"
            );
        }
        let tokens =
            listener.tokens.iter().map(|token| Ok((token.sha256, known(&token.name, token.mode, &token.team)?)));
        let reviewers: HashSet<String> = listener.reviewers.iter().map(|name| name.trim().to_owned()).collect();
        let has_credential =
            |name: &String| users.contains_key(name) || listener.tokens.iter().any(|it| it.name == *name);
        if let Some(name) = reviewers.iter().find(|name| listener.user_header.is_none() && !has_credential(name)) {
            tracing::warn!("{table}.reviewers has {}, which is no user or token of [{table}]", quoted(name));
        }
        Ok(Self { reviewers, users, tokens: tokens.collect::<Result<_>>()?, checked: MemoryCache::counted(10_000) })
    }

    pub fn is_reviewer(&self, name: &str) -> bool {
        self.reviewers.contains(name)
    }

    pub fn is_empty(&self) -> bool {
        self.users.is_empty() && self.tokens.is_empty()
    }

    /// The user whose password or token the header has. `client` is for the log.
    pub async fn user(&self, client: IpAddr, authorization: &HeaderValue, passwords: &Passwords) -> Option<User> {
        let digest = Sha256::of(authorization.as_bytes()).to_string();
        match self.checked.get(&digest) {
            Some(user) => (*user).clone(),
            None => Box::pin(self.identify(client, authorization, digest, passwords)).await,
        }
    }

    async fn identify(
        &self,
        client: IpAddr,
        authorization: &HeaderValue,
        digest: String,
        passwords: &Passwords,
    ) -> Option<User> {
        let (name, secret) = parse(authorization)?;
        let named = name.as_ref().and_then(|name| self.users.get(name));
        // A token also passes as a password, which is all that a Maven `<server>` entry can send.
        let mut user = self.tokens.get(&Sha256::of(secret.as_bytes())).cloned();
        if user.is_none()
            && let Some((known, hash)) = named
            && passwords.has_matched(hash, &secret)
        {
            user = Some(known.clone());
        }
        let _turn;
        // An unknown name is checked against another user's hash, so that it takes as long as a known one.
        if user.is_none()
            && name.is_some()
            && let Some((_, hash)) = named.or(self.users.values().next())
        {
            let turn = passwords.turn().await;
            if let Some(known) = self.checked.get(&digest) {
                return (*known).clone();
            }
            let is_right;
            (is_right, _turn) = passwords.check(turn, hash, secret).await.ok()?;
            if is_right {
                user = named.map(|(known, _)| known.clone());
            }
        }
        self.checked.insert(digest, user.clone());
        if user.is_none() {
            tracing::warn!(%client, "wrong credentials");
        }
        user
    }
}

/// The user's name, if there is one, and the password or token.
fn parse(authorization: &HeaderValue) -> Option<(Option<String>, String)> {
    let (scheme, value) = authorization.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some((None, value.trim().to_owned()));
    }
    let bytes = base64::engine::general_purpose::STANDARD
        .decode(value.trim())
        .ok()
        .filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    // Maven sends ISO-8859-1, and browsers UTF-8.
    let pair = String::from_utf8(bytes)
        .unwrap_or_else(|error| error.as_bytes().iter().map(|byte| char::from(*byte)).collect());
    pair.split_once(':').map(|(name, password)| (Some(name.to_owned()), password.to_owned()))
}
