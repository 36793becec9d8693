//! Reads Maven's `settings.xml`, and writes a copy whose mirrors send every repository to the gate, for `sealgate run`.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::io::Read;

use quick_xml::events::Event;

use super::xml_text::as_utf_8;
use crate::pure::base::text;

const CENTRAL: &str = "central";

/// One settings file. Its texts are as they are written, with their escapes and `${properties}`.
#[derive(Default)]
pub struct MavenSettings {
    pub mirrors: Vec<Mirror>,
    /// The IDs and aliases of the servers.
    pub servers: Vec<String>,
    pub local_repository: Option<String>,
    /// The properties of every profile, active or not.
    pub properties: Vec<(String, String)>,
    pub has_proxies: bool,
    /// The file without its mirrors and its last end tag, and with loopback exempt from its proxies.
    body: String,
    end_tag: String,
}

#[derive(Default)]
pub struct Mirror {
    id: String,
    mirror_of: String,
    url: String,
    pub is_blocked: bool,
}

impl MavenSettings {
    /// Parses a settings file. An empty file counts as empty settings.
    pub fn read(file: &[u8]) -> Result<Self, String> {
        let mut decoded = Vec::new();
        as_utf_8(file).and_then(|mut it| it.read_to_end(&mut decoded)).map_err(|error| error.to_string())?;
        let source =
            Some(text::decode(&decoded)).filter(|it| !it.trim().is_empty()).unwrap_or_else(|| "<settings/>".into());
        let mut reader = quick_xml::Reader::from_str(&source);
        reader.config_mut().expand_empty_elements = true;
        let mut settings = Self::default();
        let mut open = Vec::<String>::new();
        let mut content = String::new();
        let mut has_exceptions = false;
        loop {
            let start = reader.buffer_position() as usize;
            let line = || source[..start].matches('\n').count() + 1;
            let event = reader.read_event().map_err(|error| format!("line {}: {error}", line()))?;
            let written = &source[start..reader.buffer_position() as usize];
            match &event {
                Event::Start(tag) => {
                    open.push(tag.local_name().as_ref().to_owned());
                    content.clear();
                }
                Event::Text(_) | Event::GeneralRef(_) => content += written,
                Event::CData(data) => content += &quick_xml::escape::escape(&**data),
                _ => {}
            }
            let path: Vec<&str> = open.iter().skip(1).map(String::as_str).collect();
            settings.note(&event, &path, content.trim());
            let body = &mut settings.body;
            match (&event, &path[..]) {
                (Event::Eof, _) => return Err("it has no whole <settings> element".into()),
                (Event::End(tag), []) if open == ["settings"] => {
                    return Ok(Self { end_tag: format!("</{}>", &**tag), ..settings });
                }
                // The copy is UTF-8, whatever the original was.
                (Event::Decl(_), _) | (_, ["mirrors", ..]) => {}
                (Event::Start(tag), _) => *body += &format!("<{}>", &**tag),
                (Event::End(tag), path) => {
                    *body += match path {
                        ["proxies", "proxy", "nonProxyHosts"] => "|127.0.0.1",
                        ["proxies", "proxy"] if !has_exceptions => "<nonProxyHosts>127.0.0.1</nonProxyHosts>",
                        _ => "",
                    };
                    has_exceptions = path.len() > 2 && (has_exceptions || path[2] == "nonProxyHosts");
                    *body += &format!("</{}>", &**tag);
                }
                _ => *body += written,
            }
            if matches!(event, Event::End(_)) {
                open.pop();
            }
        }
    }

    /// The file with its own mirrors replaced by `mirrors`, which is XML.
    pub fn with_mirrors(&self, mirrors: &str) -> String {
        format!("{}{mirrors}{}", self.body, self.end_tag)
    }

