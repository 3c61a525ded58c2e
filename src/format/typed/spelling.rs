//! Values that are neither integers nor floats, spelled as pandas would write them.

use std::borrow::Cow;

use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp, civil};

use super::column::{Column, ColumnType};
use crate::format::input::compression::Allowance;
use crate::format::time::{EPOCH, parse_offset};
use crate::graph::origin::TimeType;

/// A column of dates or times, counted from 1970. With a zone they are in its local time, with the
/// offset. Without one, midnight is just its date.
pub fn times(values: impl Iterator<Item = Option<i128>>, kind: TimeType) -> Column {
    let zone = match &kind {
        TimeType::Timestamp { zone: Some(name), .. } => Some(zone_named(name)),
        _ => None,
    };
    let unit = i128::from(kind.unit());
    let spell = |value: Option<i128>| {
        let since = SignedDuration::try_from_nanos_i128(value? * unit)?;
        if let Some(zone) = &zone {
            let time = Timestamp::from_duration(since).ok()?.to_zoned_datetime(zone.clone());
            return Some(format!("{}{}", spelled(time.datetime()), time.strftime("%:z")));
        }
        let time = EPOCH.checked_add(since).ok()?;
        let is_midnight = time.time() == civil::Time::midnight();
        Some(if is_midnight { time.date().to_string() } else { spelled(time) })
    };
    Column::spelled(values.map(spell), ColumnType::Time(kind))
}

/// A column of times of day, counted from midnight in units of so many nanoseconds.
pub fn times_of_day(values: impl Iterator<Item = Option<i128>>, unit: i64) -> Column {
    let spell = |value: Option<i128>| {
        let since = SignedDuration::try_from_nanos_i128(value? * i128::from(unit))?;
        civil::Time::midnight().checked_add(since).ok().map(clock)
    };
    Column::text(values.map(spell))
}

fn spelled(time: civil::DateTime) -> String {
    format!("{} {}", time.date(), clock(time.time()))
}

/// A time of day, with any fraction of a second in groups of three digits.
fn clock(time: civil::Time) -> String {
    let is_enough = |digits: &u32| time.subsec_nanosecond() % 10_i32.pow(9 - digits) == 0;
    format!("{time:.*}", [0, 3, 6].into_iter().find(is_enough).unwrap_or(9) as usize)
}

/// A zone that the system's database lacks is written in UTC, which is the same instant.
fn zone_named(name: &str) -> TimeZone {
    let fixed = parse_offset(name).and_then(|seconds| Offset::from_seconds(seconds).ok());
    fixed.map(TimeZone::fixed).or_else(|| TimeZone::get(name).ok()).unwrap_or(TimeZone::UTC)
}

/// A column of decimals, from their digits as integers.
pub fn decimals(values: impl Iterator<Item = Option<i128>> + Clone, scale: i32) -> Column {
    let spell = |value: i128| match usize::try_from(scale) {
        Ok(places @ ..=76) => {
            let digits = format!("{:01$}", value.unsigned_abs(), places + 1);
            let (whole, fraction) = digits.split_at(digits.len() - places);
            format!("{}{whole}.{fraction}", if value < 0 { "-" } else { "" })
        }
        _ => format!("{value}e{}", -i64::from(scale)),
    };
    if scale == 0 {
        Column::integers(values)
    } else {
        Column::spelled(values.map(|value| value.map(spell)), ColumnType::Decimals)
    }
}

/// A column of byte strings: as text where they are that, and otherwise in hexadecimal.
///
/// A dictionary lets a small file repeat a long text without end, so the text counts as unpacked.
pub fn byte_strings<'a>(
    values: impl Iterator<Item = Option<&'a [u8]>> + Clone,
    is_uuid: bool,
    allowance: &Allowance,
) -> std::io::Result<Column> {
    allowance.take(values.clone().flatten().map(|bytes| bytes.len() as u64).sum())?;
    let spell = |bytes: &'a [u8]| -> Cow<'a, str> {
        let digits = |(place, byte): (usize, &u8)| {
            let dash = (is_uuid && [4, 6, 8, 10].contains(&place)).then_some('-');
            let halves = [byte >> 4, byte & 15].into_iter();
            dash.into_iter().chain(halves.filter_map(|half| char::from_digit(half.into(), 16)))
        };
        match std::str::from_utf8(bytes) {
            Ok(text) if !is_uuid && !text.contains('\0') => text.into(),
            _ => bytes.iter().enumerate().flat_map(digits).collect(),
        }
    };
    Ok(Column::text(values.map(|value| value.map(spell))))
}
