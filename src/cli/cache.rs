//! `sealgate cache`: statistics, verification and purging. The work is done in `gate::cache`.

use anyhow::{Result, anyhow};
use serde_json::json;

use super::keys::Listing;
use super::output::{note, progress, say};
use super::{Exit, existing_store};
use crate::gate::cache::{self, Damage, purge};
use crate::io::settings::{Settings, Size};
use crate::io::store::{Store, usage};
use crate::pure::base::text::count;
use crate::pure::keysmap::{Pattern, Subject};
use crate::pure::maven::Artifact;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show what the cache holds
    Stats {
        #[arg(long, value_enum, default_value = "table")]
        format: Listing,
    },
    /// Hash every cached file, and discard the damaged ones. Exits 1 if there were any
    Verify,
    /// Delete files from the cache and forget their digests, so that upstream may replace them. Exits 1 if nothing
    /// matches
    Purge {
        /// A repository path, a folder of them, or coordinates written like the left side of a keys map line
        #[arg(value_name = "TARGET", required_unless_present = "all")]
        targets: Vec<String>,
        /// Forget every file
        #[arg(long, conflicts_with = "targets")]
        all: bool,
    },
}

pub async fn run(command: &Command, settings: Settings) -> Result<Exit> {
    let store = existing_store(&settings).await?;
    match command {
        Command::Stats { format } => stats(&store, settings.cache.max_size, *format).await,
        Command::Verify => verify(&store).await,
        &Command::Purge { ref targets, all } => {
            let targets = targets.iter().map(|target| Target::parse(target, &settings)).collect::<Result<Vec<_>>>()?;
            let purged = purge(&store, move |path| all || targets.iter().any(|target| target.matches(path))).await?;
            purged.iter().try_for_each(|path| say!("{path}"))?;
            note(&format!("Purged {}.", count(purged.len(), "file")));
            Ok(Exit::unless(purged.is_empty() && !all))
        }
    }
}

async fn stats(store: &Store, limit: Size, format: Listing) -> Result<Exit> {
    let usage::Totals { blobs, bytes, artifacts, pinned, documents, evidence } =
        store.db.read_async(usage::totals).await?;
    match format {
        Listing::Json => say!(
            "{}",
            json!({
                "files": blobs, "bytes": bytes, "limit": limit.0,
                "artifacts": artifacts, "pinned": pinned, "metadata": documents, "evidence": evidence,
            })
        ),
        Listing::Table => say!(
            "Cached files  {blobs}\n\
             Size          {} of {limit}\n\
             Artifacts     {artifacts} known, {pinned} pinned\n\
             Metadata      {documents}\n\
             Evidence      {}",
            Size(bytes.unsigned_abs()),
            Size(evidence)
        ),
    }?;
    Ok(Exit::Fine)
}

async fn verify(store: &Store) -> Result<Exit> {
    let bar = progress("Verifying", 0);
    let step = |total: usize| {
        bar.set_length(total as u64);
        bar.inc(1);
    };
    let (checked, damaged) = cache::verify(store, step).await?;
    bar.finish_and_clear();
    for (blob, damage) in &damaged {
        say!("{}: {blob}", if matches!(damage, Damage::Missing) { "missing" } else { "damaged" })?;
    }
    let faulty = damaged.len();
    let fate = if faulty > 0 { "; each is fetched again at its next request" } else { "" };
    say!("{} checked, {faulty} damaged or missing{fate}.", count(checked, "file"))?;
    Ok(Exit::unless(faulty > 0))
}

enum Target {
    Path(String),
    Coordinates(Box<Pattern>, Option<String>),
}

impl Target {
    fn parse(text: &str, settings: &Settings) -> Result<Self> {
        if text.contains('/') || text.ends_with(".xml") {
            return Ok(Self::Path(text.strip_prefix("/maven2/").unwrap_or(text).trim_matches('/').to_owned()));
        }
        anyhow::ensure!(!text.trim().is_empty(), "an empty target would purge everything; --all does that");
        let pattern = Pattern::parse(text, settings.limits.regex.in_memory()).map_err(|error| anyhow!(error))?;
        // A pattern cannot name one build of a snapshot, but coordinates can.
        Ok(Self::Coordinates(
            Box::new(pattern),
            text.parse::<Artifact>().ok().map(|artifact| artifact.path().to_owned()),
        ))
    }

    fn matches(&self, path: &str) -> bool {
        match self {
            Self::Path(start) => path.strip_prefix(start).is_some_and(|rest| rest.is_empty() || rest.starts_with('/')),
            Self::Coordinates(pattern, exact) => {
                exact.as_deref() == Some(path)
                    || Artifact::from_path(path).is_some_and(|found| pattern.matches(&Subject::new(&found.coordinates)))
            }
        }
    }
}
