//! Reads the entries of a jar or another zip, in memory that does not grow with the number of entries.

use std::io::{Read, Seek, SeekFrom};

use anyhow::{Context, ensure};
use rawzip::{CompressionMethod, Error, RECOMMENDED_BUFFER_SIZE, ZipArchive};

/// The most entries of a jar that are searched.
const MAX_ENTRIES: usize = 1 << 20;

#[derive(Clone, Copy)]
pub enum Checksum {
    /// An entry that is damaged is an error.
    Verify,
    /// An entry is read whatever its checksum and stated size, as Java's class loader reads it.
    Ignore,
}

/// The content of the first entry whose name `is_wanted` accepts.
///
/// At most `max_size` bytes are read, both before and after inflating, so a longer entry is cut off.
pub fn find_entry(
    jar: impl Read + Seek,
    is_wanted: &mut dyn FnMut(&[u8]) -> bool,
    max_size: u64,
    checksum: Checksum,
) -> Result<Option<Vec<u8>>, Error> {
    let mut buffer = vec![0; RECOMMENDED_BUFFER_SIZE];
    let archive = ZipArchive::from_seekable(jar, &mut buffer)?;
    let mut entries = archive.entries(&mut buffer);
    for _ in 0..MAX_ENTRIES {
        let Some(header) = entries.next_entry()? else { break };
        if !is_wanted(header.file_path().as_ref()) {
            continue;
        }
        let entry = archive.get_entry(header.wayfinder())?;
        let mut reader: Box<dyn Read + '_> = Box::new(entry.reader().take(max_size));
        if header.compression_method() == CompressionMethod::DEFLATE {
            reader = Box::new(flate2::read::DeflateDecoder::new(reader));
        }
        if let Checksum::Verify = checksum {
            reader = Box::new(entry.verifying_reader(reader));
        }
        let mut content = Vec::new();
        reader.take(max_size).read_to_end(&mut content)?;
        return Ok(Some(content));
    }
    Ok(None)
}

/// Calls `each` with the name, the stated size and the content of every entry that `is_wanted` accepts by the first
/// two. Reading a damaged one to its end is an error.
pub fn each_entry(
    mut zip: impl Read + Seek,
    mut is_wanted: impl FnMut(&str, u64) -> anyhow::Result<bool>,
    mut each: impl FnMut(&str, u64, &mut dyn Read) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let mut unread = zip.seek(SeekFrom::End(0))?;
    let mut buffer = vec![0; RECOMMENDED_BUFFER_SIZE];
    let archive = ZipArchive::from_seekable(zip, &mut buffer).context("it is not a whole zip")?;
    let mut entries = archive.entries(&mut buffer);
    let mut count = 0;
    while let Some(header) = entries.next_entry().context("its list of entries is damaged")? {
        count += 1;
        let name = String::from_utf8_lossy(header.file_path().as_ref()).into_owned();
        if !is_wanted(&name, header.uncompressed_size_hint())? {
            continue;
        }
        // Entries that share their bytes would let a small zip take any time.
        unread = unread.checked_sub(header.compressed_size_hint()).context("its entries overlap")?;
        let entry = archive.get_entry(header.wayfinder()).with_context(|| format!("its entry {name} is damaged"))?;
        let reader: Box<dyn Read + '_> = match header.compression_method() {
            CompressionMethod::DEFLATE => Box::new(flate2::read::DeflateDecoder::new(entry.reader())),
            CompressionMethod::STORE => Box::new(entry.reader()),
            _ => anyhow::bail!("its entry {name} is compressed by another method than deflate"),
        };
        each(&name, header.uncompressed_size_hint(), &mut entry.verifying_reader(reader))?;
    }
    ensure!(count >= archive.entries_hint(), "its list of entries is cut short");
    Ok(())
}

pub fn is_zip(bytes: &[u8]) -> bool {
    ZipArchive::from_slice(bytes).is_ok()
}

/// The names of the entries that end in `suffix`.
pub fn names_ending_in(jar: impl Read + Seek, suffix: &str) -> Result<Vec<String>, Error> {
    let mut names = Vec::new();
    let mut note = |name: &[u8]| {
        names.extend(name.ends_with(suffix.as_bytes()).then(|| String::from_utf8_lossy(name).into_owned()));
        false
    };
    find_entry(jar, &mut note, 0, Checksum::Ignore)?;
    Ok(names)
}

#[cfg(test)]
mod tests {
    use std::io::{Cursor, Write};

    use super::*;

    fn jar_with(name: &str, content: &[u8]) -> Vec<u8> {
        let mut archive = rawzip::ZipArchiveWriter::new(Vec::new());
        let (mut entry, config) =
            archive.new_file(name).compression_method(CompressionMethod::DEFLATE).start().unwrap();
        let mut writer = config.wrap(flate2::write::DeflateEncoder::new(&mut entry, flate2::Compression::default()));
        writer.write_all(content).unwrap();
        let (encoder, descriptor) = writer.finish().unwrap();
        encoder.finish().unwrap();
        entry.finish(descriptor).unwrap();
        archive.finish().unwrap()
    }

    #[test]
    fn entries_that_share_their_bytes_are_refused() {
        let jar = jar_with("a.jar", &Vec::from_iter(std::iter::repeat_with(|| fastrand::u8(..)).take(9000)));
        let [record, end] =
            [b"PK\x01\x02", b"PK\x05\x06"].map(|mark| jar.windows(4).rposition(|it| it == mark).unwrap());
        let mut twice = [&jar[..end], &jar[record..]].concat();
        // The end record has the size of the list of entries at 12.
        let size = twice.len() - 10;
        twice[size] *= 2;
        let read = |zip: &[u8]| each_entry(Cursor::new(zip), |_, _| Ok(true), |_, _, _| Ok(()));
        assert!(read(&jar).is_ok());
        assert_eq!(read(&twice).unwrap_err().to_string(), "its entries overlap");
    }

    #[test]
    fn an_entry_of_another_method_is_not_called_damaged() {
        let mut jar = jar_with("a.jar", b"content");
        // The method is 10 bytes into the entry's record in the central directory, and 12 is bzip2.
        let record = jar.windows(4).position(|it| it == b"PK\x01\x02").unwrap();
        jar[record + 10] = 12;
        let error = each_entry(Cursor::new(jar), |_, _| Ok(true), |_, _, _| Ok(())).unwrap_err();
        assert_eq!(error.to_string(), "its entry a.jar is compressed by another method than deflate");
    }

    #[test]
    fn a_damaged_entry_is_an_error_only_if_its_checksum_is_verified() {
        let mut jar = jar_with("a.list", b"org.example = any");
        let read = |jar: &[u8], checksum| find_entry(Cursor::new(jar), &mut |name| name == b"a.list", 100, checksum);
        assert_eq!(read(&jar, Checksum::Verify).unwrap().unwrap(), b"org.example = any");
        assert_eq!(names_ending_in(Cursor::new(&jar), ".list").unwrap(), ["a.list"]);

        // The checksum is 16 bytes into the entry's record in the central directory.
        let record = jar.windows(4).position(|it| it == b"PK\x01\x02").unwrap();
        jar[record + 16] ^= 1;
        assert!(read(&jar, Checksum::Verify).is_err());
        assert_eq!(read(&jar, Checksum::Ignore).unwrap().unwrap(), b"org.example = any");
    }
}
