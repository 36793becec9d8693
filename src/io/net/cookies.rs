//! The cookies of one chain of redirects. Some sign-on gateways set one and redirect back to the file.

use hyper::header::{HeaderMap, SET_COOKIE};
use url::{Origin, Url};

const MAX_COOKIES: usize = 32;

/// Each cookie goes back only to the scheme, host and port that set it, whatever its attributes say.
#[derive(Default)]
pub struct Cookies(Vec<Cookie>);

struct Cookie {
    origin: Origin,
    name: String,
    value: String,
}

impl Cookies {
    /// Keeps the cookies that an answer from `url` sets.
    pub fn store(&mut self, url: &Url, headers: &HeaderMap) {
        let pairs = headers.get_all(SET_COOKIE).iter().filter_map(|it| it.to_str().ok()?.split(';').next());
        for (name, value) in pairs.filter_map(|pair| pair.split_once('=')).take(MAX_COOKIES) {
            let cookie = Cookie { origin: url.origin(), name: name.trim().into(), value: value.trim().into() };
            self.0.retain(|old| (&old.origin, &old.name) != (&cookie.origin, &cookie.name));
            self.0.extend((self.0.len() < MAX_COOKIES).then_some(cookie));
        }
    }

    /// The `name=value` pairs to send to `url`.
    pub fn pairs_for(&self, url: &Url) -> impl Iterator<Item = String> {
        let origin = url.origin();
        self.0.iter().filter(move |it| it.origin == origin).map(|it| format!("{}={}", it.name, it.value))
    }
}
