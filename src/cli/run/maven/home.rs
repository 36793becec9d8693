//! A substitute home folder, so that a Maven which the build starts finds settings that lead to the gate.
//!
//! Such a Maven gets none of the command line, and Maven 3.8 reads no options from a variable. But every Maven obeys
//! `user.home` in `MAVEN_OPTS`. Everything else in the substitute is a link to the real home folder.

use std::fs;
use std::io;
use std::os::unix::fs::symlink;
use std::path::Path;

pub fn stand_in(real: &Path, stand_in: &Path, settings: &str, repository: &Path) -> io::Result<()> {
    link_entries(real, stand_in, &[".m2"])?;
    link_entries(&real.join(".m2"), &stand_in.join(".m2"), &["settings.xml", "repository"])?;
    symlink(repository, stand_in.join(".m2/repository"))?;
    fs::write(stand_in.join(".m2/settings.xml"), settings)
}

fn link_entries(real: &Path, stand_in: &Path, except: &[&str]) -> io::Result<()> {
    fs::create_dir(stand_in)?;
    let entries = fs::read_dir(real).into_iter().flatten().flatten();
    entries
        .filter(|entry| !except.iter().any(|name| entry.file_name() == *name))
        .try_for_each(|entry| symlink(std::path::absolute(entry.path())?, stand_in.join(entry.file_name())))
}
