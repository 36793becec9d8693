//! One narrow SQL interface over SQLite and PostgreSQL. Every call blocks.

mod batches;
mod postgres;
mod postgres_hosts;
mod postgres_url;
mod sqlite;

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use crate::io::net::Net;
use crate::io::runtime::work::{self, Work};
use crate::pure::base::digest::Sha256;
use crate::pure::base::time::Time;

/// Builds the parameters of a statement.
macro_rules! params {
    ($($value:expr),* $(,)?) => { &[$($crate::io::store::db::Value::from($value)),*] };
}
pub(crate) use params;

const IDLE_CONNECTIONS: usize = 8;
const MANY_ROWS: usize = 64;

#[derive(Clone)]
pub struct Database(Arc<Pool>);

#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    Null,
    Int(i64),
    Text(&'a str),
    Bytes(&'a [u8]),
}

pub struct Row<'a>(pub &'a [Value<'a>]);

#[derive(Clone, Copy, PartialEq)]
pub enum Durability {
    /// The write is on disk when the call returns, and so is every earlier write.
    Synced,
    /// The write survives the end of the process, but perhaps not a power cut.
    Eventual,
}

/// A connection. Statements number their parameters `$1`, `$2`.
pub struct Sql {
    driver: Box<dyn Driver>,
    /// Once this is cancelled, every query fails.
    cancellation: Option<CancellationToken>,
}

trait Driver: Send {
    fn execute(&mut self, statement: &str, params: &[Value]) -> Result<u64>;
    fn query(&mut self, statement: &str, params: &[Value], each: &mut dyn FnMut(Row) -> Result<()>) -> Result<()>;
    /// Inserts many rows at once if the driver has a faster way to do so. Returns whether it did.
    fn insert_many(&mut self, _table: &str, _width: usize, _values: &[Value]) -> Result<bool> {
        Ok(false)
    }
    /// Runs several statements, in which `{key}` and `{bytes}` stand for the dialect's column types,
    /// `{bytewise}` for a collation by bytes, and `{for_like}` for what makes an index serve `LIKE 'prefix%'`.
    fn script(&mut self, statements: &str) -> Result<()>;
    /// Starts a write transaction. Only one runs at a time, across all processes.
    fn begin_write(&mut self, durability: Durability) -> Result<()>;
    fn begin_snapshot(&mut self) -> Result<()>;
    fn is_alive(&self) -> bool;
}

struct Pool {
    name: String,
    connect: Box<dyn Fn() -> Result<Box<dyn Driver>> + Send + Sync>,
    idle: Mutex<Vec<Sql>>,
    writer: Mutex<Option<Sql>>,
}

impl Database {
    pub fn sqlite(file: &Path) -> Self {
        let path = file.to_owned();
        Self::new(file.display().to_string(), move || Ok(Box::new(sqlite::Sqlite::open(&path)?)))
    }

    pub fn sqlite_read_only(file: &Path) -> Self {
        let path = file.to_owned();
        Self::new(file.display().to_string(), move || Ok(Box::new(sqlite::Sqlite::open_read_only(&path)?)))
    }

    pub fn postgres(url: &str, net: &Net) -> Result<Self> {
        let server = postgres::Server::new(url, net)?;
        Ok(Self::new("PostgreSQL".into(), move || Ok(Box::new(server.connect()?))))
    }

    fn new(name: String, connect: impl Fn() -> Result<Box<dyn Driver>> + Send + Sync + 'static) -> Self {
        Self(Arc::new(Pool { name, connect: Box::new(connect), idle: Mutex::default(), writer: Mutex::default() }))
    }

    /// Runs reads outside a transaction: each statement sees the latest commit.
    pub fn read<T>(&self, job: impl FnOnce(&mut Sql) -> Result<T>) -> Result<T> {
        let mut sql = self.take_reader()?;
        let value = job(&mut sql)?;
        self.keep_reader(sql);
        Ok(value)
    }

    /// Runs reads in one transaction: all statements see the same commit.
    pub fn snapshot<T>(&self, job: impl FnOnce(&mut Sql) -> Result<T>) -> Result<T> {
        self.read(|sql| {
            sql.driver.begin_snapshot()?;
            let value = job(sql)?;
            sql.script("COMMIT")?;
            Ok(value)
        })
    }

    /// Runs `job` in a write transaction. After an error the connection is dropped, which rolls back.
    pub fn write<T>(&self, durability: Durability, job: impl FnOnce(&mut Sql) -> Result<T>) -> Result<T> {
        let time_limit = std::time::Duration::from_secs(15);
        let mut writer = self.0.writer.try_lock_for(time_limit).with_context(|| format!("{} is busy", self.0.name))?;
        let mut sql = writer.take().filter(|sql| sql.driver.is_alive()).map_or_else(|| self.connect(), Ok)?;
        let transaction = || {
            sql.driver.begin_write(durability)?;
            let value = job(&mut sql)?;
            sql.script("COMMIT").map(|()| value)
        };
        let value = transaction().with_context(|| format!("cannot write to {}", self.0.name))?;
        *writer = Some(sql);
        Ok(value)
    }

    /// [`Self::read`], from async code.
    pub fn read_async<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Sql) -> Result<T> + Send + 'static,
    ) -> impl Work<T> {
        let database = self.clone();
        work::blocking(move || database.read(job))
    }

    /// [`Self::read_async`] for a review or a page. The read ends early if the returned future is dropped.
    pub fn read_cancellable<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Sql) -> Result<T> + Send + 'static,
    ) -> impl Work<T> {
        let cancellation = CancellationToken::new();
        let guard = cancellation.clone().drop_guard();
        let database = self.clone();
        let read = work::reporting(move || {
            database.read(|sql| {
                sql.cancellation = Some(cancellation);
                let value = job(sql);
                sql.cancellation = None;
                value
            })
        });
        async move {
            let _guard = guard;
            read.await
        }
    }

    /// [`Self::write`], from async code.
    pub fn write_async<T: Send + 'static>(
        &self,
        durability: Durability,
        job: impl FnOnce(&mut Sql) -> Result<T> + Send + 'static,
    ) -> impl Work<T> {
        let database = self.clone();
        work::blocking(move || database.write(durability, job))
    }

    /// Moves SQLite's log into the database file and closes every connection, so that the file alone is whole.
    pub fn close_as_one_file(&self) -> Result<()> {
        self.0.writer.lock().take();
        self.0.idle.lock().clear();
        let mode = self.connect()?.first("PRAGMA journal_mode = DELETE", &[], |row| row.string(0))?;
        ensure!(mode.as_deref() == Some("delete"), "{} is still in use", self.0.name);
        Ok(())
    }

    fn take_reader(&self) -> Result<Sql> {
        let idle = std::iter::from_fn(|| self.0.idle.lock().pop()).find(|sql| sql.driver.is_alive());
        idle.map_or_else(|| self.connect(), Ok)
    }

    fn keep_reader(&self, sql: Sql) {
        let mut idle = self.0.idle.lock();
        if idle.len() < IDLE_CONNECTIONS {
            idle.push(sql);
        }
    }

    fn connect(&self) -> Result<Sql> {
        let driver = (self.0.connect)().with_context(|| format!("cannot open {}", self.0.name))?;
        Ok(Sql { driver, cancellation: None })
    }
}

