//! Reads one date or time, in the forms that loggers, spreadsheets, pandas and R write.

use jiff::civil::{self, Date, DateTime, Weekday};
use jiff::fmt::strtime::BrokenDownTime;

pub const SECOND: i64 = 1_000_000_000;
pub const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

/// The forms of a date that can be read in only one way.
#[rustfmt::skip]
const PLAIN_DATES: &[&str] = &[
    "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y_%m_%d", "%d.%m.%Y", "%d.%m.%y", "%Y-%b-%d", "%Y-%B-%d",
    "%d %B %Y", "%d %b %Y", "%d-%B-%Y", "%d-%b-%Y", "%d-%b-%y", "%B %d, %Y", "%b %d, %Y", "%b %d %Y",
    "%Y-%m", "%Y/%m", "%YM%m", "%m/%Y", "%Y-%B", "%Y-%b", "%B %Y", "%b %Y", "%b-%Y", "%b-%y",
    "%G-W%V", "%GW%V", "%Ym%m", "%d%b%Y", "%A, %B %d, %Y", "%a, %d %b %Y", "%Y%m%dT%H%M%SZ",
    "%Y%m%dT%H%M%S", "%Y年%m月%d日", "%Y年%m月", "%Y [YR%Y]", "%B", "%b",
];
pub const DAY_FIRST: &[&str] = &["%d/%m/%Y", "%d-%m-%Y", "%d/%m/%y", "%d-%m-%y"];
pub const MONTH_FIRST: &[&str] = &["%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y", "%m-%d-%y"];
const CLOCKS: &[&str] = &["%I:%M:%S%.f %p", "%I:%M %p", "%I %p", "%H:%M:%S%.f", "%H:%M"];

/// A date, a time of day, or both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Time {
    /// Since 1970, in UTC if there is an offset.
    pub nanoseconds: i128,
    /// The seconds that the clock was ahead of UTC, if the text says.
    pub offset: Option<i32>,
}

impl Time {
    /// An ISO 8601 date, with any time after it. Ids count as times only in this form.
    pub fn iso(text: &str) -> Option<Self> {
        let [_, _, _, _, b'-', _, _, b'-', _, _, ..] = text.as_bytes() else { return None };
        Self::on(text.get(..10)?.parse().ok()?, &text[10..])
    }

    /// A time in any usual form. `order` is [`DAY_FIRST`] or [`MONTH_FIRST`].
    pub fn parse(text: &str, order: &[&str]) -> Option<Self> {
        // pandas writes a week as its first and its last day.
        let period = text.split_once('/').filter(|(_, last)| Self::iso(last).is_some());
        let text = period.map_or(text, |(first, _)| first);
        let dated =
            || PLAIN_DATES.iter().chain(order).find_map(|form| Self::written_as(text, form));
        Self::iso(text)
            .or_else(dated)
            .or_else(|| Self::quarter(text))
            .or_else(|| Self::of_day(text))
    }

    /// A number that may be a time without its separators or its century: 2023.12, 231231, 20234 or 950.
    pub fn abridged(text: &str) -> Option<Self> {
        match text.len() {
            _ if text.contains('.') => Self::written_as(&format!("{text:0<7}"), "%Y.%m"),
            6 => Self::written_as(text, "%y%m%d"),
            5 => Self::quarter(&format!("{}Q{}", text.get(..4)?, text.get(4..)?)),
            _ => Self::written_as(&format!("{text:0>4}"), "%H%M"),
        }
    }

    /// A week such as `2014-W53` in the CDC's calendar, whose first runs from a Sunday and has 4 January.
    pub fn of_sunday_week(text: &str) -> Option<Self> {
        let (year, week) = text.split_once("-W")?;
        let week = week.parse().ok().filter(|week| (1..=53).contains(week))?;
        let before_first = Date::new(year.parse::<i16>().ok()?.checked_sub(1)?, 12, 28).ok()?;
        Self::on(before_first.nth_weekday(week, Weekday::Sunday).ok()?, "")
    }

    /// A time in a format of `strptime`, which a time of day may follow.
    pub fn written_as(text: &str, format: &str) -> Option<Self> {
        let (mut fields, len) = BrokenDownTime::parse_prefix(format, text).ok()?;
        if fields.iso_week().or(fields.sunday_based_week()).or(fields.monday_based_week()).is_some()
        {
            fields.set_weekday(fields.weekday().or(Some(Weekday::Monday)));
        } else if fields.day_of_year().is_none() {
            // A leap year has room for every date that comes without a year.
            fields.set_year(fields.year().or(Some(2000))).ok()?;
            fields.set_month(fields.month().or(Some(1))).ok()?;
            fields.set_day(fields.day().or(Some(1))).ok()?;
        }
        // `%Y` takes a year of two digits too.
        let date = fields.to_date().ok().filter(|date| date.year() >= 1000)?;
        if fields.hour().is_none() {
            return Self::on(date, text.get(len..)?);
        }
        let offset = fields.offset().map(|offset| offset.seconds());
        (len == text.len()).then_some(Self::at(date, fields.to_time().ok()?, offset))
    }