    /// `content` is the text of the element at `path` so far.
    fn note(&mut self, event: &Event, path: &[&str], content: &str) {
        match (event, path, self.mirrors.last_mut()) {
            (Event::Start(_), ["mirrors", _], _) => self.mirrors.push(Mirror::default()),
            (Event::Start(_), ["proxies", _], _) => self.has_proxies = true,
            (Event::End(_), ["mirrors", _, "id"], Some(mirror)) => mirror.id = content.into(),
            (Event::End(_), ["mirrors", _, "mirrorOf"], Some(mirror)) => mirror.mirror_of = content.into(),
            (Event::End(_), ["mirrors", _, "url"], Some(mirror)) => mirror.url = content.into(),
            (Event::End(_), ["servers", _, "id"] | ["servers", _, "aliases", _], _) => {
                self.servers.push(content.into())
            }
            (Event::End(_), ["mirrors", _, "blocked"], Some(mirror)) => {
                mirror.is_blocked = content.eq_ignore_ascii_case("true")
            }
            (Event::End(_), ["localRepository"], _) if !content.is_empty() => {
                self.local_repository = Some(content.into())
            }
            (Event::End(_), ["profiles", _, "properties", name], _) => {
                self.properties.push(((*name).into(), content.into()))
            }
            _ => {}
        }
    }
}

impl Mirror {
    /// Maven calls a mirror with no ID `default`.
    pub fn id(&self) -> &str {
        if self.id.is_empty() { "default" } else { &self.id }
    }

    pub fn url(&self) -> String {
        quick_xml::escape::unescape(&self.url).map_or_else(|_| self.url.clone(), Cow::into_owned)
    }

    /// The one of these mirrors that Maven would use for Central.
    pub fn of_central<'a>(mirrors: &[&'a Self]) -> Option<&'a Self> {
        let usable = || mirrors.iter().copied().filter(|mirror| !mirror.is_blocked);
        usable().find(|it| it.mirror_of == CENTRAL).or_else(|| usable().find(|it| it.covers_central()))
    }

    fn covers_central(&self) -> bool {
        let has = |wanted: &str| self.mirror_of.split(',').any(|part| part.trim() == wanted);
        !has("!central") && ["*", "external:*", CENTRAL].into_iter().any(has)
    }
}

/// The `<mirrors>` for the user's settings that send every repository to the gate, whatever other settings say.
pub struct GateMirrors<'a> {
    /// The mirrors that Maven would have used, the user's first.
    pub others: &'a [&'a Mirror],
    /// The ID for Central's mirror, under which Maven looks for trusted checksums.
    pub central_id: &'a str,
    /// The IDs of the servers whose credentials Maven sends only to the addresses that the settings declare for them.
    pub bound_servers: &'a [&'a str],
}

