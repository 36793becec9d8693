//! Asks an upstream for a file's `Last-Modified`, from which cooling-off computes the file's age.

use std::sync::atomic::{AtomicBool, Ordering};

use hyper::header::{DATE, HeaderMap, LAST_MODIFIED};

use super::Upstream;
use crate::io::net::{Method, OutgoingRequest, Reply};
use crate::pure::base::outage::Outage;
use crate::pure::base::text::quoted;
use crate::pure::base::time::Time;
use crate::pure::evidence::LastModified;
use crate::pure::maven::Artifact;
use crate::pure::policy::AgeNote;

/// Whether an upstream dates its files, as far as this process has seen.
#[derive(Default)]
pub(super) struct Dating {
    has_sent_a_date: AtomicBool,
    was_needed: AtomicBool,
}

impl Upstream {
    /// Notes that a file was not accepted for want of a date, and warns the first time.
    pub fn note_undated_denial(&self) {
        if !self.dating.was_needed.swap(true, Ordering::Relaxed)
            && let Some(problem) = self.date_problem()
        {
            tracing::warn!("{problem}");
        }
    }

    /// Why a map that relies on dates does not work with this upstream, if it does not.
    pub fn date_problem(&self) -> Option<String> {
        let Dating { has_sent_a_date, was_needed } = &self.dating;
        (was_needed.load(Ordering::Relaxed) && !has_sent_a_date.load(Ordering::Relaxed)).then(|| {
            format!(
                "{} sends no dates (Last-Modified), so `established` and `old`, and with them builtin:recommended, \
                 cannot work there. Use an upstream that keeps release dates, or name the signers: `sealgate policy \
                 suggest` writes that map",
                self.name
            )
        })
    }

    /// `None` if upstream does not have the file. If it redirects to another host, the signature's date stands in.
    pub async fn date_of(&self, artifact: &Artifact) -> Result<Option<LastModified>, Outage> {
        let Some(path) = artifact.path_in(self.layout) else { return Ok(None) };
        let Some((own, is_elsewhere)) = self.date_at(&path).await? else { return Ok(None) };
        let of_signature = if is_elsewhere { self.date_at(&format!("{path}.asc")).await? } else { None };
        Ok(Some(of_signature.and_then(|(date, _)| date.reliable()).map_or(own, LastModified::at)))
    }

    /// A file's date, and whether it is another host's. A server that refuses HEAD is asked by GET from then on.
    async fn date_at(&self, path: &str) -> Result<Option<(LastModified, bool)>, Outage> {
        let date_by = async |method| {
            let outgoing =
                OutgoingRequest { method, ..OutgoingRequest::new(path, self.limits.artifact, "limits.artifact") };
            let asked = self.clock.now();
            self.on_a_server(|server| server.get(outgoing.clone())).await.map(|reply| (reply, asked))
        };
        let mut method = if self.refuses_head.load(Ordering::Relaxed) { Method::GetHeaders } else { Method::Head };
        loop {
            match date_by(method).await? {
                (Reply::Found(fetched), asked) => {
                    self.refuses_head.fetch_or(method == Method::GetHeaders, Ordering::Relaxed);
                    return Ok(Some((self.last_modified(&fetched.headers, asked), fetched.is_elsewhere)));
                }
                (Reply::HeadRefused, _) if method == Method::Head => method = Method::GetHeaders,
                _ => return Ok(None),
            }
        }
    }

    /// The date in the answer to a request that was sent at `asked`.
    pub(super) fn last_modified(&self, headers: &HeaderMap, asked: Time) -> LastModified {
        let [header, date] = [LAST_MODIFIED, DATE].map(|name| headers.get(name).map(|value| value.as_bytes()));
        let modified = LastModified::read(header, date, asked, self.clock.now());
        self.dating.has_sent_a_date.fetch_or(modified.reliable().is_some(), Ordering::Relaxed);
        if modified.flaw == Some(AgeNote::UnreadableDate) && !self.min_age.is_zero() {
            let header = quoted(&String::from_utf8_lossy(header.unwrap_or_default()));
            tracing::warn!("{} sent a Last-Modified that cannot be read: {header}", self.name);
        }
        modified
    }
}
