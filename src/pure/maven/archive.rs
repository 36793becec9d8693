//! Lists the jars and other archives inside an archive, at any depth, with their digests. The input is a stranger's.

use std::io::{Cursor, Read, Seek, SeekFrom};

use anyhow::{Context, Result, ensure};

use super::jar;
use crate::pure::base::digest::Sha256;

const ZIPS: [&str; 12] = ["jar", "war", "ear", "rar", "aar", "sar", "kar", "nar", "hpi", "jpi", "jmod", "zip"];
/// These cannot be read, nor can a compressed archive such as `a.jar.gz`. They are listed all the same, so that none
/// is passed over in silence.
const OTHER_ARCHIVES: [&str; 11] = ["tar", "tgz", "txz", "tbz", "tbz2", "tzst", "tlz", "7z", "cpio", "deb", "rpm"];
const MAX_DEPTH: usize = 6;
const MAX_ENTRIES: usize = 2_000_000;
const MAX_ARCHIVES: usize = 20_000;
const MAX_NAME_LENGTH: usize = 1024;
/// The archives that are open at one time are in memory.
const MAX_OPEN_SIZE: u64 = 1 << 30;
const MAX_EXPANDED_SIZE: u64 = 8 << 30;
/// Jars are compressed already, so an archive of them that expands further than this is a bomb.
const MAX_RATIO: u64 = 50;
const ALWAYS_ALLOWED_SIZE: u64 = 16 << 20;

pub struct Archive {
    /// Its path in the archive around it.
    pub name: String,
    pub sha256: Sha256,
    /// The count of Maven artifacts whose classes it has, by their `pom.properties`. Several mean a shaded jar.
    pub artifacts: usize,
    /// Whether it is a zip, so that `inner` is known.
    pub is_listed: bool,
    pub inner: Vec<Archive>,
}

/// What is left of the limits.
struct Budget {
    entries: usize,
    archives: usize,
    expanded: u64,
    open: u64,
}

pub fn is_archive(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let Some((_, extensions)) = name.split_once('.') else { return false };
    let compressions = ["gz", "xz", "bz2", "zst", "lz", "lz4", "lzma", "lzo", "br", "z", "pack"];
    let inside = extensions.rsplit('.').find(|extension| !compressions.contains(extension));
    inside.is_some_and(|inside| ZIPS.contains(&inside) || OTHER_ARCHIVES.contains(&inside))
}

impl Archive {
    pub fn read(name: String, mut file: impl Read + Seek) -> Result<Self> {
        let size = file.seek(SeekFrom::End(0))?;
        let expanded = size.saturating_mul(MAX_RATIO).clamp(ALWAYS_ALLOWED_SIZE, MAX_EXPANDED_SIZE);
        let mut budget = Budget { entries: MAX_ENTRIES, archives: MAX_ARCHIVES, expanded, open: MAX_OPEN_SIZE };
        file.rewind()?;
        let sha256 = Sha256::of_stream(&mut file, |_| {})?;
        let mut archive = Self { name, sha256, artifacts: 0, is_listed: false, inner: Vec::new() };
        archive.list(&mut file, 0, &mut budget).with_context(|| archive.name.clone())?;
        Ok(archive)
    }

    fn list(&mut self, file: &mut (impl Read + Seek), depth: usize, budget: &mut Budget) -> Result<()> {
        self.is_listed = true;
        // The stated sizes are added up first, so that nothing of a bomb is expanded.
        let count = |name: &str, size| {
            self.artifacts += usize::from(name.starts_with("META-INF/maven/") && name.ends_with("/pom.properties"));
            budget.charge(name, size, depth).map(|()| false)
        };
        jar::each_entry(&mut *file, count, |_, _, _| Ok(()))?;
        jar::each_entry(
            file,
            |name, _| Ok(is_archive(name)),
            |name, size, content| {
                let open = budget.open;
                budget.open =
                    open.checked_sub(size).with_context(|| format!("{name} needs more than 1 GiB of memory"))?;
                let mut bytes = Vec::new();
                content.take(size + 1).read_to_end(&mut bytes).with_context(|| format!("{name} is damaged"))?;
                ensure!(bytes.len() as u64 == size, "{name} does not have the size that the archive states");
                let mut inner = Self {
                    name: name.into(),
                    sha256: Sha256::of(&bytes),
                    artifacts: 0,
                    is_listed: false,
                    inner: Vec::new(),
                };
                // Bytes with no list of entries are no archive, whatever their name, but they still have a digest.
                if jar::is_zip(&bytes) {
                    inner.list(&mut Cursor::new(bytes), depth + 1, budget).with_context(|| name.to_owned())?;
                }
                self.inner.push(inner);
                budget.open = open;
                Ok(())
            },
        )
    }
}

impl Budget {
    fn charge(&mut self, name: &str, size: u64, depth: usize) -> Result<()> {
        self.entries =
            self.entries.checked_sub(1).with_context(|| format!("there are more than {MAX_ENTRIES} entries"))?;
        if is_archive(name) {
            ensure!(depth < MAX_DEPTH, "archives are nested more than {MAX_DEPTH} deep");
            ensure!(name.len() <= MAX_NAME_LENGTH, "an entry's name is longer than {MAX_NAME_LENGTH} bytes");
            self.archives =
                self.archives.checked_sub(1).with_context(|| format!("there are more than {MAX_ARCHIVES} archives"))?;
            let bomb = || format!("it expands to more than {MAX_RATIO} times its size, or to more than 8 GiB");
            self.expanded = self.expanded.checked_sub(size).with_context(bomb)?;
        }
        Ok(())
    }
}
