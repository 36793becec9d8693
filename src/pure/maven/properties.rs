//! Reads Java's `.properties` format, as far as Maven's own files use it.

/// The names and values, in order. A backslash joins two lines, or makes the next character plain.
pub fn parse(text: &str) -> Vec<(String, String)> {
    let mut properties = Vec::new();
    let text = text.replace("\r\n", "\n");
    let mut lines = text.split(['\r', '\n']).map(str::trim);
    while let Some(first) = lines.next() {
        if first.starts_with(['#', '!']) {
            continue;
        }
        let mut line = first.to_owned();
        while line.ends_with('\\') && !line.ends_with("\\\\") {
            line.pop();
            line += lines.next().unwrap_or_default();
        }
        if let Some((name, value)) = line.split_once(['=', ':']) {
            properties.push((name.trim().to_owned(), unescaped(value.trim())));
        }
    }
    properties
}

fn unescaped(value: &str) -> String {
    let mut plain = String::new();
    let mut characters = value.chars();
    while let Some(character) = characters.next() {
        plain.extend(if character == '\\' { characters.next() } else { Some(character) });
    }
    plain
}

#[cfg(test)]
mod tests {
    #[test]
    fn comments_continued_lines_and_escapes_are_read() {
        let parsed = super::parse("# a = 1\n! b = 2\n\n c : http\\://x/\\\r\n   y \nd=\\\\\ne=");
        let parsed = Vec::from_iter(parsed.iter().map(|(name, value)| (name.as_str(), value.as_str())));
        assert_eq!(parsed, [("c", "http://x/y"), ("d", "\\"), ("e", "")]);
    }
}
