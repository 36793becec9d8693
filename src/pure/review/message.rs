//! The webhook's message about pending items: `text` for a chat, and the items themselves for a program.

use serde_json::{Value, json};

use super::{Kind, Proposal};
use crate::pure::base::digest::Sha256;
use crate::pure::base::text::count;

/// The most items in one message. More are sent in further messages.
pub const MAX_ITEMS: usize = 100;
/// The most items that `text` names, and the most entries of each list inside an item.
const MAX_LISTED: usize = 10;
const MAX_NAME_LENGTH: usize = 200;

impl Proposal {
    /// What makes the item the same one in a later review: its line, or else each of its files with the reason.
    pub fn identities(&self) -> Vec<Sha256> {
        let names = match &self.line {
            Some(line) => vec![line.clone()],
            None => self.files.iter().map(|file| format!("{} {} {}", self.reason, file.path, file.sha256)).collect(),
        };
        names.iter().map(|name| Sha256::of(name.as_bytes())).collect()
    }
}

/// `items` have the riskiest first.
pub fn message(items: &[Proposal]) -> Value {
    let mut text = format!("sealgate has {} to review:", count(items.len(), "new item"));
    for item in items.iter().take(MAX_LISTED) {
        let more = Some(item.files.len() - 1)
            .filter(|more| *more > 0)
            .map(|more| format!(" and {}", count(more, "more file")));
        let risk = if item.kind == Kind::Blocked { "blocked" } else { item.risk.name() };
        let name = inert(&item.files[0].artifact.to_string());
        text += &format!("\n• {risk}: `{name}`{}. {}.", more.unwrap_or_default(), item.reason.title());
        if !item.taken_by.is_empty() {
            text += &format!(" It has been served to {}.", count(item.taken_by.len(), "client"));
        }
    }
    if items.len() > MAX_LISTED {
        text += &format!("\n• and {} more", items.len() - MAX_LISTED);
    }
    text += "\nSee the Pending page, or run `sealgate policy approve`.";
    let identities = items.iter().flat_map(Proposal::identities).flat_map(|identity| identity.0);
    let id = Sha256::of(&Vec::from_iter(identities));
    json!({ "text": text, "id": id, "items": Vec::from_iter(items.iter().map(shortened)) })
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
    value["fileCount"] = item.files.len().into();
    value
}
