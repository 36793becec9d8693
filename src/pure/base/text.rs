//! Decodes text files as people save them, and escapes untrusted text for output.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes a file as an editor may have saved it (UTF-8, UTF-16 or Windows-1252), with `\n` ending every line.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let text = match (marked_encoding(bytes), std::str::from_utf8(bytes)) {
        (Some(encoding), _) => encoding.decode_with_bom_removal(bytes).0,
        (None, Ok(text)) => Cow::Borrowed(text),
        (None, Err(_)) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
    };
    if text.is_ascii() && memchr::memchr2(b'\r', 0x1a, text.as_bytes()).is_none() {
        return text;
    }
    let mut clean = String::with_capacity(text.len());
    let mut previous = ' ';
    // Files joined with `cat` have a byte-order mark in the middle, and DOS tools end a file with ^Z.
    for piece in text.split_inclusive(['\r', '\u{feff}', '\u{200b}', '\u{1a}']) {
        let rest = piece.strip_prefix('\n').filter(|_| previous == '\r').unwrap_or(piece);
        previous = piece.chars().next_back().unwrap_or_default();
        clean += rest.trim_end_matches(['\r', '\u{feff}', '\u{200b}', '\u{1a}']);
        clean.extend((previous == '\r').then_some('\n'));
    }
    clean.into()
}

/// Encodes text that is to be appended to `file`, in that file's encoding and with its line ends.
pub fn encode_like(file: &[u8], text: &str) -> Vec<u8> {
    let has_crlf = file.windows(2).any(|two| two == b"\r\n") || file.windows(3).any(|three| three == b"\r\0\n");
    let text = if has_crlf { text.replace('\n', "\r\n") } else { text.to_owned() };
    match marked_encoding(file) {
        Some(encoding) if encoding == UTF_16LE => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        Some(encoding) if encoding == UTF_16BE => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        None if std::str::from_utf8(file).is_err() => WINDOWS_1252.encode(&text).0.into_owned(),
        _ => text.into_bytes(),
    }
}

/// The encoding shown by a byte-order mark, or by the zero bytes that ASCII text has in UTF-16.
pub fn marked_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=127, 0, _, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, _, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(bytes).map(|(encoding, _)| encoding),
    }
}

/// `str::split_once` for an ASCII separator. It is several times faster, which shows when a large map is loaded.
pub fn split_at_byte(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = memchr::memchr(separator, text.as_bytes())?;
    text.get(..at).zip(text.get(at + 1..))
}

/// Escapes what could move a cursor, start a line or reorder text.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.chars().any(is_disruptive) {
        return Cow::Borrowed(text);
    }
    text.chars().map(|c| if is_disruptive(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// Escapes the characters that compact JSON may hold as they are, but that a terminal would act on.
pub fn inert_json(json: &str) -> String {
    json.chars().fold(String::with_capacity(json.len()), |mut inert, c| {
        if is_disruptive(c) {
            inert += &format!("\\u{:04x}", u32::from(c))
        } else {
            inert.push(c)
        }
        inert
    })
}

/// Whether a character acts on a terminal or on the text around it.
fn is_disruptive(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Quotes a short piece of outside text for a message.
pub fn quoted(text: &str) -> String {
    let start: String = text.chars().take(80).collect();
    format!("\"{}{}\"", printable(&start), if start.len() < text.len() { "..." } else { "" })
}

/// Quotes text as one word for a shell.
pub fn shell_word(text: &str) -> Cow<'_, str> {
    let is_plain = !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.+@:/=,".contains(c));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")).into() }
}

/// The known word that `typed` most likely meant.
pub fn closest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed: String = typed.to_lowercase().chars().take(80).collect();
    let is_in_reach = |word: &&str| word.chars().count().abs_diff(typed.chars().count()) <= word.len().div_ceil(3);
    let scored = known
        .into_iter()
        .filter(is_in_reach)
        .map(|word| (strsim::damerau_levenshtein(&typed, &word.to_lowercase()), word));
    scored.filter(|(distance, word)| *distance <= word.len().div_ceil(3)).min().map(|(_, word)| word)
}

/// `1 file`, `2 files`.
pub fn count(number: impl ToString, noun: &str) -> String {
    let number = number.to_string();
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_encoding_reads_alike() {
        let saved = "# é\r\na = b\r";
        let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [
            saved.as_bytes().to_vec(),
            [b"\xef\xbb\xbf", saved.as_bytes()].concat(),
            [b"\xff\xfe", &little[..]].concat(),
            [b"\xfe\xff", &big[..]].concat(),
            little,
            big,
            b"# \xe9\r\na = b\r".to_vec(),
        ] {
            assert_eq!(decode(&bytes), "# é\na = b\n");
            assert_eq!(decode(&[&bytes[..], &encode_like(&bytes, "# è\n")].concat()), "# é\na = b\n# è\n");
        }
    }

    #[test]
    fn controls_are_escaped_and_letters_kept() {
        assert_eq!(printable("Zoë\x1b[2J\n\u{202e}"), "Zoë\\u{1b}[2J\\n\\u{202e}");
    }
}
