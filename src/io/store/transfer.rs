//! `sealgate migrate`: copies one machine's data to PostgreSQL and S3. The source is only read.

use anyhow::{Context, Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::db::{Durability, Sql, Value};
use super::{Health, Store, changes, schema, usage};
use crate::io::runtime::work;

pub struct Transferred {
    pub blobs: usize,
    pub rows: u64,
}

/// Copies the blobs first and then all rows in one transaction, so that an interrupted run can simply be repeated.
pub async fn transfer(from: &Store, to: &Store, on_blob: impl Fn(usize)) -> Result<Transferred> {
    let bucket = to.blobs.bucket().context("set storage.postgres_url and storage.s3_bucket to name the target")?;
    to.db.read_async(ensure_empty).await?;
    let listed = from.db.read_async(usage::all).await?;
    let uploads = stream::iter(listed.iter().copied()).map(async |sha256| {
        let is_sound = matches!(from.blobs.verify(sha256).await?, Health::Intact(_));
        if is_sound {
            bucket.put(sha256, &from.blobs.path(sha256)).await?;
        }
        on_blob(listed.len());
        anyhow::Ok(usize::from(is_sound))
    });
    let blobs = uploads.buffer_unordered(4).try_fold(0, async |sum, copied| Ok(sum + copied)).await?;
    let source = from.db.clone();
    let target = to.db.clone();
    let rows =
        work::blocking(move || source.snapshot(|from| target.write(Durability::Synced, |to| copy_rows(from, to))))
            .await?;
    Ok(Transferred { blobs, rows })
}

fn ensure_empty(sql: &mut Sql) -> Result<()> {
    let used = sql.number("SELECT last_seq + (SELECT COUNT(*) FROM files) FROM trail", &[])?;
    ensure!(
        used == 0,
        "the PostgreSQL database already has an audit trail, and two cannot be joined; use an empty one"
    );
    Ok(())
}

fn copy_rows(from: &mut Sql, to: &mut Sql) -> Result<u64> {
    ensure_empty(to)?;
    let mut rows = 0;
    for &(table, width) in schema::TABLES {
        to.script(&format!("DELETE FROM {table}"))?;
        rows += copy_table(from, to, (table, width), "TRUE")?;
    }
    changes::announce(to, [changes::EVERYTHING])?;
    Ok(rows)
}

/// Copies the rows that meet an SQL condition, and returns their count.
pub(super) fn copy_table(from: &mut Sql, to: &mut Sql, (table, width): (&str, usize), condition: &str) -> Result<u64> {
    let mut pending = Vec::new();
    let mut rows = 0;
    let mut flush = |pending: &mut Vec<Owned>| {
        to.insert(table, width, &pending.iter().map(Owned::borrow).collect::<Vec<_>>())?;
        rows += (pending.len() / width) as u64;
        pending.clear();
        anyhow::Ok(())
    };
    from.each(&format!("SELECT * FROM {table} WHERE {condition}"), &[], |row| {
        pending.extend(row.0.iter().map(Owned::from));
        if pending.len() == 128 * width { flush(&mut pending) } else { Ok(()) }
    })?;
    flush(&mut pending)?;
    Ok(rows)
}

enum Owned {
    Plain(Value<'static>),
    Text(String),
    Bytes(Vec<u8>),
}

impl Owned {
    fn from(value: &Value) -> Self {
        match *value {
            Value::Null => Self::Plain(Value::Null),
            Value::Int(number) => Self::Plain(Value::Int(number)),
            Value::Text(text) => Self::Text(text.to_owned()),
            Value::Bytes(bytes) => Self::Bytes(bytes.to_vec()),
        }
    }

    fn borrow(&self) -> Value<'_> {
        match self {
            Self::Plain(value) => *value,
            Self::Text(text) => Value::Text(text),
            Self::Bytes(bytes) => Value::Bytes(bytes),
        }
    }
}
