//! The webhook's messages: `text` for a chat, and the data itself for a program.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::{Value, json};

use super::exposure::Exposure;
use super::{Kind, Proposal, decisions};
use crate::pure::base::digest::Sha256;
use crate::pure::base::text::count;
use crate::pure::base::time::Time;
use crate::pure::base::vocabulary::vocabulary;
use crate::pure::keysmap::naming;

/// The most items in one message. More are sent in further messages.
pub const MAX_ITEMS: usize = 100;
/// The most items that `text` names, and the most entries of each list inside an item.
const MAX_LISTED: usize = 10;
/// The most clients and teams that `text` names for one advisory.
const MAX_NAMED: usize = 3;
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
    /// What makes the item the same one in a later review: each of its lines, or else each of its files with the
    /// reason.
    pub fn identities(&self) -> Vec<Sha256> {
        let names = match &self.line {
            Some(_) => Vec::from_iter(self.lines().map(str::to_owned)),
            None => self.files.iter().map(|file| format!("{} {} {}", self.reason, file.path, file.sha256)).collect(),
        };
        names.iter().map(|name| Sha256::of(name.as_bytes())).collect()
    }
}

/// A message before it has a format.
pub struct Message {
    heading: String,
    entries: Vec<Entry>,
    closing: String,
    /// What the message tells of. Each is told once.
    pub identities: Vec<Sha256>,
    /// For programs: the name and the content of a member of the full format.
    data: (&'static str, Value),
}

struct Entry {
    text: String,
    link: Option<String>,
}

impl Message {
    /// `items` have the riskiest first. `pages` is the address of the review pages, with no final slash.
    pub fn about_items(items: &[Proposal], pages: Option<&str>) -> Self {
        let link = |item: &Proposal| pages.map(|pages| format!("{pages}/pending/{}", item.card()));
        let entries = Vec::from_iter(decisions(items).iter().map(|it| Entry { text: line(it), link: link(it[0]) }));
        let as_json = |item| {
            let mut json = shortened(item);
            if let Some(link) = link(item) {
                json["url"] = link.into();
            }
            json
        };
        Self {
            heading: format!("sealgate has {} to review:", count(entries.len(), "new item")),
            entries,
            closing: "See the Pending page, or run `sealgate policy approve`.".into(),
            identities: items.iter().flat_map(Proposal::identities).collect(),
            data: ("items", items.iter().map(as_json).collect()),
        }
    }

    pub fn about_expiries(lines: &[ExpiringLine], pages: Option<&str>) -> Self {
        let entry = |line: &ExpiringLine| Entry {
            text: format!("`{}` expires on {} UTC.", inert_line(&line.line), line.expires_at.plain()),
            link: pages.map(|pages| format!("{pages}/lines")),
        };
        Self {
            heading: format!("sealgate has {} in use that will expire within a week:", count(lines.len(), "line")),
            entries: lines.iter().map(entry).collect(),
            closing: "What such a line allows or denies will change then. See the Lines page.".into(),
            identities: lines.iter().map(ExpiringLine::identity).collect(),
            data: ("expiring", json!(lines)),
        }
    }

    /// Each of `exposures` is about one release.
    pub fn about_advisories(exposures: &[Exposure], pages: Option<&str>) -> Self {
        let entry = |exposure: &Exposure| Entry {
            text: exposure_line(exposure),
            link: pages.map(|pages| format!("{pages}/advisories?advisory={}", exposure.advisory.id)),
        };
        Self {
            heading: "sealgate has served files that an advisory names:".into(),
            entries: exposures.iter().map(entry).collect(),
            closing: "See the Advisories page, or run `sealgate report --advisory ID --by-file`.".into(),
            identities: exposures.iter().map(Exposure::identity).collect(),
            data: ("advisories", exposures.iter().map(shortened).collect()),
        }
    }

    pub fn in_format(&self, format: MessageFormat) -> Value {
        match format {
            MessageFormat::Full => {
                let id = Sha256::of(&Vec::from_iter(self.identities.iter().flat_map(|identity| identity.0)));
                let mut json = json!({ "text": self.text(usize::MAX), "id": id, "items": [] });
                json[self.data.0] = self.data.1.clone();
                json
            }
            MessageFormat::Text => json!({ "text": self.text(usize::MAX) }),
            MessageFormat::Teams => self.adaptive_card(),
            MessageFormat::Discord => {
                json!({ "content": self.text(MAX_DISCORD_LIST), "allowed_mentions": { "parse": [] } })
            }
        }
    }

    /// The lines of the text, each with its link. It lists the first entries, as many as fit in `max_length` bytes.
    fn lines(&self, max_length: usize) -> Vec<(String, Option<&str>)> {
        let mut lines = vec![(self.heading.clone(), None)];
        let mut length = self.heading.len();
        for Entry { text, link } in self.entries.iter().take(MAX_LISTED) {
            length += "\n•  ".len() + text.len() + link.as_ref().map_or(0, String::len);
            if length > max_length {
                break;
            }
            lines.push((format!("• {text}"), link.as_deref()));
        }
        let more = self.entries.len() + 1 - lines.len();
        if more > 0 {
            lines.push((format!("• and {more} more"), None));
        }
        lines.push((self.closing.clone(), None));
        lines
    }

