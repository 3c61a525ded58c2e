//! Which columns of a table hold its times, whole or in parts such as a year and a week, and how they add up.

use super::table_options::TableOptions;
use crate::Result;
use crate::engine::series::cells::first_out_of_order;
use crate::format::table::column_names::Names;
use crate::format::table::marks::float_as_integer;
use crate::format::table::roles::{Evidence, Role, are_equal};
use crate::format::table::{Kind, Table};
use crate::format::time::Time;
use crate::format::timeline::{BadTime, Timeline};
use crate::messages::quoted;
use crate::terms::{TIME, TIME_FORMAT, TIME_FORMAT_NONE};

const DAY_SECONDS: f64 = 86_400.0;

/// What a column tells of a time. They are in order from the largest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Unit {
    /// A date, a timestamp or a plain number.
    Whole,
    Year,
    /// A part of unknown length.
    Period,
    Quarter,
    Month,
    Week,
    DayOfYear,
    Day,
    /// A time of day.
    Clock,
    Hour,
    Minute,
    Second,
}

const PARTS: [(Unit, Names); 10] = [
    (Unit::Year, Names::only(&["year yr isoyear epiyear mmwryear jahr"])),
    (Unit::Period, Names::only(&["period"])),
    (Unit::Quarter, Names::only(&["quarter qtr"])),
    (Unit::Month, Names::only(&["month mo monat"])),
    (Unit::Week, Names::only(&["week wk isoweek epiweek mmwrweek weekofyear weeknumber woche"])),
    (Unit::DayOfYear, Names::only(&["doy dayofyear yday julianday"])),
    (Unit::Day, Names::only(&["day dy dayofmonth"])),
    (Unit::Hour, Names::only(&["hour hr"])),
    (Unit::Minute, Names::only(&["minute"])),
    (Unit::Second, Names::only(&["second"])),
];

const TIMES: Role<'_> = Role {
    noun: "the times",
    flag: TIME,
    names: Names::only(&["timestamp datetime", "time date ts datum", "t step timestep"]),
    suits: &|table, column, _| {
        table.kind(column) == Kind::Times && Unit::of(table, column) == Unit::Whole
    },
    covers: &puts_in_order,
};

impl Unit {
    fn of(table: &Table, column: usize) -> Self {
        let by_name = PARTS.iter().find(|part| part.1.has(table.name_of(column)));
        match table.kind(column) {
            Kind::Times if table.filled(column).all(|field| Time::of_day(field).is_some()) => {
                Self::Clock
            }
            Kind::Times => Self::Whole,
            _ => by_name.map_or(Self::Whole, |part| part.0),
        }
    }
}

/// Whether the times in one column put the rows in the order of those in another, and tie no others.
fn puts_in_order(table: &Table, first: usize, second: usize) -> bool {
    let times = |column: usize| {
        let names = Vec::from_iter(table.sample.iter().map(|row| row.get(column)));
        Timeline::of(&names, None).ok().flatten().map(|line| line.times)
    };
    let Some((first, second)) = times(first).zip(times(second)) else { return false };
    let mut pairs = Vec::from_iter(first.into_iter().zip(second));
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    pairs.is_sorted_by(|a, b| a.1 == b.1 || (a.0 < b.0 && a.1 < b.1))
}

/// The free columns that hold the times, from the largest part. There may be none.
pub fn time_columns(table: &Table) -> Result<Vec<usize>> {
    let is_named = |table: &Table, column: usize, evidence| {
        evidence == Evidence::Name
            && Unit::of(table, column) == Unit::Whole
            && table.kind(column) != Kind::Empty
    };
    let whole = match table.candidate(TIMES)? {
        None => table.candidate(Role { suits: &is_named, ..TIMES })?,
        dated => dated,
    };
    let is_date = |column: usize| {
        let is_day = |field: &str| {
            !has_clock(field) && (table.kind(column) == Kind::Times || field.len() == 8)
        };
        table.filled(column).all(is_day)
    };
    let is_wanted = |unit: Unit| match whole {
        None => true,
        Some(whole) if is_date(whole) => unit >= Unit::Clock,
        // Plain numbers may count afresh in each year.
        Some(whole) => unit == Unit::Year && table.kind(whole).is_numeric(),
    };
    let mut columns = Vec::from_iter(whole);
    let units = PARTS.iter().map(|part| part.0).chain([Unit::Clock]);
    for unit in units.filter(|&unit| is_wanted(unit)) {
        let suits = |table: &Table, column: usize, _| {
            let is_readable = match table.kind(column) {
                Kind::Text => matches!(unit, Unit::Quarter | Unit::Month | Unit::Week),
                kind => kind.is_numeric() || kind == Kind::Times,
            };
            is_readable && Unit::of(table, column) == unit
        };
        columns.extend(table.candidate(Role { suits: &suits, covers: &are_equal, ..TIMES })?);
    }
    columns.sort_by_key(|&column| Unit::of(table, column));
    let is_unit = |column: usize, unit| Unit::of(table, column) == unit;
    let last = match columns[..] {
        [whole, year] if is_unit(year, Unit::Year) && puts_in_order(table, whole, year) => Some(0),
        // A time of day tells all that an hour beside it does.
        _ => columns.iter().position(|&column| is_unit(column, Unit::Clock)),
    };
    columns.truncate(last.map_or(usize::MAX, |last| last + 1));
    Ok(columns)
}

