//! Forgets cached files and their pins, for every server that shares the store.

use anyhow::Result;

use crate::io::audit::{Event, EventKind, append_events};
use crate::io::store::db::{Durability, Sql};
use crate::io::store::{Store, absences, changes, files, signed_releases, usage, versions};
use crate::pure::base::digest::Sha256;
use crate::pure::maven::Artifact;

/// Purges the files whose path `is_chosen` accepts, records each in the audit trail, and returns their paths.
pub async fn purge(store: &Store, is_chosen: impl Fn(&str) -> bool + Send + 'static) -> Result<Vec<String>> {
    let forget = store.db.write_async(Durability::Synced, move |sql| {
        versions::purge(sql, &is_chosen)?;
        signed_releases::purge(sql, &is_chosen)?;
        let purged = files::digests(sql, &is_chosen)?;
        let (paths, blobs) = files::purge(sql, &is_chosen)?;
        note_former_bytes(sql, purged, is_chosen)?;
        blobs.iter().try_for_each(|blob| usage::remove(sql, blob))?;
        let event = |path: &String| Event {
            path: Some(path.clone()),
            ..Event::new(EventKind::Purge, format!("purged {path}"))
        };
        append_events(sql, &paths.iter().map(event).collect::<Vec<_>>())?;
        // Even with nothing stored, a server may remember a 404 for the path.
        changes::announce(sql, [changes::EVERYTHING])?;
        Ok((paths, blobs))
    });
    let (paths, blobs) = forget.await?;
    for blob in blobs {
        store.blobs.remove(blob).await?;
    }
    Ok(paths)
}

/// Remembers the digests of purged files whose version keeps its age, so that other bytes at those paths do not inherit
/// it.
fn note_former_bytes(sql: &mut Sql, mut purged: Vec<(String, Sha256)>, is_chosen: impl Fn(&str) -> bool) -> Result<()> {
    for (path, former) in absences::all(sql)?.into_iter().filter(|(path, _)| is_chosen(path)) {
        absences::remove(sql, &path)?;
        purged.extend(former.map(|sha256| (path, sha256)));
    }
    for (path, sha256) in purged {
        let Some(artifact) = Artifact::from_path(&path) else { continue };
        if versions::get(sql, artifact.folder())?.is_some() || !files::dates_beside(sql, &artifact)?.is_empty() {
            absences::note_purged(sql, &path, &sha256)?;
        }
    }
    Ok(())
}