impl GateMirrors<'_> {
    /// Maven prefers a mirror whose `mirrorOf` is exactly the repository's ID to any pattern. So `*` is not enough:
    /// each ID that another mirror names gets an entry too, and so does `central`, for settings that could not be read.
    pub fn xml(&self, gate: &str) -> String {
        let mirror = |id: &str, of: &str, url: &str| {
            format!("<mirror><id>{id}</id><mirrorOf>{of}</mirrorOf><url>{url}</url></mirror>")
        };
        // Under a server's ID, the gate's address would become the only one for that server's credentials.
        let central_id = if self.bound_servers.contains(&self.central_id) { "sealgate-run-0" } else { self.central_id };
        let mut xml = mirror(central_id, CENTRAL, gate);

        let named: BTreeSet<&str> = self.others.iter().map(|it| it.mirror_of.as_str()).collect();
        let exact = named.into_iter().filter(|it| !["", CENTRAL].contains(it) && !it.contains([',', '*']));
        // IDs must be unique, or Maven drops one.
        for (number, of) in (1..).zip(exact.chain(["*"])) {
            xml += &mirror(&format!("sealgate-run-{number}"), of, gate);
        }

        // These declare each server's address as before. They mirror nothing, since the gate's `*` comes first.
        for id in BTreeSet::from_iter(self.bound_servers) {
            if let Some(other) = self.others.iter().find(|other| other.id() == *id) {
                xml += &mirror(id, "*", &other.url);
            }
        }
        format!("<mirrors>{xml}</mirrors>")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_mirrors_and_proxy_exceptions_change() {
        let file = "<?xml version='1.0' encoding='ISO-8859-1'?><settings a='b'><!-- c -->\
            <mirrors><mirror><id>nexus</id><mirrorOf>central</mirrorOf></mirror></mirrors>\
            <proxies><proxy><nonProxyHosts>x</nonProxyHosts><port>1</port></proxy>\
            <proxy><port>2</port></proxy></proxies>\
            <servers><server><password>é&amp;${env.X}</password><e/></server></servers></settings>";
        let settings = MavenSettings::read(&encoding_rs::WINDOWS_1252.encode(file).0).unwrap();
        assert_eq!(Vec::from_iter(settings.mirrors.iter().map(Mirror::id)), ["nexus"]);
        assert_eq!(
            settings.with_mirrors("<mirrors/>"),
            "<settings a='b'><!-- c --><proxies><proxy><nonProxyHosts>x|127.0.0.1</nonProxyHosts><port>1</port></proxy>\
             <proxy><port>2</port><nonProxyHosts>127.0.0.1</nonProxyHosts></proxy></proxies>\
             <servers><server><password>é&amp;${env.X}</password><e></e></server></servers><mirrors/></settings>"
        );
    }

    #[test]
    fn nothing_is_empty_settings_and_damage_is_located() {
        assert_eq!(MavenSettings::read(b"").unwrap().with_mirrors(""), "<settings></settings>");
        assert!(MavenSettings::read(b"<settings>\n<a>\n</b>").err().unwrap().starts_with("line 3"));
        assert!(MavenSettings::read(b"<project/>").is_err());
    }

    /// The first of the mirrors that Maven would choose for a repository on another host.
    fn chosen<'a>(mirrors: &[&'a Mirror], repository: &str) -> Option<&'a Mirror> {
        let matches = |mirror: &&Mirror| {
            let parts: Vec<&str> = mirror.mirror_of.split(',').collect();
            !parts.contains(&&*format!("!{repository}"))
                && parts.iter().any(|it| ["*", "external:*", repository].contains(it))
        };
        mirrors.iter().copied().find(|it| it.mirror_of == repository).or_else(|| mirrors.iter().copied().find(matches))
    }

    #[test]
    fn whatever_mirrors_the_other_settings_have_every_repository_goes_to_the_gate_and_central_keeps_its_id() {
        for seed in 0..500 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mirror = |_| {
                let id = random.choice([
                    "",
                    "<id/>",
                    "<id>blocker</id>",
                    "<id><![CDATA[central]]></id>",
                    "<id> nexus </id>",
                ]);
                let of = random.choice(["central", "corp", "*", "external:*", "*,!central", "corp,central"]);
                format!("<mirror>{}<mirrorOf>{}</mirrorOf></mirror>", id.unwrap(), of.unwrap())
            };
            let mirrors: String = (0..seed % 4).map(mirror).collect();
            let other =
                MavenSettings::read(format!("<settings><mirrors>{mirrors}</mirrors></settings>").as_bytes()).unwrap();
            let others = Vec::from_iter(&other.mirrors);
            let central_id = Mirror::of_central(&others).map_or("central", Mirror::id);
            let bound_servers: &[&str] = if seed % 3 == 0 { &["nexus", "default", "central"] } else { &[] };
            let xml = GateMirrors { others: &others, central_id, bound_servers }.xml("gate");
            let own = MavenSettings::read(other.with_mirrors(&xml).as_bytes()).unwrap();
            let mut ids = BTreeSet::new();
            let merged = Vec::from_iter(own.mirrors.iter().chain(&other.mirrors).filter(|it| ids.insert(it.id())));
            for repository in ["central", "corp", "unnamed"] {
                assert_eq!(chosen(&merged, repository).unwrap().url, "gate", "seed {seed}: {repository}");
            }
            let url_of = |mirrors: &[&Mirror], id| mirrors.iter().find(|it| it.id() == id).map(|it| it.url.clone());
            for id in bound_servers {
                assert_eq!(url_of(&merged, *id), url_of(&others, *id), "seed {seed}");
            }
            let id_of_central = |mirrors| chosen(mirrors, "central").map_or("central", Mirror::id);
            if !bound_servers.contains(&central_id) {
                assert_eq!(id_of_central(&merged), id_of_central(&others), "seed {seed}");
            }
        }
    }
}
