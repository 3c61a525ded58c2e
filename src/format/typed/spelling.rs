//! Values that are neither integers nor floats, spelled as pandas would write them.

use std::borrow::Cow;

use chrono::{DateTime, FixedOffset, NaiveTime};

use super::column::{Column, ColumnType};
use super::time::{SECOND, parse_offset};
use crate::format::input::compression::Allowance;
use crate::graph::origin::TimeType;

/// A column of dates or times, counted from 1970. With a zone they are in its local time, with the
/// offset. Without one, midnight is just its date.
pub fn times(values: impl Iterator<Item = Option<i128>>, kind: TimeType) -> Column {
    let (unit, zone) = match &kind {
        TimeType::Timestamp { zone: Some(zone), .. } => (kind.unit(), Some(Zone::named(zone))),
        _ => (kind.unit(), None),
    };
    let spell = |value: Option<i128>| {
        let (nanoseconds, second) = (value? * i128::from(unit), i128::from(SECOND));
        let seconds: i64 = nanoseconds.div_euclid(second).try_into().ok()?;
        let offset = zone.as_ref().map(|zone| zone.offset_at(seconds));
        let local = seconds.checked_add(offset.unwrap_or(0).into())?;
        let time =
            DateTime::from_timestamp(local, nanoseconds.rem_euclid(second) as u32)?.naive_utc();
        Some(match offset {
            Some(offset) => format!("{time}{}", FixedOffset::east_opt(offset)?),
            None if time.time() == NaiveTime::MIN => time.date().to_string(),
            None => time.to_string(),
        })
    };
    Column::text(values.map(spell)).standing_for(ColumnType::Time(kind))
}

enum Zone {
    Fixed(i32),
    Rules(tz::TimeZone),
}

impl Zone {
    /// A zone that the system's database lacks is written in UTC, which is the same instant.
    fn named(name: &str) -> Self {
        // The name comes from a file, and must not lead out of that database.
        let is_plain = name.starts_with(char::is_alphabetic) && !name.contains('.');
        match parse_offset(name) {
            Some(offset) => Self::Fixed(offset as i32),
            None if is_plain => {
                tz::TimeZone::from_posix_tz(name).map_or(Self::Fixed(0), Self::Rules)
            }
            None => Self::Fixed(0),
        }
    }

    fn offset_at(&self, seconds: i64) -> i32 {
        match self {
            Self::Fixed(offset) => *offset,
            Self::Rules(rules) => {
                rules.find_local_time_type(seconds).map_or(0, |own| own.ut_offset())
            }
        }
    }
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
        Column::text(values.map(|value| value.map(spell))).standing_for(ColumnType::Decimals)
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
        if let Some(text) =
            std::str::from_utf8(bytes).ok().filter(|text| !is_uuid && !text.contains('\0'))
        {
            return text.into();
        }
        let mut digits = String::new();
        for (place, byte) in bytes.iter().enumerate() {
            digits.extend((is_uuid && [4, 6, 8, 10].contains(&place)).then_some('-'));
            digits.extend(
                [byte >> 4, byte & 15]
                    .map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])),
            );
        }
        digits.into()
    };
    Ok(Column::text(values.map(|value| value.map(spell))))
}
