//! `sealgate audit`: checks the audit trail's hash chain.

use anyhow::Result;

use super::output::{progress, say};
use super::{Exit, existing_store};
use crate::io::audit::Head;
use crate::io::audit::verify::{ChainError, VerifiedChain, verify};
use crate::io::runtime::work;
use crate::io::settings::Settings;
use crate::pure::base::text::count;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Recompute the hash chain, and print its head. Exits 1 if a record was changed or is missing
    Verify {
        /// A head from an earlier run, which the chain must still pass through
        #[arg(long, value_name = "NUMBER:DIGEST")]
        head: Option<Head>,
    },
}

pub async fn run(&Command::Verify { head }: &Command, settings: Settings) -> Result<Exit> {
    let db = existing_store(&settings).await?.db;
    let check = work::blocking(move || {
        let bar = progress("Verifying", 0);
        db.snapshot(|sql| {
            verify(sql, head, |done, total| {
                bar.set_length(total);
                bar.set_position(done);
            })
        })
    });
    match check.await? {
        Ok(VerifiedChain { pruned, last }) => {
            let start = if pruned.seq > 0 { format!(", after {} that were pruned", pruned.seq) } else { String::new() };
            say!("The trail is intact: {}{start}.", count(last.seq - pruned.seq, "record"))?;
            if let Some(head) = head {
                say!("It passes through the kept head at record {}.", head.seq)?;
            }
            say!("Head: {last}")?;
            Ok(Exit::Fine)
        }
        Err(flaw @ ChainError::HeadPruned(_)) => Err(flaw.into()),
        Err(flaw) => {
            say!("The trail is broken: {flaw}.")?;
            Ok(Exit::Negative)
        }
    }
}