/// How the names of some signals stand for times. A time in several parts has tabs between them.
#[derive(Clone, Debug, Default)]
pub struct Calendar {
    /// The columns of a table that hold the parts, from the largest.
    pub columns: Vec<usize>,
    units: Vec<Unit>,
    format: Option<String>,
    /// Whether the signals are one series, so that names which look like times must be such.
    pub is_series: bool,
}

impl Calendar {
    /// For names that are whole times.
    pub fn new(options: &TableOptions) -> Self {
        let format = options.time_format.clone();
        Self { format, is_series: options.is_series, ..Self::default() }
    }

    /// For the times in these columns.
    pub fn of(table: &Table, mut columns: Vec<usize>, options: &TableOptions) -> Result<Self> {
        use Unit::*;
        let as_flagged =
            options.time.iter().map(|name| table.named(TIME, name)).collect::<Result<Vec<_>>>()?;
        columns.sort_by_key(|&column| Unit::of(table, column));
        let units = columns.iter().map(|&column| Unit::of(table, column)).collect();
        let mut calendar = Self { columns, units, ..Self::new(options) };
        // Three or more parts under unknown names run from the year down.
        if calendar.date_joints().is_none() && (3..=6).contains(&as_flagged.len()) {
            calendar.units = [Year, Month, Day, Hour, Minute, Second][..as_flagged.len()].into();
            calendar.columns = as_flagged;
        } else if calendar.parts() > 1 && calendar.date_joints().is_none() {
            return Err(table.error(format!(
                "{} all look like times, and are no parts of one; name the time with {TIME}, as one column, as parts such as year and week or date and hour, or as the year, the month and the day in that order",
                table.column_names(calendar.columns.iter().copied())
            )));
        }
        Ok(calendar)
    }

    /// The columns that a time takes.
    pub fn parts(&self) -> usize {
        self.units.len().max(1)
    }

    /// Reads the time of the current row, with tabs between its parts.
    pub fn read(&self, table: &Table, time: &mut String) -> Result<()> {
        time.clear();
        for (place, &column) in self.columns.iter().enumerate() {
            time.extend((place > 0).then_some('\t'));
            time.push_str(&table.text(column)?);
        }
        Ok(())
    }

    /// The names of the columns, with tabs between them.
    pub fn header(&self, table: &Table) -> String {
        Vec::from_iter(self.columns.iter().map(|&column| table.name_of(column))).join("\t")
    }

