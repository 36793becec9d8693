//! Long writes that leave the lock to others in between, so that a server's records do not wait for them.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::{Database, Durability, Sql};

/// How long one transaction goes on taking items.
const WORK: Duration = Duration::from_millis(25);
/// SQLite has no queue for its lock. A waiting process tries again after at most this long, for its first 100 ms.
const REST: Duration = Duration::from_millis(30);

impl Database {
    /// Calls `write` with all the items, in as many short transactions as that takes. Each call must drain its batch.
    pub fn write_in_batches<T>(
        &self,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Sql, &mut dyn Iterator<Item = T>) -> Result<()>,
    ) -> Result<()> {
        let mut items = items.into_iter().peekable();
        while items.peek().is_some() {
            self.write(Durability::Eventual, |sql| {
                let mut started = None;
                let mut has_time = || started.get_or_insert_with(Instant::now).elapsed() < WORK;
                write(sql, &mut std::iter::from_fn(|| items.next_if(|_| has_time())))
            })?;
            if items.peek().is_some() {
                std::thread::sleep(REST);
            }
        }
        Ok(())
    }

    /// Like [`Self::write_in_batches`], with one call for each item.
    pub fn write_each<T>(
        &self,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Sql, T) -> Result<()>,
    ) -> Result<()> {
        self.write_in_batches(items, |sql, batch| {
            for item in batch {
                write(sql, item)?;
            }
            Ok(())
        })
    }
}
