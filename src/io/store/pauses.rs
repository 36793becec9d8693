//! Stores the pauses that servers have asked for, so that a restart or a `sealgate run` keeps to them too.

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::db::{Database, Durability};
use super::saved;
use crate::io::net::{PauseStore, SavedPause};

impl PauseStore for Database {
    fn load(&self, server: &str) -> BoxFuture<'static, Option<SavedPause>> {
        let database = self.clone();
        let name = format!("pause:{server}");
        async move { database.read_async(move |sql| saved::get_json(sql, &name)).await.ok()? }.boxed()
    }

    fn save(&self, server: &str, pause: SavedPause) -> BoxFuture<'static, ()> {
        let database = self.clone();
        let name = format!("pause:{server}");
        let save = move |sql: &mut _| saved::set_json(sql, &name, &pause);
        async move { drop(database.write_async(Durability::Eventual, save).await) }.boxed()
    }
}
