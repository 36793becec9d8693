//! Forgets cached files and their pins, for every server that shares the store.
//!
//! It finds what to forget without the write lock, and deletes it in short transactions, so that downloads go on.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::io::audit::{Event, EventKind, append_events};
use crate::io::runtime::work;
use crate::io::store::db::{Database, Durability, Sql};
use crate::io::store::{Store, absences, changes, files, group_signers, metadata, signed_releases, usage, versions};
use crate::pure::base::digest::Sha256;
use crate::pure::maven::Artifact;

/// Each announcement makes servers judge their cached files again, so a long purge makes only one in this time.
const ANNOUNCE_EVERY: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Purged {
    paths: Vec<String>,
    blobs: BTreeSet<Sha256>,
}

/// Purges the files whose path `is_chosen` accepts, records each in the audit trail, and returns their paths.
pub async fn purge(store: &Store, is_chosen: impl Fn(&str) -> bool + Send + 'static) -> Result<Vec<String>> {
    let db = store.db.clone();
    let purged = work::blocking(move || forget(&db, &is_chosen)).await?;
    for blob in purged.blobs {
        store.blobs.remove(blob).await?;
    }
    Ok(purged.paths)
}

/// Deletes the rows. Returns the blobs that no row refers to any more.
fn forget(db: &Database, is_chosen: &dyn Fn(&str) -> bool) -> Result<Purged> {
    let modules = db.read(|sql| versions::modules(sql, is_chosen))?;
    db.write_each(modules, |sql, module| versions::remove(sql, &module))?;

    let mut purged = Purged::default();
    let mut announced: Option<Instant> = None;
    db.write_in_batches(db.read(|sql| chosen_by_folder(sql, is_chosen))?.into_values(), |sql, folders| {
        for paths in folders {
            forget_folder(sql, paths, &mut purged)?;
        }
        if announced.is_none_or(|time| time.elapsed() > ANNOUNCE_EVERY) {
            changes::announce(sql, [changes::EVERYTHING])?;
            announced = Some(Instant::now());
        }
        Ok(())
    })?;

    let seen = db.read(|sql| group_signers::seen_chosen(sql, is_chosen))?;
    db.write_each(seen, |sql, (group, path)| group_signers::forget_seen(sql, &group, &path))?;
    let histories = db.read(|sql| signed_releases::chosen(sql, is_chosen))?;
    db.write_each(histories, |sql, (group, key)| signed_releases::remove(sql, &group, &key))?;
    db.write(Durability::Synced, |sql| {
        // A search that began before the purge may have saved a release meanwhile. From here on it cannot.
        for (group, key) in signed_releases::chosen(sql, is_chosen)? {
            signed_releases::remove(sql, &group, &key)?;
        }
        // Even with nothing stored, a server may remember a 404 for the path.
        changes::announce(sql, [changes::EVERYTHING])
    })?;

    db.read(|sql| files::keep_unused(sql, &mut purged.blobs))?;
    db.write_each(&purged.blobs, usage::remove)?;
    purged.paths.sort();
    Ok(purged)
}

fn chosen_by_folder(sql: &mut Sql, is_chosen: &dyn Fn(&str) -> bool) -> Result<BTreeMap<String, BTreeSet<String>>> {
    let mut folders = BTreeMap::<String, BTreeSet<String>>::new();
    for path in files::known_paths(sql, is_chosen)? {
        let folder = path.rsplit_once('/').unwrap_or_default().0;
        folders.entry(folder.to_owned()).or_default().insert(path);
    }
    Ok(folders)
}

/// A folder's files go together, since what is left in it decides whether its version keeps its age.
fn forget_folder(sql: &mut Sql, paths: BTreeSet<String>, purged: &mut Purged) -> Result<()> {
    let mut events = Vec::new();
    let mut former = Vec::new();
    for path in paths {
        let file = files::remove(sql, &path)?;
        let documents = metadata::remove_path(sql, &path)?;
        let purged_earlier = absences::get(sql, &path)?.and_then(|absence| absence.former);
        absences::remove(sql, &path)?;
        former.extend(purged_earlier.or(file).map(|sha256| (path.clone(), sha256)));
        if file.is_some() || !documents.is_empty() {
            purged.blobs.extend(file.into_iter().chain(documents));
            events.push(Event { path: Some(path.clone()), ..Event::new(EventKind::Purge, format!("purged {path}")) });
            purged.paths.push(path);
        }
    }
    // If the version keeps its age, other bytes at these paths must not inherit it.
    for (path, sha256) in former {
        let Some(artifact) = Artifact::from_path(&path) else { continue };
        if versions::get(sql, artifact.folder())?.is_some() || !files::dates_beside(sql, &artifact)?.is_empty() {
            absences::note_purged(sql, &path, &sha256)?;
        }
    }
    append_events(sql, &events)
}
