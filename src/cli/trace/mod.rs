//! `sealgate trace`: says of each jar in a release whether it came through the gate, and how it stands today.

mod lookup;

use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use regex::Regex;
use serde::Serialize;

use super::Exit;
use super::output::{note, say};
use crate::gate::review::Traced;
use crate::io::disk;
use crate::io::runtime::work;
use crate::io::settings::Settings;
use crate::pure::advisories::Hit;
use crate::pure::base::digest::Sha256;
use crate::pure::base::team::Team;
use crate::pure::base::text::{inert_json, printable};
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::maven::archive::{Archive, is_archive};
use crate::pure::policy::Verdict;

#[derive(clap::Args)]
pub struct Args {
    /// A jar, war, ear or zip, or a folder of them
    file: PathBuf,
    /// The name or path of the project's own jars, with * for any text; repeatable
    #[arg(long, value_name = "GLOB", value_parser = glob)]
    own: Vec<Regex>,
    /// Ask this server's admin listener, in place of a data directory. The URL can have a user and a password
    #[arg(long, value_name = "URL")]
    server: Option<String>,
    /// A file with an admin token for that server
    #[arg(long, value_name = "FILE", requires = "server")]
    token_file: Option<PathBuf>,
    /// Judge as for a client of this team, with the lines that say for:TEAM
    #[arg(long)]
    team: Option<Team>,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Table,
    Json,
}

vocabulary! {
    /// In the order of the output, where the last stay on the screen.
    State {
        Allowed = "allowed",
        Own = "own",
        /// A war, ear or zip that is not from the gate, and whose jars are listed.
        Container = "container",
        Unavailable = "unavailable",
        Denied = "denied",
        Unknown = "unknown",
    }
}

#[derive(Serialize)]
struct Row<'a> {
    /// With `!/` after each archive around it.
    name: String,
    sha256: Sha256,
    state: State,
    #[serde(skip_serializing_if = "Option::is_none")]
    today: Option<&'a Verdict>,
    advisories: &'a [Hit],
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<String>,
}

struct Listing<'a> {
    known: HashMap<Sha256, &'a Traced>,
    own: &'a [Regex],
    rows: Vec<Row<'a>>,
}

/// `policy_flag` is a flag of the command line that would change a verdict.
pub async fn run(args: &Args, settings: Settings, policy_flag: Option<&str>) -> Result<Exit> {
    if args.server.is_some()
        && let Some(flag) = policy_flag
    {
        bail!("{flag} cannot be used with --server: the server judges by its own settings");
    }
    let root = args.file.clone();
    let archives = work::blocking(move || read(&root)).await?;
    let digests = Vec::from_iter(BTreeSet::from_iter(archives.iter().flat_map(digests_in)));
    let settings = Settings { team: args.team.clone(), ..settings };
    let known = match &args.server {
        Some(url) => lookup::on_server(&digests, url, args.token_file.as_deref(), &settings).await?,
        None => lookup::in_data(digests, settings).await?,
    };
    let mut listing =
        Listing { known: known.iter().map(|it| (it.sha256, it)).collect(), own: &args.own, rows: Vec::new() };
    archives.iter().for_each(|archive| listing.add(archive, "", args.file.is_file()));
    let mut rows = listing.rows;
    rows.sort_by(|a, b| (a.state, &a.name).cmp(&(b.state, &b.name)));
    match args.format {
        Format::Json => say!("{}", inert_json(&serde_json::to_string(&rows)?))?,
        Format::Table => rows.iter().try_for_each(print)?,
    }

    let [allowed, denied, unknown, unavailable, own] =
        [State::Allowed, State::Denied, State::Unknown, State::Unavailable, State::Own]
            .map(|state| rows.iter().filter(|row| row.state == state).count());
    note(&format!(
        "{allowed} allowed, {denied} denied today, {unknown} never came through the gate, {unavailable} could not be \
         checked, {own} the project's own.\nOnly whole jars are traced: trace cannot see into a shaded jar."
    ));
    ensure!(allowed + denied + unknown + unavailable > 0, "{} has no jar to trace", args.file.display());
    Ok(if denied + unknown == 0 && unavailable > 0 { Exit::Unknown } else { Exit::unless(denied + unknown > 0) })
}