    fn text(&self, max_length: usize) -> String {
        let joined = |(text, link): (String, Option<&str>)| link.map_or(text.clone(), |link| format!("{text} {link}"));
        Vec::from_iter(self.lines(max_length).into_iter().map(joined)).join("\n")
    }

    /// Teams has no code spans. It reads no markup in a `TextRun`, unlike in a `TextBlock`.
    fn adaptive_card(&self) -> Value {
        let block = |(text, link): (String, Option<&str>)| {
            let mut run = json!({ "type": "TextRun", "text": text.replace('`', "") });
            if let Some(link) = link {
                run["selectAction"] = json!({ "type": "Action.OpenUrl", "url": link });
            }
            json!({ "type": "RichTextBlock", "inlines": [run] })
        };
        let body = Vec::from_iter(self.lines(usize::MAX).into_iter().map(block));
        let card = json!({ "type": "AdaptiveCard", "version": "1.2", "body": body });
        json!({
            "type": "message",
            "attachments": [{ "contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": null, "content": card }],
        })
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ExpiringLine {
    pub line: String,
    pub rule: String,
    pub expires_at: Time,
    pub last_used: Time,
}

impl ExpiringLine {
    pub fn identity(&self) -> Sha256 {
        Sha256::of(format!("expiry of {}", self.line).as_bytes())
    }
}

fn line(decision: &[&Proposal]) -> String {
    let item = decision[0];
    let files: usize = decision.iter().map(|item| item.files.len()).sum();
    let takers: BTreeSet<&String> = decision.iter().flat_map(|item| &item.taken_by).collect();
    let risk = if item.kind == Kind::Blocked { "blocked" } else { item.risk.name() };
    let mut line = format!("{risk}: `{}`", inert(&item.files[0].artifact.to_string()));
    if files > 1 {
        line += &format!(" and {}", count(files - 1, "more file"));
    }
    line += &format!(". {}.", item.reason.title());
    let clients = || decision.iter().flat_map(|item| &item.clients);
    if let Some(last) = clients().max_by_key(|client| client.last) {
        let others = BTreeSet::from_iter(clients().map(|client| &client.client)).len() - 1;
        let name = user_of(&last.client);
        let others = if others > 0 { format!(" and {}", count(others, "other client")) } else { String::new() };
        line += &format!(" Asked for by `{}`{others}.", inert(name));
    }
    if !takers.is_empty() {
        line += &format!(" It has been served to {}.", count(takers.len(), "client"));
    } else if decision.iter().any(|item| item.was_served) {
        line += " It has been served.";
    }
    line
}

fn exposure_line(Exposure { advisory, files, taken_by, teams, .. }: &Exposure) -> String {
    let release = files.first().map(|file| naming::release(&file.artifact)).unwrap_or_default();
    let mut line = format!("{}: `{}` in `{}`.", advisory.label(), inert(&advisory.id), inert(&release));
    if let Some(fixed) = &advisory.fixed {
        line += &format!(" Fixed in `{}`.", inert(fixed));
    }
    let names = |names: Vec<String>| {
        Vec::from_iter(names.iter().take(MAX_NAMED).map(|name| format!("`{}`", inert(name)))).join(", ")
    };
    if !taken_by.is_empty() {
        let first = names(taken_by.iter().take(MAX_NAMED).map(|client| user_of(client).to_owned()).collect());
        let more = if taken_by.len() > MAX_NAMED { " and more" } else { "" };
        line += &format!(" Taken by {}: {first}{more}.", count(taken_by.len(), "client"));
    }
    if !teams.is_empty() {
        let more = if teams.len() > MAX_NAMED { " and more" } else { "" };
        line += &format!(" Teams: {}{more}.", names(teams.iter().map(ToString::to_string).collect()));
    }
    line
}

/// A user's name comes before the address.
fn user_of(client: &str) -> &str {
    client.rsplit_once('@').map_or(client, |(user, _)| user)
}

/// A stranger's name as chat text. With no backtick it stays inside its code span, where chats neither format nor
/// link. Slack reads `<`, `>` and `&` even there, and some chats read a mention, so few other characters are kept.
fn inert(name: &str) -> String {
    keeping(name, ".:-_+")
}

/// The same for a keys map line.
fn inert_line(line: &str) -> String {
    keeping(line, ".:-_+ =,*/")
}

fn keeping(text: &str, punctuation: &str) -> String {
    let plain = text.chars().map(|c| if c.is_ascii_alphanumeric() || punctuation.contains(c) { c } else { '?' });
    plain.take(MAX_NAME_LENGTH).collect()
}

fn shortened(item: &impl Serialize) -> Value {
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
