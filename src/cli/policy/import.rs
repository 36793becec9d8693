//! `sealgate policy import`: converts Gradle's or Maven's lists of trusted keys and checksums, with `pure::import`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};

use crate::cli::Exit;
use crate::cli::output::note;
use crate::io::disk::read_limited;
use crate::io::settings::Settings;
use crate::pure::base::outage::Outage;
use crate::pure::base::text::count;
use crate::pure::import::{Difference, Imported};

#[derive(clap::Args)]
pub struct Args {
    /// Gradle's verification-metadata.xml, or Maven's checksums-*.sha256 or .sha512
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

pub fn run(args: &Args, settings: &Settings) -> Result<Exit> {
    let mut imported = Imported::default();
    let limit = settings.limits.map;
    let mut left_out = 0;
    let mut broader = 0;
    for file in &args.files {
        let name = file.display();
        let bytes = read_limited(file, limit.0).with_context(|| format!("cannot read {name}"))?;
        let bytes = bytes.ok_or_else(|| Outage::too_large(&name, "limits.map", limit))?;
        imported.read(&bytes).map_err(|(line, cause)| anyhow!("{name}:{line}: {cause}"))?;
        for remark in imported.remarks.drain(..) {
            let (tally, kind) = match remark.kind {
                Difference::NotCarried => (&mut left_out, "not carried over"),
                Difference::Broader => (&mut broader, "broader"),
            };
            *tally += 1;
            note(&format!("{name}:{}: {kind}: {}", remark.line, remark.message));
        }
    }
    ensure!(imported.line_count() > 0, "there is no key, SHA-256 or SHA-512 to import");
    io::stdout().write_all(imported.map().as_bytes())?;
    note(&format!(
        "{}; {left_out} not carried over, {broader} broader. Each is also broader in that a keys map ignores case.",
        count(imported.line_count(), "line")
    ));
    Ok(Exit::Fine)
}
