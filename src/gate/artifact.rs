//! The slow path for an artifact: stored evidence if it will do, else a download.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Gate, Release, Role, Ruling};
use crate::gate::map_sources::InForce;
use crate::io::keystore::{Examined, Reach};
use crate::io::runtime::generations::Stamp;
use crate::io::runtime::metrics::METRICS;
use crate::io::runtime::work;
use crate::io::store::db::Durability;
use crate::io::store::files::{self, Evidence, StoredFile};
use crate::io::store::{Content, usage};
use crate::pure::base::digest::{Checksums, Sha256};
use crate::pure::base::outage::Outage;
use crate::pure::base::time::Time;
use crate::pure::maven::{Artifact, Layout};
use crate::pure::policy::{Case, Decision, Judgement, Reason};

/// How long a ruling, and the hashing of a large file behind it, may be reused.
const LONGEST_MEMORY: Duration = Duration::from_secs(3600);

/// A file with a verdict on it.
struct Judged {
    file: StoredFile,
    case: Case,
    verdict: Judgement,
    examined: Examined,
    in_force: Arc<InForce>,
    /// The blob, if it is at hand, and when it was hashed.
    content: Option<(Content, Time)>,
    is_unsaved: bool,
}

impl Gate {
    pub(super) async fn resolve(self: Arc<Self>, artifact: Artifact) -> Result<Option<Arc<Ruling>>, Outage> {
        let (stamp, path) = (self.services.generations.everything(), artifact.path().to_owned());
        let db = self.services.store.db.clone();
        let stored = work::briefly(move || db.read(|sql| files::get(sql, &path))).await?;
        let stored = match stored {
            Some(file) => Some(self.judge_stored(&artifact, file).await?),
            None => None,
        };
        let will_do =
            |stored: &Judged| stored.is_complete() && self.refetch_at(stored).is_none_or(|due| Time::now() < due);
        let is_fetched = !stored.as_ref().is_some_and(will_do);
        let Some(judged) = (if is_fetched { self.refetch(&artifact, stored).await? } else { stored }) else {
            self.note_absent(artifact.path(), self.services.settings.cache.not_found_ttl.0);
            return Ok(None);
        };
        self.settle(judged, stamp, is_fetched).await.map(Some)
    }

    async fn judge_stored(&self, artifact: &Artifact, file: StoredFile) -> Result<Judged, Outage> {
        let mut judged = self.judge(artifact, file, Reach::Servers).await?;
        if judged.verdict.permit.is_some() {
            judged.content = self.content(artifact, judged.case.sha256).await?;
        }
        Ok(judged)
    }

    async fn judge(&self, artifact: &Artifact, mut file: StoredFile, reach: Reach) -> Result<Judged, Outage> {
        let checks_before = file.evidence.attached.checks_made();
        let (case, mut examined) = self.examine(artifact, &mut file, reach).await?;
        examined.stamps.push(self.services.generations.map());
        let in_force = self.maps.in_force();
        let (verdict, is_unsaved) =
            (self.decide(&case, &in_force), file.evidence.attached.checks_made() > checks_before);
        Ok(Judged { file, case, verdict, examined, in_force, content: None, is_unsaved })
    }

    /// An outdated ruling still holds checked bytes, which saves hashing them again after a reload.
    async fn content(&self, artifact: &Artifact, sha256: Sha256) -> Result<Option<(Content, Time)>, Outage> {
        let earlier = self.rulings.get(artifact.path());
        let is_reusable =
            |release: &&Release| release.checksums().sha256 == sha256 && Time::now() < release.checked + LONGEST_MEMORY;
        if let Some(release) = earlier.as_ref().and_then(|ruling| ruling.release.as_ref()).filter(is_reusable) {
            return Ok(Some((release.content().clone(), release.checked)));
        }
        Ok(self.services.store.blobs.get(sha256).await?.map(|content| (content, Time::now())))
    }

    /// When the file is to be fetched again, if ever.
    fn refetch_at(&self, judged: &Judged) -> Option<Time> {
        let (cache, item) = (&self.services.settings.cache, &judged.verdict.item);
        // In audit mode most files may be "denied" for weeks, and must not be fetched over and over.
        let is_suspect = item.decision == Decision::Denied || item.reason.is_some_and(Reason::may_be_in_transit);
        let after_denial = judged.file.denied_since.filter(|_| is_suspect).map(|since| since + cache.denied_ttl.0);
        let after_change = item.artifact.is_mutable().then(|| judged.file.evidence.fetched + cache.metadata_ttl.0);
        after_denial.into_iter().chain(after_change).min()
    }

    async fn refetch(&self, artifact: &Artifact, stored: Option<Judged>) -> Result<Option<Judged>, Outage> {
        let reach = Reach::ServersOnceSince(Instant::now());
        let fetched = self.download(artifact).await;
        let judge_download = async |file, content| {
            let judged = self.judge(artifact, file, reach).await?;
            Ok(Some(Judged { content: Some((content, Time::now())), is_unsaved: true, ..judged }))
        };
        let Some(mut stored) = stored else {
            let Some((file, content)) = fetched? else { return Ok(None) };
            return judge_download(file, content).await;
        };
        let is_released = stored.case.pinned == Some(stored.case.sha256);
        match fetched {
            // Only the blob was lost. The evidence stands, even if upstream has since dropped the signature.
            Ok(Some((file, content)))
                if !stored.is_complete() && file.evidence.checksums.sha256 == stored.case.sha256 =>
            {
                stored.content = Some((content, Time::now()));
            }
            // Released bytes are never displaced by others.
            Ok(Some((file, _)))
                if stored.is_complete() && is_released && file.evidence.checksums.sha256 != stored.case.sha256 =>
            {
                stored.file.denied_since = None;
                // Listed, so that eviction can take the unwanted blob away.
                let Checksums { sha256, size, .. } = file.evidence.checksums;
                self.services.store.db.writing(Durability::Eventual, move |sql| usage::add(sql, &sha256, size)).await?;
            }
            Ok(Some((file, content))) => {
                return judge_download(StoredFile { pinned: stored.case.pinned, ..file }, content).await;
            }
            Ok(None) if !is_released || !stored.is_complete() => return Ok(None),
            Err(outage) if !stored.is_complete() => return Err(outage),
            // What is stored is still true, and upstream gets a rest.
            Ok(None) | Err(_) => (stored.file.denied_since, stored.file.evidence.fetched) = (None, Time::now()),
        }
        Ok(Some(Judged { is_unsaved: true, ..stored }))
    }

