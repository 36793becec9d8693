//! Reads an export of OSV records, one record at a time: a zip, or a folder of records and zips.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::io::disk;
use crate::io::settings::Size;
use crate::io::store::advisories::Entry;
use crate::pure::advisories::osv::{self, Record};
use crate::pure::base::text::printable;
use crate::pure::maven::jar;

const MAX_RECORD_SIZE: u64 = 8 << 20;
const MAX_FILES: usize = 200_000;

pub struct Export {
    /// The advisories in force, by ID.
    pub entries: BTreeMap<String, Entry>,
    /// Why each record cannot be read, by its file's name without the folder and `.json`.
    pub skipped: BTreeMap<String, String>,
    /// The IDs that those records may have.
    pub skipped_ids: BTreeSet<String>,
    has_maven: bool,
    files: usize,
    size: u64,
    limit: Size,
}

impl Export {
    pub fn of_zip(zip: impl Read + Seek, limit: Size) -> Result<Self> {
        let mut export = Self::new(limit);
        export.add_zip(zip)?;
        export.unless_empty()
    }

    pub fn of_path(root: &Path, limit: Size) -> Result<Self> {
        if !root.is_dir() {
            return Self::of_zip(File::open(root)?, limit);
        }
        let mut export = Self::new(limit);
        for entry in disk::walk(root) {
            let path = entry?.into_path();
            let name = path.to_string_lossy();
            if path.is_file() && name.to_ascii_lowercase().ends_with(".zip") {
                export.add_zip(File::open(&path)?).with_context(|| name.to_string())?;
            } else if path.is_file() {
                export.add(&name, &mut File::open(&path).with_context(|| name.to_string())?)?;
            }
        }
        export.unless_empty()
    }

    fn new(limit: Size) -> Self {
        Self {
            entries: BTreeMap::new(),
            skipped: BTreeMap::new(),
            skipped_ids: BTreeSet::new(),
            has_maven: false,
            files: 0,
            size: 0,
            limit,
        }
    }

    fn unless_empty(self) -> Result<Self> {
        ensure!(self.has_maven, "it has no readable record for Maven");
        Ok(self)
    }

    fn add_zip(&mut self, zip: impl Read + Seek) -> Result<()> {
        jar::each_entry(zip, |_, _| Ok(true), |name, _, content| self.add(name, content))
    }

    fn add(&mut self, path: &str, content: &mut dyn Read) -> Result<()> {
        self.files += 1;
        ensure!(self.files <= MAX_FILES, "it has more than {MAX_FILES} files");
        let name = path.rsplit(['/', '\\']).next().unwrap_or(path);
        // A zip from macOS has a hidden file beside each.
        let is_record =
            |(_, extension): &(&str, &str)| extension.eq_ignore_ascii_case("json") && !name.starts_with('.');
        let Some((stem, _)) = name.rsplit_once('.').filter(is_record) else { return Ok(()) };
        let bytes = disk::read_within(content, MAX_RECORD_SIZE)
            .with_context(|| format!("{} is damaged", printable(name)))?
            .with_context(|| format!("{} is larger than {}", printable(name), Size(MAX_RECORD_SIZE)))?;
        self.size += bytes.len() as u64;
        ensure!(self.size <= self.limit.0, "its records are larger than limits.advisories ({})", self.limit);
        match osv::parse(&bytes) {
            Ok(Record::InForce(advisory)) => {
                self.has_maven = true;
                self.entries.insert(advisory.id.clone(), Entry::of(&advisory)?);
            }
            Ok(Record::Withdrawn) => self.has_maven = true,
            Ok(Record::Foreign) => {}
            Err(cause) => {
                let stem = String::from_iter(stem.chars().take(100));
                self.skipped_ids.extend(osv::id_in(&bytes).into_iter().chain([stem.clone()]));
                self.skipped.insert(stem, cause.chars().take(200).collect());
            }
        }
        Ok(())
    }
}
