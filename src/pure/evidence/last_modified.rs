//! Reads upstream's `Last-Modified` header, and tells whether it can date a file.

use std::time::Duration;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;

use crate::pure::base::time::Time;
use crate::pure::policy::AgeNote;

/// A date this close to the time of the request may be the server's clock, and not the file's date.
const CLOCK_MARGIN: Duration = Duration::from_secs(2);
/// Zones that servers write although HTTP allows only GMT. The parser knows GMT, UT and those of the USA.
const ZONES: [(&str, &str); 9] = [
    ("UTC", "+0000"),
    ("WET", "+0000"),
    ("WEST", "+0100"),
    ("CET", "+0100"),
    ("CEST", "+0200"),
    ("EET", "+0200"),
    ("EEST", "+0300"),
    ("MSK", "+0300"),
    ("JST", "+0900"),
];
const PARSERS_ZONES: [&str; 10] = ["GMT", "UT", "EST", "EDT", "CST", "CDT", "MST", "MDT", "PST", "PDT"];
/// An unknown zone is read as the one that makes the file youngest.
const LATEST_ZONE: &str = "-1200";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LastModified {
    /// The date in the header, limited to the present.
    pub time: Option<Time>,
    /// Why the header cannot be relied on, if it was there and cannot.
    pub flaw: Option<AgeNote>,
}

impl LastModified {
    /// `asked` is when the request was sent. `date` is the answer's `Date` header, which shows the server's clock.
    pub fn read(header: Option<&[u8]>, date: Option<&[u8]>, asked: Time, now: Time) -> Self {
        let Some(header) = header else { return Self::default() };
        let Some(time) = parse(header) else { return Self { time: None, flaw: Some(AgeNote::UnreadableDate) } };
        let is_current = time + CLOCK_MARGIN >= asked
            || date.and_then(parse).is_some_and(|clock| time <= clock && time + CLOCK_MARGIN >= clock);
        Self { time: Some(time.min(now)), flaw: is_current.then_some(AgeNote::CurrentDate) }
    }

    pub fn at(time: Time) -> Self {
        Self { time: Some(time), flaw: None }
    }

    /// The date, if it can be relied on.
    pub fn reliable(self) -> Option<Time> {
        self.time.filter(|_| self.flaw.is_none())
    }
}

fn parse(header: &[u8]) -> Option<Time> {
    let text = str::from_utf8(header).ok()?.trim();
    if let Ok(time) = httpdate::parse_http_date(text) {
        return Some(time.into());
    }
    let (start, zone) = text.rsplit_once(' ').unwrap_or((text, ""));
    let zone = zone.to_ascii_uppercase();
    let is_unknown = zone.bytes().all(|byte| byte.is_ascii_alphabetic()) && !PARSERS_ZONES.contains(&zone.as_str());
    let offset = ZONES.iter().find(|(name, _)| *name == zone).map(|(_, offset)| *offset);
    let text_with_offset = format!("{start} {}", offset.unwrap_or(if is_unknown { LATEST_ZONE } else { &zone }));
    let parsed = DateTimeParser::new().relaxed_weekday(true).parse_timestamp(text_with_offset);
    parsed.or_else(|_| text.parse::<Timestamp>()).ok().map(|time| Time(time.as_millisecond()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> Time {
        Time::typed(text, Time(0)).unwrap()
    }

    #[test]
    fn dates_are_read_as_servers_write_them() {
        let now = time("2026-01-01");
        for (header, expected) in [
            ("Wed, 03 Jun 2020 10:00:00 GMT", "2020-06-03T10:00:00Z"),
            ("Wednesday, 03-Jun-20 10:00:00 GMT", "2020-06-03T10:00:00Z"),
            ("Mon, 3 Jun 2020 10:00:00 GMT", "2020-06-03T10:00:00Z"),
            ("Wed, 03 Jun 2020 10:00:00 CEST", "2020-06-03T08:00:00Z"),
            ("Wed, 03 Jun 2020 10:00:00 pdt", "2020-06-03T17:00:00Z"),
            ("Wed, 03 Jun 2020 10:00:00 +0530", "2020-06-03T04:30:00Z"),
            ("Wed, 03 Jun 2020 10:00:00 BRT", "2020-06-03T22:00:00Z"),
            ("2020-06-03T10:00:00Z", "2020-06-03T10:00:00Z"),
        ] {
            assert_eq!(
                LastModified::read(Some(header.as_bytes()), None, now, now).reliable(),
                Some(time(expected)),
                "{header}"
            );
        }
        assert_eq!(LastModified::read(Some(b"last week"), None, now, now).flaw, Some(AgeNote::UnreadableDate));
    }

    #[test]
    fn the_time_of_the_request_is_no_date_by_either_clock() {
        let header = Some(&b"Wed, 03 Jun 2020 10:00:00 GMT"[..]);
        for (date, now) in
            [(None, "2020-06-03T10:00:01Z"), (None, "2020-06-03T09:00:00Z"), (header, "2020-06-03T11:00:00Z")]
        {
            assert_eq!(
                LastModified::read(header, date, time(now), time(now)).flaw,
                Some(AgeNote::CurrentDate),
                "{now}"
            );
        }
    }
}
