//! Tells the webhook of lines in use that are about to expire, and of advisories that affect served files.

use std::time::Duration;

use anyhow::Result;
use tokio::time::Instant;

use super::delivery::Outcome;
use super::{Notifier, RETRY_REFUSED};
use crate::io::audit::Filter;
use crate::io::store::notifications;
use crate::pure::advisories::Severity;
use crate::pure::base::digest::Sha256;
use crate::pure::keysmap::Conditions;
use crate::pure::review::exposure::Exposure;
use crate::pure::review::message::{ExpiringLine, Message};

const WARNING_TIME: Duration = Duration::from_secs(7 * 86_400);
/// A line can come into use, and an affected file be served, at any time. Checking reads their groups' files, so it is
/// repeated the less often the longer it takes.
const MIN_INTERVAL: Duration = Duration::from_secs(5);
const IDLE_FACTOR: u32 = 500;

/// What the last check was for, and when the next is due even so.
#[derive(Clone, Copy)]
pub(super) struct Checked {
    map: Sha256,
    due: Instant,
}

impl Notifier {
    pub(super) async fn send_notices(&self) -> Result<()> {
        let map = self.maps.active().state;
        let began = Instant::now();
        if self.notices_checked.lock().is_some_and(|checked| checked.map == map && began < checked.due) {
            return Ok(());
        }
        let lines = self.expiring_lines().await?;
        let exposures = self.grave_exposures().await?;
        let interval = MIN_INTERVAL.max(began.elapsed() * IDLE_FACTOR).min(Duration::from_secs(3600));
        let mut is_sent =
            exposures.is_empty() || self.with_lease(self.send_exposures(exposures)).await? == Some(Outcome::Accepted);
        is_sent &= lines.is_empty() || self.with_lease(self.send_expiries(lines)).await? == Some(Outcome::Accepted);
        let due = Instant::now() + if is_sent { interval } else { RETRY_REFUSED };
        *self.notices_checked.lock() = Some(Checked { map, due });
        Ok(())
    }

    /// Those that have not been told of.
    async fn expiring_lines(&self) -> Result<Vec<ExpiringLine>> {
        let now = self.clock.now();
        let is_soon =
            |conditions: &Conditions| !conditions.has_expired(now) && conditions.has_expired(now + WARNING_TIME);
        if !self.maps.active().map.conditional_rules().any(|rule| is_soon(&rule.conditions)) {
            return Ok(Vec::new());
        }
        let in_use = self.reviews.lines(is_soon).await?.into_iter().filter_map(|it| {
            Some(ExpiringLine {
                line: it.line().into(),
                expires_at: it.expires_at?,
                last_used: it.last_used?,
                rule: it.rule,
            })
        });
        self.untold(in_use.collect(), ExpiringLine::identity).await
    }

    async fn send_expiries(&self, lines: Vec<ExpiringLine>) -> Result<Outcome> {
        let Some(webhook) = &self.webhook else { return Ok(Outcome::Accepted) };
        // Another replica may have sent them before this one got its turn.
        let mut lines = self.untold(lines, ExpiringLine::identity).await?;
        self.delivery.send(webhook, &mut lines, |lines| Message::about_expiries(lines, self.pages.as_deref())).await
    }

    /// The served releases with malware or a high or critical advisory that have not been told of.
    async fn grave_exposures(&self) -> Result<Vec<Exposure>> {
        let all = self.reviews.exposures(Filter::default()).await?.into_iter();
        let grave = all.filter(|exposure| exposure.malware || exposure.advisory.severity >= Severity::High);
        self.untold(grave.flat_map(Exposure::by_release).collect(), Exposure::identity).await
    }

    async fn send_exposures(&self, exposures: Vec<Exposure>) -> Result<Outcome> {
        let Some(webhook) = &self.webhook else { return Ok(Outcome::Accepted) };
        let mut exposures = self.untold(exposures, Exposure::identity).await?;
        self.reviews.add_takers(&mut exposures, Filter::default()).await?;
        self.delivery.send(webhook, &mut exposures, |all| Message::about_advisories(all, self.pages.as_deref())).await
    }

    async fn untold<T: Send + 'static>(&self, all: Vec<T>, identity: fn(&T) -> Sha256) -> Result<Vec<T>> {
        let read = self.db.read_async(move |sql| {
            let mut untold = Vec::new();
            for one in all {
                if !notifications::was_sent(sql, identity(&one))? {
                    untold.push(one);
                }
            }
            Ok(untold)
        });
        read.await
    }
}
