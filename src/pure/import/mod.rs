//! `policy import`: converts another tool's list of trusted keys and checksums into a keys map.

mod checksums;
mod element;
mod gradle;
mod scope;

use std::collections::{BTreeMap, BTreeSet};

use super::base::text::{self, printable};
use super::keysmap::Value;

#[derive(Default)]
pub struct Imported {
    /// The values for each left side.
    lines: BTreeMap<String, BTreeSet<Value>>,
    /// Commented-out lines, for the reader to decide on.
    offered: Vec<String>,
    pub remarks: Vec<Remark>,
}

pub struct Remark {
    /// The line number in the imported file.
    pub line: usize,
    pub kind: Difference,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Difference {
    NotCarried,
    Broader,
}

impl Imported {
    /// Imports a Gradle verification file or a Maven checksum file. An error comes with its line number.
    pub fn read(&mut self, file: &[u8]) -> Result<(), (usize, String)> {
        let text = text::decode(file);
        if text.trim_start().starts_with('<') { gradle::read(&text, self) } else { checksums::read(&text, self) }
    }

    pub fn line_count(&self) -> usize {
        self.lines.len()
    }

    /// The keys map's text: the lines for signers, then those for digests.
    pub fn map(&self) -> String {
        let line = |(left, values): (&String, &BTreeSet<Value>)| {
            format!("{left} = {}\n", values.iter().map(Value::to_string).collect::<Vec<_>>().join(", "))
        };
        let (digests, keys): (Vec<_>, Vec<_>) =
            self.lines.iter().partition(|(_, values)| values.iter().all(|it| it.digest().is_some()));
        let sections = [
            ("Signers.", keys.into_iter().map(line).collect::<String>()),
            ("Digests.", digests.into_iter().map(line).collect()),
            (
                "Waived in Gradle. Each line would let any bytes pass.",
                self.offered.iter().map(|it| format!("# {it}\n")).collect(),
            ),
        ];
        let written = sections
            .iter()
            .filter(|(_, lines)| !lines.is_empty())
            .map(|(heading, lines)| format!("# {heading}\n\n{lines}"));
        written.collect::<Vec<_>>().join("\n")
    }

    fn add(&mut self, left: String, value: Value) {
        self.lines.entry(left).or_default().insert(value);
    }

    fn remark(&mut self, line: usize, kind: Difference, message: &str) {
        self.remarks.push(Remark { line, kind, message: printable(message).into_owned() });
    }
}

#[cfg(test)]
mod tests;
