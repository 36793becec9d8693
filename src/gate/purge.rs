//! Forgets cached files and their pins, for every server that shares the store.

use anyhow::Result;

use crate::io::store::db::Durability;
use crate::io::store::{Store, changes, files, usage, versions};
use crate::io::trail::{Event, EventKind, append_events};

/// Returns the paths that were purged. Each is recorded in the trail.
pub async fn purge(store: &Store, is_chosen: impl Fn(&str) -> bool + Send + 'static) -> Result<Vec<String>> {
    let forget = store.db.writing(Durability::Synced, move |sql| {
        versions::purge(sql, &is_chosen)?;
        let (paths, blobs) = files::purge(sql, is_chosen)?;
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
