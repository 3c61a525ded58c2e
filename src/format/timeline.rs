//! Reads all the times of a series together, since only together do they show how they are written.

use super::table::marks::float_as_integer;
use super::time::{DAY_FIRST, MONTH_FIRST, Time, is_time};
use crate::messages::quoted;
use crate::terms::{TIME_FORMAT, TIME_FORMAT_NONE};

/// Steps count as even while they differ no more than months do.
const EVEN_STEPS: f64 = 1.12;

/// The times that some names stand for.
#[derive(Clone, Debug, PartialEq)]
pub struct Timeline {
    pub times: Vec<f64>,
    /// Whether they are seconds after the first, rather than numbers in a unit of the user's.
    pub are_dates: bool,
}

/// A name that cannot be read.
#[derive(Debug)]
pub struct BadTime {
    /// Its position among the names.
    pub place: usize,
    pub message: String,
}

impl Timeline {
    /// `None` if the names do not look like times. `format` is one of `strptime`, or `number`, or `none`.
    pub fn of(names: &[&str], format: Option<&str>) -> Result<Option<Self>, BadTime> {
        let whole = Vec::from_iter(names.iter().map(|name| float_as_integer(name)));
        let names = names.iter().zip(&whole).map(|(name, whole)| whole.as_deref().unwrap_or(name));
        let names = &Vec::from_iter(names)[..];
        let found = match format {
            Some("none") => return Ok(None),
            Some("number") => Self::of_numbers(names),
            Some(format) => Self::of_dates(names, |name| Time::written_as(name, format))?,
            None => match Self::detected(names)? {
                None => Self::detected(&without_stem(names))?,
                found => found,
            },
        };
        let is_read = |name: &&str| match format {
            Some("number") => number(name).is_some(),
            Some(format) => Time::written_as(name, format).is_some(),
            None => is_time(name) || (number(name).is_some() && number(names[0]).is_some()),
        };
        let is_meant = |name: &&str| format.is_some() || is_read(name) || has_form_of_time(name);
        if found.is_some() || !names.iter().any(is_meant) {
            return Ok(found);
        }
        let place = names.iter().position(|name| !is_read(name)).unwrap_or(names.len() - 1);
        let problem = format!(
            "is no time, or is not written like the others; write it as 2024-03-01 08:15:00, give its form with {TIME_FORMAT}, or pass {TIME_FORMAT_NONE} for even steps"
        );
        Err(BadTime::at(place, names, &problem))
    }

    fn detected(names: &[&str]) -> Result<Option<Self>, BadTime> {
        if let Some(numbers) = Self::of_numbers(names) {
            let likely = Self::of_packed(names)?.unwrap_or(numbers);
            let are_years = names.iter().all(|name| matches!(name.parse(), Ok(1700..2200)));
            // As plain numbers, such times jump wherever a part starts afresh.
            let abridged = Self::of_dates(names, Time::abridged)?
                .filter(|line| !are_years && line.long_steps() < likely.long_steps());
            return Ok(abridged.or(Some(likely)));
        }
        let read = |order| Self::of_dates(names, |name| Time::parse(name, order));
        let (day_first, month_first) = match (read(DAY_FIRST)?, read(MONTH_FIRST)?) {
            (Some(day_first), Some(month_first)) => (day_first, month_first),
            (None, None) => return Self::of_dates(names, Time::of_sunday_week),
            (day_first, month_first) => return Ok(day_first.or(month_first)),
        };
        let differing = day_first.times.iter().zip(&month_first.times).position(|(a, b)| a != b);
        let Some(place) = differing else { return Ok(Some(day_first)) };
        // The wrong order makes no even steps by chance.
        match (day_first.long_steps(), month_first.long_steps()) {
            (0, 0) if month_first.span() < day_first.span() => Ok(Some(month_first)),
            (0, _) => Ok(Some(day_first)),
            (_, 0) => Ok(Some(month_first)),
            _ if day_first.steps() == month_first.steps() => Ok(Some(day_first)),
            _ => {
                let problem = format!(
                    "may have the day or the month first; say which with {TIME_FORMAT}, as %d/%m/%Y or %m/%d/%Y"
                );
                Err(BadTime::at(place, names, &problem))
            }
        }
    }

    fn of_numbers(names: &[&str]) -> Option<Self> {
        let times = names.iter().map(|name| number(name)).collect::<Option<_>>()?;
        Some(Self { times, are_dates: false })
    }

    /// Dates of digits alone, from `202401` for a month or a week to `20240131081500` for a second.
    fn of_packed(names: &[&str]) -> Result<Option<Self>, BadTime> {
        let len = names.first().map_or(0, |name| name.len());
        let is_packed = |name: &&str| {
            name.len() == len
                && name.bytes().all(|byte| byte.is_ascii_digit())
                && ("1900".."2100").contains(name)
        };
        let read = |format| Self::of_dates(names, |name| Time::written_as(name, format));
        let is_week = |name: &&str| ("01"..="53").contains(&&name[4..]);
        match len {
            _ if !names.iter().all(is_packed) => Ok(None),
            6 => match read("%Y%m")? {
                None if names.iter().all(is_week) => Self::of(names, Some("%G%V")),
                months => Ok(months),
            },
            7 => read("%Y%j"),
            8 | 10 | 12 | 14 => Self::of_dates(names, |name| {
                let full = format!("{name:0<14}");
                let (date, clock) = full.split_at(8);
                let text = format!("{date} {}:{}:{}", &clock[..2], &clock[2..4], &clock[4..]);
                Time::written_as(&text, "%Y%m%d")
            }),
            _ => Ok(None),
        }
    }

