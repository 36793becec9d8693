//! `sealgate report`: prints, exports or follows the audit trail.

use std::io::{self, BufWriter, Write};

use anyhow::{Result, ensure};

use super::output::note;
use super::{Exit, existing_store};
use crate::http::problem::record_number;
use crate::io::audit::by_file::{FileUse, Selection};
use crate::io::audit::export::{Exporter, Format};
use crate::io::audit::{Filter, catch_up, follow, requesters};
use crate::io::runtime::work;
use crate::io::settings::Settings;
use crate::io::store::db::{Database, Sql};
use crate::pure::base::text::{count, printable};

#[derive(Clone, clap::Args)]
pub struct Args {
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
    /// Print one entry for each file, with the clients that asked for it
    #[arg(long, conflicts_with_all = ["follow", "events"])]
    by_file: bool,
    /// Keep printing new records
    #[arg(long)]
    follow: bool,
    /// Print one record, by its number or by the `instance` of a 403
    #[arg(long, value_parser = record_number, conflicts_with_all = ["follow", "Filter"])]
    record: Option<i64>,
    #[command(flatten)]
    filter: Filter,
}

pub async fn run(args: Args, settings: Settings) -> Result<Exit> {
    let has_end = matches!(args.format, Format::Json | Format::Cyclonedx);
    ensure!(!args.follow || !has_end, "--follow never ends, so it cannot print one JSON document; use --format jsonl");
    args.filter.resolved()?;
    let db = existing_store(&settings).await?.db;
    work::blocking(move || {
        if let Some(team) = &args.filter.team
            && !settings.teams().contains(team)
            && let Some(problem) = db.read(|sql| requesters::unknown_team(sql, team))?
        {
            return Err(problem.into());
        }
        let filter = args.filter.clone();
        let out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
        let format = args.format;
        let is_one = args.record.is_some();
        let rows = if args.by_file && format != Format::Cyclonedx {
            catch_up(&db)?;
            db.read(|sql| print_files(out, sql, &args.filter, format))?
        } else {
            print_records(out, &db, args)?
        };
        if rows == 0 {
            db.read(|sql| explain_emptiness(sql, &filter, format))?;
        }
        Ok(Exit::unless(rows == 0 && is_one))
    })
    .await
}

fn explain_emptiness(sql: &mut Sql, filter: &Filter, format: Format) -> Result<()> {
    let mut sentences = vec!["No record matches.".to_owned()];
    sentences.extend(filter.readings().iter().map(|(name, reading)| format!("The {name} was read as {reading}.")));
    sentences.extend(requesters::note_on_client(sql, filter)?);
    if format == Format::Table || sentences.len() > 1 {
        note(&printable(&sentences.join(" ")));
    }
    Ok(())
}

fn print_records(out: impl Write, db: &Database, args: Args) -> Result<u64> {
    let mut filter = args.record.map_or(args.filter, Filter::record);
    let mut exporter = Exporter::new(out, args.format);
    loop {
        filter.after = filter.after.max(Some(db.read(|sql| exporter.search(sql, &filter))?));
        if !args.follow {
            return Ok(exporter.finish()?);
        }
        exporter.flush()?;
        std::thread::sleep(follow::POLL);
    }
}

fn print_files(mut out: impl Write, sql: &mut Sql, filter: &Filter, format: Format) -> Result<u64> {
    const COLUMNS: [&str; 13] = [
        "coordinates",
        "path",
        "sha256",
        "decision",
        "primary_key",
        "client",
        "downloads",
        "requests",
        "last",
        "reason",
        "exception",
        "cause",
        "rule",
    ];
    let text = |value: Option<String>| value.unwrap_or_default();
    if format == Format::Table {
        let mut printed = 0;
        Selection::each_of(sql, filter, |FileUse { verdict, clients, .. }| {
            printed += 1;
            writeln!(
                out,
                "{}  {} {}",
                verdict.artifact,
                verdict.decision,
                text(verdict.sha256.map(|sha256| format!(" sha256 {sha256}")))
            )?;
            if !verdict.label().is_empty() {
                let rule = verdict.rule.as_ref().map(|rule| format!(", under {}", printable(rule)));
                writeln!(out, "    {}{}", verdict.label(), text(rule))?;
            }
            for (name, used) in &clients {
                let downloads = count(used.downloads, "download");
                let requests = count(used.requests, "request");
                writeln!(out, "    {:30}  {downloads} in {requests}, last {}", printable(name), used.last.plain())?;
            }
            Ok(())
        })?;
        out.flush()?;
        return Ok(printed);
    }
    let mut exporter = Exporter::new(out, format).with_columns(&COLUMNS);
    Selection::each_of(sql, filter, |file| {
        let FileUse { verdict, clients, .. } = &file;
        if format != Format::Csv {
            exporter.json_row(|out| {
                out.write_all(crate::pure::base::text::inert_json(&file.to_value().to_string()).as_bytes())
            })?;
            return Ok(());
        }
        for (name, used) in clients {
            exporter.csv_row(&[
                verdict.artifact.to_string(),
                verdict.path.clone(),
                text(verdict.sha256.map(String::from)),
                verdict.decision.to_string(),
                text(verdict.check.signer().map(ToString::to_string)),
                name.clone(),
                used.downloads.to_string(),
                used.requests.to_string(),
                used.last.to_string(),
                text(verdict.reason().map(|reason| reason.to_string())),
                verdict.exception().unwrap_or_default().into(),
                verdict.cause(),
                text(verdict.rule.clone()),
            ])?;
        }
        Ok(())
    })?;
    Ok(exporter.finish()?)
}
