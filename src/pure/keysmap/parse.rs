//! Reads the text of a map: comments, continuation lines, and errors that name their line.

use std::fmt;
use std::sync::Arc;

use super::{Pattern, Place, Rule, Value};
use crate::pure::base::text::quoted;

#[derive(Debug, Default)]
pub struct Parsed {
    pub rules: Vec<Rule>,
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
}

#[derive(Clone, Debug)]
pub struct Problem {
    pub place: Place,
    pub message: String,
}

/// Parses every line that it can, and collects what is wrong with the others.
pub fn parse(source: &str, text: &str, regex_limit: usize) -> Parsed {
    let mut parser = Parser { source: source.into(), regex_limit, parsed: Parsed::default() };
    let mut entry = Entry::default();
    for (index, line) in text.lines().enumerate() {
        let line = line.split('#').next().unwrap_or_default().trim();
        if line.is_empty() {
            continue;
        }
        entry.starts.push((entry.text.len(), index + 1));
        match line.strip_suffix('\\') {
            Some(continued) => entry.text += continued,
            None => {
                entry.text += line;
                parser.add(&std::mem::take(&mut entry));
            }
        }
    }
    if !entry.text.trim().is_empty() {
        parser.add(&entry);
    }
    parser.parsed
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.message)
    }
}

/// A line joined with its continuations.
#[derive(Default)]
struct Entry {
    text: String,
    /// Where in `text` each line of the file starts, and its number.
    starts: Vec<(usize, usize)>,
}

struct Parser {
    source: Arc<str>,
    regex_limit: usize,
    parsed: Parsed,
}

impl Parser {
    fn add(&mut self, entry: &Entry) {
        let place = |offset: usize| {
            let index = entry.starts.partition_point(|(start, _)| *start <= offset);
            Place { source: self.source.clone(), line: entry.starts[index.saturating_sub(1)].1 }
        };
        let problem = |offset, message| Problem { place: place(offset), message };
        let (left, right) = entry.text.split_once('=').unwrap_or((&entry.text, ""));
        let errors_before = self.parsed.errors.len();

        let is_stray_value = |item: &str| item.parse::<Value>().is_ok_and(|value| value.fingerprint().is_some());
        let pattern = match left.trim() {
            "" => Err("nothing stands before the =; write * for every group".to_owned()),
            left if left.split(',').any(is_stray_value) => {
                Err(format!("{} is a key with no artifact; end the line above with \\", quoted(left)))
            }
            left if left.contains(char::is_control) && !left.contains('\t') => Err("this is not text".to_owned()),
            left => Pattern::parse(left, self.regex_limit),
        };
        let pattern = pattern.map_err(|message| self.parsed.errors.push(problem(0, message)));

        let mut values = Vec::new();
        let mut offset = left.len() + 1;
        for item in right.split(',') {
            let start = offset + item.len() - item.trim_start().len();
            offset += item.len() + 1;
            match item.parse::<Value>() {
                Ok(value) => values.push(value),
                // A stray comma is harmless beside real values, but must not read as the empty value that means noSig.
                Err(_) if item.trim().is_empty() && (!values.is_empty() || right.trim().is_empty()) => {}
                Err(message) => self.parsed.errors.push(problem(start, message)),
            }
        }
        let (Ok(pattern), true) = (pattern, self.parsed.errors.len() == errors_before) else { return };
        if values.is_empty() {
            self.parsed.warnings.push(problem(0, format!("no value means noSig; write \"{pattern} = noSig\"")));
            values.push(Value::NoSig);
        }
        self.parsed.rules.push(Rule { place: place(0), pattern, values });
    }
}
