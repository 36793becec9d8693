//! The list of denials as plain text, for a terminal.

use super::{Entry, IF_EMPTY, List, MAX_SHOWN};
use crate::pure::base::text::{count, printable};

pub(super) fn render(list: &List) -> String {
    let mut lines = Vec::new();
    if list.entries.is_empty() {
        lines.push(format!("No download by {} was blocked in the last day.", list.caller));
        lines.push(IF_EMPTY.to_owned());
    } else {
        let files = if list.has_more {
            format!("The newest {MAX_SHOWN} of the files")
        } else {
            count(list.entries.len(), "file")
        };
        lines.push(format!("{files} blocked for {} in the last day:", list.caller));
    }
    list.entries.iter().for_each(|entry| describe(entry, &mut lines));
    if let Some(contact) = &list.contact {
        lines.extend([String::new(), format!("Contact: {}", contact.trim())]);
    }
    lines.iter().map(|line| format!("{}\n", printable(line).trim_end())).collect()
}

fn describe(Entry { denial, state, detail, remedy, .. }: &Entry, lines: &mut Vec<String>) {
    let verdict = &denial.verdict;
    lines.push(String::new());
    lines.push(verdict.artifact.to_string());
    lines.push(format!("  Blocked  {} UTC, record {}", denial.time.plain(), denial.record));
    lines.push(format!("  Cause    {}: {}.", verdict.label(), verdict.cause()));
    lines.push(format!("  Now      {state}. {detail}"));
    lines.extend(remedy.iter().map(|remedy| format!("  Remedy   {remedy}")));
}
