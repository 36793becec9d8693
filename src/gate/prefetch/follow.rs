//! Follows the hints of one POM, as what it builds on becomes known.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::task::JoinHandle;

use super::learn::Relation;
use super::trip::PrefetchBudget;
use crate::gate::Gate;
use crate::io::runtime::work;
use crate::pure::maven::{Artifact, pom};

const MAX_QUEUED: usize = 1024;
/// The build may override the version of a dependency, and with it all that lies behind.
const MAX_DEPTH: u32 = 2;

impl Gate {
    /// Across its waits it holds only names, so that the POMs in memory are bounded however many wait.
    pub(super) fn follow(self: Arc<Self>, pom: Artifact, trip: PrefetchBudget) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let (mut tried, mut awaited) = (HashSet::from([pom.path().to_owned()]), FuturesUnordered::new());
            while trip.may_read() {
                let (gate, own, PrefetchBudget { mode, excluded, depth, .. }) =
                    (self.clone(), pom.clone(), trip.clone());
                let read_async = work::cpu_bound(move || {
                    let known = |it: &Artifact| gate.passed(it, mode);
                    Ok(if depth < MAX_DEPTH {
                        pom::named(&own, &excluded, &known)
                    } else {
                        pom::built_on(&own, &known)
                    })
                });
                let Ok(named) = read_async.await else { return };
                for lacking in named.lacking.into_iter().filter(|it| tried.insert(it.path().to_owned())) {
                    awaited.extend(self.queue(lacking, Relation::Model, trip.clone()));
                }
                for (dependency, excluded) in named.dependencies {
                    if self.is_open(&dependency, &trip) && tried.insert(dependency.path().to_owned()) {
                        self.queue(dependency, Relation::Dependency, trip.to_dependency(excluded));
                    }
                }
                if awaited.next().await.is_none() {
                    return;
                }
                // Those that have arrived meanwhile need no reading of their own.
                while let Some(Some(_)) = awaited.next().now_or_never() {}
            }
        })
    }

    /// Whether a dependency has yet to be fetched, or waits for a client and can now be followed one step further.
    fn is_open(&self, dependency: &Artifact, trip: &PrefetchBudget) -> bool {
        let held = self.ahead.held.lock();
        !held.has(dependency.path()) || (trip.depth + 1 < MAX_DEPTH && held.has_download(dependency.path()))
    }

    /// `None` if too many are waiting.
    fn queue(self: &Arc<Self>, pom: Artifact, part: Relation, trip: PrefetchBudget) -> Option<JoinHandle<()>> {
        let one_more = |queued| (queued < MAX_QUEUED).then_some(queued + 1);
        self.ahead.queued.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).ok()?;
        let gate = self.clone();
        Some(tokio::spawn(async move {
            let name = gate.name(pom.path(), trip.mode);
            match gate.ahead.learning.join(&name, gate.clone().learn(pom.clone(), part, trip.clone())).await {
                Ok(()) if part == Relation::Dependency && gate.passed(&pom, trip.mode).is_some() => {
                    gate.clone().follow(pom, trip).await
                }
                Ok(()) => {}
                Err(outage) => tracing::debug!(path = pom.path(), "not fetched ahead: {outage}"),
            }
            gate.ahead.queued.fetch_sub(1, Ordering::Relaxed);
        }))
    }
}