impl Sql {
    /// Returns the count of rows changed.
    pub fn execute(&mut self, statement: &str, params: &[Value]) -> Result<u64> {
        self.driver.execute(statement, params)
    }

    pub fn script(&mut self, statements: &str) -> Result<()> {
        self.driver.script(statements)
    }

    /// Runs a query, and calls `each` for every row as it arrives.
    pub fn each(&mut self, statement: &str, params: &[Value], mut each: impl FnMut(Row) -> Result<()>) -> Result<()> {
        let Some(cancellation) = &self.cancellation else { return self.driver.query(statement, params, &mut each) };
        ensure!(!cancellation.is_cancelled(), "the reader has left");
        self.driver.query(statement, params, &mut |row| {
            ensure!(!cancellation.is_cancelled(), "the reader has left");
            each(row)
        })
    }

    /// Like [`Self::each`], for a statement in which `{among}` stands for a list of values of any length.
    pub fn each_among(
        &mut self,
        statement: &str,
        values: &[Value],
        mut each: impl FnMut(Row) -> Result<()>,
    ) -> Result<()> {
        // The list is padded to one of a few lengths, so that the prepared statements are few.
        let length = [1, 8].into_iter().find(|length| values.len() <= *length).unwrap_or(200);
        let places: Vec<String> = (1..=length).map(|place| format!("${place}")).collect();
        let statement = statement.replace("{among}", &places.join(", "));
        values.chunks(length).try_for_each(|some| {
            self.each(&statement, &some.iter().copied().cycle().take(length).collect::<Vec<_>>(), &mut each)
        })
    }

