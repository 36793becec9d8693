//! Adds lines to the end of a keys map file, and changes nothing else in it.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use crate::io::disk::read_within;
use crate::io::settings::Limits;
use crate::pure::base::outage::Outage;
use crate::pure::base::text;
use crate::pure::keysmap::{self, Rule};

/// Reads the rules of a keys map file. A missing file has none.
pub fn rules(path: &Path, limits: &Limits) -> Result<Vec<Rule>> {
    match File::open(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Vec::new()),
        file => read(&file.with_context(|| format!("cannot read {}", path.display()))?, path, limits)
            .map(|(_, rules)| rules),
    }
}

/// Appends lines in the file's own encoding, and creates the file if it is missing.
pub fn append(path: &Path, lines: &str, limits: &Limits) -> Result<()> {
    let cannot = || format!("cannot write to {}", path.display());
    let mut file = File::options().read(true).append(true).create(true).open(path).with_context(cannot)?;
    file.lock().with_context(cannot)?;
    let (bytes, _) = read(&file, path, limits)?;
    if lines.is_empty() {
        return Ok(());
    }
    let before = text::decode(&bytes);
    let gap = if before.is_empty() || before.ends_with('\n') { "" } else { "\n" };
    let gap = if before.trim().is_empty() || !lines.starts_with('#') { gap.to_owned() } else { format!("{gap}\n") };
    let added = text::encode_like(&bytes, &(gap + lines));
    parse(&[&bytes[..], &added].concat(), path, limits).context("the map would not load with the new lines")?;
    // One write, so that a server never reads half a line.
    let written = file.write_all(&added).and_then(|()| file.sync_all());
    written.inspect_err(|_| drop(file.set_len(bytes.len() as u64))).with_context(cannot)
}

fn read(file: &File, path: &Path, limits: &Limits) -> Result<(Vec<u8>, Vec<Rule>)> {
    let name = path.display().to_string();
    ensure!(file.metadata()?.is_file(), "{name} is not a file that lines can be added to");
    let bytes = read_within(file, limits.map.0).with_context(|| format!("cannot read {name}"))?;
    let bytes = bytes.ok_or_else(|| Outage::too_large(&name, "limits.map", limits.map))?;
    let rules = parse(&bytes, path, limits)?;
    Ok((bytes, rules))
}

fn parse(bytes: &[u8], path: &Path, limits: &Limits) -> Result<Vec<Rule>> {
    let name = path.display().to_string();
    let text = text::decode(bytes);
    ensure!(bytes.len() as u64 <= limits.map.0, Outage::too_large(&name, "limits.map", limits.map));
    let parsed = keysmap::parse(&name, &text, limits.regex.in_memory());
    if let Some(error) = parsed.errors.first() {
        bail!("{error}; no line is added to a map that has an error");
    }
    let code =
        text.lines().enumerate().map(|(index, line)| (index + 1, line.split('#').next().unwrap_or_default().trim()));
    if let Some((number, _)) = code.filter(|(_, line)| !line.is_empty()).last().filter(|(_, line)| line.ends_with('\\'))
    {
        bail!("{name}:{number}: the last line ends with \\, and would continue into the new line; remove the \\");
    }
    Ok(parsed.rules)
}