    /// What to write before each part of the date, so that it reads as one. `None` if the parts make no time.
    fn date_joints(&self) -> Option<&'static [&'static str]> {
        use Unit::*;
        let (date, clock) = self.units.split_at(self.units.partition_point(|&unit| unit < Clock));
        let joints: &[&str] = match date {
            [] => &[],
            [Whole] | [Day] | [DayOfYear] => &[""],
            [Year, Month] => &["", "-"],
            [Year, Week] => &["", "-W"],
            [Year, Quarter] => &["", "Q"],
            [Year, DayOfYear] | [Year, Day] => &["", " "],
            [Year, Month, Day] => &["", "-", "-"],
            [Month, Day] => &["2000-", "-"],
            _ => return None,
        };
        (clock == [Clock] || [Hour, Minute, Second].starts_with(clock)).then_some(joints)
    }

    /// The times of these names, which are in the order of their file. `None` if they do not look like times.
    pub fn timeline(&self, names: &[String]) -> Result<Option<Timeline>, BadTime> {
        let names = &Vec::from_iter(names.iter().map(String::as_str))[..];
        let format = self.format.as_deref();
        let has_parts = self.units.len() > 1 && format != Some("none");
        let Some(joints) = self.date_joints().filter(|_| has_parts) else {
            let is_packed_week =
                self.units == [Unit::Week] && names.iter().all(|name| name.len() == 6);
            let found = Timeline::of(names, format.or(is_packed_week.then_some("%G%V")))?;
            return found.map(|line| self.unless_wrapped(line, names)).transpose();
        };
        let date = |name: &&str| {
            let whole = |part: &str| {
                float_as_integer(part).unwrap_or(part.trim_start_matches(['Q', 'q', 'W']).into())
            };
            let joined = |(joint, part)| format!("{joint}{}", whole(part));
            let date = String::from_iter(joints.iter().zip(name.split('\t')).map(joined));
            if joints.is_empty() { "0".into() } else { date }
        };
        let dates = Vec::from_iter(names.iter().map(date));
        let dates = Vec::from_iter(dates.iter().map(String::as_str));
        let format = format.or((joints.last() == Some(&" ")).then_some("%Y %j"));
        let problem = format!("is no time; mend it, or pass {TIME_FORMAT_NONE} for even steps");
        let Timeline { times: days, are_dates } =
            Timeline::of(&dates, format)?.ok_or_else(|| BadTime::at(0, names, &problem))?;
        let are_timestamps = dates.iter().any(|date| has_clock(date));
        let time = |(place, day): (usize, f64)| {
            let clock = self.units.iter().zip(names[place].split('\t')).skip(joints.len());
            let clock = clock.filter(|_| !are_timestamps);
            let seconds = clock.map(|(&unit, part)| seconds_of(unit, part)).sum::<Option<f64>>();
            let problem = "has no time of day; write it as 08:15, or as an hour from 0 to 24";
            let seconds = seconds.ok_or_else(|| BadTime::at(place, names, problem))?;
            Ok(seconds + if are_dates { day } else { DAY_SECONDS * day })
        };
        let times = days.into_iter().enumerate().map(time).collect::<Result<_, _>>()?;
        Ok(Some(Timeline { times, are_dates }))
    }

    /// A number for each time of a long table, by which to sort them. Without times, the names keep their order.
    pub fn instants(&self, names: &[String]) -> Result<Vec<f64>, BadTime> {
        let problem = format!(
            "is no time; write it as 2024-03-01 08:15:00 or as a number, or pass {TIME_FORMAT_NONE} for even steps in the order of the rows"
        );
        match self.timeline(names)? {
            Some(line) => Ok(line.times),
            None if self.is_series && self.format.is_none() => {
                Err(BadTime::at(0, &[&names[0]], &problem))
            }
            None => Ok((0..names.len()).map(|place| place as f64).collect()),
        }
    }

    /// The times of these names, which must rise. `None` stands for even steps.
    pub fn series_times(&self, names: &[String]) -> Result<Option<Vec<f64>>, String> {
        let times = self.timeline(names).map_err(|bad| bad.message)?.map(|line| line.times);
        let Some(place) = times.as_deref().and_then(first_out_of_order) else { return Ok(times) };
        let [before, after] =
            [place - 1, place].map(|place| quoted(&names[place].replace('\t', " ")));
        Err(format!(
            "the time {after} comes after {before}; sort the times and keep one of each, or pass {TIME_FORMAT_NONE} for even steps"
        ))
    }

    /// Fails if a part such as a week starts afresh midway, since sorting would join its two runs the wrong way round.
    fn unless_wrapped(&self, line: Timeline, names: &[&str]) -> Result<Timeline, BadTime> {
        let times = &line.times;
        let is_cyclic =
            self.format.is_none() && self.units.first().is_some_and(|&unit| unit > Unit::Period);
        let mut falls = (1..times.len()).filter(|&place| times[place] < times[place - 1]);
        let (Some(place), None, true) = (falls.next(), falls.next(), is_cyclic) else {
            return Ok(line);
        };
        let longest = times.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
        if times[0] - times[times.len() - 1] <= longest {
            return Ok(line);
        }
        let problem = format!(
            "starts the count afresh; name the year or the date too with {TIME}, or sort the rows, or give the form of the times with {TIME_FORMAT}"
        );
        Err(BadTime::at(place, names, &problem))
    }
}

/// Whether a date has a time of day of its own. pandas gives a bare date the time of midnight.
fn has_clock(date: &str) -> bool {
    date.contains(':') && !date.ends_with("00:00:00")
}

/// The seconds that a part of a time of day adds.
fn seconds_of(unit: Unit, part: &str) -> Option<f64> {
    let (length, most) = match unit {
        Unit::Hour => (3600.0, 24.0),
        Unit::Minute => (60.0, 60.0),
        Unit::Second => (1.0, 60.0),
        _ => return Time::of_day(part).map(Time::seconds),
    };
    part.parse().ok().filter(|count| (0.0..=most).contains(count)).map(|count: f64| count * length)
}