    pub fn all<T>(
        &mut self,
        statement: &str,
        params: &[Value],
        mut read: impl FnMut(Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        self.each(statement, params, |row| read(row).map(|row| rows.push(row)))?;
        Ok(rows)
    }

    pub fn first<T>(
        &mut self,
        statement: &str,
        params: &[Value],
        read: impl FnMut(Row) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(statement, params, read)?.into_iter().next())
    }

    /// The one number that a query gives, or 0 if it gives no row or NULL.
    pub fn number(&mut self, statement: &str, params: &[Value]) -> Result<i64> {
        Ok(self.first(statement, params, |row| row.optional(0, Row::int))?.flatten().unwrap_or(0))
    }

    /// Inserts rows of `width` values each, many to a statement.
    pub fn insert(&mut self, table: &str, width: usize, mut values: &[Value]) -> Result<()> {
        if values.len() >= MANY_ROWS * width && self.driver.insert_many(table, width, values)? {
            return Ok(());
        }
        // A few fixed sizes keep the prepared statements few.
        for rows in [128, 16, 1] {
            let chunks = values.chunks_exact(rows * width);
            values = chunks.remainder();
            let mut statement = None;
            for chunk in chunks {
                self.execute(statement.get_or_insert_with(|| insert_statement(table, width, rows)), chunk)?;
            }
        }
        Ok(())
    }
}

fn insert_statement(table: &str, width: usize, rows: usize) -> String {
    use std::fmt::Write as _;
    let mut statement = format!("INSERT INTO {table} VALUES ");
    for index in 0..rows * width {
        let before = if index == 0 {
            "("
        } else if index % width == 0 {
            "),("
        } else {
            ","
        };
        let _ = write!(statement, "{before}${}", index + 1);
    }
    statement + ")"
}

impl<'a> Row<'a> {
    pub fn int(&self, column: usize) -> Result<i64> {
        let Some(Value::Int(number)) = self.0.get(column) else { bail!("a stored number is damaged") };
        Ok(*number)
    }

    pub fn time(&self, column: usize) -> Result<Time> {
        self.int(column).map(Time)
    }

    pub fn text(&self, column: usize) -> Result<&'a str> {
        let Some(Value::Text(text)) = self.0.get(column) else { bail!("a stored text is damaged") };
        Ok(text)
    }

    pub fn string(&self, column: usize) -> Result<String> {
        self.text(column).map(str::to_owned)
    }

    pub fn bytes(&self, column: usize) -> Result<&'a [u8]> {
        let Some(Value::Bytes(bytes)) = self.0.get(column) else { bail!("stored bytes are damaged") };
        Ok(bytes)
    }

    pub fn digest(&self, column: usize) -> Result<Sha256> {
        self.bytes(column)?.try_into().map(Sha256).context("a stored digest is damaged")
    }

    /// A digest in a column where empty bytes mean none.
    pub fn digest_or_empty(&self, column: usize) -> Result<Option<Sha256>> {
        if self.bytes(column)?.is_empty() { Ok(None) } else { self.digest(column).map(Some) }
    }

    pub fn json<T: serde::de::DeserializeOwned>(&self, column: usize) -> Result<T> {
        serde_json::from_str(self.text(column)?).context("a stored record is damaged")
    }

    pub fn optional<T>(&self, column: usize, read: impl FnOnce(&Self, usize) -> Result<T>) -> Result<Option<T>> {
        if matches!(self.0.get(column), Some(Value::Null)) { Ok(None) } else { read(self, column).map(Some) }
    }
}

/// The value for a column that [`Row::digest_or_empty`] reads. Unlike NULL, it is equal to itself in a key.
pub fn digest_or_empty(sha256: &Option<Sha256>) -> &[u8] {
    sha256.as_ref().map_or(&[], |sha256| &sha256.0)
}

macro_rules! value_from {
    ($($kind:ty => $make:expr,)+) => {$(
        impl<'a> From<$kind> for Value<'a> {
            fn from(value: $kind) -> Self {
                $make(value)
            }
        }
    )+};
}

value_from! {
    i64 => Value::Int,
    Time => |time: Time| Value::Int(time.0),
    &'a str => Value::Text,
    &'a String => |text: &'a String| Value::Text(text),
    &'a [u8] => Value::Bytes,
    &'a Sha256 => |digest: &'a Sha256| Value::Bytes(&digest.0),
}

impl<'a, T: Into<Value<'a>>> From<Option<T>> for Value<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
