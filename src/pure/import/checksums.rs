//! Imports Maven's trusted checksums: lines as `sha256sum` writes them, with repository paths.

use super::{Difference, Imported};
use crate::pure::base::text::quoted;
use crate::pure::keysmap::{Digest, Value, naming};
use crate::pure::maven::Artifact;

pub fn read(text: &str, imported: &mut Imported) -> Result<(), (usize, String)> {
    for (number, line) in
        (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
    {
        let is_hex =
            |(digits, _): &(&str, &str)| digits.len() >= 32 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        let Some((digits, path)) = line.split_once(char::is_whitespace).filter(is_hex) else {
            return Err((number, format!("{} is not a digest and a path, and the file is not XML", quoted(line))));
        };
        let path = path.trim_start().trim_start_matches('*').replace('\\', "/");
        match (Digest::of_hex(digits), Artifact::from_path(path.trim_start_matches("./"))) {
            (Some(digest), Some(artifact)) => imported.add(naming::file(&artifact.coordinates), Value::Digest(digest)),
            (None, _) => {
                imported.remark(number, Difference::NotCarried, &format!("{} has no SHA-256 or SHA-512", quoted(&path)))
            }
            (_, None) => {
                imported.remark(number, Difference::NotCarried, &format!("{} is no artifact's path", quoted(&path)))
            }
        }
    }
    Ok(())
}
