//! `sealgate audit`: checks the audit trail's hash chain.

use anyhow::{Result, bail};

use super::output::{progress, say, warn};
use super::{Exit, existing_store};
use crate::io::audit::verify::{ChainError, VerifiedChain, verify};
use crate::io::audit::{Head, LastVerification};
use crate::io::runtime::{clock, work};
use crate::io::settings::Settings;
use crate::io::store::db::{Database, Durability};
use crate::pure::base::text::count;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Recompute the hash chain, and print its head: the last record's number and digest. Exits 1 if a record was
    /// changed or is missing
    Verify {
        /// The head that an earlier run printed. The check fails unless the chain still contains it
        #[arg(long, value_name = "NUMBER:DIGEST")]
        head: Option<Head>,
    },
    /// Take down the pages' warning that a check against a kept head has failed. This is an event in the trail
    Dismiss {
        /// Why the failure needs no more attention
        #[arg(long, default_value = "no reason was given")]
        reason: String,
    },
}

pub async fn run(command: &Command, settings: Settings) -> Result<Exit> {
    let db = existing_store(&settings).await?.db;
    match command {
        Command::Verify { head } => check(db, *head).await,
        Command::Dismiss { reason } => {
            let reason = reason.clone();
            let had_failed =
                db.write_async(Durability::Synced, move |sql| LastVerification::dismiss(sql, &reason)).await?;
            say!("{}", if had_failed { "Dismissed." } else { "No check against a kept head has failed." })?;
            Ok(Exit::Fine)
        }
    }
}

async fn check(db: Database, head: Option<Head>) -> Result<Exit> {
    let reader = db.clone();
    let time = clock::now();
    let check = work::blocking(move || {
        let bar = progress("Verifying", 0);
        reader.snapshot(|sql| {
            verify(sql, head, |done, total| {
                bar.set_length(total);
                bar.set_position(done);
            })
        })
    });
    let checked = check.await?;
    let (intact, detail) = match &checked {
        Ok(VerifiedChain { pruned, last }) => {
            let start = if pruned.seq > 0 { format!(", after {} that were pruned", pruned.seq) } else { String::new() };
            (true, format!("{}{start}", count(last.seq - pruned.seq, "record")))
        }
        Err(flaw @ ChainError::HeadPruned(_)) => bail!("{flaw}"),
        Err(flaw) => (false, flaw.to_string()),
    };
    let found = detail.clone();
    match db.write_async(Durability::Synced, move |sql| LastVerification::record(sql, time, intact, found, head)).await
    {
        Ok(result) if intact && !result.intact => warn(&format!("the pages still show a failure: {}", result.detail)),
        Ok(_) => {}
        // An auditor may have no right to write.
        Err(error) => warn(&format!("the review page will not show this result: {error:#}")),
    }
    say!("The trail is {}: {detail}.", if intact { "intact" } else { "broken" })?;
    if let Ok(VerifiedChain { last, .. }) = checked {
        if let Some(head) = head {
            say!("It passes through the kept head at record {}.", head.seq)?;
        }
        say!("Head: {last}")?;
    }
    Ok(Exit::unless(!intact))
}
