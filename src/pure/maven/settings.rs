//! Rewrites a copy of Maven's `settings.xml` so that one mirror is the only way out.

use std::io::Read;

use quick_xml::events::Event;

use super::xml_text::as_utf_8;
use crate::pure::base::text;

pub struct Rewritten {
    pub xml: String,
    /// The IDs of the mirrors that were taken out, but for those that only block.
    pub mirrors: Vec<String>,
}

/// Takes the mirrors out, as one for a named repository would win over `*`, and puts in `mirror`: an ID and a URL on
/// loopback. All else stays, except that no proxy is used for loopback.
pub fn with_only_mirror(file: &[u8], mirror: Option<(&str, &str)>) -> Result<Rewritten, String> {
    let mut decoded = Vec::new();
    as_utf_8(file).and_then(|mut it| it.read_to_end(&mut decoded)).map_err(|error| error.to_string())?;
    let source =
        Some(text::decode(&decoded)).filter(|it| !it.trim().is_empty()).unwrap_or_else(|| "<settings/>".into());
    let ours = mirror.map(|(id, url)| {
        format!("<mirrors><mirror><id>{id}</id><mirrorOf>*</mirrorOf><url>{url}</url></mirror></mirrors>")
    });
    let mut reader = quick_xml::Reader::from_str(&source);
    reader.config_mut().expand_empty_elements = true;
    let mut rewritten = Rewritten { xml: String::new(), mirrors: Vec::new() };
    let (mut open, mut has_exceptions, mut is_whole) = (Vec::<String>::new(), false, false);
    loop {
        let start = reader.buffer_position() as usize;
        let line = || source[..start].matches('\n').count() + 1;
        let event = reader.read_event().map_err(|error| format!("line {}: {error}", line()))?;
        if let Event::Start(tag) = &event {
            open.push(tag.local_name().as_ref().to_owned());
        }
        let (xml, path) = (&mut rewritten.xml, open.iter().skip(1).map(String::as_str).collect::<Vec<_>>());
        match (&event, &path[..]) {
            (Event::Eof, _) if is_whole => return Ok(rewritten),
            (Event::Eof, _) => return Err("it has no whole <settings> element".into()),
            (Event::Text(id), ["mirrors", "mirror", "id"]) if !id.contains("blocker") => {
                rewritten.mirrors.push(id.trim().to_owned())
            }
            // The copy is UTF-8, whatever the original was.
            (Event::Decl(_), _) | (_, ["mirrors", ..]) => {}
            (Event::Start(tag), _) => *xml += &format!("<{}>", &**tag),
            (Event::End(tag), path) => {
                *xml += match path {
                    [] => ours.as_deref().unwrap_or_default(),
                    ["proxies", "proxy", "nonProxyHosts"] => "|127.0.0.1",
                    ["proxies", "proxy"] if !has_exceptions => "<nonProxyHosts>127.0.0.1</nonProxyHosts>",
                    _ => "",
                };
                has_exceptions = path.len() > 2 && (has_exceptions || path[2] == "nonProxyHosts");
                is_whole = open == ["settings"];
                *xml += &format!("</{}>", &**tag);
            }
            _ => *xml += &source[start..reader.buffer_position() as usize],
        }
        if matches!(event, Event::End(_)) {
            open.pop();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_mirrors_and_proxy_exceptions_change() {
        let settings = "<?xml version='1.0' encoding='ISO-8859-1'?><settings a='b'><!-- c -->\
            <mirrors><mirror><id>nexus</id><mirrorOf>central</mirrorOf></mirror></mirrors>\
            <proxies><proxy><nonProxyHosts>x</nonProxyHosts><port>1</port></proxy>\
            <proxy><port>2</port></proxy></proxies>\
            <servers><server><password>é&amp;${env.X}</password><e/></server></servers></settings>";
        let Rewritten { xml, mirrors } =
            with_only_mirror(&encoding_rs::WINDOWS_1252.encode(settings).0, Some(("gate", "http://127.0.0.1:1/")))
                .unwrap();
        assert_eq!(mirrors, ["nexus"]);
        assert_eq!(
            xml,
            "<settings a='b'><!-- c --><proxies><proxy><nonProxyHosts>x|127.0.0.1</nonProxyHosts><port>1</port></proxy>\
             <proxy><port>2</port><nonProxyHosts>127.0.0.1</nonProxyHosts></proxy></proxies>\
             <servers><server><password>é&amp;${env.X}</password><e></e></server></servers>\
             <mirrors><mirror><id>gate</id><mirrorOf>*</mirrorOf><url>http://127.0.0.1:1/</url></mirror>\
             </mirrors></settings>"
        );
    }

    #[test]
    fn nothing_is_empty_settings_and_damage_is_located() {
        assert_eq!(with_only_mirror(b"", None).unwrap().xml, "<settings></settings>");
        assert!(with_only_mirror(b"<settings>\n<a>\n</b>", None).err().unwrap().starts_with("line 3"));
        assert!(with_only_mirror(b"<project/>", None).is_err());
    }
}