    async fn download(&self, artifact: &Artifact) -> Result<Option<(StoredFile, Content)>, Outage> {
        let _slot = self.start_fetch()?;
        METRICS.cache_misses.inc();
        let found = self.services.upstreams()?.download(artifact, |upstream, signatures| {
            // An upstream in the ASF layout is asked for its own KEYS before any key server.
            if upstream.layout == Layout::Maven {
                signatures.issuers().for_each(|issuer| self.services.keys.prefetch(issuer));
            }
        });
        let Some((upstream, download)) = found.await? else { return Ok(None) };
        let (checksums, attaching) = (download.file.checksums.clone(), download.attach()?);
        let verify = async { self.services.keys.precheck(attaching.await?).await };
        // A large file is hashed for its signature while the disk syncs it.
        let (content, attached) = tokio::try_join!(biased; self.services.store.blobs.put(download.file), verify)?;
        let (checksum_mismatch, upstream) = (download.checksum_mismatch, upstream.endpoint.name().to_owned());
        let evidence = Evidence {
            attached,
            checksums,
            checksum_mismatch,
            upstream,
            fetched: Time::now(),
            modified: download.modified,
        };
        Ok(Some((
            StoredFile { evidence, signature: download.signature.served(), pinned: None, denied_since: None },
            content,
        )))
    }

    /// Stores what changed, and remembers the ruling for as long as it can hold.
    async fn settle(&self, mut judged: Judged, stamp: Stamp, is_fetched: bool) -> Result<Arc<Ruling>, Outage> {
        let was_saved = self.save(&mut judged).await?;
        let refetch_at = self.refetch_at(&judged);
        let Judged { file, verdict, examined, in_force, content, .. } = judged;
        let now = Time::now();
        let expiry = verdict.item.finding.expires.filter(|expires| *expires > now);
        let checked = content.as_ref().map_or(now, |(_, checked)| *checked);
        let release = verdict
            .permit
            .zip(content)
            .and_then(|(permit, (content, _))| Release::new(permit, file, content, checked, is_fetched));

        let mut ruling = Ruling::new(verdict.item, release, examined.outage.clone(), &in_force);
        if ruling.release.is_some() && !was_saved && self.role == Role::Serve {
            let fact = ruling.fact.clone();
            ruling.is_on_record = self.services.store.db.reading(move |sql| fact.is_on_record(sql)).await?.into();
        }
        let retry = examined.outage.and_then(|outage| outage.retry_after).map(|pause| now + pause);
        ruling.until =
            [refetch_at, examined.until, expiry, retry].into_iter().flatten().fold(checked + LONGEST_MEMORY, Time::min);
        ruling.stamps = examined.stamps;
        ruling.stamps.push(stamp);
        let ruling = Arc::new(ruling);
        if ruling.item.decision != Decision::Unavailable && self.role == Role::Serve {
            self.rulings.insert(ruling.item.path.clone(), ruling.clone());
        }
        Ok(ruling)
    }

    /// Tells whether anything was written.
    async fn save(&self, judged: &mut Judged) -> Result<bool, Outage> {
        let (decision, file) = (judged.verdict.item.decision, &mut judged.file);
        let before = (file.pinned, file.denied_since);
        if decision == Decision::Allowed && self.role == Role::Serve && !judged.case.artifact.coordinates.is_mutable() {
            file.pinned = Some(judged.case.sha256);
        }
        file.denied_since = decision.is_against().then(|| file.denied_since.unwrap_or_else(Time::now));
        if !judged.is_unsaved && before == (file.pinned, file.denied_since) {
            return Ok(false);
        }
        let (artifact, file, has_blob) = (judged.case.artifact.clone(), file.clone(), judged.content.is_some());
        // The record of the decision is synced before the answer, and that takes this write to disk with it.
        let save = move |sql: &mut _| {
            if has_blob {
                usage::add(sql, &file.evidence.checksums.sha256, file.evidence.checksums.size)?;
            }
            files::put(sql, &artifact, &file)
        };
        let db = self.services.store.db.clone();
        let pinned = work::briefly(move || db.write(Durability::Eventual, save)).await?;
        self.usage.note_growth();
        // Another replica may have pinned other bytes meanwhile.
        if pinned != judged.case.pinned && pinned.is_some_and(|pinned| pinned != judged.case.sha256) {
            judged.examined.until = Some(Time::now());
            judged.case.pinned = pinned;
            judged.verdict = self.decide(&judged.case, &judged.in_force);
        }
        Ok(true)
    }
}

impl Judged {
    /// Whether the verdict can be answered with what is at hand.
    fn is_complete(&self) -> bool {
        self.verdict.permit.is_none() || self.content.is_some()
    }
}
