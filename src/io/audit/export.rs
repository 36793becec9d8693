//! Writes records as a table, JSON, JSON lines or CSV, one at a time; or sums them up as CycloneDX.

use std::io::{self, Write};
use std::ops::ControlFlow;

use super::by_file::Selection;
use super::cyclonedx::Bom;
use super::query::{self, Order};
use super::{Filter, Record, RecordPayload};
use crate::io::store::db::Sql;
use crate::pure::base::text::{inert_json, printable};
use crate::pure::policy::Verdict;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Format {
    Table,
    Json,
    Jsonl,
    Csv,
    /// The files that were served, for a vulnerability scanner
    Cyclonedx,
}

pub struct Exporter<W: Write> {
    out: W,
    format: Format,
    columns: &'static [&'static str],
    rows: u64,
    bom: Bom,
}

const COLUMNS: [&str; 22] = [
    "record",
    "time",
    "client",
    "user",
    "request",
    "decision",
    "reason",
    "status",
    "coordinates",
    "path",
    "sha256",
    "key",
    "primary_key",
    "user_id",
    "rule",
    "map",
    "detail",
    "exception",
    "cause",
    "team",
    "added",
    "removed",
];

const FILE_COLUMNS: [&str; 9] =
    ["coordinates", "path", "sha256", "decision", "reason", "primary_key", "downloads", "clients", "last"];

impl<W: Write> Exporter<W> {
    pub fn new(out: W, format: Format) -> Self {
        Self { out, format, columns: &COLUMNS, rows: 0, bom: Bom::default() }
    }

    /// Sets the CSV header, for an export whose rows are not records.
    pub fn with_columns(self, columns: &'static [&'static str]) -> Self {
        Self { columns, ..self }
    }

    /// Sets what a bill of materials says about itself.
    pub fn with_properties(mut self, properties: Vec<(&'static str, String)>) -> Self {
        self.bom.properties = properties;
        self
    }

    /// Writes the records that pass the filter, oldest first, and returns the number of the last record searched.
    /// Blocking.
    pub fn search(&mut self, sql: &mut Sql, filter: &Filter) -> anyhow::Result<i64> {
        let write = |record| Ok(self.write(&record).map(ControlFlow::Continue)?);
        let last = query::records(sql, filter, Order::OldestFirst, write)?;
        self.bom.add_upstreams(sql).map(|()| last)
    }

    /// Writes one row for each file, as the Files page shows them. Blocking.
    pub fn files(&mut self, sql: &mut Sql, filter: &Filter) -> anyhow::Result<()> {
        self.columns = &FILE_COLUMNS;
        Selection::new(sql, filter)?.with_all_decisions().each(sql, |file| {
            if self.format != Format::Csv {
                return Ok(self.json_row(|out| out.write_all(inert_json(&file.to_value().to_string()).as_bytes()))?);
            }
            let verdict = &file.verdict;
            Ok(self.csv_row(&[
                verdict.artifact.to_string(),
                verdict.path.clone(),
                verdict.sha256.map(String::from).unwrap_or_default(),
                verdict.decision.to_string(),
                verdict.label().into(),
                verdict.check.signer().map(ToString::to_string).unwrap_or_default(),
                file.downloads().to_string(),
                file.clients.len().to_string(),
                file.last.to_string(),
            ])?)
        })
    }

    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        match self.format {
            Format::Table => {
                let (decision, what) = match &**record.payload {
                    RecordPayload::Verdict(verdict) => (verdict.decision.name(), verdict.artifact.to_string()),
                    RecordPayload::Event(event) => ("event", event.detail.clone()),
                };
                let number = record.number.map(|number| number.to_string()).unwrap_or_default();
                let key = record.verdict().and_then(|verdict| verdict.check.signer()).map_or("-", |key| key.key_id());
                let cause = Some(cause(record)).filter(|cause| !cause.is_empty()).unwrap_or("-");
                self.table_row([&number, &record.time.plain(), decision, cause, &record.requester.name(), key, &what])
            }
            Format::Cyclonedx => {
                self.rows += 1;
                self.bom.add(record);
                Ok(())
            }
            Format::Csv => self.csv_row(&cells(record)),
            Format::Json | Format::Jsonl => self.json_row(|out| record.write_json(out)),
        }
    }

    /// Writes one JSON value, as an element of the array or as a line.
    pub fn json_row(&mut self, write: impl FnOnce(&mut W) -> io::Result<()>) -> io::Result<()> {
        if self.format == Format::Json {
            self.out.write_all(if self.rows == 0 { b"[\n" } else { b",\n" })?;
        }
        self.rows += 1;
        write(&mut self.out)?;
        if self.format == Format::Jsonl { self.out.write_all(b"\n") } else { Ok(()) }
    }

    /// Writes one CSV row, after the header if it is the first.
    pub fn csv_row(&mut self, cells: &[String]) -> io::Result<()> {
        let mut writer = csv::WriterBuilder::new().buffer_capacity(1024).from_writer(Vec::new());
        if self.rows == 0 {
            writer.write_record(self.columns)?;
        }
        self.rows += 1;
        writer.write_record(cells.iter().map(|cell| inert(cell)))?;
        self.out.write_all(&writer.into_inner().map_err(io::Error::other)?)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// Ends the document, and returns its count of rows.
    pub fn finish(mut self) -> io::Result<u64> {
        match (self.format, self.rows) {
            (Format::Cyclonedx, _) => self.bom.write(&mut self.out)?,
            (Format::Json, 0) => self.out.write_all(b"[]\n")?,
            (Format::Json, _) => self.out.write_all(b"\n]\n")?,
            (Format::Csv, 0) => writeln!(self.out, "{}", self.columns.join(","))?,
            _ => {}
        }
        self.out.flush().map(|()| self.rows)
    }

    fn table_row(&mut self, cells: [&str; 7]) -> io::Result<()> {
        let header = ["RECORD", "TIME (UTC)", "DECISION", "REASON", "CLIENT", "KEY ID", "ARTIFACT"];
        for row in [header, cells].iter().skip(usize::from(self.rows > 0)) {
            let [record, time, decision, reason, client, key, what] = row.map(printable);
            writeln!(self.out, "{record:>7}  {time:19}  {decision:11}  {reason:20}  {client:21}  {key:16}  {what}")?;
        }
        self.rows += 1;
        Ok(())
    }
}

