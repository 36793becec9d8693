//! The webhook's message about pending items: `text` for a chat, and the items themselves for a program.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{Kind, Proposal, decisions};
use crate::pure::base::digest::Sha256;
use crate::pure::base::text::count;
use crate::pure::base::vocabulary::vocabulary;

/// The most items in one message. More are sent in further messages.
pub const MAX_ITEMS: usize = 100;
/// The most items that `text` names, and the most entries of each list inside an item.
const MAX_LISTED: usize = 10;
const MAX_NAME_LENGTH: usize = 200;
/// Discord takes 2,000 characters, and the last lines need room too.
const MAX_DISCORD_LIST: usize = 1800;

vocabulary! {
    /// The shape of a message, as `notify.format` names it.
    MessageFormat {
        Full = "full",
        /// Nothing but `text`. Google Chat refuses any other member.
        Text = "text",
        Teams = "teams",
        Discord = "discord",
    }
}

impl Proposal {
    /// What makes the item the same one in a later review: each of its lines, or else each of its files with the reason.
    pub fn identities(&self) -> Vec<Sha256> {
        let names = match &self.line {
            Some(_) => Vec::from_iter(self.lines().map(str::to_owned)),
            None => self.files.iter().map(|file| format!("{} {} {}", self.reason, file.path, file.sha256)).collect(),
        };
        names.iter().map(|name| Sha256::of(name.as_bytes())).collect()
    }
}

/// `items` have the riskiest first.
pub fn message(items: &[Proposal], format: MessageFormat) -> Value {
    match format {
        MessageFormat::Full => {
            let identities = items.iter().flat_map(Proposal::identities).flat_map(|identity| identity.0);
            let id = Sha256::of(&Vec::from_iter(identities));
            json!({ "text": text(items, usize::MAX), "id": id, "items": Vec::from_iter(items.iter().map(shortened)) })
        }
        MessageFormat::Text => json!({ "text": text(items, usize::MAX) }),
        MessageFormat::Teams => adaptive_card(&text(items, usize::MAX)),
        MessageFormat::Discord => {
            json!({ "content": text(items, MAX_DISCORD_LIST), "allowed_mentions": { "parse": [] } })
        }
    }
}

/// Lists the first decisions, as many as fit in `max_length` bytes.
fn text(items: &[Proposal], max_length: usize) -> String {
    let items = decisions(items);
    let mut text = format!("sealgate has {} to review:", count(items.len(), "new item"));
    let mut listed = 0;
    for line in items.iter().take(MAX_LISTED).map(|decision| line(decision)) {
        if text.len() + line.len() > max_length {
            break;
        }
        text += &line;
        listed += 1;
    }
    if listed < items.len() {
        text += &format!("\n• and {} more", items.len() - listed);
    }
    text + "\nSee the Pending page, or run `sealgate policy approve`."
}

fn line(decision: &[&Proposal]) -> String {
    let item = decision[0];
    let files: usize = decision.iter().map(|item| item.files.len()).sum();
    let takers: BTreeSet<&String> = decision.iter().flat_map(|item| &item.taken_by).collect();
    let risk = if item.kind == Kind::Blocked { "blocked" } else { item.risk.name() };
    let mut line = format!("\n• {risk}: `{}`", inert(&item.files[0].artifact.to_string()));
    if files > 1 {
        line += &format!(" and {}", count(files - 1, "more file"));
    }
    line += &format!(". {}.", item.reason.title());
    if !takers.is_empty() {
        line += &format!(" It has been served to {}.", count(takers.len(), "client"));
    } else if decision.iter().any(|item| item.was_served) {
        line += " It has been served.";
    }
    line
}

/// Teams has no code spans. It reads no markup in a `TextRun`, unlike in a `TextBlock`.
fn adaptive_card(text: &str) -> Value {
    let block = |line: &str| json!({ "type": "RichTextBlock", "inlines": [{ "type": "TextRun", "text": line.replace('`', "") }] });
    let card = json!({ "type": "AdaptiveCard", "version": "1.2", "body": Vec::from_iter(text.lines().map(block)) });
    json!({
        "type": "message",
        "attachments": [{ "contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": null, "content": card }],
    })
}

/// A stranger's name as chat text. With no backtick it stays inside its code span, where chats neither format nor
/// link. Slack reads `<`, `>` and `&` even there, and some chats read a mention, so few other characters are kept.
fn inert(name: &str) -> String {
    let plain = name.chars().map(|c| if c.is_ascii_alphanumeric() || ".:-_+".contains(c) { c } else { '?' });
    plain.take(MAX_NAME_LENGTH).collect()
}

fn shortened(item: &Proposal) -> Value {
    fn shorten(value: &mut Value) {
        match value {
            Value::Array(entries) => {
                entries.truncate(MAX_LISTED);
                entries.iter_mut().for_each(shorten);
            }
            Value::Object(members) => members.values_mut().for_each(shorten),
            _ => {}
        }
    }
    let mut value = json!(item);
    shorten(&mut value);
    value
}
