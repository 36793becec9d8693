//! The SQLite driver.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use rusqlite::types::ValueRef;
use rusqlite::{CachedStatement, Connection, ErrorCode, OpenFlags};

use super::{Driver, Durability, Row, Value};

const TIMEOUT: Duration = Duration::from_secs(5);

pub struct Sqlite {
    connection: Connection,
    durability: Option<Durability>,
}

impl Sqlite {
    pub fn open(file: &Path) -> Result<Self> {
        let connection = Connection::open(file)?;
        connection.busy_timeout(TIMEOUT)?;
        connection.set_prepared_statement_cache_capacity(48);
        // The page cache is small: each write by another connection empties it, and the operating system caches the
        // file too.
        let setup = "PRAGMA journal_mode = WAL; PRAGMA cache_size = -256; PRAGMA journal_size_limit = 16777216";
        // SQLite does not wait by itself when two processes both find a new file and switch its journal mode.
        let started = Instant::now();
        while let Err(error) = connection.execute_batch(setup) {
            if error.sqlite_error_code() != Some(ErrorCode::DatabaseBusy) || started.elapsed() > TIMEOUT {
                return Err(plain(error));
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(Self { connection, durability: None })
    }

    /// Opens a database without changing it, and without creating its log files.
    pub fn open_read_only(file: &Path) -> Result<Self> {
        let mut uri =
            url::Url::from_file_path(std::path::absolute(file)?).map_err(|()| anyhow::anyhow!("not a path"))?;
        // A plain reader would create the log, or rebuild its index. With no log, no process has the database open.
        let has = |suffix| Path::new(&format!("{}-{suffix}", file.display())).exists();
        uri.set_query(if has("wal") { has("shm").then_some("readonly_shm=1") } else { Some("immutable=1") });
        let connection =
            Connection::open_with_flags(uri.as_str(), OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)?;
        connection.busy_timeout(TIMEOUT)?;
        // A file that is no database shows only once it is read.
        connection.query_row("SELECT COUNT(*) FROM sqlite_master", [], |_| Ok(())).map_err(plain)?;
        Ok(Self { connection, durability: None })
    }

    fn bind(&self, statement: &str, params: &[Value]) -> rusqlite::Result<CachedStatement<'_>> {
        let mut statement = self.connection.prepare_cached(&statement.replace('$', "?"))?;
        for (index, value) in params.iter().enumerate() {
            let value = match *value {
                Value::Null => ValueRef::Null,
                Value::Int(number) => ValueRef::Integer(number),
                Value::Text(text) => ValueRef::Text(text.as_bytes()),
                Value::Bytes(bytes) => ValueRef::Blob(bytes),
            };
            statement.raw_bind_parameter(index + 1, value)?;
        }
        Ok(statement)
    }
}

impl Driver for Sqlite {
    fn execute(&mut self, statement: &str, params: &[Value]) -> Result<u64> {
        Ok(self.bind(statement, params).and_then(|mut statement| statement.raw_execute()).map_err(plain)? as u64)
    }

    fn query(&mut self, statement: &str, params: &[Value], each: &mut dyn FnMut(Row) -> Result<()>) -> Result<()> {
        let mut statement = self.bind(statement, params).map_err(plain)?;
        let width = statement.column_count();
        let mut rows = statement.raw_query();
        while let Some(row) = rows.next().map_err(plain)? {
            let values = (0..width).map(|column| match row.get_ref(column) {
                Ok(ValueRef::Integer(number)) => Value::Int(number),
                Ok(ValueRef::Text(text)) => str::from_utf8(text).map_or(Value::Bytes(text), Value::Text),
                Ok(ValueRef::Blob(bytes)) => Value::Bytes(bytes),
                _ => Value::Null,
            });
            each(Row(&values.collect::<Vec<_>>()))?;
        }
        Ok(())
    }

    fn script(&mut self, statements: &str) -> Result<()> {
        let statements = statements
            .replace("{key}", "INTEGER PRIMARY KEY")
            .replace("{bytes}", "BLOB")
            .replace("{bytewise}", "")
            .replace("{for_like}", "COLLATE NOCASE");
        self.connection.execute_batch(&statements).map_err(plain)
    }

    fn begin_write(&mut self, durability: Durability) -> Result<()> {
        if self.durability.replace(durability) != Some(durability) {
            let synced = durability == Durability::Synced;
            self.script(if synced { "PRAGMA synchronous = FULL" } else { "PRAGMA synchronous = NORMAL" })?;
        }
        self.script("BEGIN IMMEDIATE")
    }

    fn begin_snapshot(&mut self) -> Result<()> {
        self.script("BEGIN")
    }

    fn is_alive(&self) -> bool {
        true
    }
}

/// Keeps only the outermost message, as SQLite's errors repeat themselves along their chain.
fn plain(error: rusqlite::Error) -> anyhow::Error {
    anyhow::anyhow!("{error}")
}