/// The reason for a denial, the exception that allowed a file, or the kind of event.
pub fn cause(record: &Record) -> &'static str {
    match &**record.payload {
        RecordPayload::Verdict(verdict) => verdict.label(),
        RecordPayload::Event(event) => event.event.name(),
    }
}

fn cells(record: &Record) -> [String; COLUMNS.len()] {
    fn text(value: Option<impl ToString>) -> String {
        value.map(|value| value.to_string()).unwrap_or_default()
    }
    let verdict = record.verdict();
    let requester = &record.requester;
    let event = if let RecordPayload::Event(event) = &**record.payload { Some(event) } else { None };
    let check = verdict.map(|verdict| &verdict.check);
    let signing_key = check.and_then(|found| found.key.as_ref().map(|key| &key.fingerprint).or(found.signer()));
    [
        text(record.number),
        record.time.to_string(),
        text(requester.client),
        text(requester.user.as_ref()),
        text(requester.request),
        verdict.map_or("event", |verdict| verdict.decision.name()).to_owned(),
        text(verdict.and_then(|verdict| verdict.reason())) + &text(event.map(|event| event.event)),
        text(check.map(|check| check.status)),
        text(verdict.map(|verdict| &verdict.artifact)),
        text(verdict.map(|verdict| &verdict.path).or(event.and_then(|event| event.path.as_ref()))),
        text(verdict.and_then(|verdict| verdict.sha256)),
        text(signing_key),
        text(check.and_then(|check| check.signer()).or(event.and_then(|event| event.fingerprint.as_ref()))),
        text(check.and_then(|check| check.user_id())),
        text(verdict.and_then(|verdict| verdict.rule.as_ref())),
        text(requester.map),
        text(check.and_then(|check| check.error_message.as_ref()).or(event.map(|event| &event.detail))),
        text(verdict.and_then(Verdict::exception)),
        text(verdict.map(Verdict::cause)),
        text(requester.team.as_ref()),
        text(event.map(|event| event.added.join(" ; "))),
        text(event.map(|event| event.removed.join(" ; "))),
    ]
}

/// Escapes a CSV cell with an apostrophe. A spreadsheet would run a cell that starts like a formula, and some split
/// cells at semicolons.
fn inert(cell: &str) -> String {
    let defuse = |part: &str| {
        if part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']) {
            format!("'{part}")
        } else {
            part.to_owned()
        }
    };
    printable(cell).split(';').map(defuse).collect::<Vec<_>>().join(";")
}
