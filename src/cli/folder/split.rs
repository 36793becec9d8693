//! Finds the prefixes of a split local repository, such as `cached/releases/central/`, which are no part of a group.
//!
//! Their names can be configured, so a folder counts as a prefix if the POMs below it say that their group starts
//! later.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use super::{ORIGINS, origins};
use crate::pure::maven::pom::{self, Pom};

/// How many POMs are read for one folder. A majority decides, since some old POMs state a group that is not theirs.
const SAMPLE: usize = 9;

/// For each path below `root`, how many of its first bytes are prefix.
pub fn prefix_lengths(root: &Path, paths: &[String]) -> Vec<usize> {
    let mut lengths = vec![0; paths.len()];
    let mut unsettled = vec![(0, Vec::from_iter(0..paths.len()))];
    while let Some((length, members)) = unsettled.pop() {
        let mut folders = BTreeMap::<&str, Vec<usize>>::new();
        for member in members {
            lengths[member] = length;
            if let Some(slash) = paths[member][length..].find('/') {
                folders.entry(&paths[member][..length + slash + 1]).or_default().push(member);
            }
        }
        for (folder, members) in folders {
            let below = Vec::from_iter(members.iter().map(|member| paths[*member].as_str()));
            if by_poms(root, folder, &below).unwrap_or_else(|| by_name(root, folder, &below)) {
                unsettled.push((folder.len(), members));
            }
        }
    }
    lengths
}

/// Whether most of the POMs below `folder` have it in front of their group. `None` if none states a group.
fn by_poms(root: &Path, folder: &str, below: &[&str]) -> Option<bool> {
    let poms = Vec::from_iter(below.iter().filter(|path| path.ends_with(".pom")));
    let is_before_group = |path: &str| {
        let file = BufReader::new(File::open(root.join(path)).ok()?);
        let group = pom::own_group(Pom::read(file)?)?.replace('.', "/");
        let group_folder = path.rsplitn(4, '/').nth(3)?;
        Some(
            group_folder.strip_suffix(&group).is_some_and(|before| before.starts_with(folder) && before.ends_with('/')),
        )
    };
    let sample = poms.iter().step_by(poms.len().div_ceil(SAMPLE).max(1));
    let answers = Vec::from_iter(sample.filter_map(|path| is_before_group(path)));
    let in_favour = answers.iter().filter(|answer| **answer).count();
    (!answers.is_empty()).then_some(2 * in_favour > answers.len())
}

/// Whether the folder has one of Maven's default names, or that of the repository which its files came from.
fn by_name(root: &Path, folder: &str, below: &[&str]) -> bool {
    let Some((_, name)) = folder.trim_end_matches('/').rsplit_once('/') else {
        return ["cached/", "installed/"].contains(&folder);
    };
    // Since Maven 3.10 a hash of the repository's URL follows its ID.
    let is_this = |repository: &str| {
        repository == name || repository.rsplit_once('-').is_some_and(|it| it.0 == name && it.1.len() == 40)
    };
    let came_from_it = |path: &&str| {
        let origins = origins(&root.join(path).with_file_name(ORIGINS)).unwrap_or_default();
        origins.iter().any(|(_, repository)| is_this(repository))
    };
    ["releases", "snapshots"].contains(&name) || below.iter().take(SAMPLE).any(came_from_it)
}
