//! `sealgate run` for Gradle. An init script routes every repository to the gate, and takes notes that are read
//! afterwards.

use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use tempfile::NamedTempFile;

use super::tool::{Inspection, ServedFiles, Tool};
use crate::pure::base::text::printable;

const SCRIPT: &str = include_str!("../../../examples/gradle/init.gradle");
/// With one of these options, Gradle prints something and runs no init script.
const NO_BUILD: [&str; 7] = ["-v", "--version", "-h", "--help", "-?", "--status", "--stop"];

pub struct Gradle {
    /// The file to which the script appends its notes. Each line is a keyword, a space and a text.
    notes: PathBuf,
    is_build: bool,
    /// The script in `init.d`, which is deleted when this is dropped.
    _loader: Option<NamedTempFile>,
}

impl Gradle {
    pub fn prepare(program: &Path, arguments: &[OsString], url: &str, scratch: &Path) -> Result<(Self, Command)> {
        let has = |flags: &[&str]| arguments.iter().any(|argument| flags.iter().any(|flag| argument == flag));
        ensure!(!has(&["--offline"]), "with --offline, Gradle would use its cached files without asking the gate");
        let script = scratch.join("sealgate.gradle");
        let notes = scratch.join("notes");
        // The folder's name makes the script differ on each run, so that Gradle reuses no cached configuration.
        fs::write(&script, format!("{SCRIPT}// {}\n", scratch.display()))?;
        let mut command = Command::new(program);
        // `--refresh-dependencies` makes Gradle ask the gate about each file. It uses its own copy only if the checksum
        // matches.
        command.arg("--init-script").arg(&script).arg("--refresh-dependencies").args(arguments);
        command.env("GATE_RUN_URL", url).env("GATE_RUN_NOTES", &notes);
        let loader = user_home(arguments).and_then(|home| write_loader(&home, &script, &notes).ok());
        Ok((Self { notes, is_build: !has(&NO_BUILD), _loader: loader }, command))
    }
}

impl Tool for Gradle {
    fn inspect(&self, _: &ServedFiles) -> Result<Inspection> {
        let notes = fs::read_to_string(&self.notes).unwrap_or_default();
        let mut inspection = Inspection::default();
        let texts = |word: &str| {
            let texts = notes.lines().filter_map(|line| line.strip_prefix(word)?.strip_prefix(' '));
            Vec::from_iter(texts.map(|text| printable(text).into_owned()).collect::<std::collections::BTreeSet<_>>())
        };
        (inspection.gaps, inspection.warnings) = (texts("gap"), texts("warning"));
        inspection.has_file_repository = !texts("folder").is_empty();
        if self.is_build && texts("applied").is_empty() {
            let doubt =
                "Gradle did not run sealgate's init script. The likely cause is a wrapper that drops its arguments.";
            inspection.doubts.push(doubt.into());
        }
        Ok(inspection)
    }
}

/// Writes a script into `init.d` that loads ours. `--init-script` alone reaches neither `buildSrc` before Gradle 8 nor
/// a Gradle that the build starts. The loader does nothing in other builds, and sorts before the user's own scripts.
fn write_loader(home: &Path, script: &Path, notes: &Path) -> Result<NamedTempFile> {
    let folder = home.join("init.d");
    fs::create_dir_all(&folder)?;
    let mut loader = tempfile::Builder::new().prefix("00-sealgate-run-").suffix(".gradle").tempfile_in(folder)?;
    let script = script.display();
    let notes = notes.display();
    writeln!(loader, "// sealgate run removes this file when it ends. If it was killed, the file can be deleted.")?;
    writeln!(loader, "if (System.getenv('GATE_RUN_NOTES') == '{notes}') {{ apply from: '{script}' }}")?;
    Ok(loader)
}

/// Gradle's user home. If this guess is wrong, the script sees that and fails a build that needs the loader.
fn user_home(arguments: &[OsString]) -> Option<PathBuf> {
    let words: Vec<_> = arguments.iter().map(|argument| argument.to_string_lossy()).collect();
    let after_flag =
        words.windows(2).find(|pair| pair[0] == "-g" || pair[0] == "--gradle-user-home").map(|pair| &*pair[1]);
    let joined = words
        .iter()
        .find_map(|word| ["--gradle-user-home=", "-Dgradle.user.home="].iter().find_map(|it| word.strip_prefix(it)));
    let variable = std::env::var_os("GRADLE_USER_HOME").filter(|home| !home.is_empty()).map(PathBuf::from);
    after_flag.or(joined).map(PathBuf::from).or(variable).or_else(|| Some(std::env::home_dir()?.join(".gradle")))
}
