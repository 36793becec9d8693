//! Hashes every stored file, and discards those that are damaged, so that they are downloaded again.

use anyhow::Result;
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::io::store::db::Durability;
use crate::io::store::{Health, Store, changes, usage};
use crate::pure::base::digest::Sha256;

const AT_ONCE: usize = 4;

#[derive(Clone, Copy)]
pub enum Damage {
    Missing,
    WrongDigest,
}

/// Returns how many files were checked, and the damaged ones. `progress` gets that count, once for each file.
pub async fn verify(store: &Store, progress: impl Fn(usize)) -> Result<(usize, Vec<(Sha256, Damage)>)> {
    let blobs = store.db.read_async(usage::all).await?;
    let checks = stream::iter(blobs.iter().copied()).map(async |blob| {
        let health = store.blobs.verify(blob).await?;
        progress(blobs.len());
        anyhow::Ok(match health {
            Health::Intact(_) => None,
            Health::Missing => Some((blob, Damage::Missing)),
            Health::Damaged => Some((blob, Damage::WrongDigest)),
        })
    });
    let damaged: Vec<_> = checks.buffered(AT_ONCE).try_filter_map(async |damage| Ok(damage)).try_collect().await?;
    if !damaged.is_empty() {
        let discarded = damaged.clone();
        let forget = store.db.write_async(Durability::Eventual, move |sql| {
            discarded.iter().try_for_each(|(blob, _)| usage::remove(sql, blob))?;
            changes::announce(sql, [changes::EVERYTHING])
        });
        forget.await?;
    }
    Ok((blobs.len(), damaged))
}