fn read(root: &Path) -> Result<Vec<Archive>> {
    let open = |path: &Path, name: &Path| {
        let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        Archive::read(name.to_string_lossy().into_owned(), BufReader::new(file))
    };
    if !root.is_dir() {
        return Ok(vec![open(root, root.file_name().map_or(root, Path::new))?]);
    }
    let mut archives = Vec::new();
    for entry in disk::walk_all(root) {
        let path = entry?.into_path();
        if path.is_file() && is_archive(&path.to_string_lossy()) {
            archives.push(open(&path, path.strip_prefix(root)?)?);
        }
    }
    Ok(archives)
}

fn digests_in(archive: &Archive) -> Vec<Sha256> {
    archive.inner.iter().flat_map(digests_in).chain([archive.sha256]).collect()
}

impl Listing<'_> {
    /// `is_named` is for the file on the command line, which is the release itself.
    fn add(&mut self, archive: &Archive, around: &str, is_named: bool) {
        let name = format!("{around}{}", archive.name);
        let file_name = name.rsplit('/').next().unwrap_or_default().to_owned();
        let mut row =
            Row { name, sha256: archive.sha256, state: State::Unknown, today: None, advisories: &[], note: None };
        let start = self.rows.len();
        archive.inner.iter().for_each(|inner| self.add(inner, &format!("{}!/", row.name), false));
        if let Some(Traced { today, advisories, .. }) = self.known.get(&archive.sha256) {
            let state = match today {
                _ if today.is_allowed() => State::Allowed,
                _ if today.is_unavailable() => State::Unavailable,
                _ => State::Denied,
            };
            // Its own verdict covers the jars in it that the gate has none on.
            self.rows.extract_if(start.., |inner| inner.today.is_none()).for_each(drop);
            return self.rows.push(Row { state, today: Some(today), advisories, ..row });
        }
        let is_jar = file_name.to_ascii_lowercase().ends_with(".jar");
        if !archive.is_listed {
            row.note = Some("it is no whole zip, so what it has inside is not known".into());
        } else if self.own.iter().any(|own| own.is_match(&row.name)) {
            row.state = State::Own;
        } else if !archive.inner.is_empty() && (is_named || !is_jar) {
            row.state = State::Container;
        }
        if archive.artifacts > 1 {
            row.note = Some(format!(
                "it looks shaded, with the classes of {} artifacts, which cannot be traced",
                archive.artifacts
            ));
        } else if file_name.starts_with("spring-boot-jarmode-") && row.state == State::Unknown {
            row.note = Some(BOOT_JAR.into());
        }
        self.rows.push(row);
    }
}

const BOOT_JAR: &str = "Spring Boot's plugin adds this jar from inside itself, so no build downloads it. Request it \
    through the gate once, or excuse it with --own 'spring-boot-jarmode-*'";

fn print(row: &Row) -> io::Result<()> {
    let detail = |text: &str| say!("{:13}  {}", "", printable(text));
    say!("{:11}  {}", row.state, printable(&row.name))?;
    if let Some(today) = row.today {
        let signer = today.check.signer().filter(|key| !today.cause().contains(&key.to_string()));
        let signer = signer.map(|key| format!("; its signature is by {key}")).unwrap_or_default();
        detail(&format!("{}: {}{signer}", today.artifact, today.cause()))?;
    }
    row.advisories.iter().try_for_each(|hit| detail(&format!("advisory {}", hit.describe())))?;
    row.note.iter().try_for_each(|note| detail(note))
}

/// Matches the end of a path, from a slash on. A `*` does not reach into an archive.
fn glob(text: &str) -> Result<Regex, regex::Error> {
    let any = if text.contains('/') { "[^!]*" } else { "[^/]*" };
    Regex::new(&format!("(^|/){}$", regex::escape(text).replace(r"\*", any).replace(r"\?", ".")))
}