    /// A time of day without a date, as one on the first day of 1970.
    pub fn of_day(text: &str) -> Option<Self> {
        // Loggers end a day at 24:00, which no clock shows.
        let last_hour = text.strip_prefix("24:00").map(|rest| format!("00:00{rest}"));
        let day = if last_hour.is_some() { EPOCH.date().tomorrow().ok()? } else { EPOCH.date() };
        let text = last_hour.as_deref().unwrap_or(text);
        CLOCKS.iter().find_map(|form| {
            let (fields, len) = BrokenDownTime::parse_prefix(form, text).ok()?;
            let zone = text.get(len..)?.trim_start();
            let offset = if zone.is_empty() { None } else { Some(parse_offset(zone)?) };
            Some(Self::at(day, fields.to_time().ok()?, offset))
        })
    }

    /// The start of `2024Q1` or `Q1 2024`.
    fn quarter(text: &str) -> Option<Self> {
        let (before, after) = text.split_once(['Q', 'q'])?;
        let (quarter, after) = after.split_at_checked(1)?;
        let year = format!("{before}{after}");
        let month = 3 * quarter.parse::<i8>().ok()? - 2;
        Self::written_as(&format!("{}-{month}", year.trim_matches([' ', '-', '/'])), "%Y-%m")
    }

    /// The time that `rest` gives on a date, or else its midnight.
    fn on(date: Date, rest: &str) -> Option<Self> {
        let midnight = Self::at(date, civil::Time::midnight(), None);
        if rest.is_empty() {
            return Some(midnight);
        }
        let clock = Self::of_day(rest.strip_prefix([' ', 'T', '_', ','])?.trim_start())?;
        Some(Self { nanoseconds: midnight.nanoseconds + clock.nanoseconds, ..clock })
    }

    fn at(date: Date, clock: civil::Time, offset: Option<i32>) -> Self {
        let local = date.to_datetime(clock).duration_since(EPOCH).as_nanos();
        Self { nanoseconds: local - i128::from(offset.unwrap_or(0)) * i128::from(SECOND), offset }
    }

    pub fn seconds_after(self, other: Self) -> f64 {
        (self.nanoseconds - other.nanoseconds) as f64 / SECOND as f64
    }

    pub fn seconds(self) -> f64 {
        self.nanoseconds as f64 / SECOND as f64
    }
}

/// Whether a field is a date or a time of day. A number or the name of a month is neither.
pub fn is_time(field: &str) -> bool {
    field.contains(|letter: char| letter.is_ascii_digit())
        && [DAY_FIRST, MONTH_FIRST].iter().any(|order| Time::parse(field, order).is_some())
}

/// The seconds of `Z`, `UTC`, `+09`, `+0900` or `+09:00`.
pub fn parse_offset(zone: &str) -> Option<i32> {
    let parse = |form: &&str| BrokenDownTime::parse(form, zone).ok()?.offset();
    match zone {
        "Z" | "UTC" | "GMT" => Some(0),
        _ => ["%:::z", "%z"].iter().find_map(parse).map(|offset| offset.seconds()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(text: &str) -> Option<f64> {
        Time::parse(text, DAY_FIRST).map(Time::seconds)
    }

    #[test]
    fn spellings_of_one_instant_agree() {
        for text in [
            "2001-09-09 01:46:40",
            "2001-09-09T10:46:40+09:00",
            "2001-09-08 18:46:40.0-0700",
            "2001-09-09 01:46:40 UTC",
            "2001/9/9 1:46:40",
            "9 Sep 2001 1:46:40 AM",
            "09.09.01 01:46:40",
        ] {
            assert_eq!(seconds(text), Some(1e9), "{text}");
        }
        for text in ["1973-W01", "1973Q1", "Q1 1973", "Jan-73", "1972-12-31 24:00", "1973-01"] {
            assert_eq!(seconds(text), Some(1096.0 * 86_400.0), "{text}");
        }
        assert_eq!(seconds("1970-01-01T00:01:00.25Z"), Some(60.25));
        assert_eq!(seconds("1:5:30"), Some(3930.0));
    }

    #[test]
    fn impossible_times_are_none() {
        for text in [
            "2001-13-01",
            "2001-02-30",
            "2001-09-09x",
            "2001-09-09 1",
            "2001-09-09 25:61:00",
            "2001-09-09 01:46+",
            "2001-09-0é",
            "2001Q5",
            "1.5",
        ] {
            assert_eq!(seconds(text), None, "{text}");
        }
    }
}
