//! Reads the text of a map: comments, continuation lines, and errors that name their line.

use std::fmt;
use std::sync::Arc;

use super::{Conditions, Pattern, Place, Rule, Value};
use crate::pure::base::text::{quoted, split_at_byte};

/// The limit on a parsed map's estimated memory. A map of ordinary lines within `limits.map` stays below it.
const MAX_MEMORY: usize = 192 << 20;
const MAX_PROBLEMS: usize = 1000;
const MAX_LEFT_SIDE_LENGTH: usize = 4096;
const MAX_COMMENT_LENGTH: usize = 500;
pub(super) const RULE_SIZE: usize = 640;
pub(super) const VALUE_SIZE: usize = 128;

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
    let mut parser = Parser { source: source.into(), regex_limit, parsed: Parsed::default(), memory: 0 };
    let mut entry = Entry::default();
    for (index, line) in text.split('\n').enumerate() {
        let (line, comment) = split_at_byte(line, b'#').unwrap_or((line, ""));
        // Maps are padded into columns, and `trim_ascii` skips that padding much faster than `trim`.
        let line = line.trim_ascii().trim();
        let comment = comment.trim();
        if line.is_empty() {
            continue;
        }
        if parser.is_full() {
            let message = "the map is not read from here on: it has too many lines, regexes or errors".into();
            parser.parsed.errors.push(Problem { place: Place { source: parser.source, line: index + 1 }, message });
            return parser.parsed;
        }
        entry.starts.pop_if(|(start, _)| *start == entry.text.len());
        entry.starts.push((entry.text.len(), index + 1));
        if !comment.is_empty() && entry.comment.len() < MAX_COMMENT_LENGTH {
            let joint = if entry.comment.is_empty() { "" } else { "; " };
            entry.comment.extend(joint.chars().chain(comment.chars().take(MAX_COMMENT_LENGTH)));
        }
        match line.strip_suffix('\\') {
            Some(continued) => entry.text += continued,
            None => {
                entry.text += line;
                parser.add(&entry);
                entry.clear();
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
    comment: String,
    /// Where in `text` each line of the file starts, and its number.
    starts: Vec<(usize, usize)>,
}

struct Parser {
    source: Arc<str>,
    regex_limit: usize,
    parsed: Parsed,
    memory: usize,
}

impl Entry {
    fn clear(&mut self) {
        self.text.clear();
        self.comment.clear();
        self.starts.clear();
    }
}

impl Parser {
    fn is_full(&self) -> bool {
        self.memory > MAX_MEMORY || self.parsed.errors.len() >= MAX_PROBLEMS
    }

    fn add(&mut self, entry: &Entry) {
        let place = |offset: usize| {
            let index = entry.starts.partition_point(|(start, _)| *start <= offset);
            Place { source: self.source.clone(), line: entry.starts[index.saturating_sub(1)].1 }
        };
        let problem = |offset, message| Problem { place: place(offset), message };
        let (left, right) = split_at_byte(&entry.text, b'=').unwrap_or((&entry.text, ""));
        let errors_before = self.parsed.errors.len();

        let is_stray_value = |item: &str| {
            let is_stray = |value: Value| {
                // A group may be called `only`, `block` or `waive`.
                let may_be_a_name = matches!(value, Value::Only | Value::Block(_) | Value::Waive(_));
                let restricts = !value.accepts() && (!may_be_a_name || !entry.text.contains('='));
                value.fingerprint().is_some() || value.digest().is_some() || value.is_identity() || restricts
            };
            // Alone on a line, even a plain `deny` would be read as a group that may be unsigned.
            Value::read(item.trim()).ok().flatten().is_some_and(is_stray)
                || (!entry.text.contains('=') && Conditions::default().read(item).is_some())
        };
        let pattern = match left.trim_ascii().trim() {
            "" => Err("nothing stands before the =; write * for every group".to_owned()),
            left if left.len() > MAX_LEFT_SIDE_LENGTH => {
                Err(format!("{} is longer than 4,096 characters", quoted(left)))
            }
            left if left.split(',').any(is_stray_value) => {
                Err(format!("{} is a value with no artifact; end the line above with \\", quoted(left)))
            }
            left if left.contains(char::is_control) && !left.contains('\t') => Err("this is not text".to_owned()),
            left => Pattern::parse(left, self.regex_limit),
        };
        let pattern = pattern.map_err(|message| self.parsed.errors.push(problem(0, message)));

        self.memory += RULE_SIZE + pattern.as_ref().map_or(0, Pattern::memory);

        // Most lines have one value.
        let mut values = Vec::with_capacity(1);
        let mut conditions = Conditions::default();
        let mut offset = left.len() + 1;
        for item in right.split(',') {
            let start = offset + item.len() - item.trim_start().len();
            offset += item.len() + 1;
            self.memory += VALUE_SIZE;
            if self.is_full() {
                return self.parsed.errors.push(problem(start, "the map has too many values or errors".into()));
            }
            if let Some(read) = conditions.read(item) {
                self.parsed.errors.extend(read.err().map(|message| problem(start, message)));
                continue;
            }
            // An identity may have spaces, so it would swallow the condition.
            if item.split_whitespace().skip(1).any(|word| Conditions::default().read(word).is_some()) {
                self.parsed
                    .errors
                    .push(problem(start, format!("{} needs a comma before for: or until:", quoted(item))));
                continue;
            }
            match item.parse::<Value>() {
                Ok(value) => values.push(value),
                // A stray comma is harmless beside real values, but must not read as the empty value that means noSig.
                Err(_) if item.trim().is_empty() && (!values.is_empty() || right.trim().is_empty()) => {}
                Err(message) => self.parsed.errors.push(problem(start, message)),
            }
        }
        let (Ok(pattern), true) = (pattern, self.parsed.errors.len() == errors_before) else { return };
        if values.is_empty() && !conditions.is_empty() {
            let message = "for: and until: only limit a line; add a key or another value".into();
            return self.parsed.errors.push(problem(0, message));
        }
        if values.is_empty() {
            let warning = || problem(0, format!("no value means noSig; write \"{pattern} = noSig\""));
            self.parsed.warnings.extend((self.parsed.warnings.len() < MAX_PROBLEMS).then(warning));
            values.push(Value::NoSig);
        }
        values.shrink_to_fit();
        self.parsed.rules.push(Rule {
            place: place(0),
            pattern,
            values,
            conditions,
            comment: entry.comment.as_str().into(),
        });
    }
}
