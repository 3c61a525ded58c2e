//! Reads dates and times as ISO 8601, pandas and R write them.

use chrono::NaiveDate;

pub const SECOND: i64 = 1_000_000_000;

/// A date, or a date and a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Time {
    /// Since 1970, in UTC if there is an offset.
    pub nanoseconds: i128,
    /// The seconds that the clock was ahead of UTC, if the text says.
    pub offset: Option<i64>,
}

impl Time {
    pub fn parse(text: &str) -> Option<Self> {
        let [_, _, _, _, b'-', _, _, b'-', _, _, ..] = text.as_bytes() else { return None };
        let number = |at: std::ops::Range<usize>| digits(text.get(at)?);
        let date = NaiveDate::from_ymd_opt(
            number(0..4)? as i32,
            number(5..7)? as u32,
            number(8..10)? as u32,
        )?;
        let midnight = i128::from(date.and_hms_opt(0, 0, 0)?.and_utc().timestamp());
        let rest = match text.get(10..)? {
            "" => "00:00",
            rest => rest.strip_prefix([' ', 'T'])?,
        };
        let (clock, zone) = rest.split_at(rest.find(['+', '-', 'Z', ' ']).unwrap_or(rest.len()));
        let (whole, fraction) = clock.split_once('.').unwrap_or((clock, "0"));
        let fraction = digits(fraction)? * 10_i64.pow(9_u32.checked_sub(fraction.len() as u32)?);
        let offset = if zone.is_empty() { None } else { Some(parse_offset(zone.trim_start())?) };
        let seconds = midnight + i128::from(clock_seconds(whole)? - offset.unwrap_or(0));
        Some(Self { nanoseconds: seconds * i128::from(SECOND) + i128::from(fraction), offset })
    }
}

/// The seconds of `Z`, `UTC`, `+09`, `+0900` or `+09:00`.
pub fn parse_offset(zone: &str) -> Option<i64> {
    match zone.split_at_checked(1)? {
        ("Z", "") | ("U", "TC") => Some(0),
        ("+", clock) => clock_seconds(clock),
        ("-", clock) => clock_seconds(clock).map(|seconds| -seconds),
        _ => None,
    }
}

/// Hours, and perhaps minutes and seconds, of two digits each.
fn clock_seconds(clock: &str) -> Option<i64> {
    let packed = clock.replace(':', "");
    let part = |at: usize| {
        if at == 0 || at < packed.len() { digits(packed.get(at..at + 2)?) } else { Some(0) }
    };
    (packed.len() <= 6).then_some(3600 * part(0)? + 60 * part(2)? + part(4)?)
}

fn digits(text: &str) -> Option<i64> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok()).flatten()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_instant_agree() {
        let seconds = |text| Time::parse(text).map(|time| time.nanoseconds as f64 / 1e9);
        for text in [
            "2001-09-09 01:46:40",
            "2001-09-09T10:46:40+09:00",
            "2001-09-08 18:46:40.0-0700",
            "2001-09-09 01:46:40 UTC",
        ] {
            assert_eq!(seconds(text), Some(1e9), "{text}");
        }
        assert_eq!(seconds("1970-01-02"), Some(86_400.0));
        assert_eq!(seconds("1970-01-01T00:01:00.25Z"), Some(60.25));
        for text in [
            "2001-13-01",
            "2001-09-09x",
            "2001-09-09 1",
            "2001-09-09 01:46+",
            "1-2-3",
            "2001-09-0é",
        ] {
            assert_eq!(seconds(text), None, "{text}");
        }
    }
}
