//! The times that the names of columns stand for.

use crate::format::typed::time::Time;

/// Seconds for a date or a time, or else the number as it is.
pub fn instant(text: &str) -> Option<f64> {
    let month = || Time::parse(&format!("{text}-01"));
    let dated = Time::parse(text)
        .or_else(month)
        .or_else(|| Time::parse(&text.replacen('/', "-", 2)))
        .or_else(|| day_first(text));
    dated
        .map(|time| time.nanoseconds as f64 / 1e9)
        .or_else(|| text.parse().ok().filter(|own: &f64| own.is_finite()))
}

/// A date such as `31.01.2024` or `31 Jan 2024`, with any time after it. With slashes, it could be either way round.
fn day_first(text: &str) -> Option<Time> {
    let parse = |form| chrono::NaiveDate::parse_and_remainder(text, form).ok();
    let (date, rest) = ["%d.%m.%Y", "%d %B %Y", "%d-%B-%Y"].into_iter().find_map(parse)?;
    // A year of two digits is no year that a logger means.
    Time::parse(&format!("{date}{rest}")).filter(|_| chrono::Datelike::year(&date) >= 1000)
}

/// A date of digits alone, from `202401` for a month to `20240131081500` for a second.
fn packed(text: &str) -> Option<f64> {
    let is_packed = [6, 8, 10, 12, 14].contains(&text.len()) && ("1900".."2100").contains(&text);
    let full = format!("{text}{}", "00000101000000".get(text.len()..).filter(|_| is_packed)?);
    let time = chrono::NaiveDateTime::parse_from_str(&full, "%Y%m%d%H%M%S").ok()?;
    Some(time.and_utc().timestamp() as f64)
}

/// The time of every name, if each is one. Numbers are packed dates only if all of them can be.
pub fn times_of(names: &[String]) -> Option<Vec<f64>> {
    let all =
        |read: fn(&str) -> Option<f64>| names.iter().map(|name| read(name)).collect::<Option<_>>();
    all(packed).or_else(|| all(instant))
}

/// Whether some of these times have a zone and others have none.
pub fn mixes_zones(names: &[String]) -> bool {
    let has = |zone: bool| {
        names.iter().filter_map(|name| Time::parse(name)).any(|time| time.offset.is_some() == zone)
    };
    has(true) && has(false)
}

#[cfg(test)]
mod tests {
    use super::{instant, times_of};

    #[test]
    fn only_dates_that_cannot_be_misread_are_times() {
        for text in
            ["2024/06/01 08:15", "01.06.2024 08:15", "1 Jun 2024 08:15", "1-June-2024 08:15"]
        {
            assert_eq!(instant(text), Some(1_717_229_700.0), "{text}");
        }
        assert_eq!(["01/06/2024 08:15", "01.06.24", "1.5"].map(instant), [None, None, Some(1.5)]);
        let step =
            |names: [&str; 2]| times_of(&names.map(String::from)).map(|times| times[1] - times[0]);
        assert_eq!(
            (step(["20120131", "20120201"]), step(["20120131", "20120132"])),
            (Some(86_400.0), Some(1.0))
        );
    }
}
