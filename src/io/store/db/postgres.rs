//! The PostgreSQL driver. Every step has a deadline, so that a hung server reads as one that is down.

use std::collections::HashMap;
use std::error::Error;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use bytes::BytesMut;
use futures_util::TryStreamExt;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::task::AbortHandle;
use tokio_postgres::types::{IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres::{Client, Column, Config, Statement};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::postgres_hosts::Target;
use super::{Driver, Durability, Row, Value, postgres_url};
use crate::io::net::Net;

const TIMEOUT: Duration = Duration::from_secs(10);
/// A write must see what was committed while it waited for the lock, and a denial must be on disk before its answer.
const SESSION: &str = "SET default_transaction_isolation = 'read committed'; SET lock_timeout = 0;
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";
/// PostgreSQL's default compression is slow on the trail's index. On a server without LZ4 this statement does nothing.
const COMPRESSION: &str = "SELECT set_config(name, 'lz4', false) FROM pg_settings
    WHERE name = 'default_toast_compression' AND source = 'default' AND 'lz4' = ANY(enumvals)";

/// How long an address that did not answer is tried last.
const BACKOFF: Duration = Duration::from_secs(30);

pub struct Server {
    /// The ways to connect to a host, such as with TLS and without.
    configs: Vec<Config>,
    tls: MakeRustlsConnect,
    runtime: Handle,
    /// The addresses that were silent lately. Otherwise each new connection would wait for them again.
    silent: Mutex<Vec<(Target, Instant)>>,
}

#[derive(Debug, thiserror::Error)]
#[error("PostgreSQL does not answer")]
struct Silence;

pub struct Postgres {
    client: Client,
    socket: AbortHandle,
    runtime: Handle,
    prepared: HashMap<String, Statement>,
}

impl Server {
    pub fn new(url: &str, net: &Net) -> Result<Self> {
        let (configs, tls) = postgres_url::read(url, net).context("storage.postgres_url")?;
        Ok(Self { configs, tls: MakeRustlsConnect::new(tls), runtime: Handle::current(), silent: Mutex::default() })
    }

    /// Connects to the first address that accepts. The error is that of the last one.
    pub fn connect(&self) -> Result<Postgres> {
        let config = self.configs.first().context("there is no way to connect")?;
        let time_limit = config.get_connect_timeout().copied().unwrap_or(TIMEOUT);
        let mut failure = anyhow!("its host has no address");
        let mut put_off = Vec::new();
        self.silent.lock().retain(|(_, since)| since.elapsed() < BACKOFF);
        for host in Target::all_in(config).context("storage.postgres_url")? {
            let targets =
                within(&self.runtime, time_limit, host.resolved()).and_then(|found| found).unwrap_or_else(|error| {
                    failure = error;
                    Vec::new()
                });
            for target in targets {
                if self.silent.lock().iter().any(|(silent, _)| *silent == target) {
                    put_off.push(target);
                    continue;
                }
                match self.connect_to(&target, time_limit) {
                    Ok(postgres) => return Ok(postgres),
                    Err(error) => failure = error,
                }
            }
        }
        for target in &put_off {
            match self.connect_to(target, time_limit) {
                Ok(postgres) => return Ok(postgres),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn connect_to(&self, target: &Target, time_limit: Duration) -> Result<Postgres> {
        let attempt = |config: &Config| {
            within(&self.runtime, time_limit, target.configuration(config).connect(self.tls.clone()))?
                .context("PostgreSQL")
        };
        let (first, others) = self.configs.split_first().context("there is no way to connect")?;
        let connected = others.iter().fold(attempt(first), |connected, other| match connected {
            Err(error) if was_turned_away(&error) => attempt(other).map_err(|last| anyhow!("{error:#}; then {last:#}")),
            connected => connected,
        });
        if connected.as_ref().is_err_and(|error| error.is::<Silence>()) {
            self.silent.lock().push((target.clone(), Instant::now()));
        }
        let (client, connection) = connected?;
        let socket = self.runtime.spawn(connection).abort_handle();
        let mut postgres = Postgres { client, socket, runtime: self.runtime.clone(), prepared: HashMap::new() };
        postgres.script(&format!("{SESSION}; {COMPRESSION}"))?;
        Ok(postgres)
    }
}

impl Postgres {
    fn prepare(&mut self, text: &str) -> Result<Statement> {
        if let Some(statement) = self.prepared.get(text) {
            return Ok(statement.clone());
        }
        let statement = wait(&self.runtime, self.client.prepare(text))?;
        self.prepared.insert(text.to_owned(), statement.clone());
        Ok(statement)
    }
}

impl Driver for Postgres {
    fn execute(&mut self, statement: &str, params: &[Value]) -> Result<u64> {
        let statement = self.prepare(statement)?;
        wait(&self.runtime, self.client.execute_raw(&statement, params))
    }

    fn query(&mut self, statement: &str, params: &[Value], each: &mut dyn FnMut(Row) -> Result<()>) -> Result<()> {
        let statement = self.prepare(statement)?;
        let mut rows = Box::pin(wait(&self.runtime, self.client.query_raw(&statement, params))?);
        while let Some(row) = wait(&self.runtime, rows.try_next())? {
            let values = row.columns().iter().enumerate().map(|(index, column)| {
                Ok(match *column.type_() {
                    Type::INT8 => row.try_get::<_, Option<i64>>(index)?.into(),
                    Type::BYTEA => row.try_get::<_, Option<&[u8]>>(index)?.into(),
                    _ => row.try_get::<_, Option<&str>>(index)?.into(),
                })
            });
            each(Row(&values.collect::<Result<Vec<_>>>()?))?;
        }
        Ok(())
    }

    /// Sends each column as one array.
    fn insert_many(&mut self, table: &str, width: usize, values: &[Value]) -> Result<bool> {
        let all = self.prepare(&format!("SELECT * FROM {table}"))?;
        anyhow::ensure!(all.columns().len() == width, "the table {table} does not have {width} columns");
        let array = |(at, column): (_, &Column)| format!("unnest(${at}::{}[])", column.type_().name());
        let arrays: Vec<String> = (1..).zip(all.columns()).map(array).collect();
        let statement = self.prepare(&format!("INSERT INTO {table} SELECT {}", arrays.join(", ")))?;
        let columns = (0..width).map(|at| values.iter().skip(at).step_by(width).collect::<Vec<_>>());
        wait(&self.runtime, self.client.execute_raw(&statement, columns)).map(|_| true)
    }

    fn script(&mut self, statements: &str) -> Result<()> {
        let statements = statements
            .replace("{key}", "BIGINT PRIMARY KEY")
            .replace("{bytes}", "BYTEA")
            .replace("{bytewise}", "COLLATE \"C\"")
            .replace("{for_like}", "text_pattern_ops");
        wait(&self.runtime, self.client.batch_execute(&statements))
    }

    fn begin_write(&mut self, durability: Durability) -> Result<()> {
        let relax = if durability == Durability::Eventual { "SET LOCAL synchronous_commit = off;" } else { "" };
        // The time-out frees the lock of a replica that froze while holding it.
        self.script(&format!(
            "BEGIN; {relax} SET LOCAL idle_in_transaction_session_timeout = '8s';
             SELECT pg_advisory_xact_lock(hashtext('sealgate'), hashtext(current_schema()))"
        ))
    }

    fn begin_snapshot(&mut self) -> Result<()> {
        self.script("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
    }

    fn is_alive(&self) -> bool {
        !self.client.is_closed()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.socket.abort();
    }
}

impl ToSql for Value<'_> {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Int(number) => number.to_sql_checked(kind, out),
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Bytes(bytes) => bytes.to_sql_checked(kind, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

/// Whether the server answered and refused, in which case the next way to connect (with or without TLS) may work.
fn was_turned_away(error: &anyhow::Error) -> bool {
    let Some(error) = error.downcast_ref::<tokio_postgres::Error>() else { return false };
    let cause = error.source().and_then(|cause| cause.downcast_ref::<std::io::Error>()?.get_ref());
    error.as_db_error().is_some() || cause.is_some_and(|cause| cause.is::<rustls::Error>())
}

fn wait<T>(runtime: &Handle, step: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T> {
    within(runtime, TIMEOUT, step)?.context("PostgreSQL")
}

fn within<T>(runtime: &Handle, time_limit: Duration, step: impl Future<Output = T>) -> Result<T> {
    Ok(runtime.block_on(async { tokio::time::timeout(time_limit, step).await }).map_err(|_| Silence)?)
}