    fn of_dates(
        names: &[&str],
        parse: impl Fn(&str) -> Option<Time>,
    ) -> Result<Option<Self>, BadTime> {
        let Some(times) = names.iter().map(|name| parse(name)).collect::<Option<Vec<_>>>() else {
            return Ok(None);
        };
        let has_zone = |time: &Time| time.offset.is_some();
        if let Some(place) = times.iter().position(|time| has_zone(time) != has_zone(&times[0])) {
            let problem = format!(
                "and {} cannot be compared, since only one has a zone; give all times a zone, or none",
                quoted(names[0])
            );
            return Err(BadTime::at(place, names, &problem));
        }
        // As seconds since 1970, they would be rounded to a fifth of a microsecond.
        let times = times.iter().map(|time| time.seconds_after(times[0])).collect();
        Ok(Some(Self { times, are_dates: true }))
    }

    /// The lengths between the distinct times, from the earliest.
    fn steps(&self) -> Vec<f64> {
        let mut sorted = self.times.clone();
        sorted.sort_by(f64::total_cmp);
        sorted.dedup();
        sorted.windows(2).map(|pair| pair[1] - pair[0]).collect()
    }

    fn span(&self) -> f64 {
        self.steps().iter().sum()
    }

    /// The number of steps that are longer than the shortest.
    fn long_steps(&self) -> usize {
        let steps = self.steps();
        let shortest = steps.iter().copied().fold(f64::INFINITY, f64::min);
        steps.iter().filter(|&&step| step > EVEN_STEPS * shortest).count()
    }
}

impl BadTime {
    pub fn at(place: usize, names: &[&str], problem: &str) -> Self {
        Self { place, message: format!("{} {problem}", quoted(&names[place].replace('\t', " "))) }
    }
}

fn number(name: &str) -> Option<f64> {
    name.parse().ok().filter(|value: &f64| value.is_finite())
}

/// Whether a name has digits around a colon or a slash, or two dashes or dots among them, or a year.
pub fn has_form_of_time(name: &str) -> bool {
    let count = |marks: &[u8]| {
        let is_between = |three: &&[u8]| {
            three[0].is_ascii_digit() && marks.contains(&three[1]) && three[2].is_ascii_digit()
        };
        name.as_bytes().windows(3).filter(is_between).count()
    };
    let mut numbers = name.split(|letter: char| !letter.is_ascii_digit());
    let has_year = numbers.any(|digits| digits.len() >= 4 && ("1900".."2100").contains(&digits));
    count(b":/") > 0 || count(b"-.") > 1 || has_year
}

/// The names without the words that all have before or after their digits, as `day1` and `day10` do.
fn without_stem<'a>(names: &[&'a str]) -> Vec<&'a str> {
    let first = names.first().copied().unwrap_or_default();
    let mut words = first.split(|letter: char| letter.is_ascii_digit());
    let (before, after) = (words.next().unwrap_or_default(), words.next_back().unwrap_or_default());
    let stripped = |name: &&'a str| name.strip_prefix(before)?.strip_suffix(after);
    names.iter().map(stripped).collect::<Option<_>>().unwrap_or_else(|| names.to_vec())
}

#[cfg(test)]
mod tests {
    use super::Timeline;

    /// The steps in days, or in the unit of plain numbers.
    fn steps(names: &str) -> Result<Option<Vec<f64>>, String> {
        let found = Timeline::of(&Vec::from_iter(names.split('|')), None);
        let in_days = |line: Timeline| {
            let unit = if line.are_dates { 86_400.0 } else { 1.0 };
            line.times.windows(2).map(|pair| (pair[1] - pair[0]) / unit).collect()
        };
        found.map(|line| line.map(in_days)).map_err(|bad| bad.message)
    }

    #[test]
    fn the_names_together_show_their_form() {
        for (names, expected) in [
            ("3/13/2024|3/14/2024|3/23/2024", [1.0, 9.0]),
            ("30/05/24|31/05/24|02/06/24", [1.0, 2.0]),
            ("05/01/2024|05/02/2024|05/03/2024", [1.0, 1.0]),
            ("20120131|20120201|20120205", [1.0, 4.0]),
            ("20120131|20120132|20120134", [1.0, 2.0]),
            ("202251|202252|202302", [7.0, 14.0]),
            ("2024030112|2024030124|2024030206", [0.5, 0.25]),
            ("2023.11|2023.12|2024.01", [30.0, 31.0]),
            ("200330|200331|200401", [1.0, 1.0]),
            ("1950|2000|2010", [50.0, 10.0]),
            ("2014-W52|2014-W53|2015-W01", [7.0, 7.0]),
            ("day1|day2|day10", [1.0, 8.0]),
            ("X2024.02.28|X2024.03.01|X2024.03.02", [2.0, 1.0]),
        ] {
            assert_eq!(steps(names), Ok(Some(expected.into())), "{names}");
        }
        assert_eq!(steps("morning|noon|evening"), Ok(None));
    }

    #[test]
    fn names_that_look_like_times_never_get_even_steps() {
        for (names, cause) in [
            ("01/05/2024|02/05/2024|09/05/2024", "day or the month"),
            ("2024-03-01 23:00|2024-03-01 25:61:00", "25:61:00"),
            ("2024-03-01 08:00Z|2024-03-01 09:00", "zone"),
            ("1. März 2024|2. März 2024", "März"),
            ("2024-03-01|soon", "soon"),
            ("201452|201453|201501", "201453"),
        ] {
            assert!(steps(names).unwrap_err().contains(cause), "{names}");
        }
    }
}
