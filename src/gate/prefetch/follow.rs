//! Walks from one POM to its parent, its BOMs and its dependencies, and queues a prefetch for each.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::task::JoinHandle;

use super::Prefetcher;
use super::budget::PrefetchBudget;
use super::fetch::Relation;
use crate::io::runtime::work;
use crate::pure::maven::{Artifact, pom};

const MAX_QUEUED: usize = 1024;
/// The depth is small because the build may override a dependency's version, and so everything below it.
const MAX_DEPTH: u32 = 2;

impl Prefetcher {
    /// Evaluates a POM, again as each parent or BOM arrives, and queues what it names. While waiting it holds only
    /// names, so memory stays bounded however many POMs wait.
    pub(super) fn follow(self: Arc<Self>, pom: Artifact, budget: PrefetchBudget) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let mut tried = HashSet::from([pom.path().to_owned()]);
            let mut awaited = FuturesUnordered::new();
            while budget.may_read() {
                let (prefetcher, own, PrefetchBudget { audience, excluded, depth, .. }) =
                    (self.clone(), pom.clone(), budget.clone());
                let reading = work::cpu_bound(move || {
                    let known = |it: &Artifact| prefetcher.parsed_pom(it, &audience);
                    Ok(if depth < MAX_DEPTH {
                        pom::named(&own, &excluded, &known)
                    } else {
                        pom::built_on(&own, &known)
                    })
                });
                let Ok(named) = reading.await else { return };
                for lacking in named.lacking.into_iter().filter(|it| tried.insert(it.path().to_owned())) {
                    awaited.extend(self.queue(lacking, Relation::ParentOrBom, budget.clone()));
                }
                for (dependency, excluded) in named.dependencies {
                    if self.needs_following(&dependency, &budget) && tried.insert(dependency.path().to_owned()) {
                        self.queue(dependency, Relation::Dependency, budget.to_dependency(excluded));
                    }
                }
                if awaited.next().await.is_none() {
                    return;
                }
                // Take all that have arrived meanwhile, so that one evaluation covers them.
                while let Some(Some(_)) = awaited.next().now_or_never() {}
            }
        })
    }

    /// Whether a dependency has not been fetched yet, or has been prefetched and can now be followed one level deeper.
    fn needs_following(&self, dependency: &Artifact, budget: &PrefetchBudget) -> bool {
        let prefetched = &self.artifacts.prefetched;
        !prefetched.contains(dependency.path())
            || (budget.depth + 1 < MAX_DEPTH && prefetched.has_download(dependency.path()))
    }

    /// Starts a prefetch in a task. Returns `None` if the queue is full.
    fn queue(self: &Arc<Self>, pom: Artifact, relation: Relation, budget: PrefetchBudget) -> Option<JoinHandle<()>> {
        let one_more = |queued| (queued < MAX_QUEUED).then_some(queued + 1);
        self.queued.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).ok()?;
        let prefetcher = self.clone();
        Some(tokio::spawn(async move {
            let name = prefetcher.artifacts.cache_key(pom.path(), &budget.audience);
            match prefetcher.fetches.join(&name, prefetcher.clone().fetch(pom.clone(), relation, budget.clone())).await
            {
                Ok(())
                    if relation == Relation::Dependency && prefetcher.parsed_pom(&pom, &budget.audience).is_some() =>
                {
                    prefetcher.clone().follow(pom, budget).await
                }
                Ok(()) => {}
                Err(outage) => tracing::debug!(path = pom.path(), "not prefetched: {outage}"),
            }
            prefetcher.queued.fetch_sub(1, Ordering::Relaxed);
        }))
    }
}
